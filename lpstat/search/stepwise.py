"""`Search`: a stepwise search for the departures with the best penalised likelihood."""

import copy
import functools
import importlib
import inspect
import math
import pkgutil
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from lpstat.core.arrays import quiet
from lpstat.core.work import counted_work
from lpstat.search import departures as folder
from lpstat.search.constants import PROMISING, SLIGHTEST
from lpstat.search.departure import FINE, Departure, Explanation, extended, in_order, plan_of
from lpstat.search.fits import Fit
from lpstat.search.fitting import fitted, null_fit
from lpstat.search.plan import ModelPlan, unwarped
from lpstat.search.problem import SEARCHED_ROWS, Problem

#: What the tests found: a wrong distribution, only a trend along a covariate, or nothing.
Verdict = Literal["rejected", "trend", "kept"]

_MOST_ROUNDS = 8
# The work allowed for each stage, which takes a second or two, and the fixed cost of one call.
# Both are in `core.work`'s units.
_MOST_WORK, _CALL = 4e7, 600


@functools.cache
def kinds() -> tuple[type[Departure], ...]:
    """Return every kind of departure. A class with subclasses is only a base, and is skipped."""
    names = sorted(module.name for module in pkgutil.iter_modules(folder.__path__))
    modules = [importlib.import_module(f"{folder.__name__}.{name}") for name in names]
    return tuple(
        kind
        for module in modules
        for _, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, Departure) and kind.__module__ == module.__name__
        if not kind.__subclasses__()
    )


def search_of(problem: Problem, verdict: Verdict = "kept", effort: float = 1.0) -> "Search":
    """Search a sample of the rows, and a larger one if that leaves a failed test unexplained."""
    for size in SEARCHED_ROWS:
        sample = problem.sampled(size)
        search = Search(sample, verdict, effort)
        if search.is_clear or verdict == "kept" or sample is problem:
            break
    return search


