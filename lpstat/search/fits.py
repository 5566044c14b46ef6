"""`Fit`: a plan's regression at its maximum, and what it expects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array, evenly_spread, quiet
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import columns, guarded_logpmf, log_tail
from lpstat.nulls.wrappers.odd_values import OddValues
from lpstat.nulls.wrappers.warped import NormalScores
from lpstat.search.plan import ModelPlan, dispersion_of
from lpstat.search.problem import Layers, Problem

#: The normal scores at which each row's own distribution is cut into bands, and their ranks.
BAND_SCORES = np.array(
    [-2.326, -1.645, -1.282, -0.842, -0.253, 0.253, 0.842, 1.282, 1.645, 2.326, 3.09]
)
BAND_EDGES = np.concatenate([[0.0], ndtr(BAND_SCORES).round(3), [1.0]])

# The rows that stand for all, when many values are asked about at once.
_TYPICAL_ROWS, _MOST_ENTRIES = 150, 5_000_000
# A tail is chosen among at most so many.
_MOST_TAILS = 80
# Enough cells, and far enough into the tails, for a mean and a variance to about 0.1%.
_CELLS, _DEPTH = 32, 22.0
_MOST_LISTED = 1e6


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem
    plan: ModelPlan
    #: A row that is set apart has no weight in it.
    model: Regression
    coef: Array
    #: Of the rows that are not set apart.
    llf: float
    converged: bool
    #: The fit whose scores it warps, if any.
    reference: "Fit | None" = None
    #: The fit of the null, unless it is that itself.
    null: "Fit | None" = None
    departures: frozenset[Any] = frozenset()

    @property
    def weights(self) -> Array:
        assert self.model.weights is not None
        return self.model.weights

    @property
    def nobs(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def y(self) -> Array:
        return without_outliers(self.problem.y, self.plan.apart)

    @property
    def unwarped(self) -> "Fit":
        return self.reference or self

    @property
    def of_null(self) -> "Fit":
        return self.null or self

    @cached_property
    def values(self) -> dict[str, Array]:
        """The parameters, each of shape (rows,) or (1,)."""
        values = self.model.values(self.model.etas(self.coef[None]))
        return {name: np.ravel(value) for name, value in values.items()}

    @cached_property
    def counting(self) -> Family:
        """The family for the counts, inside any zero part and limits."""
        family = self.model.family
        return Layers.of(family.base if isinstance(family, OddValues) else family).counting

    @property
    def counting_values(self) -> Params:
        return {p.name: self.values[p.name] for p in self.counting.parameters}

    @cached_property
    def scores(self) -> NormalScores:
        return NormalScores(self.counting)

    @cached_property
    def has_spread(self) -> bool:
        """Whether the family's estimated spread is more than that of events at a steady rate."""
        fit = self.unwarped
        name, limits = (
            dispersion_of(fit.problem, fit.plan),
            fit.model.predictors and fit.model.at_limit(fit.coef),
        )
        blocks = zip(fit.model.predictors, fit.model.blocks, strict=True)
        return any(p.name == name and not np.all(np.asarray(limits)[block]) for p, block in blocks)

    @cached_property
    def tally(self) -> tuple[Array, Array]:
        """The distinct values that are not set apart, and the weight of each."""
        values, place = np.unique(self.problem.y, return_inverse=True)
        freq = np.bincount(place, self.weights)
        return values[freq > 0], freq[freq > 0]

    def seen(self, low: float, high: float) -> float:
        return float(self.weights @ ((self.y >= low) & (self.y <= high)))

    @quiet
    def log_probability(self, y: Array) -> Array:
        """Return that of each row's own value in `y`."""
        logs = np.broadcast_to(self.model.log_probability(y, self.values), y.shape)
        return logs + np.log(self.plan.favour(y))

    @quiet
    def expected(self, low: float, high: float) -> float:
        """Return how many of the rows should lie within low..high."""
        family, values = self.model.family, self.values
        if low == high:
            at = np.array([low])
            p = np.exp(guarded_logpmf(family, at, values)) * self.plan.favour(at)
        elif low <= 0:
            p = np.exp(log_tail(family, np.array([high]), values, False))
        else:
            ends = np.array([[low - 1], [high]])
            p = -np.diff(np.exp(log_tail(family, ends, values, True)), axis=0)[0]
        return float(self.weights @ np.broadcast_to(p, self.weights.shape))

    @quiet
    def expected_at(self, x: Array, every_row: bool = False) -> Array:
        """Return how many rows should have each of many values, apart from any heaping.

        A few typical rows stand for all, unless `every_row` is asked for and is not too slow.
        """
        weights, values = self._typical
        if every_row and not self.problem.alike and len(x) * len(self.y) < _MOST_ENTRIES:
            weights, values = self.weights, columns(self.values)
        p = np.exp(guarded_logpmf(self.model.family, x[None], values))
        return weights @ np.broadcast_to(np.nan_to_num(p), (len(weights), len(x)))

    @quiet
    def expected_beyond(self, x: Array, upper: bool) -> Array:
        """Do the same for the values above each of `x`, or for those up to it."""
        weights, values = self._typical
        p = np.exp(log_tail(self.model.family, x[None], values, upper))
        return weights @ np.broadcast_to(p, (len(weights), len(x)))

    @cached_property
    def tails(self) -> dict[bool, tuple[Array, Array, Array]]:
        """For the upper side and the lower: where tails begin, and the counts seen and expected."""
        values, freq = self.tally
        ends = values if self.model.classes is None else self.model.classes.upper_end(values)
        # The tails are nearly all that is wanted of many values.
        ranks = np.sin(np.linspace(0, np.pi / 2, min(3 * len(values), _MOST_TAILS))) ** 2
        picked = np.unique(np.rint(ranks * (len(values) - 1)).astype(np.intp))
        cuts = np.union1d(values[picked] - 1, ends[picked])
        cuts = cuts[(cuts >= 0) & (cuts < self.problem.possible.high)]
        below = np.append(0.0, np.cumsum(freq))[np.searchsorted(values, cuts, side="right")]
        above = self.expected_beyond(cuts, True)
        lower = cuts, below, np.maximum(self.nobs - above, 0.0)
        return {True: (cuts + 1, self.nobs - below, above), False: lower}

    @cached_property
    @quiet
    def counted_zeros(self) -> float:
        """How many zeros go with the other values, by the family for the counts."""
        zero = np.zeros(1)
        own = np.exp(guarded_logpmf(self.counting, zero, self.counting_values))
        others = -np.expm1(guarded_logpmf(self.model.family, zero, self.values))
        each = np.nan_to_num(own * others / (1 - own), posinf=1.0)
        return float(self.weights @ np.broadcast_to(each, self.weights.shape))

    @cached_property
    def _typical(self) -> tuple[Array, Params]:
        varying = [own for own in self.values.values() if len(own) > 1]
        if not varying:
            return np.array([self.nobs]), {k: v[:, None] for k, v in self.values.items()}
        order = np.argsort(self.problem.line, kind="stable")
        picked, weights = evenly_spread(self.weights[order], _TYPICAL_ROWS)
        rows = order[picked]
        return weights, {k: (v[rows] if len(v) > 1 else v)[:, None] for k, v in self.values.items()}

    @cached_property
    @quiet
    def bands(self) -> tuple[Array, Array]:
        """How many rows lie in each band of their own distribution, and how many should.

        A value that spans several bands is spread evenly over them. Heaping is undone first.
        """
        y, model = self.y, self.model
        last = y if model.classes is None else model.classes.upper_end(y)
        top = -np.expm1(log_tail(model.family, last, self.values, True))
        own = np.maximum(np.exp(model.log_probability(y, self.values)), 1e-12)
        below = np.nan_to_num(1 - (top - BAND_EDGES[1:-1, None]) / own).clip(0, 1)
        undone = np.broadcast_to(1 / self.plan.favour(y), y.shape)
        undone = undone / np.average(undone, weights=self.weights)
        observed = np.diff(below @ (self.weights * undone), prepend=0.0, append=self.nobs)
        expected = self.nobs * np.diff(BAND_EDGES)
        # A few values between the heaps then stand for many, so differences count for less.
        noise = np.sqrt(np.average(undone**2, weights=self.weights))
        return np.maximum(expected + (observed - expected) / noise, 0.0), expected

    @cached_property
    @quiet
    def moments(self) -> tuple[Array, Array]:
        """Each row's mean and variance, or one of each if the rows are alike."""
        family, rows = self.model.family, max(map(len, self.values.values()), default=1)
        found = family.mean_and_variance(self.values)
        possible = self.problem.possible
        is_short = possible.listed is not None or possible.high - possible.low < _MOST_LISTED
        if found is None and self.problem.alike and possible.tabular and is_short:
            found = _listed_moments(self)
        if found is None:
            values = {k: np.broadcast_to(v, rows) for k, v in self.values.items()}
            found = (
                RowLaws(family, values).tabulated(_CELLS, _DEPTH).mean_and_variance()
                if values
                else _listed_moments(self)
            )
        return np.broadcast_to(found[0], rows), np.broadcast_to(found[1], rows)

    @cached_property
    @quiet
    def line(self) -> Array:
        """The means of the family for the counts, on the scale of a link."""
        fit = self.unwarped
        exact = fit.counting.mean_and_variance(fit.counting_values)
        if exact is None and fit.plan.family:  # its main parameter is near enough
            exact = (fit.values[fit.model.predictors[0].name],) * 2
        return self.problem.on_line(np.ravel((exact or fit.moments)[0]))


def without_outliers(y: Array, apart: tuple[int, ...]) -> Array:
    """Give the rows that are set apart another row's count. Theirs might have no probability."""
    if not apart:
        return y
    y = y.copy()
    y[list(apart)] = np.delete(y, apart)[0]
    return y


def _listed_moments(fit: Fit) -> tuple[Array, Array]:
    first, last = (float(np.ravel(end)[0]) for end in fit.model.family.support(fit.values))
    listed = fit.problem.possible.listed
    x = np.arange(first, min(last, first + _MOST_LISTED) + 1) if listed is None else listed
    p = fit.expected_at(x.astype(float))
    mean = p @ x / p.sum()
    return np.array([mean]), np.array([p @ (x - mean) ** 2 / p.sum()])
