"""The departures worth trying next, and whether a fitted one is what its name says."""

import math
from collections.abc import Iterator

import numpy as np

from lpstat.core.arrays import Array, mass_above
from lpstat.data.axis import BinAxis
from lpstat.engine.causes.departures import (
    MIXTURES,
    OUTLIERS,
    SHAPE,
    STEPS,
    ZEROS,
    Departure,
    Kind,
    can_widen,
    of_kind,
    set_aside,
    steps_of,
)
from lpstat.engine.causes.grid import CoarseTable
from lpstat.engine.causes.laws import moments, splits
from lpstat.engine.causes.records import Group
from lpstat.engine.causes.refitting import Refit, as_point
from lpstat.engine.diagnosis import deviance_residual
from lpstat.nulls.cells import Cells

# A departure is fitted only if its rough z-score reaches this. No price is below 2 = 2^2 / 2.
PROMISING = 1.7
_MOST_STEPS = 4
_MOST_SPIKES = 3
# Two heaps at these steps are more often a coincidence than a habit.
_ODD_STEPS = (3, 4, 6)
# Outliers are few: this many, or this share. One value, such as a code for "unknown", may be more.
FEW, _FEW_SHARE, _CODE_SHARE = 5, 0.03, 0.2
# A pile, or a spike needs this many observations.
SEVERAL = 4
_SMALLEST_GROUP = 0.05
_NEARLY_PLAIN = 2.0
# The rest of the data must give an outlier less chance than this; a long tail, its square.
RARE = 0.05
# Among other causes, a spike must differ from the mean of its neighbours by this factor.
_SHARP = 1.3
# A group with a lower mean than this is hardly more than zeros.
LOWEST_GROUP = 0.5
# An end that few values reach must cut off this many expected ones, and this share.
CUT_OFF, _CUT_OFF_SHARE = 8, 0.03
# Ashman's D, the distance between two groups in their standard deviations. At 2 they show as two.
_APART = {"two_groups": 1.5, "two_wide_groups": 2.0, "second_group": 2.0}
# Beside other causes, they must be this much further apart.
_FURTHER = 0.5


def proposals(fit: Refit) -> Iterator[Departure]:
    grid = fit.law.grid
    outliers = list(_outliers(grid)) if grid.ordered else []
    yield from outliers
    # A pile that stands far from all else is a code, and neither a spike nor an end of the scale.
    apart = np.any([np.zeros(len(grid)), *(set_aside(grid, d) for d in outliers)], axis=0)
    if grid.ordered:
        yield from (end for end in _ends(fit) if not apart[end.at])
        if np.count_nonzero(grid.freq * fit.kept) > 1 and len(grid) > 2:
            yield from _smooth(fit)
        if grid.plain and len(steps_of(fit.explanation)) < _MOST_STEPS:
            yield from heaps(fit)
    yield from _single_values(fit, fit.kept & ~apart)


def _z_scores(fit: Refit, terms: Array) -> Array:
    """Score each row of `terms` as a tilt, net of what the fit's own coordinates can absorb."""
    expected, freq = fit.smooth[fit.kept], fit.law.grid.freq[fit.kept]
    terms, root = terms[:, fit.kept], np.sqrt(expected)
    own = np.vstack([np.ones(len(freq)), fit.scores[:, fit.kept]]) * root
    own /= np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(np.nan_to_num(own), full_matrices=False)
    whole = terms**2 @ expected
    left = whole - (((terms * root) @ directions[sizes > 1e-5].T) ** 2).sum(axis=1)
    return np.nan_to_num(terms @ (freq - expected) / np.sqrt(np.maximum(left, 1e-3 * whole)))


