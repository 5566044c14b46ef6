"""Complete LP expansions: Parseval's sum, and the saturated maximum-entropy model.

`lp_basis` cannot resolve the orders that live on cells rarer than about 1e-12, and all k - 1 orders
of k cells cost k^3. What the available orders leave unexplained is therefore carried as one
remainder, which stands for all higher orders. No sum here is ever partial.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.core.basis import DEFAULT_ORDER, lp_basis
from lpstat.core.sharpening import solve_maxent
from lpstat.results.sharpened import by_order

#: Up to this many cells, every order is computed one by one.
ALL_ORDERS_UP_TO = 1000
# Each of Newton's steps costs the cube of the number of cells.
_NEWTON_UP_TO = 300
_MATCHED = 1e-7


def basis_of(p: Array, m: int | None = None) -> Array:
    """Return T_1..T_m by cell, as far as the numerical rank allows. By default, every order."""
    if m is None:
        m = len(p) if len(p) <= ALL_ORDERS_UP_TO else DEFAULT_ORDER
    basis, rank = lp_basis(p[None], min(m, len(p) - 1))
    return basis[0, : rank[0]]


def parseval(shares: Array, p: Array, basis: Array) -> tuple[Array, Array]:
    """Return the LP coefficients of `shares` (..., cells), and the sum of all higher ones squared.

    The latter is the squared length of the part of the comparison density that `basis` misses.
    """
    excess = shares - p
    coef = excess @ basis.T
    if len(basis) == len(p) - 1:
        return coef, np.zeros(coef.shape[:-1])
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return coef, ((excess - p * (coef @ basis)) ** 2 / p).sum(axis=-1)


class Saturated(NamedTuple):
    """The maxent model that reproduces the observed shares, on the occupied cells."""

    coef: Array
    theta: Array
    log_partition: float
    #: The sum of theta_j LP_j over the orders beyond `theta`.
    remainder: float
    #: The log of the null's probability of the occupied cells.
    log_occupied: float
    #: The sum of theta_j LP_j over all orders, less Psi and `log_occupied`.
    kl: float


def saturate(shares: Array, p: Array) -> Saturated:
    """Match every LP moment of `shares`.

    An empty cell sends theta to infinity. The limit is the saturated model of the null conditional
    on the occupied cells, which is finite, so that is solved instead.
    """
    seen = shares > 0
    lost, kept = p[~seen].sum(), p[seen].sum()
    log_occupied = math.log1p(-lost) if lost < 0.5 else math.log(kept)
    shares, p = shares[seen], p[seen] / kept
    basis = basis_of(p)
    coef = basis @ (shares - p)
    with np.errstate(all="ignore"):
        theta = _by_newton(shares, p, basis, coef)
    if theta is None:
        # With every order present log d is itself a series, so theta is also its LP transform.
        tilt = np.log(shares / p)
        tilt -= p @ tilt
        theta = basis @ (p * tilt)
    else:
        tilt = theta @ basis
    # Summed by cell, since on a very rare one the orders' terms are huge and cancel.
    total = float((shares - p) @ tilt)
    remainder = total - float(theta @ coef) if len(basis) < len(p) - 1 else 0.0
    # Near the null, Psi is of second order, and the log of a sum near 1 would lose it.
    small = np.abs(tilt).max() < 1
    log_partition = np.log1p(p @ np.expm1(tilt)) if small else log_sum_exp(np.log(p) + tilt)
    kl = max(total - float(log_partition), 0.0) - log_occupied
    return Saturated(coef, theta, float(log_partition), remainder, log_occupied, kl)


def _by_newton(shares: Array, p: Array, basis: Array, coef: Array) -> Array | None:
    """Return the maxent solver's theta, if it does reproduce the shares."""
    if not 1 < len(p) <= _NEWTON_UP_TO or len(basis) < len(p) - 1:
        return None
    try:
        solution = solve_maxent(p[None], basis[None], coef[None], np.ones((1, len(coef)), bool))
    except np.linalg.LinAlgError:
        return None
    log_model = np.log(p) + solution.theta[0] @ basis - solution.log_partition[0]
    return solution.theta[0] if np.abs(log_model - np.log(shares)).max() < _MATCHED else None


def components_of(terms: Array, remainder: float, orders: int) -> pd.Series:
    """Index a statistic's terms by order. Those beyond `terms` are one entry, "higher"."""
    components = by_order(terms, "component")
    if len(terms) < orders:
        components["higher"] = remainder
    return components


def remainder_note(resolved: int, cells: int) -> list[str]:
    """Explain why the highest orders come as one number, if they do."""
    if resolved >= cells - 1:
        return []
    cause = (
        f"there are over {ALL_ORDERS_UP_TO} cells"
        if cells > ALL_ORDERS_UP_TO
        else "they live on cells too rare to tell apart in floating point"
    )
    return [
        f"The orders above {resolved} are not listed one by one, because {cause}. The statistic "
        "includes them all, as the part of the data that the listed orders leave unexplained."
    ]
