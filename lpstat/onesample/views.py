"""Prepares the tables and the plots of a plain fit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.engine import bands
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.resampling import Plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.engine.tables.bootstrap import Bootstrap
from lpstat.onesample.teaching_views import teaching_painters
from lpstat.report.numbers import percent
from lpstat.report.records import Bars, Coefficients, DensityCurve
from lpstat.report.style import Paint
from lpstat.results.bars import bars_of, value_ticks
from lpstat.results.inference import Bands
from lpstat.results.views import band_table, panel_painters


@quiet
def bands_of(
    analysis: Analysis, sharpened: Array | None, level: float, around: str, plan: Plan
) -> Bands:
    own, axis = analysis.fits, analysis.table.axis
    bootstrap = Bootstrap.at(own.design, own.params, own.nobs[0], bands.CELL_LIMIT)
    fits = bootstrap.restate(own)
    cells, p, series = fits.design.cells, fits.nulls.p[0], bands.density(fits)[0]
    band = bands.null_band(bootstrap, fits, level, plan)
    if around == "null":
        pointwise, simultaneous = ((1 + low, 1 + high) for low, high in band)
    else:
        band = bands.estimate_band(fits, band, level, plan)
        pointwise, simultaneous = ((series - high, series - low) for low, high in band)
    u = np.append(0.0, np.cumsum(p))
    model = None
    if sharpened is not None:
        mass = np.bincount(cells.locate(own.design.cells.points), sharpened, len(cells))
        model = np.where(p > 0, mass / (p * own.nobs[0]), 1.0)
    curve = DensityCurve(
        u,
        series,
        model,
        pointwise,
        simultaneous,
        f"{percent(level)} {'null' if around == 'null' else 'confidence'} band",
        int(fits.nulls.order[0]),
        value_ticks(u, cells, axis),
        analysis.counts.name or "value",
    )
    labels = [axis.label(*ends) for ends in zip(cells.low, cells.high, strict=True)]
    return Bands(band_table(curve, labels)[p > 0].reset_index(drop=True), level, around, curve)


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
