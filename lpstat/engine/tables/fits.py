"""Fits a batch of tables, and draws more of them.

Samples with equal estimates share their null and its basis.
"""

import dataclasses
import zlib
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, chance_of_any, distinct_rows, every, positions_of
from lpstat.core.work import counted_work
from lpstat.data.axis import Axis
from lpstat.engine.frequencies import Sampler, Tables
from lpstat.engine.resampling import DEFAULT_SEED, Plan, chunk_size
from lpstat.engine.scored import Directed, Replicates, Scored
from lpstat.engine.tables import directed
from lpstat.engine.tables.design import MIDPOINTS_UP_TO, Design
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.model.distribution import Distribution
from lpstat.nulls.base import Params
from lpstat.nulls.estimation import Estimates, Samples, estimate
from lpstat.nulls.masses import take

# With fewer observations than this outside the commonest cell, most replicates are repeats.
_REPEATS_BELOW = 25
# The work of a replicate is counted on this many, which no p-value uses.
_PILOT = 12
# In evaluations of a log probability: the basis and the test on one cell, a call's overhead as
# shared by the replicates of a chunk, and the unit of `cost`. They are ratios of CPU times on
# the cases of tests/benchmarks/awkward.py.
_CELL, _CALL, _UNIT = 15.0, 8.0, 3.3


class Fits(Scored):
    """Tables, each with its fitted null."""

    nulls: FittedNulls

    def __init__(self, nulls: FittedNulls, index: Array, tables: Tables, converged: Array) -> None:
        super().__init__(nulls, index)
        self._tables, self.converged, self.design = tables, converged, nulls.design

    @property
    def tables(self) -> Tables:
        return self._tables

    @property
    def nobs(self) -> Array:
        return self.tables.nobs

    @property
    def params(self) -> dict[str, Array]:
        return take(self.nulls.params, self.index)

    @property
    def failed(self) -> Array:
        return ~(self.converged & self.nulls.usable[self.index])

    @cached_property
    def coef(self) -> Array:
        means = self.tables.totals(self.nulls.basis, self.index)
        means /= self.nobs[:, None]
        if not every(self.nulls.in_use):
            means *= self.nulls.in_use.take(self.index, axis=0)
        return means

    @cached_property
    def end_chances(self) -> Array:
        nulls, index = self.nulls, self.index
        beyond = [
            tail[index, end] - nulls.uncut_p[index, end] / 2
            for tail, end in zip(nulls.tails, self.tables.extent, strict=True)
        ]
        return chance_of_any(np.array(beyond), self.nobs).T

    @cached_property
    def dispersion(self) -> Directed:
        return directed.dispersion(self.nulls, self.index, self.tables)

    @cached_property
    def zeros(self) -> Directed:
        return directed.zeros(self.nulls, self.index, self.tables)

    @property
    def sample_covariance(self) -> Array:
        centred = (self.nulls.basis[0] - self.coef[0, :, None]) * self.nulls.in_use[0, :, None]
        return (centred * self.tables.freq[0] / self.nobs[0]) @ centred.T

    def observations(self, sample: int, axis: Axis) -> Array:
        cells, tables = self.nulls.cells, self.tables
        codes = cells.low if self.nulls.grouped else cells.points
        codes = codes if tables.cell is None else codes[tables.cell[sample]]
        return axis.decode(np.repeat(codes.astype(np.int64), tables.freq[sample].astype(np.intp)))

    def distribution(self, sample: int, axis: Axis) -> Distribution:
        return Distribution(*self.nulls.parts_of(self.index[sample]), axis)

    def rows(self, rows: Array) -> "Fits":
        return Fits(self.nulls, self.index[rows], self.tables.rows(rows), self.converged[rows])

    def coarsened(self, limit: int) -> "Fits":
        return self.bootstrap(0, limit, afresh=True).restate(self)

    def holding(self, order: int) -> "Fits":
        if self.design.m == order or self.design.is_simple:
            return self
        return self.under(dataclasses.replace(self.design, m=order))

    def bootstrap(self, null: int, limit: int, afresh: bool = False) -> "Bootstrap":
        """With `afresh`, even a fixed null is moved onto cells that the data had no say in."""
        nulls, design = self.nulls, self.design
        if design.is_simple and len(nulls) == 1 and not afresh:
            return Bootstrap(nulls)
        # A single fit's tests share a source, and so its pilot.
        return nulls.derived(_source, 0, limit) if len(nulls) == 1 else _source(nulls, null, limit)

    def resampled(self) -> "Bootstrap":
        return Bootstrap(self.nulls, self.tables.freq[0])

    def under(self, design: Design, tables: Tables | None = None) -> "Fits":
        """Keep the estimates, but change the design, and the tables if its cells are others."""
        estimates = Estimates(self.params, self.converged)
        return with_estimates(design, self.tables if tables is None else tables, estimates)


def _source(nulls: FittedNulls, null: int, limit: int) -> "Bootstrap":
    design = nulls.design
    params = take(nulls.params, slice(null, null + 1))
    if nulls.unreachable[null]:
        ends = {p.name: float(params[p.name][0]) for p in design.null.from_data}
        held = dataclasses.replace(design.null, fixed={**design.null.fixed, **ends}, from_data=())
        design = dataclasses.replace(design, null=held)
    return Bootstrap.at(design, params, nulls.nobs[null], limit)


