"""Tabulates each column of a matrix, a frame or a mapping, a block of columns at a time."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.batch import (
    Batch,
    Tally,
    batch_of,
    finished,
    merged,
    stacked,
    tally_of,
    tally_of_pieces,
)
from lpstat.data.chunks import chunk_grid, computed, fold, later
from lpstat.data.columns import Column, Missing, shown
from lpstat.data.containers import (
    column_names,
    dense,
    is_dask,
    is_frame,
    is_sparse,
    is_uhi_histogram,
)
from lpstat.data.counts import Counts, table_of
from lpstat.data.frames import collected
from lpstat.data.labels import stacked_rows
from lpstat.data.pieces import Piece, Reading, piece_of
from lpstat.data.table import Table
from lpstat.errors import DataError

_BLOCK_ENTRIES = 2**17
# A column this long is worth a call of its own, which counts it in bounded memory.
_LONG_COLUMN = 2**14


def as_matrix(x: object, what: str, remedy: str) -> Any:
    """Return a two-dimensional array, sparse matrix, frame or Dask collection."""
    x = collected(stacked_rows(x, what))
    if is_frame(x):
        return x
    if not (is_dask(x) or is_sparse(x) or np.ma.isMaskedArray(x)):
        x = dense(x, what)
        try:
            array = np.asarray(x)
        except ValueError:
            raise DataError(f"The rows of {what} differ in length. {remedy}") from None
        # numpy would turn the numbers of a mixed list into text.
        x = np.array(x, dtype=object) if array.dtype.kind in "US" else array
    if x.ndim != 2:
        raise DataError(f"{what} is {x.ndim}-dimensional, but must be a matrix. {remedy}")
    return x


def column_labels(x: Any) -> pd.Index:
    if not is_frame(x):
        return pd.RangeIndex(x.shape[1])
    return x.columns if isinstance(x.columns, pd.Index) else pd.Index(column_names(x))


def tabulate_columns(x: object, reading: Reading) -> Batch:
    """Tabulate every column. One that is not counts gets a fault, and harms no other."""
    if isinstance(x, list | tuple) and any(map(_is_table, x)):
        x = dict(enumerate(x))
    if isinstance(x, Mapping) and not is_sparse(x):
        return _of_samples(x, reading)
    remedy = "Pass a column for each sample, {name: sample}, or by= for groups."
    x = as_matrix(x, "x", remedy)
    if is_dask(x):
        reduce = partial(_of_chunk, reading=reading)
        bands = [[later(reduce, chunk) for chunk in band] for band in chunk_grid(x)]
        strips = computed([fold(strip, _in_sequence) for strip in zip(*bands, strict=True)])
        tally = stacked([strip for strip, _ in strips])
    else:
        tally = _of_matrix(x, reading)
    names = column_labels(x) if is_frame(x) else pd.RangeIndex(len(tally))
    if not names.is_unique:
        twice = shown(names[names.duplicated()][0])
        raise DataError(f"Two columns are named {twice}. Give each its own name.")
    return finished(tally, names, reading)


def _is_table(sample: object) -> bool:
    return isinstance(sample, Counts | Mapping) or is_uhi_histogram(sample)


def _of_samples(samples: Mapping[Hashable, object], reading: Reading) -> Batch:
    found: dict[int, Table | str] = {}
    missing: Missing = "drop" if reading.drop_missing else "raise"
    for index, sample in enumerate(samples.values()):
        try:
            found[index] = table_of(Counts(sample, bins=reading.bins, missing=missing))
        except DataError as error:
            found[index] = str(error)
    return batch_of(pd.Index(list(samples)), found, tally_of_pieces([Piece()] * len(found)))


def _of_chunk(chunk: Any, reading: Reading) -> tuple[Tally, int]:
    return _of_matrix(chunk, reading), chunk.shape[0]


def _in_sequence(parts: Sequence[tuple[Tally, int]]) -> tuple[Tally, int]:
    *starts, length = accumulate((rows for _, rows in parts), initial=0)
    tallies = [tally.moved(start) for (tally, _), start in zip(parts, starts, strict=True)]
    size = len(tallies[0])
    return merged(tallies, [np.arange(size)] * len(parts), size), length


def _of_matrix(x: Any, reading: Reading) -> Tally:
    if not x.shape[1]:
        return tally_of_pieces([])
    if is_sparse(x):
        return _of_sparse(x.tocsc(), reading)
    if not is_frame(x):
        return _of_dense(x, reading)
    if not isinstance(x, pd.DataFrame):
        return tally_of_pieces([piece_of(x[name], None, reading) for name in column_names(x)])
    tallies, owners = [], []
    codes, dtypes = pd.factorize(x.dtypes)
    for code, dtype in enumerate(dtypes):
        same = np.flatnonzero(codes == code)
        together = isinstance(dtype, np.dtype) and dtype.kind in "iufb" and len(x) < _LONG_COLUMN
        step = _BLOCK_ENTRIES // max(len(x), 1) if together else len(same)
        for block in np.split(same, range(step, len(same), step)):
            owners.append(block)
            tallies.append(
                _of_dense(x.iloc[:, block].to_numpy(), reading)
                if together
                else tally_of_pieces([piece_of(x.iloc[:, i], None, reading) for i in block])
            )
    return merged(tallies, owners, x.shape[1])


def _of_dense(x: Array, reading: Reading) -> Tally:
    length, width = x.shape
    if length >= _LONG_COLUMN or x.dtype.kind not in "iufb":
        return tally_of_pieces([piece_of(x[:, i], None, reading) for i in range(width)])
    step, tallies = min(_BLOCK_ENTRIES // max(length, 1), width), []
    owner, places = np.repeat(np.arange(step), length), np.tile(np.arange(length), step)
    for start in range(0, width, step):
        block = x[:, start : start + step]
        masked = np.ma.getmaskarray(block).T.ravel() if np.ma.is_masked(block) else None
        column = Column(np.asarray(block).T.ravel(), masked)
        used = slice(block.size)
        tallies.append(tally_of(block.shape[1], owner[used], column, None, places[used], reading))
    return stacked(tallies)


def _of_sparse(x: Any, reading: Reading) -> Tally:
    cuts = np.searchsorted(x.indptr, np.arange(_BLOCK_ENTRIES, x.nnz, _BLOCK_ENTRIES))
    tallies = []
    for start, stop in pairwise(np.unique([0, *cuts, x.shape[1]])):
        block = x[:, start:stop].copy()
        block.sum_duplicates()
        stored = np.diff(block.indptr).astype(np.int64)
        # One more entry for each column stands for all the zeros that are not stored.
        short = np.flatnonzero(stored < x.shape[0])
        owner = np.append(np.repeat(np.arange(len(stored)), stored), short)
        values = np.append(block.data, np.zeros(len(short), dtype=block.dtype))
        freq = np.append(np.ones(block.nnz, dtype=np.int64), x.shape[0] - stored[short])
        places = np.append(block.indices, 0 * short)
        tallies.append(tally_of(len(stored), owner, Column(values), freq, places, reading))
    return stacked(tallies)
