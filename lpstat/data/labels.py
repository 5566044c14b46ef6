"""The rule for labelled input: an index, an axis or coordinates are used, or the call is refused.

Columns that go side by side pass through `paired`, the rows of a table through `stacked_rows`,
and a table of frequencies or probabilities through `keyed`.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.chunks import in_memory
from lpstat.data.classes import parse_class
from lpstat.data.columns import as_column, shown
from lpstat.data.containers import are_default_coordinates, is_sparse, is_uhi_histogram, with_index
from lpstat.data.histograms import check_all_counted
from lpstat.errors import DataError, warn

_Name = TypeVar("_Name", bound=Hashable)

BY_POSITION = "To go by position, pass .to_numpy()."


def is_row_numbers(index: pd.Index) -> bool:
    """Whether this is the index that pandas supplies when the user gives none."""
    return (
        index.name is None and index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))
    )


def paired(
    columns: Mapping[_Name, object], *, spare_rows: Collection[_Name] = (), strict: bool = False
) -> dict[_Name, Any]:
    """Return the columns in memory, with every labelled one in the order of the first such.

    Those named in `spare_rows` may have labels that the first lacks. With `strict`, labels
    that do not match are refused even where position is the only reading left.
    """
    found = {name: with_index(column) for name, column in in_memory(columns).items()}
    labelled = [name for name, column in found.items() if isinstance(column, pd.Series)]
    for name in labelled[1:]:
        first, column = labelled[0], found[name]
        names = str(name), str(first)
        found[name] = matched(column, found[first].index, names, name in spare_rows, strict)
        if found[name] is not column and first != (lead := next(iter(found))):
            raise DataError(
                f"{first} and {name} list their rows in different orders, and {lead} has no labels "
                f"to say which is its own. Give it an index too. {BY_POSITION}"
            )
    return found


def paired_chunk(columns: Mapping[_Name, object]) -> dict[_Name, Any]:
    """Pair the columns of one chunk of a Dask collection, where a warning would reach nobody."""
    return paired(columns, strict=True)


def matched(
    column: pd.Series,
    rows: pd.Index,
    names: tuple[str, str],
    spare_rows: bool = True,
    strict: bool = True,
) -> pd.Series:
    """Return the entries of `column` for `rows`. `names` are those of the column and the rows."""
    own, (name, owner) = column.index, names
    unlabelled = are_default_coordinates(own) or are_default_coordinates(rows)
    if own.equals(rows) or (unlabelled and len(own) == len(rows)):
        return column
    own, rows = _comparable(own, rows)
    if own.is_unique and rows.is_unique:
        places = own.get_indexer(rows)
        if (places >= 0).all() and (spare_rows or len(own) == len(rows)):
            return column.iloc[places]
    if not strict and _only_position_is_left(own, rows):
        warn(
            f"The index of {name} is not that of {owner}, so their rows are paired by position. "
            "If that is right, pass .to_numpy(); if not, give both the same index."
        )
        return column
    absent, extra = rows[~rows.isin(own)], own[~own.isin(rows)]
    if len(absent):
        fault = f"lacks {shown(absent[0])}, which {owner} has"
    elif own.is_unique and rows.is_unique:
        fault = f"has {shown(extra[0])}, which {owner} lacks"
    else:
        twice = own[own.duplicated()].append(rows[rows.duplicated()])[0]
        fault = f"is not that of {owner}, and {shown(twice)} names more than one row"
    raise DataError(f"The index of {name} {fault}. Give both the same index. {BY_POSITION}")


def _comparable(own: pd.Index, rows: pd.Index) -> tuple[pd.Index, pd.Index]:
    if own.nlevels > 1 and own.names != rows.names and set(own.names) == set(rows.names):
        own = own.reorder_levels(rows.names)
    if own.dtype == rows.dtype and own.nlevels == rows.nlevels:
        return own, rows
    # As objects, a number is not looked up within an interval, nor text parsed as a date.
    return _flat(own).astype(object), _flat(rows).astype(object)


def _only_position_is_left(own: pd.Index, rows: pd.Index) -> bool:
    """Whether the labels have none in common, and neither order is in doubt."""
    in_order = own.is_monotonic_increasing and rows.is_monotonic_increasing
    unlabelled = any(is_row_numbers(index.infer_objects()) for index in (own, rows))
    return len(own) == len(rows) and (in_order or unlabelled) and not own.isin(rows).any()


def values_with_frequencies(x: Any, freq: Any) -> tuple[object, object]:
    """Pair values with frequencies, whose labels may name the rows of `x` or its values."""
    x, freq = map(with_index, in_memory({"x": x, "freq": freq}).values())
    if not isinstance(freq, pd.Series) or is_row_numbers(freq.index):
        return _pair(x, freq)
    if isinstance(x, pd.Series) and x.index.equals(freq.index):
        return x, freq
    x = x if hasattr(x, "__len__") else as_column(x, "x").values
    labels, values = _flat(freq.index), as_column(x, "x").values
    numeric = labels.dtype.kind in "iu" and values.dtype.kind in "iu"
    differ = len(labels) != len(values) or (numeric and labels.to_numpy().sum() != values.sum())
    if differ or not labels.is_unique:
        return _pair(x, freq)
    places = labels.astype(object).get_indexer(pd.Index(values, dtype=object))
    if not np.array_equal(np.sort(places), np.arange(len(places))):
        return _pair(x, freq)
    by_value = freq.iloc[places]
    has_rows = isinstance(x, pd.Series) and x.index.is_unique and x.index.isin(labels).all()
    if has_rows and labels.name == x.index.name and freq.name != "count":
        return _pair(x, freq)  # two columns of one table
    could_be_rows = has_rows or (labels.dtype.kind in "iu" and is_row_numbers(labels.sort_values()))
    by_row = _pair(x, freq)[1] if has_rows else freq
    if not could_be_rows or labels.name is not None or np.array_equal(by_row, by_value):
        return x, by_value
    if np.array_equal(places, np.arange(len(places))):
        return x, freq
    raise DataError(
        "The index of freq could name the values in x or their rows, and the two readings differ. "
        f"If it names the values, pass freq= without x. {BY_POSITION}"
    )


def _pair(x: object, freq: object) -> tuple[object, Any]:
    both = paired({"x": x, "freq": freq})
    return both["x"], both["freq"]


def keyed(table: object, what: str) -> pd.Series | None:
    """Return a mapping or a labelled vector as a Series with one level of labels; else None."""
    table = with_index(table)
    if isinstance(table, Mapping) and not is_sparse(table):
        keys = pd.Index(np.fromiter(table.keys(), dtype=object), dtype=object)
        return pd.Series(np.fromiter(table.values(), dtype=object), keys, dtype=object)
    if not isinstance(table, pd.Series):
        return None
    if table.index.nlevels > 1:
        raise DataError(
            f"{what} is indexed by {table.index.nlevels} variables, {list(table.index.names)}. "
            "Select or sum over all but one; for a two-way table, use .unstack(fill_value=0)."
        )
    return table.set_axis(_flat(table.index))


def _flat(index: pd.Index) -> pd.Index:
    return index.get_level_values(0) if index.nlevels == 1 else index.to_flat_index()


def natural_order(labels: pd.Index) -> Array | None:
    """Return the positions that sort labels which have an order of their own; else None."""
    column = as_column(_flat(labels), "The labels")
    if column.ordered:
        ranks = pd.Index(column.categories, dtype=object).get_indexer(column.values)
        return np.argsort(ranks, kind="stable")
    if column.values.dtype.kind in "iufbmM":
        return np.argsort(column.values, kind="stable")
    ends = [
        (label.left, label.right) if isinstance(label, pd.Interval) else parse_class(label)
        for label in column.values
    ]
    if not ends or None in ends:
        return None
    low, high = np.array(ends, dtype=object).T
    order = np.argsort(low, kind="stable")
    # Text such as the seasons "99-00" and "00-01" only looks like classes.
    disjoint = (low <= high).all() and (high[order][:-1] <= low[order][1:]).all()
    return order if disjoint else None


def is_by_frequency(table: pd.Series) -> bool:
    """Whether the order is the one that `value_counts` gives, which the data chose."""
    return table.name == "count" and table.is_monotonic_decreasing


def stacked_rows(table: Any, what: str) -> Any:
    """Return a matrix that has labels, or a list of labelled rows, as a DataFrame."""
    listed = isinstance(table, list | tuple)
    for histogram in filter(is_uhi_histogram, table if listed else [table]):
        check_all_counted(histogram, what)
    if not listed:
        return with_index(table)
    rows: list[Any] = [
        keyed(row, f"A row of {what}") if isinstance(row, Mapping) else with_index(row)
        for row in table
    ]
    if not any(isinstance(row, pd.Series) for row in rows):
        return table
    tallied = all(
        isinstance(row, pd.Series)
        and row.index.is_unique
        and (isinstance(given, Mapping) or row.name == "count")
        for row, given in zip(rows, table, strict=True)
    )
    if tallied:  # a value that a tally leaves out was seen 0 times
        labels = rows[0].index.append([row.index for row in rows[1:]]).unique()
        rows = [row.reindex(labels, fill_value=0) for row in rows]
    rows = list(paired({f"row {i} of {what}": row for i, row in enumerate(rows)}).values())
    if len({np.shape(row) for row in rows}) > 1:
        raise DataError(
            f"The rows of {what} differ in length. Give each an entry for every column."
        )
    labels = next(row.index for row in rows if isinstance(row, pd.Series))
    return pd.DataFrame([list(row) for row in rows], columns=_flat(labels))
