"""Takes the columns that a regression uses from any kind of table, and checks them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.chunks import in_memory, in_memory_beside, marked_if_unsteady
from lpstat.data.columns import (
    Column,
    as_column,
    as_floats,
    is_number,
    missing_entries,
    refuse_collections,
    shown,
)
from lpstat.data.containers import column_names, is_frame, with_index
from lpstat.data.dates import are_days, formats_of
from lpstat.data.frames import column_of, columns_of
from lpstat.data.labels import matched, paired
from lpstat.errors import DataError, warn
from lpstat.model.inputs.structure import NUMBERINGS, Structure, structure_of
from lpstat.model.rows.distribution import UNLABELLED

# Stands for an exposure of 0 in a new row, whose prediction is the limit.
_NO_EXPOSURE = 1e-80


def plain_column(values: Any, what: str, may_mix: bool = False) -> Any:
    """Return numbers, booleans or a Categorical, with NaN for whatever is missing."""
    return _plain(as_column(values, what), what, may_mix)


def _plain(column: Column, what: str, may_mix: bool) -> Any:
    array, gaps = column.values, missing_entries(column)
    if column.categories is not None:
        return pd.Categorical(array, column.categories, column.ordered)
    if array.dtype.kind in "mM":
        raise DataError(f"{what} holds dates or times. Convert it to numbers, such as days.")
    if array.dtype.kind in "iufb":
        # Narrow integers would overflow in a term such as I(x ** 2).
        wide = array if array.dtype.kind == "b" else array.astype(_widest(array), copy=False)
        if gaps is None:
            return wide
        return np.where(gaps, np.nan, wide if wide.dtype.kind != "b" else wide.astype(object))
    refuse_collections(array, what)
    labels = pd.Categorical(array if gaps is None else np.where(gaps, np.nan, array.astype(object)))
    numeric = [is_number(label) for label in labels.categories]
    if all(numeric) and labels.categories.inferred_type != "boolean":
        return np.append(as_floats(labels.categories.to_numpy(), what), np.nan)[labels.codes]
    if any(numeric) and not all(numeric) and not may_mix:
        text = labels.categories[numeric.index(False)]
        raise DataError(
            f"{what} mixes numbers with text, such as {shown(text)}. Correct it, or convert the "
            "column to a Categorical."
        )
    return labels


def _formula_column(values: Any, name: str, is_response: bool, is_term: bool) -> Any:
    """Dates may go into a function such as as.Date. As a term, they are seldom meant as levels."""
    what = f"The column {name!r}"
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.CategoricalDtype):
        # With no detour through an object for each row.
        levels, ordered = tuple(values.dtype.categories), values.dtype.ordered
        return pd.Categorical.from_codes(values.array.codes, levels, ordered)
    column = as_column(values, what)
    if column.values.dtype.kind == "M" and not is_response:
        if is_term:
            raise DataError(f"{what} holds dates or times. {_date_remedy(name, [])}")
        return pd.Categorical(column.values)
    plain = _plain(column, what, is_response)
    labelled = is_term and column.categories is None and isinstance(plain, pd.Categorical)
    if labelled and are_days(days := plain.categories):
        warn(
            f"{what} holds dates, and each of the {len(days)} gets a coefficient of its own. "
            f"{_date_remedy(name, formats_of(days))}"
        )
    return plain


def _date_remedy(name: str, formats: Sequence[str]) -> str:
    spelt = name if str(name).isidentifier() and not iskeyword(name) else f"`{name}`"
    calls = [f"as.Date({spelt}, '{form}')" for form in formats] or [f"as.Date({spelt})"]
    return (
        f"For a trend, write {' or '.join(calls)} in the formula, which makes it a number of "
        f"days. For a level for each date, write C({spelt})."
    )


def _widest(array: Array) -> type:
    return np.int64 if np.can_cast(array.dtype, np.int64) else float


def frame_of(
    data: Any,
    names: Sequence[str],
    extras: dict[str, Any],
    response: str | None = None,
    terms: Collection[str] = (),
) -> tuple[Any, Any]:
    """Return a frame of the columns in `names`, and one of the arguments in `extras`.

    Each of `extras` is a column name, one number, one number for each row, or None. Whatever has
    labels is matched by them. The column `response` may mix counts with classes, and the
    `terms` are those that a formula is about to fit as they stand.
    """
    named = [value for value in extras.values() if isinstance(value, str)]
    # With no column in use, any one of them supplies the rows.
    wanted = list(dict.fromkeys([*names, *named])) or column_names(data)[:1]
    own = {f"the column {name!r}": column for name, column in columns_of(data, wanted).items()}
    arrays = {
        name: value
        for name, value in extras.items()
        if not (value is None or isinstance(value, str) or is_number(value))
    }
    for what, value in arrays.items():
        refuse_names(data, what, value)
    found, first = in_memory(own | arrays), next(iter(own.values()), None)
    own = paired({what: found[what] for what in own})
    index = _index_of(data, own)
    arrays = {name: found[name] for name in arrays}
    if index is None:
        arrays = paired({"data": None} | arrays)
    else:
        arrays = paired(
            {"data": pd.Series(0, index)} | arrays, spare_rows=arrays, strict=is_frame(data)
        )
    taken = dict(zip(wanted, own.values(), strict=True))
    columns = {
        name: _formula_column(taken[name], name, name == response, name in terms) for name in names
    }
    given: dict[str, Any] = {}
    for name, value in extras.items():
        if is_number(value):
            given[name] = float(value)
        elif value is not None and name in NUMBERINGS:
            given[name] = NUMBERINGS[name](taken[value] if isinstance(value, str) else arrays[name])
        elif value is not None:
            values = plain_column(taken[value] if isinstance(value, str) else arrays[name], name)
            given[name] = as_floats(np.asarray(values), name)
    lengths = {name: len(values) for name, values in (columns | given).items() if np.ndim(values)}
    if index is None:
        height = next(iter(lengths.values())) if lengths else len(next(iter(own.values()), ()))
        index = pd.RangeIndex(height)
    if uneven := [name for name, length in lengths.items() if length != len(index)]:
        name = uneven[0]
        raise DataError(f"{name} has {lengths[name]} values, but the data have {len(index)} rows.")
    index = marked_if_unsteady(index, first)
    return pd.DataFrame(columns, index, copy=True), pd.DataFrame(given, index, copy=True)


def refuse_names(data: Any, what: str, value: object) -> None:
    """Refuse a list of column names, which would be taken for the values of as many rows."""
    if data is None or not isinstance(value, list | tuple) or not value:
        return
    known = column_names(data)
    if len(value) > len(known) or not all(isinstance(v, str) and v in known for v in value):
        return
    if len(value) != len(set(value)):  # labels that happen to be names too
        return
    remedy = f"Pass one name, as in {what}={value[0]!r}"
    if what == "groups" and len(value) > 1:
        remedy += f"; or for a group for each combination, data.groupby({list(value)!r}).ngroup()"
    raise DataError(f"{what}={value!r} is a list of columns, but {what} is one column. {remedy}.")


def _index_of(data: Any, columns: Mapping[str, Any]) -> pd.Index | None:
    labelled = (x for x in (data, *columns.values()) if isinstance(x, pd.Series | pd.DataFrame))
    return next((x.index.copy(deep=True) for x in labelled), None)


def complete_rows(frames: Sequence[pd.DataFrame], remedy: str | None) -> Array:
    """Mark the rows with no missing value. Given a `remedy`, refuse any other."""
    complete = np.ones(len(frames[0]), dtype=bool)
    for frame in frames:
        for name, values in frame.items():
            gaps = values.isna().to_numpy()
            if remedy and gaps.any():
                row = frame.index[gaps.argmax()]
                raise DataError(f"{name} has a missing value in row {row}. {remedy}")
            complete &= ~gaps
    return complete


def in_use(frame: pd.DataFrame, kept: Array) -> pd.DataFrame:
    """Return the rows that are `kept`, less any level that none of them has."""
    frame = frame.copy(deep=False) if kept.all() else frame[kept].infer_objects()
    for name in frame.select_dtypes("category"):
        if len(used := levels_in_use(frame[name].array)) < len(frame[name].cat.categories):
            frame[name] = frame[name].cat.set_categories(used)
    return frame


def levels_in_use(values: pd.Categorical) -> pd.Index:
    """pandas' `remove_unused_categories` sorts the rows, which takes ten times as long."""
    seen = np.zeros(len(values.categories) + 1, dtype=bool)
    seen[values.codes] = True
    return values.categories[seen[:-1]]


