"""A mean or a spread that follows the covariates in another way than the null has it."""

import itertools
import math
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quotient
from lpstat.model.formula.bases import b_spline, ns
from lpstat.model.formula.written import quoted
from lpstat.model.split_matrix import SplitMatrix
from lpstat.nulls import remedies
from lpstat.report.grouping import FITTED_MEAN
from lpstat.report.numbers import told_apart
from lpstat.search.constants import CLEAR, COLUMN, PROMISING, VAGUE
from lpstat.search.departure import GROSS, Departure, in_order
from lpstat.search.departures.outliers import far_rows
from lpstat.search.departures.spread import Freed, OtherFamily, Spread, pearson_ratio
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.leftover import odd_shape, smooth_scores
from lpstat.search.plan import WIDEST, AddedColumns, ModelPlan, Role, beyond_span, dispersion_of
from lpstat.search.problem import Problem, Variable
from lpstat.search.subsets import spread_along, subsets

# So many are fitted in a round, and pairs are formed among so many variables.
_AT_ONCE, _MOST_PAIRED = 3, 12
_SPLINE_DF, _PLAIN = 4, ("square", "log")
# A number with no more values than this is taken as a factor, and not given a spline.
_MOST_LEVELS = 5
# A logarithm differs enough from a line if the values span this ratio.
_WIDE = 4.0
# Means that tell nothing have a slope near 0, on either side, and are only too spread out.
_BACKWARDS = -0.2

_CANDIDATES: "weakref.WeakKeyDictionary[Problem, list[AddedColumns]]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class AddedTrend(Departure):
    """Columns that are added to a design. A score test picks the few that are fitted."""

    is_trend = True

    columns: AddedColumns
    #: How many coefficients they add, and among how many places they were picked.
    width: int = field(default=1, compare=False, repr=False)
    choices: int = field(default=1, compare=False, repr=False)

    @classmethod
    def ranked(cls, fit: Fit, role: Role) -> Iterator["AddedTrend"]:
        """Yield the best form for each of the few most promising variables."""
        problem = fit.problem
        if problem not in _CANDIDATES:
            _CANDIDATES[problem] = list(_candidates(problem))
        offered = [own for own in _CANDIDATES[problem] if own.role == role]
        if problem.trends is not None:
            feature = "mean" if role == "mean" else "dispersion"
            offered = [
                c
                for c in offered
                if not c.variables or (feature, frozenset(c.variables)) in problem.trends
            ]
        places = [{own.variables for own in offered if len(own.variables) == k} for k in range(3)]
        hopes = []
        # A wrong family may have made a wiggle look real, so a plainer curve gets another try.
        for old in in_order(fit.departures):
            if isinstance(old, cls) and old.columns.form == "spline":
                plainer = (c for c in offered if c.place == old.columns.place and c.form in _PLAIN)
                yield from (cls(own, 1, old.choices) for own in plainer)
        for columns, (gain, width) in zip(offered, _gains(fit, role, offered), strict=True):
            trend = cls(
                columns, width, len(places[len(columns.variables)]) * max(len(columns.variables), 1)
            )
            if width and columns not in fit.plan.columns:
                hopes.append(
                    (
                        gain - trend.penalty(problem) * trend.inflation(problem) / 2,
                        gain - trend.penalty(problem),
                        trend,
                    )
                )
        taken: list[tuple[str, ...]] = []
        for hope, _, trend in sorted(hopes, key=lambda own: -own[1]):
            wanted = hope > 0 or (problem.trends is not None and not taken)
            if (
                wanted
                and len(taken) < _AT_ONCE
                and taken.count(trend.columns.variables) < 1 + (len(taken) == 1)
            ):
                taken.append(trend.columns.variables)
                yield trend

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(columns=(*plan.columns, self.columns))

    def replaces(self, other: Departure) -> bool:
        return isinstance(other, AddedTrend) and other.columns.place == self.columns.place

    def penalty(self, problem: Problem) -> float:
        # The fitted mean shares every covariate's fault, and a spline imitates any plainer curve.
        bends = self.columns.variables == (FITTED_MEAN,) and self.columns.form != "slope"
        vague = VAGUE * (bends or self.columns.form == "spline")
        return (
            problem.parameter_penalty + math.log(self.choices) + COLUMN * (self.width - 1) + vague
        )


