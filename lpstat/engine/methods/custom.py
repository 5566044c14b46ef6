"""A test on a statistic that the user wrote."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.table import Table
from lpstat.engine.methods.method import Sided
from lpstat.engine.scored import Scored
from lpstat.engine.staging import Tail
from lpstat.limits import MAX_EXPANDED_ROWS
from lpstat.nulls.cells import EXACT_CELLS


@dataclass(frozen=True)
class Custom(Sided):
    """function(x), or function(x, null) if it requires a second argument."""

    alternative: Tail = "greater"
    function: Callable[..., float] = field(kw_only=True)
    axis: Axis = field(kw_only=True)

    title = "Test of a custom statistic"
    needs_values = True

    @property
    def cell_limit(self) -> int:
        return EXACT_CELLS

    def describe(self) -> str:
        word = {"two-sided": "larger or smaller", "greater": "larger", "less": "smaller"}
        return f"give a {word[self.alternative]} statistic than the null would"

    def check(self, fits: Scored, table: Table) -> None:
        if fits.nobs[0] > MAX_EXPANDED_ROWS:
            raise ValueError(
                f"A custom statistic is given every observation, and {fits.nobs[0]:.0f} are beyond "
                f"the limit of {MAX_EXPANDED_ROWS}. Use a built-in method."
            )
        if np.isnan(self.statistic(fits)[0]):
            raise ValueError("The statistic is NaN for the data. Make it return a number.")

    def testable(self, fits: Scored) -> Array:
        return np.ones(len(fits), dtype=bool)

    def statistic(self, fits: Scored) -> Array:
        values, wants_null = np.full(len(fits), np.nan), _required_arguments(self.function) > 1
        for sample in np.flatnonzero(~fits.failed | (len(fits) == 1)).tolist():
            null = [fits.distribution(sample, self.axis)] if wants_null else []
            value = np.asarray(self.function(fits.observations(sample, self.axis), *null))
            if value.size != 1 or value.dtype.kind not in "biuf":
                raise ValueError(f"The statistic returned {value!r:.60}. Return one number.")
            values[sample] = value.item()
        return values


def _required_arguments(function: Callable[..., float]) -> int:
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:  # some built-ins, such as max, have no signature
        return 1
    return sum(a.default is a.empty and a.kind <= a.POSITIONAL_OR_KEYWORD for a in arguments)
