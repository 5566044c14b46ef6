"""The terms of a sharpened or a recommended model: named functions of the value."""

import math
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

    @property
    def cuts(self) -> Array:
        """The values at which cells must begin, if the term is to be constant on each."""
        return np.zeros(0)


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


@dataclass(frozen=True)
class Indicator(Term):
    """1 on the values `first` to `last`, and 0 elsewhere. Cells must not straddle either end."""

    first: float
    last: float

    @property
    def name(self) -> str:
        if self.first == self.last:
            return f"[x = {self.first:.0f}]"
        return f"[x < {self.last + 1:.0f}]" if self.first < 0 else f"[x > {self.first - 1:.0f}]"

    @property
    def meaning(self) -> str:
        if self.first == self.last:
            return "spike" if self.first else "zeros"
        return "floor" if self.first < 0 else "ceiling"

    def on(self, low: Array, high: Array, basis: Array) -> Array:
        return 1.0 * ((low >= self.first) & (high <= self.last))

    @property
    def cuts(self) -> Array:
        return np.array([end for end in (self.first, self.last + 1) if 1 < end < math.inf])


@dataclass(frozen=True)
class RoundNumber(Indicator):
    """One value that heaping favours more than the other round numbers."""

    @property
    def meaning(self) -> str:
        return "heaping"


@dataclass(frozen=True)
class Multiples(Term):
    """1 on the positive multiples of `step` up to `last`. Each must have a cell of its own.

    People round large numbers more than small ones. If `growing`, the term is 1/4 at `step`,
    and gains 1/2 with each doubling until it reaches 2.
    """

    step: int
    growing: bool = False
    last: float = math.inf

    @property
    def name(self) -> str:
        return f"[x = {self.step}, {2 * self.step}, ...]" + " g(x)" * self.growing

    @property
    def meaning(self) -> str:
        return "heaping"

    def on(self, low: Array, high: Array, basis: Array) -> Array:
        marked = (low == high) & (low > 0) & (low <= self.last) & (low % self.step == 0)
        return marked * self.strength(low)

    @property
    def cuts(self) -> Array:
        values = np.arange(self.step, self.last + 1, self.step)
        return np.append(values, values + 1)

    def strength(self, x: Array) -> Array | float:
        if not self.growing:
            return 1.0
        return np.minimum(0.25 + np.log2(np.maximum(x / self.step, 1)) / 2, 2.0)


@dataclass(frozen=True)
class RoundNumbers(Term):
    """1 on 10, 15, ..., 95, 100, 150, ...: the larger a number, the more coarsely it is rounded.

    Without `halves`, only those with one significant figure. Each must have a cell of its own.
    """

    halves: bool
    last: float = math.inf

    @property
    def name(self) -> str:
        second = 15 if self.halves else 20
        return f"[x = 10, {second}, ..., 100, {10 * second}, ...]"

    @property
    def meaning(self) -> str:
        return "heaping"

    @property
    def values(self) -> Array:
        values = np.outer(10.0 ** np.arange(15), np.arange(10, 100, 5 if self.halves else 10))
        return values[values <= self.last]

    @property
    def cuts(self) -> Array:
        return np.append(self.values, self.values + 1)

    def on(self, low: Array, high: Array, basis: Array) -> Array:
        return 1.0 * (np.isin(low, self.values) & (low == high))


def lp_terms(orders: Iterable[int]) -> tuple[LPTerm, ...]:
    return tuple(map(LPTerm, orders))


def evaluated(terms: Sequence[Term], low: Array, high: Array, basis: Array) -> Array:
    """Stack the terms' values in place of the orders of `basis`."""
    if tuple(terms) == lp_terms(range(1, len(terms) + 1)):
        view = basis[..., : len(terms), :]  # a basis can be huge
        view.flags.writeable = False
        return view
    values = np.empty((*basis.shape[:-2], len(terms), basis.shape[-1]))
    for index, term in enumerate(terms):
        values[..., index, :] = term.on(low, high, basis)
    return values
