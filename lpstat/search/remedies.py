"""Fits the change to the user's call that might mend each cause, and keeps those that do."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpstat.audience import ask, together, worded
from lpstat.model.building import trials_parameter
from lpstat.model.formula.written import with_terms, without_offsets
from lpstat.nulls.starts import as_code
from lpstat.nulls.wrappers.odd_values import OddValues
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.report.numbers import listing, number
from lpstat.search.constants import AIC_LEEWAY, ENOUGH
from lpstat.search.departure import Departure, Explanation, extended
from lpstat.search.fits import Fit
from lpstat.search.fitting import fitted
from lpstat.search.plan import ModelPlan, dispersion_of
from lpstat.search.problem import Problem
from lpstat.search.stepwise import Search, search_of

_LONGEST_LITERAL = 16


class Claim(NamedTuple):
    """The departures of one cause, and the log-likelihood that is credited to them."""

    departures: tuple[Departure, ...]
    gain: float


class Remedy(NamedTuple):
    """Changes to the user's call, which have been fitted. They include those of earlier causes."""

    #: The arguments of `lpstat.fit` that change. A `null` is a family's name, and `null_code` is
    #: what Python needs if no name will do.
    options: dict[str, object]
    null_code: str
    #: The values that are to be read as classes, with the labels of those.
    classes: dict[int, str]
    #: For one sample: its table with those classes, as code.
    table: str
    aic_gain: float
    #: A parameter that was held, and its estimate.
    freed: tuple[str, float] | None
    #: How many observations it was fitted to, if not to all.
    sampled: int
    #: Whether the last change is to the data or to what was held, which only the user can make.
    is_own_choice: bool

    @property
    def code(self) -> str:
        """The arguments as code. It is empty if the user must edit the data instead."""
        if not self.classes:
            return self._arguments
        python = together(f"x={self.table}", self._arguments) if self.table else ""
        return worded(python, shell=self._in_words if self.table else "")

    @property
    def sentence(self) -> str:
        gain, how = f"lowers the AIC by {number(self.aic_gain, 3)}", self.code or self._in_words
        gain += f" in a sample of {self.sampled} observations" * bool(self.sampled)
        if self.classes:
            value, label = next(iter(self.classes.items()))
            meaning = f"{value} or {'more' if label.endswith('+') else 'less'}"
            return f"If {value} stands for {meaning}, fitting with {how} {gain}."
        if self.freed is None:
            return f"Fitting with {how} {gain}."
        name, estimate = self.freed
        found = f"estimates it as {number(estimate, 4)}"
        return f"If {name} is in doubt, fitting with {how} {found}, and {gain}."

    @property
    def _arguments(self) -> str:
        options = dict(self.options)
        if "formula" in options:
            options = {worded("x", shell="formula"): options.pop("formula"), **options}
        text = ask(**options)
        return (
            worded(text.replace(ask(null=options["null"]), f"null={self.null_code}"), shell=text)
            if self.null_code
            else text
        )

    @property
    def _in_words(self) -> str:
        recoded = [f'each {value} written as "{label}"' for value, label in self.classes.items()]
        return listing(filter(None, [*recoded, self._arguments]))


def remedies_for(claims: Sequence[Claim], search: Search) -> list[Remedy | None]:
    """Give each cause the best remedy that works, on top of those before it.

    Predictions have none, since they come from no call that could be changed.
    """
    found: list[Remedy | None] = [None] * len(claims)
    if not search.problem.written.is_call:
        return found
    so_far: Explanation = frozenset()
    gained, best = 0.0, search.best
    if search.problem.uncut:
        search = search_of(search.problem.uncut, search.verdict)
    for place, claim in enumerate(claims):
        if any(own.apply(search.null.plan).apart for own in claim.departures):
            break  # any further fit would be ruled by the outliers
        options = [so_far]
        for departure in claim.departures:
            options = [
                extended(old, *new) for old in options for new in departure.remedies(best)
            ] or options
        fits = [_as_called(search.fit(own)) for own in dict.fromkeys(options) if own != so_far]
        written = [
            (remedy, fit)
            for fit in fits
            if (remedy := _written(fit, search.fit(so_far), search.null))
        ]
        # The options are listed with the simplest first, and that one wins a tie.
        remedy, fit = max(written, key=lambda pair: round(_net_gain(*pair)), default=(None, None))
        if remedy is None or fit is None:
            continue
        # A class need only lower the AIC, since other faults of the family may hide its gain.
        bar = 0.0 if remedy.classes else ENOUGH * 2 * claim.gain - AIC_LEEWAY
        if _net_gain(remedy, fit) - gained > max(bar, 2):
            found[place] = remedy
            if remedy.code:
                so_far, gained = fit.departures, _net_gain(remedy, fit)
    return found


def _as_called(fit: Fit) -> Fit:
    """The search gives another family the mean that the null held, but a call estimates it."""
    if fit.plan.family is None or fit.reference or fit.problem.fits_mean or not fit.problem.alike:
        return fit
    free = fitted(fit.plan._replace(own_mean=True), fit, fit.of_null, None)
    return replace(free, departures=fit.departures)


def _net_gain(remedy: Remedy, fit: Fit) -> float:
    """Count an end that is read off the data as a parameter, which the AIC of a call does not."""
    return remedy.aic_gain - 2 * ((fit.plan.low > 0) + math.isfinite(fit.plan.high))


