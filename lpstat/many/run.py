"""Sends plain samples through the batched kernel, and any others through a single fit."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.batch import Batch, LongTable
from lpstat.data.columns import shown
from lpstat.data.counts import Counts
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.options import Options, check_rank
from lpstat.engine.outcome import run_test
from lpstat.engine.resampling import Plan, run_jobs
from lpstat.engine.tables.design import Design
from lpstat.errors import DataError, collected_warnings, warn
from lpstat.limits import MAX_COUNT
from lpstat.many.blocks import FAMILY_ERRORS, SampleTests, fit_samples
from lpstat.nulls.base import Family, listed_values, title_of
from lpstat.nulls.null import Null
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation, resolve_null, split_params
from lpstat.nulls.template import Template, is_listed
from lpstat.onesample.description import why_untestable
from lpstat.onesample.fitting import fit_counts
from lpstat.onesample.result import FitResult, analysis_of

# Samples in one job. It depends on their number alone, so that workers change no digit.
_JOB_SIZES = (64, 2048)
_JOBS = 8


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


class BatchFits(NamedTuple):
    batch: Batch
    shared: SharedFit
    tests: SampleTests
    nobs: Array
    reasons: dict[int, str]
    title: str
    parameters: list[str]
    #: How many parameters each sample took from its data.
    n_parameters: Array


class BatchFitter:
    """Fits every sample of a batch, and gathers the results and the warnings."""

    def __init__(self, batch: Batch, shared: SharedFit, plan: Plan) -> None:
        self.batch, self.shared, self.plan = batch, shared, plan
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
        self._warnings: dict[str, tuple[str, list[int]]] = {}

    def finished(self) -> BatchFits:
        for null, samples in self._nulls():
            self._fit_together(null, samples)
        options, tests = self.shared.options, self.tests
        # A single fit raises m to reach an order in `select`, or says why it cannot.
        tests.done[tests.order < options.highest_listed] = False
        short = np.flatnonzero(tests.done & (tests.order < (options.m or 0))).tolist()
        if short:
            with self._noting(short):
                check_rank(options, int(tests.order[short[0]]))
        for index in np.flatnonzero(~tests.done).tolist():
            with self._noting([index]):
                self._fit_alone(index)
        self._explain_untestable()
        for message, where in self._warnings.values():
            others = f" and {len(set(where)) - 1} more" * (len(set(where)) > 1)
            warn(f"In {self.batch.noun} {shown(self.batch.names[where[0]])}{others}: {message}")
        title = title_of(self.family) if self.family else "tabulated"
        facts = (self.nobs.astype(np.int64), self.reasons, title, self.parameters)
        return BatchFits(self.batch, self.shared, self.tests, *facts, self.n_parameters)

    def _nulls(self) -> Iterator[tuple[Null, Array]]:
        """Yield each null that samples share, and those samples."""
        rows, family = self.batch.rows, self.family
        plain = np.unique(rows.owner)
        plain = plain[(self.nobs[plain] > 0) & (self.nobs[plain] <= MAX_COUNT)]
        if family is None:
            yield from self._aligned_tables(plain)
            return
        if type(family).bind is not Family.bind:
            return  # it adapts to each sample's table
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
        largest = rows.value[np.searchsorted(rows.owner, samples, side="right") - 1]
        samples = samples[
            np.argsort(self.nobs[samples] if null.is_simple else largest, kind="stable")
        ]
        size = int(np.clip(len(samples) // _JOBS, *_JOB_SIZES))
        jobs = np.split(samples, range(size, len(samples), size))
        inner = plan if len(jobs) == 1 else dataclasses.replace(plan, n_jobs=1, progress=False)
        design = Design(null, m=options.m, select=options.select, cut=options.support != "full")
        work = partial(fit_samples, design, options.alpha, inner)
        parts = run_jobs(work, ((rows.of(job),) for job in jobs), len(samples), size, plan)
        for job, part in zip(jobs, parts, strict=True):
            self._store(job, part)
        self.n_parameters[samples] = len(null.free + null.from_data)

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

    def _fit_alone(self, index: int) -> None:
        try:
            res = self.shared.fit(self.batch, index)
            analysis = analysis_of(res)
            method = make_method("lp", analysis.table.ordered)
            test = run_test("lp", method, analysis.fits, self.plan, "", analysis.options.alpha)
        except FAMILY_ERRORS as error:
            self.reasons[index] = str(error) or type(error).__name__
            self._store([index], SampleTests.blank(1, len(self.parameters), 0))
            return
        testable = test["calibration"] != "none"
        numbers = (test["statistic"], test["pvalue"], testable, test["n_resamples"])
        row = (
            True,
            res.params[self.parameters].to_numpy(),
            res.llf,
            res.m,
            res.coef.to_numpy(),
            *numbers,
        )
        self._store([index], SampleTests(*(np.array([value]) for value in row)))
        self.n_parameters[index] = analysis.n_parameters
        if not testable:
            self.reasons[index] = _no_test(res)

    def _explain_untestable(self) -> None:
        """Ask a single fit for the reason, once for each kind of sample."""
        known: dict[tuple[bool, int, bytes], str] = {}
        for index in np.flatnonzero(self.tests.done & ~self.tests.testable).tolist():
            if index not in self.reasons:
                values = self.batch.table(index).low.tobytes()
                kind = (self.nobs[index] == 1, self.tests.order[index], values)
                if kind not in known:
                    with self._noting([index]):
                        known[kind] = _no_test(self.shared.fit(self.batch, index))
                self.reasons[index] = known[kind]

    @contextlib.contextmanager
    def _noting(self, samples: Sequence[int] | Array) -> Iterator[None]:
        """Hold back our warnings, so that each kind is given once for all its samples."""
        with collected_warnings() as messages:
            yield
        for message in messages:
            kind = re.sub(r"\d+", "", message)
            self._warnings.setdefault(kind, (message, []))[1].extend(samples)


def _no_test(res: FitResult) -> str:
    return f"No test is possible: {why_untestable(analysis_of(res))}."
