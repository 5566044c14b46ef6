"""The summary and the plots of a search for bumps."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lpstat.bumps.look_elsewhere import Chance
from lpstat.core.arrays import Array
from lpstat.report import numbers, style, wording
from lpstat.report.numbers import fixed, listing, number, percent, plural
from lpstat.report.records import FitRecord
from lpstat.report.summary import Block, Grid, Lines, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIVE_SIGMA = 6.5426  # -log10 of the normal tail
_MOST_ROWS = 20


class Bump(NamedTuple):
    """A row of the table of regions, and the region in words."""

    low: object
    high: object
    peak: object
    observed: int
    background: float
    excess: float
    excess_se: float
    sigma: float
    pvalue_local: float
    sigma_global: float
    pvalue_global: float
    where: str


class SearchRecord(NamedTuple):
    regions: Sequence[Bump]
    strongest: Bump | None
    alpha: float
    orders: Sequence[int]
    widths: Sequence[int]
    n_filters: int
    chance: Chance | None
    dips: Sequence[str]
    #: The share of the fitted background that lies in the regions and the dips.
    covered: float
    #: Where the comparison density is highest, its u there, and its height.
    summit: str
    summit_u: float
    summit_density: float
    #: What to know of a background that is a template.
    template: str | None


class Steps(NamedTuple):
    """The horizontal axis of a plot."""

    edges: Array
    limits: tuple[float, float]
    regions: Sequence[tuple[float, float]]
    variable: str
    ticks: Mapping[float, str]


def bump_summary(fit: FitRecord, search: SearchRecord) -> Summary:
    title = f"Bump hunt over the {fit.null} background"
    if fit.nobs < 2 or not search.n_filters:
        reason = fit.untestable or "the estimates absorb whatever these resolutions could show"
        return Summary(title, [Lines(fit.facts), f"No search is possible: {reason}."])
    test = fit.test
    testing = [
        "1. Test: are the data background alone?",
        f"{test.title}: {numbers.pvalue_clause(test.pvalue)} ({wording.calibration_clause(test)})",
    ]
    if not fit.converged:
        testing.append("The background's estimates did not converge, so no p-value here is valid.")
    exploring = [
        "2. Explore: where do they differ?",
        f"With {plural(len(fit.terms.coef), 'LP term')}, the ratio of data to background is "
        f"highest at {search.summit} (u = {fixed(search.summit_u, 2)}), where it is "
        f"{fixed(search.summit_density, 2)}.",
    ]
    facts = [*fit.facts, search.template] if search.template else fit.facts
    blocks = [Lines(facts), Lines(testing), Lines(exploring), *_inference(search, fit.converged)]
    return Summary(title, [*blocks, *_sharpening(fit, search)])


def _inference(search: SearchRecord, converged: bool) -> list[Block]:
    resolutions = [f"the LP series of order {listing(search.orders)}"] if search.orders else []
    if search.widths:
        ends = " to ".join(map(str, sorted({search.widths[0], search.widths[-1]})))
        resolutions.append(f"windows of {ends} cell{'s' * (ends != '1')}")
    lines = [
        "3. Infer: is any excess real?",
        f"The search looked in {plural(search.n_filters, 'place')}, with {listing(resolutions)}.",
    ]
    if search.dips:
        lines.append(
            f"The data fall well short of the background at {listing(search.dips)}. That was "
            "left out, so as not to lift the rest. Check the background model."
        )
    if search.strongest is None or search.chance is None:
        return [Lines([*lines, "The data exceed the background nowhere."])]
    how = "an upper bound" if search.chance.calibration == "bound" else search.chance.calibration
    if search.chance.n_resamples:
        how += f" of {search.chance.n_resamples} samples"
    lines.append(f"Whole search: {numbers.pvalue_clause(search.strongest.pvalue_global)} ({how})")
    level = f"significant at the {percent(search.alpha)} level"
    if not converged:
        level += " over this background, which may not be the best fit"
    if search.regions:
        count = len(search.regions)
        lines.append(
            f"{plural(count, 'region')} of excess {'is' if count == 1 else 'are'} {level}."
        )
    else:
        lines.append(f"No excess is {level}. The strongest is:")
    header = ["Region", "peak", "seen", "excess", "std err", "sigma", "local p", "global p"]
    rows = [_row(region) for region in search.regions[:_MOST_ROWS] or [search.strongest]]
    reading = (
        "The excess is over a background fitted outside the regions. Sigma and the local p would "
        "hold for a region named in advance. Judge by the global p, which allows for the search."
    )
    if len(search.regions) > _MOST_ROWS:
        reading += f" These are the strongest {_MOST_ROWS}; .table has them all."
    if search.regions and search.covered > 0.5:
        reading += (
            " Less than half of the background lies outside what was found, so it probably has "
            "the wrong shape. Try another null before you call this a bump."
        )
    return [Lines(lines), Grid(header, rows, "l" + "r" * 7), reading]


def _row(region: Bump) -> list[str]:
    decimals = int(region.excess_se < 10)
    return [
        region.where,
        number(region.peak, 6) if isinstance(region.peak, float) else str(region.peak),
        str(region.observed),
        fixed(region.excess, decimals),
        fixed(region.excess_se, decimals),
        fixed(region.sigma, 1),
        numbers.pvalue(region.pvalue_local),
        numbers.pvalue(region.pvalue_global),
    ]


def _sharpening(fit: FitRecord, search: SearchRecord) -> list[Block]:
    heading = "4. Sharpen: what describes the data?"
    if fit.model.orders:
        lead = "The fit's sharpened model (.model), where p0 is the background and Tj its LP terms:"
        return [Lines([heading, lead]), Lines([wording.formula(fit.model)], fixed=True)]
    text = "No LP term was selected, so the fit's model is still the background."
    if search.regions:
        text += " A narrow excess needs a larger m, or a peak of its own in the null."
    return [Lines([heading, text])]


def draw_significance(ax: "Axes", view: Steps, curves: Mapping[str, tuple[Array, Array]]) -> None:
    colours = style.palette()
    for (name, (edges, heights)), colour in zip(curves.items(), colours.cycle, strict=False):
        ax.stairs(heights, edges, baseline=None, color=colour, lw=1.5, label=name)
    ax.axhline(_FIVE_SIGMA, color=colours.ink, ls=":", lw=1, label="5 sigma, local")
    ax.set_ylim(0, max(_FIVE_SIGMA, *(heights.max() for _, heights in curves.values())))
    _finish(ax, view, "Significance of an excess", "-log10 of the pointwise p-value")


def draw_spectrum(ax: "Axes", view: Steps, observed: Array, expected: Array) -> None:
    colours = style.palette()
    ax.stairs(observed, view.edges, fill=True, color=colours.data, label="data")
    ax.stairs(expected, view.edges, baseline=None, color=colours.null, lw=1.5, label="background")
    _finish(ax, view, "Data and background", "frequency")


def _finish(ax: "Axes", view: Steps, title: str, ylabel: str) -> None:
    colour = (*style.palette().cycle * 5,)[4]
    for index, ends in enumerate(view.regions):
        name = "" if index else "discovery region"
        ax.axvspan(*ends, color=colour, alpha=0.25, lw=0.5, zorder=0, label=name)
    ax.set_xlim(*view.limits)
    if view.ticks:
        style.set_ticks(ax.xaxis, view.ticks)
    style.label(ax, title, view.variable, ylabel)
    style.make_room(ax, 0.2)
    style.legend(ax, loc="upper right", ncols=2)
