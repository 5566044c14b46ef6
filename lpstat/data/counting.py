"""Tabulates one column that is in memory, with or without frequencies."""

import numpy as np
from numpy.typing import ArrayLike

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
from lpstat.data.table import Table, count_observations, merge_rows
from lpstat.errors import DataError


def frequencies(freq: object) -> Array:
    column = as_column(freq, "freq")
    gaps = missing_entries(column)
    if gaps is not None:
        remedy = ". Write 0 for a value that was never seen."
        raise DataError.at("freq has a missing value", int(gaps.argmax()), remedy)
    return whole_numbers(column.values, "freq")


def weights_for(length: int, freq: object) -> Array:
    """Return the frequency of each of `length` values: 1, unless `freq` says otherwise."""
    weights = np.ones(length, dtype=np.int64) if freq is None else frequencies(freq)
    if len(weights) != length:
        raise DataError(
            f"x has {length} values but freq has {len(weights)}. Give one frequency for each value."
        )
    return weights


def from_column(column: Column, freq: object, bins: ArrayLike | None, drop_missing: bool) -> Table:
    values = column.values
    if values.dtype.kind in "mMcV" and values.size:
        remedy = ", which is not a count. Pass whole numbers."
        raise DataError.at(f"x has {shown(values[0])}", 0, remedy)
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
