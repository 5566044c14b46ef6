"""Histograms: numpy's pairs, UHI objects, bin contents, and measurements to be binned."""

from typing import Any

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.columns import as_column, as_floats, whole_numbers
from lpstat.data.table import Table, check_cells, merge_rows
from lpstat.errors import DataError


def is_numpy_histogram(x: Any) -> bool:
    return (
        isinstance(x, tuple)
        and len(x) == 2
        and all(np.ndim(part) == 1 for part in x)
        and len(x[1]) == len(x[0]) + 1
    )


def is_uhi_histogram(x: Any) -> bool:
    return all(hasattr(x, name) for name in ("values", "variances", "axes", "kind"))


def bin_axis(bins: Any) -> BinAxis:
    if np.ndim(bins) == 0:
        raise DataError(
            f"bins={bins!r} must be the edges, such as numpy.linspace(0, 10, 21): edges that "
            "are chosen from the data would distort the test."
        )
    edges = as_floats(as_column(bins, "bins").values, "bins")
    if len(edges) < 2:
        raise DataError(f"bins={edges.tolist()} makes no bin. Give two edges or more.")
    check_cells(len(edges) - 1)
    for i in np.flatnonzero(~(edges[1:] > edges[:-1]))[:1]:
        raise DataError(
            f"bins has {edges[i + 1]} after {edges[i]}, at position {i + 1}. "
            "Give edges in increasing order."
        )
    return BinAxis(tuple(edges.tolist()))


def from_contents(freq: Array, bins: Any) -> Table:
    axis = bin_axis(bins)
    if len(freq) != len(axis.centres):
        raise DataError(
            f"There are {len(freq)} bin contents but {len(axis.edges)} edges. "
            f"Give {len(freq) + 1} edges: one more than there are bins."
        )
    return _rows(freq, axis)


def from_measurements(values: Array, freq: Array | None, bins: Any) -> Table:
    axis = bin_axis(bins)
    slots = axis.encode(values).astype(np.intp) + 1
    totals = np.bincount(slots, weights=freq, minlength=len(axis.edges) + 1).astype(np.int64)
    return _rows(totals[1:-1], axis)._replace(outside=(int(totals[0]), int(totals[-1])))


def from_uhi(histogram: Any) -> Table:
    if len(histogram.axes) != 1:
        raise DataError(
            f"The histogram has {len(histogram.axes)} axes. Project it onto one of them."
        )
    if histogram.kind != "COUNT":
        raise DataError("The histogram is a profile: it holds means. Pass one that holds counts.")
    values, variances = np.asarray(histogram.values()), histogram.variances()
    if variances is None or not np.array_equal(values, variances):
        raise DataError(
            "The histogram was filled with weights or scaled, so its contents are not counts "
            "and a p-value would be wrong. Fill it without weights."
        )
    freq = whole_numbers(values, "The histogram")
    axis = histogram.axes[0]
    if not axis.traits.discrete:
        table = from_contents(freq, [axis[0][0], *(upper for _, upper in axis)])
    elif all(isinstance(label, str) for label in axis):
        table = _rows(freq, LabelAxis(tuple(axis), ordered=False))
        table = table._replace(first_text=(repr(axis[0]), 0))
    else:
        codes = whole_numbers(np.array(list(axis)), "The histogram's axis")
        table = merge_rows(codes, codes, freq)
    return table._replace(outside=_flow(histogram, len(freq)))


def _flow(histogram: Any, bins: int) -> tuple[int, int]:
    """Read the underflow and overflow, which are outside the protocol and may be hidden."""
    try:
        values = np.asarray(histogram.values(flow=True))
    except TypeError:
        return 0, 0
    extra = len(values) - bins
    under = int(getattr(histogram.axes[0].traits, "underflow", extra == 2))
    return int(values[:under].sum()), int(values[under + bins :].sum())


def _rows(freq: Array, axis: Axis) -> Table:
    codes = np.arange(len(freq))
    return merge_rows(codes, codes, freq)._replace(axis=axis)
