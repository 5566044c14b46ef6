"""Tabulates columns separately for each group of rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.batch import Batch, Tally, finished, merged, tally_of
from lpstat.data.chunks import chunk_grid, computed, fold, later, side_by_side
from lpstat.data.columns import (
    Column,
    as_array,
    as_column,
    dimensions,
    missing_entries,
    refuse_collections,
    refuse_missing,
)
from lpstat.data.containers import column_names, is_dask, is_frame, is_sparse
from lpstat.data.counting import weights_for
from lpstat.data.frames import check_columns, collected, columns_of, name_of
from lpstat.data.labels import paired, paired_chunk
from lpstat.data.pieces import Reading, moved_fault
from lpstat.errors import DataError, WrongTypeError


class _Grouped(NamedTuple):
    """Some rows of the input: their groups, and a tally of each counted column."""

    groups: pd.DataFrame
    tallies: Sequence[Tally] = ()
    length: int = 0
    unassigned: int = 0
    #: What is wrong with the groups or the frequencies, which every sample depends on.
    fault: DataError | None = None


class LongData(NamedTuple):
    """A table, and the names of its columns by their part."""

    data: Any
    counted: list[Hashable]
    by: list[Hashable]
    freq: Hashable
    #: What the result's index calls each of `by`.
    labels: list[Any]
    reserved: Sequence[Hashable] = ()

    @property
    def needed(self) -> list[Hashable]:
        freq = [self.freq] * (self.freq is not None)
        return list(dict.fromkeys([*self.counted, *self.by, *freq, *self.reserved]))


def named_columns(
    x: Any, by: object, freq: Any, data: object, reserved: Sequence[Hashable] = ()
) -> LongData:
    """With `data`, the others are names, and no `x` means every other column but the `reserved`."""
    if data is None and getattr(x, "ndim", 1) == 2:
        if is_sparse(x):
            raise DataError("by= cannot split a sparse matrix. Fit each group, as in x[by == 1].")
        x, data = None, {index: x[:, index] for index in range(x.shape[1])}
        if not dimensions(by):
            raise WrongTypeError(
                f"by={by!r:.60}, but x is a matrix without names. Pass a group for each row."
            )
        by = by if hasattr(by, "ndim") else as_array(by)
    if data is None:
        return _of_arrays(x, by, freq)
    if getattr(by, "ndim", 0) > 0:
        data, by = _with_groups(data, by, x)
    labels = by if isinstance(by, list) else [by]
    if not labels or any(
        dimensions(name) and not isinstance(name, tuple) for name in (*labels, freq)
    ):
        raise DataError("With a frame, freq= and a list in by= name columns. Add them to it.")
    for what, names in (("by", labels), ("freq", [freq]), ("x", x if isinstance(x, list) else [x])):
        if wrong := [name for name in names if not isinstance(name, Hashable)]:
            raise WrongTypeError(f"{what} has {wrong[0]!r:.60}. With a frame, give column names.")
    check_columns(data, labels)
    used = [*labels, *[freq] * (freq is not None), *reserved]
    others = [name for name in column_names(data) if name not in used]
    counted = others if x is None else x if isinstance(x, list) else [x]
    if not counted:
        raise DataError("There is no column to count besides by=. Add one, or name it as x.")
    return LongData(data, counted, labels, freq, labels, reserved)


def tabulate_groups(named: LongData, reading: Reading) -> Batch:
    """Tabulate each counted column in each group."""
    whole, counted, labels = _of_frame(named, reading), named.counted, named.labels
    if whole.fault:
        raise whole.fault
    groups, width = whole.groups.set_axis(labels, axis=1), len(counted)
    owners = [np.arange(len(groups)) * width + i for i in range(width)]
    tally = merged(whole.tallies, owners, len(groups) * width)
    levels = [groups.iloc[:, i].repeat(width) for i in range(len(labels))]
    if width > 1:
        levels.append(pd.Series(counted * len(groups), name="column"))
    names = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return replace(finished(tally, names, reading), noun="group", unassigned=whole.unassigned)


def rows_by_group(keys: Sequence[object]) -> list[Array]:
    """Return each group's rows, for columns in memory that `tabulate_groups` has accepted."""
    labels = [as_column(key, "by") for key in keys]
    places = np.flatnonzero(_has_group(labels, drop_missing=True))
    owner, _ = _numbered(pd.DataFrame({i: _key(c, places) for i, c in enumerate(labels)}))
    return np.split(places[np.argsort(owner, kind="stable")], np.cumsum(np.bincount(owner))[:-1])


def _has_group(labels: Sequence[Column], drop_missing: bool) -> Array:
    known = np.ones(len(labels[0].values), dtype=bool)
    for gaps in (gaps for gaps in map(missing_entries, labels) if gaps is not None):
        if not drop_missing:
            refuse_missing(gaps, "by")
        known &= ~gaps
    return known


