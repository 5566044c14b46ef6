"""The binomial family."""

import math
from collections.abc import Mapping

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import (
    deviance,
    log_beta_tail,
    sample_mean,
    stirling_remainder,
)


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
        return log_beta_tail(x + 1, params["size"] - x, params["prob"], upper=False)

    def logcdf(self, x: Array, params: Params) -> Array:
        return log_beta_tail(x + 1, params["size"] - x, params["prob"], upper=True)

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
