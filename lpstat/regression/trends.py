"""Tests for smooth trends in the rows' scores, along the covariates and the fitted mean.

A trend in T1 says that the mean has the wrong form, and one in T2 that the dispersion varies.
Each variable gets LP polynomials of its own, so the test is a second layer of LP coefficients.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from scipy.special import chdtri

from lpstat.core.arrays import Array, quotient, weighted_quantile
from lpstat.core.basis import lp_basis
from lpstat.core.chisquare import two_moment_chi2_sf, weighted_chi2_sf
from lpstat.engine.calibration import calibrate
from lpstat.engine.methods.method import Method
from lpstat.engine.quadratic import is_crowded
from lpstat.engine.resampling import DEFAULT_SEED, make_plan
from lpstat.engine.scored import Scored
from lpstat.model.regression import Regression
from lpstat.model.split_matrix import SplitMatrix
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.grouping import FITTED_MEAN, row_variables, split
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.robust import RobustNulls
from lpstat.regression.scoring.sums import RowFunctions, ScoreSums, StepFunctions

Feature = Literal["mean", "dispersion"]

#: A number is cut into this many steps of equal frequency.
STEPS = 64
# By order of the variable's polynomial: a bend counts in full, and wiggles less.
_WEIGHTS: dict[Feature, tuple[float, ...]] = {
    "mean": (1.0, 1.0, 0.35, 0.15),
    "dispersion": (1.0, 0.35),
}
_ORDERS: dict[Feature, int] = {"mean": 1, "dispersion": 2}
# A level of a factor with fewer rows is pooled with the other rare ones.
_FEWEST_ROWS = 8
# Pairs are formed among this many variables, of those with at most this many contrasts.
_MOST_PAIRED, _MOST_CONTRASTS = 10, 3
# A look with less than this share of its variance left is fixed by the estimates.
_ABSORBED = 0.02
# The fitted mean is left out if it ranks the rows as nearly as this like one covariate.
_SAME_RANKS = 0.98
_COVARIATE_FIRST = 1000
_SAMPLED_ROWS = 20_000
# Normal theory is trusted while no sum has a larger kurtosis than this to add to its own, and the
# estimates are this few for each row. tests/benchmarks/trends.py measures the level.
_ROUGH, _CROWDED = 0.06, 0.1
# Beyond this p-value few normal draws reach, and Bonferroni's bound is all but exact.
_NORMAL_DRAWS, _FAR_OUT = 20_000, 0.002


class Look(NamedTuple):
    """One place to look for a trend."""

    feature: Feature
    variables: tuple[str, ...]
    functions: RowFunctions
    weights: Array
    #: Its share of the level, before the shares are made to add up to 1.
    share: float


class Trend(NamedTuple):
    feature: Feature
    variables: tuple[str, ...]
    #: It allows for all the looks.
    pvalue: float
    statistic: float
    functions: RowFunctions

    @property
    def columns(self) -> Array:
        """The functions that were tested, shape (rows, functions)."""
        return self.functions.on(slice(None))


class Trends(NamedTuple):
    pvalue: float
    #: The strongest first, each after allowing for those before it.
    found: list[Trend]


class Polynomials(NamedTuple):
    steps: StepFunctions
    is_factor: bool

    def first(self, count: int) -> StepFunctions:
        """Return so many polynomials, or all of a factor's contrasts."""
        table = self.steps.table
        return self.steps._replace(table=table if self.is_factor else table[:, :count])


