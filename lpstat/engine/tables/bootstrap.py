"""The bootstrap: draws tables, and repeats estimation, basis and selection on each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from lpstat.core.arrays import Array, distinct_rows
from lpstat.engine.resampling import Plan, chunk_size, run_chunks
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Fits, FittedNulls, fit_tables
from lpstat.engine.tables.frequencies import Sampler, Tables
from lpstat.nulls.base import Params
from lpstat.nulls.masses import take

_T = TypeVar("_T")

# With fewer observations than this outside the commonest cell, most replicates are repeats.
_REPEATS_BELOW = 25


class Bootstrap:
    """Replicates of an analysis, drawn from the null unless `source` weighs the cells otherwise."""

    def __init__(self, nulls: FittedNulls, source: Array | None = None) -> None:
        self.nulls, self.design = nulls, nulls.design
        nobs = int(nulls.nobs[0])
        self.sampler = Sampler(nulls.uncut_p[0] if source is None else source, nobs)
        self._repeats = (
            not self.design.is_simple and nobs * (1 - self.sampler.p.max()) < _REPEATS_BELOW
        )

    @classmethod
    def at(cls, design: Design, params: Params, nobs: float, limit: int) -> "Bootstrap":
        """Prepare to simulate the null at `params`, on about `limit` cells at most."""
        design = design.for_simulation(params, nobs, limit)
        return cls(FittedNulls(design, params, np.array([nobs])))

    @classmethod
    def of(cls, fits: Fits, row: int, limit: int) -> "Bootstrap":
        """Prepare to simulate row `row` of `fits.nulls`."""
        nulls = fits.nulls
        if fits.design.is_simple and len(nulls) == 1:
            return cls(nulls)
        params = take(nulls.params, slice(row, row + 1))
        return cls.at(fits.design, params, nulls.nobs[row], limit)

    @classmethod
    def of_data(cls, fits: Fits) -> "Bootstrap":
        """Prepare to resample the observations of a single fit."""
        return cls(fits.nulls, fits.tables.freq[0])

    def restate(self, fits: Fits) -> Fits:
        """Move tables that have this null onto these cells, to compare them with replicates."""
        if fits.nulls is self.nulls:
            return fits
        cells, own = self.design.cells, fits.design.cells
        freq = fits.tables.grouped(cells.locate(own.points)[None], fits.index, len(cells))
        return fits.under(self.design, Tables(freq))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Fits, Array]:
        """Return the distinct replicates of `size` draws, and each draw's index among them."""
        tables, copies = self.sampler.draw(size, rng), np.arange(size)
        if self.design.is_simple:
            return Fits(self.nulls, np.zeros(size, np.intp), tables, np.ones(size, bool)), copies
        if self._repeats:
            first, copies = distinct_rows(tables.freq if tables.cell is None else tables.cell)
            tables = tables.rows(first)
        return fit_tables(self.design, tables, self.nulls.params), copies

    def run(
        self,
        measure: Callable[[Fits, Array], _T],
        total: int,
        plan: Plan,
        stage: int = 0,
        dense: bool = False,
    ) -> Iterator[_T]:
        """Yield measure(*draw) chunk by chunk. `dense` says that it works on every cell."""
        cheap = self.design.is_simple and not dense
        size = chunk_size(self.sampler.slots if cheap else len(self.design.cells))
        size = max(1, size * 10 // max(self.design.m or 10, 10))
        return run_chunks(partial(self._measured, measure), total, size, plan, stage)

    def _measured(
        self, measure: Callable[[Fits, Array], _T], size: int, rng: np.random.Generator
    ) -> _T:
        return measure(*self.draw(size, rng))
