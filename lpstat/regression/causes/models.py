"""`Models`: builds the regression that each explanation describes."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, weighted_quantile
from lpstat.engine.causes.departures import (
    OUTLIER_RANGE,
    Departure,
    Explanation,
    Kind,
    of_kind,
)
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.newton import log_likelihood
from lpstat.model.regression import Classes, Regression
from lpstat.nulls.adapters.by_row import ByRow
from lpstat.nulls.base import Family
from lpstat.nulls.row_stand_ins import (
    CHANCE,
    TRIALS,
    Body,
    OddValue,
    OtherLaw,
    body_of,
    matching,
    own_of,
    stand_in,
)
from lpstat.nulls.stand_ins import has_zero_parameter
from lpstat.nulls.wrappers.zero_changed import ZERO, ZeroInflated
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.causes.repairs import Layers, Repair, refitted, repair, with_columns

#: The departures that replace the null's law. Where there are two, the first one here holds.
BODIES: tuple[OtherLaw, ...] = ("tail", "two_wide_groups", "wider", "proportional", "narrower")
SPREADS: tuple[Kind, ...] = ("wider", "proportional", "narrower")
MIXTURE, TAIL, WIDER = Departure("two_wide_groups"), Departure("tail"), Departure("wider")
ZERO_KINDS: tuple[Kind, ...] = ("zero", "zero_formula")
ODD_KINDS: tuple[Kind, ...] = ("spike", "weight")
PILES: tuple[Kind, ...] = ("low_pile", "high_pile")
#: Rows that are set aside, on either side of their own means.
WILD: Kind = "high_outliers"
# A predicted mean of 0, or a chance of 0 or 1, would leave a stand-in no way to move.
_LEAST_MEAN = 1e-3
# A formula for the zeros needs this many zeros, and as many other rows, for each column.
_ZEROS_PER_COLUMN = 4
#: No wider design is tried for the zeros or the dispersion, or added to that of the mean.
MOST_ADDED = 64

Form = Literal["level", "slope", "line", "square", "log", "smooth"]


class Addition(NamedTuple):
    """Columns for the design of the mean, of the dispersion or of the zeros."""

    variables: tuple[str, ...]
    form: Form
    columns: Array
    #: How many coefficients they add, and among how many places they were picked.
    width: int
    choices: float


class Models:
    """A departure's `at` is a value, or its place in `additions` or `wild_rows`."""

    def __init__(self, analysis: RegressionAnalysis) -> None:
        self.analysis, self.y, model = analysis, analysis.y, analysis.model
        self.layers, self.main = Layers.of(model.family), model.predictors[0]
        #: Each row's weight, and the effective sample size that they add up to.
        self.weights, self.nobs = model.weighted(np.ones(len(self.y))), model.total_weight
        self.additions: list[Addition] = []
        self.wild_rows: list[Array] = []
        own = refitted(analysis, model, slice(None), analysis.top)
        self.null = Repair(frozenset(), model, np.ones(len(self.y), dtype=bool), own)
        counting = self.layers.counting
        trials = model.known.get(trials_parameter(counting) or "")
        self.trials = None if trials is None else np.broadcast_to(trials, self.y.shape)
        #: Whether the null is predictions, with nothing estimated for their mean.
        self.given = self.main.held
        #: The stand-in that the null's own law is, if any.
        self.body = body_of(counting)
        others = {p.name for p in counting.parameters} - {self.main.name, ZERO}
        names = [p.name for p in model.predictors if p.name in others and not p.held]
        #: The null's own estimated parameter for its spread.
        self.dispersion = names[0] if len(names) == 1 else None
        moments = (
            counting.mean_and_variance(own_of(counting, self.null.values))
            or own.fits.mean_and_variance
        )
        mean, variance = (np.broadcast_to(np.ravel(part), self.y.shape) for part in moments)
        mean = np.where(np.isfinite(mean), mean, self.y.mean())
        self._centre = self._laid_around(mean)
        #: A stand-in with about the null's variance, and the value of its spread that gives it.
        self._like_null = matching(mean, variance, self.trials)
        #: Whether the null is a table for each row, which has no mean that could be moved.
        self.listed = isinstance(counting, ByRow)

    @property
    def line(self) -> Array:
        """The null's fitted means, on the scale of a stand-in's link."""
        return np.asarray(self._centre.offset)

    def on_line(self, means: Array, rows: Array) -> Array:
        """Put means of these rows on the scale of `line`."""
        return self._centre.link.eta(_as_parameter(means, self.trials, rows))

    def is_null(self, body: Kind) -> bool:
        """Whether a stand-in is the null itself, and so could explain nothing."""
        return body == self.body and self.dispersion is not None

    def reshapes_variance(self, kind: Kind) -> bool:
        """Whether a stand-in differs from the null only in how its variance follows the mean."""
        return kind != "narrower" and self.body in SPREADS and self.dispersion is not None

    def fit(self, explanation: Explanation, near: Repair) -> Repair:
        tame = np.ones(len(self.y), dtype=bool)
        for departure in of_kind(explanation, WILD):
            tame[self.wild_rows[departure.at]] = False
        centre = {self._centre.name: self._centre.link.value(self.line)}
        starts = [near.values, self.null.values | centre if self.body else centre]
        model = self._model(explanation, self._body(explanation))
        if model.predictors[0].name not in starts[1]:
            starts[1] = self.null.values
        found = repair(self.analysis, explanation, model, tame, starts)
        replaced = self.listed and self._body(explanation)
        return replace(found, head_start=self._head_start) if replaced else found

    @cached_property
    def _head_start(self) -> float:
        """A smooth law beats the noisy tallies of a few draws, which is no fault of theirs."""
        model = self._model(frozenset(), self._like_null[0])
        llf = log_likelihood(model, self.y[None], np.zeros((1, model.width)))[0]
        return max(float(llf) + self.null.loss, 0.0)

    @property
    def has_room_for_zeros(self) -> bool:
        """Whether the zeros could support a formula of their own."""
        fewer = min(self.null.count(self.y > 0), self.null.count(self.y == 0))
        columns = self.main.width if self.main.width <= MOST_ADDED else 2
        enough = fewer >= _ZEROS_PER_COLUMN * max(columns, 2)
        return bool(enough and np.ptp(self.line) > 0)

    def code_length(self, rows: Array) -> float:
        """Return minus the log chance of these rows and values, if they could be any."""
        values, place = np.unique(self.y[rows], return_inverse=True)
        room = OUTLIER_RANGE * (np.abs(values - self._median) + 1)
        shares = np.bincount(place, self.weights[rows]) / self.nobs
        return float(np.log(room).sum() + (1 - np.log(shares[place])).sum())

    @cached_property
    def _median(self) -> float:
        return float(weighted_quantile(self.y, 0.5, self.null.model.weights))

    def added(self, explanation: Explanation, kind: Kind) -> list[Addition]:
        return [self.additions[departure.at] for departure in of_kind(explanation, kind)]

    def _laid_around(self, mean: Array) -> Predictor:
        parameter = main_parameter(stand_in("steady", False)) if self.trials is None else CHANCE
        link, value = Link.for_formula(parameter), _as_parameter(mean, self.trials, slice(None))
        return replace(self.main, name=parameter.name, link=link, offset=link.eta(value))

    def _body(self, explanation: Explanation) -> Body | None:
        kinds = {departure.kind for departure in explanation}
        if body := next((body for body in BODIES if body in kinds), None):
            return body
        moved = "mean" in kinds and self.listed
        return self._like_null[0] if moved or ("varying" in kinds and not self.dispersion) else None

    def _model(self, explanation: Explanation, body: Body | None) -> Regression:
        null = self.analysis.model
        family, counting = self._family(explanation, body)
        replaced = {p.name for p in self.layers.counting.parameters} if body else set()
        old = {p.name: p for p in null.predictors if p.name not in replaced}
        known = {name: values for name, values in null.known.items() if name not in replaced}
        if body and self.trials is not None:
            known[TRIALS.name] = null.known[trials_parameter(self.layers.counting) or ""]
        main = self._centre if body else self.main
        rest = [p for p in family.parameters if p.name not in {*known, main.name}]
        spread = next((p.name for p in rest if p in counting.parameters), None)
        columns: dict[str | None, list[Array]] = {
            main.name: [addition.columns for addition in self.added(explanation, "mean")],
            spread if body else self.dispersion: [
                addition.columns for addition in self.added(explanation, "varying")
            ],
            ZERO: [addition.columns for addition in self.added(explanation, "zero_formula")],
        }
        # A stand-in's spread may follow the covariates that the null's does.
        if body and (own := self._dispersion_design) is not None:
            columns[spread].append(own)
        predictors = [with_columns(main, columns[main.name])]
        for parameter in rest:
            name, more = parameter.name, columns.get(parameter.name, [])
            predictor = old.get(name) or Predictor(name, Link.for_constant(parameter))
            if more and predictor.constant:
                ones = predictor.on_all(len(self.y))
                predictor = Predictor(name, Link.for_formula(parameter), (name,), ones)
            if name == spread and body and not of_kind(explanation, *BODIES):
                predictor = Predictor.given(parameter, np.full(len(self.y), self._like_null[1]))
            predictors.append(with_columns(predictor, more))
        classes = self._classes(explanation)
        return Regression(family, tuple(predictors), known, null.unit, classes, null.weights)

    @property
    def _dispersion_design(self) -> Array | None:
        own = (p for p in self.analysis.model.predictors if p.name == self.dispersion)
        return next((p.matrix.toarray() for p in own if not p.constant), None)

    def _family(self, explanation: Explanation, body: Body | None) -> tuple[Family, Family]:
        """Return the whole family, and the law of the counts inside it."""
        layers = self.layers
        for kind, at in of_kind(explanation, "floor", "ceiling"):
            layers = layers._replace(low=at) if kind == "floor" else layers._replace(high=at)
        if body:
            counting = stand_in(body, self.trials is not None, layers.low, layers.high)
            layers = layers._replace(counting=counting)
        if body == "narrower":
            layers = layers._replace(low=0.0, high=math.inf)
        if of_kind(explanation, "zero", "zero_formula") and not has_zero_parameter(
            layers.untruncated
        ):
            layers = layers._replace(zeros=ZeroInflated(layers.counting))
        family, own = layers.family, self.analysis.model.family
        if layers == self.layers and family.parameters != own.parameters:
            family = own  # its truncation has widened the parameters' ranges
        for kind, at in of_kind(explanation, "spike", "weight"):
            family = OddValue(family, at, added=kind == "spike")
        return family, layers.counting

    def _classes(self, explanation: Explanation) -> Classes | None:
        """Read a pile as its value and all beyond it."""
        piles = of_kind(explanation, *PILES)
        if not piles:
            return self.analysis.model.classes
        ends = sorted((0, d.at) if d.kind == "low_pile" else (d.at, math.inf) for d in piles)
        return Classes(*np.array(ends, dtype=float).T)


def _as_parameter(means: Array, trials: Array | None, rows: Array | slice) -> Array:
    """Return a stand-in's mean or chance, kept off the ends of its range."""
    if trials is None:
        return np.where(means > 0, means, _LEAST_MEAN)
    return np.clip(means / np.maximum(trials[rows], 1), 1e-9, 1 - 1e-9)
