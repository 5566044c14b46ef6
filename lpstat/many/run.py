"""Sends plain samples to be fitted in blocks, and any others to a single fit."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.batch import Batch, LongTable
from lpstat.data.columns import shown
from lpstat.data.counts import Counts
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.options import Options, check_rank
from lpstat.engine.outcome import run_test
from lpstat.engine.resampling import Plan, run_jobs
from lpstat.engine.scored import Scored
from lpstat.engine.staging import too_coarse
from lpstat.engine.tables.design import Design
from lpstat.errors import DataError, collected_warnings, warn
from lpstat.limits import MAX_COUNT
from lpstat.many.blocks import SampleTests, TableSimulator, fit_samples
from lpstat.many.shared_laws import FAMILY_ERRORS, Company, Simulator, simulate_shared
from lpstat.nulls.adapters.template import Template, is_listed
from lpstat.nulls.base import Family, listed_values, title_of
from lpstat.nulls.null import Null
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation, resolve_null, split_params
from lpstat.nulls.wrappers.zero_changed import ZeroChanged
from lpstat.onesample.description import why_untestable
from lpstat.onesample.fitting import fit_counts
from lpstat.onesample.result import FitResult, analysis_of
from lpstat.report.wording import too_few
from lpstat.results.base import Result
from lpstat.search.causes import causes_frame, causes_of
from lpstat.search.problem import table_problem
from lpstat.search.stepwise import search_of

# Samples in one job. It depends on their number alone, so that workers change no digit.
_JOB_SIZES = (64, 2048)
_JOBS = 8
#: Fewer samples than this gain little from the short cuts that change the digits of `fit`.
MANY_SAMPLES = 20


class SingleFit(Protocol):
    """Fits one sample of a batch in full."""

    @property
    def options(self) -> Options: ...

    @property
    def remark(self) -> str:
        """A line for the summary, or none."""

    def fit(self, batch: Batch, index: int) -> Any: ...

    def causes(self, batch: Batch, index: int) -> pd.DataFrame:
        """Find the causes, whatever the single fit's own simulation makes of the p-value."""


class Single(NamedTuple):
    """What a row of the table needs of a single fit."""

    result: Result
    fits: Scored
    ordered: bool
    params: Array
    n_parameters: int


class SharedFit(NamedTuple):
    """What the user asked of every sample."""

    null: Family | Template
    params: Mapping[str, object] | None
    truncate: Truncation | None
    options: Options

    def fit(self, batch: Batch, index: int) -> FitResult:
        name = batch.names[index]
        named = batch.noun == "column" and isinstance(name, str)
        return fit_counts(Counts(batch.table(index), name=name if named else None), *self)

    def causes(self, batch: Batch, index: int) -> pd.DataFrame:
        analysis = analysis_of(self.fit(batch, index))
        return causes_frame(causes_of(search_of(table_problem(analysis), "rejected")))

    @property
    def remark(self) -> str:
        return ""


class BatchFits(NamedTuple):
    batch: Batch
    single: SingleFit
    tests: SampleTests
    nobs: Array
    dropped: Array
    reasons: dict[int, str]
    title: str
    parameters: list[str]
    #: How many parameters each sample took from its data.
    n_parameters: Array


def adapts_to_each(family: Family) -> bool:
    """Whether the family changes with each sample's table, so that no two share a null."""
    if isinstance(family, ZeroChanged):
        return adapts_to_each(family.counting)
    return type(family).bind is not Family.bind


