"""Turns one column's cells into numbers, classes, labels and gaps."""

from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import DataError, warn
from lpstat.files import text
from lpstat.files.fields import Block, cell_text
from lpstat.files.numerals import NumberStyle, is_class, readings

# Horner's rule in floating point is exact up to here.
_EXACT_DIGITS = 15
# With more distinct cells in a block, reading every cell is quicker than finding the repeats.
_MANY_ENTRIES = 1000


class Cells(NamedTuple):
    """One column of one block, as entries in the order met, and each row's index among them."""

    codes: Array
    #: How many rows hold each entry.
    times: Array
    #: Each entry's number; nan for text and for a gap.
    numbers: Array
    #: The classes or labels, by entry.
    texts: dict[int, str]
    #: Each row's number in the file.
    rows: Array

    @property
    def gaps(self) -> Array:
        """Mark the entries that are missing values."""
        marks = np.isnan(self.numbers)
        marks[list(self.texts)] = False
        return marks

    def first_row(self, entry: int) -> int:
        return int(self.rows[(self.codes == entry).argmax()])


class ColumnReader:
    """Reads one column, block after block. With no `style`, its cells are labels."""

    def __init__(
        self, index: int, title: str, style: NumberStyle | None, code_page: str | None, remedy: str
    ) -> None:
        self.index, self.title, self.style = index, title, style
        self._code_page, self._remedy = code_page, remedy
        #: Whether any text may stand among the numbers, not only classes.
        self.takes_text = False
        self._varied = False

    def read(self, block: Block) -> Cells:
        if self._varied and (integers := block.integers(self.index)) is not None:
            each = np.arange(len(block))
            return Cells(each, np.ones_like(each), integers.astype(float), {}, block.numbers)
        codes, entries = block.distinct(self.index)
        self._varied = self.style is not None and len(entries) > _MANY_ENTRIES
        cells = Cells(codes, np.bincount(codes), np.full(len(entries), np.nan), {}, block.numbers)
        if self.style is not None and entries.dtype.kind == "S":
            _read_plain_numbers(entries, cells.numbers, self.style)
        others = np.flatnonzero(np.isnan(cells.numbers)).tolist()
        present = {
            entry: cleaned
            for entry in others
            if not text.is_missing(cleaned := self._clean(entries[entry]))
        }
        if self.style is None:
            cells.texts.update(present)
        else:
            self._read_values(present, cells, self.style)
        return cells

    def _clean(self, entry: bytes) -> str:
        raw = cell_text(entry)
        cleaned = text.clean(raw, self._code_page or "cp1252")
        if self._code_page is None and self.style is None and text.is_legacy(raw):
            self._code_page = "cp1252"
            text.warn_of_guess(cleaned)
        return cleaned

    def _read_values(self, present: dict[int, str], cells: Cells, style: NumberStyle) -> None:
        doubtful = []
        for entry, cleaned in present.items():
            if (number := style.read(cleaned)) is not None:
                cells.numbers[entry] = number
            elif style.is_doubtful(cleaned):
                doubtful.append(entry)
            elif not readings(cleaned) and (self.takes_text or is_class(cleaned)):
                cells.texts[entry] = cleaned
            else:
                self._refuse(cleaned, cells.first_row(entry), style)
        for entry in doubtful[:1]:
            style.doubt(present[entry], f"row {cells.first_row(entry)} of column {self.title}")
        if decimal := style.settle():
            cells.numbers[doubtful] = [readings(present[entry])[decimal] for entry in doubtful]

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

    def refuse_gaps(self, cells: Cells, remedy: str) -> None:
        for entry in np.flatnonzero(cells.gaps)[:1]:
            raise DataError(
                f"Column {self.title} has a missing value in row {cells.first_row(entry)}. {remedy}"
            )


def _read_plain_numbers(entries: Array, numbers: Array, style: NumberStyle) -> None:
    """Fill in, at array speed, the entries such as 120 and -1.25 that leave no doubt."""
    letters = np.ascontiguousarray(entries.view(np.uint8).reshape(len(entries), -1).T)
    letters = letters[: np.flatnonzero(letters.any(axis=1)).max(initial=0) + 1]
    present, digits = letters != 0, letters - np.uint8(ord("0"))
    is_digit, is_point = digits < 10, letters == ord(".")
    sizes, figures = present.sum(axis=0, dtype=np.int8), is_digit.sum(axis=0, dtype=np.int8)
    solid = (present[:-1] >= present[1:]).all(axis=0) & (figures > 0)
    whole = solid & (figures == sizes) & (sizes <= _EXACT_DIGITS)
    values = np.zeros(len(entries))
    for digit, there in zip(digits[:_EXACT_DIGITS], is_digit, strict=False):
        values = np.where(there, values * 10 + digit, values)
    numbers[whole] = values[whole]
    if whole.all() or style.stated == ",":
        return
    pointed = (
        solid & (is_point.sum(axis=0) == 1) & (figures + 1 + (letters[0] == ord("-")) == sizes)
    )
    pointed &= (sizes - is_point.argmax(axis=0) != 4) | (style.stated == ".")  # unlike 1.234
    if pointed.any():
        numbers[pointed] = entries[pointed].astype(float)
        style.saw(".")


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
