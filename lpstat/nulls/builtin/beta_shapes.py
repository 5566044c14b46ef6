"""The beta-binomial's shapes by their exact derivatives, for a batch of samples.

A search for `size` fits them some ten times for each sample, which a generic search makes slow.
"""

import numpy as np
from scipy.special import digamma

from lpstat.core.arrays import Array
from lpstat.core.newton import Objective, newton
from lpstat.nulls.special import sample_mean

# A step this short leaves an error of about its own square.
_MOST_STEPS, _LAST_STEP = 20, 1e-5
# From here on, digamma's series to 1 / z^2 is exact to rounding.
_LARGE = 3e3


def beta_shapes(x: Array, freq: Array, size: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Maximise the likelihood from `a` and `b`. NaN marks a sample that did not converge."""
    peak = newton(_LogShapes(x, freq, size), np.log(np.column_stack([a, b])), 0.0, _MOST_STEPS)
    settled = np.abs(peak.step).max(axis=1) < _LAST_STEP
    settled &= (peak.information[:, 0, 0] > 0) & (np.linalg.det(peak.information) > 0)
    a, b = np.where(settled[:, None], np.exp(peak.point), np.nan).T
    return a, b


class _LogShapes(Objective):
    def __init__(self, x: Array, freq: Array, size: Array) -> None:
        self.x, self.freq, self.size = x, freq, size

    def value(self, points: Array, rows: Array) -> Array:
        """Accept every step. The likelihood costs more than its derivatives, and is seldom needed.

        A sample for which that fails goes on to the generic search.
        """
        return 0 * points.sum(axis=1)

    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        x = self.x if len(self.x) == 1 else self.x[rows]
        gradient, hessian = _derivatives(x, self.freq[rows], self.size[rows], np.exp(points))
        return gradient, -hessian

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        self.longest = np.abs(step).max(axis=1)
        return self.longest

    def goes_on(self, going: Array, rows: Array, promise: Array, gain: Array, taken: int) -> Array:
        return going & (self.longest >= _LAST_STEP)


def _derivatives(x: Array, freq: Array, size: Array, shapes: Array) -> tuple[Array, Array]:
    """Differentiate the mean log-likelihood twice by log a and log b."""
    (a, b), x = shapes.T, np.minimum(x, size[:, None])
    wins, losses = a[:, None] + x, b[:, None] + (size[:, None] - x)
    by_a = sample_mean(_digamma_rise(a[:, None], x), freq) - _digamma_rise(a + b, size)
    by_b = _digamma_rise(b, a) - sample_mean(_digamma_rise(losses, wins), freq)
    gradient = shapes * np.column_stack([by_a, by_b])
    shared = _trigamma(a + b) - _trigamma(a + b + size)
    own = [
        sample_mean(_trigamma(after), freq) - _trigamma(z) for z, after in ((a, wins), (b, losses))
    ]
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
