"""Splits delimited text into cells, a block at a time, in array operations.

pandas.read_csv will not do here. Asked for some columns, or for chunks, it passes over rows with
too many cells, which is how an unquoted 1,234 shows; and it reads 1.000 as 1 without a trace.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from functools import cached_property
from typing import IO

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.files.delimiters import split_rows
from lpstat.files.layout import Layout
from lpstat.files.text import KEEP_BYTES

# A block's arrays stay in the processor's cache.
BLOCK_CHARACTERS = 2**18
_NEWLINE, _QUOTE, _SPACE = b'\n" '
# Cells are compared as 8-byte words, up to this many bytes.
_LONGEST = 64
_WORD_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype="<u8")
_EACH_BYTE = np.uint64(0x0101010101010101)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Block:
    """Whole rows of text. `keep` narrows them to those that are data."""

    def __init__(self, text: str, delimiter: str, first_number: int) -> None:
        self._bytes = text.encode("utf-8", KEEP_BYTES) + bytes(_LONGEST)
        self._data = data = np.frombuffer(self._bytes, np.uint8)
        self._delimiter = ord(delimiter)
        self._quotes = np.flatnonzero(data == _QUOTE) if '"' in text else None
        breaks = data == _NEWLINE
        divided = delimiter in text
        if divided:
            breaks |= data == self._delimiter
        ends = np.flatnonzero(breaks)
        if self._quotes is not None:
            ends = ends[~np.logical_xor.accumulate(data == _QUOTE)[ends]]
        # Cell k lies between the bytes at edges[k] and edges[k + 1].
        self._edges = np.concatenate([[-1], ends])
        if divided:
            self._last = np.flatnonzero(data[ends] == _NEWLINE)
            self._first = np.concatenate([[0], self._last[:-1] + 1])
        else:
            self._first = self._last = np.arange(len(ends))
        #: Each row's number in the file, from 1.
        self.numbers = np.arange(first_number, first_number + len(self._last))

    def __len__(self) -> int:
        return len(self.numbers)

    def keep(self, rows: Array) -> None:
        self._first, self._last = self._first[rows], self._last[rows]
        self.numbers = self.numbers[rows]

    def is_well_quoted(self) -> bool:
        """Whether quotes only enclose whole cells, so that counting them finds the cells."""
        if self._quotes is None:
            return True
        before, after = self._quotes[::2] - 1, self._quotes[1::2] + 1
        beside = self._data[np.concatenate([before[before >= 0], after])]
        fine = (beside == self._delimiter) | (beside == _NEWLINE) | (beside == _QUOTE)
        return len(before) == len(after) and bool(fine.all())

    @cached_property
    def _ink(self) -> Array:
        """Count the bytes before each place that are neither spacing nor punctuation of CSV."""
        data = self._data
        visible = (data > _SPACE) & (data != self._delimiter) & (data != _QUOTE)
        for space in re.finditer(b"\xc2\xa0", self._bytes):
            visible[space.start() : space.end()] = False
        return np.concatenate([[0], np.cumsum(visible, dtype=np.int32)], dtype=np.int32)

    def _is_blank(self, first: Array, last: Array) -> Array:
        return self._ink[self._edges[first] + 1] == self._ink[self._edges[last + 1]]

    def leading_bytes(self) -> Array:
        return self._data.take(self._edges.take(self._first) + 1)

    def empty_rows(self) -> Array:
        lead = self.leading_bytes()
        rows = np.flatnonzero((lead <= _QUOTE) | (lead == self._delimiter) | (lead == 0xC2))
        if not len(rows):
            return rows
        first, last = self._first[rows], self._last[rows]
        # A lone "" is how pandas writes a missing value in a file of one column.
        size = self._edges[last + 1] - self._edges[first] - 1
        lone = (first == last) & (lead[rows] == _QUOTE) & (size == 2)
        return rows[self._is_blank(first, last) & ~lone]

    def overfull_rows(self, width: int) -> Array:
        """Find the rows with something beyond their first `width` cells."""
        if self._first is self._last:
            return self._first[:0]
        rows = np.flatnonzero(self._last - self._first >= width)
        if not len(rows):
            return rows
        return rows[~self._is_blank(self._first[rows] + width, self._last[rows])]

    def cells(self, row: int) -> list[str]:
        edges = self._edges[self._first[row] : self._last[row] + 2].tolist()
        cells = (self._bytes[start + 1 : end] for start, end in itertools.pairwise(edges))
        return [cell_text(cell) for cell in cells]

    def _bounds(self, column: int, rows: Array | slice) -> tuple[Array, Array]:
        """Return the start and the size of each cell. A short row's absent cells are empty."""
        first, last = self._first[rows], self._last[rows]
        cell = np.minimum(first + column, last) if column else first
        starts = self._edges.take(cell)
        starts += 1
        sizes = self._edges[1:].take(cell)
        sizes -= starts
        if column:
            sizes[first + column > last] = 0
        return starts, sizes

    def _words(self, starts: Array) -> Array:
        return np.ndarray(len(self._bytes) - 7, "<u8", self._bytes, strides=(1,))[starts]

    def prefixes(self, column: int, rows: Array) -> Array:
        """Return the first three bytes of the cells, in lower case, as numbers."""
        starts, _ = self._bounds(column, rows)
        return self._words(starts + (self._data[starts] == _QUOTE)) & 0xFFFFFF | 0x202020

    def integers(self, column: int) -> Array | None:
        """Return the cells as numbers, if each is just one to 15 digits."""
        starts, sizes = self._bounds(column, slice(None))
        if sizes.min() < 1 or sizes.max() > 15:
            return None
        if sizes.max() <= 8:
            return self._eight_digits(starts, sizes)
        extra = np.maximum(sizes - 8, 0)
        high = self._eight_digits(starts, extra)
        low = self._eight_digits(starts + extra, sizes - extra)
        return None if high is None or low is None else high * 10**8 + low

    def _eight_digits(self, starts: Array, sizes: Array) -> Array | None:
        words = self._words(starts) ^ _EACH_BYTE * np.uint64(ord("0"))
        words <<= (64 - 8 * sizes).view(np.uint64)
        # Adding 118 sets the top bit of any byte above 9.
        if ((words + _EACH_BYTE * np.uint64(118) | words) & _EACH_BYTE * np.uint64(128)).any():
            return None
        # Join the digits in twos, fours and eights, within each word.
        for digits, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF)):
            words *= np.uint64(1 + (10**digits << 8 * digits))
            words >>= np.uint64(8 * digits)
            words &= np.uint64(mask)
        return words.view(np.int64)

    def distinct(self, column: int, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Return each cell's index among the distinct cells, and those in the order met."""
        starts, sizes = self._bounds(column, rows)
        longest = int(sizes.max(initial=0))
        if longest <= 8:
            codes, words = pd.factorize(self._words(starts) & _WORD_MASKS.take(sizes), size_hint=64)
            return codes, words.astype("<u8", copy=False).view("S8")
        if longest <= _LONGEST:
            parts = [
                self._words(starts + offset) & _WORD_MASKS.take(sizes - offset, mode="clip")
                for offset in range(0, longest, 8)
            ]
            digest = parts[0]
            for part in parts[1:]:
                digest = (digest ^ (digest >> np.uint64(29))) * _MIXER + part
            codes, digests = pd.factorize(digest)
            examples = np.empty(len(digests), dtype=np.intp)
            examples[codes] = np.arange(len(codes))
            chosen = [part[examples] for part in parts]
            if all(np.array_equal(a[codes], b) for a, b in zip(chosen, parts, strict=True)):
                return codes, np.column_stack(chosen).view(f"S{8 * len(parts)}")[:, 0]
        spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
        return pd.factorize(np.array([self._bytes[a:b] for a, b in spans], dtype=object))


def cell_text(cell: bytes) -> str:
    if cell.startswith(b'"'):
        cell = cell[1:-1].replace(b'""', b'"')
    return cell.decode("utf-8", KEEP_BYTES)


def read_blocks(stream: IO[str], layout: Layout) -> Iterator[Block]:
    delimiter, number = layout.delimiter, layout.skipped + 1
    while text := stream.read(BLOCK_CHARACTERS):
        text += stream.readline()
        if not text.endswith("\n"):
            text += "\n"
        block = Block(_single_spaced(text) if delimiter == " " else text, delimiter, number)
        if not block.is_well_quoted():
            block = Block(_requoted(text, stream, delimiter, number), delimiter, number)
        number += len(block)
        yield block


def _single_spaced(text: str) -> str:
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    return text.replace(" \n", "\n").replace("\n ", "\n").lstrip(" ")


def _requoted(text: str, rest: IO[str], delimiter: str, number: int) -> str:
    """Write stray and spaced quotes in the standard way, and finish a cell that runs on."""
    lines = itertools.chain(io.StringIO(text), iter(rest.readline, ""))
    spaced = re.compile(f'" +(?=[{re.escape(delimiter)}\n]|$)')
    reader = split_rows((spaced.sub('"', line) for line in lines), delimiter, strict=True)
    out, count = io.StringIO(), text.count("\n")
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    try:
        for row in reader:
            writer.writerow(row if row != [""] else [])
            number += 1
            if reader.line_num >= count:  # type: ignore[attr-defined]
                break
    except csv.Error:
        raise DataError(
            f"Row {number} has a quote that does not close at the end of its cell. Close it, or "
            "remove it."
        ) from None
    return out.getvalue()
