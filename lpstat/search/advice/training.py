"""`Training`: the rows that a recommendation learns from, and the design of their means."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from lpstat.core.arrays import Array
from lpstat.core.terms import Multiples, RoundNumbers, Term
from lpstat.model.building import trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.links import ZERO_MEAN
from lpstat.model.orthonormal import orthonormalised
from lpstat.model.rows.averages import IDENTITY, RowLaws
from lpstat.model.split_matrix import SplitMatrix
from lpstat.search.constants import KINDRED_DEVIATION, NAMED_DEVIATION
from lpstat.search.departure import in_order
from lpstat.search.departures.limits import Limit
from lpstat.search.departures.spikes import Spike
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem
from lpstat.search.stepwise import Search

_FIVES = (Multiples(5), Multiples(5, True), Multiples(10), RoundNumbers(False), RoundNumbers(True))


class MeanScale(NamedTuple):
    """Turns predicted means into a design: an intercept and a slope, which can recalibrate them."""

    #: A mean of 0 would leave no count a chance, so none is taken as less than this.
    least: float
    #: What stands for an infinite mean.
    most: float
    centre: float = 0.0
    #: 0 if the means do not vary, so that there is no slope.
    spread: float = 0.0
    #: The checked means' range. A slope says nothing beyond it, so the correction stops growing.
    ends: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def learnt(cls, problem: Problem) -> "MeanScale":
        # A prediction of exactly 0 is treated as the counts in such rows turned out.
        rows, y, weights = null_rows(problem), problem.y, problem.weights
        means = rows.means()
        impossible = means <= ZERO_MEAN
        least = (weights @ (y * impossible) + 0.5) / (weights @ impossible + 1)
        most = means[np.isfinite(means)].max(initial=y.max() + 1)
        scale = cls(float(means[~impossible].min(initial=least)), float(most))
        line = np.asarray(scale.design(rows, means).offset)
        centre = np.average(line, weights=weights)
        spread = math.sqrt(np.average((line - centre) ** 2, weights=weights))
        return cls(*scale[:2], float(centre), spread * (spread > 1e-6), (line.min(), line.max()))

    def design(self, rows: RowLaws, means: Array | None = None) -> Predictor:
        """Return the main predictor for these predictions."""
        trials = rows.values.get(trials_parameter(rows.family) or "")
        means = rows.means() if means is None else means
        means = np.where(means > ZERO_MEAN, np.where(means < np.inf, means, self.most), self.least)
        if trials is None:
            line = np.log(means)
        else:
            line = logit(np.clip(means / np.maximum(trials, 1), 1e-9, 1 - 1e-9))
        width = 2 if self.spread else 1
        along = (np.clip(line, *self.ends) - self.centre) / (self.spread or 1)
        matrix = SplitMatrix(np.column_stack([np.ones(len(line)), along])[:, :width])
        coordinates = np.array([[1, self.centre], [0, self.spread]])[:width, :width]
        labels = ("Intercept", "log_mean" if trials is None else "log_odds")[:width]
        return Predictor(
            "", IDENTITY, labels, matrix, np.linalg.inv(coordinates), line, coordinates
        )


def null_rows(problem: Problem) -> RowLaws:
    """Return the null's distribution in each row."""
    model = problem.model
    values = model.values(model.etas(problem.coef[None]))
    size = len(problem.y)
    return RowLaws(model.family, {k: np.broadcast_to(np.ravel(v), size) for k, v in values.items()})


class Training:
    """The rows of the search's best fit, less its outliers, and what else its causes ask for.

    `problem` holds the rows on which candidates are compared, and `whole` all of them. The weights
    are divided by any design effect.
    """

    def __init__(self, search: Search) -> None:
        searched, plan, causes = search.problem, search.best.plan, search.best.departures
        if search.verdict != "rejected":  # the shape has no causes, but a wild row still does harm
            plan, causes = ModelPlan(apart=plan.apart), frozenset()
        #: The causes' own terms. The recommended model has these, and no other named one.
        self.terms: tuple[Term, ...] = tuple(
            dict.fromkeys(term for own in in_order(causes) for term in own.terms)
        )
        #: Those that are a pile on a limit, each with the name of that limit.
        self.piles = {
            own.terms[-1]: own.name for own in causes if isinstance(own, Limit) and own.is_piled
        }
        self.dips = frozenset(
            own.terms[0] for own in causes if isinstance(own, Spike) and own.side < 0
        )
        self.is_scale = plan.low > 0 and any(
            isinstance(own, Limit) and own.ends_a_scale(search.best) for own in causes
        )
        self.plan, self.searched = plan, searched
        self.apart = np.array(plan.apart, np.intp)
        self.problem = self.whole = self._kept(searched)
        if searched.whole is not None and len(searched.whole.y) > len(searched.y):
            self.whole = self._kept(searched.whole)

    def named(self, most: int) -> dict[Term, float]:
        """Give each term of the causes its prior deviation. Heaping ends after `most` values.

        Rounding seldom keeps to one step, so the kindred ones follow, with a narrower prior.
        """
        found = dict.fromkeys(self.terms, NAMED_DEVIATION)
        steps = {getattr(term, "step", 10) for term in self.terms if term.meaning == "heaping"}
        for step in sorted(steps):
            for term in (
                _FIVES
                if step % 5 == 0
                else [Multiples(step), Multiples(step, True), Multiples(2 * step)]
            ):
                found.setdefault(term, KINDRED_DEVIATION)
        end = math.ceil(1.5 * self.problem.y.max())

        def ended(term: Term) -> Term:
            if not isinstance(term, Multiples | RoundNumbers):
                return term
            return replace(term, last=min(end, most * getattr(term, "step", end)))

        return {ended(term): deviation for term, deviation in found.items()}

    def _kept(self, problem: Problem) -> Problem:
        searched, effect = self.searched, self.searched.inflation[1]
        kept = ~np.isin(problem.rows, searched.rows[self.apart])
        codes = searched.y[self.apart]
        if len(codes) and codes.min() > np.delete(searched.y, self.apart).max():
            kept &= problem.y < codes.min()  # a sample may have missed some rows with the code
        if kept.all() and effect == 1:
            return problem
        rows = np.flatnonzero(kept)
        return problem.some(rows, problem.weights[rows] / effect, problem.squares[rows] / effect)


def rebased(design: Predictor, rows: Array) -> Predictor:
    """Make a design orthonormal on these rows alone, since a wild row squeezes all the others."""
    if design.matrix.levels or design.width < 2:
        return design
    transform = orthonormalised(design.matrix.dense[rows]).transform
    matrix = SplitMatrix(design.matrix.dense @ transform)
    return replace(design, matrix=matrix, transform=design.transform @ transform)
