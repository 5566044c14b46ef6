"""Splits a table's text into cells with the csv module, a block of rows at a time.

pandas.read_csv will not do here. Asked for some columns, or for chunks, it passes over rows with
too many cells, which is how an unquoted 1,234 shows; and it reads 1.000 as 1 without a trace.
"""

import csv
import itertools
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.files.delimiters import split_rows
from lpstat.files.layout import Layout
from lpstat.files.text import is_blank

# Enough to hide the cost of each block, and only a few megabytes.
BLOCK_CELLS = 2**16
#: The last block holds at least this many rows, so that a table's foot is seen in one piece.
FOOT_ROWS = 20


class Block(NamedTuple):
    #: The text of each cell, by row and column.
    cells: Array
    #: Each row's number in the file, from 1.
    rows: Array

    def take(self, chosen: Array | slice) -> "Block":
        return Block(self.cells[chosen], self.rows[chosen])

    def without(self, places: list[int]) -> "Block":
        return self.take(np.delete(np.arange(len(self.rows)), places)) if places else self

    def find(self, column: int, test: Callable[[str], object]) -> list[int]:
        """Return the places of the cells that pass `test`, which plain digits must not."""
        cells = self.cells[:, column].tolist()
        found = set() if all_digits(cells) else set(filter(test, set(cells)))
        return [place for place, cell in enumerate(cells) if cell in found] if found else []


def all_digits(cells: list[str]) -> bool:
    return "".join(cells).isdecimal() and all(cells)


def read_blocks(
    stream: IO[str], layout: Layout, last_row: int | None
) -> Iterator[tuple[Block, bool]]:
    """Yield the rows that are not empty, and whether each block is the last."""
    held = None
    for block in _split(stream, layout, last_row):
        blank = block.find(min(layout.used, default=0), is_blank)
        block = block.without([i for i in blank if is_blank("".join(block.cells[i]))])
        if held is not None and min(len(held.rows), len(block.rows)) < FOOT_ROWS:
            block = Block(*map(np.concatenate, zip(held, block, strict=True)))
        elif held is not None:
            yield held, False
        held = block
    if held is not None and len(held.rows):
        yield held, True


def _split(stream: IO[str], layout: Layout, last_row: int | None) -> Iterator[Block]:
    stream.seek(0)
    next(itertools.islice(split_rows(stream, layout.dialect), layout.skipped, layout.skipped), None)
    rows = split_rows(stream, layout.dialect, body=True)
    rows = itertools.islice(rows, last_row and max(last_row - layout.skipped, 0))
    first, width = layout.skipped + 1, layout.width
    while True:
        cells: list[str] = []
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
        table = np.fromiter(cells, object, len(cells)).reshape(-1, width)
        yield Block(table, np.arange(first, first + len(table)))
        first += len(table)


def _fit(row: list[str], layout: Layout, number: int) -> list[str]:
    """Pad a short row, and refuse one that has something beyond the table."""
    width = layout.width
    if not layout.dialect.ragged and not is_blank("".join(row[width:])):
        raise DataError(
            f"Row {number} has {len(row)} cells, but the table has {width}. Put quotes around any "
            f"cell that holds {layout.dialect.delimiter!r}, or check delimiter= and header=."
        )
    return row[:width] + [""] * (width - len(row))
