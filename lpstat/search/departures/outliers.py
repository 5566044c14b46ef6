"""A few rows that are far from all the others, such as mistakes or codes for a missing value.

A wild row bends any fit that includes it, and so hides. Suspects are therefore also found by
measures that need no good fit. Each is then judged by a fit that leaves it out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array, weighted_quantile
from lpstat.nulls.masses import log_tail
from lpstat.report.grouping import FITTED_MEAN
from lpstat.report.numbers import expected_count, listing, number, plural
from lpstat.search.constants import (
    CODE_SHARE,
    FAR,
    FAR_CODE,
    FEW,
    HILL_VALUES,
    OUTLIER_LEVEL,
    OUTLIER_RANGE,
    SUSPECT_GAP,
    UNLIKELY_GAP,
    VAGUE,
    WILDER,
)
from lpstat.search.departure import GROSS, Departure
from lpstat.search.departures.tails import LongTail
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem

_MOST_NAMED = 3


@dataclass(frozen=True)
class Outliers(Departure):
    """They are left out of the fit if that gains more log-likelihood than their penalty."""

    stage, group, rivals = GROSS, "outliers", ("shape",)

    #: Positions among the problem's rows.
    rows: tuple[int, ...]

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if not problem.ordered or len(problem.y) < 3:
            return
        found = {own for measure in _measures(fit) for own in _standing_out(measure, problem)}
        if len(found) > 1:
            found.add(tuple(sorted({row for own in found for row in own})))
        logs = fit.log_probability(problem.y)
        for rows in sorted(found):
            own = cls(rows)
            # Setting them apart gains more than their own improbability only if they bend the fit.
            hope = -logs[list(rows)] @ problem.weights[list(rows)]
            if own._is_few(problem) and (hope > own.penalty(problem) / 2 or not problem.alike):
                yield own

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(apart=self.rows)

    def penalty(self, problem: Problem) -> float:
        """Minus the log probability of picking these rows and values from a wide range."""
        rows = list(self.rows)
        values, place = np.unique(problem.y[rows], return_inverse=True)
        weights = np.bincount(place, problem.weights[rows])
        median = weighted_quantile(problem.y, 0.5, problem.weights)
        each = problem.squares[rows].sum() / weights.sum()
        room = (np.log(OUTLIER_RANGE * (np.abs(values - median) + 1)) + VAGUE).sum()
        room += problem.parameter_penalty / 2
        rest = problem.nobs - weights.sum()
        which = weights @ np.log(weights / problem.nobs) + rest * math.log(rest / problem.nobs)
        # Rows that stand out by their covariates alone were not picked by their counts.
        return float(each * room - which * (not self._are_far(problem)))

    def _are_far(self, problem: Problem) -> bool:
        return not problem.alike and {*self.rows} <= {*far_rows(problem)}

    def inflation(self, problem: Problem) -> float:
        return 1.0

    def is_evident(self, without: Fit) -> bool:
        """Whether they lie above a gap that even a power tail would leave in few samples."""
        problem, rows = without.problem, list(self.rows)
        if not problem.alike:  # covariates may explain the largest counts
            means = np.asarray(problem.variables[FITTED_MEAN])
            if means[rows].max() > FAR * np.delete(means, rows).max():
                return False
        y, counts = (np.delete(own, rows)[::-1] for own in (problem.y, problem.observations))
        # Ratios are taken from where the other values could begin: 9999 is far from any year.
        origin = max(2 * y[-1] - y[0], 0)
        gap = np.log1p(max(problem.y[rows].min() - origin, 0)) - np.log1p(y[0] - origin)
        top = np.log1p(
            y[np.searchsorted(np.cumsum(counts)[:-1], np.arange(HILL_VALUES + 1) + 0.5)] - origin
        )
        hill = top[:-1].mean() - top[-1]
        count = self._count(problem)
        wide = gap > math.log(FAR_CODE if count > FEW else FAR)
        return bool(wide and count * gap > UNLIKELY_GAP * hill)

    def follows(self, other: Departure, fit: Fit) -> bool:
        # Beside a long tail, a few far values are mostly the end of that tail.
        return isinstance(other, LongTail) and self._count(fit.problem) <= FEW

    def holds(self, fit: Fit, without: Fit) -> bool:
        problem, rows = fit.problem, list(self.rows)
        surprise, rare = _surprise(fit), math.log(problem.observations.sum() / OUTLIER_LEVEL)
        if self.is_evident(without):
            return bool(surprise[rows].min() > rare / 2)
        if problem.alike and self._count(problem) > FEW:
            return False  # many equal values with no wide gap before them are a pile or a spike
        others = 0.0 if self._are_far(problem) else np.delete(surprise, rows).max()
        return bool(surprise[rows].min() > max(WILDER * others, rare))

    def finding(self, evidence: Evidence) -> Finding:
        problem, rows = evidence.best.problem, np.array(self.rows)
        # A sample of many rows holds all the single ones, but only a share of a code.
        count = self._count(problem)
        count = round(count * evidence.scale) if count > FEW else count
        doubt = "it is a mistake or a code" if count == 1 else "they are mistakes or codes"
        verb = "lies" if count == 1 else "lie"
        if problem.alike:
            found = _among_values(evidence, rows, f"{plural(count, 'value')}, at {{}}, {verb}")
        else:
            found = _among_rows(evidence, rows, f"{plural(count, 'count')} {verb}")
        return found._replace(sentence=f"{found.sentence} Check whether {doubt}.")

    def _count(self, problem: Problem) -> int:
        return round(problem.observations[list(self.rows)].sum())

    def _is_few(self, problem: Problem) -> bool:
        """There may be a few of them, or more that repeat one value, as a code does."""
        rows = list(self.rows)
        counts, total = problem.observations[rows], problem.observations.sum()
        values, place = np.unique(problem.y[rows], return_inverse=True)
        by_value = np.bincount(place, counts)
        if problem.counted and counts @ (problem.y[rows] == 0) > FEW - 1.5:
            return False  # many zeros are extra zeros, not outliers
        others = np.delete(problem.y, rows)
        if not others.any() and (not len(others) or counts.sum() > FEW + 0.5):
            return False  # they are the counts, and the zeros are extra
        if problem.is_class(np.append(problem.y[rows], others.max())).any():
            return False  # a class has no one place from which a gap could be measured
        # Codes come in short runs, as 98 for "does not know" and 99 for "no answer".
        is_code = (by_value > 1.5) & (np.abs(values - values[by_value.argmax()]) <= 2)
        few = by_value[~is_code].sum() <= FEW + 0.5
        left = len(problem.y) - len(rows) > (1 if problem.alike else problem.model.width)
        return bool(few and left and counts.sum() <= CODE_SHARE * total)


def _surprise(fit: Fit) -> Array:
    """Return minus the log of each row's nearer tail."""
    family, y, values = fit.model.family, fit.problem.y, fit.values
    tails = np.minimum(log_tail(family, y, values, False), log_tail(family, y - 1, values, True))
    return -np.fmin(np.where(tails > -np.inf, tails, fit.log_probability(y)), 0.0)


