"""DS(p0, m): a null, sharpened by LP terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet, weighted_sum
from lpstat.core.sharpening import Form, Maxent, fourier_density, solve_maxent
from lpstat.core.terms import Term, evaluated
from lpstat.core.tilt_likelihood import series
from lpstat.data.axis import Axis
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.model.distribution import Distribution
from lpstat.report.records import Sharpening


def by_order(
    values: Sequence[float] | Array, name: str, orders: Sequence[int] | None = None
) -> pd.Series:
    if orders is None:
        index = pd.RangeIndex(1, len(values) + 1, name="order")
    else:
        index = pd.Index(orders, dtype="int64", name="order")
    return pd.Series(np.array(values, dtype=float), index=index, name=name, copy=False)


class Solution(NamedTuple):
    """A comparison density on a single null's cells."""

    log_ratio: Array
    coef: Array
    theta: Array
    log_partition: float
    record: Sharpening


@quiet
def sharpen(nulls: FittedNulls, terms: tuple[Term, ...], means: Array, form: Form) -> Solution:
    """Build the model in which `terms` have these means. The Fourier form is for LP terms."""
    cells = nulls.cells
    p, basis, kept = nulls.p, evaluated(terms, cells.low, cells.high, nulls.basis), means[None]
    maxent: Maxent = solve_maxent(p, basis, kept, np.ones(kept.shape, dtype=bool))
    if form == "maxent":
        weights, constant = maxent.theta, maxent.log_partition
        log_ratio = series(weights, basis)[0] - constant
    else:
        weights, (density, constant) = kept, fourier_density(p, basis, kept)
        log_ratio = np.log(density[0])
    record = Sharpening(
        form,
        terms,
        weights[0].tolist(),
        float(constant[0]),
        float(maxent.kl[0]),
        float(np.abs(np.exp(nulls.log_p[0] + log_ratio) - p[0]).sum() / 2),
        bool(maxent.boundary[0]),
    )
    return Solution(log_ratio, kept[0], maxent.theta[0], float(maxent.log_partition[0]), record)


@quiet
def saturated(solution: Solution, p: Array, shares: Array) -> Solution:
    """Replace a series by its limit with every term: the observed shares, in any order."""
    ratio = np.where(p > 0, shares / p, 1.0)
    record = solution.record._replace(
        kl=float(weighted_sum(shares, np.log(ratio))),
        moved=float(np.abs(shares - p).sum() / 2),
    )
    return solution._replace(log_ratio=np.log(ratio), record=record)


class SharpenedDistribution(Distribution):
    """The sharpened model p0(x) d(x): a `Distribution` that also knows its terms."""

    def __init__(self, nulls: FittedNulls, solution: Solution, axis: Axis) -> None:
        super().__init__(*nulls.parts_of(0, solution.log_ratio), axis)
        self._solution = solution

    def __repr__(self) -> str:
        return super().__repr__().replace("<tilted ", "<sharpened ", 1)

    @property
    def coef(self) -> pd.Series:
        """The LP coefficients of the model's terms."""
        return by_order(self._solution.coef, "coef", self._solution.record.orders)

    @property
    def theta(self) -> pd.Series:
        """The parameters of the maxent form."""
        return by_order(self._solution.theta, "theta", self._solution.record.orders)

    @property
    def log_partition(self) -> float:
        """The constant that normalises the maxent form."""
        return self._solution.log_partition

    @property
    def kl(self) -> float:
        """The relative entropy of the maxent form from the null."""
        return self._solution.record.kl
