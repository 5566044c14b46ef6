"""`Sandwich`: which observations are independent, for errors that do not trust the null."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lpstat.audience import ask, echo
from lpstat.core.arrays import Array

CovType = Literal["nonrobust", "HC0", "HC1", "cluster", "HAC"]


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Splits a sum over the rows into the shares of *units*, whose squares add up to its variance.

    A unit is an observation, a cluster, or a window of `lags` + 1 consecutive times. The squares
    of overlapping windows give Newey and West's estimate, with Bartlett's weights.
    """

    kind: CovType
    #: A sparse matrix of shape (units, rows). None makes each observation a unit.
    units: Any = None
    #: How many observations each row stands for, if not one.
    freq: Array | None = None
    lags: int = 0
    #: What the clusters or the times are called.
    along: str = ""
    #: With sampling weights, the units that were sampled. Those left out of the fit count too.
    sampled: int = 0

    @classmethod
    def of_clusters(cls, groups: Array, along: str) -> "Sandwich":
        """`groups` numbers each row's cluster from 0."""
        return cls("cluster", _indicators(groups).T.tocsr(), along=along)

    @classmethod
    def of_times(
        cls, time: Array, groups: Array | None, lags: int | None, along: str
    ) -> "Sandwich":
        """Rows at one time are added up. With `groups`, each has a series of its own."""
        span = time.max() + 1
        keys, point = np.unique(
            time if groups is None else groups * span + time, return_inverse=True
        )
        series = np.unique(keys // span, return_inverse=True)[1]
        longest = int(np.bincount(series).max())
        if lags is None:
            lags = min(math.floor(4 * (longest / 100) ** (2 / 9)), longest - 1)
        if lags >= longest:
            raise ValueError(
                f"{echo('maxlags', lags)} is beyond the longest series, which has {longest} "
                f"times. Lower it, or use {ask(cov_type='cluster')} for many short series."
            )
        # A gap of `lags` windows keeps one series from the next.
        first = np.arange(len(keys)) + series * lags
        windows = (first[:, None] + np.arange(lags + 1)).ravel()
        spread = _indicators(windows, lags + 1) / math.sqrt(lags + 1)
        return cls("HAC", (_indicators(point) @ spread).T.tocsr(), lags=lags, along=along)

    @property
    def allows_dependence(self) -> bool:
        return self.units is not None

    @property
    def copies(self) -> Array | None:
        """How many equal units each row of `shares` stands for, if not one."""
        return self.freq if self.units is None else None

    def shares(self, by_row: Array) -> Array:
        """Turn what each row adds to some sums, shape (rows, sums), into what each unit adds."""
        if self.units is not None:
            return np.asarray(self.units @ by_row)
        return by_row if self.freq is None else by_row / self.freq[:, None]

    def repeated(self, rows: Array) -> "Sandwich":
        """Return it for the same observations, once each has a row of its own."""
        return replace(self, units=None if self.units is None else self.units[:, rows], freq=None)

    def n_observations(self, rows: int) -> int:
        return rows if self.freq is None else int(self.freq.sum())

    def n_units(self, rows: int) -> int:
        return self.n_observations(rows) if self.units is None else int(self.units.shape[0])

    def correction(self, rows: int, coefficients: int) -> float:
        """Return the small-sample factor: statsmodels' and R's, or for a survey that of svyglm."""
        nobs, units = self.n_observations(rows), self.n_units(rows)
        left = max(nobs - coefficients, 1)
        if self.sampled and self.kind in ("HC0", "cluster"):
            return self.sampled / (self.sampled - 1)
        if self.kind == "cluster":
            return units / (units - 1) * (nobs - 1) / left
        return nobs / left if self.kind == "HC1" else 1.0

    def degrees_of_freedom(self, rows: int, coefficients: int) -> float:
        """A survey's tests use Student's t, as svyglm's do. Others use the normal distribution."""
        return max(self.n_units(rows) - coefficients, 1) if self.sampled else math.inf


def _indicators(codes: Array, each: int = 1) -> Any:
    """Return a sparse matrix in which one row after another has ones at `each` of the `codes`."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(codes)), codes, np.arange(0, len(codes) + 1, each)))
