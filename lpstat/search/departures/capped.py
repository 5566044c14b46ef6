"""Predictions stop at a cap, and the counts go on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from lpstat.report.numbers import number
from lpstat.search.constants import ABOVE_CAP, FEW, ON_CAP
from lpstat.search.departure import GROSS, Departure
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem


@dataclass(frozen=True)
class Capped(Departure):
    """The rows on the cap are set apart, since their predictions say only "at least this"."""

    stage, group = GROSS, "outliers"

    cap: float
    rows: tuple[int, ...] = field(repr=False)

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if problem.fits_mean or problem.alike or problem.trials is not None:
            return
        means = np.broadcast_to(fit.of_null.moments[0], problem.y.shape)
        on_it = means >= (1 - ON_CAP) * means.max()
        # A cap holds the top of many different means. A factor's highest level does not.
        varied = len(np.unique(means[~on_it])) > 2 * FEW
        if varied and on_it.sum() > FEW and np.mean(problem.y[on_it] > means.max()) > ABOVE_CAP:
            yield cls(float(means.max()), tuple(np.flatnonzero(on_it).tolist()))

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(apart=self.rows)

    def penalty(self, problem: Problem) -> float:
        """Minus the log probability of those counts, if their logs could be any that is seen."""
        y, weights = (own[list(self.rows)] for own in (problem.y, problem.weights))
        room = (y + 1) * (1 + math.log((y.max() + 1) / (y.min() + 1)))
        return problem.parameter_penalty + float(weights @ np.log(room))

    def finding(self, evidence: Evidence) -> Finding:
        cap = math.ceil(self.cap)
        seen, due = (own(2 * cap, math.inf) for own in (evidence.null.seen, evidence.null.expected))
        contrast = evidence.counts(seen, due, math.nan, 1)
        sentence = (
            f"The predictions fail above {number(self.cap, 4)}: none is higher, but the counts go "
            f"up to {evidence.null.y.max():.0f}. At twice that cap or more, {{}}."
        )
        return contrast.finding("mean_form", sentence, "capped predictions")
