"""Mixes one sample's observed frequencies into its model, as they are or smoothed."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.search.advice.grid import Partition
from lpstat.search.constants import KERNEL_WIDTHS

# The shares that the frequencies may get, from nearly none to nearly all.
_SHARES = np.array([0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.97, 0.997, 0.9999])


class Mixed(NamedTuple):
    log_p: Array
    #: The share of the frequencies in `log_p`.
    share: float
    #: The leave-one-out log-likelihood.
    score: float


@quiet
def with_frequencies(log_p: Array, left_out: Array, grid: Partition, smooth: bool) -> Mixed:
    """Weigh each share and each width of a kernel by how it predicts values that were left out.

    `left_out` holds the model's log probability of each seen cell, without one observation of it.
    """
    freq, nobs = grid.freq[grid.seen], grid.nobs
    # Each estimate of the cells' frequencies, and of the seen ones from the other observations.
    estimates = [(grid.freq, np.maximum(freq - 1, 0))]
    if smooth:
        estimates += [_smoothed(grid, width) for width in KERNEL_WIDTHS]
    whole, others = map(np.array, zip(*estimates, strict=True))

    def score(share: Array | float, counts: Array) -> Array:
        logs = np.logaddexp(np.log1p(-share) + left_out, np.log(counts / max(nobs - 1, 1)))
        return logs @ freq

    shares = _SHARES[:, None, None]
    weights = _SHARES @ softmax(score(shares, shares * others))
    share = float(weights.sum())
    logs = np.logaddexp(np.log1p(-share) + log_p, np.log(weights @ whole / nobs))
    return Mixed(logs - log_sum_exp(logs), share, float(score(share, weights @ others)))


def _smoothed(grid: Partition, width: float) -> tuple[Array, Array]:
    """Spread each value by a logistic kernel, on the log of its distance from below the data."""
    cells, seen, span = grid.cells, grid.seen, grid.span
    origin = max(2 * span.smallest - span.largest - span.margin, 0) - 1
    edges = np.log(np.maximum(cells.edges - 0.5 - origin, 0))
    freq, logs = grid.freq[seen], np.log(cells.middle[seen] - origin)
    # Values within one width share a kernel, which bounds the work.
    group = np.unique(np.floor(logs / width), return_inverse=True)[1]
    sizes = np.bincount(group, freq)
    kernel = np.diff(expit((edges - (np.bincount(group, freq * logs) / sizes)[:, None]) / width))
    kernel /= kernel.sum(axis=1, keepdims=True)
    counts = sizes @ kernel
    return counts, np.maximum(counts[seen] - kernel[group, seen], 0)
