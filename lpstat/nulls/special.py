"""Pieces of log probabilities that stay accurate for huge counts and near the Poisson limit.

Differences of log-gamma functions lose a digit for each digit of their arguments. Splitting
each into Stirling's formula and its small remainder (Loader's saddlepoint form) loses none.
"""

import numpy as np
from scipy.special import betainc, betaincc, digamma, gammaln

from lpstat.core.arrays import Array, every, quiet, row_sums

_SERIES_FROM = 16.0
# Up to here the plain log-gamma formulas, which are quicker, are good to about 1e-11.
_MODERATE = 2500
_LOG_FACTORIALS = gammaln(np.arange(1.0, 2049.0))


@quiet
def stirling_remainder(z: Array) -> Array:
    """Return log z! - (z log z - z), which is 0 at z = 0."""
    z = np.asarray(z, dtype=float)
    return np.where(z > 0, 0.5 * np.log(2 * np.pi * z) + stirling_error(z), 0.0)


@quiet
def stirling_error(z: Array) -> Array:
    """Return log z! - log(sqrt(2 pi z) (z / e)^z), which is 0 at infinity."""
    z = np.asarray(z, dtype=float)
    w = 1 / (z * z)
    error = np.asarray((1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / z)
    small = z < _SERIES_FROM
    near = z[small]
    error[small] = gammaln(near + 1) - (near + 0.5) * np.log(near) + near - np.log(2 * np.pi) / 2
    return error


@quiet
def digamma_error(z: Array) -> Array:
    """Return digamma(z) - log z, which is 0 at infinity."""
    z = np.asarray(z, dtype=float)
    w = 1 / (z * z)
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
    error = np.asarray(-0.5 / z - series)
    small = z < _SERIES_FROM
    error[small] = digamma(z[small]) - np.log(z[small])
    return error


@quiet
def log_ratio(base: Array, other: Array, difference: Array) -> Array:
    """Return log(other / base), given `difference` = other - base to full precision."""
    return np.copysign(np.log1p(np.abs(difference) / np.minimum(base, other)), difference)


@quiet
def deviance(x: Array, mean: Array) -> Array:
    """Return x log(x / mean) - x + mean."""
    return np.where(x > 0, x * log_ratio(mean, x, x - mean), 0.0) - (x - mean)


@quiet
def log_beta_tail(a: Array, b: Array, z: Array, upper: bool) -> Array:
    """Return the log of the incomplete beta function I_z(a, b), or with `upper` of 1 minus it."""
    tail = betainc(a, b, z)
    if upper:  # betaincc is ten times slower, so it serves only where subtraction loses digits
        a, b, z = np.broadcast_arrays(a, b, z)
        tail = 1 - tail
        small = tail < 1e-3
        tail[small] = betaincc(a[small], b[small], z[small])
    return np.log(tail)


def log_factorial(x: Array) -> Array:
    """Many small counts are looked up in a table, which is four times as quick."""
    if np.size(x) > len(_LOG_FACTORIALS) and 0 <= x.min() <= x.max() < len(_LOG_FACTORIALS):
        whole = x.astype(np.intp)
        if every(whole == x):
            return _LOG_FACTORIALS.take(whole)
    return gammaln(x + 1)


def moderate(values: Array) -> bool:
    return every(values <= _MODERATE)


def sample_mean(x: Array, freq: Array) -> Array:
    return (freq @ x[0] if len(x) == 1 else np.einsum("bk,bk->b", freq, x)) / row_sums(freq)
