"""The regression of a count on its exposure alone, for a batch of samples whose rows are pooled.

Everything that is summed over the rows is smooth in the log exposure. So two weighted rows stand
for all those with one count and nearly one exposure, and thousands of zeros cost a few dozen rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.model.regression import Regression
from lpstat.model.split_matrix import SplitMatrix

#: The range of log exposures that is pooled, for counts up to 4. Gauss's rule then errs by about
#: 0.16^4 / 4320, or 2e-7, of a sum. A larger count's scores change faster, as its square root.
POOLED_RANGE = 0.16


class PooledRows(NamedTuple):
    """Rows that each stand for `freq` observations: of one sample, or of shape (batch, rows)."""

    y: Array
    offset: Array
    freq: Array

    def of(self, samples: Array | slice) -> "PooledRows":
        return PooledRows(*(part[samples] for part in self))


def pooled(rows: PooledRows, width: float = POOLED_RANGE) -> PooledRows:
    """Pool one sample's rows, which come in ascending order of their offsets."""
    y, offset, freq = rows.of(np.argsort(rows.y, kind="stable"))
    stretch = np.floor(offset / width * np.maximum(np.sqrt(y) / 2, 1))
    starts = np.flatnonzero(np.append(True, (np.diff(y) != 0) | (np.diff(stretch) != 0)))
    lengths, total = np.diff(starts, append=len(y)), np.add.reduceat(freq, starts)
    mean = np.add.reduceat(freq * offset, starts) / total
    gap = offset - np.repeat(mean, lengths)
    squares = freq * gap * gap
    variance, third = (np.add.reduceat(part, starts) / total for part in (squares, squares * gap))
    # Gauss's two points keep the first three moments, and so any two exposures exactly.
    varied = offset[starts + lengths - 1] - offset[starts] > 1e-9
    middle = quotient(third, 2 * variance * varied)
    half = np.sqrt(variance * varied + middle**2)
    upper = total * quotient(half - middle, 2 * half)
    return PooledRows(
        np.append(y[starts], y[starts][varied]),
        np.append(mean + middle - half, (mean + middle + half)[varied]),
        np.append(total - upper, upper[varied]),
    )


def padded(owner: Array, rows: PooledRows) -> PooledRows:
    """Give each owner, in ascending order, a line. A short one repeats its last row 0 times."""
    widths = np.bincount(owner)
    slot = np.arange(widths.max())
    lines = rows.of((np.cumsum(widths) - widths)[:, None] + np.minimum(slot, widths[:, None] - 1))
    return lines._replace(freq=lines.freq * (slot < widths[:, None]))


def weighted_model(model: Regression, rows: PooledRows) -> Regression:
    """Give an intercept-only model each sample's offsets, and its frequencies as weights."""
    ones = SplitMatrix(np.ones((rows.y.shape[1], 1)))
    main = replace(model.predictors[0], matrix=ones, offset=rows.offset)
    return replace(model, predictors=(main, *model.predictors[1:]), weights=rows.freq)
