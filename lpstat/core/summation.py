"""Sums of a smooth positive function over ranges of integers too long to list."""

import itertools
from collections.abc import Callable

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet

_PANELS = 16
_TOLERANCE = 1e-11
_DOUBLINGS = 48


def log_range_sums(log_term: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return log sum exp(log_term(x)) over the integers of each range low..high, inclusive.

    `log_term` maps points (k,) to values (batch, k); the result has shape (batch, ranges).
    Short ranges are summed outright. Long ones are cut into pieces whose length is a power of
    two, and each piece is halved until Romberg's extrapolation of its sum has settled. `high`
    may be infinite.
    """
    return log_own_sums(lambda x, ranges: log_term(x), low, high)


@quiet
def log_own_sums(log_term: Callable[[Array, Array], Array], low: Array, high: Array) -> Array:
    """Do as `log_range_sums`, with a function for each range: log_term(points, their ranges)."""
    owner, start, width = _pieces(low, high)
    far = np.flatnonzero(np.isinf(high))
    batch = len(log_term(low[:1], np.zeros(1, dtype=np.intp)))
    total = np.full((len(low), batch), -np.inf)
    # A noisy log_term never settles, so the work has a ceiling.
    ceiling = 4 * len(owner) + 2048
    first_round = True
    while owner.size:
        estimate, error, bound = _romberg(log_term, owner, start, width)
        if first_round:
            for index in far:
                total[index] = _beyond_last_piece(*estimate[owner == index][-2:])
            first_round = False
        guess = total.copy()
        np.logaddexp.at(guess, owner, estimate)
        allowed = np.maximum(guess[owner], -800.0) + np.log(_TOLERANCE)
        settled = (error <= allowed) & (bound <= estimate + 8) | (bound <= allowed)
        done = settled.all(axis=1) | (width <= _PANELS) | (len(owner) > ceiling)
        np.logaddexp.at(total, owner[done], estimate[done])
        owner, start, half = owner[~done], start[~done], width[~done] / 2
        owner, start, width = np.tile(owner, 2), np.append(start, start + half), np.tile(half, 2)
    return total.T


def _pieces(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Cut ranges into pieces that double in length, then halve to fit the end."""
    owners, starts, widths = [], [], []
    for index in np.flatnonzero(np.isinf(high)):
        # Far enough that the last two pieces no longer feel where the first began.
        doublings = max(_DOUBLINGS, int(np.log2(max(low[index], 1))) + 32)
        width = _PANELS * 2.0 ** np.arange(doublings)
        owners.append(np.full(doublings, index))
        starts.append(low[index] + (width - _PANELS))
        widths.append(width)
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
    log_term: Callable[[Array, Array], Array], owner: Array, start: Array, width: Array
) -> tuple[Array, Array, Array]:
    """Return the logs of each piece's sum, of its error, and of a bound on a hidden peak."""
    stride = np.maximum(width / _PANELS, 1.0)
    offsets = stride[:, None] * np.arange(_PANELS + 1)
    points = (start[:, None] + offsets).ravel()
    logs = log_term(points, np.repeat(owner, _PANELS + 1)).reshape(-1, *offsets.shape)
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
