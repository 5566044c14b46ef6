"""The search for regions of excess: take the strongest, refit without it, and look again.

A peak or a dip distorts the fit everywhere else. Excluding it before the next look keeps those
distortions, and the ripples of the series, from being reported.
"""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from lpstat.bumps import regions
from lpstat.bumps.background import Background
from lpstat.bumps.look_elsewhere import Chance, global_chance
from lpstat.bumps.scan import Scan, windows
from lpstat.core.arrays import Array
from lpstat.engine.resampling import Plan

# A dip is set aside if its Bonferroni p-value is below the first, it lies under no more of the
# background than the second, and it beats the best excess by the third, in sigmas.
_DIP_LEVEL = 1e-3
_DIP_SHARE = 0.5
_DIP_LEAD = 0.5
# A filter is believed up to this multiple of the sigmas that the raw counts under it show.
_CREDIT = 1.5
_AMPLE_SIGMA = 6.0


class Excess(NamedTuple):
    cells: slice
    #: Local, from the raw count.
    sigma: float
    chance: Chance
    #: Of the filter that found it.
    width: int


class Findings(NamedTuple):
    """The outcome of a search."""

    #: Significant regions, strongest first.
    regions: list[Excess]
    #: The strongest excess, significant or not, and the fit without it.
    strongest: tuple[Excess, Background] | None
    dips: list[slice]
    #: Fitted outside every region and dip.
    background: Background
    n_filters: int


class BumpSearch:
    def __init__(
        self, whole: Background, orders: Sequence[int], widths: Sequence[int], plan: Plan
    ) -> None:
        self.whole, self.orders, self.widths = whole, orders, widths
        self._windows = [windows(len(whole.p), width) for width in widths]
        # Each table has its own draws, so that one seed's luck is not shared by all data.
        self._plan = plan.branch(zlib.crc32(whole.freq.tobytes()))
        self.first = self._scan(whole)

    def _scan(self, background: Background) -> Scan:
        return Scan(background, self._windows, self.orders)

    def run(self, alpha: float) -> Findings:
        found, dips, background, weak = self._exclude_in_turn(alpha)
        kept = found
        while len(found) + len(dips) > 1 and found:
            kept = [self._retested(excess, found, dips, background, alpha) for excess in found]
            worst = max(range(len(kept)), key=lambda i: _rank(kept[i]))
            if kept[worst].chance.log_p <= math.log(alpha):
                break
            # Its cells return to the background, which changes the case for all the others.
            weak.append(kept[worst])
            kept = found = found[:worst] + found[worst + 1 :]
            background = self._outside(background, found, dips)
        kept, strongest = sorted(kept, key=_rank), None
        if kept:
            strongest = kept[0], background
        elif weak and (best := min(weak, key=_rank)).sigma > 0:
            strongest = best, self._outside(background, [best], dips)
        return Findings(kept, strongest, _merged(dips), background, len(self.first))

    def _outside(self, start: Background, found: list[Excess], dips: list[slice]) -> Background:
        return start.on(regions.without(self.whole.kept, *(e.cells for e in found), *dips))

    def _exclude_in_turn(
        self, alpha: float
    ) -> tuple[list[Excess], list[slice], Background, list[Excess]]:
        """Return the regions, the dips, the fit without them, and the excess that fell short."""
        found: list[Excess] = []
        dips: list[slice] = []
        scan, floor = self.first, -np.inf
        while len(scan) and scan.background.nobs > 1:
            background, sigma = scan.background, scan.scale.sigma(scan.observed)
            dip = _dip(scan, sigma.max())
            if dip is not None:
                cells, rest = regions.with_shoulders(background, dip, -1)
                dips.append(cells)
            else:
                excess = self._judged(scan, sigma, floor, alpha, again=bool(found))
                core = _confirmed(scan, excess)
                if core.chance.log_p > math.log(alpha):
                    return found, dips, background, [core]
                cells, rest = regions.with_shoulders(background, core.cells, 1)
                wider = _confirmed(scan, excess._replace(cells=cells))
                if _diluted(wider, core):
                    wider, rest = core, background.on(regions.without(background.kept, core.cells))
                found, floor = _added(found, wider), excess.chance.log_p
            if not rest.can_keep(rest.kept) or np.count_nonzero(rest.p) < 2:
                return found, dips, rest, []
            scan = self._scan(rest)
        return found, dips, scan.background, []

    def _judged(self, scan: Scan, sigma: Array, floor: float, alpha: float, again: bool) -> Excess:
        """Return the excess under the best filter, with a log p-value of `floor` or more."""
        best, background = int(sigma.argmax()), scan.background
        lobe = scan.filters.start[best], scan.filters.stop[best]
        core, raw = regions.strongest_stretch(background, *lobe, 1)
        plan = self._plan.branch(zlib.crc32(background.kept.tobytes()))
        hasty = again or plan.n_resamples is None
        level = min(sigma[best], _CREDIT * raw)
        chance = global_chance(scan, best, level, plan, alpha if hasty else 1.0)
        # A later look is reached only through the earlier ones.
        chance = chance._replace(log_p=max(chance.log_p, floor))
        width = int(scan.filters.width[best])
        return Excess(regions.one_peak(background, core), raw, chance, width)

    def _retested(
        self,
        excess: Excess,
        found: list[Excess],
        dips: list[slice],
        start: Background,
        alpha: float,
    ) -> Excess:
        """Judge a region again with all the others left out, in case it was their shadow."""
        background = self._outside(start, [other for other in found if other is not excess], dips)
        if np.count_nonzero(background.p) < 2:
            return excess
        scan, cells = self._scan(background), excess.cells
        within = (scan.filters.centre >= cells.start) & (scan.filters.centre < cells.stop)
        if not within.any():
            return excess
        sigma = np.where(within, scan.scale.sigma(scan.observed), -np.inf)
        again = self._judged(scan, sigma, excess.chance.log_p, alpha, again=True)
        return _confirmed(scan, again._replace(cells=cells))


