"""Tests on the distribution function, in the forms that are right for ties."""

from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array, mass_above
from lpstat.engine.methods.method import Method
from lpstat.engine.scored import Nulls, Scored


def _cdf(nulls: Nulls) -> Array:
    return np.cumsum(nulls.p, axis=1)


def _empirical_cdf(fits: Scored) -> Array:
    return np.cumsum(fits.tables.freq, axis=1) / fits.nobs[:, None]


@dataclass(frozen=True)
class KolmogorovSmirnov(Method):
    """The largest gap between the two distribution functions."""

    title = "Kolmogorov-Smirnov test"

    def statistic(self, fits: Scored) -> Array:
        tables = fits.tables
        gap = _empirical_cdf(fits) - tables.gather(fits.nulls.derived(_cdf), fits.index)
        largest = np.abs(gap).max(axis=1)
        if tables.cell is None:
            return largest
        # Between observations the gap is widest just before the next one.
        before = gap + tables.gather(fits.nulls.p, fits.index) - tables.freq / fits.nobs[:, None]
        return np.maximum(largest, np.where(tables.freq > 0, -before, 0.0).max(axis=1))


def _weights(nulls: Nulls, tails: bool) -> Array:
    """Weigh each gap by the mean of the cells on either side, so that reversal changes nothing."""
    p = nulls.p
    following = np.hstack([p[:, 1:], np.zeros((len(p), 1))])
    variance = nulls.derived(_cdf) * mass_above(following)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(variance > 1e-300, (p + following) / 2 / (variance if tails else 1.0), 0.0)


def _weight_sums(nulls: Nulls, tails: bool) -> tuple[Array, Array, Array]:
    weights, cdf = nulls.derived(_weights, tails), nulls.derived(_cdf)
    return mass_above(weights), mass_above(weights * cdf), (weights * cdf**2).sum(axis=1)


@dataclass(frozen=True)
class CramerVonMises(Method):
    """n sum (F_n - F_0)^2 t, where t is the mean probability of the two neighbouring cells."""

    title = "Cramer-von Mises test"
    stresses_tails = False

    def statistic(self, fits: Scored) -> Array:
        nulls, tables, index = fits.nulls, fits.tables, fits.index
        empirical = _empirical_cdf(fits)
        if tables.cell is None:
            gap = empirical - tables.gather(nulls.derived(_cdf), index)
            weights = tables.gather(nulls.derived(_weights, self.stresses_tails), index)
            return fits.nobs * (gap * gap * weights).sum(axis=1)
        # Expanding the square leaves sums over the jumps alone.
        plain, linear, constant = nulls.derived(_weight_sums, self.stresses_tails)
        jump = tables.freq / fits.nobs[:, None]
        terms = (2 * empirical - jump) * tables.gather(plain, index) - 2 * tables.gather(
            linear, index
        )
        return fits.nobs * ((jump * terms).sum(axis=1) + constant[index])


@dataclass(frozen=True)
class AndersonDarling(CramerVonMises):
    """Cramer-von Mises, with each gap divided by F_0 (1 - F_0)."""

    title = "Anderson-Darling test"
    stresses_tails = True
