"""Notices summaries of the data that were passed as data: a frequency table, or its totals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import are_counts, shown
from lpstat.data.containers import is_dask, is_dask_array, is_uhi_histogram, with_index
from lpstat.data.labels import natural_order
from lpstat.errors import DataError, warn

# These are judgements, not estimates: the cost of a wrong one is a warning too many or too few.
# More rows than this with no shape to them are counts for each household, day or site.
_SHORT_TABLE = 30
# Beyond this many rows the shape is not looked at, so that large samples pay nothing.
_LONGEST_TABLE = 10_000
# A table's last row is in the tail: at most this share of its largest.
_TAIL_SHARE = 0.25
_TOTALS = {"all", "sum", "total", "totals", "grand total"}


def warn_if_table(x: object, what: str = "x", remedy: str = "pass it as freq=") -> None:
    if not is_uhi_histogram(x) and _looks_like_table(with_index(x)):
        warn(
            f"{what} looks like a frequency table, such as the output of value_counts(), but is "
            f"being read as one value per observation. If it is a table, {remedy}."
        )


def short_series(parts: Sequence[object]) -> pd.Series | None:
    """Join the partitions of a Dask Series while they are few enough rows to be judged a table."""
    series = [part for part in parts if isinstance(part, pd.Series)]
    if len(series) < len(parts) or sum(map(len, series)) > _LONGEST_TABLE:
        return None
    return pd.concat([part for part in series if len(part)] or series[:1])


def _looks_like_table(x: object) -> bool:
    if is_dask(x) and not is_dask_array(x):  # only its names are known without a pass over it
        named = x.ndim == 1 and x.name == "count" and x.index.name is not None
        return named and not x.known_divisions
    if not isinstance(x, pd.Series) or not _could_be_table(x):
        return False
    index, counted = x.index, x.name == "count"
    if counted and x.min() > 0 and (x.is_monotonic_decreasing or not _is_unlabelled(index)):
        return True
    if len(x) > _LONGEST_TABLE:
        return False
    if len(x) <= _SHORT_TABLE and _is_named_as_a_tally(x):
        return True
    order = natural_order(index) if index.nlevels == 1 else None
    return order is not None and has_a_distributions_shape(x.to_numpy(dtype=float)[order])


def _is_unlabelled(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.name is None


def _could_be_table(x: pd.Series) -> bool:
    """Whether it holds counts, under distinct labels that are more than a frame's row numbers."""
    index, counted = x.index, x.name == "count"
    if len(x) < 2 or x.dtype.kind not in "iuf" or (len(x) > _LONGEST_TABLE and not counted):
        return False
    if not counted and index.names[0] is None and (x.name is not None or _is_unlabelled(index)):
        return False
    if not counted and index.dtype.kind == "f" and (index != np.floor(index)).any():
        return False
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or not index.is_unique or x.hasnans:
        return False
    return bool(are_counts(x.to_numpy(dtype=float)).all())


def _is_named_as_a_tally(x: pd.Series) -> bool:
    """Whether it has the names that pandas gives a tally, for categories or values from 0 or 1."""
    variable = x.index.names[0]
    lowest = x.index.min() if x.index.dtype.kind in "iuf" else 0
    if variable is not None:
        return lowest <= 1 and x.name in (None, "count", "size", variable)
    return x.name == "count" and (lowest == 1 or (lowest == 0 and not _is_unlabelled(x.index)))


def has_a_distributions_shape(freq: Array) -> bool:
    """Whether neighbours are alike, the spread is beyond chance, and the end is a tail.

    For independent values, the squared steps add up to twice the squared deviations.
    """
    steps, squares = np.diff(freq), ((freq - freq.mean()) ** 2).sum()
    smooth = steps @ steps < squares or (steps <= 0).all()
    return bool(smooth and squares > 1.5 * freq.sum() and freq[-1] <= _TAIL_SHARE * freq.max())


def refuse_margins(table: pd.DataFrame, what: str) -> None:
    """Refuse a two-way table of counts that holds its own totals, as ``margins=True`` adds."""
    crossed = min(table.shape) > 2 and table.index.is_unique and table.columns.is_unique
    for name in table.columns if crossed else ():
        if isinstance(name, str) and name in table.index and _are_totals(table, name):
            raise DataError(
                f"The row and the column {shown(name)} of {what} are totals. Leave them out."
            )
    for axis, kind in enumerate(("row", "column")):
        labels = table.axes[axis]
        if _is_total_last(labels) and _adds_up(table.T if axis else table):
            raise DataError(f"The {kind} {shown(labels[-1])} of {what} holds totals. Leave it out.")


def warn_if_total(table: pd.Series) -> None:
    """One sum may be a coincidence, as when "All" is an answer, so it is not refused."""
    if _is_total_last(table.index) and _adds_up(table.to_frame()):
        warn(
            f"The frequency of {shown(table.index[-1])} is the sum of the others, but it is being "
            "read as a category. If it is their total, leave it out."
        )


def _is_total_last(labels: pd.Index) -> bool:
    return len(labels) > 2 and str(labels[-1]).strip().lower() in _TOTALS


def _adds_up(table: pd.DataFrame) -> bool:
    """Whether the last row is the sum of the others."""
    cells = table.apply(pd.to_numeric, errors="coerce").astype(float).to_numpy()
    return np.array_equal(cells[:-1].sum(axis=0), cells[-1])


def _are_totals(table: pd.DataFrame, name: str) -> bool:
    row, column = table.loc[name], table[name]
    if row.ndim > 1 or row.sum() != 2 * row[name]:
        return False
    return bool((table.sum() == 2 * row).all() and (table.sum(axis=1) == 2 * column).all())
