"""The search for the departures that best explain the misfit of a set of rows."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from lpstat.core.arrays import Array, weighted_quantile
from lpstat.core.work import Work
from lpstat.engine.causes.departures import (
    CEILINGS,
    FLOORS,
    PLIABLE,
    Departure,
    Explanation,
    Rivals,
    adding,
    of_kind,
    parameter_price,
)
from lpstat.engine.causes.proposals import (
    FEW,
    LOWEST_GROUP,
    RARE,
    are_two_groups,
    is_an_end,
    is_sharp,
)
from lpstat.engine.causes.stepwise import Stepwise
from lpstat.nulls.cells import Cells
from lpstat.nulls.row_stand_ins import odd_name
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.causes.models import (
    MIXTURE,
    ODD_KINDS,
    PILES,
    SPREADS,
    TAIL,
    WIDER,
    WILD,
    ZERO_KINDS,
    Models,
)
from lpstat.regression.causes.proposals import Proposer
from lpstat.regression.causes.repairs import Repair
from lpstat.regression.causes.trends import Additions
from lpstat.regression.grouping import FITTED_MEAN
from lpstat.regression.trends import Trend

_RIVALS: Rivals = (
    (*SPREADS, MIXTURE.kind),
    (TAIL.kind, MIXTURE.kind, "proportional", "narrower"),
    (MIXTURE.kind, "varying"),
    ZERO_KINDS,
    FLOORS,
    (*CEILINGS, TAIL.kind, MIXTURE.kind),
    ("narrower", "low_pile"),
    ("narrower", "high_pile"),
    (WILD,),
)
# In `core.work`'s units: about a second. A call's overhead is that of this many values.
_MOST_WORK, _CALL = 2.5e7, 600
# A formula's further columns cost this much each: a little over AIC's price, and under BIC's,
# since the formula is the user's own and no column is picked out.
_COLUMN = 1.25
# The fitted mean shares every covariate's fault, so it must explain this much more.
_VAGUER = 1.5
_MOST_TRENDS = 4
# A smaller group above the rest is a long tail by another name.
_SMALLEST_UPPER = 0.15
# Several rows are called mistakes only if each gains this much more than under a long tail.
_MISTAKE = 2.0
#: A row stands apart from others if its log chance is this many times theirs.
WILDER = 2.0


class RowSearch(Stepwise[Repair]):
    """`work` is what has been spent on it so far.

    Rows that depend on each other hold less evidence than their likelihood says. `inflation` is
    by how much for the mean, and for all else, and `trends` are then the only ones to be tried.
    """

    def __init__(
        self,
        analysis: RegressionAnalysis,
        work: Work,
        inflation: tuple[float, float] = (1.0, 1.0),
        trends: Iterable[Trend] | None = None,
    ) -> None:
        self.models = Models(analysis)
        super().__init__(self.models.null, self.models.nobs)
        self.y, self.additions = analysis.y, Additions(self.models)
        self.proposer = Proposer(self.models, self.additions, self._with, trends, inflation[1])
        self._work, self.inflation = work, inflation
        self._budget = _MOST_WORK
        #: Departures that were far from worth their price, each with the law that it met.
        self._useless: set[tuple[Departure, Explanation]] = set()

    def best(self) -> Repair:
        """Mend the rows roughly, look for what stands out among the values, and then go on."""
        singles = sorted(self._additions(self.null), key=self.cost)
        rough = self._improved(self.null, rounds=2)
        # With a pile taken as a class, the values would have no tallies of their own.
        self.proposer.look_at_values(
            self.fit(rough.explanation - {*of_kind(rough.explanation, *PILES)}, rough)
        )
        self._budget = max(self._budget, self._spent + _MOST_WORK / 2)
        best = self._with_zeros(self._with_tail(self._improved(rough)))
        if self.proposer.heaping:
            return best
        return self._if_fair(best if best.explanation or not singles else singles[0])

    def along(self, trends: Iterable[tuple[Trend, Array]]) -> Repair:
        """Fit these trends and nothing else, each in its best form, given its columns."""
        fit = self.null
        for trend, columns in trends:
            forms = self.additions.along(trend.feature, trend.variables, columns, 1.0)
            if trend.feature == "mean":
                forms = forms + self.additions.recalibrations("slope")
            options = (self.fit(fit.explanation | {form}, fit) for form in forms)
            fit = min(options, key=self.cost, default=fit)
        # One trend can make the scores show another.
        return self._pruned(fit, frozenset())

    def is_slight(self, fit: Repair) -> bool:
        """Whether it gains too little to name, even after a test has rejected."""
        return not self._if_fair(fit).explanation

    def precursors(self, departure: Departure, best: Repair) -> Explanation:
        found: set[Departure] = set()
        if departure == TAIL and WIDER in best.explanation:
            found.add(WIDER)
        if departure.kind == "varying":
            found.update(of_kind(best.explanation, *SPREADS))
        if departure.kind in ODD_KINDS:
            found.update(of_kind(best.explanation, "floor"))
        if departure.kind in (*FLOORS, *CEILINGS):
            found.update(of_kind(best.explanation, WILD))
        if departure.kind in (*SPREADS, MIXTURE.kind, TAIL.kind):
            # The spread that a wrong mean adds is its own, and so is that of zeros mostly extra.
            found.update(of_kind(best.explanation, "mean"))
            if self.null.count(self.y == 0) > 2 * best.counted_zeros:
                found.update(of_kind(best.explanation, *ZERO_KINDS))
        return frozenset(found)

    def is_tail(self, departure: Departure, fit: Repair) -> bool:
        """Whether it lengthens the tail, as a small group above the rest does too."""
        if departure != MIXTURE or self.models.trials is not None:
            return departure == TAIL
        return fit.groups[0][1].weight < _SMALLEST_UPPER

    def _with_tail(self, fit: Repair) -> Repair:
        """Start afresh from a long tail, for which some wild rows may have stood in."""
        wild = of_kind(fit.explanation, WILD)
        if not wild or np.count_nonzero(~fit.tame) < 2:
            return fit
        whole = self.fit(fit.explanation.difference(wild), fit)
        if not self.proposer.is_wide(whole):
            whole = self._with(whole, WIDER)
        tails = self._additions(whole, self.proposer.tail_and_groups(whole))
        longer = min(
            (self._pruned(tail, frozenset()) for tail in tails), key=self.cost, default=fit
        )
        allowance = _MISTAKE * min(int((~fit.tame).sum()), FEW)
        return longer if self.cost(longer) < self.cost(fit) + allowance else fit

    def _with_zeros(self, fit: Repair) -> Repair:
        """Extra zeros make low means vary more. If they fit as well, theirs is the plainer name."""
        vague = {departure for departure in fit.explanation if self._follows_mean(departure)}
        if not vague or of_kind(fit.explanation, *ZERO_KINDS):
            return fit
        plain = self.fit(fit.explanation - vague, fit)
        options = self._additions(plain, self.proposer.zeros(plain))
        rivals = [o for o in options if o.loss < fit.loss and self.cost(o) < self.cost(plain)]
        return min(rivals, key=self.cost, default=fit)

    def _follows_mean(self, departure: Departure) -> bool:
        """Whether it only says that the spread changes with the fitted mean."""
        kind, at = departure
        if kind == "varying":
            return self.models.additions[at].variables == (FITTED_MEAN,)
        return kind in SPREADS and self.models.reshapes_variance(kind)

    def _with(self, fit: Repair, departure: Departure) -> Repair:
        return self.fit(self._extended(fit.explanation, departure), fit)

    def _refit(self, explanation: Explanation, near: Repair) -> Repair:
        return self.models.fit(explanation, near)

    def _is_exhausted(self) -> bool:
        return self._spent > self._budget

    @property
    def _spent(self) -> float:
        return self._work.evaluations + _CALL * self._work.calls

    def _price(self, departure: Departure) -> float:
        each, (kind, at) = parameter_price(self.nobs), departure
        models, price = self.models, each
        if kind == "zero_formula":
            added = models.additions[at]
            price += math.log(added.choices) + _COLUMN * added.width + bool(added.variables)
        elif kind in ("mean", "varying"):
            added = models.additions[at]
            price += math.log(added.choices) + _COLUMN * (added.width - 1)
            price += _VAGUER * (added.variables == (FITTED_MEAN,))
        elif kind in SPREADS and models.reshapes_variance(kind):
            price += _VAGUER
        elif kind == MIXTURE.kind:
            price = each * (2 + (models.trials is None and not models.dispersion)) + PLIABLE
        elif kind in ODD_KINDS and at:
            ends = weighted_quantile(self.y, np.array([0.01, 0.99]), self.null.model.weights)
            price += math.log(max(np.ptp(ends) + 1, 2))
        elif kind in (*FLOORS, *CEILINGS) and departure != ("floor", 1):
            price = 1.5 * each + PLIABLE * (kind not in PILES)  # the data always end somewhere
        elif kind == WILD:
            # What it gains grows with the rows' weights, which say nothing of a mistake.
            rows = models.wild_rows[at]
            return (each / 2 + models.code_length(rows)) * float(models.weights[rows].mean())
        inflation = self.inflation[kind != "mean"]
        if kind in (*ODD_KINDS, *PILES) and (own := models.weights[self.y == at]).size:
            inflation = max(inflation, own @ own / own.sum())  # one heavy row is no crowd
        return price * inflation

    def _without_tail(self, explanation: Explanation) -> Explanation:
        plain = explanation - {TAIL, MIXTURE}
        return plain if self.models.is_null(WIDER.kind) else self._extended(plain, WIDER)

    def _extended(self, explanation: Explanation, departure: Departure) -> Explanation:
        kind, at = departure
        if kind in ("mean", "varying"):  # one form for each variable
            variables = self.models.additions[at].variables
            same = of_kind(explanation, kind)
            explanation -= {d for d in same if self.models.additions[d.at].variables == variables}
        if kind in ODD_KINDS:
            explanation -= {Departure(other, at) for other in ODD_KINDS}
        explanation = adding(explanation, departure, _RIVALS)
        needs_wider = departure == TAIL and not self.models.is_null(WIDER.kind)
        return explanation | {WIDER} if needs_wider else explanation

    def _is_sound(self, explanation: Explanation) -> bool:
        if TAIL in explanation and not (WIDER in explanation or self.models.is_null(WIDER.kind)):
            return False
        if len(of_kind(explanation, "mean", "varying")) > _MOST_TRENDS:
            return False
        odd = {departure.at for departure in of_kind(explanation, *ODD_KINDS)}
        if of_kind(explanation, *ZERO_KINDS) and (0 in odd or of_kind(explanation, *FLOORS)):
            return False
        if any(pile.at in odd for pile in of_kind(explanation, *PILES)):
            return False
        wild = [self.models.wild_rows[d.at] for d in of_kind(explanation, WILD)]
        left = np.delete(self.y, wild[0]) if wild else self.y
        # Only outliers may lie beyond an end.
        return all(end.at <= left.min() for end in of_kind(explanation, *FLOORS)) and all(
            end.at >= left.max() for end in of_kind(explanation, *CEILINGS)
        )

    def _is_genuine(self, departure: Departure, fit: Repair) -> bool:
        (kind, at), y, weights = departure, self.y, self.models.weights
        if self.is_tail(departure, fit):
            plain = self.fit(self._without_tail(fit.explanation), fit)
            gains = ((fit.log_chances(y) - plain.log_chances(y)) * weights)[fit.tame]
            # One wild row is no tail, and nor is a handful.
            if departure == MIXTURE and fit.groups[0][1].weight * self.nobs < 2 * FEW:
                return False
            return bool(gains.sum() - gains.max() > self.price(departure) / 2)
        if departure == MIXTURE:
            groups, variances = fit.groups
            others = len(fit.explanation - {*of_kind(fit.explanation, "mean")}) > 1
            # Groups with no spread of their own show as two sooner.
            tight = variances[1] < 1.5 * groups[1].mean
            return groups[0].mean >= LOWEST_GROUP and are_two_groups(
                groups, variances, "two_groups" if tight else kind, others, self.nobs
            )
        if kind in ODD_KINDS and at and len(fit.explanation) > 1:
            near = Cells(at + np.arange(-1.0, 3.0))
            freq = np.array([fit.count(y == value) for value in near.low])
            side = 1 if kind == "spike" else np.sign(np.log(fit.values[odd_name(at, False)][0]))
            return is_sharp(near, freq, 1, side)
        if kind in ZERO_KINDS and of_kind(fit.explanation, "narrower"):
            # That stand-in has fewer zeros than most narrow laws, so the null must lack them too.
            return fit.count(y == 0) > self.null.expected_at(0)
        if kind == WILD:
            logs = fit.log_chances(y)
            # Light rows are cheap to set aside, so they must not be the mere end of a tail.
            if (
                weights[~fit.tame].mean() < 1
                and logs[~fit.tame].max() > WILDER * logs[fit.tame].min()
            ):
                return False
            chances = (np.exp(logs) / weights)[~fit.tame].max() * self.nobs
            return bool(chances < RARE ** (1 + (TAIL in fit.explanation)))
        if kind in ("floor", "ceiling"):
            side = (0, at - 1) if kind == "floor" else (at + 1, math.inf)
            return is_an_end(fit.count(y == at), self.null.expected(*side), self.nobs)
        if kind == "narrower" and not of_kind(fit.explanation, "varying"):
            return bool(fit.values["precision"].mean() > 1)
        return True

    def _proposals(self, fit: Repair) -> Iterator[Departure]:
        """Yield what may help. One that clearly did not is not tried again under the same law."""
        law = frozenset(
            of_kind(fit.explanation, *SPREADS, TAIL.kind, MIXTURE.kind, WILD, *ODD_KINDS)
        )
        law |= {Departure("zero")} if of_kind(fit.explanation, *ZERO_KINDS) else set()
        for departure in self.proposer.departures(fit) if fit.fits.nulls.usable[0] else ():
            if self._is_exhausted():
                return
            if (departure, law) not in self._useless:
                yield departure
                tried = self._fits.get(self._extended(fit.explanation, departure))
                if tried and self.cost(tried) > self.cost(fit) + self.price(departure) / 2:
                    self._useless.add((departure, law))
