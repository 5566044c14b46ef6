"""A recommended regression averaged over its rows, to set beside the counts."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, evenly_spread, mass_above, quiet
from lpstat.model.rows.averages import RowLaws
from lpstat.model.rows.tilt import Tilt
from lpstat.nulls.cells import Cells
from lpstat.regression.scoring.margins import on_common_cells

_CELLS, _DEPTH = 64, 22.0


class Marginal(NamedTuple):
    cells: Cells
    #: P(X >= x) at the lower end of each cell.
    above: Array

    @quiet
    def at_least(self, x: Array) -> Array:
        """Within a wide cell, the log of the tail is taken as a line."""
        logs = np.log(np.maximum(self.above, 1e-300))
        return np.exp(np.interp(x, self.cells.low, logs)) * (x <= self.cells.low[-1])

    def ppf(self, q: Array) -> Array:
        depth = -np.log(np.maximum(self.above, 1e-300))
        return np.maximum(np.ceil(np.interp(-np.log1p(-q), depth, self.cells.low) - 1e-9) - 1, 0)


def representatives(sizes: Array, count: int, weights: Array | float = 1.0) -> tuple[Array, Array]:
    """Pick rows evenly along the weighted total of their sorted `sizes`, and reweight them."""
    sizes = np.clip(np.nan_to_num(sizes), 1e-200, 1e200)
    order = np.argsort(sizes, kind="stable")
    picked, shares = evenly_spread((sizes * weights)[order], count)
    return order[picked], shares / sizes[order[picked]]


@quiet
def marginal(laws: RowLaws, tilt: Tilt, weights: Array, cells: Cells) -> Marginal:
    """`weights` gives the share of all rows that each of `laws` stands for."""
    table = laws.tabulated(_CELLS, _DEPTH, tilt.order, tilt.cuts)
    p = np.zeros(len(cells))
    for stretch, masses in on_common_cells(table, tilt.probabilities(table)[None], cells):
        p[stretch] += weights @ masses[0]
    return Marginal(cells, mass_above(np.maximum(p, 0.0)))
