"""Scores whose covariance comes from a sandwich, for sampling weights and dependent rows.

The null then says only what each row's distribution is, which is too little to simulate from.
Replicates resample the units instead, and are studentised: without that, a few dozen clusters or
some large weights would make a test reject too often.
"""

import copy
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.engine.quadratic import Weights
from lpstat.engine.resampling import Plan, chunk_size
from lpstat.engine.scored import Directed, Replicates
from lpstat.model.newton import Maximum
from lpstat.model.sandwich import Sandwich
from lpstat.regression.scoring.fits import RESAMPLED_CELLS, RowFits
from lpstat.regression.scoring.moments import DISPERSION, ZEROS
from lpstat.regression.scoring.row_nulls import RowDesign, RowNulls

#: With fewer independent units than this, no test is made.
FEWEST_UNITS = 5
#: Nor is one below this effective size. A few heavy rows then set the estimates, and the sandwich
#: cannot see their noise.
LEAST_EFFECTIVE_SIZE = 10
# tests/benchmarks/robust_size.py measures the level that the next two constants give.
# A variance has this many units' worth of the null's own added, since a sample can miss the rare
# values that make most of it.
_ADDED_UNITS = 2.0
# Normal theory is trusted below this ratio of a sum's fourth powers to its squared variance.
_SMOOTH = 0.01
# If this many rows or fewer make the variance, a sandwich may not fall below the null's own.
_HEAVY_ROWS = 10
# More units are added up in this many sets, which bounds the memory and loses little precision.
_MOST_UNITS = 20_000
# The least cost of a replicate, so that statistics which are dear to compute get few enough.
_LEAST_COST = 2000.0


class UnitSums:
    """Sums over the rows, each split into what the units add to it."""

    def __init__(self, sandwich: Sandwich, shares: Array, null_variance: Array) -> None:
        """`shares` has the shape (units, sums). `null_variance` is that for independent rows."""
        if sandwich.copies is None:  # so that no draw depends on the order of the rows
            shares = shares[np.argsort(shares.sum(axis=1), kind="stable")]
        self._shares, self._window = shares, sandwich.lags + 1
        self.copies = np.ones(len(shares)) if sandwich.copies is None else sandwich.copies * 1.0
        #: A replicate draws this many units. Windows of time overlap, so fewer of them will do.
        self.drawn = max(round(self.copies.sum() / self._window), 1)
        self._added = _ADDED_UNITS * null_variance / self.drawn
        self.null_variance, free = null_variance, null_variance > 0
        covariance = (shares.T * self.copies) @ shares + np.diag(self._added)
        self.covariance = covariance * np.outer(free, free)
        self.variance = np.diag(self.covariance)
        #: Each sum's excess kurtosis at most. It is about 3 over the number of units that matter.
        self.roughness = quotient(self._window * self.copies @ shares**4, self.variance**2)

    @property
    def design_effect(self) -> float:
        """How many times more the sums vary than those of independent rows would; at least 1."""
        return max(float(quotient(self.variance.sum(), self.null_variance.sum())), 1.0)

    def resampled(self, counts: Array) -> Array:
        """Return each replicate's sums, over its own standard errors and times the data's."""
        scale = self.copies.sum() / self.drawn
        sums = counts @ self._shares
        variance = scale * np.maximum(counts @ self._shares**2 - sums**2 / self.drawn, 0.0)
        return sums * np.sqrt(scale * quotient(self.variance, variance + self._added))


class RobustNulls(RowNulls):
    """One fitted regression, with the covariance that its own units show."""

    terms: UnitSums

    @cached_property
    def covariance(self) -> Array:
        return self.terms.covariance[None] / self.size

    @cached_property
    def independent_variances(self) -> Array:
        """What `variances` would be for a simple random sample of the effective size."""
        own = np.diag(self._law.covariance[0]) / self.size
        return np.where(own > self.absorbed, own, 0.0)

    @cached_property
    def bias(self) -> Array:
        # It comes from the noise in the estimates, and so grows with the design effect.
        return self._law.mean * self.terms.design_effect / np.sqrt(self.size)

    @property
    def has_enough_units(self) -> bool:
        return self.terms.drawn >= FEWEST_UNITS and self.size >= LEAST_EFFECTIVE_SIZE

    @cached_property
    def testable(self) -> Array:
        return super().testable & self.has_enough_units

    def variance_inflation(self, weights: Weights) -> Array:
        shares = self.independent_variances * weights
        roughness = quotient(shares @ self.terms.roughness, shares.sum())
        return np.atleast_1d(0.25 * roughness / _SMOOTH)


