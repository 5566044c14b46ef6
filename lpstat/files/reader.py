"""Finds the columns that were asked for, and yields their rows of data."""

from collections.abc import Iterator, Sequence

from lpstat.errors import DataError, unknown_name
from lpstat.files import text
from lpstat.files.blocks import Block, read_blocks
from lpstat.files.columns import ColumnPart, ColumnReader
from lpstat.files.layout import find_layout
from lpstat.files.numerals import NumberStyle
from lpstat.files.options import FileOptions
from lpstat.files.source import Source
from lpstat.files.totals import RunningSum, labelled_totals

DROP_MISSING = 'Pass missing="drop" to leave missing values out.'


class TableReader:
    """One pass over the table in a file."""

    def __init__(self, source: Source, options: FileOptions, wanted: Sequence[str | int]) -> None:
        self.layout = find_layout(source, options, wanted)
        self._source, self._options = source, options
        self._code_page: str | None = None

    def matches(self, name: str) -> list[int]:
        """Return the columns called `name`; another letter case counts only if none is exact."""
        header = self.layout.header
        pages = {
            i: page for i, cell in enumerate(header) if (page := text.code_page_of(cell, name))
        }
        for index, page in pages.items():
            if text.is_legacy(header[index]):
                self._code_page = page
        exact = [i for i, page in pages.items() if text.clean(header[i], page) == text.clean(name)]
        return exact or list(pages)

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
                    "number, or the header's row with header=."
                )
            names = [layout.name(i) for i in layout.used[:50] if layout.name(i)]
            legacy = any(map(text.is_legacy, layout.header))
            hint = " The file is not UTF-8: give its encoding=." if legacy else ""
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
        self, index: int, labels: bool = False, measured: bool = False, remedy: str = ""
    ) -> ColumnReader:
        """Prepare to read a column. In one that is `measured`, fractions are no surprise."""
        usual = "." if measured and self.layout.dialect.delimiter == "," else None
        style = None if labels else NumberStyle(self._options, usual)
        return ColumnReader(index, self.layout.quoted(index), style, self._code_page, remedy)

    def read(
        self, columns: Sequence[ColumnReader], summed: int, keyed: bool = False
    ) -> Iterator[list[ColumnPart]]:
        """Yield the cells of `columns`, block by block.

        A total is looked for in ``columns[summed]``. If the table is `keyed`, the first column
        holds a value for each row, and a row that has one is no total.
        """
        running, totals, found = RunningSum(), self._options.totals, False
        for block, final in read_blocks(self._source.stream, self.layout, self._options.last_row):
            if totals != "keep" and (places := self._labelled_totals(block, final)):
                block, totals = block.without(places), "labelled"
            if not len(block.rows):
                continue
            found = True
            parts = [column.read(block) for column in columns]
            if totals in ("raise", "drop"):
                running.add(parts[summed])
                unlabelled = keyed and bool(parts[0].gaps[-1])
                if final and unlabelled == keyed and running.ends_in_total(unlabelled):
                    self._check_total(
                        block.rows[-1], f"{running.last:.15g} is the sum of the rows above"
                    )
                    parts = [column.read(block.take(slice(-1))) for column in columns]
            yield parts
        if not found:
            raise DataError(
                f"The file has no data from row {self.layout.skipped + 1} on. Check the file, or "
                "header= and rows=."
            )

    def _labelled_totals(self, block: Block, final: bool) -> list[int]:
        found = labelled_totals(block, min(self.layout.used, default=0), final)
        if found:
            self._check_total(block.rows[min(found)], f"it says {found[min(found)]!r:.40}")
        return list(found)

    def _check_total(self, row: int, reason: str) -> None:
        if self._options.totals == "raise":
            raise DataError(
                f'Row {row} looks like a totals row: {reason}. Pass totals="drop" to leave it '
                'out, or totals="keep" if it is data.'
            )
