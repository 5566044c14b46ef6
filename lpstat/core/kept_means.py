"""The term lambda_i x, which gives each of many tilted distributions its own mean back.

It is the device of Rathouz and Gao's density ratio model (Biostatistics, 2009).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, mass_above, quiet, quotient
from lpstat.core.solvers import falling_root

# x counts up to this many mean absolute deviations from the mean, and no further than this tail.
# Beyond that the term is constant, so a long tail stays summable and a short one within its cells.
_DEVIATIONS, _TAIL = 10.0, 1e-10


class KeptMeans(NamedTuple):
    """Arrays have shape (nulls, cells). A null whose mean is infinite or certain has only zeros."""

    #: The mean within each cell, less that of the null.
    excess: Array
    #: The function that lambda multiplies: `excess`, held level in the far tails and rescaled.
    term: Array
    #: The weights of the cells in the slope of `term` on any other function, under the null.
    slope: Array

    @classmethod
    @quiet
    def of(cls, p: Array, x: Array) -> "KeptMeans":
        """Take the cells' probabilities, and the mean within each cell."""
        # Measured from the mode, since rounding in the mean of a nearly certain null can exceed
        # all of its spread.
        excess = x - np.take_along_axis(x, p.argmax(axis=1)[:, None], axis=1)
        excess -= (p * excess).sum(axis=1, keepdims=True)
        excess[~np.isfinite(excess).all(axis=1)] = 0.0
        # The mean absolute deviation is finite whenever the mean is, unlike the variance.
        deviation = (p * np.abs(excess)).sum(axis=1, keepdims=True)
        reach = _DEVIATIONS * deviation + 2
        lowest = np.where(p.cumsum(axis=1) > _TAIL, excess, np.inf).min(axis=1, keepdims=True)
        highest = np.where(mass_above(p) > _TAIL, excess, -np.inf).max(axis=1, keepdims=True)
        term = np.clip(excess, np.clip(lowest, -reach, -1.0), np.clip(highest, 1.0, reach))
        term -= (p * term).sum(axis=1, keepdims=True)
        moment = p * excess
        covariance = (moment * term).sum(axis=1, keepdims=True)
        free = (moment > 0).any(axis=1, keepdims=True) & (moment < 0).any(axis=1, keepdims=True)
        # On this scale, lambda changes the `balance` of `exponents` by about as much as itself.
        scale = quotient(deviation / 2, covariance * free)
        return cls(excess * free, term * scale, quotient(moment, covariance * scale))

    @quiet
    def exponents(self, log_p: Array, series: Array) -> Array:
        """Return the lambda with which p exp(series + lambda term) has each null's mean.

        `series` has shape (batch, nulls, cells), and the result (batch, nulls).
        """
        logs = (log_p + series).reshape(-1, series.shape[2])
        null = np.tile(np.arange(len(self.term)), len(series))
        sides = np.stack([np.maximum(-self.excess, 0.0), np.maximum(self.excess, 0.0)], axis=1)

        def balance(values: Array, rows: Array) -> Array:
            # Unlike the mean itself, this is nearly a line in lambda, however far off it is.
            tilted = values[:, None] * self.term[null[rows]]
            tilted += logs[rows]
            tilted -= tilted.max(axis=1, keepdims=True)
            below, above = np.einsum("nsk,nk->sn", sides[null[rows]], np.exp(tilted, out=tilted))
            return np.log(below) - np.log(above)

        return self.roots(balance, series)

    def roots(self, shortfall: Callable[[Array, Array], Array], series: Array) -> Array:
        """Solve shortfall(lambda, rows) = 0, from the lambda that would suit a faint `series`."""
        found = -np.einsum("nk,bnk->bn", self.slope, series).ravel()
        free = np.flatnonzero(np.tile(self.term.any(axis=1), len(series)))
        unit = np.maximum(np.abs(found[free]), 1.0)

        def scaled(points: Array, rows: Array) -> Array:
            return shortfall(points * unit[rows], free[rows])

        found[free] = unit * falling_root(scaled, found[free] / unit, -np.inf, np.inf)
        return found.reshape(series.shape[:2])
