"""Splits a table's text into fields with the csv module, a block of rows at a time.

pandas.read_csv will not do here. Asked for some columns, or for chunks, it passes over rows with
too many fields, which is how an unquoted 1,234 shows; and it reads 1.000 as 1 without a trace.
"""

import csv
import io
import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import IO

import numpy as np

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.core.progress import tick
from lpstat.errors import DataError
from lpstat.files.delimiters import split_rows, tidy_chunks
from lpstat.files.layout import Layout
from lpstat.files.text import KEEP_BYTES, is_blank

# Enough to hide the cost of each block, and only a few megabytes.
BLOCK_FIELDS = 2**17
#: The last block holds at least this many rows, so that a table's foot is seen in one piece.
FOOT_ROWS = 20
# A float holds every whole number of this many digits.
_EXACT_DIGITS = 15


class Block:
    """The text of the fields, row after row, and each row's number in the file, from 1."""

    def __init__(self, fields: list[str], width: int, rows: Array) -> None:
        self.fields, self.width, self.rows = fields, width, rows
        self._numbers: dict[int, Array | None] = {}

    def column(self, index: int) -> list[str]:
        return self.fields[index :: self.width]

    def whole_numbers(self, index: int) -> Array | None:
        """Return a column's numbers, if each field is a few digits and nothing else."""
        if index not in self._numbers:
            self._numbers[index] = _parse_digits(*self._spans(index))
        return self._numbers[index]

    def _spans(self, index: int) -> tuple[Array, Array, Array]:
        """Return bytes that hold a column, and where each of its fields starts and stops."""
        fields = self.column(index)
        text = np.frombuffer("".join(fields).encode("ascii", "replace"), np.uint8)
        lengths = np.fromiter(map(len, fields), np.intp, len(fields))
        return text, lengths.cumsum() - lengths, lengths.cumsum()

    def row(self, place: int) -> list[str]:
        return self.fields[place * self.width : (place + 1) * self.width]

    def without(self, places: list[int]) -> "Block":
        if not places:
            return self
        kept = np.ones(len(self.rows), dtype=bool)
        kept[places] = False
        fields = itertools.compress(self.fields, kept.repeat(self.width).tolist())
        return Block(list(fields), self.width, self.rows[kept])


