"""Notices a frequency table that was passed in place of the observations."""

from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.containers import is_dask, is_dask_array, is_uhi_histogram, with_index
from lpstat.data.labels import natural_order
from lpstat.errors import warn

# These are judgements, not estimates: the cost of a wrong one is a warning too many or too few.
# More rows than this with no shape to them are counts for each household, day or site.
_SHORT_TABLE = 30
# A table's last row is in the tail: at most this share of its largest.
_TAIL_SHARE = 0.25


def warn_if_table(x: Any, what: str = "x", remedy: str = "pass it as freq=") -> None:
    if not is_uhi_histogram(x) and _looks_like_table(with_index(x)):
        warn(
            f"{what} looks like a frequency table, such as the output of value_counts(), but is "
            f"being read as one value per observation. If it is a table, {remedy}."
        )


def _looks_like_table(x: Any) -> bool:
    if is_dask(x) and not is_dask_array(x):  # only its names are known without a pass over it
        return (
            x.ndim == 1 and x.name == "count" and x.index.name is not None and not x.known_divisions
        )
    if not isinstance(x, pd.Series) or len(x) < 2 or x.dtype.kind not in "iuf":
        return False
    index, counted = x.index, x.name == "count"
    name = index.names[0]
    plain_rows = isinstance(index, pd.RangeIndex) and name is None
    if not (counted or name is not None or (x.name is None and not plain_rows)):
        return False
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or not index.is_unique or x.hasnans:
        return False
    freq = x.to_numpy(dtype=float)
    if (freq != np.floor(freq)).any() or freq.min() < 0:
        return False
    if counted and freq.min() > 0 and (x.is_monotonic_decreasing or not plain_rows):
        return True
    order = natural_order(index) if index.nlevels == 1 else None
    lowest = index.get_level_values(0).min() if index.dtype.kind in "iuf" else 0
    tallied = x.name in (None, "count", "size", name) and name is not None
    if (
        len(x) <= _SHORT_TABLE
        and lowest <= 1
        and (tallied or (counted and (lowest == 1 or not plain_rows)))
    ):
        return True
    return order is not None and _has_a_distributions_shape(freq[order])


def _has_a_distributions_shape(freq: Array) -> bool:
    """Whether neighbours are alike, the spread is beyond chance, and the end is a tail.

    For independent values, the squared steps add up to twice the squared deviations.
    """
    steps, squares = np.diff(freq), ((freq - freq.mean()) ** 2).sum()
    smooth = steps @ steps < squares or (steps <= 0).all()
    return bool(smooth and squares > 1.5 * freq.sum() and freq[-1] <= _TAIL_SHARE * freq.max())
