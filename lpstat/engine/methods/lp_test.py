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

from lpstat.core.arrays import Array, positions_of, quotient
from lpstat.core.chisquare import two_moment_chi2_sf
from lpstat.core.tilt_likelihood import series
from lpstat.engine.methods.method import Method
from lpstat.engine.quadratic import (
    Weights,
    moments,
    quadratic_form,
    quadratic_pvalue,
    theory_holds,
)
from lpstat.engine.scored import LEADING_TERMS, Nulls, Scored

CHECKS = ("shape", "extremes", "spikes")

_SIDE_SHARE = 0.1
_WELL_FILLED = 2.0
# Estimates lean towards an extreme value, so that check spends about this much of its share.
# tests/benchmarks/constants.py measures it.
_SPENT_ON_EXTREMES = 0.5
_REFUTING = 1e-4
# Within this many standard deviations above its mean, a chi-square has a p-value over 1/8. Divided
# by its share, that exceeds anything the shape check can give, so a score need not compute it.
_NEVER_LEADS = 0.7
# The residuals of so many samples stay in the processor's cache.
_BLOCK = 2**10


def order_weights(m: int) -> Weights:
    """Weigh location and spread alike, and higher orders less and less."""
    return tuple(min(1.0, (2 / j) ** 1.5) for j in range(1, m + 1))


def default_theory_holds(nulls: Nulls) -> Array:
    """Mark the nulls for which the default test needs no simulation."""
    return theory_holds(nulls, order_weights(nulls.variances.shape[1]), tolerance=0.25)


class Checks(NamedTuple):
    """Each check's own p-value and its share of the level, shape (batch, 3)."""

    pvalues: Array
    shares: Array

    @property
    def scaled(self) -> Array:
        return np.where(self.shares > 0, quotient(self.pvalues, self.shares), np.inf)

    @property
    def leading(self) -> str:
        """The check that gave a single fit's strongest evidence."""
        return CHECKS[self.scaled[0].argmin()]


@dataclass(frozen=True)
class LPTest(Method):
    title = "LP test"
    stops_early = True

    def weights(self, fits: Scored) -> Weights:
        return order_weights(fits.coef.shape[1])

    def statistic(self, fits: Scored) -> Array:
        return fits.nobs * np.einsum("bj,bj,j->b", fits.coef, fits.coef, self.weights(fits))

    def df(self, fits: Scored) -> Array:
        return fits.nulls.order[fits.index]

    def testable(self, fits: Scored) -> Array:
        free = super().testable(fits)
        if free.all():
            return free
        # Even with no term left free, a value that should never occur refutes the null.
        return free | ((fits.end_chances.min(axis=1) < _REFUTING) & (fits.nobs > 1))

    def checks(self, fits: Scored, precise: bool = True) -> Checks:
        if precise:
            shape = quadratic_pvalue(fits, self.weights(fits))
        else:
            mean, variance = fits.nulls.derived(moments, self.weights(fits))
            total = quadratic_form(fits, self.weights(fits))
            shape = two_moment_chi2_sf(total, mean[fits.index], variance[fits.index])
        (extremes, ends), (spikes, filled) = _extremes(fits), _spikes(fits, precise)
        sides = _SIDE_SHARE * np.array([ends, filled])
        # Stored check by check, which makes a minimum over the three quick.
        shares = np.array([1 - sides.sum(axis=0), *sides]).T
        return Checks(np.array([shape, extremes, spikes]).T, shares)

    def score(self, fits: Scored) -> Array:
        smallest = self.checks(fits, precise=False).scaled.min(axis=1)
        with np.errstate(divide="ignore"):
            return np.where(self.testable(fits), -np.log(smallest), -np.inf)

    def asymptotic(self, fits: Scored) -> Array:
        pvalue = np.full(len(fits), np.nan)
        trusted = default_theory_holds(fits.nulls)[fits.index]
        if trusted.any():
            checks = self.checks(fits if trusted.all() else fits.rows(np.flatnonzero(trusted)))
            levels = checks.scaled.min(axis=1, keepdims=True) * checks.shares
            levels[:, 1] *= _SPENT_ON_EXTREMES if fits.nulls.n_free else 1
            with np.errstate(divide="ignore"):
                spared = np.log1p(-np.minimum(levels, 1.0)).sum(axis=1)
            pvalue[trusted] = np.abs(np.expm1(spared))
        return pvalue


def _extremes(fits: Scored) -> tuple[Array, Array]:
    low, high = watched = fits.nulls.surprising_ends.take(fits.index, axis=0).T
    smaller = np.minimum(*np.where(watched, fits.end_chances.T, 1.0))
    return np.where(low & high, smaller * (2 - smaller), smaller), low | high


def _filled_cells(nulls: Nulls) -> tuple[Array, ...]:
    """Return what the spike check needs of each null, on the cells that any of them fills."""
    expected = nulls.nobs[:, None] * nulls.p
    filled = (expected >= _WELL_FILLED * (1 - 1e-9)) & nulls.spike_cells
    used = np.flatnonzero(filled.any(axis=0))
    slot = np.full((1, expected.shape[1]), len(used))
    slot[0, used] = np.arange(len(used))
    filled, expected = filled[:, used], expected[:, used]
    terms, chance = nulls.within(used)
    leverage = chance + nulls.p[:, used] * (terms**2).sum(axis=1)
    df = ((1 - leverage) * filled).sum(axis=1)
    # Small expected counts give Pearson's sum more variance than a chi-square has.
    inverse = filled / np.maximum(expected, 1.0)
    extra = inverse.sum(axis=1) - filled.sum(axis=1) ** 2 / nulls.nobs
    variance = 2 * df + np.maximum(extra, 0.0)
    # What standardises each count, its mean, and what each leading term adds to that mean.
    one = np.ones_like(expected)[:, None]
    factors = np.hstack([one, expected[:, None], terms * expected[:, None]])
    return used, slot, np.multiply(factors, np.sqrt(inverse)[:, None], order="C"), df, variance


def _spikes(fits: Scored, precise: bool) -> tuple[Array, Array]:
    used, slot, factors, df, variance = fits.nulls.derived(_filled_cells)
    tables, total = fits.tables, np.empty(len(fits))
    if tables.cell is None:
        observed = tables.freq[:, positions_of(slot[0] < len(used))]
    else:
        observed = tables.grouped(slot, fits.index, len(used) + 1)[:, :-1]
    leading = np.column_stack([np.ones(len(fits)), fits.coef[:, :LEADING_TERMS]])
    for start in range(0, len(fits), _BLOCK):
        block = slice(start, start + _BLOCK)
        own = factors if len(factors) == 1 else factors.take(fits.index[block], axis=0)
        residual = observed[block] * own[:, 0] - series(leading[block], own[:, 1:])
        total[block] = np.einsum("bk,bk->b", residual, residual)
    total, df, variance = np.broadcast_arrays(total, fits.per_sample(df), fits.per_sample(variance))
    active, pvalues = df >= 2.5, np.ones(len(total))
    rows = active if precise else active & ~(total < df + _NEVER_LEADS * np.sqrt(variance.clip(0)))
    pvalues[rows] = two_moment_chi2_sf(total[rows], df[rows], variance[rows])
    return pvalues, active
