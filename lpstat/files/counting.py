"""`read_counts`: chooses a file's columns, checks that they hold counts, and tabulates them."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.core.progress import shows_progress
from lpstat.data.axis import LabelAxis
from lpstat.data.columns import Missing
from lpstat.data.counts import Counts, table_of
from lpstat.data.table import Table, check_cells
from lpstat.errors import DataError
from lpstat.files.choice import choose_columns
from lpstat.files.columns import ColumnPart, ColumnReader, warn_of_near_twins
from lpstat.files.missing import Codes
from lpstat.files.options import FileOptions, Totals
from lpstat.files.reader import TableReader, open_table
from lpstat.files.source import File
from lpstat.files.typed import TypedReader
from lpstat.files.typed_values import TypedValues, numbers_of

#: `Family.tabulate_amounts`.
AmountCounter = Callable[[Array, Array, str | None], Counts | None]

# Frequencies wait until there are this many, because each merge passes over the whole table.
_MERGE_AFTER = 2**20


@shows_progress
def read_counts(
    path: File,
    column: str | int | None = None,
    freq: str | int | Literal[False] | None = None,
    *,
    bins: ArrayLike | None = None,
    labels: bool = False,
    missing: Missing = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | bool | None = None,
    rows: tuple[int | None, int | None] | None = None,
    sheet: str | int | None = None,
    totals: Totals = "raise",
    na_values: Codes | None = None,
    transpose: bool = False,
) -> Counts:
    r"""Read observations or a frequency table from a file.

    How the file is written is detected. Where it could be read in two ways, the error names the
    argument that settles it. Rows, columns and sheets count from 1, as in a spreadsheet.

    Parameters
    ----------
    path : path or open file
        Delimited text, xlsx (which needs openpyxl), Stata, or Parquet (which needs pyarrow). It
        may be packed with zip, gzip, bzip2 or xz.
    column : str or int, optional
        The column of counts, classes such as ``4+``, or labels: its name in any letter case, or
        its number. By default, the only column of numbers.
    freq : str, int or False, optional
        The column of frequencies. If it is the only column, the values are 0, 1, 2, ...
        ``False`` says that each row is one observation, though the file looks like a table.
    bins : array_like, optional
        Bin edges, for a column of measurements, or for a lone `freq` column of bin contents.
    labels : bool
        Read the values as names of categories, even those that look like numbers.
    missing : {"raise", "drop"}
        What to do with an empty field or ``NA``. A wholly empty row is not an observation.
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
        A workbook's sheet, or a file in a zip archive. By default, the only one that holds data.
    totals : {"raise", "drop", "keep"}
        What to do with a row that is labelled as a total, a subtotal or an average, or that is
        last and equals the sum of those above it.
    na_values : number, str, or a list of them, optional
        Codes for a missing value, such as ``-99``, besides the usual marks. `missing` says what
        to do with them. ``""`` alone makes an empty field the only mark.
    transpose : bool
        Swap rows and columns first, for a table that runs across. The other arguments, and the
        rows that errors name, then refer to the swapped table.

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
    options = FileOptions(
        encoding, delimiter, decimal, thousands, header, rows, sheet, totals, missing, labels,
        na_values, transpose,
    )  # fmt: skip
    return count_file(path, options, column, freq, bins)


def count_file(
    path: File,
    options: FileOptions,
    column: str | int | None = None,
    freq: str | int | Literal[False] | None = None,
    bins: ArrayLike | None = None,
    count_amounts: AmountCounter | None = None,
) -> Counts:
    """Do the work of `read_counts`. With `count_amounts`, the column may hold any numbers."""
    if options.labels and bins is not None:
        raise ValueError(
            f"{ask('bins')} is for measurements, not {ask(labels=True)}. Leave one out."
        )
    wanted = [name for name in (column, freq) if name is not None and name is not False]
    with open_table(path, options, wanted) as reader:
        index, weights = choose_columns(reader, column, freq)
        if index is None and options.labels:
            raise DataError(
                f"{ask(labels=True)} needs a column of labels beside {ask('freq')}. Add one."
            )
        frequencies = [] if weights is None else [reader.column(weights, "freq")]
        if index is None:
            parts = [_frequencies(part, *frequencies) for (part,) in _parts(reader, frequencies)]
            return Counts(freq=np.concatenate(parts), bins=bins)
        name = reader.name(index)
        if bins is not None or count_amounts:
            values = reader.column(index, "measurements")
            values.takes = "classes" if bins is None else "nothing"
        elif options.labels or index in reader.layout.textual:
            values = reader.column(index, "labels")
        else:
            values = reader.column(
                index, "counts", f"; or, for categories, pass {ask(labels=True)}"
            )
        typed = TypedValues(reader, values) if isinstance(reader, TypedReader) else None
        blocks = typed.read(frequencies) if typed else _parts(reader, [values, *frequencies])
        checked = bins is None and not count_amounts
        tables = (_table(parts, values, frequencies, options, checked) for parts in blocks)
        table, dropped = _gather(tables, bins, in_order=bool(frequencies))
        if typed:
            table, dropped = typed.finished(table, dropped)
    if isinstance(table, Counts):
        counts = table
    elif values.style is None:
        warn_of_near_twins(table.index, values.title)
        counts = _categories(table, typed.levels if typed else None)
    elif checked and not frequencies and table.index.dtype != object:
        # Observations are sorted and distinct by now, so they need no second pass.
        keys = table.index.to_numpy()
        counts = Counts(Table(keys.astype(np.int64), keys, table.to_numpy(np.int64)))
    else:
        keys, times = table.index.to_numpy(), table.to_numpy()
        made = count_amounts(keys, times, name) if count_amounts and keys.dtype != object else None
        counts = Counts(keys, times) if made is None else made
    listed = table_of(counts).listed if frequencies else None
    return Counts(
        table_of(counts)._replace(listed=listed, dropped=dropped),
        name=counts.name or name,
        source=counts.source,
    )


