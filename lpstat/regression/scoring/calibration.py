"""P-values for a regression: by theory where it holds, otherwise by simulating and refitting."""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array, quiet
from lpstat.engine.calibration import reference_pvalue
from lpstat.engine.resampling import Plan, chunk_size, make_plan, run_chunks
from lpstat.engine.term_tests import TermTests
from lpstat.regression.likelihood.model import Regression
from lpstat.regression.likelihood.newton import maximise
from lpstat.regression.scoring.methods import (
    RowLP,
    RowMethod,
    centred,
    normal_draws,
    theory_holds,
)
from lpstat.regression.scoring.nodes import COARSE, Resolution
from lpstat.regression.scoring.scores import RowFits

# The default test stops at these numbers of replicates if its p-value is above these values.
_EARLY_STOPS = ((199, 0.25), (999, 0.08))
# A simulation that nobody asked for draws about this many rows, within these numbers of samples.
_ROWS_DRAWN, _FEWEST, _MOST = 4_000_000, 200, 3000
# Refits stop short of full precision, so equal samples may differ this much in their scores.
_TIE = 1e-5


@quiet
def simulate(
    model: Regression,
    coef: Array,
    m: int | None,
    rng: np.random.Generator,
    resolution: Resolution = COARSE,
) -> RowFits:
    """Draw a response at each row of `coef`, and repeat every step of the analysis on it."""
    y = model.law.draw(model.values(model.etas(coef)), rng)
    return RowFits(model, y, maximise(model, y, coef, finished=1e-7), m, resolution)


def _replicate(
    measure: Callable[[RowFits], Any],
    model: Regression,
    coef: Array,
    m: int | None,
    count: int,
    rng: np.random.Generator,
) -> Any:
    return measure(simulate(model, np.repeat(coef, count, axis=0), m, rng))


