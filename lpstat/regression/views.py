"""Prepares the bands, the table by value and the plots of a regression."""

from itertools import pairwise

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.engine.bands import Around
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.methods.lp_test import default_theory_holds
from lpstat.engine.options import Options
from lpstat.engine.quadratic import NormalReplicates
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Projected, Replicates
from lpstat.engine.tables.analysis import Analysis
from lpstat.limits import MAX_CELLS
from lpstat.model.rows.tilt import Tilt
from lpstat.nulls.adapters.probability_table import ProbabilityTable
from lpstat.nulls.null import Null
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.sampling import weighted_counts
from lpstat.regression.scoring.margins import Margin, mean_steps
from lpstat.results.inference import Bands
from lpstat.results.views import banded, value_table


def bands_of(
    analysis: RegressionAnalysis, tilt: Tilt, level: float, around: Around, plan: Plan
) -> Bands:
    fits = analysis.fits
    source: Replicates[Projected] = NormalReplicates.under(fits.nulls, 0)
    if plan.n_resamples is not None or (
        fits.nulls.testable[0] and not default_theory_holds(fits.nulls)[0]
    ):
        source = fits.holding(analysis.order).bootstrap(0, 0)
    model = model_steps(analysis, tilt) if tilt.terms else None
    u = np.linspace(0, 1, fits.density.shape[1] + 1)
    labels = [f"{a:.2f} to {b:.2f}" for a, b in pairwise(u)]
    variable = "each row in its own null; mean over the rows"
    return banded(fits, source, model, level, around, plan, labels, {}, variable)


def model_steps(analysis: RegressionAnalysis, tilt: Tilt) -> Array:
    """Return the rows' mean comparison density under the sharpened model."""
    return mean_steps(analysis.fits.nulls.strata, lambda table: tilt.probabilities(table)[:, None])[
        0
    ]


def marginal_analysis(analysis: RegressionAnalysis, margin: Margin) -> Analysis:
    """Treat the rows' mean probabilities as one fixed null, which can only overstate the noise."""
    if analysis.model.classes is not None or analysis.y.max() > MAX_CELLS / 10:
        raise ValueError(
            "Bumps in a regression are sought among exact counts of moderate size. Look at the "
            "residuals in augment() instead."
        )
    cells, x = (
        margin.cells,
        np.arange(margin.cells.low[0], min(analysis.y.max() + 2, margin.cells.edges[-1])),
    )
    cell = cells.locate(x)
    p = margin.tallies.expected[cell] / np.bincount(cell)[cell]
    p[-1] += margin.tallies.expected[cell[-1] + 1 :].sum()
    family = ProbabilityTable(x, np.maximum(p / p.sum(), 1e-300))
    options = Options(alpha=analysis.options.alpha)
    return Analysis(weighted_counts(analysis), Null(family, {}), options)


def by_value(margin: Margin) -> pd.DataFrame:
    seen = np.flatnonzero(margin.tallies.observed)
    rows = slice(seen[0], seen[-1] + 1)
    low, high = margin.cells.low[rows], margin.cells.high[rows]
    tallies = Tallies(*(counts[rows] for counts in margin.tallies))
    labels = [Axis().label(*ends) for ends in zip(low, high, strict=True)]
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        ratio: Array = np.where(tallies.expected > 0, tallies.sharpened / tallies.expected, 1.0)
    return value_table(low.astype(np.int64), labels, tallies, ratio)
