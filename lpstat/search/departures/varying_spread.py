"""The spread changes with a covariate, or with the mean."""

from collections.abc import Iterator
from dataclasses import dataclass

from lpstat.nulls import remedies
from lpstat.search.departure import Departure
from lpstat.search.departures.mean_form import MeanForm
from lpstat.search.departures.spread import OtherFamily, Spread, pearson_ratio
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.leftover import odd_shape
from lpstat.search.plan import ModelPlan, Role, dispersion_of
from lpstat.search.subsets import spread_along
from lpstat.search.trend import AddedTrend


@dataclass(frozen=True)
class VaryingSpread(AddedTrend):
    rivals = ("zeros",)

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if problem.alike or (problem.trials is not None and problem.trials.max() <= 1):
            return
        # A trend in the spread can be judged only once the overall spread is about right.
        if fit.has_spread or fit.plan.stretched or 2 / 3 < pearson_ratio(fit.unwarped) < 3 / 2:
            yield from cls.ranked(fit, "spread")

    def follows(self, other: Departure, fit: Fit) -> bool:
        return isinstance(other, Spread | MeanForm)

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        problem = fit.problem
        own = (self,) if self.columns.text else (MainFormula("spread"),)
        for family in remedies.wider(problem.trials is not None, True):
            yield (OtherFamily(family),)
            if dispersion_of(problem, ModelPlan()) is None:
                yield (OtherFamily(family), *own)
        if dispersion_of(problem, ModelPlan()) is not None:
            yield own

    def finding(self, evidence: Evidence) -> Finding:
        return spread_along(evidence, self.columns.variables[0])


@dataclass(frozen=True)
class MainFormula(Departure):
    """The spread or the zeros get the main formula. It is a remedy, and never a cause."""

    role: Role

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        return iter(())

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(formulas=plan.formulas | {self.role})

    def replaces(self, other: Departure) -> bool:
        return isinstance(other, AddedTrend) and other.columns.role == self.role

    def finding(self, evidence: Evidence) -> Finding:
        return odd_shape(evidence)
