"""Tests aimed at one fault: the variance, or the number of zeros."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.table import Table
from lpstat.engine.methods.method import Sided
from lpstat.engine.scored import Directed, Scored


@dataclass(frozen=True)
class _ScoreTest(Sided):
    on_sums = True

    def feature(self, fits: Scored) -> Directed:
        raise NotImplementedError

    def statistic(self, fits: Scored) -> Array:
        return self.feature(fits).statistic

    def score(self, fits: Scored) -> Array:
        return self.feature(fits).z

    def testable(self, fits: Scored) -> Array:
        return self.feature(fits).testable

    def df(self, fits: Scored) -> Array | None:
        return self.feature(fits).df

    def asymptotic(self, fits: Scored) -> Array:
        feature = self.feature(fits)
        z = feature.z
        pvalues = {"greater": ndtr(-z), "less": ndtr(z), "two-sided": 2 * ndtr(-np.abs(z))}
        # Skewness cancels between two tails, but not in one.
        trusted = feature.roughness < (0.04 if self.tail == "two-sided" else 0.01)
        return np.where(trusted, pvalues[self.tail], np.nan)

    def figures(self, fits: Scored) -> dict[str, float]:
        feature = self.feature(fits)
        return {
            name: float(getattr(feature, name)[0]) for name in ("observed", "expected", "ratio")
        }


@dataclass(frozen=True)
class Dispersion(_ScoreTest):
    """Fisher's index: the sum of squared residuals, each over the null's variance."""

    title = "Dispersion test"

    def describe(self) -> str:
        word = {"two-sided": "more or less", "greater": "more", "less": "less"}[self.alternative]
        return f"vary {word} than the null allows"

    def check(self, fits: Scored, table: Table) -> None:
        if table.grouped or type(table.axis) is not Axis:
            raise ValueError(
                "The dispersion test needs exact counts, not classes, bins or categories. "
                'Use test("compressive", select=[2]) for the spread.'
            )

    def feature(self, fits: Scored) -> Directed:
        return fits.dispersion


@dataclass(frozen=True)
class ZerosTest(_ScoreTest):
    """The score statistic z for extra zeros; for a Poisson, z^2 is van den Broek's."""

    title = "Test of the number of zeros"

    def describe(self) -> str:
        word = {"two-sided": "more or fewer", "greater": "more", "less": "fewer"}[self.alternative]
        return f"have {word} zeros than the null expects"

    def check(self, fits: Scored, table: Table) -> None:
        own_class = fits.nulls.cells.low[0] == 0 and not (table.low[0] == 0 < table.high[0])
        if not own_class or type(table.axis) is not Axis:
            raise ValueError(
                "The zeros test needs a null that allows 0, and data that show 0 on its own. "
                "Choose another method."
            )

    def feature(self, fits: Scored) -> Directed:
        return fits.zeros
