"""Fits and tests many samples, in blocks of nulls that need about the same cells.

A block's cells hold each of its nulls value by value, apart from negligible tails, so a sample
gets the numbers that it would get alone.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.data.batch import LongTable
from lpstat.engine.calibration import calibrate
from lpstat.engine.frequencies import Tables
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Scored
from lpstat.engine.tables.design import MIDPOINTS_UP_TO, Design, cells_for_table, exact_cells
from lpstat.engine.tables.fits import Bootstrap, Fits, with_estimates
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.limits import MAX_BASIS_ENTRIES
from lpstat.many.shared_laws import FAMILY_ERRORS, MOST_CELLS, NullMixture, Simulator
from lpstat.nulls.base import Params
from lpstat.nulls.cells import NEGLIGIBLE_TAIL, Cells
from lpstat.nulls.estimation import Estimates, Samples, estimate, log_likelihood
from lpstat.nulls.masses import log_pmf, support_range, take
from lpstat.nulls.null import Null

# Samples times cells in a block. The basis is about ten times that.
_BLOCK_ENTRIES = 2**16
# Starting another block costs about as much as this many entries.
_BLOCK_OVERHEAD = 2**13
# A null that spans more values gains nothing from company.
_WIDEST_SHARED = 2**13
# A tail in which a sample expects fewer observations than this may be one cell.
_EXPECTED_IN_TAIL = 1e-8
_PROBES = np.append(0.0, 2.0 ** np.arange(10))
# A shared replicate is scored on the first of these numbers of cells beyond which its null expects
# so few observations, if enough others are too. That moves its score by under a thousandth.
_SHORT_TABLES, _LEFT_OUT, _WORTH_A_PASS = (8, 11, 16), 1e-4, 300


class SampleTests(NamedTuple):
    """A row for each sample. One that is not `done` needs the checks of a single fit."""

    done: Array
    params: Array
    llf: Array
    order: Array
    coef: Array
    statistic: Array
    pvalue: Array
    testable: Array
    n_resamples: Array
    #: What replicates are compared on, and how far the null reaches.
    score: Array
    span: Array

    @property
    def waiting(self) -> Array:
        """Marks the samples that lack only a simulated p-value."""
        return self.done & np.isnan(self.pvalue)

    @classmethod
    def blank(cls, size: int, parameters: int, orders: int) -> "SampleTests":
        llf, statistic, pvalue, score, span = np.full((5, size), np.nan)
        order, n_resamples = np.zeros((2, size), dtype=np.int64)
        done, testable = np.zeros((2, size), dtype=bool)
        params, coef = np.full((size, parameters), np.nan), np.full((size, orders), np.nan)
        return cls(
            done, params, llf, order, coef, statistic, pvalue, testable, n_resamples, score, span
        )


def most_orders(design: Design) -> int:
    return design.m or max(DEFAULT_ORDER, len(design.null.free) + 1)


def fit_samples(
    design: Design, alpha: float, plan: Plan, rows: LongTable, may_share: Array
) -> SampleTests:
    """Fit and test samples 0, 1, 2, ... of `rows`. None is empty, and no frequency is 0.

    Those that `may_share` a simulation are left waiting for it.
    """
    null, size = design.null, int(rows.owner[-1]) + 1
    tests = SampleTests.blank(size, len(null.family.parameters), most_orders(design))
    sound, bounds = _estimate(design, rows, tests)
    tests.span[:] = np.where(may_share, bounds[1], np.inf)
    for block, cells in _blocks(design, rows, tests, np.flatnonzero(sound), bounds):
        # Whatever a family refuses here is left to a single fit, which will say why.
        with contextlib.suppress(*FAMILY_ERRORS):
            shared = dataclasses.replace(design, cells=cells)
            for left in _test(shared, rows, block, tests, alpha, plan):
                own = cells_for_table(null, _params(null, tests, [left]), rows.table(left))
                alone = dataclasses.replace(design, cells=own)
                _test(alone, rows, np.array([left]), tests, alpha, plan, shared=False)
    return tests


def _params(null: Null, tests: SampleTests, samples: Array | list[int]) -> dict[str, Array]:
    return {p.name: tests.params[samples, i] for i, p in enumerate(null.family.parameters)}


def _estimate(design: Design, rows: LongTable, tests: SampleTests) -> tuple[Array, Array]:
    """Fill in the estimates. Returns which are sound, and the range that each null spans."""
    null, widths = design.null, np.bincount(rows.owner)
    sound, bounds = np.zeros(len(widths), dtype=bool), np.zeros((2, len(widths)))
    pending = list(_runs(np.argsort(widths, kind="stable"), 0 * widths, widths, _BLOCK_ENTRIES))
    while pending:
        block = pending.pop()
        samples = _padded(rows.of(block))
        try:
            params, converged = estimate(null, samples)
        except FAMILY_ERRORS:
            # A plugin's estimator may refuse one sample. Halving finds it, and saves the rest.
            pending += np.array_split(block, 2) if len(block) > 1 else []
            continue
        for index, values in enumerate(params.values()):
            tests.params[block, index] = values
        tests.llf[block] = log_likelihood(null, samples, params)
        sound[block] = converged & np.isfinite(tests.llf[block])
        if not null.is_simple:
            bounds[:, block] = _span(design, params, samples)
    return sound, bounds


def _padded(rows: LongTable) -> Samples:
    """Give each sample its own values, and fill short rows with the last at frequency 0."""
    widths = np.bincount(rows.owner)
    slot = np.arange(widths.max())
    source = (np.cumsum(widths) - widths)[:, None] + np.minimum(slot, widths[:, None] - 1)
    freq = np.where(slot < widths[:, None], rows.freq[source], 0)
    return Samples(rows.value[source].astype(float), freq.astype(float))


def _negligible(design: Design, nobs: Array) -> Array:
    """Return the mass that a merged tail may have. Orders that a user asks for can lie far out."""
    return _EXPECTED_IN_TAIL / nobs if design.m is None else np.full(len(nobs), NEGLIGIBLE_TAIL)


def _span(design: Design, params: Params, samples: Samples) -> Array:
    """Search outward from each sample's range for where its null becomes negligible."""
    ends, outward = samples.x[:, [0, -1]], np.array([-1.0, 1.0])
    limit = np.log(_negligible(design, samples.freq.sum(axis=1)))[:, None]
    near, far = np.full_like(ends, 3.0), np.full_like(ends, np.log2(2 * _WIDEST_SHARED))
    for _ in range(7):
        middle = (near + far) / 2
        steps = np.floor(2**middle)
        # A term times its distance stands in for the tail; `_test` checks the tail itself.
        with np.errstate(all="ignore"):
            log_terms = log_pmf(design.null.family, ends + outward * steps, params)
        beyond = log_terms + np.log(steps) < limit
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return np.maximum(ends + outward * np.floor(2**far), 0.0).T


