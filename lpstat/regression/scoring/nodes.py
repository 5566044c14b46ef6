"""The distinct nulls of a regression's rows, each laid out on cells of its own.

Rows with equal parameters share a node. When that leaves too many nodes, rows with nearly equal
parameters share one, at their mean. A null that spans too many values gets wider cells.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.basis import fourth_moments, lp_basis
from lpstat.nulls.base import Params
from lpstat.nulls.masses import columns, take
from lpstat.regression.likelihood.laws import Law, Reach
from lpstat.regression.likelihood.model import Regression


class Resolution(NamedTuple):
    #: Cells, over all nodes, up to which no rows share a node unless they are equal.
    budget: int
    #: How far apart rows of one node may be, in standard deviations and in relative terms.
    step: float
    #: However many nodes there are, each may have this many cells.
    cells: int
    #: Tails of about exp(-depth) join the last cell.
    depth: float


FINE = Resolution(2**21, 0.02, 256, 37.0)
EXACT = FINE._replace(step=0.0)
#: For simulated samples, whose scores need only have the right law.
COARSE = Resolution(2**16, 0.2, 48, 16.0)

_MOST_CELLS = 2**11
_SHEET_ENTRIES = 2**15
_KEPT_ENTRIES = 2**23
# A row that is this sure of its value, as under separation, has nothing to score.
_CERTAIN = 1e-9


def quadrature(low: Array, width: Array) -> Array:
    """Return two points, on a new first axis, whose mean probability is that of a range."""
    centre, half = low + (width - 1) / 2, np.sqrt(np.maximum(width * width - 1, 0.0) / 12)
    return np.stack([centre - half, centre + half])


class Sheet:
    """Some nodes with equally many cells. Cell 0 is the value 0, and `edges` bound the rest."""

    @quiet
    def __init__(self, law: Law, nodes: slice, values: Params, edges: Array, m: int) -> None:
        self.nodes, self.values, self.edges = nodes, values, edges
        self.low = np.pad(edges[:, :-1], ((0, 0), (1, 0)))
        self.width = np.pad(np.diff(edges), ((0, 0), (1, 0)), constant_values=1.0)
        self.wide = bool((self.width > 1).any())
        self.points = quadrature(self.low, self.width) if self.wide else self.low[None]
        #: The probability of each point, shape (points, nodes, cells).
        self.mass = np.exp(law.logpmf(self.points, values)) * self.width
        self.mass /= self.mass.sum(axis=(0, 2), keepdims=True)
        self.p = self.mass.sum(axis=0)
        self.basis = lp_basis(self.p, m)[0]
        self.basis[self.p.max(axis=1) > 1 - _CERTAIN] = 0.0
        self.fourth = fourth_moments(self.p, self.basis)

    def locate(self, node: Array, x: Array) -> Array:
        """Return the cell of each value, for nodes counted from this sheet's first."""
        last = self.p.shape[1] - 1
        if not self.wide:
            return np.clip(x - self.edges[node, 0] + 1, 1, last).astype(np.intp) * (x > 0)
        cell = np.ones(np.broadcast_shapes(node.shape, x.shape), dtype=np.intp)
        for bit in reversed(range(last.bit_length())):
            ahead = np.minimum(cell + (1 << bit), last)
            cell = np.where(self.low[node, ahead] <= x, ahead, cell)
        return cell * (x > 0)


