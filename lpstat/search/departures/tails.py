"""A tail that is longer or shorter than the null's."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls import remedies
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.wrappers.warped import Shape
from lpstat.search.constants import CLEAR, PROMISING, VAGUE
from lpstat.search.departure import Departure
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan, family_key
from lpstat.search.problem import Problem
from lpstat.search.smooth import (
    SmoothChange,
    clearest_tail,
    has_lower_tail,
    is_bell_shaped,
    may_reshape,
    skew_finding,
    tail_finding,
)

POWER = Parameter("tail power", lower=0)


@dataclass(frozen=True)
class TailPower(Shape):
    """Beyond about half a standard deviation, scores are raised to a power. Above 1 it shortens."""

    parameters, starts = (POWER,), ({POWER.name: 0.5}, {POWER.name: 1.0}, {POWER.name: 1.6})

    both: bool

    def transformed(self, u: Array, params: Params) -> Array:
        power = params[POWER.name]

        def change(u: Array) -> Array:
            beyond = np.logaddexp(0.0, 3 * u - 1.5) / 3
            return np.expm1(np.minimum(power * np.log1p(beyond), 50.0)) / power - beyond

        return u + change(u) - change(-u) if self.both else u + change(u)


@dataclass(frozen=True)
class Tail(SmoothChange):
    #: 1 if the tail is too long, and -1 if it is too short.
    side: ClassVar[int]

    #: Whether the lower tail changes too.
    both: bool = False
    #: Whether the values have a bell's shape, in which one tail is seldom wrong alone.
    in_bell: bool = field(default=False, compare=False, repr=False)

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        if may_reshape(fit) and clearest_tail(fit, True, cls.side).z > 1:
            yield cls(in_bell=is_bell_shaped(fit))
            if has_lower_tail(fit) and clearest_tail(fit, False, cls.side).z > 1:
                yield cls(both=True)

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(shape=TailPower(self.both))

    def penalty(self, problem: Problem) -> float:
        return super().penalty(problem) + VAGUE * self.in_bell

    def holds(self, fit: Fit, without: Fit) -> bool:
        power = fit.values.get(POWER.name)
        # If it is the only cause, the test has already shown that something is wrong.
        shown = PROMISING if without.departures else 1
        fitted = power is None or self.side * (power[0] - 1) < 0
        return fitted and clearest_tail(without, True, self.side).z > shown

    def finding(self, evidence: Evidence) -> Finding:
        leans = not self.both and has_lower_tail(fit := evidence.without) and is_bell_shaped(fit)
        if leans and clearest_tail(fit, False, -self.side).z > CLEAR and not self._is_far(fit):
            return skew_finding(evidence, self.side)
        return tail_finding(evidence, self.side, self.both)

    def _is_far(self, fit: Fit) -> bool:
        """Whether the misfit of the upper tail far outweighs that of the lower."""
        upper, lower = (
            clearest_tail(fit, *own).z for own in ((True, self.side), (False, -self.side))
        )
        return upper > lower


@dataclass(frozen=True)
class LightTail(Tail):
    side = -1

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        return self.families("short", fit)


@dataclass(frozen=True)
class LongTail(Tail):
    side = 1

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        return self.families("long", fit)


@dataclass(frozen=True)
class HeavyTail(LongTail):
    """The null's own tail, stretched."""


@dataclass(frozen=True)
class LongTailedFamily(LongTail):
    """A tail so long that it has dragged the null's estimates along needs a family of its own."""

    family: Family | None = field(default=None, compare=False, repr=False)
    key: Hashable = None

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        unbounded = (
            problem.takes_other_families
            and math.isinf(problem.possible.high)
            and problem.trials is None
        )
        if (
            unbounded
            and problem.fits_mean
            and fit.has_spread
            and may_reshape(fit)
            and clearest_tail(fit, True, 1).z > 1
        ):
            for family in remedies.for_shape("long", problem.alike):
                if family.name != problem.layers.counting.name:
                    yield cls(family=family, key=family_key(family))

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(family=self.family, freed=())
