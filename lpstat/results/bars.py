"""Condenses a fit's cells into the few bars and steps that a plot can show."""

import numpy as np
from scipy.special import pdtrik

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.engine.diagnosis import Tallies
from lpstat.nulls.cells import Cells
from lpstat.report.records import Bars

_MOST_BARS = 60
_MOST_BINS = 500
_SHORT_SUPPORT = 101
_ALL_VALUES_UP_TO = 30
_FOLDED_SHARE = 0.005


def bars_of(
    tallies: Tallies, cells: Cells, axis: Axis, grouped: bool, variable: str, sharpened: bool
) -> Bars:
    """Choose bars: one for each value where that is readable, with long tails folded."""
    ticks: dict[float, str] = {}
    joined, ylabel, span = slice(None), "frequency", (-np.inf, np.inf)
    if isinstance(axis, BinAxis):
        starts = np.arange(0, len(cells), -(-len(cells) // _MOST_BINS))
        codes = np.append(cells.low[starts], cells.edges[-1]).astype(np.intp)
        edges = finite_edges(axis.edges[codes])
    elif isinstance(axis, LabelAxis) or grouped:
        seen = np.flatnonzero(tallies.observed + tallies.expected >= 0.05)
        first, last = (seen[0], seen[-1]) if grouped else (0, len(cells) - 1)
        starts = np.append(0, np.arange(first + 1, last + 1))
        stops = np.append(starts[1:], len(cells)) - 1
        edges = np.arange(len(starts) + 1) - 0.5
        ticks = {
            float(i): axis.label(cells.low[starts[i]], cells.high[stops[i]])
            for i in range(0, len(starts), len(starts) // 25 + 1)
        }
        joined = slice(0)
    else:
        starts, edges, ticks, joined, step = _count_bars(tallies, cells)
        if step > 1:
            ylabel = f"frequency per {step:.0f} values"
        # An end bar that is not marked as folded stands for its own values only.
        span = (
            -np.inf if joined.start else edges[0] + 0.5,
            np.inf if joined.stop else edges[-1] + 0.5,
        )
    cuts = np.concatenate([span[:1], cells.low[starts[1:]], span[1:]])
    merged = tallies.merged(starts)
    return Bars(
        edges,
        merged,
        variable,
        ylabel,
        ticks,
        _count_range(merged.expected),
        sharpened,
        joined,
        cuts,
    )


def finite_edges(edges: Array) -> Array:
    """Give an open bin the width of its neighbour."""
    inner = edges[np.isfinite(edges)]
    widths = np.diff(inner) if len(inner) > 1 else np.ones(1)
    return np.clip(edges, inner[0] - widths[0], inner[-1] + widths[-1])


def _count_bars(
    tallies: Tallies, cells: Cells
) -> tuple[Array, Array, dict[float, str], slice, float]:
    nobs = tallies.observed.sum()
    seen = np.flatnonzero(tallies.observed)

    def window(counts: Array, spare: float) -> tuple[float, float]:
        sums = np.cumsum(counts)
        first, last = np.searchsorted(sums, spare, "right"), np.searchsorted(sums, sums[-1] - spare)
        return cells.low[first], cells.points[min(last, len(cells) - 1)]

    low, high = window(tallies.expected, min(0.2, 0.01 * nobs))
    whole = min(low, cells.low[seen[0]]), max(high, cells.points[seen[-1]])
    if whole[1] - whole[0] < _ALL_VALUES_UP_TO or (tallies.expected >= 1).all():
        low, high = whole
    else:
        null = window(tallies.expected, _FOLDED_SHARE * nobs)
        data = window(tallies.observed, max(_FOLDED_SHARE * nobs, 1.0 * (nobs > 2)))
        # A tail far longer than the body would squeeze it into one bar.
        quartiles = window(tallies.expected + tallies.observed, nobs / 2)
        reach = 8 * (quartiles[1] - quartiles[0]) + 15
        low = max(min(null[0], data[0]), quartiles[0] - reach)
        high = min(max(null[1], data[1]), quartiles[1] + reach)
        near = 0.15 * (high - low)
        low = whole[0] if low - whole[0] <= near else low
        high = whole[1] if whole[1] - high <= near else high
    # A short, finite support, such as the 90 pairs of leading digits, keeps a bar for each value.
    short = cells.edges[-1] - cells.edges[0] <= _SHORT_SUPPORT
    step = 1.0 if short else _round_step((high - low + 1) / _MOST_BARS)
    low = max(low // step * step, cells.edges[0])
    cuts = low + step * np.arange((high - low) // step + 2)
    first, stop = np.searchsorted(cells.points, cuts[[0, -1]])
    weight = tallies.observed + tallies.expected
    below, above = weight[:first].sum() >= 0.5, weight[stop:].sum() >= 0.5
    cuts = np.concatenate([[low - step] * int(below), cuts, [cuts[-1] + step] * int(above)])
    starts = np.append(0, np.searchsorted(cells.points, cuts[1:-1]))
    # A cell wider than a bar leaves some bars with no cell of their own.
    keep = np.append(True, np.diff(starts) > 0) & (starts < len(cells))
    edges = np.append(cuts[:-1][keep], cuts[-1]) - 0.5
    spacing = _round_step((high - low + 1) / (16 if high < 100 else 6 if high < 1e5 else 4))
    marks = np.arange(np.ceil(low / spacing) * spacing, high + 1, spacing)
    ticks = {mark: f"{mark:.0f}" for mark in marks}
    for folded, edge, text in (
        (below, edges[:2], f"<{low:.0f}"),
        (above, edges[-2:], f"{cuts[-2]:.0f}+"),
    ):
        if folded:
            place = float(edge.mean())
            clear = 0.016 * (len(text) + 2) * (edges[-1] - edges[0])
            ticks = {at: name for at, name in ticks.items() if abs(at - place) > clear}
            ticks[place] = text
    return starts[keep], edges, ticks, slice(int(below), -1 if above else None), step


def _round_step(least: float) -> float:
    """Return the smallest of 1, 2, 5, 10, 20, ... that is at least `least`."""
    power = 10 ** np.floor(np.log10(max(least, 1.0)))
    return float(next(k * power for k in (1, 2, 5, 10) if k * power >= least))


def _count_range(expected: Array) -> tuple[Array, Array]:
    """Return the central 95% of a Poisson count, which is a little wider than the truth."""
    mean = np.clip(expected, 1e-12, 1e6)
    low, high = (
        np.where(
            expected > 1e6,
            expected + z * np.sqrt(expected),
            np.ceil(np.nan_to_num(pdtrik(q, mean))),
        )
        for q, z in ((0.025, -1.96), (0.975, 1.96))
    )
    return low, high


def value_ticks(u: Array, cells: Cells, axis: Axis) -> dict[float, str]:
    """Name a few cells at their places on the u axis, far enough apart to read."""
    centres = (u[1:] + u[:-1]) / 2
    ticks: dict[float, str] = {}
    free_from = 0.0
    for cell in np.unique(np.searchsorted(u, np.linspace(0.01, 0.99, 50)) - 1):
        if isinstance(axis, BinAxis):
            text = f"{axis.decode(cells.middle[cell]):.4g}"
        elif cells.wide[cell] and len(cells) > _ALL_VALUES_UP_TO:
            text = f"{cells.points[cell]:.0f}"
        else:
            text = axis.label(cells.low[cell], cells.high[cell])
        half = 0.011 * min(len(text), 12) + 0.02
        if not ticks or centres[cell] - half >= free_from:
            ticks[float(centres[cell])] = text
            free_from = centres[cell] + half
    return ticks
