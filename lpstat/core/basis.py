"""LP polynomials: orthonormal under the null, in its mid-distribution function."""

import numpy as np

from lpstat.core.arrays import Array, mass_above

DEFAULT_ORDER = 10

# A new direction shorter than this, on the scale of probabilities, is mostly rounding error.
_SHORTEST_DIRECTION = 1e-12
_BLOCK = 2**13


def lp_basis(p: Array, m: int) -> tuple[Array, Array]:
    """Build T_1..T_m for each row of cell probabilities.

    Uses the three-term (Stieltjes) recurrence and re-orthogonalises at every step, because
    Gram-Schmidt on raw powers loses all orthogonality by order 7 for a Poisson(1.1).

    Parameters
    ----------
    p : array, shape (batch, cells)
        Probabilities of ordered cells. Each row sums to 1; zeros are allowed.
    m : int
        Highest order.

    Returns
    -------
    basis : array, shape (batch, m, cells)
        Each polynomial has a positive leading coefficient. Orders beyond a row's rank are zero.
    rank : array, shape (batch,)
        How many orders the row supports, at most `m`.
    """
    batch, cells = p.shape
    position = _mid_distribution(p)
    basis = np.zeros((batch, m + 1, cells))
    basis[:, 0] = 1.0
    lengths = np.zeros((m + 1, batch, 1))
    for order in range(1, m + 1):
        last, earlier = basis[:, order - 1], basis[:, :order]
        new = position * last - lengths[order - 1] * basis[:, max(order - 2, 0)]
        new -= _dot(p * last, new) * last
        overlap = earlier @ (p * new)[:, :, None]
        new -= (overlap.transpose(0, 2, 1) @ earlier)[:, 0]
        length = np.sqrt(_dot(p * new, new), out=lengths[order])
        # Past a row's rank this leaves zeros, and so does every later order.
        np.divide(new, np.where(length > _SHORTEST_DIRECTION, length, np.inf), out=basis[:, order])
    return basis[:, 1:], (lengths[:, :, 0] > _SHORTEST_DIRECTION).sum(axis=0)


def _dot(left: Array, right: Array) -> Array:
    return (left[:, None, :] @ right[:, :, None])[:, 0]


def _mid_distribution(p: Array) -> Array:
    """Return F(x) - p(x)/2 up to a shift, measured from the end where rare cells crowd."""
    from_below = np.cumsum(p, axis=1) - p / 2
    from_above = p / 2 - mass_above(p)
    mode_is_low = np.einsum("bk,bk,bk->b", p, p, from_below + from_above) <= 0
    return np.where(mode_is_low[:, None], from_above, from_below)


def fourth_moments(p: Array, basis: Array) -> Array:
    """Return E0[T_j^4], shape (batch, m): large where an order lives on rare cells."""
    moments = np.zeros(basis.shape[:2])
    for start in range(0, p.shape[1], _BLOCK):  # in blocks, so as not to copy a large basis
        powers = np.square(basis[:, :, start : start + _BLOCK])
        moments += (np.square(powers, out=powers) @ p[:, start : start + _BLOCK, None])[:, :, 0]
    return moments


def default_order(fourth: Array, rank: Array, nobs: Array, n_estimated: int) -> Array:
    """Stop before the first order that is mostly noise, but keep one that estimation leaves."""
    steady = fourth <= np.maximum(nobs / 2, 5)[:, None]
    leading = np.cumprod(steady, axis=1).sum(axis=1)
    return np.minimum(np.maximum(leading, n_estimated + 1), rank)
