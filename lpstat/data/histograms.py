"""Histograms: numpy's pairs, UHI objects, bin contents, and measurements to be binned."""

import numpy as np
from numpy.typing import ArrayLike

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array
from lpstat.data.axis import Axis, BinAxis
from lpstat.data.classes import named_rows
from lpstat.data.columns import are_counts, as_column, as_floats, dimensions, whole_numbers
from lpstat.data.containers import Histogram, HistogramAxis
from lpstat.data.table import Table, check_cells, merge_rows
from lpstat.errors import DataError, warn

# With fewer bins, as many measurements as bins is no sign of a mistake.
_TELLING_BINS = 5
# Counts share a factor g in k bins with a chance of about g**-k. Below this, they were scaled.
_SCALED_CHANCE = 1e-3


def bin_axis(bins: ArrayLike) -> BinAxis:
    if dimensions(bins) == 0:
        raise DataError(
            f"bins={bins!r} must be the edges, such as numpy.linspace(0, 10, 21): edges that "
            "are chosen from the data would distort the test."
        )
    edges = as_floats(as_column(bins, "bins").values, "bins")
    if len(edges) < 2:
        raise DataError(f"bins={edges.tolist()} makes no bin. Give two edges or more.")
    check_cells(len(edges) - 1)
    if not (rising := edges[1:] > edges[:-1]).all():
        i = int(rising.argmin())
        raise DataError(
            f"bins has {edges[i + 1]} after {edges[i]}, at position {i + 1}. "
            "Give edges in increasing order."
        )
    return BinAxis(tuple(edges.tolist()))


def from_contents(freq: Array, bins: ArrayLike) -> Table:
    axis = bin_axis(bins)
    if len(freq) != len(axis.centres):
        raise DataError(
            f"There are {len(freq)} bin contents but {len(axis.edges)} edges. "
            f"Give {len(freq) + 1} edges: one more than there are bins."
        )
    return _rows(freq, axis)


def from_measurements(values: Array, freq: Array | None, bins: ArrayLike) -> Table:
    axis = bin_axis(bins)
    if _looks_like_contents(values, freq, len(axis.centres)):
        warn(
            f"{worded('x', shell='The column')} has a whole number for each of the {len(values)} "
            "bins, but is being read as measurements. If it holds the bins' contents, pass it as "
            f"{ask('freq')}."
        )
    slots = axis.encode(values).astype(np.intp) + 1
    totals = np.bincount(slots, weights=freq, minlength=len(axis.edges) + 1).astype(np.int64)
    return _rows(totals[1:-1], axis)._replace(outside=(int(totals[0]), int(totals[-1])))


def _looks_like_contents(values: Array, freq: Array | None, bins: int) -> bool:
    if len(values) != bins or bins < _TELLING_BINS or (freq is not None and (freq != 1).any()):
        return False
    return bool(((values >= 0) & (values == np.floor(values))).all())


def from_uhi(histogram: Histogram) -> Table:
    axis = only_axis(histogram, "The histogram")
    freq = _counted_contents(histogram)
    below, above = map(int, flow(histogram))
    if not axis.traits.discrete:
        table = from_contents(freq, edges_of(axis))
    elif not len(freq):
        raise DataError("The data are empty: the histogram has no categories. Fill it first.")
    elif all(isinstance(label, str) for label in axis):
        table = named_rows(as_column(list(axis), "x"), freq, np.arange(len(freq)))
        if type(table.axis) is Axis:  # numbers or classes, written as text
            recorded = _recorded_range(axis, np.append(table.low, table.high), above)
            table = table._replace(recorded=recorded, listed_by="label")
    else:
        codes = whole_numbers(np.array(list(axis)), "The histogram's axis")
        recorded = _recorded_range(axis, codes, above)
        if getattr(axis.traits, "ordered", False):
            return _with_flow_classes(codes, freq, below, above)._replace(recorded=recorded)
        table = merge_rows(codes, codes, freq)._replace(recorded=recorded, listed_by="label")
    return table._replace(outside=(below, above))


def only_axis(histogram: Histogram, what: str) -> HistogramAxis:
    if len(histogram.axes) != 1:
        raise DataError(f"{what} has {len(histogram.axes)} axes. Project it onto one of them.")
    if histogram.kind != "COUNT":
        raise DataError(f"{what} is a profile: it holds means. Pass one that holds counts.")
    return histogram.axes[0]