def check_finite(matrix: Array, names: Sequence[str], rows: pd.Index) -> None:
    if np.isfinite(matrix).all():
        return
    row, column = np.argwhere(~np.isfinite(matrix))[0]
    raise DataError(
        f"{names[column]} is {matrix[row, column]} in row {rows[row]}, which is not finite. "
        "Correct the value or the term, or remove the row."
    )


def with_factors(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return `frame` with these columns as categories. A whole number is written as one."""
    frame = frame.copy(deep=False)
    for name in names:
        levels = (column := frame[name].astype("category")).cat.categories
        if levels.dtype.kind == "f" and (levels % 1 == 0).all():
            column = column.cat.rename_categories([int(level) for level in levels])
        frame[name] = column
    return frame


def unexposed_rows(exposure: pd.Series, y: Array) -> Array:
    """Mark the rows with no exposure. Their count must be 0, which says nothing about a rate."""
    marked = exposure.to_numpy() == 0
    refuse_unexposed_counts(y[marked], exposure.index[marked])
    if marked.all():
        raise DataError("exposure is 0 in every row. Pass at least one row with an exposure.")
    return marked


def refuse_unexposed_counts(y: Array, rows: pd.Index) -> None:
    if (y > 0).any():
        row = (y > 0).argmax()
        raise DataError(
            f"exposure is 0 in row {rows[row]}, but must be above 0 for its count of {y[row]:g}. "
            "Correct the exposure, or remove the row."
        )


def refuse_log_of_zero(offset: Array, what: str, rows: pd.Index) -> None:
    if (lost := np.isneginf(offset)).any():
        raise DataError(
            f"{what} is -inf in row {rows[lost.argmax()]}, which is not finite. If it is the log "
            f"of an exposure of 0, pass the exposure itself as {ask('exposure')}, and such rows "
            "are left out. Otherwise correct it, or remove the row."
        )


def total_offset(extras: pd.DataFrame, sign: float = 1.0) -> Array:
    """Return the offset plus the log of the exposure, which `sign` turns towards larger counts."""
    given = [name for name in ("offset", "exposure") if name in extras]
    if "offset" in extras:
        refuse_log_of_zero(extras["offset"].to_numpy(), "offset", extras.index)
    check_finite(extras[given].to_numpy(dtype=float), given, extras.index)
    offset = extras["offset"].to_numpy() if "offset" in extras else np.zeros(len(extras))
    if "exposure" not in extras:
        return offset
    exposure = extras["exposure"].to_numpy()
    if (exposure < 0).any():
        row = (exposure < 0).argmax()
        raise DataError(
            f"exposure is {exposure[row]:g} in row {extras.index[row]}, but cannot be negative. "
            f"Remove the row; if this is already a logarithm, pass it as {ask('offset')}."
        )
    return offset + sign * np.log(np.where(exposure > 0, exposure, _NO_EXPOSURE))


def on_rows(
    variable: Any, rows: pd.Index, kept: Array, what: str, read: Callable[[Any], Any]
) -> Any:
    """Return read(variable) for the `rows` in use, which are those that `kept` marks among all."""
    variable = with_index(in_memory_beside(variable, rows, what))
    labelled = isinstance(variable, pd.Series) and rows.name != UNLABELLED
    if labelled and not (len(variable) == len(kept) and variable.index[kept].equals(rows)):
        variable = matched(variable, rows, (what, "the data"))
    values = read(variable)
    if len(values) not in (len(kept), len(rows)):
        raise DataError(f"{what} has {len(values)} values, for {len(kept)} rows.")
    values = values if len(values) == len(rows) else values[kept]
    if (gaps := pd.isna(values)).any():
        raise DataError(f"{what} is missing in row {rows[gaps.argmax()]}. Fill it in.")
    return values


def structure_on_rows(
    rows: pd.Index, kept: Array, source: Array, data: object, **asked: object
) -> Structure:
    """Read `time` and `groups` for rows that are already settled. A name is looked up in `data`."""
    numbered = {}
    for what, value in asked.items():
        if isinstance(value, str) and data is None:
            raise ValueError(
                f"{what}={value!r} is a name, and there is no table to look it up in. Pass the "
                "column's values."
            )
        refuse_names(data, what, value)
        if value is not None:
            values = column_of(data, value) if isinstance(value, str) else value
            numbered[what] = on_rows(values, rows, kept, what, NUMBERINGS[what])
    return structure_of(numbered, source, asked)
