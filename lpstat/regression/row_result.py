"""`RowResult`: what every result offers that has a null for each row."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from lpstat.bumps.searchable import Searchable
from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.core.sharpening import Maxent
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts
from lpstat.engine.bands import Around
from lpstat.engine.calibration import calibrate
from lpstat.engine.causes.records import Cause
from lpstat.engine.methods.catalogue import METHODS, ROW_METHODS
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.methods.method import Method
from lpstat.engine.outcome import Outcome
from lpstat.engine.resampling import Plan, make_plan
from lpstat.engine.scored import Scored
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_choice, check_level, unknown_name
from lpstat.nulls.distribution import checked_probabilities
from lpstat.recommendation.candidates import Nulls
from lpstat.regression import description, report, views
from lpstat.regression.advice.result import RegressionRecommendation, call_block, recommend_rows
from lpstat.regression.alikeness import Alikeness, alikeness, shared_out
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.causes.findings import row_causes
from lpstat.regression.causes.wording import row_entry
from lpstat.regression.dependence import Dependence, WithDependence, dependence_tests
from lpstat.regression.distribution import RowDistribution
from lpstat.regression.grouping import FITTED_MEAN, group_frame, group_terms
from lpstat.regression.likelihood import parameters
from lpstat.regression.painters import row_painters
from lpstat.regression.residuals import RowResiduals
from lpstat.regression.scoring.groups import GroupTerms
from lpstat.regression.scoring.margins import Margin, margin_of
from lpstat.regression.scoring.sharpening import UNSHARPENED, Tilt
from lpstat.regression.sharpened import sharpened
from lpstat.regression.trends import TrendTest, clearest, trends_of
from lpstat.report.causes import CauseEntry, frame_of_entries, without_other_family
from lpstat.report.records import Advice, Bars, FitRecord, ParameterRow, Sharpening
from lpstat.report.style import Paint
from lpstat.results.bars import bars_of
from lpstat.results.base import PANELS
from lpstat.results.exports import json_ready
from lpstat.results.inference import Bands
from lpstat.results.sharpened import by_order
from lpstat.results.views import panel_painters


class RowResult(Searchable):
    """A null for each row, its test and its sharpened model."""

    _analysis: RegressionAnalysis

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
        return len(self._analysis.y)

    @property
    def params(self) -> pd.Series:
        return pd.Series({e.name: e.value for e in self._estimates}, dtype=float, name="params")

    @property
    def bse(self) -> pd.Series:
        return pd.Series({e.name: e.se for e in self._estimates}, dtype=float, name="bse")

    @property
    def llf(self) -> float:
        return float(self._analysis.top.llf[0])

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "profile"] = "wald"
    ) -> pd.DataFrame:
        """Return confidence intervals for `params`, in the columns `lower` and `upper`.

        The ``"wald"`` interval of `size` is symmetric in its logarithm, and a parameter with no
        finite standard error gets its whole range. ``"profile"`` inverts the likelihood ratio.
        """
        check_choice("interval method", method, ("wald", "profile"))
        z, analysis = -ndtri(check_level("alpha", alpha) / 2), self._analysis
        limits = [
            entry.wald_interval(z)
            if method == "wald"
            else parameters.profile_interval(analysis.model, analysis.y, analysis.top, entry, z)
            for entry in self._estimates
        ]
        return pd.DataFrame(limits, self.params.index, ["lower", "upper"], dtype=float)

    @property
    def theta(self) -> pd.Series:
        return by_order(self._solution[1].theta, "theta", self.selected)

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
        """The sharpened model of each row. With no term selected, it equals the null."""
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

    def recommend(self, nulls: Nulls | None = None) -> RegressionRecommendation:
        """Fit the remedies, and return what predicts best: see `lpstat.recommend`.

        This null is among the candidates, and gains are measured from it.

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)[::10]
        >>> lpstat.fit("visits ~ chronic", data=nmes).recommend().gain > 100
        True
        """
        return self._recommendation if nulls is None else recommend_rows(self._analysis, nulls)

    @property
    def causes(self) -> pd.DataFrame:
        """Why the null fails, with the columns of `FitResult.causes`. Dependence comes first.

        It is empty unless the default test rejects, or that for trends, serial correlation or
        clusters does.
        """
        return frame_of_entries(self._entries(self._causes))

    def to_dict(self) -> dict[str, Any]:
        """Return the results, `causes` included, in built-in types that strict JSON accepts.

        An infinite value is the text ``"inf"``.
        """
        return super().to_dict() | {"causes": json_ready(self.causes.to_dict("records"))}

    def scores(self) -> pd.DataFrame:
        """Return T_1..T_m of each observation in its own null. The column means are `coef`."""
        return pd.DataFrame(self._analysis.fits.scores().T, self._analysis.rows, self.coef.index)

    def residuals(self, rng: Seed = None) -> pd.Series:
        """Return Dunn and Smyth's quantile residuals, which are standard normal under the null.

        Each is drawn from within its count's step of the distribution function. With no `rng`
        the seed is fixed.
        """
        return pd.Series(self._residuals.quantile(rng), self._analysis.rows, name="residual")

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
        return group_frame(group_terms(self._analysis, variable, groups))

    def augment(self) -> pd.DataFrame:
        """Return a row for each value, as a plain fit does. Expected counts are sums over rows."""
        return views.by_value(self._margin)

    def _method(self, name: str, **options: object) -> Method:
        tests = self._dependence_tests
        if name == "lp" and tests and not options:
            return WithDependence(tuple(tests.values()))
        if name not in ROW_METHODS:
            check_choice("test method", name, [*METHODS, "trend", *tests])
            return super()._method(name, **options)
        if options:
            raise TypeError(unknown_name(f"{name} test option", next(iter(options)), []))
        if name == "trend":
            return self._trend_test
        if name not in tests:
            raise ValueError(f"The {name} test needs {ROW_METHODS[name]}. Fit again with it.")
        return tests[name]

    @cached_property
    def _dependence_tests(self) -> dict[str, Dependence]:
        return dependence_tests(self._analysis.fits, self._analysis.structure)

    @cached_property
    def _trend_test(self) -> TrendTest:
        return TrendTest.of(self._analysis, self._analysis.fits)

    @cached_property
    def _dependence(self) -> dict[str, Outcome]:
        return {
            name: self.test(name)
            for name in ("serial", "cluster")
            if name in self._dependence_tests
        }

    @cached_property
    def _trend(self) -> Outcome:
        return self.test("trend")

    @cached_property
    def _shape_pvalue(self) -> float:
        """That of the default test without its tests of independence."""
        if not self._dependence_tests:
            return self.pvalue
        return float(calibrate(LPTest(), self._fits, make_plan(), self._options.alpha).pvalue[0])

    @property
    def _misshapen(self) -> bool:
        return self._shape_pvalue <= self._options.alpha

    @cached_property
    def _recommendation(self) -> RegressionRecommendation:
        return recommend_rows(self._analysis)

    @cached_property
    def _causes(self) -> tuple[Cause, ...]:
        analysis = self._analysis
        if self._misshapen:
            return row_causes(analysis, True)
        trends = trends_of(self._trend_test, analysis.fits, self._trend.pvalue, self._options.alpha)
        return row_causes(analysis, False, trends) if trends.found else ()

    @cached_property
    def _alikeness(self) -> list[Alikeness]:
        """The kinds of dependence that were found, the strongest first."""
        found = [
            alikeness(name, self._dependence_tests[name], self._analysis.fits)
            for name, test in self._dependence.items()
            if test.pvalue <= self._options.alpha
        ]
        return sorted(found, key=lambda own: -own.gain)

    def _entries(self, causes: Sequence[Cause]) -> list[CauseEntry]:
        entries, found = [row_entry(cause) for cause in causes], self._alikeness
        if not found:
            return entries
        # A trend alone has no effect size, so its test's statistic, a log p-value, stands in.
        misfit = self.nobs * self._effect_size**2 / 2 if self._misshapen else self._trend.statistic
        shares = shared_out(found, [(c.name, c.share) for c in causes], misfit * bool(causes))
        structure = self._analysis.structure
        own = [CauseEntry(a.name, report.dependence_detail(a, structure), 0.0, "") for a in found]
        return [e._replace(share=share) for e, share in zip(own + entries, shares, strict=True)]

    @property
    def _advice(self) -> Advice | None:
        if not (self._rejected or self._causes or self._alikeness):
            return None
        entries = self._entries([without_other_family(cause) for cause in self._causes])
        names = {entry.cause for entry in entries}
        best = self._recommendation if self._misshapen or "varying_dispersion" in names else None
        has_formula = bool(self._analysis.model.predictors[0].matrix.shape[1])
        cautions = report.cautions(names, has_formula)
        causes = [(entry.detail, entry.share) for entry in entries]
        if best is None or (best.is_null and cautions):
            return Advice(causes, "", 0.0, False, pd.DataFrame(), cautions)
        figures = best.description, best.gain, best.is_null, best.side_by_side
        return Advice(causes, *figures, cautions, call_block(best), best.is_plain)

    @cached_property
    def _estimates(self) -> list[parameters.Estimate]:
        return parameters.estimates(self._analysis.model, self._analysis.y, self._analysis.top)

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
        return sharpened(self._analysis, self.selected, self._shrunk_coef)[0]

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
        notes = [
            *parameters.cautions(analysis.model, analysis.y, analysis.top),
            *parameters.remarks(analysis.model, analysis.top),
        ]
        return FitRecord(
            null=self._null_title,
            facts=description.data_facts(analysis),
            nobs=self.nobs,
            parameters=[ParameterRow(*estimate[:4]) for estimate in self._estimates],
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
            untestable="" if self.testable else description.why_untestable(analysis),
            parts=report.parts(analysis.structure, self._shape_pvalue, self._dependence, trend),
            dependence_allowed=analysis.structure.given,
        )

    def _painters(self) -> dict[str, Callable[..., Paint]]:
        def bars() -> Bars:
            (cells, tallies), grouped = self._margin[:2], self._fits.nulls.grouped
            return bars_of(
                tallies, cells, Axis(), grouped, self._analysis.response, bool(self.selected)
            )

        serial = self._dependence_tests.get("serial")
        return panel_painters(bars, self._coefficient_view, self.bands) | row_painters(
            self._analysis,
            lambda: self._residuals,
            lambda: self._clearest_trend or (FITTED_MEAN, 1),
            serial,
        )

    @property
    def _panels(self) -> tuple[str, ...]:
        serial = self._dependence_tests.get("serial")
        own = ["autocorrelation"] * bool(serial and serial.testable(self._fits)[0])
        own += ["scores"] * bool(self._clearest_trend)
        return (*PANELS[: len(PANELS) - len(own)], *own)

    @cached_property
    def _clearest_trend(self) -> tuple[str, int] | None:
        return clearest(self._trend_test, self._analysis.fits)

    @cached_property
    def _residuals(self) -> RowResiduals:
        return RowResiduals(self.null, self._analysis.fits, self._analysis.source)


def analysis_of_rows(result: RowResult) -> RegressionAnalysis:
    """Return the counts and the fitted model inside `result`, for lpstat's own use."""
    return result._analysis
