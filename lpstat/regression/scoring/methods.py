"""The tests that have a meaning when each row has its own null."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc, ndtr

from lpstat.core.arrays import Array, quiet
from lpstat.core.chisquare import two_moment_chi2_sf, weighted_chi2_sf
from lpstat.core.selection import Rule, select_terms
from lpstat.engine.calibration import reference_pvalue
from lpstat.engine.methods import compressive, directed
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.methods.lp_test import Checks, LPTest, order_weights
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import DEFAULT_SEED
from lpstat.regression.scoring.scores import DISPERSION, ZEROS, RowFits

_EXTREMES_SHARE = 0.1
_NORMAL_DRAWS = 19_999


@dataclass(frozen=True)
class RowMethod:
    """The counterpart, for a regression, of the `plain` method that holds its options."""

    plain: Any
    #: The fit's own selection rule.
    select: Rule = "auto"

    def statistic(self, fits: RowFits) -> Array:
        raise NotImplementedError

    def score(self, fits: RowFits) -> Array:
        """Return what simulated samples are compared on."""
        return self.statistic(fits)

    def asymptotic(self, fits: RowFits) -> Array:
        """Return large-sample p-values, and NaN where they cannot be trusted."""
        raise NotImplementedError

    def testable(self, fits: RowFits) -> Array:
        return fits.testable

    def df(self, fits: RowFits) -> Array | None:
        return None

    def nominal(self, fits: RowFits) -> Array | None:
        return None


def centred(fits: RowFits) -> Array:
    """Return sqrt(n) LP less its bias, on the scale of its large-sample covariance."""
    return (np.sqrt(fits.nobs) * fits.coef - fits.law.mean) * stretch(fits)[:, None]


def stretch(fits: RowFits) -> Array:
    """Undo the slight shrinking of the scores by estimation, as for a sample variance."""
    return np.sqrt(fits.nobs / (fits.nobs - 0.25 * fits.free.sum(axis=1)))


@quiet
def theory_holds(fits: RowFits, weights: Array, tolerance: float) -> Array:
    """Mark the samples whose weighted chi-square is accurate; the size study set the limits.

    Theory fails when few rows leave their commonest value, when the estimates leave little
    variance for the number of them, and when rare values inflate the statistic's variance.
    """
    left = fits.variances * weights
    shares = np.maximum(fits.active.mean(axis=2), 1 / fits.nobs)
    inflation = (weights * left * fits.fourth / shares).sum(axis=1) / (2 * (left**2).sum(axis=1))
    coarse = fits.informative < 0.45 * fits.nobs
    return (
        (fits.informative >= np.where(coarse, 150, 25))
        & (fits.nobs * left.sum(axis=1) >= 25 * fits.free.sum(axis=1))
        & (inflation < tolerance * fits.nobs)
    )


@quiet
def expected_as_far(fits: RowFits, log_tail: Array) -> Array:
    """Return how many rows of each sample should have a tail as small as exp(`log_tail`)."""
    reachable = (fits.log_ends <= log_tail[:, None, None] + 1e-6).sum(axis=(1, 2))
    return np.exp(log_tail) * np.maximum(reachable, 1)


class RowLP(RowMethod):
    """The default test: the shape, and the row that lies farthest out in its own null."""

    def weights(self, fits: RowFits) -> Array:
        return np.array(order_weights(fits.coef.shape[1]))

    def statistic(self, fits: RowFits) -> Array:
        return fits.nobs * fits.coef**2 @ self.weights(fits)

    def df(self, fits: RowFits) -> Array:
        return fits.order

    def checks(self, fits: RowFits, precise: bool = True) -> Checks:
        weights = self.weights(fits)
        total = centred(fits) ** 2 @ weights
        matrix = fits.law.covariance * np.sqrt(np.outer(weights, weights))
        if precise:
            shape = weighted_chi2_sf(total, np.linalg.eigvalsh(matrix))
        else:
            spread = 2 * (matrix**2).sum(axis=(1, 2))
            shape = two_moment_chi2_sf(total, np.einsum("bjj->b", matrix), spread)
        extremes = -np.expm1(-expected_as_far(fits, fits.log_tails[0].min(axis=1)))
        surprising = fits.log_ends.min(axis=(1, 2)) < np.log(0.005 / fits.nobs)
        share = _EXTREMES_SHARE * surprising
        return Checks(np.column_stack([shape, extremes]), np.column_stack([1 - share, share]))

    @quiet
    def score(self, fits: RowFits) -> Array:
        smallest = self.checks(fits, precise=False).scaled.min(axis=1)
        return np.where(fits.testable, -np.log(smallest), -np.inf)

    @quiet
    def asymptotic(self, fits: RowFits) -> Array:
        checks = self.checks(fits)
        levels = np.minimum(checks.scaled.min(axis=1, keepdims=True) * checks.shares, 1.0)
        # Estimates lean towards an extreme value, so that check spends less than its share.
        levels[:, 1] *= 0.7
        pvalue = np.abs(np.expm1(np.log1p(-levels).sum(axis=1)))
        return np.where(theory_holds(fits, self.weights(fits), 0.25), pvalue, np.nan)


def normal_draws(fits: RowFits, count: int, rng: np.random.Generator, sample: int = 0) -> Array:
    """Draw LP coefficients from one sample's large-sample null law."""
    values, vectors = np.linalg.eigh(fits.law.covariance[sample])
    noise = rng.standard_normal((count, len(values))) @ (vectors * np.sqrt(values.clip(0))).T
    return (fits.law.mean[sample] + noise / stretch(fits)[sample]) / np.sqrt(fits.nobs)


