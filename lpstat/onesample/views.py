"""Prepares the tables and the plots of a plain fit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.engine import bands
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.resampling import Plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.onesample.teaching_views import teaching_painters
from lpstat.report.records import Bars, Coefficients
from lpstat.report.style import Paint
from lpstat.results.bars import bars_of, value_ticks
from lpstat.results.inference import Bands
from lpstat.results.views import banded, panel_painters


def bands_of(
    analysis: Analysis, sharpened: Array | None, level: float, around: bands.Around, plan: Plan
) -> Bands:
    own, axis = analysis.fits, analysis.table.axis
    source = own.bootstrap(0, bands.CELL_LIMIT, afresh=True)
    fits = source.restate(own)
    cells, p, model = fits.nulls.cells, fits.nulls.p[0], None
    if sharpened is not None:
        mass = np.bincount(cells.locate(own.nulls.cells.points), sharpened, len(cells))
        model = np.where(p > 0, quotient(mass, p * own.nobs[0]), 1.0)
    labels = [axis.label(*ends) for ends in zip(cells.low, cells.high, strict=True)]
    ticks = value_ticks(np.append(0.0, np.cumsum(p)), cells, axis)
    variable = analysis.counts.name or "value"
    return banded(fits, source, model, level, around, plan, labels, ticks, variable)


def painters(
    analysis: Analysis,
    tallies: Tallies,
    sharpened: bool,
    terms: Callable[[], Coefficients],
    find_bands: Callable[..., Bands],
) -> dict[str, Callable[..., Paint]]:
    kinds = panel_painters(partial(bars_for, analysis, tallies, sharpened), terms, find_bands)
    if not analysis.table.ordered:
        return {name: kinds[name] for name in ("density", "rootogram")}
    return kinds | teaching_painters(analysis)


def bars_for(analysis: Analysis, tallies: Tallies, sharpened: bool) -> Bars:
    table, variable = analysis.table, analysis.counts.name or "value"
    return bars_of(
        tallies, analysis.fits.design.cells, table.axis, table.grouped, variable, sharpened
    )


def expected_in(bars: Bars, analysis: Analysis) -> Array:
    """Return what another fit of the same data expects in each of these bars."""
    fits = analysis.fits
    bar = np.searchsorted(bars.cuts, fits.design.cells.points, side="right")
    return np.bincount(bar, fits.nulls.p[0], len(bars.cuts) + 1)[1:-1] * fits.nobs[0]
