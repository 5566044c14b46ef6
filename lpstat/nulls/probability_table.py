"""A null given as a table of probabilities or of expected counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, mass_above, quiet
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.classes import parse_class
from lpstat.data.columns import as_column, as_floats, missing_entries, shown, whole_numbers
from lpstat.data.counts import Counts, table_of
from lpstat.data.table import Table, check_cells
from lpstat.errors import DataError
from lpstat.nulls.base import Family, Params

_ALIGNING = "{value: probability}, or list the empty cells too in freq="


class ProbabilityTable(Family):
    """Fixed probabilities on listed values; every other value is impossible."""

    name = "table"
    title = "tabulated"
    tabular = True
    accepts_labels = True

    def __init__(self, codes: Array, weights: Array) -> None:
        order = np.argsort(codes)
        order = order[weights[order] > 0]
        self.codes = self._listed = codes[order].astype(float)
        self._total = float(weights.sum())
        self._p = weights[order] / self._total

    def support(self, params: Params) -> tuple[float, float]:
        return self.codes[0], self.codes[-1]

    def logpmf(self, x: Array, params: Params) -> Array:
        row = np.searchsorted(self.codes, x)
        return np.where(self.codes[row] == x, np.log(self._p[row]), -np.inf)

    def logsf(self, x: Array, params: Params) -> Array:
        return np.log(np.append(mass_above(self._p), 0.0)[np.searchsorted(self.codes, x, "right")])

    def logcdf(self, x: Array, params: Params) -> Array:
        return np.log(np.cumsum(self._p)[np.searchsorted(self.codes, x, "right") - 1])

    def remark(self, params: Mapping[str, float]) -> str | None:
        if abs(self._total - 1) < 1e-8:
            return None
        return f"The null's entries add up to {self._total:.8g}; they were rescaled to add up to 1."


def probability_table(null: Any, counts: Counts | None) -> tuple[ProbabilityTable, Counts | None]:
    """Align a vector or a mapping with the data, which gain any category that only it names."""
    table = None if counts is None else table_of(counts)
    by_position = isinstance(null, pd.Series) and null.index.equals(pd.RangeIndex(len(null)))
    if isinstance(null, Mapping | pd.Series) and not by_position:
        keys, entries = zip(*null.items(), strict=True) if len(null) else ((), ())
        weights = _weights(list(entries))
        if counts and table and isinstance(table.axis, LabelAxis) and not table.ordered:
            counts += Counts(pd.Categorical(keys), np.zeros(len(keys)), name=counts.name)
            table = table_of(counts)
        codes = _keyed_codes(keys, Axis() if table is None else table.axis)
    else:
        weights = _weights(null)
        codes = np.arange(len(weights)) if table is None else _aligned_codes(len(weights), table)
    return ProbabilityTable(codes, weights), counts


@quiet
def _weights(entries: Any) -> Array:
    column = as_column(entries, "null")
    check_cells(len(column.values))
    gaps = missing_entries(column)
    if gaps is not None:
        raise DataError(
            f"null has a missing value at position {gaps.argmax()}. Give a probability."
        )
    weights = as_floats(column.values, "null")
    for i in np.flatnonzero((weights < 0) | np.isinf(weights))[:1]:
        raise DataError(
            f"null has {weights[i]} at position {i}. Give probabilities or expected counts, "
            "finite and not negative."
        )
    if not 0 < weights.sum() < np.inf:
        raise DataError(f"null adds up to {weights.sum()}. Give probabilities that add up to 1.")
    return weights


def _keyed_codes(keys: tuple[Any, ...], axis: Axis) -> Array:
    if isinstance(axis, LabelAxis):
        codes = axis.encode(np.fromiter(keys, dtype=object))
    elif isinstance(axis, BinAxis):
        raise DataError("For a histogram, give null as a vector with one entry for each bin.")
    else:
        classes = [parse_class(key) for key in keys]
        for key in (key for key, ends in zip(keys, classes, strict=True) if ends is None):
            raise DataError(
                f"null names {shown(key)}, but the data are counts. Use counts as keys."
            )
        codes = whole_numbers(np.array([ends[0] for ends in classes if ends]), "null's keys")
    if len(np.unique(codes)) < len(codes):
        raise DataError("null names a value twice. Give each value one probability.")
    return codes


def _aligned_codes(length: int, table: Table) -> Array:
    """Find the values that a bare vector belongs to, where only one reading is possible."""
    low, labels = table.low, not table.ordered
    if table.listed is not None and length == len(table.listed) == len(low):
        return low[table.listed]
    if length == len(low) and not labels:
        return low
    if type(table.axis) is Axis and not table.grouped:
        span = low[-1] - low[0] + 1
        if length == span or (table.listed is None and low[0] == 0 and length > span):
            return low[0] + np.arange(length)
    remedy = "one entry for each bin" if isinstance(table.axis, BinAxis) else _ALIGNING
    raise DataError(
        f"null has {length} entries, and it is unclear which of the data's {len(low)} "
        f"{'unordered categories' if labels else 'cells'} they belong to. Give {remedy}."
    )
