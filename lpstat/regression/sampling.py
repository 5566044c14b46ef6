"""What weights and dependence mean for the plots of a regression, and for its evidence."""

from dataclasses import replace

import numpy as np

from lpstat.core.arrays import quotient
from lpstat.data.counts import Counts, table_of
from lpstat.model.inputs.structure import Structure
from lpstat.regression.analysis import RegressionAnalysis

# The LP terms whose design effect stands for that of any change of shape.
_ORDERS = 4
_MOST_PLOTTED = 100_000


def plotted(analysis: RegressionAnalysis) -> RegressionAnalysis:
    """Give each observation a row, or if the frequencies are large, an even sample of them."""
    weights = analysis.model.weights
    if weights is None or analysis.nobs <= max(_MOST_PLOTTED, len(analysis.y)):
        return analysis.expanded
    marks = (np.arange(_MOST_PLOTTED) + 0.5) / _MOST_PLOTTED * weights.sum()
    rows = np.searchsorted(np.cumsum(weights), marks)
    return replace(
        analysis,
        model=replace(analysis.model.some(rows), weights=None),
        y=analysis.y[rows],
        source=analysis.source[rows],
        structure=Structure(),
        freq=None,
        sandwich=None,
    )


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
