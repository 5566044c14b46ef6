"""The search for the departures that best explain the misfit of a set of rows."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.work import Work
from lpstat.engine.causes.departures import (
    CEILINGS,
    FLOORS,
    OUTLIER_RANGE,
    PLIABLE,
    Departure,
    Explanation,
    Kind,
    Rivals,
    adding,
    of_kind,
    parameter_price,
)
from lpstat.engine.causes.findings import bare_causes
from lpstat.engine.causes.proposals import (
    FEW,
    LOWEST_GROUP,
    PROMISING,
    RARE,
    SEVERAL,
    are_two_groups,
    is_an_end,
    is_sharp,
)
from lpstat.engine.causes.records import Cause, Group
from lpstat.engine.causes.stepwise import Stepwise
from lpstat.engine.diagnosis import deviance_residual
from lpstat.nulls.cells import Cells
from lpstat.nulls.row_stand_ins import TwoGroups, odd_name
from lpstat.nulls.zero_changed import ZERO
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.causes.models import SPREADS, WILD, Models
from lpstat.regression.causes.repairs import Repair, spread_score
from lpstat.regression.causes.trends import Additions
from lpstat.regression.grouping import FITTED_MEAN
from lpstat.regression.scoring.margins import margin_of
from lpstat.regression.scoring.sharpening import UNSHARPENED
from lpstat.regression.trends import Trend, TrendTest
from lpstat.regression.views import marginal_analysis

MIXTURE, TAIL, WIDER = Departure("two_wide_groups"), Departure("tail"), Departure("wider")
ZERO_KINDS: tuple[Kind, ...] = ("zero", "zero_formula")
ODD_KINDS: tuple[Kind, ...] = ("spike", "weight")
PILES: tuple[Kind, ...] = ("low_pile", "high_pile")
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
# Trends with an adjusted p-value below this are fitted: so many in a round, and so many in all.
_TRIED_TREND, _TRENDS_AT_ONCE, _MOST_TRENDS = 0.15, 2, 4
# A z-score of the dispersion beyond which the family itself is wrong.
_GROSS = 3.0
# A smaller group above the rest is a long tail by another name.
_SMALLEST_UPPER = 0.15
# Several rows are called mistakes only if each gains this much more than under a long tail.
_MISTAKE = 2.0
# A formula for the zeros needs this many zeros, and as many other rows, for each column.
_ZEROS_PER_COLUMN = 4
# A tail is summed from its other end, which is quick only below so low a floor.
_LOW_FLOOR = 12
# The search on the values takes this part of its usual work, as only its sharp findings are used.
_EFFORT = 0.4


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
        super().__init__(self.models.null, len(analysis.y))
        self.y, self.additions = analysis.y, Additions(self.models)
        self._work, self.inflation = work, inflation
        self._allowed = None if trends is None else {(t.feature, t.variables) for t in trends}
        #: What the tallies by value show, and the log-likelihood that they gain by it.
        self.heaping: tuple[Cause, float] | None = None
        self._seen_in_values: list[Departure] | None = None
        self._budget = _MOST_WORK
        #: Departures that were far from worth their price, each with the law that it met.
        self._useless: set[tuple[Departure, Explanation]] = set()
        self._trends_under: dict[Explanation, list[Departure]] = {}

    def best(self) -> Repair:
        """Mend the rows roughly, look for what stands out among the values, and then go on."""
        singles = sorted(self._additions(self.null), key=self.cost)
        rough = self._improved(self.null, rounds=2)
        # With a pile taken as a class, the values would have no tallies of their own.
        self._look_at_values(
            self.fit(rough.explanation - {*of_kind(rough.explanation, *PILES)}, rough)
        )
        self._budget = max(self._budget, self._spent + _MOST_WORK / 2)
        best = self._with_zeros(self._with_tail(self._improved(rough)))
        if self.heaping:
            return best
        return self._if_fair(best if best.explanation or not singles else singles[0])

    def along(self, trends: Iterable[tuple[Trend, Array]]) -> Repair:
        """Fit these trends and nothing else, each in its best form, given its columns."""
        fit = self.null
        for trend, columns in trends:
            forms = self.additions.along(trend.feature, trend.variables, columns, 1.0)
            if trend.feature == "mean":
                slopes = self.additions.recalibrations()
                forms = [
                    *forms,
                    *(d for d in slopes if self.models.additions[d.at].form == "slope"),
                ]
            options = (self.fit(fit.explanation | {form}, fit) for form in forms)
            fit = min(options, key=self.cost, default=fit)
        # One trend can make the scores show another.
        return self._pruned(fit, frozenset())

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
            if np.count_nonzero(self.y == 0) > 2 * self.counted_zeros(best):
                found.update(of_kind(best.explanation, *ZERO_KINDS))
        return frozenset(found)

    def counted_zeros(self, fit: Repair) -> float:
        """Return how many zeros the law of the other values would give the rows that have them."""
        layers = fit.layers
        chances = np.exp(layers.counting.logpmf(np.zeros(1), fit.values))
        if layers.zeros is not None:
            chances = chances * (1 - np.exp(fit.log_chances(np.zeros(1)))) / (1 - chances)
        return float(np.nansum(np.broadcast_to(chances, self.y.shape)[fit.tame]))

    @property
    def has_room_for_zeros(self) -> bool:
        """Whether the zeros could support a formula of their own."""
        fewer = min(np.count_nonzero(self.y), np.count_nonzero(self.y == 0))
        enough = fewer >= _ZEROS_PER_COLUMN * max(self.models.main.matrix.shape[1], 2)
        return bool(enough and np.ptp(self.models.line) > 0)

    def groups(self, fit: Repair) -> tuple[list[Group], list[float]]:
        """Return a mixture's groups, and their variances, at the average row."""
        family = fit.layers.counting
        assert isinstance(family, TwoGroups)
        typical = {name: values.mean(keepdims=True) for name, values in fit.values.items()}
        parts = [[float(part[0]) for part in group] for group in family.groups(typical)]
        return [Group(weight, mean) for weight, mean, _ in parts], [part[2] for part in parts]

    def is_tail(self, departure: Departure, fit: Repair) -> bool:
        """Whether it lengthens the tail, as a small group above the rest does too."""
        if departure != MIXTURE or self.models.trials is not None:
            return departure == TAIL
        return self.groups(fit)[0][1].weight < _SMALLEST_UPPER

    def _with_tail(self, fit: Repair) -> Repair:
        """Start afresh from a long tail, for which some wild rows may have stood in."""
        wild = of_kind(fit.explanation, WILD)
        if not wild or np.count_nonzero(~fit.tame) < 2:
            return fit
        whole = self.fit(fit.explanation.difference(wild), fit)
        if not self._is_wide(whole):
            whole = self.fit(self._extended(whole.explanation, WIDER), whole)
        tails = self._additions(whole, self._tail_and_groups(whole))
        longer = min(
            (self._pruned(tail, frozenset()) for tail in tails), key=self.cost, default=fit
        )
        allowance = _MISTAKE * min(np.count_nonzero(~fit.tame), FEW)
        return longer if self.cost(longer) < self.cost(fit) + allowance else fit

    def _with_zeros(self, fit: Repair) -> Repair:
        """Extra zeros make low means vary more. If they fit as well, theirs is the plainer name."""
        vague = {
            d for d in of_kind(fit.explanation, *SPREADS) if self.models.reshapes_variance(d.kind)
        }
        for trend in of_kind(fit.explanation, "varying"):
            vague |= (
                {trend} if self.models.additions[trend.at].variables == (FITTED_MEAN,) else set()
            )
        if not vague or of_kind(fit.explanation, *ZERO_KINDS):
            return fit
        plain = self.fit(fit.explanation - vague, fit)
        options = self._additions(plain, self._zeros(plain))
        rivals = [o for o in options if o.loss < fit.loss and self.cost(o) < self.cost(plain)]
        return min(rivals, key=self.cost, default=fit)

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
            price += math.log(added.choices) + _COLUMN * added.width
        elif kind in ("mean", "varying"):
            added = models.additions[at]
            price += math.log(added.choices) + _COLUMN * (added.width - 1)
            price += _VAGUER * (added.variables == (FITTED_MEAN,))
        elif kind in SPREADS and models.reshapes_variance(kind):
            price += _VAGUER
        elif kind == MIXTURE.kind:
            price = each * (2 + (models.trials is None and not models.dispersion)) + PLIABLE
        elif kind in ODD_KINDS and at:
            price += math.log(max(np.ptp(np.quantile(self.y, [0.01, 0.99])) + 1, 2))
        elif kind in PILES:
            price *= 1.5
        elif kind == WILD:
            return each / 2 + self._code_length(models.wild_rows[at])
        return price * self.inflation[kind != "mean"]

    def _without_tail(self, explanation: Explanation) -> Explanation:
        plain = explanation - {TAIL, MIXTURE}
        return plain if self.models.is_null(WIDER.kind) else self._extended(plain, WIDER)

    def _code_length(self, rows: Array) -> float:
        """Return minus the log chance of these rows and values, if they could be any."""
        values, counts = np.unique(self.y[rows], return_counts=True)
        room = OUTLIER_RANGE * (np.abs(values - np.median(self.y)) + 1)
        return float(np.log(room).sum() + counts @ (np.log(self.nobs / counts) + 1))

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
        (kind, at), y = departure, self.y[fit.tame]
        if self.is_tail(departure, fit):
            plain = self.fit(self._without_tail(fit.explanation), fit)
            gains = (fit.log_chances(self.y) - plain.log_chances(self.y))[fit.tame]
            # One wild row is no tail, and nor is a handful.
            if departure == MIXTURE and self.groups(fit)[0][1].weight * self.nobs < 2 * FEW:
                return False
            return bool(gains.sum() - gains.max() > self.price(departure) / 2)
        if departure == MIXTURE:
            groups, variances = self.groups(fit)
            others = len(fit.explanation - {*of_kind(fit.explanation, "mean")}) > 1
            # Groups with no spread of their own show as two sooner.
            plain = variances[1] < 1.5 * groups[1].mean
            return groups[0].mean >= LOWEST_GROUP and are_two_groups(
                groups, variances, "two_groups" if plain else kind, others, self.nobs
            )
        if kind in ODD_KINDS and at and len(fit.explanation) > 1:
            near = Cells(at + np.arange(-1.0, 3.0))
            freq = (y[:, None] == near.low).sum(axis=0)
            side = 1 if kind == "spike" else np.sign(np.log(fit.values[odd_name(at, False)][0]))
            return is_sharp(near, freq, 1, side)
        if kind == WILD:
            chances = np.exp(fit.log_chances(self.y)[~fit.tame].max()) * self.nobs
            return bool(chances < RARE ** (1 + (TAIL in fit.explanation)))
        if kind in ("floor", "ceiling"):
            side = (0, at - 1) if kind == "floor" else (at + 1, math.inf)
            return is_an_end((y == at).sum(), self.null.expected(*side), self.nobs)
        if kind == "narrower" and not of_kind(fit.explanation, "varying"):
            return bool(fit.values["precision"].mean() > 1)
        return True

    def _proposals(self, fit: Repair) -> Iterator[Departure]:
        """Yield what may help. One that clearly did not is not tried again under the same law."""
        law = frozenset(
            of_kind(fit.explanation, *SPREADS, TAIL.kind, MIXTURE.kind, WILD, *ODD_KINDS)
        )
        law |= {Departure("zero")} if of_kind(fit.explanation, *ZERO_KINDS) else set()
        for departure in self._candidates(fit) if fit.fits.nulls.usable[0] else ():
            if self._is_exhausted():
                return
            if (departure, law) not in self._useless:
                yield departure
                tried = self._fits.get(self._extended(fit.explanation, departure))
                if tried and self.cost(tried) > self.cost(fit) + self.price(departure) / 2:
                    self._useless.add((departure, law))

    def _candidates(self, fit: Repair) -> Iterator[Departure]:
        if self.models.trials is None or self.models.trials.max() > 1:
            yield from self._seen_in_values or ()
            for kind in (self._spreads, self._wild_rows, self._ends, self._zeros):
                yield from kind(fit)
            if self._seen_in_values is not None:
                yield from self._tail_and_groups(fit)
        if fit.explanation not in self._trends_under:
            self._trends_under[fit.explanation] = list(self._trends(fit))
        yield from self._trends_under[fit.explanation]

    def _is_wide(self, fit: Repair) -> bool:
        """Whether its law has a spread of its own beyond that of events at a steady rate."""
        if of_kind(fit.explanation, *SPREADS, MIXTURE.kind):
            return not of_kind(fit.explanation, "narrower")
        name = self.models.dispersion
        blocks = zip(fit.model.predictors, fit.model.blocks, strict=True)
        limits = fit.model.at_limit(fit.analysis.top.coef)[0]
        return any(p.name == name and not limits[block].all() for p, block in blocks)

    def _spreads(self, fit: Repair) -> Iterator[Departure]:
        models, z, wide = self.models, spread_score(fit.fits), self._is_wide(fit)
        kinds: list[Kind] = []
        # Predictions may have a spread of their own, which a wider law can also lessen.
        if wide or z > PROMISING or (models.given and z < -PROMISING):
            kinds = ["wider"]
            if models.trials is None and np.ptp(models.line) > 0.1:
                kinds.append("proportional")
        if z < -PROMISING and not (wide and models.body):
            kinds.append("narrower")
        return (Departure(kind) for kind in kinds if not models.is_null(kind))

    def _tail_and_groups(self, fit: Repair) -> Iterator[Departure]:
        models, ends = self.models, of_kind(fit.explanation, "floor", "low_pile")
        low = max([models.layers.low, *(end.at for end in ends)])
        plain = self.null.model.classes is None and math.isinf(models.layers.high)
        if plain and low <= _LOW_FLOOR and (self._is_wide(fit) or models.given):
            if models.trials is None:
                yield TAIL
            # Small values are heaped less than large ones, which would pass for two groups.
            if not self.heaping and len(np.unique(self.y)) > 3:
                yield MIXTURE

    def _zeros(self, fit: Repair) -> Iterator[Departure]:
        layers, seen = self.models.layers, np.count_nonzero(self.y[fit.tame] == 0)
        if not seen:
            return
        z, own = fit.fits.zeros.z[0], [p for p in self.null.model.predictors if p.name == ZERO]
        if layers.zeros is None and (z > 1 or of_kind(fit.explanation, *ZERO_KINDS)):
            yield Departure("zero")
        changeable = own[0].constant if own else layers.zeros is None
        if changeable and z > -1 and self.has_room_for_zeros:
            yield from self.additions.for_zeros()
            for whole in self.additions.for_zeros():
                full = self.fit(self._extended(fit.explanation, whole), fit)
                if fit.loss - full.loss > parameter_price(self.nobs):
                    yield from self.additions.for_zeros(full.values[ZERO])
        if z < -PROMISING:
            yield Departure("weight")

    def _ends(self, fit: Repair) -> Iterator[Departure]:
        y, grouped = self.y[fit.tame], self.null.model.classes is not None
        low, high, cells = int(y.min()), int(y.max()), self.null.fits.nulls.cells
        sides: list[tuple[tuple[Kind, ...], int, float]] = []
        if low > cells.low[0] and low < high:
            sides.append((FLOORS, low, fit.expected(0, low - 1)))
        if low < high < cells.high[-1] and not grouped:
            sides.append((CEILINGS, high, fit.expected(high + 1, math.inf)))
        for (cut, pile), edge, beyond in sides:
            present = {departure.kind for departure in fit.explanation} & {cut, pile}
            seen = np.count_nonzero(y == edge)
            due = fit.expected_at(edge)
            excess = deviance_residual(np.array(seen), np.array(due))
            piled = seen >= SEVERAL and not grouped and excess > PROMISING
            # A cut is dear to fit, and cannot match a pile that holds all that lay beyond it.
            if beyond > PROMISING**2 and not present and not (piled and seen > 3 * due + beyond):
                yield Departure(cut, edge)
            if piled:
                yield Departure(pile, edge)
                if cut in present:  # a pile that is not just what lay beyond it
                    yield Departure("spike", edge)

    def _wild_rows(self, fit: Repair) -> Iterator[Departure]:
        """Propose the few rows that are cheaper to list than to explain, or nearly."""
        logs = fit.log_chances(self.y)
        worst = np.argsort(logs, kind="stable")[: min(FEW, int(self.nobs) // 4)]
        excess = np.array([-logs[row] - self._code_length(row[None]) for row in worst])
        # A wild row inflates the spread that it is judged by.
        for count in {int((excess > bar).sum()) for bar in (0.0, -4.0)} - {0}:
            yield self._wild(worst[np.argsort(-excess, kind="stable")[:count]])

    def _wild(self, rows: Array) -> Departure:
        listed, rows = self.models.wild_rows, np.sort(rows)
        if not any(np.array_equal(rows, other) for other in listed):
            listed.append(rows)
        return Departure(WILD, [np.array_equal(rows, other) for other in listed].index(True))

    def _trends(self, fit: Repair) -> Iterator[Departure]:
        yield from self.additions.recalibrations()
        # A wrong law may have made a wiggle look real.
        for trend in of_kind(fit.explanation, "mean", "varying"):
            yield from (form for form in self.additions.siblings(trend) if form < trend)
        # Until the spread is right on the whole, its trends say nothing.
        free = self.models.dispersion or of_kind(fit.explanation, *SPREADS)
        settled = free or abs(spread_score(fit.fits)) < _GROSS
        test = TrendTest.of(fit.analysis, fit.fits)
        ranked = itertools.takewhile(
            lambda found: found[1] < _TRIED_TREND, test.ranked(fit.fits) if test.looks else ()
        )
        looks = (look for look, *_ in ranked if settled or look.feature == "mean")
        for look in itertools.islice(looks, _TRENDS_AT_ONCE):
            allowed = self._allowed is None or (look.feature, look.variables) in self._allowed
            if allowed and {*look.variables} <= {*self.additions.variables}:
                columns = np.zeros((len(self.y), look.functions.width))
                columns[fit.tame] = look.functions.on(slice(None))
                yield from self.additions.along(
                    look.feature, look.variables, columns, len(test.looks)
                )

    def _look_at_values(self, fit: Repair) -> None:
        """Run a table's search on the tallies, against what the rows so mended add up to."""
        self._seen_in_values = found = []
        causes, explained = causes_in_values(fit.analysis, _EFFORT)
        for cause in causes:
            if cause.name == "heaping":
                gain = explained * cause.share / sum(c.share for c in causes)
                if gain > parameter_price(self.nobs) + PLIABLE:
                    self.heaping = cause, gain
            elif cause.name == "spike" or cause.piled:
                for odd in (s for s in cause.stretches if s.low == s.high):
                    kinds = ODD_KINDS if odd.observed > odd.expected else ODD_KINDS[1:]
                    found += [Departure(kind, int(odd.low)) for kind in kinds]
            elif cause.name == "outlier":
                far = [(self.y >= s.low) & (self.y <= s.high) for s in cause.stretches]
                found.append(self._wild(np.flatnonzero(np.any([*far, ~fit.tame], axis=0))))


def causes_in_values(analysis: RegressionAnalysis, effort: float) -> tuple[list[Cause], float]:
    """Return a table's causes for the tallies by value, and the log-likelihood that they share."""
    margin = margin_of(analysis.fits.nulls.strata, analysis.y, UNSHARPENED)
    try:
        table = marginal_analysis(analysis, margin)
    except ValueError:  # grouped classes and huge counts have no tally for each value
        return [], 0.0
    return bare_causes(table, effort)
