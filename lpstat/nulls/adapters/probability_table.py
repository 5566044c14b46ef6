"""A null given as a table of probabilities or of expected counts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, mass_above
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.bin_labels import bin_numbers
from lpstat.data.classes import parse_class
from lpstat.data.columns import are_counts, shown, whole_numbers
from lpstat.data.counts import Counts, table_of
from lpstat.data.histograms import check_same_bins
from lpstat.data.labels import is_row_numbers
from lpstat.data.table import Table
from lpstat.errors import DataError, warn
from lpstat.nulls.adapters.template import Template
from lpstat.nulls.base import Family, Params

# Whole numbers with a smaller total, such as 1, 2, 3, 2, 1, are ratios and not a sample.
_SMALLEST_SAMPLE = 50
# Single precision leaves the integral of a density this far from 1.
_DENSITY_ROUNDING = 1e-6
# A density that was read off at the bins' centres integrates to 1 about this well.
_DENSITY_BY_CENTRES = 0.2


class ProbabilityTable(Family):
    """Fixed probabilities on listed values; every other value is impossible."""

    name = "table"
    title = "tabulated"
    tabular = True
    accepts_labels = True

    def __init__(self, codes: Array, weights: Array, sample_size: float | None = None) -> None:
        self.sample_size = sample_size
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


def probability_table(
    template: Template, counts: Counts | None
) -> tuple[ProbabilityTable, Counts | None]:
    """Align a template with the data, which gain any category that only it names."""
    weights, labelled, size = template.weights, template.labelled, template.sample_size
    if counts is None:
        if template.axis is not None:
            raise DataError(
                "The null is a histogram, whose bins are not counts. To number them 0, 1, 2, ..., "
                "pass its contents alone."
            )
        codes = np.arange(len(weights)) if labelled is None else _counts_named(labelled.index)
        return ProbabilityTable(codes, weights), None
    table = table_of(counts)
    if template.axis is not None:
        check_same_bins(template.axis.edges, table.axis, "The null")
    if labelled is None or (template.indexed and _goes_by_row(labelled, table)):
        codes = _aligned_codes(weights, table)
    elif isinstance(table.axis, BinAxis):
        codes = bin_numbers(labelled, table.axis.edges, "null")
    elif template.indexed and _is_column_beside(labelled, table):
        codes = _codes_by_frame(labelled, table)
    elif isinstance(table.axis, LabelAxis):
        keys = labelled.index.to_numpy(dtype=object)
        if not table.ordered:
            counts += Counts(_empty_categories(keys), name=counts.name)
        codes = _once_each(table_of(counts).axis.encode(keys))
    else:
        codes = _counts_named(labelled.index, table)
    if isinstance(table.axis, BinAxis):
        widths = np.diff(table.axis.edges)[codes]
        size = size or _size_if_sample(weights, widths)
        weights = _masses(weights, widths)
    return ProbabilityTable(codes, weights, size), counts


def _empty_categories(keys: Array) -> Table:
    """List the null's keys as they are: as data, a label such as "101" would be read as a count."""
    if (gaps := pd.isna(keys)).any():
        raise DataError(
            f"{_null()} has the key {keys[gaps][0]}, which names no category. Remove it."
        )
    axis = LabelAxis(tuple(sorted(set(keys), key=str)), ordered=False)
    codes = np.arange(len(axis.labels))
    return Table(codes, codes.astype(float), np.zeros_like(codes), axis)


def _size_if_sample(weights: Array, widths: Array) -> float | None:
    """Take whole-number bin contents for a sample, unless they only state a flat null."""
    flat = np.ptp(weights) == 0 or np.allclose(weights / widths, weights[0] / widths[0], atol=0)
    counted = are_counts(weights).all() and weights.sum() >= _SMALLEST_SAMPLE
    return float(weights.sum()) if counted and not flat else None


def _masses(weights: Array, widths: Array) -> Array:
    """Turn the heights that ``density=True`` gives into probabilities; leave masses as they are."""
    if not np.isfinite(widths).all():
        return weights
    area, total = weights @ widths, weights.sum()
    if abs(area - 1) < _DENSITY_ROUNDING < abs(total - 1):
        return weights * widths / area
    equal = np.allclose(widths, widths[0], rtol=1e-6, atol=0)
    if abs(area - 1) < _DENSITY_BY_CENTRES < abs(total - 1) and not equal:
        warn(
            "The null looks like a density, but is being read as expected counts. If it is one, "
            "multiply it by the bins' widths."
        )
    return weights


