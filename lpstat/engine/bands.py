"""Bootstrap bands for the comparison density 1 + sum LP_j T_j, with all m terms.

No selection enters: a band around a selected series would not hold its level.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Nulls, Projected, Replicates, Scored
from lpstat.engine.staging import affordable

Around = Literal["null", "estimate"]

DEFAULT_RESAMPLES = 4999
#: Bands are drawn on at most about this many cells.
CELL_LIMIT = 512

# Pointwise quantiles come from this many replicates at most, so that memory stays bounded.
_KEPT_ENTRIES = 2**23


class Band(NamedTuple):
    """How far, cell by cell, the estimate may fall below and rise above what it estimates."""

    pointwise: tuple[Array, Array]
    simultaneous: tuple[Array, Array]


def null_spread(nulls: Nulls) -> Array:
    """Return the null standard error of the density at each step."""
    widths, terms = nulls.steps
    variance = ((nulls.covariance @ terms) * terms).sum(axis=1)
    return np.sqrt(np.where((variance > 1e-9) & (widths > 0), variance, 0.0) / nulls.nobs[:, None])


def null_band(source: Replicates[Projected], fits: Projected, level: float, plan: Plan) -> Band:
    """Find how far the density strays from 1 under the null, in each replicate's own errors."""
    return _band(source, _null_excursions, fits.nulls.derived(null_spread)[0], level, plan)


def _null_excursions(fits: Projected, copies: Array) -> Array:
    return _excursions(np.ones(1), fits.per_sample(fits.nulls.derived(null_spread)), fits, copies)


def estimate_band(fits: Scored, under_null: Band, level: float, plan: Plan) -> Band:
    """Resample the data of one fit. The null's band is a floor, as data miss their rare cells."""
    nulls, nobs = fits.nulls, fits.nobs[0]
    possible, terms = nulls.steps[0][0] > 0, nulls.steps[1][0]
    variance = np.einsum("jk,jk->k", fits.sample_covariance @ terms, terms)
    spread = np.maximum(np.sqrt(np.maximum(variance, 0.0) / nobs), nulls.derived(null_spread)[0])
    spread = np.where(possible, spread, 0.0)
    measure = partial(_excursions, fits.density[0], spread)
    found = _band(fits.resampled(), measure, spread, level, plan.branch(1))
    # A count seen too seldom also understates its variance: allow for two more observations.
    unseen = 2 * (terms[: nulls.order[0]] ** 2).sum(axis=0) * possible / nobs
    limits = []
    for own, (low, high) in zip(found, under_null, strict=True):
        reach = np.maximum(*np.abs(own))  # its skew is estimated poorly, so take the longer side
        limits.append((np.minimum(-reach - unseen, low), np.maximum(reach, high)))
    return Band(*limits)


def _excursions(centre: Array, spread: Array, fits: Projected, copies: Array) -> Array:
    return quotient(fits.density - centre, spread)[copies[~fits.failed[copies]]]


def _band(
    source: Replicates[Projected],
    measure: Callable[[Projected, Array], Array],
    spread: Array,
    level: float,
    plan: Plan,
) -> Band:
    total = plan.n_resamples or affordable(DEFAULT_RESAMPLES, source.cost, 1 - level)
    if (total + 1) * (1 - level) / 2 < 1 - 1e-9:
        raise ValueError(
            f"{total} resamples are too few for level={level}. "
            f"Use n_resamples={int(np.ceil(2 / (1 - level)))} or more."
        )
    kept, lowest, highest, room = [], [], [], _KEPT_ENTRIES
    for z in source.run(measure, total, plan, dense=True):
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
