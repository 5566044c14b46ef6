"""Puts the members of a recommended regression in terms of the user's columns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.predicting.fitted import ComponentModel, Equation
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws
from lpstat.nulls.base import Family, Params
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.search.advice.candidates import Candidate, Estimated

# Neither side of a hurdle is given less of a chance.
_SELDOM = 1e-15


def source_of(predictor: Predictor, model: Regression, null: Regression) -> Predictor:
    """Return the null's predictor whose design one of `model` has."""
    own = [
        p for p in null.predictors[1:] if (p.name, p.labels) == (predictor.name, predictor.labels)
    ]
    return own[0] if own and predictor is not model.predictors[0] else null.predictors[0]


def as_regression(
    family: Family, values: Params, analysis: RegressionAnalysis, sign: float
) -> Estimated:
    """Write one sample's estimates as a regression on rows that are alike."""
    null, parameter = analysis.model, main_parameter(family)
    design, link = null.predictors[0], Link.for_formula(parameter)
    link = design.link if family is null.family else link
    main = replace(design, name=parameter.name, link=link, offset=sign * design.offset)
    line = np.broadcast_to(link.finite_eta(values[main.name]) - main.offset, len(design.matrix))
    known = {name: own for name, own in values.items() if name != main.name}
    model = replace(null, family=family, predictors=(main,), known=known)
    return Estimated(model, main.matrix.least_squares(line))


@quiet
def component_of(
    weight: float, candidate: Candidate, estimate: Estimated, null: Regression, factor: float
) -> ComponentModel:
    """`factor` multiplies the null's main offset. What is given keeps the null's name for it."""
    model, coef, ranges = estimate
    given = {name: name for name in null.known if name in model.known}
    if candidate.sign is not None:
        trials, own = trials_parameter(model.family), trials_parameter(null.family) or ""
        given = (
            {trials: own}
            if trials and own in null.known and trials not in candidate.family.fixed
            else {}
        )
    component, equations = ComponentModel.of(model, coef, estimate.etas(), given), {}
    for place, (predictor, block) in enumerate(zip(model.predictors, model.blocks, strict=True)):
        if not (place and predictor.constant):
            source = source_of(predictor, model, null)
            equations[predictor.name] = Equation(
                predictor.link,
                source.name,
                predictor.transform @ coef[block],
                offset_factor=factor if not place else 1.0 * (source is not null.predictors[0]),
                limits=(-np.inf, np.inf) if ranges is None else tuple(ranges[place]),
            )
    return component._replace(weight=weight, equations=equations)


@quiet
def on_rows(component: ComponentModel, designs: Mapping[str, Predictor], known: Params) -> RowLaws:
    """Return its parameters in the rows of these designs."""

    def value(equation: Equation) -> Array:
        design = designs[equation.design]
        line = np.clip(design.matrix.times(design.coordinates @ equation.coef), *equation.limits)
        return equation.link.value(line + equation.offset_factor * design.offset)

    values: dict[str, Array | float] = {
        **component.values,
        **{name: known[own] for name, own in component.given.items()},
    }
    values |= {name: value(equation) for name, equation in component.equations.items()}
    rows = max(len(design.matrix) for design in designs.values())
    return RowLaws(component.family, {k: np.broadcast_to(v, rows) for k, v in values.items()})


@quiet
def around(
    component: ComponentModel, design: Predictor, known: Params, ends: tuple[float, float]
) -> RowLaws:
    """Do the same for predictions, with means that follow them wherever they lie outside `ends`.

    A hurdle's do not by themselves, as its positive counts are at least 1. Its zeros make up for
    that.
    """

    def laid(offset: Array | float) -> RowLaws:
        names = {equation.design for equation in component.equations.values()}
        return on_rows(component, dict.fromkeys(names, replace(design, offset=offset)), known)

    rows, family = laid(design.offset), component.family
    nearest = np.clip(design.offset, ends[0], np.inf if trials_parameter(family) else ends[1])
    bare = family.base if isinstance(family, Truncated) else family
    if not isinstance(bare, Hurdle) or np.all(nearest == design.offset):
        return rows
    wanted = laid(nearest).means() * np.exp(design.offset - nearest)
    zero = 1 - (1 - rows.values[ZERO]) * np.nan_to_num(wanted / rows.means(), nan=1.0)
    zero = np.clip(zero, np.minimum(rows.values[ZERO], _SELDOM), 1 - _SELDOM)
    return RowLaws(family, {**rows.values, ZERO: zero})
