"""Log probabilities of values and of ranges, for any family and a batch of parameters.

Throughout, `params` maps names to arrays of shape (batch,), and results have a row for each.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from lpstat.core.arrays import (
    Array,
    every,
    log_difference,
    log_sum_exp,
    mass_above,
    quiet,
    stretched,
)
from lpstat.core.progress import tick
from lpstat.core.summation import log_own_sums, log_parabola_sums, log_range_sums
from lpstat.core.work import spend
from lpstat.nulls.base import Family, Params

_Method = Callable[[Family, Array, Array, Params], Array | None]

# A difference of two tails that keeps less than this share of them has lost too many digits.
_CANCELLATION = np.log(1e-7)
_SHORT_HEAD = 64
_SHORT_RANGE = 12
# Sums are taken in blocks of this many (row, range) pairs, to bound their memory.
_SUM_BLOCK = 2**13
_OWN_BLOCK = 2**9
# A range that a smaller share of the rows need is summed for those rows alone.
_SHARED_FROM = 0.3
# So many ranges are the cells of a wide null, on most of which it is all but flat.
_MANY_RANGES = 24
# The incomplete beta function, which gives many families' tails, slows down from here on.
_SLOW_TAILS = 1e7
# A tail function takes about as long as this many log probabilities.
_TAIL_WORK = 12
# The most probabilities that are listed for tails, and the least that subtraction may leave.
_LISTED_ENTRIES, _LEAST_COMPLEMENT = 2**20, 1e-9


def batch_size(params: Params) -> int:
    return max(map(len, params.values())) if params else 1


def columns(params: Params) -> dict[str, Array]:
    """Shape parameters to broadcast against a row of values."""
    return {name: values[:, None] for name, values in params.items()}


def take(params: Params, rows: Array | slice) -> dict[str, Array]:
    return {name: values[rows] for name, values in params.items()}


def support_range(family: Family, params: Params) -> tuple[float, float]:
    """Return the ends of the union of the batch's supports."""
    low, high = family.support(columns(params))
    if isinstance(low, int | float) and isinstance(high, int | float):
        return float(low), float(high)
    return float(np.min(low)), float(np.max(high))


@quiet
def guarded_logpmf(family: Family, x: Array, shaped: Params) -> Array:
    """Call `logpmf` only within the support; `shaped` already broadcasts against `x`."""
    tick()
    low, high = family.support(shaped)
    inside = x >= low if isinstance(high, float) and high == np.inf else (x >= low) & (x <= high)
    if every(inside):
        logs = np.asarray(family.logpmf(x, shaped), dtype=float)
    else:
        logs = np.where(inside, family.logpmf(np.clip(x, low, high), shaped), -np.inf)
    spend_on(family, logs.size, max(map(np.size, shaped.values()), default=1))
    return logs


def spend_on(family: Family, values: float, rows: float, calls: float = 1.0) -> None:
    """Count `values` log probabilities at `rows` sets of parameters. Each parameter adds work."""
    weight = max(len(family.parameters), 1)
    for_each_row = weight + getattr(family, "normalising_terms", 0)
    spend(weight * values + for_each_row * rows, weight * calls)


def log_pmf(family: Family, x: Array, params: Params) -> Array:
    """Return log P(X = x), for `x` of shape (values,) or (batch, values)."""
    logs = guarded_logpmf(family, x[None] if x.ndim == 1 else x, columns(params))
    return stretched(logs, (max(batch_size(params), len(logs)), x.shape[-1]))


@quiet
def log_mass(
    family: Family,
    low: Array,
    high: Array,
    params: Params,
    trusting: bool = False,
    rough: bool = False,
) -> Array:
    """Return log P(low <= X <= high) for each range, keeping relative precision in the tails.

    `trusting` takes for granted that the probabilities add up to 1, which allows a short cut.
    `rough` asks for only about four digits.
    """
    single = low == high
    if every(single):
        return log_pmf(family, low, params)
    result = np.empty((batch_size(params), len(low)))
    if high[-1] == np.inf and len(low) > 1 and every(single[:-1]) and not trusting:
        # Single values and then an open tail: the cells of most nulls.
        tail = _open_tail(family, low[-1], params)
        if tail is not None:
            result[:, :-1], result[:, -1:] = log_pmf(family, low[:-1], params), tail
            return result
    if single.any():
        result[:, single] = log_pmf(family, low[single], params)
    result[:, ~single] = _log_range_mass(
        family, low[~single], high[~single], params, trusting, rough
    )
    return result


