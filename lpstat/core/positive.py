"""Solves and inverts symmetric matrices that should be positive definite, a batch at a time.

Cholesky's method is tried first. Where it fails, the eigenvalues are made positive, which takes
some twenty times as long for a large matrix.
"""

import numpy as np

from lpstat.core.arrays import Array, every, quiet

#: An eigenvalue of a correlation matrix that is below this is rounding error.
ROUNDING = 1e-15
# Cholesky's method is trusted if each pivot keeps this share of its diagonal entry.
_LEAST_PIVOT = 1e-13
# From this size on, LAPACK's routines for triangles are worth a call for each matrix.
_LARGE = 24


def solve_positive(matrix: Array, vector: Array) -> Array:
    """Solve each system, with any negative eigenvalue turned over. Callers silence numpy."""
    if len(matrix) == 1:
        return _solve_one(matrix[0], vector[0])[None]
    if vector.shape[1] < _LARGE:
        solution, sound = _solve_small(matrix, vector)
        if not every(sound):
            solution[~sound] = _solve_by_eigenvalues(matrix[~sound], vector[~sound])
        return solution
    return np.array([_solve_one(*pair) for pair in zip(matrix, vector, strict=True)])


def _solve_one(matrix: Array, vector: Array) -> Array:
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        factor = np.zeros(matrix.shape)
    if not every(factor.diagonal() ** 2 > _LEAST_PIVOT * np.abs(matrix.diagonal())):
        return _solve_by_eigenvalues(matrix[None], vector[None])[0]
    if len(vector) < _LARGE:  # scaled, so that the units do not choose the pivots
        return np.linalg.solve(matrix / factor.diagonal()[:, None], vector / factor.diagonal())
    from scipy.linalg import cho_solve

    return cho_solve((factor.T, False), vector, check_finite=False)


def _solve_small(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Eliminate without pivoting, and mark where that was sound.

    The pivots are Cholesky's, but numpy's routine gives up on a whole batch if one matrix fails.
    """
    size = vector.shape[1]
    work = np.empty((size, size + 1, len(vector)))
    work[:, :size], work[:, size] = matrix.transpose(1, 2, 0), vector.T
    sound = np.ones(len(vector), dtype=bool)
    for k in range(size):
        sound &= work[k, k] > _LEAST_PIVOT * np.abs(matrix[:, k, k])
        row = work[k, k + 1 :] / work[k, k]
        work[:, k + 1 :] -= work[:, k, None] * row
        work[k, k + 1 :] = row
    return work[:, size].T, sound


def _solve_by_eigenvalues(matrix: Array, vector: Array) -> Array:
    scaled, scale = _correlations(matrix, True)
    values, vectors = np.linalg.eigh(scaled)
    along = np.einsum("bjk,bj->bk", vectors, vector * scale) / np.maximum(np.abs(values), ROUNDING)
    return np.einsum("bjk,bk->bj", vectors, along) * scale


@quiet
def inverse_of(
    information: Array, free: Array | bool = True, floor: float = ROUNDING, drop: bool = False
) -> Array:
    """Invert on the `free` coefficients, with each eigenvalue made positive.

    One below `floor`, on the scale of correlations, is raised to it, or with `drop` left out.
    """
    scaled, scale = _correlations(information, free)
    left = np.ones(len(scaled), dtype=bool)
    for index in range(len(scaled) if scale.shape[1] >= _LARGE else 0):
        from scipy.linalg.lapack import dpotrf, dpotri

        factor, failed = dpotrf(scaled[index] + np.diag(scale[index] == 0))
        # The trace of the inverse is at least 1 over the least eigenvalue.
        if not failed and np.trace(upper := dpotri(factor)[0]) * floor < 1:
            scaled[index], left[index] = upper + np.triu(upper, 1).T, False
    values, vectors = np.linalg.eigh(scaled[left])
    values = np.where(np.abs(values) > floor, np.abs(values), np.inf if drop else floor)
    scaled[left] = (vectors / values[:, None, :]) @ vectors.transpose(0, 2, 1)
    return scaled * scale[:, :, None] * scale[:, None, :]


def _correlations(matrix: Array, free: Array | bool) -> tuple[Array, Array]:
    """Scale the diagonal to 1. The scale is 0 for a coefficient that is held or undetermined."""
    spread = np.sqrt(np.abs(np.einsum("bkk->bk", matrix)))
    scale = np.where(free & (spread > 0) & (spread < np.inf), 1 / spread, 0.0)
    scaled = matrix * scale[:, :, None] * scale[:, None, :]
    return np.where(np.isfinite(scaled), scaled, 0.0), scale
