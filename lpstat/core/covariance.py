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
    scores = scores - scores @ p[:, :, None]
    spread = np.sqrt((scores * scores) @ p[:, :, None])
    scores = scores / np.where(spread > 0, spread, np.inf)
    if scores.shape[1] == 1:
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
