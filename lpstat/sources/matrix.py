"""`SourceMatrix`: a sources-by-cells matrix, read a block at a time and never made dense."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.data.bin_labels import bin_numbers
from lpstat.data.by_column import as_matrix, column_labels
from lpstat.data.chunks import chunk_grid, computed, fold, later
from lpstat.data.columns import (
    are_counts,
    as_column,
    is_number,
    missing_entries,
    shown,
    whole_numbers,
)
from lpstat.data.containers import column_names, is_dask, is_frame, is_sparse
from lpstat.data.counts import Counts, table_of
from lpstat.data.histograms import bin_axis
from lpstat.data.labels import natural_order
from lpstat.data.mistaken import refuse_margins
from lpstat.data.table import check_cells
from lpstat.errors import DataError

_BLOCK_ENTRIES = 2**17
# A product with fewer rows spends its time reading the other factor.
_FEWEST_ROWS = 32


class _Totals(NamedTuple):
    """The column sums of some rows, or else the row, column and value of the first bad entry."""

    sums: Array
    length: int
    fault: tuple[int, int, object] | None = None


class SourceMatrix:
    """Counts with a row for each source. Making one checks every entry."""

    def __init__(self, x: object) -> None:
        x = as_matrix(x, "counts", "Give a row for each source and a column for each cell.")
        self._x = x = x.tocsr() if is_sparse(x) else x
        if is_dask(x):
            strips = zip(*chunk_grid(x), strict=True)
            parts = computed([fold([later(_totals, c) for c in s], _in_sequence) for s in strips])
        else:
            parts = [_totals(x)]
        self._starts = list(accumulate((len(part.sums) for part in parts), initial=0))
        self.cells = column_labels(x) if is_frame(x) else pd.RangeIndex(self._starts[-1])
        for part, start in zip(parts, self._starts, strict=False):
            if part.fault:
                row, column, value = part.fault
                raise DataError(
                    f"counts has {shown(value)} in row {row}, column "
                    f"{shown(self.cells[start + column])}, which is not a count. Give whole "
                    "numbers of 0 or more: 0 for an empty cell, and sources' names as the index."
                )
        self._sums = np.concatenate([part.sums for part in parts])
        if not self._sums.any():
            raise DataError("The data are empty: counts holds no observation. Pass at least one.")
        check_cells(len(self._sums))
        if isinstance(x, pd.DataFrame):
            refuse_margins(x, "counts")

    def pooled(self, bins: ArrayLike | None) -> Counts:
        """Return all sources as one table. Its `listed` has the row of each column."""
        labels, freq = self.cells, whole_numbers(self._sums, "The sum of counts")
        if not labels.is_unique:
            twice = shown(labels[labels.duplicated()][0])
            raise DataError(f"Two columns of counts are named {twice}. Add them up.")
        table = pd.Series(freq, labels)
        if bins is not None:
            listed = bin_numbers(table, bin_axis(bins).edges, "counts")
            return Counts(table_of(Counts(freq=table, bins=bins))._replace(listed=listed))
        if not (labels.dtype.kind in "iuf" and are_counts(labels.to_numpy()).all()):
            order = natural_order(labels)
            levels = pd.Index(list(labels if order is None else labels[order]))
            table.index = pd.CategoricalIndex(list(labels), levels, ordered=True)
        # A vector of probabilities follows the columns, which the user laid out.
        return Counts(table.index, freq)

    def times(self, functions: Array) -> tuple[Array, pd.Index]:
        """Multiply by `functions` (cells, functions). Also returns the sources' names."""
        if not is_dask(self._x):
            product, names = _product(self._x, functions)
            return product, pd.RangeIndex(len(product)) if names is None else names.copy(deep=True)
        # One task holds each slice, so that the graph does not repeat it for every chunk.
        slices = [later(np.asarray, part) for part in np.split(functions, self._starts[1:-1])]
        bands = [
            fold([later(_product, *pair) for pair in zip(band, slices, strict=True)], _added)
            for band in chunk_grid(self._x)
        ]
        products, (first, *rest) = zip(*computed(bands), strict=True)
        product = np.vstack(products)
        return product, pd.RangeIndex(len(product)) if first is None else first.append(rest)


