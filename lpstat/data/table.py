"""The plain record behind `Counts`, and the counting that fills it."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.columns import Column, missing_entries, refuse_missing, whole_numbers
from lpstat.errors import DataError
from lpstat.limits import MAX_CELLS, MAX_CLASSES, MAX_COUNT

# Small enough to stay in the processor's cache between the check and the count.
_CHUNK = 2**16
_DIRECT_COUNT_LIMIT = 2**16


class Table(NamedTuple):
    """Rows of disjoint classes low..high, inclusive and ascending, with their frequencies."""

    low: Array
    high: Array
    freq: Array
    axis: Axis = Axis()
    #: The row of each entry of a table that the user wrote out; None for observations.
    listed: Array | None = None
    #: Missing observations that were left out.
    dropped: int = 0
    #: Observations below and above a histogram's bins.
    outside: tuple[int, int] = (0, 0)
    #: The first entry that is not a number, and its position: for a null that needs numbers.
    first_text: tuple[str, int] | None = None
    #: What `listed` follows: the user's own list, a labelled table, or a tally's accidental order.
    listed_by: Literal["position", "label", "data"] = "position"
    #: The index of the frame whose rows are `listed`, for a null that is another of its columns.
    frame_index: pd.Index | None = None
    #: The inclusive range of a histogram's axis, if values beyond it were not recorded.
    recorded: tuple[int, int | None] | None = None

    @property
    def rows(self) -> tuple[Array, Array, Array]:
        return self.low, self.high, self.freq

    @property
    def grouped(self) -> bool:
        """Whether any row stands for more than one value."""
        return bool(np.count_nonzero(self.high > self.low))

    @property
    def ordered(self) -> bool:
        return getattr(self.axis, "ordered", True)


def merge_rows(low: Array, high: Array, freq: Array) -> Table:
    """Sort rows and add up those that name the same class. Classes must not overlap."""
    starts, first, listed = np.unique(low, return_index=True, return_inverse=True)
    check_cells(len(starts))
    ends = high[first].astype(float)
    if (other_end := high != ends[listed]).any():
        i = other_end.argmax()
        raise _overlap((low[i], high[i]), (low[i], ends[listed[i]]))
    if (reaches_next := ends[:-1] >= starts[1:]).any():
        i = reaches_next.argmax()
        raise _overlap((starts[i], ends[i]), (starts[i + 1], ends[i + 1]))
    classes = np.count_nonzero(ends > starts)
    if classes > MAX_CLASSES:
        raise DataError(
            f"The table has {classes} grouped classes; the limit is {MAX_CLASSES}. Merge some."
        )
    if freq.sum(dtype=float) > MAX_COUNT:
        raise DataError(f"The frequencies add up to more than {MAX_COUNT}, the limit. Check them.")
    totals = np.bincount(listed, weights=freq, minlength=len(starts)).astype(np.int64)
    return Table(starts.astype(np.int64), ends, totals, listed=listed)


def _overlap(first: tuple[float, float], second: tuple[float, float]) -> DataError:
    return DataError(
        f"The classes {Axis().label(*first)!r} and {Axis().label(*second)!r} overlap. "
        "Both ends of a class belong to it: write '0-4', '5-9', '10+'."
    )


def check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise DataError(
            f"There are {cells} or more distinct cells; the limit is {MAX_CELLS}. "
            "Group the values into wider bins."
        )


def count_observations(column: Column, drop_missing: bool) -> Table:
    """Tabulate numbers chunk by chunk, in memory that follows the distinct values."""
    small = np.zeros(1, dtype=np.int64)
    large: list[tuple[Array, Array]] = []
    dropped = waiting = 0
    for start in range(0, len(column.values), _CHUNK):
        part = slice(start, start + _CHUNK)
        chunk = column.values[part]
        gaps = missing_entries(
            Column(chunk, None if column.masked is None else column.masked[part])
        )
        positions: Array | int = start
        if gaps is not None:
            if not drop_missing:
                refuse_missing(gaps, "x", start)
            dropped += int(gaps.sum())
            chunk, positions = chunk[~gaps], start + np.flatnonzero(~gaps)
        if not _small_counts(chunk):
            chunk = whole_numbers(chunk, "x", positions)
            if not _small_counts(chunk):
                large.append(np.unique(chunk, return_counts=True))
                waiting += len(large[-1][0])
                if waiting > max(len(large[0][0]), 16 * _CHUNK):
                    large, waiting = [_add_up(large)], 0
                continue
        counted = np.bincount(chunk, minlength=len(small))
        counted[: len(small)] += small
        small = counted
    values = small.nonzero()[0]
    freq = small[values]
    if large:
        values, freq = _add_up([*large, (values, freq)])
    return Table(values, values.astype(float), freq, dropped=dropped)


def _small_counts(chunk: Array) -> bool:
    """Check sign and size in one pass: viewed as unsigned, a negative number is huge."""
    return (
        chunk.dtype == np.int64 and int(chunk.view(np.uint64).max(initial=0)) < _DIRECT_COUNT_LIMIT
    )


def _add_up(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, freq = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    table = merge_rows(values, values, freq)
    return table.low, table.freq