def _parts(
    reader: TableReader | TypedReader, columns: list[ColumnReader]
) -> Iterator[list[ColumnPart]]:
    """Yield the blocks of the values and their frequencies, or of either alone."""
    if isinstance(reader, TableReader):
        return reader.read(columns, -1, keyed=len(columns) > 1)
    place = columns[0].index
    return ([numbers_of(batch[place], *columns)] for batch in reader.read([place], place, place))


def _table(
    parts: list[ColumnPart],
    values: ColumnReader,
    frequencies: list[ColumnReader],
    options: FileOptions,
    are_counts: bool,
) -> tuple[pd.Series, int]:
    """Return a block's frequencies by value, and its number of missing observations."""
    part, times = parts[0], np.ones(len(parts[0].rows))
    if frequencies:
        # A pivot table's "(blank)" row has neither a value nor a frequency.
        filled = ~(part.gaps & parts[1].gaps)
        part, weights = (ColumnPart(*(array[filled] for array in each)) for each in parts)
        times = _frequencies(weights, *frequencies)
    if options.missing == "raise":
        values.refuse_gaps(part)
    if are_counts:
        values.check_counts(
            part,
            f"Correct it; or pass {ask(labels=True)} for categories, or {ask('bins')} for "
            "measurements.",
        )
    index = pd.Index(part.values[~part.gaps], part.values.dtype)
    return pd.Series(times[~part.gaps], index).groupby(level=0, sort=False).sum(), int(
        times[part.gaps].sum()
    )


def _gather(
    blocks: Iterator[tuple[pd.Series, int]], bins: ArrayLike | None, in_order: bool
) -> tuple[pd.Series | Counts, int]:
    """Add up the blocks, in memory that follows the distinct values or the bins."""
    tables: list[pd.Series] = []
    histogram, dropped = None, 0
    for table, gaps in blocks:
        dropped += gaps
        if bins is not None:
            binned = Counts(table.index.to_numpy(), table.to_numpy(), bins=bins)
            histogram = binned if histogram is None else histogram + binned
            continue
        tables.append(table)
        if sum(map(len, tables[1:])) > max(_MERGE_AFTER, len(tables[0]) // 4):
            tables = [_add_up(tables, in_order)]
    return _add_up(tables, in_order) if histogram is None else histogram, dropped


def _categories(table: pd.Series, declared: pd.CategoricalDtype | None) -> Counts:
    """Make categories of labels, even of those that `Counts` would take for numbers or classes."""
    labels, ordered = list(table.index), False
    if declared is not None:
        levels = [str(level) for level in declared.categories]
        labels = list(dict.fromkeys(levels + labels))
        ordered = bool(declared.ordered)
    if table.empty:
        return Counts([])
    labels = labels if ordered else sorted(labels)
    codes = pd.Index(labels).get_indexer(table.index)
    unseen = np.setdiff1d(np.arange(len(labels)), codes)
    coded = Counts(np.append(codes, unseen), np.append(table.to_numpy(), np.zeros(len(unseen))))
    axis = LabelAxis(tuple(labels), ordered)
    return Counts(table_of(coded)._replace(axis=axis, first_text=(repr(table.index[0]), 0)))


def _add_up(tables: list[pd.Series], in_order: bool) -> pd.Series:
    """Add frequencies by value. The values stay `in_order` as first met, or numbers are sorted."""
    total = pd.concat(tables)
    tables.clear()
    if in_order or total.index.dtype == object or total.empty:
        total = total.groupby(level=0, sort=False).sum()
    else:  # among millions of values, sorting needs half the memory of hashing
        order = total.index.to_numpy().argsort(kind="stable")
        keys, times = total.index.to_numpy()[order], total.to_numpy()[order]
        del total, order
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        times = np.add.reduceat(times, starts)
        total = pd.Series(times, pd.Index(keys[starts], copy=False), copy=False)
    check_cells(len(total))
    return total


def _frequencies(part: ColumnPart, column: ColumnReader) -> Array:
    column.refuse_gaps(part, "Write 0 for a value that was never seen.")
    column.refuse(
        part,
        part.texts,
        f"which is not a frequency. Correct it, or swap {ask('column')} and {ask('freq')}.",
    )
    column.check_counts(part, "Give numbers of observations, not weights or shares.")
    return part.numbers
