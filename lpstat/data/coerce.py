"""Decide what kind of input the user gave, and tabulate it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.data import histograms
from lpstat.data.bin_labels import are_intervals, bin_numbers
from lpstat.data.chunks import computed, fold, later, side_by_side
from lpstat.data.columns import as_column
from lpstat.data.containers import (
    Histogram,
    is_dask,
    is_dask_array,
    is_frame,
    is_numpy_histogram,
    is_uhi_histogram,
)
from lpstat.data.counting import frequencies, from_column
from lpstat.data.labels import (
    is_by_frequency,
    keyed,
    natural_order,
    paired_chunk,
    values_with_frequencies,
)
from lpstat.data.mistaken import short_series, warn_if_table, warn_if_total
from lpstat.data.pieces import Piece, Reading, joined, piece_of, table_from
from lpstat.data.table import Table
from lpstat.errors import DataError


def tabulate(x: object, freq: object, bins: ArrayLike | None, drop_missing: bool) -> Table:
    """Turn any accepted input into a `Table`. The input is only read."""
    reading = Reading(bins, drop_missing)
    if x is None:
        return _from_frequencies(freq, reading)
    if is_uhi_histogram(x) or is_numpy_histogram(x):
        refuse_extras("a histogram", freq=freq, bins=bins)
        return _from_histogram(x)
    if isinstance(x, Mapping) and (table := keyed(x, "x")) is not None:
        refuse_extras("a mapping of values to frequencies", freq=freq)
        if bins is not None and are_intervals(table.index):
            return _from_keyed_bins(table, bins)
        return _from_keyed(table, reading, isinstance(x, Counter))
    if is_uhi_histogram(freq) and bins is None and _lists_its_axis(x, freq):
        return histograms.from_uhi(freq)
    if is_dask(x):
        return _from_chunks(x, freq, reading)
    if freq is None:
        if bins is None:
            warn_if_table(x)
        return from_column(as_column(x, "x"), None, *reading)
    x, freq = values_with_frequencies(x, freq)
    found = from_column(as_column(x, "x"), freq, *reading)
    if bins is None and isinstance(x, pd.Series) and len(x) == len(found.low):
        return found._replace(frame_index=x.index.copy(deep=True))
    return found


def refuse_extras(kind: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise DataError(f"x is already {kind}, so {given[0]}= has no meaning. Leave it out.")


def _lists_its_axis(x: Any, histogram: Histogram) -> bool:
    axis = histograms.only_axis(histogram, "freq")
    return np.shape(x) == (len(axis),) and set(as_column(x, "x").values) == set(axis)


def _from_histogram(histogram: Any) -> Table:
    if is_uhi_histogram(histogram):
        return histograms.from_uhi(histogram)
    return _from_frequencies(histogram[0], Reading(histogram[1]))


def _from_frequencies(freq: object, reading: Reading) -> Table:
    """Find the values that bare frequencies belong to: their labels, or else 0, 1, 2, ..."""
    if freq is None:
        raise DataError("There is no data. Pass observations as x, or a table as freq=.")
    bins = reading.bins
    if is_uhi_histogram(freq) or is_numpy_histogram(freq):
        found = _from_histogram(freq)
        if bins is None:
            return found
        if not is_uhi_histogram(freq) or not freq.axes[0].traits.discrete:
            histograms.check_same_bins(bins, found.axis, "bins=")
            return found
    if is_dask(freq) and freq.ndim == 1:
        freq = freq.compute()
    table = keyed(freq, "freq")
    if table is None:
        freq = frequencies(freq)
        if bins is None:
            return from_column(as_column(np.arange(len(freq)), "x"), freq, *reading)
        return histograms.from_contents(freq, bins)
    if bins is not None:
        return _from_keyed_bins(table, bins)
    return _from_keyed(table, reading, isinstance(freq, Counter))


def _from_keyed(table: pd.Series, reading: Reading, tallied: bool) -> Table:
    warn_if_total(table)
    labels = table.index
    if isinstance(labels, pd.IntervalIndex) and labels.is_unique:
        labels = pd.CategoricalIndex(labels, labels[natural_order(labels)], ordered=True)
    found = from_column(as_column(labels, "x"), table, *reading)
    if reading.bins is not None:
        return found
    return found._replace(listed_by="data" if tallied or is_by_frequency(table) else "label")


def _from_keyed_bins(table: pd.Series, bins: ArrayLike) -> Table:
    edges, freq = histograms.bin_axis(bins).edges, frequencies(table)
    if table.index.hasnans and freq[table.index.isna()].any():
        raise DataError(
            f"freq counts {freq[table.index.isna()].sum()} values with no bin (nan). Widen the "
            "bins, or leave that entry out."
        )
    known = ~pd.isna(table.index)
    numbers = bin_numbers(table[known], edges, "freq")
    contents = np.zeros(len(edges) - 1, dtype=np.int64)
    contents[numbers] = freq[known]
    return histograms.from_contents(contents, edges)


def _from_chunks(x: Any, freq: object, reading: Reading) -> Table:
    """Tabulate a Dask array or Series where its chunks lie. Only tables travel.

    So does a short Series, in the same pass, since it may be a table itself.
    """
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
    reduce = partial(_of_chunk, reading=reading)
    chunks = side_by_side({"x": x, "freq": freq})
    tasks = [fold([later(reduce, chunk) for chunk in chunks], _in_sequence)]
    if freq is None and reading.bins is None and not is_dask_array(x):
        tasks.append(fold([later(short_series, [chunk["x"]]) for chunk in chunks], short_series))
    piece, *judged = computed(tasks)
    for series in judged:
        warn_if_table(x if series is None else series)
    return table_from(piece, reading.bins, weighted=freq is not None)


def _of_chunk(chunk: Mapping[str, object], reading: Reading) -> Piece:
    chunk = paired_chunk(chunk)
    return piece_of(chunk["x"], chunk["freq"], reading)


def _in_sequence(pieces: Sequence[Piece]) -> Piece:
    starts = accumulate((piece.length for piece in pieces), initial=0)
    return joined([piece.moved(start) for piece, start in zip(pieces, starts, strict=False)])
