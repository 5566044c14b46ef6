"""Reads the samples, pairs and contingency tables that the classical tests take."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data import labels
from lpstat.data.columns import (
    Column,
    Missing,
    as_column,
    as_floats,
    drops_missing,
    missing_entries,
    refuse_missing,
    shown,
    whole_numbers,
)
from lpstat.data.containers import column_names, dense, is_dask, is_frame
from lpstat.data.frames import collected
from lpstat.data.mistaken import refuse_margins, warn_if_table
from lpstat.errors import DataError, warn
from lpstat.limits import MAX_COUNT
from lpstat.report.numbers import listing, plural
from lpstat.report.wording import dropped_fact


class Crossed(NamedTuple):
    """A two-way table as a list of entries, so that its size follows the data's.

    Rows and columns are coded 0, 1, 2, ... in their order, and none is empty.
    """

    row: Array
    column: Array
    freq: Array
    facts: Sequence[str] = ()
    row_labels: Sequence[object] = ()
    column_labels: Sequence[object] = ()


def read_columns(
    named: Mapping[str, object], missing: Missing, paired: bool
) -> tuple[list[Column], list[str]]:
    """Read columns of ordered values; a categorical's become its codes. Also returns facts."""
    drop_missing = drops_missing(missing)
    if paired:
        named = labels.paired(named)
    else:
        for name, values in named.items():
            warn_if_table(values, name, "pass its observations, or the counts as table=")
    columns = {name: as_column(values, name) for name, values in named.items()}
    lengths = [len(column.values) for column in columns.values()]
    if paired and len(set(lengths)) > 1:
        raise DataError(
            f"{listing(columns)} have {listing(lengths)} values. Give one of each for every pair."
        )
    gaps = []
    for name, column in columns.items():
        marks = missing_entries(column)
        if marks is not None and not drop_missing:
            refuse_missing(marks, name)
        gaps.append(np.zeros(len(column.values), dtype=bool) if marks is None else marks)
    if paired:
        gaps = [np.any(gaps, axis=0)] * len(gaps)
    dropped = sum(int(marks.sum()) for marks in (gaps[:1] if paired else gaps))
    kept = [_ordered(*item, marks) for item, marks in zip(columns.items(), gaps, strict=True)]
    return kept, [dropped_fact(dropped)] * bool(dropped)


def _ordered(name: str, column: Column, gaps: Array) -> Column:
    if gaps.all():
        cause = "only missing values" if gaps.size else "no values"
        raise DataError(f"{name} has {cause}. Pass at least one observation.")
    values = column.values
    if column.categories is not None:
        if not column.ordered:
            raise DataError(
                f"The categories of {name} have no order, and this test needs one. Pass "
                "pd.Categorical(values, categories, ordered=True)."
            )
        values = pd.Index(column.categories).get_indexer(values)
    elif values.dtype.kind == "O":
        # Only a check: Python's own numbers compare exactly, where floats could make false ties.
        as_floats(np.where(gaps, 0, values), name)
    elif values.dtype.kind not in "iufb":
        as_floats(values, name)
    return Column(values[~gaps], None, column.categories, column.ordered)


def on_one_scale(columns: Sequence[Column]) -> Array:
    """Join columns whose values are to be compared with each other."""
    if len({column.categories for column in columns}) > 1:
        raise DataError(
            "The samples are on different scales. Give them all as numbers, or all as ordered "
            "Categoricals with the same categories."
        )
    parts = [column.values for column in columns]
    joined = np.concatenate(parts)
    if joined.dtype.kind == "f" and any(
        part.dtype.kind in "iu" and max(int(part.max()), -int(part.min())) > MAX_COUNT
        for part in parts
    ):
        return np.concatenate(parts, dtype=object)
    return joined


