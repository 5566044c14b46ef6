"""Differentiates each row's log probability by its linear predictors, once and twice."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.model.links import Link

#: The first derivative by each predictor, and the lower triangle of the second derivatives.
RowDerivatives = tuple[list[Array], list[list[Array]]]

# Steps for differences, relative to a change in eta that alters the shape noticeably. The first
# differences a log probability. The second differences a score that the family supplies.
_ROUGH_STEP, _FINE_STEP = 3e-4, 1e-6
# On up to this many values in all, one call of the family is quicker than a call for each step.
_STACKED = 2**15


class Point(NamedTuple):
    """The predictors at which to differentiate the log probabilities of `x`."""

    etas: Sequence[Array]
    links: Sequence[Link]
    #: A small change in a boxed predictor near an end of its range.
    unit: float
    x: Array

    def evaluate(self, function: Callable[..., Any], moves: list[dict[int, Array]]) -> list[Any]:
        """Call a function of the predictors, which gives a list or None, after each move."""
        etas, x = self.etas, self.x
        moved = [[eta + m[a] if a in m else eta for a, eta in enumerate(etas)] for m in moves]
        single = all(part.shape[:-1] == (1,) for part in (x, *etas))
        if not (single and 1 < len(moves) <= _STACKED / x.size):
            return [function(own) for own in moved]
        found = function([np.concatenate(own) for own in zip(*moved, strict=True)])
        if found is None:
            return [None]
        found = [np.broadcast_to(part, (len(moves), x.size))[:, None] for part in found]
        return [list(own) for own in zip(*found, strict=True)]


def inside(link: Link, unit: float, eta: Array) -> Array:
    """Keep a predictor just off the ends of its range."""
    gap = _FINE_STEP * unit
    return np.clip(eta, gap, link.ceiling - gap) if link.boxed else eta


def from_scores(
    scores: Callable[[Sequence[Array]], list[Array] | None], point: Point, twice: int
) -> RowDerivatives | None:
    """Difference the family's own scores. Returns None if it has none here."""
    unit, steps = point.unit, []
    etas = [inside(link, unit, eta) for link, eta in zip(point.links, point.etas, strict=True)]
    for link, eta in zip(point.links[:twice], etas, strict=False):
        step = link.scale(eta, unit) * (_FINE_STEP if link.boxed else _FINE_STEP / 10)
        if link.boxed:  # near an end a score has lost digits, so it needs the longer step
            near = np.minimum(eta, link.ceiling - eta) < unit / 100
            step = np.where(near, np.copysign(_ROUGH_STEP * unit, link.ceiling / 2 - eta), step)
        steps.append(step)
    moves = [{}, *({a: step} for a, step in enumerate(steps))]
    here, *after = found = point._replace(etas=etas).evaluate(scores, moves)
    if any(part is None for part in found):
        return None
    return here, [[(after[a][b] - here[b]) / steps[a] for b in range(a + 1)] for a in range(twice)]


def from_logs(
    logs: Callable[[Sequence[Array]], list[Array]], point: Point, twice: int
) -> RowDerivatives:
    """Lay parabolas through a step to each side, or through two steps away from a near end."""
    sides: tuple[list[Array], list[Array]] = ([], [])
    for link, eta in zip(point.links, point.etas, strict=True):
        step = _ROUGH_STEP * link.scale(eta, point.unit)
        other = -step
        if link.boxed:
            near = np.minimum(eta, link.ceiling - eta) < 2 * step
            step = np.copysign(step, link.ceiling / 2 - eta)
            other = np.where(near, 2 * step, -step)
        sides[0].append(step)
        sides[1].append(other)
    axes = [(a,) for a in range(len(point.etas))] + [(a, b) for a in range(twice) for b in range(a)]
    moves = [{a: steps[a] for a in own} for steps in sides for own in axes]
    (here,), *after = point.evaluate(logs, [{}, *moves])
    rises = (part[0] - here for part in after)
    up, down = ({own: next(rises) for own in axes} for _ in sides)

    def mixed(a: int, b: int) -> Array:
        one, other = (
            (rise[a, b] - rise[a,] - rise[b,]) / (steps[a] * steps[b])
            for rise, steps in zip((up, down), sides, strict=True)
        )
        return (one + other) / 2

    scores, second = [], []
    for a, (step, other) in enumerate(zip(*sides, strict=True)):
        slope = up[a,] / step
        bend = 2 * (slope - down[a,] / other) / (step - other)
        scores.append(slope - bend * step / 2)
        if a < twice:
            second.append([*(mixed(a, b) for b in range(a)), bend])
    return scores, second
