"""The summary and the plot of a comparison of families."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpstat.audience import worded
from lpstat.core.arrays import Array
from lpstat.recommendation.result import Recommendation
from lpstat.report import fit_plots, numbers, style
from lpstat.report.numbers import fixed, listing, percent
from lpstat.report.records import Bars
from lpstat.report.summary import Block, Grid, Lines, Summary, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Burnham and Anderson's rule of thumb for models that the data cannot tell apart.
_CLOSE_AIC = 2
# In characters: the names that fit in one row of a legend, and a line of a long name.
_ONE_ROW, _LABEL_WIDTH = 24, 30


def comparison_summary(
    table: pd.DataFrame, facts: list[str], verdicts: list[str], mismatches: Mapping[str, str]
) -> Summary:
    fitted, failed = table[table["reason"] == ""], table[table["reason"] != ""]
    rows = [
        [
            str(row.Index),
            fixed(row.aic, 1),
            fixed(row.delta_aic, 1),
            fixed(row.bic, 1),
            numbers.pvalue(row.pvalue, coarse=True) if row.testable else "no test",
            row.failure,
        ]
        for row in fitted.itertuples()
    ]
    blocks: list[Block] = [
        Lines(facts),
        Grid(["Family", "AIC", "+best", "BIC", "p", "the data's misfit"], rows, "lrrrrl"),
        *(Verdict([text]) for text in verdicts),
    ]
    reasons = pd.Series({**failed["reason"].to_dict(), **mismatches}, dtype=object)
    for heading, texts in (("Notes:", fitted["note"]), ("Not fitted:", reasons)):
        alike = texts[texts != ""].groupby(texts, sort=False).groups
        if alike:
            lines = (f"- {', '.join(names)}: {text}" for text, names in alike.items())
            blocks.append(Lines([heading, *lines]))
    return Summary("Comparison of count families", blocks)


def is_beaten(found: Recommendation) -> bool:
    """Whether the gain over the winner, on the AIC's scale, is one that the data can tell."""
    return not found.is_null and 2 * found.gain * found.nobs / 100 > _CLOSE_AIC


def verdict(
    table: pd.DataFrame, alpha: float, found: Recommendation, named: bool, converged: bool
) -> list[str]:
    """Say what to make of the winner, and whether a model off the list predicts better.

    The winner is `named` if its name alone asks for it.
    """
    best, level = table.iloc[0], percent(alpha)
    lowest = best["aic"] <= table["aic"].min() + 1e-6
    text = f"{best.name} {'has the lowest AIC' if lowest else 'ranks first'}"
    if not converged:
        text += ", but its estimates did not converge, so its test cannot tell whether it fits."
    elif not best["testable"]:
        text += ", but these data cannot test it."
    elif best["pvalue"] > alpha:
        text += f", and there is no clear evidence against it at the {level} level."
    else:
        shell = f": `lpstat fit --null {best.name}` shows why" * named
        why = worded(": .best.summary() shows why", shell=shell, page="")
        text += f", but it too is rejected at the {level} level{why}."
    close = table.index[1:][table["delta_aic"].iloc[1:] <= _CLOSE_AIC + 1e-6]
    if len(close):
        text += f" The data can hardly tell it from {listing(close)}."
    text += " Each p tests that family alone."
    if found.is_null:
        return [text]
    where = worded(": .recommend().model", shell=" (see `lpstat recommend`)", page="")
    if found.gain <= 0:  # it guards against counts that the winner rules out
        guard = "allows for counts that the winner all but rules out"
        return [text, f"To predict, {found.description} does no better, but {guard}{where}."]
    if not is_beaten(found):
        return [text, f"To predict, {found.description} does about as well{where}."]
    lead = f"Even {best.name} is beaten."
    if found.is_plain and found.family in table.index:  # it is in the table, and behind
        lead = f"Judged on observations left out in turn, {best.name} is beaten."
    return [
        text,
        f"{lead} To predict, use {found.description}{where}. Its estimated "
        f"gain in log score is {numbers.gain(found.gain)} per 100 new observations.",
    ]


def draw_ranking(ax: "Axes", table: pd.DataFrame, alpha: float) -> None:
    colours = style.palette()
    rows, gaps = np.arange(len(table)), table["delta_aic"].to_numpy()
    rejected = table["pvalue"].to_numpy() <= alpha
    ax.hlines(rows, 0, gaps, color=colours.data)
    for marks, marker, colour, name in (
        (~rejected, "o", colours.null, "not rejected"),
        (rejected, "X", colours.model, "rejected"),
    ):
        if marks.any():
            ax.plot(gaps[marks], rows[marks], marker, color=colour, ms=8, label=name, clip_on=False)
    ax.set_xscale("symlog", linthresh=10)
    ax.set(xlim=(0, max(10, 1.5 * gaps.max())), ylim=(len(table) - 0.5, -0.5))
    names = [_folded(style.printable(str(name))) for name in table.index]
    ax.set_yticks(rows, names, **style.PLAIN)
    if any("\n" in name for name in names):
        ax.tick_params(axis="y", labelsize="x-small")
    style.label(ax, "Ranking", "AIC above the best", "family")
    style.legend(ax, loc="upper right")


def draw_leaders(ax: "Axes", bars: Bars, expected: Mapping[str, Array]) -> None:
    fit_plots.draw_models(ax, bars, expected, "Data and the leading families")
    if sum(map(len, expected)) > _ONE_ROW:
        handles, names = ax.get_legend_handles_labels()
        style.make_room(ax, 0.2)
        style.legend(ax, handles=handles, labels=list(map(_folded, names)), loc="upper right")


def _folded(name: str) -> str:
    return textwrap.fill(name, _LABEL_WIDTH, max_lines=3, placeholder=" ...")
