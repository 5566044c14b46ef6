"""The summary and the plot of a comparison of families."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.engine.diagnosis import Diagnosis, deviance_residual
from lpstat.report import fit_plots, numbers, style
from lpstat.report.numbers import fixed, listing, percent
from lpstat.report.records import Bars
from lpstat.report.summary import Block, Grid, Lines, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Burnham and Anderson's rule of thumb for models that the data cannot tell apart.
_CLOSE_AIC = 2
_CONTRASTS = {
    "mean": ("mean lower", "mean higher"),
    "variance": ("under-dispersed", "over-dispersed"),
    "zeros": ("too few zeros", "too many zeros"),
}


def failure_phrase(diagnosis: Diagnosis) -> str:
    """Say in a few words what the data show that the null does not."""
    wildest = sorted(diagnosis.outliers, key=lambda outlier: outlier.expected)[:1]
    phrases = [f"outlier at {outlier.where}" for outlier in wildest]
    phrases += [_CONTRASTS[c.feature][int(c.observed > c.expected)] for c in diagnosis.contrasts]
    phrases += ["spikes"] * diagnosis.spiky
    if len(phrases) < 2 and diagnosis.regions:
        seen, expected = np.array([region[1:3] for region in diagnosis.regions]).T
        worst = diagnosis.regions[np.abs(deviance_residual(seen, expected)).argmax()]
        if worst.where != "0" or not any("zeros" in phrase for phrase in phrases):
            phrases.append(
                f"too {'many' if worst.observed > worst.expected else 'few'} at {worst.where}"
            )
    return ", ".join(phrases[:2]) or "wrong shape"


def comparison_summary(table: pd.DataFrame, facts: list[str], alpha: float) -> Summary:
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
        _advice(fitted, alpha),
    ]
    for heading, lines in (("Notes:", fitted["note"]), ("Not fitted:", failed["reason"])):
        if lines.any():
            blocks.append(
                Lines([heading, *(f"- {name}: {text}" for name, text in lines.items() if text)])
            )
    return Summary("Comparison of count families", blocks)


def _advice(fitted: pd.DataFrame, alpha: float) -> str:
    best, level = fitted.iloc[0], percent(alpha)
    text = f"{best.name} has the lowest AIC"
    if not best["testable"]:
        text += ", but these data cannot test it."
    elif best["pvalue"] > alpha:
        text += f", and there is no clear evidence against it at the {level} level."
    else:
        text += (
            f", but it too is rejected at the {level} level: .best.summary() shows how it fails, "
            "and .best.model is its repair."
        )
    close = fitted.index[1:][fitted["delta_aic"].iloc[1:] <= _CLOSE_AIC + 1e-6]
    if len(close):
        text += f" The data can hardly tell it from {listing(close)}."
    return text + " Each p tests that family alone."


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
    ax.set_yticks(rows, [style.printable(str(name)) for name in table.index], **style.PLAIN)
    style.label(ax, "Ranking", "AIC above the best", "family")
    style.legend(ax, loc="upper right")


def draw_leaders(ax: "Axes", bars: Bars, expected: Mapping[str, Array]) -> None:
    fit_plots.draw_models(ax, bars, expected, "Data and the leading families")
