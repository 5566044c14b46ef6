"""Opens a file's table, and yields the rows of one that is written as text."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator, Sequence

from lpstat.audience import ask
from lpstat.errors import DataError
from lpstat.files import text
from lpstat.files.blocks import read_blocks
from lpstat.files.columns import ColumnPart, ColumnReader
from lpstat.files.delimiters import Dialect, detect_dialect, split_rows
from lpstat.files.finder import ColumnFinder
from lpstat.files.layout import Layout, find_layout, first_lines
from lpstat.files.missing import is_missing
from lpstat.files.numerals import is_value
from lpstat.files.options import FileOptions
from lpstat.files.source import File, Source, TypedSource, open_source
from lpstat.files.typed import TypedReader


@contextlib.contextmanager
def open_table(
    path: File, options: FileOptions, wanted: Sequence[str | int], optional: Sequence[str] = ()
) -> Iterator["TableReader | TypedReader"]:
    """Open a file. The `wanted` columns help to find the sheet, the delimiter and the header."""
    with open_source(path, options, wanted) as source:
        if isinstance(source, TypedSource):
            yield TypedReader(source.kind, source.file, options, wanted, optional)
            return
        lines = first_lines(source.stream, options)
        try:
            dialect = Dialect(",", ragged=True)
            if source.kind == "text":
                dialect = detect_dialect(lines, options, wanted)
            if options.transpose or _is_one_line_of_values(lines, dialect, options, wanted):
                source, dialect = _transposed(source, dialect), Dialect(",", ragged=True)
                lines = first_lines(source.stream, options)
            reader = TableReader(source, options, find_layout(lines, dialect, options, wanted))
        except csv.Error:
            raise DataError(
                "The file begins with a very long field. Close any open quote, and put each "
                "observation on a line of its own."
            ) from None
        yield reader


def _is_one_line_of_values(
    lines: list[str], dialect: Dialect, options: FileOptions, wanted: Sequence[str | int]
) -> bool:
    filled = [line for line in lines if not text.is_blank(line)]
    if (
        len(filled) != 1
        or options.header
        or not all(str(n) == "1" or not str(n).isdecimal() for n in wanted)
    ):
        return False
    _, *fields = map(text.clean, next(split_rows(filled, dialect)))
    return sum(map(is_value, fields)) > 1 and all(is_value(c) or is_missing(c) for c in fields)


def _transposed(source: Source, dialect: Dialect) -> Source:
    """Turn rows into columns, in memory. A row of one field is a title, and is left out."""
    source.stream.seek(0)
    rows = [row for row in split_rows(source.stream, dialect) if sum(map(bool, row)) > 1]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R writes no corner
        rows[0].insert(0, "")
    if len(rows) == 2 and text.is_blank(rows[0][0]):  # a lone row's name says nothing
        rows = [row[1:] for row in rows]
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(itertools.zip_longest(*rows, fillvalue=""))
    return source._replace(stream=out)


class TableReader(ColumnFinder):
    """One pass over a table that is written as text."""

    def __init__(self, source: Source, options: FileOptions, layout: Layout) -> None:
        super().__init__(options, layout)
        self._stream = source.stream

    def read(
        self, columns: Sequence[ColumnReader], summed: int, keyed: bool = False
    ) -> Iterator[list[ColumnPart]]:
        """Yield the fields of `columns`, block by block.

        A total is looked for in ``columns[summed]``. If the table is `keyed`, the first column
        holds a value for each row, and a row that has one is no total.
        """
        totals, found = None, False
        if self.options.totals != "keep":
            totals = self.totals_filter(columns[0], columns[summed], keyed)
        for block, final in read_blocks(self._stream, self.layout, self.options.last_row):
            if totals:
                block = totals.without_labelled(block, final)
            if not len(block.rows):
                continue
            found = True
            parts = [column.read(block) for column in columns]
            if totals and totals.ends_in_sum(parts, summed, final):
                parts = [column.read(block.without([len(block.rows) - 1])) for column in columns]
            yield parts
        if not found:
            raise DataError(
                f"The file has no data from row {self.layout.skipped + 1} on. Check the file, or "
                f"{ask('header')} and {ask('rows')}."
            )
