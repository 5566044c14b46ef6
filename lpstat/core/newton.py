"""Newton's method, damped and within bounds, for a batch of maximisation problems.

scipy's optimisers take one problem at a time, and cost more per call than a whole fit does here.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, every, quiet
from lpstat.core.arrowhead import holding, packed_shape, solve_packed

# A step that descends is divided by the first number, at most the second number of times.
_SHORTENING, _MOST_SHORTENINGS = 3.0, 25
# The relative rounding error of an objective.
_ROUNDING = 1e-15
_FEW_PROBLEMS = 8


class Objective(ABC):
    """A batch of functions to maximise.

    `points` has shape (len(rows), coordinates), and `rows` says which problem each belongs to.
    `derivatives` is only asked for at a problem's most recently accepted point. Unless `cheap` is
    set, that is the last point at which `value` saw the problem, so it may keep its work.
    """

    #: The least and the greatest value of each coordinate.
    bounds: tuple[Array, Array] | None = None
    #: A step that promises less than this may lose as much, since rounding hides its gain.
    noise: float = 0.0
    #: A call costs more than a few more points do, so several short steps are tried in one.
    cheap: bool = False
    #: The size of the information's diagonal block, if it comes packed: see `core.arrowhead`.
    levels: int = 0

    @abstractmethod
    def value(self, points: Array, rows: Array) -> Array:
        """Return the value at each point: minus infinity or NaN where there is none."""

    @abstractmethod
    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        """Return the gradient and the information, which is minus the Hessian or close to it."""

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        """Measure each step, in units of the longest that may be taken."""
        return np.zeros(len(rows))

    def goes_on(self, going: Array, rows: Array, promise: Array, gain: Array, taken: int) -> Array:
        """Amend which searches are `going` on, after a step that had `taken` others before it."""
        return going


class Peak(NamedTuple):
    """Where each search ended. The last four fields are from its last derivatives."""

    point: Array
    value: Array
    #: Twice the gain that Newton's step promised. It is infinite if the start had no value.
    promise: Array
    #: That step. It stays long where the objective rises all the way to infinity.
    step: Array
    gradient: Array
    information: Array


@quiet
def newton(
    objective: Objective,
    start: Array,
    tolerance: Array | float,
    steps: int,
    *,
    last_step: bool = True,
) -> Peak:
    """Climb from `start`, shape (batch, coordinates), by at most this many `steps`.

    A search ends with the first step whose promise is within `tolerance`, which may differ
    between the problems. That step doubles the correct digits. Without `last_step` it is not
    taken, and the derivatives are then those of the point that is returned.
    """
    x = np.array(start if objective.bounds is None else np.clip(start, *objective.bounds), float)
    batch, size = x.shape
    best = np.array(objective.value(x, np.arange(batch)))
    rows, enough = np.isfinite(best).nonzero()[0], np.full(batch, tolerance)
    step, gradient = np.zeros((2, batch, size))
    information = np.zeros((batch, *packed_shape(size, objective.levels)))
    peak = Peak(x, best, np.full(batch, np.inf), step, gradient, information)
    if not size:
        peak.promise[rows] = 0.0
        return peak
    for taken in range(steps + (not last_step)):
        if not rows.size:
            break
        own = rows if len(rows) < batch else slice(None)  # a slice copies nothing
        gradient, information = objective.derivatives(x[own], rows, best[own])
        step, promise = _step(gradient, information, x[own], objective.bounds)
        peak.gradient[own], peak.information[own] = gradient, information
        peak.step[own], peak.promise[own] = step, promise
        going = promise > enough[own]
        if not last_step:
            if taken == steps or not going.any():
                break
            if not every(going):
                rows, step, promise, going = rows[going], step[going], promise[going], going[going]
        before = best[rows]
        going &= _advance(objective, peak, rows, step, promise, enough)
        rows = rows[objective.goes_on(going, rows, promise, best[rows] - before, taken)]
    return peak


def _step(
    gradient: Array, information: Array, x: Array, bounds: tuple[Array, Array] | None
) -> tuple[Array, Array]:
    """Return Newton's step and its promise. A coordinate that would leave its range is held."""
    if bounds is None or every((x > bounds[0]) & (x < bounds[1])):
        step = solve_packed(information, gradient)
        return step, np.einsum("bk,bk->b", step, gradient)
    outside = (x >= bounds[1]) * 1.0 - (x <= bounds[0])
    held = (outside != 0) & ~(gradient * outside < 0)
    while True:
        pull = np.where(held, 0.0, gradient)
        step = solve_packed(holding(information, held), pull)
        step[held] = 0.0
        outward = step * outside > 0
        if not outward.any():
            return step, np.einsum("bk,bk->b", step, pull)
        held |= outward


def _advance(
    objective: Objective, peak: Peak, rows: Array, step: Array, promise: Array, enough: Array
) -> Array:
    """Shorten each step until it does not descend. Updates `peak`, and marks who moved."""
    x, best = peak.point, peak.value
    here, height = x[rows], best[rows]
    share = 1 / np.maximum(objective.length(step, here, rows), 1.0)
    trial = here + share[:, None] * step
    if objective.bounds is not None:
        low, high = objective.bounds
        if not every((trial >= low) & (trial <= high)):  # stop exactly on the first bound
            end = np.where(step < 0, low, high)
            room = np.where(step != 0, (end - here) / step, np.inf)
            share = np.minimum(share, room.min(axis=1))
            trial = np.where(room <= share[:, None], end, here + share[:, None] * step)
    rounding = _ROUNDING * np.abs(height)
    least = height - rounding - objective.noise * (promise < objective.noise)
    reached = objective.value(trial, rows)
    moved = reached >= least
    if every(moved):
        x[rows], best[rows] = trial, reached
        return moved
    x[rows[moved]], best[rows[moved]] = trial[moved], reached[moved]
    tried, negligible = 0, np.maximum(rounding, enough[rows] / 100)
    while tried < _MOST_SHORTENINGS:
        pending = (~moved & (share * promise > negligible * _SHORTENING**tried)).nonzero()[0]
        if not pending.size:
            break
        count = 5 if objective.cheap and len(pending) <= _FEW_PROBLEMS else 1
        shares = share[pending, None] / _SHORTENING ** np.arange(tried + 1, tried + count + 1)
        trials = here[pending, None] + shares[:, :, None] * step[pending, None]
        values = objective.value(trials.reshape(-1, x.shape[1]), rows[pending].repeat(count))
        values = values.reshape(-1, count)
        good = values >= least[pending, None]
        moved[pending] = found = good.any(axis=1)
        first, own = (found, good.argmax(axis=1)[found]), rows[pending[found]]
        x[own], best[own] = trials[first], values[first]
        tried += count
    return moved
