"""Tests whether rows are independent: for serial correlation in time, and for clusters.

Both look at the rows' location scores T1, less all that the covariates and the fitted mean can
explain. The statistic is a ratio r'Wr / r'r, as Durbin and Watson's is, so a wrong variance or
shape does not pass for dependence. Its first three null moments come from traces.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, dia_array
from scipy.special import gammainc, gammaincc, ndtr

from lpstat.core.arrays import Array, quotient
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.methods.method import Method
from lpstat.engine.scored import Scored
from lpstat.model.inputs.structure import Structure
from lpstat.model.orthonormal import check_size
from lpstat.regression.scoring.fits import RowFits

# The weights of lags 1, 2, ...: those that suit an AR(1) with a coefficient of a half.
_LAG_WEIGHTS = (1.0, 0.5, 0.25, 0.125)
# Negative serial correlation is rare, and gets this share of the level.
_NEGATIVE_SHARE = 0.2
_LONG_GROUP = 10
# With less than this share of its variance left, the statistic is fixed by the covariates.
_ABSORBED = 0.02
# The three-moment law is trusted while the scores' excess over the least kurtosis, divided by the
# root of the number of rows, is below this. tests/benchmarks/dependence.py measures the level.
_ROUGH = 0.25
_REFUTED = 1e-3


class Traces(NamedTuple):
    """Of the first three powers of a quadratic form, on a space of `rank` dimensions."""

    rank: float
    first: float
    second: float
    third: float

    def without(self, basis: Array, times: Callable[[Array], Array]) -> "Traces":
        """Take out the span of orthonormal columns; `times` multiplies by the form's matrix."""
        once = times(basis)
        inner, outer = basis.T @ once, once.T @ once
        return Traces(
            self.rank - basis.shape[1],
            self.first - inner.trace(),
            self.second - 2 * outer.trace() + (inner * inner).sum(),
            self.third
            - 3 * (once * times(once)).sum()
            + 3 * (inner * outer).sum()
            - (inner @ inner * inner).sum(),
        )

    @property
    def moments(self) -> tuple[float, float, float]:
        """The mean, variance and third central moment of the ratio, for normal scores."""
        rank = max(self.rank, 1)
        mean = self.first / rank
        second = self.second - rank * mean**2
        third = self.third - 3 * mean * self.second + 2 * rank * mean**3
        scale = rank * (rank + 2)
        return mean, 2 * second / scale, 8 * third / (scale * (rank + 4))


def _indicators(codes: Array) -> Array:
    """Return a sparse matrix with an orthonormal column for each code."""
    weights = 1 / np.sqrt(np.bincount(codes))
    return csr_array((weights[codes], codes, np.arange(len(codes) + 1)))


def _diagonal(values: Array, offset: int = 0) -> Array:
    size = len(values)
    return dia_array((values[None], [offset]), shape=(size, size)).tocsr()


def explained_by(fits: RowFits) -> Array:
    """Return the functions of a row along which estimates, or a wrong shape, move its T1.

    The last three are a parabola in the rank of its mean.
    """
    nulls, mean = fits.nulls, fits.mean_and_variance[0][0]
    rank = np.searchsorted(np.sort(mean.astype(np.float32)), mean.astype(np.float32)) / len(mean)
    slopes = nulls.moments.cross[nulls.stratum[0], 0]
    check_size(len(mean), 0, fits.model.width)
    columns = [p.matrix.toarray() * slopes[:, [a]] for a, p in enumerate(fits.model.predictors)]
    return np.column_stack([*columns, np.ones(len(mean)), rank, rank**2])


def _orthonormal(columns: Array, sizes: Array) -> Array:
    """Span `columns`, but for directions that are next to nothing beside their former `sizes`."""
    columns = quotient(columns, sizes)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-8
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


