"""Inverts many distribution functions, each at one level, by adding up probabilities from 0.

For small counts that takes a few evaluations of the family, where a table takes hundreds.
"""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import guarded_logpmf, take

# Rows at a time, so that they stay in the cache.
_BLOCK = 2**15
# The walk ends at the first value, or at the second if hardly any level has been reached by then.
_FARTHEST, _TRIAL = 200, 24


@quiet
def walked_quantiles(family: Family, values: Params, levels: Array) -> Array:
    """Return the least count whose cdf exceeds each row's level, or -1 where that is far from 0."""
    found = np.full(len(levels), -1.0)
    for first in range(0, len(levels), _BLOCK):
        rows = np.arange(first, min(first + _BLOCK, len(levels)))
        own, left, count = take(values, rows), levels[rows], len(rows)
        for x in range(_FARTHEST):
            left = left - np.exp(guarded_logpmf(family, np.full(1, float(x)), own))
            if (reached := left < 0).any():
                found[rows[reached]], going = x, np.flatnonzero(~reached)
                rows, left, own = rows[going], left[going], take(own, going)
            # A few rows cost as much for each step as many do, so they are left to a table too.
            if len(rows) < count / 1000 or (x == _TRIAL and len(rows) > 0.9 * count):
                break
    return found
