"""Turns the best explanation into causes, each with its share and its evidence."""

import itertools
import math

import numpy as np

from lpstat.core.arrays import Array, mass_above, quiet
from lpstat.data.axis import LabelAxis
from lpstat.engine.causes.departures import (
    CEILINGS,
    DISPERSIONS,
    FLOORS,
    MIXTURES,
    OUTLIERS,
    SHAPE,
    ZEROS,
    Departure,
    Explanation,
    of_kind,
    prerequisite,
    price,
    set_aside,
    steps_of,
)
from lpstat.engine.causes.grid import CoarseTable
from lpstat.engine.causes.laws import moments
from lpstat.engine.causes.proposals import CUT_OFF, SEVERAL, groups_of
from lpstat.engine.causes.records import Cause, CauseName, Moment, Stretch
from lpstat.engine.causes.refitting import Refit
from lpstat.engine.causes.remedies import with_remedies
from lpstat.engine.causes.search import Stepwise, unexplained
from lpstat.engine.diagnosis import deviance_residual
from lpstat.engine.tables.analysis import Analysis

# A variance within this factor of the one expected is not what is wrong.
_SAME_VARIANCE = 1.03
# A tail is the cause of the spread too, if a smooth rise in spread leaves it this much to explain:
# in log-likelihood for each observation (a Lomax tail with three moments gives about 0.02), or as
# a share of what that rise explains.
_WILD_GAIN, _WILD_SHARE = 0.02, 1 / 3
# A cause is not worth naming if it explains less than this of what the first one leaves.
_SLIGHT = 0.02
# Nor is a slight one that gains less than this for each observation: a Cohen's w of 0.005.
_TRACE = 1.25e-5
# Nor is one whose own gain a needless parameter would reach once in twenty times.
_CHANCE = 2.0
# Steps that two heaps may have in common.
_ROUND = (5, 7, 10, 12, 50, 100)
_TAIL_SHARE = 0.05
# In standard errors.
_CLEAR = 2.0
_MOST_SCANNED = 400


@quiet
def find_causes(analysis: Analysis) -> tuple[Cause, ...]:
    """Explain the misfit of a null that was rejected, the most important cause first."""
    return with_remedies(analysis, *bare_causes(analysis))


@quiet
def bare_causes(analysis: Analysis, effort: float = 1.0) -> tuple[list[Cause], float]:
    """Return the causes with no remedies, and the log-likelihood that they share.

    `effort` is the part of the usual work that the search may take.
    """
    search = Stepwise(CoarseTable(analysis), effort)
    best = search.best()
    if not best.explanation:
        return [_shape(search.null, 1.0)], max(search.null.loss, 0.0)
    parts: dict[CauseName, Explanation] = {}
    for departure in sorted(best.explanation):
        name = _name(departure, best, search)
        parts[name] = parts.get(name, frozenset()) | {departure}
    gains, without = {}, {}
    for name, part in parts.items():
        gains[name], without[name] = _weighed(part, best, search)
    if {"heavy_tail", "overdispersion"} <= gains.keys():
        bar = min(_WILD_GAIN * search.grid.nobs, _WILD_SHARE * gains["overdispersion"])
        bar += price(search.grid, Departure("tail"))
        if gains["heavy_tail"] > bar:
            gains["heavy_tail"] += gains.pop("overdispersion")
            without["heavy_tail"] = without["overdispersion"]
    plain = search.fit(best.explanation - {SHAPE}, best)
    explained = max(search.null.loss - best.loss, 1e-9)
    scale = explained / (explained + unexplained(best)) / sum(gains.values())
    shares = {name: scale * gains[name] for name in sorted(gains, key=lambda name: -gains[name])}
    trace = min(scale * _TRACE * search.grid.nobs, _SLIGHT)
    least = max(_SLIGHT * (1 - max(shares.values())), trace, scale * _CHANCE)
    causes = [
        _evidence(Cause(name, share), parts[name], plain, without[name])
        for rank, (name, share) in enumerate(shares.items())
        if not rank or name == "outlier" or share >= (_SLIGHT if name == "shape" else least)
    ]
    return causes, explained