def _runs(order: Array, low: Array, high: Array, entries: int) -> Iterator[Array]:
    """Cut `order` into runs whose common range is small, and not much wider than each needs."""
    while order.size:
        lows, highs = low[order], high[order]
        common = np.maximum.accumulate(highs) - np.minimum.accumulate(lows) + 1
        used = common * np.arange(1, len(order) + 1)
        fits = (used <= entries) & (used - np.cumsum(highs - lows + 1) <= _BLOCK_OVERHEAD)
        length = len(order) if fits.all() else max(int(fits.argmin()), 1)
        yield order[:length]
        order = order[length:]


def _blocks(
    design: Design, rows: LongTable, tests: SampleTests, samples: Array, bounds: Array
) -> Iterator[tuple[Array, Cells]]:
    """Yield samples that may share cells, and those cells."""
    null = design.null
    entries = _BLOCK_ENTRIES * DEFAULT_ORDER // max(most_orders(design), DEFAULT_ORDER)
    if null.is_simple:
        cells = exact_cells(null, null.fixed_params())
        nobs = np.bincount(rows.owner, rows.freq)[samples]
        # Samples of one size share a basis and a simulation, so theirs can be a large block.
        alike = not design.cut and len(np.unique(nobs)) == 1
        step = max(entries * (16 if alike else 1) // len(cells), 1)
        samples = samples[np.argsort(nobs, kind="stable")]
        yield from ((samples[i : i + step], cells) for i in range(0, len(samples), step))
        return
    low, high = bounds
    for block in _runs(samples[np.argsort(high[samples], kind="stable")], low, high, entries):
        first, last = support_range(null.family, _params(null, tests, block))
        start, stop = low[block].min(), high[block].max()
        body = np.arange(start, stop + 2) if stop - start <= _WIDEST_SHARED else np.zeros(0)
        yield block, Cells(np.array([first, last + 1])).split_at(body, np.array([first + 1]))


def _test(
    design: Design,
    rows: LongTable,
    block: Array,
    tests: SampleTests,
    alpha: float,
    plan: Plan,
    shared: bool = True,
) -> Array:
    """Fill in the tests of `block`. Returns the samples that need cells of their own."""
    null, cells = design.null, design.cells
    if cells.edges[0] < 0 or len(cells) * min(most_orders(design), len(cells)) > MAX_BASIS_ENTRIES:
        return block[:0]
    own, left = rows.of(block), block[:0]
    cell = cells.locate(own.value)
    freq = np.bincount(own.owner * len(cells) + cell, own.freq, len(block) * len(cells))
    tables = Tables(freq.reshape(len(block), len(cells)))
    suited = ~tables.freq[:, cells.wide].any(axis=1) if shared else np.ones(1, dtype=bool)
    if not suited.any():
        return block
    params = _params(null, tests, block)
    fits = with_estimates(design, tables, Estimates(params, np.ones(len(block), dtype=bool)))
    if shared and not null.is_simple:
        merged = fits.nulls.uncut_p[:, cells.wide].sum(axis=1)
        suited &= merged[fits.index] < 2 * _negligible(design, fits.nobs)
    if shared:
        left = block[~suited]
    suited &= ~fits.failed
    if not suited.any():
        return left
    if not suited.all():
        kept = Estimates(take(params, suited), fits.converged[suited])
        fits, block = with_estimates(design, tables.rows(suited), kept), block[suited]
    _record(fits, block, tests, alpha, plan)
    return left


def record(fits: Scored, samples: Array, tests: SampleTests, theory: bool = True) -> Array:
    """Write the default test of `fits` into `tests`, and mark those that need a simulation."""
    method, order = LPTest(), fits.nulls.order[fits.index]
    testable = method.testable(fits)
    pvalue = np.where(testable, np.nan, 1.0)
    if theory and testable.any():
        pvalue = np.where(testable, method.asymptotic(fits), 1.0)
    waiting = np.isnan(pvalue)
    if waiting.any():
        tests.score[samples] = method.score(fits)
    coef = np.where(np.arange(fits.coef.shape[1]) < order[:, None], fits.coef, np.nan)
    tests.coef[samples, : coef.shape[1]] = coef
    tests.statistic[samples] = np.where(testable, method.statistic(fits), 0.0)
    tests.pvalue[samples], tests.testable[samples], tests.order[samples] = pvalue, testable, order
    tests.done[samples] = True
    return waiting


def _record(fits: Fits, samples: Array, tests: SampleTests, alpha: float, plan: Plan) -> None:
    """Run the default test, with its own simulation for each sample that will share none."""
    alone = record(fits, samples, tests, plan.n_resamples is None)
    alone &= tests.span[samples] > MOST_CELLS
    tests.done[samples[alone]] = False
    # A fixed null is simulated on the fit's own cells only if all samples have one size.
    sizes = fits.nobs if fits.design.is_simple else np.zeros(len(fits))
    for size in np.unique(sizes[alone]):
        rows = np.flatnonzero(alone & (sizes == size))
        part, own = fits.rows(rows), samples[rows]
        result = calibrate(LPTest(), part.under(part.design) if size else part, plan, alpha)
        tests.pvalue[own], tests.n_resamples[own] = result.pvalue, result.n_resamples
        tests.done[own] = True


@dataclasses.dataclass(frozen=True, eq=False)
class TableSimulator(Simulator):
    """Draws frequency tables of `nobs` observations."""

    design: Design
    nobs: int

    def mixture(self, estimates: Array) -> NullMixture:
        return _TableMixture(self.design, self.nobs, estimates)


class _TableMixture(NullMixture):
    def __init__(self, design: Design, nobs: int, estimates: Array) -> None:
        params = {p.name: estimates[:, i] for i, p in enumerate(design.null.family.parameters)}
        # Cells that suit the likeliest null at each of a few values, near and far, suit them all.
        probes = support_range(design.null.family, params)[0] + _PROBES
        with np.errstate(all="ignore"):
            leading = np.unique(log_pmf(design.null.family, probes, params).argmax(axis=0))
        design = design.for_simulation(take(params, leading), nobs, 2 * MOST_CELLS)
        nulls = FittedNulls(design, params, np.full(len(estimates), float(nobs)))
        self.p, self.sizes = nulls.uncut_p[:, None], np.array([nobs])
        self.design = dataclasses.replace(
            design, rough=nobs <= MIDPOINTS_UP_TO and not design.is_plain
        )
        if not design.is_plain:
            middle = take(params, slice(len(estimates) // 2, len(estimates) // 2 + 1))
            self.cost = Bootstrap(FittedNulls(design, middle, nulls.nobs[:1])).cost

    def score(self, freq: Array, source: Array) -> Array:
        design, freq, scores = self.design, freq[:, 0], np.empty(len(freq))
        cells, estimates = design.cells, estimate(design.null, self._samples(freq))
        left = np.ones(len(freq), dtype=bool)
        for count, enough in self._lengths(freq, estimates.params):
            rows = left & enough
            if rows.sum() > (_WORTH_A_PASS if count < len(cells) else 0):
                short = Cells(np.append(cells.edges[:count], cells.edges[-1]))
                own = Estimates(take(estimates.params, rows), estimates.converged[rows])
                fits = with_estimates(
                    dataclasses.replace(design, cells=short), Tables(freq[rows, :count]), own
                )
                scores[rows] = np.where(fits.failed, np.nan, LPTest().score(fits))
                left[rows] = False
        return scores

    def _lengths(self, freq: Array, params: Params) -> Iterator[tuple[int, Array | bool]]:
        """Yield numbers of cells, and the replicates that need no more. Most need only a few."""
        cells = self.design.cells
        counts = np.array([n for n in _SHORT_TABLES if n < len(cells) - 2], dtype=np.intp)
        if counts.size:
            ends = log_pmf(self.design.null.family, cells.low[counts - 1], params)
            last, light = Tables(freq).extent[1], ends < np.log(_LEFT_OUT / self.sizes[0])
            for count, thin in zip(counts.tolist(), light.T, strict=True):
                yield count, thin & (last < count - 1)
        yield len(cells), True

    def _samples(self, freq: Array) -> Samples:
        used = np.flatnonzero(freq.any(axis=0))
        return Samples(self.design.cells.points[None, used], freq[:, used], rough=self.design.rough)
