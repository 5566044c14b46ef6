"""The four forms of predictions. Each turns into a family, and its parameters row by row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from lpstat.checking import matrices
from lpstat.checking.borrowed import Borrowed
from lpstat.checking.rows import Columns, numbers, places, where
from lpstat.core.arrays import Array, distinct_rows
from lpstat.data.columns import is_number
from lpstat.errors import DataError, warn
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.distribution import Distribution
from lpstat.model.rows.distribution import UNLABELLED, RowDistribution, plain_parts
from lpstat.nulls.adapters.by_row import ROW, Enumerated, Histograms
from lpstat.nulls.adapters.scipy_rows import family_and_values, scipy_arguments
from lpstat.nulls.adapters.smoothed_draws import SmoothedDraws
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.masses import take
from lpstat.nulls.parameter import Parameter, checked_value, closed_ends
from lpstat.nulls.remedies import one_trial
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.wrappers.by_mean import ByMean, mean_is_multiple
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle, ZeroInflated
from lpstat.report.numbers import plural

# Draws with no 2 are of yes or no, if Poisson rows with their means would have shown so many.
_MISSING_TWOS = 10


class Forecasts(NamedTuple):
    family: Family
    #: One entry, or one for each row. The first is the main one. Those left out are estimated.
    values: dict[str, Array]
    #: What was given, as in "Predictions: ...".
    described: str
    #: If they are known only through draws: the observed counts, and then those.
    pooled: Array | None = None
    #: Marks the rows whose count was given probability 0, where `family` no longer shows that.
    refuted: Array | bool = False


class PredictionForm(ABC):
    #: The argument that takes it.
    argument: ClassVar[str]
    #: What has an entry for each row, and must be put in the rows' order.
    columns: dict[str, Any]

    @abstractmethod
    def laws(self, columns: Mapping[str, Any], index: pd.Index, y: Array | None) -> Forecasts:
        """`columns` are now in the order of `index`. New rows have no `y`."""


def _numbered(count: int) -> dict[str, Array]:
    return {ROW.name: np.arange(float(count))}


def _yes_or_no(chance: Array) -> tuple[Family, dict[str, Array]]:
    """As a binomial, its causes and its repair know that no count can be 2."""
    return one_trial(chance)


class Draws(PredictionForm):
    """For new rows, `checked` is the family that the checked ones had."""

    argument = "draws"

    def __init__(self, draws: object, rows: int | None, checked: Family | None = None) -> None:
        self._draws, self._checked = matrices.read_draws(draws, rows), checked
        self.columns = {self.argument: places(self._draws.values.shape[2], self._draws.columns)}

    def laws(self, columns: Mapping[str, Any], index: pd.Index, y: Array | None) -> Forecasts:
        order = np.asarray(columns[self.argument])
        stacked = matrices.stacked_draws(self._draws.values, order, index, y)
        given, stacked = len(stacked), matrices.without_failures(stacked, int(y is not None))
        draws = stacked if y is None else stacked[1:]
        described = f"{plural(len(draws), 'draw')} for each row"
        if len(stacked) < given:
            described += " (the first of each pair of successes and failures)"
            warn(
                "The draws come in pairs that add up to a constant in each row, like the successes "
                "and failures that R's simulate gives for a cbind response. The first of each "
                "pair was taken as the count. To be sure, pass the successes alone."
            )
        if y is not None and len(draws) == len(index) and not self._draws.named_axes:
            matrices.check_square(stacked)
            described += ", taken to lie along the first axis of the square array"
        strength = self._checked.strength if isinstance(self._checked, SmoothedDraws) else None
        if strength is None and stacked.max() <= 1:
            ones = draws.sum(axis=0, dtype=float)
            twos = ones @ (ones - 1) / (2 * len(draws))
            if self._checked is not None or twos > _MISSING_TWOS:
                chance = (ones + 0.5) / (len(draws) + 1)  # under Jeffreys' prior
                return Forecasts(*_yes_or_no(chance), described, stacked)
        return Forecasts(SmoothedDraws(draws, strength), _numbered(len(index)), described, stacked)


class Probabilities(PredictionForm):
    """`checked` is as for `Draws`."""

    argument = "probabilities"

    def __init__(self, table: object, rows: int | None, checked: Family | None = None) -> None:
        self._table, self._checked = matrices.read_probabilities(table, rows), checked
        self.columns = {self.argument: places(len(self._table.values), self._table.rows)}

    def laws(self, columns: Mapping[str, Any], index: pd.Index, y: Array | None) -> Forecasts:
        order = np.asarray(columns[self.argument])
        family, refuted = matrices.listed_law(self._table, order, index, y)
        values = np.asarray(self._table.columns)
        described = f"each row's probabilities of {values.min():.0f} to {values.max():.0f}"
        if values.max() <= 1 and not isinstance(self._checked, Histograms):
            chance = np.exp(family.logpmf(np.ones(1), _numbered(len(index))))
            return Forecasts(*_yes_or_no(chance), described, refuted=refuted)
        return Forecasts(family, _numbered(len(index)), described, refuted=refuted)


class Distributions(PredictionForm):
    argument = "distribution"

    def __init__(self, given: Any) -> None:
        self._given, self._scipy = given, scipy_arguments(given)
        if self._scipy is not None:
            self.columns = {self._label(k): _single(v) for k, v in self._scipy[1].items()}
        elif isinstance(given, RowDistribution):
            labels = None if given.index.name == UNLABELLED else given.index
            self.columns = {self.argument: places(len(given), labels) if len(given) > 1 else 0}
        else:
            self.columns, self._given = {}, _one_distribution(given)

    def _label(self, name: str) -> str:
        return f"the distribution's {name}"

    def laws(self, columns: Mapping[str, Any], index: pd.Index, y: Array | None) -> Forecasts:
        family, values = self._given, dict[str, Array]()
        if self._scipy is not None:
            family, values = self._from_scipy(*self._scipy, columns, index)
        elif isinstance(self._given, RowDistribution):
            count, order = len(self._given), np.atleast_1d(columns[self.argument])
            family, own = plain_parts(self._given) or (Borrowed(self._given), _numbered(count))
            values = take({name: np.broadcast_to(v, count) for name, v in own.items()}, order)
        values = {k: v if (v != v[0]).any() else v[:1] for k, v in values.items()}
        values = {name: np.array([value]) for name, value in family.fixed.items()} | values
        whose = "for each row" if any(len(v) > 1 for v in values.values()) else "for all the rows"
        described = f"one {title_of(family)} distribution {whose}"
        smooth = [p.name for p in family.parameters if not (p.integer or p.from_range)]
        if not smooth or not _has_range(family, smooth):
            return Forecasts(*_enumerated(family, values), described)
        main = main_parameter(family).name
        return Forecasts(family, {main: values[main]} | values, described)

    def _from_scipy(
        self,
        dist: Any,
        arguments: Mapping[str, object],
        columns: Mapping[str, Any],
        index: pd.Index,
    ) -> tuple[Family, dict[str, Array]]:
        given = {k: numbers(columns[self._label(k)], self._label(k), index) for k in arguments}
        spread = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        with np.errstate(all="ignore"):
            lowest = np.broadcast_to(dist.support(**spread)[0], spread["loc"].shape)
        finite = np.isfinite(list(spread.values())).all(axis=0)
        for wrong, fault in (
            (np.isnan(lowest) | ~finite, "is outside its parameters' range. Correct them"),
            (
                ~(lowest >= 0) | (spread["loc"] % 1 != 0),
                "gives values that are no counts. Use another",
            ),
        ):
            if wrong.any():
                shown = (f"{k}={v[wrong][0]:g}" for k, v in spread.items() if k != "loc" or v.any())
                raise DataError(f"{dist.name}({', '.join(shown)}){where(wrong, index)} {fault}.")
        return family_and_values(dist, given)


def _has_range(family: Family, names: list[str]) -> bool:
    """A user's own scipy class states no ranges, so its shapes might be whole numbers."""
    unbounded = [p for p in family.parameters if np.isinf([p.lower, p.upper]).all()]
    return not any(p.name in names and p != ROW for p in unbounded)


