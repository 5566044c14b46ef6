"""`Evidence`: the figures with which a cause is shown. "Expected" always means the fitted null."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.diagnosis import deviance_residual
from lpstat.nulls.base import title_of
from lpstat.report.numbers import expected_count, told_apart
from lpstat.search.constants import SHOWN
from lpstat.search.fits import Fit
from lpstat.search.problem import Problem


class Finding(NamedTuple):
    """What one departure shows. Those with the same `name` make up one cause."""

    name: str
    sentence: str
    #: The sentence's first figure, and what the null expects of it.
    observed: float
    expected: float
    #: A few words, for a table.
    phrase: str = ""
    #: False if the null's own figures do not show it, so that it cannot be why the null fails.
    is_shown: bool = True
    #: A shorter sentence, for when it follows another of the same cause.
    sequel: str = ""


class Contrast(NamedTuple):
    observed: float
    expected: float
    #: As in "32 seen, against 7.5 expected under the null".
    text: str
    is_shown: bool

    @property
    def brief(self) -> str:
        """The text for a later figure, once a sentence has said what "against" means."""
        return self.text.replace(" expected under the null", "")

    def finding(self, name: str, sentence: str, phrase: str = "") -> Finding:
        """Put it in a `sentence`, in place of {}."""
        before, _, after = sentence.rpartition("{}")
        return Finding(name, before + self.text + after, *self[:2], phrase, self.is_shown)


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
        # That fit leaves out any outliers, but they are among those seen.
        problem, rows = self.without.problem, np.array(self.without.plan.apart, np.intp)
        outliers = problem.weights[rows] @ ((problem.y[rows] >= low) & (problem.y[rows] <= high))
        other = (self.without.expected(low, high) + float(outliers)) * self.scale
        other = math.nan if self.is_alone else other
        return self.counts(self.null.seen(low, high), self.null.expected(low, high), other, side)

    def counts(self, observed: float, expected: float, other: float, side: int) -> Contrast:
        """Set a count against what the null expects.

        `other` is what a fit with the other causes expects, or NaN. It is quoted too if the null's
        figure alone would mislead.
        """
        plain, allowed = (float(side * excess(observed, due)) for due in (expected, other))
        seen, due = f"{observed:.0f} seen", expected_count(expected)
        text = f"{seen}, against {due} expected under the null"
        if plain < 1 < allowed:
            text = (
                f"{seen}, against {expected_count(other)} {self.allowing}; the null expects {due}"
            )
        elif plain > 3 * allowed > 3 * SHOWN:
            text += f", or {expected_count(other)} {self.allowing}"
        return Contrast(observed, expected, text, plain > SHOWN)

    def figures(self, observed: float, expected: float, side: int) -> Contrast:
        """Set a mean or a variance against what the null expects."""
        text = "{}, against {} expected under the null".format(*told_apart(observed, expected))
        return Contrast(observed, expected, text, side * (observed - expected) > 0)

    @property
    def allowing(self) -> str:
        """The words that label a figure from `without`."""
        family = self.without.plan.family
        if family is not None and len(self.without.departures) == 1:
            return f"under the {title_of(family)}"
        return "with the other causes allowed for"
