"""The tables and the panels that every result has."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.engine.diagnosis import Tallies
from lpstat.errors import check_choice
from lpstat.report import fit_plots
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
            "observed": observed.astype(np.int64),
            "expected": expected,
            "sharpened": sharpened,
            "density": ratio,
            "residual": np.where(
                observed == expected, 0.0, (observed - expected) / np.sqrt(expected)
            ),
        }
    )


def band_table(curve: DensityCurve, labels: Sequence[str]) -> pd.DataFrame:
    columns = {
        "label": labels,
        "u_low": curve.u[:-1],
        "u_high": curve.u[1:],
        "density": curve.series,
    }
    for name in ("pointwise", "simultaneous"):
        columns[f"{name}_low"], columns[f"{name}_high"] = getattr(curve, name)
    return pd.DataFrame(columns)


def panel_painters(
    bars: Callable[[], Bars], terms: Callable[[], Coefficients], find_bands: Callable[..., Bands]
) -> dict[str, Callable[..., Paint]]:
    """Return the painters of the four panels, which every result has."""

    def density() -> Paint:
        return partial(fit_plots.draw_density, bars=bars())

    def comparison(**options: Any) -> Paint:
        return partial(fit_plots.draw_comparison, curve=find_bands(**options)._curve)

    def coefficients() -> Paint:
        return partial(fit_plots.draw_coefficients, terms=terms())

    def rootogram(style: str = "hanging", bands: bool = True) -> Paint:
        check_choice("rootogram style", style, fit_plots.ROOTOGRAM_STYLES)
        return partial(fit_plots.draw_rootogram, bars=bars(), style_name=style, band=bands)

    return {paint.__name__: paint for paint in (density, comparison, coefficients, rootogram)}