class RobustFits(RowFits):
    """A single fit."""

    nulls: RobustNulls
    null_class = RobustNulls

    def __init__(self, design: RowDesign, y: Array, top: Maximum, sandwich: Sandwich) -> None:
        super().__init__(design, y, top)
        self.sandwich, nulls = sandwich, self.nulls
        #: The sums behind the tests of the dispersion and the zeros.
        self.directed: dict[int, UnitSums] = {}
        variances = nulls.independent_variances * nulls.size
        nulls.terms = self.unit_sums([(self.scores(), nulls.slopes[0])], variances)
        nulls.cost = max(len(nulls.terms.copies) / 3, _LEAST_COST)

    def unit_sums(self, parts: Iterable[tuple[Array, Array]], null_variance: Array) -> UnitSums:
        """Each part has functions of the rows, and their sums' covariances with the score.

        A row moves a sum by its own value, and also by pulling on the estimates.
        """
        model, shares = self.model, [self._shares(np.empty((0, self.model.nobs)))]
        for values, slopes in parts:
            pull = slopes @ self.nulls.inverse_information[0]
            for p, block, score in zip(
                model.predictors, model.blocks, self._row_scores, strict=True
            ):
                values = values - score * p.matrix.times(pull[:, block])
            shares.append(self._shares(values))
        return UnitSums(self.sandwich, np.hstack(shares), null_variance)

    @cached_property
    @quiet
    def _row_scores(self) -> list[Array]:
        return [np.nan_to_num(own) for own in self.model.scores(self.y, self.nulls.etas)]

    def _shares(self, values: Array) -> Array:
        centred = values - (self.nulls.row_sum(values) / self.nulls.size)[:, None]
        shares = self.sandwich.shares(self.model.weighted(centred).T)
        if len(shares) <= _MOST_UNITS or self.sandwich.copies is not None:
            return shares
        pooled = shares[:_MOST_UNITS].copy()
        for start in range(_MOST_UNITS, len(shares), _MOST_UNITS):
            more = shares[start : start + _MOST_UNITS]
            pooled[: len(more)] += more
        return pooled

    def _score_test(self, function: int, excess: Array) -> tuple[Array, Array, Array]:
        mean, variance = self._null_moments(function)
        sums = self.unit_sums([(excess, self._slopes(function)[0])], variance)
        self.directed[function] = sums
        total = self.nulls.row_sum(excess) - mean * sums.design_effect
        z = quotient(total, np.sqrt(sums.variance)) * self.discount(sums)
        # The variance is estimated too, so normal theory needs four times as many units.
        return z, (variance > 0) & self.nulls.testable, 4 * sums.roughness

    def discount(self, sums: UnitSums) -> Array:
        """Return a factor of at most 1 for each observed sum, if it is to be tested by itself.

        Where a few rows have most of the weight, a variance below that of independent rows more
        often means that those few missed the rare values. So it is raised towards that one.
        """
        freq = 1 if self.sandwich.freq is None else self.sandwich.freq
        squares = self.model.weighted(np.ones(self.model.nobs)) ** 2 / freq
        doubt = min(_HEAVY_ROWS * (squares**2 / freq).sum() / squares.sum() ** 2, 1.0)
        raised = sums.variance + doubt * np.maximum(sums.null_variance - sums.variance, 0.0)
        return np.sqrt(quotient(sums.variance, raised))

    def _covariance_of(self, by_row: Array) -> Array:
        sums = UnitSums(self.sandwich, self._shares(by_row), np.full(len(by_row), 1e-12))
        return sums.covariance / self.nulls.size

    @cached_property
    def extreme_chance(self) -> float:
        """Bound the chance of a count as far out as the farthest, however the rows depend.

        A row with a small weight is of a kind that was sampled more often than its share.
        """
        freq = 1 if self.sandwich.freq is None else self.sandwich.freq
        each = self.model.weighted(np.ones(self.model.nobs)) / freq
        tails = 2 * np.exp(self.log_tails[0].min(axis=1))
        return float(2 * self.nulls.size * (tails / each).min())

    def bootstrap(self, null: int, limit: int) -> "UnitBootstrap":  # type: ignore[override]
        return UnitBootstrap(self)


class ResampledUnits(RowFits):
    """Replicates that hold each unit of `origin` as often as `counts` says. They have only sums."""

    def __init__(self, origin: RobustFits, nulls: RobustNulls, counts: Array) -> None:
        self.origin, self.counts, self.model = origin, counts, origin.model
        self.nulls, self.index = nulls, np.zeros(len(counts), dtype=np.intp)
        self.coef = nulls.terms.resampled(counts) / nulls.size + nulls.bias / np.sqrt(nulls.size)

    @property
    def failed(self) -> Array:
        return np.zeros(len(self), dtype=bool)

    @cached_property
    def dispersion(self) -> Directed:
        found, total = self._directed(self.origin.dispersion, DISPERSION)
        return found._replace(statistic=self.nobs + total)

    @cached_property
    def zeros(self) -> Directed:
        return self._directed(self.origin.zeros, ZEROS)[0]

    def _directed(self, seen: Directed, function: int) -> tuple[Directed, Array]:
        sums = self.origin.directed[function]
        total = sums.resampled(self.counts)[:, 0]
        z = quotient(total, np.sqrt(sums.variance))
        return seen._replace(statistic=z, z=z, testable=seen.testable[self.index]), total


class UnitBootstrap(Replicates[RowFits]):
    nulls: RobustNulls

    def __init__(self, origin: RobustFits) -> None:
        self._origin, self.nulls = origin, copy.copy(origin.nulls)
        self.nulls.solver_cells = RESAMPLED_CELLS

    def draw(self, size: int, rng: np.random.Generator) -> tuple[RowFits, Array]:
        terms = self.nulls.terms
        counts = rng.multinomial(terms.drawn, terms.copies / terms.copies.sum(), size)
        return ResampledUnits(self._origin, self.nulls, counts * 1.0), np.arange(size)

    def chunk(self, dense: bool) -> int:
        return chunk_size(max(len(self.nulls.terms.copies) // 4, 256))

    def stream(self, plan: Plan) -> Plan:
        values, place = np.unique(self._origin.y[0], return_inverse=True)
        return plan.branch(int(values @ np.bincount(place, self._origin.sandwich.freq) % 2**32))

    def restate(self, fits: RowFits) -> RowFits:
        same = copy.copy(fits)
        same.nulls = self.nulls
        return same
