"""`Outcome`: everything that is known about one test of one fit."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from lpstat.core.arrays import Array, read_only
from lpstat.engine.calibration import calibrate, check_replicates, double_bootstrap
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Scored
from lpstat.engine.staging import too_coarse
from lpstat.errors import warn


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
    _: KW_ONLY
    observed: float | None = None
    expected: float | None = None
    ratio: float | None = None
    null_distribution: Array | None = field(default=None, compare=False, repr=False)


def run_test(
    name: str,
    method: Method,
    fits: Scored,
    plan: Plan,
    null_text: str,
    alpha: float = 0.05,
    n_inner: int | None = None,
) -> dict[str, Any]:
    """Test a single fit, and return the fields of its `Outcome`."""
    nulls, kept = fits.nulls, list[Array]()
    if (
        method.cellwise
        and not nulls.grouped
        and (nulls.p[0, nulls.cells.wide] * nulls.nobs[0] > 1e-6).any()
    ):
        # The fit's own cells single out the observed values, which would bias such a test.
        fits = fits.coarsened(method.cell_limit)
    check_replicates(nulls, plan, n_inner)
    if n_inner is None:
        result = calibrate(method, fits, plan, alpha, kept)
        simulated = "rank" if nulls.n_draws else "bootstrap"
        calibration = simulated if result.n_resamples[0] else "asymptotic"
    else:
        result, calibration = (
            double_bootstrap(method, fits, plan, n_inner, kept),
            "double bootstrap",
        )
    if 2 * result.n_failed[0] > result.n_resamples[0]:
        warn(
            f"{result.n_failed[0]} of the {result.n_resamples[0]} simulated samples could not be "
            "fitted, so the p-value rests on few. Hold a parameter fixed, or try another null."
        )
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
        "n_estimated": nulls.n_coefficients,
        "n_resamples": int(result.n_resamples[0]),
        "n_degenerate": int(result.n_degenerate[0]),
        "n_failed": int(result.n_failed[0]),
        "null_distribution": read_only(np.concatenate(kept)) if kept else None,
        **method.figures(fits),
    }


def cannot_reject(test: Outcome, alpha: float) -> bool:
    """Whether a test had too few replicates, or draws, to reject at `alpha`."""
    if test.calibration == "rank":
        return (test.n_resamples + 1) * alpha < 1 - 1e-9
    none_fitted = 0 < test.n_resamples == test.n_failed
    return none_fitted or bool(too_coarse(test.pvalue, test.n_resamples - test.n_failed, alpha))


def is_testable(test: Outcome, alpha: float) -> bool:
    return test.calibration != "none" and not cannot_reject(test, alpha)


def exported(outcome: Outcome) -> dict[str, object]:
    """Return the fields, but for the thousands of simulated statistics."""
    return {f.name: getattr(outcome, f.name) for f in fields(Outcome) if f.repr}
