"""`read_counts`: chooses a file's columns, checks that they hold counts, and tabulates them."""

import os
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.counts import Counts, table_of
from lpstat.data.table import check_cells
from lpstat.errors import DataError
from lpstat.files.columns import ColumnPart, ColumnReader, warn_of_near_twins
from lpstat.files.layout import Layout
from lpstat.files.options import FileOptions
from lpstat.files.reader import DROP_MISSING, TableReader
from lpstat.files.source import open_source

_FREQUENCY = re.compile(r"freq(uency|uencies)?", re.IGNORECASE)
# Frequencies wait until there are this many, because each merge passes over the whole table.
_MERGE_AFTER = 2**20
_WRITE_ZERO = "Write 0 for a value that was never seen."


def read_counts(
    path: str | os.PathLike[str] | IO[Any],
    column: str | int | None = None,
    freq: str | int | None = None,
    *,
    bins: Any = None,
    labels: bool = False,
    missing: str = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | bool | None = None,
    rows: tuple[int | None, int | None] | None = None,
    sheet: str | int | None = None,
    totals: str = "raise",
) -> Counts:
    r"""Read observations or a frequency table from a file.

    How the file is written is detected. Where it could be read in two ways, the error names the
    argument that settles it. Rows, columns and sheets count from 1, as in a spreadsheet.

    Parameters
    ----------
    path : path or open file
        CSV, TSV, one number a line, any of those gzipped, or xlsx (which needs openpyxl).
    column : str or int, optional
        The column of counts, classes such as ``4+``, or labels: its name in any letter case, or
        its number. By default, the only column of numbers.
    freq : str or int, optional
        The column of frequencies. If it is the only column, the values are 0, 1, 2, ...
    bins : array_like, optional
        Bin edges, for a column of measurements, or for a lone `freq` column of bin contents.
    labels : bool
        Read the values as names of categories, even those that look like numbers.
    missing : {"raise", "drop"}
        What to do with an empty cell or ``NA``. A wholly empty row is not an observation.
    encoding : str, optional
        A code page, such as ``"cp1251"``. Unicode is detected.
    delimiter : str, optional
        One character, or ``"tab"``, ``"space"``, or ``"none"`` for a single column.
    decimal, thousands : str, optional
        The marks within numbers. Either settles what ``1,234`` means.
    header : int or bool, optional
        The row that names the columns; or whether there is one.
    rows : (first, last), optional
        The rows that hold the data, inclusive. Either may be ``None``.
    sheet : str or int, optional
        A workbook's sheet. By default, the only visible one that holds the table.
    totals : {"raise", "drop", "keep"}
        What to do with a row that is labelled as a total, or that is last and equals the sum of
        those above it.

    Raises
    ------
    DataError
        If the file is ambiguous or holds something that is not a count. It names the row.

    Examples
    --------
    >>> import io, lpstat
    >>> file = io.StringIO("Nests in 40 plots\n\nNests;Plots\n0;9\n1;22\n2;6,0\n3+;3\n")
    >>> lpstat.read_counts(file, column="nests", freq="plots")
    Counts({0: 9, 1: 22, 2: 6, '3+': 3})
    """
    if labels and bins is not None:
        raise ValueError("bins= is for measurements, not labels=True. Leave one out.")
    options = FileOptions(
        encoding, delimiter, decimal, thousands, header, rows, sheet, totals, missing
    )
    wanted = [name for name in (column, freq) if name is not None]
    with open_source(path, options, wanted) as source:
        reader = TableReader(source, options, wanted)
        weights = None if freq is None else reader.find(freq)
        index = _only_column(reader.layout, weights) if column is None else reader.find(column)
        if index == weights:
            raise DataError("column= and freq= name the same column. Give two different ones.")
        frequencies = [] if weights is None else [reader.column(weights)]
        if index is None:
            if labels:
                raise DataError("labels=True needs a column of labels beside freq=. Add one.")
            parts = [_frequencies(c, *frequencies) for (c,) in reader.read(frequencies, 0)]
            return Counts(freq=np.concatenate(parts), bins=bins)
        name = reader.name(index)
        labels = labels or (index in reader.layout.textual and bins is None)
        remedy = "; or, for categories, pass labels=True" if bins is None else ""
        values = reader.column(index, labels, bins is not None, remedy)
        blocks = reader.read([values, *frequencies], -1, keyed=bool(frequencies))
        table = table_of(_tabulate(blocks, values, frequencies, bins, missing == "drop"))
    return Counts(table if frequencies else table._replace(listed=None), name=name)


