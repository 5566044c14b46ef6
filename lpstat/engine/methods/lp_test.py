"""The default test: three checks of the null that share one significance level.

* shape: n sum w_j LP_j^2, whose null law is a weighted chi-square.
* extremes: the smallest and the largest value. LP scores are rank-based, and barely notice one
  impossible value.
* spikes: Pearson's sum over the well-filled cells, after the two leading terms are taken out. It
  sees heaping, which lies beyond the orders in use.

The smallest of the three p-values, each divided by its share, is then itself calibrated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.chisquare import two_moment_chi2_sf
from lpstat.core.sharpening import series
from lpstat.engine.methods.method import Method
from lpstat.engine.quadratic import (
    Weights,
    moments,
    quadratic_form,
    quadratic_pvalue,
    theory_holds,
)
from lpstat.engine.tables.fits import Fits, FittedNulls

CHECKS = ("shape", "extremes", "spikes")

_SIDE_SHARE = 0.1
_LEADING_TERMS = 2
_WELL_FILLED = 2.0
# An end of the support that is expected this often can never be a surprise.
_UNSURPRISING = 0.01
_REFUTING = 1e-4


def order_weights(m: int) -> Weights:
    """Weigh location and spread alike, and higher orders less and less."""
    return tuple(min(1.0, (2 / j) ** 1.5) for j in range(1, m + 1))


class Checks(NamedTuple):
    """Each check's own p-value and its share of the level, shape (batch, 3)."""

    pvalues: Array
    shares: Array

    @property
    @quiet
    def scaled(self) -> Array:
        return np.where(self.shares > 0, self.pvalues / self.shares, np.inf)


@dataclass(frozen=True)
class LPTest(Method):
    title = "LP test"
    stops_early = True

    def weights(self, fits: Fits) -> Weights:
        return order_weights(fits.coef.shape[1])

    def statistic(self, fits: Fits) -> Array:
        return quadratic_form(fits, self.weights(fits))

    def df(self, fits: Fits) -> Array:
        return fits.nulls.order[fits.index]

    def testable(self, fits: Fits) -> Array:
        free = super().testable(fits)
        if free.all():
            return free
        # Even with no term left free, a value that should never occur refutes the null.
        return free | ((end_pvalues(fits).min(axis=1) < _REFUTING) & (fits.nobs > 1))

    def checks(self, fits: Fits, precise: bool = True) -> Checks:
        if precise:
            shape = quadratic_pvalue(fits, self.weights(fits))
        else:
            mean, variance = fits.nulls.derived(moments, self.weights(fits))
            shape = two_moment_chi2_sf(self.statistic(fits), mean[fits.index], variance[fits.index])
        (extremes, ends), (spikes, filled) = _extremes(fits), _spikes(fits)
        sides = _SIDE_SHARE * np.column_stack([ends, filled])
        shares = np.column_stack([1 - sides.sum(axis=1), sides])
        return Checks(np.column_stack([shape, extremes, spikes]), shares)

    @quiet
    def score(self, fits: Fits) -> Array:
        smallest = self.checks(fits, precise=False).scaled.min(axis=1)
        return np.where(self.testable(fits), -np.log(smallest), -np.inf)

    @quiet
    def asymptotic(self, fits: Fits) -> Array:
        pvalue = np.full(len(fits), np.nan)
        trusted = theory_holds(fits.nulls, self.weights(fits), tolerance=0.25)[fits.index]
        if trusted.any():
            checks = self.checks(fits if trusted.all() else fits.rows(trusted))
            levels = checks.scaled.min(axis=1, keepdims=True) * checks.shares
            # Estimates lean towards an extreme value, so that check spends about half its share.
            levels[:, 1] /= 2 if fits.design.null.free else 1
            pvalue[trusted] = np.abs(np.expm1(np.log1p(-np.minimum(levels, 1.0)).sum(axis=1)))
        return pvalue


def _surprising_ends(nulls: FittedNulls) -> Array:
    """Mark, for each null, whether its lower and its upper end hold values that would surprise."""
    p = nulls.uncut_p
    possible = np.isfinite(nulls.raw_log_p)
    ends = np.column_stack([possible.argmax(axis=1), -1 - possible[:, ::-1].argmax(axis=1)])
    surprising = nulls.nobs[:, None] * p[np.arange(len(p))[:, None], ends] < _UNSURPRISING
    # An end that was taken from the data is always reached.
    for parameter in nulls.design.null.from_data:
        surprising[:, int(parameter.from_range == "largest")] = False
    return surprising


@quiet
def end_pvalues(fits: Fits) -> Array:
    """Return the mid-p chances of so small a minimum and so large a maximum, shape (batch, 2)."""
    nulls, index = fits.nulls, fits.index
    cells = np.column_stack(fits.tables.extent)
    reach = np.column_stack([tail[index, cells[:, i]] for i, tail in enumerate(nulls.tails)])
    beyond = np.clip(reach - nulls.uncut_p[index[:, None], cells] / 2, 0.0, 1.0)
    return -np.expm1(fits.nobs[:, None] * np.log1p(-beyond))


def _extremes(fits: Fits) -> tuple[Array, Array]:
    watched = fits.nulls.derived(_surprising_ends)[fits.index]
    smaller = np.where(watched, end_pvalues(fits), 1.0).min(axis=1)
    sides = watched.sum(axis=1)
    return np.where(sides == 2, smaller * (2 - smaller), smaller), sides > 0


def _filled_cells(nulls: FittedNulls) -> tuple[Array, ...]:
    """Return what the spike check needs of each null, on the cells that any of them fills."""
    expected = nulls.nobs[:, None] * nulls.p
    filled = expected >= _WELL_FILLED * (1 - 1e-9)
    used = np.flatnonzero(filled.any(axis=0))
    slot = np.full((1, expected.shape[1]), len(used))
    slot[0, used] = np.arange(len(used))
    filled, expected = filled[:, used], expected[:, used]
    terms = nulls.basis[:, :_LEADING_TERMS, used] * nulls.in_use[:, :_LEADING_TERMS, None]
    leverage = nulls.p[:, used] * (1 + (terms**2).sum(axis=1))
    df = ((1 - leverage) * filled).sum(axis=1)
    # Small expected counts give Pearson's sum more variance than a chi-square has.
    inverse = filled / np.maximum(expected, 1.0)
    extra = inverse.sum(axis=1) - filled.sum(axis=1) ** 2 / nulls.nobs
    return used, slot, expected, inverse, terms, df, 2 * df + np.maximum(extra, 0.0)


def _spikes(fits: Fits) -> tuple[Array, Array]:
    used, slot, *by_null = fits.nulls.derived(_filled_cells)
    expected, inverse, terms, df, variance = (fits.per_table(part) for part in by_null)
    tables = fits.tables
    if tables.cell is None:
        observed = tables.freq[:, used]
    else:
        observed = tables.grouped(slot, fits.index, len(used) + 1)[:, :-1]
    residual = observed - expected * (1 + series(fits.coef[:, :_LEADING_TERMS], terms))
    total = (residual * residual * inverse).sum(axis=1)
    active = np.broadcast_to(df >= 2.5, total.shape)
    return np.where(active, two_moment_chi2_sf(total, df, variance), 1.0), active
