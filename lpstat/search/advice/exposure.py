"""How a recommendation's means grow with exposure: in proportion, unless the data refuse that."""

from dataclasses import replace

import numpy as np

from lpstat.core.positive import inverse_of
from lpstat.model.building import main_parameter
from lpstat.model.links import Link
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws
from lpstat.nulls.base import Family
from lpstat.nulls.parameter import from_line
from lpstat.nulls.wrappers.zero_changed import ZeroInflated
from lpstat.search.advice.shrinkage import Mode
from lpstat.search.constants import POWER_ERRORS, POWER_GAP
from lpstat.search.problem import Problem

# A log exposure that the design spans but for this much says nothing about the power.
_LEAST_SPREAD = 1e-6


def with_free_power(problem: Problem) -> tuple[Problem, float] | None:
    """Add the offset to the only design, as its last column. Also returns that column's unit."""
    (main,) = problem.model.predictors
    column = main.matrix.residuals(np.broadcast_to(main.offset, len(problem.y))[:, None])
    if (unit := float(np.sqrt(np.mean(column**2)))) < _LEAST_SPREAD:
        return None
    wider = main.with_matrix(main.matrix.beside(column / unit))
    model = replace(problem.model, predictors=(wider,))
    return replace(problem, model=model, coef=np.append(problem.coef, 0.0)), unit


def power_of(model: Regression, mode: Mode, problem: Problem, unit: float) -> float:
    """Return the power of the exposure that a fit to `with_free_power` clearly shows, or 1."""
    block, score = model.blocks[0], model.scores(problem.y, model.etas(mode.coef[None]))[0][0]
    bread = inverse_of(mode.information[None, block, block])[0, -1]
    pulls = score * model.predictors[0].matrix.times(bread)
    # If few rows have another exposure, the fit follows them, and their pulls are too small.
    error = np.sqrt(max(problem.squares @ pulls**2, bread[-1]))
    change = mode.coef[block][-1]
    clear = abs(change) > max(POWER_ERRORS * error, POWER_GAP * unit)
    return float(1 + change / unit) if clear else 1.0


def scales(family: Family) -> bool:
    """Whether a hundredth of the exposure gives a hundredth of the mean."""
    counting = family.counting if isinstance(family, ZeroInflated) else family
    main = main_parameter(counting)
    link, low = Link.for_formula(main), np.log(100)
    others = {p.name: from_line(p, np.zeros(1)) for p in counting.parameters if p is not main}
    others |= {name: np.array([value]) for name, value in counting.fixed.items()}
    values = {k: np.broadcast_to(v, 3) for k, v in others.items()}
    means = RowLaws(counting, values | {main.name: link.value(np.array([-low, 0, low]))}).means()
    return bool(np.allclose(np.abs(np.diff(np.log(means))), low, atol=0.01))