def _blocks(x: object) -> Iterator[tuple[int, Any]]:
    """Yield blocks of rows, dense or CSR as `x` is, each with the number of its first row."""
    x = _plain(x)
    if is_sparse(x):
        x = x.tocsr()
        # Each block costs a pass over the columns too, so a wide matrix gets large ones.
        step = max(_BLOCK_ENTRIES, x.shape[1]) * x.shape[0] // max(x.nnz, 1)
    else:
        step = max(_BLOCK_ENTRIES // max(x.shape[1], 1), _FEWEST_ROWS)
    for start in range(0, max(x.shape[0], 1), max(step, 1)):
        yield start, x[start : start + max(step, 1)]


def _plain(x: object) -> Any:
    """Return an array, or CSR for a sparse frame, in which a missing entry is NaN."""
    if np.ma.isMaskedArray(x):
        return np.ma.filled(x.astype(float), np.nan) if np.ma.is_masked(x) else x.data
    if not is_frame(x):
        return x
    if not isinstance(x, pd.DataFrame):
        columns = [as_column(x[name], "counts") for name in column_names(x)]
    elif x.shape[1] and all(isinstance(t, pd.SparseDtype) and t.fill_value == 0 for t in x.dtypes):
        return x.sparse.to_coo().tocsr()
    elif all(isinstance(t, np.dtype) and t.kind in "iuf" for t in x.dtypes):
        return x.to_numpy()
    else:
        columns = [as_column(column, "counts") for _, column in x.items()]
    filled = [
        c.values if (g := missing_entries(c)) is None else np.where(g, np.nan, c.values)
        for c in columns
    ]
    numeric = all(values.dtype.kind in "iufb" for values in filled)
    return np.array(filled, dtype=None if numeric else object).reshape(len(filled), len(x)).T


def _totals(x: Any) -> _Totals:
    sums = np.zeros(x.shape[1])
    for start, block in _blocks(x):
        values = block.data if is_sparse(block) else block.ravel()
        numbers = values
        if values.dtype.kind not in "iufb":
            numbers = np.array([float(v) if is_number(v) else np.nan for v in values])
        # Integers are all counts if their extremes are.
        extremes = numbers.dtype.kind in "iu" and numbers.size
        if not are_counts(np.array([numbers.min(), numbers.max()]) if extremes else numbers).all():
            bad = int(are_counts(numbers).argmin())
            row, column = divmod(bad, x.shape[1])
            if is_sparse(block):
                row, column = (
                    int(np.searchsorted(block.indptr, bad, "right")) - 1,
                    block.indices[bad],
                )
            return _Totals(sums, x.shape[0], (start + row, column, values[bad]))
        if is_sparse(block):
            sums += np.bincount(block.indices, numbers, len(sums))
        else:
            sums += numbers.reshape(block.shape).sum(axis=0, dtype=float)
    return _Totals(sums, x.shape[0])


def _in_sequence(parts: Sequence[_Totals]) -> _Totals:
    *starts, length = accumulate((part.length for part in parts), initial=0)
    for part, start in zip(parts, starts, strict=True):
        if part.fault:
            return part._replace(fault=(start + part.fault[0], *part.fault[1:]))
    return _Totals(np.sum([part.sums for part in parts], axis=0), length)


def _product(x: Any, functions: Array) -> tuple[Array, pd.Index | None]:
    product = np.empty((x.shape[0], functions.shape[1]))
    floats = np.zeros((0, x.shape[1]))
    for start, block in _blocks(x):
        rows = block.shape[0]
        if is_sparse(block):
            product[start : start + rows] = block.astype(float) @ functions
            continue
        # One buffer serves every block: on a Dask worker, fresh memory costs more than the product.
        floats = floats[:rows] if len(floats) else np.empty(block.shape)
        floats[:] = block
        product[start : start + rows] = floats @ functions
    return product, x.index if isinstance(x, pd.DataFrame) else None


def _added(parts: Sequence[tuple[Array, pd.Index | None]]) -> tuple[Array, pd.Index | None]:
    return np.sum([product for product, _ in parts], axis=0), parts[0][1]