def _polynomials(values: Array | pd.Categorical, weights: Array, freq: Array | None) -> Polynomials:
    """Build functions of a variable that are orthonormal, and have mean 0, under `weights`.

    `freq` says how many observations each row counts for, if not one.
    """
    is_factor = isinstance(values, pd.Categorical)
    codes = split(values, 2 if is_factor else STEPS, freq)[0]
    if is_factor:
        common = np.bincount(codes, freq) >= _FEWEST_ROWS
        codes = np.where(common, np.cumsum(common) - 1, common.sum())[codes]
        if np.bincount(codes, freq)[common.sum() :].sum() < _FEWEST_ROWS and common.any():
            codes = codes % common.sum()
    p = np.bincount(codes, weights) / weights.sum()
    if is_factor:
        contrasts = helmert(len(p), full=True).T
        table = quotient(np.linalg.qr(contrasts * np.sqrt(p)[:, None])[0], np.sqrt(p)[:, None])
        table = table[:, 1:]
    else:
        basis, rank = lp_basis(p[None], len(_WEIGHTS["mean"]))
        table = basis[0, : rank[0]].T
    return Polynomials(StepFunctions(codes.astype(np.uint8), table), is_factor)


def _looks(variables: Mapping[str, Polynomials], orders: int) -> Iterator[Look]:
    for feature in (feature for feature, order in _ORDERS.items() if order <= orders):
        weights, order = np.array(_WEIGHTS[feature]), _ORDERS[feature]
        for name, own in variables.items():
            functions = RowFunctions(order, (own.first(len(weights)),))
            used = np.ones(functions.width) if own.is_factor else weights[: functions.width]
            yield Look(feature, (name,), functions, used, 1 / order)
    leading = [
        (name, own.first(1))
        for name, own in variables.items()
        if name != FITTED_MEAN and own.first(1).table.shape[1] <= _MOST_CONTRASTS
    ][:_MOST_PAIRED]
    for (one, left), (other, right) in itertools.combinations(leading, 2):
        names, functions = (one, other), RowFunctions(1, (left, right))
        # All pairs together get about as much as all the variables.
        yield Look(
            "mean", names, functions, np.ones(functions.width), min(1, 2 / (len(leading) - 1))
        )


