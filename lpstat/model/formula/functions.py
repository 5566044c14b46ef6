"""The functions and operators of R that a formula may use."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import stateful_transform
from patsy.builtins import C, Poly
from scipy.special import expit, logit, ndtr, ndtri

from lpstat.core.arrays import Array
from lpstat.data.dates import day_numbers
from lpstat.errors import DataError
from lpstat.model.formula import bases
from lpstat.model.formula.coding import same_levels


def _numbers(x: ArrayLike) -> Array:
    if (
        isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)
        or np.asarray(x).dtype.kind in "U"
    ):
        raise DataError(
            "it needs numbers, and was given a factor or text. Put the numbers that you mean in "
            "a column"
        )
    return np.asarray(x, dtype=float)


def _counted(x: Any) -> Any:
    """Let TRUE count as 1. numpy would add two of them up to TRUE."""
    return x * 1 if pd.api.types.is_bool_dtype(getattr(x, "dtype", None)) else x


def _log(x: ArrayLike, base: float | None = None) -> Any:
    logs = np.log(_counted(x))
    return logs if base is None else logs / np.log(base)


def _of_numbers(function: Callable[[Array], Array], x: ArrayLike) -> Array:
    return function(_counted(x))


def _parallel(pick: np.ufunc, *values: ArrayLike, na_rm: bool = False) -> Any:
    skipping = np.fmin if pick is np.minimum else np.fmax
    return reduce(skipping if na_rm else pick, values)


def _summary(name: str, x: ArrayLike, *, na_rm: bool = False) -> float:
    return float(getattr(pd.Series(_numbers(x)), name)(skipna=na_rm))


def _quantile(x: ArrayLike, probs: ArrayLike = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Any:
    return (np.nanquantile if na_rm else np.quantile)(_numbers(x), _numbers(probs))


def _combine(*values: ArrayLike) -> Array:
    return np.concatenate([np.ravel(value) for value in values])


def _seq(from_: float, to: float, by: float | None = None, length_out: int | None = None) -> Array:
    if length_out is not None:
        return np.linspace(from_, to, length_out)
    by = by or (1 if to >= from_ else -1)
    return from_ + by * np.arange(int((to - from_) / by + 1e-10) + 1)


def _round(x: ArrayLike, digits: int = 0) -> Any:
    return np.round(x, digits)  # type: ignore[arg-type]


def _ifelse(test: ArrayLike, yes: ArrayLike, no: ArrayLike) -> Array:
    return np.where(_numbers(test) != 0, yes, no)


def _as_integer(x: ArrayLike) -> Array:
    return np.trunc(_numbers(x))


def _as_logical(x: ArrayLike) -> Array:
    return _numbers(x) != 0


def _as_date(x: ArrayLike, format: str | None = None) -> Any:
    """Return the days since 1970, which is what R makes of a Date in a formula."""
    values = np.ravel(x)
    if values.dtype.kind in "iuf":
        if format is None:
            return _numbers(x)
        values = pd.array(values, dtype="Int64").to_numpy(object)  # as in 20240131
    return day_numbers(values, "its column", format).reshape(np.shape(x))[()]


def _text(value: object) -> str:
    """Write a level as R does, which takes 2, 2.0 and "2" for the same one."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _positions(x: ArrayLike, levels: ArrayLike) -> Array:
    """Return where each value is among `levels`, or -1."""
    codes, distinct = pd.factorize(np.ravel(x), use_na_sentinel=False)
    places = {level: k for k, level in enumerate(np.ravel(levels).tolist())}
    by_text = {_text(level): k for level, k in places.items()}
    return np.array([places.get(v, by_text.get(_text(v), -1)) for v in distinct.tolist()])[codes]


def _equal(x: Any, constant: str | float) -> Any:
    if np.ndim(x) != 1 or pd.api.types.is_numeric_dtype(x) != isinstance(constant, str):
        return x == constant
    return (x == constant) | _among(x, constant)


def _among(x: ArrayLike, levels: ArrayLike) -> Array:
    return _positions(x, levels) >= 0


