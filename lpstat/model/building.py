"""Builds the regression of any family."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.columns import whole_numbers
from lpstat.errors import DataError
from lpstat.model.design import DesignMatrix, Predictor
from lpstat.model.links import Link
from lpstat.model.regression import Classes, Regression
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.builtin.catalogue import DEFAULT_NULL
from lpstat.nulls.parameter import LinkName, Parameter, checked_value


def main_parameter(family: Family) -> Parameter:
    """Return the parameter that the formula sets."""
    wanted = family.main_parameter
    for parameter in family.parameters:
        if parameter.name == wanted or not (wanted or parameter.integer or parameter.from_range):
            return parameter
    raise ValueError(
        f"The {title_of(family)} null has no regression: it has no continuous parameter for the "
        f"formula to set. Choose another, such as {ask(null=DEFAULT_NULL)}."
    )


def trials_parameter(family: Family) -> str | None:
    """Name the number of trials, if the response is a number of successes."""
    trials = (p.name for p in family.parameters if p.integer and p.from_range == "largest")
    return next(trials, None)


def build(
    family: Family,
    y: Array,
    designs: Mapping[str, DesignMatrix],
    offset: Array | float = 0.0,
    by_row: Mapping[str, Array] | None = None,
    classes: Classes | None = None,
    links: Mapping[str, LinkName] | None = None,
) -> Regression:
    """Give each parameter in `designs` a formula. The others are known, or one estimated number."""
    main, links = main_parameter(family), links or {}
    known = {name: np.array([value]) for name, value in family.fixed.items()} | dict(by_row or {})
    predictors = []
    for parameter in sorted(family.parameters, key=lambda p: p is not main):
        name = parameter.name
        if name in designs:
            link = Link.for_formula(parameter, links.get(name))
            own = offset if parameter is main else 0.0
            predictors.append(Predictor.linear(name, link, designs[name], own))
            known.pop(name, None)
        elif name not in known:
            predictors.append(Predictor(name, Link.for_constant(parameter)))
    return Regression(family, tuple(predictors), known, 1 / (10 + float(y.mean())), classes)


def check_response(model: Regression, y: Array, rows: pd.Index) -> None:
    """Refuse counts that leave nothing to estimate, or that no estimate could make possible."""
    if not y.any():
        raise DataError("Every count is 0, so no coefficient can be estimated. Check the response.")
    trials = trials_parameter(model.family)
    size = np.broadcast_to(model.known.get(trials or "", np.inf), y.shape)
    if (y > size).any():
        row = (y > size).argmax()
        raise DataError(
            f"The data hold the value {y[row]:.0f} in row {rows[row]}, which is impossible in "
            f"{size[row]:.0f} trials. Correct it, or the {trials}."
        )


def known_values(family: Family, name: str, values: pd.Series, positions: Array | int = 0) -> Array:
    """Check a parameter that is given row by row."""
    parameter = next(p for p in family.parameters if p.name == name)
    if parameter.integer:
        whole_numbers(values.to_numpy(), name, positions)
    for end in (values.min(), values.max()):
        checked_value(parameter, end)
    return values.to_numpy(dtype=float)
