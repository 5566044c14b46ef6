"""What estimating parameters does to the null covariance of LP coefficients."""

import numpy as np

from lpstat.core.arrays import Array

# Below this, an eigenvalue of the scores' correlation matrix marks a redundant parameter.
_REDUNDANT = 1e-9


def orthonormal_scores(p: Array, scores: Array) -> Array:
    """Turn scores, shape (batch, parameters, cells), into an orthonormal set of the same span.

    Redundant directions, and parameters whose score is constant, become rows of zeros.
    """
    if scores.shape[1] == 0:
        return scores
    scores = np.where((p[:, None, :] > 0) & np.isfinite(scores), scores, 0.0)
    scores -= np.einsum("bjk,bk->bj", scores, p)[:, :, None]
    spread = np.sqrt(np.einsum("bjk,bjk,bk->bj", scores, scores, p))
    scores /= np.where(spread > 0, spread, np.inf)[:, :, None]
    if scores.shape[1] == 1:
        return scores
    if scores.shape[1] == 2:  # the eigenvalues are 1 + r and 1 - r, and LAPACK is slow on a batch
        first, second = scores[:, 0], scores[:, 1]
        second -= np.einsum("bk,bk,bk->b", p, first, second)[:, None] * first
        rest = np.einsum("bk,bk,bk->b", p, second, second)
        second /= np.sqrt(np.where(rest > 2 * _REDUNDANT, rest, np.inf))[:, None]
        return scores
    values, vectors = np.linalg.eigh((scores * p[:, None, :]) @ scores.transpose(0, 2, 1))
    lengths = np.sqrt(np.where(values > _REDUNDANT, values, np.inf))
    return (vectors.transpose(0, 2, 1) @ scores) / lengths[:, :, None]


def coefficient_covariance(p: Array, basis: Array, directions: Array) -> Array:
    """Return I - B J^-1 B', the covariance of sqrt(n) LP, from `orthonormal_scores`.

    It is singular when a score lies in the span of the basis.
    """
    absorbed = basis @ (directions * p[:, None, :]).transpose(0, 2, 1)
    return np.eye(basis.shape[1]) - absorbed @ absorbed.transpose(0, 2, 1)
