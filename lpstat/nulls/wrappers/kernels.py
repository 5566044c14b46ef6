"""Families whose parameters have more room once the support is cut above."""

from collections.abc import Callable

import numpy as np
from scipy.special import xlog1py, xlogy

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.parameter import Parameter

# The `bounded_parameters` and `log_kernel` of families that do not state their own, by title.
_KNOWN: dict[str, tuple[Parameter, Callable[[Array, Params], Array]]] = {
    "scipy geom": (
        Parameter("p", upper=1, inclusive=(False, True)),
        lambda x, params: xlog1py(x - params["loc"] - 1, -params["p"]),
    ),
    "scipy logser": (
        Parameter("p", lower=0),
        lambda x, params: xlogy(x - params["loc"], params["p"]) - np.log(x - params["loc"]),
    ),
    "scipy zipf": (Parameter("a"), lambda x, params: -xlogy(params["a"], x - params["loc"])),
}


def wider_parameters(family: Family) -> dict[str, Parameter]:
    """Return the parameters whose range an upper limit widens, with that range."""
    known = _known(family)
    return {p.name: p for p in ((known[0],) if known else family.bounded_parameters)}


def _known(family: Family) -> tuple[Parameter, Callable[[Array, Params], Array]] | None:
    # Somebody else's family may bear one of these titles, and mean something else by it.
    ours = type(family).__module__.startswith("lpstat.") and not family.bounded_parameters
    return _KNOWN.get(title_of(family)) if ours else None


class Kernel(Family):
    """The probabilities of `base` up to a factor, which `Truncated` then divides out."""

    def __init__(self, base: Family) -> None:
        self.base, wider = base, wider_parameters(base)
        self.parameters = tuple(wider.get(p.name, p) for p in base.parameters)
        # `base` may know no support for a value outside its own range, so it is asked at these.
        self._ordinary = {
            p.name: float(np.clip(0.0, p.lower + 0.5, p.upper - 0.5))
            for p in base.parameters
            if p.name in wider
        }

    def support(self, params: Params) -> tuple[Array, Array]:
        ordinary = {name: np.full_like(params[name], v) for name, v in self._ordinary.items()}
        return self.base.support({**params, **ordinary})

    def logpmf(self, x: Array, params: Params) -> Array:
        known = _known(self.base)
        return (known[1] if known else self.base.log_kernel)(x, params)
