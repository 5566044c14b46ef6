"""The regression of a count on its exposure alone, for a batch of samples whose rows are pooled.

Everything that is summed over the rows is smooth in the log exposure. So two weighted rows stand
for all those with one count and nearly one exposure, and thousands of zeros cost a few dozen rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from lpstat.core.arrays import Array, quotient
from lpstat.engine.frequencies import Tables
from lpstat.model.newton import Maximum, inverse_of
from lpstat.model.regression import Regression
from lpstat.model.split_matrix import SplitMatrix
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign, RowNulls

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
    main = replace(model.predictors[0], matrix=SplitMatrix(np.ones((1, 1))), offset=rows.offset)
    return replace(model, predictors=(main, *model.predictors[1:]), weights=rows.freq)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledRegression(Regression):
    """The nulls of a batch of samples that are all of one size."""

    rows: PooledRows

    @classmethod
    def of(cls, model: Regression, rows: PooledRows) -> "PooledRegression":
        ones = SplitMatrix(np.ones((rows.y.shape[1], 1)))
        main = replace(model.predictors[0], matrix=ones, offset=rows.offset)
        return cls(model.family, (main, *model.predictors[1:]), model.known, model.unit, rows=rows)

    @property
    def nobs(self) -> int:
        return round(self.rows.freq[0].sum())


class WeightedNulls(RowNulls):
    """Counts each row by its frequency. With an intercept alone, every sum is one over strata."""

    model: PooledRegression

    @cached_property
    def _membership(self) -> Array:
        freq = self.model.rows.freq
        places = np.repeat(np.arange(len(freq)), freq.shape[1]), self.strata.index
        return csc_array((freq.ravel(), places), shape=(len(freq), len(self.strata)))

    def over_scored(self, by_stratum: Array) -> Array:
        """Sum a (strata, functions) table over the rows that each term uses: (batch, orders)."""
        return (self.of_terms(by_stratum) @ self.model.rows.freq[:, :, None])[:, :, 0]

    @cached_property
    def scored(self) -> Array:
        """How many observations each term uses."""
        return (self.active @ self.model.rows.freq[:, :, None])[:, :, 0]

    @cached_property
    def inverse_information(self) -> Array:
        table = self.moments.information[:, :, :-1]
        total = self.over_rows(table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
        return inverse_of(total, self.free, 1e-11, drop=True)

    @cached_property
    def covariance(self) -> Array:
        cross = self.moments.cross
        slopes = np.stack([self.over_scored(cross[:, :, a]) for a in range(self.n_free)], axis=2)
        own = self.scored[:, :, None] * np.eye(slopes.shape[1])
        return (own - slopes @ self.inverse_information @ slopes.swapaxes(1, 2)) / self.n_rows

    @cached_property
    def bias(self) -> Array:
        return np.zeros((1, 1))

    @cached_property
    def fourth_moments(self) -> Array:
        return quotient(self.over_scored(self.moments.fourth), self.scored)


class PooledFits(RowFits):
    """What the default test needs of pooled samples. Anything more is left to a single fit."""

    model: PooledRegression
    null_class = WeightedNulls

    @classmethod
    def of(cls, design: RowDesign, rows: PooledRows, top: Maximum) -> "PooledFits":
        return cls(replace(design, model=PooledRegression.of(design.model, rows)), rows.y, top)

    @cached_property
    def coef(self) -> Array:
        totals = self.scores(slice(None)) @ self.model.rows.freq[:, :, None]
        return totals[:, :, 0] / self.model.nobs

    @cached_property
    def tables(self) -> Tables:
        cells = self.nulls.cells
        slots = cells.locate(self.y) + len(cells) * self.index[:, None]
        freq = np.bincount(slots.ravel(), self.model.rows.freq.ravel(), len(self) * len(cells))
        return Tables(freq.reshape(len(self), -1))

    def reachable(self, log_tail: Array) -> Array:
        ends = self.nulls.log_ends[self.nulls.stratum] - np.log(2)
        able = (ends <= log_tail[:, None] + 1e-6) * self.model.rows.freq[:, :, None]
        return np.maximum(able.sum(axis=1), 1)

    def rows(self, rows: Array) -> "PooledFits":
        top = Maximum(*(part[rows] for part in self.top))
        return self.of(self.design, self.model.rows.of(rows), top)
