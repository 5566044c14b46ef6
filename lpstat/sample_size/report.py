"""The summary and the plot of power curves."""

from typing import TYPE_CHECKING

import pandas as pd

from lpstat.report import style
from lpstat.report.numbers import fixed, percent
from lpstat.report.summary import Grid, Lines, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vPX<>*hpd"


def power_summary(table: pd.DataFrame, facts: list[str], alpha: float, runs: int) -> Summary:
    tables = []
    for start in range(0, len(table), 7):
        part = table.iloc[start : start + 7]
        rows = [[str(name), *(fixed(value, 3) for value in part[name])] for name in part]
        tables.append(Grid(["n", *map(str, part.index)], rows, "l" + "r" * len(part)))
    reading = (
        f"Each figure is the chance that the test rejects at a true {percent(alpha)} level, from "
        f"{runs} simulated samples; its standard error is at most {0.5 / runs**0.5:.3f}."
    )
    return Summary("Power", [Lines(facts), *tables, reading])


def draw_power(ax: "Axes", table: pd.DataFrame, alpha: float) -> None:
    colours = style.palette()
    for index, name in enumerate(table):
        colour, marker = colours.cycle[index % len(colours.cycle)], _MARKERS[index % len(_MARKERS)]
        ax.plot(table.index, table[name], color=colour, marker=marker, label=str(name))
    ax.axhline(alpha, color=colours.ink, ls=":", lw=1, label=f"level {percent(alpha)}")
    if table.index.max() > 8 * table.index.min():
        ax.set_xscale("log")
        ax.minorticks_off()
        style.set_ticks(ax.xaxis, {n: str(n) for n in table.index[:: len(table) // 9 + 1]})
    ax.set_ylim(0, 1.02)
    style.label(ax, "Power", "sample size", "chance of rejecting the null")
    style.legend(ax)
