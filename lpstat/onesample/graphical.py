"""The figures behind the classical diagnostic plots, for a single fit."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from lpstat.audience import ask_plot
from lpstat.core.arrays import Array
from lpstat.engine.tables.fits import Fits
from lpstat.nulls.masses import log_pmf
from lpstat.nulls.metameter import log_series_coefficient
from lpstat.report.records import PitHistogram

_MOST_QUANTILES = 1000


class Metameters(NamedTuple):
    x: Array
    value: Array
    #: The centre and the half-width of each 95% interval.
    centre: Array
    reach: Array
    line: Array


class OrdRatios(NamedTuple):
    x: Array
    ratio: Array
    weight: Array
    null: Array
    intercept: float
    slope: float


class Quantiles(NamedTuple):
    """Distinct (null, data) pairs of cells with their shares, and the null's 95% range."""

    null: Array
    data: Array
    share: Array
    band_at: Array
    band: tuple[Array, Array]


def _occupied(fits: Fits) -> tuple[Array, Array]:
    cells, freq = fits.design.cells, fits.tables.freq[0]
    seen = (freq > 0) & ~cells.wide
    return cells.low[seen], freq[seen]


def metameters(fits: Fits) -> Metameters:
    """Follow Hoaglin and Tukey (1985), whose intervals allow for the skew of a log count."""
    (x, freq), nobs, family = _occupied(fits), fits.nobs[0], fits.design.null.family
    share = freq / nobs
    adjusted = np.where(freq == 1, np.exp(-1), freq - 0.8 * share - 0.67)
    reach = 1.96 * np.sqrt((1 - share) / (freq - (0.47 + 0.25 * share) * np.sqrt(freq)))
    with np.errstate(all="ignore"):
        base = log_series_coefficient(family, x, fits.params)
        line = log_pmf(family, x, fits.params)[0] - base
    return Metameters(x, np.log(share) - base, np.log(adjusted / nobs) - base, reach, line)


def ord_ratios(fits: Fits) -> OrdRatios:
    """Return x f(x) / f(x - 1), with Friendly's line, weighted by sqrt(f - 1)."""
    x, freq = _occupied(fits)
    follows = np.flatnonzero(np.diff(x) == 1) + 1
    x, ratio, weight = (
        x[follows],
        (x * freq / np.roll(freq, 1))[follows],
        np.sqrt(freq[follows] - 1),
    )
    if np.count_nonzero(weight) < 2:
        raise ValueError(
            "An Ord plot needs at least two values that were seen twice and follow a seen value. "
            f"These data are too sparse; try {ask_plot('qq')}."
        )
    slope, intercept = np.polyfit(x - x[0], ratio, 1, w=np.sqrt(weight))
    with np.errstate(all="ignore"):
        here, before = (log_pmf(fits.design.null.family, at, fits.params)[0] for at in (x, x - 1))
        under_null = x * np.exp(here - before)
    return OrdRatios(x, ratio, weight, under_null, intercept - slope * x[0], slope)


def quantiles(fits: Fits) -> Quantiles:
    nobs = fits.nobs[0]
    ranks = np.arange(1.0, min(nobs, _MOST_QUANTILES) + 1)
    if nobs > _MOST_QUANTILES:  # thin the middle, but keep both tails in detail
        half = np.round(np.geomspace(1, nobs / 2, _MOST_QUANTILES // 2))
        ranks = np.unique(np.concatenate([half, nobs + 1 - half]))
    cdf = np.cumsum(fits.nulls.p[0])

    def cell_at(levels: Array) -> Array:
        return np.minimum(np.searchsorted(cdf, levels * (1 - 1e-14)), len(cdf) - 1)

    null = cell_at((ranks - 0.5) / nobs)
    data = np.searchsorted(np.cumsum(fits.tables.freq[0]), ranks)
    pairs, index = np.unique([null, data], axis=1, return_inverse=True)
    share = np.bincount(index.ravel(), np.diff(ranks, prepend=0)) / nobs
    low, high = (cell_at(betaincinv(ranks, nobs + 1 - ranks, q)) for q in (0.025, 0.975))
    at, first = np.unique(null, return_index=True)
    band = np.minimum.reduceat(low, first), np.maximum.reduceat(high, first)
    return Quantiles(pairs[0], pairs[1], share, at, band)


def pit_histogram(fits: Fits, bins: int) -> PitHistogram:
    """Spread each observation evenly over its step of the null's cdf, with no random jitter."""
    p, nobs = fits.nulls.p[0], fits.nobs[0]
    u, edges = np.append(0.0, np.cumsum(p)), np.linspace(0, 1, bins + 1)
    starts, steps = u[:-1], np.maximum(np.diff(u), 1e-300)
    shares = fits.tables.freq[0] / nobs
    heights, reach, before = np.empty(bins), np.empty(bins), np.zeros(len(p))
    for index, edge in enumerate(edges[1:]):
        passed = np.clip(edge - starts, 0, steps) / steps if index < bins - 1 else np.ones(len(p))
        inside, before = bins * (passed - before), passed
        absorbed = fits.nulls.directions[0] @ (p * inside)
        variance = p @ inside**2 - 1 - absorbed @ absorbed
        heights[index], reach[index] = shares @ inside, 1.96 * np.sqrt(max(variance, 0) / nobs)
    return PitHistogram(edges, heights, reach)
