"""Replaces a design by orthonormal columns of the same span, and finds its aliased columns.

Columns that share no row, as a factor's indicators do, are orthogonal already. They are only
scaled, and so stay sparse. The others are regressed on them, and their residuals go through QR.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, issparse

from lpstat.core.arrays import Array, quotient
from lpstat.errors import DataError
from lpstat.limits import MAX_COEFFICIENTS, MAX_DESIGN_ENTRIES
from lpstat.model.split_matrix import Matrix, SplitMatrix

# A column with less than this share of its length outside the columns before it is aliased.
_COLLINEAR = 1e-10
# A factor stays sparse from this many rows times squared columns, or else this many columns.
_LEAST_WORK, _MANY_LEVELS = 2**20, 32
# With fewer columns than these, dense products are quicker. An array is slow to search as well.
_FEWEST_LEVELS, _FEWEST_IN_AN_ARRAY = 4, 16
_BLOCK_COLUMNS, _FEW_ENTRIES = 64, 2**15
# Cholesky's method leaves columns orthonormal to within rounding divided by this eigenvalue.
_FAR_FROM_COLLINEAR = 1e-4

_FEWER_COLUMNS = (
    "Merge a factor's rare levels, or leave the factor out of the formula. To keep every level, "
    "fit the model with a library for fixed or random effects, and test it with lpstat.check."
)


class Orthonormal(NamedTuple):
    """For a design X, `matrix` is X @ `transform`, and X is `matrix` @ `coordinates`."""

    #: Each column has a mean square of 1.
    matrix: SplitMatrix
    #: The row of an aliased column is all zeros.
    transform: Array
    coordinates: Array


def check_size(rows: int, columns: int, dense: int) -> None:
    """Refuse a design beyond the limits. `dense` of its columns would be held in full."""
    if columns > MAX_COEFFICIENTS:
        raise DataError(
            f"The model has {columns} coefficients, beyond the limit of {MAX_COEFFICIENTS}. "
            + _FEWER_COLUMNS
        )
    if rows * dense > MAX_DESIGN_ENTRIES:
        raise DataError(
            f"The model needs {dense} full columns of {rows} rows, beyond the limit of "
            f"{MAX_DESIGN_ENTRIES} for their product. {_FEWER_COLUMNS}"
        )


def orthonormalised(design: Matrix) -> Orthonormal:
    """Of collinear columns, the later ones are aliased, as in R's glm."""
    (rows, columns), kept = design.shape, np.arange(design.shape[1])
    check_size(rows, columns, 0)
    if issparse(design):
        design = csc_array(design, dtype=float)
        design.sum_duplicates()
    split, coordinates, order = _decomposed(design)
    diagonal = np.abs(np.diag(coordinates))
    collinear = len(diagonal) < columns or np.any(diagonal <= _COLLINEAR * _lengths(coordinates))
    if collinear:
        kept = _independent(coordinates[:, np.argsort(order)])
        split, coordinates, order = _decomposed(design[:, kept])
    levels, places = split.levels, kept[order]
    scale, inverse = 1 / np.diag(coordinates)[:levels], np.linalg.inv(coordinates[levels:, levels:])
    transform, own = np.zeros((columns, len(kept))), np.zeros((len(kept), columns))
    transform[places[:levels], np.arange(levels)] = scale
    transform[places[:levels], levels:] = -scale[:, None] * coordinates[:levels, levels:] @ inverse
    transform[places[levels:], levels:] = inverse
    values = split.values * scale[split.codes]
    # Stored column by column, which halves the time of a product.
    matrix = SplitMatrix((inverse.T @ split.dense.T).T, levels, split.codes, values)
    own[:, places] = coordinates
    if collinear:
        aliased = np.setdiff1d(np.arange(columns), kept)
        own[:, aliased] = matrix.total(design[:, aliased].T).T / rows
    return Orthonormal(matrix, transform, own)


def _decomposed(design: Matrix) -> tuple[SplitMatrix, Array, Array]:
    """Move the sparse columns to the front, and take their span out of the others.

    Returns that matrix, the R of the reordered design over the root of its rows, and the order.
    """
    (rows, columns), run = design.shape, _longest_disjoint_run(design)
    levels, order = len(run), np.r_[run.start : run.stop, : run.start, run.stop : columns]
    rest = order[levels:]
    check_size(rows, columns, len(rest))
    split = SplitMatrix.of(design[:, run.start : run.stop], _in_full(design, rest))
    residuals, slopes = split.within_levels(split.dense)
    lengths = np.sqrt(np.bincount(split.codes, split.values**2, levels))
    corner = _triangle(residuals)
    triangle = np.zeros((levels + len(corner), columns))
    triangle[np.arange(levels), np.arange(levels)] = lengths
    triangle[:, levels:] = np.vstack([slopes * lengths[:, None], corner])
    triangle /= np.sqrt(rows)
    return SplitMatrix(residuals, levels, split.codes, split.values), triangle, order


def _in_full(design: Matrix, columns: Array) -> Array:
    if not issparse(design):
        return np.asarray(design[:, columns] if len(columns) < design.shape[1] else design, float)
    found = np.zeros((len(columns), design.shape[0]))
    for values, column in zip(found, columns.tolist(), strict=True):
        own = slice(*design.indptr[column : column + 2])
        is_full = own.stop - own.start == len(values)
        values[slice(None) if is_full else design.indices[own]] = design.data[own]
    return found.T


def _longest_disjoint_run(design: Matrix) -> range:
    """Return the most adjacent columns of which no two share a row, if they are worth it."""
    rows, columns = design.shape
    least = _FEWEST_LEVELS if issparse(design) else _FEWEST_IN_AN_ARRAY
    fewest, best, start = np.clip(np.sqrt(_LEAST_WORK / rows), least, _MANY_LEVELS), range(0), 0
    if columns >= fewest:
        pattern = design if issparse(design) else csc_array(design != 0)
        last_column = np.full(rows, -1, np.int32)
        for column, (begin, end) in enumerate(pairwise(pattern.indptr.tolist())):
            own = slice(None) if end - begin == rows else pattern.indices[begin:end]
            start = max(start, int(last_column[own].max(initial=-1)) + 1)
            last_column[own] = column
            best = max(best, range(start, column + 1), key=len)
    return best if len(best) >= fewest else range(0)


def _triangle(matrix: Array) -> Array:
    """Return the R of QR. Cholesky's quicker method gives it for columns far from collinear."""
    if matrix.size > _FEW_ENTRIES:
        with np.errstate(all="ignore"):
            gram = matrix.T @ matrix
            lengths = np.sqrt(gram.diagonal())
            scaled = gram / lengths / lengths[:, None]
        if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > _FAR_FROM_COLLINEAR:
            return np.asarray(np.linalg.cholesky(scaled).T * lengths)
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _independent(matrix: Array) -> Array:
    """Return the columns that those before them do not span, by Gram-Schmidt done twice."""
    columns = quotient(matrix, _lengths(matrix)).T
    basis, kept = np.empty(columns.shape), list[int]()

    def without(vectors: Array, directions: Array) -> Array:
        for _ in range(2):
            vectors = vectors - vectors @ directions.T @ directions
        return vectors

    for start in range(0, len(columns), _BLOCK_COLUMNS):
        before = len(kept)
        block = without(columns[start : start + _BLOCK_COLUMNS], basis[:before])
        for place, column in enumerate(block, start):
            left = without(column, basis[before : len(kept)])
            if (length := np.linalg.norm(left)) > _COLLINEAR:
                basis[len(kept)] = left / length
                kept.append(place)
    return np.array(kept, dtype=np.intp)


def _lengths(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
