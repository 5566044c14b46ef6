"""A regression summed over its rows: probabilities by value, and functions of u."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.diagnosis import Tallies
from lpstat.model.rows.strata import Strata
from lpstat.model.rows.tabulation import Tabulation
from lpstat.model.rows.tilt import Tilt
from lpstat.nulls.cells import Cells

_EVERY_VALUE_UP_TO = 4000
_DENSITY_STEPS = 100
# Strata times single values in the tallies that are tested, and the least and most such values.
_TALLY_ENTRIES, _SINGLE_VALUES = 2**22, (512, 2**16)
_STRETCHES = 128


class Margin(NamedTuple):
    cells: Cells
    tallies: Tallies
    #: The share of the probability that sharpening moves, and its constant: means over the rows.
    moved: float
    constant: float


def testing_cells(strata: Strata) -> Cells:
    """Give a cell to each value that the rows could make common. No count has a say in this."""
    reach = strata.reach
    low, high = reach.low.min(), reach.high.max() + 1
    nobs = int(strata.model.total_weight)
    most = np.clip(min(_TALLY_ENTRIES // len(strata), 4 * nobs), *_SINGLE_VALUES)
    dense = (reach.peak > -np.log(nobs)) | (high - low <= _SINGLE_VALUES[0])
    # At most half as many values as there are rows can each expect two.
    ends = np.minimum(reach.high, reach.centre + max(nobs // 2, 64))
    start, stop = reach.low[dense].min(initial=np.inf), ends[dense].max(initial=0.0) + 1
    singles = np.arange(start, min(stop, start + most) + 1) if dense.any() else np.zeros(0)
    return _within_support(strata, singles, np.round(np.geomspace(low, high, _STRETCHES)))


def _shown_cells(strata: Strata, y: Array) -> Cells:
    """Give each value a cell, or each round stretch of the body, and widen them in the tails."""
    low, high = 0.0, y.max() + 30
    if high > _EVERY_VALUE_UP_TO:
        low, high = np.quantile(y, [0.002, 0.998], method="nearest")
    step = 10 ** np.ceil(np.log10(max((high - low) / _EVERY_VALUE_UP_TO, 1.0)))
    body = np.arange(low // step, high // step + 2) * step
    farthest = max(strata.reach.high.max(), y.max(), 2 * step)
    away = np.round(step * np.geomspace(1, farthest / step, 200))
    near_zero = np.arange(min(step, 100.0) + 1)
    return _within_support(strata, near_zero, body[0] - away, body, body[-1] + away)


def _within_support(strata: Strata, *edges: Array) -> Cells:
    """Cut the rows' joint support at `edges`, after its first value, and around each class."""
    model = strata.model
    first, last = model.family.support(model.values(strata.etas, strata.known))
    first, classes = np.min(first), model.classes
    cells = Cells(np.array([first, np.max(last) + 1.0])).split_at(np.array([first + 1]), *edges)
    if classes is None:
        return cells
    bounds = cells.split_at(classes.low, classes.high + 1).edges
    kept = classes.grouped(bounds) == bounds
    kept[[0, -1]] = True
    return Cells(bounds[kept])


def on_common_cells(
    table: Tabulation, masses: Array, cells: Cells
) -> Iterator[tuple[slice, Array]]:
    """Yield stretches of `cells` with their share of `masses`: (functions, strata, own cells)."""
    stretch, moved = table.on_cells(masses, cells)
    if stretch.start == 0:
        moved[:, :, 0] += masses[:, :, 0]
    else:
        yield slice(0, 1), masses[:, :, :1]
    yield stretch, moved


def margin_of(strata: Strata, y: Array, tilt: Tilt) -> Margin:
    cells = _shown_cells(strata, y)
    totals, moved, constant = np.zeros((2, len(cells))), 0.0, 0.0
    for table in strata.tabulations():
        counts, (log_ratio, constants) = strata.totals[table.strata], tilt.log_ratio(table)
        model = table.p * np.exp(log_ratio)
        for stretch, masses in on_common_cells(table, np.stack([table.p, model]), cells):
            totals[:, stretch] += counts @ masses
        moved += float(counts @ np.abs(model - table.p).sum(axis=1)) / 2
        constant += float(counts @ constants)
    observed = np.bincount(cells.locate(y), strata.weights, len(cells)).astype(float)
    tallies = Tallies(observed, *np.maximum(totals, 0.0))
    nobs = float(observed.sum())
    return Margin(cells, tallies, moved / nobs, constant / nobs)


def mean_steps(strata: Strata, masses: Callable[[Tabulation], Array]) -> Array:
    """Average the rows' step functions of u, given each one's integral over each cell."""
    strata, weights = strata.thinned(2**17)
    u, integrals = np.linspace(0, 1, _DENSITY_STEPS + 1), np.zeros(1)
    for table in strata.tabulations():
        both = np.concatenate([table.p[:, None], masses(table)], axis=1)
        sums = np.cumsum(np.pad(both, ((0, 0), (0, 0), (1, 0))), axis=2)
        for weight, (position, *curves) in zip(weights[table.strata], sums, strict=True):
            own = np.reshape([np.interp(u, position, curve) for curve in curves], (-1, len(u)))
            integrals = integrals + weight * own
    return np.diff(integrals) * _DENSITY_STEPS