def _single(value: Any) -> Any:
    """An array of one entry broadcasts, as in scipy."""
    plain = isinstance(value, np.ndarray | list) and np.size(value) == 1
    return np.ravel(value)[0] if plain else value


def _one_distribution(given: Any) -> Family:
    if hasattr(given, "predict") or hasattr(given, "summary"):
        raise TypeError(
            f"A {type(given).__name__} is a model, and check takes its predictions: pass "
            "mean=model.predict(X), or a distribution for each row."
        )
    if isinstance(given, Distribution) or hasattr(given, "pmf"):
        family = resolve_family(given)[0]
        continuous = hasattr(given, "pdf") and "Discrete" not in str(type(given).__mro__)
        if not continuous and family.fixed.keys() >= {p.name for p in family.parameters}:
            return family
    raise TypeError(
        f"distribution={given!r:.60} is not a distribution of counts with all its parameters, such "
        "as stats.poisson(mu). Pass expected values as mean= with a family's name as null=, "
        "simulated counts as draws=, or a table as probabilities=."
    )


def _enumerated(family: Family, values: Mapping[str, Array]) -> tuple[Family, dict[str, Array]]:
    columns = np.broadcast_arrays(np.zeros(1), *values.values())
    first, index = distinct_rows(np.column_stack(columns))
    distinct = take(dict(zip(values, columns[1:], strict=True)), first)
    return Enumerated(family, distinct), {ROW.name: index.astype(float)}


