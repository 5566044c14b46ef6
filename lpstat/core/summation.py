"""Sums of a smooth positive function over ranges of integers too long to list."""

import itertools
from collections.abc import Callable

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.work import spend

OwnTerms = Callable[[Array, Array], Array]
#: Each piece's range, first integer and length.
Pieces = tuple[Array, Array, Array]

_PANELS = 16
_FEW_PIECES = 12
# The relative error allowed, and the log of a sum below which the error may stay as it is there.
_PRECISION, _ROUGH_PRECISION = (1e-11, -800.0), (1e-4, -25.0)
# A falling tail ends where the log of what is left, over its largest term, is below this.
_DEAD = -50.0
_DOUBLINGS = 48
# A parabola stands for a log term whose rise and bend over a range, and the range's width over its
# start, are below these. The first keep nine digits of the sum, and the second about four.
_FLAT, _ROUGHLY_FLAT = (0.05, 1e-4, 1 / 64), (3.0, 0.15, 0.51)


def log_range_sums(
    log_term: Callable[[Array], Array], low: Array, high: Array, rough: bool = False
) -> Array:
    """Return log sum exp(log_term(x)) over the integers of each range low..high, inclusive.

    `log_term` maps points (k,) to values (batch, k); the result has shape (batch, ranges).
    Short ranges are summed outright. Long ones are cut into pieces whose length is a power of
    two, and each piece is halved until Romberg's extrapolation of its sum has settled. `high`
    may be infinite. `rough` is for probabilities, of which about four digits will do.
    """
    return log_own_sums(lambda x, ranges: log_term(x), low, high, rough)


@quiet
def log_parabola_sums(
    log_term: Callable[[Array], Array], low: Array, high: Array, rough: bool = False
) -> Array:
    """Do as `log_range_sums` from three points of each finite range; NaN if they are too few."""
    count, middle = high - low + 1, low + np.floor((high - low) / 2)
    first, inner, last = np.split(log_term(np.concatenate([low, middle, high])), 3, axis=1)
    span, before = high - low, middle - low
    slope = (last - first) / span
    curve = np.where(before > 0, (first + slope * before - inner) / (before * (span - before)), 0.0)
    # The chord is summed exactly. The parabola sags below it by curve t (span - t) at step t.
    half = np.maximum(np.abs(slope) / 2, 1e-150)
    chord = (first + last) / 2 + np.log(np.sinh(half * count) / np.sinh(half))
    sag = curve * span * (span - 1) / 6 * (1 - (slope * span) ** 2 / 60)
    rise, bend, reach = _ROUGHLY_FLAT if rough else _FLAT
    flat = (np.abs(last - first) < rise) & (np.abs(curve) * span**2 < bend) & (span < reach * low)
    spend(2 * chord.size)
    return np.where(flat, chord - sag + sag**2 / 10, np.nan)


@quiet
def log_own_sums(log_term: OwnTerms, low: Array, high: Array, rough: bool = False) -> Array:
    """Do as `log_range_sums`, with a function for each range: log_term(points, their ranges)."""
    far = np.flatnonzero(np.isinf(high))
    endless, unfinished = _endless_pieces(log_term, low, far)
    owner, start, width = map(np.concatenate, zip(endless, _pieces(low, high), strict=True))
    # A noisy log_term never settles, so the work has a ceiling.
    ceiling = 4 * len(owner) + (256 if rough else 2048)
    tolerance, smallest = _ROUGH_PRECISION if rough else _PRECISION
    total = np.empty((0, 0))
    while owner.size:
        estimate, error, bound = _romberg(log_term, owner, start, width)
        if not total.size:
            total = np.full((len(low), estimate.shape[1]), -np.inf)
            last = estimate[unfinished - 1], estimate[unfinished]
            total[owner[unfinished]] = _beyond_last_piece(*last)
        guess = total.copy()
        np.logaddexp.at(guess, owner, estimate)
        allowed = np.maximum(guess[owner], smallest) + np.log(tolerance)
        settled = (error <= allowed) & (bound <= estimate + 8) | (bound <= allowed)
        done = settled.all(axis=1) | (width <= _PANELS) | (len(owner) > ceiling)
        np.logaddexp.at(total, owner[done], estimate[done])
        owner, start, width = owner[~done], start[~done], width[~done]
        # A few long pieces, as at a singular end, take fewer rounds in eighths than in halves.
        few = len(owner) * total.shape[1] <= _FEW_PIECES and (width > 8 * _PANELS).all()
        parts = 8 if few else 2
        start = (start + np.arange(parts)[:, None] * width / parts).ravel()
        owner, width = np.tile(owner, parts), np.tile(width / parts, parts)
    return total.T


