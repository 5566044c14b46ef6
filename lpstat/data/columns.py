"""Turn one column of user input into a plain array, and check that it holds counts."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Set
from decimal import Decimal
from typing import Any, Literal, NamedTuple, NoReturn, get_args

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.containers import (
    column_names,
    dense,
    is_dask,
    is_frame,
    is_sparse,
    is_uhi_histogram,
    library_of,
)
from lpstat.errors import DataError, WrongTypeError, check_choice
from lpstat.limits import MAX_COUNT

Missing = Literal["raise", "drop"]


class Column(NamedTuple):
    """A one-dimensional input. `values` may be the caller's own array: never write to it."""

    values: Array
    #: Marks entries that are missing in a way that `values` does not show; None if there are none.
    masked: Array | None = None
    #: For a categorical, every category, in its order.
    categories: tuple[Hashable, ...] | None = None
    ordered: bool = False


def as_column(x: object, what: str) -> Column:
    """Read a list, an array, or a pandas, polars or Arrow column."""
    if is_frame(x):
        raise DataError(
            f"{what} is a table ({type(x).__name__}), with columns {column_names(x)[:10]}. Pass "
            "one column, or its name with data=; a column of frequencies goes in freq=."
        )
    if is_uhi_histogram(x):
        raise DataError(f"{what} is a histogram, but needs one entry for each observation.")
    if is_dask(x):
        x = x.compute()
    elif library_of(x) == "polars" and hasattr(x, "dtype"):
        x = _from_polars(x)
    elif library_of(x) == "pyarrow" and hasattr(x, "to_pandas"):
        x = x.to_pandas(integer_object_nulls=True)
    elif getattr(x, "ndim", 1) != 1 and is_sparse(x):
        raise _not_a_column(x.shape, what, ".toarray().ravel()")
    x = dense(x, what)
    if isinstance(x, pd.Series | pd.Index) and isinstance(x.dtype, np.dtype):
        return Column(x.to_numpy())
    if isinstance(x, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(pd.Series(x, copy=False))
    if library_of(x) == "polars" and type(x).__name__ == "Expr":
        raise DataError(
            f"{what} is a polars expression. Pass a column's name with data=, or its values, as "
            "in data.select(expression).to_series()."
        )
    if isinstance(x, str | bytes | Set | Mapping) or not (isinstance(x, Iterable) or np.ndim(x)):
        raise DataError(f"{what} is {x!r:.60}. Pass a list or an array, such as [0, 2, 1].")
    values = as_array(x)
    if values.ndim != 1:
        raise _not_a_column(values.shape, what, ".ravel()")
    return Column(values, np.ma.getmaskarray(x) if np.ma.is_masked(x) else None)


def _not_a_column(shape: tuple[int, ...], what: str, flatten: str) -> DataError:
    table = " If it holds values and their frequencies, pass those as x and freq=."
    return DataError(
        f"{what} has shape {shape}, but must be one-dimensional. Pass one row or column, or use "
        f"{flatten} if all its entries are one sample.{table * (2 in shape and what == 'x')}"
    )


def as_array(x: Any) -> Array:
    """As `numpy.asarray`, but ragged or mixed entries are kept as they are, to be named later."""
    if hasattr(x, "__array__") or isinstance(x, str | bytes) or not isinstance(x, Iterable):
        return np.asarray(x)
    items = x if isinstance(x, list | tuple | range) else list(x)
    try:
        values = np.asarray(items)
    except ValueError:  # ragged
        return np.fromiter(items, dtype=object)
    # numpy would turn the numbers of a mixed list into text.
    return np.array(items, dtype=object) if values.dtype.kind in "US" else values


def _from_polars(series: Any) -> Array | pd.Categorical:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    if series.dtype.is_numeric() and not series.null_count():
        return series.to_numpy()
    return np.fromiter(series.to_list(), dtype=object)


def _from_pandas(series: pd.Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        series = series.array.__arrow_array__().to_pandas()  # a dictionary becomes a Categorical
        dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return Column(
            series.to_numpy(dtype=object), None, tuple(dtype.categories), bool(dtype.ordered)
        )
    if isinstance(dtype, np.dtype):
        return Column(series.to_numpy())
    if dtype.kind in "iufb":
        plain = getattr(dtype, "numpy_dtype", float)
        filler = False if dtype.kind == "b" else 0
        return Column(series.to_numpy(dtype=plain, na_value=filler), series.isna().to_numpy())
    return Column(series.to_numpy(dtype=object))


def dimensions(x: Any) -> int:
    """As `numpy.ndim`, but a ragged list is one column."""
    return as_array(x).ndim if isinstance(x, list | tuple) else int(np.ndim(x))


def refuse_collections(values: Array, what: str) -> None:
    """Refuse a column whose entries cannot serve as labels, such as lists."""
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values).startswith("mixed"):
        for position, value in enumerate(values):
            if not isinstance(value, Hashable):
                raise WrongTypeError(
                    f"{what} has {value!r:.60} at position {position}. Give each row one number "
                    "or one label."
                )


def missing_entries(column: Column) -> Array | None:
    """Mark the missing entries; None if there are none."""
    marks = column.masked
    if column.values.dtype.kind in "fO":
        shown = pd.isna(column.values)
        marks = shown if marks is None else marks | shown
    return marks if marks is not None and marks.any() else None


def drops_missing(missing: Missing) -> bool:
    """Check the option, and say whether missing values are to be left out."""
    check_choice("missing= option", missing, get_args(Missing))
    return missing == "drop"


def refuse_missing(marks: Array, what: str, offset: int = 0) -> NoReturn:
    raise DataError.at(
        f"{what} has a missing value (nan, None, NA or masked)",
        offset + int(marks.argmax()),
        f". Pass {ask(missing='drop')} to leave missing values out.",
    )


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | np.bool_ | Decimal)


