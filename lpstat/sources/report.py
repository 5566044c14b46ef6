"""The summary and the plots of a source separation."""

from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import check_whole
from lpstat.many.report import discoveries_text, name_text, sizes_text
from lpstat.report import numbers, style
from lpstat.report.numbers import fixed, number, percent, plural
from lpstat.report.summary import Block, Grid, Lines, Summary, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "^sDvPX"
_RASTER_FROM = 5000


class SourcesRecord(NamedTuple):
    table: pd.DataFrame
    null: str
    cells: int
    m: int
    #: Each axis' share of the transform's sum of squares.
    shares: Array
    alpha: float
    notes: tuple[str, ...]


def sources_summary(record: SourcesRecord, top: int) -> Summary:
    table = record.table
    tested = table[table["nobs"] > 0]
    facts = [
        f"{plural(len(tested), 'source')} of {sizes_text(tested['nobs'])}, on "
        f"{plural(record.cells, 'cell')}; {plural(record.m, 'LP term')}",
        *[f"Empty sources, not tested: {len(table) - len(tested)}"] * (len(tested) < len(table)),
        *record.notes,
    ]
    blocks: list[Block] = [Lines(facts), discoveries_text(tested, "source", record.alpha)]
    rows = [
        [
            name_text(row.Index),
            str(row.nobs),
            number(row.discovery_index, 3),
            *(fixed(value, 3) for value in (row.axis1, row.axis2)),
            *(numbers.pvalue(value) for value in (row.pvalue, row.qvalue)),
        ]
        for row in tested.nlargest(check_whole("top", top, 0), "discovery_index").itertuples()
    ]
    if rows:
        blocks.append(Grid(["Source", "n", "index", "axis 1", "axis 2", "p", "q"], rows, "lrrrrrr"))
    blocks.append(
        "The discovery index is the squared distance from the origin on the two axes, which hold "
        f"{percent(record.shares.sum())} of the variation. Sources that lie in the same direction "
        "depart in the same way. The p-value uses every term."
    )
    return Summary(f"Source separation against the {record.null} null", blocks)


def draw_dss(ax: "Axes", record: SourcesRecord, groups: Any) -> None:
    from matplotlib.legend import Legend

    table, colours = record.table, style.palette()
    if groups is None:
        codes = (table["qvalue"] <= record.alpha).to_numpy().astype(int)
        labels = [f"q > {record.alpha:g}", f"q \u2264 {record.alpha:g}"]
    else:
        codes, labels = pd.factorize(pd.Series(list(groups)), use_na_sentinel=False)
    ax.axhline(0, color=colours.data, lw=0.8, zorder=0)
    ax.axvline(0, color=colours.data, lw=0.8, zorder=0)
    looks = zip(cycle(colours.cycle), cycle("o" + _MARKERS))
    points, names = [], []
    for code, (label, (colour, marker)) in enumerate(zip(labels, looks, strict=False)):
        rows = table[(codes == code) & (table["nobs"] > 0).to_numpy()]
        if len(rows):
            look = {"color": colour, "marker": marker, "rasterized": len(table) > _RASTER_FROM}
            points.append(ax.scatter(rows["axis1"], rows["axis2"], 16, alpha=0.7, lw=0, **look))
            names.append(printable(f"{label} ({len(rows)})"))
    ax.set_aspect("equal", adjustable="datalim")  # so that distance is the discovery index
    first, second = (
        f"axis {i} ({percent(s)} of the variation)" for i, s in enumerate(record.shares, 1)
    )
    style.label(ax, "Discovery-source separation", first, second)
    # Older matplotlib leaves out a label that starts with an underscore, so name them afterwards.
    style.legend(ax, handles=points, labels=["group"] * len(points))
    for text, name in zip(ax.findobj(Legend)[0].get_texts(), names, strict=True):
        text.set_text(name)


def draw_directions(ax: "Axes", p: Array, shapes: Array) -> None:
    colours, edges = style.palette(), np.append(0.0, np.cumsum(p))
    ax.axhline(0, color=colours.data, lw=0.8)
    for index, (shape, dashes) in enumerate(zip(shapes, ("-", "--"), strict=False)):
        look = {"color": colours.cycle[index], "ls": dashes, "label": f"axis {index + 1}"}
        ax.plot(edges, np.append(shape, shape[-1]), drawstyle="steps-post", **look)
    # Cells too rare to see can hold huge values.
    shown = shapes[:, (edges[1:] > 1e-4) & (edges[:-1] < 1 - 1e-4)]
    ax.set_ylim(shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown))
    style.label(ax, "What the axes stand for", "null quantile u", "change in d(u) per unit")
    style.legend(ax)
