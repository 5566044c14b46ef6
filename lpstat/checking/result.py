"""`CheckResult`: what `check` returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from lpstat.checking import forms
from lpstat.checking.analysis import CheckAnalysis, check_defined, regression_of
from lpstat.checking.default_test import RankedTest, ranked_test, with_dependence
from lpstat.checking.ranking import RankedFits
from lpstat.checking.reading import only_form, read
from lpstat.checking.report import (
    ALL_CERTAIN,
    AS_DEPENDENT,
    check_summary,
    refutation,
    why_untestable,
)
from lpstat.checking.rows import Columns
from lpstat.checking.tallies import check_margin, drawn_range
from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.engine.bands import Around
from lpstat.engine.calibration import calibrate, check_replicates
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import Plan, make_plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_mapping, warn
from lpstat.files.source import File
from lpstat.model.rows.distribution import RowDistribution, parts_of
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.model.saved.regression import UNSAVED_CHECK
from lpstat.regression.advice.result import repaired
from lpstat.regression.residuals import RowResiduals
from lpstat.regression.row_result import RowResult
from lpstat.regression.scoring.margins import Margin
from lpstat.regression.views import bands_of
from lpstat.report.records import Bars, FitRecord, Sharpening
from lpstat.report.summary import Summary
from lpstat.results.bars import bars_of
from lpstat.results.inference import Bands, TestResult
from lpstat.search.causes import Cause


class CheckResult(RowResult):
    """Predictions of counts, their test and their repair.

    It reads like a `RegressionResult`. `null` holds the predictions, and `params` what was
    estimated or held. With draws, `null` smooths them, so that no count has probability 0; the
    test does not use that. `selected`, `theta`, `kl`, `comparison_density` and `shrunk_model`
    describe the misfit by LP terms alone. It is immutable and picklable.

    Examples
    --------
    >>> import lpstat
    >>> from scipy import stats
    >>> res = lpstat.check([0, 2, 1, 7], stats.poisson([0.5, 1.5, 2.0, 6.0]))
    >>> res.sharpen(stats.poisson([1.0, 4.0])).ppf(0.9)
    array([2., 7.])
    """

    _analysis: CheckAnalysis

    @cached_property
    def model(self) -> RowDistribution:
        """The recommended model: the repaired prediction of each row.

        It is ``recommend().model`` if the test of the distribution or that for trends rejects,
        and otherwise `null`. Given `select` or `form`, it has the selected LP terms instead.
        It may pass the largest value of a table or of draws: see `sharpen`.
        """
        return self._repaired(self.null)

    @property
    def llf(self) -> float:
        return -math.inf if self._analysis.refuted.any() else super().llf

    def summary(self, explain: bool = False, *, exponentiate: bool = False) -> Summary:
        return check_summary(self._record, self._advice, self._by_terms, explain, exponentiate)

    def save(self, path: File) -> NoReturn:
        """Refuse: the predictions come from a model of your own, which a file cannot hold."""
        raise ValueError(UNSAVED_CHECK)

    def sharpen(
        self,
        distribution: object = None,
        *,
        draws: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        mean: ArrayLike | str | None = None,
        params: Mapping[str, object] | None = None,
        data: object = None,
    ) -> RowDistribution:
        """Repair the same model's predictions for new rows, as `model` does the checked ones.

        A table of probabilities or draws does not say that its largest value is a limit, so the
        repair may give probability to larger counts, unless that value is 1. For successes out of
        n trials, check ``stats.binom(n, p)``, whose repair keeps within n.

        Parameters
        ----------
        distribution, draws, probabilities, mean
            The new predictions, in the form that was checked.
        params : mapping, optional
            With `mean`, the new rows' values of what was held. A number or a column's name that
            `check` was given is the default.
        data : DataFrame or mapping, optional
            Where a column's name is looked up.
        """
        analysis, table = self._analysis, Columns(data)
        argument = only_form(
            distribution=distribution, draws=draws, probabilities=probabilities, mean=mean
        )
        if argument != analysis.argument:
            raise TypeError(
                f"The check was of {analysis.argument}=, and its repair is for that form. Pass the "
                f"new predictions as {analysis.argument}=, not as {argument}=."
            )
        held, family = self._held(params), analysis.model.family
        given: forms.PredictionForm
        if mean is not None:
            given = forms.Means(mean, analysis.null, held, table)
        elif draws is not None:
            given = forms.Draws(draws, table.height, family)
        elif probabilities is not None:
            given = forms.Probabilities(probabilities, table.height, family)
        else:
            given = forms.Distributions(distribution)
        laws, index, *_ = read(given, table)
        model, coef = regression_of(laws, len(index), analysis.model.unit), analysis.top.coef
        if model.title != analysis.model.title:
            raise ValueError(
                f"The check was of {analysis.model.title} distributions, and its repair does not "
                f"apply to {model.title} ones. Pass the same model's predictions."
            )
        check_defined(model, coef, index)
        etas = [np.broadcast_to(eta[0], len(index)) for eta in model.etas(coef)]
        known = {name: np.broadcast_to(v, len(index)) for name, v in model.known.items()}
        return self._repaired(RowDistribution(model, etas, known, index, UNSHARPENED))

    def _repaired(self, null: RowDistribution) -> RowDistribution:
        if self._by_terms:
            return RowDistribution(*parts_of(null)[:3], null.index, self._tilt)
        return repaired(self._recommendation, null) if self._needs_repair else null

    @property
    def _by_terms(self) -> bool:
        """Whether the user chose the model's LP terms, or their form."""
        return (self._options.select, self._options.form) != ("auto", "maxent")

    @property
    def _needs_repair(self) -> bool:
        found = self._misshapen or self._trend.pvalue <= self._options.alpha
        return found and not self._recommendation.is_null

    @property
    def _wants_recommendation(self) -> bool:
        return self._needs_repair or super()._wants_recommendation

    @property
    def _model_name(self) -> str:
        return "sharpened" if self._by_terms else "recommended"

    @cached_property
    def _margin(self) -> Margin:
        if self._by_terms:
            return super()._margin
        return check_margin(self._analysis, self.model if self._needs_repair else None)

    @cached_property
    def _sharpening(self) -> Sharpening:
        if self._by_terms:
            return super()._sharpening
        return Sharpening("maxent", (), [], 0.0, 0.0, 0.0, boundary=False, by_row=True)

    @cached_property
    def _record(self) -> FitRecord:
        record, drawn = super()._record, bool(self._fits.nulls.n_draws)
        return replace(
            record,
            untestable=record.untestable and why_untestable(record),
            parts=[*record.parts, *[AS_DEPENDENT] * drawn],
            dependence_allowed=record.dependence_allowed or drawn,
            refutation=refutation(self._analysis),
            model_name=self._model_name,
        )

    def _with_dependence(self, causes: Sequence[Cause]) -> list[Cause]:
        if self._analysis.refuted.any() and not self.m:
            return [Cause("mean_form", ALL_CERTAIN, 1.0, float(self._analysis.refuted.sum()), 0.0)]
        return super()._with_dependence(causes)

    def _tested(self, method: str, fields: dict[str, Any]) -> TestResult:
        if method == "lp" and self._analysis.refuted.any():
            simulated = dict.fromkeys(("n_resamples", "n_degenerate", "n_failed"), 0)
            fields = fields | simulated | {"pvalue": 0.0, "calibration": "exact"}
        return super()._tested(method, fields)

    def _method(self, name: str, **options: object) -> Method:
        method, fits = super()._method(name, **options), self._fits
        if name != "lp" or not isinstance(fits, RankedFits):
            return method
        others = list(self._dependence_tests.values())
        return with_dependence(self._shape_test, fits, others) if others else self._shape_test

    @cached_property
    def _shape_test(self) -> RankedTest:
        assert isinstance(self._fits, RankedFits)
        return ranked_test(self._fits)

    @cached_property
    def _shape_pvalue(self) -> float:
        if self._analysis.refuted.any():
            return 0.0
        if not self._fits.nulls.n_draws:
            return super()._shape_pvalue
        return float(calibrate(self._shape_test, self._fits, make_plan()).pvalue[0])

    def _bands(self, level: float, around: Around, plan: Plan) -> Bands:
        draws = self._fits.nulls.n_draws
        check_replicates(self._fits.nulls, plan)
        if draws and level > (most := 1 - 2 / (draws + 1)) + 1e-9:
            warn(f"{draws} draws are too few for level={level}, so these bands have {most:.3g}.")
            level = most
        tilt = self._tilt if self._by_terms else UNSHARPENED
        return bands_of(self._analysis, tilt, level, around, plan)

    def _bars(self) -> Bars:
        (cells, tallies), analysis = self._margin[:2], self._analysis
        changed = bool(self.selected) if self._by_terms else self._needs_repair
        bars = bars_of(tallies, cells, Axis(), False, analysis.response, changed)
        bars = replace(bars, model_name=self._model_name)
        if analysis.pooled is None:
            return bars
        return replace(bars, band=drawn_range(analysis.pooled[1:], bars.cuts))

    @property
    def _as_one_sample(self) -> Analysis:
        if self._analysis.pooled is not None:
            raise ValueError(
                "bumps takes the rows to be independent, which those of draws need not be. If they "
                "are, use check(y, res.null).bumps(), where res is this result."
            )
        return super()._as_one_sample

    def _held(self, params: Mapping[str, object] | None) -> dict[str, object]:
        check_mapping("params", params)
        before, new = self._analysis.params, dict(params or {})
        if unknown := [name for name in new if before.get(name) is None or new[name] is None]:
            raise ValueError(f"The check held no values of {unknown[0]}. Leave it out of params.")
        if lacking := [name for name, value in before.items() if value is ... and name not in new]:
            raise ValueError(
                f"The check had {lacking[0]} for each row, so new rows need theirs. Pass "
                f'params={{"{lacking[0]}": ...}}.'
            )
        return {**before, **new}

    @property
    def _coef_se(self) -> Array:
        return self._terms.se if self._fits.nulls.n_draws else super()._coef_se

    @cached_property
    def _residuals(self) -> RowResiduals:
        # Among the pooled values a count's place is exactly uniform, as is each draw's.
        fits = self._analysis.fits
        null = fits.distribution(0, Axis()) if fits.nulls.n_draws else self.null
        return RowResiduals(null, fits, self._analysis.source)

    @property
    def _in_words(self) -> str:
        return f"their predictions ({self._analysis.described})"
