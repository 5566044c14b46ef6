"""The cells on which every start is sharpened. Their number is bounded, whatever the values."""

import math
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.table import Table
from lpstat.limits import MAX_COUNT
from lpstat.nulls.cells import Cells
from lpstat.nulls.estimation import Samples
from lpstat.nulls.starts import Possible

# The budgets of cells. They trade time against detail, and a column seldom reaches them.
_UNIT_CELLS, _OWN_CELLS, _HEAP_CELLS, _BLOCKS = 512, 1024, 1024, 128
#: Steps that people round to: pairs, fives and powers of ten, weeks, dozens and months.
STEPS = (2, 5, 7, 10, 12, 25, 30, 50, 100, 500, 1000, 10**4, 10**5)


class Grid(NamedTuple):
    cells: Cells
    freq: Array
    #: The same cells, with the inside of grouped classes resolved too.
    fine: Cells

    @property
    def nobs(self) -> float:
        return float(self.freq.sum())

    @property
    def seen(self) -> Array:
        return np.flatnonzero(self.freq)


def grid_for(table: Table, possible: Possible) -> Grid:
    """Give the common values a cell each, and cover the rest in steps of a few percent."""
    whole = Cells(np.array([possible.low, possible.high + 1]))
    seen = table.freq > 0
    values, freq = table.low[seen].astype(float), table.freq[seen]
    smallest, largest = values[0], _largest(table)
    # Beyond twice the largest value the data say nothing, and the model ends in a power tail.
    end = min(2 * largest + 10, possible.high + 1, 2.0 * MAX_COUNT)
    first = max(possible.low, min(2 * smallest - quantile(values, freq, 0.5) - 10, smallest))
    own = values[np.argsort(-freq, kind="stable")[:_OWN_CELLS]]
    own = np.concatenate([own, values[[0, -1]], [0.0], _round_values(values, freq)])
    reach = np.geomspace(1, end, _BLOCKS)
    fine = whole.split_at(
        np.arange(first, min(end, first + _UNIT_CELLS)),
        own,
        own + 1,
        quantile(values, freq, np.linspace(0, 1, 2 * _BLOCKS)),
        np.floor(np.geomspace(1, end, 3 * _BLOCKS)),
        np.floor(np.linspace(smallest, largest, _BLOCKS)),
        np.floor(np.concatenate([largest + reach[largest + reach < end], smallest - reach])),
        np.array([end]),
    )
    if math.isinf(possible.high):
        fine = Cells(np.append(fine.edges[fine.edges <= end], np.inf))
    cells = fine.with_classes(table)
    return Grid(cells, cells.frequencies(table), fine.split_at(cells.edges))


def quantile(values: Array, freq: Array, q: Array | float) -> Array:
    """Return the smallest of `values` with at least a share `q` of the data at or below it."""
    total = np.cumsum(freq)
    return values[np.searchsorted(total[:-1], np.multiply(q, total[-1]) * (1 - 1e-14))]


def thinned(sample: Samples, grid: Grid) -> Samples:
    """Let the mean of each cell stand for its values, if there are too many to fit to quickly."""
    if sample.high is not None or sample.x.size <= _OWN_CELLS:
        return sample
    totals = np.bincount(grid.cells.locate(sample.x[0]), (sample.x * sample.freq)[0])
    freq = grid.freq[grid.seen]
    return Samples(np.round(totals[grid.seen] / freq)[None], freq[None])


def _largest(table: Table) -> float:
    """Return the largest value, or for an open class a guess from an exponential tail."""
    row = np.flatnonzero(table.freq)[-1]
    if np.isfinite(table.high[row]):
        return float(max(table.high[row], table.low[-1]))
    return math.ceil((table.low[row] + 1) * (1 + math.log(table.freq[row])))


def _round_values(values: Array, freq: Array) -> Array:
    """Return the multiples of each step that the data favour, so that a term can lift them."""
    large = values > _UNIT_CELLS
    nobs, found = freq[large].sum(), [np.zeros(0)]
    for step in STEPS:
        excess = freq[large & (values % step == 0)].sum() - nobs / step
        if excess > 2 + 3 * math.sqrt(nobs / step):
            first = max(values[0] - (values[-1] - values[0]) / 4, 0) // step
            count = min(1.25 * values[-1] // step - first + 1, _HEAP_CELLS)
            found.append(step * (first + np.arange(count)))
    multiples, votes = np.unique(np.concatenate(found), return_counts=True)
    return multiples[np.argsort(-votes, kind="stable")[: 2 * _HEAP_CELLS]]
