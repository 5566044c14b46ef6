"""`Parameter`: a name, its range, and the map between that range and the real line."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from lpstat.core.arrays import Array, quiet
from lpstat.data.columns import is_number, shown

LinkName = Literal["log", "logit", "probit", "cloglog", "identity", "neglogit"]


@dataclass(frozen=True)
class Parameter:
    """One numeric parameter of a `Family`.

    Parameters
    ----------
    name : str
    lower, upper : float
        The range.
    inclusive : (bool, bool)
        Whether `logpmf` is valid at `lower` and at `upper` themselves, so that an estimate may
        land there. An infinite end may be inclusive, as for the negative binomial's Poisson limit.
    integer : bool
        Whole numbers only. Such a parameter is given, or has `from_range`. It is estimated by
        maximum likelihood only if the user passes ``None`` for it, and in `compare`.
    from_range : {"smallest", "largest"}, optional
        When the user gives no value, take this end of the table.
    default : float, optional
        When the user gives no value, hold it here. The user passes ``None`` to have it estimated.
    aliases : tuple of str
        Names that other tools use. They are not accepted, but an error suggests `name` for them.
    link : {"log", "logit", "probit", "cloglog", "identity", "neglogit"}, optional
        How a regression's formula sets it. By default the logit for a range with two ends, the
        log for one with one, and otherwise the identity. ``"neglogit"`` is minus the logit.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    _: KW_ONLY
    inclusive: tuple[bool, bool] = (False, False)
    integer: bool = False
    from_range: Literal["smallest", "largest"] | None = None
    default: float | None = None
    aliases: tuple[str, ...] = ()
    link: LinkName | None = None

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise ValueError(
                f"Parameter {self.name!r} has lower={self.lower} and upper={self.upper}. "
                "Make lower the smaller."
            )


def checked_value(parameter: Parameter, value: Any) -> float:
    """Return a value that the user holds fixed, refusing one outside the parameter's range."""
    lower, upper = parameter.lower, parameter.upper
    if is_number(value):
        inside = lower < value < upper or value in closed_ends(parameter)
        if inside and (not parameter.integer or float(value).is_integer()):
            return float(value)
    left = "[" if parameter.inclusive[0] else "("
    right = "]" if parameter.inclusive[1] else ")"
    raise ValueError(
        f"{parameter.name}={shown(value)} is not allowed. Give one "
        f"{'whole ' * parameter.integer}number in {left}{lower:g}, {upper:g}{right}."
    )


def closed_ends(parameter: Parameter) -> list[float]:
    ends = (parameter.lower, parameter.upper)
    return [end for end, closed in zip(ends, parameter.inclusive, strict=True) if closed]


@quiet
def to_line(parameter: Parameter, value: Array) -> Array:
    """Map the parameter's range onto the whole real line."""
    lower, upper = parameter.lower, parameter.upper
    if math.isinf(lower):
        return value if math.isinf(upper) else -np.log(upper - value)
    return np.log(value - lower) if math.isinf(upper) else logit((value - lower) / (upper - lower))


@quiet
def from_line(parameter: Parameter, position: Array) -> Array:
    """Invert `to_line`."""
    lower, upper = parameter.lower, parameter.upper
    if math.isinf(lower):
        return position if math.isinf(upper) else upper - np.exp(-position)
    if math.isinf(upper):
        return lower + np.exp(position)
    return lower + (upper - lower) * expit(position)


def stretch(parameter: Parameter, value: float) -> float:
    """Return the derivative of the value by its position on the line."""
    gaps = [abs(value - end) for end in (parameter.lower, parameter.upper) if math.isfinite(end)]
    return math.prod(gaps) / (sum(gaps) if len(gaps) == 2 else 1.0)


def whole_range(parameter: Parameter) -> tuple[float, float]:
    """Return the least and the greatest whole number that the parameter may be."""
    (lower, upper), closed = (parameter.lower, parameter.upper), parameter.inclusive
    return (
        float(np.ceil(lower) if closed[0] else np.floor(lower) + 1),
        float(np.floor(upper) if closed[1] else np.ceil(upper) - 1),
    )


def whole_step(value: Array) -> Array:
    """Return a step for differences in a whole number: 1, or 1% where 1 would drown in rounding."""
    return np.maximum(np.floor(np.abs(value) / 100), 1.0)


def line_limit(parameter: Parameter) -> float:
    """Return how far along the line a search may go before rounding reaches the range's end."""
    ends = [end for end in (parameter.lower, parameter.upper) if math.isfinite(end)]
    if not ends:
        return math.inf
    return 45.0 if ends == [0] else 33.0
