"""Values far beyond all others, such as codes for "missing". They must not bend the starts."""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.data.table import Table
from lpstat.recommendation.grid import Partition
from lpstat.recommendation.tails import Span

_MOST_VALUES, _MOST_SHARE = 5, 0.25
# The gap below the outliers is at least this ratio, and this many times the gap that a power
# tail through the next _HILL observations would leave. Such a tail does so in 1 sample in 400.
_LEAST_RATIO, _SURPRISE, _HILL = 5.0, 6.0, 10
# An outlier may come again, or be one of a kind. Half an observation of each is spread around.
_DISCOUNT = 0.5


def outliers_in(table: Table, grid: Partition) -> Array:
    """Return the frequency of outliers in each cell."""
    apart = np.zeros(len(grid.freq))
    if type(table.axis) is not Axis or table.grouped:
        return apart
    seen = table.freq > 0
    values, freq = table.low[seen][::-1].astype(float), table.freq[seen][::-1]
    above = np.cumsum(freq)
    for kept in range(min(_MOST_VALUES, len(values) - 1), 0, -1):
        # Ratios are taken from where the other values could begin: 9999 is far from any year.
        logs = np.log1p(values - max(values[kept] - Span(values[-1], values[kept]).reach, 0))
        count, gap = above[kept - 1], logs[kept - 1] - logs[kept]
        if count > _MOST_SHARE * grid.nobs or gap < np.log(_LEAST_RATIO):
            continue
        top = logs[np.searchsorted(above[:-1], count + np.arange(1, _HILL + 2))]
        if count * gap > _SURPRISE * (top[:-1].mean() - top[-1]):
            return np.where(grid.cells.low > values[kept], grid.freq, 0.0)
    return apart


@quiet
def with_outliers(log_p: Array, body: Partition, apart: Array) -> tuple[Array, float]:
    """Give the outliers their share. Also returns what that adds to the leave-one-out score."""
    if not apart.any():
        return log_p, 0.0
    cells, far, nobs = body.cells, apart > 0, body.nobs + apart.sum()
    beyond = (cells.low > cells.high[body.seen[-1]]) & ~body.span.is_far(cells)
    beyond &= np.isfinite(cells.high)
    distance = cells.low - body.span.smallest + 1
    spread = np.where(beyond, np.log1p((cells.high - cells.low + 1) / distance), 0.0)
    spread *= _DISCOUNT / spread.sum()
    usual = body.nobs * np.exp(log_p)
    counts = usual + far.sum() * spread + far * (apart - _DISCOUNT)
    others = usual + (far.sum() - (apart == 1)) * spread + np.maximum(apart - 1 - _DISCOUNT, 0)
    score = apart[far] @ np.log(others[far] / nobs) + body.nobs * np.log(body.nobs / nobs)
    return np.log(counts / nobs), float(score)
