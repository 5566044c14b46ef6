"""Sums of the rows' LP scores against functions of the covariates, and their null law."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.engine.quadratic import stretch
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.robust import ResampledUnits, RobustFits

_ENTRIES = 2**19


class StepFunctions(NamedTuple):
    """Functions of one variable: row i has the values `table[codes[i]]`."""

    codes: Array
    table: Array


class RowFunctions(NamedTuple):
    """All products of one function from each of `factors`, to be summed against T_order."""

    order: int
    factors: tuple[StepFunctions, ...]

    @property
    def width(self) -> int:
        return int(np.prod([steps.table.shape[1] for steps in self.factors]))

    def on(self, rows: slice) -> Array:
        """Shape (rows, functions)."""
        values, *others = (np.take(s.table, s.codes[rows], axis=0) for s in self.factors)
        for other in others:
            values = (values[:, :, None] * other[:, None, :]).reshape(len(values), -1)
        return values


def inflation(standardised: Array) -> Array:
    """Return each column's mean square less two standard errors, but no less than 1."""
    return np.maximum((standardised**2).mean(axis=0) - 2 * np.sqrt(2 / len(standardised)), 1.0)


class ScoreSums:
    """Each sum is centred, and in units of the deviation that it has if nothing is estimated.

    The law is that under the single fit `fits`, and serves its replicates too.
    """

    _by_vector: Array | None = None

    def __init__(self, fits: RowFits, functions: Sequence[RowFunctions], weights: Array) -> None:
        self._functions, nulls = functions, fits.nulls
        ends = np.cumsum([0, *(own.width for own in functions)]).tolist()
        self.blocks = list(map(slice, ends[:-1], ends[1:]))
        self._orders = np.repeat([own.order - 1 for own in functions], np.diff(ends)).astype(int)
        self._weights, self._origin, size = weights, fits, ends[-1]
        gram, slopes = np.zeros((size, size)), np.zeros((size, nulls.model.width))
        bend, fourth, self._own = np.zeros((3, size))
        for order, own, rows, values in self._chunks():
            strata, model = nulls.stratum[0, rows], nulls.model
            cross = nulls.moments.cross[strata, order]
            counted = values if model.weights is None else values * model.weights[rows]
            gram[np.ix_(own, own)] += counted @ values.T
            for a, (predictor, block) in enumerate(
                zip(model.predictors, model.blocks, strict=True)
            ):
                design = predictor.on_all(model.nobs).take(rows)
                slopes[own, block] += design.total(counted * cross[:, a])
            bend[own] += counted @ (cross[:, -1] * nulls.leverage[0, rows])
            self._own[own] += counted @ self._origin_scores[order, rows]
            fourth[own] += (np.square(values) * values * counted) @ nulls.moments.fourth[
                strata, order
            ]
        mean, absorbed = nulls.law_of(np.zeros((1, size)), slopes[None], bend[None])
        self._mean, self._scale = mean[0], quotient(np.ones(size), np.sqrt(np.diag(gram)))
        self.covariance = (gram + absorbed[0]) * np.outer(self._scale, self._scale)
        self.covariance /= stretch(nulls)[0]
        #: A bound on each sum's excess kurtosis, and on its squared skewness.
        self.roughness = fourth * self._scale**2 * self._scale**2  # a fourth power can overflow
        if isinstance(fits, RobustFits):
            self._use_sandwich(fits, slopes, np.diag(gram + absorbed[0]))

    def _use_sandwich(self, fits: RobustFits, slopes: Array, null_variance: Array) -> None:
        scores = self._origin_scores * self._weights
        parts = (
            (own.on(slice(None)).T * scores[own.order - 1], slopes[block])
            for own, block in zip(self._functions, self.blocks, strict=True)
        )
        self._units = units = fits.unit_sums(parts, np.maximum(null_variance, 0.0))
        self._own = (self._own - self._mean * units.design_effect) * fits.discount(units)
        self._mean = np.zeros(len(self._own))
        self.covariance = units.covariance * np.outer(self._scale, self._scale)
        # The variance is estimated too, so normal theory needs more units.
        self.roughness = 6 * units.roughness

    @cached_property
    def _origin_scores(self) -> Array:
        return self._origin.scores(0, self._orders.max(initial=0) + 1)

    def _chunks(self) -> Iterator[tuple[int, Array, slice, Array]]:
        """Yield an order, its sums' places, some rows, and their values: (functions, rows)."""
        active = self._origin.nulls.active[0]
        for order in np.unique(self._orders).tolist():
            own = np.flatnonzero(self._orders == order)
            length = max(_ENTRIES // len(own), 1)
            for start in range(0, len(self._weights), length):
                rows = slice(start, start + length)
                values = np.hstack([f.on(rows) for f in self._functions if f.order == order + 1])
                values *= (self._weights[rows] * active[order, rows])[:, None]
                yield order, own, rows, values.T

    def allowing_for_draws(self) -> "ScoreSums":
        """Shrink the sums that dependence among the rows of given draws has widened."""
        if self._origin.nulls.n_draws:
            every = self._origin.on_every_vector(self.of)
            self._by_vector = every / np.sqrt(inflation(every))
        return self

    def of(self, fits: RowFits) -> Array:
        """Shape (samples, functions)."""
        if self._by_vector is not None:
            return self._by_vector[fits.vectors]
        if isinstance(fits, ResampledUnits):
            return self._units.resampled(fits.counts) * self._scale
        if fits is self._origin or isinstance(fits, RobustFits):
            return (self._own[None] - self._mean) * self._scale
        scores = fits.score_totals(self._orders.max(initial=0) + 1)
        sums = np.zeros((len(fits), len(self._orders)))
        for order, own, rows, values in self._chunks():
            if order < scores.shape[1]:
                sums[:, own] += scores[:, order, rows] @ values.T
        return (sums - self._mean) * self._scale
