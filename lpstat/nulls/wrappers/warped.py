"""`Warped`: a family whose normal scores have another distribution than the standard normal.

If X has the distribution function F, its normal score is z = Phi^-1(F(X)). Giving z the
distribution function G gives X the distribution function G(z). That needs no normalising sum, keeps
the support, and works for any null.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from lpstat.core.arrays import Array, log_difference, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import guarded_logpmf, log_tail
from lpstat.nulls.parameter import Parameter

#: The exponential of the scores' centre, and their spread. Both are 1 for the family itself.
CENTRE, SPREAD = Parameter("score centre", lower=0), Parameter("score spread", lower=0)

# Stands for an infinite score.
_FAR = 1e6
# A narrower interval of scores would lose its probability to rounding.
_NARROWEST = 0.005
_REMEMBERED = 24


@dataclass(frozen=True)
class Shape:
    """The distribution of the standardised scores: normal, after an increasing transformation."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    #: Values from which a search for the parameters may start.
    starts: ClassVar[tuple[Mapping[str, float], ...]] = ({},)

    def transformed(self, u: Array, params: Params) -> Array:
        return u

    def log_between(self, low: Array, high: Array, params: Params) -> Array:
        """Return the log probability of the scores from `low` to `high`."""
        return log_normal_between(self.transformed(low, params), self.transformed(high, params))


def log_normal_between(low: Array, high: Array) -> Array:
    """Return log(Phi(high) - Phi(low)), from the nearer tail."""
    return log_difference(log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high)))


class NormalScores:
    """A family's scores, remembered, since a fit asks for those of the same values many times."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self._known: dict[tuple[object, ...], tuple[Array, ...]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return NormalScores, (self.family,)

    def of(self, x: Array, params: Params) -> tuple[Array, ...]:
        """Return the scores at each value's two edges, and the log of its share of what is between.

        The share is 1, unless the interval has been widened.
        """
        own = {p.name: params[p.name] for p in self.family.parameters}
        key = tuple((np.shape(v), v.tobytes()) for v in (x, *own.values()))
        if key not in self._known:
            if len(self._known) == _REMEMBERED:
                del self._known[next(iter(self._known))]
            self._known[key] = self._computed(x, own)
        return self._known[key]

    @quiet
    def _computed(self, x: Array, params: Params) -> tuple[Array, ...]:
        family = self.family
        here = guarded_logpmf(family, x, params)
        below, above = log_tail(family, x - 1, params, False), log_tail(family, x, params, True)
        low, high = (
            _score(below, np.logaddexp(above, here)),
            _score(np.logaddexp(below, here), above),
        )
        room = np.maximum(_NARROWEST - (high - low) / 2, 0.0)
        low, high = low - room, high + room
        share = np.where(room > 0, here - log_normal_between(low, high), 0.0)
        return low, high, np.where(here > -np.inf, share, -np.inf)


def _score(below: Array, above: Array) -> Array:
    nearer = ndtri_exp(np.minimum(np.minimum(below, above), 0.0))
    return np.clip(np.where(below < above, nearer, -nearer), -_FAR, _FAR)


class Warped(Family):
    """The family of `scores`, with their distribution moved, stretched and given a `shape`."""

    def __init__(self, scores: NormalScores, shape: Shape) -> None:
        self.base, self.shape, self._scores = scores.family, shape, scores
        self.name, self.title = f"warped_{self.base.name}", f"reshaped {self.base.title}"
        self.parameters = (*self.base.parameters, CENTRE, SPREAD, *shape.parameters)
        self.tabular = self.base.tabular

    def support(self, params: Params) -> tuple[Array, Array]:
        return self.base.support({p.name: params[p.name] for p in self.base.parameters})

    def standardised(self, x: Array, params: Params) -> tuple[Array, Array, Array]:
        """Return `NormalScores.of`, in the units of the shape."""
        low, high, share = self._scores.of(x, params)
        centre, spread = np.log(params[CENTRE.name]), params[SPREAD.name]
        return (low - centre) / spread, (high - centre) / spread, share

    def logpmf(self, x: Array, params: Params) -> Array:
        low, high, share = self.standardised(x, params)
        return share + self.shape.log_between(low, high, params)

    def logsf(self, x: Array, params: Params) -> Array:
        return self.shape.log_between(self.standardised(x, params)[1], np.full(1, _FAR**2), params)

    def logcdf(self, x: Array, params: Params) -> Array:
        return self.shape.log_between(
            np.full(1, -(_FAR**2)), self.standardised(x, params)[1], params
        )