def _measures(fit: Fit) -> Iterator[Array]:
    """Yield measures of how far out each row is."""
    problem = fit.problem
    y, median = problem.y, weighted_quantile(problem.y, 0.5, problem.weights)
    yield np.maximum(y - median, 0) + 1
    yield np.maximum(median - y, 0) + 1
    if problem.alike:
        return
    yield _surprise(fit) + 1
    yield from _covariate_distances(problem)


def far_rows(problem: Problem) -> list[int]:
    """Return the few rows whose covariates or offset lie far from those of all the others."""
    found = {
        rows
        for measure in _covariate_distances(problem)
        for rows in _standing_out(measure, problem)
    }
    return sorted(
        {row for rows in found if problem.observations[list(rows)].sum() <= FEW for row in rows}
    )


def _covariate_distances(problem: Problem) -> Iterator[Array]:
    """Yield measures of how far out each row's covariates or offset are."""
    main = problem.model.predictors[0]
    offset = np.broadcast_to(problem.line if main.held else main.offset, problem.y.shape)
    if np.ptp(offset):
        yield from (np.exp(np.clip(sign * offset / 2, -300, 300)) for sign in (1, -1))
    # The design is orthonormal, so this follows Mahalanobis's distance.
    if main.matrix.dense.shape[1] > 1:
        yield np.sqrt(np.linalg.norm(main.matrix.dense, axis=1))


def _standing_out(measure: Array, problem: Problem) -> Iterator[tuple[int, ...]]:
    """Yield the rows above the widest gap near the top, and those above the lowest wide one."""
    levels = np.unique(measure)[::-1][: FEW + 2 + (not problem.alike) * len(measure) // 50]
    gaps = levels[:-1] / levels[1:]
    wide = np.flatnonzero(gaps >= SUSPECT_GAP)
    for cut in {*wide[-1:], *wide[np.argsort(-gaps[wide], kind="stable")[:1]]}:
        yield tuple(np.flatnonzero(measure >= levels[cut]).tolist())


def _in_row(problem: Problem, row: int) -> str:
    """Name a row's value and, if it is one row of the user's, that row."""
    value = problem.axis.phrase(problem.y[row], problem.y[row])
    if problem.labels is None or (problem.alike and problem.observations[row] > 1.5):
        return value
    return f"{value} in row {problem.labels[problem.rows[row]]}"


def _among_values(evidence: Evidence, rows: Array, subject: str) -> Finding:
    problem, others = evidence.best.problem, evidence.best.tally[0]
    y = problem.y[rows]
    above = y[y > others[-1]]
    ends = (above.min(), problem.possible.high) if len(above) else (0.0, y.max())
    places = listing(_in_row(problem, row) for row in rows)
    if len(rows) > _MOST_NAMED:
        places = problem.axis.phrase(y.min(), y.max())
    edge = others[-1 if len(above) else 0]
    seen, due = evidence.null.seen(*ends), evidence.null.expected(*ends)
    sentence = (
        f"{subject.format(places)} far from the others, which stop at "
        f"{evidence.where(edge, edge)}. The null expects {expected_count(due)} so far out."
    )
    return Finding("outlier", sentence, seen, due, "outlier")


def _among_rows(evidence: Evidence, rows: Array, subject: str) -> Finding:
    best = evidence.best
    problem, rows = best.problem, rows[np.argsort(-_surprise(best)[rows], kind="stable")]
    expected, refitted = (
        np.broadcast_to(fit.moments[0], best.y.shape) for fit in (best.of_null, best.unwarped)
    )
    named = []
    for row in rows[:_MOST_NAMED]:
        due, other = (number(own[row] * (own[row] > 1e-50), 3) for own in (expected, refitted))
        if not expected[row] / 2 <= refitted[row] <= 2 * expected[row]:
            due += f", and a fit without it {other}"
        named.append(f"{_in_row(problem, row)} (the null expects {due})")
    named += [f"{len(rows) - _MOST_NAMED} more"] * (len(rows) > _MOST_NAMED)
    sentence = f"{subject} far from what the other rows predict: {listing(named)}."
    figures = float(problem.y[rows[0]]), float(expected[rows[0]])
    return Finding("outlier", sentence, *figures, "outlier")
