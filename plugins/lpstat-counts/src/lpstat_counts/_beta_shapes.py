"""Newton's method for the beta-binomial's shapes, for a batch of samples.

A search for `size` fits them some ten times for each sample, which a generic search makes slow.
"""

import numpy as np
from scipy.special import digamma

from lpstat_counts._shared import Array, average, rows_of

_MOST_STEPS = 20
# From here on, digamma's series to 1 / z^2 is exact to rounding.
_LARGE = 3e3


def beta_shapes(x: Array, freq: Array, size: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Maximise the likelihood from `a` and `b`. NaN marks a sample that did not converge."""
    shapes, settled = np.column_stack([a, b]), np.zeros(len(a), dtype=bool)
    rows = np.flatnonzero(np.isfinite(shapes).all(axis=1))
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        gradient, hessian = _derivatives(rows_of(x, rows), freq[rows], size[rows], shapes[rows])
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian))
        along = np.einsum("bjk,bj->bk", vectors, gradient) / np.abs(values)
        step = np.einsum("bjk,bk->bj", vectors, along)
        longest = np.abs(step).max(axis=1)
        shapes[rows] *= np.exp(step / np.maximum(longest, 1)[:, None])
        # The step just taken leaves an error of about its own square.
        settled[rows] = (longest < 1e-5) & (values < 0).all(axis=1)
        rows = rows[~settled[rows] & np.isfinite(longest)]
    a, b = np.where(settled[:, None], shapes, np.nan).T
    return a, b


def _derivatives(x: Array, freq: Array, size: Array, shapes: Array) -> tuple[Array, Array]:
    """Differentiate the mean log-likelihood twice by log a and log b."""
    (a, b), x = shapes.T, np.minimum(x, size[:, None])
    wins, losses = a[:, None] + x, b[:, None] + (size[:, None] - x)
    by_a = average(_digamma_rise(a[:, None], x), freq) - _digamma_rise(a + b, size)
    by_b = _digamma_rise(b, a) - average(_digamma_rise(losses, wins), freq)
    gradient = shapes * np.column_stack([by_a, by_b])
    shared = _trigamma(a + b) - _trigamma(a + b + size)
    own = [average(_trigamma(after), freq) - _trigamma(z) for z, after in ((a, wins), (b, losses))]
    hessian = shared[:, None, None] * shapes[:, :, None] * shapes[:, None, :]
    hessian[:, [0, 1], [0, 1]] += shapes**2 * np.column_stack(own) + gradient
    return gradient, hessian


def _digamma_rise(z: Array, h: Array) -> Array:
    """Return digamma(z + h) - digamma(z), without the cancellation of a large z."""
    end = z + h
    series = np.log1p(h / z) + h / (z * end) * (1 / 2 + (1 / z + 1 / end) / 12)
    return series if (z > _LARGE).all() else np.where(z > _LARGE, series, digamma(end) - digamma(z))


def _trigamma(z: Array) -> Array:
    """Good to six digits or more, which a Newton step needs, in a small part of scipy's time."""
    w = 1 / (z + 3)
    series = w * (1 + w * (1 / 2 + w * (1 / 6 - w * w * (1 / 30 - w * w / 42))))
    return 1 / z**2 + 1 / (z + 1) ** 2 + 1 / (z + 2) ** 2 + series
