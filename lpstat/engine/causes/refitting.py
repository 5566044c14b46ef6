"""Fits an explanation: the null's parameters and those of its departures, all together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.engine.causes.departures import Explanation, set_aside, steps_of
from lpstat.engine.causes.grid import LOG_NOTHING, CoarseTable
from lpstat.engine.causes.laws import Law, Point

_DIFFERENCE = 1e-5
_LONGEST_STEP = 2.0
_MOST_STEPS = 24
# A search stops at a gain this small beside any price, or beside the misfit that is left.
_SETTLED, _SETTLED_SHARE = 0.03, 3e-4


class Refit(NamedTuple):
    explanation: Explanation
    law: Law
    point: dict[str, float]
    #: The cells that the law describes. The others are fitted exactly.
    kept: Array
    #: The law's count for every cell, scaled to match the data on those that are kept.
    smooth: Array
    #: Half the deviance.
    loss: float
    #: The centred derivatives of the log of `smooth`, shape (coordinates, cells).
    scores: Array
    #: How often the law was evaluated.
    evaluations: int

    @property
    def expected(self) -> Array:
        return np.where(self.kept, self.smooth, self.law.grid.freq)


def kept_cells(grid: CoarseTable, explanation: Explanation) -> Array:
    kept = np.ones(len(grid), dtype=bool)
    for departure in explanation:
        kept &= ~set_aside(grid, departure)
    if grid.models_zeros:
        kept[0] = False
    return kept


def refit(grid: CoarseTable, explanation: Explanation, near: Mapping[str, float]) -> Refit:
    """Maximise the likelihood by Fisher scoring, from `near` or from the law's own starts.

    `core.solvers.maximize` would take several times the evaluations, for digits not needed here.
    """
    kept = kept_cells(grid, explanation)
    law, freq = Law(grid, explanation, kept), grid.freq[kept]
    starts = law.starts()
    names, total = list(starts[0]), freq.sum()
    starts.append({name: near.get(name, value) for name, value in starts[0].items()})
    saturated = xlogy(freq, freq / total).sum()

    evaluations = 0

    def evaluate(points: Array) -> tuple[Array, Array]:
        nonlocal evaluations
        evaluations += 1
        logs = np.fmax(law.logs(as_point(names, points)), LOG_NOTHING)
        logs = logs - logs[:, kept].max(axis=1, keepdims=True)
        logs -= log_sum_exp(logs[:, kept])[:, None]
        return logs, np.fmin(saturated - logs[:, kept] @ freq, np.inf)

    points = np.array([[start[name] for name in names] for start in starts])
    x = points[evaluate(points)[1].argmin()]
    moves = _DIFFERENCE * np.eye(len(names) + 1, len(names), -1)
    logs, losses = evaluate(x + moves)
    scores, step, enough = np.zeros((0, len(grid))), None, 0.0
    for _ in range(_MOST_STEPS if names else 0):
        if step is None:
            scores, p = np.nan_to_num(logs[1:] - logs[0]) / _DIFFERENCE, np.exp(logs[0, kept])
            scores -= (scores[:, kept] @ p)[:, None]
            step, promise = _scoring_step(scores[:, kept], p, freq)
            enough = _SETTLED + _SETTLED_SHARE * losses[0]
            if not promise > _SETTLED:
                break
        trial, heights = evaluate(x + step + moves)
        if heights[0] < losses[0]:
            gain = losses[0] - heights[0]
            x, logs, losses, step = x + step, trial, heights, None
            if gain < enough:
                break
        else:
            step = step / 4
    loss = float(losses[0]) - grid.gain_within(steps_of(explanation))
    smooth = total * np.exp(np.minimum(logs[0], 200))
    point = dict(zip(names, x, strict=True))
    return Refit(explanation, law, point, kept, smooth, loss, scores, evaluations)


def as_point(names: list[str], points: Array) -> Point:
    return {name: points[:, i, None] for i, name in enumerate(names)}


def _scoring_step(scores: Array, p: Array, freq: Array) -> tuple[Array, float]:
    """Return the step and the gain that it promises."""
    gradient = scores @ freq
    information = freq.sum() * (scores * p) @ scores.T
    # This damping bounds a step where the likelihood is flat, and vanishes at the peak.
    damping = np.abs(gradient) / _LONGEST_STEP + 1e-9 * np.diag(information) + 1e-3
    if not np.isfinite(information).all():
        return gradient, 0.0
    step = np.linalg.solve(information + np.diag(damping), gradient)
    step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
    return step, float(step @ gradient) / 2