def _not_in_the_model(looks: Iterable[Look], model: Regression) -> list[Look]:
    """Drop the looks that the formulas already span, as they do that at a factor's means."""
    rows = slice(None, None, model.nobs // _SAMPLED_ROWS + 1)
    ones = np.ones((model.nobs, 1))[rows]
    main, *others = (p.on_all(model.nobs).take(rows) for p in model.predictors)
    widest, *rest = sorted([*others, SplitMatrix(ones)], key=lambda matrix: -matrix.levels)
    spans = {"mean": main.beside(ones), "dispersion": widest.beside(*rest)}
    kept: list[Look] = []
    for feature, group in itertools.groupby(looks, lambda look: look.feature):
        own = list(group)
        values = np.hstack([look.functions.on(rows) for look in own])
        starts = np.cumsum([0, *(look.functions.width for look in own[:-1])])
        left, whole = (
            np.add.reduceat((part**2).sum(axis=0), starts)
            for part in (spans[feature].residuals(values), values)
        )
        kept += itertools.compress(own, left > 1e-3 * whole)
    return kept


def _row_weights(fits: RowFits) -> Array:
    """How much each row's T1 tells about its mean, capped so that no few rows decide."""
    moments = fits.nulls.moments
    slope = np.abs(moments.cross[:, 0, 0]) if moments.cross.shape[2] > 1 else np.zeros(1)
    own = (slope if slope.any() else np.sqrt(1 - moments.commonest))[fits.nulls.stratum[0]]
    return np.clip(
        own, 1e-6 * own.max() + 1e-100, weighted_quantile(own, 0.9, fits.model.weights) + 1e-100
    )


def _distinct_variables(analysis: RegressionAnalysis, weights: Array) -> dict[str, Polynomials]:
    squares = analysis.model.weighted(weights**2)
    built = {
        name: _polynomials(values, squares, analysis.model.weights)
        for name, values in row_variables(analysis, None, as_written=True).items()
    }
    built = {name: own for name, own in built.items() if own.steps.table.size}
    if FITTED_MEAN not in built:
        return built
    mean = built.pop(FITTED_MEAN)
    ranks = mean.steps.table[mean.steps.codes, 0] * squares / squares.sum()
    for own in built.values():
        sums = np.bincount(own.steps.codes, ranks)
        if np.linalg.norm(sums @ own.first(1).table) > _SAME_RANKS:
            return built
    return built | {FITTED_MEAN: mean}


@dataclass(frozen=True, eq=False)
class TrendTest(Method):
    """The least of the looks' p-values, each divided by its share of the level."""

    title = "Test for smooth trends"
    stops_early = True
    on_sums = True
    looks: Sequence[Look]
    sums: ScoreSums

    @classmethod
    def of(cls, analysis: RegressionAnalysis, fits: RowFits) -> "TrendTest":
        weights = _row_weights(fits)
        variables = _distinct_variables(analysis, weights)
        looks = _not_in_the_model(_looks(variables, int(fits.nulls.order[0])), fits.model)
        sums = ScoreSums(fits, [look.functions for look in looks], weights)
        return cls(looks, sums.allowing_for_draws())

    def describe(self) -> str:
        return "have a mean or a dispersion that changes with the covariates in another way"

    @cached_property
    def _weights(self) -> Array:
        """Each function's weight in each look, shape (functions, looks)."""
        weights = np.zeros((len(self.sums.covariance), len(self.looks)))
        for column, (look, block) in enumerate(zip(self.looks, self.sums.blocks, strict=True)):
            weights[block, column] = look.weights
        return weights

    def _moments(self, covariance: Array) -> tuple[Array, Array]:
        weights = self._weights
        return np.diag(covariance) @ weights, 2 * ((covariance**2 @ weights) * weights).sum(axis=0)

    @cached_property
    def _shares(self) -> Array:
        left = self._moments(self.sums.covariance)[0] > _ABSORBED * self._weights.sum(axis=0)
        shares = left * np.array([look.share for look in self.looks])
        return quotient(shares, shares.sum())

    def _scaled(self, sums: Array, covariance: Array) -> Array:
        """Return each look's rough p-value over its share, shape (samples, looks)."""
        pvalues = two_moment_chi2_sf(sums**2 @ self._weights, *self._moments(covariance))
        return np.where(self._shares > 0, quotient(pvalues, self._shares), np.inf)

    def _scores(self, sums: Array) -> Array:
        least = self._scaled(sums, self.sums.covariance).min(axis=1, initial=np.inf)
        return -np.log(np.maximum(least, 1e-300))

    def testable(self, fits: Scored) -> Array:
        too_few = isinstance(fits.nulls, RobustNulls) and not fits.nulls.has_enough_units
        return np.full(len(fits), self._shares.any() and not too_few)

    def statistic(self, fits: Scored) -> Array:
        assert isinstance(fits, RowFits)
        return self._scores(self.sums.of(fits))

    def asymptotic(self, fits: Scored) -> Array:
        assert isinstance(fits, RowFits)
        nulls, used = fits.nulls, self._weights @ self._shares > 0
        crowded = (nulls.n_estimated > _CROWDED * nulls.informative) | is_crowded(nulls)
        trusted = nulls.regular & ~crowded & (self.sums.roughness[used].max(initial=0) < _ROUGH)
        if not trusted.any():
            return np.full(len(fits), np.nan)
        pvalue = [self._normal_pvalue(sums) for sums in self.sums.of(fits)]
        return np.where(trusted[fits.index], pvalue, np.nan)

    def _normal_pvalue(self, sums: Array) -> float:
        covariance = self.sums.covariance
        bound = float(self._exact(sums, covariance).min())
        if bound < _FAR_OUT:
            return bound
        values, vectors = np.linalg.eigh(covariance)
        noise = np.random.default_rng(DEFAULT_SEED).standard_normal((_NORMAL_DRAWS, len(values)))
        draws = (noise @ (vectors * np.sqrt(values.clip(0))).T) ** 2 @ self._weights
        used = self._shares > 0
        mean, variance = (part[used] for part in self._moments(covariance))
        levels = np.minimum(self._scaled(sums[None], covariance).min() * self._shares[used], 1.0)
        limits = chdtri(2 * mean**2 / variance, levels) * variance / (2 * mean)
        return float(((draws[:, used] >= limits).any(axis=1).sum() + 1) / (_NORMAL_DRAWS + 1))

    def _exact(self, sums: Array, covariance: Array) -> Array:
        """As `_scaled` for one sample, but right however small the p-value."""
        spectra = np.zeros((len(self.looks), max(len(look.weights) for look in self.looks)))
        for row, (look, block) in enumerate(zip(self.looks, self.sums.blocks, strict=True)):
            root = np.sqrt(look.weights)
            weighted = covariance[block, block] * root * root[:, None]
            spectra[row, : len(root)] = np.linalg.eigvalsh(weighted)
        pvalues = weighted_chi2_sf(sums**2 @ self._weights, spectra)
        return np.where(self._shares > 0, quotient(pvalues, self._shares), np.inf)

    def evidence(self, fits: RowFits) -> tuple[Array, Array]:
        """Return each look's p-value over its share, and its statistic over its null mean."""
        return self._evidence(self.sums.of(fits)[0], self.sums.covariance)

    def _evidence(self, sums: Array, covariance: Array) -> tuple[Array, Array]:
        if not self.looks:
            return np.zeros(0), np.zeros(0)
        statistics = quotient(sums**2 @ self._weights, self._moments(covariance)[0])
        return self._exact(sums, covariance), statistics

    def ranked(self, fits: RowFits) -> Iterator[tuple[Look, float, float]]:
        """Yield the looks with their p-values and statistics, each given those before it."""
        sums, covariance, left = self.sums.of(fits)[0], self.sums.covariance, self._shares > 0
        while left.any():
            scaled, statistics = self._evidence(sums, covariance)
            # Where p-values underflow, the statistics decide.
            best = int(np.lexsort([-statistics, scaled, ~left])[0])
            yield self.looks[best], min(float(scaled[best]), 1.0), float(statistics[best])
            block = self.sums.blocks[best]
            gain = covariance[:, block] @ np.linalg.pinv(covariance[block, block], 1e-6, True)
            sums, covariance = sums - gain @ sums[block], covariance - gain @ covariance[block]
            left &= self._moments(covariance)[0] > _ABSORBED * self._weights.sum(axis=0)
            left[best] = False


def clearest(test: TrendTest, fits: RowFits) -> tuple[str, int] | None:
    """Return the variable, and the order of the score, with the most evidence of a trend."""
    scaled, statistics = test.evidence(fits)
    # The fitted mean shares every covariate's fault, so it leads only if it shows far more.
    ranks = [
        (p * (_COVARIATE_FIRST if look.variables == (FITTED_MEAN,) else 1), -statistic, index)
        for index, (look, p, statistic) in enumerate(
            zip(test.looks, scaled, statistics, strict=True)
        )
        if len(look.variables) == 1
    ]
    best = test.looks[min(ranks)[2]] if ranks else None
    return best and (best.variables[0], best.functions.order)


def trends_of(test: TrendTest, fits: RowFits, pvalue: float, alpha: float) -> Trends:
    """Say where the trends are, given the test's p-value."""
    found: list[Trend] = []
    for look, own, statistic in test.ranked(fits) if pvalue <= alpha else ():
        own = max(own, pvalue) if found else pvalue
        if own > alpha:
            break
        found.append(Trend(look.feature, look.variables, own, statistic, look.functions))
    return Trends(pvalue, found)


def find_trends(analysis: RegressionAnalysis) -> Trends:
    fits, alpha = analysis.fits, analysis.options.alpha
    test = TrendTest.of(analysis, fits)
    return trends_of(test, fits, float(calibrate(test, fits, make_plan(), alpha).pvalue[0]), alpha)
