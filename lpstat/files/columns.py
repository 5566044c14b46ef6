"""Turns one column's fields into numbers, classes, labels and gaps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from lpstat.audience import ask, echo, together
from lpstat.core.arrays import Array
from lpstat.errors import DataError, warn
from lpstat.files import text
from lpstat.files.blocks import Block
from lpstat.files.missing import MissingMarks
from lpstat.files.numerals import (
    DATES_FOR_CLASSES,
    NumberStyle,
    bare_amount,
    is_class,
    is_date,
    is_quantity,
    readings,
    signed,
)
from lpstat.limits import MAX_COUNT

# Longer text is a note, not a code for a missing value.
_LONGEST_CODE = 20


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


@dataclass
class ColumnReader:
    """Reads one column, block after block."""

    index: int
    title: str
    #: None if the fields are labels.
    style: NumberStyle | None
    marks: MissingMarks
    code_page: str | None
    #: Offered for text among the numbers.
    remedy: str = ""
    #: Numbers may be written as sums of money.
    money: bool = False
    #: The user's codes for a missing value apply, so they can be offered as a remedy.
    coded: bool = True
    #: The text that may stand among the numbers.
    takes: Literal["nothing", "classes", "anything"] = "classes"

    def read(self, block: Block) -> ColumnPart:
        texts: dict[str, str] = {}
        if self.style is not None and (whole := block.whole_numbers(self.index)) is not None:
            numbers = whole.copy()
        else:
            fields = block.column(self.index)
            found, texts = self._read_distinct(fields, block.rows)
            numbers = np.fromiter(map(found.__getitem__, fields), float, len(fields))
        if self.marks.numbers:
            numbers[np.isin(numbers, self.marks.numbers)] = np.nan
        if not texts:
            return ColumnPart(numbers, numbers, np.isnan(numbers), block.rows)
        values = np.fromiter(map(texts.get, fields, numbers.tolist()), object, len(fields))
        return ColumnPart(numbers, values, values != values, block.rows)

    def _read_distinct(
        self, fields: list[str], rows: Array
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Map each distinct field to its number, and those that are text to that text."""
        style, numbers = self.style, dict.fromkeys(fields, np.nan)
        texts, doubtful = {}, {}
        for field in numbers:
            if style is not None and (number := style.read_plain(field)) is not None:
                numbers[field] = number
            elif self.marks.covers(cleaned := self._clean(field)):
                continue
            elif style is None:
                if not any(number in self.marks.numbers for number in readings(cleaned).values()):
                    texts[field] = cleaned
            elif (number := style.read(cleaned)) is not None:
                numbers[field] = number
            elif style.is_doubtful(cleaned):
                doubtful[field] = cleaned
            elif not readings(cleaned) and self._takes(cleaned):
                texts[field] = cleaned
            else:
                self._refuse(cleaned, rows[fields.index(field)], style)
        if style is not None:
            if field := next(iter(doubtful), ""):
                style.doubt(
                    doubtful[field], f"row {rows[fields.index(field)]} of column {self.title}"
                )
            if decimal := style.settle():
                numbers |= {
                    field: readings(cleaned)[decimal] for field, cleaned in doubtful.items()
                }
        return numbers, texts

    def _takes(self, cleaned: str) -> bool:
        return self.takes == "anything" or (self.takes == "classes" and is_class(cleaned))

    def decode(self, field: str) -> str:
        return text.clean(field, self.code_page or "cp1252")

    def _clean(self, field: str) -> str:
        cleaned = self.decode(field)
        if self.code_page is None and self.style is None and text.is_legacy(field):
            self.code_page = "cp1252"
            text.warn_of_guess(cleaned)
        return bare_amount(cleaned) if self.money else cleaned

    def _refuse(self, cleaned: str, row: int, style: NumberStyle) -> NoReturn:
        opening = f"Column {self.title} has {cleaned!r:.60} in row {row}, which is not a number"
        if readings(cleaned):
            raise DataError(
                f"{opening} when the decimal mark is {style.stated!r}. Correct it, or check "
                f"{ask('decimal')} and {ask('thousands')}."
            )
        if is_date(cleaned):
            raise DataError(f"{opening}. {DATES_FOR_CLASSES}")
        if is_class(cleaned):
            raise DataError(f"{opening} but a class. Put a number in its place{self.remedy}.")
        if negative := signed(cleaned):
            raise DataError(
                f"{opening} as written. If it is negative, write it as {negative:.60}; if not, "
                f"write the digits alone{self.remedy}."
            )
        if is_quantity(cleaned):
            raise DataError(f"{opening}. Write the numbers without their unit{self.remedy}.")
        raise DataError(
            f"{opening}. Correct it{self._offer_code(cleaned)}; or, if the row is not data, mark "
            f"out the table with {ask('header')} and {ask('rows')}{self.remedy}."
        )

    def _offer_code(self, code: str) -> str:
        arguments = together(echo("na_values", code), ask(missing="drop"))
        offer = f"; or pass {arguments} if it marks a gap"
        return offer if self.coded and len(repr(code)) <= _LONGEST_CODE else ""

    def refuse_gaps(self, part: ColumnPart, remedy: str | None = None) -> None:
        if part.gaps.any():
            label = f" If its mark is a category, pass {ask(na_values='')}." * (self.style is None)
            remedy = remedy or f"Pass {ask(missing='drop')} to leave missing values out.{label}"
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
        if (negative := numbers < 0).any():
            offer = self._offer_code(f"{numbers[negative][0]:.16g}")
            self.refuse(part, negative, f"but counts cannot be negative. Correct it{offer}.")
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