def _written(fit: Fit, before: Fit, null: Fit) -> Remedy | None:
    """Write the arguments that give a fit. None if there are none, or if the fit is in doubt."""
    problem, plan, written = fit.problem, fit.plan, fit.problem.written
    added = fit.model.width - null.model.width
    added += len(plan.family.fixed) - len(problem.guessed) if plan.family else 0
    whole = problem.whole or problem
    is_sample = len(whole.y) > len(problem.y)
    gain = 2 * ((fit.llf - null.llf) * (1 if is_sample else whole.nobs / problem.nobs) - added)
    if fit.reference or not (fit.converged and math.isfinite(gain)):
        return None
    options: dict[str, object] = {}
    sides = _sides(fit)
    if sides is None:
        return None
    if sides.get("") != written.sides.get("") or sides.get(ZERO) != written.sides.get(ZERO):
        after_bar = ZERO in sides and not written.zeros_in_params
        options["formula"] = f"{written.response} ~ {sides['']}" + (
            f" | {sides[ZERO]}" if after_bar else ""
        )
    family, null_code = fit.model.family, ""
    while isinstance(family, Truncated | OddValues):
        family = family.base
    changed = plan.family is not None or (plan.zeros is not None and problem.layers.zeros is None)
    if changed:
        if (code := as_code(family)) is None:
            return None
        options["null"], null_code = family.name, "" if code.startswith('"') else code
    params = _params(fit, sides, {p.name for p in family.parameters})
    old = _params(null, dict(written.sides), {p.name for p in problem.model.family.parameters})
    if params != old:
        if written.held is None:
            return None
        options["params"] = params or None
    gathered = {odd.gathers: int(odd.value) for odd in plan.odd if odd.gathers}
    # The pile gathers the family's whole tail, but a class would end where the null is truncated.
    if (1 in gathered and problem.layers.high < math.inf) or (
        -1 in gathered and problem.layers.low
    ):
        return None
    low = max(
        problem.layers.low,
        plan.low * (-1 not in gathered),
        problem.possible.low * (plan.family is not None),
    )
    high = min(problem.layers.high, math.inf if 1 in gathered else plan.high)
    if plan.family is not None and (problem.trials is None or not trials_parameter(plan.family)):
        high = min(high, problem.possible.high)
    if (low, high) != (problem.layers.low, problem.layers.high):
        options["truncate"] = int(low) or None, None if math.isinf(high) else int(high)
    classes = {
        value: f"{value}+" if side > 0 else f"<={value}" for side, value in sorted(gathered.items())
    }
    freed = [*plan.whole, *((name, float(fit.values[name][0])) for name in plan.freed)]
    own_choice = (plan.freed, plan.whole) != (before.plan.freed, before.plan.whole)
    for odd in set(plan.odd) - set(before.plan.odd):
        # The counts fall towards a code such as "10 or more", but rise to the end of a scale.
        near, nearer = (fit.seen(x, x) for x in odd.value - odd.gathers * np.array([2, 1]))
        own_choice |= nearer < near
    sampled = round(problem.nobs) * is_sample
    table = _relabelled(whole, classes) if classes and not written.response else ""
    return Remedy(
        options, null_code, classes, table, gain, freed[0] if freed else None, sampled, own_choice
    )


def _sides(fit: Fit) -> dict[str, str] | None:
    """Return what follows the ~ for each parameter, or None if a formula cannot say it."""
    problem, plan = fit.problem, fit.plan
    sides = dict(problem.written.sides)
    if not (plan.columns or plan.formulas or plan.family):
        return sides
    if (plan.columns or plan.formulas) and not sides:
        return None
    old, new = dispersion_of(problem, ModelPlan()), dispersion_of(problem, plan)
    if old in sides and new is not None:
        sides[new] = sides.pop(old)
    for role, name in (("spread", new), ("zeros", ZERO), ("mean", "")):
        if role in plan.formulas and name is not None:
            sides[name] = without_offsets(problem.written.sides[""])
        if added := [own for own in plan.columns if own.role == role]:
            if name is None or not all(own.text for own in added):
                return None
            sides[name] = with_terms(sides.get(name, ""), [own.text for own in added])
    return sides


def _params(fit: Fit, sides: dict[str, str], names: set[str]) -> dict[str, object]:
    """Return the whole of `params`, which a new one replaces."""
    written, plan = fit.problem.written, fit.plan
    params = {name: value for name, value in (written.held or {}).items() if name in names}
    if plan.family is not None:  # only the number of trials carries over
        params = {name: value for name, value in params.items() if name in fit.model.known}
        params |= dict.fromkeys(plan.family.fixed)  # a size that the search has chosen
    params |= dict.fromkeys([*plan.freed, *dict(plan.whole)])
    apart = {"", *[ZERO] * (not written.zeros_in_params)}
    return params | {name: f"~ {side}" for name, side in sides.items() if name not in apart}


def _relabelled(problem: Problem, classes: dict[int, str]) -> str:
    if len(problem.y) > _LONGEST_LITERAL:
        return f"res.counts.to_series().loc[lambda n: n > 0].rename({classes}).to_dict()".replace(
            "'", '"'
        )
    pairs = zip(
        problem.y.astype(np.int64).tolist(), problem.weights.astype(np.int64).tolist(), strict=True
    )
    return str({classes.get(value, value): count for value, count in pairs}).replace("'", '"')
