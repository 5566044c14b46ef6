"""The Poisson family."""

import math

import numpy as np
from scipy.special import log_ndtr, pdtr, pdtrc

from lpstat.core.arrays import Array, every, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import (
    deviance,
    log_factorial,
    moderate,
    sample_mean,
    stirling_remainder,
)

MEAN = Parameter(
    "mu", lower=0, inclusive=(True, False), aliases=("lambda", "lam", "rate", "mean", "lambda_")
)

# scipy's incomplete gamma function loses its tails for means beyond this.
_RELIABLE_TAILS = 1e5


class Poisson(Family):
    """Mean and variance `mu`."""

    name = "poisson"
    title = "Poisson"
    parameters = (MEAN,)

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        mu = params["mu"]
        if moderate(x) and every(mu > 0):
            return x * np.log(mu) - mu - log_factorial(x)
        return -deviance(x, mu) - stirling_remainder(x)

    def logsf(self, x: Array, params: Params) -> Array:
        return _log_tail(x, params["mu"], upper=True)

    def logcdf(self, x: Array, params: Params) -> Array:
        return _log_tail(x, params["mu"], upper=False)

    def score(self, x: Array, params: Params) -> Params:
        return {"mu": x / params["mu"] - 1}

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        return params["mu"], params["mu"]

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        return {"mu": sample_mean(x, freq)}


@quiet
def _log_tail(x: Array, mu: Array, upper: bool) -> Array:
    x, mu = np.broadcast_arrays(x, mu)
    large = (mu > _RELIABLE_TAILS) & (np.abs(x - mu) < mu / 2)
    logs = np.empty(x.shape)
    logs[~large] = np.log((pdtrc if upper else pdtr)(x[~large], mu[~large]))
    if large.any():
        logs[large] = _temme_log_tail(x[large] + 1, mu[large], 1 if upper else -1)
    return logs


def _temme_log_tail(shape: Array, mu: Array, side: int) -> Array:
    """Expand the incomplete gamma function uniformly about the normal (Temme, 1979)."""
    z = np.sign(mu - shape) * np.sqrt(2 * np.maximum(deviance(shape, mu), 0.0))
    eta = z / np.sqrt(shape)
    near = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta / 864))
    correction = np.where(np.abs(eta) < 0.02, near, shape / (mu - shape) - 1 / eta) - 1 / (
        540 * shape
    )
    normal = log_ndtr(side * z)
    return normal + np.log1p(
        -side * correction * np.exp(-z * z / 2 - normal) / np.sqrt(2 * np.pi * shape)
    )
