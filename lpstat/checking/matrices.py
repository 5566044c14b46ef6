"""Reads and checks the predictions that come as a matrix: draws, and probabilities."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import are_counts, shown
from lpstat.data.containers import dense, is_dask, library_of, with_index
from lpstat.data.labels import stacked_rows
from lpstat.errors import DataError
from lpstat.limits import MAX_COUNT
from lpstat.nulls.adapters.by_row import Histograms

_SAMPLING_DIMENSIONS = ("chain", "draw", "sample")
_BLOCK = 2**19
# Single precision over a few thousand values stays within this of 1.
_SUM_TOLERANCE = 1e-4
_NEXT_TO_NONE = 1e-15
# Draws are independent of the data, so chance gives this z once in 300,000 checks.
_TELLING = 4.5
# Where a draw changes, its neighbour makes up for that by chance at most half the time.
_PAIRS_SEEN, _COINCIDENCES = 50, 20


class Matrix(NamedTuple):
    """`values` may be the caller's own array: never write to it."""

    values: Array
    #: The labels of its last two axes, or None.
    rows: pd.Index | None = None
    columns: pd.Index | None = None
    named_axes: bool = False


def _matrix(table: Any, what: str) -> Matrix:
    table = stacked_rows(table.compute() if is_dask(table) else dense(table, what), what)
    if np.ma.is_masked(table):
        raise DataError(f"{what} has masked entries. Fill them in, or leave their rows out.")
    try:
        values = np.asarray(table)
        if values.dtype.kind == "O":
            values = np.where(pd.isna(values), np.nan, values).astype(float)
    except (TypeError, ValueError):
        values = np.array("")
    if values.dtype.kind not in "iufb":
        raise DataError(
            f"{what} is {table!r:.60}, which is not an array of numbers. Pass one, with rows of "
            "equal length."
        )
    if isinstance(table, pd.DataFrame):
        return Matrix(values, table.index, table.columns)
    return Matrix(values, None, pd.Index(table.columns) if hasattr(table, "columns") else None)


def read_draws(draws: Any, rows: int | None) -> Matrix:
    """Return shape (chains, draws, rows), with the rows' labels as its `columns`."""
    if hasattr(type(draws), "data_vars") or hasattr(draws, "posterior_predictive"):
        raise DataError(
            f"draws is a whole {type(draws).__name__}. Pass the one variable that has the counts, "
            'as in idata.posterior_predictive["y"].'
        )
    if library_of(draws) == "xarray" and set(draws.dims) & set(_SAMPLING_DIMENSIONS):
        found = _by_dimension(draws)
    else:
        found = _matrix(draws, "draws")
        labelled = found.rows is not None
        if labelled and library_of(draws) == "xarray":
            labelled = isinstance(with_index(draws[0]), pd.Series)
        found = found._replace(columns=found.columns if labelled else None)
    shape = found.values.shape
    if len(shape) not in (2, 3):
        hint = " If these are expected values, pass them as mean=." * (len(shape) == 1)
        raise DataError(f"draws has shape {shape}, but must have shape (draws, rows).{hint}")
    if rows is not None and shape[-1] != rows:
        remedy = "Give each draw a count for every row."
        if shape[-2:] == (rows, 1):
            remedy = "Drop its last axis: pass draws[..., 0]."
        elif rows in shape:
            remedy = "It seems to be transposed: pass draws.T, or put the rows on the last axis."
        raise DataError(f"draws has shape {shape}, but must have shape (draws, {rows}). {remedy}")
    if np.prod(shape[:-1]) < 2:
        raise DataError(f"draws has shape {shape}. Pass at least 2 draws, and if you can 1,000.")
    return found._replace(values=found.values[None] if len(shape) == 2 else found.values)


def _by_dimension(draws: Any) -> Matrix:
    sampling = [name for name in _SAMPLING_DIMENSIONS if name in draws.dims]
    others = [name for name in draws.dims if name not in sampling]
    if len(others) != 1:
        raise DataError(
            f"draws has the dimensions {draws.dims}, but needs exactly one for the rows. Select "
            "one, or join them with .stack()."
        )
    first = with_index(draws.isel(dict.fromkeys(sampling, 0)))
    values = _matrix(draws.transpose(*sampling, *others).to_numpy(), "draws").values
    return Matrix(values, None, getattr(first, "index", None), True)


