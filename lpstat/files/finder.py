"""Finds the columns that were asked for, in a table of any format, and prepares to read them."""

from typing import Literal

from lpstat.audience import ask
from lpstat.errors import DataError, unknown_name
from lpstat.files import text
from lpstat.files.columns import ColumnReader
from lpstat.files.layout import Layout
from lpstat.files.missing import missing_marks
from lpstat.files.numerals import NumberStyle
from lpstat.files.options import FileOptions
from lpstat.files.totals import LABEL_COLUMNS, TotalsFilter


class ColumnFinder:
    def __init__(self, options: FileOptions, layout: Layout) -> None:
        self.options, self.layout = options, layout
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

    def totals_filter(
        self, values: ColumnReader, summed: ColumnReader, keyed: bool
    ) -> TotalsFilter:
        used = self.layout.used or [0]
        left = {column for column in used[:LABEL_COLUMNS] if column < summed.index}
        # A table has margins in each of its factors. Elsewhere, "total" may well be a value.
        trusted = {used[0], *left, values.index} if keyed else {used[0]}
        return TotalsFilter(self.options.totals == "drop", summed, left, trusted, keyed)