def replicates(
    measure: Callable[[RowFits], Any], fits: RowFits, total: int, plan: Plan, stage: int = 0
) -> Iterator[Any]:
    """Yield `measure` of each chunk of samples from a single fit's null."""
    work = partial(_replicate, measure, fits.model, fits.top.coef, fits.m)
    # Each data set gets its own draws, so that one seed's luck is not shared by all.
    stream = plan.branch(zlib.crc32(fits.y.tobytes()))
    size = chunk_size(max(fits.nobs * (fits.model.width // 16 + 1), fits.model.width**2))
    return run_chunks(work, total, size, stream, stage)


def default_resamples(nobs: int, alpha: float = 0.05) -> int:
    affordable = min(max(_ROWS_DRAWN // nobs // 100 * 100, _FEWEST), _MOST)
    return max(affordable, min(math.ceil(10 / alpha), 10**5)) - 1


def scores_of(method: RowMethod, fits: RowFits) -> Array:
    """Return each sample's score, NaN if its fit failed, and whether it is testable."""
    score = np.where(fits.top.converged, method.score(fits), np.nan)
    return np.stack([score, method.testable(fits)])


def simulated_pvalue(observed: float, scores: Array, tail: str) -> float:
    """A failed replicate counts as extreme, which can only raise the p-value."""
    tied = np.isnan(scores) | np.isclose(scores, observed, rtol=_TIE, atol=_TIE)
    return float(reference_pvalue(np.array([observed]), np.where(tied, observed, scores), tail)[0])


def run_row_test(
    name: str, method: RowMethod, fits: RowFits, plan: Plan, null_text: str, alpha: float
) -> dict[str, Any]:
    """Test a single fit, and return the fields of its `Outcome`."""
    testable, found = bool(method.testable(fits)[0]), np.empty((2, 0))
    pvalue = 1.0
    if testable:
        pvalue = float(method.asymptotic(fits)[0]) if plan.n_resamples is None else math.nan
    if math.isnan(pvalue):
        last = plan.n_resamples or default_resamples(fits.nobs, alpha)
        early = _EARLY_STOPS if plan.n_resamples is None and method.plain.stops_early else ()
        stages = [
            *((n, clear) for n, clear in early if n < last and clear > 1.5 * alpha),
            (last, 0),
        ]
        for stage, (total, clear) in enumerate(stages):
            more = total - found.shape[1]
            parts = replicates(partial(scores_of, method), fits, more, plan, stage)
            found = np.hstack([found, *parts])
            pvalue = simulated_pvalue(method.score(fits)[0], found[0], method.plain.tail)
            if pvalue > clear:
                break
    df, nominal, failed = method.df(fits), method.nominal(fits), np.isnan(found[0])
    return {
        "method": name,
        "title": method.plain.title,
        "statistic": float(method.statistic(fits)[0]) if testable else 0.0,
        "pvalue": pvalue,
        "df": None if df is None else int(df[0]) * testable,
        "calibration": "bootstrap" if found.size else "asymptotic" if testable else "none",
        "null_hypothesis": f"The data follow {null_text}.",
        "alternative_hypothesis": f"The data {method.plain.describe()}.",
        "pvalue_nominal": None if nominal is None else float(nominal[0]) if testable else 1.0,
        "n_estimated": fits.model.width,
        "n_resamples": found.shape[1],
        "n_degenerate": int(((found[1] == 0) & ~failed).sum()),
        "n_failed": int(failed.sum()),
    }


def large_sample(fits: RowFits) -> Array:
    """Mark the samples for which the default test needs no simulation."""
    return theory_holds(fits, RowLP(None).weights(fits), 0.25)


@quiet
def guarded_pvalue(z: Array, skewness: Array) -> Array:
    """Return a two-sided p-value that errs upward, by Bernstein's allowance for a long tail."""
    return 2 * ndtr(-np.abs(z) / np.sqrt(1 + skewness * np.abs(z) / 3))


@quiet
def _term_z(orders: int, fits: RowFits) -> Array:
    z = np.where(fits.variances > 0, centred(fits) / np.sqrt(fits.variances), 0.0)[:, :orders]
    z = np.pad(z, ((0, 0), (0, orders - z.shape[1])))
    return np.where(fits.top.converged[:, None], z, np.nan)


@quiet
def term_pvalues(fits: RowFits) -> Array:
    """Return each term's large-sample p-value, guarded where the term is far from normal."""
    z = np.where(fits.variances > 0, centred(fits) / np.sqrt(fits.variances), 0.0)
    kurtosis = fits.fourth / (fits.active.sum(axis=2) * fits.variances)
    rough = kurtosis + fits.free.sum(axis=1)[:, None] / (fits.nobs * fits.variances)
    pvalue = guarded_pvalue(z, np.where(rough > 0.1, np.sqrt(rough), 0.0))
    return np.where(fits.variances > 0, pvalue, 1.0)


@quiet
def row_term_tests(fits: RowFits) -> TermTests:
    coef, se = fits.coef[0], np.sqrt(fits.variances[0] / fits.nobs)
    terms = TermTests(coef, se, np.where(se > 0, coef / se, 0.0), term_pvalues(fits)[0])
    if not fits.testable[0] or large_sample(fits)[0]:
        return terms
    measure, total = partial(_term_z, len(coef)), min(default_resamples(4 * fits.nobs), 999)
    z = np.abs(np.concatenate(list(replicates(measure, fits, total, make_plan()))))
    observed = np.nan_to_num(np.abs(measure(fits)[0]))
    pvalue = [simulated_pvalue(own, z[:, j], "greater") for j, own in enumerate(observed)]
    return terms._replace(pvalue=np.array(pvalue), simulated=True)


def _coefficients(orders: int, fits: RowFits) -> Array:
    coef = fits.coef[fits.top.converged, :orders]
    return np.pad(coef, ((0, 0), (0, orders - coef.shape[1])))


def null_coefficients(fits: RowFits, plan: Plan) -> Array:
    """Draw a single fit's LP coefficients under its null."""
    if plan.n_resamples is None and (large_sample(fits)[0] or not fits.testable[0]):
        return normal_draws(fits, 9999, plan.generator())
    total = plan.n_resamples or min(default_resamples(4 * fits.nobs), 999)
    measure = partial(_coefficients, fits.coef.shape[1])
    return np.concatenate(list(replicates(measure, fits, total, plan)))