class _PlainLines(Block):
    """Lines that need no parser. Only the fields that are asked for become Python strings."""

    def __init__(self, text: bytes, delimiter: bytes, width: int, first: int) -> None:
        self._text = np.frombuffer(text.replace(delimiter, b"\n"), np.uint8)
        self._ends = np.append(-1, np.flatnonzero(self._text == ord("\n")))
        self.width, self.rows = width, np.arange(first, first + (len(self._ends) - 1) // width)
        self._numbers = {}
        self._columns: dict[int, list[str]] = {}

    @cached_property
    def fields(self) -> list[str]:  # type: ignore[override]
        return _strings(self._text)

    def column(self, index: int) -> list[str]:
        if index not in self._columns:
            text, starts, stops = self._spans(index)
            lengths = stops + 1 - starts
            shifts = np.repeat(stops + 1 - lengths.cumsum(), lengths)
            self._columns[index] = _strings(text.take(np.arange(len(shifts)) + shifts))
        return self._columns[index]

    def _spans(self, index: int) -> tuple[Array, Array, Array]:
        ends = self._ends
        return self._text, ends[index : -1 : self.width] + 1, ends[index + 1 :: self.width]


def _strings(lines: Array) -> list[str]:
    return lines[:-1].tobytes().decode("utf-8", KEEP_BYTES).split("\n")


def _parse_digits(text: Array, starts: Array, stops: Array) -> Array | None:
    lengths = stops - starts
    if not lengths.size or lengths.min() == 0 or lengths.max() > _EXACT_DIGITS:
        return None
    numbers = np.zeros(len(lengths))
    for place in range(lengths.max()):
        # Bytes wrap around, so anything but a digit comes out above 9.
        digits = (text.take(stops - (place + 1), mode="clip") - np.uint8(48)) * (place < lengths)
        if digits.max() > 9:
            return None
        numbers += digits.astype(float) * 10**place
    return numbers


def read_blocks(
    stream: IO[str], layout: Layout, last_row: int | None
) -> Iterator[tuple[Block, bool]]:
    """Yield the rows that are not empty, and whether each block is the last."""
    held = None
    for block in _split(stream, layout, last_row):
        tick()
        block = block.without(_blank_rows(block, min(layout.used, default=0)))
        if held is not None and min(len(held.rows), len(block.rows)) < FOOT_ROWS:
            block = Block(held.fields + block.fields, block.width, np.append(held.rows, block.rows))
        elif held is not None:
            yield held, False
        held = block
    if held is not None and len(held.rows):
        yield held, True


def _blank_rows(block: Block, first_column: int) -> list[int]:
    fields = block.column(first_column) if block.whole_numbers(first_column) is None else []
    blanks = set(filter(is_blank, set(fields)))
    places = [place for place, field in enumerate(fields) if field in blanks] if blanks else []
    return [place for place in places if is_blank("".join(block.row(place)))]


def _split(stream: IO[str], layout: Layout, last_row: int | None) -> Iterator[Block]:
    stream.seek(0)
    next(itertools.islice(split_rows(stream, layout.dialect), layout.skipped, layout.skipped), None)
    chunks, first, width = tidy_chunks(stream, layout.dialect), layout.skipped + 1, layout.width
    for text in chunks:
        if last_row or (block := _plain_lines(text, layout, first)) is None:
            chunks = itertools.chain([text], chunks)
            break
        first += len(block.rows)
        yield block
    lines = itertools.chain.from_iterable(map(io.StringIO, chunks))
    rows = split_rows(lines, layout.dialect, strict=True)
    rows = itertools.islice(rows, last_row and max(last_row - layout.skipped, 0))
    while True:
        fields: list[str] = []
        try:
            for row in itertools.islice(rows, BLOCK_FIELDS // width + 1):
                fields += (
                    row if len(row) == width else _fit(row, layout, first + len(fields) // width)
                )
        except csv.Error:
            raise DataError(
                f"Row {first + len(fields) // width} has a quote that does not close at the end of "
                f"its field, or a field of over {csv.field_size_limit()} characters. Close the "
                "quote, or remove it."
            ) from None
        if not fields:
            return
        yield Block(fields, width, np.arange(first, first := first + len(fields) // width))


def _plain_lines(text: str, layout: Layout, first: int) -> Block | None:
    """Take lines that are all of full width, and whose quotes only wrap fields of plain text."""
    delimiter, lines = layout.dialect.delimiter.encode(), text.encode("utf-8", KEEP_BYTES)
    if len(delimiter) > 1 or delimiter == b" " or not text.endswith("\n"):
        return None
    marks = lines.translate(None, bytes(range(256)).translate(None, delimiter + b'\n"\\'))
    bare, row = marks.replace(b'""', b""), delimiter * (layout.width - 1) + b"\n"
    if bare != row * (len(bare) // len(row)):
        return None
    if len(bare) < len(marks):
        codes = np.frombuffer(lines, np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        outside = codes[np.append(quotes[::2] - 1, quotes[1::2] + 1)]
        if ((outside != delimiter[0]) & (outside != ord("\n"))).any():
            return None
        lines = lines.translate(None, b'"')
    return _PlainLines(lines, delimiter, layout.width, first)


def _fit(row: list[str], layout: Layout, number: int) -> list[str]:
    """Pad a short row, and refuse one that has something beyond the table."""
    width = layout.width
    if not layout.dialect.ragged and not is_blank("".join(row[width:])):
        raise DataError(
            f"Row {number} has {len(row)} fields, but the table has {width}. Put quotes around any "
            f"field that holds {layout.dialect.delimiter!r}, or check {ask('delimiter')}, "
            f"{ask('header')} and {ask('rows')}."
        )
    return row[:width] + [""] * (width - len(row))
