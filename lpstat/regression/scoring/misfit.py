"""How a regression fails, in the data's own units."""

import numpy as np
import pandas as pd

from lpstat.data.axis import Axis
from lpstat.engine.diagnosis import Diagnosis, Outlier, find_contrasts, find_regions
from lpstat.engine.methods.lp_test import LPTest
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.margins import Margin

_MOST_OUTLIERS = 5


def find_wild_rows(fits: RowFits, rarity: float, rows: pd.Index) -> list[Outlier]:
    """Name the rows that fewer than `rarity` of all samples should match."""
    logs, upper = fits.log_tails[0].min(axis=1), fits.log_tails[0].argmin(axis=1)
    worst = np.argsort(logs)[: _MOST_OUTLIERS + 1]
    reachable = [fits.reachable(np.full((1, 2), logs[row])).sum() for row in worst]
    chances = np.exp(logs[worst]) * reachable
    count = int((chances < rarity).sum())
    # Many such rows are a misfit of the whole tail, unless one dwarfs the rest and drags the fit.
    if count > max(1, min(_MOST_OUTLIERS, 0.03 * len(logs))):
        count = int(logs[worst[0]] < 3 * logs[worst[1]])
    return [
        Outlier(f"{fits.y[0, row]:.0f} in row {rows[row]}", bool(upper[row]), float(chance))
        for row, chance in zip(worst[:count], chances, strict=False)
    ]


def diagnose_rows(fits: RowFits, margin: Margin, alpha: float, rows: pd.Index) -> Diagnosis:
    leading = LPTest().checks(fits).leading
    outliers = find_wild_rows(fits, alpha / 10 if leading == "extremes" else 1e-6, rows)
    regions = find_regions(margin.tallies, margin.cells, Axis(), least=0 if outliers else 2)
    if outliers:  # they explain the verdict, and are no stretch of values
        regions = [r for r in regions if max(r.observed, r.expected) > 2 * len(outliers)]
        if len(regions) < 2:
            return Diagnosis(regions, outliers, [], spiky=False)
    contrasts = [] if fits.nulls.grouped else find_contrasts(fits)
    return Diagnosis(regions, outliers, contrasts, spiky=leading == "spikes")
