"""Maximises mean log-likelihoods that have no derivatives, by Newton's method on differences."""

import functools
import itertools

import numpy as np

from lpstat.core.arrays import Array, every
from lpstat.core.newton import Objective, newton
from lpstat.core.solvers import BatchFunction

_DIFFERENCE_STEP = 4e-3
_LONGEST_STEP = 3.0
# From a good start, Newton's steps reach a peak within the first many.
_ORDINARY_STEPS, _MOST_STEPS = 5, 200
# The rounding errors of a mean log-likelihood's gain, and of its second differences.
_LEAST_GAIN, _LEAST_CURVATURE = 1e-13, 1e-10


def maximise_by_differences(
    function: BatchFunction, start: Array, unit: Array, bound: Array, slack: float = 0.0
) -> tuple[Array, Array, Array]:
    """Return the best points, their values and whether each search converged.

    `start` has shape (batch, coordinates). `unit` is a long step in each coordinate, and `bound`
    its largest absolute value. A search that outlasts an ordinary peak's ends once a step gains
    less than `slack`.
    """
    objective = _Differenced(function, len(start), unit, bound, slack)
    peak = newton(objective, start, _LEAST_GAIN, _MOST_STEPS)
    return peak.point, peak.value, objective.converged


class _Differenced(Objective):
    cheap = True

    def __init__(
        self, function: BatchFunction, batch: int, unit: Array, bound: Array, slack: float
    ) -> None:
        self.function, self.unit, self.bounds, self.slack = function, unit, (-bound, bound), slack
        self.scale, self.converged = np.tile(unit, (batch, 1)), np.zeros(batch, dtype=bool)

    def value(self, points: Array, rows: Array) -> Array:
        return self.function(points, rows)

    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        used = self.scale[rows]
        gradient, hessian = derivatives(self.function, points, rows, values, used)
        # Differences are good only on the scale of the peak: narrow it, and look again.
        narrowed = used / np.sqrt(np.abs(np.einsum("bjj->bj", hessian)))
        self.steepness = np.abs(gradient).max(axis=1)
        if not every(smooth := np.isfinite(hessian.sum(axis=(1, 2)))):
            narrowed[~smooth], self.steepness[~smooth] = used[~smooth] / 30, np.inf
            gradient[~smooth], hessian[~smooth] = 0.0, 0.0
        self.scale[rows] = scale = np.minimum(np.maximum(narrowed, 1e-10 * self.unit), self.unit)
        self.settled = (scale > used / 4).all(axis=1)
        information = _LEAST_CURVATURE * np.eye(len(self.unit)) - hessian
        return gradient / used, information / (used[:, :, None] * used[:, None, :])

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        return np.abs(step / self.unit).max(axis=1) / _LONGEST_STEP

    def goes_on(self, going: Array, rows: Array, promise: Array, gain: Array, taken: int) -> Array:
        # On a ridge that rises ever more gently towards a limit, steps would creep on for ever.
        level = self.steepness < 1e-5
        done = self.settled & (~going | (gain < _LEAST_GAIN) | (level & (taken > 25)))
        self.converged[rows] = done & (level | (promise < 1e-6))
        if self.slack and taken >= _ORDINARY_STEPS:
            crept = ~done & (gain < self.slack) & (self.settled | (taken >= 3 * _ORDINARY_STEPS))
            self.converged[rows[crept]] = self.steepness[crept] < 1e-2
            done |= crept | (taken >= 8 * _ORDINARY_STEPS)
        return ~done


@functools.cache
def _moves(size: int) -> Array:
    """Two steps each way along each axis, and then one each way along each pair of axes."""
    axes = np.eye(size)
    moves = [k * axis for axis in axes for k in (1, -1, 2, -2)]
    moves += [k * (one + other) for one, other in itertools.combinations(axes, 2) for k in (1, -1)]
    return _DIFFERENCE_STEP * np.array(moves)


def derivatives(
    function: BatchFunction, x: Array, rows: Array, value: Array, scale: Array
) -> tuple[Array, Array]:
    """Return the gradient and the Hessian at `x`, in units of `scale`."""
    size = x.shape[1]
    moves = _moves(size)
    points = x[:, None, :] + scale[:, None, :] * moves
    rise = function(points.reshape(-1, size), np.repeat(rows, len(moves)))
    rise = rise.reshape(len(x), -1) - value[:, None]
    up, down, far_up, far_down = (rise[:, k : 4 * size : 4] for k in range(4))
    gradient = (8 * (up - down) - (far_up - far_down)) / (12 * _DIFFERENCE_STEP)
    bend = up + down
    hessian = (16 * bend - (far_up + far_down))[:, :, None] / 12 * np.eye(size)
    for k, (i, j) in enumerate(itertools.combinations(range(size), 2)):
        both = rise[:, 4 * size + 2 * k] + rise[:, 4 * size + 2 * k + 1]
        hessian[:, i, j] = hessian[:, j, i] = (both - bend[:, i] - bend[:, j]) / 2
    return gradient, hessian / _DIFFERENCE_STEP**2
