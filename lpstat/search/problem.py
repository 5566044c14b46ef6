"""`Problem`: a fitted null on weighted rows, whether it came from a table, rows or predictions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import logit

from lpstat.core.arrays import Array, distinct_rows, quiet
from lpstat.data.axis import Axis, BinAxis
from lpstat.data.repeats import common_multiple
from lpstat.engine.tables.analysis import Analysis
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.links import ZERO_MEAN, Link
from lpstat.model.regression import Classes, Regression
from lpstat.model.split_matrix import SplitMatrix
from lpstat.nulls.adapters.by_row import ByRow
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.starts import Possible, possible_values
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, ZeroChanged
from lpstat.report.grouping import FITTED_MEAN
from lpstat.search.constants import SHORT_TABLE

Variable: TypeAlias = Array | pd.Categorical

#: The search runs on this many rows, and if they show nothing, on the second number.
SEARCHED_ROWS = (6000, 50_000)
# So many of the least probable rows are in any sample.
_ALWAYS_SAMPLED = 8
# On its link's scale, an estimate at the end of its range is infinite. This stands in for it.
_FARTHEST = 30.0
# A predicted mean of 0, or a chance of 0 or 1, would leave another family no way to move.
_LEAST_MEAN, _LEAST_CHANCE = 1e-3, 1e-9


class Layers(NamedTuple):
    """A family, taken apart."""

    counting: Family
    zeros: ZeroChanged | None
    low: float
    high: float

    @classmethod
    def of(cls, family: Family) -> "Layers":
        low, high = 0.0, math.inf
        # A truncation that has widened the parameters' ranges cannot be taken off.
        if isinstance(family, Truncated) and family.parameters == family.base.parameters:
            low, high, family = max(family.low, 0.0), family.high, family.base
        if isinstance(family, ZeroChanged):
            return cls(family.counting, family, low, high)
        return cls(family, None, low, high)


class Written(NamedTuple):
    """How the user wrote the call, from which a remedy is written."""

    response: str = ""
    #: What follows the ~, for each parameter that has a formula. The main one's is under "".
    sides: Mapping[str, str] = {}
    #: Whether the formula for the zeros stands in `params`, and not after a |.
    zeros_in_params: bool = False
    #: The entries of `params` that hold a value or name a column. None if one has no name.
    held: Mapping[str, object] | None = {}
    #: False for predictions, which come from no call that could be changed.
    is_call: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    """Equal rows are merged, and sorted by count, so that the user's order plays no part.

    If the rows are `alike`, each predictor is one number, and a row is a value of a table.
    """

    #: It always has weights. They add up to the effective sample size.
    model: Regression
    y: Array
    coef: Array
    #: The sum of the squared weights of each row's observations.
    squares: Array
    #: The position of each row among the caller's: that of the first, if several were merged.
    rows: Array
    possible: Possible
    axis: Axis = field(default_factory=Axis)
    variables: Mapping[str, Variable] = field(default_factory=dict)
    #: The user's name for each of the caller's rows.
    labels: pd.Index | None = None
    #: The offset of another family's main predictor: the log of any exposure, plus any offset.
    offset: Array | float = 0.0
    #: The whole numbers among the known parameters that were taken from the data.
    guessed: tuple[str, ...] = ()
    written: Written = field(default_factory=Written)
    #: How many times less evidence the rows hold than their likelihood says: about the mean, and
    #: about all else. Dependence and sampling weights raise it.
    inflation: tuple[float, float] = (1.0, 1.0)
    #: If given, the only trends that may be named, each as its feature and its variables.
    trends: frozenset[tuple[str, frozenset[str]]] | None = None
    #: All the rows, if these are a sample or their weights have been scaled.
    whole: "Problem | None" = None
    #: The null on its full range, if support="observed" has cut it. A fit reports that one's AIC.
    uncut: "Problem | None" = None

    @property
    def weights(self) -> Array:
        assert self.model.weights is not None
        return self.model.weights

    @cached_property
    def nobs(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def observations(self) -> Array:
        """How many observations each row holds, whatever their weights."""
        return self.weights**2 / self.squares

    @cached_property
    def alike(self) -> bool:
        """Whether all the rows have the same null."""
        model = self.model
        parts = [*model.known.values(), *(p.offset for p in model.predictors)]
        return all(len(p.matrix) == 1 for p in model.predictors) and all(
            np.size(v) == 1 for v in parts
        )

    @property
    def ordered(self) -> bool:
        return getattr(self.axis, "ordered", True)

    @property
    def counted(self) -> bool:
        """Whether the values are counts, and not bins or categories."""
        return type(self.axis) is Axis

    @cached_property
    def layers(self) -> Layers:
        return Layers.of(self.model.family)

    @cached_property
    def main(self) -> Predictor | None:
        """The predictor that sets the size of the counts, if the null has one."""
        first = self.model.predictors[:1]
        if not first or isinstance(self.layers.counting, ByRow):
            return None
        return (
            first[0] if not self.alike or first[0].name == _main_name(self.model.family) else None
        )

    @cached_property
    def fits_mean(self) -> bool:
        """Whether the null estimated the size of the counts, which predictions do not."""
        if self.main is not None and not self.alike:
            return not self.main.held
        return any(not p.held and p.name != ZERO for p in self.model.predictors[:1])

    @cached_property
    def trials(self) -> Array | None:
        """The number of trials, if the user stated it."""
        name = trials_parameter(self.layers.counting) or ""
        return None if name in self.guessed or self.possible.tabular else self.model.known.get(name)

    @property
    def takes_other_families(self) -> bool:
        """Whether a family for counts could stand in for the null."""
        return self.counted and not self.possible.tabular

    @cached_property
    def tally(self) -> tuple[Array, Array]:
        """The distinct values, and the weight of each."""
        values, place = np.unique(self.y, return_inverse=True)
        return values, np.bincount(place, self.weights)

    @cached_property
    def parameter_penalty(self) -> float:
        """The log-likelihood that BIC asks of one parameter, and at least that of a z of 2."""
        return max(math.log(self.nobs) / 2, 2.0)

    @cached_property
    def line(self) -> Array:
        """The null's means on the scale of a link, where the rows are not alike."""
        return self.on_line(np.asarray(self.variables[FITTED_MEAN]))

    @cached_property
    def side(self) -> Predictor:
        """The design that a formula for the spread or the zeros has."""
        if self.fits_mean or self.alike:
            return replace(self.model.predictors[0], offset=0.0)
        columns = np.column_stack([np.ones(len(self.y)), self.line - self.line.mean()])
        own = SplitMatrix(columns[:, : 1 + bool(np.ptp(self.line) > 1e-6)])
        return replace(self.model.predictors[0], offset=0.0).with_matrix(own)

    def on_line(self, means: Array) -> Array:
        """Return the logs of means or, with trials, the logits of their chances."""
        means = np.where(np.isfinite(means), means, self.y @ self.weights / self.nobs)
        if self.trials is None:
            return np.log(np.where(means > ZERO_MEAN, means, _LEAST_MEAN))
        return logit(np.clip(means / np.maximum(self.trials, 1), _LEAST_CHANCE, 1 - _LEAST_CHANCE))

    def is_class(self, x: Array | float) -> Array:
        """Mark the values that stand for a grouped class, or lie in one."""
        x, classes = np.asarray(x), self.model.classes
        if classes is None:
            return np.zeros(x.shape, bool)
        return classes.upper_end(classes.grouped(x)) > classes.grouped(x)

    def some(self, rows: Array, weights: Array, squares: Array) -> "Problem":
        """Return these rows, with other weights."""

        def own(values: Any) -> Any:
            return values[rows] if np.size(values) > 1 else values

        return replace(
            self,
            model=replace(self.model if self.alike else self.model.some(rows), weights=weights),
            y=self.y[rows],
            squares=squares,
            rows=self.rows[rows],
            variables={name: values[rows] for name, values in self.variables.items()},
            offset=own(self.offset),
        )

    @quiet
    def merged(self) -> "Problem":
        """Merge and sort the rows. If they then share one null, make each predictor one number."""
        model, size = self.model, len(self.y)
        # The basis of a design depends on the order of the rows, but these products do not.
        keys = [
            p.matrix.times(np.sin(np.arange(1, len(p.transform) + 1)) @ p.transform) + p.offset
            for p in model.predictors
        ]
        keys += [*model.known.values(), *(np.asarray(p.offset) for p in model.predictors)]
        keys = [key for key in map(_rounded, keys) if np.ptp(key)]
        own = (getattr(v, "codes", v) for k, v in self.variables.items() if k != FITTED_MEAN)
        keys += [key for key in (np.asarray(codes, float) for codes in own) if np.ptp(key)]
        table = np.column_stack([self.y, *(np.broadcast_to(key, size) for key in keys)])
        first, place = distinct_rows(table.astype(float))
        first[place[::-1]] = np.arange(size)[::-1]
        order = np.lexsort(table[first].T[::-1])
        sums = (np.bincount(place, part)[order] for part in (self.weights, self.squares))
        found = self.some(first[order], *sums)
        if keys or not model.predictors:
            return found
        values = {k: np.ravel(v)[:1] for k, v in model.values(model.etas(self.coef[None])).items()}
        free = [p.name for p in model.predictors if not p.held]
        shared = _one_null(model.family, values, free, found.y, found.weights, self.axis)
        return replace(
            found,
            model=replace(shared[0], classes=model.classes),
            coef=shared[1],
            variables={},
            offset=0.0,
        )

    @quiet
    def sampled(self, usual: int) -> "Problem":
        """Return a systematic sample of about `usual` rows, which includes the least probable.

        The weights are scaled to the evidence that such a sample holds.
        """
        size = usual if self.alike else self.model.sample_size(usual)
        if len(self.y) <= size:
            return self
        weights, ranked = self.weights, np.sort(self.weights)[::-1]
        # Rows that are heavier than a step are all kept, and the others share the places left.
        steps = (self.nobs - np.cumsum(ranked[:size]) + ranked[:size]) / (size - np.arange(size))
        step = float(steps[np.argmax(ranked[:size] <= steps)])
        logs = self.model.log_probability(
            self.y, self.model.values(self.model.etas(self.coef[None]))
        )
        sure = weights > step
        sure[np.argsort(np.ravel(logs), kind="stable")[:_ALWAYS_SAMPLED]] = True
        passed = np.floor(np.cumsum(weights * ~sure) / step + 0.5)
        rows = np.flatnonzero(sure | (np.diff(passed, prepend=0) > 0))
        scale = np.where(sure, 1 / step, 1 / weights)[rows]
        own = weights[rows] * scale
        squares = np.where(sure[rows], self.squares[rows] * scale**2, 1.0)
        return replace(self.some(rows, own, squares), whole=self.whole or self)

    def without_repeats(self) -> "Problem":
        """Count each observation once, if all have been repeated the same number of times."""
        times = common_multiple(self.weights)
        # A short table in tens or hundreds is more likely to be rounded than to be repeated.
        if times == 1 or (len(self.y) <= SHORT_TABLE and 10**15 % times == 0):
            return self
        rows = np.arange(len(self.y))
        once = self.some(rows, self.weights / times, self.squares / times)
        # The copies may be what made the rows dependent.
        mean, rest = (max(effect / times, 1.0) for effect in self.inflation)
        return replace(once, whole=self.whole or self, inflation=(mean, rest))


