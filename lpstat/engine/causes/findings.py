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
    Departure,
    Explanation,
    of_kind,
    set_aside,
    steps_of,
)
from lpstat.engine.causes.grid import CoarseTable
from lpstat.engine.causes.laws import moments
from lpstat.engine.causes.proposals import CUT_OFF, SEVERAL, groups_of
from lpstat.engine.causes.records import Cause, CauseName, Moment, Stretch
from lpstat.engine.causes.refitting import Refit
from lpstat.engine.causes.remedies import with_remedies
from lpstat.engine.causes.search import TableSearch, unexplained
from lpstat.engine.causes.shares import credits_of, lacking, shares_of
from lpstat.engine.diagnosis import deviance_residual
from lpstat.engine.tables.analysis import Analysis
from lpstat.nulls.cells import Cells

# A variance within this factor of the one expected is not what is wrong.
_SAME_VARIANCE = 1.03
# Steps that two heaps may have in common.
_ROUND = (5, 7, 10, 12, 50, 100)
_TAIL_SHARE = 0.05
# In standard errors.
_CLEAR = 2.0
_MOST_SCANNED = 400


@quiet
def find_causes(analysis: Analysis, inflation: float = 1.0) -> tuple[Cause, ...]:
    """Explain the misfit of a null that was rejected, the most important cause first."""
    return with_remedies(analysis, *bare_causes(analysis, inflation=inflation))


@quiet
def bare_causes(
    analysis: Analysis, effort: float = 1.0, inflation: float = 1.0
) -> tuple[list[Cause], float]:
    """Return the causes with no remedies, and the log-likelihood that they share.

    `effort` is the part of the usual work that the search may take. Dependent or unequally
    weighted observations hold `inflation` times less evidence than their likelihood says.
    """
    search = TableSearch(CoarseTable(analysis), effort, inflation)
    best = search.best()
    if not best.explanation:
        return [_shape(search.null, 1.0)], max(search.null.loss, 0.0)
    parts: dict[CauseName, Explanation] = {}
    for departure in sorted(best.explanation):
        name = _name(departure, best, search)
        parts[name] = parts.get(name, frozenset()) | {departure}
    gains, without = credits_of(parts, best, search)
    plain = search.fit(best.explanation - {SHAPE}, best)
    explained = max(search.gain(best), 1e-9)
    shares = shares_of(gains, explained / (explained + unexplained(best)), search.nobs)
    causes = [
        _evidence(Cause(name, share), parts[name], plain, without[name])
        for name, share in shares.items()
    ]
    return causes, explained


def spread_name(variance: Moment) -> CauseName:
    """Name what a law of another spread has mended."""
    if variance.observed > _SAME_VARIANCE * variance.expected:
        return "overdispersion"
    return "underdispersion" if variance.observed * _SAME_VARIANCE < variance.expected else "shape"


def _name(departure: Departure, best: Refit, search: TableSearch) -> CauseName:
    grid, (kind, at) = search.grid, departure
    if kind in DISPERSIONS:
        without = lacking(frozenset({departure}), best, search)
        return "shape" if _is_mostly_shifted(without) else spread_name(_moments(without)[1])
    if kind == "tail":
        tail = _long_tail(lacking(frozenset({departure}), best, search))
        return "heavy_tail" if _excess(tail) > _CLEAR else "shape"
    if kind == "zero":
        if 0 < grid.freq[0] - best.smooth[0] < 2 * _rounded_to_zero(best):
            return "heaping"
        return "extra_zeros" if grid.freq[0] > best.smooth[0] else "few_zeros"
    if kind == "high_pile" and math.isinf(grid.cells.high[at]):
        return "heavy_tail"  # an open class has no top to pile up on
    if kind in ("floor", "ceiling") and grid.freq[at] < SEVERAL and len(best.explanation) > 1:
        without = lacking(frozenset({departure}), best, search)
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


def _is_mostly_shifted(fit: Refit) -> bool:
    """Whether a null that could not fit the mean misses it by more than it does the variance."""
    mean, variance = _moments(fit)
    if fit.law.grid.analysis.null.free or not min(variance) > 0:
        return False
    # The two parts of the divergence between normal laws with these moments.
    ratio = variance.observed / variance.expected
    shift = (mean.observed - mean.expected) ** 2 / variance.expected
    return shift > ratio - 1 - math.log(ratio)


def _is_a_heap(spike: Departure, best: Refit, search: TableSearch) -> bool:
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
        peaks = sorted((s for s in peaks if _excess(s) > _CLEAR), key=_excess, reverse=True)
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
        spread = of_kind(part, *DISPERSIONS) and _is_mostly_shifted(without)
        shifted = (spread or of_kind(part, "shift")) and not isinstance(grid.axis, LabelAxis)
        return shape._replace(mean=_moments(without)[0]) if shifted else shape
    # A null that is fitted to the odd value too may match it, at the cost of all the others.
    missed = name == "few_zeros" and without.expected[0] > 1.2 * grid.freq[0]
    expected = without.expected if missed else np.minimum(best.smooth, grid.nobs)
    cause = cause._replace(adjusted=cause.adjusted and missed)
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
    grid = fit.law.grid
    return Cause(
        "shape", share, fullest_and_emptiest(grid.cells, grid.freq, fit.expected, grid.ordered)
    )


def fullest_and_emptiest(
    cells: Cells, freq: Array, due: Array, ordered: bool = True
) -> tuple[Stretch, ...]:
    """Describe a misfit with no better name, by two stretches of cells."""
    first = last = np.arange(len(cells))
    if ordered and len(cells) <= _MOST_SCANNED:
        first, last = np.triu_indices(len(cells))
    sums = [np.append(0.0, np.cumsum(counts)) for counts in (freq, due)]
    observed, expected = (np.maximum(total[last + 1] - total[first], 0.0) for total in sums)
    strength = deviance_residual(observed, expected)
    ends = cells.low[first], cells.high[last]
    return tuple(
        Stretch(*(float(column[row]) for column in (*ends, observed, expected)))
        for row in (strength.argmax(), strength.argmin())
    )
