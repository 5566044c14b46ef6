"""Scores the observed vector and every draw alike, so that any statistic can be ranked."""

import copy
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from lpstat.checking.pooling import Pool, pooled
from lpstat.core.arrays import Array, mass_above, quotient
from lpstat.engine.frequencies import Tables
from lpstat.engine.options import Options
from lpstat.engine.quadratic import NormalReplicates
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Directed, Replicates
from lpstat.engine.staging import Hits, Tail
from lpstat.model.design import Predictor
from lpstat.model.newton import Maximum
from lpstat.model.regression import Regression
from lpstat.model.rows.strata import Strata
from lpstat.model.rows.tabulation import Tabulation
from lpstat.nulls.adapters.by_row import ROW, rows_in
from lpstat.nulls.cells import Cells
from lpstat.regression.scoring.fits import RESAMPLED_CELLS, RowFits
from lpstat.regression.scoring.moments import Moments
from lpstat.regression.scoring.row_nulls import RowDesign, RowNulls

_T = TypeVar("_T")

# Entries of the draws that are worked on at once.
_BLOCK = 2**19
# Errors of sums come from this many entries of the draws, or else from the least number of draws.
_ENTRIES_FOR_ERRORS, _LEAST_DRAWS = 10**7, 20
# From the median of Gumbel's law to its upper quartile, in units of its scale.
_QUARTILE = float(np.log(np.log(2) / np.log(4 / 3)))
_OBSERVED = np.zeros(1, dtype=np.intp)


