"""`ModelPlan`: what a set of departures changes in the null, and the regression that results.

To *warp* a fit is to change the distribution of its normal scores, which reshapes any family.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.regression import Regression
from lpstat.model.split_matrix import SplitMatrix
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.starts import zero_inflated
from lpstat.nulls.wrappers.odd_values import OddValue, OddValues
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.warped import CENTRE, SPREAD, NormalScores, Shape, Warped
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle
from lpstat.search.problem import Layers, Problem, link_for

Role = Literal["mean", "spread", "zeros"]

#: No wider design is tried for the zeros or the spread, or added to that of the mean.
WIDEST = 64
# A column with less than this share of its length outside a design adds nothing to it.
_SPANNED = 1e-5


@dataclass(frozen=True)
class AddedColumns:
    """Columns for the design of the mean, the spread or the zeros."""

    role: Role
    variables: tuple[str, ...]
    #: How they are made of the variables, such as "square".
    form: str
    values: Array = field(compare=False, repr=False)
    #: As a formula writes them. It is empty if no formula can.
    text: str = ""
    #: Then these, which a formula can write, come nearest to them.
    stand_ins: tuple["AddedColumns", ...] = field(default=(), compare=False, repr=False)

    @property
    def place(self) -> Hashable:
        """Columns with the same place are alternatives, and a model has only one of them."""
        return self.role, self.variables, self.form == "slope"


class ModelPlan(NamedTuple):
    """Each field's default leaves the null as it is."""

    #: In place of the null's family for the counts, inside any zero part and truncation.
    family: Family | None = None
    #: Whether that family estimates the mean of one sample even if the null held it.
    own_mean: bool = False
    #: Parameters that were held, and are estimated after all.
    freed: tuple[str, ...] = ()
    #: Whole numbers that were guessed, with their estimates.
    whole: tuple[tuple[str, float], ...] = ()
    zeros: Literal["inflated", "hurdle"] | None = None
    #: The roles that are given the null's main formula.
    formulas: frozenset[Role] = frozenset()
    columns: tuple[AddedColumns, ...] = ()
    #: Whether the normal scores have a spread of their own, and their shape if not normal.
    stretched: bool = False
    shape: Shape | None = None
    low: float = 0.0
    high: float = math.inf
    odd: tuple[OddValue, ...] = ()
    #: Returns the factor by which heaping favours each value. It leaves the smooth shape as it is.
    heaping: Callable[[Array], Array] | None = None
    #: The rows that are left out of the fit.
    apart: tuple[int, ...] = ()

    @property
    def key(self) -> Hashable:
        """Equal for plans that give the same regression."""
        return family_key(self.family), *self._replace(heaping=self.heaping if self.odd else None)[
            1:
        ]

    @property
    def is_limited(self) -> bool:
        return self.low > 0 or self.high < math.inf

    def added(self, role: Role) -> list[AddedColumns]:
        return [own for own in self.columns if own.role == role]

    def favour(self, x: Array) -> Array:
        return np.ones(np.shape(x)) if self.heaping is None else self.heaping(x)


def family_key(family: Family | None) -> Hashable:
    return family and (type(family), title_of(family), *family.fixed.items())


def dispersion_of(problem: Problem, plan: ModelPlan) -> str | None:
    """Name the estimated parameter for the spread, if the family has exactly one."""
    if (family := plan.family) is None:
        estimated = {*plan.freed, *(p.name for p in problem.model.predictors[1:] if not p.held)}
        names = [p.name for p in problem.layers.counting.parameters if p.name in estimated]
    else:
        others = (p for p in family.parameters if p is not main_parameter(family))
        names = [p.name for p in others if not p.integer and p.name not in family.fixed]
    return names[0] if len(names) == 1 else None


def unwarped(problem: Problem, plan: ModelPlan) -> ModelPlan:
    """Leave out all that changes the normal scores.

    The scores also take the columns for which the family has no parameter.
    """
    takes = {
        "mean": plan.family is not None or problem.main is not None,
        "spread": dispersion_of(problem, plan) is not None,
        "zeros": True,
    }
    columns = tuple(own for own in plan.columns if takes[own.role])
    return plan._replace(stretched=False, shape=None, columns=columns)


