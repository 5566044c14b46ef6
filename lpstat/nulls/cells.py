"""`Cells`: a partition of a null's support, fine where its probability lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, every, mass_above, quiet
from lpstat.data.table import Table
from lpstat.nulls.base import Family, Params, listed_values
from lpstat.nulls.masses import log_mass, log_pmf, support_range

#: A null that spreads over no more values than this gets a cell for each.
EXACT_CELLS = 2**17
#: Each tail beyond this probability is one cell.
NEGLIGIBLE_TAIL = 1e-18

_SMALL_SUPPORT = 64
# Values beyond a support that may move get this many cells of their own, and one for the rest.
_ROOM = 4
# Widths stay powers of two, which `log_range_sums` takes in one piece.
_LADDER = np.append(0.0, 2.0 ** np.arange(54))
_NEAR_RUNGS = 15
# An end cell this many times as wide as all the inner ones has its probability next to them.
_LONG_TAIL = 100
# Cells that miss more of the probability than this are of no use.
_LOST = 1e-3
_LIST_LENGTHS = (320, 2048)


@dataclass(frozen=True, eq=False)
class Cells:
    """Adjacent ranges of integers. Cell i holds edges[i] <= x < edges[i + 1]."""

    edges: Array

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def low(self) -> Array:
        return self.edges[:-1]

    @cached_property
    def high(self) -> Array:
        return self.edges[1:] - 1

    @cached_property
    def middle(self) -> Array:
        """A value to stand for each cell: its midpoint, or the inner edge of a long tail."""
        middle = np.where(np.isinf(self.high), self.low, (self.low + self.high) / 2)
        if len(self) > 2:
            # So far out, a midpoint would let a negligible probability spoil the variance.
            longest = _LONG_TAIL * (self.edges[-2] - self.edges[1])
            if self.high[-1] - self.low[-1] > longest:
                middle[-1] = self.low[-1]
            if self.high[0] - self.low[0] > longest:
                middle[0] = self.high[0]
        return middle

    @cached_property
    def points(self) -> Array:
        """`middle` in whole numbers, rounded up and down in turn so that no bias builds up."""
        return np.floor(self.middle + np.arange(len(self)) % 2 / 2)

    @cached_property
    def wide(self) -> Array:
        """Marks the cells that hold more than one value."""
        return self.high > self.low

    def locate(self, codes: Array) -> Array:
        """Return the cell of each value; the end cells take what lies beyond them."""
        return self.edges[1:-1].searchsorted(codes, side="right")

    def frequencies(self, table: Table) -> Array:
        return np.bincount(self.locate(table.low), weights=table.freq, minlength=len(self))

    def split_at(self, *edges: Array) -> "Cells":
        """Return a finer partition that also has these edges, where they are inside it."""
        extra = np.concatenate(edges)
        extra = extra[(extra > self.edges[0]) & (extra < self.edges[-1])]
        return Cells(np.union1d(self.edges, extra))

    def with_classes(self, table: Table) -> "Cells":
        """Make each grouped class of `table` one cell, and each gap between such classes too."""
        low, high, _ = table.rows
        grouped = high > low
        if not grouped.any():
            return self
        gaps = np.append(True, grouped) & np.append(grouped, True)
        starts = np.concatenate([low[grouped], np.append(-1.0, high)[gaps] + 1])
        stops = np.concatenate([high[grouped] + 1, np.append(low, np.inf)[gaps]])
        edges = self.split_at(starts, stops).edges
        order = np.lexsort((stops, starts))
        block = np.searchsorted(starts[order], edges, side="left") - 1
        covered = (block >= 0) & (edges < stops[order][block])
        covered[[0, -1]] = False
        return Cells(edges[~covered])


def cells_for(
    family: Family, params: Params, limit: int = EXACT_CELLS, tail: float = NEGLIGIBLE_TAIL
) -> Cells:
    """Partition the support to suit every row of `params`.

    Each value has its own cell if the nulls, less their tails, span at most `limit` values.
    Otherwise there are about limit / 4 to limit / 2 cells, finest towards the tails, where LP
    polynomials are steep.
    """
    cells = _cells_of_support(family, params, limit, tail)
    return _with_room(cells) if family.estimated_whole else cells


def _with_room(cells: Cells) -> Cells:
    """Add cells beyond the support, which an estimated size or shift moves in each replicate."""
    edges, steps = cells.edges, np.arange(1.0, _ROOM + 1)
    if edges[0] > 0:
        before = edges[1:] if cells.wide[0] else np.append(np.maximum(edges[0] - steps, 0), edges)
        edges = np.union1d(0.0, before)
    if np.isfinite(edges[-1]):
        after = edges[:-1] if cells.wide[-1] else np.append(edges, edges[-1] + steps)
        edges = np.union1d(after, np.inf)
    return Cells(edges)


def _cells_of_support(family: Family, params: Params, limit: int, tail: float) -> Cells:
    first, last = support_range(family, params)
    if (values := listed_values(family)) is not None:
        return Cells(np.array([first, last + 1])).split_at(values, values + 1)
    if last - first < (limit if family.tabular else _SMALL_SUPPORT):
        return Cells(first + np.arange(last - first + 2))
    if last - first > _LIST_LENGTHS[-1] and not family.tabular:
        listed = _from_a_list(family, params, first, last, limit, tail)
        if listed is not None:
            return listed
    for rungs in (_LADDER[:_NEAR_RUNGS], _LADDER):
        edges = np.append(first + rungs[first + rungs <= last], last + 1)
        edges, p = _trimmed(family, params, edges, tail)
        if edges[-2] < first + rungs[-1]:
            break
    if (p.sum(axis=1) < 1 - _LOST).any():
        # A sum over a long range can step over a spike. One at a parameter's value is common.
        spikes = np.floor(np.concatenate([[], *params.values()]))[:, None] + np.arange(3)
        whole = Cells(np.append(first + _LADDER[first + _LADDER <= last], last + 1))
        edges, p = _trimmed(family, params, whole.split_at(np.unique(spikes)).edges, tail)
    for _ in range(60):
        start, stop = _body(edges, p, tail)
        if stop < start:  # no probability was found, which the caller will report
            break
        if stop - start <= limit:
            edges = np.union1d(edges[[0, -1]], start + np.arange(stop - start + 1))
            return Cells(_trimmed(family, params, edges, tail)[0])
        finer = _refined(edges, p, limit // 4, tail)
        if len(finer) == len(edges):
            break
        edges, p = _trimmed(family, params, finer, tail)
    return Cells(edges)


@quiet
def _from_a_list(
    family: Family, params: Params, first: float, last: float, limit: int, tail: float
) -> Cells | None:
    """Find the same cells without a search, if one short list holds the whole null."""
    for length in _LIST_LENGTHS:
        p = np.exp(log_pmf(family, np.arange(first, first + length), params))
        below, above = p.cumsum(axis=1), mass_above(p)
        # What lies beyond the list, if the tail goes on falling as it does at the end.
        end, fall = p[:, -1:], p[:, -2:-1] - p[:, -1:]
        beyond = np.where(end > 0, end * (end / np.maximum(fall, 0)), 0.0)
        if every((np.abs(below[:, -1:] - 1) < 1e-9) & (beyond < tail / 100)):
            start = np.count_nonzero(below.max(axis=0) < tail)
            stop = np.count_nonzero((above + beyond).max(axis=0) >= tail)
            if stop - start > limit:
                break
            body = np.arange(max(int(start), 1), int(stop) + 1)
            return Cells(np.concatenate([[first], first + body, [last + 1]]))
    return None


def _trimmed(family: Family, params: Params, edges: Array, tail: float) -> tuple[Array, Array]:
    """Merge each negligible tail into one cell. Returns the edges and the probabilities."""
    p = np.nan_to_num(np.exp(log_mass(family, edges[:-1], edges[1:] - 1, params)), posinf=1.0)
    below, above = np.cumsum(p, axis=1).max(axis=0), mass_above(p).max(axis=0)
    keep = np.append(True, (below[:-1] >= tail) & (above[1:] >= tail))
    for boundary in (np.count_nonzero(below < tail), np.count_nonzero(above >= tail)):
        keep[boundary : boundary + 1] = True
    starts = np.flatnonzero(keep)
    return np.append(edges[starts], edges[-1]), np.add.reduceat(p, starts, axis=1)


def _body(edges: Array, p: Array, tail: float) -> tuple[float, float]:
    """Return the outer edges of the cells that are not negligible tails."""
    start = edges[1] if p[:, 0].max() < tail else edges[0]
    return start, edges[-2] if p[:, -1].max() < tail else edges[-1]


@quiet
def _refined(edges: Array, p: Array, target: int, tail: float) -> Array:
    """Split the cells that span more than their share of a scale that stretches the tails."""
    zeros = np.zeros((len(p), 1))
    below = np.maximum(np.hstack([zeros, np.cumsum(p, axis=1)]), tail)
    above = np.maximum(np.hstack([mass_above(p), zeros]), tail)
    angle = np.arctan(np.sqrt(below / above)) / (np.pi / 2)
    scale = 0.7 * angle + 0.3 * np.log(below / above) / (-2 * np.log(tail))
    widths = np.diff(edges)
    pieces = 2 ** np.ceil(np.log2(np.maximum(np.diff(scale, axis=1).max(axis=0) * target, 1)))
    pieces = np.where(np.isinf(widths), 1, np.minimum(pieces, np.minimum(widths, 16)))
    # Only the last cell of a bounded support is left with a width that is not a power of two.
    stride = 2 ** np.ceil(np.log2(widths / pieces))
    counts = np.where(np.isinf(widths), 1, np.ceil(widths / stride)).astype(np.intp)
    owner = np.repeat(np.arange(len(counts)), counts)
    step = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets = np.where(step > 0, step * stride[owner], 0.0)
    # Beyond 2**53, neighbouring edges can round to one.
    return np.union1d(edges[owner] + offsets, edges[-1])
