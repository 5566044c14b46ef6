"""The sharpened regression p0_i(x) d_i(x): each row's own terms, with weights that all share."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.core.sharpening import Form, Starts, fourier_density
from lpstat.core.terms import LPTerm, Term, evaluated
from lpstat.regression.scoring.strata import Strata
from lpstat.regression.scoring.tabulation import Tabulation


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

    def terms_on(self, table: Tabulation) -> Array:
        values = evaluated(self.terms, table.low, table.high, table.basis).copy()
        for index, (term, limit) in enumerate(zip(self.terms, self.limits, strict=True)):
            if isinstance(term, LPTerm):
                values[table.fourth[:, : term.order].max(axis=1) > limit, index] = 0.0
        return values

    def starts(self, strata: Strata, weights: Array) -> list[Starts]:
        """Lay out the strata that have any weight, for the maxent solver."""
        parts = []
        for table in strata.tabulations():
            if (own := weights[table.strata] > 0).any():
                terms = self.terms_on(table)[None, own]
                parts.append(Starts(weights[table.strata][own], table.p[None, own], terms))
        return parts

    def log_ratio(self, table: Tabulation) -> tuple[Array, Array]:
        """Return log d by cell, and each stratum's normalising constant."""
        if not self.terms:
            return np.zeros(table.p.shape), np.zeros(len(table.p))
        with np.errstate(divide="ignore"):
            if self.form == "fourier":
                coef = np.tile(self.weights, (len(table.p), 1))
                density, shift = fourier_density(table.p, self.terms_on(table), coef)
                return np.log(density), shift
            series = self.weights @ self.terms_on(table)
            constant = log_sum_exp(np.log(table.p) + series)
        # The ceiling binds only where p0 is 0, and keeps their product from being NaN.
        return np.minimum(series - constant[:, None], 709.0), constant

    def probabilities(self, table: Tabulation) -> Array:
        return table.p * np.exp(self.log_ratio(table)[0])


UNSHARPENED = Tilt("maxent", (), np.zeros(0), np.zeros(0))
