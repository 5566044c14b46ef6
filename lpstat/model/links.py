"""Links: from the scale on which a regression is estimated to a parameter's own range."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from lpstat.core.arrays import Array
from lpstat.nulls.parameter import LinkName, Parameter

# Keeps a fitted probability off 0 and 1, where no score exists.
_EDGE = 1e-15
_LOG_RANGE = (-200.0, 80.0)
#: A mean of 0 comes back from the log link as a little less than this.
ZERO_MEAN = 1e-86


class Link(NamedTuple):
    """The last four kinds are for a parameter without a formula that may reach an end.

    They put that end at eta = 0, an ordinary point where a search can land: the negative
    binomial's Poisson limit is log(1 + 1 / size) = 0. The logarithm straightens the ridge that
    leads to the other end, where a truncated one becomes a log-series.
    """

    kind: LinkName | Literal["neglog", "above", "below", "reciprocal", "odds"]
    lower: float
    upper: float

    @classmethod
    def for_formula(cls, parameter: Parameter, kind: LinkName | None = None) -> "Link":
        lower, upper = parameter.lower, parameter.upper
        if math.isinf(lower):
            own: LinkName | Literal["neglog"] = "identity" if math.isinf(upper) else "neglog"
        else:
            own = "log" if math.isinf(upper) else "logit"
        return cls(kind or parameter.link or own, lower, upper)

    @classmethod
    def for_given(cls, parameter: Parameter) -> "Link":
        """The link that its range implies, which reaches every value that could be given."""
        return cls.for_formula(replace(parameter, link=None))

    @classmethod
    def for_constant(cls, parameter: Parameter) -> "Link":
        (at_lower, at_upper), lower, upper = parameter.inclusive, parameter.lower, parameter.upper
        if math.isfinite(lower) and at_upper and math.isinf(upper):
            return cls("odds" if at_lower and lower <= 0 else "reciprocal", lower, upper)
        if math.isfinite(lower) and at_lower:
            return cls("above", lower, upper)
        if math.isfinite(upper) and at_upper:
            return cls("below", lower, upper)
        return cls.for_formula(parameter)

    def scale(self, eta: Array, unit: float) -> Array:
        """Return a change in eta that alters the shape much. At a closed end it is `unit`."""
        if not self.boxed:
            return np.ones(1)
        if self.kind == "reciprocal":
            return np.minimum(eta + unit, 1.0)
        return np.minimum(eta, self.ceiling - eta) + unit

    @property
    def boxed(self) -> bool:
        """Whether eta is confined to 0..ceiling."""
        return self.kind in ("above", "below", "reciprocal", "odds")

    @property
    def ceiling(self) -> float:
        if self.kind == "reciprocal" and self.lower > 0:
            return math.log1p(1 / self.lower)
        return 1.0 if self.kind == "odds" else self.upper - self.lower if self.boxed else math.inf

    def value(self, eta: Array) -> Array:
        lower, upper = self.lower, self.upper
        with np.errstate(divide="ignore", over="ignore"):
            match self.kind:
                case "identity":
                    return eta
                case "log":
                    return np.exp(np.clip(eta, *_LOG_RANGE)) + _origin(lower)
                case "neglog":
                    return upper - np.exp(np.clip(-eta, *_LOG_RANGE))
                case "above":
                    return lower + eta
                case "below":
                    return upper - eta
                case "reciprocal":
                    return np.maximum(min(lower, 0) + 1 / np.expm1(eta), lower)
                case "odds":
                    return lower + (1 / eta - 1)
                case "cloglog":
                    share = -np.expm1(-np.exp(eta))
                case "probit":
                    share = ndtr(eta)
                case _:
                    share = expit(eta if self.kind == "logit" else -eta)
        return lower + (upper - lower) * np.clip(share, _EDGE, 1 - _EDGE)

    def slope(self, eta: Array, value: Array) -> Array | float:
        """Return the derivative of `value`."""
        lower, upper = self.lower, self.upper
        match self.kind:
            case "identity" | "above":
                return 1.0
            case "below":
                return -1.0
            case "log":
                return value - _origin(lower) if lower else value
            case "neglog":
                return upper - value
            case "reciprocal":
                return -(value - min(lower, 0)) * (1 + value - min(lower, 0))
            case "odds":
                return -1 / eta**2
            case "cloglog":
                return (upper - lower) * np.exp(eta - np.exp(eta))
            case "probit":
                return (upper - lower) * np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)
        sign = 1 if self.kind == "logit" else -1
        return sign * (value - lower) * (upper - value) / (upper - lower)

    def eta(self, value: Array) -> Array:
        """Invert `value`."""
        lower, upper = self.lower, self.upper
        with np.errstate(all="ignore"):
            share = (value - lower) / (upper - lower)
            match self.kind:
                case "identity":
                    return value
                case "log":
                    return np.log(value - _origin(lower))
                case "neglog":
                    return -np.log(upper - value)
                case "above":
                    return value - lower
                case "below":
                    return upper - value
                case "reciprocal":
                    return np.log1p(1 / (value - min(lower, 0)))
                case "odds":
                    return 1 / (value - lower + 1)
                case "cloglog":
                    return np.log(-np.log1p(-share))
                case "probit":
                    return ndtri(share)
            return logit(share) if self.kind == "logit" else -logit(share)

    def finite_eta(self, value: Array) -> Array:
        """Do the same, but put an end of the range as far out as `value` goes."""
        low, high = _LOG_RANGE
        ends = {"identity": (-np.inf, np.inf), "log": (low, high), "neglog": (-high, -low)}
        return np.clip(self.eta(value), *ends.get(self.kind, (logit(_EDGE), -logit(_EDGE))))

    def written(self, name: str) -> str:
        """Write the link of the parameter called `name`, as in log(mu)."""
        if self.kind == "identity":
            return name
        if self.kind == "neglog":
            return f"-log({self.upper:g} - {name})"
        if self.kind == "log":
            shift = _origin(self.lower)
            return f"log({name}{f' - {shift:g}' * (shift > 0)}{f' + {-shift:g}' * (shift < 0)})"
        within = f" within {self.lower:g} to {self.upper:g}" * ((self.lower, self.upper) != (0, 1))
        return f"{self.kind.replace('neg', '-')}({name}{within})"


def _origin(lower: float) -> float:
    return lower if math.isfinite(lower) else 0.0
