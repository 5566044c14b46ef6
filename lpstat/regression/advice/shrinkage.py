"""Fits a regression under a normal prior, and predicts each row as if it had been left out."""

import itertools
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.newton import newton
from lpstat.core.positive import inverse_of
from lpstat.model.newton import Likelihood, Penalty
from lpstat.model.regression import Regression

# In log-likelihood. Nothing that is decided on these fits turns on less.
_TOLERANCE = 0.02
# Leaving out a row that alone decides a coefficient would otherwise move it without end.
_MOST_LEVERAGE, _FARTHEST, _MOST_CURVED = 0.8, 4.0, 2.0
# Designs are orthonormal, so a deviation is that of a coefficient's effect on a typical row.
#: The first leaves the slopes all but free, and the second the level.
WIDE, _LEVEL = 2.0, 10.0
# Before the data speak, slopes are taken to be this large, with the weight of one coefficient.
_USUAL = 0.15


class Prior(NamedTuple):
    """Independent normal laws for groups of directions among the coefficients."""

    centre: Array
    #: The precision in the directions whose deviation is held.
    held: Array
    #: For each group whose deviation may be estimated: the projection onto it, and that deviation.
    groups: tuple[Array, ...]
    deviations: Array

    @property
    def precision(self) -> Array:
        parts = zip(self.groups, self.deviations, strict=True)
        return sum((group / deviation**2 for group, deviation in parts), self.held)


class Mode(NamedTuple):
    coef: Array
    #: Of the log-likelihood alone.
    gradient: Array
    information: Array
    #: Each row's predictors and log probability, had it been left out.
    etas: list[Array]
    log_p: Array


def wide_prior(model: Regression, centre: Array, levels: list[Array], scales: Array) -> Prior:
    """Leave each predictor's level free. `levels` holds the coefficients that raise each by 1."""
    held, groups, deviations = np.zeros((model.width, model.width)), [], []
    for block, level, scale in zip(model.blocks, levels, scales, strict=True):
        along = np.outer(level, level)
        held[block, block] = along / (_LEVEL * scale) ** 2
        if np.trace(slopes := np.eye(len(level)) - along) > 0.5:
            groups.append(np.zeros(held.shape))
            groups[-1][block, block] = slopes
            deviations.append(WIDE * scale)
    return Prior(centre, held, tuple(groups), np.array(deviations))


def by_evidence(prior: Prior, mode: Mode, rounds: int) -> Prior:
    """Estimate the groups' deviations by MacKay's updates, with the likelihood taken as normal."""
    information, widest = _positive(mode.information), prior.deviations
    pull = information @ (mode.coef - prior.centre) + mode.gradient
    for _ in range(rounds):
        covariance = np.linalg.inv(information + prior.precision)
        away = covariance @ pull
        squares = np.array([away @ group @ away for group in prior.groups])
        sizes = np.array([np.trace(group) for group in prior.groups])
        unknown = np.array([(group * covariance).sum() for group in prior.groups])
        determined = np.maximum(sizes - unknown / prior.deviations**2, 0.0)
        deviations = np.sqrt((squares + _USUAL**2) / (determined + 1))
        prior = prior._replace(deviations=np.minimum(deviations, np.maximum(widest, WIDE)))
    return prior


@quiet
def posterior_mode(
    model: Regression, y: Array, start: Array, prior: Prior, steps: int, each: Array | float = 1.0
) -> Mode | None:
    """Maximise the penalised likelihood. Returns None if it has no value or no slope.

    One observation of each row is left out. `each` is its weight, if that is a sampling weight.
    """
    precision = prior.precision
    posterior = Likelihood(model, y[None], Penalty(prior.centre, precision))
    peak = newton(posterior, start[None], 2 * _TOLERANCE, steps, last_step=False)
    if not np.isfinite(peak.value[0] + peak.promise[0]):
        return None
    coef, etas, (scores, second) = peak.point[0], model.etas(peak.point), posterior.by_row
    logs = model.log_probability(y, model.values(etas))
    moved = _left_out(model, inverse_of(peak.information)[0], etas, scores, second, each)
    held_out = np.fmin(model.log_probability(y, model.values(moved)), logs)[0]
    # A long step can cross into another component of a mixture, where it means nothing.
    linear = sum(s * (eta - to) for s, eta, to in zip(scores, etas, moved, strict=True))
    held_out = np.maximum(held_out, (logs - _MOST_CURVED * np.abs(linear))[0])
    gradient = peak.gradient[0] + precision @ (coef - prior.centre)
    return Mode(coef, gradient, peak.information[0] - precision, moved, held_out)


def _positive(matrix: Array) -> Array:
    """Turn any negative eigenvalue of a symmetric matrix over."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(np.abs(values), 1e-14 * np.abs(values).max())) @ vectors.T
    return matrix


def _left_out(
    model: Regression,
    covariance: Array,
    etas: list[Array],
    scores: list[Array],
    second: list[list[Array]],
    removed: Array | float,
) -> list[Array]:
    """Move each row's predictors by the Newton step that would follow the loss of that weight."""
    moves, leverage = [np.zeros(scores[0].shape) for _ in etas], np.zeros(scores[0].shape)
    parts, nobs = list(zip(model.predictors, model.blocks, strict=True)), model.nobs
    for a, b in itertools.combinations_with_replacement(range(len(etas)), 2):
        (left, rows), (right, columns) = parts[a], parts[b]
        shared = left.on_all(nobs).quadratic(covariance[rows, columns], right.on_all(nobs))
        shared = removed * shared
        leverage -= (1 + (a != b)) * shared * second[b][a]
        moves[a] -= shared * scores[b]
        if a != b:
            moves[b] -= shared * scores[a]
    stretch = 1 / (1 - np.clip(leverage, 0.0, _MOST_LEVERAGE))
    return [
        eta + np.clip(move * stretch, -_FARTHEST, _FARTHEST)
        for eta, move in zip(etas, moves, strict=True)
    ]
