"""The cells on which one sample's model is tabulated. Their number is bounded."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.terms import Term
from lpstat.data.axis import BinAxis
from lpstat.data.table import Table
from lpstat.limits import MAX_COUNT
from lpstat.nulls.cells import Cells
from lpstat.nulls.starts import Possible
from lpstat.search.advice.tails import Span
from lpstat.search.constants import BIN_MARGIN, COUNT_MARGIN

# The budgets of cells. They trade time against detail, and a column seldom reaches them.
_UNIT_CELLS, _OWN_CELLS, _BLOCKS = 512, 768, 128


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


def grid_for(table: Table, possible: Possible, terms: Sequence[Term] = ()) -> Partition:
    """Give the common values a cell each, and cover the rest in steps of a few percent."""
    whole = Cells(np.array([possible.low, possible.high + 1]))
    seen = table.freq > 0
    values, freq = table.low[seen].astype(float), table.freq[seen]
    smallest, largest = values[0], _largest(table)
    # Here the distance from the data is of the order of the value, so a power of that takes over.
    end = min(2 * largest + COUNT_MARGIN, possible.high + 1, 2.0 * MAX_COUNT)
    first = max(possible.low, min(2 * smallest - quantile(values, freq, 0.5) - 10, smallest))
    own = values[np.argsort(-freq, kind="stable")[:_OWN_CELLS]]
    own = np.concatenate([own, values[[0, -1]], [0.0]])
    own = own[own < end]
    reach = np.geomspace(1, end, _BLOCKS)
    fine = whole.split_at(
        np.arange(first, min(end, first + _UNIT_CELLS)),
        own,
        own + 1,
        *(term.cuts for term in terms),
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
