"""The columns that could be added to a design, and a score test that screens them."""

import itertools
import math
import weakref
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quotient
from lpstat.model.formula.bases import b_spline, ns
from lpstat.model.formula.written import quoted
from lpstat.model.split_matrix import SplitMatrix
from lpstat.report.grouping import FITTED_MEAN
from lpstat.search.constants import LOG_RANGE, MOST_LEVELS, SPLINE_DF
from lpstat.search.departures.outliers import far_rows
from lpstat.search.fits import Fit
from lpstat.search.plan import WIDEST, AddedColumns, Role, beyond_span, dispersion_of
from lpstat.search.problem import Problem, Variable

# Pairs are formed among so many variables.
_MOST_PAIRED = 12
# So many terms of these forms may stand in for a bend, until this share of it is left.
_MOST_STAND_INS, _QUADRATIC, _UNMATCHED = 4, ("square", "product"), 0.15

_CANDIDATES: "weakref.WeakKeyDictionary[Problem, list[AddedColumns]]" = weakref.WeakKeyDictionary()


def promised_gains(
    fit: Fit, role: Role, offered: list[AddedColumns]
) -> Iterator[tuple[float, int]]:
    """Yield the log-likelihood that each promises by a score test, and the rank that it adds."""
    if not offered:
        return
    scores, information, design = _scores(fit, role)
    root = np.sqrt(information * fit.weights)
    # A curve through one far row would hide it, and say nothing of the others.
    root[far_rows(fit.problem)] = 0.0
    columns = np.hstack([own.values for own in offered]) * root[:, None]
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    columns = design.scaled(root).residuals(columns)
    residuals = quotient(scores * fit.weights, root)
    spread = max(float(residuals**2 @ (information * (root > 0)) / (root @ root)), 0.2)
    start = 0
    for own in offered:
        part = columns[:, start : (start := start + own.values.shape[1])]
        sizes, directions = np.linalg.eigh(part.T @ part)
        added = sizes > 1e-9
        along = (residuals @ part) @ directions[:, added]
        yield float(along**2 @ (1 / sizes[added])) / spread / 2, int(added.sum())


def _scores(fit: Fit, role: Role) -> tuple[Array, Array, SplitMatrix]:
    """Return each row's score and information for a role, and the design that the role has."""
    plain, problem, rows = fit.unwarped, fit.problem, len(fit.y)
    model = plain.model
    name = None
    if role == "mean" and (problem.main or plain.plan.family):
        name = model.predictors[0].name
    elif role == "spread" and fit.has_spread:
        name = dispersion_of(problem, plain.plan)
    for k, own in enumerate(model.predictors):
        if own.name == name:
            scores = np.nan_to_num(model.scores(plain.y[None], model.etas(plain.coef[None]))[k][0])
            design = own.on_all(rows) if own.width else SplitMatrix(np.empty((rows, 0)))
            return scores, _smoothed(scores**2, plain), design
    # Without a parameter for the role, Pearson's residuals stand in for its scores.
    mean, variance = plain.moments
    residuals = np.nan_to_num(quotient(fit.y - mean, np.sqrt(variance))).clip(-5, 5)
    taken = [own.values for own in fit.plan.added(role)] + [np.ones((rows, int(role == "spread")))]
    scores = (
        residuals
        if role == "mean"
        else residuals**2 - np.average(residuals**2, weights=fit.weights)
    )
    return scores, _smoothed(scores**2, plain), SplitMatrix(np.hstack(taken))


