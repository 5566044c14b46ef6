"""The discrete uniform family."""

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter


class Uniform(Family):
    """Equal probabilities on `low`, ..., `high`."""

    name = "uniform"
    tabular = True
    accepts_labels = True
    parameters = (
        Parameter("low", lower=0, inclusive=(True, False), integer=True, from_range="smallest"),
        Parameter("high", lower=0, inclusive=(True, False), integer=True, from_range="largest"),
    )

    def support(self, params: Params) -> tuple[Array, Array]:
        return params["low"], params["high"]

    def logpmf(self, x: Array, params: Params) -> Array:
        return np.zeros_like(x) - _log_size(params)

    def logsf(self, x: Array, params: Params) -> Array:
        return np.log(params["high"] - x) - _log_size(params)

    def logcdf(self, x: Array, params: Params) -> Array:
        return np.log(x - params["low"] + 1) - _log_size(params)


def _log_size(params: Params) -> Array:
    return np.log(params["high"] - params["low"] + 1)
