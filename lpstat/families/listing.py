"""The quick route to cells: list the probabilities of a null that lives on small values."""

import numpy as np

from lpstat.core.arrays import mass_above, quiet
from lpstat.families.base import Family, Params
from lpstat.families.cells import Cells, cells_for
from lpstat.families.masses import log_pmf, support_range

_LENGTHS = (320, 2048)


@quiet
def quick_cells(family: Family, params: Params, limit: int, tail: float) -> Cells:
    """Return what `cells_for` would, without its search if one short list holds the whole null."""
    first, last = support_range(family, params)
    for length in _LENGTHS if last - first > _LENGTHS[-1] and not family.tabular else ():
        p = np.exp(log_pmf(family, np.arange(first, first + length), params))
        below, above = np.cumsum(p, axis=1), mass_above(p)
        # What lies beyond the list, if the tail goes on falling as it does at the end.
        ratio = p[:, -1:] / p[:, -2:-1]
        beyond = np.where(p[:, -1:] > 0, p[:, -1:] * ratio / np.maximum(1 - ratio, 0), 0.0)
        if (np.abs(below[:, -1] - 1) < 1e-9).all() and (beyond < tail / 100).all():
            start = np.count_nonzero(below.max(axis=0) < tail)
            stop = np.count_nonzero((above + beyond).max(axis=0) >= tail)
            if stop - start > limit:
                break
            body = np.arange(max(int(start), 1), int(stop) + 1)
            return Cells(np.concatenate([[first], first + body, [last + 1]]))
    return cells_for(family, params, limit, tail)
