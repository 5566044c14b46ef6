"""`Reweighted`: a fitted family times a factor in each cell, as a null with no parameters."""

from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts, table_of
from lpstat.errors import DataError
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_mass, log_pmf, support_range
from lpstat.nulls.wrappers.mixture import Mixture


class Reweighted(Family):
    name = "distribution"
    accepts_labels = True

    def __init__(
        self, base: Family, values: Params, cells: Cells, log_ratio: Array, axis: Axis
    ) -> None:
        self.base, self.values, self.axis = base, values, axis
        self.cells, self.log_ratio = cells, log_ratio
        # It holds the sharpened model and the recommended one alike, so it takes neither name.
        self.title = "tilted " * bool(log_ratio.any()) + title_of(base)
        self.tabular = base.tabular
        if isinstance(base, Mixture) and not base.tabular:
            # It may have a spike in any cell, so whoever partitions it must keep these cells.
            self._listed = cells.low
        possible = np.flatnonzero(np.isfinite(log_ratio))
        # The cells of an estimated size or shift reach beyond the support that was found.
        first, last = support_range(base, values)
        self._ends = max(cells.low[possible[0]], first), min(cells.high[possible[-1]], last)

    def support(self, params: Params) -> tuple[float, float]:
        return self._ends

    def logpmf(self, x: Array, params: Params) -> Array:
        codes = x.ravel()
        logs = log_pmf(self.base, codes, self.values)[0] + self.log_ratio[self.cells.locate(codes)]
        return logs.reshape(x.shape)

    # The factors jump from cell to cell, so no sum over a long range could find these.
    @quiet
    def logsf(self, x: Array, params: Params) -> Array:
        points, index = np.unique(x, return_inverse=True)
        cell = self.cells.locate(points)
        later = np.append(np.logaddexp.accumulate(self._log_p[::-1])[::-1], -np.inf)[cell + 1]
        rest = self._log_within(points + 1, self.cells.high[cell], cell)
        return np.logaddexp(later, rest)[index].reshape(x.shape)

    @quiet
    def logcdf(self, x: Array, params: Params) -> Array:
        points, index = np.unique(x, return_inverse=True)
        cell = self.cells.locate(points)
        earlier = np.append(-np.inf, np.logaddexp.accumulate(self._log_p))[cell]
        rest = self._log_within(self.cells.low[cell], points, cell)
        return np.logaddexp(earlier, rest)[index].reshape(x.shape)

    @cached_property
    def _log_p(self) -> Array:
        return self._log_within(self.cells.low, self.cells.high, np.arange(len(self.cells)))

    def _log_within(self, low: Array, high: Array, cell: Array) -> Array:
        """Return the log probability of ranges that each lie within a cell, or are empty."""
        logs, some = np.full(len(low), -np.inf), low <= high
        if some.any():
            logs[some] = log_mass(self.base, low[some], high[some], self.values)[0]
        return logs + self.log_ratio[cell]

    def bind(self, counts: Counts) -> Family:
        if table_of(counts).axis != self.axis:
            raise DataError("The null was fitted to other bins or categories. Use the same ones.")
        return self
