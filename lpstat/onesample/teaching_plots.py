"""The LP basis, and the classical diagnostic plots for counts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lpstat.core.arrays import Array
from lpstat.onesample.graphical import Metameters, OrdRatios, Quantiles
from lpstat.report import style
from lpstat.report.fit_summary import term_name
from lpstat.report.numbers import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")


def draw_basis(ax: "Axes", u: Array, terms: Mapping[int, Array]) -> None:
    colours = style.palette()
    for index, (order, values) in enumerate(terms.items()):
        colour, dash = colours.cycle[index % len(colours.cycle)], _DASHES[index % len(_DASHES)]
        name = f"T{order} {term_name(order)}"
        ax.stairs(values, u, baseline=None, color=colour, ls=dash, lw=1.8, label=name)
    ax.axhline(0, color=colours.ink, lw=0.8)
    reach = 1.1 * max(np.abs(values[style.visible_steps(u)]).max() for values in terms.values())
    ax.set(xlim=(0, 1), ylim=(-reach, reach))
    style.label(ax, "LP basis of the null", "u, the null's cumulative probability", "Tj")
    style.make_room(ax, 0.1)
    style.legend(ax, loc="upper center", ncols=4, columnspacing=1.0)


def draw_poissonness(ax: "Axes", points: Metameters, null: str, variable: str) -> None:
    colours = style.palette()
    ax.plot(points.x, points.line, color=colours.null, label="null")
    ax.errorbar(
        points.x,
        points.centre,
        points.reach,
        fmt="_",
        color=colours.ink,
        lw=1,
        label="95% interval",
    )
    ax.plot(points.x, points.value, "o", mfc="none", color=colours.model, label="data")
    style.whole_ticks(ax.xaxis)
    style.label(ax, f"Hoaglin-Tukey plot: a line if {null}", variable, "count metameter")
    style.legend(ax)


def draw_ord(ax: "Axes", points: OrdRatios, variable: str) -> None:
    colours = style.palette()
    sizes = 8 + 70 * points.weight / points.weight.max()
    ax.scatter(
        points.x, points.ratio, sizes, color=colours.ink, alpha=0.6, lw=0, label="data, by weight"
    )
    ax.plot(points.x, points.null, color=colours.null, label="null")
    fitted = (
        f"weighted line: intercept {number(points.intercept, 3)}, slope {number(points.slope, 3)}"
    )
    ax.plot(
        points.x,
        points.intercept + points.slope * points.x,
        "--",
        color=colours.model,
        label=fitted,
    )
    style.whole_ticks(ax.xaxis)
    style.label(ax, "Ord plot", variable, "x f(x) / f(x - 1)")
    style.make_room(ax, 0.3)
    style.legend(ax, loc="upper left")


def draw_qq(ax: "Axes", points: Quantiles, values: Array, variable: str, whole: bool) -> None:
    """`values` gives the position of each cell."""
    colours = style.palette()
    at, low, high = (values[cells] for cells in (points.band_at, *points.band))
    ax.fill_between(
        at, low, high, color=colours.null, alpha=0.18, lw=0, label="95% range, null held fixed"
    )
    ax.plot(at[[0, -1]], at[[0, -1]], color=colours.null, label="null")
    sizes = 12 + 120 * points.share / max(points.share.max(), 0.2)
    ax.scatter(
        values[points.null],
        values[points.data],
        sizes,
        color=colours.ink,
        alpha=0.6,
        lw=0,
        label="data, by frequency",
    )
    if whole:
        style.whole_ticks(ax.xaxis)
        style.whole_ticks(ax.yaxis)
    style.label(ax, "Quantile plot", "quantile of the null", f"quantile of {variable}")
    style.legend(ax, loc="upper left")