def stacked_draws(values: Array, order: Array, index: pd.Index, y: Array | None) -> Array:
    """Copy the draws into the narrowest type that holds them, after `y` if it is given."""
    step, in_order = max(_BLOCK // len(order), 1), (np.diff(order) == 1).all()
    blocks = [chain[top : top + step] for chain in values for top in range(0, len(chain), step)]
    largest = max(float(np.fmax.reduce(block, axis=None)) for block in blocks)
    largest = np.clip(np.nan_to_num(largest), 1 if y is None else y.max(), MAX_COUNT)
    start = int(y is not None)
    shape = start + values.shape[0] * values.shape[1], len(order)
    stacked = np.empty(shape, np.min_scalar_type(int(largest)))
    stacked[:start] = 0 if y is None else y
    for block in blocks:
        block = block if in_order else block[:, order]
        with np.errstate(invalid="ignore"):
            stacked[start : start + len(block)] = block
        if (stacked[start : start + len(block)] != block).any() or block.max() > largest:
            raise _not_a_count(block, index)
        start += len(block)
    return stacked


def _not_a_count(block: Array, index: pd.Index) -> DataError:
    draw, row = np.argwhere(~are_counts(block))[0]
    value, remedy = block[draw, row], "Correct it, or leave that draw out."
    if 0 < value < MAX_COUNT:
        remedy = (
            "Draws are simulated counts, as from a posterior predictive distribution. If these "
            "are expected values, simulate counts from them, or pass their average as mean=."
        )
    return DataError(f"draws has {shown(value)} in row {index[row]}, which is no count. {remedy}")


def without_failures(stacked: Array, first: int) -> Array:
    """Keep the successes, if the draws from row `first` on are successes and failures.

    R's `simulate` gives both for a `cbind` response. Each pair then adds up to the row's trials.
    """
    draws, half = stacked[first:], (len(stacked) - first) // 2
    if len(draws) % 2:
        return stacked
    for successes, failures in ((draws[::2], draws[1::2]), (draws[:half], draws[half:])):
        some = successes[:_PAIRS_SEEN].astype(np.int64)
        totals = some + failures[:_PAIRS_SEEN].astype(np.int64)
        if (totals == totals[0]).all() and np.count_nonzero(some != some[0]) >= _COINCIDENCES:
            return np.concatenate([stacked[:first], successes])
    return stacked


def check_square(stacked: Array) -> None:
    """Refuse square draws whose first axis, and not their second, follows the observed counts."""
    y, draws = stacked[0], stacked[1:]
    ranks = pd.DataFrame({"y": y, "rows": draws.mean(axis=0), "draws": draws.mean(axis=1)})
    z = ranks.corr("spearman")["y"].fillna(0.0) * np.sqrt(len(y) - 1)
    if z["draws"] > max(_TELLING, z["rows"]):
        raise DataError(
            "draws is square, and seems to be transposed: the counts follow its first axis, which "
            "should be that of the draws. Pass draws.T."
        )


def read_probabilities(table: Any, rows: int | None) -> Matrix:
    """Return shape (rows, values), with the values as its `columns`."""
    found = _matrix(table, "probabilities")
    shape = found.values.shape
    if len(shape) != 2 or not shape[1] or rows not in (None, shape[0]):
        remedy = "Give it a column for each value: 0, 1, 2, ..."
        if len(shape) == 1:
            remedy = "For the chances of a 1, pass stats.bernoulli(p) as the distribution."
        elif shape[1:] == (rows,):
            remedy = "It seems to be transposed: pass probabilities.T."
        wanted = f"({'rows' if rows is None else rows}, values)"
        raise DataError(f"probabilities has shape {shape}, but must have shape {wanted}. {remedy}")
    labels = pd.RangeIndex(shape[1]) if found.columns is None else found.columns
    values = pd.to_numeric(pd.Series(labels.to_flat_index(), dtype=object), errors="coerce")
    values = values.to_numpy(dtype=float)
    wrong = ~are_counts(values) | pd.Index(values).duplicated()
    if wrong.any():
        raise DataError(
            f"probabilities has a column named {shown(labels[wrong.argmax()])}. Name each column "
            "by its own count, or pass .to_numpy() if they stand for 0, 1, 2, ..."
        )
    return found._replace(columns=pd.Index(values))


def listed_law(
    table: Matrix, order: Array, index: pd.Index, y: Array | None
) -> tuple[Histograms, Array]:
    """Keep each row's cells from its first positive value that is possible to its last.

    Also marks the rows whose count `y` is listed with probability 0. It gets next to none.
    """
    refuted = np.zeros(len(order), dtype=bool)
    values = np.asarray(table.columns)
    lows = np.unique(np.concatenate([[0.0, 1.0], values, values + 1]))
    ends, column, parts = np.append(lows[1:], lows[-1] + 1), np.searchsorted(lows, values), []
    step, wide = max(_BLOCK // len(lows), 1), bool((ends - lows > 1).any())
    for block in (slice(top, top + step) for top in range(0, len(order), step)):
        p = np.zeros((len(order[block]), len(lows)))
        p[:, column] = _checked(table.values[order[block]].astype(float), index[block])
        if y is not None:
            seen = (lows == y[block, None]) & np.isin(lows, values) & (p == 0)
            p[seen], refuted[block] = _NEXT_TO_NONE, seen.any(axis=1)
        possible = p[:, 1:] > 0
        first = possible.argmax(axis=1) + 1
        last = np.maximum((possible * np.arange(1, len(lows))).max(axis=1), first)
        kept = (lows >= lows[first, None]) & (lows <= lows[last, None]) | (lows == 0)
        own = np.broadcast_to(ends, p.shape)[kept] if wide else np.zeros(0)
        parts.append((kept.sum(axis=1), lows[first], p[kept], own))
    sizes, starts, masses, limits = map(np.concatenate, zip(*parts, strict=True))
    ends_of_rows = np.append(0, np.cumsum(sizes))
    return Histograms(ends_of_rows, starts, masses, limits if wide else None), refuted


def _checked(p: Array, index: pd.Index) -> Array:
    wrong = ~((p >= 0) & (p <= 1 + _SUM_TOLERANCE))
    if wrong.any():
        raise DataError(
            f"probabilities has {p[wrong][0]:g} in row {index[wrong.any(axis=1).argmax()]}, which "
            "is no probability. Give numbers from 0 to 1, not logarithms or percentages."
        )
    totals = p.sum(axis=1)
    if (off := np.abs(totals - 1) > _SUM_TOLERANCE).any():
        total, remedy = (
            totals[off.argmax()],
            "Divide each row by its sum, if that is what you mean.",
        )
        if np.allclose(p.sum(axis=0), 1):
            remedy = "Its columns do, so it seems to be transposed: pass probabilities.T."
        elif total < 1:
            remedy = "Add columns for larger counts, until no probability is left out."
        raise DataError(
            f"The probabilities of row {index[off.argmax()]} add up to {total:.6g}, but each "
            f"row's must sum to 1. {remedy}"
        )
    return p / totals[:, None]
