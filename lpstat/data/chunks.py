"""Reduces Dask collections where their chunks lie. Only tables travel."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from lpstat.data.frames import is_dask, is_frame
from lpstat.data.pieces import Piece, Reading, joined, piece_of, table_from
from lpstat.data.table import Table
from lpstat.errors import DataError

_T = TypeVar("_T")

_FAN_IN = 8


def tabulate_chunks(x: Any, freq: Any, bins: Any, drop_missing: bool) -> Table:
    """Tabulate a Dask array or Series."""
    if is_frame(x):
        raise DataError(
            f"x is a Dask frame with columns {list(x.columns)[:10]}. Pass one column, or its name "
            "with data=; lpstat.fit_many fits them all."
        )
    if getattr(x, "ndim", 1) != 1:
        raise DataError(
            f"x has shape {x.shape}, but must be one-dimensional. Pass one row or column, or use "
            ".ravel() if all its entries are one sample."
        )
    reduce = partial(piece_of, reading=Reading(bins, drop_missing))
    parts = [later(reduce, *chunks) for chunks in side_by_side(x, [("freq", freq)])]
    return table_from(computed(fold(parts, _in_sequence)), bins, weighted=freq is not None)


def _in_sequence(pieces: Sequence[Piece]) -> Piece:
    starts = accumulate((piece.length for piece in pieces), initial=0)
    return joined([piece.moved(start) for piece, start in zip(pieces, starts, strict=False)])


def chunk_grid(x: Any) -> list[list[Any]]:
    """Return the chunks, uncomputed: a list for each band of rows, from left to right."""
    chunks = x.to_delayed()
    if isinstance(chunks, np.ndarray):
        return chunks.reshape(len(chunks), -1).tolist()
    return [[chunk] for chunk in chunks]


def side_by_side(x: Any, others: Sequence[tuple[str, Any]]) -> list[tuple[Any, ...]]:
    """Pair each chunk of a column with the same rows of the `others`, which may be None."""
    columns = [[chunk for (chunk,) in chunk_grid(x)]]
    for name, other in others:
        chunks = [[None]] * len(columns[0]) if other is None else chunk_grid(_like(x, other, name))
        columns.append([chunk for (chunk,) in chunks])
    return list(zip(*columns, strict=True))


def _like(x: Any, other: Any, name: str) -> Any:
    """Cut `other` where `x` is cut."""
    from dask import array

    if not is_dask(other) or hasattr(other, "numblocks"):
        other = array.asanyarray(other)
    if other.ndim != 1:
        raise DataError(f"{name} has {other.ndim} dimensions. Give one entry for each value of x.")
    if all(hasattr(y, "numblocks") and not np.isnan(y.size) for y in (x, other)):
        if other.size != x.size:
            raise DataError(
                f"x has {x.size} values but {name} has {other.size}. Give one for each value."
            )
        return other.rechunk(x.chunks)
    if other.npartitions != x.npartitions:
        raise DataError(
            f"x has {x.npartitions} chunks but {name} has {other.npartitions}, so their rows "
            "cannot be matched. Take both from one Dask frame."
        )
    return other


def later(function: Callable[..., Any], *args: Any) -> Any:
    """Return function(*args) as a Dask task. Chunks among `args` arrive computed."""
    from dask import delayed

    return delayed(function, name=None, pure=False)(*args)


def fold(parts: Sequence[Any], combine: Callable[[Sequence[_T]], _T]) -> Any:
    """Combine tasks' results in order, a few at a time, so that no worker holds them all."""
    while len(parts) > 1:
        parts = [later(combine, parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0]


def computed(tasks: Any) -> Any:
    """Run a task, or a list of them, on the scheduler that the user has set up."""
    import dask

    return dask.compute(tasks)[0]
