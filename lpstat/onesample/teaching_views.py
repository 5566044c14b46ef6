"""Prepares the teaching plots of a plain fit."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lpstat.audience import ask_plot
from lpstat.data.axis import Axis, BinAxis
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_whole
from lpstat.nulls.base import title_of
from lpstat.onesample import graphical, teaching_plots
from lpstat.report.fit_plots import draw_pit
from lpstat.report.style import Paint


def teaching_painters(analysis: Analysis) -> dict[str, Callable[..., Paint]]:
    fits, table = analysis.fits, analysis.table
    variable = analysis.counts.name or "value"

    def need_counts(kind: str) -> None:
        if type(table.axis) is not Axis or (kind == "qq" and table.grouped):
            raise ValueError(
                f"{ask_plot(kind)} needs exact counts. For these data, try {ask_plot('pit')}."
            )

    def basis(orders: Sequence[int] | None = None) -> Paint:
        m = int(fits.nulls.order[0])
        wanted = (
            range(1, min(m, 4) + 1) if orders is None else [check_whole("order", j) for j in orders]
        )
        if not wanted or max(wanted) > m:
            raise ValueError(f"orders={list(wanted)} must be among this fit's m={m} orders.")
        terms = {order: fits.nulls.basis[0, order - 1] for order in wanted}
        return partial(
            teaching_plots.draw_basis, u=np.append(0, np.cumsum(fits.nulls.p)), terms=terms
        )

    def poissonness() -> Paint:
        need_counts("poissonness")
        points, null = graphical.metameters(fits), title_of(analysis.null.family)
        return partial(teaching_plots.draw_poissonness, points=points, null=null, variable=variable)

    def ord_plot() -> Paint:
        need_counts("ord")
        return partial(
            teaching_plots.draw_ord, points=graphical.ord_ratios(fits), variable=variable
        )

    def qq() -> Paint:
        binned = isinstance(table.axis, BinAxis)
        if not binned:
            need_counts("qq")
        values, points = table.axis.decode(fits.design.cells.points), graphical.quantiles(fits)
        return partial(
            teaching_plots.draw_qq,
            points=points,
            values=values,
            variable=variable,
            whole=not binned,
        )

    def pit(bins: int = 10) -> Paint:
        histogram = graphical.pit_histogram(fits, check_whole("bins", bins, 2))
        return partial(draw_pit, histogram=histogram)

    return {"basis": basis, "poissonness": poissonness, "ord": ord_plot, "qq": qq, "pit": pit}
