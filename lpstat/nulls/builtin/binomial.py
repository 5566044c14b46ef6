"""The binomial family."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr

from lpstat.core.arrays import Array, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import (
    deviance,
    log_beta_tail,
    sample_mean,
    stirling_remainder,
)

# Beyond this variance the incomplete beta function is slow, and a saddlepoint has nine digits.
_HUGE_VARIANCE = 1e10


class Binomial(Family):
    """Successes in `size` trials, each with probability `prob`."""

    name = "binomial"
    aliases = ("binom",)
    parameters = (
        Parameter(
            "size",
            lower=0,
            inclusive=(True, False),
            integer=True,
            from_range="largest",
            aliases=("n", "trials"),
        ),
        Parameter("prob", lower=0, upper=1, inclusive=(True, True), aliases=("p", "pi")),
    )

    def support(self, params: Params) -> tuple[float, Array]:
        return 0, params["size"]

    def logpmf(self, x: Array, params: Params) -> Array:
        size, prob = params["size"], params["prob"]
        remainders = stirling_remainder(size) - stirling_remainder(x) - stirling_remainder(size - x)
        return remainders - deviance(x, size * prob) - deviance(size - x, size * (1 - prob))

    def logsf(self, x: Array, params: Params) -> Array:
        return _log_tail(x, params, upper=True)

    def logcdf(self, x: Array, params: Params) -> Array:
        return _log_tail(x, params, upper=False)

    def score(self, x: Array, params: Params) -> Params:
        prob = params["prob"]
        return {"prob": (x - params["size"] * prob) / (prob * (1 - prob))}

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        mean = params["size"] * params["prob"]
        return mean, mean * (1 - params["prob"])

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        return {"prob": np.minimum(sample_mean(x, freq) / np.maximum(fixed["size"], 1), 1.0)}

    def name_limit(self, ends: Mapping[str, float]) -> str | None:
        return "Poisson" if ends.get("size") == math.inf else None


@quiet
def _log_tail(x: Array, params: Params, upper: bool) -> Array:
    x, size, prob = np.broadcast_arrays(x, params["size"], params["prob"])
    logs, huge = np.empty(x.shape), size * prob * (1 - prob) > _HUGE_VARIANCE
    logs[~huge] = log_beta_tail(x[~huge] + 1, (size - x)[~huge], prob[~huge], not upper)
    if huge.any():
        cut, size, prob = x[huge] + 0.5, size[huge], prob[huge]
        mean = size * prob
        total = deviance(cut, mean) + deviance(size - cut, size - mean)
        z = np.sign(cut - mean) * np.sqrt(2 * np.maximum(total, 0.0))
        # Near the mean the deviance has lost its digits, and two terms of its series have not.
        spread = np.sqrt(mean * (1 - prob))
        plain, skew = (x[huge] - mean + 0.5) / spread, (1 - 2 * prob) / (6 * spread)
        z = np.where(np.abs(plain) < 5, plain * (1 - skew * plain), z) + skew
        logs[huge] = log_ndtr(-z if upper else z)
    return logs
