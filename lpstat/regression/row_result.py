"""`RowResult`: what every result offers that has a null for each row."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.core.sharpening import Maxent
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts
from lpstat.engine.bands import Around
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Scored
from lpstat.engine.tables.analysis import Analysis
from lpstat.model import parameters
from lpstat.model.distribution import checked_probabilities
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.regression import description, report, views
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.estimates import RowEstimates
from lpstat.regression.grouping import FITTED_MEAN, group_frame, group_terms
from lpstat.regression.painters import row_painters
from lpstat.regression.residuals import RowResiduals
from lpstat.regression.sampling import plotted
from lpstat.regression.scoring.groups import GroupTerms
from lpstat.regression.scoring.margins import Margin, margin_of
from lpstat.regression.sharpened import sharpened
from lpstat.regression.trends import clearest
from lpstat.report.records import Bars, FitRecord, Sharpening
from lpstat.report.style import Paint
from lpstat.results.bars import bars_of
from lpstat.results.base import PANELS
from lpstat.results.inference import Bands
from lpstat.results.sharpened import by_order
from lpstat.results.views import panel_painters


class RowResult(RowEstimates):
    """A null for each row, its test and its sharpened model."""

    def __init__(self, analysis: RegressionAnalysis) -> None:
        vars(self).update(
            _analysis=analysis,
            _options=analysis.options,
            _null_name=analysis.model.family.name,
            _null_title=analysis.title,
        )

    def __reduce__(self) -> tuple[type["RowResult"], tuple[RegressionAnalysis]]:
        return type(self), (self._analysis,)

    @property
    def counts(self) -> Counts:
        return self._analysis.counts

    @property
    def nobs(self) -> int:
        return self._analysis.nobs

    @property
    def llf(self) -> float:
        return float(self._analysis.top.llf[0])

    @property
    def theta(self) -> pd.Series:
        return by_order(self._solution[1].theta, "theta", self.selected)

    @property
    def kl(self) -> float:
        """The least relative entropy from the null that the selected coefficients allow.

        It measures the misfit. That of `model`, which must keep each row's mean, differs.
        """
        return float(self._solution[1].kl[0])

    @property
    def log_partition(self) -> float:
        """The mean of the constants that normalise the maxent model, of which each row has one."""
        return float(self._solution[1].log_partition[0])

    @cached_property
    def null(self) -> RowDistribution:
        """The fitted null of each row."""
        return RowDistribution(self._analysis.model, *self._analysis.fitted_rows(), UNSHARPENED)

    @cached_property
    def model(self) -> RowDistribution:
        """Each row's sharpened model. It has the null's mean, and with no term its shape too."""
        return RowDistribution(self._analysis.model, *self._analysis.fitted_rows(), self._tilt)

    @cached_property
    def shrunk_model(self) -> RowDistribution:
        """`model` with its coefficients shrunk, as in `FitResult.shrunk_model`."""
        return RowDistribution(
            self._analysis.model, *self._analysis.fitted_rows(), self._shrunk_tilt
        )

    def comparison_density(self, u: ArrayLike) -> Array:
        """Return d(u), averaged over the rows and over each hundredth of u."""
        steps = views.model_steps(self._analysis, self._tilt)
        step = np.ceil(checked_probabilities("u", u) * len(steps)).astype(np.intp) - 1
        return steps[np.maximum(step, 0)]

    def scores(self) -> pd.DataFrame:
        """Return T_1..T_m of each observation in its own null. The column means are `coef`."""
        analysis = self._analysis.expanded
        return pd.DataFrame(analysis.fits.scores().T, analysis.rows, self.coef.index)

    def residuals(self, rng: Seed = None) -> pd.Series:
        """Return Dunn and Smyth's quantile residuals, which are standard normal under the null.

        Each is drawn from within its count's step of the distribution function. With no `rng`
        the seed is fixed.
        """
        rows = self._analysis.expanded
        placed = self._residuals if rows is self._plotted else RowResiduals.of(rows)
        return pd.Series(placed.quantile(rng), rows.rows, name="residual")

    def by(self, variable: object = None, groups: int | None = None) -> pd.DataFrame:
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
            `pvalue` errs upward in a small group, and `pvalue_adjusted` allows for every row of
            this table, by Bonferroni's rule. With draws, both are ranks among them.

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
        return group_frame(group_terms(self._analysis, variable, groups))

    def augment(self) -> pd.DataFrame:
        """Return a row for each value, as a plain fit does. Expected counts are sums over rows."""
        return views.by_value(self._margin)

    @property
    def _effective_nobs(self) -> float:
        return self._analysis.model.total_weight

    @property
    def _n_parameters(self) -> int:
        return self._analysis.model.width

    @cached_property
    def _groups(self) -> list[GroupTerms]:
        return group_terms(self._analysis)

    @property
    def _fits(self) -> Scored:
        return self._analysis.fits

    @property
    def _as_one_sample(self) -> Analysis:
        self._require_independence("The search for bumps")
        return views.marginal_analysis(self._analysis, self._margin)

    @property
    def _in_words(self) -> str:
        return f"the {self._null_title} ({self._analysis.described}), for some coefficients"

    def _bands(self, level: float, around: Around, plan: Plan) -> Bands:
        return views.bands_of(self._analysis, self._tilt, level, around, plan)

    @cached_property
    def _solution(self) -> tuple[Tilt, Maxent]:
        return sharpened(self._analysis, self.selected, self._selected_coef)

    @cached_property
    def _shrunk_tilt(self) -> Tilt:
        return sharpened(self._analysis, self.selected, self._selected_coef, self._shrinkage)[0]

    @property
    def _tilt(self) -> Tilt:
        return self._solution[0]

    @cached_property
    def _margin(self) -> Margin:
        return margin_of(self._analysis.fits.nulls.strata, self._analysis.y, self._tilt)

    @cached_property
    def _sharpening(self) -> Sharpening:
        (tilt, maxent), margin = self._solution, self._margin
        figures = (margin.constant, float(maxent.kl[0]), margin.moved, bool(maxent.boundary[0]))
        return Sharpening(tilt.form, tilt.terms, tilt.weights.tolist(), *figures, by_row=True)

    @cached_property
    def _record(self) -> FitRecord:
        analysis, rejected, alpha = self._analysis, self._misshapen, self._options.alpha
        trend = None if rejected else self._trend  # a wrong family would make it reject too
        shown, about_errors = self._shown_parameters()
        notes = [
            *about_errors,
            *parameters.cautions(analysis.model, analysis.y, analysis.top),
            *parameters.remarks(analysis.model, analysis.top),
            *description.crowding(analysis),
        ]
        return FitRecord(
            null=self._null_title,
            facts=description.data_facts(analysis),
            nobs=round(self._effective_nobs),
            parameters=shown,
            llf=self.llf,
            aic=self.aic,
            notes=[*analysis.notes, *notes],
            terms=self._terms,
            select=self._options.select,
            test=self._default_test,
            alpha=alpha,
            model=self._sharpening,
            effect_size=self._effect_size,
            diagnosis=description.diagnosis(self._margin, self._causes) if rejected else None,
            untestable="" if self._has_test else description.why_untestable(analysis),
            converged=bool(analysis.top.converged[0]),
            parts=[
                *report.allowance(analysis.sandwich),
                *report.parts(analysis.structure, self._shape_pvalue, self._dependence, trend),
            ],
            independent_variances=getattr(analysis.fits.nulls, "independent_variances", None),
            residual_df=self._residual_df,
            dependence_allowed=analysis.structure.given or analysis.is_robust,
            repeats=analysis.repeats,
            has_formula=not analysis.model.predictors[0].held,
        )

    def _bars(self) -> Bars:
        (cells, tallies), grouped = self._margin[:2], self._fits.nulls.grouped
        return bars_of(
            tallies, cells, Axis(), grouped, self._analysis.response, bool(self.selected)
        )

    def _painters(self) -> dict[str, Callable[..., Paint]]:
        serial = self._dependence_tests.get("serial")
        kinds = panel_painters(self._bars, self._coefficient_view, self.bands) | row_painters(
            self._analysis,
            lambda: self._plotted,
            lambda: self._residuals,
            lambda: self._clearest_trend or (FITTED_MEAN, 1),
            serial,
        )
        return kinds | {
            "recommended": lambda: partial(self._recommendation.plot, "density"),
            "tail": lambda: partial(self._recommendation.plot, "tail"),
        }

    @property
    def _panels(self) -> tuple[str, ...]:
        serial = self._dependence_tests.get("serial") if self._dependence else None
        own = ["autocorrelation"] * bool(serial and serial.testable(self._fits)[0])
        own += ["scores"] * bool(self._clearest_trend)
        first = "recommended" if self._wants_recommendation else PANELS[0]
        return (first, *PANELS[1 : len(PANELS) - len(own)], *own)

    @cached_property
    def _clearest_trend(self) -> tuple[str, int] | None:
        return clearest(self._trend_test, self._analysis.fits)

    @cached_property
    def _residuals(self) -> RowResiduals:
        return RowResiduals.of(self._plotted)

    @cached_property
    def _plotted(self) -> RegressionAnalysis:
        return plotted(self._analysis)


def analysis_of_rows(result: RowResult) -> RegressionAnalysis:
    """Return the counts and the fitted model inside `result`, for lpstat's own use."""
    return result._analysis
