"""Decide what kind of input the user gave, and tabulate it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data import histograms
from lpstat.data.classes import named_rows
from lpstat.data.columns import (
    Column,
    as_column,
    as_floats,
    missing_entries,
    refuse_missing,
    shown,
    whole_numbers,
)
from lpstat.data.frames import is_dask
from lpstat.data.table import Table, count_observations, merge_rows
from lpstat.errors import DataError, warn


def tabulate(x: Any, freq: Any, bins: Any, missing: str) -> Table:
    """Turn any accepted input into a `Table`. The input is only read."""
    if is_dask(x):
        from lpstat.data.chunks import tabulate_chunks

        return tabulate_chunks(x, freq, bins, missing == "drop")
    if is_dask(freq):
        freq = freq.compute()  # beside values that are in memory, or alone, it is the table
    if histograms.is_uhi_histogram(x):
        refuse_extras("a histogram", freq=freq, bins=bins)
        return histograms.from_uhi(x)
    if histograms.is_numpy_histogram(x):
        refuse_extras("a histogram", freq=freq, bins=bins)
        x, freq, bins = None, x[0], x[1]
    if isinstance(x, Mapping):
        refuse_extras("a mapping of values to frequencies", freq=freq)
        x, freq = np.fromiter(x.keys(), dtype=object), list(x.values())
    if x is None:
        if freq is None:
            raise DataError("There is no data. Pass observations as x, or a table as freq=.")
        if bins is not None:
            return histograms.from_contents(frequencies(freq), bins)
        x, freq = _values_of(freq)
    elif freq is None:
        _warn_of_value_counts(x)
    return from_column(as_column(x, "x"), freq, bins, missing == "drop")


def refuse_extras(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise DataError(f"x is already {kind}, so {name}= has no meaning. Leave it out.")


def _values_of(freq: Any) -> tuple[Any, Any]:
    """Find the values that bare frequencies belong to: their index, or else 0, 1, 2, ..."""
    if isinstance(freq, Mapping):
        return np.fromiter(freq.keys(), dtype=object), list(freq.values())
    if isinstance(freq, pd.Series):
        return freq.index, freq
    freq = frequencies(freq)
    return np.arange(len(freq)), freq


def frequencies(freq: Any) -> Array:
    column = as_column(freq, "freq")
    gaps = missing_entries(column)
    if gaps is not None:
        raise DataError(
            f"freq has a missing value at position {gaps.argmax()}. Write 0 for a value that "
            "was never seen."
        )
    return whole_numbers(column.values, "freq")


def weights_for(length: int, freq: Any) -> Array:
    """Return the frequency of each of `length` values: 1, unless `freq` says otherwise."""
    weights = np.ones(length, dtype=np.int64) if freq is None else frequencies(freq)
    if len(weights) != length:
        raise DataError(
            f"x has {length} values but freq has {len(weights)}. Give one frequency for each value."
        )
    return weights


def from_column(column: Column, freq: Any, bins: Any, drop_missing: bool) -> Table:
    values = column.values
    if values.dtype.kind in "mMcV" and values.size:
        raise DataError(
            f"x has {shown(values[0])} at position 0, which is not a count. Pass whole numbers."
        )
    numeric = values.dtype.kind in "iufb"
    if numeric and freq is None and bins is None:
        return count_observations(column, drop_missing)
    weights = weights_for(len(values), freq)
    positions, dropped = np.arange(len(values)), 0
    gaps = missing_entries(column)
    if gaps is not None:
        if not drop_missing:
            refuse_missing(gaps, "x")
        dropped = int(weights[gaps].sum())
        values, weights, positions = values[~gaps], weights[~gaps], positions[~gaps]
    if bins is not None:
        table = histograms.from_measurements(as_floats(values, "x"), weights, bins)
        return table._replace(dropped=dropped)
    if numeric:
        codes = whole_numbers(values, "x", positions)
        table = merge_rows(codes, codes, weights)
    else:
        table = named_rows(column._replace(values=values), weights, positions)
    if freq is None:
        table = table._replace(listed=None)
    return table._replace(dropped=dropped)


def _warn_of_value_counts(x: Any) -> None:
    """Catch the output of `value_counts()`, which is named "count" and indexed by the values."""
    if not isinstance(x, pd.Series) or x.name != "count" or len(x) < 2 or not x.index.is_unique:
        return
    if x.dtype.kind not in "iu" or isinstance(x.index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    row_numbers = isinstance(x.index, pd.RangeIndex) and x.index.name is None
    if x.min() > 0 and (x.is_monotonic_decreasing or not row_numbers):
        warn(
            "x looks like the output of value_counts(), but is being read as one count per "
            "observation. If it is a frequency table, pass it as freq=."
        )
