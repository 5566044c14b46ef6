"""Settles the family of a regression from `null`, `params` and the counts."""

import math
from collections.abc import Mapping

import numpy as np

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array
from lpstat.data.counts import Counts, table_of
from lpstat.errors import DataError, check_mapping, warn
from lpstat.model import building
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.syntax import no_random_effects
from lpstat.nulls.adapters.template import is_listed
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.builtin.catalogue import DEFAULT_NULL
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation, truncated
from lpstat.nulls.wrappers.zero_changed import ZERO

_BY_AN_OPTION = "With weights, times, groups or an offset, one sample is fitted as y ~ 1. "


def formulas_in(params: object) -> dict[str, str]:
    """Return the entries of `params` that are formulas, such as "~ x"."""
    items = params.items() if isinstance(params, Mapping) else ()
    return {k: v for k, v in items if isinstance(v, str) and v.lstrip().startswith("~")}


def by_row_in(params: object) -> dict[str, object]:
    """Return those that give a value for each row, as a column name or an array."""
    items = params.items() if isinstance(params, Mapping) else ()
    given = {k: v for k, v in items if (isinstance(v, str) and k != "dist") or np.ndim(v)}
    return {name: value for name, value in given.items() if name not in formulas_in(params)}


def checked_family(
    null: object, params: Mapping[str, object] | None, formula: Formula, has_exposure: bool
) -> Family:
    check_mapping("params", params)
    # One sample gets here by an option, and its user never asked for a regression.
    lead = _BY_AN_OPTION if formula.intercept_only and not has_exposure else ""
    if is_listed(null):
        raise ValueError(
            f"{lead}In a regression the null must be a family, such as {ask(null=DEFAULT_NULL)}, "
            "not a fixed distribution or probabilities."
        )
    by_row, formulas = by_row_in(params), formulas_in(params)
    held = params and {k: v for k, v in params.items() if k not in by_row | formulas}
    family = resolve_family(null, held if isinstance(params, Mapping) else params)[0]
    family.configure(**dict.fromkeys(by_row | formulas))  # refuses an unknown name
    main, title = building.main_parameter(family).name, title_of(family)
    if main in family.fixed.keys() | by_row.keys() | formulas.keys():
        where = worded("params, and pass a family, not a frozen distribution", shell=ask("params"))
        raise ValueError(
            f"{lead}In a regression the formula sets {main}, so it cannot be held fixed or "
            f"given another. Leave it out of {where}; {ask('offset')} holds a part of the linear "
            "predictor fixed."
        )
    free = (
        {p.name for p in family.parameters if not p.integer} - family.fixed.keys() - by_row.keys()
    )
    if ZERO in formula.sides and ZERO not in free:
        raise DataError(
            "Terms after | model the extra zeros, which this null does not estimate. Leave them "
            f'out, or use a null such as "zero_inflated_{family.name}" with zero left free. '
            + no_random_effects("In a mixed model, 1 | g")
        )
    if whole := [p.name for p in family.parameters if p.integer and p.name in formulas]:
        raise ValueError(
            f"{whole[0]} of the {title} null is a whole number, so it cannot have a formula. Give "
            "a number or a column name."
        )
    trials, sides = building.trials_parameter(family), len(formula.responses)
    if trials is None:
        if sides != 1:
            raise ValueError(
                "Two responses are for a null with trials, such as the binomial. Give one "
                "response; to add two columns, write I(a + b)."
            )
    elif has_exposure:
        raise ValueError(
            f"A {title} null has no exposure. Give the trials as {ask(params={trials: ...})}, or "
            f"use {ask('offset')} on the scale of the log odds."
        )
    elif sides not in (1, 2) or sides - 1 + (trials in by_row) + (trials in family.fixed) > 1:
        raise ValueError(
            'Give the trials in one way: "cbind(successes, failures) ~ ...", or '
            f"{ask(params={trials: ...})}."
        )
    return family


def settled_family(
    family: Family, counts: Counts, known: Mapping[str, Array], truncate: Truncation | None
) -> Family:
    """Adapt the family to the counts, and read any whole parameter that is left off their range."""
    table = table_of(counts)
    for parameter in family.parameters:
        name = parameter.name
        if name in family.fixed or name in known or not (parameter.integer or parameter.from_range):
            continue
        value = max(table.high[-1], 1) if parameter.from_range == "largest" else table.low[0]
        if parameter.from_range is None or math.isinf(value):
            raise ValueError(
                f"{name} of the {title_of(family)} null cannot be estimated in a regression. Give "
                f"it, as in {ask(params={name: 10})}."
            )
        if value > 1:
            warn(
                f"{name} of the {title_of(family)} null was not given, so the "
                f"{parameter.from_range} value, {value:.0f}, is used. If you know it, pass "
                f"{ask(params={name: ...})}, as a number or a column name, or write "
                '"cbind(successes, failures) ~ ...".'
            )
        family = family.configure(**{name: value})
    # A family that names its link keeps it, and so the range that goes with it.
    widen = building.main_parameter(family).link is None
    return truncated(family.bind(counts), truncate, table, widen)
