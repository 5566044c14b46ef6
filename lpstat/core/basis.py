"""LP polynomials: orthonormal under the null, in its mid-distribution function."""

import math

import numpy as np

from lpstat.core.arrays import Array, mass_above
from lpstat.core.progress import tick

DEFAULT_ORDER = 10

# A new direction shorter than this, on the scale of probabilities, is mostly rounding error.
_SHORTEST_DIRECTION = 1e-12
_BLOCK = 2**13
# With this many rows for each cell, a matrix product for each row would be mostly overhead.
_MANY_ROWS = 4


def lp_basis(
    p: Array, m: int, nobs: Array | None = None, n_estimated: int = 0
) -> tuple[Array, Array]:
    """Build T_1..T_m for each row of cell probabilities.

    Uses the three-term (Stieltjes) recurrence and re-orthogonalises at every step, because
    Gram-Schmidt on raw powers loses all orthogonality by order 7 for a Poisson(1.1).

    Parameters
    ----------
    p : array, shape (batch, cells)
        Probabilities of ordered cells. Each row sums to 1; zeros are allowed.
    m : int
        Highest order.
    nobs, n_estimated : optional
        Given these, a batch stops short of `m` once `default_order` is settled for every row.

    Returns
    -------
    basis : array, shape (batch, m, cells)
        Each polynomial has a positive leading coefficient. Orders beyond a row's rank are zero.
    rank : array, shape (batch,)
        How many orders the row supports, at most `m`.
    """
    tick()
    batch, cells = p.shape
    position = _mid_distribution(p)
    if batch == 1:
        return _single_basis(p[0], position[0], m)
    if across := batch > _MANY_ROWS * cells:  # stored cell by cell, and summed across the rows
        terms = np.empty((m + 1, cells, batch)).transpose(2, 0, 1)
        position, p = np.asfortranarray(position), np.asfortranarray(p)
    else:
        terms = np.empty((m + 1, batch, cells)).transpose(1, 0, 2)
    terms[:, 0] = 1.0
    lengths, steady = np.zeros((m + 1, batch, 1)), np.ones(batch, dtype=bool)
    for order in range(1, m + 1):
        last, earlier = terms[:, order - 1], terms[:, :order]
        new = np.multiply(position, last, out=terms[:, order])
        new -= lengths[order - 1] * terms[:, max(order - 2, 0)]
        new -= np.einsum("bk,bk,bk->b", p, new, last)[:, None] * last
        if across:
            new -= np.einsum("bj,bjk->bk", np.einsum("bk,bjk->bj", p * new, earlier), earlier)
        else:
            new -= ((earlier @ (p * new)[:, :, None]).transpose(0, 2, 1) @ earlier)[:, 0]
        length = np.sqrt(np.einsum("bk,bk,bk->b", p, new, new)[:, None], out=lengths[order])
        # Past a row's rank this leaves zeros, and so does every later order.
        new *= 1 / np.where(length > _SHORTEST_DIRECTION, length, np.inf)
        if nobs is not None:
            squares = new * new
            steady &= np.einsum("bk,bk,bk->b", p, squares, squares) <= _most_fourth_moment(nobs)
            if order > n_estimated and not steady.any():
                terms = terms[:, : order + 1]
                break
    basis = np.ascontiguousarray(terms[:, 1:]) if across else terms[:, 1:]
    return basis, (lengths[:, :, 0] > _SHORTEST_DIRECTION).sum(axis=0)


def _single_basis(p: Array, position: Array, m: int) -> tuple[Array, Array]:
    """Take the same steps for one row, in half the time that a batch of one would."""
    terms, length, rank = np.zeros((m + 1, len(p))), 0.0, 0
    terms[0] = 1.0
    before = last = terms[0]
    while rank < m:
        new, earlier = position * last - length * before, terms[: rank + 1]
        new -= (p * new).dot(last) * last
        new -= earlier.dot(p * new).dot(earlier)
        if not (length := math.sqrt((p * new).dot(new))) > _SHORTEST_DIRECTION:
            break
        rank += 1
        before, last = last, np.divide(new, length, out=terms[rank])
    return terms[None, 1:], np.array([rank])


def _mid_distribution(p: Array) -> Array:
    """Return F(x) - p(x)/2 up to a shift, measured from the end where rare cells crowd."""
    half = p / 2
    from_below, from_above = p.cumsum(axis=1) - half, half - mass_above(p)
    mode_is_low = np.einsum("bk,bk,bk->b", p, p, from_below + from_above) <= 0
    return np.where(mode_is_low[:, None], from_above, from_below)


def fourth_moments(p: Array, basis: Array) -> Array:
    """Return E0[T_j^4], shape (batch, m): large where an order lives on rare cells."""
    moments = np.zeros(basis.shape[:2])
    for start in range(0, p.shape[1], _BLOCK):  # in blocks, so as not to copy a large basis
        powers = np.square(basis[:, :, start : start + _BLOCK])
        moments += (np.square(powers, out=powers) @ p[:, start : start + _BLOCK, None])[:, :, 0]
    return moments


def _most_fourth_moment(nobs: Array) -> Array:
    return np.maximum(nobs / 2, 5)


def default_order(fourth: Array, rank: Array, nobs: Array, n_estimated: int) -> Array:
    """Stop before the first order that is mostly noise, but keep one that estimation leaves."""
    steady = fourth <= _most_fourth_moment(nobs)[:, None]
    leading = np.add.reduce(np.logical_and.accumulate(steady, axis=1), axis=1)
    return np.minimum(np.maximum(leading, n_estimated + 1), rank)