def fit_tables(design: Design, tables: Tables, start: Params | None = None) -> Fits:
    """Estimate each table's parameters, and pair it with its null."""
    cells, freq = design.cells, tables.freq
    if design.null.is_simple:
        estimates = Estimates(design.null.fixed_params(len(tables)), np.ones(len(tables), bool))
        return with_estimates(design, tables, estimates)
    if tables.cell is not None and not design.by_cell:
        samples = Samples(cells.points[tables.cell], freq, rough=design.rough)
    else:
        if tables.cell is not None:
            freq = tables.grouped(np.arange(len(cells))[None], np.zeros(1), len(cells))
        used = positions_of(np.einsum("bk->k", freq))
        x, high = (cells.low, cells.high) if design.by_cell else (cells.points, None)
        if design.by_cell and design.rough and design.classes is None:
            # Only an endless tail has no value to stand for it.
            x, high = cells.points, np.where(np.isinf(cells.high), np.inf, cells.points)
        samples = Samples(
            x[None, used], freq[:, used], None if high is None else high[used], design.rough
        )
    return with_estimates(design, tables, estimate(design.null, samples, start))


def with_estimates(design: Design, tables: Tables, estimates: Estimates) -> Fits:
    """Pair tables with the nulls at estimates that are already known."""
    keys = [estimates.params[p.name] for p in (*design.null.free, *design.null.from_data)]
    if design.cut:
        keys += tables.extent
    if not every(tables.nobs == tables.nobs[0]):
        keys.append(tables.nobs)
    first, index = distinct_rows(np.array(keys, dtype=float).reshape(-1, len(tables)).T)
    extent = (tables.extent[0][first], tables.extent[1][first]) if design.cut else None
    nulls = FittedNulls(design, take(estimates.params, first), tables.nobs[first], extent)
    return Fits(nulls, index, tables, estimates.converged)


class Bootstrap(Replicates[Fits]):
    """Replicates of an analysis, drawn from the null unless `source` weighs the cells otherwise."""

    nulls: FittedNulls

    def __init__(self, nulls: FittedNulls, source: Array | None = None) -> None:
        self.nulls, self.design = nulls, nulls.design
        nobs = int(nulls.nobs[0])
        self.sampler = Sampler(nulls.uncut_p[0] if source is None else source, nobs)
        rough = nobs <= MIDPOINTS_UP_TO and not self.design.is_plain
        self._refitting = dataclasses.replace(self.design, rough=rough)
        self._repeats = (
            not self.design.is_simple and nobs * (1 - self.sampler.p.max()) < _REPEATS_BELOW
        )

    @classmethod
    def at(cls, design: Design, params: Params, nobs: float, limit: int) -> "Bootstrap":
        """Prepare to simulate the null at `params`, on about `limit` cells at most."""
        design = design.for_simulation(params, nobs, limit)
        return cls(FittedNulls(design, params, np.array([nobs])))

    @cached_property
    def cost(self) -> float:
        """The work of one replicate, counted on a pilot unless it is known to be small."""
        if self.design.is_simple:
            return self.sampler.slots / _CELL
        if self.design.is_plain:
            return len(self.design.cells) / _CELL
        size = _PILOT // 2 if self.design.null.whole else _PILOT  # each is a dozen fits
        with counted_work() as work:
            nulls = self.draw(size, np.random.default_rng(DEFAULT_SEED))[0].nulls
            cells = nulls.variances.shape[0] * len(nulls.cells)
        # A summary follows a guessed size with a second fit and test, which need their room.
        tests = 2 if self.design.null.from_data and not nulls.tabular else 1
        return tests * ((work.evaluations + _CELL * cells) / size + _CALL * work.calls) / _UNIT

    def restate(self, fits: Fits) -> Fits:
        if fits.nulls is self.nulls:
            return fits
        cells, own = self.design.cells, fits.design.cells
        freq = fits.tables.grouped(cells.locate(own.points)[None], fits.index, len(cells))
        return fits.under(self.design, Tables(freq))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Fits, Array]:
        tables, copies = self.sampler.draw(size, rng), np.arange(size)
        if self.design.is_simple:
            return Fits(self.nulls, np.zeros(size, np.intp), tables, np.ones(size, bool)), copies
        if self._repeats:
            first, copies = distinct_rows(tables.freq if tables.cell is None else tables.cell)
            tables = tables.rows(first)
        return fit_tables(self._refitting, tables, self.nulls.params), copies

    def chunk(self, dense: bool) -> int:
        cheap = self.design.is_simple and not dense
        size = chunk_size(self.sampler.slots if cheap else len(self.design.cells))
        size *= 2 if self.sampler.by_look_up else 1
        return max(1, size * 10 // max(self.design.m or 10, 10))

    def stream(self, plan: Plan) -> Plan:
        figures = (self.nulls.nobs, *self.nulls.params.values())
        return plan.branch(zlib.crc32(" ".join(f"{values[0]:.5g}" for values in figures).encode()))
