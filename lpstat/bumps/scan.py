"""A scan for excesses at several resolutions: a bank of filters, each linear in the counts.

A filter is the LP series of one order at one cell, or a bell-shaped window of one width. Windows
supply the fine resolutions. A series has its resolution on the null's probability scale, which
makes it coarse in a thin tail, and it ripples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlog1py

from lpstat.bumps.background import Background
from lpstat.core.arrays import Array, quiet
from lpstat.core.basis import lp_basis

#: A filter with less than this share of its variance left is fixed by the total and the estimates.
ABSORBED = 1e-8

_WIDTH_RATIO = 1.5
_WINDOWS_PER_WIDTH = 3
_POINTS_PER_ORDER = 4
# A Poisson count with this mean is as good as normal.
_NORMAL_MEAN = 1e9


class Filters(NamedTuple):
    """Weights on the cells, a row for each filter, and the cells start:stop of its main lobe."""

    weights: sparse.csr_array
    start: Array
    stop: Array
    centre: Array
    #: A window's width in cells; 0 for a series.
    width: Array


def default_widths(cells: int) -> tuple[int, ...]:
    """Return 1, 2, 3, 5, 8, ... up to a third of the cells."""
    widths = [1, 2]
    while (wider := int(np.ceil(widths[-1] * _WIDTH_RATIO))) <= cells / 3:
        widths.append(wider)
    return tuple(widths)


def bell(distance: Array, width: float) -> Array:
    """Return a raised cosine that is `width` wide at half its height."""
    return np.where(np.abs(distance) < width, np.cos(np.pi / 2 * distance / width) ** 2, 0.0)


def windows(cells: int, width: int) -> Filters:
    centre = np.arange(0, cells, max(round(width / _WINDOWS_PER_WIDTH), 1))
    offset = np.arange(1 - width, width + 1 - width % 2)
    cell = centre[:, None] + offset
    inside = (cell >= 0) & (cell < cells)
    heights = np.broadcast_to(bell(offset - offset.mean(), width), cell.shape)
    pointers = np.append(0, np.cumsum(inside.sum(axis=1)))
    weights = sparse.csr_array((heights[inside], cell[inside], pointers), (len(centre), cells))
    start, stop = np.maximum(cell[:, 0], 0), np.minimum(cell[:, -1] + 1, cells)
    return Filters(weights, start, stop, centre, np.full(len(centre), width))


def series_filters(p: Array, order: int) -> Filters:
    """Return the order's LP kernel at cells that are spaced as its polynomials' zeros are."""
    possible = np.flatnonzero(p)
    u = np.sin(np.linspace(0, np.pi / 2, _POINTS_PER_ORDER * order + 1)) ** 2
    centre = possible[np.unique(np.searchsorted(np.cumsum(p[possible])[:-1], u * (1 - 1e-9)))]
    basis = lp_basis(p[None], min(order, len(possible) - 1))[0][0]
    kernel = basis[:, centre].T @ basis
    cell = np.arange(len(p))
    start = np.where((kernel <= 0) & (cell < centre[:, None]), cell + 1, 0).max(axis=1)
    stop = np.where((kernel <= 0) & (cell > centre[:, None]), cell, len(p)).min(axis=1)
    kernel /= np.maximum(np.abs(kernel).max(axis=1, keepdims=True), 1.0)
    return Filters(sparse.csr_array(kernel), start, stop, centre, np.zeros_like(centre))


def joined(parts: Sequence[Filters]) -> Filters:
    weights, *ends = zip(*parts, strict=True)
    return Filters(sparse.csr_array(sparse.vstack(weights, "csr")), *map(np.concatenate, ends))


class MatchedPoisson(NamedTuple):
    """Puts statistics on one scale, in sigmas, by treating each as a Poisson count.

    The match in variance and skewness need not be exact. It only shares the level evenly among
    the filters; the global p-value is that of whatever scale is used.
    """

    #: The Poisson mean, and what one count adds to the statistic.
    mean: Array
    step: Array

    @classmethod
    def of(cls, nobs: float, powers: Sequence[Array], absorbed: Array) -> "MatchedPoisson":
        """Match weights with these first three moments. `mean` is NaN if no variance is left."""
        first, second, third = powers
        variance = second - first**2
        skew = np.maximum(third - 3 * first * second + 2 * first**3, 0.0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            mean = np.minimum(nobs * variance * (variance / skew) ** 2, _NORMAL_MEAN)
            mean = np.where(variance - absorbed > ABSORBED * second, mean, np.nan)
            return cls(mean, np.sqrt(nobs * (variance - absorbed) / mean))

    @quiet
    def sigma(self, statistic: Array, sign: int = 1) -> Array:
        """Score an excess, or with `sign` -1 a deficit."""
        surplus = np.maximum(statistic / self.step, -self.mean)
        count = self.mean + surplus
        deviance = 2 * (xlog1py(count, surplus / self.mean) - surplus)
        root = sign * np.sign(surplus) * np.sqrt(np.maximum(deviance, 0.0))
        sigma = root - 1 / (3 * np.sqrt(count + (sign < 0)))
        return np.where(np.isnan(sigma), -np.inf, sigma)

    def thresholds(self, level: float) -> Array:
        """Return the least statistic that reaches `level`, which must be positive."""
        low = np.zeros(len(self.mean))
        high = self.step * (level + 2) * (np.sqrt(self.mean) + level + 2)
        for _ in range(32):
            middle = (low + high) / 2
            reached = self.sigma(middle) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        # Rounding must not break a tie with the data.
        return low * (1 - 1e-7)


class Scan:
    """The filters that a background leaves something to measure, with their values on the data."""

    def __init__(self, background: Background, fixed: Sequence[Filters], orders: Sequence[int]):
        self.background, p = background, background.p
        filters = joined([*fixed, *(series_filters(p, order) for order in orders)])
        weights = filters.weights
        squares = _with_entries(weights, weights.data * weights.data)
        powers = (weights @ p, squares @ p, _with_entries(weights, squares.data * weights.data) @ p)
        absorbed = ((weights @ (background.directions * p).T) ** 2).sum(axis=1)
        scale = MatchedPoisson.of(background.nobs, powers, absorbed)
        useful = np.flatnonzero((scale.step > 0) & (p[filters.centre] > 0))
        self.filters = Filters(*(part[useful] for part in filters))
        self.scale = MatchedPoisson(*(part[useful] for part in scale))
        #: The share of the background that lies under each window.
        self.share = powers[0][useful]
        self.observed = self.statistics(background.freq[None])[:, 0]

    def __len__(self) -> int:
        return len(self.observed)

    def statistics(self, freq: Array) -> Array:
        """Apply every filter to every table, giving shape (filters, tables)."""
        return self.filters.weights @ np.ascontiguousarray(self.background.residuals(freq).T)

    def profile(self, widths: Sequence[int]) -> Array:
        """Return for each cell the most sigmas that a window of one of these widths shows."""
        sigma, cells = self.scale.sigma(self.observed), np.arange(len(self.background.p))
        own = (self.filters.width == width for width in widths)
        lines = [
            np.interp(cells, self.filters.centre[rows], np.maximum(sigma[rows], -9.0))
            for rows in own
            if rows.any()
        ]
        return np.max([np.full(len(cells), -np.inf), *lines], axis=0)

    def weights(self, rows: Array) -> Array:
        """Return the dense weights that give these filters' statistics from raw counts."""
        return self.background.free_part(self.filters.weights[rows].toarray())


def _with_entries(matrix: sparse.csr_array, entries: Array) -> sparse.csr_array:
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
