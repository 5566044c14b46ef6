"""`SmoothedDraws`: each row's distribution, estimated from a limited number of draws.

The shares of the draws alone would give probability 0 to every count that they missed. So a row
starts from the negative binomial with its draws' mean and variance, and moves towards their shares
in some cells, as under a Dirichlet prior. The prior's strength is the one that best predicts a
draw that is left out, over all the rows.
"""

import math

import numpy as np

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.nulls.adapters.by_row import ByRow, rows_in
from lpstat.nulls.base import Params
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.masses import columns, take

_NB = NegativeBinomial()
# Single values up to this many; finer cells than these would add more noise than shape.
_CELLS = 32
# The prior's strengths that are tried, in draws, and the rows on which they are.
_STRENGTHS, _TRIED_ROWS = 2.0 ** np.arange(21), 2000
_BLOCK = 2**17


class SmoothedDraws(ByRow):
    name = "simulated"

    def __init__(self, draws: Array, strength: float | None = None) -> None:
        """`draws` has shape (draws, rows)."""
        count, rows = draws.shape
        self._low = draws.min(axis=0).astype(float)
        self._span = draws.max(axis=0) - self._low + 1
        self._cells = int(min(self._span.max(), _CELLS))
        self._start = {"mu": np.empty(rows), "size": np.empty(rows)}
        if strength is None:
            tried = np.arange(0, rows, rows // _TRIED_ROWS + 1)
            strength = _best_strength(*self._tallied(draws, tried), count)
        self.strength, self._log_ratio = strength, np.empty((rows, self._cells + 2))
        self._moments, step = np.empty((2, rows)), max(_BLOCK // max(count, _CELLS), 1)
        for top in range(0, rows, step):
            block = slice(top, top + step)
            seen, expected = self._tallied(draws, block)
            ratio = (quotient(seen, expected) + strength) / (count + strength)
            ratio /= (ratio * expected).sum(axis=1, keepdims=True)
            self._log_ratio[block] = np.log(ratio)
            self._moments[:, block] = self._moments_of(block, ratio, expected)

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        rows = rows_in(params)
        start = _NB.logpmf(x, take(self._start, rows))
        return start + self._log_ratio[rows, self._cell(x, rows)]

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        return self._moments[0, rows_in(params)], self._moments[1, rows_in(params)]

    @quiet
    def _moments_of(self, rows: slice, ratio: Array, p: Array) -> tuple[Array, Array]:
        """The start's sums telescope, as (x - mu) P(x) = g(x) - g(x + 1) for g = x P(x) var/mu."""
        edges, start = self._edges(rows), columns(take(self._start, rows))
        mu, spread = start["mu"], 1 + start["mu"] / start["size"]
        steps = spread * edges * np.exp(_NB.logpmf(edges, start)) * np.diff(ratio)
        shift = steps.sum(axis=1)
        square = (mu * spread * ratio * p).sum(axis=1) + (steps * (spread + edges - 1 - mu)).sum(1)
        return mu[:, 0] + shift, square - shift**2

    def _cell(self, x: Array, rows: Array | slice) -> Array:
        """The first and the last cell hold what lies below and above all of a row's draws."""
        along, spare = x - self._low[rows], np.maximum(self._span[rows] - self._cells, 0.0)
        if spare.any():  # invert `_edges`
            bend = spare / self._cells**2
            along = np.maximum(along, -1.0)
            along = 2 * along / (1 + np.sqrt(1 + 4 * bend * np.maximum(along, 0.0))) + 1e-9
        return np.clip(np.floor(along) + 1, 0, self._cells + 1).astype(np.intp)

    def _edges(self, rows: Array | slice) -> Array:
        """Cells widen steadily from one value, since the least value is often a common 0."""
        steps, spare = np.arange(self._cells + 1.0), np.maximum(self._span[rows] - self._cells, 0.0)
        along = steps + spare[:, None] * (steps / self._cells) ** 2
        return self._low[rows, None] + np.ceil(along)

    @quiet
    def _tallied(self, draws: Array, rows: Array | slice) -> tuple[Array, Array]:
        """Set these rows' starts. Return their draws in each cell, and its probability."""
        own = draws[:, rows].astype(float)
        mean = own.mean(axis=0)
        slots = self._cell(own, rows) + (self._cells + 2) * np.arange(len(mean))
        seen = np.bincount(slots.ravel(), minlength=(self._cells + 2) * len(mean))
        own -= mean
        start = _matched(mean, np.einsum("dr,dr->r", own, own) / (len(own) - 1), len(own))
        self._start["mu"][rows], self._start["size"][rows] = start["mu"], start["size"]
        edges, start = self._edges(rows), columns(start)
        p = np.exp(_NB.logpmf(edges[:, :-1], start))
        if (wide := np.diff(edges) > 1).any():
            above = np.exp(_NB.logsf(np.maximum(edges - 1, 0.0), start))
            p = np.where(wide, np.maximum(-np.diff(np.where(edges > 0, above, 1.0)), 0.0), p)
        # The two outer cells have no draws, and so one factor: either may hold what is left.
        rest = np.maximum(1 - p.sum(axis=1), 0.0)
        return seen.reshape(len(mean), -1), np.column_stack([0 * rest, p, rest])


@quiet
def _best_strength(seen: Array, expected: Array, count: int) -> float:
    used = seen > 0
    seen, expected = seen[used], np.maximum(expected[used], 1e-300)
    scores = [seen @ np.log((seen - 1 + a * expected) / (count - 1 + a)) for a in _STRENGTHS]
    return float(_STRENGTHS[np.argmax(scores)])


@quiet
def log_decline(inner: Array, outer: Array, mean: Array, variance: Array, count: int) -> Array:
    """Say how far the `outer` of `count` values lies beyond the next, as a fall in log probability.

    It extends a tail beyond the draws, by the negative binomial that the other values suggest.
    `mean` and `variance` are those of all the values.
    """
    gap = (outer - mean) / (count - 1)
    others = (variance - (count - 1) * gap**2) * count / (count - 2)
    start = _matched(mean - gap, others, count - 1)
    return np.maximum(_NB.logpmf(inner, start) - _NB.logpmf(outer, start), 0.0)


def _matched(mean: Array, variance: Array, count: int) -> dict[str, Array]:
    # Half a count, as under Jeffreys' prior, for a row whose draws are all 0.
    mu = np.maximum(mean, 0.5 / count)
    return {"mu": mu, "size": np.where(variance > mu * (1 + 1e-6), mu**2 / (variance - mu), np.inf)}