class Search:
    """`best` is the fit whose departures are the causes. Each plan is fitted once.

    `effort` is the share of the usual work that the search may take.
    """

    best: Fit

    @quiet
    def __init__(self, problem: Problem, verdict: Verdict = "kept", effort: float = 1.0) -> None:
        self.problem, self.verdict = problem, verdict
        self.best = self.null = null_fit(problem)
        self._fits: dict[Hashable, Fit] = {ModelPlan().key: self.null}
        self._explained: dict[Explanation, Fit] = {frozenset(): self.null}
        self._penalties: dict[Departure, float] = {}
        self._proposals: dict[tuple[type[Departure], Explanation], list[Departure]] = {}
        self._kinds = [kind for kind in kinds() if kind.is_trend or verdict != "trend"]
        with counted_work() as self._work:
            for stage in range(FINE + 1):
                self._budget = self._spent + effort * _MOST_WORK
                self.best = self._improved(self._with_evident(self.best, stage), stage)
            self._budget = self._spent + effort * _MOST_WORK / 2
            self.best = self._against_rivals(self.best)
            #: Whether any departure earned its whole penalty.
            self.is_clear = bool(self.best.departures)
            if not self.is_clear and verdict != "kept":
                self.best = self._best_guess()

    @property
    def margin(self) -> float:
        """By how much `best` beats the null, after its penalties."""
        return self.cost(self.null) - self.cost(self.best)

    def branch(self) -> "Search":
        """Return a copy for one view, whose fits then do not depend on what other views fitted."""
        other = copy.copy(self)
        other._fits, other._explained = dict(self._fits), dict(self._explained)
        return other

    @quiet
    def fit(self, departures: Iterable[Departure], near: Fit | None = None) -> Fit:
        """Fit the model with these departures, starting from the estimates of `near`."""
        departures = frozenset(departures)
        if departures not in self._explained:
            plan = plan_of(departures)
            found = self._fitted(plan, near or self.best)
            heaping = found.weights @ np.log(plan.favour(found.y)) if plan.heaping else 0.0
            llf = found.llf + float(heaping)
            self._explained[departures] = replace(found, plan=plan, llf=llf, departures=departures)
        return self._explained[departures]

    def penalty(self, departure: Departure) -> float:
        if departure not in self._penalties:
            own = departure.penalty(self.problem) * departure.inflation(self.problem)
            self._penalties[departure] = own
        return self._penalties[departure]

    def cost(self, fit: Fit) -> float:
        """Return the penalties less the log-likelihood."""
        joined = SLIGHTEST * self.problem.nobs * max(len(fit.departures) - 1, 0)
        return sum(map(self.penalty, in_order(fit.departures))) + joined - fit.llf

    def without(self, fit: Fit, departure: Departure) -> Fit:
        return self.fit(fit.departures - {departure}, fit)

    def _fitted(self, plan: ModelPlan, near: Fit) -> Fit:
        if (key := plan.key) not in self._fits:
            plain = unwarped(self.problem, plan)
            reference = None if plain.key == key else self._fitted(plain, near)
            self._fits[key] = fitted(plan, near, self.null, reference)
        return self._fits[key]

    @property
    def _spent(self) -> float:
        return self._work.evaluations + _CALL * self._work.calls

    def _with_evident(self, fit: Fit, stage: int) -> Fit:
        """Add the departures that are beyond doubt, before any shape can imitate them."""
        for kind in self._kinds:
            if kind.stage == stage and kind.is_evident is not Departure.is_evident:
                options = [
                    option
                    for option in self._additions(fit, [kind])
                    for new in option.departures - fit.departures
                    if new.is_evident(fit) and self._holds(new, option)
                ]
                fit = self._pruned(min(options, key=self.cost)) if options else fit
        return fit

    def _improved(self, fit: Fit, stage: int) -> Fit:
        kinds = [kind for kind in self._kinds if kind.stage <= stage]
        for _ in range(_MOST_ROUNDS):
            options = sorted(self._additions(fit, kinds), key=self.cost)
            sound = (option for option in options if self._is_worth_pruning(option, fit))
            leading = [option for option, _ in zip(sound, range(2), strict=False)]
            joint = self._combined(fit, leading[:1], options)
            better = min(
                map(self._pruned, [*leading[: 2 - len(joint)], *joint]), key=self.cost, default=fit
            )
            if not self.cost(better) < self.cost(fit) - 1e-6:
                break
            fit = better
        return fit

    def _is_worth_pruning(self, option: Fit, fit: Fit) -> bool:
        """Whether `option` could beat `fit`, perhaps after an old departure is dropped."""
        spared = max(map(self.penalty, fit.departures), default=0.0)
        if not self.cost(option) < self.cost(fit) + spared or option.llf < fit.llf - spared:
            return False
        return all(self._holds(new, option) for new in option.departures - fit.departures)

    def _holds(self, departure: Departure, fit: Fit) -> bool:
        plain = type(departure).holds is Departure.holds
        return plain or departure.holds(fit, self.without(fit, departure))

    def _additions(self, fit: Fit, kinds: Iterable[type[Departure]]) -> Iterator[Fit]:
        for kind in kinds:
            if self._spent > self._budget:
                return
            rest = frozenset(
                d for d in fit.departures if kind.group is None or d.group != kind.group
            )
            if (kind, rest) not in self._proposals:
                base = fit if rest == fit.departures else self.fit(rest, fit)
                self._proposals[kind, rest] = (
                    list(kind.propose(base)) if math.isfinite(base.llf) else []
                )
            for departure in self._proposals[kind, rest]:
                if departure not in fit.departures:
                    larger = self.fit(extended(fit.departures, departure), fit)
                    if math.isfinite(larger.llf):
                        yield larger

    def _combined(self, fit: Fit, leading: list[Fit], options: list[Fit]) -> list[Fit]:
        """Add to the leading option the other trends that helped, which saves a round for each."""
        joint = leading[0] if leading else fit
        for option in options:
            new = in_order(option.departures - fit.departures)
            if self.cost(option) < self.cost(fit) and all(own.is_trend for own in new):
                departures = extended(joint.departures, *new)
                if joint.departures < departures:
                    joint = min(joint, self.fit(departures, joint), key=self.cost)
        return [joint] if leading and joint is not leading[0] else []

    def _pruned(self, fit: Fit) -> Fit:
        """Drop the departures that the others have made needless, or untrue to their names."""
        while fit.departures:
            own = in_order(fit.departures)
            loose = [d for d in own if not any(other.needs(d) for other in own)]
            false = [departure for departure in loose if not self._holds(departure, fit)]
            loose = [d for d in loose if not d.is_evident(self.without(fit, d))]
            smaller = min(
                (self.without(fit, d) for d in false or loose), key=self.cost, default=fit
            )
            if smaller is fit or not (false or self.cost(smaller) <= self.cost(fit)):
                break
            fit = smaller
        return fit

    def _against_rivals(self, fit: Fit) -> Fit:
        """Put each departure's rivals in its place, and keep the best.

        In a stepwise search, whichever was added first could otherwise keep the other out.
        """
        for departure in in_order(fit.departures):
            if not departure.rivals or departure not in fit.departures:
                continue
            base = self.without(fit, departure)
            rival = self._best_addition(
                base, [k for k in self._kinds if k.group in departure.rivals]
            )
            if not (new := rival.departures - base.departures):
                continue
            if not departure.is_evident(base):
                # Beside its rival, a milder one of its own kind may do.
                milder = self._best_addition(rival, [type(departure)])
                fit = min(fit, self._pruned(rival), self._pruned(milder), key=self.cost)
            elif self.cost(rival) < self.cost(fit) and any(departure.follows(d, fit) for d in new):
                fit = self.fit(rival.departures | {departure}, rival)  # it stays, with less credit
        if fit.reference is not None:  # a smooth change of shape can hide one odd value
            base = self.fit((d for d in fit.departures if not self._warps(plan_of([d]))), fit)
            sharp = [kind for kind in self._kinds if kind.stage == FINE and kind.group != "shape"]
            if self.cost(other := self._pruned(self._best_addition(base, sharp))) < self.cost(fit):
                fit = self._improved(other, FINE)
        return fit

    def _best_addition(self, fit: Fit, kinds: Iterable[type[Departure]]) -> Fit:
        options = sorted(self._additions(fit, kinds), key=self.cost)
        return next((option for option in options if self._is_worth_pruning(option, fit)), fit)

    def _warps(self, plan: ModelPlan) -> bool:
        return unwarped(self.problem, plan).key != plan.key

    def _best_guess(self) -> Fit:
        """Return the best single departure. The test has failed, so it needs less evidence."""
        self._budget = math.inf
        for option in sorted(self._additions(self.null, self._kinds), key=self.cost):
            (departure,) = option.departures
            # One with a place has been picked from many, and must still pay for that.
            due = self.penalty(departure) if departure.is_specific else 0.0
            due -= self.problem.parameter_penalty * departure.inflation(self.problem)
            earned = option.llf - self.null.llf > max(due, 0.0) + PROMISING**2 / 2
            if (earned or self.verdict == "trend") and self._holds(departure, option):
                return option
        return self.null
