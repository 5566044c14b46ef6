"""Prepares the plots of a result's rows."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.errors import check_whole
from lpstat.regression import plots
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.dependence import Dependence, Serial
from lpstat.regression.grouping import FITTED_MEAN, group_terms, positions, row_variables
from lpstat.regression.residuals import RowResiduals, autocorrelations, smooth_of
from lpstat.regression.scoring.groups import adjusted
from lpstat.report.fit_plots import draw_pit
from lpstat.report.style import Paint

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def row_painters(
    analysis: RegressionAnalysis,
    plotted: Callable[[], RegressionAnalysis],
    placed: Callable[[], RowResiduals],
    worst: Callable[[], tuple[str, int]],
    serial: Dependence | None,
) -> dict[str, Callable[..., Paint]]:
    """`placed` gives the residuals of the `plotted` rows.

    `worst` gives the variable, and the order of the score, with the clearest trend.
    """

    def named(
        variable: object, rows: RegressionAnalysis = analysis
    ) -> tuple[str, Array | pd.Categorical]:
        name, values = next(iter(row_variables(rows, variable).items()))
        if name == FITTED_MEAN and np.isinf(values).any():  # as a power law's may be
            return f"rank of the {name}", pd.Series(values).rank().to_numpy()
        return name, values

    def marked(paint: Paint) -> Paint:
        """Say below the plot if the residuals are those of a sample."""
        shown = plotted().nobs

        def with_note(ax: "Axes") -> None:
            paint(ax)
            ax.set_xlabel(f"{ax.get_xlabel()} (a sample of {shown} observations)")

        return paint if shown == analysis.nobs else with_note

    def by(variable: object = FITTED_MEAN, groups: int | None = None) -> Paint:
        tables = group_terms(analysis, FITTED_MEAN if variable is None else variable, groups)
        flagged = adjusted(tables)[0] <= analysis.options.alpha
        return partial(plots.draw_groups, table=tables[0], flagged=flagged)

    def scores(variable: object = None, order: int | None = None) -> Paint:
        variable, own = worst() if variable is None else (variable, 1)
        order = own if order is None else check_whole("order", order)
        if order > analysis.order:
            raise ValueError(f"order={order} must be among this fit's m={analysis.order} orders.")
        name, values = named(variable)
        smooth = smooth_of(analysis.fits, values, order)
        return partial(plots.draw_scores, smooth=smooth, variable=name, order=order)

    def residuals(variable: object = FITTED_MEAN, rng: Seed = None) -> Paint:
        rows = plotted()
        name, values = named(FITTED_MEAN if variable is None else variable, rows)
        (x, levels), found = positions(values), placed().quantile(rng)
        draw = partial(plots.draw_residuals, x=x, residuals=found, levels=levels, variable=name)
        return marked(partial(draw, weights=rows.model.weights))

    def qq(rng: Seed = None) -> Paint:
        points = placed().against_normal(rng)
        return marked(partial(plots.draw_normal_quantiles, points=points, detrended=False))

    def worm(rng: Seed = None) -> Paint:
        points = placed().against_normal(rng)
        return marked(partial(plots.draw_normal_quantiles, points=points, detrended=True))

    def pit(bins: int = 10) -> Paint:
        return marked(partial(draw_pit, histogram=placed().pit(check_whole("bins", bins, 2))))

    def autocorrelation(lags: int | None = None) -> Paint:
        time, groups = analysis.structure
        if time is None or not isinstance(serial, Serial):
            raise ValueError(f"The plot of autocorrelation needs {ask('time')}. Fit again with it.")
        wanted = None if lags is None else check_whole("lags", lags)
        found, within = autocorrelations(serial, analysis.fits, wanted), groups and groups.name
        return partial(
            plots.draw_autocorrelations, found=found, time=time.name, within=within or ""
        )

    kinds = (by, scores, residuals, qq, worm, pit, autocorrelation)
    return {paint.__name__: paint for paint in kinds}
