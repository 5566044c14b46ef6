"""A root finder and a maximiser that advance a whole batch of problems in each step.

scipy's solvers take one problem at a time, or cost more per call than a whole fit does here.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from lpstat.core.arrays import Array, quiet

#: Evaluates problems `rows` of the batch at `points`: called as function(points, rows).
BatchFunction = Callable[[Array, Array], Array]

_DIFFERENCE_STEP = 4e-3
_LONGEST_STEP = 3.0
_SHORTENINGS, _FEW_ROWS = 16, 8
# From a good start, Newton's steps reach a peak within this many.
_ORDINARY_STEPS = 5


@quiet
def falling_root(function: BatchFunction, start: Array, low: float, high: float) -> Array:
    """Find where each function falls through zero, by secant steps kept inside a bracket.

    A function that does not cross zero between `low` and `high` gives the end that it points to.
    """
    x, rows = np.minimum(np.maximum(start, low), high), np.arange(len(start))
    # One problem takes the same steps on scalars, which cost a tenth of what arrays of one do.
    alone = len(x) == 1
    where: Callable[..., Any] = _either if alone else np.where
    here, below, above, last, last_value = (
        (x[0], -np.inf, np.inf, np.nan, np.nan)
        if alone
        else (x.copy(), *np.tile([[-np.inf], [np.inf], [np.nan], [np.nan]], len(x)))
    )
    for iteration in range(200 if len(x) else 0):
        value = function(x.copy(), rows)[0] if alone else function(here, rows)
        below, above = where(value > 0, here, below), where(value > 0, above, here)
        secant = here - value * (here - last) / (value - last_value)
        reach = 0.1 * 3.0 ** min(iteration, 4)
        bracketed = abs(above - below) < np.inf
        trusted = (secant >= below) & (secant <= above) & (iteration < 12 or iteration % 2 == 0)
        trusted &= bracketed | (abs(secant - here) < 10 * reach)
        fallback = where(bracketed, (below + above) / 2, here + np.sign(value) * reach)
        there = where(trusted, secant, fallback)
        x[rows] = there = where(there < low, low, where(there > high, high, there))
        # The error after a secant step is about the product of the last two steps.
        step = abs(there - here)
        going = step > where(trusted & (step * abs(here - last) < 1e-12), 1e-7, 1e-10)
        here, last, last_value = there, here, value
        if not (going if alone else going.any()):
            break
        if not alone:
            state = (rows, here, below, above, last, last_value)
            rows, here, below, above, last, last_value = (part[going] for part in state)
    return x


def _either(condition: bool, first: float, second: float) -> float:
    return first if condition else second


@quiet
def maximize(
    function: BatchFunction, start: Array, unit: Array, bound: Array, slack: float = 0.0
) -> tuple[Array, Array, Array]:
    """Maximise mean log-likelihoods by damped Newton steps on finite differences.

    `start` has shape (batch, coordinates). `unit` is a long step in each coordinate, and `bound`
    its largest absolute value. Returns the points, their values and whether each converged.
    A search that outlasts an ordinary peak's ends once a step gains less than `slack`.
    """
    x = np.clip(start, -bound, bound)
    best = function(x, np.arange(len(x)))
    scale = np.broadcast_to(unit, x.shape).copy()
    converged = np.zeros(len(x), dtype=bool)
    rows = np.flatnonzero(np.isfinite(best))
    for iteration in range(200):
        if not rows.size:
            break
        used = scale[rows]
        gradient, hessian = derivatives(function, x[rows], rows, best[rows], used)
        curvature = np.abs(np.einsum("bjj->bj", hessian))
        # Differences are good only on the scale of the peak: narrow it, and look again.
        smooth = np.isfinite(hessian.sum(axis=(1, 2)))
        narrowed = np.where(smooth[:, None], used / np.sqrt(curvature), used / 30)
        scale[rows] = np.clip(narrowed, 1e-10 * unit, unit)
        settled = (scale[rows] > used / 4).all(axis=1)
        gradient[~smooth], hessian[~smooth] = 0.0, 0.0
        values, vectors = np.linalg.eigh(hessian)
        along = np.einsum("bjk,bj->bk", vectors, gradient) / np.maximum(np.abs(values), 1e-10)
        step = np.einsum("bjk,bk->bj", vectors, along)
        promise = (step * gradient).sum(axis=1)
        step *= used
        step /= np.maximum(np.abs(step / unit).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        gain = _line_search(function, x, best, rows, step, bound)
        # On a ridge that rises ever more gently towards a limit, steps would creep on for ever.
        level = smooth & (np.abs(gradient).max(axis=1) < 1e-5)
        done = settled & ((promise < 1e-13) | (gain < 1e-13) | (level & (iteration > 25)))
        converged[rows[done]] = (level | (promise < 1e-6))[done]
        if slack and iteration >= _ORDINARY_STEPS:
            crept = ~done & (gain < slack) & (settled | (iteration >= 3 * _ORDINARY_STEPS))
            converged[rows[crept]] = (smooth & (np.abs(gradient).max(axis=1) < 1e-2))[crept]
            done |= crept | (iteration >= 8 * _ORDINARY_STEPS)
        rows = rows[~done]
    return x, best, converged


def derivatives(
    function: BatchFunction, x: Array, rows: Array, value: Array, scale: Array
) -> tuple[Array, Array]:
    """Return the gradient and the Hessian at `x`, in units of `scale`."""
    size = x.shape[1]
    axes = np.eye(size)
    pairs = list(itertools.combinations(range(size), 2))
    moves = [k * axis for axis in axes for k in (1, -1, 2, -2)]
    moves += [k * (axes[i] + axes[j]) for i, j in pairs for k in (1, -1)]
    points = x[:, None, :] + _DIFFERENCE_STEP * scale[:, None, :] * np.array(moves)
    rise = function(points.reshape(-1, size), np.repeat(rows, len(moves)))
    rise = rise.reshape(len(x), -1) - value[:, None]
    up, down, far_up, far_down = (rise[:, k : 4 * size : 4] for k in range(4))
    gradient = (8 * (up - down) - (far_up - far_down)) / (12 * _DIFFERENCE_STEP)
    bend = up + down
    hessian = (16 * bend - (far_up + far_down))[:, :, None] / 12 * axes
    for k, (i, j) in enumerate(pairs):
        both = rise[:, 4 * size + 2 * k] + rise[:, 4 * size + 2 * k + 1]
        hessian[:, i, j] = hessian[:, j, i] = (both - bend[:, i] - bend[:, j]) / 2
    return gradient, hessian / _DIFFERENCE_STEP**2


def _line_search(
    function: BatchFunction, x: Array, best: Array, rows: Array, step: Array, bound: Array
) -> Array:
    """Shorten each step until it does not descend; update `x` and `best`; return the gains."""
    before = best[rows]
    pending = np.arange(len(rows))
    tried = 0
    while pending.size and tried < _SHORTENINGS:
        # For a few stragglers, a call costs more than its points do.
        count = min(5, _SHORTENINGS - tried) if tried and len(pending) <= _FEW_ROWS else 1
        which, shrink = rows[pending], 3.0 ** np.arange(tried, tried + count)[:, None]
        trials = np.clip(x[which, None] + step[pending, None] / shrink, -bound, bound)
        values = function(trials.reshape(-1, x.shape[1]), np.repeat(which, count))
        values = values.reshape(-1, count)
        good = values >= best[which, None] - 1e-15
        better = good.any(axis=1)
        first = np.flatnonzero(better), good.argmax(axis=1)[better]
        x[which[better]], best[which[better]] = trials[first], values[first]
        pending, tried = pending[~better], tried + count
    return best[rows] - before
