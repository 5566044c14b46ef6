"""LP terms within groups of rows, which show where a regression fails."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.special import stdtr

from lpstat.core.arrays import Array, quotient
from lpstat.engine.quadratic import stretch
from lpstat.engine.term_tests import guarded_pvalue
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.robust import RobustFits

#: Location, spread, skew and tails. Finer terms say little within a group.
GROUP_ORDERS = 4
# The draws' scores are summed in single precision.
_TIE = 1e-4


class GroupTerms(NamedTuple):
    """The terms in each group of one variable. The arrays have shape (orders, groups)."""

    variable: str
    labels: list[str]
    sizes: Array
    coef: Array
    se: Array
    z: Array
    pvalue: Array
    #: With draws, |z| of the data and then of each draw, all standardised alike.
    pooled: Array | None = None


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
            parts = nulls.model.weighted(weights), codes, np.arange(len(codes) + 1)
            return csc_array(parts, shape=(len(labels), len(codes)))

        ones = np.ones(len(codes))
        total, rows, fourth, bend = (grouping(ones) @ self.summed).T.reshape(4, *shape)
        slopes = np.zeros((*shape, nulls.model.width))
        for a, (predictor, block) in enumerate(
            zip(nulls.model.predictors, nulls.model.blocks, strict=True)
        ):
            matrix = predictor.on_all(len(codes))
            for j in range(self.orders):
                weights = self.cross[:, j, a][self.index] * self.active[j]
                slopes[j, :, block] = matrix.total(grouping(weights))
        mean, covariance = nulls.law_of(rows, slopes, bend, slice(sample, sample + 1))
        variance = np.einsum("jgg->jg", covariance)
        variance = np.where(variance > 1e-8 * rows, variance, 0.0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            precision = stretch(nulls)[sample] / variance
            z = np.where(variance > 0, (total - mean) * np.sqrt(precision), 0.0)
            # The fourth moments bound the skewness, and what is mostly absorbed is rougher still.
            roughness = np.sqrt(fourth / (rows * variance))
            pvalue = np.where(variance > 0, guarded_pvalue(z, roughness), 1.0)
        if isinstance(self.fits, RobustFits):
            variance, z, pvalue = _by_sandwich(self.fits, codes, slopes, total, mean, variance)
        drawn, pooled = self.fits.drawn_sums(grouping(ones.astype(np.float32)), self.orders), None
        if drawn is not None:
            variance, z, pooled = _against_draws(total, drawn.astype(float), variance)
            pvalue = _ranked(pooled[0], pooled)
        sizes = np.bincount(codes, nulls.model.weights, len(labels))
        return GroupTerms(
            variable, labels, sizes, total / sizes, np.sqrt(variance) / sizes, z, pvalue, pooled
        )


def _by_sandwich(
    fits: RobustFits, codes: Array, slopes: Array, total: Array, mean: Array, independent: Array
) -> tuple[Array, Array, Array]:
    """Return the variance, z and the p-value, whose t allows for a group that has few units."""
    scores, (orders, groups) = fits.scores(0, len(total)), total.shape
    parts = ((scores * (codes == g), slopes[:, g]) for g in range(groups))
    sums = fits.unit_sums(parts, independent.T.ravel())
    variance, roughness = (v.reshape(groups, orders).T for v in (sums.variance, sums.roughness))
    variance = np.maximum(variance, independent)
    z = quotient(total - mean * sums.design_effect, np.sqrt(variance))
    return variance, z, 2 * stdtr(1 / np.clip(roughness, 1e-9, 1.0), -np.abs(z))


def _against_draws(sums: Array, drawn: Array, independent: Array) -> tuple[Array, Array, Array]:
    """Return the variance, z and `pooled`. Where the draws all agree, `independent` stands in."""
    own, every = drawn.var(axis=0, ddof=1), np.concatenate([sums[None], drawn])
    variance = np.where(own > 1e-9 * independent, own, independent) * (independent > 0)
    spread = every.std(axis=0) * (every.var(axis=0) > 1e-9 * independent)
    z = quotient(sums - drawn.mean(axis=0), np.sqrt(variance))
    return variance, z, quotient(np.abs(every - every.mean(axis=0)), spread)


def _ranked(own: Array, every: Array) -> Array:
    return (every >= own - _TIE).mean(axis=0)


def adjusted(tables: list[GroupTerms]) -> list[Array]:
    """Return Bonferroni's p-values, which allow for every group, term and variable looked at.

    With draws they are Westfall and Young's: ranks among each vector's largest |z|.
    """
    if pooled := [table.pooled for table in tables if table.pooled is not None]:
        largest = np.max([own.max(axis=(1, 2), initial=0.0) for own in pooled], axis=0)
        return [_ranked(own[0], largest[:, None, None]) for own in pooled]
    looks = sum(int((table.se > 0).sum()) for table in tables)
    return [np.minimum(table.pvalue * max(looks, 1), 1.0) for table in tables]
