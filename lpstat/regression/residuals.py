"""What the residual plots show: quantile residuals, the PIT, smoothed scores, autocorrelations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtr, ndtri, ndtri_exp

from lpstat.core.arrays import Array, quotient, weighted_quantile
from lpstat.core.seeds import Seed
from lpstat.engine.resampling import make_plan
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.strata import draw_rows
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.dependence import Serial, location_scores
from lpstat.regression.grouping import positions, split
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.sums import RowFunctions, ScoreSums, StepFunctions
from lpstat.regression.trends import STEPS
from lpstat.report.records import PitHistogram

# Below this, a tail that is summed over a table has lost its digits.
_FAR_OUT = 1e-11
_MOST_POINTS = 1000
_BAND_DRAWS = 200
# Rows times draws that a band may take.
_BAND_ENTRIES = 2_000_000


class CdfSteps(NamedTuple):
    """Each row's step of its null's distribution function: below it, its height, and above."""

    below: Array
    height: Array
    above: Array


def steps_of(null: RowDistribution, fits: RowFits, y: Array, rows: Array) -> CdfSteps:
    """`rows` gives the row of `null` that each count in `y` belongs to."""
    first = np.flatnonzero(np.diff(rows, prepend=-1))
    low = y[..., first]
    high = low if fits.model.classes is None else fits.model.classes.upper_end(low)
    below, above = null.cdf(low - 1), null.sf(high)
    # From the nearer end, where the digits are.
    height = np.where(below < above, null.cdf(high) - below, null.sf(low - 1) - above)
    return CdfSteps(below[..., rows], np.maximum(height, 0.0)[..., rows], above[..., rows])


def quantile_residuals(steps: CdfSteps, log_tails: Array, rng: np.random.Generator) -> Array:
    """Dunn and Smyth's: the normal quantile of a point drawn evenly from each row's step."""
    share = rng.random(steps.height.shape)
    lower, upper = steps.below + share * steps.height, steps.above + (1 - share) * steps.height
    tail, side = np.minimum(lower, upper), np.where(lower < upper, 1.0, -1.0)
    far = np.maximum(np.where(lower < upper, log_tails[..., 0], log_tails[..., 1]), -1e300)
    with np.errstate(divide="ignore"):
        return side * ndtri_exp(np.where(tail < _FAR_OUT, np.minimum(far, -20.0), np.log(tail)))


def pit_shares(steps: CdfSteps, edges: Array) -> Iterator[Array]:
    """Yield the share of each row's step that lies in one bin after another."""
    height, before = np.maximum(steps.height, 1e-300), np.zeros(steps.height.shape)
    for edge in edges[1:-1]:
        passed = np.clip(edge - steps.below, 0.0, height) / height
        yield passed - before
        before = passed
    yield 1 - before


