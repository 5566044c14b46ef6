"""Maximises a batch of single-peaked functions over the whole numbers."""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.solvers import BatchFunction

#: Mean log-likelihoods that differ by less are a tie: `maximize` is no more precise.
TIE = 1e-11
# Every third step halves a side of the bracket, so this allows twenty halvings at the worst.
_MOST_STEPS = 60


@quiet
def whole_peak(function: BatchFunction, tried: Array, values: Array, tie: float = TIE) -> Array:
    """Return each function's best whole number, between the least and the greatest `tried`.

    `tried` has shape (batch, points), with NaN for no point and none twice, and `values` holds
    the function there. Of points that tie, the one that comes first wins.
    """
    values = np.where(np.isnan(tried), -np.inf, values)
    first = (values >= values.max(axis=1, keepdims=True) - tie).argmax(axis=1)
    rows = np.arange(len(tried))
    peak, height = tried[rows, first], values[rows, first]
    # Counted from here, every point is positive.
    origin = np.minimum(np.nanmin(tried, axis=1) - 1, 0)
    for step in range(_MOST_STEPS):
        best = peak[rows]
        left, left_open = _neighbour(tried, values, best, height[rows] - tie, -1)
        right, right_open = _neighbour(tried, values, best, height[rows] - tie, 1)
        going = (left_open | right_open) & np.isfinite(height[rows])
        rows, tried, values, best, left, right = (
            part[going] for part in (rows, tried, values, best, left, right)
        )
        if not rows.size:
            break
        zero = origin[rows]
        vertex = zero + 1 / _vertex(1 / (tried - zero[:, None]), values)
        trusted = (vertex > left) & (vertex < right) & ((step < 4) | (step % 3 > 0))
        upward = np.where(
            trusted, vertex > best, (right - best) * (left - zero) > (best - left) * (best - zero)
        )
        upward = (upward & (right - best > 1)) | (best - left <= 1)
        middle = zero + np.sqrt((best - zero) * (np.where(upward, right, left) - zero))
        low, high = np.where(upward, [best + 1, right - 1], [left + 1, best - 1])
        point = np.clip(np.round(np.where(trusted, vertex, middle)), low, high)
        if step == 0:
            # A best point with nothing possible on one side is often the peak: one step tells.
            possible = np.where(np.isfinite(values), tried, best[:, None])
            edge = best == np.where(upward, possible.min(axis=1), possible.max(axis=1))
            point = np.where(edge, np.where(upward, low, high), point)
        value = function(point, rows)
        better = value > height[rows]
        peak[rows[better]], height[rows[better]] = point[better], value[better]
        tried, values = np.column_stack([tried, point]), np.column_stack([values, value])
    return peak


def _neighbour(
    tried: Array, values: Array, best: Array, height: Array, side: int
) -> tuple[Array, Array]:
    """Return the nearest point tried on one side, and whether a better one may lie before it."""
    gaps = side * (tried - best[:, None])
    gaps = np.where(gaps > 0, gaps, np.inf)
    nearest = np.arange(len(best)), gaps.argmin(axis=1)
    gap = np.where(np.isinf(gaps[nearest]), 1.0, gaps[nearest])
    return best + side * gap, (gap > 1) & (values[nearest] < height)


def _vertex(x: Array, values: Array) -> Array:
    """Return the top of the parabola through the three highest points; NaN if it has none.

    The caller passes reciprocals, in which a likelihood with a limit at infinity is near one.
    """
    if x.shape[1] < 3:
        return np.full(len(x), np.nan)
    highest = np.argsort(-values, axis=1)[:, :3]
    (a, b, c), (fa, fb, fc) = (np.take_along_axis(part, highest, 1).T for part in (x, values))
    slope = (fb - fa) / (b - a)
    bend = ((fc - fa) / (c - a) - slope) / (c - b)
    return np.where((bend < 0) & np.isfinite(bend), (a + b - slope / bend) / 2, np.nan)
