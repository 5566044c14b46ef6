"""Fits the candidates to rows by the search's own plans, and shrinks their coefficients."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, weighted_quantile
from lpstat.model import starting
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.newton import maximise
from lpstat.model.parameters import runaway_terms
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws
from lpstat.nulls import starts as catalogue
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.search.advice import exposure
from lpstat.search.advice.candidates import Candidate, Candidates, Estimated, Option, label_of
from lpstat.search.advice.shrinkage import Mode, on_the_line, shrunk_modes
from lpstat.search.advice.training import MeanScale, Training, null_rows, rebased
from lpstat.search.constants import LEAST_LEEWAY, ROWS_PER_COLUMN, TRIM, WIDEST_FORMULA
from lpstat.search.fits import Fit
from lpstat.search.fitting import fitted, null_fit
from lpstat.search.plan import ModelPlan, Role, regression_of
from lpstat.search.problem import Problem

# The chosen models are fitted again to at most so many rows.
_MOST_REFITTED = 100_000


class RowCandidates(Candidates):
    """`designs` are the null's predictors on all the caller's rows, the main one mended.

    `added` of the main one's columns are new. Without designs, the null is a set of predictions,
    and the candidates are laid around their means.
    """

    def __init__(
        self, training: Training, designs: list[Predictor], added: int, proportional: bool
    ) -> None:
        if len((only := training.problem).y) == 1:  # a design of one row would pass for a constant
            halves = (np.repeat(own / 2, 2) for own in (only.weights, only.squares))
            training.problem = training.whole = only.some(np.zeros(2, np.intp), *halves)
        super().__init__(training, proportional)
        problem, self.added = self.problem, added
        if len(training.apart):
            designs = [rebased(design, training.whole.rows) for design in designs]
        self.designs, self.scale = designs, None if designs else MeanScale.learnt(problem)
        #: The means are proportional to the exposure raised to this power.
        self.power = 1.0
        self._fits: dict[str, Fit] = {}
        rows, width = null_rows(problem), problem.model.width
        logs = problem.model.log_probability(problem.y, rows.values) - width / problem.nobs
        label = catalogue.name_of(rows.family) if designs else "predictions"
        self.null = Candidate(label, rows.family, width, rows.values, logs, logs)
        if proportional:
            self._find_power()
        self.is_altered = bool(designs) and bool(len(training.apart) or added or self.power != 1)
        self.can_be_plain = self.power == 1  # no call of `fit` gives another power

    @cached_property
    def is_degenerate(self) -> bool:  # type: ignore[override]
        model, y = self.problem.model, self.problem.y
        top = None if self.scale else maximise(model, y[None], self.problem.coef)
        return top is not None and bool(runaway_terms(model, y, top))

    def _find_power(self) -> None:
        usual = Option(catalogue.count_families(trials=False)[int(np.ptp(self.problem.y) > 0)][0])
        posed = self._with_simplest_family(self.problem, usual)
        if (wider := exposure.with_free_power(posed)) is not None:
            start = null_fit(wider[0])
            fit = fitted(
                ModelPlan(usual.family), fitted(ModelPlan(), start, start, None), start, None
            )
            if modes := shrunk_modes(*on_the_line(fit.model, fit.coef), posed, shrink=False):
                model = on_the_line(fit.model, fit.coef)[0]
                self.power = exposure.power_of(model, modes[0], posed, wider[1])

    def _main(self, problem: Problem) -> Predictor:
        """Return the main design on these rows, with an offset that raises the counts."""
        if self.scale is not None:
            return self.scale.design(null_rows(problem))
        return replace(self.designs[0].take(problem.rows), offset=self.power * problem.offset)

    def _with_simplest_family(self, problem: Problem, option: Option) -> Problem:
        """Put the simplest family in the null's place, so that a plan inherits nothing else."""
        name, y, trials = trials_parameter(option.family), problem.y, problem.trials
        if name in option.family.fixed:
            trials = np.array([option.family.fixed[name]])
        sides = [p for p in self.designs if p.name == ZERO and not p.constant]
        sides = [p.take(problem.rows) for p in sides if "zeros" in option.formulas]
        trials = trials if name else None
        family = catalogue.regression_yardstick(trials is not None, bool(sides))
        links = {p.name: Link.for_formula(p) for p in family.parameters}
        own = main_parameter(family).name
        main = replace(self._main(problem), name=own, link=links[own])
        predictors = (main, *(replace(p, link=links[ZERO]) for p in sides))
        known = {} if trials is None else {trials_parameter(family) or "": trials}
        raw = np.log(y + 0.5) if trials is None else logit((y + 0.5) / (trials + 1))
        coef = [main.matrix.least_squares(raw - main.offset), *(np.zeros(p.width) for p in sides)]
        return replace(
            problem,
            model=replace(problem.model, family=family, predictors=predictors, known=known),
            coef=np.concatenate(coef),
            offset=main.offset,
            possible=problem.possible._replace(low=max(problem.possible.low, option.low)),
        )

    def _plan(self, option: Option, posed: Problem) -> ModelPlan:
        has_own = any(p.name == ZERO for p in posed.model.predictors)
        formulas = option.formulas - {"zeros"} if has_own else option.formulas
        return ModelPlan(option.family, zeros=option.zeros, formulas=formulas)

    def _regression_on(
        self, option: Option | None, sign: float | None, problem: Problem
    ) -> Regression:
        """Return a candidate's regression on the rows of any problem."""
        if option is None or sign is None:
            own, *others = (design.take(problem.rows) for design in self.designs)
            main = replace(own, offset=self.power * own.offset)
            return replace(problem.model, predictors=(main, *others))
        posed = self._with_simplest_family(problem, option)
        posed = replace(posed, offset=sign * posed.offset)
        return regression_of(posed, self._plan(option, posed), lambda: np.zeros(1))

    def add_null(self) -> None:
        """Let the null's own family and formulas be a candidate, fitted like the others."""
        if self.scale is not None:
            self.found, self.has_null = [self.null], True
            return
        problem, model = self.problem, self._regression_on(None, None, self.problem)
        coef = starting.fitted(model, problem.y).coef[0] if self.is_altered else problem.coef
        self.has_null = self.keep(self._shrunk(model, coef, None)) is not None

    def add(self, option: Option, near: Candidate | None = None) -> Candidate | None:
        posed = self._with_simplest_family(self.problem, option)
        start = null_fit(posed)
        nearest = self._fits.get(near.label) if near else None
        if nearest is None and option.family.name != posed.model.family.name:
            nearest = fitted(ModelPlan(), start, start, None)
        fit = fitted(self._plan(option, posed), nearest or start, start, None)
        if found := self.keep(self._shrunk(fit.model, fit.coef, option)):
            self._fits[found.label] = fit
        return found

    def named(self, name: str | None, null: Any) -> Candidate:
        family, y = resolve_family(null, None)[0], self.problem.y
        label, option = name or catalogue.name_of(family), Option(family)
        main_parameter(family)  # refuses a family that has no regression
        _check_whole(family, self.problem.trials is not None)
        model = self._regression_on(option, 1.0, self.problem)
        sign = starting.direction(model, y, starting.plain_estimates(model, y))
        main, *others = model.predictors
        model = replace(model, predictors=(replace(main, offset=sign * main.offset), *others))
        found = self._shrunk(model, starting.fitted(model, y).coef[0], option)
        failed = np.full(len(y), -np.inf)
        return (found or Candidate(label, family, 0, {}, failed, failed))._replace(
            label=label, sign=sign
        )

    def has_room(self, role: Role) -> bool:
        width = self._main(self.problem).width if self.scale else self.designs[0].width
        own = role == "zeros" and any(p.name == ZERO and not p.constant for p in self.designs)
        return own or 1 < width <= min(WIDEST_FORMULA, self.problem.nobs / ROWS_PER_COLUMN)

    def _shrunk(self, model: Regression, coef: Array, option: Option | None) -> Candidate | None:
        problem, rank = self.problem, option.rank if option else 0
        model, coef = on_the_line(model, coef)
        if (modes := shrunk_modes(model, coef, problem, self.added)) is None:
            return None
        plain, mode = modes
        estimate = self._ranged(model, mode, rank)
        etas, log_p = mode.etas, mode.log_p
        formulas = tuple(p.name for p in model.predictors[1:] if not p.constant)
        if rank > 1 and {*formulas} - {ZERO}:
            etas = estimate.etas(etas)
            log_p = np.fmax(model.log_probability(problem.y, model.values(etas))[0], -1e100)
        label = label_of(model.family, formulas)
        limited = bool(
            option and (option.low or trials_parameter(option.family) in option.family.fixed)
        )
        label += f" truncated at {option.low:.0f}" if option and option.low else ""
        values = RowLaws.of(model, etas).values
        parts = label, model.family, model.width, values, log_p, plain.log_p
        return Candidate(*parts, option, rank, formulas, estimate, limited, option and 1.0)

    def _ranged(self, model: Regression, mode: Mode, rank: int) -> Estimated:
        """Keep each predictor but the main one within what it was in the fitted rows."""
        ranges: list[Array] = []
        for predictor, eta in zip(model.predictors, model.etas(mode.coef[None]), strict=True):
            trim = TRIM * (rank > 1 and predictor.name != ZERO and bool(ranges))
            line, weights = (eta - predictor.offset)[0], model.weights if trim else None
            ends = np.array([-np.inf, np.inf])
            if not predictor.constant and (ranges or len(self.training.apart)):
                ends = weighted_quantile(line, np.array([trim, 1 - trim]), weights)
            if not ranges:  # so that the means of rows with wild covariates stay finite
                ends = ends + np.maximum(np.diff(ends), LEAST_LEEWAY) * np.array([-1, 1])
            ranges.append(ends)
        return Estimated(model, mode.coef, np.array(ranges))

    @cached_property
    def _more(self) -> Problem:
        return self.training.whole.sampled(_MOST_REFITTED)

    def refitted(self, candidate: Candidate) -> Estimated | None:
        """Return its shrunken coefficients, from more rows if there are any."""
        if candidate.shrunk is None or self.training.whole is self.problem:
            return candidate.shrunk
        more = self._more
        model = self._regression_on(candidate.option, candidate.sign, more)
        model = on_the_line(model, np.zeros(model.width))[0]
        modes = shrunk_modes(model, candidate.shrunk.coef, more, self.added)
        return candidate.shrunk if modes is None else self._ranged(model, modes[1], candidate.rank)

    def reported(self, candidate: Candidate, strict: bool, whole: bool = False) -> Estimated | None:
        problem = self.training.whole if whole else self.problem
        if candidate.shrunk is None:
            return Estimated(problem.model, problem.coef)
        model, y = self._regression_on(candidate.option, candidate.sign, problem), problem.y
        # It starts as `fit` does, and so ends where the call will.
        top = starting.fitted(model, y)
        sound = top.converged[0] and not model.at_limit(top.coef).any()
        if strict and (not sound or runaway_terms(model, y, top)):
            return None
        estimate = Estimated(model, top.coef[0])
        if len(self.training.apart):
            ranges = np.tile([-np.inf, np.inf], (len(model.predictors), 1))
            ranges[0] = np.asarray(candidate.shrunk.ranges)[0]
            estimate = estimate._replace(ranges=ranges)
        return estimate

    def on_more_rows(self, candidate: Candidate, report: Estimated) -> Estimated:
        if candidate.shrunk is None:
            return report
        model = self._regression_on(candidate.option, candidate.sign, self._more)
        return report._replace(
            model=model, coef=maximise(model, self._more.y[None], report.coef).coef[0]
        )


def _check_whole(family: Family, has_trials: bool) -> None:
    known = {*family.fixed, *[trials_parameter(family)] * has_trials}
    for name in (p.name for p in family.parameters if p.integer or p.from_range):
        if name not in known:
            remedy = worded(
                f'Give it, as in lpstat.family("{family.name}", {name}=10).',
                shell=f"Make it the null, as in {ask(null=family.name, params={name: 10})}.",
            )
            raise ValueError(
                f"{name} of the {title_of(family)} family in {ask('nulls')} cannot be estimated "
                f"in a regression. {remedy}"
            )
