"""Averages the sharpened starts, and lets the observed frequencies speak for what they miss."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, softmax

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.recommendation.grid import Partition
from lpstat.recommendation.sharpening import Sharpened

# No start is true, so evidence overstates the lead of the best. Its log counts a quarter.
_TEMPER = 0.25
# In observations: what every start keeps, and what the safety net gets.
_LEAST_WEIGHT, NET_WEIGHT = 1.0, 0.3
# The shares that the observed frequencies may get, from nearly none to nearly all.
_SHARES = np.array([0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.97, 0.997, 0.9999])


class Average(NamedTuple):
    log_p: Array
    #: Of each start, and within each start of each prior scale.
    weights: Array
    scale_weights: Array
    #: The share of the observed frequencies in `log_p`.
    observed_share: float
    #: How much the frequencies raise the evidence.
    roughness: float
    #: Leave-one-out log-likelihoods, with the starts' parameters held: of each, and of the whole.
    start_scores: Array
    score: float


@quiet
def average(fit: Sharpened, log_starts: Array, log_net: Array, grid: Partition) -> Average:
    """Weigh the starts by tempered evidence. `log_net` gives every possible value a chance."""
    nobs, seen = grid.nobs, grid.seen
    freq, scale_weights = grid.freq[seen], softmax(fit.evidence, axis=1)
    weights = _start_weights(fit, log_starts, grid)
    net = NET_WEIGHT / (nobs + 1)

    def blend(logs: Array, net_logs: Array) -> tuple[Array, Array]:
        each = log_sum_exp((logs + np.log(scale_weights)[..., None]).swapaxes(1, 2))
        whole = log_sum_exp(each.T + np.log(weights * (1 - net)))
        return each, np.logaddexp(whole, np.log(net) + net_logs)

    smooth = blend(fit.tilts.log_p, log_net)[1]
    each, held_out = blend(fit.tilts.left_out(seen), log_net[seen])
    others = (freq - 1) / max(nobs - 1, 1)

    def score(share: Array | float) -> Array:
        return np.logaddexp(np.log1p(-share) + held_out, np.log(share * others)) @ freq

    # Two estimates of the share, each noisy in its own way: by evidence, and by prediction.
    votes = softmax(_dirichlet_evidence(held_out, freq)) + softmax(score(_SHARES[:, None]))
    share = float(votes @ _SHARES / 2)
    log_p = np.logaddexp(np.log1p(-share) + smooth, np.log(share * grid.freq / nobs))
    roughness = log_sum_exp(_dirichlet_evidence(smooth[seen], freq)) - np.log(len(_SHARES))
    return Average(
        log_p, weights, scale_weights, share, float(roughness), each @ freq, float(score(share))
    )


def _start_weights(fit: Sharpened, log_starts: Array, grid: Partition) -> Array:
    """Discount a start by the number of values that it expects far from the data, where none lie.

    With many far below, as a Poisson has for years, its scale comes from the distance to 0. Terms
    can hide that among the data, but not in the tails. With many far above, it only loses the
    least weight, which is there to protect a plausible tail.
    """
    above, below = (
        np.maximum(grid.nobs * np.exp(log_starts) @ (distance >= grid.span.reach), 1)
        for distance in grid.span.sides(grid.cells)
    )
    weights = softmax(_TEMPER * log_sum_exp(fit.evidence) - np.log(below))
    weights += _LEAST_WEIGHT / max(grid.nobs, 100) / np.maximum(above, below)
    return weights / weights.sum()


def _dirichlet_evidence(log_p: Array, freq: Array) -> Array:
    """Return the log evidence for each of `_SHARES`, less the first's.

    A Dirichlet prior of the right strength around the model leaves the frequencies that share.
    """
    strength = freq.sum() * (1 / _SHARES - 1)
    cells = betaln(np.maximum(strength[:, None] * np.exp(log_p), 1e-300), freq)
    evidence = betaln(strength, freq.sum()) - cells.sum(axis=1)
    return evidence - evidence[0]
