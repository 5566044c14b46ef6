"""What a recommendation does far from the data. Distances are from the data, not from 0."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.nulls.cells import Cells
from lpstat.search.constants import COUNT_MARGIN, TAIL_POWER


class Span(NamedTuple):
    """Where the data lie. A value is far if it passes them by their range plus `margin`."""

    smallest: float
    largest: float
    margin: float = COUNT_MARGIN

    @property
    def reach(self) -> float:
        """The distance from either end of the data to the first far value past the other."""
        return 2 * (self.largest - self.smallest) + self.margin

    def sides(self, cells: Cells) -> tuple[Array, Array]:
        """Return how far each cell lies above the smallest value, and below the largest."""
        return cells.low - self.smallest, self.largest - cells.high

    def is_far(self, cells: Cells) -> Array:
        return np.maximum(*self.sides(cells)) >= self.reach


@quiet
def with_power_tails(log_p: Array, cells: Cells, span: Span) -> Array:
    """Keep the probability of the far values on each side, but let it fall as a power."""
    log_p = log_p.copy()
    for distance in span.sides(cells):
        far = (distance >= span.reach) & np.isfinite(log_p)
        if far.sum() > 1:
            shape = _log_power_mass(distance[far], (cells.high - cells.low + 1)[far], TAIL_POWER)
            log_p[far] = shape - log_sum_exp(shape) + log_sum_exp(log_p[far])
    return log_p


@quiet
def log_safety_net(cells: Cells, smallest: float, scale: float) -> Array:
    """Return probabilities whose tails fall as 1 / distance on both sides of the smallest value."""
    distance = np.where(cells.low >= smallest, cells.low - smallest, smallest - 1 - cells.high)
    logs = _log_power_mass(scale + distance, cells.high - cells.low + 1, 1.0)
    return logs - log_sum_exp(logs)


def _log_power_mass(start: Array, width: Array, power: float) -> Array:
    """Return log(start^-power - (start + width)^-power)."""
    return np.log(-np.expm1(-power * np.log1p(width / start))) - power * np.log(start)
