"""Symmetric matrices whose leading block is diagonal, as the information is with a large factor.

Such a matrix is *packed*: one column holds the diagonal of that block, and the columns after the
block follow it. A square array is an ordinary matrix, with no such block. Eliminating the block
leaves a small Schur complement, so that the work grows with the size, and not with its cube.
"""

from typing import NamedTuple, Self

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.positive import ROUNDING, inverse_of, solve_positive


def packed_shape(size: int, levels: int) -> tuple[int, int]:
    """`levels` is the size of the diagonal block: 0, or at least 2."""
    return size, size - max(levels - 1, 0)


def levels_in(packed: Array) -> int:
    size, columns = packed.shape[-2:]
    return size - columns + 1 if columns < size else 0


def unpacked(packed: Array) -> Array:
    if not (levels := levels_in(packed)):
        return packed
    whole = np.zeros((*packed.shape[:2], packed.shape[1]))
    whole[:, :, levels:] = packed[:, :, 1:]
    whole[:, levels:, :levels] = packed[:, :levels, 1:].swapaxes(1, 2)
    whole[:, range(levels), range(levels)] = packed[:, :levels, 0]
    return whole


def first_of(packed: Array, size: int) -> Array:
    """Return the first rows and columns, which include the diagonal block."""
    return packed[:, :size, : packed_shape(size, levels_in(packed))[1]]


def holding(packed: Array, held: Array) -> Array:
    """Give the `held` coordinates, which lie after the diagonal block, the rows of an identity."""
    size, columns = packed.shape[1:]
    crossed = held[:, :, None] | held[:, None, size - columns :]
    return np.where(crossed, np.eye(size, columns, columns - size), packed)


def _eliminated(packed: Array) -> tuple[Array, Array, Array]:
    """Return the block's inverse, made positive, that times the border, and the complement."""
    levels = levels_in(packed)
    diagonal = np.abs(packed[:, :levels, :1])
    sound = (diagonal > 1e-300) & (diagonal < np.inf)
    inverse, border = np.where(sound, 1 / diagonal, 0.0), np.where(sound, packed[:, :levels, 1:], 0)
    slopes = inverse * border
    return inverse[:, :, 0], slopes, packed[:, levels:, 1:] - border.swapaxes(1, 2) @ slopes


def solve_packed(packed: Array, vector: Array) -> Array:
    """Do as `solve_positive` does."""
    if not (levels := levels_in(packed)):
        return solve_positive(packed, vector)
    inverse, slopes, complement = _eliminated(packed)
    rest = vector[:, levels:] - (vector[:, None, :levels] @ slopes)[:, 0]
    if rest.size:
        rest = solve_positive(complement, rest)
    return np.hstack([inverse * vector[:, :levels] - (slopes @ rest[:, :, None])[:, :, 0], rest])


class PackedInverse(NamedTuple):
    """The inverse is D + U M U'. D has `diagonal` and then zeros, and U is -`slopes` above I."""

    diagonal: Array
    slopes: Array
    middle: Array

    @classmethod
    @quiet
    def of(cls, packed: Array, free: Array, floor: float = ROUNDING, drop: bool = False) -> Self:
        """The arguments are those of `inverse_of`."""
        if not (levels := levels_in(packed)):
            slopes = np.empty((len(packed), 0, packed.shape[1]))
            return cls(np.empty((len(packed), 0)), slopes, inverse_of(packed, free, floor, drop))
        own = packed.copy()
        own[:, :levels, 0] *= free[:, :levels]
        diagonal, slopes, complement = _eliminated(own)
        if drop:  # a coordinate that the block determines has only rounding left
            before, after = (np.einsum("bkk->bk", m) for m in (packed[:, levels:, 1:], complement))
            free = np.hstack([free[:, :levels], free[:, levels:] & (abs(after) > floor * before)])
        return cls(diagonal, slopes, inverse_of(complement, free[:, levels:], floor, drop))

    def of_samples(self, samples: slice) -> Self:
        return type(self)(self.diagonal[samples], self.slopes[samples], self.middle[samples])

    def times(self, vectors: Array) -> Array:
        """Multiply row vectors, shape (batch, any, size), by the inverse."""
        if not (levels := self.diagonal.shape[1]):
            return vectors @ self.middle
        first = vectors[..., :levels]
        rest = (vectors[..., levels:] - first @ self.slopes) @ self.middle
        first = first * self.diagonal[:, None] - rest @ self.slopes.swapaxes(1, 2)
        return np.concatenate([first, rest], axis=-1)

    def toarray(self) -> Array:
        return self.times(np.eye(sum(self.slopes.shape[1:]))[None])
