"""Solves for a regression's sharpened model, which keeps the total of the null's means."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet, quotient
from lpstat.core.sharpening import Form, Maxent, fourier_density
from lpstat.model.regression import Regression
from lpstat.model.rows.tabulation import Tabulation
from lpstat.model.rows.tilt import Tilt
from lpstat.regression.analysis import RegressionAnalysis

#: A total that is this close is left alone, and the model stays the paper's own.
NEAR_ENOUGH = 0.005
_MATCHED, _MOST_STEPS, _MOST_CUTS = 1e-10, 30, 12
# The mean's term changes a row's log mean by about its weight, until the term levels off.
_FIRST_WEIGHT, _LARGEST_WEIGHT = 0.02, 1e4


class WeightedRows(NamedTuple):
    """Rows with equally many cells, each standing for a share of all the rows."""

    weight: Array
    p: Array
    #: Shape (rows, terms, cells).
    terms: Array
    #: The mean within each cell.
    x: Array

    @classmethod
    def of(cls, table: Tabulation, tilt: Tilt, weight: Array) -> "WeightedRows":
        x = quotient((table.mass * table.points).sum(axis=0), table.p)
        return cls(weight, table.p, tilt.terms_on(table), x)

    @quiet
    def probabilities(self, form: Form, weights: Array) -> Array:
        if form == "fourier":
            coef = np.tile(weights, (len(self.p), 1))
            return self.p * fourier_density(self.p, self.terms, coef)[0]
        logs = np.log(self.p) + weights @ self.terms
        return np.exp(logs - log_sum_exp(logs)[:, None])


def sharpened(
    analysis: RegressionAnalysis, orders: tuple[int, ...], coef: Array
) -> tuple[Tilt, Maxent]:
    """Return the model in which the terms of these `orders` have the means `coef`.

    If the user listed the terms, it has no other. The relative entropy is always that of the LP
    terms alone, which is the least that these means allow.
    """
    nulls, form = analysis.fits.nulls, analysis.options.form
    chosen = np.isin(np.arange(1, analysis.order + 1), orders)[None]
    means = np.zeros(chosen.shape)
    means[chosen] = coef
    maxent = nulls.maxent(means, chosen, np.zeros(1, dtype=np.intp))
    maxent = maxent._replace(theta=maxent.theta[chosen])
    tilt = nulls.tilt(orders)._replace(
        form=form, weights=maxent.theta if form == "maxent" else coef
    )
    listed = not isinstance(analysis.options.select, str)
    if listed or not (orders and _level_is_estimated(analysis.model)):
        return tilt, maxent
    if not np.isfinite(analysis.fits.mean_and_variance[0]).all():
        return tilt, maxent
    # LP terms are functions of rank, so matching them says little about the mean.
    strata, shares = nulls.strata.thinned(nulls.solver_cells * 10 // max(len(orders), 10))
    wider = tilt.with_mean_term()
    parts = [WeightedRows.of(t, wider, shares[t.strata]) for t in strata.tabulations()]
    mean = sum(part.weight @ (part.p * part.x).sum(axis=1) for part in parts)
    if abs(mean_of(parts, wider) - mean) <= NEAR_ENOUGH * mean:
        return tilt, maxent
    if form == "fourier":
        return with_mean(parts, wider, mean), maxent
    wider, matched = _matched(parts, wider, coef, mean)
    wider = wider if matched else with_mean(parts, wider, mean)
    constant = np.array([sum(_log_partition(part, wider.weights) for part in parts)])
    return wider, Maxent(wider.weights[:-1], constant, maxent.kl, maxent.boundary | (not matched))


def _level_is_estimated(model: Regression) -> bool:
    """Whether the main formula has an intercept, or columns that add up to one."""
    matrix = model.predictors[0].matrix
    return bool((matrix.means() ** 2).sum() > 1 - 1e-8)


def mean_of(parts: Sequence[WeightedRows], tilt: Tilt) -> float:
    """Average the rows' means."""
    means = ((part.probabilities(tilt.form, tilt.weights) * part.x).sum(axis=1) for part in parts)
    return float(sum(part.weight @ own for part, own in zip(parts, means, strict=True)))


def with_mean(parts: Sequence[WeightedRows], tilt: Tilt, mean: float) -> Tilt:
    """Move the weight of the mean's term, which is the last, until the rows have this mean."""
    from scipy.optimize import brentq

    def excess(weight: float) -> float:
        return mean_of(parts, tilt.with_mean_term(weight)) - mean

    inner = float(tilt.weights[-1])
    side, step = -np.sign(excess(inner)), _FIRST_WEIGHT
    while side and step < _LARGEST_WEIGHT:
        if side * excess(outer := inner + side * step) >= 0:
            return tilt.with_mean_term(brentq(excess, inner, outer, xtol=1e-6 * step))
        inner, step = outer, 3 * step
    return tilt


def _matched(
    parts: Sequence[WeightedRows], tilt: Tilt, coef: Array, mean: float
) -> tuple[Tilt, bool]:
    """Solve for the LP terms' means and the rows' mean together, by damped Newton steps."""

    def gap_and_slopes(weights: Array) -> tuple[Array, Array]:
        gap, slopes = np.append(coef, 1.0), np.zeros((len(weights), len(weights)))
        for part in parts:
            p = part.probabilities("maxent", weights)
            functions = np.concatenate([part.terms[:, :-1], part.x[:, None] / mean], axis=1)
            own = functions @ p[..., None]
            gap -= part.weight @ own[..., 0]
            functions -= own
            functions *= (p * part.weight[:, None])[:, None]
            slopes += (functions @ part.terms.swapaxes(1, 2)).sum(axis=0)
        return gap, slopes

    weights = tilt.weights
    gap, slopes = gap_and_slopes(weights)
    for _ in range(_MOST_STEPS):
        if np.abs(gap).max() < _MATCHED:
            return tilt._replace(weights=weights), True
        inverse = np.linalg.pinv(slopes, 1e-12)
        step = inverse @ gap
        length = np.linalg.norm(step)
        for _ in range(_MOST_CUTS):
            trial = gap_and_slopes(weights + step)
            # Measured in Newton steps, so that the scale of no equation matters.
            if np.linalg.norm(inverse @ trial[0]) < length:
                weights, (gap, slopes) = weights + step, trial
                break
            step /= 2
        else:
            break
    return tilt, False


@quiet
def _log_partition(part: WeightedRows, weights: Array) -> float:
    return float(part.weight @ log_sum_exp(np.log(part.p) + weights @ part.terms))
