"""`Tables`: a batch of frequency tables on shared cells, and drawing one at random."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array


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
        return self.freq.sum(axis=1)

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """Each table's first and last occupied cell."""
        if self.cell is not None:
            return self.cell[:, 0], self.cell[:, -1]
        occupied = self.freq > 0
        return occupied.argmax(axis=1), occupied.shape[1] - 1 - occupied[:, ::-1].argmax(axis=1)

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


class Sampler:
    """Draws tables of `nobs` observations from cell probabilities `p`."""

    def __init__(self, p: Array, nobs: int) -> None:
        self.p, self.nobs = p / p.sum(), nobs
        # With fewer observations than cells it is cheaper to draw the observations.
        self.sparse = nobs < len(p)
        if self.sparse:
            self._cumulative = np.cumsum(self.p)

    @property
    def slots(self) -> int:
        return min(self.nobs, len(self.p))

    def draw(self, size: int, rng: np.random.Generator) -> Tables:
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
