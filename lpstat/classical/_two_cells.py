"""What the tests on two cells share: LP_1, and the exact law of the count behind it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lpstat.classical._expansion import basis_of
from lpstat.classical._pvalues import PValueOptions, Reference
from lpstat.classical._result import ClassicalResult, Lesson, grid, short
from lpstat.core.arrays import Array
from lpstat.engine.staging import Tail
from lpstat.report.numbers import expected_count, percent
from lpstat.results.sharpened import by_order

# With a larger variance, the count's lattice and skewness cannot lift a 5% level to 6%.
_SURELY_NORMAL = 400


class CountLaw(NamedTuple):
    """The null distribution of the count of successes, of which z is a linear function."""

    name: str
    shapes: tuple[float, ...]
    mean: float
    #: z divides by the square root of size * share * (1 - share).
    size: float
    share: float

    def pvalue(self, count: float, alternative: Tail) -> float:
        """Return the probability of a count at least this extreme, which need not be whole."""
        from scipy import stats

        law = getattr(stats, self.name)
        low = high = count
        if alternative == "two-sided":
            low, high = sorted((count, 2 * self.mean - count))
        slack = 1e-9 + 1e-15 * self.mean  # the mirror image of a count may be a count too
        below = law.cdf(math.floor(low + slack), *self.shapes) if alternative != "greater" else 0
        above = law.sf(math.ceil(high - slack) - 1, *self.shapes) if alternative != "less" else 0
        return min(float(below + above), 1.0)

    def doubt(self, alternative: Tail) -> str:
        """Say why the normal approximation is poor, if it is."""
        variance = self.size * self.share * (1 - self.share)
        if variance > _SURELY_NORMAL:
            return ""
        if variance < 5:
            return f"The count's variance under the null is only {expected_count(variance)}"
        critical = ndtri({"two-sided": 0.975, "less": 0.05, "greater": 0.95}[alternative])
        level = self.pvalue(self.mean + critical * math.sqrt(variance), alternative)
        if level > 0.06:
            return f"With these totals a 5% test rejects a true null {percent(level)} of the time"
        return ""


def pvalue_fields(
    z: float, count: int, law: CountLaw, reference: Reference, asked: PValueOptions, exact: bool
) -> dict[str, Any]:
    """Return the result's fields for the p-value that the user asked for."""
    if not isinstance(exact, bool | np.bool_):
        raise ValueError(f"exact={exact!r} must be True or False.")
    if not exact:
        doubt, remedy = law.doubt(asked.alternative), "Pass exact=True for an exact one."
        return asked.calibrate(z, asked.tail(z), doubt, reference, remedy)
    if asked.n_resamples is not None:
        raise ValueError("exact=True needs no simulation. Leave out either it or n_resamples.")
    pvalue = law.pvalue(count, asked.alternative)
    return asked.textbook(asked.tail(z), "") | {"pvalue": pvalue, "calibration": "exact"}


class TwoCells:
    """One sample of failures and successes, under a null that gives success `probability`."""

    def __init__(self, failures: int, successes: int, probability: float) -> None:
        self.counts, self.nobs = (failures, successes), failures + successes
        self.p = np.array([1 - probability, probability])

    @cached_property
    def first_order(self) -> Array:
        basis = basis_of(self.p, 1)
        if not len(basis):
            raise ValueError(
                f"A probability of {self.p[1]:g} is too small to tell from 0. Give 1e-20 or more."
            )
        return basis[0]

    def coef(self, successes: Array | int) -> Array:
        """Return the mean of T_1. Taking off its null mean, 0, keeps a small one accurate."""
        failure, success = self.first_order
        return (successes / self.nobs - self.p[1]) * (success - failure)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return math.sqrt(self.nobs) * self.coef(rng.binomial(self.nobs, self.p[1], size))

    def result(
        self,
        asked: PValueOptions,
        exact: bool,
        facts: Sequence[str],
        labels: tuple[str, str],
        classical: Sequence[str],
        squared: bool = False,
        **words: Any,
    ) -> ClassicalResult:
        """Complete the test. Its statistic is z, or with `squared` a chi-square."""
        n, successes, share = self.nobs, self.counts[1], float(self.p[1])
        coef = float(self.coef(successes))
        z = math.sqrt(n) * coef
        identity = (
            f"chi-square = n LP_1^2 = {n} * ({short(coef)})^2 = {short(z * z)}"
            if squared
            else f"z = sqrt(n) LP_1 = sqrt({n}) * {short(coef)} = {short(z)}"
        )
        columns = {"count": self.counts, "null p0": self.p, "T_1": self.first_order}
        lesson = Lesson(
            facts,
            "A null with two cells has one LP polynomial, T_1, with mean 0 and variance 1. Its "
            "mean in the data, LP_1, holds all that the data can say against the null.",
            grid(pd.DataFrame(columns, list(labels)), "Cell"),
            [f"LP_1 = mean of T_1 = {short(coef)}", identity],
            classical,
        )
        law = CountLaw("binom", (n, share), n * share, n, share)
        return ClassicalResult(
            statistic=z * z if squared else z,
            zstatistic=z,
            df=1 if squared else None,
            nobs=n,
            _coef=by_order([coef], "coef"),
            _lesson=lesson,
            **pvalue_fields(z, successes, law, Reference(self.draw, 1, "bootstrap"), asked, exact),
            **words,
        )
