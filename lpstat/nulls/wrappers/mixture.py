"""`Mixture`: a weighted average of families, which may end in a power tail."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_difference, log_sum_exp, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import columns, guarded_logpmf, log_mass, log_pmf, support_range


class Component(NamedTuple):
    weight: float | Array
    family: Family
    #: The values that are held, each as an array of one.
    params: Params


class PowerTail(NamedTuple):
    """From `start` on, P(X >= x) = P(X >= start) (x / start)^-power."""

    start: float
    power: float


class Mixture(Family):
    """Components whose weights add up to 1.

    A parameter that a component does not hold is one of the mixture's own, under the name that
    `component_name` gives it. So it can differ between rows. A tail needs every value to be held.
    """

    name = title = "mixture"
    accepts_labels = True

    def __init__(self, components: Sequence[Component], tail: PowerTail | None = None) -> None:
        self.components, self.tail = tuple(components), tail
        self.tabular = all(part.family.tabular for part in components)
        self._open = [
            {component_name(k, p.name): p for p in family.parameters if p.name not in held}
            for k, (_, family, held) in enumerate(components)
        ]
        self.parameters = tuple(
            replace(p, name=name) for own in self._open for name, p in own.items()
        )

    def parts(self, params: Params) -> list[Component]:
        """Return the components with all their values. A subclass may tie them together."""
        return [
            Component(weight, family, {**held, **{p.name: params[k] for k, p in own.items()}})
            for (weight, family, held), own in zip(self.components, self._open, strict=True)
        ]

    def weighted_logs(self, x: Array, params: Params) -> list[Array]:
        """Return each component's log probability of `x`, plus the log of its weight."""
        parts = self.parts(params)
        return [np.log(weight) + guarded_logpmf(family, x, own) for weight, family, own in parts]

    def support(self, params: Params) -> tuple[float | Array, float | Array]:
        if not self.parameters:
            return self._ends
        lows, highs = zip(*(f.support(own) for _, f, own in self.parts(params)), strict=True)
        return reduce(np.minimum, lows), reduce(np.maximum, highs)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        lows, highs = zip(*(support_range(f, own) for _, f, own in self.components), strict=True)
        return min(lows), max(highs)

    @quiet
    def logpmf(self, x: Array, params: Params) -> Array:
        if self.parameters:  # a component that is not defined for a row adds nothing to it
            logs = np.fmax(np.broadcast_arrays(*self.weighted_logs(x, params)), -np.inf)
            return log_sum_exp(np.moveaxis(logs, 0, -1))
        logs = self._average(x, log_pmf)
        if self.tail is None:
            return logs
        step = np.log(-np.expm1(-self.tail.power * np.log1p(1 / x)))
        return np.where(x < self.tail.start, logs, self._log_from(x, self.tail) + step)

    def mean_and_variance(self, params: Params) -> tuple[Array, Array] | None:
        if (each := self.moments(params)) is None or self.tail is not None:
            return None
        mean = reduce(np.add, (weight * own for weight, own, _ in each))
        return mean, reduce(np.add, (w * (within + (own - mean) ** 2) for w, own, within in each))

    def moments(self, params: Params) -> list[tuple[float | Array, Array, Array]] | None:
        """Return each component's weight, mean and variance, if all have them."""
        each = [(w, family.mean_and_variance(own)) for w, family, own in self.parts(params)]
        found = [(weight, *own) for weight, own in each if own is not None]
        return found if len(found) == len(each) else None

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
        if self.parameters:
            return False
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


def component_name(position: int, name: str) -> str:
    """Name a component's parameter within a mixture."""
    return f"{position} {name}"


def _log_at_least(family: Family, x: Array, params: Params) -> Array:
    return log_mass(family, x, np.full(len(x), np.inf), params)


def _log_at_most(family: Family, x: Array, params: Params) -> Array:
    return log_mass(family, np.zeros(len(x)), x, params)