def as_floats(values: Array, what: str) -> Array:
    """Convert to floating point, naming the first entry that is not a number."""
    if values.dtype.kind not in "iufb":
        for position, value in enumerate(values):
            if values.dtype.kind != "O" or not is_number(value):
                raise DataError.at(
                    f"{what} has {shown(value)}",
                    position,
                    ", which is not a number. Correct it, or convert the column to numbers.",
                )
    try:
        return values.astype(float, copy=False)
    except OverflowError:
        raise DataError(f"{what} has a number beyond 1e308. Correct it, or rescale.") from None


def are_counts(values: Array) -> Array:
    fine = (values >= 0) & (values <= np.float64(MAX_COUNT))
    if values.dtype.kind != "f":
        return fine
    return fine & (values == np.floor(values)) & np.isfinite(values)


def whole_numbers(values: Array, what: str, positions: Array | int = 0) -> Array:
    """Return `values` as int64, refusing any that is not a count.

    `positions` gives each entry's place in the user's input, or the place of the first.
    """
    if values.dtype.kind not in "iub":
        values = as_floats(values, what)
    if values.dtype.kind == "f":
        fine = (values >= 0) & (values <= MAX_COUNT) & (values == np.floor(values))
    elif not values.size or (int(values.min()) >= 0 and int(values.max()) <= MAX_COUNT):
        return values.astype(np.int64, copy=False)
    else:
        fine = (values >= 0) & (values.astype(float) <= MAX_COUNT)
    if not fine.all():
        index = int(fine.argmin())
        position = positions + index if isinstance(positions, int) else positions[index]
        value = values[index].item()
        raise DataError.at(f"{what} has {value!r}", position, f", {_fault(value, what)}")
    return values.astype(np.int64)


def _fault(value: float, what: str) -> str:
    if np.isinf(value):
        return "which is not finite. Correct it or remove it."
    if value < 0:
        return "but counts cannot be negative. Correct it, or remove it if it marks a gap."
    if value > MAX_COUNT:
        return f"beyond the limit of {MAX_COUNT}. Correct it, or count in larger units."
    if what == "x":
        return f"which is not a whole number. Correct it, or pass {ask('bins')} for measurements."
    return "which is not a whole number. Give numbers of observations, not weights or shares."


def shown(value: object) -> str:
    """Quote a user's value in a message, without numpy's wrapping."""
    plain = value.item() if isinstance(value, np.str_ | np.number | np.bool_) else value
    return f"{plain!r:.60}"
