"""`Strata`: the distinct nulls among a regression's rows.

Rows with equal parameters form a stratum. When that leaves too many, rows with nearly equal
parameters form one, at their mean. A null that spans too many values gets wider cells.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.progress import tick
from lpstat.model.regression import Regression
from lpstat.model.rows.reach import Reach, reach_of
from lpstat.model.rows.tabulation import Tabulation, cell_edges
from lpstat.nulls.adapters.by_row import ByRow, Histograms
from lpstat.nulls.base import Params
from lpstat.nulls.masses import columns, take


class Resolution(NamedTuple):
    #: Cells, over all strata, up to which no rows share a stratum unless they are equal.
    budget: int
    #: How far apart rows of one stratum may be, in standard deviations and in relative terms.
    step: float
    #: However many strata there are, each may have this many cells.
    cells: int
    #: Tails of about exp(-depth) join the last cell.
    depth: float


FINE = Resolution(2**21, 0.02, 256, 37.0)
EXACT = FINE._replace(step=0.0)
#: For simulated samples, whose scores need only have the right law.
COARSE = Resolution(2**16, 0.2, 48, 16.0)

_MOST_CELLS = 2**11
_TABULATION_ENTRIES = 2**15
_KEPT_ENTRIES = 2**23
_SAMPLED_STRATA = 200
# A second parameter that is given for each row would multiply the strata, so its steps are longer.
# The bias that this leaves is under a tenth of a standard error at a million rows.
_HELD_STRIDE = 4.0


class Strata:
    """`index` gives the stratum of each row, for the rows of a whole batch laid end to end."""

    def __init__(
        self,
        model: Regression,
        etas: Sequence[Array],
        known: Params,
        m: int,
        resolution: Resolution,
        weights: Array | None = None,
    ) -> None:
        self.model, self.m, shape = model, m, etas[0].shape
        self._depth = resolution.depth + m * (m > 10)
        index, first = _distinct([*etas, *known.values()], shape)

        def at(values: Array, rows: Array) -> Array:
            return np.broadcast_to(values, shape)[np.unravel_index(rows, shape)]

        def reach_at(rows: Array) -> Reach:
            own = {name: at(values, rows) for name, values in known.items()}
            return self._reach([at(eta, rows) for eta in etas], own)

        self.exact = not resolution.step or len(first) * resolution.cells <= resolution.budget
        self.exact |= isinstance(model.family, ByRow)
        if not self.exact:
            some = reach_at(first[:: len(first) // _SAMPLED_STRATA + 1])
            cells = np.minimum(some.high - some.low + 2, resolution.cells).mean()
            self.exact = len(first) * cells <= resolution.budget
        if not self.exact:
            positions = [self._position(a, eta) / resolution.step for a, eta in enumerate(etas)]
            keys = [*map(np.floor, positions), *known.values()]
            index, first = _distinct(keys, shape)
            own = {name: at(values, first) for name, values in known.items()}
            parts = self._parts([at(eta, first) for eta in etas], own)
            finer = [
                np.floor(position % 1 * part[index].reshape(shape))
                for position, part in zip(positions, parts, strict=True)
                if part.max() > 1
            ]
            if finer:
                index, first = _distinct([index.reshape(shape), *finer], shape)
        counts = np.bincount(index)
        centres = [
            at(eta, first)
            if self.exact
            else np.bincount(index, np.broadcast_to(eta, shape).ravel()) / counts
            for eta in etas
        ]
        known = {name: at(values, first) for name, values in known.items()}
        reach = self._reach(centres, known)
        most = np.clip(resolution.budget // len(first), max(resolution.cells, 4 * m), _MOST_CELLS)
        sizes = _rounded_up(reach.high - reach.low + 2)
        if isinstance(model.family, Histograms):
            sizes, most = _rounded_up(model.family.sizes(model.values(centres, known))), np.inf
        sizes = np.minimum(sizes, most).astype(np.intp)
        order = np.argsort(sizes, kind="stable")
        self.cells, self.counts, self.index = sizes[order], counts[order], np.argsort(order)[index]
        #: How many observations each row counts for, if not one, and so each stratum.
        self.weights, self.totals = weights, self.counts
        if weights is not None:
            self.totals = np.bincount(self.index, np.broadcast_to(weights, shape).ravel())
        self.etas, self.known = [eta[order] for eta in centres], take(known, order)
        self.reach = Reach(*(part[order] for part in reach))

    def __len__(self) -> int:
        return len(self.cells)

    def _reach(self, etas: Sequence[Array], known: Params) -> Reach:
        return reach_of(self.model.family, self.model.values(etas, known), self._depth)

    def _position(self, a: int, eta: Array) -> Array:
        """Put a predictor on a scale on which a small step is a small relative change."""
        predictor = self.model.predictors[a]
        if predictor.link.boxed:
            return 0.7 * np.log(eta + 10 * self.model.unit)
        return eta / _HELD_STRIDE if a and predictor.held else eta

    @quiet
    def _parts(self, etas: Sequence[Array], known: Params) -> list[Array]:
        """Return how many standard deviations a unit of each position spans, rounded up."""
        model, x = self.model.ungrouped, self._reach(etas, known).centre
        second, parts = model.derivatives(x, etas, known)[1], []
        for a, eta in enumerate(etas):
            information = np.abs(second[a][a])
            if model.predictors[a].link.boxed:
                information = information * ((eta + 10 * model.unit) / 0.7) ** 2
            parts.append(np.clip(np.ceil(np.sqrt(np.nan_to_num(information)) - 0.2), 1, 2**40))
        return parts

    def tabulations(self) -> Iterator[Tabulation]:
        """Yield the strata in order, a bounded number of cells at a time."""
        keep = self.cells.sum() * (self.m + 8) <= _KEPT_ENTRIES
        for table in self._kept if keep else self._lay_out():
            tick()
            yield table

    def members(self, table: Tabulation) -> tuple[Array, Array]:
        """Return the rows of a tabulation, and the stratum of each, counted from its first."""
        order, starts = self._sorted
        rows = order[starts[table.strata.start] : starts[table.strata.stop]]
        return rows, self.index[rows] - table.strata.start

    def thinned(self, cells: int, counts: Array | None = None) -> "tuple[Strata, Array]":
        """Return evenly spread strata with about this many cells in all, and their weights.

        `counts` gives the rows of each stratum that are to be represented; by default, all.
        """
        counts = self.totals if counts is None else counts
        if self.cells[counts > 0].sum() <= cells:
            return self, counts / counts.sum()
        number = max(int(cells / min(self.cells.mean(), FINE.cells)), 1)
        marks = (np.arange(number) + 0.5) / number * counts.sum()
        picked = np.searchsorted(np.cumsum(counts), marks)
        etas, known = [eta[picked] for eta in self.etas], take(self.known, picked)
        thin = Strata(self.model, etas, known, self.m, EXACT._replace(budget=cells))
        return thin, thin.counts / number

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        narrow = self.index.astype(np.min_scalar_type(len(self)))  # which allows a radix sort
        return np.argsort(narrow, kind="stable"), np.append(0, np.cumsum(self.counts))

    @cached_property
    def _kept(self) -> list[Tabulation]:
        return list(self._lay_out())

    def _lay_out(self) -> Iterator[Tabulation]:
        values, start = self.model.values(self.etas, self.known), 0
        while start < len(self):
            cells = int(self.cells[start])
            same = int(np.searchsorted(self.cells, cells, side="right"))
            strata = slice(start, min(same, start + max(_TABULATION_ENTRIES // cells, 1)))
            own, listed = take(values, strata), None
            if isinstance(self.model.family, Histograms):
                edges, listed = self.model.family.laid_out(own, cells)
            else:
                edges = cell_edges(Reach(*(part[strata] for part in self.reach)), cells - 1)
            yield Tabulation(self.model, strata, columns(own), edges, self.m, listed)
            start = strata.stop


def draw_rows(
    strata: Strata, count: int, rng: np.random.Generator, source: Array | None = None
) -> Array:
    """Draw `count` times for every row of `strata`, or each in `source`, grouped like the data."""
    index = strata.index if source is None else strata.index[source]
    y = np.empty((count, len(index)))
    levels = rng.random(y.shape)
    for table in strata.tabulations():
        if source is None:
            rows = strata.members(table)[0]
        else:
            rows = np.flatnonzero((index >= table.strata.start) & (index < table.strata.stop))
        y[:, rows] = table.quantile(index[rows] - table.strata.start, levels[:, rows])
    return y if strata.model.classes is None else strata.model.classes.grouped(y)


def _rounded_up(cells: Array) -> Array:
    """Allow only a few sizes, so that a tabulation holds many strata and pads none much."""
    return np.ceil(1.3 ** np.ceil(np.log(cells) / np.log(1.3)))


def _ranked(key: Array) -> tuple[Array, Array]:
    """Return the distinct values and each entry's rank, with no sort for close whole numbers."""
    key = np.ravel(key)
    low, high = (float(key.min()), float(key.max())) if key.size else (0.0, 0.0)
    if not (high - low < len(key) and max(-low, high) < 2**52) or (key != np.floor(key)).any():
        return np.unique(key, return_inverse=True)
    place = (key - low).astype(np.intp)
    seen = np.bincount(place) > 0
    return np.flatnonzero(seen) + low, (np.cumsum(seen) - 1)[place]


def _distinct(keys: Sequence[Array], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Number the distinct combinations of keys. Returns each row's number, and a row of each."""
    code, size = np.zeros(shape, dtype=np.int64), 1
    for key in keys:
        values, own = _ranked(key)
        if size * len(values) >= 2**62:
            seen, code = np.unique(code, return_inverse=True)
            code, size = code.reshape(shape), len(seen)
        code, size = code * len(values) + own.reshape(np.shape(key)), size * len(values)
    index = code.ravel()
    if size > max(np.size(key) for key in keys) or sum(np.size(key) > 1 for key in keys) > 1:
        seen, index = _ranked(index)
        size = len(seen)
    first = np.empty(size, dtype=np.intp)
    first[index] = np.arange(len(index))
    return index, first
