"""The whole part of a positive continuous variable: the log-normal, Weibull and Burr families."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr

from lpstat.core.arrays import Array, log_difference, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import sample_mean

_SCALE = Parameter("scale", lower=0)
_SHAPE = Parameter("shape", lower=0, aliases=("c", "beta"))
# Where a value holds less than this share of the nearer tail, a difference of tails has lost
# four digits, and two-point Gauss quadrature of the density is exact to rounding.
_SLIVER = math.log(1e-4)
_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


class Floored(Family):
    """X = floor(Y), where z = steepness * log(Y / scale) has a standard distribution."""

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    @quiet
    def logpmf(self, x: Array, params: Params) -> Array:
        left, right = self._z(x, params), self._z(x + 1, params)
        nearer = self._log_above(left, params)
        logs = log_difference(nearer, self._log_above(right, params))
        if (low := (nearer > -1e-3) & (x > 0)).any():
            below = self._log_below(right, params)
            logs = np.where(low, log_difference(below, self._log_below(left, params)), logs)
            nearer = np.where(low, below, nearer)
        if (sliver := (logs < nearer + _SLIVER) & (x > 100)).any():
            heights = [self._log_density(self._z(x + t, params), params) for t in _GAUSS]
            mean = np.logaddexp(*(h - np.log(x + t) for h, t in zip(heights, _GAUSS, strict=True)))
            logs = np.where(sliver, mean + np.log(self._steepness(params) / 2), logs)
        return logs

    @quiet
    def logsf(self, x: Array, params: Params) -> Array:
        return self._log_above(self._z(x + 1, params), params)

    @quiet
    def logcdf(self, x: Array, params: Params) -> Array:
        return self._log_below(self._z(x + 1, params), params)

    def _z(self, y: Array, params: Params) -> Array:
        return self._steepness(params) * np.log(y / params["scale"])

    def _steepness(self, params: Params) -> Array:
        return params["shape"]

    def _log_above(self, z: Array, params: Params) -> Array:
        raise NotImplementedError

    def _log_below(self, z: Array, params: Params) -> Array:
        # Far enough down, the lower tail of z is exp(z) to rounding, and no longer representable.
        return np.where(z < -600, z, np.log(-np.expm1(self._log_above(z, params))))

    def _log_density(self, z: Array, params: Params) -> Array:
        raise NotImplementedError


def _log_moments(x: Array, freq: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of log Y, with Y spread over each unit step."""
    logs = np.log(x + 0.5)
    mean = sample_mean(logs, freq)
    within = sample_mean(1 / (12 * (x + 0.5) ** 2), freq)
    return mean, np.sqrt(sample_mean((logs - mean[:, None]) ** 2, freq) + within)


class DiscreteLognormal(Floored):
    """The whole part of a log-normal with median `scale`, whose log has deviation `sigma`."""

    name = "discrete_lognormal"
    title = "discrete log-normal"
    parameters = (_SCALE, Parameter("sigma", lower=0, aliases=("s", "sdlog")))

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mean, deviation = _log_moments(x, freq)
        return {"scale": np.exp(mean), "sigma": deviation}

    def _steepness(self, params: Params) -> Array:
        return 1 / params["sigma"]

    def _log_above(self, z: Array, params: Params) -> Array:
        return log_ndtr(-z)

    def _log_below(self, z: Array, params: Params) -> Array:
        return log_ndtr(z)

    def _log_density(self, z: Array, params: Params) -> Array:
        return -(z * z + math.log(2 * math.pi)) / 2


class DiscreteWeibull(Floored):
    """P(X >= x) = exp(-(x / scale)^shape). It is under-dispersed for a large enough `shape`."""

    name = "discrete_weibull"
    title = "discrete Weibull"
    parameters = (_SCALE, _SHAPE)

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mean, deviation = _log_moments(x, freq)
        # A far value would put the search where the likelihood is an exponential wall.
        reach = np.where(freq > 0, np.log(x + 0.5), -np.inf).max(axis=1) - mean
        shape = math.pi / math.sqrt(6) / np.maximum(deviation, reach / 4)
        return {"scale": np.exp(mean + np.euler_gamma / shape), "shape": shape}

    def _log_above(self, z: Array, params: Params) -> Array:
        return -np.exp(z)

    def _log_density(self, z: Array, params: Params) -> Array:
        return z - np.exp(z)


class DiscreteBurr(Floored):
    """P(X >= x) = (1 + (x / scale)^shape / k)^-k: a power tail, of index `shape` times `k`.

    This is Burr's type XII. It is the discrete Weibull when `k` is infinite.
    """

    name = "discrete_burr"
    title = "discrete Burr"
    parameters = (_SCALE, _SHAPE, Parameter("k", lower=0, inclusive=(False, True), aliases=("d",)))

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mean, deviation = _log_moments(x, freq)
        shape = math.pi / math.sqrt(3) / deviation
        return {"scale": np.exp(mean), "shape": shape, "k": np.ones_like(mean)}

    def remark(self, params: Mapping[str, float]) -> str | None:
        if math.isinf(params["k"]):
            return None if "k" in self.fixed else "k is infinite: the discrete Weibull limit."
        index = params["shape"] * params["k"]
        lost = "mean" if index <= 1 else "variance"
        return f"The tail has index {index:.3g}, so the {lost} is infinite." if index <= 2 else None

    def _log_above(self, z: Array, params: Params) -> Array:
        k = params["k"]
        logs = -k * np.logaddexp(0.0, z - np.log(k))
        return np.where(np.isinf(k), -np.exp(z), logs) if np.isinf(k).any() else logs

    def _log_density(self, z: Array, params: Params) -> Array:
        return self._log_above(z, params) - np.logaddexp(-z, -np.log(params["k"]))
