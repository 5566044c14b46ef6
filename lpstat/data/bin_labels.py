"""Finds the bin that each label of a table names: an interval, a centre, a number or text."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import shown
from lpstat.data.labels import BY_POSITION, is_by_frequency, is_row_numbers, natural_order
from lpstat.errors import DataError, warn

_FIRST_NUMBER = re.compile(r"(?:(?<!\w)-)?(?:\binf\b|\d+\.?\d*(?:e[-+]?\d+)?)")
# pandas.cut keeps three decimals in a label, or three digits below 1. With include_lowest it then
# lowers the first by one such decimal.
_CUT_DECIMAL = 1e-3


def are_intervals(labels: Collection[object]) -> bool:
    return len(labels) > 0 and all(isinstance(label, pd.Interval) for label in labels)


def bin_numbers(table: pd.Series, edges: Array, what: str) -> Array:
    """Return the bin that each entry's label names."""
    labels, bins = table.index, len(edges) - 1
    if are_intervals(labels):
        return _bins_of_intervals(pd.IntervalIndex(list(labels)), edges, what)
    if len(labels) != bins or not labels.is_unique:
        raise DataError(
            f"{what} has {len(labels)} entries, {labels.nunique()} of them distinct, for "
            f"{bins} bins. List each bin once, the empty ones too."
        )
    order = natural_order(labels)
    if order is None:
        return _bins_of_texts(table, edges, what)
    if labels.dtype.kind == "f" and not (labels == np.floor(labels)).all():
        slack = 1e-3 * np.diff(edges).min()
        astray = (labels[order] < edges[:-1] - slack) | (labels[order] > edges[1:] + slack)
        if astray.any():
            raise _no_such_bin(what, labels[order][astray.argmax()], edges)
    reordered = is_row_numbers(labels[order]) and not labels.is_monotonic_increasing
    if reordered and table.name not in (None, "count", "proportion"):
        raise DataError(
            f"{what} is a column of a frame that has been reordered, so its index may number the "
            f"bins or only the rows. If it numbers the bins, use .sort_index(). {BY_POSITION}"
        )
    return np.argsort(order)


def _bins_of_texts(table: pd.Series, edges: Array, what: str) -> Array:
    """Read labels such as "(0.5, 1.0]" or "bin 2" by the first number in each."""
    found = [_FIRST_NUMBER.search(str(label)) for label in table.index]
    starts, first = np.array([float(n[0]) if n else np.nan for n in found]), shown(table.index[0])
    if (starts[1:] > starts[:-1]).all() or _could_round_to(edges[:-1], np.sort(starts)).all():
        return np.argsort(np.argsort(starts))
    if is_by_frequency(table):
        raise DataError(
            f"{what} is sorted by frequency, and labels such as {first} do not say which bin is "
            "which. Put it in the order of the bins."
        )
    warn(
        f"Labels of {what} such as {first} name no bin, so its entries are taken in the order "
        "given. If that is right, pass .to_numpy()."
    )
    return np.arange(len(table))


def _bins_of_intervals(labels: pd.IntervalIndex, edges: Array, what: str) -> Array:
    left, right = (end.to_numpy(dtype=float) for end in (labels.left, labels.right))
    numbers = np.searchsorted((edges[1:-1] + edges[2:]) / 2, right, "right")
    lowered = (numbers == 0) & _could_round_to(edges[numbers], left + _CUT_DECIMAL)
    wrong = ~(lowered | _could_round_to(edges[numbers], left))
    wrong |= ~_could_round_to(edges[numbers + 1], right)
    wrong |= pd.Index(numbers).duplicated()
    if wrong.any():
        raise _no_such_bin(what, labels[wrong.argmax()], edges)
    return numbers


def _could_round_to(edges: Array, labels: Array) -> Array:
    coarser = [np.round(edges, decimals) == labels for decimals in (1, 2)]
    with np.errstate(invalid="ignore"):  # an infinite edge is matched by the line above
        slack = 0.51 * _CUT_DECIMAL * np.minimum(10 * np.abs(edges), 1) + 1e-9 * np.abs(edges)
        near = np.isfinite(edges) & (np.abs(edges - labels) <= slack + 1e-15)
    return near | np.any(coarser, axis=0)


def _no_such_bin(what: str, label: object, edges: Array) -> DataError:
    return DataError(
        f"{what} has the label {label}, which does not match the {len(edges) - 1} bins from "
        f"{edges[0]:g} to {edges[-1]:g}. Use the same edges for both."
    )
