"""The Poisson family."""

import math
from types import MappingProxyType

from scipy.special import pdtr, pdtrc

from lpstat.core.arrays import Array
from lpstat.families.base import Family, Params
from lpstat.families.parameter import Parameter
from lpstat.families.special import (
    RELIABLE_TAILS,
    deviance,
    log_tail,
    sample_mean,
    stirling_remainder,
)

MEAN = Parameter(
    "mu", lower=0, inclusive=(True, False), aliases=("lambda", "lam", "rate", "mean", "lambda_")
)


class Poisson(Family):
    """Mean and variance `mu`."""

    name = "poisson"
    title = "Poisson"
    parameters = (MEAN,)
    _remedies = MappingProxyType({"variance": "nb", "zeros": "zip"})

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        return -deviance(x, params["mu"]) - stirling_remainder(x)

    def logsf(self, x: Array, params: Params) -> Array:
        return log_tail(pdtrc(x, params["mu"]), _reliable(x, params["mu"]))

    def logcdf(self, x: Array, params: Params) -> Array:
        return log_tail(pdtr(x, params["mu"]), _reliable(x, params["mu"]))

    def score(self, x: Array, params: Params) -> Params:
        return {"mu": x / params["mu"] - 1}

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        return {"mu": sample_mean(x, freq)}


def _reliable(x: Array, mu: Array) -> Array:
    return (mu < RELIABLE_TAILS) | (abs(x - mu) > mu / 2)