def regression_of(problem: Problem, plan: ModelPlan, line: Callable[[], Array]) -> Regression:
    """Build a plan that warps nothing. `line` gives the null's means on the scale of a link."""
    null, counting = problem.model, plan.family or problem.layers.counting
    predictors, known = {p.name: p for p in null.predictors}, dict(null.known)
    known |= {name: np.array([value]) for name, value in plan.whole}
    main = problem.main
    if plan.family is not None:
        predictors, known = _on_other_family(problem, plan.family, plan.own_mean, line)
        main = next(iter(predictors.values()))
    for parameter in (p for p in null.family.parameters if p.name in plan.freed):
        value = float(np.mean(known.pop(parameter.name, 0.0)))
        is_main = main is not None and parameter.name == main.name
        link = link_for(parameter, value, problem.y, problem.axis, is_main)
        predictors[parameter.name] = Predictor(parameter.name, link)
    family = _wrapped(problem, plan, counting)
    roles: dict[str | None, Role] = {dispersion_of(problem, plan): "spread", ZERO: "zeros"}
    for parameter in (p for p in family.parameters if p.name not in known):
        name = parameter.name
        own = predictors.get(name) or Predictor(name, Link.for_constant(parameter))
        if role := "mean" if main and name == main.name else roles.get(name):
            link = own.link if not own.constant or role == "mean" else Link.for_formula(parameter)
            if role in plan.formulas:
                own = replace(problem.side, name=name, link=link)
            own = _with_columns(own, link, plan.added(role), problem)
        predictors[name] = own
    return replace(null, family=family, predictors=tuple(predictors.values()), known=known)


def warped_regression(
    problem: Problem, plan: ModelPlan, reference: Regression, values: Params, scores: NormalScores
) -> Regression:
    """Build a plan on the scores of a `reference` fit, whose parameters have these `values`.

    Those parameters are held, and the scores' centre and spread stand in for them. The likelihood
    is then nearly concave, and the family's tails are computed only once.
    """
    plain, held = unwarped(problem, plan), {p.name for p in scores.family.parameters}
    family = _wrapped(problem, plan, Warped(scores, plan.shape or Shape()))
    known = dict(reference.known) | {name: values[name] for name in held}
    estimated = [p for p in reference.predictors if p.name in held and not p.held]
    first = reference.predictors[0] if reference.predictors else None
    moved = next((p for p in estimated if p is first), None)
    # A spread that is at its limit, as for a Poisson, has no more to give.
    free = [p for p in estimated if p is not moved and not _at_limit(p, values[p.name])]
    predictors = []
    for parameter, role, own in ((CENTRE, "mean", moved), (SPREAD, "spread", free[:1] and free[0])):
        name, link = parameter.name, Link.for_formula(parameter)
        more = [
            columns
            for columns in plan.columns
            if columns.role == role and columns not in plain.columns
        ]
        if role == "mean" and own:
            predictors.append(replace(own, name=name, link=link, offset=0.0))
        elif more and role == "spread" and not (own or plan.stretched):
            # The spread is right on the whole, so only its changes are estimated.
            ones = SplitMatrix(np.ones((len(problem.y), 1)))
            changes = beyond_span(ones, np.hstack([columns.values for columns in more]))
            predictors.append(Predictor(name, link).with_matrix(SplitMatrix(changes)))
        elif own or more or (plan.stretched and role == "spread"):
            predictors.append(_with_columns(Predictor(name, link), link, more, problem))
        else:
            known[name] = np.ones(1)
    taken = {*known, *(p.name for p in predictors)}
    rest = {p.name: p for p in reference.predictors}
    for parameter in (p for p in family.parameters if p.name not in taken):
        predictors.append(
            rest.get(parameter.name) or Predictor(parameter.name, Link.for_constant(parameter))
        )
    return replace(reference, family=family, predictors=tuple(predictors), known=known)


def _at_limit(predictor: Predictor, value: Array) -> bool:
    return predictor.link.boxed and not np.any(predictor.link.eta(value) > 0)


