"""Opens a file's table, finds the columns that were asked for, and yields their rows of data."""

import contextlib
import csv
import dataclasses
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

from lpstat.audience import ask
from lpstat.errors import DataError, unknown_name
from lpstat.files import text
from lpstat.files.blocks import read_blocks
from lpstat.files.columns import ColumnPart, ColumnReader
from lpstat.files.delimiters import Dialect, detect_dialect, split_rows
from lpstat.files.layout import Layout, find_layout, first_lines
from lpstat.files.missing import is_missing, missing_marks
from lpstat.files.numerals import NumberStyle, is_value
from lpstat.files.options import FileOptions
from lpstat.files.source import File, Source, open_source
from lpstat.files.totals import TotalsFilter

# Labels of totals are looked for in this many columns, from the left.
_LABEL_COLUMNS = 3


@contextlib.contextmanager
def open_table(
    path: File, options: FileOptions, wanted: Sequence[str | int], optional: Sequence[str] = ()
) -> Iterator["TableReader"]:
    """Open a file. The `wanted` columns help to find the sheet, the delimiter and the header."""
    with open_source(path, options, wanted, optional) as source:
        if source.kind == "typed":
            options = dataclasses.replace(options, header=1, decimal=".")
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


class TableReader:
    """One pass over the table in a file."""

    def __init__(self, source: Source, options: FileOptions, layout: Layout) -> None:
        self.source, self.options, self.layout = source, options, layout
        self._code_page: str | None = None

    def matches(self, name: str) -> list[int]:
        """Return the columns called `name`; another letter case counts only if none is exact."""
        header = self.layout.header
        pages = {
            i: page for i, field in enumerate(header) if (page := text.code_page_of(field, name))
        }
        for index, page in pages.items():
            if text.is_legacy(header[index]):
                self._code_page = page
        exact = [i for i, page in pages.items() if text.clean(header[i], page) == text.clean(name)]
        return [i for i in exact or pages if i in self.layout.used]

    def find(self, wanted: str | int) -> int:
        layout = self.layout
        found = self.matches(wanted) if isinstance(wanted, str) else []
        if len(found) > 1:
            raise DataError(
                f"Columns {found[0] + 1} and {found[1] + 1} are both called {wanted!r}. Give the "
                "number of the one to use, or rename it."
            )
        if found:
            return found[0]
        if isinstance(wanted, str) and not wanted.isdecimal():
            if not layout.header:
                raise DataError(
                    f"No header was found, so there is no column {wanted!r}. Give the column's "
                    f"number, or the header's row with {ask('header')}. If the names run down a "
                    f"column, pass {ask(transpose=True)}."
                )
            names = [layout.name(i) for i in layout.used[:50] if layout.name(i)]
            legacy = any(map(text.is_legacy, layout.header))
            hint = f" The file is not UTF-8: give its {ask('encoding')}." if legacy else ""
            raise DataError(unknown_name("column", wanted, names) + hint)
        last = max(layout.used, default=0) + 1
        if not str(wanted).isdecimal() or not 1 <= int(wanted) <= last:
            raise DataError(
                f"There is no column {wanted}. Give a name, or a number from 1 to {last}."
            )
        return int(wanted) - 1

    def name(self, index: int) -> str | None:
        header = self.layout.header
        raw = header[index] if index < len(header) else ""
        if self._code_page is None and text.is_legacy(raw):
            self._code_page = "cp1252"
            text.warn_of_guess(text.clean(raw))
        return text.clean(raw, self._code_page or "cp1252") or None

    def column(
        self,
        index: int,
        role: Literal["counts", "freq", "measurements", "labels"],
        remedy: str = "",
    ) -> ColumnReader:
        """Prepare to read a column. The `remedy` is offered for text among its numbers."""
        options, layout = self.options, self.layout
        # In a comma-separated file, 1.234 is no surprise where fractions are expected.
        usual = "." if role == "measurements" and layout.dialect.delimiter == "," else None
        style = None if role == "labels" else NumberStyle(options.decimal, options.thousands, usual)
        # A code such as 99 is a value's, and must not hide a frequency of 99.
        coded = role != "freq"
        marks = missing_marks(options.na_values if coded else None)
        if role == "labels":
            signs = options.labels or any(set(row[index]) == {"+"} for row in layout.sample)
            marks = missing_marks(options.na_values, "signs" if signs else "labels")
        money = options.amounts and role == "measurements"
        return ColumnReader(
            index, layout.quoted(index), style, marks, self._code_page, remedy, money, coded
        )

    def read(
        self, columns: Sequence[ColumnReader], summed: int, keyed: bool = False
    ) -> Iterator[list[ColumnPart]]:
        """Yield the fields of `columns`, block by block.

        A total is looked for in ``columns[summed]``. If the table is `keyed`, the first column
        holds a value for each row, and a row that has one is no total.
        """
        totals, found = self._totals_filter(columns[0], columns[summed], keyed), False
        for block, final in read_blocks(self.source.stream, self.layout, self.options.last_row):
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

    def _totals_filter(
        self, values: ColumnReader, summed: ColumnReader, keyed: bool
    ) -> TotalsFilter | None:
        if self.options.totals == "keep":
            return None
        used = self.layout.used or [0]
        left = {column for column in used[:_LABEL_COLUMNS] if column < summed.index}
        # A table has margins in each of its factors. Elsewhere, "total" may well be a value.
        trusted = {used[0], *left, values.index} if keyed else {used[0]}
        return TotalsFilter(self.options.totals == "drop", summed, left, trusted, keyed)