def _only_column(layout: Layout, weights: int | None) -> int | None:
    """Find the values when the user named no column. None if there are only frequencies."""
    others = [index for index in sorted(layout.numeric + layout.textual) if index != weights]
    if not others:
        return None if weights is not None else min(layout.used, default=0)
    numeric = [index for index in others if index in layout.numeric]
    choices = numeric or others
    first = layout.quoted(choices[0])
    if len(choices) > 1:
        listed = ", ".join(map(layout.quoted, choices[:8])) + ", ..." * (len(choices) > 8)
        advice = ""
        if weights is None:
            advice = f" For a frequency table, also give freq={layout.quoted(choices[1])}."
        if not layout.header:
            advice += (
                ' Each line must be one observation; if it is one number, pass delimiter="none".'
            )
        raise DataError(
            f"The file has {len(choices)} {'numeric ' * bool(numeric)}columns: {listed}. Choose "
            f"one, as in column={first}.{advice}"
        )
    if weights is None and _FREQUENCY.fullmatch(layout.name(choices[0])):
        raise DataError(
            f"Column {first} could hold frequencies or observations. Pass freq={first} or "
            f"column={first}."
        )
    return choices[0]


def _tabulate(
    blocks: Iterator[list[ColumnPart]],
    values: ColumnReader,
    frequencies: list[ColumnReader],
    bins: Any,
    drop_missing: bool,
) -> Counts:
    tables: list[pd.Series] = []
    histogram, dropped = None, 0
    for part, *rest in blocks:
        if not drop_missing:
            values.refuse_gaps(part, DROP_MISSING)
        times = _frequencies(rest[0], frequencies[0]) if rest else np.ones(len(part.rows))
        dropped += int(times[part.gaps].sum())
        table = pd.Series(times[~part.gaps], pd.Index(part.values[~part.gaps], part.values.dtype))
        if bins is not None:
            values.refuse(
                part, part.texts, "which is not a measurement. Correct it, or leave out bins=."
            )
            binned = Counts(table.index, table.to_numpy(), bins=bins)
            histogram = binned if histogram is None else histogram + binned
            continue
        values.check_counts(part, "Correct it, or pass bins= for measurements.")
        tables.append(_add_up([table]))
        if sum(map(len, tables[1:])) > max(_MERGE_AFTER, len(tables[0])):
            tables = [_add_up(tables)]
    if histogram is None:
        table = _add_up(tables)
        if values.style is None:
            warn_of_near_twins(table.index, values.title)
        keys = pd.Categorical(table.index) if values.style is None else table.index.to_numpy()
    counts = Counts(keys, table.to_numpy()) if histogram is None else histogram
    return Counts(table_of(counts)._replace(dropped=dropped))


def _add_up(tables: list[pd.Series]) -> pd.Series:
    """Add frequencies by value, and keep the values in the order first met."""
    total = pd.concat(tables).groupby(level=0, sort=False).sum()
    check_cells(len(total))
    return total


def _frequencies(part: ColumnPart, column: ColumnReader) -> Array:
    column.refuse_gaps(part, _WRITE_ZERO)
    column.refuse(
        part, part.texts, "which is not a frequency. Correct it, or swap column= and freq=."
    )
    column.check_counts(part, "Give numbers of observations, not weights or shares.")
    return part.numbers
