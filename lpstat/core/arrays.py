"""Array types and small numerical idioms that the whole package shares."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_P = ParamSpec("_P")
_R = TypeVar("_R")
# Before numpy 2, the decorator kept one saved state for all calls and threads.
_ERRSTATE_NESTS = np.lib.NumpyVersion(np.__version__) >= "2.0.0"


def quiet(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Silence numpy in a function that meets log(0) or 0/0 by design and handles the result."""
    if _ERRSTATE_NESTS:  # numpy's own decorator costs half as much, and a fit passes through many
        return np.errstate(all="ignore")(function)

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def mass_above(p: Array) -> Array:
    """Sum each cell and those after it, from the far end so that small tails stay exact."""
    return p[..., ::-1].cumsum(axis=-1)[..., ::-1]


def every(marks: Array | bool) -> bool:
    """Say if all are true. On a single fit's small arrays, `np.all` takes far longer."""
    return bool(np.count_nonzero(marks) == marks.size if isinstance(marks, np.ndarray) else marks)


def row_sums(freq: Array) -> Array:
    """Add up each row of frequencies. `sum` takes several times as long over many short rows."""
    return np.einsum("bk->b", freq) if len(freq) > 1 else np.add.reduce(freq, axis=1)


def weighted_sum(weights: Array, values: Array) -> Array:
    """Sum over the last axis, where a weight of zero cancels even an infinite value."""
    return (weights * np.where(weights > 0, values, 0.0)).sum(axis=-1)


@quiet
def log_sum_exp(values: Array) -> Array:
    """Take the log of the sum of exponentials over the last axis, without scipy's overhead."""
    top = values.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.exp(values - top).sum(axis=-1)) + top[..., 0]


@quiet
def log_difference(larger: Array, smaller: Array) -> Array:
    """Return log(exp(larger) - exp(smaller))."""
    gap = np.minimum(smaller - larger, 0.0)
    return np.where(larger == -np.inf, -np.inf, larger + np.log(-np.expm1(gap)))


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the position of one copy of each distinct row, and each row's index among those."""
    if rows.shape[1] == 0 or len(rows) == 1:
        return np.zeros(1, dtype=np.intp), np.zeros(len(rows), dtype=np.intp)
    if rows.shape[1] == 1:
        return _distinct(rows[:, 0])
    rows = np.ascontiguousarray(rows)
    if rows.itemsize == 8:  # numbers sort far quicker than rows do, so try a hash of each row
        words = rows.view(np.uint64)
        copy, index = _distinct((words ^ (words >> np.uint64(32))) @ _odd_numbers(rows.shape[1]))
        if len(copy) == len(rows) or every(words == words[copy[index]]):
            return copy, index
    return _distinct(rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel())


def _distinct(keys: Array) -> tuple[Array, Array]:
    # Asking for the first copy would force a slower, stable sort.
    values, index = np.unique(keys, return_inverse=True)
    copy = np.empty(len(values), dtype=np.intp)
    copy[index] = np.arange(len(index))
    return copy, index


def _odd_numbers(count: int) -> Array:
    return np.full(count, 0x9E3779B97F4A7C15, dtype=np.uint64).cumprod()


def stretched(values: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast to `shape`, at no cost if there is nothing to do."""
    return values if values.shape == shape else np.broadcast_to(values, shape)


def positions_of(marks: Array) -> Array | slice:
    """Index the non-zero entries: by a slice if they are adjacent, so that nothing is copied."""
    found = marks.nonzero()[0]
    adjacent = len(found) and found[-1] - found[0] == len(found) - 1
    return slice(found[0], found[-1] + 1) if adjacent else found


def read_only(values: Array) -> Array:
    """Lock an array that an immutable object is about to own."""
    values.flags.writeable = False
    return values


def quotient(numerator: Array, denominator: Array) -> Array:
    """Divide where the denominator is positive, and give 0 elsewhere."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def chance_of_any(each: Array, trials: Array) -> Array:
    """Return 1 - (1 - each)^trials, with full precision for a small chance."""
    with np.errstate(divide="ignore"):
        return -np.expm1(trials * np.log1p(-np.clip(each, 0.0, 1.0)))


def weighted_quantile(values: Array, q: Array | float, weights: Array | None) -> Array:
    """Return numpy's quantiles of `values`, had each been repeated as often as its weight says."""
    if weights is None:
        return np.asarray(np.quantile(values, q))
    order = np.argsort(values, kind="stable")
    passed = np.cumsum(weights[order])
    whole, part = np.divmod(np.asarray(q) * max(passed[-1] - 1, 0), 1)
    places = np.minimum(np.searchsorted(passed, [whole, whole + 1], side="right"), len(values) - 1)
    low, high = values[order[places]]
    return np.asarray(low + part * (high - low))


def evenly_spread(weights: Array, count: int) -> tuple[Array, Array]:
    """Pick about `count` positions evenly along the running total, with the weight of each."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    running = np.cumsum(weights)
    marks = (np.arange(count) + 0.5) / count * running[-1]
    picked, times = np.unique(np.searchsorted(running, marks), return_counts=True)
    return picked, times * running[-1] / count