def _counted_contents(histogram: Histogram) -> Array:
    """Return a histogram's contents, refusing any that show signs of weights."""
    values, variances = np.asarray(histogram.values()), histogram.variances()
    if variances is None:  # boost-histogram forgets them after any arithmetic, even a plain sum
        weighted = not _are_unweighted(values)
    else:
        weighted = not np.array_equal(values, variances)
    if weighted:
        raise DataError(
            "The histogram was filled with weights or scaled, so its contents are not counts "
            "and a p-value would be wrong. Fill it without weights."
        )
    return whole_numbers(values.ravel(), "The histogram").reshape(values.shape)


def check_all_counted(histogram: Histogram, what: str) -> None:
    """Check a histogram whose contents alone are to be used, as cells of a two-way table."""
    inside = _counted_contents(histogram).sum()
    if beyond := _with_flow(histogram).sum() - inside:
        warn(
            f"{beyond:.0f} entries of {what} lie beyond the histogram's axes, and are left out. "
            "Widen the axes to use them."
        )


def _are_unweighted(contents: Array) -> bool:
    """Whether these could be counts: whole numbers, with no common factor beyond chance."""
    if not are_counts(contents).all():
        return False
    filled = contents[contents > 0].astype(np.int64)
    return float(np.gcd.reduce(filled) or 1) ** -len(filled) > _SCALED_CHANCE


def _recorded_range(
    axis: HistogramAxis, codes: Array, strays: int
) -> tuple[int, int | None] | None:
    """Return the range of an axis of whole numbers, if entries beyond it were or may be lost."""
    traits = axis.traits
    if getattr(traits, "growth", True) or traits.circular or type(axis).__name__ == "Boolean":
        return None
    if traits.ordered:
        low = 0 if traits.underflow else int(codes[0])
        high = None if traits.overflow else int(codes[-1])
        return (low, high) if low or high is not None else None
    # The one spare bin of a list of categories does not say on which side its entries fell.
    if traits.overflow and not strays:
        return None
    return int(codes.min()), None if np.isinf(codes.max()) else int(codes.max())


def _with_flow_classes(codes: Array, freq: Array, below: int, above: int) -> Table:
    """Make an integer axis' flow the classes "0-1" and "6+": leaving it out would bias a fit."""
    negative = below if codes[0] == 0 else 0
    flow = [(0, codes[0] - 1, below - negative), (codes[-1] + 1, np.inf, above)]
    rows = np.vstack([np.column_stack([codes, codes, freq]), *(row for row in flow if row[2])])
    low, high, totals = rows.T
    order = np.argsort(low)
    return merge_rows(low[order], high[order], totals[order])._replace(outside=(negative, 0))


def check_same_bins(edges: ArrayLike, axis: Axis, what: str, whose: str = "the data's") -> None:
    """Refuse `edges` that are not those of `axis`, to within rounding."""
    own = bin_axis(edges).edges
    slack = 1e-6 * min(np.diff(own).min(), np.finfo(float).max)
    if not (
        isinstance(axis, BinAxis)
        and len(axis.edges) == len(own)
        and np.allclose(axis.edges, own, rtol=0, atol=slack)
    ):
        raise DataError(
            f"{what} has {len(own) - 1} bins from {own[0]:g} to {own[-1]:g}, which are not "
            f"{whose}. Use the same edges for both."
        )


def edges_of(axis: HistogramAxis) -> list[float]:
    return [axis[0][0], *(upper for _, upper in axis)]


def flow(histogram: Histogram) -> tuple[float, float]:
    """Return the underflow and the overflow."""
    values, bins = _with_flow(histogram), len(histogram.axes[0])
    under = int(getattr(histogram.axes[0].traits, "underflow", len(values) - bins == 2))
    return values[:under].sum(), values[under + bins :].sum()


def _with_flow(histogram: Histogram) -> Array:
    try:
        return np.asarray(histogram.values(flow=True))
    except TypeError:  # flow bins are outside the protocol
        return np.asarray(histogram.values())


def _rows(freq: Array, axis: Axis) -> Table:
    codes = np.arange(len(freq))
    return merge_rows(codes, codes, freq)._replace(axis=axis)