def _rank(excess: Excess) -> tuple[float, float]:
    return excess.chance.log_p, -excess.sigma


def _diluted(wider: Excess, core: Excess) -> bool:
    """Whether the shoulders cost a region more of its significance than it can spare."""
    if core.chance.calibration == "bound":
        return wider.sigma < min(core.sigma, _AMPLE_SIGMA)
    return wider.chance.log_p > core.chance.log_p


def _merged(stretches: list[slice]) -> list[slice]:
    merged: list[slice] = []
    for cells in sorted(stretches, key=lambda cells: cells.start):
        touches = merged and merged[-1].stop >= cells.start
        merged.append(slice(merged.pop().start, cells.stop) if touches else cells)
    return merged


def _dip(scan: Scan, excess: float) -> slice | None:
    """Return the cells of a deficit that explains the data better than any excess."""
    sigma = np.where(scan.share <= _DIP_SHARE, scan.scale.sigma(scan.observed, -1), -np.inf)
    best = sigma.argmax()
    if sigma[best] < excess + _DIP_LEAD or len(scan) * ndtr(-sigma[best]) > _DIP_LEVEL:
        return None
    lobe = scan.filters.start[best], scan.filters.stop[best]
    cells, raw = regions.strongest_stretch(scan.background, *lobe, -1)
    return cells if _CREDIT * raw > sigma[best] else None


def _confirmed(scan: Scan, excess: Excess) -> Excess:
    """Add the raw count's own p-value, which the global one may not undercut."""
    sigma, chance = regions.local_sigma(scan.background, excess.cells), excess.chance
    least = float(log_ndtr(-sigma)) + (math.log(len(scan)) if chance.calibration == "bound" else 0)
    chance = chance._replace(log_p=min(max(chance.log_p, least), 0.0))
    return excess._replace(sigma=sigma, chance=chance)


def _added(found: list[Excess], new: Excess) -> list[Excess]:
    """Add a region. One that touches a stronger region is that region's shoulder."""
    for old in found:
        if old.cells.start <= new.cells.stop and new.cells.start <= old.cells.stop:
            ends = min(old.cells.start, new.cells.start), max(old.cells.stop, new.cells.stop)
            others = [other for other in found if other is not old]
            stronger = min(old, new, key=lambda excess: excess.chance.log_p)
            return _added(others, stronger._replace(cells=slice(*ends)))
    return [*found, new]
