"""Turns statistics into valid p-values: by theory where it holds, otherwise by simulation."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import Plan, run_chunks
from lpstat.engine.scored import Nulls, Replicates, Scored
from lpstat.engine.staging import (
    DEFAULT_RESAMPLES,
    Hits,
    Stage,
    affordable,
    hits_among,
    run_stages,
    stages,
)

# The default test's last stage, with no, one and more estimates. A fixed null gets the most: its
# replicates are cheap, and every sample of one size shares their error.
_LAST_STAGE = (39_999, 9999, 2999)
_OUTER_CHUNK = 50


class Calibrated(NamedTuple):
    """P-values for a batch, and how each was found. The counts are those of `Hits`."""

    pvalue: Array
    testable: Array
    #: 0 where the p-value is asymptotic.
    n_resamples: Array
    n_degenerate: Array
    n_failed: Array


def check_replicates(nulls: Nulls, plan: Plan, n_inner: int | None = None) -> None:
    """Refuse a simulation that the user asked of a null which is known only through draws."""
    if nulls.n_draws and (n_inner or plan.n_resamples not in (None, nulls.n_draws)):
        raise ValueError(
            f"The data are compared with the {nulls.n_draws} draws, and no others can be "
            "simulated. Leave out n_resamples and n_inner; for more precision, pass more draws."
        )


def calibrate(
    method: Method, fits: Scored, plan: Plan, alpha: float = 0.05, kept: list[Array] | None = None
) -> Calibrated:
    """Find each sample's p-value. A plan with `n_resamples` always simulates.

    The replicates' statistics are appended to `kept`, if it is given.
    """
    testable = method.testable(fits)
    pvalue = np.where(testable, np.nan, 1.0)
    if plan.n_resamples is None and testable.any() and not fits.nulls.n_draws:
        pvalue = np.where(testable, method.asymptotic(fits), 1.0)
    result = Calibrated(pvalue, testable, *np.zeros((3, len(fits)), dtype=np.int64))
    pending = np.flatnonzero(np.isnan(pvalue))
    if pending.size:
        fits = method.prepared(fits)
    for null in np.unique(fits.index[pending]).tolist():
        rows = pending[fits.index[pending] == null]
        source = fits.bootstrap(null, method.cell_limit)
        own = fits.rows(rows)
        scores = method.score(own if method.needs_values else source.restate(own))
        draw = partial(_draw, method, source, scores, source.stream(plan), kept)
        hits = run_stages(draw, len(rows), _stages(method, source, plan, alpha), method.tail)
        result.pvalue[rows], result.n_resamples[rows] = source.pvalue(hits, method.tail), hits.drawn
        result.n_degenerate[rows], result.n_failed[rows] = hits.degenerate, hits.failed
    return result


def _stages(method: Method, source: Replicates[Scored], plan: Plan, alpha: float) -> list[Stage]:
    if source.nulls.n_draws:
        return stages(source.nulls.n_draws, None)
    if plan.n_resamples is not None:
        return stages(plan.n_resamples, None)
    if not method.stops_early:
        return stages(affordable(DEFAULT_RESAMPLES, source.cost), None)
    nulls = source.nulls
    # A regression's replicates cost much for its many rows, which are worth a finer p-value.
    share = None if nulls.n_coefficients > nulls.n_free else plan.share
    wanted = _LAST_STAGE[min(nulls.n_coefficients + nulls.n_from_range, 2)]
    return stages(affordable(wanted, source.cost, alpha, share), alpha)


def _draw(
    method: Method,
    source: Replicates[Scored],
    observed: Array,
    plan: Plan,
    kept: list[Array] | None,
    pending: Array,
    count: int,
    stage: int,
) -> Iterator[Hits]:
    measure = partial(_compared, method, observed[pending], kept is not None)
    for hits, statistics in source.run(measure, count, plan, stage, method.dense):
        if kept is not None:
            kept.append(statistics)
        yield hits


def _compared(
    method: Method, observed: Array, keep: bool, fits: Scored, copies: Array
) -> tuple[Hits, Array]:
    scores = np.where(fits.failed, np.nan, method.score(fits))
    fitted = ~np.isnan(scores)
    degenerate = int((fitted & ~method.testable(fits))[copies].sum())
    hits = hits_among(observed, scores[copies], fits.tie, degenerate)
    if not keep:
        return hits, np.zeros(0)
    statistics = scores if type(method).score is Method.score else method.statistic(fits)
    return hits, statistics[copies[fitted[copies]]]


def double_bootstrap(
    method: Method, fits: Scored, plan: Plan, n_inner: int, kept: list[Array] | None = None
) -> Calibrated:
    """Beran's prepivoting: refer one fit's bootstrap p-value to those of its own replicates."""
    total = plan.n_resamples or 999
    plan = dataclasses.replace(plan, n_resamples=total)
    first = calibrate(method, fits, plan, kept=kept)
    if not first.testable[0]:
        return first
    source = method.prepared(fits).bootstrap(0, method.cell_limit)
    work = partial(_smaller_pvalues, method, source, first.pvalue[0], n_inner)
    hits, fitted = np.sum(list(run_chunks(work, total, _OUTER_CHUNK, plan.branch(1))), axis=0)
    return first._replace(pvalue=np.array([(1 + hits) / (1 + fitted)]))


def _smaller_pvalues(
    method: Method,
    source: Replicates[Scored],
    observed: float,
    n_inner: int,
    size: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    fits, copies = source.draw(size, rng)
    inner = Plan(n_inner, tuple(rng.integers(2**32, size=4).tolist()), n_jobs=1)
    sound = np.flatnonzero(~fits.failed)
    pvalues = np.full(len(fits), np.inf)
    if sound.size:
        pvalues[sound] = calibrate(method, fits.rows(sound), inner).pvalue
    # An inner p-value moves in steps of 1 / (n_inner + 1); the step that holds ours is a tie.
    smaller = pvalues[copies] < observed + (1 - 1e-9) / (n_inner + 1)
    return int(smaller.sum()), int((~fits.failed)[copies].sum())