class Ratio:
    """r'Wr / r'r for W = E K E', where E sums the rows into slots: groups, or points in time."""

    def __init__(self, slots: Array, kernel: Array, explained: Array, within: Array | None) -> None:
        """Given the codes `within`, each such group's own mean is taken out too."""
        self.slots, self.kernel = _indicators(slots), kernel
        self._groups = None if within is None else _indicators(within)
        square = kernel @ kernel
        traces = Traces(len(slots), kernel.trace(), square.trace(), (square * kernel).sum())
        whole = traces.moments[1]
        diagonal, kept = (self.slots * self.slots) @ kernel.diagonal(), np.ones(len(slots))
        if (groups := self._groups) is not None:
            traces, once = traces.without(groups, self._times), self._times(groups)
            diagonal += (groups * groups) @ (groups.T @ once).diagonal()
            diagonal -= 2 * (groups * once).sum(axis=1)
            kept -= (groups * groups).sum(axis=1)
        sizes = np.linalg.norm(explained, axis=0)
        self._smooth = _orthonormal(explained[:, -3:], sizes[-3:])
        if groups is not None and len(slots) >= _LONG_GROUP * groups.shape[1]:
            self._smooth = groups
        self._basis = _orthonormal(self.demeaned(explained), sizes)
        traces = traces.without(self._basis, lambda x: self.demeaned(self._times(x)))
        self.mean, self.variance, self.third = traces.moments
        # Unequal weights on the squares let the scores' kurtosis into the variance.
        self._by_kurtosis = ((diagonal - self.mean * kept) ** 2).sum() / max(traces.rank, 1) ** 2
        self.testable = bool(traces.rank > 3 and self.variance > _ABSORBED * whole > 1e-12)

    def _times(self, x: Array) -> Array:
        return self.slots @ (self.kernel @ (self.slots.T @ x))

    def demeaned(self, x: Array) -> Array:
        return x if self._groups is None else x - self._groups @ (self._groups.T @ x)

    def residuals(self, scores: Array) -> Array:
        """Both have the shape (rows, samples)."""
        scores = self.demeaned(scores)
        return scores - self._basis @ (self._basis.T @ scores)

    def z(self, scores: Array) -> Array:
        """Return the ratio in null standard deviations, for each column of `scores`."""
        residuals = self.residuals(scores)
        squares = residuals**2
        total = squares.sum(axis=0)
        sums = self.slots.T @ residuals
        excess = quotient((sums * (self.kernel @ sums)).sum(axis=0), total) - self.mean
        centred = (scores - scores.mean(axis=0)) ** 2
        kurtosis = quotient((centred**2).mean(axis=0), centred.mean(axis=0) ** 2)
        variance = self.variance * self._unevenness(squares) + self._by_kurtosis * (kurtosis - 3)
        varies = total > 1e-12 * len(scores)
        return np.where(varies, quotient(excess, np.sqrt(np.maximum(variance, 0.0))), 0.0)

    def _unevenness(self, squares: Array) -> Array:
        """Return how much the variance grows where neighbours share a wrong spread.

        Under a wrong family the scores' spread follows the mean, and the mean may follow time.
        Long groups show a spread of their own.
        """
        squares = np.maximum(self._smooth @ (self._smooth.T @ squares), 0.0)
        weights, kernel = self.slots * self.slots, self.kernel * self.kernel
        own = (weights * weights) @ kernel.diagonal()

        def over_pairs(values: Array) -> Array:
            sums = weights.T @ values
            return (sums * (kernel @ sums)).sum(axis=0) - own @ values**2

        even = over_pairs(np.ones((len(squares), 1))) * squares.mean(axis=0) ** 2
        return np.where(even > 0, quotient(over_pairs(squares), even), 1.0)

    def tails(self, z: Array) -> tuple[Array, Array]:
        """Return the chances of so high and of so low a z, by Pearson's type III law."""
        skewness = self.third / self.variance**1.5 if self.testable else 0.0
        if abs(skewness) < 0.005:
            return ndtr(-z), ndtr(z)
        shape = 4 / skewness**2
        x = np.maximum(shape + 2 * z / skewness, 0.0)
        long, short = gammaincc(shape, x), gammainc(shape, x)
        # That law's short tail ends too soon, so the normal one bounds it far out.
        short = np.maximum(short, ndtr(np.sign(skewness) * z) ** 2)
        return (long, short) if skewness > 0 else (short, long)


