"""The beta-binomial family: the remedy for over-dispersed numbers of successes."""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.parameter import Parameter

_BINOMIAL, _NEGATIVE_BINOMIAL = Binomial(), NegativeBinomial()


class BetaBinomial(Family):
    """Successes in `size` trials, each with probability `prob`, any two with correlation `rho`.

    `recommend` offers it for a regression with trials. It is passed as an object, since the name
    ``"beta_binomial"`` belongs to the lpstat-counts plugin, whose family is the same.

    Examples
    --------
    >>> import lpstat
    >>> res = lpstat.fit(freq=[30, 22, 18, 14, 10, 6], null=lpstat.BetaBinomial(size=5))
    >>> print(res.params.round(2).to_dict())
    {'size': 5.0, 'prob': 0.34, 'rho': 0.29}
    """

    name = "beta_binomial"
    title = "beta-binomial"
    parameters = (*Binomial.parameters, Parameter("rho", 0, 1, inclusive=(True, False)))

    def support(self, params: Params) -> tuple[float, Array]:
        return 0, params["size"]

    @quiet
    def logpmf(self, x: Array, params: Params) -> Array:
        # One negative binomial, given its sum with another. That keeps its digits as rho nears 0.
        size, prob, precision = params["size"], params["prob"], 1 / params["rho"] - 1

        def part(count: Array, share: Array | float) -> Array:
            return _NEGATIVE_BINOMIAL.logpmf(count, {"mu": size * share, "size": precision * share})

        logs = part(x, prob) + part(size - x, 1 - prob) - part(size, 1.0)
        certain = size * prob * (1 - prob) == 0
        return np.where(certain, _BINOMIAL.logpmf(x, params), logs) if certain.any() else logs

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        mean, variance = _BINOMIAL.mean_and_variance(params)
        return mean, variance * (1 + (params["size"] - 1) * params["rho"])

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        prob = np.clip(_BINOMIAL.estimate(x, freq, fixed)["prob"], 1e-6, 1 - 1e-6)
        return {"prob": prob, "rho": np.full(len(prob), 0.1)}
