"""The summary and the plot of many fits, and the wording that all screens of p-values share."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lpstat.errors import check_whole
from lpstat.report import numbers, style
from lpstat.report.numbers import number, percent, plural
from lpstat.report.summary import Block, Grid, Lines, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARAMETERS_SHOWN = 4


class ManyRecord(NamedTuple):
    table: pd.DataFrame
    params: pd.DataFrame
    null: str
    noun: str
    alpha: float
    unassigned: int
    outside: int
    remark: str


def name_text(name: object) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def sizes_text(nobs: pd.Series) -> str:
    low, high = int(nobs.min()), int(nobs.max())
    return plural(low, "observation") if low == high else f"{low} to {high} observations"


def discoveries_text(tested: pd.DataFrame, noun: str, alpha: float, coarse: bool = False) -> str:
    """Say how many of the tested rows are rejected, and what that count means."""
    found, singly = (int((tested[name] <= alpha).sum()) for name in ("qvalue", "pvalue"))
    among = f"{plural(len(tested), noun)} tested"
    rate = f"at a false-discovery rate of {percent(alpha)}"
    if found:
        verdict = (
            f"Of {among}, {found} {'departs' if found == 1 else 'depart'} from the null, {rate}."
        )
    elif coarse:
        verdict = f"Of {among}, the simulation is too short to tell whether any departs, {rate}."
    else:
        verdict = f"Of {among}, none clearly departs from the null, {rate}."
    chance = number(alpha * len(tested), 2)
    return f"{verdict} Taken one by one, {singly} would; chance alone gives about {chance}."


def many_summary(record: ManyRecord, top: int) -> Summary:
    table, noun = record.table, record.noun
    top = check_whole("top", top, 0)
    fitted, tested = table["pvalue"].notna(), table[table["testable"]]
    facts = [plural(len(table), noun)]
    if fitted.any():
        facts[0] += f", each fitted on its own {sizes_text(table['nobs'][fitted])}"
    facts += [record.remark] * bool(record.remark)
    for count, what in (
        (table["dropped"].sum(), "Missing values"),
        (record.unassigned, "Observations with no group"),
        (record.outside, "Values outside the bins"),
    ):
        facts += [f"{what} left out: {count}"] * bool(count)
    blocks: list[Block] = [Lines(facts)]
    if len(tested):
        coarse = _resolution(tested, noun, record.alpha)
        headline = discoveries_text(tested, noun, record.alpha, bool(coarse))
        blocks += [headline, *_worst(record, top), coarse]
    elif fitted.any():
        blocks.append(f"No {noun} could be tested, so nothing can be said of the null.")
    for rows, what in ((~fitted, "fitted"), (fitted & ~table["testable"], "tested")):
        reasons = table["reason"][rows]
        if len(reasons):
            lines = [f"- {name_text(name)}: {text}" for name, text in reasons[: top // 2].items()]
            more = [f"- {len(reasons) - len(lines)} more: see the table's column of reasons."]
            heading = f"{plural(len(reasons), noun)} could not be {what}:"
            blocks.append(Lines([heading, *lines, *more * (len(reasons) > len(lines))]))
    return Summary(f"Many fits of the {record.null} null", blocks)


def _worst(record: ManyRecord, top: int) -> list[Block]:
    table, params = record.table, record.params.iloc[:, :_PARAMETERS_SHOWN]
    order = np.lexsort((-table["statistic"], table["pvalue"], ~table["testable"]))
    rows = []
    for index in order[: min(top, table["testable"].sum())]:
        row = table.iloc[index]
        estimates = [number(value, 4) for value in params.iloc[index]]
        tests = [numbers.pvalue(row[name]) for name in ("pvalue", "qvalue")]
        rows.append([name_text(table.index[index]), str(row["nobs"]), *estimates, *tests])
    header = ["Worst fits", "n", *params.columns, "p", "q"]
    pointer = f"To see how one {record.noun} fails, use result[name].summary()."
    return [Grid(header, rows, "l" + "r" * (len(header) - 1)), pointer] if rows else []


def _resolution(tested: pd.DataFrame, noun: str, alpha: float) -> str:
    """Point out p-values that only the length of a simulation keeps from being discoveries."""
    at_floor = tested["pvalue"] * (tested["n_resamples"] + 1) < 1.5
    held = int((at_floor & (tested["n_resamples"] > 0) & (tested["qvalue"] > alpha)).sum())
    if not held:
        return ""
    return (
        f"For {plural(held, noun)}, p is as small as its simulation allows, which is too coarse "
        f"for so many tests. Look closer with result[name].test(n_resamples="
        f"{round(len(tested) / alpha)})."
    )


def draw_pvalues(ax: "Axes", record: ManyRecord) -> None:
    tested = record.table[record.table["testable"]].sort_values("pvalue")
    if not len(tested):
        raise ValueError(f"No {record.noun} could be tested. See the table's column of reasons.")
    colours = style.palette()
    expected = -np.log10(np.arange(1, len(tested) + 1) / (len(tested) + 1))
    observed = -np.log10(np.maximum(tested["pvalue"].to_numpy(), 1e-16))
    found = (tested["qvalue"] <= record.alpha).to_numpy()
    ax.plot([0, expected[0]], [0, expected[0]], color=colours.ink, lw=1, label="if every null held")
    for rows, colour, marker, label in (
        (~found, colours.null, "o", f"q > {record.alpha:g}"),
        (found, colours.model, "^", f"q \u2264 {record.alpha:g}"),
    ):
        if rows.any():
            ax.scatter(expected[rows], observed[rows], 14, color=colour, marker=marker, label=label)
    title = f"The {record.null} null in {plural(len(tested), record.noun)}"
    style.label(ax, title, "expected -log10 p", "observed -log10 p (up to 16)")
    style.legend(ax)