class RankedNulls(RowNulls):
    """Each row's pooled values as its null. Rows may be dependent, so no theory applies."""

    def __init__(self, pool: Pool, options: Options) -> None:
        size, rows = pool.values.shape
        self.pool, self.n_draws = pool, size - 1
        model = Regression(pool.law, (Predictor.given(ROW, np.arange(float(rows))),), {}, 1.0)
        design = RowDesign(model, options.m, options.select)
        #: The terms, and the lower and upper mid-p tail, in every cell of every row.
        self.terms = np.empty((design.order, len(pool.law.p)), dtype=np.float32)
        self.tails = np.empty((2, len(pool.law.p)), dtype=np.float32)
        super().__init__(design, np.zeros((1, 0)), self._keep)
        self.terms = self.terms[: self.limits.shape[1]]
        for term, active in zip(self.terms, self.active[0], strict=True):
            term *= np.repeat(active, np.diff(pool.law.starts))
        self._sum_over_rows()

    def _keep(self, strata: Strata, table: Tabulation, moments: Moments) -> None:
        starts, rows = self.pool.law.starts, rows_in(table.values)
        flat = starts[rows] + np.arange(table.p.shape[1])
        own = flat < starts[rows + 1]
        self.terms[:, flat[own]] = table.basis.swapaxes(0, 1)[:, own]
        tails = np.stack([np.cumsum(table.p, axis=1), mass_above(table.p)]) - table.p / 2
        self.tails[:, flat[own]] = tails[:, own]

    def _sum_over_rows(self) -> None:
        """Find in one pass what the default test needs of every vector."""
        pool, size = self.pool, self.n_draws + 1
        totals, least = np.zeros((size, len(self.terms))), np.ones((2, size))
        #: Each vector's squared residuals, the same over the variances, and its zeros.
        self.squares, self.pearson, self.zeros = np.zeros((3, size))
        step, starts = max(_BLOCK // 4 // size, 1), pool.law.starts
        for top in range(0, self.n_rows, step):
            stop = min(top + step, self.n_rows)
            rows, cells = slice(top, stop), slice(starts[top], starts[stop])
            flat = pool.cell[:, rows] + (starts[rows] - starts[top])
            marks = np.ones(flat.size), flat.ravel(), np.arange(size + 1) * (stop - top)
            chosen = csr_array(marks, shape=(size, cells.stop - cells.start))
            totals += chosen @ self.terms[:, cells].T.astype(float, order="C")
            least = np.minimum(least, [tail[cells].take(flat).min(axis=1) for tail in self.tails])
            squares = (pool.values[:, rows] - pool.mean[rows]) ** 2
            self.squares += squares.sum(axis=1)
            self.pearson += squares @ quotient(np.ones(1), pool.variance[rows])
            self.zeros += np.count_nonzero(pool.values[:, rows] == 0, axis=1)
        self.coef = totals / self.n_rows
        #: Minus the log of each vector's least tail on either side, extended beyond the draws.
        self.depth = -np.log(least)
        for depth, holder, decline in zip(self.depth, pool.holder, pool.decline, strict=True):
            np.maximum.at(depth, holder, (np.log(2 * size) + decline) * (decline > 0))

    def some_draws(self, most: int) -> Array:
        """Return the places of evenly spaced draws among the vectors."""
        count = min(most, self.n_draws)
        return 1 + np.arange(count) * self.n_draws // count

    def log_rows_beyond(self, depth: Array) -> Array:
        """Return the log of how many rows in a vector lie this deep in each tail; sides first.

        It fits Gumbel's law to the logs of all the vectors' depths, by two of their quantiles.
        """
        middle, upper = np.log(np.quantile(self.depth, [0.5, 0.75], axis=1, keepdims=True) + 1)
        scale = np.maximum((upper - middle) / _QUARTILE, np.exp(-middle))
        return np.log(np.log(2)) - (np.log(depth + 1) - middle) / scale

    @cached_property
    def covariance(self) -> Array:
        # Over all the vectors, each row's scores add up to 0.
        return (self.coef.T @ self.coef)[None] * self.n_rows / len(self.coef)

    @property
    def regular(self) -> Array:
        return np.zeros(1, dtype=bool)

    @cached_property
    def surprising_ends(self) -> Array:
        return np.atleast_2d(self.pool.decline.any(axis=1))

    @cached_property
    def p(self) -> Array:
        return tally(self.cells, self.pool.values)[None] / self.pool.values.size

    @cached_property
    def tie_break(self) -> float:
        """A uniform number that the data and the draws decide, and that says nothing of ranks."""
        seed = [zlib.crc32(self.pool.values.data), *self.pool.values.shape]
        return float(np.random.default_rng(seed).random())


def tally(cells: Cells, values: Array) -> Array:
    """Count the entries of `values`, a block of rows at a time, in each cell."""
    totals, step = np.zeros(len(cells)), max(_BLOCK // values.shape[1], 1)
    for block in (values[top : top + step].ravel() for top in range(0, len(values), step)):
        if block.max() < block.size:
            freq = np.bincount(block.astype(np.intp))
            totals += np.bincount(cells.locate(np.arange(len(freq))), freq, len(cells))
        else:
            totals += np.bincount(cells.locate(block), minlength=len(cells))
    return totals


class RankedFits(RowFits):
    """Some of the pooled vectors: the observed one, or draws."""

    nulls: RankedNulls

    def __init__(self, nulls: RankedNulls, vectors: Array) -> None:
        self.design, self.model, self.vectors = nulls.design, nulls.model, vectors
        self.nulls, self.index = nulls, np.zeros(len(vectors), dtype=np.intp)
        none, fine = np.zeros((len(vectors), 0)), np.ones(len(vectors), dtype=bool)
        self.top = Maximum(none, np.zeros(len(vectors)), fine, none, none[:, :, None][:, :, :0])
        self.coef = nulls.coef[vectors]

    @classmethod
    def observed(cls, values: Array, options: Options) -> "RankedFits":
        """`values` has the observed vector, and then the draws."""
        return cls(RankedNulls(pooled(values), options), _OBSERVED)

    @cached_property
    def y(self) -> Array:  # type: ignore[override]
        return self.nulls.pool.values[self.vectors].astype(float)

    def scores(self, sample: int | slice = 0, orders: int | None = None) -> Array:
        found = self.nulls.terms[:orders].take(self._cells(self.vectors[sample]), axis=1)
        return np.moveaxis(found, 0, -2).astype(float, order="C")

    def _cells(self, vectors: Array) -> Array:
        return self.nulls.pool.cell[vectors] + self.nulls.pool.law.starts[:-1]

    def drawn_sums(self, weights: Array, orders: int) -> Array:
        sums = [weights @ self.nulls.derived(self._drawn_term, j) for j in range(orders)]
        return (
            np.array(sums).reshape(orders, weights.shape[0], -1 if orders else 2).transpose(2, 0, 1)
        )

    @staticmethod
    def _drawn_term(nulls: RankedNulls, j: int) -> Array:
        """Return term j of evenly spaced draws, shape (rows, draws)."""
        vectors = nulls.some_draws(max(_ENTRIES_FOR_ERRORS // nulls.n_rows, _LEAST_DRAWS))
        found = np.empty((nulls.n_rows, len(vectors)), dtype=np.float32)
        for column, vector in enumerate(vectors):
            found[:, column] = nulls.terms[j].take(
                nulls.pool.cell[vector] + nulls.pool.law.starts[:-1]
            )
        return found

    @cached_property
    def tables(self) -> Tables:
        cells, values = self.nulls.cells, self.nulls.pool.values
        if self.nulls.n_rows < _BLOCK // 64:
            return super().tables
        return Tables(np.array([tally(cells, values[vector, None]) for vector in self.vectors]))

    @cached_property
    def log_tails(self) -> Array:
        """Those among the pooled values, but for a count far beyond all its row's others."""
        nulls, pool = self.nulls, self.nulls.pool
        logs = np.log(nulls.tails.take(self._cells(self.vectors), axis=1), dtype=float)
        beyond = nulls.log_rows_beyond(np.log(2 * len(pool.values)) + pool.decline)
        far = np.where((beyond < 0) & (pool.decline > 0), beyond - np.log(nulls.n_rows), 0.0)
        held = pool.holder[:, None] == self.vectors[:, None]
        return np.moveaxis(np.minimum(logs, far[:, None] * held), 0, -1)

    def reachable(self, log_tail: Array) -> Array:
        return np.full(log_tail.shape, self.nulls.n_rows)

    @cached_property
    def end_chances(self) -> Array:
        return -np.expm1(-np.exp(self.nulls.log_rows_beyond(self.nulls.depth[:, self.vectors]).T))

    @cached_property
    def mean_and_variance(self) -> tuple[Array, Array]:
        pool, shape = self.nulls.pool, (len(self), self.nulls.n_rows)
        return np.broadcast_to(pool.mean, shape), np.broadcast_to(pool.variance, shape)

    @cached_property
    def dispersion(self) -> Directed:
        nulls = self.nulls
        spread, pearson = nulls.squares / nulls.n_rows, nulls.pearson[self.vectors]
        due = np.full(len(self), spread[1:].mean())
        ratio = quotient(pearson, nulls.pearson[1:].mean())
        ranked = self._ranked(nulls.pearson)
        return Directed(spread[self.vectors], due, ratio, pearson, *ranked, self.nobs)

    @cached_property
    def zeros(self) -> Directed:
        seen, due = self.nulls.zeros[self.vectors], np.full(len(self), self.nulls.zeros[1:].mean())
        ranked = self._ranked(self.nulls.zeros)
        return Directed(seen, due, quotient(seen, due), ranked[0], *ranked)

    def _ranked(self, totals: Array) -> tuple[Array, Array, Array]:
        """Return z among all the vectors, whether they differ, and an unknown roughness."""
        spread = np.full(len(self), totals.std() * (np.ptp(totals) > 1e-9 * totals.max()))
        return quotient(totals[self.vectors] - totals.mean(), spread), spread > 0, spread + np.inf

    @cached_property
    def sample_covariance(self) -> Array:
        """That among the draws, which knows of dependence as one vector cannot."""
        return np.atleast_2d(np.cov(self.nulls.coef[1:].T)) * self.nulls.n_rows

    def rows(self, rows: Array) -> "RankedFits":
        return self if len(rows) == len(self) else RankedFits(self.nulls, self.vectors[rows])

    def holding(self, order: int) -> "RankedFits":
        return self

    def bootstrap(self, null: int, limit: int) -> "Replay":  # type: ignore[override]
        return Replay(self.nulls)

    def resampled(self) -> NormalReplicates:
        coarse = copy.copy(self.nulls)
        coarse.solver_cells = RESAMPLED_CELLS
        centre = np.sqrt(self.nobs[0]) * self.coef[0]
        return NormalReplicates(coarse, 0, centre, self.sample_covariance)


class Replay(Replicates[RankedFits]):
    """The draws as replicates. No run has one twice, however many were asked for."""

    nulls: RankedNulls

    def __init__(self, nulls: RankedNulls) -> None:
        self.nulls = nulls

    @property
    def cost(self) -> float:
        return 1.0  # their coefficients are at hand

    def draw(self, size: int, rng: np.random.Generator) -> tuple[RankedFits, Array]:
        vectors, copies = np.unique(rng.choice(self.nulls.n_draws, size), return_inverse=True)
        return RankedFits(self.nulls, vectors + 1), copies

    def chunk(self, dense: bool) -> int:
        return max(4 * _BLOCK // max(self.nulls.n_rows, 4 * len(self.nulls.cells), 1024), 1)

    def run(
        self,
        measure: Callable[[RankedFits, Array], _T],
        total: int,
        plan: Plan,
        stage: int = 0,
        dense: bool = False,
    ) -> Iterator[_T]:
        every, step = self.nulls.some_draws(total), self.chunk(dense)
        for vectors in (every[top : top + step] for top in range(0, len(every), step)):
            yield measure(RankedFits(self.nulls, vectors), np.arange(len(vectors)))

    def pvalue(self, hits: Hits, tail: Tail) -> Array:
        """Place the data at random within their own step of 1 / (draws + 1).

        Otherwise 50 draws would test at 3.9% when asked for 5%. The first step is not divided, so
        that a p-value never claims more than the draws can show.
        """
        place = self.nulls.tie_break
        above, below = np.maximum([hits.at_least - place, hits.at_most - (1 - place)], 0.0)
        return hits._replace(at_least=above, at_most=below).pvalue(tail)
