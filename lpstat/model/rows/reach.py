"""Finds where each of many distributions lies, from their log probabilities alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.limits import MAX_COUNT
from lpstat.nulls.adapters.by_row import ROW, Histograms
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import columns, guarded_logpmf, take

_RUNGS = 2.0 ** np.arange(54) - 1
_RUNGS_AT_ONCE = 9
_POWERS = np.array([1, 1 / 2, 1 / 3, 1 / 5, 1 / 10, 1 / 100])
# On the scale that spreads the values evenly, the body should start about this far along.
_BODY_AT = 0.3

Weigh = Callable[[Array, Array], Array]


class Reach(NamedTuple):
    """Where all but a negligible part of the positive values lie."""

    low: Array
    high: Array
    #: A typical value, where x P(x) peaks.
    centre: Array
    #: The largest log probability that was met.
    peak: Array
    #: Raised to this power, the values are spread fairly evenly. 0 if they crowd at both ends.
    power: Array


@quiet
def reach_of(family: Family, values: Params, depth: float) -> Reach:
    """Bound each distribution, leaving out tails of about exp(-depth)."""
    if isinstance(family, Histograms):
        return Reach(*family.extent(values), np.ones(len(values[ROW.name])))
    count = len(next(iter(values.values())))
    first, last = (np.broadcast_to(end, count) for end in family.support(values))
    first, top = np.maximum(first, 1.0), np.clip(last, 1.0, MAX_COUNT)

    def log_p(rows: Array, x: Array) -> Array:
        own = values if len(rows) == count else take(values, rows)
        return np.nan_to_num(guarded_logpmf(family, x, columns(own)), nan=-np.inf, neginf=-np.inf)

    x, logs = _ladder(log_p, first, top, depth)
    weighted = logs + np.log(x)
    centre, height = _summit(log_p, x, weighted)
    likely = weighted > -depth
    lowest = np.minimum(np.where(likely, x, np.inf).min(axis=1), centre)
    highest = np.maximum(np.where(likely, x, 0.0).max(axis=1), centre)
    below = np.where(x < lowest[:, None], x, first[:, None]).max(axis=1)
    above = np.where(x > highest[:, None], x, top[:, None]).min(axis=1)
    low, high = _edge(log_p, lowest, below, depth), _edge(log_p, highest, above, depth)
    peak = np.maximum(logs.max(axis=1), height - np.log(centre))
    along = np.expm1(_POWERS * np.log(centre / low)[:, None])
    along /= np.expm1(_POWERS * np.log((high + 1) / low)[:, None])
    power = _POWERS[np.abs(np.log(along + 1e-300) - np.log(_BODY_AT)).argmin(axis=1)]
    power = np.where(centre == low, _POWERS[-1], power)
    return Reach(low, high, centre, peak, np.where(high == last, 0.0, power))


def _ladder(log_p: Weigh, first: Array, top: Array, depth: float) -> tuple[Array, Array]:
    """Double the distance from the first value, until the tail is falling and negligible."""
    points, logs, rows = [], [], np.arange(len(first))
    for start in range(0, len(_RUNGS), _RUNGS_AT_ONCE):
        x = np.minimum(first[:, None] + _RUNGS[start : start + _RUNGS_AT_ONCE], top[:, None])
        points.append(x)
        logs.append(np.full(x.shape, -np.inf))
        logs[-1][rows] = log_p(rows, x[rows])
        before, end = (logs[-1][rows, -2:] + np.log(x[rows, -2:])).T
        # A bounded distribution may rise again at its far end.
        going = (end > -depth) | (end > before) | (top[rows] < MAX_COUNT)
        rows = rows[going & (x[rows, -1] < top[rows])]
        if not rows.size:
            break
    return np.hstack(points), np.hstack(logs)


def _summit(log_p: Weigh, x: Array, weighted: Array) -> tuple[Array, Array]:
    """Halve the bracket about the best rung, for a peak so narrow that the rungs miss it."""
    every, best = np.arange(len(x)), weighted.argmax(axis=1)
    centre, height = x[every, best], weighted[every, best]
    left, right = x[every, np.maximum(best - 1, 0)], x[every, np.minimum(best + 1, x.shape[1] - 1)]
    # A distribution this high at a rung is no narrower than the rungs are apart.
    rows = np.flatnonzero((np.abs(height) > 1) & (right - left > 2) & np.isfinite(height))
    while rows.size:
        trial = np.column_stack(
            [np.ceil((left + centre)[rows] / 2), np.floor((centre + right)[rows] / 2)]
        )
        found = log_p(rows, trial) + np.log(trial)
        flat = (np.abs(found - height[rows, None]) < 0.5).all(axis=1)
        points = np.column_stack([left[rows], trial[:, 0], centre[rows], trial[:, 1], right[rows]])
        heights = np.column_stack([found[:, 0], height[rows] + 1e-9, found[:, 1]])
        at, own = heights.argmax(axis=1), np.arange(len(rows))
        left[rows], centre[rows], right[rows] = (points[own, at + k] for k in range(3))
        height[rows] = heights[own, at]
        rows = rows[~flat & (right[rows] - left[rows] > 2)]
    return centre, height


def _edge(log_p: Weigh, inside: Array, outside: Array, depth: float) -> Array:
    """Move `outside` in towards `inside`, as far as the tail beyond it stays negligible."""
    side, near, far = np.sign(outside - inside), np.zeros(len(inside)), np.abs(outside - inside)
    rows = np.flatnonzero(far > 1)
    while rows.size:
        middle = np.ceil(np.maximum((near + far)[rows] / 2 * (near[rows] > 0), far[rows] / 3))
        x = inside[rows] + side[rows] * middle
        # A term times its distance stands in for the tail.
        beyond = log_p(rows, x[:, None])[:, 0] + np.log(np.minimum(x, 8 * middle)) < -depth
        near[rows], far[rows] = (
            np.where(beyond, near[rows], middle),
            np.where(beyond, middle, far[rows]),
        )
        rows = rows[
            far[rows] - near[rows] > np.maximum((far[rows] + np.minimum(inside[rows], 30)) / 12, 1)
        ]
    return inside + side * far
