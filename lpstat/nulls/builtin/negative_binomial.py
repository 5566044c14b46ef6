"""The negative binomial family, with the Poisson as its limit."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import digamma, gammaln

from lpstat.core.arrays import Array, every, quiet
from lpstat.core.solvers import falling_root
from lpstat.nulls.base import Family, Params
from lpstat.nulls.builtin.poisson import MEAN, Poisson
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import (
    digamma_error,
    log_beta_tail,
    log_ratio,
    moderate,
    sample_mean,
    stirling_error,
    stirling_remainder,
)

SIZE = Parameter(
    "size", lower=0, inclusive=(False, True), aliases=("n", "r", "k", "theta", "phi", "alpha")
)
_POISSON = Poisson()
# Up to this count, a sum of that many terms is quicker than the digamma functions.
_SHORT_SUM = 64


class NegativeBinomial(Family):
    """Mean `mu` and variance mu + mu^2 / size, as in R. statsmodels' alpha is 1 / size."""

    name = "nb"
    aliases = ("nbinom", "negative_binomial")
    title = "negative binomial"
    parameters = (MEAN, SIZE)

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        mu, size = params["mu"], params["size"]
        if np.size(mu) > _SHORT_SUM and _shared_and_few(x, mu + size):
            return _logpmf_by_sums(x[0].astype(np.intp), mu, size)
        if moderate(x) and moderate(size) and every(mu > 0):
            arrangements = gammaln(x + size) - gammaln(size) - gammaln(x + 1)
            return arrangements - size * np.log1p(mu / size) - x * np.log1p(size / mu)
        spread = 1 + x / size
        size_part = np.where(np.isinf(size), x - mu, size * log_ratio(size + mu, size + x, x - mu))
        count_part = x * log_ratio(mu * spread, x * (1 + mu / size), x - mu)
        remainders = stirling_error(x + size) - stirling_error(size) - stirling_remainder(x)
        return size_part - np.where(x > 0, count_part, 0.0) + remainders - 0.5 * np.log(spread)

    def logsf(self, x: Array, params: Params) -> Array:
        return _log_tail(x, params, upper=True)

    def logcdf(self, x: Array, params: Params) -> Array:
        return _log_tail(x, params, upper=False)

    def score(self, x: Array, params: Params) -> Params:
        mu, size = params["mu"], params["size"]
        return {"mu": (x / mu - 1) / (1 + mu / size), "size": size_score(x, mu, size)}

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        return params["mu"], params["mu"] * (1 + params["mu"] / params["size"])

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mu = fixed.get("mu", sample_mean(x, freq))
        excess = sample_mean((x - mu[:, None]) ** 2 - x, freq)
        return {"mu": mu, "size": mu**2 / np.maximum(excess, 0.01 * mu)}

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        mu = fixed["mu"] if "mu" in fixed else sample_mean(x, freq)
        if "size" in fixed:
            return {"mu": mu}
        # The likelihood has a finite maximum exactly when the variance exceeds the mean.
        excess = sample_mean((x - mu[:, None]) ** 2 - x, freq)
        spread = (excess > 1e-9 * mu).nonzero()[0]

        def slope(log_size: Array, rows: Array) -> Array:
            if len(mu) == 1:  # the same sum, where scalars save two thirds of the time
                mean, size = mu[0], np.exp(log_size[0])
                return freq.dot(size_score(x[0], mean, size)) * (size * (1 + size / mean))
            rows, size = spread[rows], np.exp(log_size)
            scores = size_score(x if len(x) == 1 else x[rows], mu[rows, None], size[:, None])
            return size * (1 + size / mu[rows]) * np.einsum("bk,bk->b", freq[rows], scores)

        size = np.full(len(mu), np.inf)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            size[spread] = np.exp(falling_root(slope, np.log(mu**2 / excess)[spread], -40.0, 60.0))
        return {"mu": mu, "size": size}

    def remark(self, params: Mapping[str, float]) -> str | None:
        if math.isinf(params["size"]) and "size" not in self.fixed:
            return "The data are not over-dispersed, so size is infinite: the Poisson limit."
        return None


@quiet
def size_score(x: Array, mu: Array, size: Array) -> Array:
    """Differentiate by `size`, in a form whose terms are as small as their sum."""
    total = size + mu
    step = (x - mu) / total
    if every((mu / total) ** 2 > 1e-5 * size):  # far from the Poisson limit
        return digamma(x + size) - (digamma(size) + np.log1p(mu / size)) - step
    if _shared_and_few(x, total):
        return _size_score_by_sums(x[0].astype(np.intp), mu, size)
    curve = np.where(
        np.abs(step) < 1e-4,
        step * step * (-1 / 2 + step * (1 / 3 - step / 4)),
        log_ratio(total, size + x, x - mu) - step,
    )
    return digamma_error(x + size) - digamma_error(size) + curve


def _shared_and_few(x: Array, parameter: Array) -> bool:
    """Whether a column of parameters meets one row of small counts."""
    shaped = np.shape(parameter)[1:] == (1,) and np.shape(x)[:-1] == (1,)
    return shaped and every((x >= 0) & (x <= _SHORT_SUM) & (x == np.floor(x)))


@quiet
def _logpmf_by_sums(x: Array, mu: Array, size: Array) -> Array:
    """Add up the logs of P(j + 1) / P(j), which hold at the Poisson limit too."""
    j, odds = np.arange(x.max(initial=0))[:, None], (mu / size).T
    steps = np.empty((len(j) + 1, odds.size))
    steps[0] = -np.where(odds > 0, size.T * np.log1p(odds), mu.T)
    np.log((mu.T + j * odds) / ((j + 1) * (1 + odds)), out=steps[1:])
    return steps.cumsum(axis=0)[x].T


def _size_score_by_sums(x: Array, mu: Array, size: Array) -> Array:
    """Write the digammas' difference as a sum over j < x, which all of a row's values share."""
    # Stored value by value, so that each step runs along the whole batch.
    mu, size, j = mu.T, size.T, np.arange(x.max(initial=0))[:, None]
    total = size + mu
    t = mu / total
    series = -t * t * (1 / 2 + t * (1 / 3 + t * (1 / 4 + t / 5)))
    at_zero = np.where(t < 1e-3, series, t - np.log1p(mu / size))
    return np.concatenate([at_zero, (mu - j) / ((size + j) * total)]).cumsum(axis=0)[x].T


def _log_tail(x: Array, params: Params, upper: bool) -> Array:
    """Evaluate the incomplete beta function at q, or at 1 - q where q would round to 1."""
    mu, size = params["mu"], params["size"]
    limit, mirrored = np.isinf(size), mu > 100 * size
    if every(~(limit | mirrored)):
        return log_beta_tail(x + 1, size, mu / (mu + size), not upper)
    x, mu, size, limit, mirrored = np.broadcast_arrays(x, mu, size, limit, mirrored)
    logs = np.empty(x.shape)
    if (at := ~limit & ~mirrored).any():
        logs[at] = log_beta_tail(x[at] + 1, size[at], (mu / (mu + size))[at], not upper)
    if (at := mirrored).any():
        logs[at] = log_beta_tail(size[at], x[at] + 1, (size / (mu + size))[at], upper)
    if (at := limit).any():
        logs[at] = (_POISSON.logsf if upper else _POISSON.logcdf)(x[at], {"mu": mu[at]})
    return logs
