"""Maximum likelihood for a batch of responses that share one design."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.model.regression import Regression

_MOST_STEPS = 80
# In units of twice the gain in log-likelihood that is still to be had.
_FINISHED, _QUADRATIC, _CLOSE_ENOUGH = 1e-11, 1e-6, 1e-3
_LONGEST_STEP = 8.0


class Maximum(NamedTuple):
    coef: Array
    llf: Array
    converged: Array
    #: The last step. It stays long where the likelihood rises all the way to infinity.
    drift: Array
    #: The observed information, from just before that step.
    information: Array


@quiet
def log_likelihood(model: Regression, y: Array, coef: Array) -> Array:
    total = model.weighted(model.log_probability(y, model.values(model.etas(coef)))).sum(axis=1)
    return np.where(total < np.inf, total, -np.inf)


@quiet
def derivatives(model: Regression, y: Array, coef: Array, side: int = 1) -> tuple[Array, Array]:
    """Return the gradient of the log-likelihood and the observed information.

    `side` is the direction in which the scores are differenced.
    """
    etas = model.etas(coef)
    scores = model.scores(y, etas)
    second = [model.curvatures(y, etas, scores, by, side=side) for by in range(len(etas))]
    return model.total(scores), -model.gram(second)


def inverse_of(information: Array, free: Array, floor: float, drop: bool = False) -> Array:
    """Invert on the `free` coefficients, with each eigenvalue made positive.

    One below `floor`, on the scale of correlations, is raised to it, or with `drop` left out.
    """
    spread = np.sqrt(np.abs(np.einsum("bkk->bk", information)))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        scale = np.where(free & (spread > 0) & np.isfinite(spread), 1 / spread, 0.0)
        scaled = information * scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled, posinf=0, neginf=0))
    values = np.where(np.abs(values) > floor, np.abs(values), np.inf if drop else floor)
    vectors = vectors * scale[:, :, None]
    return (vectors / values[:, None, :]) @ vectors.transpose(0, 2, 1)


def maximise(model: Regression, y: Array, start: Array, finished: float = _FINISHED) -> Maximum:
    """Take damped Newton steps from `start`, for each row of `y`, shape (batch, rows)."""
    coef = np.broadcast_to(start, (len(y), model.width)).copy()
    llf = log_likelihood(model, y, coef)
    gain, drift = np.full(len(y), np.inf), np.zeros(coef.shape)
    curvature = np.zeros((*coef.shape, model.width))
    if not model.width:
        return Maximum(coef, llf, np.isfinite(llf), drift, curvature)
    rows = np.flatnonzero(np.isfinite(llf))
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        gradient, information = derivatives(model, y[rows], coef[rows])
        curvature[rows], (floor, ceiling) = information, model.box
        outside = np.select([coef[rows] == floor, coef[rows] == ceiling], [-1.0, 1.0])
        with np.errstate(all="ignore"):
            drift[rows] = step = _step(gradient, information, outside)
            gain[rows] = np.where(step != 0, gradient * step, 0.0).sum(axis=1)
            moved = _advance(model, y, coef, llf, rows, step, gain[rows] < _QUADRATIC)
        rows = rows[moved & (gain[rows] > finished)]
    return Maximum(coef, llf, gain < _CLOSE_ENOUGH, drift, curvature)


def _step(gradient: Array, information: Array, outside: Array) -> Array:
    """`outside` gives the way out of the range, 1 or -1, for a coefficient that is at its end."""
    held = (outside != 0) & ~(gradient * outside < 0)
    while True:
        pull = np.where(held, 0.0, gradient)
        step = (inverse_of(information, ~held, 1e-15) @ pull[:, :, None])[:, :, 0]
        outward = ~held & (step * outside > 0)
        if not outward.any():
            return step
        held |= outward


def _advance(
    model: Regression, y: Array, coef: Array, llf: Array, rows: Array, step: Array, safe: Array
) -> Array:
    """Halve each step until the likelihood rises. Updates `coef` and `llf`; marks who moved."""
    end = np.where(step < 0, *model.box)
    room = np.where(step != 0, (end - coef[rows]) / step, np.inf)
    length = np.linalg.norm(step[:, model.unitless], axis=1)
    # Coefficients that are running away may double.
    longest = np.maximum(np.linalg.norm(coef[rows][:, model.unitless], axis=1), _LONGEST_STEP)
    size = np.minimum(np.minimum(1.0, longest / length), room.min(axis=1))
    pending = np.arange(len(rows))
    for _ in range(40):
        own, share = rows[pending], size[pending, None]
        trial = np.where(room[pending] <= share, end[pending], coef[own] + share * step[pending])
        reached = log_likelihood(model, y[own], trial)
        # Near the top, rounding hides the gain.
        better = reached >= llf[own] - _QUADRATIC * safe[pending]
        coef[own[better]], llf[own[better]] = trial[better], reached[better]
        pending = pending[~better]
        if not pending.size:
            break
        size[pending] /= 2
    return ~np.isin(np.arange(len(rows)), pending)
