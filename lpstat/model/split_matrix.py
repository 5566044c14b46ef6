"""`SplitMatrix`: a design whose largest factor takes one number a row, however many its levels."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.sparse import csc_array, issparse

from lpstat.core.arrays import Array, quotient
from lpstat.core.arrowhead import PackedInverse

#: A numpy array or a scipy.sparse matrix, which has no type stubs.
Matrix: TypeAlias = Any

_PRODUCT_ENTRIES = 2**21
# Products are taken over this many entries at a time, so that they stay in the cache.
_CACHED_ENTRIES = 2**15
# A direction with less than this share of its length outside the other columns is rounding.
_SPANNED = 1e-11


@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """First come `levels` sparse columns, of which no two share a row, and then the `dense` ones.

    Row i has `values[i]` in the sparse column `codes[i]`. Batches lead: coefficients have the
    shape (..., columns), and whatever is given by row has the shape (..., rows).
    """

    dense: Array
    levels: int = 0
    codes: Array = field(default_factory=lambda: np.empty(0, np.intp))
    values: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, sparse: Matrix, dense: Array) -> Self:
        """Join the columns of a scipy.sparse matrix and of an array."""
        sparse, rows = csc_array(sparse), len(dense)
        if not sparse.shape[1]:
            return cls(dense)
        codes, values = np.zeros(rows, np.intp), np.zeros(rows)
        codes[sparse.indices] = np.repeat(np.arange(sparse.shape[1]), np.diff(sparse.indptr))
        values[sparse.indices] = sparse.data
        if np.count_nonzero(values) < np.count_nonzero(sparse.data):  # two columns share a row
            return cls(np.hstack([sparse.toarray(), dense]))
        return cls(dense, sparse.shape[1], codes, values)

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.levels + self.dense.shape[1]

    def equals(self, other: "SplitMatrix") -> bool:
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(own, theirs) for own, theirs in parts)

    def toarray(self) -> Array:
        if not self.levels:
            return self.dense
        whole = np.zeros(self.shape)
        whole[np.arange(len(self)), self.codes] = self.values
        whole[:, self.levels :] = self.dense
        return whole

    def take(self, rows: Array | slice) -> Self:
        if not self.levels:
            return replace(self, dense=self.dense[rows])
        return type(self)(self.dense[rows], self.levels, self.codes[rows], self.values[rows])

    def beside(self, *columns: "Array | SplitMatrix") -> Self:
        """Append columns, which are held densely."""
        arrays = [part.toarray() if isinstance(part, SplitMatrix) else part for part in columns]
        return replace(self, dense=np.hstack([self.dense, *arrays]))

    def times(self, coef: Array) -> Array:
        """Return X b, shape (..., rows)."""
        product = coef[..., self.levels :] @ self.dense.T
        if self.levels:
            by_level = np.take(coef, self.codes, axis=-1)
            product += np.multiply(by_level, self.values, out=by_level)
        return product

    def total(self, by_row: Matrix) -> Array:
        """Return X'v, shape (..., columns). `by_row` may be a scipy.sparse matrix."""
        sums = by_row @ self.dense
        if not self.levels:
            return sums
        if issparse(by_row):
            return np.hstack([(by_row @ self._by_level().T).toarray(), sums])
        by_level = [self._level_sums(own) for own in by_row.reshape(-1, len(self))]
        return np.concatenate([np.reshape(by_level, (*by_row.shape[:-1], self.levels)), sums], -1)

    def means(self) -> Array:
        """Return each column's mean. If they are orthonormal, X times these is nearest to 1."""
        return self.total(np.ones(len(self))) / len(self)

    def gram(self, other: "SplitMatrix", weights: Array) -> Array:
        """Return X'WZ for each row of `weights`, shape (batch, columns, the other's columns)."""
        dense = _dense_gram(self.dense, other.dense, weights)
        if not (self.levels or other.levels):
            return dense
        down, across = self.levels, other.levels
        grams = np.zeros((len(weights), self.shape[1], other.shape[1]))
        grams[:, down:, across:] = dense
        for gram, weight in zip(grams, weights, strict=True):
            if down:
                gram[:down, across:] = self._level_products(weight, other.dense)
            if other is self:
                gram[down:, :down] = gram[:down, down:].T
                np.fill_diagonal(gram[:down, :down], self.squares(weight))
            elif across:
                gram[down:, :across] = other._level_products(weight, self.dense).T
                if down:
                    gram[:down, :across] = (self._by_level(weight) @ other._by_level().T).toarray()
        return grams

    def quadratic(self, middle: Array, other: "SplitMatrix") -> Array:
        """Return x'Mz for each row's x and z. `middle` has the shape (..., columns, columns)."""
        down, across = self.levels, other.levels
        left = self.dense @ middle[..., down:, across:]
        if down:
            left += middle[..., self.codes, across:] * self.values[:, None]
        forms = np.einsum("...nk,nk->...n", left, other.dense)
        if across:
            picked = middle.swapaxes(-1, -2)[..., other.codes, down:]
            forms += np.einsum("...nk,nk->...n", picked, self.dense) * other.values
        if down and across:
            forms += middle[..., self.codes, other.codes] * self.values * other.values
        return forms

    def leverages(self, inverse: PackedInverse) -> Array:
        """Return `quadratic` of an inverse that is packed by these levels, shape (batch, rows)."""
        if not self.levels:
            return self.quadratic(inverse.middle, self)
        within = self.dense - inverse.slopes.take(self.codes, axis=1) * self.values[:, None]
        own = inverse.diagonal.take(self.codes, axis=1) * self.values**2
        return own + np.einsum("bnk,bnk->bn", within @ inverse.middle, within)

    def residuals(self, columns: Array) -> Array:
        """Return what least squares leaves of each of `columns`, shape (rows, any)."""
        columns = self.within_levels(columns)[0]
        return columns - self._span @ (self._span.T @ columns)

    @cached_property
    def _span(self) -> Array:
        """Orthonormal columns for what the dense ones add to the sparse ones."""
        scaled = quotient(self.dense, np.linalg.norm(self.dense, axis=0))
        directions, sizes, _ = np.linalg.svd(self.within_levels(scaled)[0], full_matrices=False)
        return directions[:, sizes > _SPANNED]

    def least_squares(self, values: Array) -> Array:
        """Return the coefficients that come nearest to one value for each row."""
        within, slopes = self.within_levels(np.column_stack([self.dense, values]))
        dense = np.linalg.lstsq(within[:, :-1], within[:, -1], rcond=_SPANNED)[0]
        return np.append(slopes[:, -1] - slopes[:, :-1] @ dense, dense)

    def scaled(self, factors: Array) -> Self:
        """Multiply each row by its own factor."""
        values = self.values * factors if self.levels else self.values
        return replace(self, dense=self.dense * factors[:, None], values=values)

    def within_levels(self, columns: Array) -> tuple[Array, Array]:
        """Regress `columns` on the sparse columns alone. Returns the residuals and the slopes."""
        if not self.levels:
            return columns, np.empty((0, columns.shape[1]))
        residuals, squares = np.array(columns.T, float, order="C"), self.squares(1.0)
        slopes = np.empty((len(residuals), self.levels))
        for slope, column in zip(slopes, residuals, strict=True):
            slope[:] = quotient(self._level_sums(column), squares)
            column -= slope.take(self.codes) * self.values
        return residuals.T, slopes.T

    def orthogonal_to(self, direction: Array) -> Self:
        """Return a column fewer, to span X b for the b that are orthogonal to `direction`.

        Orthonormal columns stay orthonormal.
        """
        mixed = np.append(direction[: self.levels] != 0, np.ones(self.dense.shape[1], bool))
        rotation = np.zeros((mixed.sum() - 1, len(mixed)))
        rotation[:, mixed] = np.linalg.svd(direction[None, mixed])[2][1:]
        dense = self.times(rotation).T
        if not self.levels:
            return type(self)(dense)
        return self.of(self._by_level().T[:, np.flatnonzero(~mixed)], dense)

    def _level_sums(self, by_row: Array) -> Array:
        return np.bincount(self.codes, by_row * self.values, self.levels)

    def _level_products(self, weight: Array, columns: Array) -> Array:
        weighted = weight * self.values
        sums = [np.bincount(self.codes, weighted * column, self.levels) for column in columns.T]
        return np.reshape(sums, (-1, self.levels)).T

    def combined(self, coef: Array) -> Matrix:
        """Return X B, sparse in the columns of B that draw on the sparse columns alone."""
        if not self.levels:
            return self.dense @ coef
        sparse = self._by_level().T @ csc_array(coef[: self.levels])
        return csc_array(sparse + csc_array(self.dense) @ csc_array(coef[self.levels :]))

    def _by_level(self, weight: Array | None = None) -> Matrix:
        """Return the sparse columns transposed, with each row multiplied by its weight."""
        values = self.values if weight is None else self.values * weight
        starts = np.arange(len(self) + 1)
        return csc_array((values, self.codes, starts), shape=(self.levels, len(self)))

    def squares(self, weight: Array | float) -> Array:
        """Return the diagonal of X'WX for the sparse columns."""
        return self._level_sums(self.values * weight)


def _dense_gram(x: Array, z: Array, weights: Array) -> Array:
    grams = np.zeros((len(weights), x.shape[1], z.shape[1]))
    if not grams.size:
        return grams
    if len(weights) > 1 and x.size * z.shape[1] <= _PRODUCT_ENTRIES:
        products = (x[:, :, None] * z[:, None, :]).reshape(len(x), -1)
        return (weights @ products).reshape(grams.shape)
    length = max(_CACHED_ENTRIES // x.shape[1], 2048)
    for start in range(0, len(x), length):
        rows = slice(start, start + length)
        for gram, weight in zip(grams, weights, strict=True):
            gram += (x[rows].T * weight[rows]) @ z[rows]
    return grams