def _rounded(values: Array) -> Array:
    """Drop the digits in which equal rows of an orthonormal design can differ."""
    values = np.nan_to_num(np.ravel(values), posinf=1e300, neginf=-1e300)
    unit = 1e-9 * max(float(np.median(np.abs(values))), 1e-3)
    return np.round((values - values[np.abs(values).argmin()]) / unit)


def _main_name(family: Family) -> str | None:
    try:
        return None if family.tabular and not family.parameters else main_parameter(family).name
    except ValueError:
        return None


def _one_null(
    family: Family, params: Params, free: list[str], y: Array, weights: Array, axis: Axis
) -> tuple[Regression, Array]:
    """Return the regression with one number for each `free` parameter, and those numbers."""
    main, predictors, coef = _main_name(family), [], []
    for parameter in sorted(family.parameters, key=lambda p: (p.name not in free, p.name != main)):
        name, value = parameter.name, params[parameter.name]
        if name in free:
            link = link_for(parameter, float(value[0]), y, axis, name == main)
            predictors.append(Predictor(name, link))
            coef.append(np.nan_to_num(link.eta(value), posinf=_FARTHEST, neginf=-_FARTHEST)[0])
    if (
        main is not None
        and main not in free
        and not family.tabular
        and not isinstance(family, ByRow)
    ):
        predictors.insert(0, Predictor.given(main_parameter(family), params[main]))
    known = {k: v for k, v in params.items() if k not in {p.name for p in predictors}}
    unit = 1 / (10 + float(y @ weights / weights.sum()))
    return Regression(family, tuple(predictors), known, unit, None, weights), np.array(coef)


