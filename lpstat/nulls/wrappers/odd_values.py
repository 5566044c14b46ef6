"""`OddValues`: a family that is cut off at limits, and has other probabilities at a few values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_difference
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import guarded_logpmf, log_tail
from lpstat.nulls.parameter import Parameter

_CANCELLATION = math.log(1e-8)


class OddValue(NamedTuple):
    value: float
    #: Whether a parameter multiplies its probability, or adds to it. It may have none.
    multiplied: bool = True
    added: bool = False
    #: -1 or 1 if it also gathers the probability below or above it, as a top code does.
    gathers: int = 0

    @property
    def parameter(self) -> Parameter | None:
        if not (self.multiplied or self.added):
            return None
        return Parameter(f"{'extra' if self.added else 'weight'} at {self.value:.0f}", lower=0)


class OddValues(Family):
    """`base` within low..high, changed at the `odd` values, and scaled to add up to 1.

    `favour` is the factor by which heaping, which is applied afterwards, raises each odd value.
    """

    def __init__(
        self, base: Family, low: float, high: float, odd: Sequence[OddValue], favour: Array
    ) -> None:
        self.base, self.low, self.high = base, low, high
        self.name, self.title, self.tabular = base.name, base.title, base.tabular
        self._odd = [(own, own.parameter, f) for own, f in zip(odd, favour.tolist(), strict=True)]
        self.parameters = (*base.parameters, *(p for _, p, _ in self._odd if p))

    def support(self, params: Params) -> tuple[Array, Array]:
        low, high = self.base.support(self._inner(params))
        return np.maximum(low, self.low), np.minimum(high, self.high)

    def logpmf(self, x: Array, params: Params) -> Array:
        logs, changes = guarded_logpmf(self.base, x, self._inner(params)), self._changes(params)
        for value, _, new, _ in changes:
            logs = np.where(x == value, new, logs)
        return logs - self._log_between(self.low, self.high, params, changes)

    def logsf(self, x: Array, params: Params) -> Array:
        changes = self._changes(params)
        total = self._log_between(self.low, self.high, params, changes)
        return self._log_between(x + 1, self.high, params, changes) - total

    def logcdf(self, x: Array, params: Params) -> Array:
        changes = self._changes(params)
        total = self._log_between(self.low, self.high, params, changes)
        return self._log_between(self.low, x, params, changes) - total

    def _inner(self, params: Params) -> Params:
        return {p.name: params[p.name] for p in self.base.parameters}

    def _changes(self, params: Params) -> list[tuple[float, Array, Array, float]]:
        """Return each odd value, its log probability before and after, and its favour."""
        inner, changes = self._inner(params), []
        for odd, parameter, favour in self._odd:
            at = np.array([odd.value])
            new = old = guarded_logpmf(self.base, at, inner)
            if odd.gathers:
                new = log_tail(self.base, at - (odd.gathers > 0), inner, odd.gathers > 0)
            if parameter:
                own = np.log(params[parameter.name])
                new = np.logaddexp(new, own) if odd.added else new + own
            changes.append((odd.value, old, new, favour))
        return changes

    def _log_between(
        self,
        low: Array | float,
        high: Array | float,
        params: Params,
        changes: list[tuple[float, Array, Array, float]],
    ) -> Array:
        """Return the log probability of low..high, before it is scaled."""
        inner = self._inner(params)

        def tail(x: Array | float, upper: bool) -> Array:
            return log_tail(self.base, np.atleast_1d(x) + 0.0, inner, upper)

        open_below, open_above = np.all(np.equal(low, 0)), np.all(np.equal(high, math.inf))
        if open_above:
            logs = whole = np.zeros(1) if open_below else tail(low - 1, True)
        else:
            logs = whole = tail(high, False)
            logs = logs if open_below else log_difference(whole, tail(low - 1, False))
        if changes:
            total = np.exp(logs)
            for value, old, new, favour in changes:
                inside = np.less_equal(low, value) & np.less_equal(value, high)
                total = total + favour * inside * (np.exp(new) - np.exp(old))
            logs = np.log(np.maximum(total, 0.0))
        if np.ndim(low) or np.ndim(high):
            return logs
        # A total that subtraction has left without digits would give any likelihood at all.
        return np.where(logs > whole + _CANCELLATION, logs, np.nan)