def _codes(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def read_samples(named: Mapping[str, object], missing: Missing) -> Crossed:
    """Cross independent samples, as rows, with their pooled distinct values."""
    columns, facts = read_columns(named, missing, paired=False)
    row = np.repeat(np.arange(len(columns)), [len(column.values) for column in columns])
    return Crossed(row, _codes(on_one_scale(columns)), np.ones(len(row)), facts, list(named))


def read_pairs(named: Mapping[str, object], missing: Missing) -> Crossed:
    """Cross the distinct values of one variable with those of the other."""
    (first, second), facts = read_columns(named, missing, paired=True)
    return Crossed(_codes(first.values), _codes(second.values), np.ones(len(first.values)), facts)


def with_labels(table: object, what: str) -> Any:
    """Return a table in memory: as a DataFrame, if its rows or its columns have labels."""
    table = table.compute() if is_dask(table) else table
    table = collected(labels.stacked_rows(table, what))
    if is_frame(table) and not isinstance(table, pd.DataFrame):
        return pd.DataFrame(
            {name: list(as_column(table[name], what).values) for name in column_names(table)}
        )
    return dense(table, what)


def read_counts_matrix(table: object, what: str) -> Array:
    """Check that what `with_labels` gave is a two-way table of counts, and return it as floats."""
    cells: Array
    if np.ma.isMaskedArray(table):
        cells = table
    else:  # as objects, a stray entry of a list cannot change the type of the others
        cells = np.asarray(table, dtype=None if isinstance(table, np.ndarray) else object)
    if cells.ndim != 2 or not cells.size:
        raise DataError(
            f"{what} has shape {cells.shape}, but must be a table of counts with rows of equal "
            "length, such as [[10, 5], [3, 12]]. pd.crosstab makes one from observations."
        )
    counts = np.empty(cells.shape)
    for index, row in enumerate(cells):
        name = f"Row {index} of {what}"
        column = as_column(row, name)
        if (gaps := missing_entries(column)) is not None:
            raise DataError(
                f"{name} has a missing value at position {gaps.argmax()}. Write 0 for an empty "
                "cell."
            )
        counts[index] = whole_numbers(column.values, name)
    if counts.sum() > MAX_COUNT:
        raise DataError(f"{what} adds up to more than {MAX_COUNT}. Count in larger units.")
    if isinstance(table, pd.DataFrame):
        refuse_margins(table, what)
    return counts


def read_table(table: object, what: str = "table", ordered_rows: bool = False) -> Crossed:
    """Read a contingency table. Empty rows and columns are left out, and a fact says so.

    Columns whose labels have an order of their own are put in it; with `ordered_rows`, rows too.
    """
    table = with_labels(table, what)
    counts = read_counts_matrix(table, what)
    axes = table.axes if isinstance(table, pd.DataFrame) else map(pd.RangeIndex, counts.shape)
    row_labels, column_labels = axes
    if not row_labels.is_unique:
        twice = shown(row_labels[row_labels.duplicated()][0])
        raise DataError(f"{what} has two rows named {twice}. Add them up, or rename one.")
    if (order := labels.natural_order(column_labels)) is not None:
        counts, column_labels = counts[:, order], column_labels[order]
    if ordered_rows and (order := _row_order(row_labels, what)) is not None:
        counts, row_labels = counts[order], row_labels[order]
    rows, columns = counts.any(axis=1), counts.any(axis=0)
    if min(rows.sum(), columns.sum()) < 2:
        raise DataError(
            f"{what} has observations in {plural(int(rows.sum()), 'row')} and "
            f"{plural(int(columns.sum()), 'column')}, so there is nothing to compare. It needs "
            "two of each."
        )
    empty = [
        plural(int((~used).sum()), kind)
        for kind, used in (("row", rows), ("column", columns))
        if not used.all()
    ]
    facts = [f"Left out for having no observations: {listing(empty)}."] if empty else []
    counts = counts[rows][:, columns]
    row, column = np.nonzero(counts)
    kept = list(row_labels[rows]), list(column_labels[columns])
    return Crossed(row, column, counts[row, column], facts, *kept)


def _row_order(rows: pd.Index, what: str) -> Array | None:
    order = labels.natural_order(rows)
    if (
        order is not None
        and labels.is_row_numbers(rows[order])
        and not rows.is_monotonic_increasing
    ):
        warn(
            f"The rows of {what} are taken in the order of its index, 0, 1, 2, ... To take them as "
            "they stand, use .reset_index(drop=True)."
        )
    return order


def table_instead(
    table: object, samples: Sequence[object], missing: Missing, ordered_rows: bool = False
) -> Crossed:
    """Read `table=`, which replaces the observations."""
    if any(sample is not None for sample in samples):
        raise DataError("Both observations and table= were given. Pass one or the other.")
    if not isinstance(missing, str) or missing != "raise":
        raise ValueError(f"missing={missing!r} is for observations, not table=. Leave it out.")
    return read_table(table, ordered_rows=ordered_rows)
