"""Puts the counts, the predictions and the covariates in one order of rows."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import as_column, as_floats, is_number, missing_entries
from lpstat.data.containers import column_names, is_dask, is_frame, with_index
from lpstat.data.frames import collected, column_of, columns_of
from lpstat.data.labels import is_row_numbers, paired
from lpstat.errors import DataError, warn
from lpstat.model.inputs.columns import plain_column, refuse_names
from lpstat.model.rows.distribution import UNLABELLED

DATA = "data"
# Text with more levels than this share of the rows names them, and does not group them.
_NAMES_ROWS = 0.5


def places(count: int, labels: pd.Index | None) -> Array | pd.Series:
    """Stand in for the rows of a matrix or a table, to find their order."""
    return np.arange(count) if labels is None else pd.Series(np.arange(count), labels)


class Columns:
    """The user's `data`, in memory, with its columns in one order."""

    def __init__(self, data: Any) -> None:
        data = data.compute() if is_dask(data) else collected(data)
        names = [] if data is None else column_names(data)
        if isinstance(data, pd.DataFrame):
            names = list(data.columns[~data.columns.duplicated(keep=False)])
        self.given, self.columns = data is not None, columns_of(data, names) if names else {}
        if not is_frame(data):
            self.columns = paired({k: v for k, v in self.columns.items() if np.ndim(v) == 1})

    @property
    def places(self) -> dict[str, Array | pd.Series]:
        columns = list(self.columns.values())
        if len({len(column) for column in columns}) > 1:
            raise DataError(
                "The columns of data differ in length. Give each a value for every row."
            )
        labels = next((c.index for c in columns if isinstance(c, pd.Series)), None)
        return {DATA: places(len(columns[0]), labels)} if columns else {}

    @property
    def height(self) -> int | None:
        return next((len(column) for column in self.columns.values()), None)

    def looked_up(self, value: object, what: str) -> Any:
        """Return the column that `value` names, or else `value`."""
        if not isinstance(value, str):
            refuse_names(self.columns, what, value)
            return value
        if not self.given:
            raise ValueError(f"{what}={value!r} is a column's name. Pass data= too, or its values.")
        return column_of(self.columns, value)

    def in_order(self, order: Array | None, index: pd.Index) -> dict[Any, Any]:
        """Return the columns for the rows in use, which have these places and labels."""
        found = {}
        for name, column in self.columns.items():
            with suppress(DataError):
                if not isinstance(column, pd.Series):
                    values = as_column(column, str(name))
                    kind = values.categories and pd.CategoricalDtype(
                        values.categories, values.ordered
                    )
                    column = pd.Series(values.values, dtype=kind or None)
                    column = column if values.masked is None else column.mask(values.masked)
                found[name] = column.iloc[order].set_axis(index)
        return found


def in_one_order(columns: Mapping[str, Any]) -> tuple[pd.Index, dict[str, Any]]:
    """Match the columns with the first. A number stands for every row, and stays one."""
    single = {k: np.asarray(v).item() for k, v in columns.items() if is_number(v) or _is_0d(v)}
    lists = {k: length_of(column, k)[0] for k, column in columns.items() if k not in single}
    lengths = {name: len(column) for name, column in lists.items()}
    first = next(iter(lists), "")
    for name, length in lengths.items():
        spare = name == DATA and all(isinstance(lists[k], pd.Series) for k in (name, first))
        if length != lengths[first] and not (spare and length > lengths[first]):
            raise DataError(
                f"{name} has {length} rows, but {first} has {lengths[first]}. Give one for each."
            )
    if lengths.get(first) == 0:
        raise DataError(f"{first} is empty. Pass at least one row.")
    given, lists = lists, paired(lists, spare_rows=[DATA])
    for name, column in given.items():
        if name != DATA and lists[name] is not column and is_row_numbers(column.index):
            warn(
                f"The rows of {name} are labelled 0, 1, 2, ..., and were put in the order of the "
                f"index of {first}. If they were in its order already, pass .to_numpy()."
            )
    labelled = (column.index for column in lists.values() if isinstance(column, pd.Series))
    index = next(labelled, pd.RangeIndex(lengths.get(first, 1), name=UNLABELLED))
    return index.copy(deep=True), single | lists


def beside(column: Any, index: pd.Index) -> object:
    """Drop a column's labels if the rows have none to match them with."""
    column = with_index(column)
    by_position = index.name == UNLABELLED and isinstance(column, pd.Series)
    return column.set_axis(pd.RangeIndex(len(column))) if by_position else column


def _is_0d(value: object) -> bool:
    return getattr(value, "ndim", None) == 0


def length_of(column: Any, what: str) -> tuple[Any, int]:
    """Return it in memory, with its length. Many libraries give a matrix of one column."""
    column = with_index(column.compute() if is_dask(column) else column)
    shape: tuple[int, ...] = getattr(column, "shape", ())
    if len(shape) == 2 and shape[1] == 1:
        column = column.iloc[:, 0] if isinstance(column, pd.DataFrame) else np.asarray(column)[:, 0]
    elif len(shape) > 1:
        raise DataError(
            f"{what} has shape {shape}, but needs one value for each row. Simulated counts go in "
            "draws=, and a table of probabilities in probabilities=."
        )
    elif not shape:
        column = as_column(column, what).values
    return column, len(column)


def numbers(column: Any, what: str, index: pd.Index) -> Array:
    """Return a copy as floats, with one entry if it is one number for every row."""
    read = as_column([column] if is_number(column) else column, what)
    if (gaps := missing_entries(read)) is not None:
        raise DataError(
            f"{what} is missing or nan{where(gaps, index)}. Fill it in, or leave the row out."
        )
    return np.array(as_floats(read.values, what))


def where(marks: Array, index: pd.Index) -> str:
    """Name the first marked row, and count the others."""
    if len(marks) != len(index):
        return ""
    others = int(marks.sum()) - 1
    return f" in row {index[marks.argmax()]}" + f" (and in {others} more)" * (others > 0)


def covariates_in(
    columns: Mapping[Any, pd.Series], index: pd.Index, y: Array, mean: object
) -> tuple[pd.DataFrame, list[str]]:
    """Return the columns that rows can be grouped by, and the names of those with gaps."""
    found, gappy = {}, []
    for name, column in columns.items():
        if isinstance(mean, str) and name == mean:
            continue
        try:
            values = plain_column(column, str(name))
            levels = len(pd.unique(values))
        except (DataError, TypeError):  # dates, numbers mixed with text, lists
            continue
        if pd.isna(values).any() or (values.dtype.kind == "f" and np.isinf(values).any()):
            gappy.append(str(name))
        elif levels > 1 and not (_names_rows(str(name), values, levels) or _repeats(values, y)):
            found[str(name)] = values.copy()
    return pd.DataFrame(found, index, copy=False), gappy


def _repeats(values: Any, y: Array) -> bool:
    """Whether a column is the response itself, under any name."""
    return not isinstance(values, pd.Categorical) and np.array_equal(values, y)


def _names_rows(name: str, values: Any, levels: int) -> bool:
    if isinstance(values, pd.Categorical):
        return levels > max(_NAMES_ROWS * len(values), 20)
    is_label = name.lower() in ("id", "rownames", "index") or name.lower().endswith(("_id", ".id"))
    return is_label and values.dtype.kind in "iu" and levels == len(values)