def _smooth(fit: Refit) -> Iterator[Departure]:
    grid, weights = fit.law.grid, fit.law.grid.freq * fit.kept
    free, seen = grid.analysis.null.free, np.count_nonzero(weights)
    depth = -np.log(np.maximum(mass_above(fit.smooth * fit.kept) / weights.sum(), 1e-9))
    terms = np.vstack([depth**2, grid.standard, grid.standard**2, grid.polynomials])
    stretched, *others = _z_scores(fit, terms)
    if fit.explanation and max(np.abs([stretched, *others])) < PROMISING:
        return
    wide = _is_wide(fit)
    if can_widen(grid) and (wide or not free):
        yield Departure("wider")
    if grid.counting and math.isinf(grid.last) and not wide:
        yield Departure("narrower")
    if not (grid.counting and free and wide):
        yield Departure("spread")
    if not free:
        yield Departure("shift")
    if seen > 3 and grid.counting and wide:
        yield from (Departure(kind) for kind in _mixtures(grid, weights))
    elif seen > 6 and not grid.counting:
        yield Departure("second_group")
    has_tail = math.isinf(grid.last) and stretched > 0
    if seen > 3 and (has_tail or (free and not grid.counting)):
        yield Departure("tail")


def _is_wide(fit: Refit) -> bool:
    """Whether the cells that are kept vary more than events at one steady rate do."""
    grid = fit.law.grid
    mean, variance = moments(grid.position, grid.freq * fit.kept)
    return variance > mean * (1 - mean / grid.last)


def _mixtures(grid: CoarseTable, weights: Array) -> Iterator[Kind]:
    """Try plain groups only if the spread within the best two could be that of plain counts."""
    for upper in splits(grid, weights):
        mean, variance = moments(grid.position, weights * upper)
        if variance < _NEARLY_PLAIN * mean:
            yield "two_groups"
            break
    yield "two_wide_groups"


def can_reshape(fit: Refit) -> bool:
    """Whether there are enough ordered values for a free shape to mean anything."""
    grid = fit.law.grid
    return bool(grid.ordered and np.count_nonzero(grid.freq * fit.kept) > 4)


def _outliers(grid: CoarseTable) -> Iterator[Departure]:
    """Propose the outermost values, where a gap as long as half the rest's reach parts them."""
    median, cells = grid.quantile(np.array([0.5]))[0], grid.cells
    for side, order in ((1, grid.occupied[::-1]), (-1, grid.occupied)):
        beyond = np.cumsum(grid.freq[order])[:-1]
        few = beyond <= min(max(FEW, _FEW_SHARE * grid.nobs), grid.nobs / 4)
        few[:1] |= beyond[:1] <= _CODE_SHARE * grid.nobs
        inner = side * ((cells.high if side > 0 else cells.low)[order[1:]] - median)
        gap = side * ((cells.low if side > 0 else cells.high)[order[:-1]] - median) - inner
        apart = gap / (np.abs(inner) + 1)
        few[:1] &= (beyond[:1] <= max(FEW, _FEW_SHARE * grid.nobs)) | (apart[:1] > 1.5)
        found = np.flatnonzero(few & (gap > 1) & (apart >= 0.5))
        for index in {*found[-1:], *found[np.argsort(-apart[found], kind="stable")[:1]]}:
            cell = int(order[index])
            if cells.low[cell] > 0 or not grid.plain:
                yield Departure("high_outliers" if side > 0 else "low_outliers", cell)


def _ends(fit: Refit) -> Iterator[Departure]:
    grid, cell = fit.law.grid, np.arange(len(fit.kept))
    tame = grid.freq > 0
    for outliers in of_kind(fit.explanation, *OUTLIERS):
        tame &= ~set_aside(grid, outliers)
    low, high = (int(end) for end in cell[tame][[0, -1]])
    terms = np.array([cell < low, cell > high, cell == low, cell == high], dtype=float)
    below, above, on_low, on_high = _z_scores(fit, terms)
    present = {departure.kind for departure in fit.explanation}
    # A histogram's end bin may hold an overflow, but a die's last face is like any other.
    binned = isinstance(grid.axis, BinAxis)
    # A floor at 1 is a lack of zeros.
    raised = low > 0 and not (grid.plain and grid.cells.low[low] == 1)
    if raised and below < -PROMISING:
        yield Departure("floor", low)
    if above < -PROMISING:
        yield Departure("ceiling", high)
    if (raised or binned) and (on_low > PROMISING or "floor" in present):
        yield Departure("low_pile", low)
    if (high < cell[-1] or binned or grid.counting) and (
        on_high > PROMISING or "ceiling" in present
    ):
        yield Departure("high_pile", high)


