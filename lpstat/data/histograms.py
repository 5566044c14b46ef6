"""Histograms: numpy's pairs, UHI objects, bin contents, and measurements to be binned."""

from typing import Any

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.columns import as_column, as_floats, whole_numbers
from lpstat.data.table import Table, check_cells, merge_rows
from lpstat.errors import DataError, warn

# With fewer bins, as many measurements as bins is no sign of a mistake.
_TELLING_BINS = 5


def is_numpy_histogram(x: Any) -> bool:
    """Recognise (contents, edges), and the same with the patches that `pyplot.hist` adds."""
    return (
        isinstance(x, tuple | list)
        and len(x) in (2, 3)
        and all(np.ndim(part) == 1 for part in x[:2])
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
    if _looks_like_contents(values, freq, len(axis.centres)):
        warn(
            f"x has a whole number for each of the {len(values)} bins, but is being read as "
            "measurements. If it holds the bins' contents, pass it as freq=."
        )
    slots = axis.encode(values).astype(np.intp) + 1
    totals = np.bincount(slots, weights=freq, minlength=len(axis.edges) + 1).astype(np.int64)
    return _rows(totals[1:-1], axis)._replace(outside=(int(totals[0]), int(totals[-1])))


def _looks_like_contents(values: Array, freq: Array | None, bins: int) -> bool:
    if len(values) != bins or bins < _TELLING_BINS or (freq is not None and (freq != 1).any()):
        return False
    return bool(((values >= 0) & (values == np.floor(values))).all())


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
        table = from_contents(freq, _edges_of(axis))
    elif all(isinstance(label, str) for label in axis):
        table = _rows(freq, LabelAxis(tuple(axis), ordered=False))
        table = table._replace(first_text=(repr(axis[0]), 0))
    else:
        codes = whole_numbers(np.array(list(axis)), "The histogram's axis")
        if getattr(axis.traits, "ordered", False):
            return _with_flow_classes(codes, freq, *_flow(histogram, len(freq)))
        table = merge_rows(codes, codes, freq)
    return table._replace(outside=_flow(histogram, len(freq)))


def _with_flow_classes(codes: Array, freq: Array, below: int, above: int) -> Table:
    """Make an integer axis' flow the classes "0-1" and "6+": leaving it out would bias a fit."""
    negative = below if codes[0] == 0 else 0
    flow = [(0, codes[0] - 1, below - negative), (codes[-1] + 1, np.inf, above)]
    rows = np.vstack([np.column_stack([codes, codes, freq]), *(row for row in flow if row[2])])
    low, high, totals = rows.T
    order = np.argsort(low)
    return merge_rows(low[order], high[order], totals[order])._replace(outside=(negative, 0))


def template_contents(template: Any, axis: Axis | None) -> Any:
    """Return the expected counts in a null that is a histogram. Anything else is left as it is."""
    if is_uhi_histogram(template):
        if len(template.axes) != 1 or template.axes[0].traits.discrete:
            raise DataError("The null histogram needs one axis of bins. Pass its values() instead.")
        contents, edges = template.values(), _edges_of(template.axes[0])
    elif is_numpy_histogram(template):
        contents, edges = template[:2]
    else:
        return template
    own = bin_axis(edges).edges
    slack = 1e-6 * min(np.diff(own).min(), np.finfo(float).max)
    if axis is not None and not (
        isinstance(axis, BinAxis)
        and len(axis.edges) == len(own)
        and np.allclose(axis.edges, own, rtol=0, atol=slack)
    ):
        raise DataError(
            f"The null has {len(own) - 1} bins from {own[0]:g} to {own[-1]:g}, which are not the "
            "data's. Fill both histograms with the same edges."
        )
    return contents


def _edges_of(axis: Any) -> list[float]:
    return [axis[0][0], *(upper for _, upper in axis)]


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
