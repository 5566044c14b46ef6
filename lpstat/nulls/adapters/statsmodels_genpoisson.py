"""statsmodels' generalized Poisson distribution, for `diagnose`. It is not registered."""

import math

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params
from lpstat.nulls.builtin.poisson import MEAN
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import sample_mean

# With more possible values than these, the formula adds up to 1 within rounding.
_FEW = np.arange(32.0)


class StatsmodelsGeneralizedPoisson(Family):
    """Mean `mu` and variance mu (1 + alpha mu^(power - 1))^2.

    For alpha < 0 the formula stops at some value and does not quite add up to 1, so it is rescaled.
    """

    name = "generalized_poisson"
    parameters = (MEAN, Parameter("alpha"))

    def __init__(self, power: float) -> None:
        super().__init__()
        self.power = power
        self.title = "generalized Poisson" + f" (p={power:g})" * (power != 1)

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        mu, excess = self._mean_and_excess(params)
        short, terms = _short_terms(mu, excess)
        total = np.where(excess > -1, 1.0, np.nan)  # beyond that there is no distribution
        total[short] = terms.sum(axis=1)
        return _log_term(x, mu, excess) - np.log(total)

    def score(self, x: Array, params: Params) -> Params:
        mu, excess = self._mean_and_excess(params)
        short, terms = _short_terms(mu, excess)
        shifts = np.zeros((2, *mu.shape))
        slopes = _slopes(_FEW, mu[short, None], excess[short, None])
        shifts[:, short] = [sample_mean(slope, terms) for slope in slopes]
        by_mu, by_excess = map(np.subtract, _slopes(x, mu, excess), shifts)
        return {
            "mu": by_mu + by_excess * (self.power - 1) * excess / mu,
            "alpha": by_excess * mu ** (self.power - 1),
        }

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        return {"mu": sample_mean(x, freq), "alpha": np.zeros(len(freq))}

    def _mean_and_excess(self, params: Params) -> tuple[Array, Array]:
        """Return mu, and the alpha that gives the same distribution with power 1."""
        mu, alpha = np.broadcast_arrays(params["mu"], params["alpha"])
        return mu, alpha * mu ** (self.power - 1)


def _log_term(x: Array, mu: Array, excess: Array) -> Array:
    from statsmodels.distributions.discrete import genpoisson_p

    possible = (mu + excess * x > 0) & (excess > -1)
    return np.where(possible, genpoisson_p.logpmf(x, mu, excess, 1), -np.inf)


def _slopes(x: Array, mu: Array, excess: Array) -> list[Array]:
    level, spread = mu + excess * x, 1 + excess
    by_mu = 1 / mu + (x - 1) / level - 1 / spread
    by_excess = x * (x - 1) / level - x / spread - (x - mu) / spread**2
    return [np.where(level > 0, slope, 0.0) for slope in (by_mu, by_excess)]


def _short_terms(mu: Array, excess: Array) -> tuple[Array, Array]:
    """Mark the distributions that need rescaling, and list their terms."""
    short = (mu < -excess * len(_FEW)) & (excess > -1)
    return short, np.exp(_log_term(_FEW, mu[short, None], excess[short, None]))
