"""The large-sample law of the LP coefficients and of n sum w_j LP_j^2, and when to trust it.

The thresholds here come from the size studies in tests/benchmarks.
"""

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.engine.scored import Nulls, Projected, Replicates

Weights = tuple[float, ...]

# What one estimate costs, in informative observations. tests/benchmarks/constants.py measures it.
_COST_OF_AN_ESTIMATE = 0.35
_NORMAL_CHUNK = 250
# A bias of this many standard errors adds a tenth of a point to a level of 5%. It takes many
# estimates for it to outweigh the other errors of a small sample.
_BIAS_LEFT, _FEWEST_CROWDED = 0.1, 40


def quadratic_form(fits: Projected, weights: Weights) -> Array:
    if not fits.nulls.bias.any():  # with no copy of a large batch
        return fits.nobs * np.einsum("bj,bj,j->b", fits.coef, fits.coef, np.array(weights))
    return fits.centred**2 @ np.array(weights)


def stretch(nulls: Nulls) -> Array:
    """Return the factor by which estimation shrinks a squared score, as it does a variance."""
    informative = np.maximum(nulls.informative, 2 * nulls.n_estimated + 1)
    return informative / (informative - _COST_OF_AN_ESTIMATE * nulls.n_estimated)


def quadratic_pvalue(fits: Projected, weights: Weights) -> Array:
    statistic = quadratic_form(fits, weights) * stretch(fits.nulls)[fits.index]
    return weighted_chi2_sf(statistic, fits.nulls.derived(eigenvalues, weights)[fits.index])


def moments(nulls: Nulls, weights: Weights) -> tuple[Array, Array]:
    """Return the large-sample mean and variance."""
    matrix = nulls.derived(_weighted_covariance, weights)
    return np.einsum("bjj->b", matrix), 2 * np.einsum("bjk,bjk->b", matrix, matrix)


def is_crowded(nulls: Nulls) -> Array:
    """Mark the nulls with so few rows for each estimate that `bias` leaves too much.

    With k estimates in n rows, the part that it leaves is about k^2 / (3 n^1.5) standard errors.
    """
    many = nulls.n_estimated >= _FEWEST_CROWDED
    return many & (nulls.n_estimated**2 > 3 * _BIAS_LEFT * nulls.informative**1.5)


def theory_holds(nulls: Nulls, weights: Weights, tolerance: float) -> Array:
    """Mark the nulls for which the weighted chi-square is accurate.

    It fails when a few cells make a coarse lattice, when rare cells inflate the variance by more
    than `tolerance`, and when covariates leave little variance for the number of them.
    """
    has_covariates = nulls.n_coefficients > nulls.n_free
    # Rows that differ blur the lattice, so half as many will do.
    informative = nulls.informative * (2 if has_covariates else 1)
    enough = np.select(
        [nulls.concentration > 0.45, nulls.concentration > 0.25],
        [informative >= 300, informative >= 50 * max(nulls.n_free, 1)],
        nulls.nobs >= _least_sample(nulls.n_free),
    )
    if has_covariates:
        enough &= nulls.nobs * (nulls.variances @ np.array(weights)) >= 25 * nulls.n_estimated
        enough &= ~is_crowded(nulls)
    return nulls.regular & enough & (nulls.variance_inflation(weights) < tolerance)


def _least_sample(estimated: int) -> int:
    # A fixed null is cheap to simulate, so it asks the most of the theory.
    return 50 if estimated == 0 else 15 if estimated <= 2 else 10 * estimated


def _weighted_covariance(nulls: Nulls, weights: Weights) -> Array:
    root = np.sqrt(weights)
    return nulls.covariance * (root * root[:, None])


def eigenvalues(nulls: Nulls, weights: Weights) -> Array:
    return np.linalg.eigvalsh(nulls.derived(_weighted_covariance, weights))


class NormalReplicates(Replicates[Projected]):
    """Coefficients from a normal law, where refitting would cost too much."""

    def __init__(self, nulls: Nulls, null: int, mean: Array, covariance: Array) -> None:
        """`mean` and `covariance` are those of sqrt(n) LP."""
        values, vectors = np.linalg.eigh(covariance)
        root = np.sqrt(nulls.nobs[null])
        self.nulls, self._null = nulls, null
        self._mean, self._factor = mean / root, (vectors * np.sqrt(values.clip(0))).T / root

    @classmethod
    def under(cls, nulls: Nulls, null: int) -> "NormalReplicates":
        bias = nulls.bias[min(null, len(nulls.bias) - 1)]
        return cls(nulls, null, bias, nulls.covariance[null] / stretch(nulls)[null])

    @property
    def cost(self) -> float:
        return 1.0

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Projected, Array]:
        coef = self._mean + rng.standard_normal((size, len(self._factor))) @ self._factor
        return Projected(self.nulls, np.full(size, self._null), coef), np.arange(size)

    def chunk(self, dense: bool) -> int:
        return _NORMAL_CHUNK

    def restate(self, fits: Projected) -> Projected:
        return Projected(self.nulls, fits.index, fits.coef)