def _relevel(x: Any, ref: str | int) -> pd.Categorical:
    """As in R, a number counts the levels from 1, and a string names one."""
    if not isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise DataError('relevel needs a factor, as in relevel(factor(x), ref="2")')
    found = pd.Categorical(x)
    levels = list(found.categories)
    first = _positions([ref], found.categories)[0] if isinstance(ref, str) else ref - 1
    if not 0 <= first < len(levels):
        names = [_text(level) for level in levels[:20]]
        raise DataError(f"ref={ref!r} is not a level. Use one of {names}, in quotes")
    return found.reorder_categories([levels.pop(first), *levels])


def _interaction(*factors: ArrayLike, drop: bool = True) -> pd.Categorical:
    crossed = pd.MultiIndex.from_arrays([pd.Categorical(x) for x in reversed(factors)])
    seen = crossed.unique().sort_values()
    names = [".".join(map(_text, reversed(levels))) for levels in seen]
    return pd.Categorical.from_codes(seen.get_indexer(crossed), names)


def _cut(
    x: Array,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
) -> Callable[[Array], Any]:
    edges = (
        np.sort(_numbers(breaks)) if np.ndim(breaks) else np.linspace(x.min(), x.max(), breaks + 1)
    )
    if not np.ndim(breaks):
        edges[[0, -1]] += np.ptp(x) * np.array([-0.001, 0.001])
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise DataError(f"the breaks are {edges.tolist()}. Give two or more, all distinct")
    if labels is None:
        written = ([f"{edge:.{digits}g}" for edge in edges] for digits in range(3, 18))
        ends = next(texts for texts in written if len(set(texts)) == len(texts))
        form = "({},{}]" if right else "[{},{})"
        labels = [*map(form.format, ends, ends[1:])]
        if include_lowest:
            labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
    return partial(_interval_of, edges, labels, include_lowest, right)


def _interval_of(edges: Array, labels: Any, closed: bool, right: bool, x: Array) -> Any:
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if closed:
        codes = np.where(x == edges[0], 0, np.where(x == edges[-1], len(edges) - 2, codes))
    outside = (codes < 0) | (codes > len(edges) - 2)
    if outside.any():
        raise DataError(
            f"{x[outside.argmax()]:g} is in none of its intervals. Widen the breaks, or add "
            "include.lowest=TRUE"
        )
    return codes + 1 if labels is False else pd.Categorical.from_codes(codes, labels)


class _Remembered:
    """A step of a term that patsy shows the fitted rows once, and then any rows."""

    def memorize_finish(self) -> None:
        """All rows come in one chunk, so nothing is left to do."""


class _Basis(_Remembered):
    def memorize_chunk(self, learn: Callable[..., Any], x: ArrayLike, *a: Any, **k: Any) -> None:
        self._columns = learn(self._finite(x), *a, **k)

    def transform(self, learn: object, x: ArrayLike, *a: object, **k: object) -> Any:
        return self._columns(self._finite(x))

    @staticmethod
    def _finite(x: ArrayLike) -> Array:
        values = _numbers(x)
        if not np.isfinite(values).all():
            bad = values[~np.isfinite(values)][0]
            raise DataError(f"its variable holds {bad}. Correct the value, or remove the row")
        return values[:, 0] if values.shape[1:] == (1,) else values


class _Factor(_Remembered):
    _ordered = False

    def memorize_chunk(
        self, x: ArrayLike, levels: Any = None, labels: Any = None, ordered: bool = False
    ) -> None:
        seen = pd.Categorical(x).remove_unused_categories().categories
        self._levels = seen if levels is None else levels
        self._named = pd.CategoricalDtype(
            self._levels if labels is None else labels, ordered or self._ordered
        )
        if len(self._named.categories) != len(self._levels):
            raise DataError(f"it has {len(self._levels)} levels. Give a label for each")

    def transform(self, x: ArrayLike, *a: object, **k: object) -> pd.Categorical:
        codes = _positions(x, self._levels)
        if (codes < 0).any():
            value, levels = np.ravel(x).tolist()[codes.argmin()], np.ravel(self._levels).tolist()
            raise DataError(f"{value!r} is not among the fit's levels. Use one of {levels[:20]}")
        return pd.Categorical.from_codes(codes, dtype=self._named)


