"""The terms of a sharpened model: named functions of the value."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array

_MEANINGS = ("location", "spread", "skew", "tails")


class Term(ABC):
    """One function in the exponent of p0(x) exp(sum theta_j f_j(x))."""

    @property
    @abstractmethod
    def name(self) -> str:
        """How a formula writes it."""

    @property
    @abstractmethod
    def meaning(self) -> str:
        """What it changes, in a word or two; empty if no word fits."""

    @abstractmethod
    def on(self, low: Array, high: Array, basis: Array) -> Array:
        """Evaluate it on the cells low..high, whose LP basis has shape (..., orders, cells)."""


@dataclass(frozen=True)
class LPTerm(Term):
    """The null's own polynomial T_order."""

    order: int

    @property
    def name(self) -> str:
        return f"T{self.order}(x)"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.order - 1] if self.order <= len(_MEANINGS) else ""

    def on(self, low: Array, high: Array, basis: Array) -> Array:
        return basis[..., self.order - 1, :]


def lp_terms(orders: Iterable[int]) -> tuple[LPTerm, ...]:
    return tuple(map(LPTerm, orders))


def evaluated(terms: Sequence[Term], low: Array, high: Array, basis: Array) -> Array:
    """Stack the terms' values in place of the orders of `basis`."""
    values = np.empty((*basis.shape[:-2], len(terms), basis.shape[-1]))
    for index, term in enumerate(terms):
        values[..., index, :] = term.on(low, high, basis)
    return values
