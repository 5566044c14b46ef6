"""Splits a table's text into cells with the csv module, a block of rows at a time.

pandas.read_csv will not do here. Asked for some columns, or for chunks, it passes over rows with
too many cells, which is how an unquoted 1,234 shows; and it reads 1.000 as 1 without a trace.
"""

import csv
import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.files.delimiters import split_rows, tidy_chunks
from lpstat.files.layout import Layout
from lpstat.files.text import KEEP_BYTES, is_blank

# Enough to hide the cost of each block, and only a few megabytes.
BLOCK_CELLS = 2**17
#: The last block holds at least this many rows, so that a table's foot is seen in one piece.
FOOT_ROWS = 20


@dataclass
class Block:
    #: The text of the cells, row after row.
    cells: list[str]
    width: int
    #: Each row's number in the file, from 1.
    rows: Array
    _digits: dict[int, str | None] = field(default_factory=dict)

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.width]

    def digits(self, index: int) -> str | None:
        """Return a column's cells with spaces between them, if each is nothing but digits."""
        if index not in self._digits:
            cells = self.column(index)
            plain = cells and cells[0].isdigit() and all(cells) and _is_digits("".join(cells))
            self._digits[index] = " ".join(cells) if plain else None
        return self._digits[index]

    def row(self, place: int) -> list[str]:
        return self.cells[place * self.width : (place + 1) * self.width]

    def without(self, places: list[int]) -> "Block":
        if not places:
            return self
        kept = np.ones(len(self.rows), dtype=bool)
        kept[places] = False
        cells = itertools.compress(self.cells, kept.repeat(self.width).tolist())
        return Block(list(cells), self.width, self.rows[kept])


def _is_digits(text: str) -> bool:
    return text.isascii() and text.encode().isdigit()


def read_blocks(
    stream: IO[str], layout: Layout, last_row: int | None
) -> Iterator[tuple[Block, bool]]:
    """Yield the rows that are not empty, and whether each block is the last."""
    held = None
    for block in _split(stream, layout, last_row):
        block = block.without(_blank_rows(block, min(layout.used, default=0)))
        if held is not None and min(len(held.rows), len(block.rows)) < FOOT_ROWS:
            block = Block(held.cells + block.cells, block.width, np.append(held.rows, block.rows))
        elif held is not None:
            yield held, False
        held = block
    if held is not None and len(held.rows):
        yield held, True


def _blank_rows(block: Block, first_column: int) -> list[int]:
    cells = [] if block.digits(first_column) else block.column(first_column)
    blanks = set(filter(is_blank, set(cells)))
    places = [place for place, cell in enumerate(cells) if cell in blanks] if blanks else []
    return [place for place in places if is_blank("".join(block.row(place)))]


def _split(stream: IO[str], layout: Layout, last_row: int | None) -> Iterator[Block]:
    stream.seek(0)
    next(itertools.islice(split_rows(stream, layout.dialect), layout.skipped, layout.skipped), None)
    chunks, first, width = tidy_chunks(stream, layout.dialect), layout.skipped + 1, layout.width
    for text in chunks:
        if last_row or not _is_regular(text, layout):
            chunks = itertools.chain([text], chunks)
            break
        cells = text[:-1].replace("\n", layout.dialect.delimiter).split(layout.dialect.delimiter)
        yield Block(cells, width, np.arange(first, first := first + len(cells) // width))
    lines = itertools.chain.from_iterable(map(io.StringIO, chunks))
    rows = split_rows(lines, layout.dialect, strict=True)
    rows = itertools.islice(rows, last_row and max(last_row - layout.skipped, 0))
    while True:
        cells = []
        try:
            for row in itertools.islice(rows, BLOCK_CELLS // width + 1):
                cells += (
                    row if len(row) == width else _fit(row, layout, first + len(cells) // width)
                )
        except csv.Error:
            raise DataError(
                f"Row {first + len(cells) // width} has a quote that does not close at the end of "
                f"its cell, or a cell of over {csv.field_size_limit()} characters. Close the "
                "quote, or remove it."
            ) from None
        if not cells:
            return
        yield Block(cells, width, np.arange(first, first := first + len(cells) // width))


def _is_regular(text: str, layout: Layout) -> bool:
    """Whether the lines have no quotes and are all of full width, so that they need no parser."""
    delimiter = layout.dialect.delimiter.encode()
    others = bytes(range(256)).translate(None, delimiter + b'\n"\\')
    marks = text.encode("utf-8", KEEP_BYTES).translate(None, others)
    row = delimiter * (layout.width - 1) + b"\n"
    return delimiter != b" " and text.endswith("\n") and marks == row * (len(marks) // len(row))


def _fit(row: list[str], layout: Layout, number: int) -> list[str]:
    """Pad a short row, and refuse one that has something beyond the table."""
    width = layout.width
    if not layout.dialect.ragged and not is_blank("".join(row[width:])):
        raise DataError(
            f"Row {number} has {len(row)} cells, but the table has {width}. Put quotes around any "
            f"cell that holds {layout.dialect.delimiter!r}, or check {ask('delimiter')}, "
            f"{ask('header')} and {ask('rows')}."
        )
    return row[:width] + [""] * (width - len(row))
