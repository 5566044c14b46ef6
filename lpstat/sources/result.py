"""`SourcesResult`: what `separate_sources` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import as_array, refuse_collections
from lpstat.data.containers import with_index
from lpstat.data.labels import matched
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_choice
from lpstat.nulls.base import title_of
from lpstat.report import style
from lpstat.report.numbers import plural
from lpstat.report.summary import Summary
from lpstat.sources.report import SourcesRecord, draw_directions, draw_dss, sources_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SourcesResult:
    """Sources, placed by how they depart from a null. Made by `separate_sources`.

    Attributes
    ----------
    names : Index
        A frame's index, or 0, 1, 2, ... Every array has the sources in this order.
    nobs : array, shape (sources,)
    transform : array, shape (sources, m)
        The LP transform matrix: each source's coefficients. An empty source has zeros.
    coordinates : array, shape (sources, 2)
        The points of the DSS plot.
    singular_values : array
        Those of the transform, once its rows are scaled for their sizes. Largest first.
    directions : array, shape (m, singular values)
        The right singular vectors: each column is the mix of LP terms behind one axis.
    pvalue : array, shape (sources,)
        For `statistic`, at the source's own size. It does not depend on the axes, which the data
        chose. Below 1e-16 it says only that it is tiny. An empty source has 1.
    qvalue : array, shape (sources,)
        Benjamini and Hochberg's, among the sources that are not empty.
    """

    names: pd.Index
    nobs: Array
    transform: Array
    coordinates: Array
    singular_values: Array
    directions: Array
    pvalue: Array
    qvalue: Array
    _analysis: Analysis
    _notes: tuple[str, ...]

    @property
    def discovery_index(self) -> Array:
        """Each source's squared distance from the origin of the DSS plot."""
        return (self.coordinates**2).sum(axis=1)

    @property
    def statistic(self) -> Array:
        """Each source's size times the sum of its squared coefficients."""
        return self.nobs * (self.transform**2).sum(axis=1)

    @property
    def m(self) -> int:
        """The highest LP order in use."""
        return int(self.transform.shape[1])

    @property
    def params(self) -> pd.Series:
        """The common null's parameters."""
        values = {name: value[0] for name, value in self._analysis.params.items()}
        return pd.Series(values, dtype=float, name="params")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each source, with its coordinates as `axis1` and `axis2`."""
        axes = {"axis1": self.coordinates[:, 0], "axis2": self.coordinates[:, 1]}
        members = ("discovery_index", "statistic", "pvalue", "qvalue")
        tests = {name: getattr(self, name) for name in members}
        return pd.DataFrame({"nobs": self.nobs, **axes, **tests}, self.names, copy=True)

    def summary(self, top: int = 10) -> Summary:
        """Count the discoveries, and list the `top` sources by their discovery index."""
        return sources_summary(self._record, top)

    def plot(
        self,
        kind: Literal["dss", "directions"] = "dss",
        ax: "Axes | None" = None,
        *,
        groups: Any = None,
    ) -> "Axes":
        """Draw the DSS plot, or with ``"directions"`` the shape that each of its axes stands for.

        The DSS plot marks the discoveries, unless `groups` gives each source a label to mark.
        """
        check_choice("plot kind", kind, ("dss", "directions"))
        groups = with_index(groups)
        if isinstance(groups, pd.Series):
            groups = matched(groups, self.names, ("groups", "the sources"), strict=False)
        if groups is not None and (kind != "dss" or as_array(groups).shape != self.nobs.shape):
            raise ValueError(
                f"groups= is for the DSS plot, and needs a label for each of {len(self.nobs)} "
                "sources."
            )
        if groups is not None:
            refuse_collections(as_array(groups), "groups")
        ax = style.axes_or_new(ax)
        if kind == "dss":
            draw_dss(ax, self._record, groups)
        else:
            nulls = self._analysis.fits.nulls
            draw_directions(ax, nulls.p[0], self.directions[:, :2].T @ nulls.basis[0, : self.m])
        return ax

    def __repr__(self) -> str:
        sources = plural(len(self.nobs), "source")
        return f"<SourcesResult: {sources}, m={self.m}; see .summary() and .plot()>"

    @property
    def _record(self) -> SourcesRecord:
        analysis, squares = self._analysis, self.singular_values**2
        shares = np.append(squares, 0.0)[:2] / max(squares.sum(), 1e-300)
        facts = (title_of(analysis.null.family), len(analysis.counts), self.m)
        return SourcesRecord(self.table, *facts, shares, analysis.options.alpha, self._notes)
