"""What the families share: the built-ins they are made from, and tools for batches of samples."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import lpstat

Array = NDArray[Any]
Params = Mapping[str, Array]

# Their log probabilities keep every digit for huge counts and at the Poisson limit. They always
# have a score and tails, which `Family` leaves optional.
POISSON: Any = lpstat.family("poisson")
NEGATIVE_BINOMIAL: Any = lpstat.family("nb")
MEAN = POISSON.parameters[0]


def average(values: Array, freq: Array) -> Array:
    """Return each sample's mean of `values`. An empty cell counts for nothing, even if infinite."""
    return (freq * np.where(freq > 0, values, 0.0)).sum(axis=1) / freq.sum(axis=1)


def largest(x: Array, freq: Array) -> Array:
    return np.where(freq > 0, x, -np.inf).max(axis=1)


def rows_of(x: Array, rows: Array) -> Array:
    """Select samples' values, which may be one row that all share."""
    return x if len(x) == 1 else x[rows]


def peak(slope: Callable[[Array, Array], Array], low: Array, high: Array) -> Array:
    """Find where each slope(points, rows) turns negative, by Chandrupatla's method.

    A slope that keeps its sign gives exactly `low` or `high`, whichever is uphill.
    """
    rows = np.arange(len(low))
    if not rows.size:
        return low
    at_low, at_high = slope(low, rows), slope(high, rows)
    found = np.where(at_low > 0, high, low)
    rows = rows[(at_low > 0) & (at_high < 0)]
    a, b, fa, fb = low[rows], high[rows], at_low[rows], at_high[rows]
    share = np.full(len(rows), 0.5)
    while rows.size:
        new = a + share * (b - a)
        value = slope(new, rows)
        same_side = (value > 0) == (fa > 0)
        c, fc = np.where(same_side, a, b), np.where(same_side, fa, fb)
        b, fb = np.where(same_side, b, a), np.where(same_side, fb, fa)
        a, fa = new, value
        found[rows] = np.where(np.abs(fa) < np.abs(fb), a, b)
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        curved = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (
            fc - fb
        )
        share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), curved, 0.5)
        margin = 1e-11 / np.abs(b - a)
        share = np.clip(share, margin, 1 - margin)
        going = (margin < 0.5) & (fa != 0)
        rows, a, b, fa, fb, share = (part[going] for part in (rows, a, b, fa, fb, share))
    return found
