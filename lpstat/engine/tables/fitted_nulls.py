"""`FittedNulls`: the distinct fitted nulls of a batch of tables, with their bases."""

from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, every, log_sum_exp, mass_above, quiet, quotient, stretched
from lpstat.core.basis import DEFAULT_ORDER, default_order, fourth_moments, lp_basis
from lpstat.core.covariance import coefficient_covariance, orthonormal_scores
from lpstat.core.sharpening import Maxent, solve_maxent
from lpstat.engine.quadratic import Weights, moments
from lpstat.engine.scored import LEADING_TERMS, STRAYS, UNSURPRISING, Nulls
from lpstat.engine.tables.design import Design
from lpstat.nulls.base import Family, Params
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_mass, log_pmf, take


class FittedNulls(Nulls):
    """Distinct fitted nulls on a design's cells. Every array has a row for each."""

    # A lower bound: `Bootstrap.cost` counts the work on the cells that a simulation uses.
    cost = 1.0

    def __init__(
        self, design: Design, params: Params, nobs: Array, extent: tuple[Array, Array] | None = None
    ) -> None:
        super().__init__()
        self.design, self.params, self.nobs, self.extent = design, params, nobs, extent
        self.cells, self.select = design.cells, design.select
        self.grouped, self.tabular = design.classes is not None, design.null.family.tabular
        self.n_free = self.n_coefficients = len(design.null.free)
        self.n_from_range = len(design.null.from_data)

    @cached_property
    def raw_log_p(self) -> Array:
        """The family's own log probabilities, before any cut or rescaling."""
        cells, family = self.cells, self.design.null.family
        logs = log_mass(family, cells.low, cells.high, self.params, rough=self.design.rough)
        return stretched(logs, (len(self), len(cells)))

    @cached_property
    @quiet
    def _normalised(self) -> tuple[Array, Array]:
        p = np.exp(self.raw_log_p)
        total = p.sum(axis=1)
        usable = np.abs(total - 1) < 1e-3
        p /= total[:, None]
        if not every(usable):  # a stand-in, so that one failed replicate harms no other
            p[~usable] = 1 / p.shape[1]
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
        wanted = self.design.m or max(DEFAULT_ORDER, self.n_free + 1)
        nobs = self.nobs if self.design.lean and self.design.m is None else None
        return lp_basis(self.p, min(wanted, len(self.cells) - 1), nobs, self.n_free)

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
        return orthonormal_scores(self.p, stretched(scores, (len(self), *scores.shape[1:])))

    @cached_property
    def n_estimated(self) -> Array:
        """How many parameters really vary: none that is redundant or at the end of its range."""
        return np.count_nonzero(np.abs(self.directions).max(axis=2, initial=0.0), axis=1)

    @cached_property
    def saturated(self) -> Array:
        # Such a null is a limit. What its other cells hold shows only where the search stopped.
        saturated = np.zeros(len(self), dtype=bool)
        if self.n_free > 1:
            count = self.design.null.interior(self.params).sum(axis=1)
            rows = np.flatnonzero(self.p.max(axis=1) * count > 1 - STRAYS)
            heaviest = np.arange(len(self.cells)) < np.broadcast_to(count, len(self))[rows, None]
            rest = (np.sort(self.p[rows])[:, ::-1] * ~heaviest).sum(axis=1)
            saturated[rows] = self.nobs[rows] * rest < STRAYS
        return saturated

    @cached_property
    def covariance(self) -> Array:
        """The null covariance of sqrt(n) LP, with zeros for the orders not in use."""
        full = coefficient_covariance(self.p, self.basis, self.directions)
        return full * (self.in_use[:, :, None] & self.in_use[:, None, :])

    @cached_property
    def regular(self) -> Array:
        """Whether large-sample theory applies: a support taken from the data must be settled."""
        regular = np.full(len(self), not self.design.cut)
        for parameter in self.design.null.from_data:
            end = self.cells.locate(self.params[parameter.name])
            seen_often = self.nobs * self.p[np.arange(len(self)), end] >= 7
            regular &= seen_often | (self.design.null.family.tabular & (self.nobs >= 1000))
        if self.design.null.whole:
            # The theory knows a parameter as given or as estimated, and nothing between.
            regular &= ~self.design.null.is_coarse(self.cells, self.params, self.grouped)
        return regular

    @cached_property
    def unreachable(self) -> Array:
        """Marks the nulls that all but never reach an end which they took from the data.

        Such a null, as a binomial whose size is the largest of many spread-out counts, is already
        refuted by that end. Replicates that took their own would fit as badly as any data.
        """
        found, (first, last) = np.zeros(len(self), dtype=bool), self.cells.edges[[0, -1]]
        for parameter in self.design.null.from_data:
            end = self.params[parameter.name][:, None]
            chance = np.exp(log_pmf(self.design.null.family, end, self.params)[:, 0])
            # In a flat null the extreme of a replicate is near the end, even if it is not on it.
            thin = chance * (last - first) < 0.5
            found |= thin & (self.nobs * chance < UNSURPRISING)
        return found

    @cached_property
    def informative(self) -> Array:
        return self.nobs * (1 - self.p.max(axis=1))

    @cached_property
    def concentration(self) -> Array:
        return np.einsum("bk,bk->b", self.p, self.p)

    def variance_inflation(self, weights: Weights) -> Array:
        absorbed = self.basis @ (self.directions * self.p[:, None]).transpose(0, 2, 1)
        lone = np.zeros_like(self.p)  # what one observation in each cell contributes
        for j, weight in enumerate(weights):
            free = self.basis[:, j] - (absorbed[:, j : j + 1] @ self.directions)[:, 0]
            lone += weight * self.in_use[:, j : j + 1] * free * free
        mean, variance = self.derived(moments, weights)
        excess = np.einsum("bk,bk->b", self.p * lone, lone) - mean**2 - variance
        return np.where(variance > 0, quotient(excess, variance * self.nobs), np.inf)

    @cached_property
    def surprising_ends(self) -> Array:
        p, possible = self.uncut_p, np.isfinite(self.raw_log_p)
        ends = np.column_stack([possible.argmax(axis=1), -1 - possible[:, ::-1].argmax(axis=1)])
        surprising = self.nobs[:, None] * p[np.arange(len(p))[:, None], ends] < UNSURPRISING
        # An end that was taken from the data is always reached.
        for parameter in self.design.null.from_data:
            surprising[:, int(parameter.from_range == "largest")] = False
        return surprising

    def within(self, cells: Array) -> tuple[Array, Array]:
        terms = self.basis[:, :LEADING_TERMS, cells] * self.in_use[:, :LEADING_TERMS, None]
        return terms, self.p[:, cells]

    @property
    def steps(self) -> tuple[Array, Array]:
        return self.p, self.basis

    def maxent(self, coef: Array, chosen: Array, index: Array) -> Maxent:
        rows = slice(None) if len(self) == 1 else index
        return solve_maxent(self.p[rows], self.basis[rows], coef, chosen)

    def parts_of(
        self, null: int, log_ratio: Array | float = 0.0
    ) -> tuple[Family, Params, Cells, Array]:
        """Return what makes a `Distribution` of one null times exp(log_ratio), cut included."""
        cut = np.zeros(len(self.cells))
        if self.extent is not None:
            kept = np.isfinite(self.log_p[null])
            cut[kept] = self.log_p[null, kept] - self.raw_log_p[null, kept]
            cut[~kept] = -np.inf
        params = take(self.params, slice(null, null + 1))
        return self.design.null.family, params, self.cells, cut + log_ratio
