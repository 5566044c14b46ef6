"""`Bumps`: what `FitResult.bumps` returns, with everything in the axis' own units."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri_exp

from lpstat.bumps.background import Background, has_merged_cells, on_at_most
from lpstat.bumps.pointwise import Pointwise, bootstrap_sigma, saddlepoint_sigma
from lpstat.bumps.report import (
    Bump,
    SearchRecord,
    Steps,
    bump_summary,
    draw_significance,
    draw_spectrum,
)
from lpstat.bumps.scan import bell, default_widths
from lpstat.bumps.search import BumpSearch, Excess
from lpstat.core.arrays import Array
from lpstat.core.progress import ShowsProgress
from lpstat.data.axis import BinAxis, LabelAxis
from lpstat.engine.resampling import Plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_choice, check_level, check_whole, is_listing, warn
from lpstat.limits import MAX_ORDER
from lpstat.nulls.adapters.template_noise import template_note, warn_of_noisy_template
from lpstat.nulls.cells import Cells
from lpstat.report import style
from lpstat.report.records import FitRecord
from lpstat.report.summary import Summary
from lpstat.results.bars import finite_edges
from lpstat.results.exports import json_ready

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: Neighbouring cells are merged for the search beyond this many.
SEARCH_CELLS = 2**14
# The series is smooth, and its saddlepoint costs the square of the cells.
_CURVE_CELLS = 2**10
_COLUMNS = list(Bump._fields[:11])


class Bumps(ShowsProgress):
    """Regions where the data exceed the null. Made by `FitResult.bumps`."""

    def __init__(
        self,
        analysis: Analysis,
        fit: Callable[[], FitRecord],
        search: BumpSearch,
        pointwise: Pointwise,
        alpha: float,
        plan: Plan,
    ) -> None:
        self._analysis, self._fit, self._search, self._alpha = analysis, fit, search, alpha
        self._pointwise, self._plan = pointwise, plan
        self._axis, self._cells = analysis.table.axis, search.whole.nulls.design.cells
        self._findings = found = search.run(alpha)
        self._regions = [self._region(excess, found.background) for excess in found.regions]
        self._strongest = found.strongest and self._region(*found.strongest)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each significant region of excess, strongest first.

        `low` and `high` are bin edges, or for counts the first and the last value. `background`
        is fitted outside all the regions, and `excess` is `observed` less that. `sigma` and
        `pvalue_local` would hold had the region been named in advance. `sigma_global` and
        `pvalue_global` allow for the whole search.
        """
        rows = [region[: len(_COLUMNS)] for region in self._regions]
        table = pd.DataFrame(rows, columns=_COLUMNS)
        return table if rows else table.astype(float)

    @property
    def strongest(self) -> pd.Series | None:
        """The row of the strongest excess, significant or not. ``None`` if there is no excess."""
        if self._strongest is None:
            return None
        return pd.Series(self._strongest[: len(_COLUMNS)], _COLUMNS, name="strongest")

    @property
    def pvalue(self) -> float:
        """The chance that background alone shows so strong an excess anywhere, at any width."""
        return 1.0 if self._strongest is None else self._strongest.pvalue_global

    @property
    def curve(self) -> pd.DataFrame:
        """The m-term comparison density and its pointwise p-value, with a row for each cell.

        The columns are `low`, `high`, `density`, `sigma` and `pvalue`. These p-values do not
        allow for the search. Beyond 1,024 cells, a row stands for several.
        """
        cells, series, sigma = self._series
        low, high = self._ends(cells.low, cells.high)
        columns = {"density": series, "sigma": sigma, "pvalue": ndtr(-sigma)}
        return pd.DataFrame({"low": low, "high": high, **columns})

    def summary(self) -> Summary:
        """Report the paper's four phases: test, explore, infer and sharpen."""
        fits = self._analysis.fits
        series = np.where(fits.nulls.p[0] > 0, fits.density[0], -np.inf)
        top, p, cells = int(series.argmax()), fits.nulls.p[0], fits.design.cells
        findings, strongest = self._findings, self._findings.strongest
        outside = findings.background
        record = SearchRecord(
            regions=self._regions,
            strongest=self._strongest,
            alpha=self._alpha,
            orders=self._search.orders,
            widths=self._search.widths,
            n_filters=findings.n_filters,
            chance=strongest and strongest[0].chance,
            dips=[self._phrase(cells) for cells in findings.dips],
            covered=float(1 - outside.nobs / max(outside.expected.sum(), 1.0)),
            summit=self._axis.phrase(cells.low[top], cells.high[top]),
            summit_u=float(p[: top + 1].sum() - p[top] / 2),
            summit_density=float(series[top]),
            template=template_note(self._analysis.null.family, self._analysis.counts),
        )
        return bump_summary(self._fit(), record)

    def plot(
        self, kind: Literal["significance", "spectrum"] = "significance", ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the -log10 p curves, or with ``"spectrum"`` the counts. Regions are shaded."""
        check_choice("plot kind", kind, ("significance", "spectrum"))
        whole, found = self._search.whole, self._findings
        edges, ticks = self._edges(self._cells), self._ticks()
        # A null for counts has long tails in which nothing is seen or expected.
        shown = np.flatnonzero(
            (whole.freq + whole.expected > 0.01) | whole.nulls.design.null.family.tabular
        )
        view = Steps(
            edges,
            (edges[shown[0]], edges[shown[-1] + 1]),
            [(edges[e.cells.start], edges[e.cells.stop]) for e in found.regions],
            self._analysis.counts.name or "value",
            ticks,
        )
        ax = style.axes_or_new(ax)
        if kind == "spectrum":
            draw_spectrum(ax, view, whole.freq, found.background.expected)
            return ax
        cells, _, sigma = self._series
        curves = {
            f"LP series, m = {self._analysis.order}": (self._edges(cells), _minus_log10(sigma))
        }
        leading = found.regions or ([found.strongest[0]] if found.strongest else [])
        widths = sorted({excess.width for excess in leading} - {0})
        if widths:
            name = (
                f"windows of {', '.join(map(str, widths[:5]))}{', ...' * (len(widths) > 5)} cells"
            )
            name = "single cells" if widths == [1] else name
            curves[name] = edges, _minus_log10(self._search.first.profile(widths))
        draw_significance(ax, view, curves)
        return ax

    def to_dict(self) -> dict[str, Any]:
        """Return the p-value, how it was found, and the regions, ready for JSON."""
        chance = self._findings.strongest and self._findings.strongest[0].chance
        return json_ready(
            {
                "pvalue": self.pvalue,
                "calibration": chance.calibration if chance else "none",
                "n_resamples": chance.n_resamples if chance else 0,
                "orders": self._search.orders,
                "widths": self._search.widths,
                "regions": self.table.to_dict("records"),
            }
        )

    def __repr__(self) -> str:
        where = ", ".join(repr(region.where) for region in self._regions)
        return f"Bumps(regions=[{where}], pvalue={self.pvalue:.4g})"

    @cached_property
    def _series(self) -> tuple[Cells, Array, Array]:
        fits = on_at_most(self._analysis.fits, _CURVE_CELLS)
        simulated = self._pointwise == "bootstrap"
        sigma = bootstrap_sigma(fits, self._plan) if simulated else saddlepoint_sigma(fits)
        return fits.design.cells, fits.density[0], sigma

    def _region(self, excess: Excess, background: Background) -> Bump:
        cells = excess.cells
        observed, expected = background.freq[cells], background.expected[cells]
        low, high = self._ends(self._cells.low[cells][:1], self._cells.high[cells][-1:])
        width = max(len(observed) // 3, 1)
        smooth = np.convolve(observed - expected, bell(np.arange(-width, width + 1), width))
        peak = self._cells.points[cells][smooth[width:-width].argmax()]
        return Bump(
            low=low.tolist()[0],
            high=high.tolist()[0],
            peak=self._axis.decode(np.array([peak])).tolist()[0],
            observed=int(observed.sum()),
            background=float(expected.sum()),
            excess=float(observed.sum() - expected.sum()),
            excess_se=math.sqrt(observed.sum() + background.variance_in(cells)),
            sigma=excess.sigma,
            pvalue_local=math.exp(log_ndtr(-excess.sigma)),
            sigma_global=max(float(-ndtri_exp(excess.chance.log_p)), 0.0),
            pvalue_global=math.exp(excess.chance.log_p),
            where=self._phrase(cells),
        )

    def _phrase(self, cells: slice) -> str:
        return self._axis.phrase(self._cells.low[cells][0], self._cells.high[cells][-1])

    def _ends(self, low: Array, high: Array) -> tuple[Array, Array]:
        axis = self._axis
        if isinstance(axis, BinAxis):
            return axis.edges[low.astype(np.intp)], axis.edges[high.astype(np.intp) + 1]
        return axis.decode(low), axis.decode(high)

    def _edges(self, cells: Cells) -> Array:
        """Return where the cells begin and end on a plot."""
        if isinstance(self._axis, BinAxis):
            return finite_edges(self._axis.edges)[cells.edges.astype(np.intp)]
        return np.where(np.isinf(cells.edges), cells.low[-1] + 1, cells.edges) - 0.5

    def _ticks(self) -> dict[float, str]:
        if not isinstance(self._axis, LabelAxis):
            return {}
        codes = self._cells.low[:: len(self._cells) // 25 + 1]
        return {code: self._axis.label(code, code) for code in codes}


def _minus_log10(sigma: Array) -> Array:
    return -log_ndtr(-sigma) / math.log(10)


def hunt(
    analysis: Analysis,
    fit: Callable[[], FitRecord],
    orders: Sequence[int] | None,
    widths: Sequence[int] | None,
    pointwise: Pointwise,
    alpha: float | None,
    plan: Plan,
) -> Bumps:
    """Check the options of `FitResult.bumps`, and run the search."""
    check_choice("pointwise= option", pointwise, get_args(Pointwise))
    alpha = analysis.options.alpha if alpha is None else check_level("alpha", alpha)
    if not analysis.table.ordered:
        raise ValueError(
            "A bump is a run of neighbouring cells, and these categories have no order. Look at "
            "the residuals in augment(), or pass an ordered Categorical."
        )
    if analysis.options.support == "observed":
        raise ValueError(
            'support="observed" ends the null at a value that was seen, which would pass for a '
            "bump. Fit again without it."
        )
    warn_of_noisy_template(analysis.null.family, analysis.counts)
    fits = on_at_most(analysis.fits, SEARCH_CELLS)
    cells = len(fits.design.cells)
    if fits.design.null.family.tabular and has_merged_cells(fits):
        warn(
            f"The search merges the {len(analysis.fits.design.cells)} cells into {cells}, which "
            f"dilutes a narrower peak. To keep every cell, search {SEARCH_CELLS} at a time."
        )
    default_order = (analysis.order,) if analysis.order else ()
    orders = default_order if orders is None else _checked("orders", orders, MAX_ORDER)
    widths = default_widths(cells) if widths is None else _checked("widths", widths, cells)
    if not orders and not widths:
        raise ValueError(
            "orders and widths are both empty, which leaves nothing to scan. Give one."
        )
    return Bumps(
        analysis, fit, BumpSearch(Background.of(fits), orders, widths, plan), pointwise, alpha, plan
    )


def _checked(name: str, values: object, most: int) -> tuple[int, ...]:
    if not is_listing(values):
        raise ValueError(f"{name}={values!r} must be a list of whole numbers, as in {name}=[2, 8].")
    chosen = tuple(sorted({check_whole(f"An entry of {name}", value) for value in values}))
    if chosen and chosen[-1] > most:
        raise ValueError(f"{name} has {chosen[-1]}, but the limit here is {most}. Lower it.")
    return chosen
