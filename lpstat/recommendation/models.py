"""Turns probabilities on the grid into a `Distribution` on every possible value."""

import math

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.data.axis import Axis
from lpstat.model.distribution import Distribution
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_mass, support_range
from lpstat.nulls.starts import Start
from lpstat.nulls.wrappers.mixture import Component, Mixture, PowerTail
from lpstat.recommendation.candidates import log_masses
from lpstat.recommendation.grid import Partition

# The heaviest whole power that leaves a variance.
_TAIL_POWER = 3.0
# In observations. It costs a true family a tenth of a nat over a sample of any size.
_RESERVE = 0.1


@quiet
def plain_model(
    start: Start, net: Start, averaged: Array, grid: Partition, axis: Axis
) -> tuple[Distribution, float]:
    """Return the family itself, and the reserve that it keeps for values that it rules out.

    A binomial whose size is an estimate needs one. It is shared out as in the `averaged` model.
    """
    first, last = support_range(start.family, start.params)
    logs = log_masses(start, grid.cells)
    ruled_out = (grid.cells.high < first) | (grid.cells.low > last) | (logs.max() == 0)
    ruled_out &= np.isneginf(logs) & np.isfinite(averaged)
    if not ruled_out.any():
        cells = Cells(np.array([first, last + 1])).split_at(grid.fine.edges)
        return Distribution(start.family, start.params, cells, axis=axis), 0.0
    reserve = _RESERVE / (grid.nobs + 1)
    spare = averaged + math.log(reserve) - log_sum_exp(averaged[ruled_out])
    logs = np.where(ruled_out, spare, logs + math.log1p(-reserve))
    return averaged_model([(1.0, start), (reserve * 1e-6, net)], logs, grid, axis), reserve


@quiet
def averaged_model(
    parts: list[tuple[float, Start]], log_p: Array, grid: Partition, axis: Axis
) -> Distribution:
    """Give the cells these probabilities. Within each, the average of the starts sets the shape."""
    cells, total = grid.cells, sum(weight for weight, _ in parts)
    fine = grid.fine
    tail = PowerTail(float(fine.low[-1]), _TAIL_POWER) if math.isinf(fine.high[-1]) else None
    family = Mixture([Component(w / total, s.family, s.params) for w, s in parts], tail)
    base = log_mass(family, cells.low, cells.high, {})[0]
    log_ratio = np.where(np.isfinite(base), log_p - log_sum_exp(log_p) - base, -np.inf)
    if type(axis) is not Axis:
        fine = Cells(np.arange(cells.edges[0], cells.edges[-1] + 1))
    return Distribution(family, {}, fine, log_ratio[cells.locate(fine.low)], axis)