@quiet
def log_tail(family: Family, x: Array, shaped: Params, upper: bool) -> Array:
    """Return log P(X > x) if `upper`, or else log P(X <= x), to at least four digits.

    `shaped` broadcasts against `x`, so each value may have parameters of its own.
    """
    first, last = family.support(shaped)
    inside = np.clip(x, first, np.maximum(last - 1, first))
    own, other = (family.logsf, family.logcdf)[:: 1 if upper else -1]
    logs = own(inside, shaped)
    if logs is None and not upper and (rest := other(inside, shaped)) is not None:
        logs = log_difference(np.zeros(1), rest)
    if logs is None:
        logs = _listed_tail(family, inside, shaped, upper)
    spend(_TAIL_WORK * np.size(logs))
    if (vanished := logs == -np.inf).any():  # so far out, a tail is all but a geometric series
        near, far = (
            guarded_logpmf(family, inside + k, shaped) for k in ((1, 2) if upper else (0, -1))
        )
        series = near - np.log(-np.expm1(np.minimum(far - near, -1e-12)))
        logs = np.where(vanished & (near > -np.inf), series, logs)
    if not every((x >= first) & (x < last)):
        logs = np.where(x < first, 0.0 if upper else -np.inf, logs)
        logs = np.where(x >= last, -np.inf if upper else 0.0, logs)
    if (left := np.isnan(logs)).any():
        at, low, high = (np.broadcast_to(v, logs.shape)[left, None] for v in (x, first, last))
        params = {name: np.broadcast_to(v, logs.shape)[left] for name, v in shaped.items()}
        logs = np.array(logs)
        start, stop = (at + 1, high) if upper else (low, at)
        logs[left] = _own_sums(family, start, stop, params, rough=True)[:, 0]
    return logs