def _single_values(fit: Refit, open_cells: Array) -> Iterator[Departure]:
    grid = fit.law.grid
    single = open_cells & ~(grid.cells.wide & (grid.counting | (grid.freq == 0)))
    if grid.has_free_zero:
        single[0] = False
        if abs(_z_scores(fit, np.eye(1, len(grid)))[0]) > PROMISING:
            yield ZEROS
    if len(of_kind(fit.explanation, "spike")) >= _MOST_SPIKES:
        return
    strength = np.abs(deviance_residual(grid.freq, fit.smooth)) * single
    if grid.ordered and len(grid) > 2:
        strength = np.minimum(strength, np.abs(_against_neighbours(fit)))
    if strength.max() > PROMISING:
        yield Departure("spike", int(strength.argmax()))


def _against_neighbours(fit: Refit) -> Array:
    """Return z-scores for how far each cell's excess passes that of both sides; else 0."""
    freq, smooth = fit.law.grid.freq, np.maximum(fit.smooth, 1e-300)
    sides = []
    for window in ([0, 0, 0, 1, 1], [1, 1, 0, 0, 0]):
        near, due = (np.convolve(v * fit.kept, window)[2:-2] for v in (freq, smooth))
        pooled = (freq + near) / (smooth + due)
        own, other = deviance_residual(freq, pooled * smooth), deviance_residual(near, pooled * due)
        sides.append(np.where(due > 0, np.sign(own) * np.hypot(own, other), np.nan))
    least = np.nan_to_num(np.fmin(*np.abs(sides)))
    return np.where(sides[0] * sides[1] < 0, 0.0, least)


def heaps(fit: Refit) -> Iterator[Departure]:
    grid, taken = fit.law.grid, steps_of(fit.explanation)
    steps = [step for step in STEPS if step not in taken and 2 * step <= grid.values[-1]]
    if not steps:
        return
    strength = np.maximum(_z_scores(fit, np.array([grid.multiples(step) for step in steps])), 0)
    if grid.shares_cells:
        before = grid.gain_within(taken)
        more = [grid.gain_within(tuple(sorted((*taken, s), reverse=True))) - before for s in steps]
        strength = np.sqrt(strength**2 + 2 * np.maximum(more, 0))
    for index in np.argsort(-strength, kind="stable")[:2]:
        if strength[index] > max(PROMISING + 0.5, 0.6 * strength.max()):
            yield Departure("heap", steps[index])


def is_genuine(departure: Departure, fit: Refit) -> bool:
    """Whether a departure, as fitted, looks like what it will be called."""
    grid, (kind, at) = fit.law.grid, departure
    if kind in MIXTURES:
        groups, variances = groups_of(fit)
        if grid.counting and groups[0].mean < LOWEST_GROUP:
            return False
        return are_two_groups(groups, variances, kind, len(fit.explanation) > 1, grid.nobs)
    if kind in ("floor", "ceiling"):
        cut_off = fit.smooth[set_aside(grid, departure)].sum()
        return is_an_end(grid.freq[at], cut_off, grid.nobs)
    if kind == "spread" and grid.counting and grid.analysis.null.free:
        return not _is_wide(fit) and fit.point["spread"] < 0
    if kind in ("low_pile", "high_pile"):
        inward, aside = at + (1 if kind == "low_pile" else -1), set_aside(grid, departure)
        if (
            aside.sum() > 1
            and max(grid.freq[inward], fit.smooth[aside].sum()) < RARE * grid.freq[at]
        ):
            return False  # nothing leads up to it, and nothing is cut off
        return bool(grid.freq[at] >= max(SEVERAL, 1.25 * fit.smooth[at]))
    if kind in OUTLIERS:
        beyond = mass_above(fit.smooth) if kind == "high_outliers" else np.cumsum(fit.smooth)
        rarity = RARE**2 if "tail" in fit.law.kinds else RARE
        return bool(beyond[at] < rarity * grid.freq[set_aside(grid, departure)].sum())
    if kind == "zero":
        # Among other causes, the commonest value is too rare only to a fit that has run off.
        doubtful = fit.smooth[0] > grid.freq[0] and len(fit.explanation) > 1
        return zeros_stand_out(fit) or not (doubtful or SHAPE in fit.explanation)
    if kind == "spike":
        return _stands_out(at, fit)
    return kind != "heap" or _has_several_heaps(at, fit)


