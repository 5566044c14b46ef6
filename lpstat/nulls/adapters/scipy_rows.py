"""A scipy distribution that is frozen at arrays, as a family and its parameters row by row."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.adapters.scipy_discrete import PoissonBinomial, ScipyDiscrete, frozen_values
from lpstat.nulls.base import Family
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson


def scipy_arguments(frozen: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return the `rv_discrete` and its arguments by name, or None for any other object."""
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    if type(frozen) is getattr(stats, "Binomial", None):
        return stats.binom, {"n": frozen.n, "p": frozen.p, "loc": 0}
    dist = getattr(frozen, "dist", None)
    if not isinstance(dist, stats.rv_discrete) or dist.name == PoissonBinomial.name:
        return None
    return dist, frozen_values(frozen, {"loc": 0})


def family_and_values(dist: Any, given: Mapping[str, Array]) -> tuple[Family, dict[str, Array]]:
    """Use our own family where it is the same law, since it has scores and moments."""
    stats, kind = sys.modules["scipy.stats"], None if given["loc"].any() else type(dist)
    if kind is type(stats.poisson):
        return Poisson(), {"mu": given["mu"]}
    if kind is type(stats.nbinom):
        size, p = given["n"], given["p"]
        return NegativeBinomial(), {"mu": size * (1 - p) / p, "size": size}
    if kind in (type(stats.binom), type(stats.bernoulli)):
        return Binomial(), {"size": given.get("n", np.ones(1)), "prob": given["p"]}
    return ScipyDiscrete(dist), dict(given)
