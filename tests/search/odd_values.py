"""An example of a new cause, as one file for `lpstat/search/departures`."""

import math
from dataclasses import dataclass

import numpy as np

from lpstat.search.departure import Departure


@dataclass(frozen=True)
class OddFavoured(Departure):
    # A plan has room for one factor on the probabilities, so this competes with heaping for it.
    group = "heaping"

    #: The factors on the probabilities of the odd values and of the even ones.
    odd: float
    even: float

    @classmethod
    def propose(cls, fit):
        if fit.problem.counted:
            seen, expected = count_odd(fit)
            if 0 < expected < seen < fit.nobs:
                yield cls(seen / expected, (fit.nobs - seen) / (fit.nobs - expected))

    def apply(self, plan):
        return plan._replace(heaping=self.factor)

    def factor(self, x):
        return np.where(x % 2, self.odd, self.even)

    def finding(self, evidence):
        contrast = evidence.counts(*count_odd(evidence.null), math.nan, 1)
        return contrast.finding("odd_values", "Odd values are favoured: {}.", "odd values")


def count_odd(fit):
    """Return how many odd values there are, and how many the fit expects."""
    odd = np.arange(1.0, 2 * fit.y.max() + 20, 2)
    return float(fit.weights @ (fit.y % 2)), float(fit.expected_at(odd).sum())
