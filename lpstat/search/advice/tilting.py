"""Tilts the average by shrunken LP terms, and by the terms of the causes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.basis import lp_basis
from lpstat.core.kept_means import KeptMeans
from lpstat.core.newton import newton
from lpstat.core.terms import LPTerm, Term, evaluated, lp_terms
from lpstat.core.tilt_likelihood import NullGroup, TiltLikelihood
from lpstat.model.regression import Classes
from lpstat.model.rows.averages import RowLaws
from lpstat.model.rows.tilt import UNSHARPENED, Tilt, kept_means
from lpstat.search.advice.grid import Partition
from lpstat.search.constants import LP_DECAY, LP_DEVIATIONS, LP_ORDERS, MOST_TERM_KURTOSIS

#: Each row's own cells and how deep into the tails they go, and the cells of all rows together.
OWN_CELLS, _DEPTH, CELLS_IN_ALL = 28, 12.0, 200_000
# In log-likelihood. Nothing that is decided on these fits turns on less.
_TOLERANCE, _STEPS = 1e-3, 25
# Leaving out the only observation in a cell would otherwise leave it no probability at all.
_MOST_LEVERAGE = 0.95


class Posterior(NamedTuple):
    """A tilt, averaged over the widths of the LP terms' prior."""

    terms: tuple[Term, ...]
    theta: Array
    variance: Array
    #: Of every cell, and of each seen cell after one of its observations is left out.
    log_p: Array
    left_out: Array
    #: The log marginal likelihood, by Laplace's method, less the log-likelihood without a tilt.
    evidence: float

    def clear(self, causes: int) -> dict[Term, float]:
        """Return the first `causes` named terms, and any other that exceeds its uncertainty."""
        rows = list(zip(self.terms, self.theta.tolist(), self.variance, strict=True))
        named = dict([row[:2] for row in rows if not isinstance(row[0], LPTerm)][:causes])
        return named | {term: theta for term, theta, noise in rows if theta**2 > noise}


@quiet
def fit_tilt(
    log_p: Array,
    freq: Array,
    terms: Sequence[Term],
    values: Array,
    deviation: Array,
    means: KeptMeans | None = None,
    removed: Array | float = 1.0,
) -> Posterior:
    """Find the posterior mode under each normal prior, and average the modes by their evidence.

    `log_p` and `freq` have the shape (nulls, cells), the terms' `values` (terms, nulls, cells), and
    their prior `deviation` (priors, terms). `removed` is the weight of one observation.
    """
    (priors, size), seen = deviation.shape, np.flatnonzero(freq)
    counts, at_seen = freq.ravel()[seen], values.reshape(1, size, freq.size)[..., seen]
    observed = 0.0 if means is None else (freq * means.term).sum(axis=1)
    group = NullGroup(freq.sum(axis=1), log_p[None], values[None], means, observed)
    totals = np.repeat(at_seen @ counts, priors, axis=0)
    posterior = TiltLikelihood([group], totals, deviation, np.ones(deviation.shape), seen=at_seen)
    # A log-likelihood of 1e15 observations has no digits below 1.
    posterior.noise = tolerance = _TOLERANCE + 1e-13 * counts.sum()
    peak = newton(posterior, np.zeros(deviation.shape), tolerance, _STEPS, last_step=False)
    if (stuck := np.flatnonzero(peak.promise > tolerance)).size:  # they last saw a failed step
        posterior.value(peak.point[stuck], stuck)
    logs, information = posterior.log_p[0].reshape(priors, -1), peak.information
    information[~np.isfinite(peak.value)] = np.eye(size)
    evidence = (logs[:, seen] - log_p.ravel()[seen]) @ counts - (peak.point**2).sum(axis=1) / 2
    evidence = np.fmax(evidence - np.linalg.slogdet(information)[1] / 2, -1e300)
    covariance, weights = np.linalg.inv(information), softmax(evidence)
    # A Newton step changes a cell's log probability by its leverage h. The form log(1 - h) is exact
    # for a cell with a free term of its own.
    scores = posterior.scores().reshape(priors, size, freq.size)[..., seen]
    leverage = np.clip(removed * (scores * (covariance @ scores)).sum(axis=1), 0, _MOST_LEVERAGE)
    return Posterior(
        tuple(terms),
        weights @ (peak.point * deviation),
        weights @ (np.einsum("pjj->pj", covariance) * deviation**2),
        log_sum_exp(logs.T + np.log(weights)),
        log_sum_exp((logs[:, seen] + np.log1p(-leverage)).T + np.log(weights)),
        float(log_sum_exp(evidence) - np.log(priors)),
    )


def _deviations(narrowing: Array, named: Mapping[Term, float]) -> Array:
    smooth = np.outer(LP_DEVIATIONS, np.arange(1, len(narrowing) + 1) ** -LP_DECAY / narrowing)
    return np.hstack([smooth, np.tile([*named.values()], (len(smooth), 1))])


@quiet
def tilt_of_sample(
    log_p: Array, grid: Partition, named: Mapping[Term, float], ordered: bool
) -> Posterior:
    """Tilt one distribution, whose mean is free to move."""
    cells, orders = grid.cells, min(LP_ORDERS, len(grid.cells) - 1) * ordered
    basis, order = lp_basis(np.exp(log_p[None]), orders)[0][0], np.arange(1, orders + 1)
    # An order that lives on a few rare cells is huge there. Its prior is narrowed, so that it can
    # do no more than Legendre's polynomial, which it would be for a continuous distribution.
    excess = np.maximum(np.abs(basis).max(axis=1) / np.sqrt(2 * order + 1), 1)
    terms = (*lp_terms(order.tolist()), *named)
    values = evaluated(terms, cells.low, cells.high, basis)[:, None]
    return fit_tilt(log_p[None], grid.freq[None], terms, values, _deviations(excess, named))


@quiet
def tilt_of_rows(
    rows: RowLaws,
    y: Array,
    weights: Array,
    removed: Array,
    named: Mapping[Term, float],
    classes: Classes | None,
) -> tuple[Tilt, Posterior, float]:
    """Fit one tilt to all rows, each of which keeps its mean.

    `rows` should be the distributions that they would have had if left out. Also returns its
    posterior, and by how much a new row's log probability should rise.
    """
    terms = (*lp_terms(range(1, LP_ORDERS + 1)), *named)
    limits = np.append(np.full(LP_ORDERS, MOST_TERM_KURTOSIS), np.full(len(named), np.inf))
    tilt = Tilt("maxent", terms, np.zeros(len(terms)), limits)
    table = rows.tabulated(OWN_CELLS, _DEPTH, LP_ORDERS, np.union1d(tilt.cuts, 1.0), classes)
    own = np.arange(len(y)), table.locate(np.arange(len(y)), y)
    # A count beyond its row's cells is an outlier, which no term describes.
    inside = (table.low[own] <= y) & (y <= table.high[own]) & (table.p[own] > 0)
    freq, log_p = np.zeros(table.p.shape), np.log(table.p)
    freq[own] = inside * weights
    values = np.ascontiguousarray(tilt.terms_on(table).swapaxes(0, 1))
    deviation = _deviations(np.ones(LP_ORDERS), named)
    fit = fit_tilt(log_p, freq, terms, values, deviation, kept_means(table), removed[inside])
    if not named and fit.evidence < 1:  # it would only slow predictions down
        return UNSHARPENED, fit._replace(theta=0 * fit.theta), 0.0
    rise = (fit.left_out - log_p[own][inside]) @ weights[inside]
    return tilt._replace(weights=fit.theta), fit, float(rise / weights.sum())
