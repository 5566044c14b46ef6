"""The cells on which every start is sharpened. Their number is bounded, whatever the values."""

import math
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.terms import RoundNumbers
from lpstat.data.axis import BinAxis
from lpstat.data.table import Table
from lpstat.limits import MAX_COUNT
from lpstat.nulls.cells import Cells
from lpstat.nulls.special import deviance
from lpstat.nulls.starts import Possible
from lpstat.recommendation.tails import BIN_MARGIN, COUNT_MARGIN, Span

# The budgets of cells. They trade time against detail, and a column seldom reaches them.
_UNIT_CELLS, _OWN_CELLS, _HEAP_CELLS, _BLOCKS = 512, 768, 768, 128
#: Steps that people round to: pairs, fours, fives and powers of ten, weeks, dozens and months.
STEPS = (2, 4, 5, 7, 10, 12, 25, 30, 50, 100, 500, 1000, 10**4, 10**5)
#: One common value is a spike. It takes this many to show heaping.
SEVERAL = 3
# The log likelihood ratio of three standard errors.
_CLEAR = 4.5


class Partition(NamedTuple):
    cells: Cells
    freq: Array
    #: The same cells, with the inside of grouped classes resolved too.
    fine: Cells
    #: By default no value is far from the data.
    span: Span = Span(0.0, 0.0, math.inf)

    @property
    def nobs(self) -> float:
        return float(self.freq.sum())

    @property
    def seen(self) -> Array:
        return np.flatnonzero(self.freq)


def grid_for(table: Table, possible: Possible) -> Partition:
    """Give the common values a cell each, and cover the rest in steps of a few percent."""
    whole = Cells(np.array([possible.low, possible.high + 1]))
    seen = table.freq > 0
    values, freq = table.low[seen].astype(float), table.freq[seen]
    smallest, largest = values[0], _largest(table)
    # Here the distance from the data is of the order of the value, so a power of that takes over.
    end = min(2 * largest + COUNT_MARGIN, possible.high + 1, 2.0 * MAX_COUNT)
    first = max(possible.low, min(2 * smallest - quantile(values, freq, 0.5) - 10, smallest))
    own = values[np.argsort(-freq, kind="stable")[:_OWN_CELLS]]
    own = np.concatenate([own, values[[0, -1]], [0.0], _round_values(values, freq)])
    rounded = RoundNumbers(halves=True).values
    if np.isin(values, rounded).sum() >= SEVERAL:
        own = np.append(own, rounded)
    own = own[own < end]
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
    elif end <= possible.high:
        fine = fine.split_at(np.floor(np.geomspace(end, possible.high, _BLOCKS // 4)))
    cells = fine.with_classes(table)
    if isinstance(table.axis, BinAxis):
        margin: float = BIN_MARGIN
    else:  # no category, and no value of a listed table, is far from another
        margin = math.inf if possible.tabular else COUNT_MARGIN
    span = Span(smallest, largest, margin)
    return Partition(cells, cells.frequencies(table), fine.split_at(cells.edges), span)


def quantile(values: Array, freq: Array, q: Array | float) -> Array:
    """Return the smallest of `values` with at least a share `q` of the data at or below it."""
    total = np.cumsum(freq)
    return values[np.searchsorted(total[:-1], np.multiply(q, total[-1]) * (1 - 1e-14))]


def _largest(table: Table) -> float:
    """Return the largest value, or for an open class a guess from an exponential tail."""
    first, row = np.flatnonzero(table.freq)[[0, -1]]
    if np.isfinite(table.high[row]):
        return float(max(table.high[row], table.low[-1]))
    above = (table.low[row] - table.low[first] + 1) * (1 + math.log(table.freq[row]))
    return float(table.low[first] + math.ceil(above))


def _round_values(values: Array, freq: Array) -> Array:
    """Return the multiples of the two steps that large values favour most, if they favour any."""
    large, steps = values > _UNIT_CELLS, np.array(STEPS)
    nobs = freq[large].sum()
    on_step = values[large] % steps[:, None] == 0
    observed, expected = np.array([freq[large][row].sum() for row in on_step]), nobs / steps
    surprise = deviance(observed, expected) + deviance(nobs - observed, nobs - expected)
    surprise *= (observed > expected) & (on_step.sum(axis=1) >= SEVERAL)
    found = [np.zeros(0)]
    for step in steps[[i for i in np.argsort(-surprise)[:2] if surprise[i] > _CLEAR]]:
        first = max(values[0] - (values[-1] - values[0]) / 4, 0) // step
        count = min(1.25 * values[-1] // step - first + 1, _HEAP_CELLS)
        found.append(step * (first + np.arange(count)))
    return np.concatenate(found)


def resolved_up_to(grid: Partition, step: int) -> float:
    """Return how far from the smallest value every multiple of `step` has a cell of its own."""
    low, high = grid.cells.low[grid.seen[0] :], grid.cells.high[grid.seen[0] :]
    hides = (high > low) & (np.ceil(low / step) * step <= high)
    return float(low[hides.argmax()] - 1) if hides.any() else math.inf