def _smoothed(squares: Array, fit: Fit, groups: int = 8) -> Array:
    """Estimate each row's information by the mean squared score of rows with like means."""
    order = np.argsort(np.broadcast_to(fit.line, squares.shape), kind="stable")
    group = np.empty(len(order), np.intp)
    group[order] = np.arange(len(order)) * min(groups, 1 + len(order) // 30) // len(order)
    means = quotient(np.bincount(group, squares * fit.weights), np.bincount(group, fit.weights))
    return np.maximum(means, 1e-6 * means.max() + 1e-300)[group]


def candidates(problem: Problem, role: Role) -> list[AddedColumns]:
    """Return all the columns that could be added for a role."""
    if problem not in _CANDIDATES:
        _CANDIDATES[problem] = list(_candidates(problem))
    return [own for own in _CANDIDATES[problem] if own.role == role]


def stand_ins(bend: AddedColumns, problem: Problem) -> tuple[AddedColumns, ...]:
    """Return the few squares and products that come nearest to a bend along the fitted mean.

    No formula can name the fitted mean, but its square is a sum of such terms.
    """
    offered = [own for own in candidates(problem, "mean") if own.text and own.form in _QUADRATIC]
    design, chosen = problem.model.predictors[0].on_all(len(problem.y)), list[AddedColumns]()
    left = design.residuals(bend.values[:, :1])[:, 0]
    enough = _UNMATCHED * (left @ left)
    added = [beyond_span(design, own.values) / math.sqrt(len(left)) for own in offered]
    while offered and len(chosen) < _MOST_STAND_INS and left @ left > enough:
        best = int(np.argmax([np.sum((left @ own) ** 2) for own in added]))
        chosen.append(offered.pop(best))
        columns = added.pop(best)
        left = left - columns @ (left @ columns)
    return tuple(chosen)


def _candidates(problem: Problem) -> Iterator[AddedColumns]:
    """List the terms that a statistician would try."""
    line, ones = problem.line, np.ones((len(problem.y), 1))
    yield AddedColumns("mean", (), "level", ones)
    if np.ptp(line) > 1e-6:
        centred = _standardised(line - np.average(line, weights=problem.weights))
        if not problem.fits_mean:
            yield AddedColumns("mean", (FITTED_MEAN,), "slope", centred)
        # A bend must not stand in for a wrong level or slope, which are the plainer names.
        straight = SplitMatrix(np.hstack([ones, centred]))
        for form, degree in (("square", 2), ("cubic", 3)):
            bends = beyond_span(straight, centred ** np.arange(2, degree + 1))
            yield from [AddedColumns("mean", (FITTED_MEAN,), form, bends)] * (
                bends.shape[1] == degree - 1
            )
        yield AddedColumns("spread", (FITTED_MEAN,), "line", centred)
    variables = {k: v for k, v in problem.variables.items() if k != FITTED_MEAN}
    plain = {
        name: own
        for name, values in variables.items()
        if 0 < (own := _coded(values)).shape[1] <= WIDEST
    }
    for name, columns in plain.items():
        term, values = _term(problem, name), variables[name]
        yield AddedColumns("mean", (name,), "line", columns, term)
        yield AddedColumns("spread", (name,), "line", columns, term)
        if not isinstance(values, pd.Categorical):
            yield from _curves(name, term, np.asarray(values, float), problem)
    paired = [name for name, columns in plain.items() if columns.shape[1] <= 8][:_MOST_PAIRED]
    for pair in itertools.combinations(paired, 2):
        # It is a number's effect that depends on a factor.
        first, second = sorted(pair, key=lambda name: _is_factor(variables[name]))
        products = (plain[first][:, :, None] * plain[second][:, None]).reshape(len(ones), -1)
        if products.shape[1] <= WIDEST // 2:
            text = ":".join(_term(problem, name) for name in pair)
            yield AddedColumns("mean", (first, second), "product", products, text)


def _curves(name: str, term: str, x: Array, problem: Problem) -> Iterator[AddedColumns]:
    curve, levels = AddedColumns("mean", (name,), "", x), np.unique(x)
    if len(levels) < 3:
        return
    square = np.column_stack([x, (x - x.mean()) ** 2])
    has_level = _is_in_formula(np.ones(len(x)), problem)
    if not (has_level and _is_in_formula(x, problem)):
        square = x[:, None] ** 2  # the term brings no line with it, as beside log(x)
    yield replace(curve, form="square", values=square, text=f"I({term}^2)")
    least = np.min(np.asarray((problem.whole or problem).variables.get(name, x), float))
    if 0 < LOG_RANGE * least < levels[-1]:
        yield replace(curve, form="log", values=np.log(x)[:, None], text=f"log({term})")
    elif least == 0 and levels[-1] > LOG_RANGE:
        yield replace(curve, form="log", values=np.log1p(x)[:, None], text=f"log({term} + 1)")
    if 3 < len(levels) <= MOST_LEVELS:
        yield replace(curve, form="factor", values=_coded(pd.Categorical(x)), text=f"C({term})")
    elif len(levels) > MOST_LEVELS and has_level:
        try:
            step = ns(np.maximum(problem.observations.round(), 1).astype(np.int64), x, SPLINE_DF)
        except ValueError:  # its knots coincide
            return
        yield replace(
            curve, form="spline", values=b_spline(x, **step[1]), text=f"ns({term}, {SPLINE_DF})"
        )


def _is_in_formula(column: Array, problem: Problem) -> bool:
    """Whether the main design spans a column. Predictions have no formula that could lack it."""
    design = problem.model.predictors[0]
    return not (
        problem.written.is_call and beyond_span(design.on_all(len(column)), column[:, None]).size
    )


def _is_factor(values: Variable) -> bool:
    return isinstance(values, pd.Categorical) or len(np.unique(values)) < 3


def _coded(values: Variable) -> Array:
    """Return a number as one column, or a factor as an indicator for each level."""
    if not isinstance(values, pd.Categorical):
        return np.asarray(values, float)[:, None]
    levels = np.unique(values.codes)
    return (values.codes[:, None] == levels[: WIDEST + 1]).astype(float)


def _standardised(values: Array) -> Array:
    return (values / values.std())[:, None]


def _term(problem: Problem, name: str) -> str:
    """Write a variable as the user's formula does."""
    term, side = quoted(name), problem.written.sides.get("", "")
    spellings = (f"{spelling}({term})" for spelling in ("C", "as.factor", "factor"))
    return next((own for own in spellings if own in side), term)
