"""The sharpened regression p0_i(x) d_i(x): each row's own terms, with weights that all share.

Each row has one more term, lambda_i x, which is solved so that the row keeps the mean of p0_i.
"""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.kept_means import KeptMeans
from lpstat.core.sharpening import Form, fourier_keeping_means
from lpstat.core.terms import Indicator, LPTerm, Term, evaluated
from lpstat.core.tilt_likelihood import NullGroup
from lpstat.model.regression import Regression
from lpstat.model.rows.tabulation import Tabulation


class Tilt(NamedTuple):
    """A comparison density for any row, fitted or new."""

    form: Form
    terms: tuple[Term, ...]
    #: theta for the maxent form, and the LP coefficients for the Fourier form.
    weights: Array
    #: A row goes without an LP term whose kurtosis there is beyond that in any fitted row.
    limits: Array

    @property
    def order(self) -> int:
        """The highest LP order that it needs."""
        return max((term.order for term in self.terms if isinstance(term, LPTerm)), default=1)

    @property
    def cuts(self) -> Array:
        return np.unique(np.concatenate([np.zeros(0), *(term.cuts for term in self.terms)]))

    def resolved(self, model: Regression, table: Tabulation) -> Tabulation:
        """Split the cells on which a term is not constant."""
        if not (table.wide and self.cuts.size):
            return table
        # A family that ends on a ceiling can rise too steeply towards it for one wide cell.
        tops = [t.first for t in self.terms if isinstance(t, Indicator) and t.last == np.inf]
        steps = np.floor(1.5 ** np.arange(2, 90))
        graded = [top - step for top in tops for step in steps[steps < top]]
        edges = with_cuts(table.edges, np.union1d(self.cuts, graded))
        return Tabulation(model, table.strata, table.values, edges, self.order)

    def terms_on(self, table: Tabulation) -> Array:
        values = evaluated(self.terms, table.low, table.high, table.basis).copy()
        for index, (term, limit) in enumerate(zip(self.terms, self.limits, strict=True)):
            if isinstance(term, LPTerm):
                values[table.fourth[:, : term.order].max(axis=1) > limit, index] = 0.0
        return values

    @quiet
    def group(self, table: Tabulation, weight: Array) -> NullGroup:
        """Lay out the strata of a table for the solver, which is to leave their means free."""
        terms = np.ascontiguousarray(self.terms_on(table).swapaxes(0, 1))
        return NullGroup(weight, np.log(table.p)[None], terms[None])

    @quiet
    def log_ratio(self, table: Tabulation) -> tuple[Array, Array]:
        """Return log d by cell, and each stratum's normalising constant."""
        if not self.terms:
            return np.zeros(table.p.shape), np.zeros(len(table.p))
        series, means = self.weights @ self.terms_on(table), kept_means(table)
        if self.form == "fourier":
            density, shift = fourier_keeping_means(table.p, series, means)
            return np.log(density), shift
        log_p = np.log(table.p)
        series += means.exponents(log_p, series[None]).T * means.term
        constant = log_sum_exp(log_p + series)
        # The ceiling binds only where p0 is 0, and keeps their product from being NaN.
        return np.minimum(series - constant[:, None], 709.0), constant

    def probabilities(self, table: Tabulation) -> Array:
        return table.p * np.exp(self.log_ratio(table)[0])


def with_cuts(edges: Array, cuts: Array) -> Array:
    """Add `cuts` to each row of edges. One that a row has, or cannot reach, adds an empty cell."""
    cuts = cuts[(cuts > edges[:, 0].min()) & (cuts < edges[:, -1].max())]
    return np.sort(np.hstack([edges, np.clip(cuts, edges[:, :1], edges[:, -1:])]), axis=1)


def kept_means(table: Tabulation) -> KeptMeans:
    return KeptMeans.of(table.p, table.cell_means)


UNSHARPENED = Tilt("maxent", (), np.zeros(0), np.zeros(0))
