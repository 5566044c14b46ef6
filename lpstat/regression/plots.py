"""The plots that only a result with rows has."""

from typing import TYPE_CHECKING

import numpy as np

from lpstat.core.arrays import Array
from lpstat.regression.residuals import Autocorrelations, NormalQuantiles, Smooth
from lpstat.regression.scoring.groups import GroupTerms
from lpstat.report import style
from lpstat.report.fit_summary import term_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 3000
# A residual further out than this is drawn at the edge, or it would flatten all the others.
_FARTHEST = 8.0


def draw_groups(ax: "Axes", table: GroupTerms, flagged: np.ndarray) -> None:
    """Draw each term in each group, filled where it is `flagged`."""
    colours, places = style.palette(), np.arange(len(table.labels))
    for j, (coef, se, marks) in enumerate(zip(table.coef, table.se, flagged, strict=True)):
        x = places + 0.12 * (j - (len(table.coef) - 1) / 2)
        look = {"color": colours.cycle[j % len(colours.cycle)], "marker": "os^D"[j], "ms": 5.5}
        name = f"{j + 1} {term_name(j + 1)}"
        ax.errorbar(x, coef, 1.96 * se, mfc=ax.get_facecolor(), lw=1, label=name, **look)
        ax.plot(x[marks], coef[marks], ls="", zorder=3, **look)
    ax.axhline(0, color=colours.ink, lw=0.8)
    style.set_ticks(ax.xaxis, dict(zip(places.tolist(), table.labels, strict=True)))
    ax.set_xlim(-0.5, len(places) - 0.5)
    style.label(ax, f"LP terms by {table.variable}", table.variable, "coefficient in the group")
    style.make_room(ax, 0.22)
    if len(table.coef):
        title = "bars: 1.96 std err; filled: clear after multiplicity"
        style.legend(ax, loc="upper center", ncols=4, title=title, title_fontsize="small")


def _dots(ax: "Axes", x: Array, y: Array, levels: list[str] | None, weights: Array | None) -> None:
    """Scatter the rows, or an even part of them with the most extreme, and lay out the axis.

    A dot's area grows with its row's weight.
    """
    rng, shown = np.random.default_rng(0), np.arange(len(x))
    if len(x) > _MOST_DOTS:
        shown = np.append(rng.choice(shown, _MOST_DOTS, replace=False), np.argsort(abs(y))[-20:])
    jitter = 0.0 if levels is None else rng.uniform(-0.25, 0.25, len(shown))
    alpha = float(np.clip(8 / np.sqrt(len(shown)), 0.1, 0.5))
    area = 9 if weights is None else np.clip(9 * weights[shown] / weights.mean(), 1, 150)
    ax.scatter(x[shown] + jitter, y[shown], area, color=style.palette().ink, alpha=alpha, lw=0)
    if levels is not None:
        style.set_ticks(ax.xaxis, dict(enumerate(levels)))
    elif x.min() > 0 and x.max() - np.median(x) > 8 * (np.median(x) - x.min()) > 0:
        ax.set_xscale("log")


def _trend(ax: "Axes", smooth: Smooth, name: str) -> None:
    colours, reach = style.palette(), 1.96 * smooth.se
    if smooth.levels is None and len(smooth.at) > 8:
        limits = smooth.mean - reach, smooth.mean + reach
        ax.fill_between(smooth.at, *limits, color=colours.model, alpha=0.25, lw=0, label="95% band")
        ax.plot(smooth.at, smooth.mean, color=colours.model, lw=2, label=f"smooth of {name}")
    else:
        label = f"mean of {name}, with 95% range"
        ax.errorbar(smooth.at, smooth.mean, reach, fmt="o", color=colours.model, label=label)
    ax.axhline(0, color=colours.null, lw=1.2, label="null")


def draw_scores(ax: "Axes", smooth: Smooth, variable: str, order: int) -> None:
    _dots(ax, smooth.x, smooth.scores, smooth.levels, smooth.weights)
    _trend(ax, smooth, f"T{order}")
    # A rare row's score is huge, and must not hide the smooth.
    reach = max(np.quantile(abs(smooth.scores), 0.97), (abs(smooth.mean) + 2 * smooth.se).max())
    ax.set_ylim(-1.1 * reach - 1e-9, 1.1 * reach + 1e-9)
    meaning = term_name(order) or "ripple"
    style.label(
        ax, f"{meaning.capitalize()} scores by {variable}", variable, f"T{order} of each row"
    )
    style.make_room(ax, 0.12)
    style.legend(ax, loc="upper center", ncols=3, columnspacing=1.0)


def _clipped(ax: "Axes", x: Array, y: Array) -> Array:
    """Mark the residuals that are off the scale, and return them all within it."""
    for side, marker in ((1, "^"), (-1, "v")):
        if (far := side * y > _FARTHEST).any():
            edge, name = np.full(far.sum(), side * _FARTHEST), f"beyond {side * _FARTHEST:g}"
            ax.plot(x[far], edge, marker, color=style.palette().model, label=name)
    return np.clip(y, -_FARTHEST, _FARTHEST)


def draw_residuals(
    ax: "Axes",
    x: Array,
    residuals: Array,
    levels: list[str] | None,
    variable: str,
    weights: Array | None,
) -> None:
    colours = style.palette()
    _dots(ax, x, _clipped(ax, x, residuals), levels, weights)
    ax.axhline(0, color=colours.null, lw=1.2, label="null")
    for limit, name in ((1.96, "95% of rows under the null"), (-1.96, None)):
        ax.axhline(limit, color=colours.null, lw=1, ls="--", label=name)
    style.label(ax, f"Quantile residuals by {variable}", variable, "quantile residual")
    style.make_room(ax, 0.12)
    style.legend(ax, loc="upper center", ncols=4, columnspacing=1.0)


def draw_normal_quantiles(ax: "Axes", points: NormalQuantiles, detrended: bool) -> None:
    """A QQ plot, or with the diagonal taken out, van Buuren and Fredriks' worm plot."""
    colours, x = style.palette(), points.normal
    line = x * detrended
    band = points.low - line, points.high - line
    ax.fill_between(x, *band, color=colours.null, alpha=0.18, lw=0, label="95% range")
    ax.plot(x, x - line, color=colours.null, label="null")
    y = _clipped(ax, x, points.residuals - line)
    ax.scatter(x, y, 9, color=colours.ink, alpha=0.6, lw=0, label="rows")
    if detrended:
        style.label(ax, "Worm plot", "normal quantile", "quantile residual less normal quantile")
    else:
        style.label(ax, "Quantile plot of the residuals", "normal quantile", "quantile residual")
    style.legend(ax)


def draw_autocorrelations(ax: "Axes", found: Autocorrelations, time: str, within: str) -> None:
    colours, edges = style.palette(), np.append(0.5, found.lags + 0.5)
    style.shade(
        ax, edges, (found.low, found.high), colours.null, 0.18, "95% range if the null holds"
    )
    ax.vlines(found.lags, 0, found.values, color=colours.ink, lw=1.2)
    ax.plot(found.lags, found.values, "o", color=colours.model, ms=5, label="location scores")
    ax.axhline(0, color=colours.ink, lw=0.8)
    ax.use_sticky_edges = False
    style.whole_ticks(ax.xaxis)
    title = f"Autocorrelation within {within}" if within else "Autocorrelation"
    style.label(ax, title, f"lag, in steps of {time}", "correlation")
    style.make_room(ax, 0.12)
    style.legend(ax, loc="upper center", ncols=2)
