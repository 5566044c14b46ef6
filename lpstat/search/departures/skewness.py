"""One tail is longer than the null's and the other shorter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.wrappers.warped import Shape
from lpstat.search.constants import PROMISING
from lpstat.search.departure import Departure
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.smooth import (
    SmoothChange,
    clearest_tail,
    has_lower_tail,
    is_bell_shaped,
    may_reshape,
    skew_finding,
    tail_finding,
)

SKEW = Parameter("skew", lower=0)


@dataclass(frozen=True)
class SinhArcsinh(Shape):
    """Jones and Pewsey's transformation. A `skew` above 1 lengthens the upper tail."""

    parameters, starts = (SKEW,), ({SKEW.name: 1.0},)

    def transformed(self, u: Array, params: Params) -> Array:
        shift = np.log(params[SKEW.name])
        return np.sinh(np.arcsinh(u) - shift) + np.sinh(shift)


@dataclass(frozen=True)
class Skewness(SmoothChange):
    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        # With no lower tail, skewness is only the length of the upper one.
        if not (may_reshape(fit) and has_lower_tail(fit)):
            return
        if max(clearest_tail(fit, False, side).z for side in (1, -1)) > 1:
            yield cls()

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(shape=SinhArcsinh())

    def holds(self, fit: Fit, without: Fit) -> bool:
        return clearest_tail(without, False, -_side(fit)).z > 1

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        return self.families("long" if _side(fit) > 0 else "short", fit)

    def finding(self, evidence: Evidence) -> Finding:
        side = _side(evidence.best)
        shows_above = clearest_tail(evidence.without, True, side).z > PROMISING
        if shows_above and not is_bell_shaped(evidence.without):
            return tail_finding(evidence, side)
        return skew_finding(evidence, side)


def _side(fit: Fit) -> int:
    return 1 if fit.values[SKEW.name][0] > 1 else -1
