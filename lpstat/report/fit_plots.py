"""The four panels of a fit: counts, comparison density, coefficients and rootogram."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import check_choice
from lpstat.report import style
from lpstat.report.records import Bars, Coefficients, DensityCurve, PitHistogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RootogramStyle = Literal["hanging", "standing", "suspended"]
ROOTOGRAM_STYLES = get_args(RootogramStyle)

_SEPARATE_BARS = 80


def draw_density(ax: "Axes", bars: Bars) -> None:
    models = {"null": bars.tallies.expected}
    if bars.sharpened:
        models[bars.model_name] = bars.tallies.sharpened
    title = f"Data, null and {bars.model_name} model" if bars.sharpened else "Data and null"
    draw_models(ax, bars, models, title)


def draw_models(ax: "Axes", bars: Bars, models: Mapping[str, Array], title: str) -> None:
    """Draw the data, and up to three models' expected counts."""
    colours, observed = style.palette(), bars.tallies.observed
    _columns(ax, bars, np.zeros(len(observed)), observed, color=colours.data, label="data")
    looks = zip(itertools.cycle(colours.cycle), "os^", ("-", "--", ":"), strict=False)
    for (name, heights), (colour, marker, dash) in zip(models.items(), looks, strict=False):
        colour = colours.recommended if name == "recommended" else colour
        _curve(ax, bars, heights, color=colour, marker=marker, ls=dash, label=style.printable(name))
    _finish(ax, bars, title, bars.ylabel)


def draw_rootogram(ax: "Axes", bars: Bars, style_name: str = "hanging", band: bool = True) -> None:
    check_choice("rootogram style", style_name, ROOTOGRAM_STYLES)
    colours = style.palette()
    seen, null = np.sqrt(bars.tallies.observed), np.sqrt(bars.tallies.expected)
    low, high = np.sqrt(bars.band)
    flat = np.zeros(len(seen))
    bottom, top, limits = {
        "hanging": (null - seen, null, (null - high, null - low)),
        "standing": (flat, seen, (low, high)),
        "suspended": (flat, null - seen, (null - high, null - low)),
    }[style_name]
    _columns(ax, bars, bottom, top, color=colours.data, label="data")
    if band:
        style.shade(ax, bars.edges, limits, colours.null, 0.18, "95% range of a bar's end")
    if style_name != "suspended":
        _curve(ax, bars, null, color=colours.null, marker="o", label="null")
    ax.axhline(0, color=colours.ink, lw=0.8)
    ylabel = f"square root of {bars.ylabel}"
    if style_name == "suspended":
        ylabel = "root of expected less root of observed"
    _finish(ax, bars, f"{style_name.capitalize()} rootogram", ylabel)


def draw_comparison(ax: "Axes", curve: DensityCurve) -> None:
    colours, u = style.palette(), curve.u
    style.shade(ax, u, curve.simultaneous, colours.null, 0.12, f"{curve.band_label}, simultaneous")
    style.shade(ax, u, curve.pointwise, colours.null, 0.25, "pointwise")
    ax.axhline(1, color=colours.null, lw=1)
    ax.stairs(
        curve.series,
        u,
        baseline=None,
        color=colours.ink,
        lw=1,
        label=f"series to order {curve.order}",
    )
    lines = [curve.series, np.ones(len(curve.series))]
    if curve.model is not None:
        ax.stairs(curve.model, u, baseline=None, color=colours.model, lw=2, label="sharpened")
        lines.append(curve.model)
    visible, inner = style.visible_steps(u), style.visible_steps(u, 0.02)
    shown = np.concatenate([*(y[visible] for y in lines), *(y[inner] for y in curve.simultaneous)])
    margin = 0.06 * (np.ptp(shown) or 1.0)
    ax.set(xlim=(0, 1), ylim=(shown.min() - margin, shown.max() + margin))
    style.label(
        ax, "Comparison density", "u, the null's cumulative probability", "d(u) = data / null"
    )
    top = ax.secondary_xaxis("top")
    style.set_ticks(top.xaxis, curve.ticks)
    top.set_xlabel(style.printable(curve.variable), fontsize="small", **style.PLAIN)
    top.tick_params(labelsize="small")
    style.make_room(ax, 0.22)
    style.legend(ax, loc="upper center", ncols=2)


def draw_coefficients(ax: "Axes", terms: Coefficients) -> None:
    colours = style.palette()
    orders = np.arange(1, len(terms.scaled) + 1)
    for chosen, colour, name in (
        (~terms.selected, colours.data, "not selected"),
        (terms.selected, colours.model, "selected"),
    ):
        if chosen.any():
            ax.bar(orders[chosen], terms.scaled[chosen], 0.6, color=colour, label=name)
    for sign in (1, -1):
        names = (terms.rule, "95% range under the null") if sign == 1 else ("", "")
        ax.axhline(sign * terms.cutoff, color=colours.ink, ls=":", lw=1.2, label=names[0])
        reach = sign * 1.96 * terms.spread
        ax.hlines(reach, orders - 0.4, orders + 0.4, color=colours.null, label=names[1])
    ax.axhline(0, color=colours.ink, lw=0.8)
    ax.set_xticks(orders[:: len(orders) // 16 + 1])
    ax.use_sticky_edges = False
    ax.autoscale_view()
    style.label(ax, "LP coefficients", "order j", "sqrt(n) times coefficient")
    style.make_room(ax)
    style.legend(ax, loc="upper center", ncols=2)


def _centres(bars: Bars) -> Array:
    return (bars.edges[1:] + bars.edges[:-1]) / 2


def _columns(ax: "Axes", bars: Bars, bottom: Array, top: Array, **options: Any) -> None:
    if len(top) > _SEPARATE_BARS:
        ax.stairs(top, bars.edges, baseline=bottom, fill=True, **options)
    else:
        ax.bar(_centres(bars), top - bottom, 0.85 * np.diff(bars.edges), bottom, **options)
    if bottom.any():
        ax.use_sticky_edges = False


def _curve(ax: "Axes", bars: Bars, heights: Array, **options: Any) -> None:
    """Draw points, joined except where a bar stands for a whole tail."""
    size = 5 if len(heights) <= 20 else 3 if len(heights) <= _SEPARATE_BARS else 0
    x, body = _centres(bars), bars.joined
    ax.plot(x[body], heights[body], **{"ms": size, "lw": 1.4, **options})
    alone = np.setdiff1d(np.arange(len(x)), np.arange(len(x))[body])
    ax.plot(
        x[alone],
        heights[alone],
        ls="",
        ms=max(size, 3),
        color=options["color"],
        marker=options["marker"],
    )


def _finish(ax: "Axes", bars: Bars, title: str, ylabel: str) -> None:
    if bars.ticks:
        style.set_ticks(ax.xaxis, bars.ticks)
    style.label(ax, title, bars.xlabel, ylabel)
    ax.autoscale_view()
    style.make_room(ax, 0.1)
    style.legend(ax, loc="upper center", ncols=4, columnspacing=1.0)


def draw_pit(ax: "Axes", histogram: PitHistogram) -> None:
    colours, (edges, heights, reach) = style.palette(), histogram
    ax.bar(
        edges[:-1], heights, np.diff(edges) * 0.96, align="edge", color=colours.data, label="data"
    )
    style.shade(ax, edges, (np.maximum(1 - reach, 0), 1 + reach), colours.null, 0.2, "95% range")
    ax.axhline(1, color=colours.null, label="null")
    ax.set_xlim(0, 1)
    style.label(ax, "PIT histogram", "probability integral transform", "density")
    style.make_room(ax, 0.1)
    style.legend(ax, loc="upper center", ncols=3)
