"""Maximum likelihood for a batch of responses that share one design."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.arrowhead import unpacked
from lpstat.core.newton import Objective, newton
from lpstat.model.regression import Regression
from lpstat.model.row_derivatives import RowDerivatives

_MOST_STEPS = 80
# In units of twice the gain in log-likelihood that is still to be had.
_FINISHED, _QUADRATIC, _CLOSE_ENOUGH = 1e-11, 1e-6, 1e-3
_LONGEST_STEP = 8.0


class Maximum(NamedTuple):
    coef: Array
    llf: Array
    converged: Array
    #: The last step. It stays long where the likelihood rises all the way to infinity.
    drift: Array
    #: The observed information, from just before that step, as `core.arrowhead` packs it.
    packed: Array

    @property
    def information(self) -> Array:
        return unpacked(self.packed)


@quiet
def log_likelihood(model: Regression, y: Array, coef: Array) -> Array:
    return _summed(model, y, model.etas(coef))


def _summed(model: Regression, y: Array, etas: list[Array]) -> Array:
    total = model.weighted(model.log_probability(y, model.values(etas))).sum(axis=1)
    return np.where(total < np.inf, total, -np.inf)


def on_samples(model: Regression, samples: Array) -> Regression:
    """Keep these samples of a batch whose weights or offsets have shape (batch, rows)."""

    def own(values: Any) -> Any:
        return values[samples] if np.ndim(values) == 2 else values

    parts: list[Any] = [model.weights, *(p.offset for p in model.predictors)]
    if all(np.ndim(part) < 2 for part in parts):
        return model
    predictors = tuple(replace(p, offset=own(p.offset)) for p in model.predictors)
    return replace(model, predictors=predictors, weights=own(model.weights))


class Penalty(NamedTuple):
    """Minus the log density of a normal prior on the coefficients, less a constant."""

    centre: Array
    precision: Array


class Likelihood(Objective):
    """The weighted log-likelihood of each sample in `y`, shape (batch, rows), less any penalty.

    The samples share the design. Their weights and offsets may differ.
    """

    noise = _QUADRATIC
    #: The rows' derivatives at the last point that was asked about.
    by_row: RowDerivatives

    def __init__(self, model: Regression, y: Array, penalty: Penalty | None = None) -> None:
        self.model, self.y, self.penalty = model, y, penalty
        self.bounds = model.box if np.isfinite(model.box).any() else None
        self.levels = model.levels if penalty is None else 0
        self._part = np.arange(len(y)), model, y
        #: The last points that were valued, with their samples and predictors.
        self._last: tuple[Array, Array, list[Array]] = np.empty(0), np.empty(0), []

    def _of(self, samples: Array) -> tuple[Regression, Array]:
        if len(self.y) > 1 and not np.array_equal(samples, self._part[0]):
            self._part = samples, on_samples(self.model, samples), self.y[samples]
        return self._part[1:]

    def value(self, points: Array, rows: Array) -> Array:
        model, y = self._of(rows)
        self._last = points.copy(), rows, (etas := model.etas(points))
        total = _summed(model, y, etas)
        if self.penalty is not None:
            away = points - self.penalty.centre
            total -= (away @ self.penalty.precision * away).sum(axis=1) / 2
        return total

    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        (model, y), (last, samples, etas) = self._of(rows), self._last
        if not (np.array_equal(points, last) and np.array_equal(rows, samples)):
            etas = model.etas(points)
        scores, second = self.by_row = model.derivatives(y, etas)
        gradient, information = model.total(scores), -model.packed_gram(second)
        if self.penalty is not None:
            gradient -= (points - self.penalty.centre) @ self.penalty.precision
            information = unpacked(information) + self.penalty.precision
        return gradient, information

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        unitless = self.model.unitless
        # Coefficients that are running away may double.
        longest = np.maximum(points**2 @ unitless, _LONGEST_STEP**2)
        return np.sqrt(step**2 @ unitless / longest)


def maximise(model: Regression, y: Array, start: Array, finished: float = _FINISHED) -> Maximum:
    """Take damped Newton steps from `start`, for each row of `y`, shape (batch, rows)."""
    start = np.broadcast_to(start, (len(y), model.width))
    peak = newton(Likelihood(model, y), start, finished, _MOST_STEPS)
    return Maximum(
        peak.point, peak.value, peak.promise < _CLOSE_ENOUGH, peak.step, peak.information
    )
