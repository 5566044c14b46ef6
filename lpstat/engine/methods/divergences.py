"""Tests that compare observed and expected counts cell by cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from lpstat.core.arrays import Array, mass_above
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.engine.methods.method import Method
from lpstat.engine.scored import Nulls, Scored
from lpstat.engine.tables.fitted_nulls import FittedNulls


class CellCounts(NamedTuple):
    """Observed and expected counts, shape (batch, slots), with 0 expected in unused slots."""

    observed: Array
    expected: Array
    #: What is expected in the empty cells that have no slot.
    unlisted: Array
    cells: Array


def pooled_groups(nulls: Nulls, min_expected: float) -> tuple[Array, Array]:
    """Join neighbouring cells, from the left, until each group expects `min_expected`.

    Returns each cell's group and each group's probability. A short last group joins the one
    before it.
    """
    p = nulls.p
    rows, cells = p.shape
    share = (min_expected / nulls.nobs)[:, None]
    # Offsetting each row lets one search serve them all.
    before = np.hstack([np.zeros((rows, 1)), np.cumsum(p, axis=1)]) + 3 * np.arange(rows)[:, None]
    goal = before + np.minimum(share - np.minimum(1e-11, 1e-3 * share), 1.5)
    own = np.arange(before.size).reshape(before.shape)
    successor = np.maximum(np.searchsorted(before.ravel(), goal), own + 1)
    complete = successor <= own[:, -1:]
    jump = np.where(complete, successor, own).ravel()
    starts = np.zeros(before.size, dtype=bool)
    starts[own[:, 0]] = True
    for _ in range(cells.bit_length()):  # follow the chain of groups by doubling the stride
        starts[jump[starts]] = True
        jump = jump[jump]
    group = np.cumsum((starts.reshape(before.shape) & complete)[:, :-1], axis=1)
    group = np.maximum(group - 1, 0)
    size = int(group.max()) + 1
    totals = np.bincount((group + size * np.arange(rows)[:, None]).ravel(), p.ravel(), rows * size)
    return group, totals.reshape(rows, size)


def _possible_values(nulls: Nulls) -> Array:
    """Count the possible values up to each cell; a tail that was merged counts in full."""
    cells = nulls.cells
    merged = cells.wide & np.isfinite(cells.high) & (nulls.p < 1e-7 / nulls.nobs[:, None])
    sizes = np.where(merged & (not nulls.grouped), cells.high - cells.low + 1, 1.0)
    return np.cumsum(np.where(np.isfinite(nulls.log_p), sizes, 0.0), axis=1)


def _upper_tail(nulls: Nulls) -> Array:
    return mass_above(nulls.p)


def _folds_tail(fits: Scored) -> bool:
    """A die keeps a face that never came up; a count's tail joins the largest value seen."""
    return not fits.nulls.tabular


def compare_cells(fits: Scored, min_expected: float) -> CellCounts:
    nulls, tables, index, nobs = fits.nulls, fits.tables, fits.index, fits.nobs[:, None]
    if min_expected > 0:
        group, p = nulls.derived(pooled_groups, min_expected)
        observed = tables.grouped(group, index, p.shape[1])
        cells = np.count_nonzero(p, axis=1)[index]
        return CellCounts(observed, nobs * p[index], np.zeros(len(fits)), cells)
    p = np.broadcast_to(tables.gather(nulls.p, index), tables.freq.shape)
    last = np.full(len(fits), len(nulls.cells) - 1)
    if _folds_tail(fits):
        last = tables.extent[1]
        slot = np.arange(p.shape[1]) if tables.cell is None else tables.cell
        tail = nulls.derived(_upper_tail)[index, last][:, None]
        p = np.where(slot < last[:, None], p, np.where(slot == last[:, None], tail, 0.0))
    unlisted = np.zeros(len(fits))
    if tables.cell is not None:
        p = p * (tables.freq > 0)
        unlisted = fits.nobs * np.maximum(1 - p.sum(axis=1), 0.0)
    return CellCounts(tables.freq, nobs * p, unlisted, nulls.derived(_possible_values)[index, last])


