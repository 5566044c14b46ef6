"""`Repair`: the regression that an explanation describes, fitted to the rows."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.work import spend
from lpstat.engine.causes.departures import Explanation
from lpstat.engine.causes.records import Group
from lpstat.model.design import Predictor
from lpstat.model.newton import Maximum, log_likelihood, maximise
from lpstat.model.regression import Regression
from lpstat.model.rows.strata import COARSE
from lpstat.model.split_matrix import SplitMatrix
from lpstat.nulls.base import Family
from lpstat.nulls.masses import guarded_logpmf
from lpstat.nulls.row_stand_ins import GUESSES, OddValue, TwoGroups, cut, own_of
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZeroChanged
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign

#: A fit stops when twice the log-likelihood that is left is this small beside any price.
SETTLED = 0.1
#: The LP terms that say how much misfit is left.
ORDERS = 4
# How far along a link's line a start may lie: beyond that the likelihood is too flat to leave.
_FARTHEST = 5.0
# For a parameter with no guesses of its own, such as a share of zeros.
_SHARES = (0.03, 0.3)
# A column with less than this share of its length outside a design adds nothing to it.
_SPANNED = 1e-5
# A fit's products of columns, in `core.work`'s units for each row and pair of coefficients.
_PRODUCT_WORK = 0.01
# Finer than a replicate's, so that a value that stands out has a cell of its own.
_RESOLUTION = COARSE._replace(step=0.1, cells=128)


class Layers(NamedTuple):
    """A family, taken apart."""

    counting: Family
    zeros: ZeroChanged | None
    low: float
    high: float

    @classmethod
    def of(cls, family: Family) -> "Layers":
        low, high = 0.0, math.inf
        if isinstance(family, Truncated):
            low, high, family = max(family.low, 0.0), family.high, family.base
        if isinstance(family, ZeroChanged):
            return cls(family.counting, family, low, high)
        return cls(family, None, low, high)

    @property
    def untruncated(self) -> Family:
        if self.zeros is None or self.zeros.counting is self.counting:
            return self.zeros or self.counting
        family = self.zeros.configure()
        own = family.parameters[len(family.counting.parameters) :]
        family.counting, family.parameters = self.counting, (*self.counting.parameters, *own)
        return family

    @property
    def family(self) -> Family:
        return cut(self.untruncated, self.low, self.high)


class CoarseAnalysis(RegressionAnalysis):
    """An analysis that is only a step in a search, and so is scored roughly."""

    @cached_property
    def fits(self) -> RowFits:
        return RowFits(RowDesign(self.model, resolution=_RESOLUTION), self.y[None], self.top)


@dataclass(frozen=True, eq=False)
class Repair:
    explanation: Explanation
    #: On all the rows that are searched, wild ones too.
    model: Regression
    #: Marks the rows that it was fitted to.
    tame: Array
    #: Of those rows.
    analysis: CoarseAnalysis
    #: The log-likelihood that its law gains with no departure at all.
    head_start: float = 0.0

    @property
    def loss(self) -> float:
        return self.head_start - float(self.analysis.top.llf[0])

    @property
    def fits(self) -> RowFits:
        return self.analysis.fits

    @property
    def layers(self) -> Layers:
        family = self.model.family
        while isinstance(family, OddValue):
            family = family.base
        return Layers.of(family)

    @cached_property
    def values(self) -> dict[str, Array]:
        """The parameters of all the rows, each of shape (rows,) or (1,)."""
        values = self.model.values(self.model.etas(self.analysis.top.coef))
        return {name: np.ravel(value) for name, value in values.items()}

    @cached_property
    def counted_zeros(self) -> float:
        """How many zeros the law of the other values would give the rows that have them."""
        layers = self.layers
        chances = np.exp(
            guarded_logpmf(layers.counting, np.zeros(1), own_of(layers.counting, self.values))
        )
        if layers.zeros is not None:
            chances = chances * (1 - np.exp(self.log_chances(np.zeros(1)))) / (1 - chances)
        return self.count(np.where(np.isnan(chances), 0.0, chances))

    @cached_property
    def groups(self) -> tuple[list[Group], list[float]]:
        """A mixture's groups, and their variances, at the average row."""
        family = self.layers.counting
        assert isinstance(family, TwoGroups)
        typical = {
            name: np.average(values, None, self.model.weights, keepdims=True)
            if len(values) > 1
            else values
            for name, values in self.values.items()
        }
        parts = [
            [np.asarray(part).item() for part in group] for group in family.moments(typical) or ()
        ]
        return [Group(weight, mean) for weight, mean, _ in parts], [part[2] for part in parts]

    def count(self, by_row: Array) -> float:
        """Add up a figure of each searched row, by weight, over those that it was fitted to."""
        return float(self.model.weighted(np.broadcast_to(by_row, self.tame.shape))[self.tame].sum())

    def log_chances(self, x: Array) -> Array:
        """Return each row's log probability of `x`."""
        logs = self.model.log_probability(_as_seen(self.model, x), self.values)
        return np.broadcast_to(logs, self.tame.shape)

    def expected(self, low: float, high: float) -> float:
        """Return how many values it expects in the cells that lie within low..high."""
        nulls = self.fits.nulls
        inside = (nulls.cells.low >= low) & (nulls.cells.high <= high)
        return float(nulls.p[0, inside].sum() * nulls.nobs[0])

    def expected_at(self, value: float) -> float:
        return self.count(np.exp(self.log_chances(np.array([float(value)]))))


