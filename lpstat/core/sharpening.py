"""The comparison density d = p / p0, in Fourier and in maximum-entropy form."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet, quotient
from lpstat.core.kept_means import KeptMeans
from lpstat.core.newton import newton
from lpstat.core.tilt_likelihood import NullGroup, TiltLikelihood, series, tilt_of

Form = Literal["maxent", "fourier"]
FORMS = ("maxent", "fourier")

# In log-likelihood per observation.
_TOLERANCE, _SHORT = 1e-11, 1e-9
# Under the null every direction has variance 1. One this flat means mass pressed onto a face.
_FLAT_DIRECTION = 1e-8
# A term that lambda absorbs whole, as in a yes-or-no outcome, is held at 0 by this faint prior.
_RIDGE, _FLAT_BESIDE_RIDGE = 1e-10, 1e-5
# In theta. With the means kept, the likelihood need not be concave.
_LONGEST_STEP = 2.0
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


def fourier_keeping_means(p: Array, terms: Array, means: KeptMeans) -> tuple[Array, Array]:
    """Do the same for each row's own sum of `terms`, with the lambda that keeps its mean.

    The result is the density nearest to 1 + `terms` among those that have the mean of `p`.
    """
    both = np.stack([terms, means.term], axis=1)

    def corrected(lambdas: Array, rows: Array | slice) -> tuple[Array, Array]:
        coef = np.column_stack([np.ones(len(lambdas)), lambdas])
        return fourier_density(p[rows], both[rows], coef)

    def shortfall(lambdas: Array, rows: Array) -> Array:
        return -(means.slope[rows] * corrected(lambdas, rows)[0]).sum(axis=1)

    return corrected(means.roots(shortfall, terms[None])[0], slice(None))


@quiet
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
    groups = [NullGroup(np.ones(1), np.log(p)[:, None], basis[:, :, None])]
    return solve_shared(groups, coef, chosen, steps, start)


@quiet
def solve_shared(
    groups: Sequence[NullGroup],
    coef: Array,
    chosen: Array,
    steps: int = _MOST_STEPS,
    start: Array | None = None,
) -> Maxent:
    """Maximise the likelihood of the `chosen` terms, whose means in the data are `coef`.

    Unless the nulls keep their means, the model then has those means too. `coef` and `chosen` have
    shape (batch, terms). The log partition and the relative entropy are means over the nulls.
    """
    target, zero = np.where(chosen, coef, 0.0), np.zeros(coef.shape)
    if not chosen.any():
        return Maxent(
            zero, np.zeros(len(coef)), np.zeros(len(coef)), np.zeros(len(coef), dtype=bool)
        )
    keeps_means = groups[0].means is not None
    likelihood = _Unshrunk(groups, target, 1.0 * chosen, ~chosen + _RIDGE * keeps_means)
    every = np.arange(len(coef))
    if start is not None:  # a start from a boundary can be worse than none
        start = np.where(likelihood.value(start, every)[:, None] > 0, start, 0.0)
    peak = newton(likelihood, zero if start is None else start, _TOLERANCE, steps)
    # A search that used all its steps is still exact if the last one was short.
    theta, boundary = peak.point, likelihood.is_flat(peak.information) | (peak.promise > _SHORT)
    if keeps_means:
        ratio = likelihood.value(theta, every)
        return Maxent(theta, likelihood.log_partition, np.maximum(ratio, 0.0), boundary)
    log_partition = sum(_log_partition(group, theta) @ group.weight for group in groups)
    kl = np.maximum((theta * target).sum(axis=1) - log_partition, 0.0)
    return Maxent(theta, np.asarray(log_partition), kl, boundary)


class _Unshrunk(TiltLikelihood):
    """With no prior, the likelihood may rise for ever."""

    noise = _TOLERANCE
    _whitening: Array | None = None

    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        gradient, information = super().derivatives(points, rows, values)
        if self.groups[0].means is not None and self._whitening is None:
            # Lambda absorbs a part of the terms, so their variances under the null are not 1.
            self._whitening = np.linalg.inv(np.linalg.cholesky(information))
        # Nulls that stand in for others need not reach the means at all, so stop at a face.
        if len(self.groups) > 1 or len(self.groups[0].weight) > 1:
            gradient[self.is_flat(information, rows)] = 0.0
        return gradient, information

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        if self.groups[0].means is None:
            return np.zeros(len(rows))
        return np.abs(step).max(axis=1) / (_LONGEST_STEP + np.abs(points).max(axis=1))

    def is_flat(self, information: Array, rows: Array | slice = slice(None)) -> Array:
        if self._whitening is None:
            return np.linalg.eigvalsh(information)[:, 0] < _FLAT_DIRECTION
        relative = self._whitening[rows] @ information @ self._whitening[rows].swapaxes(1, 2)
        return np.linalg.eigvalsh(relative)[:, 0] < _FLAT_BESIDE_RIDGE


def _log_partition(group: NullGroup, theta: Array) -> Array:
    tilt = tilt_of(theta, group.terms)
    # For a faint tilt, the first form keeps the digits that the second would round away.
    faint = np.log1p((np.exp(group.log_p) * np.expm1(np.clip(tilt, -1.0, 1.0))).sum(axis=2))
    return np.where(np.abs(tilt).max(axis=2) < 1, faint, log_sum_exp(group.log_p + tilt))