def _rest(part: Explanation, best: Refit) -> Explanation:
    """Leave out `part`, and whatever could stand in for it: a free shape, and its own sequels."""
    sequels = {d for d in best.explanation if _precursors(d, best) & part}
    return best.explanation - part - sequels - {SHAPE}


def _precursors(departure: Departure, best: Refit) -> Explanation:
    """Return the departures that take their credit before this one does."""
    grid = best.law.grid
    found = set(filter(None, [prerequisite(grid, departure)]))
    # An end holds only once the outliers beyond it are gone.
    for ends, beyond in ((FLOORS, "low_outliers"), (CEILINGS, "high_outliers")):
        if departure.kind in ends:
            found.update(d for d in best.explanation if d.kind == beyond)
    # Where most zeros are extra, the spread that they add is theirs.
    if departure.kind in (*DISPERSIONS, *MIXTURES, "tail") and grid.freq[0] > 2 * best.smooth[0]:
        found |= {ZEROS} & best.explanation
    # Zeros that are the commonest value are the plainer reason for a dip after them.
    if departure == ("spike", 1) and grid.freq[1] < best.smooth[1] and grid.freq.argmax() == 0:
        found |= {ZEROS} & best.explanation
    return frozenset(found)


def _weighed(part: Explanation, best: Refit, search: Stepwise) -> tuple[float, Refit]:
    """Return the log-likelihood to credit to `part`, and the fit that lacks it.

    The credit is the geometric mean of its gains as the first cause and as the last. So what two
    causes could both explain goes mostly to the one that the other cannot replace.
    """
    rest = _rest(part, best)
    without = search.fit(rest, best)
    last = max(without.loss - search.fit(rest | part, best).loss, 1e-9)
    if SHAPE in part:
        return last, without
    needed = frozenset().union(*(_precursors(d, best) for d in part)) - part
    # Outliers would swamp every other comparison.
    given = needed | frozenset(of_kind(rest, *OUTLIERS))
    first = search.fit(given, best).loss - search.fit(given | part, best).loss
    return math.sqrt(max(first, last) * last), without


def _name(departure: Departure, best: Refit, search: Stepwise) -> CauseName:
    grid, (kind, at) = search.grid, departure
    if kind in DISPERSIONS:
        variance = _moments(search.fit(_rest(frozenset({departure}), best), best))[1]
        if variance.observed > _SAME_VARIANCE * variance.expected:
            return "overdispersion"
        return (
            "underdispersion" if variance.observed * _SAME_VARIANCE < variance.expected else "shape"
        )
    if kind == "tail":
        tail = _long_tail(search.fit(_rest(frozenset({departure}), best), best))
        return "heavy_tail" if _excess(tail) > _CLEAR else "shape"
    if kind == "zero":
        if 0 < grid.freq[0] - best.smooth[0] < 2 * _rounded_to_zero(best):
            return "heaping"
        return "extra_zeros" if grid.freq[0] > best.smooth[0] else "few_zeros"
    if kind == "high_pile" and math.isinf(grid.cells.high[at]):
        return "heavy_tail"  # an open class has no top to pile up on
    if kind in ("floor", "ceiling") and grid.freq[at] < SEVERAL and len(best.explanation) > 1:
        without = search.fit(_rest(frozenset({departure}), best), best)
        if without.smooth[set_aside(grid, departure)].sum() < CUT_OFF:
            return "shape"
    if kind == "spike":
        return "heaping" if _is_a_heap(departure, best, search) else "spike"
    names: dict[CauseName, tuple[str, ...]] = {
        "mixture": MIXTURES,
        "floor": FLOORS,
        "ceiling": CEILINGS,
        "outlier": OUTLIERS,
        "heaping": ("heap",),
    }
    return next((name for name, kinds in names.items() if kind in kinds), "shape")