@dataclass(frozen=True)
class _Divergence(Method):
    min_expected: float = 5

    cellwise = True
    #: How far the statistic's mean exceeds its degrees of freedom, per unit of sum(1 / expected).
    drift = 0.0

    def __post_init__(self) -> None:
        if (
            not isinstance(self.min_expected, int | float | np.number)
            or not 0 <= self.min_expected < np.inf
        ):
            raise ValueError(f"min_expected={self.min_expected!r} must be a number, 0 or more.")

    def distance(self, observed: Array, expected: Array, unlisted: Array) -> Array:
        raise NotImplementedError

    def _measure(self, fits: Scored) -> tuple[Array, Array]:
        observed, expected, unlisted, cells = compare_cells(fits, self.min_expected)
        df = cells - 1 - fits.nulls.n_estimated[fits.index]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            distance = self.distance(observed, expected, unlisted)
        return np.maximum(distance, 0.0), np.maximum(df, 0)

    def statistic(self, fits: Scored) -> Array:
        return self._measure(fits)[0]

    def df(self, fits: Scored) -> Array:
        return self._measure(fits)[1]

    def testable(self, fits: Scored) -> Array:
        if self.min_expected == 0:
            possible = fits.nulls.derived(_possible_values)[:, -1] - 1 - fits.nulls.n_estimated
            return (possible[fits.index] > 0) & (fits.nobs > 1)
        return (self.df(fits) > 0) & (fits.nobs > 1)

    def score(self, fits: Scored) -> Array:
        # Replicates pool differently; Wilson and Hilferty's cube root puts them on one scale.
        statistic, df = self._measure(fits)
        spread = 2 / (9 * np.maximum(df, 1))
        z = (np.cbrt(statistic / np.maximum(df, 1)) - 1 + spread) / np.sqrt(spread)
        return np.where(self.testable(fits), z, -np.inf)

    def nominal(self, fits: Scored) -> Array:
        statistic, df = self._measure(fits)
        return np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), 1.0)

    def asymptotic(self, fits: Scored) -> Array:
        nulls = fits.nulls
        if not isinstance(nulls, FittedNulls):  # only one null for all makes a multinomial table
            return super().asymptotic(fits)
        statistic, df = self._measure(fits)
        _, expected, unlisted, cells = compare_cells(fits, self.min_expected)
        expected = np.where(expected > 0, expected, np.inf)
        smallest = expected.min(axis=1)
        # Cochran's rule; more where few cells make a coarse lattice, or many make the mean drift.
        trusted = (smallest >= 1) & (np.count_nonzero(expected >= 5 - 1e-9, axis=1) >= 0.8 * cells)
        trusted &= (
            (unlisted == 0) & (df > 0) & (fits.nobs * df**2 >= 500) & ((df > 2) | (smallest >= 50))
        )
        with np.errstate(over="ignore", invalid="ignore"):
            trusted &= self.drift * (1 / expected).sum(axis=1) < 0.04 * np.sqrt(2 * df)
        pvalue = np.full(len(fits), np.nan)
        for row in np.flatnonzero(trusted & fits.nulls.regular[fits.index]).tolist():
            pvalue[row] = self._chernoff_lehmann(fits, nulls, row, statistic[row], df[row])
        return pvalue

    def _chernoff_lehmann(
        self, fits: Scored, nulls: FittedNulls, row: int, statistic: float, df: float
    ) -> float:
        """Allow for parameters that were estimated from the raw data, not from the pooled cells."""
        index = fits.index[row]
        p, directions = nulls.p[index], nulls.directions[index]
        if self.min_expected > 0:
            group = nulls.derived(pooled_groups, self.min_expected)[0][index]
        else:
            last = fits.tables.extent[1][row] if _folds_tail(fits) else len(p)
            group = np.minimum(np.arange(len(p)), last)
        root = np.sqrt(np.bincount(group, p))
        kept = [np.bincount(group, p * d)[root > 0] / root[root > 0] for d in directions if d.any()]
        lost = 1 - np.linalg.eigvalsh(np.inner(kept, kept)) if kept else np.zeros(0)
        # So little lost information moves a 5% level by about a tenth of a point.
        if lost.sum() < 0.025 * np.sqrt(2 * df):
            return float(chdtrc(df, statistic))
        weights, degrees = np.append(1.0, lost), np.append(df, np.ones(len(lost)))
        return float(weighted_chi2_sf(np.array([statistic]), weights[None], degrees)[0])


@dataclass(frozen=True)
class Pearson(_Divergence):
    title = "Pearson's chi-square test"

    def distance(self, observed: Array, expected: Array, unlisted: Array) -> Array:
        squares = (observed - expected) ** 2
        return np.where(squares > 0, squares / expected, 0.0).sum(axis=1) + unlisted


@dataclass(frozen=True)
class LikelihoodRatio(_Divergence):
    title = "G-test (likelihood ratio)"
    drift = 1 / 6

    def distance(self, observed: Array, expected: Array, unlisted: Array) -> Array:
        terms = np.where(observed > 0, xlogy(observed, observed / expected), 0.0)
        return 2 * ((terms - observed + expected).sum(axis=1) + unlisted)


@dataclass(frozen=True)
class FreemanTukey(_Divergence):
    title = "Freeman-Tukey test"
    drift = 7 / 16

    def distance(self, observed: Array, expected: Array, unlisted: Array) -> Array:
        return 4 * (((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum(axis=1) + unlisted)


def _power_sum(nulls: Nulls, power: float) -> Array:
    return (nulls.p**power).sum(axis=1)


@dataclass(frozen=True)
class Zelterman(Method):
    """sum ((O - E)^2 - O) / E: Pearson's statistic without the noise of lone observations."""

    title = "Zelterman's test for sparse tables"
    cellwise = True
    exponent = 1.0

    def statistic(self, fits: Scored) -> Array:
        freq, nobs = fits.tables.freq, fits.nobs
        p = fits.tables.gather(fits.nulls.p, fits.index)
        expected = nobs[:, None] * p
        if fits.tables.cell is None:
            terms = (freq - expected) ** 2 - freq
            everywhere = np.zeros(len(fits))
        else:
            terms = freq * (freq - 2 * expected - 1)
            everywhere = nobs**2 * fits.nulls.derived(_power_sum, 2 - self.exponent)[fits.index]
        # A lone observation leaves E^2 - 2E, which the line above would lose to rounding.
        lone = expected * (expected * (fits.tables.cell is None) - 2)
        terms = np.where(freq == 1, lone, terms)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            total = np.where(terms != 0, terms / p**self.exponent, 0.0).sum(axis=1) + everywhere
        return total / nobs if self.exponent == 1 else total

    def testable(self, fits: Scored) -> Array:
        return Pearson(0).testable(fits)


@dataclass(frozen=True)
class Valiant(Zelterman):
    """sum ((O - E)^2 - O) / p^(2/3)."""

    title = "Valiant-Valiant identity test"
    exponent = 2 / 3
