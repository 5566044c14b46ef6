"""What the functions of a formula compute with: numbers, logicals and levels, each with gaps.

A missing number is NaN. A logical that has gaps is one of pandas' boolean arrays.
"""

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError

_NEEDS_NUMBERS = (
    "it needs numbers, and was given a factor or text. Put the numbers that you mean in a column"
)


def is_factor(x: Any) -> bool:
    return isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)


def is_logical(x: Any) -> bool:
    return isinstance(x, bool) or (hasattr(x, "dtype") and getattr(x.dtype, "kind", "") == "b")


def is_date(x: Any) -> bool:
    return getattr(getattr(x, "dtype", None), "kind", "") == "M"


def is_text(x: Any) -> bool:
    """Whether it holds strings that are not the levels of a factor."""
    if isinstance(x, str | bytes):
        return True
    if is_factor(x) or getattr(getattr(x, "dtype", None), "kind", "f") not in "OUST":
        return False
    return any(isinstance(value, str | bytes) for value in np.ravel(x))


def counted(x: Any) -> Any:
    """Make it fit for arithmetic, in which TRUE counts as 1. A Series stays one."""
    x = np.asarray(x) if isinstance(x, list | tuple) else x
    if is_factor(x) or is_text(x):
        raise DataError(_NEEDS_NUMBERS)
    if is_date(x):
        raise DataError("it needs numbers, and was given dates. as.Date(x) counts their days")
    dtype = getattr(x, "dtype", None)
    if isinstance(dtype, pd.BooleanDtype):
        return x.to_numpy(float, na_value=np.nan)
    if is_logical(x):
        return x * 1
    return x.astype(float) if getattr(dtype, "kind", "") == "O" else x


def numbers(x: Any) -> Array:
    found = np.asarray(counted(x))
    if found.dtype.kind in "mc":
        kind = (
            "complex ones" if found.dtype.kind == "c" else "spans of time. (x).dt.days gives days"
        )
        raise DataError(f"it needs real numbers, and was given {kind}")
    return found.astype(float, copy=False)


def logical(truth: Any, gaps: Any) -> Any:
    """Return `truth`, which is missing wherever `gaps` is true."""
    if not np.any(gaps):
        return truth
    if not np.ndim(truth):
        return np.nan
    marks = np.broadcast_to(np.asarray(gaps, dtype=bool), np.shape(truth))
    return pd.arrays.BooleanArray(np.asarray(truth, dtype=bool), marks.copy())


def gaps_in(x: Any) -> Array:
    return np.asarray(pd.isna(x))


def text_of(value: object) -> str:
    """Write a level as R does, which takes 2, 2.0 and "2" for the same one."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def short_text_of(value: object) -> str:
    """Do the same, but write a midnight as its day."""
    text = text_of(value)
    return text.removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else text


def listed(values: Any) -> list[Any]:
    """Return one value or several as a list of Python's own objects."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if isinstance(values, np.ndarray):
        values = pd.Index(values.ravel())
    return [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]


def factorized(x: Any) -> tuple[Array, list[Any]]:
    """Return the codes, with -1 for a gap, and the values that they stand for."""
    if is_factor(x):
        return pd.Categorical(x).codes, listed(x.dtype.categories)
    flat = x if isinstance(x, pd.Series | pd.api.extensions.ExtensionArray) else np.ravel(x)
    codes, distinct = pd.factorize(flat)
    return codes, listed(distinct)


def positions(x: Any, levels: Any) -> Array:
    """Return where each value is among `levels`, or -1."""
    codes, distinct = factorized(x)
    places = {level: k for k, level in enumerate(listed(levels))}
    found = [places.get(value, -1) for value in distinct]
    if -1 in found:
        by_text = {
            form(level): k for form in (short_text_of, text_of) for level, k in places.items()
        }
        pairs = zip(found, distinct, strict=True)
        found = [
            k if k >= 0 else by_text.get(text_of(value), by_text.get(short_text_of(value), -1))
            for k, value in pairs
        ]
    return np.array([*found, -1])[codes]


def fitted_positions(x: Any, levels: Any, what: str, rows: pd.Index) -> Array:
    """Do the same, but refuse a value that is not among them. Only a gap gets -1."""
    codes = positions(x, levels)
    if (unseen := (codes < 0) & ~gaps_in(x)).any():
        row = unseen.argmax()
        raise DataError(
            f"{what} is {entry(x, row)!r:.100} in row {rows[row]}, which the fit never saw. Use "
            f"one of {listed(levels)[:20]}."
        )
    return codes


def entry(x: Any, position: Any) -> Any:
    return listed([pd.Series(x).iloc[position]])[0]
