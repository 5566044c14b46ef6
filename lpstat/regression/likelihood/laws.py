"""The distribution of one row of a regression, given that row's parameter values.

The negative binomial is written with alpha = 1 / size, so that its Poisson limit is the
ordinary point alpha = 0. Values with no "alpha" are Poisson.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from lpstat.core.arrays import Array, quiet
from lpstat.nulls.base import Params
from lpstat.nulls.binomial import Binomial
from lpstat.nulls.masses import guarded_logpmf
from lpstat.nulls.negative_binomial import NegativeBinomial, size_score
from lpstat.nulls.poisson import Poisson

_POISSON, _NB, _BINOMIAL = Poisson(), NegativeBinomial(), Binomial()
# numpy draws no Poisson count with a larger mean.
_LARGEST_RATE = 1e18


class Reach(NamedTuple):
    """Where all but a negligible part of the positive values lie."""

    low: Array
    high: Array
    #: Raised to this power, the values are spread fairly evenly.
    power: Array


class Law(ABC):
    """Every method takes `values`, parameters by name that broadcast against each other."""

    #: Zero has a probability of its own, so it is no part of the lower tail.
    separate_zero = False

    @abstractmethod
    def logpmf(self, x: Array, values: Params) -> Array:
        """Return log P(X = x). Between whole numbers above 1 it is a smooth curve."""

    @abstractmethod
    def scores(self, x: Array, values: Params, names: Collection[str]) -> dict[str, Array]:
        """Differentiate `logpmf` by at least the parameters in `names`."""

    @abstractmethod
    def moments(self, values: Params) -> tuple[Array, Array]:
        """Return the mean and the variance."""

    @abstractmethod
    def reach(self, values: Params, depth: float) -> Reach:
        """Bound the values, leaving out tails of about exp(-depth)."""

    @abstractmethod
    def coordinates(self, values: Params) -> tuple[list[Array], Array]:
        """Return scales on which a small step changes the shape little.

        The second result is how many standard deviations a unit of the first scale spans.
        """

    @abstractmethod
    def draw(self, values: Params, rng: np.random.Generator) -> Array:
        """Draw a count for each entry of the first parameter."""

    def scale(self, name: str, values: Params) -> Array:
        """Return a change in a parameter with no link that alters the shape noticeably."""
        if name == "zero":
            return np.minimum(values[name] + 0.01, 1 - values[name])
        return values[name] + 1 / (1 + values[name.replace("alpha", "mu")])


class Counting(Law):
    """Poisson or negative binomial: `mu` and `alpha`."""

    def logpmf(self, x: Array, values: Params) -> Array:
        if "alpha" not in values:
            return _POISSON.logpmf(x, values)
        return _NB.logpmf(x, {"mu": values["mu"], "size": np.divide(1.0, values["alpha"])})

    def log_zero(self, values: Params) -> Array:
        mu, alpha = values["mu"], values.get("alpha", 0.0)
        return np.where(alpha > 0, -np.log1p(alpha * mu) / alpha, -mu)

    def scores(self, x: Array, values: Params, names: Collection[str]) -> dict[str, Array]:
        mu, alpha = values["mu"], values.get("alpha", 0.0)
        scores = {"mu": (x / mu - 1) / (1 + alpha * mu)}
        if "alpha" in names:
            scores["alpha"] = _alpha_score(x, mu, values["alpha"])
        return scores

    def moments(self, values: Params) -> tuple[Array, Array]:
        mu = values["mu"]
        return mu, mu * (1 + values.get("alpha", 0.0) * mu)

    def reach(self, values: Params, depth: float) -> Reach:
        mu, variance = self.moments(values)
        spread, alpha = np.sqrt(2 * depth * variance), values.get("alpha", 0.0)
        power = np.clip(1 / (3 * alpha + 0 * mu), 0.1, 0.5)
        return Reach(mu - spread, mu + spread + depth * (alpha * mu + 1 / 3), power)

    def coordinates(self, values: Params) -> tuple[list[Array], Array]:
        mu, alpha = values["mu"], values.get("alpha", 0.0)
        scales = [np.log(mu)]
        if "alpha" in values and np.ptp(alpha):
            scales.append(0.7 * np.log1p(alpha * (1 + mu)))
        return scales, np.sqrt(mu / (1 + alpha * mu))

    def draw(self, values: Params, rng: np.random.Generator) -> Array:
        rate = values["mu"]
        if "alpha" in values:
            alpha = np.maximum(values["alpha"], 1e-30)
            rate = rate * rng.gamma(1 / alpha, alpha, rate.shape)
        return rng.poisson(np.minimum(rate, _LARGEST_RATE)).astype(float)


def _alpha_score(x: Array, mu: Array, alpha: Array) -> Array:
    score = -size_score(x, mu, 1 / alpha) / alpha**2
    near_limit = alpha * (1 + x + mu) < 1e-5
    if not near_limit.any():
        return score
    gap = x - mu
    slope = x * (x / 2 - 1 / 6) - gap * gap * (mu + gap / 3)
    return np.where(near_limit, (gap * gap - x) / 2 + alpha * slope, score)


_COUNTING = Counting()


class _OwnZero(Law):
    """A counting law whose chance of 0 is changed."""

    separate_zero = True

    @abstractmethod
    def _logs(self, values: Params) -> tuple[Array, Array]:
        """Return log P(X = 0), and the log of the factor on each positive count's probability."""

    def logpmf(self, x: Array, values: Params) -> Array:
        log_zero, log_factor = self._logs(values)
        return np.where(x == 0, log_zero, log_factor + _COUNTING.logpmf(x, values))

    @quiet
    def moments(self, values: Params) -> tuple[Array, Array]:
        factor, (mu, variance) = np.exp(self._logs(values)[1]), _COUNTING.moments(values)
        return factor * mu, factor * (variance + (1 - factor) * mu * mu)

    def reach(self, values: Params, depth: float) -> Reach:
        return _COUNTING.reach(values, depth)

    def coordinates(self, values: Params) -> tuple[list[Array], Array]:
        scales, sharpness = _COUNTING.coordinates(values)
        log_zero = np.clip(self._logs(values)[0], -30.0, -1e-13)
        return [*scales, 0.7 * (log_zero - np.log(-np.expm1(log_zero)))], sharpness


