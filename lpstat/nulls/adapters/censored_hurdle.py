"""statsmodels' hurdle, whose zeros are those of a second count."""

import dataclasses

import numpy as np

from lpstat.core.arrays import Array, log_difference
from lpstat.nulls.base import Family, Params
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle

_NOTHING = np.zeros(1)


class CensoredHurdle(Hurdle):
    """`zero` is the mean of that count, and `zero_size` its size if it has one."""

    def __init__(self, counting: Family, censored: Family) -> None:
        super().__init__(counting)
        mean, *others = censored.parameters
        self.censored = censored
        self.gate_names = {mean.name: ZERO} | {p.name: f"{ZERO}_{p.name}" for p in others}
        own = (dataclasses.replace(p, name=self.gate_names[p.name]) for p in censored.parameters)
        self.parameters = (*counting.parameters, *own)

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        found = dict(super().start(x, freq, fixed) or {})
        return (
            found
            | dict.fromkeys(self.gate_names.values(), np.ones(len(freq)))
            | {ZERO: -np.log(found[ZERO])}
        )

    def _gate(self, params: Params) -> tuple[Array, Array]:
        log_zero = self.censored.logpmf(_NOTHING, self.of_gate(params))
        return log_zero, log_difference(_NOTHING, log_zero)

    def _gate_scores(self, x: Array, params: Params) -> Params:
        side = np.where(x == 0, 1.0, -1 / np.expm1(-self._gate(params)[0]))
        scores = self.censored.score(_NOTHING, self.of_gate(params)) or {}
        return {self.gate_names[name]: side * score for name, score in scores.items()}

    def of_gate(self, params: Params) -> Params:
        return {name: params[own] for name, own in self.gate_names.items()}
