"""Finds the stretches of values in which the data depart most from a null."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis, LabelAxis
from lpstat.nulls.cells import Cells

_MOST_BLOCKS = 300
_MOST_REGIONS = 6
_NOTABLE = 2.5
_STILL_WRONG = 3.5


class Tallies(NamedTuple):
    """Counts by cell: seen, and expected under the null and under the sharpened model."""

    observed: Array
    expected: Array
    sharpened: Array

    def merged(self, starts: Array) -> "Tallies":
        return Tallies(*(np.add.reduceat(counts, starts) for counts in self))


class Region(NamedTuple):
    where: str
    observed: float
    expected: float
    sharpened: float
    repaired: bool


class Diagnosis(NamedTuple):
    regions: list[Region]
    #: Whether a few values far out explain the verdict.
    outlying: bool
    #: Whether the test's evidence comes mainly from single cells.
    spiky: bool


@quiet
def deviance_residual(observed: Array, expected: Array) -> Array:
    deviance = 2 * (xlogy(observed, observed / np.maximum(expected, 1e-300)) - observed + expected)
    return np.sign(observed - expected) * np.sqrt(np.maximum(deviance, 0.0))


def find_regions(tallies: Tallies, cells: Cells, axis: Axis, least: int) -> list[Region]:
    """Pick the disjoint stretches in which the data depart most; `least` of them even if weak."""
    starts = _block_starts(tallies)
    blocks = tallies.merged(starts)
    sums = [np.append(0.0, np.cumsum(counts)) for counts in blocks]
    first, last = np.triu_indices(len(starts))
    if isinstance(axis, LabelAxis) and not axis.ordered:
        first = last = np.arange(len(starts))
    observed, expected = (np.maximum(s[last + 1] - s[first], 0.0) for s in sums[:2])
    strength = np.abs(deviance_residual(observed, expected))
    found: list[tuple[int, int]] = []
    notable = _NOTABLE if least else _STILL_WRONG
    while len(found) < _MOST_REGIONS and strength.max() > (1 if len(found) < least else notable):
        best = strength.argmax()
        found.append((first[best], last[best]))
        strength[(first <= last[best]) & (last >= first[best])] = 0.0
    stops = np.append(starts[1:], len(cells)) - 1
    regions = []
    for i, j in sorted(found):
        seen, null, model = (float(counts[i : j + 1].sum()) for counts in blocks)
        repaired = abs(deviance_residual(np.array(seen), np.array(model))) < _STILL_WRONG
        where = axis.phrase(cells.low[starts[i]], cells.high[stops[j]])
        regions.append(Region(where, seen, null, model, bool(repaired)))
    return regions


def _block_starts(tallies: Tallies) -> Array:
    """Join the empty tails to their neighbours, and the rest into few enough blocks to scan."""
    weight = tallies.observed + tallies.expected
    cumulative = np.cumsum(weight)
    faint = min(0.5, cumulative[-1] / 100)
    inner = np.flatnonzero(
        (cumulative - weight > faint) & (cumulative[-1] - cumulative + weight > faint)
    )
    if len(inner) > _MOST_BLOCKS:
        block = np.floor((cumulative - weight)[inner] / cumulative[-1] * _MOST_BLOCKS)
        inner = inner[np.diff(block, prepend=-1) > 0]
    return np.append(0, inner)


def find_outliers(tallies: Tallies, rarity: float) -> tuple[Array, Array]:
    """Find the occupied cells that fewer than `rarity` of all samples should reach.

    Returns the cells, and whether each is on the high side.
    """
    below, above = np.cumsum(tallies.expected), np.cumsum(tallies.expected[::-1])[::-1]
    reach = np.minimum(below, above)
    found = []
    for side in (below <= above, below > above):
        unusual = side & (tallies.observed > 0) & (reach < 1)
        wild, near = unusual & (reach < rarity), unusual & (reach >= rarity)
        # Many such values, or a crowd that leads up to them, are a misfit of the whole tail.
        few = tallies.observed[wild].sum() <= max(1, min(5, 0.03 * tallies.observed.sum()))
        apart = reach[wild].max(initial=0) < 1e-4 * reach[near].min(initial=1)
        if few and (apart or tallies.observed[near].sum() <= 4):
            found += np.flatnonzero(wild).tolist()
    wild = np.array(found, dtype=np.intp)
    return wild, above[wild] < below[wild]


def diagnose_cells(
    tallies: Tallies, cells: Cells, axis: Axis, alpha: float, leading: str
) -> Diagnosis:
    """`leading` names the check of the default test that gave the strongest evidence."""
    spiky = leading == "spikes"
    # When the whole shape is wrong, a merely rare value is part of that misfit.
    wild, high = find_outliers(tallies, alpha / 10 if leading == "extremes" else 1e-6)
    if isinstance(axis, LabelAxis) and not axis.ordered:
        wild = wild[:0]
    if not wild.size:
        return Diagnosis(find_regions(tallies, cells, axis, least=2), False, spiky)
    # The outliers explain the verdict; of the values between them, mention only what is clear.
    inside = slice(wild[~high].max(initial=-1) + 1, wild[high].min(initial=len(cells)))
    tame = Tallies(*(counts[inside] for counts in tallies))
    regions = find_regions(tame, Cells(cells.edges[inside.start : inside.stop + 1]), axis, least=0)
    return Diagnosis(regions, True, spiky)