class Nodes:
    """`index` gives the node of each row, for the rows of a whole batch laid end to end."""

    etas: list[Array]
    known: dict[str, Array]
    reach: Reach
    _spans: Array

    @quiet
    def __init__(
        self,
        model: Regression,
        etas: Sequence[Array],
        known: Params,
        m: int,
        resolution: Resolution,
    ) -> None:
        self.model, self.m = model, m
        shape = etas[0].shape
        index, first = _distinct([*etas, *known.values()], shape)
        self.exact = True
        self._place(etas, known, index, first, resolution)
        cost = np.minimum(self._spans, resolution.cells).sum()
        if resolution.step and cost > resolution.budget:
            self.exact = False
            scales, sharpness = model.law.coordinates(model.values(etas, known))
            keys = [np.floor(scale / resolution.step) for scale in scales]
            within = np.floor((scales[0] / resolution.step - keys[0]) * np.ceil(sharpness))
            index, first = _distinct([*keys, within, *known.values()], shape)
            self._place(etas, known, index, first, resolution)
        most = np.clip(resolution.budget // len(first), max(resolution.cells, 4 * m), _MOST_CELLS)
        # A few sizes, so that a sheet holds many nodes and pads none much.
        self.cells = np.minimum(np.ceil(1.3 ** np.ceil(np.log(self._spans) / np.log(1.3))), most)
        order = np.argsort(self.cells, kind="stable")
        self.cells = self.cells[order].astype(np.intp)
        self.index = np.argsort(order)[index]
        self.etas, self.known = [eta[order] for eta in self.etas], take(self.known, order)
        self.reach = Reach(*(part[order] for part in self.reach))
        self.counts = np.bincount(self.index)

    def __len__(self) -> int:
        return len(self.cells)

    def _place(
        self, etas: Sequence[Array], known: Params, index: Array, first: Array, fine: Resolution
    ) -> None:
        def flat(values: Array) -> Array:
            return np.broadcast_to(values, etas[0].shape).ravel()

        counts = np.bincount(index)
        self.etas = [
            flat(eta)[first] if self.exact else np.bincount(index, flat(eta)) / counts
            for eta in etas
        ]
        self.known = {name: flat(values)[first] for name, values in known.items()}
        law, values = self.model.law, self.model.values(self.etas, self.known)
        low, high, power = law.reach(values, fine.depth + self.m * (self.m > 10))
        self.reach = Reach(np.maximum(np.floor(low), 1.0), np.maximum(np.ceil(high), 1.0), power)
        self._spans = self.reach.high - self.reach.low + 2

    def sheets(self) -> Iterator[Sheet]:
        """Yield the nodes in order, a bounded number of cells at a time."""
        keep = self.cells.sum() * (self.m + 6) <= _KEPT_ENTRIES
        return iter(self._kept) if keep else self._lay_out()

    def members(self, sheet: Sheet) -> tuple[Array, Array]:
        """Return the rows of a sheet, and the node of each, counted from the sheet's first."""
        order, starts = self._sorted
        rows = order[starts[sheet.nodes.start] : starts[sheet.nodes.stop]]
        return rows, self.index[rows] - sheet.nodes.start

    def thinned(self, cells: int) -> "tuple[Nodes, Array]":
        """Return evenly spread nodes with about this many cells in all, and their weights."""
        if self.cells.sum() <= cells:
            return self, self.counts / self.counts.sum()
        number = max(int(cells / min(self.cells.mean(), FINE.cells)), 1)
        marks = (np.arange(number) + 0.5) / number * self.counts.sum()
        picked = np.searchsorted(np.cumsum(self.counts), marks)
        etas, known = [eta[picked] for eta in self.etas], take(self.known, picked)
        thin = Nodes(self.model, etas, known, self.m, EXACT._replace(budget=cells))
        return thin, thin.counts / number

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        return np.argsort(self.index), np.append(0, np.cumsum(self.counts))

    @cached_property
    def _kept(self) -> list[Sheet]:
        return list(self._lay_out())

    def _lay_out(self) -> Iterator[Sheet]:
        values, start = self.model.values(self.etas, self.known), 0
        while start < len(self):
            cells = int(self.cells[start])
            same = int(np.searchsorted(self.cells, cells, side="right"))
            nodes = slice(start, min(same, start + max(_SHEET_ENTRIES // cells, 1)))
            edges = _edges(Reach(*(part[nodes, None] for part in self.reach)), cells - 1)
            yield Sheet(self.model.law, nodes, columns(take(values, nodes)), edges, self.m)
            start = nodes.stop


def _edges(reach: Reach, cells: int) -> Array:
    """Give each cell one value, and share out the rest evenly on the law's own scale."""
    low, high, power = reach.low, reach.high + 1, reach.power
    steps, spare = np.arange(cells + 1), np.maximum(high - low - cells, 0.0)
    if not spare.any():
        return low + steps
    growth = np.expm1(power * np.log(high / low)) * steps / cells
    shares = np.expm1(np.log1p(growth) / power)
    return low + steps + np.round(spare * shares / shares[:, -1:])


def _distinct(keys: Sequence[Array], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Number the distinct combinations of keys. Returns each row's number, and a row of each."""
    code, size = np.zeros(shape, dtype=np.int64), 1
    for key in keys:
        values, own = np.unique(key, return_inverse=True)
        if size * len(values) >= 2**62:
            seen, code = np.unique(code, return_inverse=True)
            code, size = code.reshape(shape), len(seen)
        code, size = code * len(values) + own.reshape(np.shape(key)), size * len(values)
    seen, index = np.unique(code.ravel(), return_inverse=True)
    first = np.empty(len(seen), dtype=np.intp)
    first[index] = np.arange(len(index))
    return index, first
