"""The values fall into two groups."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.axis import LabelAxis
from lpstat.nulls.base import Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.wrappers.warped import Shape, Warped, log_normal_between
from lpstat.report.numbers import listing, number
from lpstat.search.constants import (
    APART,
    COLUMN,
    FEW,
    MOST_UNEQUAL,
    PROMISING,
    SHARP,
    SMALLEST_GROUP,
)
from lpstat.search.departure import Departure
from lpstat.search.departures.spread import Spread
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.leftover import clearest_stretch, smooth_scores, unexplained
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem
from lpstat.search.smooth import SmoothChange, may_reshape

UPPER, GAP, RATIO = (
    Parameter("upper share", 0, 1),
    Parameter("gap", lower=0),
    Parameter("width ratio", lower=0),
)


@dataclass(frozen=True)
class TwoNormals(Shape):
    """Two normal groups with mean 0 and variance 1 in all. `gap` is in their own deviations."""

    parameters = (UPPER, GAP, RATIO)
    starts = tuple(
        {UPPER.name: share, GAP.name: gap, RATIO.name: 1.0}
        for share in (0.2, 0.35, 0.5, 0.65, 0.8)
        for gap in (2.2, 4.0)
    )

    def parts(self, low: Array, high: Array, params: Params) -> list[Array]:
        """Return each group's log probability of the scores from `low` to `high`."""
        upper, gap, ratio = (params[p.name] for p in self.parameters)
        unit = np.sqrt(upper * (1 - upper) * gap**2 + (1 - upper) / ratio + upper * ratio)
        groups = (1 - upper, -upper * gap, ratio**-0.5), (upper, (1 - upper) * gap, ratio**0.5)
        return [
            np.log(share)
            + log_normal_between((low * unit - centre) / width, (high * unit - centre) / width)
            for share, centre, width in groups
        ]

    def log_between(self, low: Array, high: Array, params: Params) -> Array:
        return np.logaddexp(*self.parts(low, high, params))


@dataclass(frozen=True)
class TwoGroups(SmoothChange):
    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        if may_reshape(fit) and len(fit.tally[0]) > 5 and (fit.has_spread or fit.plan.stretched):
            scores = smooth_scores(fit)
            if unexplained(fit) > 1 or max(abs(scores[2]), -scores[3]) > PROMISING:
                yield cls()

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(shape=TwoNormals())

    def penalty(self, problem: Problem) -> float:
        return 2 * problem.parameter_penalty + COLUMN

    def absorbs(self, other: Departure, fit: Fit) -> bool:
        return isinstance(other, Spread)

    def holds(self, fit: Fit, without: Fit) -> bool:
        gap, ratio = (float(fit.values[p.name][0]) for p in (GAP, RATIO))
        # A narrow group inside a wide one is a peak, and a group of mostly one value is a spike.
        if not 1 / MOST_UNEQUAL < ratio < MOST_UNEQUAL:
            return False
        for members in _members(fit):
            by_value = np.bincount(np.searchsorted(fit.tally[0], fit.y), members)
            if not max(SMALLEST_GROUP * fit.nobs, FEW, 2 * by_value.max()) < members.sum():
                return False
        return gap / math.sqrt((ratio + 1 / ratio) / 2) >= APART or _has_two_humps(fit)

    def finding(self, evidence: Evidence) -> Finding:
        best, problem = evidence.best, evidence.problem
        means = np.broadcast_to(best.of_null.moments[0], best.y.shape)
        usual = means @ best.weights / best.nobs
        members = _members(best)
        centres = [own @ best.y / (own @ means) * usual for own in members]
        upper = members[1].sum() / np.sum(members)
        groups = [
            f"{share:.0%} around {_place(centre, problem)}"
            for share, centre in zip((1 - upper, upper), centres, strict=True)
        ]
        between, where = clearest_stretch(evidence, -1, within=(centres[0], centres[1]))
        sentence = f"At an average row, the counts fall into two groups, {listing(groups)}"
        if problem.alike:
            first = evidence.where(0, best.y[members[0] > 0].max())
            sentence = f"The values fall into two groups: {groups[0]} ({first}), and {groups[1]}"
        sentence += f". There are too few {where}: {{}}."
        return between.finding("mixture", sentence, "two groups")


def _has_two_humps(fit: Fit) -> bool:
    edges = np.linspace(-2.5, 2.5, 51)
    heights = np.exp(TwoNormals().log_between(edges[:-1], edges[1:], fit.values))
    lower_hump = np.minimum(
        np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    )
    return bool((lower_hump / heights).max() > SHARP)


def _members(fit: Fit) -> list[Array]:
    """Return the weights of the rows whose likelier group is the lower, and of the others."""
    family = fit.counting
    assert isinstance(family, Warped)
    lower, upper = TwoNormals().parts(*family.standardised(fit.y, fit.values)[:2], fit.values)
    weights = fit.weights * ~np.isin(
        fit.y, [*(odd.value for odd in fit.plan.odd), *[0.0] * bool(fit.plan.zeros)]
    )
    return [weights * (lower >= upper), weights * (lower < upper)]


def _place(mean: float, problem: Problem) -> str:
    if isinstance(problem.axis, LabelAxis):
        return problem.axis.label(round(mean), round(mean))
    low, high = problem.axis.decode(np.array([math.floor(mean), math.floor(mean) + 1]))
    return number(low + (high - low) * (mean % 1), 3)