class Inflated(_OwnZero):
    """With probability `zero` a certain 0, and otherwise a count."""

    def _logs(self, values: Params) -> tuple[Array, Array]:
        counted = np.log1p(-values["zero"])
        return np.logaddexp(np.log(values["zero"]), counted + _COUNTING.log_zero(values)), counted

    def scores(self, x: Array, values: Params, names: Collection[str]) -> dict[str, Array]:
        (log_zero, counted), log_empty = self._logs(values), _COUNTING.log_zero(values)
        share = np.where(x == 0, np.exp(counted + log_empty - log_zero), 1.0)
        scores = {name: s * share for name, s in _COUNTING.scores(x, values, names).items()}
        if "zero" in names:
            at_zero = -np.expm1(log_empty) * np.exp(np.minimum(-log_zero, 200.0))
            scores["zero"] = np.where(x == 0, at_zero, -1 / (1 - values["zero"]))
        return scores

    def draw(self, values: Params, rng: np.random.Generator) -> Array:
        counts = _COUNTING.draw(values, rng)
        return counts * (rng.random(counts.shape) >= values["zero"])


class Hurdle(_OwnZero):
    """0 when a count with `zero_mu` and `zero_alpha` is 0, and otherwise a positive count."""

    def _logs(self, values: Params) -> tuple[Array, Array]:
        log_zero = _COUNTING.log_zero(_gate(values))
        return log_zero, np.log(np.expm1(log_zero) / np.expm1(_COUNTING.log_zero(values)))

    def scores(self, x: Array, values: Params, names: Collection[str]) -> dict[str, Array]:
        zero, gate = np.zeros(1), _gate(values)
        odds = 1 / np.expm1(-_COUNTING.log_zero(values))
        at_zero = _COUNTING.scores(zero, values, names)
        scores = {
            name: np.where(x == 0, 0.0, score + odds * at_zero[name])
            for name, score in _COUNTING.scores(x, values, names).items()
        }
        side = np.where(x == 0, 1.0, -1 / np.expm1(-_COUNTING.log_zero(gate)))
        for name, score in _COUNTING.scores(zero, gate, gate).items():
            scores[f"zero_{name}"] = side * score
        return scores

    def draw(self, values: Params, rng: np.random.Generator) -> Array:
        mu, alpha = values["mu"], np.maximum(values.get("alpha", 0.0), 1e-30)
        # Draw when a counting process has its first event, given one, and then the later events.
        log_waiting = np.log1p(rng.random(mu.shape) * np.expm1(_COUNTING.log_zero(values)))
        elapsed = np.expm1(-alpha * log_waiting) / alpha
        rate = rng.gamma(1 / alpha + 1, alpha / (1 + alpha * elapsed)) * np.maximum(mu - elapsed, 0)
        passed = np.log(rng.random(mu.shape)) > self._logs(values)[0]
        return passed * (1.0 + rng.poisson(np.minimum(rate, _LARGEST_RATE)))


def _gate(values: Params) -> Params:
    return {name[5:]: value for name, value in values.items() if name.startswith("zero_")}


class Trials(Law):
    """Binomial: `prob`, and a known `size`."""

    def logpmf(self, x: Array, values: Params) -> Array:
        return guarded_logpmf(_BINOMIAL, x, values)

    def scores(self, x: Array, values: Params, names: Collection[str]) -> dict[str, Array]:
        return dict(_BINOMIAL.score(x, values))

    def moments(self, values: Params) -> tuple[Array, Array]:
        mean = values["size"] * values["prob"]
        return mean, mean * (1 - values["prob"])

    def reach(self, values: Params, depth: float) -> Reach:
        mean, variance = self.moments(values)
        spread = np.sqrt(2 * depth * variance) + depth / 3
        return Reach(mean - spread, np.minimum(mean + spread, values["size"]), np.ones(mean.shape))

    def coordinates(self, values: Params) -> tuple[list[Array], Array]:
        return [logit(values["prob"])], np.sqrt(self.moments(values)[1])

    def draw(self, values: Params, rng: np.random.Generator) -> Array:
        return rng.binomial(values["size"].astype(np.int64), values["prob"]).astype(float)
