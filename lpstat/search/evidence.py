"""`Evidence`: the figures with which a cause is shown. "Expected" always means the fitted null."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.diagnosis import deviance_residual
from lpstat.report.numbers import expected_count, number, told_apart
from lpstat.search.constants import CLEAR
from lpstat.search.fits import Fit
from lpstat.search.problem import Problem

ALLOWING = "once the other causes are allowed for"


class Finding(NamedTuple):
    """What one departure shows. Those with the same `name` make up one cause."""

    name: str
    sentence: str
    #: The sentence's first figure, and what the null expects of it.
    observed: float
    expected: float
    #: A few words, for a table.
    phrase: str = ""


class Contrast(NamedTuple):
    observed: float
    expected: float
    #: As in "32 seen, against 7.5 expected under the null".
    text: str
    #: Whether the null's figure points the other way, so that only the other causes reveal it.
    is_hidden: bool = False

    def finding(self, name: str, sentence: str, phrase: str = "") -> Finding:
        """Put it in a `sentence`, in place of {}."""
        before, _, after = sentence.rpartition("{}")
        if self.is_hidden:
            before = f"Given the other causes, {before[0].lower()}{before[1:]}"
        return Finding(name, before + self.text + after, self.observed, self.expected, phrase)


def excess(observed: Array | float, expected: Array | float) -> Array:
    """Return by how many standard errors a count passes its expectation."""
    return deviance_residual(np.asarray(observed), np.maximum(expected, 0.0))


@dataclass(frozen=True)
class Evidence:
    #: The null on all the rows. The other two fits may be to a sample.
    null: Fit
    best: Fit
    #: It has the other causes, but not the one at hand.
    without: Fit

    @property
    def problem(self) -> Problem:
        return self.null.problem

    @property
    def is_alone(self) -> bool:
        return not self.without.departures

    @property
    def scale(self) -> float:
        """How many of all the observations each of the sample's stands for."""
        return self.null.nobs / self.best.problem.nobs

    def where(self, low: float, high: float) -> str:
        axis = self.problem.axis
        if low == 0 < high < math.inf and self.problem.counted:
            return f"{high:.0f} or less"
        return axis.phrase(low, high)

    def count(self, low: float, high: float, side: int) -> Contrast:
        """Count the values low..high, which are too many if `side` is 1, or too few if -1."""
        other = math.nan if self.is_alone else self.without.expected(low, high) * self.scale
        return self.counts(self.null.seen(low, high), self.null.expected(low, high), other, side)

    def counts(self, observed: float, expected: float, other: float, side: int) -> Contrast:
        """Add what the `other` causes lead one to expect, if the null's figure would mislead."""
        text = f"{observed:.0f} seen, against {expected_count(expected)} expected under the null"
        plain, allowed = (side * excess(observed, due) for due in (expected, other))
        if plain < min(CLEAR, allowed - 1) or plain > 3 * max(allowed, 1):
            text += f", or {expected_count(other)} {ALLOWING}"
        return Contrast(observed, expected, text, bool(plain < 0 < allowed))

    def figures(self, observed: float, expected: float, other: float = math.nan) -> Contrast:
        """Do the same for a mean or a variance."""
        text = "{}, against {} expected under the null".format(*told_apart(observed, expected))
        if hidden := math.isfinite(other) and (observed > expected) != (observed > other):
            text += f", or {number(other, 3)} {ALLOWING}"
        return Contrast(observed, expected, text, hidden)
