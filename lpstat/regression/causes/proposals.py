"""The departures that are worth fitting to a set of rows next."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.causes.departures import (
    CEILINGS,
    FLOORS,
    PLIABLE,
    Departure,
    Explanation,
    Kind,
    of_kind,
    parameter_price,
)
from lpstat.engine.causes.findings import bare_causes
from lpstat.engine.causes.proposals import (
    FEW,
    PROMISING,
    SEVERAL,
)
from lpstat.engine.causes.records import Cause
from lpstat.engine.diagnosis import deviance_residual
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.causes.models import (
    MIXTURE,
    ODD_KINDS,
    SPREADS,
    TAIL,
    WILD,
    ZERO_KINDS,
    Models,
)
from lpstat.regression.causes.repairs import Repair, spread_score
from lpstat.regression.causes.trends import Additions
from lpstat.regression.grouping import FITTED_MEAN
from lpstat.regression.scoring.margins import margin_of
from lpstat.regression.trends import Trend, TrendTest
from lpstat.regression.views import marginal_analysis

# Trends with an adjusted p-value below this are fitted, so many in a round.
_TRIED_TREND, _TRENDS_AT_ONCE = 0.15, 2
# A z-score of the dispersion beyond which the family itself is wrong.
_GROSS = 3.0
# A tail is summed from its other end, which is quick only below so low a floor.
_LOW_FLOOR = 12
# The search on the values takes this part of its usual work, as only its sharp findings are used.
_EFFORT = 0.4
# Rows are tried as wild if they gain this little less than it costs to list them.
_NEARLY = 4.0


class Proposer:
    """`extend` fits one more departure. If `trends` are given, no others are proposed."""

    def __init__(
        self,
        models: Models,
        additions: Additions,
        extend: Callable[[Repair, Departure], Repair],
        trends: Iterable[Trend] | None,
        inflation: float,
    ) -> None:
        self.models, self.additions, self.y, self._extend = models, additions, models.y, extend
        self._allowed = None if trends is None else {(t.feature, t.variables) for t in trends}
        self._inflation = inflation
        #: What the tallies by value show, and the log-likelihood that they gain by it.
        self.heaping: tuple[Cause, float] | None = None
        self._seen_in_values: list[Departure] | None = None
        self._trends_under: dict[Explanation, list[Departure]] = {}

    def departures(self, fit: Repair) -> Iterator[Departure]:
        if self.models.trials is None or self.models.trials.max() > 1:
            yield from self._seen_in_values or ()
            for kind in (self._spreads, self._wild_rows, self._ends, self.zeros):
                yield from kind(fit)
            if self._seen_in_values is not None:
                yield from self.tail_and_groups(fit)
        if fit.explanation not in self._trends_under:
            self._trends_under[fit.explanation] = list(self._trends(fit))
        yield from self._trends_under[fit.explanation]

    def is_wide(self, fit: Repair) -> bool:
        """Whether its law has a spread of its own beyond that of events at a steady rate."""
        if of_kind(fit.explanation, *SPREADS, MIXTURE.kind):
            return not of_kind(fit.explanation, "narrower")
        name = self.models.dispersion
        blocks = zip(fit.model.predictors, fit.model.blocks, strict=True)
        limits = fit.model.at_limit(fit.analysis.top.coef)[0]
        return any(p.name == name and not limits[block].all() for p, block in blocks)

    def _spreads(self, fit: Repair) -> Iterator[Departure]:
        models, z, wide = self.models, spread_score(fit.fits), self.is_wide(fit)
        kinds: list[Kind] = []
        # Predictions may have a spread of their own, which a wider law can also lessen.
        if wide or z > PROMISING or (models.given and z < -PROMISING):
            kinds = ["wider"]
            if models.trials is None and np.ptp(models.line) > 0.1:
                kinds.append("proportional")
        if z < -PROMISING and not (wide and models.body):
            kinds.append("narrower")
        return (Departure(kind) for kind in kinds if not models.is_null(kind))

    def tail_and_groups(self, fit: Repair) -> Iterator[Departure]:
        models, ends = self.models, of_kind(fit.explanation, "floor", "low_pile")
        low = max([models.layers.low, *(end.at for end in ends)])
        plain = self.models.null.model.classes is None and math.isinf(models.layers.high)
        if plain and low <= _LOW_FLOOR and (self.is_wide(fit) or models.given):
            if models.trials is None:
                yield TAIL
            # Small values are heaped less than large ones, which would pass for two groups.
            if not self.heaping and len(np.unique(self.y)) > 3:
                yield MIXTURE

    def zeros(self, fit: Repair) -> Iterator[Departure]:
        layers, seen = self.models.layers, np.count_nonzero(self.y[fit.tame] == 0)
        if not seen:
            return
        z, own = (
            fit.fits.zeros.z[0],
            [p for p in self.models.null.model.predictors if p.name == ZERO],
        )
        if layers.zeros is None and (z > 1 or of_kind(fit.explanation, *ZERO_KINDS)):
            yield Departure("zero")
        changeable = own[0].constant if own else layers.zeros is None
        if changeable and z > -1 and self.models.has_room_for_zeros:
            yield from self.additions.for_zeros()
            for whole in self.additions.for_zeros():
                full = self._extend(fit, whole)
                if fit.loss - full.loss > parameter_price(self.models.nobs):
                    yield from self.additions.for_zeros(full.values[ZERO])
        if z < -PROMISING:
            yield Departure("weight")

    def _ends(self, fit: Repair) -> Iterator[Departure]:
        y, grouped = self.y[fit.tame], self.models.null.model.classes is not None
        low, high, cells = int(y.min()), int(y.max()), self.models.null.fits.nulls.cells
        sides: list[tuple[tuple[Kind, ...], int, float]] = []
        if low > cells.low[0] and low < high:
            sides.append((FLOORS, low, fit.expected(0, low - 1)))
        if low < high < cells.high[-1] and not grouped:
            sides.append((CEILINGS, high, fit.expected(high + 1, math.inf)))
        for (cut, pile), edge, beyond in sides:
            present = {departure.kind for departure in fit.explanation} & {cut, pile}
            seen = fit.count(self.y == edge)
            due = fit.expected_at(edge)
            excess = deviance_residual(np.array(seen), np.array(due))
            piled = seen >= SEVERAL and not grouped and excess > PROMISING
            # A cut is slow to fit, and cannot match a pile that holds all that lay beyond it.
            if beyond > PROMISING**2 and not present and not (piled and seen > 3 * due + beyond):
                yield Departure(cut, edge)
            if piled:
                yield Departure(pile, edge)
                if cut in present:  # a pile that is not just what lay beyond it
                    yield Departure("spike", edge)

    def _wild_rows(self, fit: Repair) -> Iterator[Departure]:
        """Propose the few rows that are cheaper to list than to explain, or nearly."""
        logs = fit.log_chances(self.y)
        # A row with a small weight is of a kind that was sampled more often than its share.
        rarity = logs - np.log(self.models.weights)
        worst = np.argsort(rarity, kind="stable")[: min(FEW, len(self.y) // 4)]
        excess = np.array([-logs[row] - self.models.code_length(row[None]) for row in worst])
        # A wild row inflates the spread that it is judged by.
        counts = {int((excess > bar).sum()) for bar in (0.0, -_NEARLY)} - {0}
        if counts and self.models.weights[worst[excess.argmax()]] > 1:
            counts.add(1)  # one heavy row can make many others look wild
        for count in counts:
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
        chosen = list(itertools.islice(looks, _TRENDS_AT_ONCE))
        for vague in [look for look in chosen if look.variables == (FITTED_MEAN,)]:
            pairs = zip(test.evidence(fit.fits)[0], test.looks, strict=True)
            others = [
                (p, look)
                for p, look in pairs
                if look.feature == vague.feature and look is not vague
            ]
            if others and (best := min(others, key=lambda pair: pair[0]))[0] < _TRIED_TREND:
                chosen.append(best[1])
        for look in chosen:
            allowed = self._allowed is None or (look.feature, look.variables) in self._allowed
            if allowed and {*look.variables} <= {*self.additions.variables}:
                columns = np.zeros((len(self.y), look.functions.width))
                columns[fit.tame] = look.functions.on(slice(None))
                yield from self.additions.along(
                    look.feature, look.variables, columns, len(test.looks)
                )

    def look_at_values(self, fit: Repair) -> None:
        """Run a table's search on the tallies, against what the rows so mended add up to."""
        self._seen_in_values = found = []
        causes, explained = _causes_in_values(fit.analysis, self._inflation)
        for cause in causes:
            if cause.name == "heaping":
                gain = explained * cause.share / sum(c.share for c in causes)
                if gain > (parameter_price(self.models.nobs) + PLIABLE) * self._inflation:
                    self.heaping = cause, gain
            elif cause.name == "spike" or cause.piled:
                for odd in (s for s in cause.stretches if s.low == s.high):
                    kinds = ODD_KINDS if odd.observed > odd.expected else ODD_KINDS[1:]
                    found += [Departure(kind, int(odd.low)) for kind in kinds]
            elif cause.name == "outlier":
                far = [(self.y >= s.low) & (self.y <= s.high) for s in cause.stretches]
                found.append(self._wild(np.flatnonzero(np.any([*far, ~fit.tame], axis=0))))


def _causes_in_values(analysis: RegressionAnalysis, inflation: float) -> tuple[list[Cause], float]:
    """Return a table's causes for the tallies by value, and the log-likelihood that they share."""
    margin = margin_of(analysis.fits.nulls.strata, analysis.y, UNSHARPENED)
    try:
        table = marginal_analysis(analysis, margin)
    except ValueError:  # grouped classes and huge counts have no tally for each value
        return [], 0.0
    return bare_causes(table, _EFFORT, inflation)
