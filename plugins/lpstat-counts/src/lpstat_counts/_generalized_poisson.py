"""Consul's generalized Poisson family."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import lambertw

import lpstat
from lpstat_counts._shared import MEAN, POISSON, Array, Params, average, largest, peak, rows_of

# With more possible values than this, Consul's formula adds up to 1 within rounding.
_SHORT = 26
_LOWEST = -0.5
# The middle of the ratios mu / -alpha that allow only 0 and 1.
_RIDGE = 1.5


class GeneralizedPoisson(lpstat.Family):
    """Mean `mu` and variance mu (1 + alpha)^2, as statsmodels' GeneralizedPoisson with p=1.

    Consul's theta is mu / (1 + alpha), and his lambda is alpha / (1 + alpha). For alpha < 0 his
    formula stops below mu / -alpha and does not quite add up to 1. Here it is rescaled so that
    it does, and the mean and variance are then approximate.

    Examples
    --------
    >>> res = lpstat.fit(lpstat.datasets.load("nmes"), null="generalized_poisson")
    >>> print(res.params.round(2).to_dict())
    {'mu': 5.77, 'alpha': 1.8}
    """

    name = "generalized_poisson"
    aliases = ("genpoisson", "consul")
    title = "generalized Poisson"
    parameters = (
        MEAN,
        lpstat.Parameter("alpha", _LOWEST, inclusive=(True, False), aliases=("delta", "phi")),
    )

    def support(self, params: Params) -> tuple[float, float]:
        # Open even for alpha < 0: a replicate's estimate may reach further than the data's does.
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        mu, alpha = params["mu"], params["alpha"]
        return _log_term(x, mu, alpha) - _log_total(mu, alpha)

    def score(self, x: Array, params: Params) -> Params:
        mu, alpha = np.broadcast_arrays(params["mu"], params["alpha"])
        short, values, terms = _short_terms(mu, alpha)
        shift = np.zeros((2, *mu.shape))
        slopes = _slopes(values, mu[short, None], alpha[short, None])
        shift[:, short] = [average(slope, terms) for slope in slopes]
        by_mu, by_alpha = _slopes(x, mu, alpha)
        return {"mu": by_mu - shift[0], "alpha": by_alpha - shift[1]}

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mu, alpha = _consul_estimates(x, freq)
        # Every observed value must be possible, whatever is held fixed.
        top = np.maximum(largest(x, freq), 1.0) + 0.1
        if "alpha" in fixed:
            return {"mu": np.maximum(mu, -fixed["alpha"] * top)}
        return {"mu": mu, "alpha": np.maximum(alpha, np.maximum(-fixed.get("mu", mu) / top, -0.49))}

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        if fixed:
            return None
        mean, alpha = _consul_estimates(x, freq)
        # Consul's equations ignore the rescaling, so lpstat searches wherever that matters.
        mu = np.where(np.abs(_log_total(mean, alpha)) < 1e-10, mean, np.nan)
        # Zeros and ones alone are matched exactly, all along a ridge that rules out a 2.
        odds, binary = mean / (1 - mean), largest(x, freq) <= 1
        rate = np.minimum(lambertw(odds / _RIDGE).real, 1.0)
        alpha = np.where(binary, 0.0 - rate / (1 + rate), alpha)
        # Where the ridge ends, at the lowest alpha, mu rises until a 2 would become possible.
        on_ridge = np.where(rate < 1, 0.0 - _RIDGE * alpha, np.minimum(odds / (2 * math.e), 1.0))
        return {"mu": np.where(binary, on_ridge, mu), "alpha": alpha}

    def remark(self, params: Mapping[str, float]) -> str | None:
        mu, alpha = params["mu"], params["alpha"]
        if alpha >= 0:
            return None
        text = f"With alpha < 0, no value above {max(math.ceil(mu / -alpha) - 1, 0)} is possible."
        if alpha == _LOWEST:
            text += ' alpha can go no lower; "com_poisson" allows less dispersion.'
        return text


def _log_term(x: Array, mu: Array, alpha: Array) -> Array:
    """Evaluate Consul's formula, as a multiple of a Poisson probability."""
    level = mu + alpha * x
    logs = POISSON.logpmf(x, {"mu": level / (1 + alpha)}) + np.where(x > 0, np.log(mu / level), 0.0)
    return np.where((level > 0) | (x == 0), logs, -np.inf)


def _slopes(x: Array, mu: Array, alpha: Array) -> tuple[Array, Array]:
    """Differentiate `_log_term` by mu and by alpha."""
    level, spread = mu + alpha * x, 1 + alpha
    pull = (x - mu) / (spread * level)
    by_mu, by_alpha = pull + alpha * x / (mu * level), pull * (x - mu) / spread - x / level
    return np.where(level > 0, by_mu, 0.0), np.where(level > 0, by_alpha, 0.0)


def _short_terms(mu: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """Mark the distributions that need rescaling, and list their values and terms."""
    short = mu < -alpha * _SHORT
    values = np.arange(np.ceil(np.max(mu[short] / -alpha[short], initial=1.0)))
    return short, values, np.exp(_log_term(values, mu[short, None], alpha[short, None]))


def _log_total(mu: Array, alpha: Array) -> Array:
    mu, alpha = np.broadcast_arrays(mu, alpha)
    short, _, terms = _short_terms(mu, alpha)
    total = np.zeros(mu.shape)
    total[short] = np.log(terms.sum(axis=1))
    return total


def _consul_estimates(x: Array, freq: Array) -> tuple[Array, Array]:
    """Maximise the likelihood of the formula as it stands, for which mu is the sample mean."""
    mean = average(x, freq)

    def slope(log_spread: Array, rows: Array) -> Array:
        alpha = np.expm1(log_spread)[:, None]
        values, mu = rows_of(x, rows), mean[rows, None]
        return average(_slopes(values, mu, alpha)[1], freq[rows]) * np.exp(log_spread)

    lowest = np.maximum(-mean / np.maximum(largest(x, freq), 2) * (1 - 1e-9), _LOWEST)
    return mean, np.expm1(peak(slope, np.log1p(lowest), np.log(2 + largest(x, freq)) + 1))
