"""Fits an explanation: the null's parameters and those of its departures, all together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.core.newton import Objective, newton
from lpstat.engine.causes.departures import Explanation, set_aside, steps_of
from lpstat.engine.causes.grid import LOG_NOTHING, CoarseTable
from lpstat.engine.causes.laws import Law, Point

_DIFFERENCE = 1e-5
_LONGEST_STEP = 2.0
_MOST_STEPS = 20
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
    """Maximise the likelihood by Fisher scoring, from `near` or from the law's own starts."""
    kept = kept_cells(grid, explanation)
    law = Law(grid, explanation, kept)
    starts = law.starts()
    names = list(starts[0])
    starts.append({name: near.get(name, value) for name, value in starts[0].items()})
    points = np.array([[start[name] for name in names] for start in starts])
    found = _Scoring(law, names, kept)
    start = points[None, found.evaluate(points)[1].argmin()]
    peak = newton(found, start, 2 * _SETTLED, _MOST_STEPS, last_step=False)
    loss = float(found.loss) - grid.gain_within(steps_of(explanation))
    smooth = found.freq.sum() * np.exp(np.minimum(found.logs[0], 200))
    point = dict(zip(names, peak.point[0], strict=True))
    return Refit(explanation, law, point, kept, smooth, loss, found.scores, found.evaluations)


class _Scoring(Objective):
    """Minus half the deviance on the kept cells, with the expected information.

    One evaluation gives the value and the scores. Second differences would take several.
    """

    def __init__(self, law: Law, names: list[str], kept: Array) -> None:
        self.law, self.names, self.kept, self.freq = law, names, kept, law.grid.freq[kept]
        self.saturated = xlogy(self.freq, self.freq / self.freq.sum()).sum()
        self.moves = _DIFFERENCE * np.eye(len(names) + 1, len(names), -1)
        self.scores, self.evaluations, self.loss = np.zeros((0, len(kept))), 0, np.inf

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the cells' log probabilities at each point, and half the deviance."""
        self.evaluations += 1
        logs = np.fmax(self.law.logs(as_point(self.names, points)), LOG_NOTHING)
        logs = logs - logs[:, self.kept].max(axis=1, keepdims=True)
        logs -= log_sum_exp(logs[:, self.kept])[:, None]
        return logs, np.fmin(self.saturated - logs[:, self.kept] @ self.freq, np.inf)

    def value(self, points: Array, rows: Array) -> Array:
        logs, losses = self.evaluate(points + self.moves)
        if losses[0] <= self.loss:
            self.logs, self.loss = logs, losses[0]
        return -losses[:1]

    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        self.scores = (self.logs[1:] - self.logs[0]) / _DIFFERENCE
        self.scores[~np.isfinite(self.scores)] = 0.0
        p = np.exp(self.logs[0, self.kept])
        self.scores -= (self.scores[:, self.kept] @ p)[:, None]
        scores = self.scores[:, self.kept]
        gradient, information = scores @ self.freq, self.freq.sum() * (scores * p) @ scores.T
        # This damping bounds a step where the likelihood is flat, and vanishes at the peak.
        damping = np.abs(gradient) / _LONGEST_STEP + 1e-9 * information.diagonal() + 1e-3
        return gradient[None], (information + np.diag(damping))[None]

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        return np.abs(step).max(axis=1) / _LONGEST_STEP

    def goes_on(self, going: Array, rows: Array, promise: Array, gain: Array, taken: int) -> Array:
        return going & (gain >= _SETTLED + _SETTLED_SHARE * (self.loss + gain))


def as_point(names: list[str], points: Array) -> Point:
    return {name: points[:, i, None] for i, name in enumerate(names)}