class Means(PredictionForm):
    argument = "mean"

    def __init__(self, mean: object, null: object, params: object, data: Columns) -> None:
        given = dict(params) if isinstance(params, Mapping) else {}
        by_row = {k: v for k, v in given.items() if not (v is None or is_number(v))}
        if formulas := [k for k, v in by_row.items() if isinstance(v, str) and "~" in v]:
            raise ValueError(
                f"check fits no formula. Give {formulas[0]} a number or a value for each row, or "
                "leave it out to have it estimated."
            )
        held = {k: v for k, v in given.items() if k not in by_row} if given else params
        family = resolve_family(null, held)[0].configure(**dict.fromkeys(by_row))  # type: ignore[arg-type]
        self._family, self._by_row = family, list(by_row)
        self._main, self._factor = _how_the_mean_is_set(family, by_row)
        named = {self.argument: mean} | {f"params[{k!r}]": v for k, v in by_row.items()}
        self.columns = {what: data.looked_up(value, what) for what, value in named.items()}

    def laws(self, columns: Mapping[str, Any], index: pd.Index, y: Array | None) -> Forecasts:
        family, main = self._family, self._main
        mean = numbers(columns[self.argument], self.argument, index)
        if (wrong := ~((mean >= 0) & (mean < np.inf))).any():
            raise DataError(
                f"mean is {mean[wrong][0]:g}{where(wrong, index)}, but must be finite and not "
                "negative. Give expected counts, not their logarithms."
            )
        values = {name: np.array([value]) for name, value in family.fixed.items()}
        for parameter in (p for p in family.parameters if p.name in self._by_row):
            what = f"params[{parameter.name!r}]"
            values[parameter.name] = _in_range(
                parameter, numbers(columns[what], what, index), index
            )
        described = f"a mean for each row, with a {title_of(family)} distribution around it"
        if self._factor is None:
            _check_hurdle(family, mean, values, index)
            family = ByMean(family, main)
            return Forecasts(family, {family.main_parameter: mean} | values, described)
        factor = values.get(self._factor, np.ones(1))
        if (wrong := mean > main.upper * factor if np.isfinite(main.upper) else mean < 0).any():
            raise DataError(
                f"mean is {np.broadcast_to(mean, wrong.shape)[wrong][0]:g}{where(wrong, index)}, "
                f"beyond what the {title_of(family)} null allows there. Correct it, or the "
                f"{self._factor or 'null'}."
            )
        return Forecasts(family, {main.name: mean / np.maximum(factor, 1)} | values, described)


def _how_the_mean_is_set(
    family: Family, by_row: Mapping[str, object]
) -> tuple[Parameter, str | None]:
    """Return the main parameter, and its factor in the mean: a name, "" for 1, or None."""
    title, given = title_of(family), family.fixed.keys() | by_row.keys()
    free = [p for p in family.parameters if not (p.integer or p.from_range)]
    if not free or (main := main_parameter(family)).name in given:
        raise ValueError(
            f"mean= needs a family whose main parameter is free, and this {title} null has none. "
            'Name one, as in null="nb", and keep that parameter out of params.'
        )
    if whole := [p.name for p in family.parameters if p not in free and p.name not in given]:
        raise ValueError(
            f"{whole[0]} of the {title} null cannot be estimated around given means. Give it, as "
            f'in params={{"{whole[0]}": 10}}: a number, a value for each row or a column name.'
        )
    for factor in dict.fromkeys([None, trials_parameter(family)]):
        if mean_is_multiple(family, main, factor):
            return main, factor or ""
    with np.errstate(all="ignore"):
        moments = family.mean_and_variance({p.name: np.full(1, 0.5) for p in family.parameters})
    thinned = isinstance(family, ZeroInflated) and mean_is_multiple(family.counting, main)
    if moments is None and not thinned:
        raise ValueError(
            f"The {title} null has no formula for its mean: it defines no mean_and_variance, and "
            f"its parameter {main.name} is not its mean, so mean= cannot set it. Define that "
            "method, or pass each row's probabilities= or draws= under this family."
        )
    return main, None


def _in_range(parameter: Parameter, values: Array, index: pd.Index) -> Array:
    fine = (values > parameter.lower) & (values < parameter.upper)
    fine |= np.isin(values, closed_ends(parameter))
    fine &= (values == np.floor(values)) | (not parameter.integer)
    try:
        checked_value(parameter, values[fine.argmin()])
    except ValueError as error:
        raise DataError(f"A parameter is wrong{where(~fine, index)}: {error}") from None
    return values


def _check_hurdle(
    family: Family, mean: Array, values: Mapping[str, Array], index: pd.Index
) -> None:
    if not isinstance(family, Hurdle):
        return
    if (wrong := mean < (1 - values.get(ZERO, 0.0)) * (1 - 1e-12)).any():
        remedy = f"Correct it, or {ZERO}."
        if ZERO not in values:
            remedy = (
                "One estimated chance cannot serve such rows: give each its own, as "
                f'params={{"{ZERO}": ...}}, or use a zero-inflated null.'
            )
        raise DataError(
            f"mean is {np.broadcast_to(mean, wrong.shape)[wrong][0]:g}{where(wrong, index)}, and a "
            f"hurdle's mean is at least its chance of a positive count. {remedy}"
        )
