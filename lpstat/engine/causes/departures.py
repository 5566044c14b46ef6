"""The ways in which a table can depart from its null, and what each costs in likelihood."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.causes.grid import CoarseTable
from lpstat.nulls.stand_ins import is_gamma_mixed

Kind = Literal[
    "wider",
    "narrower",
    "spread",
    "two_groups",
    "two_wide_groups",
    "second_group",
    "shift",
    "tail",
    "shape",
    "zero",
    "floor",
    "low_pile",
    "low_outliers",
    "ceiling",
    "high_pile",
    "high_outliers",
    "spike",
    "heap",
    # Only with covariates:
    "proportional",
    "zero_formula",
    "weight",
    "mean",
    "varying",
]

DISPERSIONS: tuple[Kind, ...] = ("wider", "narrower", "spread")
MIXTURES: tuple[Kind, ...] = ("two_groups", "two_wide_groups", "second_group")
FLOORS: tuple[Kind, ...] = ("floor", "low_pile")
CEILINGS: tuple[Kind, ...] = ("ceiling", "high_pile")
OUTLIERS: tuple[Kind, ...] = ("low_outliers", "high_outliers")
#: The laws that replace the null, with their numbers of parameters.
STAND_INS: dict[Kind, int] = {"wider": 2, "narrower": 2, "two_groups": 3, "two_wide_groups": 4}
#: An explanation has at most one kind from each of these groups.
Rivals = tuple[tuple[Kind, ...], ...]
_RIVALS: Rivals = (
    (*DISPERSIONS, *MIXTURES, "shift"),
    (*MIXTURES, "tail"),
    (*MIXTURES, "shape"),
    FLOORS,
    (*CEILINGS, "tail"),
    ("low_outliers",),
    ("high_outliers",),
)
# The parameters that each adds. A pile's place is the data's own extreme, and counts for half.
_PARAMETERS: dict[Kind, float] = {"second_group": 3, "low_pile": 1.5, "high_pile": 1.5}
#: What people round to: pairs, fives, weeks, tens, dozens, quarter hours, months and so on.
STEPS = (2, 3, 4, 5, 6, 7, 10, 12, 15, 20, 25, 30, 50, 60, 100, 500, 1000)
_USUAL_STEPS = (2, 5, 10)
# A free shape, or two groups of free spread, can imitate much, and must gain this much more:
# a Bayes factor of 7.
PLIABLE = 2.0
# An outlier is taken to lie anywhere within a factor of e^3 of where it does.
OUTLIER_RANGE = 3.0


class Departure(NamedTuple):
    kind: Kind
    #: A heap's step, or else the cell concerned: for outliers, the innermost. With covariates, a
    #: value, or the place of some rows or columns in a list.
    at: int = 0


Explanation = frozenset[Departure]
ZEROS = Departure("zero")
#: A smooth change of any kind, for what has no better name.
SHAPE = Departure("shape")


def adding(explanation: Explanation, new: Departure, groups: Rivals = _RIVALS) -> Explanation:
    """Add a departure, in place of its rivals."""
    rivals = {kind for group in groups if new.kind in group for kind in group}
    return frozenset({new, *(old for old in explanation if old.kind not in rivals)})


def can_widen(grid: CoarseTable) -> bool:
    return grid.counting and not is_gamma_mixed(grid.family)


def prerequisite(grid: CoarseTable, departure: Departure) -> Departure | None:
    """Return the plainer departure that must be granted first, since this one could imitate it."""
    return Departure("wider") if departure.kind == "tail" and can_widen(grid) else None


def of_kind(explanation: Iterable[Departure], *kinds: Kind) -> list[Departure]:
    return sorted(departure for departure in explanation if departure.kind in kinds)


def steps_of(explanation: Iterable[Departure]) -> tuple[int, ...]:
    """Return the steps of the heaps, the largest first."""
    return tuple(heap.at for heap in reversed(of_kind(explanation, "heap")))


def set_aside(grid: CoarseTable, departure: Departure) -> Array:
    """Mark the cells that a departure accounts for by itself, whatever they hold."""
    cell, (kind, at) = np.arange(len(grid)), departure
    if kind in ("zero", "spike"):
        return np.equal(cell, at)
    if kind in OUTLIERS:
        return (cell >= at if kind == "high_outliers" else cell <= at) & (grid.freq > 0)
    if kind in FLOORS:
        return (cell < at) & (grid.freq == 0) | (cell == at) & (kind == "low_pile")
    if kind in CEILINGS:
        return (cell > at) & (grid.freq == 0) | (cell == at) & (kind == "high_pile")
    return np.zeros(len(grid), dtype=bool)


def parameter_price(nobs: float) -> float:
    """Return the log-likelihood that BIC asks of one parameter, and at least that of a z of 2."""
    return max(math.log(nobs) / 2, 2.0)


def price(grid: CoarseTable, departure: Departure) -> float:
    """Return the log-likelihood that a departure must gain: BIC's, and the log of its choices."""
    each, kind = parameter_price(grid.nobs), departure.kind
    if kind in STAND_INS:
        added = max(STAND_INS[kind] - len(grid.analysis.null.free), STAND_INS[kind] - 2, 1)
        return each * added + PLIABLE * (kind == "two_wide_groups")
    if kind == "spread":
        return each * (1 if grid.analysis.null.free else 2) + 0.5
    if kind == "shape":
        return 3 * each + PLIABLE
    if kind == "spike":
        low, high = grid.quantile(np.array([0.01, 0.99]))
        return each + math.log(max(min(high - low + 1, 10 * len(grid.values)), 2))
    if kind == "heap":
        return each + math.log(len(_USUAL_STEPS if departure.at in _USUAL_STEPS else STEPS))
    if kind in OUTLIERS:
        cells, wild = grid.cells, set_aside(grid, departure)
        distance = np.abs(cells.low[wild] - grid.quantile(np.array([0.5]))) + 1
        room = np.maximum(distance / (cells.high - cells.low + 1)[wild], 1)
        return each / 2 + float(np.log(OUTLIER_RANGE * room).sum())
    return each * _PARAMETERS.get(kind, 1)
