"""Turns statistics into valid p-values: by theory where it holds, otherwise by simulation."""

import dataclasses
import math
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import Plan, run_chunks
from lpstat.engine.tables.bootstrap import Bootstrap
from lpstat.engine.tables.fits import Fits, FittedNulls
from lpstat.nulls.null import Null

DEFAULT_RESAMPLES = 9999

# The default test stops at these numbers of replicates if its p-value is above these values.
_EARLY_STOPS = ((199, 0.25), (999, 0.08))
# Its last stage, with no, one and more parameters to estimate. A fixed null gets the most: its
# replicates are cheap, and every sample of one size shares their error.
_LAST_STAGE = (39_999, 9999, 2999)
_TIE_TOLERANCE = 1e-9
_OUTER_CHUNK = 50


class Calibrated(NamedTuple):
    """P-values for a batch, and how each was found."""

    pvalue: Array
    testable: Array
    #: 0 where the p-value is asymptotic.
    n_resamples: Array
    #: Replicates that left nothing to test, such as all zeros. Their statistic counts as it is.
    n_degenerate: Array
    #: Replicates whose fit failed. They count as extreme, which can only raise the p-value.
    n_failed: Array


class _Tally(NamedTuple):
    at_least: Array
    at_most: Array
    degenerate: int
    failed: int


def calibrate(method: Method, fits: Fits, plan: Plan, alpha: float = 0.05) -> Calibrated:
    """Find each table's p-value. A plan with `n_resamples` always simulates."""
    testable = method.testable(fits)
    pvalue = method.asymptotic(fits) if plan.n_resamples is None else np.full(len(fits), np.nan)
    result = Calibrated(
        np.where(testable, pvalue, 1.0), testable, *np.zeros((3, len(fits)), dtype=np.int64)
    )
    pending = np.flatnonzero(np.isnan(result.pvalue))
    stages = _stages(method, fits.design.null, plan, alpha)
    for row in np.unique(fits.index[pending]):
        rows = pending[fits.index[pending] == row]
        bootstrap = Bootstrap.of(fits, row, method.cell_limit)
        scores = method.score(bootstrap.restate(fits.rows(rows)))
        stream = _own_stream(plan, bootstrap.nulls)
        drawn, tally = 0, np.zeros((4, len(rows)), dtype=np.int64)
        for stage, (total, clear) in enumerate(stages):
            measure = partial(_tally, method, scores)
            for part in bootstrap.run(measure, total - drawn, stream, stage, method.dense):
                tally += np.broadcast_arrays(*part)
            drawn = total
            result.pvalue[rows] = found = _pvalue(tally[0], tally[1], total, method.tail)
            result.n_resamples[rows] = total
            result.n_degenerate[rows], result.n_failed[rows] = tally[2:]
            unclear = found <= clear
            rows, scores, tally = rows[unclear], scores[unclear], tally[:, unclear]
            if not rows.size:
                break
    return result


def _stages(method: Method, null: Null, plan: Plan, alpha: float) -> list[tuple[int, float]]:
    if plan.n_resamples is not None or not method.stops_early:
        return [(plan.n_resamples or DEFAULT_RESAMPLES, 0.0)]
    total = _LAST_STAGE[min(len(null.free + null.from_data), 2)]
    # A very small alpha needs more replicates before anything can be rejected.
    total = max(total, min(math.ceil(10 / alpha), 10**6) - 1)
    return [*((n, clear) for n, clear in _EARLY_STOPS if clear > 1.5 * alpha), (total, 0.0)]


def _own_stream(plan: Plan, nulls: FittedNulls) -> Plan:
    """Give each fitted null its own draws, so that one seed's luck is not shared by all data."""
    digits = " ".join(f"{values[0]:.5g}" for values in (nulls.nobs, *nulls.params.values()))
    return plan.branch(zlib.crc32(digits.encode()))


def _tally(method: Method, observed: Array, fits: Fits, copies: Array) -> _Tally:
    scores = method.score(fits)
    failed = (fits.failed | np.isnan(scores))[copies]
    at_least, at_most = count_beyond(observed, scores[copies][~failed])
    degenerate = ~method.testable(fits)[copies] & ~failed
    lost = int(failed.sum())
    return _Tally(at_least + lost, at_most + lost, int(degenerate.sum()), lost)


@quiet
def count_beyond(observed: Array, reference: Array) -> tuple[Array, Array]:
    """Count the reference scores at least, and at most, each observed one. Ties count in both."""
    reference = np.sort(reference)
    margin = _TIE_TOLERANCE * np.where(np.isfinite(observed), np.abs(observed) + 1e-4, 0.0)
    return (
        len(reference) - np.searchsorted(reference, observed - margin, side="left"),
        np.searchsorted(reference, observed + margin, side="right"),
    )


def _pvalue(at_least: Array, at_most: Array, total: int, tail: str) -> Array:
    greater, less = (1 + at_least) / (1 + total), (1 + at_most) / (1 + total)
    if tail == "two-sided":
        return np.minimum(2 * np.minimum(greater, less), 1.0)
    return greater if tail == "greater" else less


def reference_pvalue(observed: Array, reference: Array, tail: str) -> Array:
    """Return the p-values of scores against a simulated null distribution."""
    return _pvalue(*count_beyond(observed, reference), len(reference), tail)


def double_bootstrap(method: Method, fits: Fits, plan: Plan, n_inner: int) -> Calibrated:
    """Beran's prepivoting: refer one fit's bootstrap p-value to those of its own replicates."""
    total = plan.n_resamples or 999
    plan = dataclasses.replace(plan, n_resamples=total)
    first = calibrate(method, fits, plan)
    if not first.testable[0]:
        return first
    bootstrap = Bootstrap.of(fits, 0, method.cell_limit)
    work = partial(_smaller_pvalues, method, bootstrap, first.pvalue[0], n_inner)
    hits = sum(run_chunks(work, total, _OUTER_CHUNK, plan.branch(1)))
    return first._replace(pvalue=np.array([(1 + hits) / (1 + total)]))


def _smaller_pvalues(
    method: Method,
    bootstrap: Bootstrap,
    observed: float,
    n_inner: int,
    size: int,
    rng: np.random.Generator,
) -> int:
    fits, copies = bootstrap.draw(size, rng)
    inner = Plan(n_inner, tuple(rng.integers(2**32, size=4).tolist()), n_jobs=1)
    sound = np.flatnonzero(~fits.failed)
    pvalues = np.zeros(len(fits))
    pvalues[sound] = calibrate(method, fits.rows(sound), inner).pvalue
    # An inner p-value moves in steps of 1 / (n_inner + 1); the step that holds ours is a tie.
    return int(np.count_nonzero(pvalues[copies] < observed + (1 - 1e-9) / (n_inner + 1)))
