"""A root finder that advances a whole batch of problems in each step.

scipy's solvers take one problem at a time, or cost more per call than a whole fit does here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lpstat.core.arrays import Array, quiet

#: Evaluates problems `rows` of the batch at `points`: called as function(points, rows).
BatchFunction = Callable[[Array, Array], Array]


@quiet
def falling_root(function: BatchFunction, start: Array, low: float, high: float) -> Array:
    """Find where each function falls through zero, by secant steps kept inside a bracket.

    A function that does not cross zero between `low` and `high` gives the end that it points to.
    """
    x, rows = np.minimum(np.maximum(start, low), high), np.arange(len(start))
    # One problem takes the same steps on scalars, which cost a tenth of what arrays of one do.
    alone = len(x) == 1
    where: Callable[..., Any] = _either if alone else np.where
    here, below, above, last, last_value = (
        (x[0], -np.inf, np.inf, np.nan, np.nan)
        if alone
        else (x.copy(), *np.tile([[-np.inf], [np.inf], [np.nan], [np.nan]], len(x)))
    )
    for iteration in range(200 if len(x) else 0):
        value = function(x.copy(), rows)[0] if alone else function(here, rows)
        below, above = where(value > 0, here, below), where(value > 0, above, here)
        secant = here - value * (here - last) / (value - last_value)
        reach = 0.1 * 3.0 ** min(iteration, 4)
        bracketed = abs(above - below) < np.inf
        trusted = (secant >= below) & (secant <= above) & (iteration < 12 or iteration % 2 == 0)
        trusted &= bracketed | (abs(secant - here) < 10 * reach)
        fallback = where(bracketed, (below + above) / 2, here + np.sign(value) * reach)
        there = where(trusted, secant, fallback)
        x[rows] = there = where(there < low, low, where(there > high, high, there))
        # The error after a secant step is about the product of the last two steps.
        step = abs(there - here)
        going = step > where(trusted & (step * abs(here - last) < 1e-12), 1e-7, 1e-10)
        here, last, last_value = there, here, value
        if not (going if alone else going.any()):
            break
        if not alone:
            state = (rows, here, below, above, last, last_value)
            rows, here, below, above, last, last_value = (part[going] for part in state)
    return x


def _either(condition: bool, first: float, second: float) -> float:
    return first if condition else second