def link_for(parameter: Parameter, value: float, y: Array, axis: Axis, is_main: bool) -> Link:
    """Return the link of a parameter that is one number, now at `value`."""
    if parameter.name == "loc":
        # It is in the data's units. On a range around its value, a step of 1 is a long one.
        ends = axis.decode(y[[0, -1]]) if isinstance(axis, BinAxis) else y[[0, -1]]
        reach = 3 * (float(ends[1] - ends[0]) or 1.0)
        return Link("logit", value - reach, value + reach)
    return Link.for_given(parameter) if is_main else Link.for_constant(parameter)


@quiet
def table_problem(analysis: Analysis, full: bool = False) -> Problem:
    """Return the problem of one sample. `full` sets support="observed" aside."""
    table, null, params = analysis.table, analysis.null, analysis.params
    seen = table.freq > 0
    y, freq = table.low[seen].astype(float), table.freq[seen].astype(float)
    family, possible = null.family, possible_values(null, params, analysis.counts)
    if cut := analysis.options.support == "observed" and not full:
        ends = float(table.low[0]), min(float(table.high[-1]), possible.high)
        family, possible = Truncated(family, *ends), possible._replace(low=ends[0], high=ends[1])
    free = [p.name for p in null.free if not p.integer]
    model, coef = _one_null(family, params, free, y, freq, table.axis)
    wide = table.high > table.low
    classes = Classes(table.low[wide].astype(float), table.high[wide]) if wide.any() else None
    defaults = {p.name: p.default for p in family.parameters}
    problem = Problem(
        replace(model, classes=classes),
        y,
        coef,
        freq,
        np.flatnonzero(seen),
        possible,
        table.axis,
        guessed=tuple(p.name for p in (*null.whole, *null.from_data)),
        written=Written(held={k: v for k, v in null.family.fixed.items() if v != defaults[k]}),
        uncut=table_problem(analysis, full=True) if cut else None,
    )
    return problem.without_repeats()