class BatchFitter:
    """Fits every sample of a batch, and gathers the results and the warnings."""

    def __init__(self, batch: Batch, shared: SharedFit, plan: Plan) -> None:
        self.batch, self.shared, self.plan = batch, shared, plan
        self.single: SingleFit = shared
        self.dropped = batch.dropped
        self.nobs = np.bincount(batch.rows.owner, batch.rows.freq, len(batch))
        for index, table in batch.tables.items():
            self.nobs[index] = table.freq.sum()
        # A table of probabilities has no parameters, and means nothing without the data's cells.
        listed = is_listed(shared.null)
        params = split_params(shared.null, shared.params, shared.truncate)[0]
        self.family = None if listed else resolve_family(shared.null, params)[0]
        self.parameters = [p.name for p in self.family.parameters] if self.family else []
        self.tests = SampleTests.blank(len(batch), len(self.parameters), 0)
        self.n_parameters = np.zeros(len(batch), dtype=np.int64)
        self.reasons: dict[int, str] = {}
        #: Of equal samples only one is fitted. This names it, for each.
        self.original = np.arange(len(batch))
        self._companies: list[Company] = []
        self._warnings: dict[str, tuple[str, list[int]]] = {}

    def finished(self) -> BatchFits:
        self._fit_in_batches()
        options, tests = self.shared.options, self.tests
        short = np.flatnonzero(tests.done & (tests.order < (options.m or 0))).tolist()
        if short:
            with self._noting(short):
                check_rank(options, int(tests.order[short[0]]))
        copies = np.bincount(self.original, minlength=len(self.batch))
        self._fit_each(~tests.done & (copies > 0))
        self._simulate(copies)
        self._fit_each(self.tests.waiting)
        self._explain_untestable()
        self._set_aside_coarse()
        for message, where in self._warnings.values():
            first, *rest = np.flatnonzero(np.isin(self.original, where))
            others = f" and {len(rest)} more" * bool(rest)
            warn(f"In {self.batch.noun} {shown(self.batch.names[first])}{others}: {message}")
        original = self.original
        reasons = {i: self.reasons[j] for i, j in enumerate(original.tolist()) if j in self.reasons}
        return BatchFits(
            self.batch,
            self.single,
            SampleTests(*(part[original] for part in self.tests)),
            self.nobs.astype(np.int64),
            self.dropped,
            reasons,
            title_of(self.family) if self.family else "tabulated",
            self.parameters,
            self.n_parameters[original],
        )

    def _fit_in_batches(self) -> None:
        for null, samples in self._nulls():
            self._fit_together(null, samples)

    def _distinct(self, keys: Mapping[int, tuple[Any, ...]]) -> list[int]:
        """Return one sample for each key, in their order: the user's then changes no digit."""
        first: dict[tuple[Any, ...], int] = {}
        self.original[list(keys)] = [first.setdefault(key, index) for index, key in keys.items()]
        return [first[key] for key in sorted(first)]

    def _leave_odd_orders(self) -> None:
        """Leave it to a single fit to raise m to an order in `select`, or say why it cannot."""
        self.tests.done[self.tests.order < self.shared.options.highest_listed] = False

    def _gather(self, simulator: Simulator, samples: Array) -> None:
        """Keep long-tailed nulls apart, since they make every replicate costly."""
        tests = self.tests
        widths = np.ceil(np.log2(np.maximum(tests.span[samples] / 64, 1)) / 2)
        for own in (samples[widths == width] for width in np.unique(widths)):
            self._companies.append(Company(simulator, own, tests.params[own], tests.score[own]))

    def _simulate(self, copies: Array) -> None:
        if self._companies:
            tests, alpha = self.tests, self.shared.options.alpha
            tests.pvalue[:], drawn = simulate_shared(
                self._companies, tests.pvalue, copies * tests.testable, alpha, self.plan
            )
            tests.n_resamples[:] += drawn

    def _nulls(self) -> Iterator[tuple[Null, Array]]:
        """Yield each null that samples share, and those samples."""
        rows, family = self.batch.rows, self.family
        plain = np.unique(rows.owner)
        plain = plain[(self.nobs[plain] > 0) & (self.nobs[plain] <= MAX_COUNT)]
        if family is None:
            yield from self._aligned_tables(plain)
            return
        if adapts_to_each(family):
            return
        if family.estimated_whole:
            return  # each sample's own precision decides how its test is calibrated
        if any(p.from_range and p.name not in family.fixed for p in family.parameters):
            # A value listed with frequency 0 may set the range, which a single fit allows for.
            plain = np.setdiff1d(plain, rows.owner[rows.freq == 0])
        for start in range(len(plain)):
            with self._noting(plain[start:]):
                null = self._resolved(plain[start])
            if null is not None:
                yield null, plain[start:]
                return

    def _aligned_tables(self, plain: Array) -> Iterator[tuple[Null, Array]]:
        by_values: dict[bytes, tuple[Null, list[int]]] = {}
        for index in plain.tolist():
            null = self._resolved(index)
            if null is not None:
                values = np.asarray(listed_values(null.family)).tobytes()
                by_values.setdefault(values, (null, []))[1].append(index)
        yield from ((null, np.array(samples)) for null, samples in by_values.values())

    def _resolved(self, index: int) -> Null | None:
        null, params, truncate, _ = self.shared
        try:
            return resolve_null(null, params, Counts(self.batch.table(index)), truncate)[0]
        except DataError:
            return None

    def _fit_together(self, null: Null, samples: Array) -> None:
        options, rows, plan = self.shared.options, self.batch.rows, self.plan
        if not rows.freq.all():
            rows = LongTable(*(part[rows.freq > 0] for part in rows))
        samples = np.array(self._distinct(self._keys(rows, samples, null.is_simple)))
        cut = options.support != "full"
        design = Design(null, m=options.m, select=options.select, cut=cut, lean=True)
        sizes, counts = np.unique(self.nobs[samples], return_counts=True)
        regular = null.free and not (null.from_data or design.cut or plan.n_resamples)
        sizes = sizes[counts >= MANY_SAMPLES] if regular else sizes[:0]
        may_share = np.isin(self.nobs, sizes)
        # Samples that share their replicates are too quick to be worth many small jobs.
        fewest = _JOB_SIZES[1] // 2 if may_share[samples].all() else _JOB_SIZES[0]
        size = int(np.clip(len(samples) // _JOBS, fewest, _JOB_SIZES[1]))
        jobs = np.split(samples, range(size, len(samples), size))
        inner = plan if len(jobs) == 1 else dataclasses.replace(plan, n_jobs=1, progress=False)
        work = partial(fit_samples, design, options.alpha, inner)
        given = ((rows.of(job), may_share[job]) for job in jobs)
        for job, part in zip(jobs, run_jobs(work, given, len(samples), size, plan), strict=True):
            self._store(job, part)
        self.n_parameters[samples] = len(null.free + null.from_data)
        self._leave_odd_orders()
        waiting = samples[self.tests.waiting[samples]]
        for nobs in np.unique(self.nobs[waiting]):
            self._gather(TableSimulator(design, int(nobs)), waiting[self.nobs[waiting] == nobs])

    def _keys(
        self, rows: LongTable, samples: Array, by_size: bool
    ) -> Mapping[int, tuple[Any, ...]]:
        """Key each table by what makes samples alike to fit, and then by its whole content."""
        starts, stops = np.searchsorted(rows.owner, [samples, samples + 1])
        lead = self.nobs[samples] if by_size else rows.value[stops - 1]
        pairs = np.column_stack([rows.value, rows.freq])
        parts = zip(*(part.tolist() for part in (samples, lead, starts, stops)), strict=True)
        keys = {
            index: (first, pairs[start:stop].tobytes(), b"") for index, first, start, stop in parts
        }
        # A value that is listed with frequency 0 can matter to a single fit.
        for index in np.intersect1d(samples, self.batch.rows.owner[self.batch.rows.freq == 0]):
            keys[index] = (*keys[index][:2], self.batch.table(index).low.tobytes())
        return keys

    def _store(self, samples: Array | list[int], part: SampleTests) -> None:
        more = part.coef.shape[1] - self.tests.coef.shape[1]
        if more > 0:
            wider = np.pad(self.tests.coef, ((0, 0), (0, more)), constant_values=np.nan)
            self.tests = self.tests._replace(coef=wider)
        elif more < 0:
            part = part._replace(
                coef=np.pad(part.coef, ((0, 0), (0, -more)), constant_values=np.nan)
            )
        for whole, values in zip(self.tests, part, strict=True):
            whole[samples] = values

    def _single(self, index: int) -> Single:
        res = self.shared.fit(self.batch, index)
        analysis, params = analysis_of(res), res.params[self.parameters].to_numpy()
        return Single(res, analysis.fits, analysis.table.ordered, params, analysis.n_parameters)

    def _fit_each(self, marked: Array) -> None:
        for index in np.flatnonzero(marked).tolist():
            with self._noting([index]):
                self._fit_alone(index)

    def _fit_alone(self, index: int) -> None:
        row = SampleTests.blank(1, len(self.parameters), 0)
        try:
            res, fits, ordered, params, n_parameters = self._single(index)
            method = make_method("lp", ordered)
            test = run_test("lp", method, fits, self.plan, "", self.shared.options.alpha)
        except FAMILY_ERRORS as error:
            self.reasons[index] = str(error) or type(error).__name__
        else:
            found = {name: test[name] for name in ("statistic", "pvalue", "n_resamples")}
            found |= {"done": True, "testable": test["calibration"] != "none", "params": params}
            found |= {"llf": res.llf, "order": res.m, "coef": res.coef.to_numpy()}
            row = row._replace(**{name: np.array([value]) for name, value in found.items()})
            self.n_parameters[index] = n_parameters
        self._store([index], row)

    def _explain_untestable(self) -> None:
        """Ask a single fit for the reason, once for each kind of sample."""
        known: dict[tuple[bool, int, bytes, int], str] = {}
        for index in np.flatnonzero(self.tests.done & ~self.tests.testable).tolist():
            values, own = self.batch.table(index).low.tobytes(), index in self.batch.tables
            kind = (self.nobs[index] == 1, self.tests.order[index], values, index if own else -1)
            if kind not in known:
                with self._noting([index]):
                    known[kind] = f"No test is possible: {self._why_untestable(index)}."
            self.reasons[index] = known[kind]

    def _set_aside_coarse(self) -> None:
        """A sample is not tested by a simulation that is too short to reject."""
        tests, alpha, count = self.tests, self.shared.options.alpha, self.plan.n_resamples
        if count is not None:
            coarse = tests.testable & too_coarse(tests.pvalue, tests.n_resamples, alpha)
            reason = f"{too_few(count, 'bootstrap', alpha)}. Raise {ask('n_resamples')}."
            self.reasons |= dict.fromkeys(np.flatnonzero(coarse).tolist(), reason)
            tests.testable[coarse] = False

    def _why_untestable(self, index: int) -> str:
        return why_untestable(analysis_of(self.shared.fit(self.batch, index)))

    @contextlib.contextmanager
    def _noting(self, samples: Sequence[int] | Array) -> Iterator[None]:
        """Hold back our warnings, so that each kind is given once for all its samples."""
        with collected_warnings() as messages:
            yield
        for message in messages:
            kind = re.sub(r"\d+", "", message)
            self._warnings.setdefault(kind, (message, []))[1].extend(samples)
