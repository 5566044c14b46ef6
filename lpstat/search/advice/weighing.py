"""Weighs the candidates by how they predict rows that were left out, and by how plain they are."""

import math
from functools import cache

import numpy as np
from scipy.special import softmax

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.rows.averages import RowLaws
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.search.advice.candidates import Candidate, Candidates
from lpstat.search.constants import (
    CLEAR,
    FEW_ROWS,
    FORMULA_PENALTY,
    GUESSED_END,
    LEAST_WEIGHT,
    MOST_MEMBERS,
    MOST_RESERVED,
    NO_ZERO_PART,
    PART_PENALTY,
    PRIOR_ROWS,
    RANK_PENALTY,
    RESERVED_ROWS,
    TEMPER,
    TOO_WIDE,
)
from lpstat.search.plan import ModelPlan

_STEPS = 60


def penalty_of(candidate: Candidate, causes: ModelPlan) -> float:
    """Return what a candidate must gain, because the best of many is partly lucky.

    If the zeros are a cause, a zero part is free, and a candidate without one is penalised.
    """
    family, formulas = candidate.family, {*candidate.formulas}
    parts = {p.name for p in family.parameters if not p.integer and p.name not in family.fixed}
    ignores_cause = bool(causes.zeros) and ZERO not in parts
    if causes.zeros:
        parts, formulas = (
            parts - {ZERO},
            formulas - {ZERO} if "zeros" in causes.formulas else formulas,
        )
    # The data always end somewhere, so a guessed end counts for more than a parameter.
    guessed = candidate.is_limited and candidate.sign is not None
    count = (
        max(len(parts) - 1, 0)
        + (ZERO in parts) / 2
        + GUESSED_END * guessed
        + NO_ZERO_PART * ignores_cause
    )
    return RANK_PENALTY * candidate.rank + PART_PENALTY * count + FORMULA_PENALTY * len(formulas)


def stacked(found: Candidates, penalties: Array) -> Array:
    """Find by EM the weights that predict best together, drawn towards the tempered scores.

    A candidate with an infinite penalty gets no weight.
    """
    log_p, row_weights = np.array([own.log_p for own in found.found]), found.problem.weights
    if not np.isfinite(penalties).any():
        raise DataError(f"No family could be fitted to these data. Name one in {ask('nulls')}.")
    log_p = np.where(np.isfinite(penalties)[:, None], log_p, -np.inf)
    prior, p = (
        softmax(TEMPER * (log_p @ row_weights - penalties)),
        np.exp(log_p - log_p.max(axis=0)),
    )
    weights = (prior + 1 / len(p)) / 2
    for _ in range(_STEPS):
        weights = weights * (p @ (row_weights / (weights @ p))) + PRIOR_ROWS * prior
        weights /= weights.sum()
    return weights


def row_weights(found: Candidates, penalties: Array) -> Array:
    """Weigh a few candidates, dropping any that pull the average's mean from that of the counts.

    A log score hardly sees a far tail, which in an unfamiliar family can set the mean.
    """
    problem, penalties = found.problem, penalties.copy()
    y, nobs = problem.y, problem.nobs
    error = math.sqrt(found.score((y - found.score(y) / nobs) ** 2)) / nobs

    @cache
    def bias(k: int) -> float:
        own = found.found[k]
        if own.rank < 2 or own.shrunk is None or problem.model.classes:
            return 0.0
        return found.score(RowLaws.of(own.shrunk.model, own.shrunk.etas()).means() - y) / nobs

    while True:
        weights = stacked(found, penalties)
        weights[np.argsort(-weights, kind="stable")[MOST_MEMBERS:]] = 0.0
        weights[weights < min(LEAST_WEIGHT, weights.max())] = 0.0
        weights = _with_reserve(found, weights / weights.sum(), penalties)
        shifts = np.array([weight and weight * bias(k) for k, weight in enumerate(weights)])
        if abs(shifts.sum()) <= CLEAR * error:
            return weights
        penalties[np.abs(shifts).argmax()] = np.inf


def safest(found: Candidates, penalties: Array) -> int | None:
    """Return the best candidate that rules out no count: a familiar one, if any will do."""
    usable = [
        k for k, own in enumerate(found.found) if not own.is_limited and penalties[k] < np.inf
    ]
    usable.sort(key=lambda k: -found.score(found.found[k].log_p))
    familiar = [k for k in usable if found.found[k].rank < 2][:1]
    return next(iter([k for k in familiar if not _is_too_wide(found, k)] + usable), None)


def fallback(found: Candidates) -> int | None:
    """Return the position of the usual family, if the rows are too few to do without it."""
    if found.usual is None or found.problem.alike or found.training.whole.nobs >= FEW_ROWS:
        return None
    return [own.label for own in found.found].index(found.usual.label)


def _with_reserve(found: Candidates, weights: Array, penalties: Array) -> Array:
    """A familiar family keeps a weight of 1/n, because others can have a much shorter tail."""
    best, nobs = safest(found, penalties), found.problem.nobs
    if best is None:
        return weights
    top_rank = max(found.found[best].rank, 1)
    if not weights[[own.rank <= top_rank and not own.is_limited for own in found.found]].any():
        weights[best] = min(1 / nobs, LEAST_WEIGHT)
    if (k := fallback(found)) is not None and top_rank == 1:
        share = min(RESERVED_ROWS / nobs, MOST_RESERVED)
        if weights[k] < share:
            weights *= (1 - share) / (weights.sum() - weights[k])
            weights[k] = share
    return weights / weights.sum()


def _is_too_wide(found: Candidates, k: int) -> bool:
    """Whether a candidate is far wider than the counts, as a Poisson is for years."""
    own, problem = found.found[k], found.problem
    moments = own.family.mean_and_variance(own.values)
    if moments is None or problem.model.classes:
        return False
    # Counts that hardly vary prove little, and a variance above the mean was fitted to them.
    seen = found.score((problem.y - moments[0]) ** 2 + 1)
    return found.score(np.broadcast_to(np.minimum(*moments), problem.y.shape)) > TOO_WIDE * seen
