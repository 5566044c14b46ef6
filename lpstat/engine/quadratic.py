"""The large-sample law of n sum w_j LP_j^2, and when it can be trusted.

The thresholds here come from the size study in tests/benchmarks.
"""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.engine.tables.fits import Fits, FittedNulls

Weights = tuple[float, ...]


def quadratic_form(fits: Fits, weights: Weights) -> Array:
    return fits.nobs * (fits.coef**2 @ np.array(weights))


def quadratic_pvalue(fits: Fits, weights: Weights) -> Array:
    nulls, index = fits.nulls, fits.index
    # As with a sample variance, estimation shrinks the statistic a little in small samples.
    informative = np.maximum(_informative(nulls), 2 * nulls.n_estimated + 1)
    stretch = informative / (informative - 0.35 * nulls.n_estimated)
    statistic = quadratic_form(fits, weights) * stretch[index]
    return weighted_chi2_sf(statistic, nulls.derived(_eigenvalues, weights)[index])


def moments(nulls: FittedNulls, weights: Weights) -> tuple[Array, Array]:
    """Return the large-sample mean and variance."""
    matrix = nulls.derived(_weighted_covariance, weights)
    return np.einsum("bjj->b", matrix), 2 * np.einsum("bjk,bjk->b", matrix, matrix)


def theory_holds(nulls: FittedNulls, weights: Weights, tolerance: float) -> Array:
    """Mark the nulls for which the weighted chi-square is accurate.

    It fails when a few cells make a coarse lattice, and when rare cells inflate the variance by
    more than `tolerance`.
    """
    concentration = np.einsum("bk,bk->b", nulls.p, nulls.p)
    estimated = len(nulls.design.null.free)
    enough = np.select(
        [concentration > 0.45, concentration > 0.25],
        [_informative(nulls) >= 300, _informative(nulls) >= 50 * max(estimated, 1)],
        nulls.nobs >= _least_sample(estimated),
    )
    return nulls.regular & enough & (_variance_inflation(nulls, weights) < tolerance)


def _least_sample(estimated: int) -> int:
    # A fixed null is cheap to simulate, so it asks the most of the theory.
    return 50 if estimated == 0 else 15 if estimated <= 2 else 10 * estimated


def _informative(nulls: FittedNulls) -> Array:
    """Return the number of observations expected outside the commonest cell."""
    return nulls.nobs * (1 - nulls.p.max(axis=1))


@quiet
def _variance_inflation(nulls: FittedNulls, weights: Weights) -> Array:
    """Return the 1/n term of the statistic's variance, relative to the leading one."""
    absorbed = nulls.basis @ (nulls.directions * nulls.p[:, None]).transpose(0, 2, 1)
    lone = np.zeros_like(nulls.p)  # what one observation in each cell contributes
    for j, weight in enumerate(weights):
        free = nulls.basis[:, j] - (absorbed[:, j : j + 1] @ nulls.directions)[:, 0]
        lone += weight * nulls.in_use[:, j : j + 1] * free * free
    mean, variance = nulls.derived(moments, weights)
    return (
        (np.einsum("bk,bk->b", nulls.p * lone, lone) - mean**2 - variance) / variance / nulls.nobs
    )


def _weighted_covariance(nulls: FittedNulls, weights: Weights) -> Array:
    root = np.sqrt(weights)
    return nulls.covariance * root * root[:, None]


def _eigenvalues(nulls: FittedNulls, weights: Weights) -> Array:
    return np.linalg.eigvalsh(nulls.derived(_weighted_covariance, weights))
