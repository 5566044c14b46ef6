"""The geometric family."""

import math

import numpy as np
from scipy.special import xlog1py

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import sample_mean


class Geometric(Family):
    """Failures before the first success, as in R: it starts at 0, where scipy's starts at 1."""

    name = "geometric"
    # Minus the logit of `prob` is the log of the mean, so a regression reads as any other does.
    parameters = (
        Parameter(
            "prob", lower=0, upper=1, inclusive=(False, True), aliases=("p",), link="neglogit"
        ),
    )

    bounded_parameters = (Parameter("prob", upper=1, inclusive=(False, True), aliases=("p",)),)

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        return np.log(params["prob"]) + xlog1py(x, -params["prob"])

    def log_kernel(self, x: Array, params: Params) -> Array:
        return xlog1py(x, -params["prob"])

    def logsf(self, x: Array, params: Params) -> Array:
        return xlog1py(x + 1, -params["prob"])

    def logcdf(self, x: Array, params: Params) -> Array:
        return np.log(-np.expm1(self.logsf(x, params)))

    def score(self, x: Array, params: Params) -> Params:
        return {"prob": 1 / params["prob"] - x / (1 - params["prob"])}

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        mean = 1 / params["prob"] - 1
        return mean, mean / params["prob"]

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        return {"prob": 1 / (1 + sample_mean(x, freq))}
