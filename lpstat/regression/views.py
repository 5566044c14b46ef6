"""Prepares the bands, the table by value and the plots of a regression."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.resampling import Plan
from lpstat.regression.grouping import FITTED_MEAN, group_terms
from lpstat.regression.report import draw_groups
from lpstat.regression.scoring.calibration import null_coefficients
from lpstat.regression.scoring.groups import adjusted
from lpstat.regression.scoring.margins import Margin, mean_steps
from lpstat.regression.scoring.sharpening import Tilt
from lpstat.regression.study import Study
from lpstat.report.numbers import percent
from lpstat.report.records import DensityCurve
from lpstat.report.style import Paint
from lpstat.results.inference import Bands
from lpstat.results.views import band_table, value_table


@quiet
def bands_of(study: Study, tilt: Tilt, level: float, plan: Plan) -> Bands:
    u, terms, model = mean_steps(study.fits, tilt)
    strays = null_coefficients(study.fits, plan) @ terms
    # The order statistics that a Monte Carlo test at this level would use.
    rank = int((len(strays) + 1) * (1 - level) / 2 + 1e-9)
    if not rank:
        raise ValueError(
            f"{len(strays)} resamples are too few for level={level}. "
            f"Use n_resamples={int(np.ceil(2 / (1 - level)))} or more."
        )
    spread, ordered = np.maximum(strays.std(axis=0), 1e-9), np.sort(strays, axis=0)
    z = strays / spread
    low, high = np.sort(z.min(axis=1))[rank - 1], np.sort(z.max(axis=1))[-rank]
    curve = DensityCurve(
        u,
        1 + study.fits.coef[0] @ terms,
        model if tilt.orders else None,
        (1 + ordered[rank - 1], 1 + ordered[-rank]),
        (1 + low * spread, 1 + high * spread),
        f"{percent(level)} null band",
        len(terms),
        {},
        "each row in its own null; mean over the rows",
    )
    labels = [f"{a:.2f} to {b:.2f}" for a, b in pairwise(u)]
    return Bands(band_table(curve, labels), level, "null", curve)


@quiet
def by_value(margin: Margin) -> pd.DataFrame:
    seen = np.flatnonzero(margin.tallies.observed)
    rows = slice(seen[0], seen[-1] + 1)
    low, high = margin.cells.low[rows], margin.cells.high[rows]
    tallies = Tallies(*(counts[rows] for counts in margin.tallies))
    labels = [Axis().label(*ends) for ends in zip(low, high, strict=True)]
    ratio: Array = np.where(tallies.expected > 0, tallies.sharpened / tallies.expected, 1.0)
    return value_table(low.astype(np.int64), labels, tallies, ratio)


def group_painter(study: Study, variable: Any = FITTED_MEAN, groups: int | None = None) -> Paint:
    tables = group_terms(study, FITTED_MEAN if variable is None else variable, groups)
    return partial(draw_groups, table=tables[0], flagged=adjusted(tables)[0] <= study.options.alpha)
