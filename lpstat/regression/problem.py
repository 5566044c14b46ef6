"""Hands a regression's rows, or predictions, to the search."""

import math
from dataclasses import replace

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.model.building import trials_parameter
from lpstat.model.formula.written import sides_of
from lpstat.nulls.starts import Possible
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.grouping import row_variables
from lpstat.regression.sampling import design_effects
from lpstat.regression.trends import Trends, find_trends
from lpstat.search.constants import FEW
from lpstat.search.problem import SEARCHED_ROWS, Problem, Written
from lpstat.search.stepwise import Search, Verdict, search_of

# A count with a log probability above this was certain.
_CERTAIN = -1e-12


def search_rows(
    analysis: RegressionAnalysis, verdict: Verdict, trends: Trends | None = None
) -> Search:
    """Run the search. `trends` is the outcome of their own test, if that is at hand."""
    problem = row_problem(analysis)
    dependent = analysis.sandwich is not None and analysis.sandwich.allows_dependence
    # Where the rows are not independent, only their own test can vouch for a trend.
    if verdict == "trend" or dependent or not analysis.fits.nulls.regular[0]:
        found = (trends or find_trends(analysis)).found
        problem = replace(
            problem, trends=frozenset((t.feature, frozenset(t.variables)) for t in found)
        )
    return search_of(problem, verdict)


@quiet
def row_problem(analysis: RegressionAnalysis) -> Problem:
    model, size = analysis.model, len(analysis.y)
    weights = model.weighted(np.ones(size))
    squares = weights**2 / (1 if analysis.freq is None else analysis.freq)
    problem = Problem(
        replace(model, weights=weights),
        analysis.y,
        analysis.top.coef[0],
        squares,
        np.arange(size),
        _possible(analysis),
        variables=row_variables(analysis, None, as_written=True),
        labels=analysis.rows,
        offset=model.predictors[0].offset * analysis.exposure_sign,
        written=_written(analysis),
        inflation=_inflation(analysis),
    )
    if len(rows := _telling_rows(analysis)) < size:
        problem = problem.some(rows, weights[rows], squares[rows])
    problem = problem.merged()
    # The design effect already allows for copies within a cluster.
    return problem if analysis.is_robust else problem.without_repeats()


def _telling_rows(analysis: RegressionAnalysis) -> Array:
    """Leave out predictions that were certain and right: they would seem to vary too little."""
    model = analysis.model
    if not model.predictors[0].held:
        return np.arange(len(analysis.y))
    values = model.values([eta[0] for eta in model.etas(analysis.top.coef)])
    y = analysis.y
    telling = model.log_probability(y, values) < _CERTAIN
    # If some were certain and wrong, those alone would give a false picture of such rows.
    wrong = any(
        np.any((model.log_probability(np.full(len(y), value), values) >= _CERTAIN) & (y != value))
        for value in np.unique(y[~telling])[:FEW]
    )
    return np.flatnonzero(telling | (wrong or telling.sum() <= FEW))


def _inflation(analysis: RegressionAnalysis) -> tuple[float, float]:
    """Return how much more the sums of the first two scores vary than over independent rows."""
    fits, nobs = analysis.fits, len(analysis.y)
    sums = fits.drawn_sums(np.ones((1, nobs)), min(2, int(fits.nulls.order[0])))
    if sums is None or len(sums) < 2 or not sums.size:
        total = analysis.model.total_weight
        return design_effects(analysis, total * min(SEARCHED_ROWS[0] / nobs, 1.0))
    effects = np.maximum(sums[:, :, 0].var(axis=0, ddof=1) / nobs, 1.0)
    return float(effects[0]), float(effects[-1])


def _possible(analysis: RegressionAnalysis) -> Possible:
    """Keep the limits that were stated. Trials are no part of them, as each row has its own."""
    model = analysis.model
    family, limits = model.family, Possible(0.0, math.inf)
    if isinstance(family, Truncated):
        limits = Possible(max(family.low, 0.0), family.high)
    if model.predictors[0].held or trials_parameter(family):
        return limits
    unknown = {p.name: np.full(1, np.nan) for p in model.predictors}
    low = np.min(family.support({**model.known, **unknown})[0])
    return limits._replace(low=float(low)) if 0 < low <= analysis.y.min() else limits


def _written(analysis: RegressionAnalysis) -> Written:
    model, arguments = analysis.model, analysis.arguments
    defaults = {p.name: p.default for p in model.family.parameters}
    given = {name: value for name, value in arguments.given if name in model.known}
    held = {k: v for k, v in model.family.fixed.items() if v != defaults[k]} | given
    written = Written(
        analysis.response,
        {},
        False,
        None if None in given.values() else held,
        not model.predictors[0].held,
    )
    if not arguments.formula:
        return written
    named = [p.name for p in model.predictors[1:] if not p.constant]
    left, right, others = sides_of(arguments.formula, named)
    return written._replace(
        response=left,
        sides={"": right, **others},
        zeros_in_params=f", {ZERO} ~" in arguments.formula,
    )
