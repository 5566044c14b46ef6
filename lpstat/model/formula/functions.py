"""R's operators, and those of its functions that work on each row by itself.

As in R, a result is missing where it depends on a missing value.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.dates import are_days, day_numbers
from lpstat.errors import DataError
from lpstat.limits import MAX_CELLS
from lpstat.model.formula.values import (
    counted,
    factorized,
    gaps_in,
    is_date,
    is_factor,
    is_logical,
    is_text,
    listed,
    logical,
    numbers,
    positions,
    text_of,
)


def identity(x: Any) -> Any:
    return x


def of_numbers(function: Callable[..., Any], /, *values: Any, **options: Any) -> Any:
    return function(*map(counted, values), **options)


def of_truths(function: Callable[..., Any], /, *values: Any, **options: Any) -> Any:
    """Leave a product of logicals logical, as numpy does. A coefficient's name shows that."""
    found = of_numbers(function, *values, **options)
    return logical(found != 0, gaps_in(found)) if all(map(is_logical, values)) else found


def add(*values: Any) -> Any:
    joins_text = all(map(is_text, values))
    return reduce(operator.add, values if joins_text else map(counted, values))


def power(base: Any, exponent: Any) -> Any:
    """Whole numbers stay whole, unless numpy would refuse them for a negative exponent."""
    return base ** (exponent * 1.0 if np.any(exponent < 0) else exponent)


def _in_days(left: Any, right: Any) -> tuple[Any, Any]:
    """Count the days of dates that meet numbers, since those are what as.Date gives."""
    if _holds_numbers(right) and _holds_dates(left):
        return as_date(left), right
    if _holds_numbers(left) and _holds_dates(right):
        return left, as_date(right)
    return left, right


def _holds_numbers(x: Any) -> bool:
    return isinstance(x, int | float) or getattr(getattr(x, "dtype", None), "kind", "O") in "iuf"


def _holds_dates(x: Any) -> bool:
    if is_date(x) or _holds_numbers(x) or is_logical(x):
        return is_date(x)
    return are_days(pd.Index(factorized(x)[1], dtype=object))


def subtract(left: Any, right: Any) -> Any:
    left, right = _in_days(left, right)
    return left - right if is_date(left) or is_date(right) else counted(left) - counted(right)


