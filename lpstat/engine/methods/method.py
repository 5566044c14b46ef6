"""`Method`: what a goodness-of-fit test must provide in order to be calibrated."""

from dataclasses import dataclass
from typing import ClassVar, get_args

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.table import Table
from lpstat.engine.scored import Scored
from lpstat.engine.staging import Tail
from lpstat.errors import check_choice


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
    #: It is given the observations themselves, so the data's own cells must not be merged.
    needs_values: ClassVar[bool] = False
    #: It is a function of sums of scores, so a sandwich covariance can calibrate it.
    on_sums: ClassVar[bool] = False

    @property
    def tail(self) -> Tail:
        """Which scores count against the null."""
        return "greater"

    @property
    def cell_limit(self) -> int:
        """A replicate's null may merge neighbouring values when it spans more than this."""
        return 2**13 if self.cellwise else 2**8

    def describe(self) -> str:
        """State the alternative, to complete "The data ..."."""
        return "follow some other distribution"

    def check(self, fits: Scored, table: Table) -> None:
        """Refuse data, or options, for which this test has no meaning."""

    def prepared(self, fits: Scored) -> Scored:
        """Return the fits whose replicates this test is calibrated on."""
        return fits

    def statistic(self, fits: Scored) -> Array:
        raise NotImplementedError

    def score(self, fits: Scored) -> Array:
        """Return what replicates are compared on: best if its law varies little with the null."""
        return self.statistic(fits)

    def testable(self, fits: Scored) -> Array:
        return fits.nulls.testable[fits.index]

    def asymptotic(self, fits: Scored) -> Array:
        """Return large-sample p-values, and NaN where they cannot be trusted."""
        return np.full(len(fits), np.nan)

    def df(self, fits: Scored) -> Array | None:
        return None

    def nominal(self, fits: Scored) -> Array | None:
        """Return the textbook p-value, where there is one, valid or not."""
        return None

    def figures(self, fits: Scored) -> dict[str, float]:
        """Return what a single fit's outcome reports beside the statistic."""
        return {}


@dataclass(frozen=True)
class Sided(Method):
    """A test whose statistic can be too large or too small."""

    alternative: Tail = "two-sided"

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, get_args(Tail))

    @property
    def tail(self) -> Tail:
        return self.alternative
