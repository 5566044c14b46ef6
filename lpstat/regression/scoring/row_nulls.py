"""`RowNulls`: a batch of fitted regressions, and the null law of their LP coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.core.arrowhead import PackedInverse, first_of
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.core.selection import Rule
from lpstat.core.sharpening import Maxent, solve_shared
from lpstat.core.terms import lp_terms
from lpstat.engine.quadratic import Weights
from lpstat.engine.scored import LEADING_TERMS, STRAYS, UNSURPRISING, Nulls
from lpstat.model.regression import Regression
from lpstat.model.rows.strata import FINE, Resolution, Strata
from lpstat.model.rows.tabulation import Tabulation
from lpstat.model.rows.tilt import Tilt
from lpstat.regression.scoring.margins import mean_steps, on_common_cells, testing_cells
from lpstat.regression.scoring.moments import Moments, kurtosis_so_far, moments_of

# A replicate costs this many rows' work before its first row: that of its share of the strata.
_OVERHEAD = 1300
# How much more a family costs that has no scores or moments of its own: 3 to 30 times, as measured.
_WITHOUT_SHORT_CUTS = 8
_SOLVER_CELLS = 2**21
# A tabulated replicate has about this many entries for each row, and costs this many rows besides.
_CELLS_PER_ROW, _TABULATING = 20, 20_000


@dataclass(frozen=True, eq=False)
class RowDesign:
    """Everything about an analysis that a replicate must repeat."""

    model: Regression
    m: int | None = None
    select: Rule = "auto"
    resolution: Resolution = FINE
    #: The fit that replicates come from. They are tallied on its cells.
    origin: "RowNulls | None" = None
    #: Replicates score the terms and the rows that their origin does, whatever their estimates.
    held: bool = False
    #: For a replicate of rows with frequencies: the origin's row that each of its own belongs to.
    source: Array | None = None

    @property
    def order(self) -> int:
        """How many LP polynomials are built."""
        return self.m or max(DEFAULT_ORDER, len(self.model.predictors) + 1)


def most_repeated(model: Regression) -> int:
    """Return up to how many observations a replicate has a row for each. More are tabulated."""
    return model.nobs if model.weights is None else _CELLS_PER_ROW * model.nobs + _TABULATING


class Sums(NamedTuple):
    """The null law of sums of scores, allowing for the estimates."""

    mean: Array
    covariance: Array


class RowNulls(Nulls):
    """`visit` is shown each tabulation, so that a large fit need lay its strata out only once."""

    absorbed = 1e-8
    #: Cells, over all strata, on which the relative entropy is found.
    solver_cells = _SOLVER_CELLS

    def __init__(
        self,
        design: RowDesign,
        coef: Array,
        visit: Callable[[Strata, Tabulation, Moments], None] | None = None,
    ) -> None:
        super().__init__()
        model = design.model
        self.design, self.model, self.estimates, self.select = design, model, coef, design.select
        #: The rows that are stored, and the observations that they count for.
        self.n_rows, self.size = model.nobs, model.total_weight
        self.nobs = np.full(len(coef), self.size)
        self.n_free = sum(not predictor.held for predictor in model.predictors)
        self.n_coefficients, self._places = model.width, range(len(model.predictors))
        self.grouped, self.tabular = model.classes is not None, model.family.tabular
        self.free = ~model.at_limit(coef)
        self.etas = model.etas(coef)
        self.cost = min(self.size, most_repeated(model)) * (model.width // 16 + 1) + _OVERHEAD
        if not model.has_short_cuts:
            self.cost *= _WITHOUT_SHORT_CUTS
        self.strata = strata = Strata(
            model, self.etas, model.known, design.order, design.resolution, model.weights
        )
        self.stratum = strata.index.reshape(len(coef), -1)
        self.cells = testing_cells(strata) if design.origin is None else design.origin.cells
        self._margins = np.zeros((LEADING_TERMS + 2, len(coef), len(self.cells)))
        for table in strata.tabulations():
            moments = moments_of(strata, table)
            if not table.strata.start:
                shaped = (np.empty((len(strata), *part.shape[1:]), part.dtype) for part in moments)
                self.moments = Moments(*shaped)
            for whole, part in zip(self.moments, moments, strict=True):
                whole[table.strata] = part
            self._tally(table)
            if visit is not None:
                visit(strata, table, moments)

    def _tally(self, table: Tabulation) -> None:
        """Add each cell's probability, its square, and the leading terms' share of it."""
        leading = np.zeros((LEADING_TERMS, *table.p.shape))
        leading[: table.basis.shape[1]] = table.basis[:, :LEADING_TERMS].swapaxes(0, 1) * table.p
        rows = self._membership[:, table.strata]
        for stretch, masses in on_common_cells(
            table, np.vstack([table.p[None], leading]), self.cells
        ):
            for total, mass in zip(self._margins, (*masses, masses[0] ** 2), strict=True):
                total[:, stretch] += rows @ mass

    def over_rows(self, by_stratum: Array) -> Array:
        """Sum a table of the strata over the rows of each sample."""
        return self._membership @ by_stratum.astype(float)

    def row_sum(self, by_row: Array) -> Array:
        """Sum over the last axis, with each row counted by its weight."""
        weights = self.model.weights
        if weights is not None and weights.ndim == 2:
            return np.einsum("b...n,bn->b...", by_row, weights)
        return by_row.sum(axis=-1) if weights is None else by_row @ weights

    @cached_property
    def _membership(self) -> Array:
        if len(self) == 1:
            return self.strata.totals[None].astype(float)
        parts = (
            self.model.weighted(np.ones(self.stratum.shape)).ravel(),
            self.strata.index,
            np.arange(len(self) + 1) * self.n_rows,
        )
        return csr_array(parts, shape=(len(self), len(self.strata))).tocsc()

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each row's parameters."""
        return self.model.values(self.etas)

    @cached_property
    def kurtosis(self) -> Array:
        return kurtosis_so_far(self.moments.fourth[:, : self.strata.m])

    @cached_property
    def limits(self) -> Array:
        """The kurtosis up to which a row is scored, shape (batch, orders); 0 if not in use.

        A term uses every row if their mean is steady enough, and otherwise the rows that would
        each use it in a plain fit. A few rows with tiny means then cost the rest no terms.
        """
        design, nobs = self.design, self.size
        if design.origin is not None and design.held:
            return np.repeat(design.origin.limits, len(self), axis=0)
        cap, everything = max(nobs / 2, 5), np.finfo(float).max
        fourth, steady = self.moments.fourth[:, : self.strata.m], self.kurtosis <= cap
        tables = (fourth, np.isfinite(self.kurtosis), fourth * steady, steady)
        all_fourth, all_rows, own_fourth, own_rows = (self.over_rows(table) for table in tables)
        order = (all_rows > 0).sum(axis=1)
        limits: Array = np.full(all_rows.shape, everything)
        if design.m is None:
            whole = all_fourth * nobs <= cap * all_rows**2 * (1 + 1e-12)
            partly = (own_fourth * nobs <= cap * own_rows**2) & (own_rows > 0)
            leading = np.cumprod(whole | partly, axis=1).sum(axis=1)
            order = np.minimum(np.maximum(leading, self.n_free + 1), order)
            limits = np.where(whole | (own_rows == 0), everything, cap)
        return (limits * (np.arange(limits.shape[1]) < order[:, None]))[:, : order.max()]

    @cached_property
    def order(self) -> Array:
        return np.count_nonzero(self.limits, axis=1)

    @cached_property
    def active(self) -> Array:
        """Marks the rows that each term uses, shape (batch, orders, rows)."""
        return self._by_row(self.kurtosis) <= self.limits[:, :, None]

    def _by_row(self, by_stratum: Array) -> Array:
        own = np.ascontiguousarray(by_stratum[:, : self.limits.shape[1]])
        return np.take(own, self.stratum, axis=0).transpose(0, 2, 1)

    def of_terms(self, by_stratum: Array) -> Array:
        """Spread a (strata, functions) table over the rows in use: (batch, orders, rows)."""
        spread = self._by_row(by_stratum)
        spread *= self.active
        return spread

    @cached_property
    def _information(self) -> Array:
        table = self.moments.information
        pairs = [[table[:, a, b][self.stratum] for b in range(a + 1)] for a in self._places]
        return self.model.packed_gram(pairs)

    @cached_property
    def _inverse(self) -> PackedInverse:
        """J^-1, with J summed over the rows. An estimate at its limit absorbs nothing."""
        return PackedInverse.of(self._information, self.free, 1e-11, drop=True)

    def inverse_of_all(self) -> PackedInverse:
        """The same, as if no estimate were at its limit."""
        return PackedInverse.of(self._information, np.ones_like(self.free), 1e-11, drop=True)

    @cached_property
    def inverse_information(self) -> Array:
        return self._inverse.toarray()

    @cached_property
    def leverage(self) -> Array:
        """The variance of each row's fitted main predictor, given the other parameters.

        Without that condition it would count a ridge along which no probability changes.
        """
        main = self.model.predictors[0]
        own, free = first_of(self._information, main.width), self.free[:, : main.width]
        return main.matrix.leverages(PackedInverse.of(own, free, 1e-11, drop=True))

    @cached_property
    def _score_shift(self) -> Array:
        table = self.moments.information
        by_row = [table[:, a, -1][self.stratum] * self.leverage for a in self._places]
        return self.model.total(by_row)

    def law_of(
        self, second: Array, slopes: Array, bend: Array, samples: slice = slice(None)
    ) -> Sums:
        """Return the law of sums of uncorrelated functions, from their sums over the rows.

        `second` sums their variances, `slopes` their covariances with the score (B), and `bend`
        their covariances with `q`, times the leverage. The covariance is I - B J^-1 B'. The mean
        is the bias of order 1, as Cox and Snell found it for residuals: fitted means lean
        towards their own rows, so that with many coefficients the data look under-dispersed.
        """
        absorbed = self._inverse.of_samples(samples).times(slopes)
        own = second[:, :, None] * np.eye(second.shape[1])
        mean = ((absorbed @ self._score_shift[samples, :, None])[:, :, 0] - bend) / 2
        return Sums(mean, own - absorbed @ slopes.transpose(0, 2, 1))

    @cached_property
    def _law(self) -> Sums:
        used = self.row_sum(self.active)
        if not self.n_free:
            return self.law_of(used, np.empty((*used.shape, 0)), np.zeros(used.shape))
        leverage = self.model.weighted(self.leverage)
        bend = (self.of_terms(self.moments.cross[:, :, -1]) @ leverage[:, :, None])[:, :, 0]
        return self.law_of(used, self.slopes, bend)

    @cached_property
    def slopes(self) -> Array:
        """B: each term's covariance with the score, summed over the rows."""
        return self.model.total(self.of_terms(self.moments.cross[:, :, a]) for a in self._places)

    @cached_property
    def covariance(self) -> Array:
        return self._law.covariance / self.size

    @cached_property
    def bias(self) -> Array:
        # Each coefficient adds about as much. That of an intercept is in a plain fit too, where
        # the small-sample factor covers it.
        columns = max(self.model.blocks[0].stop, 1)
        return self._law.mean * (1 - 1 / columns) / np.sqrt(self.size)

    @cached_property
    def n_estimated(self) -> Array:
        return self.free.sum(axis=1)

    @cached_property
    def saturated(self) -> Array:
        # As for one sample. Further terms would rest on cells that show where the search stopped.
        model, saturated = self.model, np.zeros(len(self), dtype=bool)
        if self.n_free < 2 or model.predictors[0].held:
            return saturated
        counts = np.sum([self.free[:, block].any(axis=1) for block in model.blocks], axis=0)
        counts = np.minimum(counts, self.order)  # up to that many cells leave a term over
        first, squares = self.moments.commonest, self.moments.concentration
        for count in np.unique(counts[counts > 1]).tolist():
            # A bound on the next heaviest cells, which spares nearly every fit the pass.
            most = first + np.sqrt((count - 1) * np.maximum(squares - first**2, 0.0))
            own = (counts == count) & (self.over_rows(1 - most) < STRAYS)
            if own.any():
                tables = self.strata.tabulations()
                rest = [np.sort(table.grouped_p)[:, :-count].sum(axis=1) for table in tables]
                saturated |= own & (self.over_rows(np.concatenate(rest)) < STRAYS)
        return saturated

    @property
    def regular(self) -> Array:
        return np.ones(len(self), dtype=bool)

    @cached_property
    def usable(self) -> Array:
        """Marks the samples in which every row's probabilities add up to 1."""
        return self.over_rows(~self.moments.usable) == 0

    @cached_property
    def informative(self) -> Array:
        return self.over_rows(1 - self.moments.commonest)

    @cached_property
    def concentration(self) -> Array:
        return self.over_rows(self.moments.concentration) / self.size

    @cached_property
    def fourth_moments(self) -> Array:
        return quotient(self.row_sum(self.of_terms(self.moments.fourth)), self.row_sum(self.active))

    def variance_inflation(self, weights: Weights) -> Array:
        # It takes the terms' fourth moments one at a time, as their joint ones would cost a pass.
        left = self.variances * weights
        excess, variance = (left * self.fourth_moments) @ weights, 2 * (left**2).sum(axis=1)
        return np.where(variance > 0, quotient(excess, variance * self.size), np.inf)

    @cached_property
    @quiet
    def log_ends(self) -> Array:
        """The log probability of each stratum's least and greatest value, shape (strata, 2)."""
        values, classes = self.model.values(self.strata.etas, self.strata.known), self.model.classes
        logs = []
        for end in self.model.family.support(values):
            end = np.broadcast_to(
                end if classes is None else classes.grouped(end), len(self.strata)
            )
            found = self.model.log_probability(np.where(np.isinf(end), 0.0, end), values)
            logs.append(np.where(np.isinf(end), -np.inf, found))
        return np.column_stack(logs)

    @cached_property
    def surprising_ends(self) -> Array:
        return self.over_rows(self.log_ends < np.log(UNSURPRISING / self.size)) > 0

    @cached_property
    def p(self) -> Array:
        return np.maximum(self._margins[0], 0.0) / self.size

    @cached_property
    def log_p(self) -> Array:
        return np.log(np.maximum(self.p, np.finfo(float).tiny))

    @property
    def spike_cells(self) -> Array | bool:
        return self.grouped or ~self.cells.wide

    def within(self, cells: Array) -> tuple[Array, Array]:
        total, squares = (margins := self._margins[:, :, cells])[[0, -1]]
        used = min(LEADING_TERMS, self.limits.shape[1])
        means = quotient(margins[1 : used + 1].swapaxes(0, 1), total[:, None])
        return means * (self.limits[:, :used, None] > 0), quotient(squares, total)

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        if self.design.origin is not None:
            return self.design.origin.steps
        every = self.tilt(tuple(range(1, self.limits.shape[1] + 1)))
        heights = mean_steps(self.strata, lambda table: every.terms_on(table) * table.p[:, None])
        return np.full((1, heights.shape[1]), 1 / heights.shape[1]), heights[None]

    def tilt(self, orders: tuple[int, ...], null: int = 0) -> Tilt:
        """Return these terms with no weights yet, ready to serve new rows too."""
        columns = np.array(orders, dtype=np.intp) - 1
        own, limits = (
            self.kurtosis[np.unique(self.stratum[null])][:, columns],
            self.limits[null, columns],
        )
        largest = np.where(own <= limits, own, 0.0).max(axis=0)
        limits = np.minimum(limits, np.maximum(1.1 * largest, max(self.size / 2, 5)))
        return Tilt("maxent", lp_terms(orders), np.zeros(len(orders)), limits)

    def maxent(self, coef: Array, chosen: Array, index: Array) -> Maxent:
        theta, (log_partition, kl) = np.zeros(coef.shape), np.zeros((2, len(coef)))
        boundary = np.zeros(len(coef), dtype=bool)
        for null in np.unique(index[chosen.any(axis=1)]).tolist():
            rows = np.flatnonzero(index == null)
            columns = np.flatnonzero(chosen[rows].any(axis=0))
            tilt = self.tilt(tuple((columns + 1).tolist()), null)
            counts = np.bincount(self.stratum[null], self.model.weights, len(self.strata))
            cells = self.solver_cells * 10 // max(len(columns), 10)
            strata, shares = self.strata.thinned(cells, counts)
            tables = (table for table in strata.tabulations() if shares[table.strata].any())
            parts = [tilt.group(table, shares[table.strata]) for table in tables]
            block = np.ix_(rows, columns)
            found = solve_shared(parts, coef[block], chosen[block])
            theta[block], log_partition[rows], kl[rows], boundary[rows] = found
        return Maxent(theta, log_partition, kl, boundary)
