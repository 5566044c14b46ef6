"""Expectations under each stratum's null, from which the law of every sum of scores follows."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.model.rows.strata import Strata
from lpstat.model.rows.tabulation import Tabulation
from lpstat.nulls.masses import columns, take

#: After the LP terms come three more functions of a row: its value, its squared standardised
#: residual less 1, and being 0.
VALUE, DISPERSION, ZEROS = -3, -2, -1


class Moments(NamedTuple):
    """A row for each stratum. `q` is p''/p, by the main predictor."""

    #: Of each function times each score and `q`: shape (strata, functions, predictors + 1).
    cross: Array
    #: Of each score times the same: shape (strata, predictors, predictors + 1).
    information: Array
    #: Of each function's square and fourth power.
    second: Array
    fourth: Array
    mean: Array
    variance: Array
    commonest: Array
    concentration: Array
    #: Whether the probabilities add up to 1, as nearly as wide cells allow.
    usable: Array


@quiet
def moments_of(strata: Strata, table: Tabulation) -> Moments:
    model, x, mass = strata.model.ungrouped, table.points, table.mass
    etas = [eta[table.strata, None] for eta in strata.etas]
    known = columns(take(strata.known, table.strata))
    scores, second = model.derivatives(x, etas, known, 1)
    curve = scores[0] ** 2 + second[0][0]
    own = model.family.mean_and_variance(table.values)
    mean, variance = own or (part[:, None] for part in table.mean_and_variance())
    residual = x - mean
    spread = np.where(
        (variance > 0) & (variance < np.inf), quotient(residual**2, variance) - 1, 0.0
    )
    functions = [residual, spread, (x == 0) - table.p[:, :1], *scores, curve]
    functions = [np.where((mass != 0) & np.isfinite(f), f, 0.0) for f in functions]
    # A score has mean 0. A shift, from rounding in a constant, would pass for information.
    for f in functions[3:]:
        f -= np.einsum("psk,psk->s", mass, f)[:, None]
    functions[3:] = map(table.seen_through_classes, functions[3:])
    stacked = np.stack(functions, axis=2)
    weighted = (stacked * mass[:, :, None]).transpose(0, 1, 3, 2)
    products = (stacked @ weighted).sum(axis=0)
    squares, p = stacked[:, :, :3] ** 2, table.grouped_p
    return Moments(
        np.concatenate([table.basis @ weighted.sum(axis=0)[:, :, 3:], products[:, :3, 3:]], axis=1),
        products[:, 3:-1, 3:],
        np.hstack([table.fourth > 0, products[:, range(3), range(3)]]),
        np.hstack([table.fourth, (squares * mass[:, :, None] * squares).sum(axis=(0, 3))]),
        np.broadcast_to(mean, (len(p), 1))[:, 0],
        np.broadcast_to(variance, (len(p), 1))[:, 0],
        p.max(axis=1),
        np.einsum("sk,sk->s", p, p),
        np.abs(table.total - 1) < (0.05 if table.wide else 1e-3),
    )


def kurtosis_so_far(fourth: Array) -> Array:
    """For each stratum and order, the largest E[T^4] up to it; infinite beyond the rank."""
    return np.where(fourth > 0, np.maximum.accumulate(fourth, axis=1), np.inf)
