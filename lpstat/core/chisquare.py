"""Tail probabilities of a weighted sum of chi-squares."""

import numpy as np
from scipy.special import chdtr, chdtrc

from lpstat.core.arrays import Array, quiet

_STEP = 0.15
_NODES = np.arange(0, 6.5, _STEP)
# A hyperbola that leaves the saddlepoint upright, then leans right, where exp(-s q) vanishes.
_CONTOUR = 0.5 * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_TANGENT = (0.5 * np.sinh(_NODES) + 1j * np.cosh(_NODES)) * np.where(_NODES == 0, 0.5, 1.0)


@quiet
def weighted_chi2_sf(q: Array, weights: Array, df: Array | float = 1.0) -> Array:
    """Return P(sum_j weights_j chi2(df_j) >= q), for `q` (batch,) and `weights` (batch, terms).

    Inverts the moment generating function along a contour through its saddlepoint, which keeps
    the relative error near 1e-9 however far out the tail is.
    """
    weights = np.maximum(weights, 0.0)
    top = weights.max(axis=1, initial=0.0)
    trivial = (top <= 0) | (q <= 1e-30 * top)
    q = np.where(trivial, 1.0, np.minimum(q / top, 1e12))
    weights = np.where(trivial[:, None], 1.0, weights / top[:, None])
    df = np.broadcast_to(df, weights.shape)
    upper = q >= (df * weights).sum(axis=1)
    saddle = _saddlepoint(q, weights, df, upper)
    shrunk = weights / (1 - 2 * weights * saddle[:, None])
    width = 1 / np.sqrt(2 * (df * shrunk**2).sum(axis=1) + 1 / saddle**2)
    s = saddle[:, None] + width[:, None] * _CONTOUR
    exponent = -s * q[:, None]
    for weight, degrees in zip(weights.T[:, :, None], df.T[:, :, None], strict=True):
        real, imaginary = 1 - 2 * weight * s.real, -2 * weight * s.imag
        exponent.real -= degrees / 4 * np.log(real * real + imaginary * imaginary)
        exponent.imag -= degrees / 2 * np.arctan2(imaginary, real)
    integral = (np.exp(exponent) / s * _TANGENT).imag.sum(axis=1) * width * _STEP / np.pi
    return np.where(trivial, 1.0, np.clip(np.where(upper, integral, 1 + integral), 0.0, 1.0))


def _saddlepoint(q: Array, weights: Array, df: Array, upper: Array) -> Array:
    """Solve K'(s) = q + 1/s: right of the pole at 0 for the upper tail, left for the lower."""
    low, high = np.full(len(q), -40.0), np.where(upper, 40.0, 90.0)
    for _ in range(16):
        middle = (low + high) / 2
        s = np.where(upper, 0.5 / (1 + np.exp(-middle)), -np.exp(middle))
        slope = (df * weights / (1 - 2 * weights * s[:, None])).sum(axis=1) - q - 1 / s
        too_far = (slope > 0) == upper
        low, high = np.where(too_far, low, middle), np.where(too_far, middle, high)
    return s


@quiet
def two_moment_chi2_sf(q: Array, mean: Array, variance: Array) -> Array:
    """Approximate the same tail by Satterthwaite's scaled chi-square: rough, but cheap."""
    scale = variance / (2 * mean)
    df, x = np.broadcast_arrays(mean / scale, q / scale)
    tail = 1 - chdtr(df, x)
    small = tail < 1e-3  # chdtrc is three times slower, so it serves only where digits are lost
    tail[small] = chdtrc(df[small], x[small])
    return np.where(mean > 0, tail, 1.0)