def compare(sign: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    left, right = _in_days(left, right)
    gaps = gaps_in(left) | gaps_in(right)
    if is_date(left) or is_date(right):
        return logical(sign(left, right), gaps)
    if not any(is_factor(x) or is_text(x) for x in (left, right)):
        return logical(sign(counted(left), counted(right)), gaps)
    if sign in (operator.eq, operator.ne):
        found = sign(_same(left, right), True)
    else:
        found = sign(*_ranks(left, right))
    rows = next((x.index for x in (left, right) if isinstance(x, pd.Series)), None)
    return logical(found if rows is None else pd.Series(found, rows), gaps)


def _same(left: Any, right: Any) -> Any:
    if not np.ndim(left):
        left, right = right, left
    if not np.ndim(right):
        return (positions(left, [right]) == 0).reshape(np.shape(left))
    levels = pd.Series(left).dropna().unique()
    return positions(left, levels) == positions(right, levels)


def _ranks(*sides: Any) -> list[Array]:
    """Number the values of both sides in one order: a factor's own, or else that of text."""
    factors = [x.dtype for x in sides if is_factor(x)]
    levels = next((listed(kind.categories) for kind in factors if kind.ordered), None)
    if levels is None:
        own = [listed(x.dtype.categories if is_factor(x) else pd.Series(x).dropna()) for x in sides]
        is_sorted = all(kind.categories.is_monotonic_increasing for kind in factors)
        if not (is_sorted and all(isinstance(v, str) for values in own for v in values)):
            if any(map(_holds_dates, sides)):
                raise DataError("it compares dates with other values. Put each side in as.Date()")
            raise DataError(
                "it compares values that have no order. Compare numbers with numbers, or give a "
                "factor its order, as in ordered(g, levels=c('low', 'high'))"
            )
        levels = sorted({*own[0], *own[1]})
    ranks = [positions(x, levels).reshape(np.shape(x)) for x in sides]
    if any(((rank < 0) & ~gaps_in(x)).any() for rank, x in zip(ranks, sides, strict=True)):
        raise DataError(f"it compares with a value that is not a level. Use one of {levels[:20]}")
    return ranks


def both(left: Any, right: Any) -> Any:
    left, right = counted(left), counted(right)
    truth = np.logical_and(left, right)
    return logical(truth, truth & (gaps_in(left) | gaps_in(right)))


def either(left: Any, right: Any) -> Any:
    return negation(both(negation(left), negation(right)))


def negation(x: Any) -> Any:
    return logical(np.logical_not(counted(x)), gaps_in(x))


def xor(x: Any, y: Any) -> Any:
    return logical(np.logical_xor(counted(x), counted(y)), gaps_in(x) | gaps_in(y))


def among(x: Any, levels: Any) -> Array:
    return (positions(x, levels) >= 0) | (gaps_in(x) & gaps_in(listed(levels)).any())


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen = numbers(test)
    gaps = np.isnan(chosen)
    if not any(is_factor(x) or is_text(x) for x in (yes, no)):
        found = np.where(chosen != 0, counted(yes), counted(no))
        if is_logical(yes) and is_logical(no):
            return logical(found != 0, gaps | gaps_in(found))
        return np.where(gaps, np.nan, found) if gaps.any() else found
    found = np.where(chosen != 0, np.asarray(yes, dtype=object), np.asarray(no, dtype=object))
    codes, distinct = pd.factorize(np.where(gaps, np.nan, found).ravel())
    if is_text(distinct):
        distinct = np.array([text_of(value) for value in distinct], dtype=object)
    return np.asarray(pd.Index([*distinct, np.nan][: len(distinct) + (codes < 0).any()]))[codes]


def parallel(pick: np.ufunc, *values: Any, na_rm: bool = False) -> Any:
    skipping = np.fmin if pick is np.minimum else np.fmax
    return reduce(skipping if na_rm else pick, values)


def log(x: Any, base: float | None = None) -> Any:
    logs = np.log(counted(x))
    return logs if base is None else logs / np.log(counted(base))


def rounded(x: Any, digits: int = 0) -> Any:
    return np.round(counted(x), digits)


def as_integer(x: Any) -> Array:
    return np.trunc(numbers(x))


def as_logical(x: Any) -> Any:
    return logical(numbers(x) != 0, gaps_in(x))


def as_written(x: Any) -> Array:
    """Return the numbers that the levels spell, which in R is as.numeric(as.character(x))."""
    given = pd.Series(np.asarray(x, dtype=object))
    found = pd.to_numeric(given, errors="coerce")
    if len(wrong := given[found.isna() & given.notna()]):
        raise DataError(f"{wrong.iloc[0]!r:.100} is not a number. Correct it")
    return found.to_numpy(float)


def as_date(x: Any, format: str | None = None) -> Any:
    """Return the days since 1970, which is what R makes of a Date in a formula."""
    values = np.ravel(x)
    if values.dtype.kind in "iuf":
        if format is None:
            return numbers(x)
        values = pd.array(values, dtype="Int64").to_numpy(object)  # as in 20240131
    return day_numbers(values, "its column", format).reshape(np.shape(x))[()]


def combine(*values: Any) -> Array:
    return np.concatenate([np.ravel(value) for value in values])


def seq(from_: float, to: float, by: float | None = None, length_out: int | None = None) -> Array:
    by = by or (1 if to >= from_ else -1)
    count = int((to - from_) / by + 1e-10) + 1 if length_out is None else length_out
    if count > MAX_CELLS:
        raise DataError(f"its sequence of {count} is beyond the limit of {MAX_CELLS}. Shorten it")
    return from_ + by * np.arange(count) if length_out is None else np.linspace(from_, to, count)
