"""Round numbers are favoured.

Each round number is compared only with the values that would be rounded to it. So heaping must beat
any shape that is smooth at that scale, and it leaves the smooth shape as it is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.core.terms import Multiples, RoundNumbers, Term
from lpstat.report.numbers import listing
from lpstat.search.constants import CLEAR, SEVERAL, SHARP, VAGUE
from lpstat.search.departure import ROUGH, Departure
from lpstat.search.departures.zeros import Zeros
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem

Round: TypeAlias = Multiples | RoundNumbers

#: What people round to: fives and powers of ten, weeks, dozens, months and parts of an hour.
#: They also favour pairs.
STEPS = (5, 10, 2, 7, 12, 15, 25, 30, 50, 60, 100, 500, 1000, 10**4, 10**5)
_USUAL = (5, 10)
_NAMES = {2: "twos", 5: "fives", 7: "sevens", 10: "tens", 12: "dozens", 100: "hundreds"}
_MOST_TERMS = 4
# The fitted probabilities of this many values are used. Beyond them, a block is taken as flat.
_SHAPED = 1000
_NO_BASIS = np.zeros(0)


class Blocks(NamedTuple):
    """The round numbers below and above each value, and the share of the value that goes up."""

    below: Array
    above: Array
    up: Array

    @classmethod
    def of(cls, term: Round, x: Array) -> "Blocks":
        step = _step(term, x)
        below = np.floor(x / step) * step
        return cls(below, below + step, (np.sign(2 * (x - below) - step) + 1) / 2)

    def totals(self, marks: Array, counts: Array) -> Array:
        """Add up `counts` in the block of each of the round numbers `marks`."""
        sums = np.zeros(len(marks) + 1)
        for own, share in ((self.below, 1 - self.up), (self.above, self.up)):
            sums += np.bincount(_position(marks, own), counts * share, len(sums))
        return sums[:-1]


def _step(term: Round, x: Array) -> Array | float:
    if isinstance(term, Multiples):
        return float(term.step)
    return 10 ** np.floor(np.log10(np.maximum(x, 10))) / (1 + term.halves)


def _position(values: Array, x: Array) -> Array:
    """Return the position of each of `x` among `values`; one past the last if it is not there."""
    at = np.minimum(np.searchsorted(values, x), len(values) - 1)
    return np.where(values[at] == x, at, len(values))


@dataclass(frozen=True)
class Heap:
    """One term, fitted."""

    term: Round
    theta: float
    marks: Array = field(compare=False)
    #: For each block, the factor that keeps its total probability unchanged.
    scale: Array = field(compare=False)
    gain: float

    def factor(self, x: Array) -> Array:
        blocks, scale = Blocks.of(self.term, x), np.append(self.scale, 1.0)
        below, above = (scale[_position(self.marks, own)] for own in blocks[:2])
        own = self.term.on(x, x, _NO_BASIS) * np.isin(x, self.marks)
        return np.where(
            x > 0, np.exp(self.theta * own) * (below + blocks.up * (above - below)), 1.0
        )


@dataclass(frozen=True)
class Favour:
    """The factor on each value's probability."""

    heaps: tuple[Heap, ...]

    def __call__(self, x: Array) -> Array:
        return math.prod((heap.factor(x) for heap in self.heaps), start=np.ones(np.shape(x)))


