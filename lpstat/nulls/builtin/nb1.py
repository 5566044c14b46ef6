"""The negative binomial whose variance is in proportion to its mean."""

import math
from collections.abc import Mapping

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import MEAN
from lpstat.nulls.parameter import Parameter

_NB2 = NegativeBinomial()


class NegativeBinomial1(Family):
    """Mean `mu` and variance mu (1 + alpha). It differs from "nb" only in a regression."""

    name = "nb1"
    aliases = ("nbinom1",)
    title = "NB1"
    parameters = (MEAN, Parameter("alpha", 0, inclusive=(True, False), aliases=("phi", "delta")))

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        return _NB2.logpmf(x, _as_nb2(params))

    def logsf(self, x: Array, params: Params) -> Array:
        return _NB2.logsf(x, _as_nb2(params))

    def logcdf(self, x: Array, params: Params) -> Array:
        return _NB2.logcdf(x, _as_nb2(params))

    def score(self, x: Array, params: Params) -> Params:
        mu, alpha = params["mu"], params["alpha"]
        scores = _NB2.score(x, _as_nb2(params))
        by_size = np.where(alpha > 0, scores["size"] / alpha, 0.0)
        at_limit = ((x - mu) ** 2 - x) / (2 * mu)
        by_alpha = np.where(alpha > 0, -by_size * mu / alpha, at_limit)
        return {"mu": scores["mu"] + by_size, "alpha": by_alpha}

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        return params["mu"], params["mu"] * (1 + params["alpha"])

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        return _from_nb2(_NB2.start(x, freq, fixed))

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        return None if "alpha" in fixed else _from_nb2(_NB2.estimate(x, freq, fixed))

    def remark(self, params: Mapping[str, float]) -> str | None:
        if params["alpha"] == 0 and "alpha" not in self.fixed:
            return "The data are not over-dispersed, so alpha is 0: the Poisson limit."
        return None


def _as_nb2(params: Params) -> Params:
    mu = params["mu"]
    return {"mu": mu, "size": np.where(mu > 0, mu / params["alpha"], np.inf)}


def _from_nb2(params: Params) -> Params:
    return {"mu": params["mu"], "alpha": params["mu"] / params["size"]}
