"""Fits a regression under a normal prior, and predicts each row as if it had been left out."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.newton import newton
from lpstat.core.positive import inverse_of
from lpstat.model.links import Link
from lpstat.model.newton import Likelihood, Penalty
from lpstat.model.regression import Regression
from lpstat.search.constants import (
    IN_STEP_DEVIATION,
    LEVEL_DEVIATION,
    USUAL_DEVIATION,
    WIDE_DEVIATION,
)
from lpstat.search.problem import Problem

# In log-likelihood. Nothing that is decided on these fits turns on less.
_TOLERANCE = 0.02
# Leaving out a row that alone decides a coefficient would otherwise move it without end.
_MOST_LEVERAGE, _FARTHEST, _MOST_CURVED = 0.8, 4.0, 2.0
# The range of starting values on a link's scale. Beyond it, the likelihood is too flat for Newton.
_STARTS = (-6.0, 12.0)
# Rows times squared coefficients that one fit may spend, and the limits on its steps.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 1.5e9, 3, 25


class Group(NamedTuple):
    """Directions among the coefficients that share one prior deviation."""

    #: Gives the variance over the rows of what those directions add to a predictor.
    form: Array
    rank: int


class Prior(NamedTuple):
    """Independent normal distributions for groups of directions among the coefficients."""

    centre: Array
    #: The precision in the directions whose deviation is not estimated.
    held: Array
    groups: tuple[Group, ...]
    deviations: Array

    @property
    def precision(self) -> Array:
        parts = zip(self.groups, self.deviations, strict=True)
        return sum((group.form / deviation**2 for group, deviation in parts), self.held)


class Mode(NamedTuple):
    coef: Array
    #: Of the log-likelihood alone.
    gradient: Array
    information: Array
    #: Each row's predictors and log probability, had it been left out.
    etas: list[Array]
    log_p: Array


def on_the_line(model: Regression, coef: Array) -> tuple[Regression, Array]:
    """Give each constant the link of a formula, since a normal prior suits no closed range."""
    parameters, predictors, coef = {p.name: p for p in model.family.parameters}, [], coef.copy()
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        if predictor.link.boxed:
            link = Link.for_formula(parameters[predictor.name])
            eta = link.finite_eta(predictor.link.value(coef[block]))
            coef[block], predictor = np.clip(eta, *_STARTS), replace(predictor, link=link)
        predictors.append(predictor)
    return replace(model, predictors=tuple(predictors)), coef


def wide_prior(model: Regression, coef: Array, added: int = 0) -> Prior:
    """Leave each predictor's level free, and its slopes all but free.

    The last `added` columns of the main design mend its form, and are a group of their own.
    """
    held, centre = np.zeros((model.width, model.width)), np.zeros(model.width)
    shares = model.weighted(np.ones(model.nobs)) / model.total_weight
    groups, deviations = [], []
    for place, (predictor, block) in enumerate(zip(model.predictors, model.blocks, strict=True)):
        matrix, size = predictor.on_all(model.nobs), predictor.width
        mean, gram = matrix.total(shares), matrix.gram(matrix, shares[None])[0]
        # A rare level may be missing from these rows.
        gram += np.diag(np.where(gram.diagonal() > 0, 1e-13 * gram.diagonal(), 1.0))
        ones, scale = np.linalg.solve(gram, mean), 1.0
        if predictor.link.kind == "identity":
            scale = max(1.0, float(np.sqrt(coef[block] @ gram @ coef[block])))
        held[block, block] = np.outer(mean, mean) / (LEVEL_DEVIATION * scale) ** 2
        centre[block] = ones * (mean @ coef[block]) if mean @ ones > 0.999 else 0.0
        forms = [(gram - np.outer(mean, mean), size - 1)]
        if added and not place:
            last = np.zeros(gram.shape)
            last[-added:, -added:] = np.linalg.inv(np.linalg.inv(gram)[-added:, -added:])
            forms = [(forms[0][0] - last, size - 1 - added), (last, added)]
        for form, rank in forms:
            if rank > 0:
                groups.append(Group(np.zeros(held.shape), rank))
                groups[-1].form[block, block] = form
                deviations.append(WIDE_DEVIATION * scale)
    return Prior(centre, held, tuple(groups), np.array(deviations))


def in_step(prior: Prior, model: Regression, coef: Array) -> Prior:
    """Shrink a further formula less along the main predictor, which it usually follows."""
    main, held, groups = model.predictors[0], prior.held.copy(), list(prior.groups)
    line = main.matrix.times(coef[model.blocks[0]])
    line = line - np.average(line, weights=model.weights if len(line) > 1 else None)
    for predictor, block in [*zip(model.predictors, model.blocks, strict=True)][1:]:
        for k, (form, rank) in enumerate(groups):
            if rank > 1 and form[block, block].any() and len(line) > 1:
                pull = np.zeros(model.width)
                pull[block] = predictor.total(model.weighted(line)) / model.total_weight
                own = form[block, block] + held[block, block]
                size = float(pull[block] @ np.linalg.solve(own, pull[block]))
                along = np.outer(pull, pull) / max(size, 1e-300)
                groups[k] = Group(form - along, rank - 1)
                held += along / IN_STEP_DEVIATION**2
    return prior._replace(held=held, groups=tuple(groups))


def by_evidence(prior: Prior, mode: Mode, rounds: int) -> Prior:
    """Estimate the groups' deviations by MacKay's updates, with the likelihood taken as normal."""
    information, widest = _positive(mode.information), prior.deviations
    pull = information @ (mode.coef - prior.centre) + mode.gradient
    ranks = np.array([group.rank for group in prior.groups])
    for _ in range(rounds):
        covariance = np.linalg.inv(information + prior.precision)
        away = covariance @ pull
        squares = np.array([max(away @ group.form @ away, 0.0) for group in prior.groups])
        unknown = np.array([(group.form * covariance).sum() for group in prior.groups])
        determined = np.maximum(ranks - unknown / prior.deviations**2, 0.0)
        deviations = np.sqrt((squares + USUAL_DEVIATION**2) / (determined + 1))
        prior = prior._replace(deviations=np.minimum(deviations, widest))
    return prior


def shrunk_modes(
    model: Regression, coef: Array, problem: Problem, added: int = 0, shrink: bool = True
) -> tuple[Mode, Mode] | None:
    """Fit it with all but free coefficients, and then under a prior that the data have chosen."""
    steps = int(np.clip(_WORK / model.nobs / model.width**2, _FEWEST_STEPS, _MOST_STEPS))
    prior, y, each = wide_prior(model, coef, added), problem.y, problem.squares / problem.weights
    if (plain := posterior_mode(model, y, coef, prior, steps, each)) is None:
        return None
    if not (shrink and prior.groups):
        return plain, plain
    prior = by_evidence(in_step(prior, model, plain.coef), plain, steps // 3 + 1)
    return plain, posterior_mode(model, y, plain.coef, prior, steps // 3, each) or plain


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
    """Make a symmetric matrix positive definite, by flipping any negative eigenvalue."""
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
