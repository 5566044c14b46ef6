"""`AddedTrend`: what the departures along a covariate share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from lpstat.report.grouping import FITTED_MEAN
from lpstat.search.columns import candidates, promised_gains
from lpstat.search.constants import COLUMN, VAGUE
from lpstat.search.departure import Departure, in_order
from lpstat.search.fits import Fit
from lpstat.search.plan import AddedColumns, ModelPlan, Role
from lpstat.search.problem import Problem

# So many are fitted in a round.
_AT_ONCE = 3
_PLAIN = ("square", "log")


@dataclass(frozen=True)
class AddedTrend(Departure):
    """Columns that are added to a design. A score test picks the few that are fitted."""

    is_trend = True

    columns: AddedColumns
    #: How many coefficients they add, and among how many places they were picked.
    width: int = field(default=1, compare=False, repr=False)
    choices: int = field(default=1, compare=False, repr=False)

    @classmethod
    def ranked(cls, fit: Fit, role: Role) -> Iterator["AddedTrend"]:
        """Yield the best form for each of the few most promising variables."""
        problem = fit.problem
        offered = [own for own in candidates(problem, role) if _is_allowed(own, problem)]
        # A wrong family may have made a wiggle look real, so a plainer curve gets another try.
        for old in in_order(fit.departures):
            if isinstance(old, cls) and old.columns.form == "spline":
                plainer = (c for c in offered if c.place == old.columns.place and c.form in _PLAIN)
                yield from (cls(own, 1, old.choices) for own in plainer)
        places = [{own.variables for own in offered if len(own.variables) == k} for k in range(3)]
        gains, room = {}, _room(problem) if role == "mean" else math.inf
        for columns, (gain, width) in zip(offered, promised_gains(fit, role, offered), strict=True):
            count = len(columns.variables)
            if 0 < width < room and columns not in fit.plan.columns:
                gains[cls(columns, width, len(places[count]) * max(count, 1))] = gain
        taken: list[tuple[str, ...]] = []
        for trend in sorted(gains, key=lambda own: own.penalty(problem) - gains[own]):
            promising = gains[trend] > trend.penalty(problem) * trend.inflation(problem) / 2
            # Only the leading variable is tried in a second form.
            is_new = trend.columns.variables not in taken or len(taken) == 1
            if is_new and (promising or (problem.trends is not None and not taken)):
                taken.append(trend.columns.variables)
                yield trend
            if len(taken) == _AT_ONCE:
                return

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(columns=(*plan.columns, self.columns))

    def replaces(self, other: Departure) -> bool:
        return isinstance(other, AddedTrend) and other.columns.place == self.columns.place

    def penalty(self, problem: Problem) -> float:
        # The fitted mean shares every covariate's fault, and a spline imitates any plainer curve.
        bends = self.columns.variables == (FITTED_MEAN,) and self.columns.form != "slope"
        vague = VAGUE * (bends or self.columns.form == "spline")
        return (
            problem.parameter_penalty + math.log(self.choices) + COLUMN * (self.width - 1) + vague
        )


def _room(problem: Problem) -> float:
    """With a coefficient for each count above 0, a curve could pass through them all."""
    if not problem.fits_mean:
        return math.inf
    return problem.observations[problem.y > 0].sum() - problem.side.matrix.dense.shape[1]


def _is_allowed(columns: AddedColumns, problem: Problem) -> bool:
    if problem.trends is None or not columns.variables:
        return True
    feature = "mean" if columns.role == "mean" else "dispersion"
    return (feature, frozenset(columns.variables)) in problem.trends