def _listed_tail(family: Family, x: Array, shaped: Params, upper: bool) -> Array:
    """Add up the first values one by one. The result is NaN where that is not enough."""
    first, last = (end(v) for end, v in zip((np.min, np.max), family.support(shaped), strict=True))
    shape = np.broadcast_shapes(x.shape, *map(np.shape, shaped.values()))
    rows = np.broadcast_shapes((1,), *map(np.shape, shaped.values()))
    room = max(_LISTED_ENTRIES // int(np.prod(rows)), _SHORT_HEAD)
    whole = upper and last - first < min(room, 4 * (x.max() - first) + _SHORT_HEAD)
    values = np.arange(first, (last if whole else min(x.max(), first + room)) + 1)
    on_last_axis = {name: np.asarray(v)[..., None] for name, v in shaped.items()}
    p = np.exp(guarded_logpmf(family, values, on_last_axis))
    sums = mass_above(np.concatenate([p[..., 1:], 0 * p[..., :1]], -1)) if whole else p.cumsum(-1)
    place = np.broadcast_to(np.minimum(x - first, len(values) - 1), shape).astype(np.intp)
    sums = np.broadcast_to(sums, (*shape, len(values)))
    tail = np.take_along_axis(sums, place[..., None], -1)[..., 0]
    if upper and not whole:
        tail = np.where(1 - tail > _LEAST_COMPLEMENT, 1 - tail, np.nan)
    return np.where(x <= values[-1], np.log(tail), np.nan)


def _open_tail(family: Family, low: float, params: Params) -> Array | None:
    """Return log P(X >= low) if the family's `logsf` gives it for every row."""
    shaped = columns(params)
    first, last = family.support(shaped)
    if not every((first < low) & (low <= last)):
        return None
    tail = family.logsf(np.full((batch_size(params), 1), low - 1), shaped)
    if tail is None or not every(tail <= 0):
        return None
    spend(2 * _TAIL_WORK * np.size(tail), calls=4)  # as for any range, which has two ends
    return tail


def _log_range_mass(
    family: Family, low: Array, high: Array, params: Params, trusting: bool, rough: bool
) -> Array:
    result = np.full((batch_size(params), len(low)), np.nan)
    exact: list[_Method] = [*[_by_complement] * trusting, _from_above, _from_below]
    quick: _Method = partial(_by_parabola, rough=rough)
    middle = [quick, *exact] if low.max() > _SLOW_TAILS else [*exact, quick]
    for method in (_by_listing, *middle):
        pending = np.isnan(result).any(axis=0)
        if not pending.any():
            return result
        found = method(family, low[pending], high[pending], params)
        if found is not None:
            result[:, pending] = np.where(np.isnan(result[:, pending]), found, result[:, pending])
    wanted = np.isnan(result)
    if (pending := wanted.any(axis=0)).any():
        found = _by_summation(
            family, low[pending], high[pending], params, wanted[:, pending], rough
        )
        result[wanted] = found[wanted[:, pending]]
    return result


def _by_listing(family: Family, low: Array, high: Array, params: Params) -> Array | None:
    """Add up a few short ranges value by value, which beats two tail functions."""
    short = high - low < _SHORT_RANGE
    if not 0 < np.count_nonzero(short) <= _SHORT_RANGE:
        return None
    result = np.full((batch_size(params), len(low)), np.nan)
    for index in np.flatnonzero(short):
        result[:, index] = log_sum_exp(
            log_pmf(family, np.arange(low[index], high[index] + 1), params)
        )
    return result


def _by_parabola(
    family: Family, low: Array, high: Array, params: Params, rough: bool
) -> Array | None:
    closed = np.isfinite(high)
    if family.tabular or np.count_nonzero(closed) < _MANY_RANGES:
        return None
    result = np.full((batch_size(params), len(low)), np.nan)
    terms = partial(log_pmf, family, params=params)
    result[:, closed] = log_parabola_sums(terms, low[closed], high[closed], rough)
    return result


def _from_above(family: Family, low: Array, high: Array, params: Params) -> Array | None:
    tails = _tails(family, family.logsf, (0.0, -np.inf), low, high, params)
    return None if tails is None else _precise_difference(*tails)


def _from_below(family: Family, low: Array, high: Array, params: Params) -> Array | None:
    tails = _tails(family, family.logcdf, (-np.inf, 0.0), low, high, params)
    return None if tails is None else _precise_difference(tails[1], tails[0])


def _tails(
    family: Family,
    tail: Callable[[Array, Params], Array | None],
    limits: tuple[float, float],
    low: Array,
    high: Array,
    params: Params,
) -> tuple[Array, Array] | None:
    """Evaluate a tail just before each range and at its end; `limits` apply off the support."""
    points, index = np.unique(np.concatenate([low - 1, high]), return_inverse=True)
    shaped = columns(params)
    first, last = family.support(shaped)
    inside = np.clip(np.where(np.isinf(points), 0.0, points)[None], first, last)
    values = tail(inside, shaped)
    if values is None:
        return None
    spend(_TAIL_WORK * np.size(values), calls=4)
    values = np.where(points < first, limits[0], np.where(points >= last, limits[1], values))
    return values[:, index[: len(low)]], values[:, index[len(low) :]]


def _precise_difference(larger: Array, smaller: Array) -> Array:
    difference = log_difference(larger, smaller)
    return np.where(difference >= larger + _CANCELLATION, difference, np.nan)


def _by_complement(family: Family, low: Array, high: Array, params: Params) -> Array | None:
    """Take an upper tail that is not small as one minus a short head."""
    first, last = support_range(family, params)
    usable = (high >= last) & (low > first) & (low - first <= _SHORT_HEAD)
    if np.count_nonzero(usable) != 1:
        return None
    head = log_sum_exp(log_pmf(family, np.arange(first, low[usable][0]), params))
    tail = log_difference(np.zeros(1), head)[:, None]
    return np.where(usable & (tail > np.log(1e-4)), tail, np.nan)


def _by_summation(
    family: Family, low: Array, high: Array, params: Params, wanted: Array, rough: bool
) -> Array:
    """Sum the entries of (batch, ranges) that are `wanted`, and perhaps others."""
    shape = (batch_size(params), 1)
    params = {name: np.broadcast_to(values, shape[0]) for name, values in params.items()}
    first, last = (np.broadcast_to(end, shape) for end in family.support(columns(params)))
    # Shared pieces would have to be halved down to the end of every row's support, for all rows.
    alone = (high > last.min()) & (last.min() < last.max() < np.inf)
    if not getattr(family, "normalising_terms", 0):
        alone |= wanted.mean(axis=0) < _SHARED_FROM
    sums = np.full(wanted.shape, -np.inf)
    if not alone.all():
        rows = np.flatnonzero(wanted[:, ~alone].any(axis=1))
        found = _shared_sums(family, low[~alone], high[~alone], take(params, rows), rough)
        sums[np.ix_(rows, ~alone)] = found
    if alone.any():
        stop = np.where(wanted[:, alone], np.minimum(high[alone], last), -np.inf)
        sums[:, alone] = _own_sums(family, np.maximum(low[alone], first), stop, params, rough)
    return sums


def _own_sums(family: Family, low: Array, high: Array, params: Params, rough: bool) -> Array:
    """Sum ranges that differ from row to row, shape (batch, ranges)."""

    def terms(rows: Array, x: Array, ranges: Array) -> Array:
        return guarded_logpmf(family, x[:, None], columns(take(params, rows[ranges]))).T

    sums = np.full(low.shape, -np.inf)
    rows, ranges = np.nonzero(high >= low)
    for top in range(0, len(rows), _OWN_BLOCK):
        block = rows[top : top + _OWN_BLOCK], ranges[top : top + _OWN_BLOCK]
        sums[block] = log_own_sums(partial(terms, block[0]), low[block], high[block], rough)[0]
    return sums


def _shared_sums(family: Family, low: Array, high: Array, params: Params, rough: bool) -> Array:
    first, last = support_range(family, params)
    low, high = np.maximum(low, first), np.minimum(high, last)
    sums = np.empty((batch_size(params), len(low)))
    height = max(1, _SUM_BLOCK // (len(low) + 64))
    for top, left in itertools.product(range(0, len(sums), height), range(0, len(low), _SUM_BLOCK)):
        rows, ranges = slice(top, top + height), slice(left, left + _SUM_BLOCK)
        terms = partial(log_pmf, family, params=take(params, rows))
        sums[rows, ranges] = log_range_sums(
            terms, low[ranges], np.maximum(high, low)[ranges], rough
        )
    return np.where(high >= low, sums, -np.inf)