class Series(NamedTuple):
    """The points in time, in order within each group."""

    #: The point that each row is at.
    slots: Array
    #: The group of each point.
    owners: Array

    @classmethod
    def of(cls, structure: Structure) -> "Series":
        assert structure.time is not None
        times, groups = structure.time.codes, structure.groups
        span = times.max() + 1
        keys, slots = np.unique(
            times if groups is None else groups.codes * span + times, return_inverse=True
        )
        return cls(slots, keys // span)

    def lagged(self, lag: int) -> Array:
        """Return the symmetric matrix that halves each pair of points so far apart."""
        same = np.zeros(len(self.owners))
        same[lag:] = self.owners[lag:] == self.owners[: max(len(same) - lag, 0)]
        upper = _diagonal(same / 2, lag)
        return upper + upper.T


@dataclass(frozen=True, eq=False)
class Dependence(Method):
    ratio: Ratio

    stops_early = True

    def statistic(self, fits: Scored) -> Array:
        assert isinstance(fits, RowFits)
        return self.ratio.z(location_scores(fits))

    def rough_pvalue(self, fits: Scored) -> Array:
        return self.ratio.tails(self.statistic(fits))[0]

    def score(self, fits: Scored) -> Array:
        pvalue = self.rough_pvalue(fits)
        # Draws may all be so dependent that their p-values underflow.
        beyond = np.abs(self.statistic(fits)) * (pvalue < 1e-300) if pvalue.min() < 1e-300 else 0.0
        return beyond - np.log(np.maximum(pvalue, 1e-300))

    def testable(self, fits: Scored) -> Array:
        return np.full(len(fits), self.ratio.testable) & (fits.nulls.order[fits.index] > 0)

    def asymptotic(self, fits: Scored) -> Array:
        nulls = fits.nulls
        smooth = (nulls.fourth_moments[:, 0] - 1) / np.sqrt(nulls.nobs) < _ROUGH
        trusted = nulls.regular & smooth & (nulls.informative >= 25)
        return np.where(trusted[fits.index], self.rough_pvalue(fits), np.nan)


def location_scores(fits: RowFits) -> Array:
    """Return T1, shape (rows, samples)."""
    return fits.scores(slice(None), 1).sum(axis=1).T


@dataclass(frozen=True, eq=False)
class Serial(Dependence):
    """With groups, rows are compared within a group, about that group's own mean."""

    title = "Test for serial correlation"
    series: Series

    def describe(self) -> str:
        return "are correlated in time"

    def rough_pvalue(self, fits: Scored) -> Array:
        high, low = self.ratio.tails(self.statistic(fits))
        return np.minimum(high / (1 - _NEGATIVE_SHARE), low / _NEGATIVE_SHARE)


@dataclass(frozen=True, eq=False)
class Cluster(Dependence):
    title = "Test for clusters"

    def describe(self) -> str:
        return "are more alike within a group than between groups"


def dependence_tests(fits: RowFits, structure: Structure) -> dict[str, Dependence]:
    """Prepare the tests that `structure` allows, for a single fit and its replicates."""
    tests: dict[str, Dependence] = {}
    if not structure.given:
        return tests
    explained, groups = explained_by(fits), structure.groups
    if structure.time is not None:
        series = Series.of(structure)
        kernel = sum(w * series.lagged(lag) for lag, w in enumerate(_LAG_WEIGHTS, 1))
        kernel += _diagonal(1 - 1 / np.bincount(series.slots))  # rows at one time are neighbours
        within = None if groups is None else groups.codes
        tests["serial"] = Serial(Ratio(series.slots, kernel, explained, within), series)
    if groups is not None:
        kernel = _diagonal(np.bincount(groups.codes).astype(float))
        tests["cluster"] = Cluster(Ratio(groups.codes, kernel, explained, None))
    return tests


@dataclass(frozen=True, eq=False)
class WithDependence(LPTest):
    """The default test, with half of its level given to the tests of independence."""

    title = "LP test, with independence"
    others: tuple[Dependence, ...]

    def describe(self) -> str:
        return "follow some other distribution, or are not independent"

    def testable(self, fits: Scored) -> Array:
        return self._shares(fits).sum(axis=1) > 0

    def _shares(self, fits: Scored) -> Array:
        others = np.column_stack([other.testable(fits) for other in self.others])
        others = quotient(others, others.sum(axis=1, keepdims=True))
        shares = np.column_stack([LPTest().testable(fits), others])
        return quotient(shares, shares.sum(axis=1, keepdims=True))

    def score(self, fits: Scored) -> Array:
        shares = self._shares(fits)
        scores = np.column_stack([test.score(fits) for test in (LPTest(), *self.others)])
        return np.where(shares > 0, scores + np.log(shares + 1e-300), -np.inf).max(axis=1)

    def asymptotic(self, fits: Scored) -> Array:
        shares = self._shares(fits)
        pvalues = np.column_stack([test.asymptotic(fits) for test in (LPTest(), *self.others)])
        with np.errstate(divide="ignore", invalid="ignore"):
            spared = np.where(shares > 0, np.log1p(-pvalues) / shares, -np.inf)
        # A part that theory settles can refute the null alone, whatever the others would say.
        bound = np.abs(np.expm1(np.nan_to_num(spared, nan=-np.inf).max(axis=1)))
        return np.where(np.isnan(spared).any(axis=1) & (bound > _REFUTED), np.nan, bound)