def _goes_by_row(null: pd.Series, table: Table) -> bool:
    """Whether the index is only pandas' default, and cannot be naming the data's values."""
    if not is_row_numbers(null.index) or _is_column_beside(null, table):
        return False
    if isinstance(table.axis, LabelAxis):
        return not set(table.axis.labels) <= set(null.index)
    if isinstance(table.axis, BinAxis) or table.grouped:
        return True
    if table.low[table.freq > 0][-1] < len(null) or table.low[0] == 0:
        return False
    if np.ptp(null.to_numpy()):
        warn(
            f"The index of null ends at {len(null) - 1}, but the data reach {table.low[-1]}, so it "
            "is matched with them by position. To be sure, index it by the values."
        )
    return True


def _is_column_beside(null: pd.Series, table: Table) -> bool:
    """Whether the null has the index of the frame that the values and frequencies come from."""
    rows = table.frame_index
    return (
        rows is not None
        and (len(rows), rows.nlevels, rows.name) == (len(null), 1, null.index.name)
        and rows.is_unique
        and bool(rows.isin(null.index).all())
    )


def _codes_by_frame(null: pd.Series, table: Table) -> Array:
    assert table.frame_index is not None
    codes = table.low[table.listed][table.frame_index.get_indexer(null.index)]
    values = table.axis.decode(codes)
    if set(values) == set(null.index) and list(values) != list(null.index):
        raise DataError(
            "The index of null could name the data's values or their rows, and the two readings "
            "differ. Pass {value: probability}, or .to_numpy() to go row by row."
        )
    return codes


def _counts_named(keys: pd.Index, table: Table | None = None) -> Array:
    """Return the value that each key names. A class puts its probability on its lowest."""
    classes = [parse_class(key) for key in keys]
    if None in classes:
        raise DataError(
            f"{_null()} names {shown(keys[classes.index(None)])}, but the data are counts. Use "
            "counts as keys."
        )
    low, high = np.array(classes, dtype=float).T
    if table is not None:
        starts = table.low[(table.freq > 0) | (table.high > table.low)]
        split = np.searchsorted(starts, high, "right") > np.searchsorted(starts, low, "right")
        if split.any():
            raise DataError(
                f"{_null()} has one probability for "
                f"{Axis().label(low[split][0], high[split][0])}, but the data tell its values "
                "apart. Group the data in the same classes."
            )
    return _once_each(whole_numbers(low, "null's keys"))


def _null() -> str:
    return worded("null", shell=ask("null"))


def _by_value() -> str:
    return worded("{value: probability}", shell=ask(null={"VALUE": "P", "VALUE2": "P2"}))


def _once_each(codes: Array) -> Array:
    if len(np.unique(codes)) < len(codes):
        raise DataError(f"{_null()} names a value twice. Give each value one probability.")
    return codes


def _aligned_codes(weights: Array, table: Table) -> Array:
    """Find the values that a bare vector belongs to, where only one reading is possible."""
    low, labels, length = table.low, not table.ordered, len(weights)
    if table.listed is not None and length == len(table.listed) == len(low):
        if np.ptp(weights):
            _check_listing(table, table.listed)
        return low[table.listed]
    if length == len(low) and not labels:
        return low
    if type(table.axis) is Axis and not table.grouped:
        span = low[-1] - low[0] + 1
        if length == span or (table.listed is None and low[0] == 0 and length > span):
            return low[0] + np.arange(length)
    aligning = f"{_by_value()}, or list the empty cells too in {ask('freq')}"
    remedy = "one entry for each bin" if isinstance(table.axis, BinAxis) else aligning
    raise DataError(
        f"{_null()} has {length} entries, and it is unclear which of the data's {len(low)} "
        f"{'unordered categories' if labels else 'cells'} they belong to. Give {remedy}."
    )


def _check_listing(table: Table, listed: Array) -> None:
    """Doubt a bare vector beside a labelled table whose order may be an accident."""
    shuffled = table.ordered and bool((np.diff(listed) < 0).any())
    order = ", ".join(table.axis.label(table.low[row], table.high[row]) for row in listed[:5])
    order += ", ..." * (len(listed) > 5)
    if table.listed_by == "data" and shuffled:
        raise DataError(
            f"The table is in an order that the data chose ({order}), and {_null()} has no labels "
            f"to say whether it is too. Give {_by_value()}, or sort the table by value."
        )
    if (table.listed_by == "label" and shuffled) or (
        table.listed_by == "data" and not table.ordered
    ):
        warn(
            f"{_null()} has no labels, so it is taken in the order of the table: {order}. To be "
            f"sure, give {_by_value()}."
        )