def simulated(fits: RowFits, measure: Callable[[RowFits], Array]) -> Array:
    """Stack measure(replicates) over a modest number of samples from the null."""
    total = int(np.clip(_BAND_ENTRIES // fits.y.shape[1], 20, _BAND_DRAWS))
    runs = fits.bootstrap(0, 0).run(lambda own, _: measure(own)[~own.failed], total, make_plan())
    return np.concatenate(list(runs))


class NormalQuantiles(NamedTuple):
    """Sorted quantile residuals, thinned in the middle, with a pointwise 95% range for each."""

    normal: Array
    residuals: Array
    low: Array
    high: Array


class RowResiduals:
    """Places the counts of one fit, and others like them, in each row's fitted null."""

    @classmethod
    def of(cls, analysis: RegressionAnalysis) -> "RowResiduals":
        null = RowDistribution(analysis.model, *analysis.fitted_rows(), UNSHARPENED)
        rows = np.cumsum(np.diff(analysis.source, prepend=analysis.source[0]) > 0)
        return cls(null, analysis.fits, rows)

    def __init__(self, null: RowDistribution, fits: RowFits, rows: Array) -> None:
        self._fits, self._steps_of = fits, partial(steps_of, null, fits, rows=rows)
        self._steps = self._steps_of(fits.y[0])

    def quantile(self, rng: Seed) -> Array:
        return quantile_residuals(
            self._steps, self._fits.log_tails[0], make_plan(rng=rng).generator()
        )

    def against_normal(self, rng: Seed) -> NormalQuantiles:
        count = round(self._fits.model.total_weight)
        ranks = np.arange(count)
        if count > _MOST_POINTS:
            levels = ndtr(np.linspace(-6, 6, 2 * _MOST_POINTS))
            ranks = np.unique((levels * count).astype(np.intp).clip(0, count - 1))
        if self._fits.nulls.regular[0]:
            low, high = ndtri(betaincinv(ranks + 1, count - ranks, [[0.025], [0.975]]))
        else:
            noise = make_plan().generator(1)

            def sorted_residuals(own: RowFits) -> Array:
                found = quantile_residuals(self._steps_of(own.y), own.log_tails, noise)
                return np.sort(found)[:, ranks]

            low, high = np.quantile(simulated(self._fits, sorted_residuals), [0.025, 0.975], axis=0)
        levels, weights = ranks / max(count - 1, 1), self._fits.model.weights
        ordered = weighted_quantile(self.quantile(rng), levels, weights)
        return NormalQuantiles(ndtri((ranks + 0.5) / count), ordered, low, high)

    def pit(self, bins: int) -> PitHistogram:
        """Spread each count evenly over its step, with no random jitter."""
        fits, edges = self._fits, np.linspace(0, 1, bins + 1)

        def excess(y: Array) -> Iterator[Array]:
            return (bins * share - 1 for share in pit_shares(self._steps_of(y), edges))

        if fits.nulls.regular[0]:
            count = int(np.clip(20_000 // fits.y.shape[1], 1, _BAND_DRAWS))
            y = draw_rows(fits.nulls.strata, count, make_plan().generator())
            variance = np.array([(part**2).mean() for part in excess(y)]) / fits.nobs[0]
        else:
            means = simulated(fits, lambda own: np.array([e.mean(axis=1) for e in excess(own.y)]).T)
            variance = (means**2).mean(axis=0)
        shares = pit_shares(self._steps, edges)
        heights = bins * np.array([fits.nulls.row_sum(share) for share in shares]) / fits.nobs[0]
        return PitHistogram(edges, heights, ndtri(0.975) * np.sqrt(variance))


class Smooth(NamedTuple):
    """A score's local mean along a variable, with its standard error under the null."""

    #: Each row's position and score.
    x: Array
    scores: Array
    at: Array
    mean: Array
    se: Array
    #: The levels' names, if the positions stand for a factor's levels.
    levels: list[str] | None
    weights: Array | None


def smooth_of(fits: RowFits, values: Array | pd.Categorical, order: int) -> Smooth:
    """Average T_order by a normal kernel on the variable's ranks, or within each level."""
    x, levels = positions(values)
    model = fits.model
    codes = x if levels else split(x, STEPS, model.weights)[0]
    sizes = np.bincount(codes, model.weights)
    kernel = np.eye(len(sizes))
    if not levels and len(sizes) > 8:
        rank = (np.cumsum(sizes) - sizes / 2) / model.total_weight
        width = max(0.3 * model.total_weight**-0.2, 0.03)
        kernel = np.exp(-(((rank[:, None] - rank) / width) ** 2) / 2)
    scored = fits.nulls.active[0, order - 1]
    counts = np.bincount(codes, model.weighted(scored), len(sizes))
    kernel = quotient(kernel, (kernel @ counts)[:, None])
    functions = RowFunctions(order, (StepFunctions(codes, np.eye(len(sizes))),))
    sums, weights = ScoreSums(fits, [functions], np.ones(len(codes))), kernel * np.sqrt(counts)
    covariance = sums.covariance
    if not fits.nulls.regular[0]:
        covariance = np.atleast_2d(np.cov(simulated(fits, sums.of).T))
    se = np.sqrt(np.maximum(np.einsum("gi,ij,gj->g", weights, covariance, weights), 0.0))
    at, scores = np.bincount(codes, model.weighted(x)) / sizes, fits.scores()[order - 1]
    mean = weights @ sums.of(fits)[0]
    row_weights = None if model.weights is None else model.weights[scored]
    return Smooth(x[scored], scores[scored], at, mean, se, levels, row_weights)


class Autocorrelations(NamedTuple):
    lags: Array
    values: Array
    #: The pointwise 95% range under the null.
    low: Array
    high: Array


def correlations(test: Serial, scores: Array, lags: Array) -> Array:
    """Return those of the rows' location scores, which are (rows, samples), at each lag."""
    sums = test.ratio.slots.T @ test.ratio.demeaned(scores - scores.mean(axis=0))
    products = [(sums * (test.series.lagged(lag) @ sums)).sum(axis=0) for lag in lags.tolist()]
    return quotient(np.array(products), (sums**2).sum(axis=0)).T


def autocorrelations(test: Serial, fits: RowFits, lags: int | None) -> Autocorrelations:
    longest = int(np.bincount(test.series.owners).max()) - 1
    if lags is None:
        lags = min(int(10 * np.log10(longest + 1)), 30, max(longest // 2, min(longest, 3)))
    if not 0 < lags <= longest:
        raise ValueError(f"lags={lags} is beyond the longest series, which allows {longest}.")
    wanted = np.arange(1, lags + 1)
    values = correlations(test, location_scores(fits), wanted)[0]
    if fits.nulls.regular[0]:
        # They are unmoved by the scores' law, so normal noise serves as well as refitted samples.
        count = int(np.clip(_BAND_ENTRIES // fits.y.shape[1], 4, 5 * _BAND_DRAWS))
        noise = make_plan().generator().standard_normal((fits.y.shape[1], count))
        null = correlations(test, test.ratio.residuals(noise), wanted)
    else:
        null = simulated(fits, lambda own: correlations(test, location_scores(own), wanted))
    reach = ndtri(0.975) * null.std(axis=0, ddof=1)
    return Autocorrelations(wanted, values, null.mean(axis=0) - reach, null.mean(axis=0) + reach)
