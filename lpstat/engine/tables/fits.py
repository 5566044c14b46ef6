"""The one kernel: null, basis and coefficients for a batch of tables.

A single fit is a batch of one. Samples with equal estimates share their null and its basis.
"""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lpstat.core.arrays import Array, distinct_rows, log_sum_exp, mass_above, quiet
from lpstat.core.basis import DEFAULT_ORDER, default_order, fourth_moments, lp_basis
from lpstat.core.covariance import coefficient_covariance, orthonormal_scores
from lpstat.core.selection import Rule, select_terms
from lpstat.core.sharpening import Maxent, solve_maxent
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.frequencies import Tables
from lpstat.nulls.base import Params
from lpstat.nulls.estimation import Estimates, Samples, estimate
from lpstat.nulls.masses import log_mass, take

_T = TypeVar("_T")

# A coefficient with less null variance than this is fixed by the estimates.
ABSORBED = 1e-10


class FittedNulls:
    """Distinct fitted nulls on a design's cells. Every array has a row for each."""

    def __init__(
        self, design: Design, params: Params, nobs: Array, extent: tuple[Array, Array] | None = None
    ) -> None:
        self.design, self.params, self.nobs, self.extent = design, params, nobs, extent
        self._derived: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.nobs)

    def derived(self, function: Callable[..., _T], *args: Hashable) -> _T:
        """Return function(self, *args), computed once however many replicates ask."""
        key = (function, *args)
        if key not in self._derived:
            self._derived[key] = function(self, *args)
        return self._derived[key]

    @cached_property
    def raw_log_p(self) -> Array:
        """The family's own log probabilities, before any cut or rescaling."""
        cells = self.design.cells
        logs = log_mass(self.design.null.family, cells.low, cells.high, self.params)
        return np.broadcast_to(logs, (len(self), len(cells)))

    @cached_property
    @quiet
    def _normalised(self) -> tuple[Array, Array]:
        p = np.exp(self.raw_log_p)
        total = p.sum(axis=1)
        usable = np.abs(total - 1) < 1e-3
        p /= total[:, None]
        p[~usable] = 1 / p.shape[1]  # a stand-in, so that one failed replicate harms no other
        return p, usable

    @property
    def uncut_p(self) -> Array:
        return self._normalised[0]

    @property
    def usable(self) -> Array:
        """Marks the rows whose probabilities add up to 1."""
        return self._normalised[1]

    @cached_property
    @quiet
    def log_p(self) -> Array:
        """The null that the basis is built on: renormalised on the data's range, if so asked."""
        logs = np.where(self.usable[:, None], self.raw_log_p, 0.0)
        if self.extent is not None:
            cell = np.arange(logs.shape[1])
            kept = (cell >= self.extent[0][:, None]) & (cell <= self.extent[1][:, None])
            logs = np.where(kept, logs, -np.inf)
        return logs - log_sum_exp(logs)[:, None]

    @cached_property
    def p(self) -> Array:
        return self.uncut_p if self.extent is None else np.exp(self.log_p)

    @cached_property
    def tails(self) -> tuple[Array, Array]:
        """P(X <= cell) and P(X >= cell), before any cut."""
        return np.cumsum(self.uncut_p, axis=1), mass_above(self.uncut_p)

    @cached_property
    def _basis_and_rank(self) -> tuple[Array, Array]:
        wanted = self.design.m or max(DEFAULT_ORDER, len(self.design.null.free) + 1)
        return lp_basis(self.p, min(wanted, len(self.design.cells) - 1))

    @property
    def basis(self) -> Array:
        """T_j by cell, shape (rows, orders, cells). It may run past `order`."""
        return self._basis_and_rank[0]

    @property
    def rank(self) -> Array:
        return self._basis_and_rank[1]

    @cached_property
    def fourth_moments(self) -> Array:
        return fourth_moments(self.p, self.basis)

    @cached_property
    def order(self) -> Array:
        """How many terms each row uses."""
        if self.design.m is not None:
            return self.rank
        return default_order(self.fourth_moments, self.rank, self.nobs, len(self.design.null.free))

    @cached_property
    def in_use(self) -> Array:
        return np.arange(self.basis.shape[1]) < self.order[:, None]

    @cached_property
    def directions(self) -> Array:
        """Orthonormal functions of the cells that span the estimated parameters' scores."""
        design = self.design
        scores = design.null.scores(design.cells, self.params, design.classes is not None)
        return orthonormal_scores(self.p, np.broadcast_to(scores, (len(self), *scores.shape[1:])))

    @cached_property
    def n_estimated(self) -> Array:
        """How many parameters really vary: none that is redundant or at the end of its range."""
        return np.count_nonzero(np.abs(self.directions).max(axis=2, initial=0.0), axis=1)

    @cached_property
    def covariance(self) -> Array:
        """The null covariance of sqrt(n) LP, with zeros for the orders not in use."""
        full = coefficient_covariance(self.p, self.basis, self.directions)
        return full * (self.in_use[:, :, None] & self.in_use[:, None, :])

    @cached_property
    def variances(self) -> Array:
        variances = np.einsum("bjj->bj", self.covariance)
        return np.where(variances > ABSORBED, variances, 0.0)

    @cached_property
    def regular(self) -> Array:
        """Whether large-sample theory applies: a support taken from the data must be settled."""
        regular = np.full(len(self), not self.design.cut)
        for parameter in self.design.null.from_data:
            end = self.design.cells.locate(self.params[parameter.name])
            seen_often = self.nobs * self.p[np.arange(len(self)), end] >= 7
            regular &= seen_often | (self.design.null.family.tabular & (self.nobs >= 1000))
        return regular

    @cached_property
    def testable(self) -> Array:
        """Whether any LP term is left free to disagree with the null."""
        return (self.variances.sum(axis=1) > 1e-7) & (self.nobs > 1)


