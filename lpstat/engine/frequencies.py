"""`Tables`: a batch of frequency tables on shared cells, and drawing one at random."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, row_sums
from lpstat.core.multinomial import multinomial_tables

# Tables that share a null are multiplied this many at a time, in blocks of this many numbers.
_GROUP, _CACHED = 8, 2**15
# Where `multinomial_tables` was timed to be quicker than numpy: the least batch and sample, the
# numbers of cells, and the least chance and the most expected count of the likeliest cell.
_LOOK_UP_BATCH, _LOOK_UP_NOBS, _LOOK_UP_CELLS = 2000, 1000, range(8, 129)
_LOOK_UP_CHANCE, _LOOK_UP_COUNT = 0.04, 5000


@dataclass(frozen=True, eq=False)
class Tables:
    """Frequencies, shape (batch, slots).

    Dense tables have a slot for every cell. Sparse ones name each slot's cell in `cell`, in
    ascending order; a repeated cell has its whole frequency in its first slot.
    """

    freq: Array
    cell: Array | None = None

    def __len__(self) -> int:
        return len(self.freq)

    @cached_property
    def nobs(self) -> Array:
        return row_sums(self.freq)

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """Each table's first and last occupied cell."""
        if self.cell is not None:
            return self.cell[:, 0], self.cell[:, -1]
        occupied = self.freq > 0
        # Reversing the whole buffer is quicker than reversing each short row.
        backwards = occupied.ravel()[::-1].copy().reshape(occupied.shape)
        return occupied.argmax(axis=1), occupied.shape[1] - 1 - backwards.argmax(axis=1)[::-1]

    def rows(self, rows: Array) -> "Tables":
        return Tables(self.freq[rows], None if self.cell is None else self.cell[rows])

    def gather(self, by_cell: Array, index: Array) -> Array:
        """Look up each slot in row `index` of `by_cell`. The result broadcasts against `freq`."""
        if self.cell is not None:
            return (
                by_cell[0][self.cell] if len(by_cell) == 1 else by_cell[index[:, None], self.cell]
            )
        return by_cell if len(by_cell) == 1 else by_cell[index]

    def totals(self, functions: Array, index: Array) -> Array:
        """Sum `functions` (rows, functions, cells) over each table's observations."""
        if self.cell is None:
            if len(functions) == 1:
                return self.freq @ functions[0].T
            if functions.size and len(self) >= _GROUP * len(functions):
                return _totals_by_null(self.freq, functions, index)
            return (functions[index] @ self.freq[:, :, None])[:, :, 0]
        sums = np.empty((len(self), functions.shape[1]))
        for j in range(functions.shape[1]):
            sums[:, j] = np.einsum("bd,bd->b", self.gather(functions[:, j], index), self.freq)
        return sums

    def grouped(self, group: Array, index: Array, groups: int) -> Array:
        """Add the frequencies up by `group` (rows, cells), into shape (batch, groups)."""
        slots = self.gather(group, index) + groups * np.arange(len(self))[:, None]
        totals = np.bincount(slots.ravel(), self.freq.ravel(), len(self) * groups)
        return totals.reshape(len(self), groups)


def _totals_by_null(freq: Array, functions: Array, index: Array) -> Array:
    """Pack the tables into groups that share a null, and take one matrix product for each group."""
    order, counts = index.argsort(), np.bincount(index)
    groups = -(-counts // _GROUP)
    spare = _GROUP * groups - counts
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) + np.repeat(spare.cumsum() - spare, counts)
    members = np.zeros((groups.sum(), _GROUP), dtype=np.intp)  # table 0 fills the spare places
    members.put(places, np.arange(len(places)))
    nulls = np.repeat(np.arange(len(counts)), groups)
    sums = np.empty((*members.shape, functions.shape[1]))
    step = max(_CACHED // functions[0].size, 1)
    for start in range(0, len(nulls), step):
        some = slice(start, start + step)
        own = functions[nulls[some]].transpose(0, 2, 1)
        np.matmul(freq.take(members[some], axis=0), own, out=sums[some])
    return sums.reshape(members.size, -1).take(places, axis=0)


class Sampler:
    """Draws tables of `nobs` observations from cell probabilities `p`."""

    def __init__(self, p: Array, nobs: int) -> None:
        self.p, self.nobs = p / p.sum(), nobs
        # With fewer observations than cells it is cheaper to draw the observations.
        self.sparse = nobs < len(p)
        #: Whether a large batch is drawn by `multinomial_tables`.
        self.by_look_up = (
            nobs >= _LOOK_UP_NOBS
            and len(p) in _LOOK_UP_CELLS
            and _LOOK_UP_CHANCE <= self.p.max() <= _LOOK_UP_COUNT / nobs
        )
        if self.sparse:
            self._cumulative = np.cumsum(self.p)

    @property
    def slots(self) -> int:
        return min(self.nobs, len(self.p))

    def draw(self, size: int, rng: np.random.Generator) -> Tables:
        if self.by_look_up and size >= _LOOK_UP_BATCH:
            return Tables(multinomial_tables(self.nobs, self.p, size, rng))
        if not self.sparse:
            return Tables(rng.multinomial(self.nobs, self.p, size).astype(float))
        uniform = np.sort(rng.random((size, self.nobs)), axis=1) * self._cumulative[-1]
        return tables_of_sorted(np.searchsorted(self._cumulative, uniform, side="right"))


def tables_of_sorted(cell: Array) -> Tables:
    """Tabulate observations given as cells, sorted within each row."""
    first = np.ones(cell.shape, dtype=bool)
    first[:, 1:] = cell[:, 1:] != cell[:, :-1]
    starts = np.flatnonzero(first)
    freq = np.zeros(cell.size)
    freq[starts] = np.diff(starts, append=cell.size)
    return Tables(freq.reshape(cell.shape), cell)
