"""One value is too common, or too rare."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import xlogy

from lpstat.core.arrays import Array, weighted_quantile
from lpstat.core.terms import Indicator, RoundNumber, Term
from lpstat.data.axis import BinAxis, LabelAxis
from lpstat.nulls.wrappers.odd_values import OddValue
from lpstat.search.constants import NEIGHBOURS, SEVERAL, SHARP, SPIKE_GAIN, SPIKE_Z, TALL
from lpstat.search.departure import Departure
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem

_MOST_SPIKES = 4
# Up to so many values are all looked at. In a wider range, only the commonest are.
_ALL_VALUES, _COMMONEST = 400, 40


@dataclass(frozen=True)
class Spike(Departure):
    """It is compared only with its neighbours, so that no smooth misfit can pass for it."""

    value: float
    #: 1 for a spike, and -1 for a dip.
    side: int
    #: Whether every row has the same extra chance of it, and not the same factor.
    added: bool = False
    #: Whether it is a round number of the heaping, only more favoured than the others.
    heaped: bool = field(default=False, compare=False, repr=False)
    evident: bool = field(default=False, compare=False, repr=False)

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if sum(isinstance(own, Spike) for own in fit.departures) >= _MOST_SPIKES:
            return
        x = _places(fit)
        if not len(x) or not (z := _against_neighbours(fit, x)).any():
            return
        best = int(np.abs(z).argmax())
        spike = cls(float(x[best]), 1 if z[best] > 0 else -1)
        if z[best] ** 2 / 2 > spike._least_gain(problem):
            below, own, above = (
                fit.seen(v, v) / fit.plan.favour(np.array(v))
                for v in spike.value + np.arange(-1, 2)
            )
            at = x[[best]]
            rounds = (t for own in fit.departures for t in own.terms if t.meaning == "heaping")
            heaped = any(term.on(at, at, at)[0] for term in rounds)
            tall = own > TALL * max(below, above) and z[best] ** 2 / 2 > 2 * spike._least_gain(
                problem
            )
            yield (spike := replace(spike, evident=bool(tall and problem.ordered), heaped=heaped))
            yield from [replace(spike, added=True)] * (spike.side > 0 and not problem.alike)

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(odd=(*plan.odd, OddValue(self.value, not self.added, self.added)))

    def is_evident(self, without: Fit) -> bool:
        return self.evident

    def follows(self, other: Departure, fit: Fit) -> bool:
        # Too little spread raises the commonest value too.
        return other.group == "spread" and not (fit.has_spread or self.evident)

    def replaces(self, other: Departure) -> bool:
        return isinstance(other, Spike) and other.value == self.value

    def penalty(self, problem: Problem) -> float:
        return problem.parameter_penalty + _log_places(problem)

    def inflation(self, problem: Problem) -> float:
        own = problem.y == self.value  # one row with a large weight is still one observation
        heavy = problem.squares[own].sum() / problem.weights[own].sum() if own.any() else 1.0
        return max(problem.inflation[1], float(heavy))

    def holds(self, fit: Fit, without: Fit) -> bool:
        if self.evident:
            return True
        z = self.side * _against_neighbours(without, np.array([self.value]))[0]
        return z > 0 and z**2 / 2 > self._least_gain(fit.problem)

    def _least_gain(self, problem: Problem) -> float:
        """What it must gain over its neighbours, after paying for its place."""
        return (SPIKE_GAIN + _log_places(problem)) * self.inflation(problem)

    @property
    def terms(self) -> tuple[Term, ...]:
        return ((RoundNumber if self.heaped else Indicator)(self.value, self.value),)

    def finding(self, evidence: Evidence) -> Finding:
        at, contrast = (
            evidence.where(self.value, self.value),
            evidence.count(self.value, self.value, self.side),
        )
        kind = {BinAxis: "bin", LabelAxis: "category"}.get(type(evidence.problem.axis), "value")
        what = f"{at} is too {'common' if self.side > 0 else 'rare'}"
        what += "" if contrast.is_shown else " for its neighbours"
        phrase = f"{'spike' if self.side > 0 else 'dip'} at {at}"
        found = contrast.finding(
            "heaping" if self.heaped else "spike", f"The {kind} {what}: {{}}.", phrase
        )
        return found._replace(sequel=f"And {what}: {contrast.brief}.")


def _log_places(problem: Problem) -> float:
    low, high = weighted_quantile(problem.y, np.array([0.01, 0.99]), problem.weights)
    return math.log(max(min(high - low + 1, 10 * len(problem.tally[0])), 2))


def _places(fit: Fit) -> Array:
    """Return the values that could be spikes. The zeros and the two ends have other causes."""
    problem, (values, freq) = fit.problem, fit.tally
    first, last = values[0] + 1, values[-1] - 1
    if problem.possible.tabular and not isinstance(problem.axis, BinAxis):
        first, last = problem.possible.low, problem.possible.high
    if last - first < _ALL_VALUES:
        x = np.arange(first, last + 1)
    else:
        x = np.sort(values[np.argsort(-freq, kind="stable")[:_COMMONEST]])
        x = x[(x >= first) & (x <= last)]
    return x[_is_ordinary(fit, x)]


def _is_ordinary(fit: Fit, x: Array) -> Array:
    problem, taken = fit.problem, [odd.value for odd in fit.plan.odd]
    zero = problem.counted and len(fit.tally[0]) > 2
    return ~np.isin(x, taken + [0.0] * zero) & ~problem.is_class(x) & (x >= 0)


def _against_neighbours(fit: Fit, x: Array) -> Array:
    """Return z-scores for how far each value's excess passes that of its neighbours, or else 0."""
    problem, (values, freq) = fit.problem, fit.tally
    around = x[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    near, place = np.unique(np.maximum(around, 0), return_inverse=True)
    place = place.reshape(around.shape)
    at = np.minimum(np.searchsorted(values, near), len(values) - 1)
    table = np.where(values[at] == near, freq[at], 0.0)[place]
    expected = (fit.expected_at(near) * fit.plan.favour(near))[place]
    usable = _is_ordinary(fit, near)[place] & (around >= 0)
    if not problem.possible.tabular:  # beyond the data, there may be a limit
        usable &= (around >= values[0]) & (around <= values[-1])
    seen, due = table[:, NEIGHBOURS], expected[:, NEIGHBOURS]
    sides = [
        [(counts * usable)[:, part].sum(axis=1) for counts in (table, expected)]
        for part in (slice(NEIGHBOURS), slice(NEIGHBOURS + 1, None))
    ]
    if not problem.ordered:
        return _share_score(seen, due, fit.nobs - seen, fit.nobs - due) * (
            np.maximum(seen, due) >= SEVERAL
        )
    z = _share_score(seen, due, *np.sum(sides, axis=0))
    for others, others_due in sides:  # a step or a slope shows on one side only
        z *= (others_due == 0) | (np.sign(z) * _share_score(seen, due, others, others_due) > 1)
    if not problem.possible.tabular:
        # It must show in the table itself, so that a wrong null cannot have made it up.
        plain = table / fit.plan.favour(near)[place]
        own, beside = plain[:, NEIGHBOURS], plain[:, [NEIGHBOURS - 1, NEIGHBOURS + 1]]
        ratios = np.sign(z)[:, None] * np.log((own[:, None] + 0.5) / (beside + 0.5))
        # With too few neighbours on one side, a bend could pass for a peak.
        hemmed = (
            np.minimum(usable[:, :NEIGHBOURS].sum(axis=1), usable[:, NEIGHBOURS + 1 :].sum(axis=1))
            < 2
        )
        sharp = (ratios.min(axis=1) > math.log(SHARP) * hemmed) & (
            ratios.mean(axis=1) > math.log(SHARP)
        )
        sharp &= (
            np.sign(z) * _share_score(own, np.ones(1), beside.sum(axis=1), np.full(1, 2.0))
            > SPIKE_Z
        )
        level = np.sum(sides, axis=0)
        sharp &= np.abs(np.log((seen + 0.5) / (due * level[0] / level[1] + 0.5))) > math.log(SHARP)
        z *= sharp | problem.is_class(x + 1) | problem.is_class(x - 1)
        # A dip at 1 has no ordinary value below it, and means that the zeros are too many.
        z *= (z > 0) | (x > 1) | (not problem.counted)
        z *= (z > 0) | (fit.plan.heaping is None)  # rounding empties the values beside its heaps
    return z * (np.maximum(seen, due) >= SEVERAL)


def _share_score(seen: Array, due: Array, others: Array, others_due: Array) -> Array:
    """Return the signed root of the deviance for a value's share of itself and the others."""
    level = (seen + others) / (due + others_due)
    deviance = xlogy(seen, seen / (level * due)) + xlogy(others, others / (level * others_due))
    return np.nan_to_num(
        np.sign(seen - level * due) * np.sqrt(2 * np.maximum(deviance, 0.0)), posinf=40.0
    )
