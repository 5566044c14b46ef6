"""`Mixture`: a weighted average of fitted families, which may end in a power tail."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_difference, log_sum_exp, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import columns, log_mass, log_pmf, support_range


class Component(NamedTuple):
    weight: float
    family: Family
    #: Every parameter, as an array of one.
    params: Params


class PowerTail(NamedTuple):
    """From `start` on, P(X >= x) = P(X >= start) (x / start)^-power."""

    start: float
    power: float


class Mixture(Family):
    """Components whose weights add up to 1. It has no parameter left to estimate."""

    name = title = "mixture"
    accepts_labels = True

    def __init__(self, components: Sequence[Component], tail: PowerTail | None = None) -> None:
        self.components, self.tail = tuple(components), tail
        self.tabular = all(part.family.tabular for part in components)
        ends = np.array([support_range(part.family, part.params) for part in components])
        self._ends = float(ends[:, 0].min()), float(ends[:, 1].max())

    def support(self, params: Params) -> tuple[float, float]:
        return self._ends

    @quiet
    def logpmf(self, x: Array, params: Params) -> Array:
        logs = self._average(x, log_pmf)
        if self.tail is None:
            return logs
        step = np.log(-np.expm1(-self.tail.power * np.log1p(1 / x)))
        return np.where(x < self.tail.start, logs, self._log_from(x, self.tail) + step)

    @quiet
    def logsf(self, x: Array, params: Params) -> Array | None:
        if not self._has_tails:
            return None
        logs = self._average(x + 1, _log_at_least)
        if self.tail is None:
            return logs
        return np.where(x < self.tail.start, logs, self._log_from(x + 1, self.tail))

    @quiet
    def logcdf(self, x: Array, params: Params) -> Array | None:
        if not self._has_tails:
            return None
        logs = self._average(x, _log_at_most)
        if self.tail is None:
            return logs
        rest = log_difference(np.zeros(1), self._log_from(x + 1, self.tail))
        return np.where(x < self.tail.start, logs, rest)

    @cached_property
    @quiet
    def _has_tails(self) -> bool:
        """If a component must sum its tails, it is quicker to sum only the ranges asked for."""
        firsts = [np.array([[support_range(family, p)[0]]]) for _, family, p in self.components]
        return all(
            family.logsf(first, columns(params)) is not None
            for (_, family, params), first in zip(self.components, firsts, strict=True)
        )

    def _average(self, x: Array, logs_of: Callable[[Family, Array, Params], Array]) -> Array:
        last = math.inf if self.tail is None else self.tail.start
        points, index = np.unique(np.minimum(x, last), return_inverse=True)
        logs = [
            math.log(part.weight) + logs_of(part.family, points, part.params)[0]
            for part in self.components
        ]
        return log_sum_exp(np.stack(logs, axis=-1))[index].reshape(np.shape(x))

    def _log_from(self, x: Array, tail: PowerTail) -> Array:
        return self._log_tail_mass - tail.power * np.log(x / tail.start)

    @cached_property
    def _log_tail_mass(self) -> float:
        assert self.tail is not None
        return float(self._average(np.array([self.tail.start]), _log_at_least)[0])


def _log_at_least(family: Family, x: Array, params: Params) -> Array:
    return log_mass(family, x, np.full(len(x), np.inf), params)


def _log_at_most(family: Family, x: Array, params: Params) -> Array:
    return log_mass(family, np.zeros(len(x)), x, params)