def _as_seen(model: Regression, y: Array) -> Array:
    return y if model.classes is None else model.classes.grouped(y)


def spread_score(fits: RowFits) -> float:
    """Return the excess of spread in standard errors. A class has a rank, but no residual."""
    if not fits.nulls.grouped:
        return float(fits.dispersion.z[0])
    return float(np.sqrt(fits.nobs[0]) * fits.coef[0, 1:2].sum())


def refitted(
    analysis: RegressionAnalysis, model: Regression, rows: Array | slice, top: Maximum
) -> CoarseAnalysis:
    """Return the analysis of some rows under `model`, which has only those."""
    parts = {field.name: getattr(analysis, field.name) for field in fields(RegressionAnalysis)}
    parts.update(
        model=model, y=_as_seen(model, analysis.y[rows]), top=top, source=analysis.source[rows]
    )
    return CoarseAnalysis(**parts)


def repair(
    analysis: RegressionAnalysis,
    explanation: Explanation,
    model: Regression,
    tame: Array,
    near: Sequence[Mapping[str, Array]],
    settled: float = SETTLED,
) -> Repair:
    """Fit `model` to the `tame` rows, from the best of the parameter values in `near`."""
    own, y = model if tame.all() else model.some(tame), _as_seen(model, analysis.y[None, tame])
    options = [_starts(p, near, p is model.predictors[0]) for p in model.predictors]
    points = np.array([np.concatenate(parts) for parts in itertools.product(*options)])
    start = points[log_likelihood(own, y, points).argmax()] if len(points) > 1 else points[0]
    top = maximise(own, y, start, settled)
    spend(_PRODUCT_WORK * (y.size + 10 * own.dense_width) * own.dense_width**2)
    return Repair(explanation, model, tame, refitted(analysis, own, tame, top))


def _starts(predictor: Predictor, near: Sequence[Mapping[str, Array]], main: bool) -> list[Array]:
    name, link, rows = predictor.name, predictor.link, len(predictor.matrix)
    known = [values[name] for values in near if name in values]
    guesses = [np.array([guess]) for guess in GUESSES.get(name, () if known else _SHARES)]
    starts = [np.zeros(predictor.width)] * (main and not known)
    for value in known if main else known[:1] + guesses:
        eta = np.nan_to_num(link.eta(value), posinf=10 * _FARTHEST, neginf=-10 * _FARTHEST)
        if link.boxed:
            eta = np.clip(eta, 0.0, min(link.ceiling, _FARTHEST))
        elif not main and link.kind != "identity":
            eta = np.clip(eta, -_FARTHEST, _FARTHEST)
        if predictor.constant:
            starts.append(eta.mean(keepdims=True))
        else:
            starts.append(predictor.total(np.broadcast_to(eta - predictor.offset, rows)) / rows)
    return list({start.tobytes(): start for start in starts}.values())


def beyond_span(matrix: SplitMatrix, columns: Array) -> Array:
    """Return what `columns` add to a design, in orthonormal columns."""
    rows = len(columns)
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    directions, sizes, _ = np.linalg.svd(matrix.residuals(columns), full_matrices=False)
    return directions[:, sizes > _SPANNED] * math.sqrt(rows)


def with_columns(predictor: Predictor, columns: Sequence[Array]) -> Predictor:
    if not columns:
        return predictor
    added = beyond_span(predictor.matrix, np.hstack(columns))
    return predictor.with_matrix(predictor.matrix.beside(added))
