"""The counts of each value that a check's predictions, and their repair, expect."""

import numpy as np

from lpstat.checking.analysis import CheckAnalysis
from lpstat.checking.ranking import tally
from lpstat.core.arrays import Array
from lpstat.model.rows.distribution import RowDistribution, parts_of, some_rows
from lpstat.model.rows.strata import EXACT, Strata
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.nulls.cells import Cells
from lpstat.regression.advice.margin import representatives
from lpstat.regression.scoring.margins import Margin, margin_of, on_common_cells

# Beyond so many rows, that many stand for all, evenly spread along the predicted means.
_MOST_ROWS = 5000
_MOST_DRAWS = 1000


def check_margin(analysis: CheckAnalysis, repair: RowDistribution | None) -> Margin:
    margin = margin_of(analysis.fits.nulls.strata, analysis.y, UNSHARPENED)
    expected = margin.tallies.expected
    if analysis.pooled is not None:  # the strata there have the observed counts in them
        expected = tally(margin.cells, analysis.pooled[1:]) / (len(analysis.pooled) - 1)
    mended = expected if repair is None else _expected(analysis, repair, margin.cells)
    return margin._replace(tallies=margin.tallies._replace(expected=expected, sharpened=mended))


def drawn_range(draws: Array, cuts: Array) -> tuple[Array, Array]:
    """Return the central 95% of the draws' tallies in each bar, which dependent rows widen."""
    spaced = draws[:: -(-len(draws) // _MOST_DRAWS)]
    tallies = [np.diff(np.searchsorted(np.sort(draw.astype(float)), cuts)) for draw in spaced]
    low, high = np.quantile(tallies, [0.025, 0.975], axis=0, method="weibull")
    return low, high


def _expected(analysis: CheckAnalysis, rows: RowDistribution, cells: Cells) -> Array:
    means = analysis.fits.mean_and_variance[0][0]
    picked, weights = representatives(np.minimum(means, analysis.y.max()) + 1, _MOST_ROWS)
    model, etas, known, tilt = parts_of(some_rows(rows, picked))
    strata, totals = Strata(model, etas, known, tilt.order, EXACT), np.zeros(len(cells))
    weights = np.bincount(strata.index, weights) * len(rows) / weights.sum()
    for table in (tilt.resolved(model, table) for table in strata.tabulations()):
        for stretch, masses in on_common_cells(table, tilt.probabilities(table)[None], cells):
            totals[stretch] += weights[table.strata] @ masses[0]
    return np.maximum(totals, 0.0)
