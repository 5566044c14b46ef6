"""How the integer codes that lpstat computes on map to the user's own units."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.errors import DataError, WrongTypeError


def real_numbers(x: ArrayLike, name: str, remedy: str) -> Array:
    """Read an argument of a distribution's method, in any shape."""
    with suppress(TypeError, ValueError):
        if np.asarray(x).dtype.kind != "c":
            return np.asarray(x, dtype=float)
    raise WrongTypeError(f"{name}={x!r:.60} is not numeric. {remedy}")


@dataclass(frozen=True)
class Axis:
    """Plain counts, which are their own codes."""

    def encode(self, x: ArrayLike) -> Array:
        """Return the code of each value, as floats; a value outside every cell gets no integer."""
        values = real_numbers(x, "x", "Pass numbers in the data's units.")
        if np.isnan(values).any():
            raise DataError("A value is missing (nan). Remove it, or put a number in its place.")
        return values

    def floor(self, x: ArrayLike) -> Array:
        """Return the code of the last cell at or below each value."""
        return np.floor(self.encode(x))

    def decode(self, codes: Array) -> Array:
        """Return the value that each code stands for."""
        return codes

    def label(self, low: float, high: float) -> str:
        """Name the codes low..high, inclusive, as a table would."""
        if low == high:
            return f"{low:.0f}"
        return f"{low:.0f}+" if np.isinf(high) else f"{low:.0f}-{high:.0f}"

    def phrase(self, low: float, high: float) -> str:
        """Name the codes low..high, inclusive, as a sentence would."""
        if low == high:
            return f"{low:.0f}"
        return f"{low:.0f} or more" if np.isinf(high) else f"{low:.0f} to {high:.0f}"


@dataclass(frozen=True)
class BinAxis(Axis):
    """Bins of a histogram, coded 0, 1, 2, ... Each stands for its centre."""

    boundaries: tuple[float, ...]

    @cached_property
    def edges(self) -> Array:
        return np.array(self.boundaries)

    @cached_property
    def centres(self) -> Array:
        left, right = self.edges[:-1], self.edges[1:]
        # An open bin has no centre; its one finite edge stands in.
        inner = np.where(np.isinf(left), np.nextafter(right, -np.inf), left)
        return (inner + np.where(np.isinf(right), inner, right)) / 2

    def encode(self, x: ArrayLike) -> Array:
        values = super().encode(x)
        codes = np.searchsorted(self.edges, values, side="right") - 1.0
        return codes - (values == self.edges[-1])  # as in numpy, the last bin is closed

    def floor(self, x: ArrayLike) -> Array:
        return np.searchsorted(self.centres, super().encode(x), side="right") - 1.0

    def decode(self, codes: Array) -> Array:
        return self.centres[np.clip(codes, 0, len(self.centres) - 1).astype(np.intp)]

    def label(self, low: float, high: float) -> str:
        last = int(min(high + 1, len(self.centres)))
        return f"{self.edges[int(low)]:.8g} to {self.edges[last]:.8g}"

    def phrase(self, low: float, high: float) -> str:
        return self.label(low, high)


@dataclass(frozen=True)
class LabelAxis(Axis):
    """Named categories, coded 0, 1, 2, ..."""

    labels: tuple[Hashable, ...]
    ordered: bool

    def encode(self, x: ArrayLike) -> Array:
        codes = {label: code for code, label in enumerate(self.labels)}
        values = np.asarray(x, dtype=object)
        for value in values.flat:
            if value not in codes:
                raise DataError(f"{value!r} is not a category. Use one of {self.labels[:20]}.")
        return np.array([codes[value] for value in values.flat], float).reshape(values.shape)

    def decode(self, codes: Array) -> Array:
        labels = np.fromiter(self.labels, dtype=object)
        return np.asarray(labels[np.clip(codes, 0, len(labels) - 1).astype(np.intp)], dtype=object)

    def label(self, low: float, high: float) -> str:
        first, last = (str(self.labels[int(min(c, len(self.labels) - 1))]) for c in (low, high))
        return first if first == last else f"{first} to {last}"

    def phrase(self, low: float, high: float) -> str:
        return self.label(low, high)
