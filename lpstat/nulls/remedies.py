"""The built-in families that mend each fault of a null."""

import math
from typing import Literal

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family
from lpstat.nulls.builtin.beta_binomial import BetaBinomial
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.floored import DiscreteBurr, DiscreteLognormal, DiscreteWeibull
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.estimation import Samples, estimate
from lpstat.nulls.null import Null

#: Too little spread, or a tail that is too long or too short.
Fault = Literal["narrow", "long", "short"]

_SIZES_TRIED = 40


def is_steady(family: Family) -> bool:
    """Whether it counts events at one rate, or successes with one chance."""
    return type(family) in (Poisson, Binomial)


def is_mixed(family: Family) -> bool:
    """Whether it lets that rate or chance vary."""
    return isinstance(family, NegativeBinomial | NegativeBinomial1 | BetaBinomial)


def one_trial(chance: Array) -> tuple[Family, dict[str, Array]]:
    """Return the family of a yes or a no, and its parameters."""
    return Binomial(), {"prob": chance, "size": np.ones(1)}


def wider(trials: bool, means_vary: bool) -> list[Family]:
    """Return the usual remedies for too much spread. NB1 differs only where the means vary."""
    if trials:
        return [BetaBinomial()]
    return [NegativeBinomial(), *[NegativeBinomial1()] * means_vary]


def narrower(values: Array, freq: Array) -> list[Family]:
    """Return the binomial whose size suits a sample best."""
    sizes = values[-1] - 1 + np.unique(np.floor(np.geomspace(1, 20 * values[-1] + 1, _SIZES_TRIED)))
    params = {"size": sizes[:, None], "prob": values @ freq / freq.sum() / sizes[:, None]}
    logs = np.nan_to_num(Binomial().logpmf(values, params) @ freq, nan=-np.inf)
    return [Binomial(size=sizes[logs.argmax()])] if sizes[-1] < 2**53 else []


def for_shape(fault: Fault, one_sample: bool) -> list[Family]:
    if fault == "long":
        return [DiscreteLognormal(), *[DiscreteBurr()] * one_sample]
    return [DiscreteWeibull()]


def whole_estimate(family: Family, name: str, values: Array, freq: Array) -> float | None:
    """Estimate a whole-number parameter of a sample, if it has an estimate short of its limit."""
    family = family.configure(**{name: None})
    null = Null(family, family.fixed, nobs=float(freq.sum()))
    found = float(estimate(null, Samples(values[None], freq[None])).params[name][0])
    return found if math.isfinite(found) and found < 1000 * (values[-1] + 1) else None
