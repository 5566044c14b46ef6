"""Sends samples that have an exposure through the batched regression, or else a single fit."""

import hashlib
import keyword
from collections.abc import Hashable, Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.selection import Selection
from lpstat.data.batch import Batch
from lpstat.engine.options import Options
from lpstat.engine.resampling import Plan, run_jobs
from lpstat.errors import DataError, collected_warnings
from lpstat.fitting import fit
from lpstat.many.exposed import Exposed
from lpstat.many.exposure_blocks import ExposureSimulator, fit_exposed
from lpstat.many.pooled import PooledRows
from lpstat.many.run import MANY_SAMPLES, BatchFitter, SharedFit, Single, adapts_to_each
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.problem import search_rows
from lpstat.regression.result import RegressionResult
from lpstat.regression.row_result import analysis_of_rows
from lpstat.regression.scoring.row_nulls import RowDesign
from lpstat.report.numbers import plural
from lpstat.search.causes import causes_frame, causes_of

# Samples in one job, and their rows before pooling.
_JOB_SIZE, _JOB_ROWS = 256, 2**20


class ExposureFit(NamedTuple):
    """What the user asked of every sample, and the rows to ask it of."""

    asked: SharedFit
    exposed: Exposed

    @property
    def options(self) -> Options:
        return self.asked.options

    def fit(self, batch: Batch, index: int) -> RegressionResult:
        if index in batch.faults:
            raise DataError(batch.faults[index])
        response = _response(batch.names[index] if batch.noun == "column" else None)
        null, params, truncate, (m, select, form, _, alpha, *_) = self.asked
        res = fit(
            f"{response} ~ 1",
            null,
            data=self.exposed.frame(index, response),
            exposure="exposure",
            freq=None if self.exposed.freq is None else "freq",
            params=params,
            truncate=truncate,
            m=m,
            select=cast(Selection, select),
            form=form,
            alpha=alpha,
            missing="drop",  # the batch has refused missing values already, if so asked
        )
        assert isinstance(res, RegressionResult)
        return res

    def causes(self, batch: Batch, index: int) -> pd.DataFrame:
        analysis = analysis_of_rows(self.fit(batch, index))
        return causes_frame(causes_of(search_rows(analysis, "rejected")))

    @property
    def remark(self) -> str:
        text = "Each is a regression on the exposure; its parameters are for an exposure of 1"
        if rows := int(np.count_nonzero(self.exposed.exposure == 0)):
            text += f". Left out: {plural(rows, 'row')} with an exposure of 0."
        return text


def _response(name: Hashable) -> str:
    """Keep a column's name where a formula can only read it as a name."""
    plain = isinstance(name, str) and name.isascii() and name.isidentifier()
    taken = name in ("exposure", "freq") or keyword.iskeyword(str(name))
    return str(name) if plain and not taken else "y"


class ExposureFitter(BatchFitter):
    """Fits the regression on its exposure alone to every sample."""

    def __init__(self, batch: Batch, exposed: Exposed, asked: SharedFit, plan: Plan) -> None:
        super().__init__(batch, asked, plan)
        self.exposed, self.single = exposed, ExposureFit(asked, exposed)
        self.dropped = batch.dropped.copy()
        self._sign = 1.0

    def _fit_in_batches(self) -> None:
        keys = self._surveyed()
        samples = self._distinct(keys)
        empty = [index for index in samples if not keys[index][1]]
        samples = [index for index in samples if keys[index][1]]
        # All zeros are refused alike, so one single fit speaks for any number of them.
        self.original[np.isin(self.original, empty)] = empty[:1] or 0
        analysis = self._first_fit(samples[::-1])
        if analysis is None or not self._can_share():
            return
        self._sign, options = analysis.exposure_sign, self.shared.options
        design = RowDesign(analysis.model, options.m, options.select)
        jobs = list(self._jobs(samples))
        work = (([self._rows(index) for index in job],) for job in jobs)
        each = partial(fit_exposed, design, len(samples) < MANY_SAMPLES)
        parts = run_jobs(each, work, len(jobs), 1, self.plan)
        for job, part in zip(jobs, parts, strict=True):
            self._store(job, part)
        self.n_parameters[samples] = design.model.width
        self._leave_odd_orders()
        waiting: dict[bytes, list[int]] = {}
        for index in np.array(samples)[self.tests.waiting[samples]].tolist():
            waiting.setdefault(keys[index][2], []).append(index)
        for alike in waiting.values():
            self._gather(ExposureSimulator.like(design, self._rows(alike[0])), np.array(alike))

    def _can_share(self) -> bool:
        family = self.family
        if family is None or self.plan.n_resamples is not None or adapts_to_each(family):
            return False
        # Such a parameter is read off each sample's own range.
        return all(p.name in family.fixed for p in family.parameters if p.integer or p.from_range)

    def _surveyed(self) -> dict[int, tuple[float, float, bytes, bytes]]:
        """Count the rows. Returns each plain sample's size, total, and digests of its rows."""
        keys, exposed, known = {}, self.exposed, {}
        for index in sorted(set(range(len(self.batch))) - self.batch.faults.keys()):
            if not exposed.is_numeric(index):
                continue
            y, offset, freq = self._rows(index)
            rows = exposed.rows(index)
            self.dropped[index] += self.nobs[index] - freq.sum() - exposed.unexposed(index)
            self.nobs[index] = freq.sum()
            complete = len(y) == np.count_nonzero(exposed.exposure[rows])
            whole = (id(rows), -1 if complete else index)
            if whole not in known:
                known[whole] = _digest(offset, freq)
            seen = np.flatnonzero(y)
            if len(y) > 1:
                keys[index] = freq.sum(), float(y @ freq), known[whole], _digest(seen, y[seen])
        return keys

    def _rows(self, index: int) -> PooledRows:
        exposed = self.exposed
        rows = exposed.rows(index)
        rows = rows[exposed.exposure[rows] != 0]
        y, offset = exposed.values(index, rows), self._sign * np.log(exposed.exposure[rows])
        freq = np.ones(len(y)) if exposed.freq is None else exposed.freq[rows].astype(float)
        used = ~np.isnan(y + offset) & (freq > 0)
        return PooledRows(y, offset, freq).of(slice(None) if used.all() else used)

    def _first_fit(self, samples: list[int]) -> RegressionAnalysis | None:
        """Let a single fit settle the links, and raise any slip in the call."""
        for index in samples:
            try:
                with collected_warnings():
                    return analysis_of_rows(self.single.fit(self.batch, index))
            except DataError:
                continue
        return None

    def _jobs(self, samples: list[int]) -> Iterator[list[int]]:
        for nobs, same in groupby(samples, self.nobs.__getitem__):
            alike, size = list(same), int(np.clip(_JOB_ROWS // nobs, 1, _JOB_SIZE))
            yield from (alike[start : start + size] for start in range(0, len(alike), size))

    def _single(self, index: int) -> Single:
        res = self.single.fit(self.batch, index)
        analysis = analysis_of_rows(res)
        model = analysis.model
        pairs = zip(model.predictors, model.blocks, strict=True)
        values = model.values([p.transform @ analysis.top.coef[0, b] for p, b in pairs])
        params = np.array([values[name][0] for name in self.parameters])
        self.nobs[index], self.dropped[index] = analysis.nobs, analysis.dropped
        return Single(res, analysis.fits, True, params, model.width)

    def _why_untestable(self, index: int) -> str:
        return "the estimates leave the counts no way to disagree with the null"


def _digest(*parts: Array) -> bytes:
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
