"""Zero-inflated Poisson and negative binomial families, with their quick estimates."""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.solvers import falling_root
from lpstat.nulls.base import Params
from lpstat.nulls.builtin.negative_binomial import SIZE, NegativeBinomial, size_score
from lpstat.nulls.builtin.poisson import MEAN, Poisson
from lpstat.nulls.special import sample_mean
from lpstat.nulls.wrappers.zero_changed import ZERO_INFLATION, ZeroInflated


class _Inflated(ZeroInflated):
    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mu, zero = _mean_and_zero(sample_mean(x, freq), sample_mean(x > 0, freq), np.inf)
        return {"mu": mu, "size": np.full(len(mu), 2.0), "zero": np.maximum(zero, 0.05)}


class ZeroInflatedPoisson(_Inflated):
    """A Poisson of mean `mu`, replaced by 0 with probability `zero`."""

    name = "zip"
    title = "zero-inflated Poisson"
    parameters = (MEAN, ZERO_INFLATION)
    counting = Poisson()

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        if fixed:
            return None
        mu, zero = _mean_and_zero(sample_mean(x, freq), sample_mean(x > 0, freq), np.inf)
        return {"mu": mu, "zero": zero}


class ZeroInflatedNegativeBinomial(_Inflated):
    """A negative binomial of mean `mu`, replaced by 0 with probability `zero`."""

    name = "zinb"
    title = "zero-inflated negative binomial"
    parameters = (MEAN, SIZE, ZERO_INFLATION)
    counting = NegativeBinomial()

    @quiet
    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        if fixed.keys() - {"size"}:
            return None
        mean, positive = sample_mean(x, freq), sample_mean(x > 0, freq)
        size = fixed["size"] if fixed else _profile_size(x, freq, mean, positive)
        mu, zero = _mean_and_zero(mean, positive, size)
        return {"mu": mu, "size": size, "zero": zero}


def _profile_size(x: Array, freq: Array, mean: Array, positive: Array) -> Array:
    """Maximise over `size`, with `mu` and `zero` at their best for each value tried."""
    shares = freq * (x > 0) / freq.sum(axis=1, keepdims=True)
    # Near the Poisson limit the score by size is proportional to x - (x - mu)^2.
    limit_mu, _ = _mean_and_zero(mean, positive, np.inf)
    excess = (shares * ((x - limit_mu[:, None]) ** 2 - x)).sum(axis=1)
    excess += (mean / limit_mu - positive) * limit_mu**2
    spread = np.flatnonzero(excess > 1e-9 * mean)

    def slope(log_size: Array, rows: Array) -> Array:
        rows, size = spread[rows], np.exp(log_size)
        mu, zero = _mean_and_zero(mean[rows], positive[rows], size)
        scores = size_score(x if len(x) == 1 else x[rows], mu[:, None], size[:, None])
        counted_zeros = 1 - zero - positive[rows]
        total = np.einsum("bk,bk->b", shares[rows], scores)
        return size * (1 + size / mu) * (total + counted_zeros * size_score(0 * mu, mu, size))

    size = np.full(len(mean), np.inf)
    start = np.log(mean * limit_mu / excess)[spread]
    size[spread] = np.exp(falling_root(slope, start, -40.0, 60.0))
    return size


@quiet
def _mean_and_zero(mean: Array, positive: Array, size: Array | float) -> tuple[Array, Array]:
    """Match the mean and the share of positive counts, or the mean alone if zeros are scarce."""
    size = np.broadcast_to(size, mean.shape)

    def log_empty(mu: Array, size: Array) -> Array:
        return np.where(np.isinf(size), -mu, -size * np.log1p(mu / size))

    inflated = np.flatnonzero(positive < -np.expm1(log_empty(mean, size)) * (1 - 1e-12))
    target, shape = (mean / positive)[inflated], size[inflated]
    # mu - target P(X > 0) is convex, so Newton's steps fall steadily from the right.
    root = target
    for _ in range(100):
        logs = log_empty(root, shape)
        step = (root + target * np.expm1(logs)) / (1 - target * np.exp(logs) / (1 + root / shape))
        root = root - step
        if not (step > 1e-12 * root).any():
            break
    mu = mean.copy()
    mu[inflated] = np.maximum(root, mean[inflated])
    return mu, np.where(mu > 0, 1 - mean / mu, 0.0)
