"""Fits the arguments that might mend each cause of a regression, and keeps those that do."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.engine.causes.departures import Explanation, of_kind
from lpstat.engine.causes.records import Cause, CauseName, Remedy
from lpstat.engine.causes.remedies import ENOUGH, wins_back
from lpstat.model.building import main_parameter
from lpstat.model.design import DesignMatrix, Predictor
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.written import quoted, sides_of, without_offsets
from lpstat.model.links import Link
from lpstat.model.regression import Classes, Regression
from lpstat.nulls.base import Family
from lpstat.nulls.row_stand_ins import cut
from lpstat.nulls.stand_ins import RowFault, row_menders
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.causes.models import MOST_ADDED, Addition
from lpstat.regression.causes.repairs import Layers, Repair, repair
from lpstat.regression.causes.search import RowSearch
from lpstat.regression.causes.trends import is_factor
from lpstat.regression.grouping import FITTED_MEAN

_FAULTS: dict[CauseName, RowFault] = {
    "overdispersion": "spread",
    "underdispersion": "narrow",
    "extra_zeros": "zeros",
    "few_zeros": "few_zeros",
    "heavy_tail": "tail",
    "varying_dispersion": "variance_form",
}
# The AIC is quoted to three digits.
_SETTLED = 1e-3
# A number with no more values than this may be taken as a factor.
_MOST_LEVELS = 6


class Amended(NamedTuple):
    """The user's call, with changes."""

    #: Before any truncation.
    family: Family
    low: float
    high: float
    #: What follows the ~, for each parameter whose formula is new. The main one's is under "".
    sides: Mapping[str, str]
    #: A pile that is read as a class.
    at_most: int | None = None
    at_least: int | None = None
    #: A parameter that was held, and is to be estimated.
    freed: tuple[str, ...] = ()


def with_row_remedies(
    causes: list[Cause],
    parts: Mapping[CauseName, Explanation],
    due: Mapping[CauseName, float],
    best: Repair,
    search: RowSearch,
) -> list[Cause]:
    """Give each cause the best remedy that works, on top of those before it.

    `due` is the log-likelihood that each accounts for. Predictions have none: they come from
    no call that could be changed.
    """
    if search.models.given:
        return causes
    mender, mended = Mender(search, best), []
    call, so_far = mender.own, Remedy()
    for cause in causes:
        options = mender.options(cause, parts.get(cause.name, frozenset()), call)
        fitted = [(remedy, option) for option in options if (remedy := mender.fitted(option))]
        if fitted:
            remedy, option = max(fitted, key=lambda pair: pair[0].aic_gain)
            if wins_back(remedy, so_far, 0.0 if cause.piled else ENOUGH * 2 * due[cause.name]):
                cause = cause._replace(remedy=remedy)
                # A class is a change to the data, which later arguments cannot carry.
                if remedy.at_most is None and remedy.at_least is None:
                    call, so_far = option, remedy
        mended.append(cause)
        if cause.name == "outlier":  # any further fit would be ruled by the outliers
            break
    return [*mended, *causes[len(mended) :]]


