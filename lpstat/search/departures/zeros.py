"""Too many zeros, or too few."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from lpstat.core.terms import Indicator, Term
from lpstat.nulls.wrappers.odd_values import OddValue
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle
from lpstat.report.numbers import expected_count
from lpstat.search.constants import CLEAR, COLUMN, PROMISING, ZEROS_PER_COLUMN
from lpstat.search.departure import Departure
from lpstat.search.evidence import Evidence, Finding, excess
from lpstat.search.fits import Fit
from lpstat.search.plan import WIDEST, ModelPlan
from lpstat.search.problem import Problem
from lpstat.search.subsets import most_extra_zeros


@dataclass(frozen=True)
class Zeros(Departure):
    """Zero inflation or a hurdle, perhaps with the main `formula`.

    Without a formula, a hurdle would give every row the same chance of a zero. So in a regression
    a lack of zeros is first tried as a "weight" on each row's own chance.
    """

    group, rivals = "zeros", ("shape",)

    kind: Literal["inflated", "hurdle", "weight"]
    formula: bool = False

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem, seen = fit.problem, fit.seen(0, 0)
        if (
            not problem.counted
            or not 0 < seen < fit.nobs
            or problem.is_class(0.0)
            or len(fit.tally[0]) < 3
        ):
            return
        own = problem.layers.zeros
        # The estimates bend towards the zeros, so a small difference may hide a large one.
        z = float(excess(seen, fit.expected(0, 0))) * (1 + 2 * fit.has_spread)
        # A family that is wide enough can match any number of zeros, but not a step after them.
        is_step = fit.has_spread and z > -1 and seen > fit.seen(1, 1) < fit.expected(1, 1)
        if any(p.name == ZERO for p in problem.layers.counting.parameters):
            # The zero part is built into the family, so only a factor on the zeros can be tried.
            yield from [cls("weight")] * (abs(z) > 1)
            return
        if own is None and (z > 1 or is_step):
            yield cls("inflated")
        elif z < -1 and not isinstance(own, Hurdle):
            yield cls("hurdle" if problem.alike and own is None else "weight")
        constant = own is None or any(
            p.name == ZERO and p.constant for p in problem.model.predictors
        )
        if constant and z > -CLEAR and has_room_for_formula(fit):
            yield cls("hurdle" if isinstance(own, Hurdle) else "inflated", formula=True)

    def apply(self, plan: ModelPlan) -> ModelPlan:
        if self.kind == "weight":
            return plan._replace(odd=(*plan.odd, OddValue(0.0)))
        return plan._replace(
            zeros=self.kind, formulas=plan.formulas | ({"zeros"} if self.formula else set())
        )

    def penalty(self, problem: Problem) -> float:
        columns = problem.side.width - 1 if self.formula else 0
        return problem.parameter_penalty + COLUMN * columns

    def holds(self, fit: Fit, without: Fit) -> bool:
        if self.formula:
            return True
        seen = fit.seen(0, 0)
        z = float(excess(seen, without.expected(0, 0)))
        if self.kind == "inflated":
            return z > -1 and seen > fit.counted_zeros
        return abs(z) > PROMISING

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        if self.kind != "weight":
            yield (self,)
        elif fit.problem.layers.zeros is None:
            yield (Zeros("hurdle"),)
            yield from [(Zeros("hurdle", formula=True),)] * has_room_for_formula(fit)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (Indicator(0.0, 0.0),) * (self.kind == "weight")

    def finding(self, evidence: Evidence) -> Finding:
        fewer = evidence.best.seen(0, 0) < evidence.without.expected(0, 0)
        if self.kind != "inflated" and not self.formula and fewer:
            zeros = evidence.count(0, 0, -1)
            if excess(*zeros[:2]) > CLEAR and not evidence.is_alone:
                sentence = "For so much spread, there are too few zeros: {}."
                shown = zeros._replace(is_shown=evidence.without.has_spread)
                return shown.finding("few_zeros", sentence, "too few zeros")
            if not zeros.is_shown and (found := _by_the_ones(evidence, -1)):
                return found
            return zeros.finding("few_zeros", "There are too few zeros: {}.", "too few zeros")
        null, phrase = evidence.null, "too many zeros"
        contrast = evidence.counts(null.seen(0, 0), null.expected(0, 0), math.nan, 1)
        contrast = contrast._replace(is_shown=True)
        if excess(contrast.observed, contrast.expected) > CLEAR:
            cause = "the covariates" if evidence.problem.fits_mean else "the fitted mean"
            uneven = f" How many are extra depends on {cause}." * self.formula
            return contrast.finding("extra_zeros", "There are too many zeros: {}." + uneven, phrase)
        if not evidence.problem.alike and (rows := most_extra_zeros(null)).z > CLEAR:
            some = f"{rows.observed:.0f} seen, against {expected_count(rows.expected)}"
            sentence = (
                f"Some rows have too many zeros. In all there are {{}}, but {rows.where}, {some}."
            )
            return contrast.finding("extra_zeros", sentence, phrase)
        if found := _by_the_ones(evidence, 1):
            return found
        alone = expected_count(evidence.best.counted_zeros * evidence.scale)
        if excess(contrast.observed, contrast.expected) < -CLEAR:
            sentence = (
                f"There are more zeros than the other values suggest, which is {alone}. The null "
                "misfits those values, and overshoots: {}."
            )
            return contrast.finding("extra_zeros", sentence, phrase)
        sentence = (
            "There are too many zeros: {}, which comes that near only by misfitting the other "
            f"values. A fit to those alone would give {alone} zeros."
        )
        return contrast.finding("extra_zeros", sentence, phrase)


def _by_the_ones(evidence: Evidence, side: int) -> Finding | None:
    """Show too many zeros (`side` 1) or too few by the ones, if the null has matched the zeros."""
    null = evidence.null
    zeros, ones = (
        evidence.counts(null.seen(x, x), null.expected(x, x), math.nan, -side) for x in (0, 1)
    )
    if not ones.is_shown or evidence.problem.is_class(1.0):
        return None
    name, phrase = ("extra_zeros", "too many zeros") if side > 0 else ("few_zeros", "too few zeros")
    sentence = (
        f"There are {phrase} for the values after them. The null bends to fit the zeros ({{}}), "
        f"and so misses the ones ({ones.observed:.0f} seen, against "
        f"{expected_count(ones.expected)})."
    )
    return zeros._replace(is_shown=True).finding(name, sentence, phrase)


def has_room_for_formula(fit: Fit) -> bool:
    """Whether there are enough zeros, and enough other values, for each column of a formula."""
    problem, zeros = fit.problem, fit.seen(0, 0)
    if problem.alike or not 1 < problem.side.width <= WIDEST:
        return False
    return min(zeros, fit.nobs - zeros) >= ZEROS_PER_COLUMN * problem.side.width
