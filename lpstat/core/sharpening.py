"""The comparison density d = p / p0, in Fourier and in maximum-entropy form."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet

FORMS = ("maxent", "fourier")

_MOMENT_TOLERANCE = 1e-11
# Under the null every direction has variance 1. One this flat means mass pressed onto a face.
_FLAT_DIRECTION = 1e-8


class Maxent(NamedTuple):
    """Solutions of d = exp(theta . T - log_partition), one for each row of a batch."""

    theta: Array
    log_partition: Array
    kl: Array
    #: No finite theta matches the moments exactly: this one is on the way to the limit.
    boundary: Array


def series(coef: Array, basis: Array) -> Array:
    """Return sum_j coef_j T_j, shape (batch, cells). A basis of one row serves every row."""
    return coef @ basis[0] if len(basis) == 1 else (coef[:, None, :] @ basis)[:, 0]


def fourier_density(p: Array, basis: Array, coef: Array) -> tuple[Array, Array]:
    """Return max(0, 1 + sum LP_j T_j - shift), and the shift that restores total mass 1.

    This is Gajek's correction: the nearest true density to a series that dips below zero.
    """
    density = 1 + series(coef, basis)
    shift = np.zeros((len(density), 1))
    kept = density >= 0
    dips = (~kept & (p > 0)).any(axis=1, keepdims=True)
    while dips.any():
        weights = p * kept
        excess = (weights * density).sum(axis=1, keepdims=True) - 1
        shift = np.where(dips, excess / weights.sum(axis=1, keepdims=True), 0.0)
        dropped = kept & (density < shift)
        if not dropped.any():
            break
        kept &= ~dropped
    return np.maximum(density - shift, 0.0), shift[:, 0]


@quiet
def solve_maxent(p: Array, basis: Array, coef: Array, chosen: Array) -> Maxent:
    """Match the `chosen` LP moments, by damped Newton steps on the convex dual.

    `coef` and `chosen` have shape (batch, m). `p` and `basis` have a row each, or one for all.
    """
    batch, m = coef.shape
    target = np.where(chosen, coef, 0.0)
    theta = np.zeros((batch, m))
    boundary = np.zeros(batch, dtype=bool)
    log_p = np.log(p)
    rows = np.flatnonzero(chosen.any(axis=1))
    for _ in range(500):
        if not rows.size:
            break
        terms, base = (basis, log_p) if len(p) == 1 else (basis[rows], log_p[rows])
        mask, goal = chosen[rows], target[rows]
        log_model = base + series(theta[rows], terms)
        log_model -= log_sum_exp(log_model)[:, None]
        model = np.exp(log_model)
        mean = (terms @ model[:, :, None])[:, :, 0]
        centred = (terms - mean[:, :, None]) * (mask[:, :, None] * np.sqrt(model)[:, None, :])
        hessian = centred @ centred.transpose(0, 2, 1) + np.eye(m) * (~mask + 1e-15)[:, None, :]
        hessian[:, range(m), range(m)] *= 1 + 1e-14
        gap = np.where(mask, goal - mean, 0.0)
        step = np.linalg.solve(hessian, gap[:, :, None])[:, :, 0]
        matched = np.abs(gap).max(axis=1) < _MOMENT_TOLERANCE * (1 + np.abs(goal).max(axis=1))
        step[matched] = 0.0
        size = _damp(log_model, series(step, terms) - (step * goal).sum(axis=1, keepdims=True))
        theta[rows] += size[:, None] * step
        done = matched | (size == 0)
        if done.any():
            flat = np.linalg.eigvalsh(hessian[done])[:, 0] < _FLAT_DIRECTION
            boundary[rows[done]] = flat | ~matched[done]
        rows = rows[~done]
    boundary[rows] = True
    tilt = series(theta, basis)
    # For a faint tilt, the first form keeps the digits that the second would round away.
    faint = np.log1p((p * np.expm1(np.minimum(tilt, 1.0))).sum(axis=1))
    log_partition = np.where(np.abs(tilt).max(axis=1) < 1, faint, log_sum_exp(log_p + tilt))
    kl = np.maximum((theta * target).sum(axis=1) - log_partition, 0.0)
    return Maxent(theta, log_partition, kl, boundary)


def _damp(log_model: Array, tilt: Array) -> Array:
    """Halve each row's step until it lowers the dual; `tilt` is the step's (T - LP) by cell."""
    size = np.ones(len(tilt))
    rows = np.arange(len(tilt))
    for _ in range(80):
        change = log_sum_exp(log_model[rows] + size[rows, None] * tilt[rows])
        rows = rows[~(change < 1e-14)]
        if not rows.size:
            break
        size[rows] /= 2
    size[rows] = 0.0
    return size
