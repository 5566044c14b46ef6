"""What the user has said about how a file is written, checked once."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

from lpstat.audience import ask, echo
from lpstat.data.columns import Missing
from lpstat.errors import check_choice, check_flag, check_whole
from lpstat.files.missing import Codes, missing_marks

#: Stands for "no delimiter": the ASCII unit separator, which no table of counts holds.
ONE_COLUMN = "\x1f"
THOUSANDS = (",", ".", " ", "'")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": ONE_COLUMN}

Totals = Literal["raise", "drop", "keep"]


@dataclass
class FileOptions:
    """`read_counts` explains each option. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    rows: tuple[int | None, int | None] | None = None
    sheet: str | int | None = None
    totals: Totals = "raise"
    missing: Missing = "raise"
    labels: bool = False
    na_values: Codes | None = None
    transpose: bool = False
    #: The null may be one for categories, which makes a frequency table likelier.
    categorical: bool = False
    #: The numbers may be sums of money, as in $1,200.50 or (75).
    amounts: bool = False

    def __post_init__(self) -> None:
        check_choice("totals= option", self.totals, get_args(Totals))
        check_choice("missing= option", self.missing, get_args(Missing))
        check_flag("labels", self.labels)
        check_flag("transpose", self.transpose)
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, TypeError):
                raise ValueError(
                    f"{echo('encoding', self.encoding)} is unknown. Give a name such as utf-8 or "
                    "cp1252."
                ) from None
        if self.delimiter is not None:
            mark = self.delimiter = _DELIMITER_NAMES.get(self.delimiter, str(self.delimiter))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise ValueError(
                    f"{echo('delimiter', mark)} must be one punctuation mark, or tab, space or "
                    "none."
                )
        if isinstance(self.na_values, Iterator):
            self.na_values = list(self.na_values)
        missing_marks(self.na_values)
        self._check_marks()
        self._check_rows()

    def _check_marks(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"{echo('decimal', self.decimal)} must be '.' or ','.")
        if self.thousands not in (None, *THOUSANDS):
            raise ValueError(
                f"{echo('thousands', self.thousands)} must be one of "
                f"{', '.join(map(repr, THOUSANDS))}."
            )
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError(
                f"{ask('decimal')} and {ask('thousands')} are both {self.decimal!r}. Give only one."
            )

    def _check_rows(self) -> None:
        if self.header is not None and not isinstance(self.header, bool):
            self.header = check_whole("header", self.header)
        if self.rows is None:
            return
        if not isinstance(self.rows, tuple | list) or len(self.rows) != 2:
            raise ValueError(
                f"rows={self.rows!r} must be a pair (first, last); either may be None."
            )
        for end in self.rows:
            if end is not None:
                check_whole("rows", end)
        first, last = self.rows
        if first and (first > (last or first) or first <= (self.header or 0)):
            raise ValueError(
                f"{echo('rows', tuple(self.rows))} must run downward, from below the header."
            )

    @property
    def first_row(self) -> int | None:
        return self.rows[0] if self.rows else None

    @property
    def last_row(self) -> int | None:
        return self.rows[1] if self.rows else None
