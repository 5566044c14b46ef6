"""Runs work on Dask collections where their chunks lie, keeping the rows of columns together."""

import contextlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lpstat.data.containers import is_dask, is_dask_array, with_index
from lpstat.errors import DataError

_T = TypeVar("_T")
_Name = TypeVar("_Name", bound=Hashable)

_FAN_IN = 8
# Tasks of the shuffles that leave the rows of a partition in a different order on every run.
_UNSTEADY_TASKS = ("zpartd-", "shuffle-barrier-")
_UNSTEADY_ROWS = "row of a shuffled partition"


def chunk_grid(x: Any) -> list[list[Any]]:
    """Return the chunks, uncomputed: a list for each band of rows, from left to right."""
    chunks = x.to_delayed()
    if isinstance(chunks, np.ndarray):
        return chunks.reshape(len(chunks), -1).tolist()
    return [[chunk] for chunk in chunks]


def side_by_side(columns: Mapping[_Name, Any]) -> list[dict[_Name, Any]]:
    """Return the same rows of each column, uncomputed, for each chunk of the first.

    The first column is a Dask collection. Any other may be in memory, or None.
    """
    x = next(iter(columns.values()))
    cut = {name: _like(x, c, str(name)) for name, c in columns.items() if c is not None}
    _check_one_shuffle(cut)
    chunks = _series_together({name: c for name, c in cut.items() if _is_dask_series(c)})
    for name in cut.keys() - chunks.keys():
        chunks[name] = list(cut[name].to_delayed()) if is_dask(cut[name]) else [cut[name]]
    return [
        {name: chunks[name][i] if name in chunks else None for name in columns}
        for i in range(x.npartitions)
    ]


def in_memory(columns: Mapping[_Name, Any]) -> dict[_Name, Any]:
    """Compute whichever columns are Dask collections, all in one pass."""
    lazy = {name: c for name, c in columns.items() if is_dask(c) and c.ndim == 1}
    if not lazy:
        return dict(columns)
    _check_one_shuffle(lazy)
    series = {name: c for name, c in lazy.items() if _is_dask_series(c)}
    chunks: dict[_Name, Any] = {
        name: c.to_delayed().tolist() for name, c in lazy.items() if name not in series
    }
    for count in {c.npartitions for c in series.values()}:
        chunks |= _series_together({n: c for n, c in series.items() if c.npartitions == count})
    parts = zip(chunks, computed(list(chunks.values())), strict=True)
    found = {name: _joined(p) if name in series else np.ma.concatenate(p) for name, p in parts}
    local = [name for name, c in columns.items() if name not in lazy and hasattr(c, "__len__")]
    # A merge numbers each partition's rows afresh, in whatever order they arrived.
    unsteady = [
        n for n in series if local and not found[n].index.is_unique and _shuffles(series[n])
    ]
    if unsteady:
        raise DataError(
            f"The rows of {unsteady[0]} come from a merged or shuffled Dask frame, in a new order "
            f"each time, so they cannot be matched with {local[0]}. Take both from that frame."
        )
    return {**columns, **found}


def in_memory_beside(column: Any, rows: pd.Index, name: str) -> Any:
    """Compute a column that is to be matched with rows fitted earlier."""
    if rows.name != _UNSTEADY_ROWS or (not is_dask(column) and np.shape(column)[-1:] != rows.shape):
        with contextlib.suppress(DataError):
            return in_memory({name: column, "the fitted rows": rows})[name]
    raise DataError(
        f"The rows of a merged or shuffled Dask frame come in a new order each time, so {name} "
        "cannot be matched with those that were fitted. Call persist() on the frame, and fit again."
    )


def marked_if_unsteady(rows: pd.Index, column: Any) -> pd.Index:
    """Rename the index that `column` computed to, if another run would put other rows under it."""
    unsteady = _is_dask_series(column) and not rows.is_unique and _shuffles(column)
    return rows.to_flat_index().rename(_UNSTEADY_ROWS) if unsteady else rows


def _is_dask_series(x: object) -> bool:
    return is_dask(x) and not is_dask_array(x)


def _series_together(series: Mapping[_Name, Any]) -> dict[_Name, list[Any]]:
    """Return each Series' partitions, all from one expression.

    Dask optimises an expression as a whole. Columns taken one by one would each repeat a merge or
    a shuffle, and so come with their rows in different orders.
    """
    if len(series) < 2:
        return {name: column.to_delayed() for name, column in series.items()}
    first, *rest = series.values()
    options = {"enforce_metadata": False, "align_dataframes": False, "meta": (None, object)}
    rows = first.map_partitions(_as_tuple, *rest, **options).to_delayed()
    return {name: [later(itemgetter(i), row) for row in rows] for i, name in enumerate(series)}


def _as_tuple(*partitions: pd.Series) -> tuple[pd.Series, ...]:
    return partitions


def _joined(partitions: Sequence[pd.Series]) -> pd.Series:
    whole = pd.concat([part for part in partitions if len(part)] or partitions[:1])
    # pandas gives up categories that differ between the partitions.
    return whole.astype("category") if partitions[0].dtype == "category" else whole


def _check_one_shuffle(columns: Mapping[_Name, Any]) -> None:
    """Refuse arrays cut from a shuffled frame: each has its own copy of the shuffle by now."""
    lazy = {name: column for name, column in columns.items() if is_dask(column)}
    if len(lazy) < 2:
        return
    shuffles = {name: _shuffles(c) if is_dask_array(c) else set() for name, c in lazy.items()}
    if len(set(map(frozenset, shuffles.values()))) > 1:
        name = next(name for name, tasks in shuffles.items() if tasks)
        raise DataError(
            f"{name} is an array taken from a merged or shuffled Dask frame, so its rows come in "
            "an order of their own. Pass the frame's columns themselves, or persist() it first."
        )


def _shuffles(column: Any) -> set[str]:
    names = {key[0] if isinstance(key, tuple) else key for key in column.__dask_graph__()}
    return {name for name in map(str, names) if name.startswith(_UNSTEADY_TASKS)}


def _like(x: Any, other: Any, name: str) -> Any:
    """Cut `other` where `x` is cut."""
    from dask import array

    other = with_index(other)
    if _is_dask_series(x) and isinstance(other, pd.Series) and x.npartitions == 1:
        return other
    if not _is_dask_series(other):
        other = array.asanyarray(other)
    if other.ndim != 1:
        raise DataError(f"{name} has {other.ndim} dimensions. Give one entry for each value of x.")
    if all(is_dask_array(y) and not np.isnan(y.size) for y in (x, other)):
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


def computed(tasks: object) -> Any:
    """Run a task, or a list of them, on the scheduler that the user has set up."""
    import dask

    return dask.compute(tasks)[0]