class Fits:
    """Tables, each with its fitted null: row `index[i]` of `nulls` belongs to table i."""

    def __init__(self, nulls: FittedNulls, index: Array, tables: Tables, converged: Array) -> None:
        self.nulls, self.index, self.tables, self.converged = nulls, index, tables, converged
        self.design = nulls.design

    def __len__(self) -> int:
        return len(self.tables)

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
        """LP coefficients, shape (batch, orders), with zeros for the orders not in use."""
        means = self.tables.totals(self.nulls.basis, self.index) / self.nobs[:, None]
        return means * self.nulls.in_use[self.index]

    def chosen(self, rule: Rule) -> Array:
        return select_terms(self.coef, self.nulls.order[self.index], self.nobs, rule)

    def per_table(self, by_null: Array) -> Array:
        """Repeat an array's rows to match the tables; a single row is left to broadcast."""
        return by_null if len(by_null) == 1 else by_null[self.index]

    def maxent(self, chosen: Array) -> Maxent:
        nulls = self.nulls
        return solve_maxent(self.per_table(nulls.p), self.per_table(nulls.basis), self.coef, chosen)

    def under(self, design: Design, tables: Tables | None = None) -> "Fits":
        """Keep the estimates, but change the design, and the tables if its cells are others."""
        estimates = Estimates(self.params, self.converged)
        return with_estimates(design, self.tables if tables is None else tables, estimates)

    def rows(self, rows: Array) -> "Fits":
        return Fits(self.nulls, self.index[rows], self.tables.rows(rows), self.converged[rows])


def fit_tables(design: Design, tables: Tables, start: Params | None = None) -> Fits:
    """Estimate each table's parameters, and pair it with its null."""
    cells, freq = design.cells, tables.freq
    if design.null.is_simple:
        estimates = Estimates(design.null.fixed_params(len(tables)), np.ones(len(tables), bool))
        return with_estimates(design, tables, estimates)
    if tables.cell is not None and not design.by_cell:
        samples = Samples(cells.points[tables.cell], freq)
    else:
        if tables.cell is not None:
            freq = tables.grouped(np.arange(len(cells))[None], np.zeros(1), len(cells))
        used = np.flatnonzero(freq.any(axis=0))
        x, high = (cells.low, cells.high[used]) if design.by_cell else (cells.points, None)
        samples = Samples(x[None, used], freq[:, used], high)
    return with_estimates(design, tables, estimate(design.null, samples, start))


def with_estimates(design: Design, tables: Tables, estimates: Estimates) -> Fits:
    """Pair tables with the nulls at estimates that are already known."""
    keys = [estimates.params[p.name] for p in (*design.null.free, *design.null.from_data)]
    if design.cut:
        keys += tables.extent
    if np.ptp(tables.nobs):
        keys.append(tables.nobs)
    first, index = distinct_rows(np.array(keys, dtype=float).reshape(-1, len(tables)).T)
    extent = (tables.extent[0][first], tables.extent[1][first]) if design.cut else None
    nulls = FittedNulls(design, take(estimates.params, first), tables.nobs[first], extent)
    return Fits(nulls, index, tables, estimates.converged)