class RowCompressive(RowMethod):
    def _chosen(self, coef: Array, order: Array, nobs: int) -> Array:
        rule = self.select if self.plain.select is None else self.plain.select
        rule = self.plain.automatic if rule == "auto" else rule
        return select_terms(coef, order, np.full(len(coef), nobs), rule)

    def _total(self, coef: Array, order: Array, nobs: int) -> Array:
        return nobs * (coef**2 * self._chosen(coef, order, nobs)).sum(axis=1)

    def statistic(self, fits: RowFits) -> Array:
        return self._total(fits.coef, fits.order, fits.nobs)

    def df(self, fits: RowFits) -> Array:
        return self._chosen(fits.coef, fits.order, fits.nobs).sum(axis=1)

    def nominal(self, fits: RowFits) -> Array:
        df = self.df(fits)
        return np.where(df > 0, chdtrc(np.maximum(df, 1), self.statistic(fits)), 1.0)

    def asymptotic(self, fits: RowFits) -> Array:
        """Repeat the selection on normal draws, since no formula allows for it."""
        pvalue, observed = np.full(len(fits), np.nan), self.statistic(fits)
        candidates = self._chosen(np.full(fits.coef.shape, np.inf), fits.order, fits.nobs)
        for sample in np.flatnonzero(theory_holds(fits, candidates.astype(float), 0.03)).tolist():
            draws = normal_draws(fits, _NORMAL_DRAWS, np.random.default_rng(DEFAULT_SEED), sample)
            totals = self._total(draws, fits.order[[sample]], fits.nobs)
            pvalue[sample] = reference_pvalue(observed[[sample]], totals, "greater")[0]
        # Beyond the draws' reach, the sum over all the candidates bounds the p-value.
        bias = np.linalg.norm(fits.law.mean * candidates, axis=1)
        least = (np.maximum(np.sqrt(observed) - bias, 0.0) * stretch(fits)) ** 2
        matrix = fits.law.covariance * candidates[:, None, :] * candidates[:, :, None]
        bound = weighted_chi2_sf(least, np.linalg.eigvalsh(matrix))
        return np.where(pvalue * _NORMAL_DRAWS < 1, np.minimum(pvalue, bound), pvalue)


class _RowDirected(RowMethod):
    """The score test of one function of a row, which has mean 0 under the row's null."""

    function: ClassVar[int]

    def excess(self, fits: RowFits) -> Array:
        raise NotImplementedError

    def _law(self, fits: RowFits) -> tuple[Array, Array]:
        cross = fits.moments.cross[:, self.function]
        second = fits.over_rows(fits.moments.second[:, [self.function]])
        slopes = fits.model.total(column[fits.index] for column in cross.T[:-1])
        bend = (cross[:, -1][fits.index] * fits.leverage).sum(axis=1, keepdims=True)
        mean, covariance = fits.law_of(second, slopes[:, None], bend)
        variance = covariance[:, 0, 0]
        return mean[:, 0], np.where(variance > 1e-8 * second[:, 0], variance, 0.0)

    @quiet
    def score(self, fits: RowFits) -> Array:
        mean, variance = self._law(fits)
        z = (self.excess(fits) - mean) * stretch(fits) / np.sqrt(variance)
        return np.where(variance > 0, z, 0.0)

    def testable(self, fits: RowFits) -> Array:
        return (self._law(fits)[1] > 0) & fits.testable

    @quiet
    def asymptotic(self, fits: RowFits) -> Array:
        z, variance = self.score(fits), self._law(fits)[1]
        pvalues = {"greater": ndtr(-z), "less": ndtr(z), "two-sided": 2 * ndtr(-np.abs(z))}
        fourth, second = (
            fits.over_rows(table[:, self.function])
            for table in (fits.moments.fourth, fits.moments.second)
        )
        # Skewness cancels between two tails, but not in one.
        limit = 0.04 if self.plain.tail == "two-sided" else 0.01
        trusted = (fourth < limit * second * variance) & (
            fits.nobs * variance > 50 * fits.free.sum(axis=1) * second
        )
        return np.where(trusted, pvalues[self.plain.tail], np.nan)


class RowDispersion(_RowDirected):
    """The sum of squared Pearson residuals."""

    function = DISPERSION

    @quiet
    def statistic(self, fits: RowFits) -> Array:
        mean, variance = fits.model.law.moments(fits.values)
        return np.where(variance > 0, (fits.y - mean) ** 2 / variance, 1.0).sum(axis=1)

    def excess(self, fits: RowFits) -> Array:
        return self.statistic(fits) - fits.nobs

    def df(self, fits: RowFits) -> Array:
        return fits.nobs - fits.free.sum(axis=1)


class RowZeros(_RowDirected):
    """The number of zeros less its expectation, in standard errors."""

    function = ZEROS

    def statistic(self, fits: RowFits) -> Array:
        return self.score(fits)

    @quiet
    def excess(self, fits: RowFits) -> Array:
        chance = np.exp(fits.model.law.logpmf(np.zeros(1), fits.values))
        return ((fits.y == 0) - chance).sum(axis=1)


_COUNTERPARTS: dict[type[Method], type[RowMethod]] = {
    LPTest: RowLP,
    compressive.Compressive: RowCompressive,
    directed.Dispersion: RowDispersion,
    directed.Zeros: RowZeros,
}


def make_row_method(name: str, select: Rule = "auto", /, **options: Any) -> RowMethod:
    plain = make_method(name, **options)
    if type(plain) not in _COUNTERPARTS:
        raise ValueError(
            f"The {name} test needs one null for all the rows, and in a regression each row has "
            "its own. Choose from: lp, compressive, dispersion, zeros."
        )
    return _COUNTERPARTS[type(plain)](plain, select)
