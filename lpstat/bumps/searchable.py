"""Gives a result its `bumps` method."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lpstat.core.seeds import Seed
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.report.records import FitRecord
from lpstat.results.base import Result

if TYPE_CHECKING:
    from lpstat.bumps.pointwise import Pointwise
    from lpstat.bumps.result import Bumps


class Searchable(Result):
    def bumps(
        self,
        *,
        orders: Sequence[int] | None = None,
        widths: Sequence[int] | None = None,
        pointwise: "Pointwise" = "saddlepoint",
        alpha: float | None = None,
        n_resamples: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Bumps":
        """Search for regions where the data exceed the null, at several resolutions.

        In a regression it searches the counts of each value against their sums over the rows, and
        its p-values err upward.

        Parameters
        ----------
        orders : list of int, optional
            The orders of the LP series to scan. By default `m`.
        widths : list of int, optional
            The widths, in cells, of bell-shaped windows to scan. By default 1, 2, 3, 5, 8, ... up
            to a third of the cells. ``[]`` leaves the series alone, as in the paper.
        pointwise : {"saddlepoint", "bootstrap"}
            How `Bumps.curve` gets its p-values. The paper's bootstrap stops at 1 / (B + 1).
        alpha : float, optional
            List the regions whose global p-value is at most this. By default the fit's own.
        n_resamples, rng, n_jobs, progress
            As for `test`. The default is up to 3,999 pseudo-experiments with a fixed seed.

        Examples
        --------
        >>> import lpstat
        >>> from scipy import stats
        >>> from lpstat.datasets.hep import simulate_hep
        >>> found = lpstat.fit(simulate_hep(rng=1), null=stats.expon(scale=20)).bumps()
        >>> [(row.low < 125 < row.high, row.sigma > 5) for row in found.table.itertuples()]
        [(True, True)]
        """
        from lpstat.bumps.result import hunt

        plan = make_plan(n_resamples, rng, n_jobs, progress)
        return hunt(self._as_one_sample, self._recorded, orders, widths, pointwise, alpha, plan)

    @property
    @abstractmethod
    def _as_one_sample(self) -> Analysis: ...

    def _recorded(self) -> FitRecord:
        return self._record
