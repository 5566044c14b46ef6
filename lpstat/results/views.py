"""The tables and the panels that every result has."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.engine.bands import Around, estimate_band, null_band
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Projected, Replicates, Scored
from lpstat.errors import check_choice
from lpstat.report import fit_plots
from lpstat.report.numbers import percent
from lpstat.report.records import Bars, Coefficients, DensityCurve
from lpstat.report.style import Paint
from lpstat.results.inference import Bands


@quiet
def value_table(
    values: Array, labels: Sequence[str], tallies: Tallies, ratio: Array
) -> pd.DataFrame:
    observed, expected, sharpened = tallies
    return pd.DataFrame(
        {
            "value": values,
            "label": labels,
            "observed": observed if (observed % 1).any() else observed.astype(np.int64),
            "expected": expected,
            "sharpened": sharpened,
            "density": ratio,
            "residual": np.where(
                observed == expected, 0.0, (observed - expected) / np.sqrt(expected)
            ),
        }
    )


def banded(
    fits: Scored,
    source: Replicates[Projected],
    model: Array | None,
    level: float,
    around: Around,
    plan: Plan,
    labels: Sequence[str],
    ticks: Mapping[float, str],
    variable: str,
) -> Bands:
    """Find a single fit's bands. `source` simulates its null, and `labels` name its steps."""
    series, widths = fits.density[0], fits.nulls.steps[0][0]
    band = null_band(source, fits, level, plan)
    if around == "null":
        pointwise, simultaneous = ((1 + low, 1 + high) for low, high in band)
    else:
        band = estimate_band(fits, band, level, plan)
        pointwise, simultaneous = ((series - high, series - low) for low, high in band)
    u = np.append(0.0, np.cumsum(widths))
    name = f"{percent(level)} {'null' if around == 'null' else 'confidence'} band"
    order = int(fits.nulls.order[0])
    curve = DensityCurve(u, series, model, pointwise, simultaneous, name, order, ticks, variable)
    columns = {"label": labels, "u_low": u[:-1], "u_high": u[1:], "density": series}
    for kind, limits in (("pointwise", pointwise), ("simultaneous", simultaneous)):
        columns[f"{kind}_low"], columns[f"{kind}_high"] = limits
    return Bands(pd.DataFrame(columns)[widths > 0].reset_index(drop=True), level, around, curve)


def panel_painters(
    bars: Callable[[], Bars], terms: Callable[[], Coefficients], find_bands: Callable[..., Bands]
) -> dict[str, Callable[..., Paint]]:
    """Return the painters of the four panels, which every result has."""

    def density() -> Paint:
        return partial(fit_plots.draw_density, bars=bars())

    def comparison(**options: Any) -> Paint:
        return find_bands(**options).plot

    def coefficients() -> Paint:
        return partial(fit_plots.draw_coefficients, terms=terms())

    def rootogram(style: fit_plots.RootogramStyle = "hanging", bands: bool = True) -> Paint:
        check_choice("rootogram style", style, fit_plots.ROOTOGRAM_STYLES)
        return partial(fit_plots.draw_rootogram, bars=bars(), style_name=style, band=bands)

    return {paint.__name__: paint for paint in (density, comparison, coefficients, rootogram)}
