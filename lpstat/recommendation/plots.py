"""The data beside the recommended model: their shape, and their upper tail."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, mass_above
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.counts import Counts, table_of
from lpstat.model.distribution import Distribution
from lpstat.nulls.base import title_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_mass
from lpstat.report import style
from lpstat.search.advice.candidates import Candidate
from lpstat.search.advice.choice import Choice
from lpstat.search.advice.grid import Partition, quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 110
_WIDTHS = np.outer(10.0 ** np.arange(16), [1, 2, 5, 10]).ravel()


class Pictured(NamedTuple):
    """What the plots need of a model: for a regression, its mean over the rows."""

    grid: Partition
    #: Gives P(X >= code) under the model and under the null.
    at_least: Callable[[Array], tuple[Array, Array]]
    #: The null's name in the legend; empty if it is not drawn.
    null: str
    title: str


def pictured(choice: Choice, model: Distribution, axis: Axis) -> Pictured:
    assert choice.sample is not None
    name = f"{title_of(choice.null.family)} null" * (not choice.is_null)
    plain = f"Recommended: the plain {title_of(choice.leader.family)} model"
    title = plain if choice.is_plain else "The recommended model"
    return Pictured(choice.sample.grid, partial(_at_least, model, choice.null, axis), name, title)


def painters(found: Pictured, counts: Counts) -> dict[str, style.Paint]:
    kinds = {"density": _draw_density, "tail": _draw_tail}
    if isinstance(table_of(counts).axis, LabelAxis):
        del kinds["tail"]
    return {kind: partial(draw, found=found, counts=counts) for kind, draw in kinds.items()}


def _at_least(
    found: Distribution, null: Candidate, axis: Axis, codes: Array
) -> tuple[Array, Array]:
    """Return P(X >= code) under the model and under the null."""
    model = np.where(codes > 0, found.sf(axis.decode(np.maximum(codes - 1, 0))), 1.0)
    return model, np.exp(log_mass(null.family, codes, codes + np.inf, null.values)[0])


def _bars(found: Pictured, counts: Counts) -> Cells:
    """Cover the data, but for a thin far tail that would squeeze the rest."""
    table = table_of(counts)
    first, last = float(table.low[0]), float(table.low[-1])
    if table.grouped:
        return Cells(np.append(table.low, min(table.high[-1], 2 * last - table.low[-2:][0]) + 1))
    if type(table.axis) is Axis:
        body = found.grid.cells.low, found.grid.freq
        low, high, far = quantile(*body, np.array([0.05, 0.9, 0.995]))
        reach = max(min(far, high + 2 * (high - low)), high + 10)
        first, last = max(first - 1, low - 2 * (high - low) - 10, 0), min(last + 1, reach)
    # Bars of another width would hold unequal numbers of the round values that data heap on.
    width = _WIDTHS[np.searchsorted(_WIDTHS, (last - first + 1) / _MOST_BARS)]
    if isinstance(table.axis, LabelAxis):
        width = 1
    lows = np.arange(first, last + 1, width)
    return Cells(np.append(lows, lows[-1] + width if type(table.axis) is Axis else last + 1))


def _draw_density(ax: "Axes", found: Pictured, counts: Counts) -> None:
    table, colours, bars = table_of(counts), style.palette(), _bars(found, counts)
    axis, codes = table.axis, bars.edges
    below = np.append(0, np.cumsum(table.freq))[np.searchsorted(table.low, codes)]
    limits = np.append(codes[:-1], table.high[-1] + 1) if table.grouped else codes
    tails = found.at_least(np.minimum(limits, 2.0**60))
    edges, widths, unit = codes - 0.5, np.diff(codes), "count"
    if isinstance(axis, BinAxis) and np.isfinite(axis.edges).all():
        edges = axis.edges[codes.astype(int)]
    elif type(axis) is not Axis:
        ticks = codes[: -1 : 1 + len(codes) // 25]
        style.set_ticks(ax.xaxis, {code: axis.label(code, code) for code in ticks})
    else:
        style.whole_ticks(ax.xaxis)
        if table.grouped and len(table.low) <= 16:
            centres = (edges[:-1] + edges[1:]) / 2
            style.set_ticks(ax.xaxis, dict(zip(centres, counts.labels, strict=True)))
    if widths.max() > 1:
        unit = "count per bin" if isinstance(axis, BinAxis) else "count per value"
    observed = np.diff(below) / widths
    model, null = (-counts.nobs * np.diff(tail) / widths for tail in tails)
    ax.stairs(observed, edges, fill=True, color=colours.data, label="data")
    if found.null:
        ax.stairs(null, edges, color=colours.null, ls="--", baseline=None, label=found.null)
    ax.stairs(model, edges, color=colours.recommended, lw=1.6, baseline=None, label="recommended")
    ax.set_ylim(0, 1.25 * max(observed.max(), model.max()))
    hidden = round(counts.nobs - (below[-1] - below[0]))
    note = f" ({hidden} more out of view)" if hidden else ""
    style.label(ax, "Data and the recommended model", (counts.name or "value") + note, unit)
    style.legend(ax, loc="best")


def _draw_tail(ax: "Axes", found: Pictured, counts: Counts) -> None:
    table, colours, fine = table_of(counts), style.palette(), found.grid.fine
    axis, seen = table.axis, table.freq > 0
    values = table.low[seen].astype(float)
    codes = fine.low[(fine.low >= values[0]) & (fine.low <= 1.3 * values[-1] - 0.3 * values[0] + 2)]
    model, null = found.at_least(codes)
    shown = np.unique(len(values) - np.geomspace(1, len(values), 400).round().astype(int))
    shares = mass_above(table.freq[seen])[shown] / counts.nobs
    ax.plot(axis.decode(values[shown]), shares, "o", color=colours.ink, ms=3, label="data")
    if found.null:
        ax.plot(axis.decode(codes), null, "--", color=colours.null, label=found.null)
    ax.plot(axis.decode(codes), model, color=colours.recommended, label="recommended")
    ax.set_ylim(0.1 / counts.nobs, 1.5)
    ax.set_yscale("log")
    if type(axis) is Axis and values[-1] > 30 * (quantile(values, table.freq[seen], 0.75) + 1):
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=0.8 * values[0])
    elif type(axis) is Axis:
        style.whole_ticks(ax.xaxis)
    style.label(ax, "Upper tail", counts.name or "value", "share at or above")
    style.legend(ax, loc="best")