def _endless_pieces(log_term: OwnTerms, low: Array, far: Array) -> tuple[Pieces, Array]:
    """Cut the ranges `far` into pieces that double in length, until the terms have died away.

    Also returns the position of the last piece of each range in which they have not.
    """
    if not far.size:
        return (far, np.zeros(0), np.zeros(0)), far
    # Far enough that the last two pieces no longer feel where the first began.
    doublings = max(_DOUBLINGS, int(np.log2(max(low[far].max(), 1))) + 32)
    owner, width = np.broadcast_arrays(far[:, None], _PANELS * 2.0 ** np.arange(doublings))
    start = low[owner] + (width - _PANELS)
    logs = log_term(start.ravel(), owner.ravel()).reshape(-1, *start.shape)
    logs = np.where(np.isnan(logs), -np.inf, logs)
    dead = logs + np.log(width) <= logs.max(axis=2, keepdims=True) + _DEAD
    # The piece that starts after a rise may hold the peak.
    dead[..., 1:] &= logs[..., 1:] <= logs[..., :-1]
    dead[..., 0] = False
    kept = ~np.logical_and.accumulate(dead.all(axis=0)[:, ::-1], axis=1)[:, ::-1]
    return (owner[kept], start[kept], width[kept]), (np.cumsum(kept.sum(axis=1)) - 1)[kept[:, -1]]


def _pieces(low: Array, high: Array) -> Pieces:
    """Cut the finite ranges into pieces that double in length, then halve to fit the end."""
    owners, starts, widths = [np.zeros(0, dtype=np.intp)], [np.zeros(0)], [np.zeros(0)]
    owner = np.flatnonzero(np.isfinite(high))
    start, left = low[owner].astype(float), (high - low + 1)[owner]
    longest = np.maximum(start, _PANELS)
    while owner.size:
        width = np.where(
            left <= _PANELS, left, np.ldexp(0.5, np.frexp(np.minimum(left, longest))[1])
        )
        owners.append(owner)
        starts.append(start)
        widths.append(width)
        more = left > width
        owner, start = owner[more], (start + width)[more]
        left, longest = (left - width)[more], 2 * longest[more]
    return np.concatenate(owners), np.concatenate(starts), np.concatenate(widths)


def _romberg(
    log_term: OwnTerms, owner: Array, start: Array, width: Array
) -> tuple[Array, Array, Array]:
    """Return the logs of each piece's sum, of its error, and of a bound on a hidden peak."""
    stride = np.maximum(width / _PANELS, 1.0)
    offsets = stride[:, None] * np.arange(_PANELS + 1)
    points = (start[:, None] + offsets).ravel()
    logs = log_term(points, np.repeat(owner, _PANELS + 1)).reshape(-1, *offsets.shape)
    spend(1.5 * logs.size, calls=8)
    logs = np.where(np.isnan(logs), -np.inf, logs)
    outright = log_sum_exp(np.where(offsets < width[:, None], logs, -np.inf))
    top = logs.max(axis=2)
    terms = np.exp(logs - np.where(np.isfinite(top), top, 0.0)[:, :, None])
    ends = (terms[..., 0] + terms[..., -1]) / 2
    # Trapezoid sums are a series in the squared stride; the sum over integers is that at stride 1.
    skips = (1, 2, 4, 8, 16)
    squares = [(skip * stride) ** 2 for skip in skips]
    table = [skip * stride * (terms[..., ::skip].sum(axis=2) - ends) for skip in skips]
    for level in range(1, len(skips)):
        previous = table[0]
        table = [
            fine + (fine - coarse) * (squares[i] - 1) / (squares[i + level] - squares[i])
            for i, (fine, coarse) in enumerate(itertools.pairwise(table))
        ]
    extrapolated = np.maximum(table[0] + (terms[..., 0] - terms[..., -1]) / 2, 0.0)
    estimate = np.where(width <= _PANELS, outright, top + np.log(extrapolated))
    jumps = np.abs(np.diff(logs, axis=2))
    bound = top + np.log(width) + np.where(np.isfinite(jumps), jumps, 0.0).max(axis=2)
    return estimate.T, (top + np.log(np.abs(table[0] - previous))).T, bound.T


def _beyond_last_piece(before: Array, last: Array) -> Array:
    """Continue the last two pieces as a geometric series, which is exact for a power law."""
    ratio = last - before
    rest = np.where(ratio < -1e-9, last + ratio - np.log(-np.expm1(ratio)), np.inf)
    # Terms this small are rounding noise from arguments near 2**52, not a divergent series.
    return np.where(np.isinf(rest) & (last < -20) | (last == -np.inf), -np.inf, rest)
