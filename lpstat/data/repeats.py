"""Notices data that were repeated, or frequencies that were scaled up."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array

# A common factor is reported only if a random sample would have it less often than this.
_CHANCE = 1e-3


def common_multiple(freq: ArrayLike) -> int:
    """Return the largest number that divides every frequency, or 1 if that could be chance.

    One frequency is not counted, because the sample size is often a round number.
    """
    seen = np.asarray(freq, dtype=np.float64)
    seen = np.sort(seen[seen > 0])
    if len(seen) < 2 or seen[-1] > 2**53 or (seen != np.floor(seen)).any():
        return 1
    factor = int(np.gcd.reduce(seen.astype(np.int64)))
    return factor if _log_chance(seen[:-1], factor) < math.log(_CHANCE) else 1


def _log_chance(freq: Array, divisors: Array | int) -> float:
    """Bound the log of the chance that every frequency is a multiple of its divisor.

    A random frequency f is a multiple of k about once in k times. If its spread is less than k,
    the chance is at most that of its likeliest value, about 1 / sqrt(2 pi f).
    """
    return float(np.log(np.maximum(1 / divisors, 1 / np.sqrt(2 * math.pi * freq))).sum())


def is_listed_by_member(values: Array, freq: Array) -> bool:
    """Whether each frequency is a multiple of its value, as when a family has a row for each child.

    One may fall short, for a missing member.
    """
    values, freq = values[freq > 0], freq[freq > 0]
    if values.min() < 1 or np.count_nonzero(short := freq % values) > 1:
        return False
    return _log_chance(freq[short == 0], values[short == 0]) < 2 * math.log(_CHANCE)


def row_multiple(y: Array, predictors: Array, freq: Array | None = None) -> int:
    """Return the `common_multiple` of the frequencies of a regression's distinct rows.

    `predictors` has a value, or a row of values, for each count in `y`. The fitted linear
    predictors will do, since equal rows have equal ones.
    """
    # Single precision hides the rounding errors by which equal rows can differ.
    rounded = np.clip(predictors, -1e38, 1e38).astype(np.float32)
    kind = np.zeros(len(y), dtype=np.int64)
    for column in (y, *np.atleast_2d(rounded.T)):
        codes = np.unique(column, return_inverse=True)[1]
        kind = np.unique(kind * len(y) + codes, return_inverse=True)[1]
        totals = np.bincount(kind, freq)
        if np.gcd.reduce(totals.astype(np.int64)) == 1:
            return 1  # the usual case; splitting the rows further cannot bring a factor
    return common_multiple(totals)
