"""`Design`: everything about an analysis that a bootstrap replicate must repeat."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from lpstat.core.selection import Rule
from lpstat.data.table import Table
from lpstat.nulls.base import Family, Params
from lpstat.nulls.cells import EXACT_CELLS, Cells, cells_for
from lpstat.nulls.masses import log_mass, support_range
from lpstat.nulls.null import Null

# A die, a histogram or a uniform null keeps a cell for each value up to here.
_EXACT_TABULAR_CELLS = 2**20
_OWN_CELLS = 2**15
# A small sample's estimated null merges values beyond this many, or this many for each observation.
# No merged cell then expects the two observations that would enter it in the check for spikes.
_FEW_CELLS, _CELLS_EACH = 2**14, 8
# Beyond this sample size, standing a wide cell's midpoint in for its values would bias an estimate.
MIDPOINTS_UP_TO = 10_000


#: For a design that will get its cells from `for_simulation`.
UNSET_CELLS = Cells(np.array([0.0, np.inf]))


@dataclass(frozen=True, eq=False)
class Design:
    """The null, its cells, and the user's choices."""

    null: Null
    cells: Cells = UNSET_CELLS
    m: int | None = None
    #: A selection rule, a tuple of orders, or "auto".
    select: Rule = "auto"
    #: Renormalise the null on the range of the data, as the paper does.
    cut: bool = False
    #: The user's table, if it has grouped classes: replicates are grouped alike.
    classes: Table | None = None
    #: Estimate from the probabilities of whole cells, rather than from a value in each.
    by_cell: bool = False
    #: A wide cell's probability may be off in its fourth digit, which no small replicate can feel.
    rough: bool = False
    #: Only the orders in use will be asked for, so a batch need build no others.
    lean: bool = False

    @property
    def is_simple(self) -> bool:
        """Whether every sample meets the same null probabilities."""
        return self.null.is_simple and not self.cut

    @property
    def is_plain(self) -> bool:
        """Whether a refit needs no search by lpstat, and no sum but those of the two tails."""
        null = self.null
        own = type(null.family).estimate is not Family.estimate or not null.free
        held = any(p.name in null.fixed and not p.integer for p in null.family.parameters)
        merged = self.cells.wide[2:-1].any()  # the lower tail follows the first value's own cell
        return own and not (held or null.whole or self.by_cell or merged)

    def for_simulation(self, params: Params, nobs: float, limit: int) -> "Design":
        """Return the design on cells that suit `params`, and do not depend on the data."""
        family = self.null.family
        cells = _first_value_apart(cells_for(family, params, limit, tail=1e-7 / nobs))
        if self.classes is not None:
            return dataclasses.replace(self, cells=cells.with_classes(self.classes), by_cell=True)
        return dataclasses.replace(
            self, cells=cells, by_cell=_needs_cell_likelihood(self.null, cells, params, nobs)
        )


def _needs_cell_likelihood(null: Null, cells: Cells, params: Params, nobs: float) -> bool:
    """Whether too much probability lies in wide cells for one value to stand for each."""
    wide = np.flatnonzero(cells.wide if nobs > MIDPOINTS_UP_TO else np.isinf(cells.high))
    if not wide.size or not null.free:
        return False
    mass = np.exp(log_mass(null.family, cells.low[wide], cells.high[wide], params))
    return bool(mass.sum(axis=1).max() * nobs > 1e-3)


def exact_cells(null: Null, params: Params, rows: int = 0) -> Cells:
    """Return the finest cells that lpstat uses for a null, and for a table of `rows` rows."""
    first, last = support_range(null.family, params)
    most = math.inf if null.is_simple else max(_FEW_CELLS, _CELLS_EACH * null.nobs)
    listed = null.family.tabular and last - first < max(min(_EXACT_TABULAR_CELLS, most), rows)
    limit = max(int(last - first) + 1, EXACT_CELLS) if listed else int(min(EXACT_CELLS, most))
    return _first_value_apart(cells_for(null.family, params, limit))


def _first_value_apart(cells: Cells) -> Cells:
    """Keep zero, or whatever value comes first, on its own: a test may ask about it."""
    return cells.split_at(cells.edges[:1] + 1) if cells.wide[0] else cells


def cells_for_table(null: Null, params: Params, table: Table) -> Cells:
    """Return the null's cells, with the observed values on their own wherever that is cheap."""
    cells = exact_cells(null, params, len(table.low))
    seen = table.low[cells.wide[cells.locate(table.low)] & (table.freq > 0)].astype(float)
    if len(seen) > _OWN_CELLS:
        seen = np.append(seen[: _OWN_CELLS // 2], seen[-_OWN_CELLS // 2 :])
    return (cells.split_at(seen, seen + 1) if seen.size else cells).with_classes(table)
