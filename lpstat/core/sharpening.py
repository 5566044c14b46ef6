"""The comparison density d = p / p0, in Fourier and in maximum-entropy form."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quotient

Form = Literal["maxent", "fourier"]
FORMS = ("maxent", "fourier")

_MOMENT_TOLERANCE = 1e-11
# Under the null every direction has variance 1. One this flat means mass pressed onto a face.
_FLAT_DIRECTION = 1e-8
# Towards a boundary the steps creep on for ever. They get this many cells times terms in all, but
# never fewer than the steps that reach an ordinary solution, from nothing or from a close start.
_WORK, _MOST_STEPS, _FEWEST_STEPS, _POLISHING_STEPS = 5_000_000, 500, 40, 5
# Beyond the first many cells, the start comes from about the second many.
_MANY_CELLS, _GROUPS = 2**16, 2**11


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


class Starts(NamedTuple):
    """Nulls with equally many cells that share one theta, as the rows of a regression do.

    The leading axis has an entry for each problem of the batch, or one for all.
    """

    #: Each null's share of the observations, shape (nulls,).
    weight: Array
    #: Shape (batch, nulls, cells).
    p: Array
    #: Shape (batch, nulls, terms, cells).
    terms: Array


def solve_maxent(p: Array, basis: Array, coef: Array, chosen: Array) -> Maxent:
    """Do as `solve_shared` for problems with one null each: `p` and `basis` lack that axis."""
    cells, start = p.shape[1], None
    steps = int(np.clip(_WORK // max(basis[0].size, 1), _FEWEST_STEPS, _MOST_STEPS))
    if cells > _MANY_CELLS and coef.size:
        near = np.geomspace(1, cells, _GROUPS // 4)
        cuts = np.concatenate([np.linspace(0, cells - 1, _GROUPS), near - 1, cells - near])
        firsts = np.unique(cuts.astype(np.intp))
        mass = np.add.reduceat(p, firsts, axis=1)
        sums = [np.add.reduceat(term * p, firsts, axis=1) for term in basis.swapaxes(0, 1)]
        means = quotient(np.stack(sums, axis=1), mass[:, None])
        coarse = solve_maxent(mass, means, coef, chosen)
        start, steps = coarse.theta, 1 if coarse.boundary.all() else _POLISHING_STEPS
    parts = [Starts(np.ones(1), p[:, None], basis[:, None])]
    return solve_shared(parts, coef, chosen, steps, start)


def solve_shared(
    parts: Sequence[Starts],
    coef: Array,
    chosen: Array,
    steps: int = _MOST_STEPS,
    start: Array | None = None,
) -> Maxent:
    """Match the `chosen` means of the terms, by damped Newton steps on the convex dual.

    That maximises the likelihood with the nulls held as they are. `coef` and `chosen` have shape
    (batch, terms). The log partition and the relative entropy are means over the nulls.
    """
    batch, m = coef.shape
    target = np.where(chosen, coef, 0.0)
    theta = np.zeros((batch, m))
    boundary = np.zeros(batch, dtype=bool)
    with np.errstate(divide="ignore"):
        logs = [np.log(part.p) for part in parts]
    # Nulls that stand in for others need not reach the means at all, so stop at a face.
    mixed = sum(len(part.weight) for part in parts) > 1
    rows = np.flatnonzero(chosen.any(axis=1))
    for taken in range(steps):
        if not rows.size:
            break
        mask, goal = chosen[rows], target[rows]
        mean, hessian, models = np.zeros(goal.shape), np.zeros((len(rows), m, m)), []
        for part, log_p in zip(parts, logs, strict=True):
            terms, base = (
                (part.terms, log_p) if len(log_p) == 1 else (part.terms[rows], log_p[rows])
            )
            log_model = base + _tilt(theta[rows], terms)
            log_model -= log_sum_exp(log_model)[..., None]
            model = np.exp(log_model)
            own = terms @ model[..., None]
            mean += part.weight @ own[..., 0]
            for first in range(0, model.shape[2], _MANY_CELLS):  # to bound the memory
                block = np.s_[..., first : first + _MANY_CELLS]
                centred = terms[block] - own
                centred *= np.sqrt(model[block] * part.weight[:, None])[:, :, None]
                hessian += (centred @ centred.swapaxes(2, 3)).sum(axis=1)
            models.append((part.weight, log_model, terms))
        hessian *= mask[:, :, None] & mask[:, None, :]
        hessian += np.eye(m) * (~mask + 1e-15)[:, None, :]
        hessian[:, range(m), range(m)] *= 1 + 1e-14
        gap = np.where(mask, goal - mean, 0.0)
        step = np.linalg.solve(hessian, gap[:, :, None])[:, :, 0]
        if start is not None and not taken:
            step = start[rows]
        matched = np.abs(gap).max(axis=1) < _MOMENT_TOLERANCE * (1 + np.abs(goal).max(axis=1))
        step[matched] = 0.0
        if mixed:
            step[np.linalg.eigvalsh(hessian)[:, 0] < _FLAT_DIRECTION] = 0.0
        size = _damp(models, step, (step * goal).sum(axis=1))
        theta[rows] += size[:, None] * step
        done = matched | (size == 0) | ~step.any(axis=1)
        if done.any():
            flat = np.linalg.eigvalsh(hessian[done])[:, 0] < _FLAT_DIRECTION
            boundary[rows[done]] = flat | ~matched[done]
        rows = rows[~done]
    boundary[rows] = True
    log_partition = np.zeros(batch)
    for part, log_p in zip(parts, logs, strict=True):
        tilt = _tilt(theta, part.terms)
        # For a faint tilt, the first form keeps the digits that the second would round away.
        faint = np.log1p((part.p * np.expm1(np.clip(tilt, -1.0, 1.0))).sum(axis=2))
        own = np.where(np.abs(tilt).max(axis=2) < 1, faint, log_sum_exp(log_p + tilt))
        log_partition += own @ part.weight
    kl = np.maximum((theta * target).sum(axis=1) - log_partition, 0.0)
    return Maxent(theta, log_partition, kl, boundary)


def _tilt(theta: Array, terms: Array) -> Array:
    """Return theta . T, shape (batch, nulls, cells)."""
    if terms.shape[1] == 1:
        return series(theta, terms[:, 0])[:, None]
    return (theta[:, None, None, :] @ terms)[:, :, 0]


def _damp(models: Sequence[tuple[Array, Array, Array]], step: Array, promise: Array) -> Array:
    """Halve each row's step until it lowers the dual. `promise` is step . target."""
    tilts = [_tilt(step, terms) - promise[:, None, None] for _, _, terms in models]
    size = np.ones(len(step))
    rows = np.arange(len(step))
    for _ in range(80):
        change = np.zeros(len(rows))
        for (weight, log_model, _terms), tilt in zip(models, tilts, strict=True):
            change += log_sum_exp(log_model[rows] + size[rows, None, None] * tilt[rows]) @ weight
        rows = rows[~(change < 1e-14)]
        if not rows.size:
            break
        size[rows] /= 2
    size[rows] = 0.0
    return size
