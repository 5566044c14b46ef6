"""Turns a filter that stands out into a stretch of cells, and judges it on the raw counts.

`sign` is 1 for an excess and -1 for a deficit.
"""

import numpy as np
from scipy.special import betainc, ndtri

from lpstat.bumps.background import Background
from lpstat.bumps.saddlepoint import tail_sigma
from lpstat.bumps.scan import ABSORBED, MatchedPoisson
from lpstat.core.arrays import Array, mass_above

_MOST_EDGES = 64
_BROADEST = 0.55
# In sigmas: a shoulder joins a region above the first. A valley splits one if it lies below the
# region's own level by the second, and above the background by no more than the third.
_SHOULDER = 1.0
_VALLEY = 4.0
_PLAIN = 2.0


def _stretches(start: int, stop: int) -> tuple[Array, Array]:
    """Return the starts and stops of stretches within start:stop; on a grid, if there are many."""
    edges = np.linspace(start, stop, min(stop - start + 1, _MOST_EDGES)).round().astype(np.intp)
    first, second = np.triu_indices(len(edges), 1)
    return edges[first], edges[second]


def _sums(values: Array, start: Array, stop: Array) -> Array:
    """Add up stretches of the last axis, from the end that loses fewer digits of a thin tail."""
    zero = np.zeros((*values.shape[:-1], 1))
    below = np.concatenate([zero, np.cumsum(values, axis=-1)], axis=-1)
    above = np.concatenate([mass_above(values), zero], axis=-1)
    from_below = np.abs(below[..., stop]) < np.abs(above[..., start])
    return np.where(
        from_below, below[..., stop] - below[..., start], above[..., start] - above[..., stop]
    )


def strongest_stretch(
    background: Background, start: int, stop: int, sign: int
) -> tuple[slice, float]:
    """Return the kept cells within start:stop whose raw count stands out most, and by how much."""
    low, high = _stretches(start, stop)
    p = background.p
    share = _sums(p, low, high)
    absorbed = (_sums(background.directions * p, low, high) ** 2).sum(axis=0)
    surplus = _sums(background.residuals(background.freq[None])[0], low, high)
    sigma = MatchedPoisson.of(background.nobs, [share] * 3, absorbed).sigma(surplus, sign)
    # A surplus in most of the background is better read as a shortfall in the rest, and conversely.
    broad = (share > _BROADEST) & ((high - low > 1) | (sign < 0))
    sigma[broad | (_sums(~background.kept, low, high) > 0)] = -np.inf
    # Of stretches that all but tie, as those with empty thin cells do, take the shortest.
    best = np.where(sigma >= sigma.max() - 1e-3, high - low, np.inf).argmin()
    return slice(int(low[best]), int(high[best])), float(sigma[best])


def _count_sigma(observed: Array, expected: Array, sign: int) -> Array:
    return MatchedPoisson(expected, np.ones(1)).sigma(observed - expected, sign)


def one_peak(background: Background, cells: slice) -> slice:
    """If plain background parts an excess in two, return the stronger side."""
    if cells.stop - cells.start < 3:
        return cells
    low, high = _stretches(cells.start + 1, cells.stop - 1)
    observed, expected = (_sums(x, low, high) for x in (background.freq, background.expected))
    with np.errstate(divide="ignore", invalid="ignore"):
        height = background.freq[cells].sum() / background.expected[cells].sum()
        depth = _count_sigma(observed, height * expected, -1)
    depth[_count_sigma(observed, expected, 1) > _PLAIN] = -np.inf
    valley = depth.argmax()
    if depth[valley] < _VALLEY:
        return cells
    sides = ((cells.start, low[valley]), (high[valley], cells.stop))
    found = (strongest_stretch(background, *side, 1) for side in sides)
    return one_peak(background, max(found, key=lambda side: side[1])[0])


def without(kept: Array, *regions: slice) -> Array:
    kept = kept.copy()
    for cells in regions:
        kept[cells] = False
    return kept


def with_shoulders(background: Background, cells: slice, sign: int) -> tuple[slice, Background]:
    """Widen a stretch while its neighbours lean the same way. Returns it and the fit without it."""
    step = max((cells.stop - cells.start) // 4, 1)
    while True:
        rest = background.on(without(background.kept, cells))
        wider = _widened(rest, cells, step, sign)
        if wider == cells:
            return cells, rest
        cells, background = wider, rest


def _is_shoulder(rest: Background, side: slice, beyond: slice, sign: int, least: float) -> bool:
    """Whether `side` stands out from the fit, and from the cells beyond it."""
    observed, expected = (x[side].sum(keepdims=True) for x in (rest.freq, rest.expected))
    # A feature that is yet to be found shifts the whole fit, and would make all cells shoulders.
    seen, due = (x[beyond][rest.kept[beyond]].sum() for x in (rest.freq, rest.expected))
    if sign * (seen - due) > 2 * np.sqrt(due + 1):
        expected = expected * seen / due
    return bool(rest.kept[side].all() and _count_sigma(observed, expected, sign)[0] > least)


def _widened(rest: Background, cells: slice, step: int, sign: int) -> slice:
    # A spike in one cell, as from rounding, is not expected to have shoulders.
    least = _SHOULDER if cells.stop - cells.start > 1 else _PLAIN
    below = [max(cells.start - reach * step, 0) for reach in (0, 1, 3)]
    above = [cells.stop + reach * step for reach in (0, 1, 3)]
    for side, beyond in (
        (slice(below[1], below[0]), slice(below[2], below[1])),
        (slice(above[0], above[1]), slice(above[1], above[2])),
    ):
        if not _is_shoulder(rest, side, beyond, sign, least):
            continue
        wider = slice(min(side.start, cells.start), min(max(side.stop, cells.stop), len(rest.p)))
        kept = without(rest.kept, wider)
        # What is left must pin the background down, or a misfit would swallow every cell.
        if rest.can_keep(kept) and rest.expected[kept].sum() > rest.expected[wider].sum() / 4:
            cells = wider
    return cells


def local_sigma(background: Background, cells: slice) -> float:
    """Return the significance of the count in these cells, had they been named in advance."""
    inside = ~without(np.ones(len(background.p), dtype=bool), cells) & background.kept
    count, share = background.freq[inside].sum(), background.p[inside].sum()
    weights = background.free_part(inside[None].astype(float))
    if not count or (weights[0] ** 2) @ background.p <= ABSORBED * share:
        return -np.inf
    if not background.directions.any():
        binomial = betainc(count, background.nobs - count + 1, share)
        if binomial > 1e-300:
            return float(-ndtri(binomial))
    surplus = background.residuals(background.freq[None])[:, inside].sum(axis=1)
    return float(tail_sigma(background.p, weights, background.nobs, surplus, lattice=True)[0])