def _on_other_family(
    problem: Problem, family: Family, own_mean: bool, line: Callable[[], Array]
) -> tuple[dict[str, Predictor], dict[str, Array]]:
    """Give a family the null's designs, or if the null estimated no mean, the null's means."""
    null, parameter = problem.model, main_parameter(family)
    main = Predictor(parameter.name, Link.for_formula(parameter))
    if not (problem.fits_mean or own_mean):
        offset = line()
        main = replace(main, offset=offset).with_matrix(SplitMatrix(np.empty((len(offset), 0))))
    elif not problem.alike:
        main = replace(null.predictors[0], name=main.name, link=main.link, offset=problem.offset)
    replaced = {p.name for p in problem.layers.counting.parameters}
    predictors = {main.name: main} | {p.name: p for p in null.predictors if p.name not in replaced}
    known = {name: values for name, values in null.known.items() if name not in replaced}
    known |= {name: np.array([value]) for name, value in family.fixed.items()}
    if (trials := trials_parameter(family)) and problem.trials is not None:
        known[trials] = problem.trials
    old, new = dispersion_of(problem, ModelPlan()), dispersion_of(problem, ModelPlan(family))
    for own in (p for p in null.predictors if p.name == old and new and not p.constant):
        link = Link.for_formula(next(p for p in family.parameters if p.name == new))
        predictors[new or ""] = replace(own, name=new or "", link=link, offset=0.0)
    return predictors, known


def _wrapped(problem: Problem, plan: ModelPlan, counting: Family) -> Family:
    """Put the zero part, the limits and the odd values around a family for the counts."""
    layers, family = problem.layers, counting
    low, high = max(layers.low, plan.low), min(layers.high, plan.high)
    if plan.family is not None:  # it must keep the limits that were stated
        low, high = max(low, problem.possible.low), min(high, problem.possible.high)
        if problem.trials is not None and trials_parameter(plan.family):
            high = min(layers.high, plan.high)
    if plan.zeros:
        family = Hurdle(counting) if plan.zeros == "hurdle" else zero_inflated(counting)
    elif layers.zeros is not None:
        family = _with_zero_part(layers, counting)
    is_named = not (
        plan.odd or plan.low or math.isfinite(plan.high) or isinstance(counting, Warped)
    )
    if (low, high) == (0, math.inf) and not plan.odd:
        return family
    if is_named:
        return Truncated(family, low, high)
    favour = plan.favour(np.array([odd.value for odd in plan.odd]))
    return OddValues(family, low, high, plan.odd, favour)


def _with_zero_part(layers: Layers, counting: Family) -> Family:
    """Give another family for the counts the null's own kind of zero part."""
    zeros = layers.zeros
    assert zeros is not None
    if counting is layers.counting:
        return zeros
    own = zeros.parameters[len(zeros.counting.parameters) :]
    if (
        own
        == (
            plain := Hurdle(counting) if isinstance(zeros, Hurdle) else zero_inflated(counting)
        ).parameters[-1:]
    ):
        return plain
    family = zeros.configure()
    family.counting, family.parameters = counting, (*counting.parameters, *own)
    return family


def _with_columns(
    predictor: Predictor, link: Link, added: list[AddedColumns], problem: Problem
) -> Predictor:
    if not added:
        return predictor
    if problem.alike:  # the only column that there can be is a constant
        return predictor.with_matrix(SplitMatrix(np.ones((1, 1))))
    rows = len(problem.y)
    matrix = SplitMatrix(np.empty((rows, 0))) if predictor.held else predictor.on_all(rows)
    columns = beyond_span(matrix, np.hstack([own.values for own in added]))
    return replace(predictor, link=link).with_matrix(matrix.beside(columns))


def beyond_span(matrix: SplitMatrix, columns: Array) -> Array:
    """Return what `columns` add to a design, in orthonormal columns."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    directions, sizes, _ = np.linalg.svd(matrix.residuals(columns), full_matrices=False)
    return directions[:, sizes > _SPANNED] * math.sqrt(len(columns))