class _OrderedFactor(_Factor):
    _ordered = True


class _Levels(_Remembered):
    """Drops the levels that no fitted row has, and gives ordered ones polynomial contrasts."""

    def memorize_chunk(self, values: Any) -> None:
        self._fitted = values.remove_unused_categories()[:0] if hasattr(values, "codes") else None

    def transform(self, values: Any) -> Any:
        if self._fitted is None:
            return values
        coded = same_levels(pd.Series(values, name="it"), self._fitted.categories)
        return C(coded, Poly) if self._fitted.ordered else coded


class _Summary(_Remembered):
    """Keeps the fitted rows' mean(x), say, so that no prediction depends on the other new rows."""

    def memorize_chunk(self, value: Any, rows: int) -> None:
        self._value = None if np.shape(value)[:1] == (rows,) else value

    def transform(self, value: Any, rows: int) -> Any:
        return value if self._value is None else self._value


#: Those that return a `bases.Basis`, given the fitted rows.
LEARNERS: dict[str, Callable[..., Any]] = {
    "poly": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
    "scale": bases.scale,
    "cut": _cut,
}
#: Those that make a factor of their first argument as it stands.
FACTORS: dict[str, Callable[..., pd.Categorical]] = {
    **dict.fromkeys(("factor", "as.factor", "as.character"), stateful_transform(_Factor)),
    **dict.fromkeys(("ordered", "as.ordered"), stateful_transform(_OrderedFactor)),
    "interaction": _interaction,
}
#: Functions and methods, R's or numpy's, that sum up a whole column.
SUMMARIES = {"mean", "median", "sd", "std", "var", "min", "max", "sum", "quantile", "percentile"}

_UNARY = ("exp", "expm1", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan", "tanh", "sign")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **LEARNERS,
    **FACTORS,
    **{name: partial(_of_numbers, getattr(np, name)) for name in (*_UNARY, "floor", "trunc")},
    **{name: partial(_summary, name) for name in ("mean", "median", "var")},
    **dict.fromkeys(("as.numeric", "as.double"), _numbers),
    "as.Date": _as_date,
    "as.integer": _as_integer,
    "as.logical": _as_logical,
    "c": _combine,
    "ceiling": partial(_of_numbers, np.ceil),
    "ifelse": _ifelse,
    "log": _log,
    "plogis": partial(_of_numbers, expit),
    "pmax": partial(_parallel, np.maximum),
    "pmin": partial(_parallel, np.minimum),
    "pnorm": partial(_of_numbers, ndtr),
    "qlogis": partial(_of_numbers, logit),
    "qnorm": partial(_of_numbers, ndtri),
    "quantile": _quantile,
    "relevel": _relevel,
    "round": _round,
    "sd": partial(_summary, "std"),
    "seq": _seq,
    "xor": np.logical_xor,
}
CONSTANTS = {
    **dict.fromkeys(("TRUE", "T"), True),
    **dict.fromkeys(("FALSE", "F"), False),
    "NULL": None,
    "NA": np.nan,
    "Inf": np.inf,
    "pi": np.pi,
    "np": np,
}
#: What an expression calls once it is rewritten.
OPERATORS = {
    "_among": _among,
    "_and": np.logical_and,
    "_basis": stateful_transform(_Basis),
    "_counted": _counted,
    "_equal": _equal,
    "_levels": stateful_transform(_Levels),
    "_not": np.logical_not,
    "_numbers": _numbers,
    "_or": np.logical_or,
    "_power": np.float_power,
    "_quotient": np.floor_divide,
    "_range": _seq,
    "_remainder": np.mod,
    "_summary": stateful_transform(_Summary),
}
