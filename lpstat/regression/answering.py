"""`RowAnswers`: whether rows fit their nulls, why not, and what to use instead."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.bumps.searchable import Searchable
from lpstat.engine.calibration import calibrate
from lpstat.engine.methods.catalogue import METHODS, ROW_METHODS
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.methods.method import Method
from lpstat.engine.outcome import Outcome
from lpstat.engine.resampling import DEFAULT_SEED, make_plan
from lpstat.engine.scored import Scored
from lpstat.errors import check_choice, unknown_name, warn
from lpstat.recommendation.result import advice_of
from lpstat.regression import report
from lpstat.regression.advice.result import RegressionRecommendation, recommend_rows
from lpstat.regression.alikeness import Alikeness, alikeness, shared_out
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.dependence import Dependence, WithDependence, dependence_tests
from lpstat.regression.problem import search_rows
from lpstat.regression.robust_test import RobustLPTest
from lpstat.regression.trends import Trends, TrendTest, trends_of
from lpstat.report.records import Advice, Reason
from lpstat.results.exports import json_ready
from lpstat.search.advice.candidates import Nulls
from lpstat.search.causes import Cause, causes_frame, causes_of
from lpstat.search.plan import WIDEST
from lpstat.search.stepwise import Search, Verdict

# The fewest that can reject at 5%.
_FEW_REPLICATES = 19


class RowAnswers(Searchable):
    """The part of a `RowResult` that runs the tests and draws the conclusions."""

    _analysis: RegressionAnalysis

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
        return (
            self._recommendation
            if nulls is None
            else recommend_rows(self._search, self._analysis, nulls)
        )

    @property
    def causes(self) -> pd.DataFrame:
        """Why the null fails, with the columns of `FitResult.causes`. Dependence comes first.

        It is empty unless the default test rejects, or that for trends, serial correlation or
        clusters does.
        """
        return causes_frame(self._with_dependence(self._remedied_causes))

    def to_dict(self) -> dict[str, Any]:
        """Return the results, `causes` included, in built-in types that strict JSON accepts.

        An infinite value is the text ``"inf"``.
        """
        return super().to_dict() | {"causes": json_ready(self.causes.to_dict("records"))}

    def _method(self, name: str, **options: object) -> Method:
        tests = self._dependence_tests
        if name == "lp" and self._analysis.is_robust and not options:
            return RobustLPTest()
        if name == "lp" and tests and not options:
            return WithDependence(tuple(tests.values()))
        if name not in ROW_METHODS:
            check_choice("test method", name, [*METHODS, "trend", *tests])
            return super()._method(name, **options)
        if options:
            raise TypeError(unknown_name(f"{name} test option", next(iter(options)), []))
        if name == "trend":
            return self._trend_test
        if name not in tests and self._analysis.is_robust and self._analysis.structure.given:
            raise ValueError(
                f"The {name} test needs {ROW_METHODS[name]}, and rows with no sampling weights. "
                f"Fit again so, and leave {ask('cov_type')} out."
            )
        if name not in tests:
            raise ValueError(f"The {name} test needs {ROW_METHODS[name]}. Fit again with it.")
        return tests[name]

    def _calibrated_on(self, method: Method, double: bool) -> tuple[Method, Scored]:
        analysis = self._analysis
        if not analysis.is_robust or (method.on_sums and not double):
            return method, analysis.fits
        if not isinstance(method, Dependence):
            self._require_independence("A double bootstrap" if double else "This test")
        return LPTest() if isinstance(method, RobustLPTest) else method, analysis.independent_fits

    def _require_independence(self, what: str) -> None:
        """Refuse or warn, where a sandwich cannot stand in for samples from the null."""
        others = 'The default test does, as do "compressive", "kl", "dispersion" and "zeros".'
        if self._analysis.has_sampling_weights:
            raise ValueError(f"{what} cannot allow for sampling weights. {others}")
        if self._analysis.is_robust:
            warn(
                f"{what} takes the rows to be independent, so its p-value does not allow for the "
                f"dependence that the covariance does. {others}"
            )

    @cached_property
    def _dependence_tests(self) -> dict[str, Dependence]:
        analysis = self._analysis
        if analysis.model.weights is not None or not analysis.structure.given:
            return {}
        return dependence_tests(analysis.independent_fits, analysis.structure)

    @cached_property
    def _trend_test(self) -> TrendTest:
        return TrendTest.of(self._analysis, self._analysis.fits)

    @cached_property
    def _dependence(self) -> dict[str, Outcome]:
        return {
            name: self.test(name)
            for name in ("serial", "cluster")
            if self._analysis.tests_independence and name in self._dependence_tests
        }

    @cached_property
    def _trend(self) -> Outcome:
        return self.test("trend")

    @cached_property
    def _shape_pvalue(self) -> float:
        """That of the default test without its tests of independence."""
        if not self._analysis.tests_independence:
            return self.pvalue
        return float(calibrate(LPTest(), self._fits, make_plan(), self._options.alpha).pvalue[0])

    @property
    def _misshapen(self) -> bool:
        return self._shape_pvalue <= self._options.alpha

    @cached_property
    def _recommendation(self) -> RegressionRecommendation:
        return recommend_rows(self._search, self._analysis)

    @cached_property
    def _trends(self) -> Trends:
        fits, alpha = self._analysis.fits, self._options.alpha
        return trends_of(self._trend_test, fits, self._trend.pvalue, alpha)

    @cached_property
    def _verdict(self) -> Verdict:
        return "rejected" if self._misshapen else "trend" if self._trends.found else "kept"

    @cached_property
    def _search(self) -> Search:
        trends = self._trends if self._verdict == "trend" else None
        return search_rows(self._analysis, self._verdict, trends)

    @cached_property
    def _causes(self) -> tuple[Cause, ...]:
        """With only the remedies that a summary shows."""
        return () if self._verdict == "kept" else causes_of(self._search, "own")

    @cached_property
    def _remedied_causes(self) -> tuple[Cause, ...]:
        return () if self._verdict == "kept" else causes_of(self._search)

    @cached_property
    def _alikeness(self) -> list[Alikeness]:
        """The kinds of dependence that were found, the strongest first."""
        found = [
            alikeness(name, self._dependence_tests[name], self._analysis.fits)
            for name, test in self._dependence.items()
            if test.pvalue <= self._options.alpha
        ]
        return sorted(found, key=lambda own: -own.gain)

    def _with_dependence(self, causes: Sequence[Cause]) -> list[Cause]:
        if not (found := self._alikeness):
            return list(causes)
        # A trend alone has no effect size, so its test's statistic, a log p-value, stands in.
        shape = max(self._effect_size.statistic - self._effect_size.df, 1.0) / 2
        misfit = shape if self._misshapen else self._trend.statistic
        shares = shared_out(found, [(c.name, c.share) for c in causes], misfit * bool(causes))
        structure = self._analysis.structure
        own = [
            Cause(a.name, report.dependence_detail(a, structure), 0.0, a.correlation, a.chance)
            for a in found
        ]
        return [e._replace(share=share) for e, share in zip([*own, *causes], shares, strict=True)]

    @property
    def _wants_recommendation(self) -> bool:
        """Whether more than the rows' independence is at fault."""
        return self._misshapen or bool(self._causes)

    @property
    def _advice(self) -> Advice | None:
        if not (self._rejected or self._alikeness or self._wants_recommendation):
            return None
        causes = [Reason(c.name, c.detail, c.share) for c in self._with_dependence(self._causes)]
        if not self._wants_recommendation:
            return Advice(causes)
        return advice_of(self._recommendation, causes)


def recommend_untested(result: RowAnswers, nulls: Nulls | None) -> RegressionRecommendation:
    """Recommend where no p-value is shown.

    With many coefficients the bootstrap is most of the work, and a few replicates will do if the
    data lie beyond them all.
    """
    test, fits = LPTest(), result._fits
    if result._analysis.model.width > WIDEST and np.isnan(test.asymptotic(fits)).all():
        plan = make_plan(_FEW_REPLICATES, DEFAULT_SEED)
        if calibrate(test, fits, plan).pvalue[0] <= result._options.alpha:
            search = search_rows(result._analysis, "rejected", None)
            return recommend_rows(search, result._analysis, nulls)
    return result.recommend(nulls)
