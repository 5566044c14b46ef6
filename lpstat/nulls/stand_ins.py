"""Laws that stand in for a null while its misfit is explained, and the families that mend it.

Each law gives log probabilities at `x`, up to a constant, for a mean and a `spread`.
"""

from typing import Literal

import numpy as np
from scipy.special import gammaln, xlogy

from lpstat.core.arrays import Array
from lpstat.nulls import registry
from lpstat.nulls.base import Family
from lpstat.nulls.builtin.beta_binomial import BetaBinomial
from lpstat.nulls.builtin.floored import DiscreteLognormal, DiscreteWeibull
from lpstat.nulls.builtin.geometric import Geometric
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.builtin.zip import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from lpstat.nulls.wrappers.kernels import Kernel
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle, ZeroInflated

Fault = Literal["spread", "zeros"]
RowFault = Literal["spread", "zeros", "few_zeros", "tail", "narrow", "variance_form"]

_POISSON, _NB, _NB1 = Poisson(), NegativeBinomial(), NegativeBinomial1()
_ZIP, _ZINB = ZeroInflatedPoisson(), ZeroInflatedNegativeBinomial()
_BETA_BINOMIAL = BetaBinomial()
_MENDED_BY: dict[tuple[str, Fault], Family] = {
    (Poisson.name, "spread"): _NB,
    (Poisson.name, "zeros"): _ZIP,
    (Geometric.name, "spread"): _NB,
    (NegativeBinomial.name, "zeros"): _ZINB,
    (NegativeBinomial1.name, "zeros"): _ZINB,
    (_ZIP.name, "spread"): _ZINB,
}


def mended_by(family: Family, fault: Fault) -> Family | None:
    """Return the built-in family that adds a parameter for this fault to `family`."""
    return _MENDED_BY.get((family.name, fault))


def row_menders(family: Family, fault: RowFault) -> list[Family]:
    """Return the families that may mend a regression, each of which users can ask for by name."""
    name, mixed = family.name, [_NB, _NB1]
    steady = name in (_POISSON.name, Geometric.name)
    plain = steady or name in (_NB.name, _NB1.name)
    wrappable = not has_zero_parameter(family) and _goes_by_name(family)
    found: list[Family | None] = []
    match fault:
        case "spread" if name == Hurdle(_POISSON).name and _goes_by_name(family):
            found = [Hurdle(_NB)]
        case "spread":
            found = [*mixed] if steady else [mended_by(family, fault)]
        case "variance_form" if plain:
            found = [*mixed]
        case "tail" if plain:
            found = [*mixed * steady, DiscreteLognormal()]
        case "narrow" if plain:
            found = [DiscreteWeibull()]
        case "zeros" if name in (_POISSON.name, _NB.name):
            found = [mended_by(family, fault)]
        case "zeros" | "few_zeros" if wrappable:
            found = [ZeroInflated(family) if fault == "zeros" else Hurdle(family)]
    return [other for other in found if other is not None and other.name != name]


def has_zero_parameter(family: Family) -> bool:
    return any(parameter.name == ZERO for parameter in family.parameters)


def _goes_by_name(family: Family) -> bool:
    try:
        return type(registry.family(family.name)) is type(family)
    except ValueError:
        return False


def is_gamma_mixed(family: Family) -> bool:
    """Whether `varying` is the family itself, so that it could explain nothing."""
    return family.name in (_NB.name, NegativeBinomial1.name, _ZINB.name) and not family.fixed


def unconditioned(family: Family) -> Family:
    """Undo a truncation, for a caller that normalises on the range itself."""
    if not isinstance(family, Truncated):
        return family
    return family.base if family.parameters == family.base.parameters else Kernel(family.base)


def steady(x: Array, mean: Array, trials: float) -> Array:
    """Count events at one rate: Poisson, or binomial if `trials` is finite."""
    if np.isinf(trials):
        return _POISSON.logpmf(x, {"mu": mean})
    return limited(x, mean, np.array(trials))


def limited(x: Array, mean: Array, trials: Array) -> Array:
    """Count successes in a number of `trials` that need not be whole."""
    rest = np.maximum(trials - x + 1, 0.0)
    return xlogy(x, mean / (trials - mean)) - gammaln(x + 1) - gammaln(rest)


def varying(x: Array, mean: Array, spread: Array, trials: float) -> Array:
    """Let the rate of `steady` vary: negative binomial, or beta-binomial. 0 is no `spread`."""
    if np.isinf(trials):
        return _NB.logpmf(x, {"mu": mean, "size": 1 / spread})
    params = {"size": np.array(trials), "prob": mean / trials, "rho": spread / (1 + spread)}
    return _BETA_BINOMIAL.logpmf(x, params)


def spread_for(mean: float, variance: float, trials: float) -> float:
    """Return a `spread` that gives about this variance, to start a search from."""
    excess = max(variance / (mean * (1 - mean / trials)) - 1, 0.1)
    return excess / (mean if np.isinf(trials) else max(trials - 1 - excess, 0.5))
