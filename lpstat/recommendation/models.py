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
from lpstat.search.advice.choice import Choice
from lpstat.search.advice.grid import Partition
from lpstat.search.advice.sample import log_masses
from lpstat.search.advice.tails import with_power_tails
from lpstat.search.constants import RESERVE, SAFETY_NET, TAIL_POWER


def model_of(choice: Choice, axis: Axis) -> tuple[Distribution, float]:
    """Return the model, and the probability that it keeps beyond a plain family's range."""
    sample = choice.sample
    assert sample is not None
    if choice.is_plain:
        start = Start("", choice.leader.family, choice.report.values, 0)
        return _plain_model(start, sample.nets, sample.log_p, sample.grid, axis)
    pairs = zip(choice.weights.tolist(), choice.candidates, strict=True)
    parts = [(weight, Start("", own.family, own.values, 0)) for weight, own in pairs if weight]
    parts += [(share * SAFETY_NET / sample.grid.nobs, net) for share, net in sample.nets]
    return _averaged_model(parts, sample.log_p, sample.grid, axis), 0.0


@quiet
def _plain_model(
    start: Start, nets: list[tuple[float, Start]], averaged: Array, grid: Partition, axis: Axis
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
    ruled_out = np.isneginf(logs) & np.isfinite(averaged)  # with any whose mass underflows
    # A range that ends far from the data needs less, as much less as the power tail has fallen.
    nearest = np.maximum(*grid.span.sides(grid.cells))[ruled_out].min()
    reserve = RESERVE / (grid.nobs + 1) * min(grid.span.reach / max(nearest, 1), 1) ** TAIL_POWER
    averaged = with_power_tails(averaged, grid.cells, grid.span)
    spare = averaged + math.log(reserve) - log_sum_exp(averaged[ruled_out])
    logs = np.where(ruled_out, spare, logs + math.log1p(-reserve))
    parts = [(1.0, start), *((reserve * 1e-6 * share, net) for share, net in nets)]
    return _averaged_model(parts, logs, grid, axis, power_tails=False), reserve


@quiet
def _averaged_model(
    parts: list[tuple[float, Start]],
    log_p: Array,
    grid: Partition,
    axis: Axis,
    power_tails: bool = True,
) -> Distribution:
    """Give the cells these probabilities. Within each, the average of the parts sets the shape."""
    cells, total = grid.cells, sum(weight for weight, _ in parts)
    fine = grid.fine
    tail = PowerTail(float(fine.low[-1]), TAIL_POWER) if math.isinf(fine.high[-1]) else None
    family = Mixture([Component(w / total, s.family, s.params) for w, s in parts], tail)
    base = log_mass(family, cells.low, cells.high, {})[0]
    log_ratio = np.where(np.isfinite(base), log_p - log_sum_exp(log_p) - base, -np.inf)
    if type(axis) is not Axis:
        fine = Cells(np.arange(cells.edges[0], cells.edges[-1] + 1))
    log_ratio = log_ratio[cells.locate(fine.low)]
    if power_tails and grid.span.is_far(fine).sum() > 1:
        if len(fine) > len(cells):  # an open class may hold far values
            base = log_mass(family, fine.low, fine.high, {})[0]
        logs = with_power_tails(base + log_ratio, fine, grid.span)
        log_ratio = np.where(grid.span.is_far(fine) & np.isfinite(logs), logs - base, log_ratio)
    return Distribution(family, {}, fine, log_ratio, axis)