@dataclass(frozen=True)
class Heaping(Departure):
    stage, group = ROUGH, "heaping"

    rounds: tuple[Round, ...]
    favour: Favour = field(compare=False, repr=False)

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem, (values, freq) = fit.problem, fit.tally
        if not problem.counted or any(own.stage > ROUGH for own in fit.departures):
            return
        classes = problem.model.classes
        kept = (values > 0) & (
            values
            < (math.inf if classes is None else classes.low[classes.low > 0].min(initial=math.inf))
        )
        kept &= ~problem.is_class(values)
        values, freq = values[kept], freq[kept]
        if len(values) < 2:
            return
        grid = np.arange(values[0], min(values[-1], values[0] + _SHAPED) + 1)
        offered: list[Round] = [Multiples(step) for step in STEPS if 2 * step <= values[-1]]
        offered += [RoundNumbers(halves) for halves in (False, True) if values[-1] >= 200]
        shape, favour = fit.expected_at(grid) + 1e-300, Favour(())
        while len(favour.heaps) < _MOST_TERMS:
            due = shape * favour(grid)
            found = [
                heap
                for term in offered
                if (heap := _fitted(term, values, freq, grid, due, favour, problem))
            ]
            offered = [heap.term for heap in found]
            found += [
                heap
                for term in offered
                if isinstance(term, Multiples) and not term.growing and term.step <= 10
                if (
                    heap := _fitted(
                        Multiples(term.step, True), values, freq, grid, due, favour, problem
                    )
                )
            ]
            if not found:
                break
            best = max(found, key=lambda heap: heap.gain - _penalty(heap.term, problem))
            if best.gain < _penalty(best.term, problem) * problem.inflation[1] / (
                1 + (not favour.heaps)
            ):
                break
            favour = Favour((*favour.heaps, best))
            offered = [
                term
                for term in offered
                if getattr(term, "step", 0) != getattr(best.term, "step", 0)
            ]
        if favour.heaps:
            yield cls(tuple(heap.term for heap in favour.heaps), favour)

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(heaping=self.favour)

    def penalty(self, problem: Problem) -> float:
        return sum(_penalty(term, problem) for term in self.rounds)

    def absorbs(self, other: Departure, fit: Fit) -> bool:
        """Rounding makes zeros too, of the same share of the small values as it does elsewhere."""
        if other != Zeros("inflated"):
            return False
        if (unit := _unit(fit.tally[0])) > 1:
            return fit.seen(0, 0) < 2 * fit.seen(unit, unit)
        made = 0.0
        for heap in self.favour.heaps:
            if isinstance(term := heap.term, Multiples) and not term.growing:
                rounded = 1 - float(np.median(heap.scale))
                small = fit.expected(1, (term.step + 1) // 2)
                # It makes no more zeros than it makes of the first multiple.
                made += min(rounded * small, fit.seen(term.step, term.step))
        return fit.seen(0, 0) - fit.counted_zeros < 2 * made

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.rounds

    def finding(self, evidence: Evidence) -> Finding:
        null, (values, freq) = evidence.null, evidence.null.tally
        steps = sorted({term.step for term in self.rounds if isinstance(term, Multiples)})
        steps = [s for s in steps if s in (10, 100) or not any(s % t == 0 < s - t for t in steps)]
        seen = float(freq @ self._is_round(values))
        other = math.nan if evidence.is_alone else self._expected(evidence.without) * evidence.scale
        contrast = evidence.counts(seen, self._expected(null), other, 1)
        places = [f"multiples of {listing(steps)}"] if steps else []
        if steps and all(step in _NAMES for step in steps):
            places = [f"{listing(_NAMES[step] for step in steps)} ({places[0]})"]
        places += [
            f"round numbers ({t.name[5:-1]})" for t in self.rounds if isinstance(t, RoundNumbers)
        ][:1]
        how = "" if steps == [2] else ", as after rounding"
        sentence = f"The values heap at {' and at '.join(places)}{how}: {{}}."
        return contrast.finding("heaping", sentence + self._example(values, freq), "heaping")

    def _example(self, values: Array, freq: Array) -> str:
        """Hold the clearest heap against its neighbours, since a poor null can hide the excess."""
        if (unit := _unit(values)) > 1:
            return f" Every value is a multiple of {unit}, so count in units of {unit}."
        beside = np.append(freq, 0.0)[_position(values, values + np.array([[-1], [1]]))].sum(axis=0)
        clear = (freq - beside / 2) / np.sqrt(freq + beside)
        k = int(np.where(self._is_round(values) & (values < values[-1]), clear, -np.inf).argmax())
        if not (self._is_round(values)[k] and freq[k] > beside[k]):
            return ""
        at, near = values[k], f"{values[k] - 1:.0f} or {values[k] + 1:.0f}"
        return f" The table has {freq[k]:.0f} at {at:.0f}, but {beside[k]:.0f} at {near}."

    def _is_round(self, x: Array) -> Array:
        return np.any([term.on(x, x, _NO_BASIS) > 0 for term in self.rounds], axis=0)

    def _expected(self, fit: Fit) -> float:
        """Return how many round numbers a fit expects. Far out, that is their share of all."""
        first = max(fit.y.min() - _SHAPED, 1.0)
        x = np.arange(first, min(3 * fit.y.max(), first + 4 * _SHAPED))
        total = fit.expected_at(x[self._is_round(x)], every_row=True).sum()
        for low, high in ((1.0, first - 1), (x[-1] + 1, math.inf)):
            near = np.arange(1.0, 10 * _SHAPED + 1) + x[-1]
            total += fit.expected(low, high) * self._is_round(near).mean() if low <= high else 0.0
        return float(total)


def _unit(values: Array) -> int:
    return int(np.gcd.reduce(values.astype(np.int64)))


def _penalty(term: Round, problem: Problem) -> float:
    usual = getattr(term, "step", 10) in _USUAL
    return (
        problem.parameter_penalty
        + (VAGUE if usual else math.log(len(STEPS)))
        + VAGUE * getattr(term, "growing", 0)
    )


def _fitted(
    term: Round,
    values: Array,
    freq: Array,
    grid: Array,
    due: Array,
    before: Favour,
    problem: Problem,
) -> Heap | None:
    """Fit one term. Returns None unless several of its round numbers stand out."""
    marked = term.on(values, values, _NO_BASIS) > 0
    # One round number is a spike. Pairs lie so close that a bend in the shape can favour two.
    spared = 2 if getattr(term, "step", 0) == 2 else 1
    if np.count_nonzero(marked) <= spared or freq[marked].sum() < SEVERAL:
        return None
    blocks = Blocks.of(term, values)
    marks = np.union1d(blocks.below[blocks.up < 1], blocks.above[blocks.up > 0])
    marks = marks[(marks >= values[0]) & (marks <= values[-1])]
    strength, total = term.on(marks, marks, _NO_BASIS), blocks.totals(marks, freq)
    seen = np.append(freq, 0.0)[_position(values, marks)]
    width = (_step(term, marks) + _step(term, marks - 1)) / 2
    share = quotient(
        np.append(due, 0.0)[_position(grid, marks)], Blocks.of(term, grid).totals(marks, due)
    )
    beyond = (marks + width > grid[-1]) & (grid[-1] < values[-1])
    share = np.where(beyond, before(marks) / width, share).clip(1e-12, 1 - 1e-9)
    lead, variance = strength * (seen - total * share), strength**2 * total * share * (1 - share)
    rest = np.argsort(lead / np.sqrt(variance + 0.5), kind="stable")[:-spared]
    if lead[rest].sum() < CLEAR * np.sqrt(variance[rest].sum() * problem.inflation[1]) + 0.5:
        return None
    # They must show in the table itself, so that a wrong null cannot have made them up.
    sides = np.array([marks - 1, marks + 1])
    beside = (np.append(freq, 0.0)[_position(values, sides)] / before(sides)).sum(axis=0)
    own, beside = (seen / before(marks))[rest] @ strength[rest], beside[rest] @ strength[rest] / 2
    if own < max(SHARP * beside, beside + np.sqrt(1.5 * beside)):
        return None
    # The most favoured number may be a spike as well, so theta is estimated without it.
    thetas = np.linspace(0.0, 3.0, 61)[:, None] ** 2
    gains = seen * thetas * strength - total * np.log1p(share * np.expm1(thetas * strength))
    best = int(gains[:, rest].sum(axis=1).argmax())
    scale = 1 / (1 + share * np.expm1(thetas[best] * strength))
    return Heap(term, float(thetas[best, 0]), marks, scale, float(gains[best].sum()))
