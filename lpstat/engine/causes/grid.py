"""`CoarseTable`: a table and its null on few enough cells to be refitted many times."""

import itertools
import math
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from lpstat.core.arrays import Array, quiet
from lpstat.core.basis import lp_basis
from lpstat.data.axis import Axis, BinAxis
from lpstat.engine.diagnosis import deviance_residual
from lpstat.engine.tables.analysis import Analysis
from lpstat.nulls.base import Params
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_mass, log_pmf, support_range
from lpstat.nulls.stand_ins import unconditioned
from lpstat.nulls.wrappers.zero_changed import ZERO

#: Stands for log(0), so that differences of logs stay defined.
LOG_NOTHING = -1e30
_UNIT_CELLS = 120
_QUANTILES = 40
_OWN_CELLS = 8
_SHAPE_TERMS = 4
# Distances that grow by half: fine enough for a density to be log-linear from one to the next.
_LADDER = np.unique(np.floor(1.5 ** np.arange(92)))
# Beyond the data, a tail is followed for a factor of about a million.
_TAIL_RUNGS = 34
# It is cut short at this many times the largest value, if its log probability is by then this low.
_NEAR, _SPENT = 10, -60.0


class CoarseTable:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, table = analysis, analysis.table
        self.axis, self.ordered = table.axis, table.ordered
        self.family = unconditioned(analysis.null.family)
        self.first, self.last = support_range(analysis.null.family, analysis.params)
        if analysis.options.support == "observed":
            self.first, self.last = float(table.low[0]), min(float(table.high[-1]), self.last)
        seen = table.freq > 0
        self.values = np.maximum(table.low[seen].astype(float), self.first)
        self.counts = table.freq[seen].astype(float)
        self.nobs = float(self.counts.sum())
        #: Whether the codes are counts, and whether the null is a law of counts too.
        self.plain = type(table.axis) is Axis
        self.counting = self.plain and not self.family.tabular
        self.cells = self._cells().with_classes(table)
        self.freq = np.bincount(self.cells.locate(self.values), self.counts, len(self.cells))
        self.occupied = np.flatnonzero(self.freq)
        #: The values at which `integrated` needs a law.
        self.nodes = self._finer_edges()
        self._starts = np.searchsorted(self.nodes, self.cells.low)
        self._multiples: dict[int, Array] = {}

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def models_zeros(self) -> bool:
        """Whether the null has a parameter of its own that matches the zeros."""
        null, params = self.analysis.null, self.analysis.params
        estimated = any(p.name == ZERO for p in null.free) and params[ZERO][0] > 1e-6
        return bool(estimated and self.cells.high[0] == 0 and len(self.occupied) > 1)

    @property
    def has_free_zero(self) -> bool:
        """Whether the first cell is the count 0, and the null could be wrong about it."""
        return bool(self.plain and self.cells.high[0] == 0 and not self.models_zeros)

    def quantile(self, levels: Array) -> Array:
        rows = np.searchsorted(np.cumsum(self.counts), levels * self.nobs)
        return self.values[np.minimum(rows, len(self.values) - 1)]

    def _cells(self) -> Cells:
        whole, values = Cells(np.array([self.first, self.last + 1])), self.values
        if not self.ordered or self.last - self.first < _UNIT_CELLS:
            return whole.split_at(np.arange(self.first, self.last + 1))
        ends = np.array([self.first + 1, self.last, values[-1] + 1])
        if values[-1] - values[0] < _UNIT_CELLS:
            return whole.split_at(np.arange(values[0], values[-1] + 1), ends)
        quantiles = self.quantile(np.arange(1, _QUANTILES) / _QUANTILES)
        low, median, high = quantiles[[0, _QUANTILES // 2 - 1, -1]]
        body = low + np.arange(_UNIT_CELLS if high - low < _UNIT_CELLS else _UNIT_CELLS // 4)
        far = _LADDER[np.searchsorted(_LADDER, (high - low) / _QUANTILES) :]
        rungs = np.concatenate([median - far, high + far, low - far, body, body - _OWN_CELLS])
        rungs = rungs[(rungs > values[0]) & (rungs < values[-1])]
        own = np.concatenate([values[:3], values[-_OWN_CELLS:], self._striking()])
        return whole.split_at(quantiles, rungs, own, own + 1, ends)

    def _striking(self) -> Array:
        """Return the values that stand out most: from their neighbours, or from a listed null."""
        if self.family.tabular:
            fits = self.analysis.fits
            strength = np.abs(deviance_residual(fits.tables.freq[0], self.nobs * fits.nulls.p[0]))
            return fits.design.cells.low[np.argsort(-strength, kind="stable")[:_OWN_CELLS]]
        padded = np.pad(self.counts, 1, mode="reflect")
        strength = deviance_residual(self.counts, (padded[2:] + padded[:-2]) / 2)
        best = np.argsort(-strength, kind="stable")[:_OWN_CELLS]
        return self.values[best[strength[best] > 2]]

    def _finer_edges(self) -> Array:
        """Subdivide classes and the two end cells, for `integrated`."""
        edges, table = self.cells.edges, self.analysis.table
        reach = _LADDER[: _TAIL_RUNGS + np.searchsorted(_LADDER, self.values[-1] - self.values[0])]
        beyond = self.values[-1] + reach
        logs = log_pmf(self.family, beyond, self.analysis.params)[0]
        beyond = beyond[(reach < _NEAR * (self.values[-1] + 1)) | (logs > _SPENT)]
        extra = [beyond, self.values[0] - reach, np.array([self.first + 1])]
        if table.grouped:
            low, high = self.cells.low[self.cells.wide], self.cells.high[self.cells.wide]
            pieces = max(_UNIT_CELLS // len(low), 2)
            extra += [
                np.floor(np.linspace(low, np.where(np.isinf(high), low, high), pieces)).ravel()
            ]
        finer = Cells(edges).split_at(*extra, np.array([self.last])).edges
        return finer[:-1]

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        widths = np.diff(self.nodes)
        return np.flatnonzero(widths > 1), widths[widths > 1]

    def integrated(self, logs: Array) -> Array:
        """Sum a law over each cell, taking its logs at `nodes` as linear in between."""
        logs, (wide, widths) = np.fmax(logs, LOG_NOTHING), self._gaps
        left, right = logs[:, wide], logs[:, wide + 1]
        fall = np.maximum(np.abs(right - left), 1e-9)
        top = np.maximum(left, right - fall / widths)
        logs[:, wide] = top + np.log(np.expm1(-fall) / np.expm1(-fall / widths))
        return np.logaddexp.reduceat(logs, self._starts, axis=1)

    def null_logs(self, params: Params) -> Array:
        """Return the null's log probability of each cell, up to a constant, for each row."""
        if not self.analysis.null.free:
            return self._fixed_logs
        if self.family.tabular:
            logs = log_mass(self.family, self.cells.low, self.cells.high, params)
            return np.fmax(logs, LOG_NOTHING)
        return self.integrated(log_pmf(self.family, self.nodes, params))

    @cached_property
    @quiet
    def _fixed_logs(self) -> Array:
        if not self.family.tabular:
            return self.integrated(log_pmf(self.family, self.nodes, self.analysis.params))
        nulls = self.analysis.fits.nulls
        masses = np.bincount(self.cells.locate(nulls.cells.low), nulls.p[0], len(self))
        return np.fmax(np.log(masses), LOG_NOTHING)[None]

    @cached_property
    def position(self) -> Array:
        """A number for each cell, in the data's units: the mean of what it holds, or its middle."""
        cells = self.cells
        middle = np.where(np.isinf(cells.high), cells.low, (cells.low + cells.high) / 2)
        if isinstance(self.axis, BinAxis):
            return (self.axis.decode(cells.low) + self.axis.decode(cells.high)) / 2
        # An empty cell beyond the data has its probability next to them.
        before, after = slice(self.occupied[0]), slice(self.occupied[-1] + 1, None)
        middle[before], middle[after] = cells.high[before], cells.low[after]
        if self.analysis.table.grouped:
            return middle
        totals = np.bincount(cells.locate(self.values), self.counts * self.values, len(self))
        return np.where(self.freq > 0, totals / np.maximum(self.freq, 1), middle)

    @cached_property
    def scale(self) -> float:
        """About a standard deviation, in the data's units, that outliers cannot inflate."""
        low, high = self.position[self.cells.locate(self.quantile(np.array([0.1, 0.9])))]
        return float((high - low) / 2.5 or np.median(np.diff(self.position)))

    @cached_property
    def standard(self) -> Array:
        """`position` from the median in units of `scale`, bounded so that a tilt stays finite."""
        median = self.position[self.cells.locate(self.quantile(np.array([0.5])))]
        return np.clip((self.position - median) / self.scale, -10, 10)

    @cached_property
    def polynomials(self) -> Array:
        """The data's own first LP polynomials, shape (terms, cells)."""
        return lp_basis((self.freq / self.nobs)[None], _SHAPE_TERMS)[0][0]

    def multiples(self, step: int) -> Array:
        """Return the share of each cell's values that are positive multiples of `step`."""
        if step not in self._multiples:
            low, high = self.cells.low, self.cells.high
            found = np.floor(high / step) - np.floor(np.maximum(low - 1, 0) / step)
            self._multiples[step] = np.where(np.isinf(high), 1 / step, found / (high - low + 1))
        return self._multiples[step]

    @cached_property
    def _within(self) -> tuple[Array, Array, Array]:
        """The values that share a cell with others, their counts, and their total by cell."""
        table = self.analysis.table
        cell = self.cells.locate(self.values)
        shared = self.cells.wide[cell] & (table.high == table.low)[table.freq > 0]
        totals = np.bincount(cell[shared], self.counts[shared], len(self))
        return self.values[shared].astype(np.int64), self.counts[shared], totals

    def heaps_within(self, steps: tuple[int, ...]) -> tuple[Array, Array]:
        """Sort the values in wide cells by the first of `steps` that divides them, or by none.

        Returns the counts, and those expected if each cell were evenly filled.
        """
        values, counts, totals = self._within
        left, observed, expected = np.ones(len(values), bool), [counts.sum()], [counts.sum()]
        for used in range(1, len(steps) + 1):
            left &= values % steps[used - 1] != 0
            observed.append(counts[left].sum())
            expected.append(totals @ (1 - self.any_multiple(steps[:used])))
        return -np.diff(observed, append=0.0), -np.diff(expected, append=0.0)

    @property
    def shares_cells(self) -> bool:
        """Whether any observed value shares its cell with other values."""
        return bool(self._within[0].size)

    def gain_within(self, steps: tuple[int, ...]) -> float:
        """Return the log-likelihood that heaps gain inside wide cells, which no law here sees."""
        if not (steps and self.shares_cells):
            return 0.0
        observed, expected = self.heaps_within(steps)
        if observed[-1] >= expected[-1]:
            return 0.0
        return float(xlogy(observed, observed / np.maximum(expected, 1e-9))[observed > 0].sum())

    def any_multiple(self, steps: tuple[int, ...]) -> Array:
        """Return the share of each cell that some step divides, by inclusion and exclusion."""
        share = np.zeros(len(self))
        for size in range(1, len(steps) + 1):
            for chosen in itertools.combinations(steps, size):
                share -= (-1) ** size * self.multiples(math.lcm(*chosen))
        return share
