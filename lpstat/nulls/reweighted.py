"""`Reweighted`: a fitted family times a factor in each cell, as a null with no parameters."""

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts, table_of
from lpstat.errors import DataError
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_pmf


class Reweighted(Family):
    name = "distribution"
    accepts_labels = True

    def __init__(
        self, base: Family, values: Params, cells: Cells, log_ratio: Array, axis: Axis
    ) -> None:
        self.base, self.values, self.axis = base, values, axis
        self.cells, self.log_ratio = cells, log_ratio
        self.title = "sharpened " * bool(log_ratio.any()) + title_of(base)
        self.tabular = base.tabular
        possible = np.flatnonzero(np.isfinite(log_ratio))
        self._ends = cells.low[possible[0]], cells.high[possible[-1]]

    def support(self, params: Params) -> tuple[float, float]:
        return self._ends

    def logpmf(self, x: Array, params: Params) -> Array:
        codes = x.ravel()
        logs = log_pmf(self.base, codes, self.values)[0] + self.log_ratio[self.cells.locate(codes)]
        return logs.reshape(x.shape)

    def bind(self, counts: Counts) -> Family:
        if table_of(counts).axis != self.axis:
            raise DataError("The null was fitted to other bins or categories. Use the same ones.")
        return self
