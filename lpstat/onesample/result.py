"""`FitResult`: what `fit` returns for a single sample."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.core.basis import lp_basis
from lpstat.core.selection import shrinkage
from lpstat.data.counts import Counts
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.entropy import entropy_law
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.methods.compressive import RelativeEntropy
from lpstat.engine.outcome import run_test
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.engine.term_tests import TermTests, term_tests
from lpstat.errors import DataError, check_choice, check_level, check_whole
from lpstat.nulls import uncertainty
from lpstat.nulls.base import title_of
from lpstat.nulls.distribution import Distribution, checked_probabilities
from lpstat.onesample import description, views
from lpstat.report.records import FitRecord, Sharpening
from lpstat.results.base import Result
from lpstat.results.inference import Bands, RelativeEntropyResult, TestResult
from lpstat.results.sharpened import (
    SharpenedDistribution,
    Solution,
    null_distribution,
    saturated,
    sharpen,
)
from lpstat.results.views import value_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lpstat.bumps.result import Bumps


class FitResult(Result):
    """A fitted null, its test and its sharpened model. Made by `fit`.

    It is immutable and picklable, and computes nothing expensive until asked.
    """

    _analysis: Analysis

    def __init__(self, analysis: Analysis) -> None:
        family = analysis.null.family
        vars(self).update(
            _analysis=analysis,
            _options=analysis.options,
            _null_name=family.name,
            _null_title=title_of(family),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return FitResult, (self._analysis,)

    @property
    def counts(self) -> Counts:
        """The data, as a frequency table."""
        return self._analysis.counts

    @property
    def nobs(self) -> int:
        return self.counts.nobs

    @property
    def params(self) -> pd.Series:
        values = {name: value[0] for name, value in self._analysis.params.items()}
        return pd.Series(values, dtype=float, name="params")

    @property
    def bse(self) -> pd.Series:
        return pd.Series(self._errors, dtype=float, name="bse")

    @property
    def llf(self) -> float:
        return self._analysis.llf

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals for `params`, in the columns `lower` and `upper`.

        ``"wald"`` intervals are cut at the parameter's range. ``"profile"`` intervals invert the
        likelihood ratio; a parameter with no finite standard error always gets one of these.
        """
        check_level("alpha", alpha)
        check_choice("interval method", method, ("wald", "profile"))
        analysis, params = self._analysis, self.params
        limits = {name: (value, value) for name, value in params.items()}
        for parameter in analysis.null.free:
            name, error = parameter.name, self._errors[parameter.name]
            if method == "wald" and np.isfinite(error):
                limits[name] = uncertainty.wald_interval(parameter, params[name], error, alpha)
            else:
                fitted = (analysis.null, analysis.sample, analysis.params)
                limits[name] = uncertainty.profile_interval(*fitted, parameter, alpha)
        return pd.DataFrame(limits.values(), params.index, ["lower", "upper"], dtype=float)

    @property
    def theta(self) -> pd.Series:
        return self.model.theta

    @property
    def log_partition(self) -> float:
        return self.model.log_partition

    @cached_property
    def null(self) -> Distribution:
        """The fitted null."""
        return null_distribution(self._analysis.fits.nulls, self._analysis.table.axis)

    @cached_property
    def model(self) -> SharpenedDistribution:
        """The sharpened model DS(p0, m). With no term selected, it equals the null."""
        analysis = self._analysis
        return SharpenedDistribution(analysis.fits.nulls, self._solution, analysis.table.axis)

    @cached_property
    def shrunk_model(self) -> SharpenedDistribution:
        """`model` with its k coefficients multiplied by max(0, 1 - 4 k / (n sum LP_j^2)).

        Selected terms are too large on average. With under about 200 observations, this model
        predicts new data better. For unordered categories it equals `model`.
        """
        analysis = self._analysis
        if not analysis.table.ordered:
            return self.model
        nulls, coef = analysis.fits.nulls, self._coef * shrinkage(self._solution.coef, self.nobs)
        solution = sharpen(nulls, coef, self.selected, self._options.form)
        return SharpenedDistribution(nulls, solution, analysis.table.axis)

    def basis(self, x: Any) -> Array:
        """Return T_1..T_m at the values `x`, shape (len(x), m)."""
        fits = self._analysis.fits
        codes, cells = self._analysis.table.axis.encode(x).ravel(), fits.design.cells
        for code in codes[codes != np.floor(codes)][:1]:
            raise DataError(f"The basis is not defined at {code}. Give whole numbers.")
        if ((codes >= cells.edges[0]) & (codes < cells.edges[-1])).all():
            return fits.nulls.basis[0, : self.m, cells.locate(codes)]
        # Off the support, the mid-distribution function is 0 or 1.
        padded = lp_basis(np.pad(fits.nulls.p, ((0, 0), (1, 1))), self.m)[0]
        return padded[0][:, np.searchsorted(cells.edges, codes, side="right")].T

    def comparison_density(self, u: Any) -> Any:
        """Return d(u), the ratio of the sharpened model to the null at the null's u-quantile."""
        p = self._analysis.fits.nulls.p[0]
        possible = np.flatnonzero(p)
        levels = checked_probabilities("u", u) * (1 - 1e-14)
        step = np.searchsorted(np.cumsum(p[possible])[:-1], levels)
        return self._ratio[possible[step]]

    def test(
        self,
        method: str = "lp",
        *,
        n_resamples: int | None = None,
        n_inner: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> TestResult:
        """Test the null. Every p-value allows for ties, estimation and selection.

        Parameters
        ----------
        method : str
            ``"lp"``, ``"compressive"``, ``"kl"``, ``"pearson"``, ``"g"``, ``"freeman-tukey"``,
            ``"ks"``, ``"cvm"``, ``"ad"``, ``"dispersion"``, ``"zeros"``, ``"zelterman"`` or
            ``"valiant"``.
        n_resamples : int, optional
            Asks for a parametric bootstrap of this size. Without it, lpstat uses large-sample
            theory where that holds, and otherwise simulates with a fixed seed.
        n_inner : int, optional
            Asks for Beran's double bootstrap, with this many inner replicates for each of
            `n_resamples` (default 999) outer ones.
        rng : seed or Generator, optional
        n_jobs : int, optional
            joblib workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for a long run, on a terminal or in a notebook.
        **options
            `min_expected` (default 5) for ``"pearson"``, ``"g"`` and ``"freeman-tukey"``;
            `select` for ``"compressive"`` and ``"kl"``; `alternative` for ``"dispersion"`` and
            ``"zeros"``.

        Examples
        --------
        >>> import lpstat
        >>> lpstat.fit(lpstat.datasets.load("gambler"), null="uniform").test("pearson")
        TestResult(method='pearson', statistic=14.2, pvalue=0.01439, df=5, calibration='asymptotic')
        """
        analysis = self._analysis
        chosen = make_method(method, analysis.table.ordered, **options)
        chosen.check(analysis.fits, analysis.table)
        plan = make_plan(n_resamples, rng, n_jobs, progress)
        inner = None if n_inner is None else check_whole("n_inner", n_inner)
        words = description.null_in_words(analysis)
        return TestResult(
            **run_test(method, chosen, analysis.fits, plan, words, self._options.alpha, inner)
        )

    def relative_entropy(
        self,
        select: Any = "all",
        *,
        n_resamples: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> RelativeEntropyResult:
        """Estimate the relative entropy, with a bootstrap standard error and an interval.

        `select` is ``"all"`` or a list of orders; ``res.selected`` reproduces `kl`. The interval
        takes the terms as given, so it holds its level only if the data did not choose them.
        ``test("kl")`` tests whether the relative entropy is 0. The default is 999 replicates.
        """
        method, fits = RelativeEntropy(select), self._analysis.fits
        method.check(fits, self._analysis.table)
        orders = tuple((np.flatnonzero(fits.chosen(method.rule(fits))[0]) + 1).tolist())
        law = entropy_law(orders, fits, make_plan(n_resamples, rng, n_jobs, progress))
        corrected = max(law.estimate - law.bias, 0.0)
        return RelativeEntropyResult(
            law.estimate, law.bias, law.se, corrected, orders, law.n_resamples, law.n_failed, law
        )

    def bands(
        self,
        level: float = 0.95,
        around: str = "null",
        *,
        n_resamples: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bands:
        """Return pointwise and simultaneous bands for the comparison density with all m terms.

        Parameters
        ----------
        level : float
        around : {"null", "estimate"}
            ``"null"`` shows where the estimate would lie if the null were true. ``"estimate"``
            is a confidence band for the true m-term density.
        n_resamples, rng, n_jobs, progress
            As for `test`. The default is 4,999 replicates with a fixed seed.
        """
        check_choice("around= option", around, ("null", "estimate"))
        if not self._analysis.table.ordered:
            raise ValueError(
                "A comparison density needs an order, and these categories have none. Use "
                'plot("rootogram"), or pass an ordered Categorical.'
            )
        plan = make_plan(n_resamples, rng, n_jobs, progress)
        sharpened = self._tallies.sharpened if self.selected else None
        return views.bands_of(self._analysis, sharpened, check_level("level", level), around, plan)

    def bumps(
        self,
        *,
        orders: Sequence[int] | None = None,
        widths: Sequence[int] | None = None,
        pointwise: str = "saddlepoint",
        alpha: float | None = None,
        n_resamples: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Bumps":
        """Search for regions where the data exceed the null, at several resolutions.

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
        return hunt(self._analysis, self._recorded, orders, widths, pointwise, alpha, plan)

    def augment(self) -> pd.DataFrame:
        """Return a row for each value in the table's range.

        The columns are `value`, `label`, `observed`, `expected` (under the null), `sharpened`,
        `density` (their ratio) and `residual` (Pearson's, from the null). Where the null is very
        wide or very thin, a row stands for a stretch of values, which `label` names.
        """
        table, cells = self._analysis.table, self._analysis.fits.design.cells
        first, last = cells.locate(table.low[[0, -1]])
        rows = slice(first, last + 1)
        low, high = cells.low[rows], cells.high[rows]
        tallies = Tallies(*(counts[rows] for counts in self._tallies))
        labels = [table.axis.label(*ends) for ends in zip(low, high, strict=True)]
        values = table.axis.decode(low.astype(np.int64))
        return value_table(values, labels, tallies, self._ratio[rows])

    @cached_property
    def _errors(self) -> dict[str, float]:
        analysis = self._analysis
        return uncertainty.standard_errors(analysis.null, analysis.sample, analysis.params)

    @property
    def _n_parameters(self) -> int:
        null = self._analysis.null
        return len(null.free) + len(null.from_data)

    @property
    def _coef(self) -> Array:
        fits = self._analysis.fits
        return fits.coef[0, : fits.nulls.order[0]]

    @property
    def _coef_se(self) -> Array:
        return np.sqrt(self._analysis.fits.nulls.variances[0, : self.m] / self.nobs)

    @cached_property
    def _terms(self) -> TermTests:
        return term_tests(self._analysis.fits)

    @cached_property
    def _default_test(self) -> TestResult:
        return self.test()

    @property
    def _rule_after_rejection(self) -> str:
        return "threshold" if self._analysis.table.ordered else "all"

    @cached_property
    def _solution(self) -> Solution:
        fits = self._analysis.fits
        solution = sharpen(fits.nulls, self._coef, self.selected, self._options.form)
        if self._analysis.table.ordered or not self.selected:
            return solution
        return saturated(solution, fits.nulls.p[0], fits.tables.freq[0] / self.nobs)

    @property
    def _sharpening(self) -> Sharpening:
        return self._solution.record

    @property
    @quiet
    def _ratio(self) -> Array:
        return np.exp(self._solution.log_ratio)

    @cached_property
    def _tallies(self) -> Tallies:
        fits = self._analysis.fits
        model = np.exp(fits.nulls.log_p[0] + self._solution.log_ratio)
        return Tallies(fits.tables.freq[0], self.nobs * fits.nulls.p[0], self.nobs * model)

    @cached_property
    def _record(self) -> FitRecord:
        analysis = self._analysis
        return FitRecord(
            null=self._null_title,
            facts=description.data_facts(analysis),
            nobs=self.nobs,
            parameters=description.parameter_rows(analysis, self._errors),
            llf=self.llf,
            aic=self.aic,
            notes=description.null_notes(analysis),
            terms=self._terms,
            select=self._options.select,
            test=self._default_test,
            alpha=self._options.alpha,
            model=self._sharpening,
            diagnosis=description.diagnose(analysis, self._tallies) if self._rejected else None,
            untestable="" if self.testable else description.why_untestable(analysis),
            ordered=analysis.table.ordered,
            remedies=analysis.null.family._remedies,
        )

    def _recorded(self) -> FitRecord:
        return self._record

    def _painters(self) -> dict[str, Callable[..., Callable[["Axes"], None]]]:
        return views.painters(
            self._analysis, self._tallies, bool(self.selected), self._coefficient_view, self.bands
        )
