"""Turns one column's cells into numbers, classes, labels and gaps."""

from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import DataError, warn
from lpstat.files import text
from lpstat.files.blocks import Block, all_digits
from lpstat.files.numerals import NumberStyle, is_class, readings
from lpstat.limits import MAX_COUNT


class ColumnPart(NamedTuple):
    """One column of one block."""

    #: Each row's number; nan for text and for a gap.
    numbers: Array
    #: Each row's number, class or label; nan for a gap. It is `numbers` if there is no text.
    values: Array
    gaps: Array
    #: Each row's number in the file.
    rows: Array

    @property
    def texts(self) -> Array:
        return np.isnan(self.numbers) & ~self.gaps


class ColumnReader:
    """Reads one column, block after block. With no `style`, its cells are labels."""

    def __init__(
        self, index: int, title: str, style: NumberStyle | None, code_page: str | None, remedy: str
    ) -> None:
        self.index, self.title, self.style = index, title, style
        self._code_page, self._remedy = code_page, remedy
        #: Whether any text may stand among the numbers, not only classes.
        self.takes_text = False

    def read(self, block: Block) -> ColumnPart:
        cells, style = block.cells[:, self.index].tolist(), self.style
        texts: dict[str, str] = {}
        if style is not None and all_digits(cells):
            numbers = np.fromiter(map(float, cells), float, len(cells))
        else:
            found, texts = self._read_distinct(cells, block.rows)
            numbers = np.fromiter(map(found.__getitem__, cells), float, len(cells))
        if not texts:
            return ColumnPart(numbers, numbers, np.isnan(numbers), block.rows)
        values = np.fromiter(map(texts.get, cells, numbers.tolist()), object, len(cells))
        return ColumnPart(numbers, values, values != values, block.rows)

    def _read_distinct(
        self, cells: list[str], rows: Array
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Map each distinct cell to its number, and those that are text to that text."""
        style, numbers = self.style, dict.fromkeys(cells, np.nan)
        texts, doubtful = {}, {}
        for cell in numbers:
            if style is not None and (number := style.read_plain(cell)) is not None:
                numbers[cell] = number
            elif text.is_missing(cleaned := self._clean(cell)):
                continue
            elif style is None:
                texts[cell] = cleaned
            elif (number := style.read(cleaned)) is not None:
                numbers[cell] = number
            elif style.is_doubtful(cleaned):
                doubtful[cell] = cleaned
            elif not readings(cleaned) and (self.takes_text or is_class(cleaned)):
                texts[cell] = cleaned
            else:
                self._refuse(cleaned, rows[cells.index(cell)], style)
        if style is not None:
            if cell := next(iter(doubtful), ""):
                style.doubt(doubtful[cell], f"row {rows[cells.index(cell)]} of column {self.title}")
            if decimal := style.settle():
                numbers |= {cell: readings(cleaned)[decimal] for cell, cleaned in doubtful.items()}
        return numbers, texts

    def _clean(self, cell: str) -> str:
        cleaned = text.clean(cell, self._code_page or "cp1252")
        if self._code_page is None and self.style is None and text.is_legacy(cell):
            self._code_page = "cp1252"
            text.warn_of_guess(cleaned)
        return cleaned

    def _refuse(self, cleaned: str, row: int, style: NumberStyle) -> NoReturn:
        opening = f"Column {self.title} has {cleaned!r:.60} in row {row}, which is not a number"
        if readings(cleaned):
            raise DataError(
                f"{opening} when the decimal mark is {style.stated!r}. Correct it, or check "
                "decimal= and thousands=."
            )
        raise DataError(
            f"{opening}. Correct it; or, if the row is not data, mark out the table with header= "
            f"and rows={self._remedy}."
        )

    def refuse_gaps(self, part: ColumnPart, remedy: str) -> None:
        if part.gaps.any():
            row = part.rows[part.gaps.argmax()]
            raise DataError(f"Column {self.title} has a missing value in row {row}. {remedy}")

    def refuse(self, part: ColumnPart, bad: Array, fault: str) -> None:
        """Name the first of the `bad` rows, if there is one."""
        if bad.any():
            value, row = part.values[bad.argmax()], part.rows[bad.argmax()]
            shown = f"{value!r:.60}" if isinstance(value, str) else f"{value:.16g}"
            raise DataError(f"Column {self.title} has {shown} in row {row}, {fault}")

    def check_counts(self, part: ColumnPart, if_fraction: str) -> None:
        numbers = part.numbers
        self.refuse(part, np.isinf(numbers), "which is not finite. Correct it or remove it.")
        self.refuse(part, numbers < 0, "but counts cannot be negative. Correct it.")
        self.refuse(part, numbers > MAX_COUNT, f"beyond the limit of {MAX_COUNT}. Correct it.")
        self.refuse(
            part, numbers > np.floor(numbers), f"which is not a whole number. {if_fraction}"
        )


def warn_of_near_twins(labels: Iterable[str], title: str) -> None:
    """Point out labels that may be one, typed twice. They are not merged: "AA" is not "Aa"."""
    seen: dict[str, str] = {}
    for label in labels:
        twin = seen.setdefault(text.fold(label).rstrip("."), label)
        if twin != label:
            warn(
                f"Column {title} has both {twin!r:.40} and {label!r:.40}, which are kept as two "
                "categories. If they are one, spell them alike."
            )
            return
