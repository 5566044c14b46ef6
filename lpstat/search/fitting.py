"""Fits a plan by maximum likelihood, from the estimates of a fit that is near it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logit

from lpstat.core.arrays import Array, quiet
from lpstat.core.newton import newton
from lpstat.core.work import spend
from lpstat.model.design import Predictor
from lpstat.model.newton import Likelihood, log_likelihood
from lpstat.model.regression import Regression
from lpstat.nulls.base import Family, Params
from lpstat.nulls.wrappers.warped import CENTRE, SPREAD, Shape
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.search.fits import Fit, without_outliers
from lpstat.search.plan import ModelPlan, regression_of, warped_regression
from lpstat.search.problem import Problem

# A fit stops when twice the log-likelihood that is left is small beside any penalty: this much,
# and this much more for each observation.
_SETTLED, _SETTLED_EACH = 0.04, 1e-7
_MOST_STEPS = 25
# The largest starting value on a link's scale. Beyond it, the likelihood is too flat for Newton.
_FARTHEST = 7.0
# A fit's products of columns, in `core.work`'s units for each row and pair of coefficients.
_PRODUCT_WORK = 0.01


@quiet
def null_fit(problem: Problem) -> Fit:
    """Return the null at its own estimates."""
    model = problem.model
    return Fit(
        problem, ModelPlan(), model, problem.coef, _value(model, problem.y, problem.coef), True
    )


@quiet
def fitted(plan: ModelPlan, near: Fit, null: Fit, reference: Fit | None) -> Fit:
    """Fit `plan`. If it warps the scores, `reference` is the fit of the rest of it."""
    problem = null.problem
    if reference is None:
        model = regression_of(problem, plan, lambda: null.line)
    else:
        model = warped_regression(
            problem, plan, reference.model, reference.values, reference.scores
        )
    weights, y = problem.weights.copy(), without_outliers(problem.y, plan.apart)
    weights[list(plan.apart)] = 0.0
    model = replace(model, weights=weights)
    if not model.width:
        return Fit(
            problem, plan, model, np.zeros(0), _value(model, y, np.zeros(0)), True, reference, null
        )
    guesses = (
        _guesses(problem, plan, model, near)
        if reference is None
        else _warp_guesses(plan, near, reference)
    )
    points = np.array(
        [np.concatenate([_coefficients(p, own) for p in model.predictors]) for own in guesses]
    )
    start = (
        points[log_likelihood(model, y[None], points).argmax()] if len(points) > 1 else points[0]
    )
    settled = _SETTLED + _SETTLED_EACH * problem.nobs
    peak = newton(Likelihood(model, y[None]), start[None], settled, _MOST_STEPS)
    spend(_PRODUCT_WORK * (len(y) + 10 * model.dense_width) * model.dense_width**2)
    converged = bool(peak.promise[0] < 10 * settled)
    return Fit(
        problem, plan, model, peak.point[0], float(peak.value[0]), converged, reference, null
    )


def _value(model: Regression, y: Array, coef: Array) -> float:
    total = model.weighted(
        model.log_probability(y[None], model.values(model.etas(coef[None])))
    ).sum()
    return float(total) if total < np.inf else -np.inf


def _coefficients(predictor: Predictor, values: Params) -> Array:
    """Return those that come nearest to giving the parameter these values."""
    if predictor.held:
        return np.zeros(0)
    link = predictor.link
    eta = np.nan_to_num(
        link.eta(np.ravel(values[predictor.name])), posinf=_FARTHEST, neginf=-_FARTHEST
    )
    if link.boxed:
        eta = np.clip(eta, 0.0, min(link.ceiling * (1 - 1e-6), _FARTHEST))
    eta = eta - predictor.offset
    if predictor.constant:
        return eta.mean(keepdims=True)
    return predictor.matrix.least_squares(np.broadcast_to(eta, len(predictor.matrix)))


def _warp_guesses(plan: ModelPlan, near: Fit, reference: Fit) -> Iterator[Params]:
    plain = reference.values | {CENTRE.name: np.ones(1), SPREAD.name: np.ones(1)}
    shape = plan.shape or Shape()
    for start in shape.starts:
        yield plain | {name: np.array([value]) for name, value in start.items()}
    if near.reference is not None and near.plan.shape == plan.shape:
        names = [p.name for p in (CENTRE, SPREAD, *shape.parameters)]
        yield plain | {name: near.values[name] for name in names}


def _guesses(problem: Problem, plan: ModelPlan, model: Regression, near: Fit) -> Iterator[Params]:
    """Yield the values of the near fit, with guesses for new parameters, and then a fresh start."""
    near, counting = near.unwarped, plan.family or problem.layers.counting
    same = counting.name == near.counting.name
    own = {p.name for p in counting.parameters}
    values = {k: v for k, v in near.values.items() if same or k not in own}
    values |= _new_parts(plan, near)
    if (
        same
        and plan.apart == near.plan.apart
        and plan.zeros == near.plan.zeros
        and plan.odd == near.plan.odd
    ):
        yield values
        return
    pooled, main = _pooled_start(problem, plan, model, counting), model.predictors[0]
    if same:
        yield values
    elif problem.alike:
        values |= {
            p.name: p.link.value(np.zeros(1)) for p in model.predictors if p.name not in values
        }
    else:
        values |= {main.name: main.link.value(near.line)}
        values |= {
            p.name: pooled.get(p.name, p.link.value(np.ones(1) / 2))
            for p in model.predictors
            if p.name not in values
        }
        yield values
        # The covariates explain some of the spread, which a pooled start therefore overstates.
        for p in (p for p in model.predictors[1:2] if p.name in own):
            eta = p.link.eta(values[p.name])
            for moved in (eta / 4, eta / 30) if p.link.boxed else (eta - 0.7, eta + 0.7):
                yield values | {p.name: p.link.value(moved)}
    if problem.alike:
        yield values | pooled
    elif plan.apart != near.plan.apart and main.link.kind in ("log", "logit") and not main.held:
        yield values | pooled | {main.name: main.link.value(_rough_line(problem, plan, main))}


def _new_parts(plan: ModelPlan, near: Fit) -> dict[str, Array]:
    """Guess the parameters of a zero part and of odd values, where the near fit has none."""
    found = {}
    if plan.zeros and plan.zeros != near.plan.zeros:
        seen, due = near.seen(0, 0) / near.nobs, near.expected(0, 0) / near.nobs
        found[ZERO] = seen if plan.zeros == "hurdle" else max(seen - due, seen / 3)
    for odd in (odd for odd in plan.odd if odd not in near.plan.odd):
        if parameter := odd.parameter:
            seen, due = near.seen(odd.value, odd.value) + 0.3, near.expected(odd.value, odd.value)
            rest = max(near.nobs - seen, 0.5)
            ratio = seen / rest * max(near.nobs - due, 0.5) / max(due, 1e-100)
            found[parameter.name] = (
                max(seen - due, 1) / rest if odd.added else 1.0 if odd.gathers else ratio
            )
    return {name: np.array([np.nan_to_num(value, nan=0.5)]) for name, value in found.items()}


def _pooled_start(
    problem: Problem, plan: ModelPlan, model: Regression, family: Family
) -> dict[str, Array]:
    """Estimate the family roughly, as for one sample, from the values that it must describe."""
    weights = np.asarray(model.weights).copy()
    for value in [
        *(odd.value for odd in plan.odd),
        *[0.0] * (ZERO in {p.name for p in model.predictors}),
    ]:
        weights[problem.y == value] *= 0.1
    held = {
        p.name: model.known[p.name].max(keepdims=True)
        for p in family.parameters
        if p.name in model.known
    }
    sample = problem.y[None, weights > 0], weights[None, weights > 0], held
    found = family.start(*sample) or family.estimate(*sample) or {}
    return {name: np.ravel(value) for name, value in found.items() if not np.isnan(value).any()}


def _rough_line(problem: Problem, plan: ModelPlan, main: Predictor) -> Array:
    """Fit the main predictor by least squares, to the rows that are not set apart."""
    y, trials = problem.y, problem.trials
    raw = np.log(y + 0.5) if trials is None else logit((y + 0.5) / (trials + 1))
    kept = np.delete(np.arange(len(y)), plan.apart)
    coef = main.matrix.take(kept).least_squares((raw - main.offset)[kept])
    return main.matrix.times(coef) + main.offset
