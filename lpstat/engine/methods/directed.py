"""Tests aimed at one fault: the variance, or the number of zeros."""

from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.data.table import Table
from lpstat.engine.methods.method import Method
from lpstat.engine.tables.fits import Fits, FittedNulls
from lpstat.errors import check_choice


def _free_spread(nulls: FittedNulls, function: Array) -> Array:
    """Return the null standard deviation of a function, less what the estimates absorb."""
    centred = function - (nulls.p * function).sum(axis=1, keepdims=True)
    total = (nulls.p * centred**2).sum(axis=1)
    absorbed = ((nulls.directions @ (nulls.p * centred)[:, :, None]) ** 2).sum(axis=(1, 2))
    return np.sqrt(np.where(total - absorbed > 1e-9 * total, total - absorbed, 0.0))


@dataclass(frozen=True)
class _Directed(Method):
    alternative: str = "two-sided"

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, ("two-sided", "greater", "less"))

    @property
    def tail(self) -> str:
        return self.alternative


def _variance(nulls: FittedNulls) -> tuple[Array, Array]:
    x = nulls.design.cells.middle
    squares = (x - (nulls.p @ x)[:, None]) ** 2
    return (nulls.p * squares).sum(axis=1), _free_spread(nulls, squares)


@dataclass(frozen=True)
class Dispersion(_Directed):
    """Fisher's index: the sum of squares about the mean, over the null's variance."""

    title = "Dispersion test"

    def describe(self) -> str:
        word = {"two-sided": "more or less", "greater": "more", "less": "less"}[self.alternative]
        return f"vary {word} than the null allows"

    def check(self, fits: Fits, table: Table) -> None:
        if table.grouped or type(table.axis) is not Axis:
            raise ValueError(
                "The dispersion test needs exact counts, not classes, bins or categories. "
                'Use test("compressive", select=[2]) for the spread.'
            )

    def _sum_of_squares(self, fits: Fits) -> Array:
        x = fits.tables.gather(fits.design.cells.middle[None], fits.index)
        freq = fits.tables.freq
        mean = (freq * x).sum(axis=1) / fits.nobs
        return (freq * (x - mean[:, None]) ** 2).sum(axis=1)

    @quiet
    def statistic(self, fits: Fits) -> Array:
        variance = fits.nulls.derived(_variance)[0][fits.index]
        return np.where(variance > 0, self._sum_of_squares(fits) / variance, 0.0)

    @quiet
    def score(self, fits: Fits) -> Array:
        variance, spread = (part[fits.index] for part in fits.nulls.derived(_variance))
        excess = self._sum_of_squares(fits) - (fits.nobs - 1) * variance
        return np.where(spread > 0, excess / (spread * np.sqrt(fits.nobs)), 0.0)

    def testable(self, fits: Fits) -> Array:
        return (fits.nulls.derived(_variance)[1][fits.index] > 0) & (fits.nobs > 1)

    def df(self, fits: Fits) -> Array:
        return fits.nobs - 1


def _zeros(nulls: FittedNulls) -> tuple[Array, Array, Array]:
    is_zero = (nulls.design.cells.high == 0)[None].astype(float)
    return is_zero, nulls.p @ is_zero[0], _free_spread(nulls, is_zero)


@dataclass(frozen=True)
class Zeros(_Directed):
    """The score statistic z for extra zeros; for a Poisson, z^2 is van den Broek's."""

    title = "Test of the number of zeros"

    def describe(self) -> str:
        word = {"two-sided": "more or fewer", "greater": "more", "less": "fewer"}[self.alternative]
        return f"have {word} zeros than the null expects"

    def check(self, fits: Fits, table: Table) -> None:
        own_class = fits.design.cells.low[0] == 0 and not (table.low[0] == 0 < table.high[0])
        if not own_class or type(table.axis) is not Axis:
            raise ValueError(
                "The zeros test needs a null that allows 0, and data that show 0 on its own. "
                "Choose another method."
            )

    @quiet
    def statistic(self, fits: Fits) -> Array:
        is_zero, share, spread = fits.nulls.derived(_zeros)
        seen = fits.tables.totals(is_zero[None], fits.index)[:, 0]
        excess = seen - fits.nobs * share[fits.index]
        spread = spread[fits.index]
        return np.where(spread > 0, excess / (spread * np.sqrt(fits.nobs)), 0.0)

    def testable(self, fits: Fits) -> Array:
        return (fits.nulls.derived(_zeros)[2][fits.index] > 0) & (fits.nobs > 1)
