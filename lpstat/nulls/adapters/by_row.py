"""Families that hold a distribution for each row, and whose one parameter says which."""

import numpy as np

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.masses import take
from lpstat.nulls.parameter import Parameter

ROW = Parameter("row")
# Entries that are worked on at once.
_BLOCK = 2**17


def rows_in(params: Params) -> Array:
    # A derivative by differences moves it a little.
    return np.rint(params[ROW.name]).astype(np.intp)


class ByRow(Family):
    """`row` counts from 0. Rows with different numbers never share a stratum."""

    parameters = (ROW,)

    def score(self, x: Array, params: Params) -> Params:
        return {ROW.name: np.zeros(np.broadcast_shapes(x.shape, params[ROW.name].shape))}


class Enumerated(ByRow):
    """`base` at listed values of its parameters: for one that has no continuous parameter."""

    def __init__(self, base: Family, values: Params) -> None:
        self.base, self.values, self.tabular = base, values, base.tabular
        self.name, self.title = base.name, title_of(base)

    def support(self, params: Params) -> tuple[Array, Array]:
        return self.base.support(take(self.values, rows_in(params)))

    def logpmf(self, x: Array, params: Params) -> Array:
        logs = self.base.logpmf(x, take(self.values, rows_in(params)))
        return np.broadcast_to(logs, np.broadcast_shapes(logs.shape, params[ROW.name].shape))


class Histograms(ByRow):
    """Each row has cells of its own, and its probability is level within each.

    A row's first cell is the value 0, and its second starts at `first`. The cells of all rows are
    laid end to end, with those of row i from `starts[i]` on.
    """

    name = "tabulated"

    def __init__(self, starts: Array, first: Array, p: Array, ends: Array | None = None) -> None:
        """`ends` has the value after each cell. Without it, every cell is one value."""
        self.starts, self.first, self.p, self.ends = starts, first, p, ends
        #: Each row's least and greatest value, commonest positive value and its log probability,
        #: mean and variance.
        self._facts = np.empty((6, len(first)))
        step = max(_BLOCK // int(np.diff(starts).max()), 1)
        for top in range(0, len(first), step):
            rows = np.arange(top, min(top + step, len(first)))
            self._facts[:, rows] = self._facts_of(rows)

    def support(self, params: Params) -> tuple[Array, Array]:
        rows = rows_in(params)
        return self._facts[0, rows], self._facts[1, rows]

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        rows = rows_in(params)
        return self._facts[4, rows], self._facts[5, rows]

    @quiet
    def logpmf(self, x: Array, params: Params) -> Array:
        x, rows = np.broadcast_arrays(x, rows_in(params))
        start, last = self.starts[rows], self.starts[rows + 1] - 1
        if self.ends is None:
            cell = np.clip(x - self.first[rows] + 1, 0, last - start).astype(np.intp)
            return np.where((cell > 0) | (x == 0), np.log(self.p[start + cell]), -np.inf)
        cell = start
        for bit in reversed(range(int((last - start).max(initial=0)).bit_length())):
            ahead = np.minimum(cell + (1 << bit), last)
            cell = np.where(self.ends[ahead - 1] <= x, ahead, cell)
        low = np.where(cell == start + 1, self.first[rows], self.ends[cell - 1] * (cell > start))
        return np.where(x >= low, np.log(self.p[cell] / (self.ends[cell] - low)), -np.inf)

    def sizes(self, params: Params) -> Array:
        """Return the number of cells in each row."""
        rows = rows_in(params)
        return self.starts[rows + 1] - self.starts[rows]

    def extent(self, params: Params) -> tuple[Array, Array, Array, Array]:
        """Return the ends of the positive values, the commonest, and its log probability."""
        rows = rows_in(params)
        first, (last, mode, peak) = self.first[rows], self._facts[1:4, rows]
        return first, np.maximum(last, first), mode, peak

    @quiet
    def laid_out(self, params: Params, cells: int) -> tuple[Array, Array]:
        """Return the edges after cell 0, and each cell's log probability for each of its values.

        Rows with fewer than `cells` cells are padded with empty ones.
        """
        edges, p = self._padded(rows_in(params), cells)
        return edges, np.log(p / np.pad(np.diff(edges), ((0, 0), (1, 0)), constant_values=1.0))

    def _padded(self, rows: Array, cells: int) -> tuple[Array, Array]:
        wanted = self.starts[rows, None] + np.arange(cells)
        flat = np.minimum(wanted, self.starts[rows + 1, None] - 1)
        if self.ends is None:
            edges = self.first[rows, None] + np.arange(cells)
        else:
            edges = self.ends[flat] + (wanted - flat)
            edges[:, 0] = self.first[rows]
        return edges, self.p[flat] * (wanted == flat)

    @quiet
    def _facts_of(self, rows: Array) -> list[Array]:
        edges, p = self._padded(rows, int((self.starts[rows + 1] - self.starts[rows]).max()))
        low, width, own = edges[:, :-1], np.diff(edges), p[:, 1:]
        middle, every = low + (width - 1) / 2, np.arange(len(rows))
        mean = (own * middle).sum(axis=1)
        spread = (middle - mean[:, None]) ** 2 + (width**2 - 1) / 12
        heights = quotient(own, width)
        top = heights.argmax(axis=1)
        return [
            np.where(p[:, 0] > 0, 0.0, low[every, (own > 0).argmax(axis=1)]),
            np.where(own > 0, edges[:, 1:] - 1, 0.0).max(axis=1),
            low[every, top],
            np.log(heights[every, top]),
            mean,
            (own * spread).sum(axis=1) + p[:, 0] * mean**2,
        ]