def _is_a_heap(spike: Departure, best: Refit, search: Stepwise) -> bool:
    """Whether a spike is one round number among others, only more favoured."""
    grid, heaps = search.grid, frozenset(of_kind(best.explanation, "heap"))
    full = [s for s in of_kind(best.explanation, "spike") if grid.freq[s.at] > best.smooth[s.at]]
    if not grid.plain or spike not in full:
        return False
    value = int(grid.cells.low[spike.at])
    others = (int(grid.cells.low[other.at]) for other in full if other != spike)
    if any(math.gcd(value, other) in _ROUND for other in others):
        return True
    if not any(math.gcd(value, heap.at) >= min(heap.at, 5) for heap in heaps):
        return False
    own, rest = (search.fit(best.explanation - part, best).loss for part in ({spike}, heaps))
    return own - best.loss < 3 * (rest - best.loss)


def _rounded_to_zero(fit: Refit) -> float:
    """Return how many zeros the rounding that made the heaps would make too."""
    grid, total = fit.law.grid, 0.0
    for step in steps_of(fit.explanation):
        small = fit.smooth[(grid.cells.high > 0) & (grid.cells.high <= step / 2)].sum()
        first_heap = grid.counts[grid.values == step].sum()
        total += min(math.exp(fit.point[f"heap {step}"]) / step * small, first_heap)
    return total


def _evidence(cause: Cause, part: Explanation, best: Refit, without: Refit) -> Cause:
    grid, name = best.law.grid, cause.name
    cause = cause._replace(adjusted=bool(without.explanation))
    cell, first = np.arange(len(grid)), min(part)
    if name in ("overdispersion", "underdispersion"):
        mean, variance = _moments(without)
        return cause._replace(mean=mean, variance=variance)
    if name == "mixture":
        return cause._replace(groups=tuple(groups_of(best)[0]))
    if name == "heavy_tail":
        variance = _moments(without)[1]
        wide = variance.observed > 2 * variance.expected and not grid.analysis.table.grouped
        return cause._replace(stretches=(_long_tail(without),), variance=variance if wide else None)
    if name == "heaping":
        spikes = (int(grid.cells.low[spike.at]) for spike in of_kind(part, "spike"))
        steps = _plainest((*steps_of(part), *spikes))[::-1]
        share = grid.any_multiple(steps) * without.kept
        seen, even = grid.heaps_within(steps)
        observed = grid.freq @ share + seen[:-1].sum() - even[:-1].sum()
        heaps = Stretch(grid.values[0], grid.values[-1], observed, without.expected @ share)
        peaks = [_stretch(grid, cell == s.at, without.expected) for s in of_kind(part, "spike")]
        peaks.sort(key=_excess, reverse=True)
        return cause._replace(steps=steps[::-1], stretches=(heaps, *peaks[:1]))
    if name in ("floor", "ceiling"):
        piled = first.kind in ("low_pile", "high_pile")
        beyond = cell < first.at if name == "floor" else cell > first.at
        where = cell == first.at if piled else beyond
        stretch = _stretch(grid, where, without.expected)
        edge = (grid.cells.low if name == "floor" else grid.cells.high)[first.at]
        return cause._replace(stretches=(stretch,), edge=float(edge), piled=piled)
    if name == "outlier":
        marks = [set_aside(grid, departure) for departure in sorted(part)]
        tame = grid.values[~np.any(marks, axis=0)[grid.cells.locate(grid.values)]]
        stretches = tuple(_stretch(grid, wild, best.smooth) for wild in marks)
        edge = tame[-1 if first.kind == "high_outliers" else 0]
        return cause._replace(stretches=stretches, edge=float(edge))
    if name == "shape":
        shape = _shape(without, cause.share)._replace(adjusted=cause.adjusted)
        shifted = of_kind(part, "shift") and not isinstance(grid.axis, LabelAxis)
        return shape._replace(mean=_moments(without)[0]) if shifted else shape
    # A null that is fitted to the odd value too may match it, at the cost of all the others.
    lacking = name == "few_zeros" and without.expected[0] > 1.2 * grid.freq[0]
    expected = without.expected if lacking else np.minimum(best.smooth, grid.nobs)
    cause = cause._replace(adjusted=cause.adjusted and lacking)
    return cause._replace(
        stretches=tuple(_stretch(grid, cell == d.at, expected) for d in sorted(part))
    )