class Mender:
    def __init__(self, search: RowSearch, best: Repair) -> None:
        self._search, self._null = search, search.null
        analysis, layers = search.models.analysis, search.models.layers
        self.own = Amended(layers.untruncated, layers.low, layers.high, {})
        named = [p.name for p in analysis.model.predictors[1:] if not p.constant]
        self._left, self._sides = "", {}
        if analysis.arguments.formula:
            self._left, right, others = sides_of(analysis.arguments.formula, named)
            self._sides = {"": right, **others}
        self._zeros_in_params = f", {ZERO} ~" in analysis.arguments.formula
        by_row = {k: v for k, v in analysis.arguments.given if k in analysis.model.known}
        held = {**self.own.family.fixed, **{k: v for k, v in by_row.items() if v is not None}}
        #: What a new params= must repeat; None if that has an array with no name.
        self._held = None if None in by_row.values() else tuple(held.items())
        frame = analysis.variables if analysis.variables.shape[1] else analysis.covariates
        self._frame = frame.iloc[analysis.source]
        self._designs: dict[str, DesignMatrix] = {}
        self._near = [best.values, self._null.values]

    def options(self, cause: Cause, part: Explanation, call: Amended) -> Iterator[Amended]:
        y, sides = self._search.y, self._sides | dict(call.sides)
        uneven = bool(of_kind(part, "zero_formula"))
        if cause.name == "few_zeros" and y.min() > 0:
            yield call._replace(low=1)
        elif cause.name in _FAULTS:
            for family in self._families(call, _FAULTS[cause.name]):
                yield (other := call._replace(family=family))
                if cause.name == "few_zeros" or uneven:
                    yield from self._with_zero_formula(other, sides)
        # Zeros that follow a covariate make the spread follow it too.
        if (uneven or cause.name == "varying_dispersion") and Layers.of(call.family).zeros:
            yield from self._with_zero_formula(call, sides)
        if cause.name in ("overdispersion", "underdispersion") and self._held is not None:
            held = (p for p in call.family.parameters if p.name in self.own.family.fixed)
            yield from (call._replace(freed=(p.name,)) for p in held if not p.integer)
        elif cause.name == "floor" and cause.edge == y.min():
            yield call._replace(low=y.min())
            if of_kind(part, "low_pile"):
                yield call._replace(at_most=int(y.min()))
        elif cause.name == "ceiling" and cause.edge == y.max():
            yield call._replace(high=y.max())
            if of_kind(part, "high_pile"):
                yield call._replace(at_least=int(y.max()))
        elif cause.name == "mean_form" and sides:
            additions = self._search.models.added(part, "mean")
            for side in dict.fromkeys(
                self._with_terms(sides[""], additions, bold) for bold in (0, 1)
            ):
                if side != sides[""]:
                    yield call._replace(sides={**call.sides, "": side})
        elif cause.name == "varying_dispersion" and sides:
            yield from self._with_dispersion(call, sides, part)

    def _families(self, call: Amended, fault: RowFault) -> Iterator[Family]:
        """Another family must have a place for all that the user held or gave a formula."""
        model = self._null.model
        kept = {*model.known, *(p.name for p in model.predictors[1:] if not p.constant)}
        for family in row_menders(call.family, fault):
            if kept | (call.sides.keys() - {""}) <= {p.name for p in family.parameters}:
                yield family

    def _with_zero_formula(self, call: Amended, sides: Mapping[str, str]) -> Iterator[Amended]:
        if not sides or ZERO in sides or not self._search.models.has_room_for_zeros:
            return
        if (side := without_offsets(self._sides[""])) != "1":
            yield call._replace(sides={**call.sides, ZERO: side})

    def _with_dispersion(
        self, call: Amended, sides: Mapping[str, str], part: Explanation
    ) -> Iterator[Amended]:
        names = [v for a in self._search.models.added(part, "varying") for v in a.variables]
        terms = [self._term(name) for name in names if name != FITTED_MEAN]
        if FITTED_MEAN in names or not names:
            terms = [without_offsets(self._sides[""])]
        if self._held is None:
            return
        for family in (call.family, *self._families(call, "spread"))[:2]:
            taken = {main_parameter(family).name, ZERO, *self._null.model.known}
            if len(free := [p.name for p in family.parameters if p.name not in taken]) == 1:
                side = " + ".join(filter(None, [sides.get(free[0]), *terms]))
                yield call._replace(family=family, sides={**call.sides, free[0]: side})
                return

    def _with_terms(self, side: str, additions: list[Addition], bold: int) -> str:
        """Add the plainest terms, or if `bold`, a spline or a factor in place of a line."""
        for added in additions:
            if not added.variables or FITTED_MEAN in added.variables:
                continue
            names = [self._term(name) for name in added.variables]
            name, values = names[0], self._search.additions.variables[added.variables[0]]
            alone = rf"(?:^|(?<=\+ )){re.escape(name)}(?= \+|$)"
            if len(names) > 1 or is_factor(values):
                side += f" + {':'.join(names)}"
            elif bold and added.form == "smooth":
                few = len(np.unique(values)) <= _MOST_LEVELS
                curve = f"C({name})" if few else f"ns({name}, 4)"
                side = re.sub(alone, curve.replace("\\", r"\\"), side, count=1)
                side += f" + {curve}" * (curve not in side)
            elif added.form == "log":
                side += f" + log({name})"
            else:
                has_line = self._search.additions.has_line(added.variables[0])
                side += f" + {name}" * (not has_line) + f" + I({name}^2)" * (added.form != "line")
        return side

    def _term(self, name: str) -> str:
        term = quoted(name)
        column = self._frame[name]
        levelled = isinstance(column.dtype, pd.CategoricalDtype)
        for spelling in ("C", "factor", "as.factor") if levelled else ():
            if f"{spelling}({term})" in self._sides[""]:
                return f"{spelling}({term})"
        return term

    def fitted(self, call: Amended) -> Remedy | None:
        """Fit the regression that a call describes; None if that fails or is in doubt."""
        null = self._null
        try:
            model = self._model(call)
        except (ValueError, NameError):  # too many terms, or one of the caller's own variables
            return None
        if model.width - null.model.width > MOST_ADDED + 1:
            return None
        main = model.predictors[0]
        near = [*self._near, {main.name: main.link.value(self._search.models.line)}]
        found = repair(null.analysis, frozenset(), model, null.tame, near, _SETTLED)
        ends = zip(call[1:3], self.own[1:3], strict=True)
        added = model.width - null.model.width + sum(new != old for new, old in ends)
        added += (call.at_most is not None) + (call.at_least is not None)
        gain = 2 * (null.loss - found.loss - added)
        if not (found.analysis.top.converged[0] and math.isfinite(gain)):
            return None
        estimates = {name: float(found.values[name][0]) for name in call.freed}
        return self._written(call)._replace(aic_gain=gain, estimates=estimates)

    def _model(self, call: Amended) -> Regression:
        old, family = self._null.model, call.family
        main, predictors = main_parameter(family), []
        known = {name: values for name, values in old.known.items() if name not in call.freed}
        same = {p.name: p for p in old.predictors[1:]}
        for parameter in sorted(family.parameters, key=lambda p: p is not main):
            name, link = parameter.name, Link.for_formula(parameter)
            predictor = same.get(name) or Predictor(name, Link.for_constant(parameter))
            if parameter is main:
                link = old.predictors[0].link if name == old.predictors[0].name else link
                predictor = replace(old.predictors[0], name=name, link=link)
            if side := call.sides.get("" if parameter is main else name):
                predictor = Predictor.linear(name, link, self._design(side), predictor.offset)
            predictors += [predictor] * (name not in known)
        piles = [(0, call.at_most), (call.at_least, math.inf)]
        ends = np.array([pile for pile in piles if None not in pile], dtype=float)
        classes = Classes(*ends.T) if ends.size else old.classes
        family = cut(family, call.low, call.high)
        return Regression(family, tuple(predictors), known, old.unit, classes, old.weights)

    def _design(self, side: str) -> DesignMatrix:
        if side not in self._designs:
            names = list(self._frame.columns)
            response = "y" + "_" * max((len(str(name)) for name in names), default=0)
            formula = Formula(f"{response} ~ {without_offsets(side)}", [response, *names], {}, {})
            self._designs[side] = formula.learnt(self._frame, "main")[0]["main"]
        return self._designs[side]

    def _written(self, call: Amended) -> Remedy:
        sides = self._sides | dict(call.sides)
        formula = f"{self._left} ~ {sides.pop('', '')}"
        if ZERO in sides and not self._zeros_in_params:
            formula += f" | {sides.pop(ZERO)}"
        new_params = bool(call.sides.keys() - {"", ZERO} or call.freed)
        ends = (int(call.low) or None, None if math.isinf(call.high) else int(call.high))
        return Remedy(
            null=None if call.family is self.own.family else call.family.name,
            freed=call.freed,
            truncate=None if call[1:3] == self.own[1:3] else ends,
            at_most=call.at_most,
            at_least=call.at_least,
            held=(self._held or ()) if new_params else (),
            formula=formula if call.sides.keys() & {"", ZERO} else None,
            formulas=tuple((name, f"~ {side}") for name, side in sides.items() if new_params),
        )
