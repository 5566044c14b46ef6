"""The weighted rows that the searches for causes and for a recommendation work on.

A search takes each row for one observation, whose weight is a sampling weight. The weights add up
to the effective sample size, so that a log-likelihood says how strong the evidence is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, evenly_spread, quotient
from lpstat.data.counts import Counts, table_of
from lpstat.model.inputs.structure import Structure
from lpstat.model.inputs.weights import likelihood_weights
from lpstat.regression.analysis import RegressionAnalysis

# The LP terms whose design effect stands for that of any change of shape.
_ORDERS = 4
_MOST_PLOTTED = 100_000


class Sample(NamedTuple):
    #: Positions among the stored rows. They may repeat.
    rows: Array
    #: None if all are 1.
    weights: Array | None = None

    @classmethod
    def weighted(cls, rows: Array, weights: Array, most: float) -> "Sample":
        """Scale `weights` to their effective size, or to `most` if that is less."""
        weights = likelihood_weights(weights, None)
        weights *= min(most / weights.sum(), 1.0)
        return cls(rows, None if np.abs(weights - 1).max() < 1e-9 else weights)

    @property
    def size(self) -> float:
        return float(len(self.rows) if self.weights is None else self.weights.sum())

    @property
    def each(self) -> Array:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    def thinned(self, count: int) -> "Sample":
        """Pick up to `count` rows at even steps of weight. Of sorted rows, that is stratified."""
        if len(self.rows) <= count:
            return self
        picked, shares = evenly_spread(self.each, count)
        return Sample.weighted(self.rows[picked], shares, self.size)

    def of(self, analysis: RegressionAnalysis) -> RegressionAnalysis:
        """Return the analysis of these rows, with the estimates from all."""
        rows, model = self.rows, analysis.model
        if analysis.freq is None and np.array_equal(rows, np.arange(model.nobs)):
            if model.weights is self.weights:
                return analysis
        else:
            model = model.some(rows)
        return replace(
            analysis,
            model=replace(model, weights=self.weights),
            y=analysis.y[rows],
            source=analysis.source[rows],
            structure=Structure(),
            freq=None,
            sandwich=None,
        )


def observations(analysis: RegressionAnalysis, count: int, rows: Array | None = None) -> Sample:
    """Repeat the `rows` by their frequencies, scaled down if they add up to more than `count`.

    Every row is kept, and the weights make up for the rounding, so no proportion changes.
    """
    rows = np.arange(len(analysis.y)) if rows is None else rows
    if analysis.model.weights is None:
        return Sample(rows)
    weights, times = analysis.model.weights[rows], np.ones(len(rows), np.intp)
    if analysis.freq is not None:
        freq = analysis.freq[rows]
        times = np.maximum(np.rint(freq * min(count / freq.sum(), 1.0)), 1).astype(np.intp)
    return Sample.weighted(rows.repeat(times), (weights / times).repeat(times), weights.sum())


def plotted(analysis: RegressionAnalysis) -> RegressionAnalysis:
    """Give each observation a row, or if the frequencies are large, an even sample of them."""
    weights = analysis.model.weights
    if weights is None or analysis.nobs <= max(_MOST_PLOTTED, len(analysis.y)):
        return analysis.expanded
    marks = (np.arange(_MOST_PLOTTED) + 0.5) / _MOST_PLOTTED * weights.sum()
    return Sample(np.searchsorted(np.cumsum(weights), marks)).of(analysis)


def left_out_weights(weights: Array | None) -> Array | float:
    """Return the weight that leaving out each row removes.

    If a design effect has divided the weights, a row takes those that are like it along.
    """
    return 1.0 if weights is None else weights * weights.sum() / (weights @ weights)


def weighted_counts(analysis: RegressionAnalysis) -> Counts:
    """Tabulate the counts by weight. Sampling weights give fractions, so no user may see it."""
    weights, counts = analysis.model.weights, analysis.counts
    if weights is None or (analysis.freq is not None and not analysis.has_sampling_weights):
        return counts
    freq = np.bincount(np.unique(analysis.y, return_inverse=True)[1], weights)
    # A table's total is taken to be whole.
    freq *= max(round(freq.sum()), 1) / freq.sum() * (1 + 1e-13)
    return Counts(table_of(counts)._replace(freq=freq), name=counts.name)


def design_effects(analysis: RegressionAnalysis, size: float) -> tuple[float, float]:
    """Return how many times less evidence the rows hold than their effective size says.

    The first figure is for the mean, and the second for all else. They are for a sample of this
    effective `size`, in which fewer rows depend on each other. Each compares the sandwich with
    the scores' own variance, not the null's, so that a misfit does not pass for dependence.
    """
    sandwich, model = analysis.sandwich, analysis.model
    if sandwich is None or not analysis.is_robust:
        return 1.0, 1.0
    scores = analysis.fits.scores(orders=_ORDERS)
    scores = scores - np.average(scores, 1, model.weights)[:, None]
    squares = sandwich.shares(model.weighted(scores).T) ** 2
    variance = squares.sum(axis=0) if sandwich.copies is None else sandwich.copies @ squares
    effects = quotient(variance, model.weighted(scores**2).sum(axis=1))
    effects = 1 + np.round(effects - 1, 9) * min(size / model.total_weight, 1.0)
    return float(effects[:1].max(initial=1.0)), float(effects[len(effects) > 1 :].max(initial=1.0))