def are_two_groups(
    groups: list[Group], variances: list[float], kind: Kind, accompanied: bool, nobs: float
) -> bool:
    """Whether a mixture's parts are both large enough, and far enough apart, to show as two."""
    distance = abs(groups[1].mean - groups[0].mean)
    apart = distance >= (_APART[kind] + _FURTHER * accompanied) * math.sqrt(sum(variances) / 2)
    return apart and min(g.weight for g in groups) >= max(_SMALLEST_GROUP, (FEW + 1) / nobs)


def is_an_end(on_it: float, cut_off: float, nobs: float) -> bool:
    """Whether enough values reach an end, or are expected beyond it, for it to be no accident."""
    return bool(on_it >= SEVERAL or cut_off > max(CUT_OFF, _CUT_OFF_SHARE * nobs))


def zeros_stand_out(fit: Refit) -> bool:
    """Whether the table itself shows the zeros to be odd, the way that the fit has them."""
    freq = fit.law.grid.freq
    return bool((freq[0] > fit.smooth[0]) == (freq[0] > freq[1]))


def _stands_out(cell: int, fit: Refit) -> bool:
    grid = fit.law.grid
    if max(grid.freq[cell], fit.smooth[cell]) < SEVERAL:
        return False
    if not grid.ordered or len(grid) < 3:
        return True
    side = np.sign(grid.freq[cell] - fit.smooth[cell])
    if (
        grid.counting
        and len(fit.explanation) > 1
        and not is_sharp(grid.cells, grid.freq, cell, side)
    ):
        return False
    # Odd zeros make the ones look odd, unless these stand out in the table itself.
    if cell == 1 and grid.has_free_zero and (side < 0 or ZEROS in fit.explanation):
        fair = ZEROS in fit.explanation or (
            len(fit.explanation) == 1 and grid.freq[0] <= grid.freq[2]
        )
        return fair and bool((side * (grid.freq[1] - grid.freq[[0, 2]]) > 0).all())
    return bool(_against_neighbours(fit)[cell] > 2)


def is_sharp(cells: Cells, freq: Array, cell: int, side: float) -> bool:
    """Whether the table alone shows a peak or a dip, which a wrong law could not have made up."""
    near = [other for other in (cell - 1, cell + 1) if 0 <= other < len(cells)]
    around = np.log((freq[near] + 0.5) / (cells.high - cells.low + 1)[near]).mean()
    return bool(side * (math.log(freq[cell] + 0.5) - around) > math.log(_SHARP))


def _has_several_heaps(step: int, fit: Refit) -> bool:
    """Whether multiples are still favoured once the most favoured is left out: one is a spike."""
    grid, name = fit.law.grid, f"heap {step}"
    weights = {key: math.exp(fit.point[key]) * share for key, share in fit.law.heaps.items()}
    plain = fit.smooth * (1 - weights[name] / (1 + sum(weights.values())))
    marked = np.flatnonzero((fit.law.heaps[name] == 1) & fit.kept)
    if grid.gain_within((step,)) > 3:
        return True
    if np.count_nonzero(grid.freq[marked]) < (3 if step in _ODD_STEPS else 2):
        return False
    rest = np.delete(marked, deviance_residual(grid.freq[marked], plain[marked]).argmax())
    if grid.counting and len(fit.explanation) > 1:
        beside = grid.freq[np.clip([rest - 1, rest + 1], 0, len(grid) - 1)]
        if grid.freq[rest].sum() < math.sqrt(_SHARP) * np.sqrt(beside.prod(axis=0)).sum():
            return bool(grid.cells.wide[rest - 1].any())
    return bool(deviance_residual(grid.freq[rest].sum(), plain[rest].sum()) > PROMISING)


def groups_of(fit: Refit) -> tuple[list[Group], list[float]]:
    """Return a mixture's groups and their variances, on the cells that it describes."""
    point = as_point(list(fit.point), np.array([list(fit.point.values())]))
    parts = [np.exp(logs[0]) * fit.kept + 1e-300 for logs in fit.law.groups(point)]
    total = sum(part.sum() for part in parts)
    found = sorted((*moments(fit.law.grid.position, part), part.sum() / total) for part in parts)
    return [Group(float(weight), mean) for mean, _, weight in found], [row[1] for row in found]
