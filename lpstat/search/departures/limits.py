"""A floor or a ceiling: the values stop at a limit, or pile up on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lpstat.core.terms import Indicator, Term
from lpstat.data.axis import BinAxis
from lpstat.nulls.wrappers.odd_values import OddValue
from lpstat.search.constants import CLEAR, EVIDENT, LONGEST_SCALE, PROMISING, SEVERAL, VAGUE
from lpstat.search.departure import Departure
from lpstat.search.evidence import Evidence, Finding, excess
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem


@dataclass(frozen=True)
class Limit(Departure):
    """Its place is known only if several observations lie on it. Otherwise it is a short tail."""

    rivals = ("shape",)
    #: -1 for a floor, and 1 for a ceiling.
    side: ClassVar[int]
    name: ClassVar[str]

    value: float
    #: Whether what lies beyond is recorded as the limit itself, as with a top code.
    gathers: bool = False
    #: Whether the limit's own probability is estimated.
    free: bool = False
    #: Whether the null already ends there.
    stated: bool = False
    #: Whether the table alone leaves no doubt of it.
    evident: bool = False

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem, (values, freq) = fit.problem, fit.problem.tally
        value, seen = (float(own[-(cls.side > 0)]) for own in (values, freq))
        if not problem.ordered or len(values) < 2 or problem.is_class(value):
            return
        if (problem.counted and value == 0) or not fit.seen(value, value):
            return
        next_count = cls(value)._next_count(fit)
        lacks_zeros = problem.counted and (cls.side, value) == (-1, 1)
        if lacks_zeros and min(seen, fit.of_null.expected(0, 0)) >= EVIDENT:
            next_count = max(next_count, EVIDENT)  # however steeply the counts fall towards 0
        if next_count < SEVERAL and not lacks_zeros:
            return
        # A lack of zeros has no place to be chosen, so it needs less evidence.
        bar = SEVERAL if lacks_zeros else EVIDENT
        own = cls(value, evident=next_count > bar * problem.inflation[1])
        beyond, due = fit.expected(*own.beyond), fit.expected(value, value)
        piled = excess(seen, due) > PROMISING and seen >= SEVERAL
        if not own._is_end_of(fit.of_null):
            # A truncation is slow to fit, so it is skipped where a pile is sure to beat it.
            if (
                (beyond > 1 or own.evident) and not (piled and seen > 3 * due + beyond)
            ) or lacks_zeros:
                yield own
            if piled and not lacks_zeros:
                yield replace(own, gathers=True)
                yield replace(own, gathers=True, free=True)
        # A histogram's end bin may hold an overflow, but a die's last face is like any other.
        elif (piled or fit.has_spread) and (
            isinstance(problem.axis, BinAxis) or not problem.possible.tabular
        ):
            yield cls(value, free=True, stated=True)

    def _next_count(self, fit: Fit) -> float:
        """Return how many the next value beyond would hold, if the counts went on as they fall.

        Heaping is allowed for, since the largest value of a sample is often a round number.
        """
        problem, x = fit.problem, self.value - self.side * np.arange(3.0)
        counts = problem.observations @ (problem.y[:, None] == x)
        counts = counts / np.maximum(fit.plan.favour(x), 1)
        slope, before = -np.diff(np.log(counts + 0.5))
        # The fall may be getting steeper, as a bell's does. That counts beyond one standard error.
        bend = slope - before + math.sqrt(np.array([1, 4, 1]) @ (1 / (counts + 0.5)))
        bend *= len(problem.tally[0]) > 2  # two values cannot show one
        return float(counts[0] * math.exp(min(slope + min(bend, 0.0), 0.0)))

    def _is_end_of(self, fit: Fit) -> bool:
        """Whether a fit's own support ends there."""
        low, high = fit.model.family.support(fit.values)
        return bool(np.max(high) <= self.value if self.side > 0 else np.min(low) >= self.value)

    def is_evident(self, without: Fit) -> bool:
        return self.evident and not self._is_end_of(without)

    @property
    def beyond(self) -> tuple[float, float]:
        return (self.value + 1, math.inf) if self.side > 0 else (0.0, self.value - 1)

    @property
    def is_piled(self) -> bool:
        return self.gathers or self.free

    def apply(self, plan: ModelPlan) -> ModelPlan:
        if not self.stated:
            plan = (
                plan._replace(high=self.value) if self.side > 0 else plan._replace(low=self.value)
            )
        if self.is_piled:
            odd = OddValue(self.value, multiplied=self.free, gathers=self.side * self.gathers)
            plan = plan._replace(odd=(*plan.odd, odd))
        return plan

    def penalty(self, problem: Problem) -> float:
        if self.stated or self._lacks_zeros(problem):
            return problem.parameter_penalty
        # The data always end somewhere.
        return problem.parameter_penalty * (1 + self.free) + VAGUE

    def holds(self, fit: Fit, without: Fit) -> bool:
        seen, near = (fit.seen(x, x) for x in (self.value, self.value - self.side))
        if not seen:
            return False
        if not self.is_piled:
            return self.evident or without.expected(*self.beyond) > PROMISING
        # A pile shows in the table itself.
        return seen - near > (0 if self.evident or self.stated else CLEAR * math.sqrt(seen + near))

    def follows(self, other: Departure, fit: Fit) -> bool:
        return bool(other.apply(ModelPlan()).apart)

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        problem = fit.problem
        if problem.counted and not self.stated and not fit.plan.apart:
            if self.is_piled and problem.model.classes is None and not problem.possible.tabular:
                yield (replace(self, gathers=True, free=False),)
            yield (replace(self, gathers=False, free=False),)

    @property
    def terms(self) -> tuple[Term, ...]:
        cut = (
            Indicator(self.value + 1, math.inf)
            if self.side > 0
            else Indicator(-math.inf, self.value - 1)
        )
        if (self.side, self.value) == (-1, 1):
            cut = Indicator(0.0, 0.0)
        return (cut,) * (not self.stated) + (Indicator(self.value, self.value),) * self.is_piled

    def finding(self, evidence: Evidence) -> Finding:
        if self._lacks_zeros(evidence.problem):
            return evidence.count(0, 0, -1).finding(
                "few_zeros", "There are no zeros: {}.", "no zeros"
            )
        at = evidence.where(self.value, self.value)
        phrase = f"{self.name} at {at}"
        if self.is_piled:
            sentence = f"The values pile up on a {phrase}: {{}}."
            if gap := self._gap(evidence):
                sentence = (
                    f"The {'largest' if self.side > 0 else 'smallest'} value, {at}, is too common: "
                    f"{{}}. There are none at {gap}, so it may be a code, a group of its own, or a "
                    f"{phrase}."
                )
            return evidence.count(self.value, self.value, 1).finding(self.name, sentence, phrase)
        bounded = ", as on a bounded scale" * self.ends_a_scale(evidence.best)
        sentence = (
            f"There is a {phrase}{bounded}: {'above' if self.side > 0 else 'below'} it, {{}}."
        )
        return evidence.count(*self.beyond, -1).finding(self.name, sentence, phrase)

    def _gap(self, evidence: Evidence) -> str:
        """Return any clear gap between the pile and the other values, which a limit seldom has."""
        values = evidence.null.tally[0]
        low, high = sorted((self.value, values[-2 if self.side > 0 else 1]))
        is_clear = high - low > 2 and not evidence.best.plan.heaping
        return evidence.where(low + 1, high - 1) if is_clear else ""

    def _lacks_zeros(self, problem: Problem) -> bool:
        return problem.counted and (self.side, self.value, self.is_piled) == (-1, 1, False)

    def ends_a_scale(self, fit: Fit) -> bool:
        """Whether it is the top of a few values that are all well used, as a rating's are."""
        values, freq = fit.tally
        return (
            self.side > 0
            and self.value <= LONGEST_SCALE
            and len(values) > max(self.value - 1, 2)
            and bool(np.all(freq >= CLEAR))
        )


@dataclass(frozen=True)
class Floor(Limit):
    group = name = "floor"
    side = -1


@dataclass(frozen=True)
class Ceiling(Limit):
    group = name = "ceiling"
    side = 1
