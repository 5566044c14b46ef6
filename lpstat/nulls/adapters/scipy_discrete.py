"""scipy's discrete distributions as nulls."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.nulls.adapters.scipy_copy import ScipyHolder
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter


def shape_parameters(dist: Any) -> tuple[Parameter, ...]:
    """Describe a scipy distribution's shapes, with the ranges that `scipy.stats.fit` uses."""
    try:
        shapes = dist._shape_info()
    except (AttributeError, NotImplementedError):  # a user's own subclass states no ranges
        return tuple(Parameter(name) for name in _shape_names(dist))
    parameters = []
    # Older scipy misnames some of these, such as that of invgamma.
    for name, shape in zip(_shape_names(dist), shapes, strict=False):
        # scipy moves an open end one step inward.
        lower, upper = (
            float(np.round(end, 12)) + 0.0 if abs(end) < 1e9 else end for end in shape.domain
        )
        closed = [
            math.isfinite(a) and a == b for a, b in zip((lower, upper), shape.domain, strict=True)
        ]
        parameters.append(
            Parameter(
                name,
                lower,
                upper,
                inclusive=(closed[0], closed[1]),
                integer=shape.integrality,
            )
        )
    return tuple(parameters)


def frozen_values(frozen: Any, trailing: Mapping[str, float]) -> dict[str, Any]:
    """Name every argument of a frozen distribution; `trailing` has loc, and perhaps scale."""
    names = [*_shape_names(frozen.dist), *trailing]
    return {**trailing, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _shape_names(dist: Any) -> list[str]:
    return dist.shapes.replace(",", " ").split() if dist.shapes else []


class ScipyDiscrete(Family):
    """A `scipy.stats.rv_discrete`, in scipy's own parameters. `loc` is 0 unless given."""

    def __init__(self, dist: Any) -> None:
        self._held = ScipyHolder(dist)
        self.name = dist.name
        self.title = f"scipy {dist.name}"
        shapes = tuple(map(self._relaxed, shape_parameters(dist)))
        self.parameters = (*shapes, Parameter("loc", integer=True, default=0))

    def _relaxed(self, parameter: Parameter) -> Parameter:
        """Let through a shape that scipy calls an integer but accepts as real, as in nbinom."""
        if not parameter.integer:
            return parameter
        shapes = shape_parameters(self._held.dist)
        trial = {p.name: 3 if p.integer else min(max(p.lower, 0) + 0.5, p.upper) for p in shapes}
        with np.errstate(all="ignore"):
            totals = [
                self._held.dist.pmf(np.arange(-500, 500), **{**trial, parameter.name: value}).sum()
                for value in (2.5, 0.5)
            ]
        if np.allclose(totals, 1) and math.isinf(self._held.dist.support(**trial)[1]):
            return Parameter(parameter.name, 0, parameter.upper)
        return parameter

    def support(self, params: Params) -> tuple[Array, Array]:
        low, high = self._held.dist.support(**params)
        # A search may try values that scipy rejects; their likelihood is NaN in any case.
        return np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), np.inf, high)

    def logpmf(self, x: Array, params: Params) -> Array:
        # scipy's sf is left alone: its generic form sums 0..x, which an outlier makes endless.
        return self._held.dist.logpmf(x, **params)


class ScipyVariable(Family):
    """An instance of one of scipy's new-style distributions, such as ``stats.Binomial``."""

    def __init__(self, variable: Any) -> None:
        self._held = ScipyHolder(variable)
        self.name = type(variable).__name__
        self.title = f"scipy {variable}"

    def support(self, params: Params) -> tuple[Array, Array]:
        return self._held.dist.support()

    def logpmf(self, x: Array, params: Params) -> Array:
        return self._held.dist.logpmf(x)


class PoissonBinomial(Family):
    """A frozen ``stats.poisson_binom``, whose parameter is a vector. Summed here, on logarithms."""

    name = "poisson_binom"
    title = "scipy poisson_binom"

    def __init__(self, p: ArrayLike, loc: int) -> None:
        chances = np.asarray(p, dtype=float)
        if (
            chances.ndim != 1
            or not ((chances >= 0) & (chances <= 1)).all()
            or np.ndim(loc)
            or loc % 1
        ):
            raise ValueError(
                f"poisson_binom has p={p!r:.60} and loc={loc}. Give one list of probabilities in "
                "[0, 1], and a whole number."
            )
        self._lowest = float(loc + np.count_nonzero(chances == 1))
        self._logs = np.zeros(1)
        for chance in chances[(chances > 0) & (chances < 1)]:
            failed, succeeded = self._logs + math.log1p(-chance), self._logs + math.log(chance)
            self._logs = np.logaddexp(np.append(failed, -np.inf), np.append(-np.inf, succeeded))

    def support(self, params: Params) -> tuple[float, float]:
        return self._lowest, self._lowest + len(self._logs) - 1

    def logpmf(self, x: Array, params: Params) -> Array:
        return self._logs[(x - self._lowest).astype(np.intp)]
