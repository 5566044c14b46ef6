"""`RegressionResult`: what `diagnose` returns, and `fit` for a formula with covariates."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.columns import whole_numbers
from lpstat.engine.resampling import make_plan
from lpstat.engine.term_tests import TermTests
from lpstat.errors import check_choice, check_level
from lpstat.regression import description, views
from lpstat.regression.distribution import RowDistribution
from lpstat.regression.grouping import group_frame, group_terms
from lpstat.regression.likelihood import parameters
from lpstat.regression.scoring.calibration import row_term_tests, run_row_test
from lpstat.regression.scoring.groups import GroupTerms
from lpstat.regression.scoring.margins import Margin, diagnose_rows, margin_of
from lpstat.regression.scoring.methods import make_row_method
from lpstat.regression.scoring.sharpening import SharedMaxent, Tilt, fourier_tilt, solve_shared
from lpstat.regression.study import Study
from lpstat.report.records import FitRecord, ParameterRow, Sharpening
from lpstat.results.bars import bars_of
from lpstat.results.base import Result
from lpstat.results.inference import Bands, TestResult
from lpstat.results.sharpened import by_order
from lpstat.results.views import panel_painters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PROBABILITIES = 50_000_000
_UNSHARPENED = Tilt("maxent", (), np.zeros(0), np.zeros(0))


class RegressionResult(Result):
    """A fitted count regression, its test and its sharpened model.

    Each row is scored in the LP basis of its own fitted null, and `coef` holds the means of those
    scores. `params` has the regression's coefficients, and then the family's other parameters.
    It is immutable and picklable, and computes nothing expensive until asked.

    Examples
    --------
    >>> import lpstat
    >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
    >>> res = lpstat.fit("visits ~ chronic + school", data=nmes, null="nb")
    >>> list(res.params.index)
    ['Intercept', 'chronic', 'school', 'size']
    """

    _study: Study

    def __init__(self, study: Study) -> None:
        vars(self).update(
            _study=study,
            _options=study.options,
            _null_name=study.model.name,
            _null_title=f"{study.model.title} regression",
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return RegressionResult, (self._study,)

    @property
    def nobs(self) -> int:
        return len(self._study.y)

    @property
    def params(self) -> pd.Series:
        return pd.Series({e.name: e.value for e in self._estimates}, dtype=float, name="params")

    @property
    def bse(self) -> pd.Series:
        return pd.Series({e.name: e.se for e in self._estimates}, dtype=float, name="bse")

    @property
    def llf(self) -> float:
        return float(self._study.top.llf[0])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals for `params`, in the columns `lower` and `upper`.

        That of `size` is symmetric in its logarithm. A parameter with no finite standard error
        gets its whole range.
        """
        z = -ndtri(check_level("alpha", alpha) / 2)
        limits = [estimate.interval(z) for estimate in self._estimates]
        return pd.DataFrame(limits, self.params.index, ["lower", "upper"], dtype=float)

    @property
    def theta(self) -> pd.Series:
        return by_order(self._maxent.theta, "theta", self.selected)

    @property
    def log_partition(self) -> float:
        """The mean of the constants that normalise the maxent model, of which each row has one."""
        return self._maxent.log_partition

    @cached_property
    def null(self) -> RowDistribution:
        """The fitted null of each row."""
        return RowDistribution(self._study.model, *self._study.fitted_rows(), _UNSHARPENED)

    @cached_property
    def model(self) -> RowDistribution:
        """The sharpened model of each row. With no term selected, it equals the null."""
        return RowDistribution(self._study.model, *self._study.fitted_rows(), self._tilt)

    def predict(
        self,
        data: Any = None,
        which: str = "prob",
        *,
        values: Any = None,
        sharpened: bool = True,
        exposure: Any = None,
        offset: Any = None,
        size: Any = None,
    ) -> Any:
        """Predict from the sharpened model, for new rows or for the fitted ones.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The covariates of new rows.
        which : {"prob", "mean", "var", "distribution"}
            ``"prob"`` gives a DataFrame with a column for each of `values`, and
            ``"distribution"`` a `RowDistribution`. The others give a Series.
        values : array_like, optional
            By default from 0 to the largest count seen, or further if the rows' probabilities
            need it to add up to within 1e-9 of 1.
        sharpened : bool
            False predicts from the null.
        exposure, offset, size : str, number or array_like, optional
            Those of the new rows; `size` is a binomial's trials. If the fit had one as a column
            name or a number, that is the default.

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
        >>> res = lpstat.fit("visits ~ chronic", data=nmes, null="nb")
        >>> res.predict({"chronic": [0, 4]}, values=[0, 1]).shape
        (2, 2)
        """
        check_choice("prediction", which, ("prob", "mean", "var", "distribution"))
        if values is not None and which != "prob":
            raise ValueError(f'values= is for which="prob", not {which!r}. Leave it out.')
        study, given = self._study, {"exposure": exposure, "offset": offset, "size": size}
        if data is not None:
            tilt = self._tilt if sharpened else _UNSHARPENED
            rows = RowDistribution(study.model, *study.new_rows(data, **given), tilt)
        elif any(value is not None for value in given.values()):
            raise ValueError("exposure=, offset= and size= describe new rows. Pass data= too.")
        else:
            rows = self.model if sharpened else self.null
        if which != "prob":
            return (
                rows
                if which == "distribution"
                else pd.Series(getattr(rows, which)(), rows.index, name=which)
            )
        if values is None:
            wanted: Any = range(int(max(study.y.max(), rows.ppf(1 - 1e-9).max())) + 1)
        else:
            wanted = whole_numbers(np.ravel(values), "values")
        if len(wanted) * len(rows) > _MOST_PROBABILITIES:
            raise ValueError(
                f"{len(rows)} rows by {len(wanted)} values are beyond the limit of "
                f'{_MOST_PROBABILITIES} probabilities. Pass fewer values=, or which="distribution".'
            )
        columns = pd.Index(wanted, name=study.response)
        return pd.DataFrame(rows.pmf(columns.to_numpy()[:, None]).T, rows.index, columns)

    def scores(self) -> pd.DataFrame:
        """Return T_1..T_m of each observation in its own null. The column means are `coef`."""
        return pd.DataFrame(self._study.fits.scores()[0].T, self._study.rows, self.coef.index)

    def by(self, variable: Any = None, groups: int | None = None) -> pd.DataFrame:
        """Return the first four LP terms within groups of rows, to show where the model fails.

        ``plot("by", variable=..., groups=...)`` draws them.

        Parameters
        ----------
        variable : str or array_like, optional
            ``"fitted mean"``, a covariate's name, or a value for each row, such as a column that
            is not in the model. By default, the fitted mean and each covariate in turn.
        groups : int, optional
            How many quantile groups a number is cut into: by default 5, or fewer in a small
            sample. A category keeps its levels, with all but the commonest 20 pooled.

        Returns
        -------
        DataFrame
            A row for each group and term. `statistic` allows for the bias that estimation leaves.
            `pvalue` errs upward in a small group, and `pvalue_adjusted` pays for every row of
            this table, by Bonferroni's rule.

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
        >>> table = lpstat.fit("visits ~ chronic", data=nmes, null="nb").by("chronic")
        >>> table["group"].unique().tolist()
        ['0', '1', '2', '3 to 8']
        """
        if variable is None and groups is None:
            return group_frame(self._groups)
        return group_frame(group_terms(self._study, variable, groups))

    def test(
        self,
        method: str = "lp",
        *,
        n_resamples: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> TestResult:
        """Test the null. Every p-value allows for the estimated coefficients, and for selection.

        `method` is ``"lp"``, ``"compressive"``, ``"dispersion"`` or ``"zeros"``; the others need
        one null for all rows. The arguments are those of `FitResult.test`. Each simulated sample
        keeps the covariates, and is refitted.
        """
        chosen = make_row_method(method, self._options.select, **options)
        listed = getattr(chosen.plain, "select", None)
        if isinstance(listed, tuple) and max(listed, default=0) > self.m:
            raise ValueError(f"select={list(listed)} goes beyond m={self.m}. Fit with a larger m.")
        plan = make_plan(n_resamples, rng, n_jobs, progress)
        words = f"the {self._null_title} ({self._study.described}), for some coefficients"
        fits, alpha = self._study.fits, self._options.alpha
        return TestResult(**run_row_test(method, chosen, fits, plan, words, alpha))

    def bands(
        self,
        level: float = 0.95,
        *,
        n_resamples: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bands:
        """Return null bands for the rows' mean comparison density, with all m terms."""
        plan = make_plan(n_resamples, rng, n_jobs, progress)
        return views.bands_of(self._study, self._tilt, check_level("level", level), plan)

    def augment(self) -> pd.DataFrame:
        """Return a row for each value, as a plain fit does. Expected counts are sums over rows."""
        return views.by_value(self._margin)

    @cached_property
    def _estimates(self) -> list[parameters.Estimate]:
        return parameters.estimates(self._study.model, self._study.y, self._study.top)

    @property
    def _n_parameters(self) -> int:
        return self._study.model.width

    @property
    def _coef(self) -> Array:
        return self._study.fits.coef[0]

    @property
    def _coef_se(self) -> Array:
        return np.sqrt(self._study.fits.variances[0] / self.nobs)

    @cached_property
    def _terms(self) -> TermTests:
        return row_term_tests(self._study.fits)

    @cached_property
    def _default_test(self) -> TestResult:
        return self.test()

    @cached_property
    def _groups(self) -> list[GroupTerms]:
        return group_terms(self._study)

    @cached_property
    def _maxent(self) -> SharedMaxent:
        return solve_shared(self._study.fits.nodes, fourier_tilt(self._study.fits, self.selected))

    @cached_property
    def _tilt(self) -> Tilt:
        tilt = fourier_tilt(self._study.fits, self.selected)
        if self._options.form == "fourier":
            return tilt
        return tilt._replace(form="maxent", weights=self._maxent.theta)

    @cached_property
    def _margin(self) -> Margin:
        return margin_of(self._study.fits, self._tilt)

    @cached_property
    def _sharpening(self) -> Sharpening:
        tilt, maxent, margin = self._tilt, self._maxent, self._margin
        size = float(np.linalg.norm(self._coef[[order - 1 for order in tilt.orders]]))
        figures = (margin.constant, maxent.kl, size, margin.moved, maxent.boundary)
        return Sharpening(tilt.form, tilt.orders, tilt.weights.tolist(), *figures, by_row=True)

    @cached_property
    def _record(self) -> FitRecord:
        study, rejected, alpha = self._study, self._rejected, self._options.alpha
        notes = [*parameters.cautions(study.model, study.top), *parameters.remarks(self._estimates)]
        return FitRecord(
            null=self._null_title,
            facts=description.data_facts(study),
            nobs=self.nobs,
            parameters=[ParameterRow(*estimate[:4]) for estimate in self._estimates],
            llf=self.llf,
            aic=self.aic,
            notes=[*study.notes, *notes],
            terms=self._terms,
            select=self._options.select,
            test=self._default_test,
            alpha=alpha,
            model=self._sharpening,
            diagnosis=diagnose_rows(study.fits, self._margin, alpha, study.rows)
            if rejected
            else None,
            untestable="" if self.testable else description.why_untestable(study),
            remedies=study.model.remedies,
            extra=description.findings(study, self._groups, rejected) if self.testable else (),
        )

    def _painters(self) -> dict[str, Callable[..., Callable[["Axes"], None]]]:
        def bars() -> Any:
            cells, tallies = self._margin[:2]
            return bars_of(tallies, cells, Axis(), False, self._study.response, bool(self.selected))

        by = partial(views.group_painter, self._study)
        return {**panel_painters(bars, self._coefficient_view, self.bands), "by": by}
