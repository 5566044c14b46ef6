"""`Template`: lpstat's own copy of a null that lists probabilities or expected counts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data import histograms
from lpstat.data.axis import BinAxis
from lpstat.data.columns import are_counts, as_column, as_floats, missing_entries
from lpstat.data.containers import is_dask, is_numpy_histogram, is_uhi_histogram
from lpstat.data.counts import Counts
from lpstat.data.labels import keyed
from lpstat.data.table import check_cells
from lpstat.errors import DataError


@dataclass(frozen=True, eq=False)
class Template:
    weights: Array
    #: The weights with their labels, if they have any.
    labelled: pd.Series | None = None
    #: A histogram's own bins.
    axis: BinAxis | None = None
    #: How many observations it rests on, if it is known to be a sample.
    sample_size: float | None = None
    #: Whether the labels are an index, which may only number the rows of a frame.
    indexed: bool = False

    def __len__(self) -> int:
        return len(self.weights)


def is_listed(null: object) -> bool:
    """Whether `null` lists probabilities, and so means nothing without cells to go with them."""
    return is_uhi_histogram(null) or (hasattr(null, "__len__") and not isinstance(null, str | type))


def as_template(null: Any) -> Template:
    """Read a vector, a mapping, a labelled vector, a `Counts` or a histogram."""
    if isinstance(null, Template):
        return null
    if is_uhi_histogram(null):
        return _of_uhi(null)
    if is_numpy_histogram(null):
        return _of_bins(null[0], null[1])
    if isinstance(null, Counts):
        return (
            _of_labels(null.to_series(), True)
            if null.bins is None
            else _of_bins(null.freq, null.bins)
        )
    table = keyed(null.compute() if is_dask(null) else null, "null")
    if table is None:
        return Template(_weights(null))
    tallied = isinstance(null, Counter) or table.name == "count"
    return replace(_of_labels(table, tallied), indexed=not isinstance(null, Mapping))


def _of_labels(table: pd.Series, tallied: bool) -> Template:
    weights = _weights(table)
    labelled = pd.Series(weights, table.index.copy(deep=True), name=table.name)
    return Template(weights, labelled, sample_size=_total_of_counts(weights) if tallied else None)


def _of_bins(contents: Any, edges: Any) -> Template:
    weights, axis = _weights(contents), histograms.bin_axis(edges)
    return Template(weights, None, axis, _total_of_counts(weights))


def _of_uhi(histogram: Any) -> Template:
    axis = histograms.only_axis(histogram, "The null histogram")
    weights, variances = _weights(histogram.values()), histogram.variances()
    size = _total_of_counts(weights)
    if variances is not None and np.sum(variances) > 0:
        size = float(weights.sum() ** 2 / np.sum(variances))  # Kish's effective sample size
    if not axis.traits.discrete:
        return Template(weights, None, histograms.bin_axis(histograms.edges_of(axis)), size)
    entries: dict[Any, float] = dict(zip(axis, weights, strict=True))
    if getattr(axis.traits, "ordered", False):
        below, above = histograms.flow(histogram)
        flow = {f"<{axis[0]}": below * (axis[0] > 0), f">{axis[len(axis) - 1]}": above}
        entries |= {name: mass for name, mass in flow.items() if mass}
    table = pd.Series(list(entries.values()), pd.Index(list(entries), dtype=object))
    return Template(_weights(table), table, sample_size=size)


def _total_of_counts(weights: Array) -> float | None:
    return float(weights.sum()) if are_counts(weights).all() else None


def _weights(entries: Any) -> Array:
    column = as_column(entries, "null")
    check_cells(len(column.values))
    gaps = missing_entries(column)
    if gaps is not None:
        raise DataError(
            f"null has a missing value at position {gaps.argmax()}. Give a probability."
        )
    weights = np.array(as_floats(column.values, "null"))
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise DataError(
            f"null has {weights[bad][0]} at position {bad.argmax()}. Give probabilities or "
            "expected counts, finite and not negative."
        )
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        raise DataError(f"null adds up to {total}. Give probabilities that add up to 1.")
    return weights
