"""Bootstrap bands for the comparison density 1 + sum LP_j T_j, with all m terms.

No selection enters: a band around a selected series would not hold its level.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.sharpening import series
from lpstat.engine.resampling import Plan
from lpstat.engine.tables.bootstrap import Bootstrap
from lpstat.engine.tables.fits import Fits, FittedNulls

DEFAULT_RESAMPLES = 4999
#: Bands are drawn on at most about this many cells.
CELL_LIMIT = 512

# Pointwise quantiles come from this many replicates at most, so that memory stays bounded.
_KEPT_ENTRIES = 2**23


class Band(NamedTuple):
    """How far, cell by cell, the estimate may fall below and rise above what it estimates."""

    pointwise: tuple[Array, Array]
    simultaneous: tuple[Array, Array]


def density(fits: Fits) -> Array:
    return 1 + series(fits.coef, fits.per_table(fits.nulls.basis))


def null_spread(nulls: FittedNulls) -> Array:
    """Return the null standard error of the density in each cell."""
    variance = np.einsum("bjk,bjk->bk", nulls.covariance @ nulls.basis, nulls.basis)
    return np.sqrt(np.where((variance > 1e-9) & (nulls.p > 0), variance, 0.0) / nulls.nobs[:, None])


def null_band(bootstrap: Bootstrap, fits: Fits, level: float, plan: Plan) -> Band:
    """Find how far the density strays from 1 under the null, in each replicate's own errors."""
    spread = fits.nulls.derived(null_spread)[0]
    return _band(bootstrap, _null_excursions, spread, level, plan)


@quiet
def _null_excursions(fits: Fits, copies: Array) -> Array:
    spread = fits.per_table(fits.nulls.derived(null_spread))
    z = np.where(spread > 0, (density(fits) - 1) / spread, 0.0)
    return z[copies][~fits.failed[copies]]


def estimate_band(fits: Fits, under_null: Band, level: float, plan: Plan) -> Band:
    """Resample the data of one fit. The null's band is a floor, as data miss their rare cells."""
    nulls = fits.nulls
    shares = fits.tables.freq[0] / fits.nobs[0]
    terms = nulls.basis[0, : nulls.order[0]]
    centred = terms - fits.coef[0, : len(terms), None]
    variance = np.einsum("jk,jk->k", ((centred * shares) @ centred.T) @ terms, terms)
    spread = np.maximum(
        np.sqrt(np.maximum(variance, 0.0) / fits.nobs[0]), nulls.derived(null_spread)[0]
    )
    spread = np.where(nulls.p[0] > 0, spread, 0.0)
    measure = partial(_data_excursions, density(fits)[0], spread)
    found = _band(Bootstrap.of_data(fits), measure, spread, level, plan.branch(1))
    # A count seen too seldom also understates its variance: allow for two more observations.
    unseen = 2 * (terms**2).sum(axis=0) * (nulls.p[0] > 0) / fits.nobs[0]
    limits = []
    for own, (low, high) in zip(found, under_null, strict=True):
        reach = np.maximum(*np.abs(own))  # its skew is estimated poorly, so take the longer side
        limits.append((np.minimum(-reach - unseen, low), np.maximum(reach, high)))
    return Band(*limits)


@quiet
def _data_excursions(centre: Array, spread: Array, fits: Fits, copies: Array) -> Array:
    z = np.where(spread > 0, (density(fits) - centre) / spread, 0.0)
    return z[copies][~fits.failed[copies]]


def _band(
    bootstrap: Bootstrap,
    measure: Callable[[Fits, Array], Array],
    spread: Array,
    level: float,
    plan: Plan,
) -> Band:
    total = plan.n_resamples or DEFAULT_RESAMPLES
    if (total + 1) * (1 - level) / 2 < 1 - 1e-9:
        raise ValueError(
            f"{total} resamples are too few for level={level}. "
            f"Use n_resamples={int(np.ceil(2 / (1 - level)))} or more."
        )
    kept, lowest, highest, room = [], [], [], _KEPT_ENTRIES
    for z in bootstrap.run(measure, total, plan, dense=True):
        lowest.append(z.min(axis=1))
        highest.append(z.max(axis=1))
        if room > 0:
            kept.append(z)
            room -= z.size
    cellwise = np.concatenate(kept)

    def reach(low: Array, high: Array) -> tuple[Array, Array]:
        # The order statistics that a Monte Carlo test at this level would use.
        rank = max(int((len(low) + 1) * (1 - level) / 2 + 1e-9), 1)
        below, above = np.sort(low, axis=0)[rank - 1], np.sort(high, axis=0)[-rank]
        return (np.minimum(below, 0) - 1e-9) * spread, (np.maximum(above, 0) + 1e-9) * spread

    return Band(reach(cellwise, cellwise), reach(np.concatenate(lowest), np.concatenate(highest)))
