"""Far tails of statistics that are linear in the counts of a multinomial table.

A statistic is a row of `weights`, one for each cell, with mean 0 under the probabilities `p`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from lpstat.core.arrays import Array, quiet
from lpstat.core.solvers import falling_root

# In units of the largest weight; a little more would overflow.
_STEEPEST = 650.0
# Nearer to the mean than this many standard deviations, the formula is 0 / 0.
_NEAR_MEAN = 1e-3


class TiltedTable(NamedTuple):
    """For each statistic, the cells' probabilities times exp(slope * weights), rescaled."""

    slope: Array
    p: Array
    #: The cumulant generating function at `slope`.
    log_mgf: Array
    #: Chernoff's bound on the log chance of reaching the target.
    log_bound: Array


@quiet
def tilt(p: Array, weights: Array, nobs: float, target: Array) -> TiltedTable:
    """Tilt the table until each statistic's mean is its positive `target`, or as near as can be."""
    weights = np.where(p > 0, weights, 0.0)
    top = weights.max(axis=1)
    unit, goal = weights / top[:, None], target / top

    def shortfall(log_slope: Array, rows: Array) -> Array:
        own = unit[rows]
        gain = np.expm1(np.exp(log_slope)[:, None] * own)
        return np.log(goal[rows] / nobs) - np.log((gain * own) @ p / (1 + gain @ p))

    poisson = np.log1p(goal / (nobs * (unit * unit) @ p))
    slope = np.exp(falling_root(shortfall, np.log(poisson), -60.0, np.log(_STEEPEST)))
    gain = np.expm1(slope[:, None] * unit)
    tilted, log_mgf = p * (1 + gain), nobs * np.log1p(gain @ p)
    tilted /= tilted.sum(axis=1, keepdims=True)
    return TiltedTable(slope / top, tilted, log_mgf, np.minimum(log_mgf - slope * goal, 0.0))


def tail_sigma(
    p: Array, weights: Array, nobs: float, observed: Array, lattice: bool = False
) -> Array:
    """Return the normal quantile of P(statistic >= observed), by Barndorff-Nielsen's r*.

    `lattice` says that the statistic moves in steps of 1, as a count does.
    """
    sign = np.where(observed > 0, 1.0, -1.0)
    weights = sign[:, None] * weights
    spread = np.sqrt(nobs * (weights * weights) @ p)
    found = tilt(p, weights, nobs, np.maximum(np.abs(observed), _NEAR_MEAN * spread))
    centred = weights - (found.p * weights).sum(axis=1, keepdims=True)
    curvature = nobs * (found.p * centred * centred).sum(axis=1)
    with np.errstate(all="ignore"):
        step = -sign * np.expm1(-sign * found.slope) if lattice else found.slope
        root = np.sqrt(-2 * found.log_bound)
        sigma = root + np.fmin(np.log(step * np.sqrt(curvature) / root) / root, 0.5)
    # At the end of the statistic's range r* breaks down, and Chernoff's bound is exact.
    sigma = np.fmax(sigma, -ndtri_exp(found.log_bound))
    return np.where(sign > 0, sigma, np.minimum(-sigma, 0.0))