@dataclass(frozen=True)
class MeanForm(AddedTrend):
    stage = GROSS

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if not problem.alike:
            yield from cls.ranked(fit, "mean")
        elif problem.ordered and not problem.fits_mean and abs(smooth_scores(fit)[0]) > PROMISING:
            yield cls(AddedColumns("mean", (), "level", np.ones((1, 1))))

    def inflation(self, problem: Problem) -> float:
        return problem.inflation[0]

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        if self.columns.text:
            yield (self,)
        elif fit.problem.alike and fit.problem.main is not None:
            yield (Freed(fit.problem.main.name),)

    def finding(self, evidence: Evidence) -> Finding:
        variables, form = self.columns.variables, self.columns.form
        if not variables:
            return _level(evidence)
        if form == "slope":
            slope = _slope(evidence)
            lead = f"The fitted means are too {'flat' if slope > 1 else 'spread out'}"
            lead = "The fitted means run the wrong way" if slope < _BACKWARDS else lead
        elif len(variables) > 1:
            lead = f"The effect of {variables[0]} depends on {variables[1]}"
        elif variables == (FITTED_MEAN,):
            lead = "The counts bend away from the fitted means, as under a wrong link"
        else:
            lead = f"The effect of {variables[0]} has another shape than the model allows"
        ends = form in ("line", "slope") and len(variables) == 1
        own = subsets(evidence.null, variables, True, ends)
        places = [
            "{}, against {}".format(*told_apart(s.observed, s.expected))
            + " expected under the null" * (s is own[0])
            + f", {s.where}"
            for s in own
        ]
        sentence = f"{lead}: the counts average {'; and '.join(places)}."
        if max(abs(subset.z) for subset in own) < CLEAR / 2 and not evidence.is_alone:
            sentence += f" It shows more clearly {evidence.allowing}."
        found = Finding("mean_form", sentence, own[0].observed, own[0].expected, "mean form")
        if FITTED_MEAN in variables:
            return found
        clearest = max(own, key=lambda subset: abs(subset.z))
        figures = "{}, against {}".format(*told_apart(clearest.observed, clearest.expected))
        return found._replace(
            sequel=f"{lead.removesuffix(' than the model allows')} too: {figures}, {clearest.full}."
        )


@dataclass(frozen=True)
class VaryingSpread(AddedTrend):
    rivals = ("zeros",)

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if problem.alike or (problem.trials is not None and problem.trials.max() <= 1):
            return
        # Until the spread is right on the whole, its trends say nothing.
        if fit.has_spread or fit.plan.stretched or 2 / 3 < pearson_ratio(fit.unwarped) < 3 / 2:
            yield from cls.ranked(fit, "spread")

    def follows(self, other: Departure, fit: Fit) -> bool:
        return isinstance(other, Spread | MeanForm)

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        problem = fit.problem
        own = (self,) if self.columns.text else (MainFormula("spread"),)
        for family in remedies.wider(problem.trials is not None, True):
            yield (OtherFamily(family),)
            if dispersion_of(problem, ModelPlan()) is None:
                yield (OtherFamily(family), *own)
        if dispersion_of(problem, ModelPlan()) is not None:
            yield own

    def finding(self, evidence: Evidence) -> Finding:
        return spread_along(evidence, self.columns.variables[0])


@dataclass(frozen=True)
class MainFormula(Departure):
    """The spread or the zeros get the main formula. It is a remedy, and never a cause."""

    role: Role

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        return iter(())

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(formulas=plan.formulas | {self.role})

    def replaces(self, other: Departure) -> bool:
        return isinstance(other, AddedTrend) and other.columns.role == self.role

    def finding(self, evidence: Evidence) -> Finding:
        return odd_shape(evidence)