def _plainest(steps: tuple[int, ...]) -> tuple[int, ...]:
    """Name heaps as people would: those at tens and at fifteens are heaps at fives and tens."""
    common = {math.gcd(*pair) for pair in itertools.combinations(steps, 2)} & {*_ROUND}
    found = {*steps, *common}
    return tuple(
        sorted(s for s in found if s in (10, 100) or not any(s % t == 0 < s - t for t in found))
    )


def _stretch(grid: CoarseTable, where: Array, expected: Array) -> Stretch:
    low, high = grid.cells.low[where][0], grid.cells.high[where][-1]
    return Stretch(*map(float, (low, high, grid.freq[where].sum(), expected[where].sum())))


def _excess(stretch: Stretch) -> float:
    return float(deviance_residual(np.array(stretch.observed), np.array(stretch.expected)))


def _moments(fit: Refit) -> tuple[Moment, Moment]:
    """Compare the data's mean and variance with the fit's, leaving out any outliers."""
    grid, tame = fit.law.grid, np.ones(len(fit.kept), dtype=bool)
    for outliers in of_kind(fit.explanation, *OUTLIERS):
        tame &= ~set_aside(grid, outliers)
    seen, due = (moments(grid.position, counts * tame) for counts in (grid.freq, fit.expected))
    if grid.plain and not grid.analysis.table.grouped:
        seen = moments(grid.values, grid.counts * tame[grid.cells.locate(grid.values)])
    return Moment(seen[0], due[0]), Moment(seen[1], due[1])


def _long_tail(fit: Refit) -> Stretch:
    """Find the upper tail that the data overfill most clearly."""
    grid = fit.law.grid
    observed, expected = mass_above(grid.freq * fit.kept), mass_above(fit.smooth * fit.kept)
    eligible = (expected < _TAIL_SHARE * grid.nobs) & (observed > 0)
    # The allowance keeps one value, however far out, from outweighing a crowd, if there is one.
    strength = np.where(eligible, deviance_residual(observed, expected + 0.1), -np.inf)
    if strength.max() <= _CLEAR:
        strength = np.where(eligible, deviance_residual(observed, expected), -np.inf)
    start = int(strength.argmax() if eligible.any() else grid.occupied[-1])
    return Stretch(
        *map(float, (grid.cells.low[start], grid.last, observed[start], expected[start]))
    )


def _shape(fit: Refit, share: float) -> Cause:
    """Describe a misfit with no better name, by its fullest and its emptiest stretch."""
    grid = fit.law.grid
    first = last = np.arange(len(grid))
    if grid.ordered and len(grid) <= _MOST_SCANNED:
        first, last = np.triu_indices(len(grid))
    sums = [np.append(0.0, np.cumsum(counts)) for counts in (grid.freq, fit.expected)]
    observed, expected = (np.maximum(total[last + 1] - total[first], 0.0) for total in sums)
    strength = deviance_residual(observed, expected)
    ends = grid.cells.low[first], grid.cells.high[last]
    stretches = [
        Stretch(*(float(column[row]) for column in (*ends, observed, expected)))
        for row in (strength.argmax(), strength.argmin())
    ]
    return Cause("shape", share, tuple(stretches))
