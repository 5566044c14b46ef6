"""Weighs the candidates by how they predict rows that were left out, and by how plain they are."""

import numpy as np
from scipy.special import softmax

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.advice.remedies import Specification

# docs/studies/recommend-regressions.md says how the constants were chosen.
# In log score, since the best of many candidates is partly lucky: the cost of each step of
# strangeness, of each parameter beyond the main one, and of each further formula.
_STRANGENESS_COST, _PARAMETER_COST, _FORMULA_COST = 2.5, 1.0, 3.0
# Stacking is drawn towards the tempered scores, as if by this many rows.
_TEMPER, _PRIOR_ROWS, _STEPS = 0.5, 20.0, 60
_MOST_MEMBERS = 4
LEAST_WEIGHT = 0.04


def cost_of(spec: Specification | None) -> float:
    if spec is None:
        return 0.0
    parts = len(spec.sources) - 1 + (ZERO in spec.sources) / 2
    costs = _STRANGENESS_COST * spec.strangeness, _FORMULA_COST * len(spec.formulas)
    return _PARAMETER_COST * parts + sum(costs)


def weights_of(log_p: Array, costs: Array, row_weights: Array) -> Array:
    """Stack the candidates by EM, and keep the weightiest. `log_p` has a row for each.

    A candidate with an infinite cost gets no weight.
    """
    log_p = np.where(np.isfinite(costs)[:, None], log_p, -np.inf)
    scores = log_p @ row_weights - costs
    if not np.isfinite(scores).any():
        raise DataError(f"No family could be fitted to these data. Name one in {ask('nulls')}.")
    prior, p = softmax(_TEMPER * scores), np.exp(log_p - log_p.max(axis=0))
    weights = (prior + 1 / len(p)) / 2
    for _ in range(_STEPS):
        weights = weights * (p @ (row_weights / (weights @ p))) + _PRIOR_ROWS * prior
        weights /= weights.sum()
    weights[np.argsort(-weights, kind="stable")[_MOST_MEMBERS:]] = 0.0
    weights[weights < min(LEAST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()