def _level(evidence: Evidence) -> Finding:
    null, problem = evidence.null, evidence.problem
    if not problem.counted or problem.model.classes is not None:
        found = odd_shape(evidence)
        side = "higher" if smooth_scores(null)[0] > 0 else "lower"
        sentence = found.sentence.replace("The shape differs", f"The values run {side}")
        return found._replace(
            name="shape" if problem.alike else "mean_form", sentence=sentence, phrase=f"mean {side}"
        )
    seen, due = (float(np.sum(own * null.weights) / null.nobs) for own in (null.y, null.moments[0]))
    contrast, side = (
        evidence.figures(seen, due, 1 if seen > due else -1),
        "higher" if seen > due else "lower",
    )
    if problem.alike:
        return contrast.finding(
            "shape", f"The values run {side}: their mean is {{}}.", f"mean {side}"
        )
    sentence = (
        f"The fitted means run too {'low' if seen > due else 'high'}: the counts average {{}}."
    )
    return contrast.finding("mean_form", sentence, f"mean {side}")


def _slope(evidence: Evidence) -> float:
    """Regress the mended means on the null's, on the link's scale.

    On their own scale, means that are all too low would pass for too flat.
    """
    best = evidence.best
    line, mended = (
        best.of_null.line,
        best.line if best.problem.main else best.problem.on_line(best.moments[0]),
    )
    return float(quotient(*np.cov([line, mended], bias=True, aweights=best.weights)[0, ::-1]))


def _gains(fit: Fit, role: Role, offered: list[AddedColumns]) -> Iterator[tuple[float, int]]:
    """Yield the log-likelihood that each promises by a score test, and the rank that it adds."""
    if not offered:
        return
    scores, information, design = _scores(fit, role)
    root = np.sqrt(information * fit.weights)
    # A curve through one far row would hide it, and say nothing of the others.
    root[far_rows(fit.problem)] = 0.0
    columns = np.hstack([own.values for own in offered]) * root[:, None]
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    columns = design.scaled(root).residuals(columns)
    residuals = quotient(scores * fit.weights, root)
    spread = max(float(residuals**2 @ (information * (root > 0)) / (root @ root)), 0.2)
    start = 0
    for own in offered:
        part = columns[:, start : (start := start + own.values.shape[1])]
        sizes, directions = np.linalg.eigh(part.T @ part)
        added = sizes > 1e-9
        along = (residuals @ part) @ directions[:, added]
        yield float(along**2 @ (1 / sizes[added])) / spread / 2, int(added.sum())


def _scores(fit: Fit, role: Role) -> tuple[Array, Array, SplitMatrix]:
    """Return each row's score and information for a role, and the design that the role has."""
    plain, problem, rows = fit.unwarped, fit.problem, len(fit.y)
    model = plain.model
    name = (
        (problem.main or plain.plan.family) and model.predictors[0].name
        if role == "mean"
        else dispersion_of(problem, plain.plan)
        if fit.has_spread
        else None
    )
    for k, own in enumerate(model.predictors):
        if own.name == name:
            scores = np.nan_to_num(model.scores(plain.y[None], model.etas(plain.coef[None]))[k][0])
            design = own.on_all(rows) if own.width else SplitMatrix(np.empty((rows, 0)))
            return scores, _smoothed(scores**2, plain), design
    mean, variance = plain.moments
    residuals = np.nan_to_num(quotient(fit.y - mean, np.sqrt(variance))).clip(-5, 5)
    taken = [own.values for own in fit.plan.added(role)] + [np.ones((rows, int(role == "spread")))]
    scores = (
        residuals
        if role == "mean"
        else residuals**2 - np.average(residuals**2, weights=fit.weights)
    )
    return scores, _smoothed(scores**2, plain), SplitMatrix(np.hstack(taken))


