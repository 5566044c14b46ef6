"""`Departure`: one way in which data can differ from their null."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from lpstat.core.terms import Term
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem

#: The search first mends what would distort every other judgement. It then looks for heaping,
#: whose heaps could each pass for a spike, and then for all the rest.
GROSS, ROUGH, FINE = range(3)


@dataclass(frozen=True)
class Departure(ABC):
    """Every subclass in the folder `departures` takes part in the search."""

    stage: ClassVar[int] = FINE
    #: A model has at most one departure of a group. None lets `replaces` decide.
    group: ClassVar[str | None] = None
    #: The groups whose departures are tried in its place, and which it must beat.
    rivals: ClassVar[tuple[str, ...]] = ()
    #: Whether it is a trend along a covariate, which a null that passes its test may have too.
    is_trend: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def propose(cls, fit: Fit) -> Iterable["Departure"]:
        """Yield the departures of this kind that are worth trying. `fit` has none of the group."""

    @abstractmethod
    def apply(self, plan: ModelPlan) -> ModelPlan:
        """Return the plan with this change."""

    @abstractmethod
    def finding(self, evidence: Evidence) -> Finding:
        """Name it, and say what was seen and what the null expects."""

    def penalty(self, problem: Problem) -> float:
        """Return the log-likelihood that it must gain, if the rows are independent."""
        return problem.parameter_penalty

    def inflation(self, problem: Problem) -> float:
        """Return the factor on that penalty for dependence and weights."""
        return problem.inflation[1]

    def holds(self, fit: Fit, without: Fit) -> bool:
        """Whether its estimates bear out its name, as a long tail's must lengthen the tail."""
        return True

    def is_evident(self, without: Fit) -> bool:
        """Whether the data show it so plainly that it stays, even if a shape could imitate it."""
        return False

    def replaces(self, other: "Departure") -> bool:
        return self.group is not None and self.group == other.group

    def follows(self, other: "Departure", fit: Fit) -> bool:
        """Whether what both could explain is credited to `other`."""
        return False

    def needs(self, other: "Departure") -> bool:
        """Whether it includes `other`, which then cannot be dropped."""
        return False

    def absorbs(self, other: "Departure", fit: Fit) -> bool:
        """Whether it accounts for `other`, which is then not listed as a cause."""
        return False

    def remedies(self, fit: Fit) -> Iterable[tuple["Departure", ...]]:
        """Yield the changes that a call of `lpstat.fit` could make to mend it."""
        return ()

    @property
    def is_specific(self) -> bool:
        """Whether it singles out some values or rows. The recommended model then does so too."""
        return bool(self.terms or self.apply(ModelPlan()).apart)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that it adds to the tilt of a recommended model."""
        return ()


Explanation: TypeAlias = frozenset[Departure]


def in_order(departures: Iterable[Departure]) -> list[Departure]:
    """Sort them, so that no answer depends on the order of a set."""
    return sorted(departures, key=lambda departure: (departure.stage, repr(departure)))


def plan_of(departures: Iterable[Departure]) -> ModelPlan:
    plan = ModelPlan()
    for departure in in_order(departures):
        plan = departure.apply(plan)
    return plan


def extended(departures: Explanation, *more: Departure) -> Explanation:
    """Add each in place of those that it replaces."""
    for new in more:
        departures = frozenset({new, *(old for old in departures if not new.replaces(old))})
    return departures
