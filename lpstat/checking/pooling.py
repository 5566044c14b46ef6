"""Pools each row's count with its draws.

Nothing here may tell the observed vector from a draw: that is what makes a rank among them exact.
"""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.adapters.by_row import Histograms
from lpstat.nulls.adapters.smoothed_draws import log_decline

# Entries that are sorted at once. With no more rows than that, a row's offset fits in 64 bits.
_BLOCK, _BLOCK_ROWS = 2**17, 512
# So many of a row's order statistics get a cell to themselves, within a budget over all rows.
_OWN_CELLS, _BUDGET = (24, 256), 2**21


class Pool(NamedTuple):
    #: Shape (1 + draws, rows), with the observed vector first.
    values: Array
    #: The cell of each value, counted within its row.
    cell: Array
    law: Histograms
    mean: Array
    variance: Array
    #: By how much a row's least and greatest value are less likely than the next, on the log
    #: scale, and which vector holds each. Both have shape (2, rows).
    decline: Array
    holder: Array


def pooled(values: Array) -> Pool:
    size, rows = values.shape
    own = int(np.clip(_BUDGET // rows, *_OWN_CELLS))
    # Closer together in the tails.
    places = np.rint((size - 1) * np.sin(np.linspace(0, np.pi / 2, own)) ** 2).astype(np.intp)
    places = np.arange(size) if size <= own else np.unique(places)
    cell = np.empty(values.shape, np.min_scalar_type(2 * len(places) + 1))
    moments, inner, outer = np.empty((3, 2, rows))
    holder, parts = np.empty((2, rows), dtype=np.intp), []
    step = int(np.clip(_BLOCK // size, 1, _BLOCK_ROWS))
    for block in (slice(top, top + step) for top in range(0, rows, step)):
        x = np.ascontiguousarray(values[:, block].T, np.promote_types(values.dtype, np.uint32))
        ordered = np.sort(x, axis=1)
        within, *part = _cells(x.astype(np.int64), ordered[:, places].astype(np.int64))
        cell[:, block] = within.T
        parts.append(part)
        moments[:, block] = x.mean(axis=1), x.var(axis=1)
        holder[:, block] = x.argmin(axis=1), x.argmax(axis=1)
        inner[:, block], outer[:, block] = ordered[:, [1, -2]].T, ordered[:, [0, -1]].T
    sizes, first, counts, ends = map(np.concatenate, zip(*parts, strict=True))
    law = Histograms(np.append(0, np.cumsum(sizes)), first, counts / size, ends)
    mean, variance = moments
    decline = log_decline(inner, outer, mean, variance, size)
    return Pool(values, cell, law, mean, variance, decline, holder)


def _cells(x: Array, own: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Give 0 and each of a row's `own` values a cell, and one to each stretch between them.

    Returns the cell of each value, and what `Histograms` needs.
    """
    span = own[:, -1] + 2
    offset = (np.cumsum(span) - span)[:, None]
    # The cells of all the rows, on one line. Each row's last runs up to the next row's 0.
    first = np.maximum(own[:, :1], 1)
    lows = np.unique(np.hstack([0 * first, first, own, own + 1]) + offset)
    if span.sum() <= 4 * x.size:
        flat = np.repeat(np.arange(len(lows)), np.diff(lows, append=span.sum()))[x + offset]
    else:
        flat = np.searchsorted(lows, x + offset, side="right") - 1
    starts = np.searchsorted(lows, offset[:, 0])
    sizes = np.diff(starts, append=len(lows))
    ends = np.append(lows[1:], span.sum()) - np.repeat(offset[:, 0], sizes)
    counts = np.bincount(flat.ravel(), minlength=len(lows))
    return flat - starts[:, None], sizes, 1.0 * first[:, 0], counts, ends.astype(float)