def _smoothed(squares: Array, fit: Fit, groups: int = 8) -> Array:
    """Estimate each row's information by the mean squared score of rows with like means."""
    order = np.argsort(np.broadcast_to(fit.line, squares.shape), kind="stable")
    group = np.empty(len(order), np.intp)
    group[order] = np.arange(len(order)) * min(groups, 1 + len(order) // 30) // len(order)
    means = quotient(np.bincount(group, squares * fit.weights), np.bincount(group, fit.weights))
    return np.maximum(means, 1e-6 * means.max() + 1e-300)[group]


def _candidates(problem: Problem) -> Iterator[AddedColumns]:
    """List the terms that a statistician would try."""
    line, ones = problem.line, np.ones((len(problem.y), 1))
    yield AddedColumns("mean", (), "level", ones)
    if np.ptp(line) > 1e-6:
        centred = _standardised(line - np.average(line, weights=problem.weights))
        if not problem.fits_mean:
            yield AddedColumns("mean", (FITTED_MEAN,), "slope", centred)
        # A bend must not stand in for a wrong level or slope, which are the plainer names.
        straight = SplitMatrix(np.hstack([ones, centred]))
        for form, degree in (("square", 2), ("cubic", 3)):
            bends = beyond_span(straight, centred ** np.arange(2, degree + 1))
            yield from [AddedColumns("mean", (FITTED_MEAN,), form, bends)] * (
                bends.shape[1] == degree - 1
            )
        yield AddedColumns("spread", (FITTED_MEAN,), "line", centred)
    variables = {k: v for k, v in problem.variables.items() if k != FITTED_MEAN}
    plain = {
        name: own
        for name, values in variables.items()
        if 0 < (own := _coded(values)).shape[1] <= WIDEST
    }
    for name, columns in plain.items():
        term, values = _term(problem, name), variables[name]
        yield AddedColumns("mean", (name,), "line", columns, term)
        yield AddedColumns("spread", (name,), "line", columns, term)
        if not isinstance(values, pd.Categorical):
            yield from _curves(name, term, np.asarray(values, float), problem)
    paired = [name for name, columns in plain.items() if columns.shape[1] <= 8][:_MOST_PAIRED]
    for pair in itertools.combinations(paired, 2):
        # It is a number's effect that depends on a factor.
        first, second = sorted(pair, key=lambda name: _is_factor(variables[name]))
        products = (plain[first][:, :, None] * plain[second][:, None]).reshape(len(ones), -1)
        if products.shape[1] <= WIDEST // 2:
            text = ":".join(_term(problem, name) for name in pair)
            yield AddedColumns("mean", (first, second), "product", products, text)


def _curves(name: str, term: str, x: Array, problem: Problem) -> Iterator[AddedColumns]:
    curve, levels = AddedColumns("mean", (name,), "", x), np.unique(x)
    if len(levels) < 3:
        return
    yield replace(curve, form="square", values=np.column_stack([x, x**2]), text=f"I({term}^2)")
    if 0 < _WIDE * levels[0] < levels[-1]:
        yield replace(curve, form="log", values=np.log(x)[:, None], text=f"log({term})")
    elif levels[0] == 0 and levels[-1] > _WIDE:
        yield replace(curve, form="log", values=np.log1p(x)[:, None], text=f"log({term} + 1)")
    if 3 < len(levels) <= _MOST_LEVELS:
        yield replace(curve, form="factor", values=_coded(pd.Categorical(x)), text=f"C({term})")
    elif len(levels) > _MOST_LEVELS:
        try:
            step = ns(np.maximum(problem.observations.round(), 1).astype(np.int64), x, _SPLINE_DF)
        except ValueError:  # its knots coincide
            return
        yield replace(
            curve, form="spline", values=b_spline(x, **step[1]), text=f"ns({term}, {_SPLINE_DF})"
        )


def _is_factor(values: Variable) -> bool:
    return isinstance(values, pd.Categorical) or len(np.unique(values)) < 3


def _coded(values: Variable) -> Array:
    """Return a number as one column, or a factor as an indicator for each level."""
    if not isinstance(values, pd.Categorical):
        return np.asarray(values, float)[:, None]
    levels = np.unique(values.codes)
    return (values.codes[:, None] == levels[: WIDEST + 1]).astype(float)


def _standardised(values: Array) -> Array:
    return (values / values.std())[:, None]


def _term(problem: Problem, name: str) -> str:
    """Write a variable as the user's formula does."""
    term, side = quoted(name), problem.written.sides.get("", "")
    spellings = (f"{spelling}({term})" for spelling in ("C", "as.factor", "factor"))
    return next((own for own in spellings if own in side), term)
