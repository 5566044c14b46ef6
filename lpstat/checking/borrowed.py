"""`Borrowed`: a `RowDistribution` of any kind, sharpened or recommended, as a null to check."""

from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array
from lpstat.model.rows.distribution import RowDistribution, parts_of, some_rows
from lpstat.nulls.adapters.by_row import ByRow, rows_in
from lpstat.nulls.base import Params


class Borrowed(ByRow):
    def __init__(self, rows: RowDistribution) -> None:
        model = parts_of(rows)[0]
        self.rows, self._ends, self.tabular = rows, rows.support(), model.family.tabular
        self.name, self.title = f"sharpened_{model.family.name}", f"tilted {model.title}"

    def support(self, params: Params) -> tuple[Array, Array]:
        return self._ends[0][rows_in(params)], self._ends[1][rows_in(params)]

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        return self._moments[0][rows_in(params)], self._moments[1][rows_in(params)]

    def logpmf(self, x: Array, params: Params) -> Array:
        x, rows = np.broadcast_arrays(x, rows_in(params))
        # The axes along which the row changes go last, where a `RowDistribution` has its rows.
        own = [axis for axis, stride in enumerate(rows.strides) if stride]
        last = range(x.ndim - len(own), x.ndim)
        x, rows = np.moveaxis(x, own, last), np.moveaxis(rows, own, last)
        positions = np.ravel(rows[(0,) * last.start])
        logs = some_rows(self.rows, positions).logpmf(x.reshape(-1, len(positions)))
        return np.moveaxis(logs.reshape(x.shape), last, own)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.rows.mean(), self.rows.var()
