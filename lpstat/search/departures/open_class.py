"""The last class of a table, such as "5+", holds too many."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from lpstat.nulls.wrappers.odd_values import OddValue
from lpstat.search.departure import Departure
from lpstat.search.evidence import Evidence, Finding, excess
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan


@dataclass(frozen=True)
class FullClass(Departure):
    """An open class has no top to pile up on, so this is a long tail."""

    group = "ceiling"

    start: float

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        classes = fit.model.classes
        if classes is None or not math.isinf(classes.high[-1]) or len(fit.tally[0]) < 3:
            return
        ends = float(classes.low[-1]), math.inf
        if excess(fit.seen(*ends), fit.expected(*ends)) > (0 if fit.has_spread else 1):
            yield cls(ends[0])

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(high=self.start, odd=(*plan.odd, OddValue(self.start, gathers=1)))

    def finding(self, evidence: Evidence) -> Finding:
        sentence = f"The tail is too long: at {evidence.where(self.start, math.inf)}, {{}}."
        return evidence.count(self.start, math.inf, 1).finding("heavy_tail", sentence, "long tail")
