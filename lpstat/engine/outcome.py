"""`Outcome`: everything that is known about one test of one fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpstat.engine.calibration import calibrate, double_bootstrap
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import Plan
from lpstat.engine.tables.bootstrap import Bootstrap
from lpstat.engine.tables.fits import Fits


@dataclass(frozen=True)
class Outcome:
    method: str
    title: str
    statistic: float
    pvalue: float
    df: int | None
    calibration: str
    null_hypothesis: str
    alternative_hypothesis: str
    pvalue_nominal: float | None = None
    n_estimated: int = 0
    n_resamples: int = 0
    n_degenerate: int = 0
    n_failed: int = 0


def run_test(
    name: str,
    method: Method,
    fits: Fits,
    plan: Plan,
    null_text: str,
    alpha: float = 0.05,
    n_inner: int | None = None,
) -> dict[str, Any]:
    """Test a single fit, and return the fields of its `Outcome`."""
    design = fits.design
    merged = design.cells.wide & (fits.nulls.p[0] * fits.nobs[0] > 1e-6)
    if method.cellwise and design.classes is None and merged.any():
        # The fit's own cells single out the observed values, which would bias such a test.
        fits = Bootstrap.at(design, fits.params, fits.nobs[0], method.cell_limit).restate(fits)
    if n_inner is None:
        result = calibrate(method, fits, plan, alpha)
        calibration = "bootstrap" if result.n_resamples[0] else "asymptotic"
    else:
        result, calibration = double_bootstrap(method, fits, plan, n_inner), "double bootstrap"
    testable = result.testable[0]
    df, nominal = method.df(fits), method.nominal(fits)
    if nominal is not None and not testable:
        nominal = np.ones(1)
    return {
        "method": name,
        "title": method.title,
        "statistic": float(method.statistic(fits)[0]) if testable else 0.0,
        "pvalue": float(result.pvalue[0]),
        "df": None if df is None else int(df[0]) * int(testable),
        "calibration": calibration if testable else "none",
        "null_hypothesis": f"The data follow {null_text}.",
        "alternative_hypothesis": f"The data {method.describe()}.",
        "pvalue_nominal": None if nominal is None else float(nominal[0]),
        "n_estimated": len(design.null.free),
        "n_resamples": int(result.n_resamples[0]),
        "n_degenerate": int(result.n_degenerate[0]),
        "n_failed": int(result.n_failed[0]),
    }