def _with_groups(data: object, by: object, x: object) -> tuple[dict[Hashable, object], str]:
    """Add an array of groups as one more column, under a name that hides no counted one."""
    data = collected(data)
    columns = {name: data[name] for name in column_names(data)}
    counted = columns if x is None else x if isinstance(x, list) else [x]
    label = name_of(by) or "group"
    while label in counted:
        label += "_"
    return {**columns, label: by}, label


def _of_arrays(x: object, by: object, freq: object) -> LongData:
    if isinstance(by, str):
        raise DataError(f"by={by!r} is a column name, so pass the frame as data=.")
    if is_dask(x) and x.ndim != 1:
        raise DataError(f"x has shape {x.shape}. With by=, pass a column, a matrix or a frame.")
    columns = {"x": x, "by": by} | ({} if freq is None else {"freq": freq})
    weights = None if freq is None else "freq"
    return LongData(columns, ["x"], ["by"], weights, [name_of(by) or "group"])


def _of_frame(named: LongData, reading: Reading) -> _Grouped:
    (data, counted, by, freq, *_), needed = named, named.needed
    columns = columns_of(data, needed)
    reduce = partial(_of_named, counted=counted, by=by, freq=freq, reading=reading)
    if is_dask(data) and is_frame(data):
        parts = [later(reduce, chunk) for (chunk,) in chunk_grid(data[needed])]
    elif is_dask(columns[needed[0]]):
        local = {name: column for name, column in columns.items() if not is_dask(column)}
        chunks = side_by_side(columns | paired(local, strict=True))
        parts = [later(reduce, later(paired_chunk, chunk)) for chunk in chunks]
    else:
        return reduce(paired(columns, spare_rows=by))
    return computed(fold(parts, _in_sequence))


def _of_named(
    data: Mapping[Hashable, object],
    counted: list[Hashable],
    by: list[Hashable],
    freq: object,
    reading: Reading,
) -> _Grouped:
    weights = None if freq is None else data[freq]
    return _of_rows([data[name] for name in counted], [data[name] for name in by], weights, reading)


def _of_rows(samples: list[object], keys: list[object], freq: object, reading: Reading) -> _Grouped:
    try:
        columns, labels = [as_column(x, "x") for x in samples], [as_column(k, "by") for k in keys]
        length = len(columns[0].values)
        if others := {len(column.values) for column in (*labels, *columns)} - {length}:
            raise DataError(
                f"x has {length} values but by, or another column, has {min(others)}. Give "
                "one group for each value."
            )
        weights = None if freq is None else weights_for(length, freq)
        known = _has_group(labels, reading.drop_missing)
    except DataError as error:
        return _Grouped(pd.DataFrame(), fault=error.with_traceback(None))
    places = np.flatnonzero(known)
    kept = slice(None) if len(places) == length else places
    owner, groups = _numbered(pd.DataFrame({i: _key(c, kept) for i, c in enumerate(labels)}))
    unassigned = length - len(places) if weights is None else int(weights[~known].sum())
    weights = None if weights is None else weights[kept]
    tallies = [
        tally_of(len(groups), owner, _rows_of(column, kept), weights, places, reading)
        for column in columns
    ]
    return _Grouped(groups, tallies, length, unassigned)


def _rows_of(column: Column, rows: Array | slice) -> Column:
    masked = None if column.masked is None else column.masked[rows]
    return column._replace(values=column.values[rows], masked=masked)


def _key(column: Column, rows: Array | slice) -> Array | pd.Categorical:
    values = column.values[rows]
    refuse_collections(values, "by")
    return pd.Categorical(values, column.categories, ordered=True) if column.ordered else values


def _numbered(keys: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
    """Return each row's group number, and the groups in order."""
    grouping = keys.groupby(list(keys.columns), observed=True)
    groups = grouping.size().index.to_frame(index=False).infer_objects()
    return grouping.ngroup().to_numpy(dtype=np.int64), groups


def _in_sequence(parts: Sequence[_Grouped]) -> _Grouped:
    *starts, length = accumulate((part.length for part in parts), initial=0)
    for part, start in zip(parts, starts, strict=True):
        if part.fault:
            return part._replace(fault=moved_fault(part.fault, start))
    listed = [part.groups for part in parts if len(part.groups)] or [parts[0].groups]
    numbers, groups = _numbered(pd.concat(listed, ignore_index=True))
    owners = np.split(numbers, np.cumsum([len(part.groups) for part in parts])[:-1])
    tallies = [
        merged([t.moved(start) for t, start in zip(same, starts, strict=True)], owners, len(groups))
        for same in zip(*(part.tallies for part in parts), strict=True)
    ]
    return _Grouped(groups, tallies, length, sum(part.unassigned for part in parts))
