"""Standard errors and p-values of the LP coefficients of one fit, term by term."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array
from lpstat.engine.methods.lp_test import LPTest, default_theory_holds
from lpstat.engine.quadratic import is_crowded, stretch, theory_holds
from lpstat.engine.resampling import make_plan
from lpstat.engine.scored import Projected, Scored
from lpstat.engine.staging import affordable, count_beyond

_RESAMPLES = 1999
# These p-values are a side issue. They are simulated in full if that takes the first share of a
# test's work, and otherwise get the second.
_SHARE_IN_FULL, _SHARE_OF_WORK = 0.6, 0.25


class TermTests(NamedTuple):
    """A row for each order. A term that the estimates absorb fully has se 0, z 0 and p 1."""

    coef: Array
    se: Array
    z: Array
    #: For that term alone: it allows for estimation, but not for looking at several terms.
    pvalue: Array
    simulated: bool = False
    #: Whether a large-sample p-value allows for skew and bias, and so does not follow z.
    guarded: bool = False


def _standardised(scaled: Array, variances: Array) -> Array:
    return scaled / np.sqrt(np.where(variances > 0, variances, np.inf))


def z_scores(fits: Projected) -> Array:
    return _standardised(fits.centred, fits.nulls.variances[fits.index])


def guarded_pvalue(z: Array, skewness: Array) -> Array:
    """Return a two-sided p-value that errs upward, by Bernstein's allowance for a long tail."""
    return 2 * ndtr(-np.abs(z) / np.sqrt(1 + skewness * np.abs(z) / 3))


def guarded_term_pvalues(fits: Projected) -> Array:
    """Return each term's large-sample p-value, guarded where the term is far from normal."""
    nulls = fits.nulls
    spread = nulls.nobs[:, None] * np.where(nulls.variances > 0, nulls.variances, np.inf)
    rough = ((nulls.fourth_moments + nulls.n_estimated[:, None]) / spread)[fits.index]
    z = z_scores(fits) * np.sqrt(stretch(nulls))[fits.index, None]
    return guarded_pvalue(z, np.where(rough > 0.1, np.sqrt(rough), 0.0))


def term_tests(fits: Scored) -> TermTests:
    nulls, nobs = fits.nulls, fits.nobs[0]
    order = int(nulls.order[0])
    coef, variances = fits.coef[0, :order], nulls.variances[0, :order]
    if nulls.n_draws:
        variances = _among_draws(variances, coef**2 * nobs, nulls.n_draws)
    z = _standardised(coef * np.sqrt(nobs), variances)
    if is_crowded(nulls)[0]:  # the bias can be several standard errors
        z = z_scores(fits)[0, :order]
    terms = TermTests(coef, np.sqrt(variances / nobs), z, 2 * ndtr(-np.abs(z)))
    if not nulls.testable[0]:
        return terms._replace(z=np.zeros(order), pvalue=np.ones(order))
    near_normal = nulls.fourth_moments[0, :order].max() < 0.1 * nobs and not nulls.bias.any()
    if near_normal and theory_holds(nulls, (1.0,) * fits.coef.shape[1], tolerance=0.25)[0]:
        return terms
    guarded = default_theory_holds(nulls)[0]
    # The nulls' own cost is a lower bound, which may spare the making of a source.
    if guarded and _resamples(nulls.cost) < _RESAMPLES:
        return _guarded(terms, fits)
    total = _resamples(fits.bootstrap(0, LPTest().cell_limit).cost)
    if guarded and total < _RESAMPLES:
        return _guarded(terms, fits)
    source = fits.holding(order).bootstrap(0, LPTest().cell_limit)
    measure = partial(_as_large, np.abs(z_scores(fits)[0, :order]))
    hits, among = np.sum(list(source.run(measure, total, make_plan())), axis=0)
    return terms._replace(pvalue=(1 + hits) / (1 + among), simulated=True)


def _among_draws(pooled: Array, squares: Array, draws: int) -> Array:
    """Take the data's own share out of a variance over them and the draws, whose mean is 0."""
    own = (draws + 1) / max(draws - 1, 1) * (pooled - squares / draws)
    # Draws that all agree leave no yardstick but the pooled one.
    return np.where(own > 1e-9 * pooled, own, pooled)


def _resamples(cost: float) -> int:
    in_full = affordable(_RESAMPLES, cost, share=_SHARE_IN_FULL) == _RESAMPLES
    return _RESAMPLES if in_full else affordable(_RESAMPLES, cost, share=_SHARE_OF_WORK)


def _guarded(terms: TermTests, fits: Scored) -> TermTests:
    return terms._replace(pvalue=guarded_term_pvalues(fits)[0, : len(terms.coef)], guarded=True)


def _as_large(observed: Array, fits: Scored, copies: Array) -> Array:
    """Count, term by term, the replicates that are as large, and those that have the term."""
    z, order = np.abs(z_scores(fits)), np.where(fits.failed, 0, fits.nulls.order[fits.index])
    counts = np.zeros((2, len(observed)), dtype=np.int64)
    for j in range(min(len(observed), z.shape[1])):
        others = z[copies[order[copies] > j], j]
        counts[:, j] = count_beyond(observed[[j]] - 1e-9, others, fits.tie)[0][0], len(others)
    return counts
