"""LP terms within groups of rows, which show where a regression fails."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from lpstat.core.arrays import Array
from lpstat.engine.quadratic import stretch
from lpstat.engine.term_tests import against_draws, guarded_pvalue
from lpstat.regression.scoring.fits import RowFits

#: Location, spread, skew and tails. Finer terms say little within a group.
GROUP_ORDERS = 4


class GroupTerms(NamedTuple):
    """The terms in each group of one variable. The arrays have shape (orders, groups)."""

    variable: str
    labels: list[str]
    sizes: Array
    coef: Array
    se: Array
    z: Array
    pvalue: Array


class GroupTester:
    """Holds what every grouping of one sample's rows needs."""

    def __init__(self, fits: RowFits, sample: int = 0) -> None:
        nulls = fits.nulls
        self.fits, self.nulls, own = fits, nulls, sample
        self.sample = sample = int(fits.index[own])
        self.orders = orders = min(int(nulls.order[sample]), GROUP_ORDERS)
        index, active = nulls.stratum[sample], nulls.active[sample, :orders]
        self.cross = nulls.moments.cross[:, :orders]
        self.index, self.active = index, active
        self.summed = np.concatenate(
            [
                fits.scores(own, orders),
                active,
                nulls.moments.fourth[index, :orders].T * active,
                self.cross[index, :, -1].T * active * nulls.leverage[sample],
            ]
        ).T.copy()

    def terms(self, variable: str, codes: Array, labels: list[str]) -> GroupTerms:
        """`codes` gives each row's place in `labels`."""
        nulls, sample, shape = self.nulls, self.sample, (self.orders, len(labels))

        def grouping(weights: Array) -> Array:
            parts = weights, codes, np.arange(len(codes) + 1)
            return csc_array(parts, shape=(len(labels), len(codes)))

        ones = np.ones(len(codes))
        total, rows, fourth, bend = (grouping(ones) @ self.summed).T.reshape(4, *shape)
        slopes = np.zeros((*shape, nulls.model.width))
        for a, (predictor, block) in enumerate(
            zip(nulls.model.predictors, nulls.model.blocks, strict=True)
        ):
            matrix = ones[:, None] if predictor.constant else predictor.matrix
            for j in range(self.orders):
                weights = self.cross[:, j, a][self.index] * self.active[j]
                slopes[j, :, block] = grouping(weights) @ matrix
        mean, covariance = nulls.law_of(rows, slopes, bend, slice(sample, sample + 1))
        variance = np.einsum("jgg->jg", covariance)
        variance = np.where(variance > 1e-8 * rows, variance, 0.0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            precision = stretch(nulls)[sample] / variance
            z = np.where(variance > 0, (total - mean) * np.sqrt(precision), 0.0)
            # The fourth moments bound the skewness, and what is mostly absorbed is rougher still.
            roughness = np.sqrt(fourth / (rows * variance))
            pvalue = np.where(variance > 0, guarded_pvalue(z, roughness), 1.0)
        drawn = self.fits.drawn_sums(grouping(ones.astype(np.float32)), self.orders)
        if drawn is not None:
            variance, z, pvalue = against_draws(total, drawn, variance, roughness)
        sizes = np.bincount(codes, minlength=len(labels))
        return GroupTerms(
            variable, labels, sizes, total / sizes, np.sqrt(variance) / sizes, z, pvalue
        )


def adjusted(tables: list[GroupTerms]) -> list[Array]:
    """Return Bonferroni's p-values, which allow for every group, term and variable looked at."""
    looks = sum(int((table.se > 0).sum()) for table in tables)
    return [np.minimum(table.pvalue * max(looks, 1), 1.0) for table in tables]
