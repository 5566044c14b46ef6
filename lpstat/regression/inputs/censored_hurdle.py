"""statsmodels' hurdle, whose zeros are those of a second count."""

import dataclasses
from typing import Self

import numpy as np

from lpstat.core.arrays import Array, log_difference
from lpstat.nulls.base import Family, Params
from lpstat.nulls.zero_changed import ZERO, Hurdle

_NOTHING = np.zeros(1)


class CensoredHurdle(Hurdle):
    """`zero` is the mean of that count, and `zero_size` its size if it has one."""

    _gate: Family
    _names: dict[str, str]

    @classmethod
    def of(cls, counting: Family, gate: Family) -> Self:
        hurdle = cls.around(counting)
        mean, *others = gate.parameters
        hurdle._gate = gate
        hurdle._names = {mean.name: ZERO} | {p.name: f"{ZERO}_{p.name}" for p in others}
        own = (dataclasses.replace(p, name=hurdle._names[p.name]) for p in gate.parameters)
        hurdle.parameters = (*counting.parameters, *own)
        return hurdle

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        found = dict(super().start(x, freq, fixed) or {})
        return (
            found
            | dict.fromkeys(self._names.values(), np.ones(len(freq)))
            | {ZERO: -np.log(found[ZERO])}
        )

    def gate(self, params: Params) -> tuple[Array, Array]:
        log_zero = self._gate.logpmf(_NOTHING, self._of_gate(params))
        return log_zero, log_difference(_NOTHING, log_zero)

    def gate_scores(self, x: Array, params: Params) -> Params:
        side = np.where(x == 0, 1.0, -1 / np.expm1(-self.gate(params)[0]))
        scores = self._gate.score(_NOTHING, self._of_gate(params)) or {}
        return {self._names[name]: side * score for name, score in scores.items()}

    def _of_gate(self, params: Params) -> Params:
        return {name: params[own] for name, own in self._names.items()}
