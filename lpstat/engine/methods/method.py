"""`Method`: what a goodness-of-fit test must provide in order to be calibrated."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.table import Table
from lpstat.engine.tables.fits import Fits


@dataclass(frozen=True)
class Method:
    """A test statistic on a batch of fits. Its fields are the options that `test` accepts."""

    title: ClassVar[str]
    #: It looks at cells one by one, so merging them changes it, and their order does not.
    cellwise: ClassVar[bool] = False
    #: A replicate costs in proportion to the cells, even for a fixed null.
    dense: ClassVar[bool] = False
    #: Every summary runs it, so a simulation that nobody asked for is kept short.
    stops_early: ClassVar[bool] = False

    @property
    def tail(self) -> str:
        """Which scores count against the null: "greater", "less" or "two-sided"."""
        return "greater"

    @property
    def cell_limit(self) -> int:
        """A replicate's null may merge neighbouring values when it spans more than this."""
        return 2**13 if self.cellwise else 2**8

    def describe(self) -> str:
        """State the alternative, to complete "The data ..."."""
        return "follow some other distribution"

    def check(self, fits: Fits, table: Table) -> None:
        """Refuse data, or options, for which this test has no meaning."""

    def statistic(self, fits: Fits) -> Array:
        raise NotImplementedError

    def score(self, fits: Fits) -> Array:
        """Return what replicates are compared on: best if its law varies little with the null."""
        return self.statistic(fits)

    def testable(self, fits: Fits) -> Array:
        return fits.nulls.testable[fits.index]

    def asymptotic(self, fits: Fits) -> Array:
        """Return large-sample p-values, and NaN where they cannot be trusted."""
        return np.full(len(fits), np.nan)

    def df(self, fits: Fits) -> Array | None:
        return None

    def nominal(self, fits: Fits) -> Array | None:
        """Return the textbook p-value, where there is one, valid or not."""
        return None
