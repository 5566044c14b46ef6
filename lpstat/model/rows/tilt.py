"""The sharpened regression p0_i(x) d_i(x): each row's own terms, with weights that all share."""

import math
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quotient
from lpstat.core.sharpening import Form, Starts, fourier_density
from lpstat.core.terms import LPTerm, MeanTerm, Term, evaluated
from lpstat.model.regression import Regression
from lpstat.model.rows.strata import Strata
from lpstat.model.rows.tabulation import Tabulation

# The mean's term levels off at about this many standard deviations. It then changes a far tail by
# a constant factor only, so a long one stays summable and a short one within its cells.
_LEVELS_OFF = 5.0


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

    def with_mean_term(self, weight: float = 0.0) -> "Tilt":
        """Return it with the mean's term last, at this weight."""
        count = len(self.terms) - (MeanTerm() in self.terms)
        weights, limits = self.weights[:count], self.limits[:count]
        terms = (*self.terms[:count], MeanTerm())
        return Tilt(self.form, terms, np.append(weights, weight), np.append(limits, np.inf))

    def resolved(self, model: Regression, table: Tabulation) -> Tabulation:
        """Split the cells on which a term is not constant."""
        if not (table.wide and self.cuts.size):
            return table
        edges = with_cuts(table.edges, self.cuts)
        return Tabulation(model, table.strata, table.values, edges, self.order)

    def terms_on(self, table: Tabulation) -> Array:
        values = evaluated(self.terms, table.low, table.high, table.basis).copy()
        for index, (term, limit) in enumerate(zip(self.terms, self.limits, strict=True)):
            if isinstance(term, LPTerm):
                values[table.fourth[:, : term.order].max(axis=1) > limit, index] = 0.0
            elif isinstance(term, MeanTerm):
                values[:, index] = _towards_mean(values[:, index], table.p)
                if self.form == "fourier":  # so that the series keeps its other coefficients
                    others = values[:, :index]
                    shared = others @ (table.p * values[:, index])[..., None]
                    values[:, index] -= (shared * others).sum(axis=1)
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


def with_cuts(edges: Array, cuts: Array) -> Array:
    """Add `cuts` to each row of edges. One that a row has, or cannot reach, adds an empty cell."""
    cuts = cuts[(cuts > edges[:, 0].min()) & (cuts < edges[:, -1].max())]
    return np.sort(np.hstack([edges, np.clip(cuts, edges[:, :1], edges[:, -1:])]), axis=1)


def _towards_mean(x: Array, p: Array) -> Array:
    """Return (x - mean) mean / variance, the score of the log mean, with its ends levelled off.

    The variance is taken from the mean absolute deviation, which a long tail leaves finite.
    """
    mean = (p * x).sum(axis=1, keepdims=True)
    spread = math.sqrt(math.pi / 2) * (p * np.abs(x - mean)).sum(axis=1, keepdims=True)
    reach = _LEVELS_OFF * (spread + 1)
    slope = quotient(mean, np.maximum(spread**2, mean))
    values = slope * reach * np.tanh((x - mean) / reach)
    return values - (p * values).sum(axis=1, keepdims=True)


UNSHARPENED = Tilt("maxent", (), np.zeros(0), np.zeros(0))
