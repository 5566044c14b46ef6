"""What the results of a plain fit and of a regression have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.progress import ShowsProgress
from lpstat.core.seeds import Seed
from lpstat.core.selection import Selection, checked_rule, cutoff, select_terms, shrinkage
from lpstat.data.counts import Counts, table_of
from lpstat.engine.bands import Around
from lpstat.engine.effect import EffectSize, cohens_w
from lpstat.engine.entropy import entropy_law
from lpstat.engine.methods.catalogue import MethodName, custom_method, make_method
from lpstat.engine.methods.compressive import RelativeEntropy
from lpstat.engine.methods.method import Method
from lpstat.engine.options import Options
from lpstat.engine.outcome import is_testable, run_test
from lpstat.engine.resampling import Plan, make_plan
from lpstat.engine.scored import Scored
from lpstat.engine.term_tests import TermTests, term_tests
from lpstat.errors import check_choice, check_flag, check_level, check_whole
from lpstat.report import numbers, style, wording
from lpstat.report.coefficients import ParameterRow, coefficient_frame
from lpstat.report.fit_summary import fit_summary, term_name
from lpstat.report.records import Advice, Coefficients, FitRecord, Sharpening
from lpstat.report.style import Paint
from lpstat.report.summary import Summary
from lpstat.results.exports import json_ready
from lpstat.results.inference import Bands, RelativeEntropyResult, TestResult
from lpstat.results.sharpened import by_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PlotKind = Literal[
    "density", "comparison", "coefficients", "rootogram", "recommended", "tail", "basis",
    "poissonness", "ord", "qq", "pit", "by", "residuals", "worm", "scores", "autocorrelation",
]  # fmt: skip
PANELS = ("density", "comparison", "coefficients", "rootogram")


class Result(ShowsProgress, ABC):
    """A fitted null, its test and its sharpened model. Immutable, picklable and lazy."""

    _options: Options
    _null_name: str
    _null_title: str

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A result is immutable, so {name} cannot be set. Fit again instead.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A result is immutable, so {name} cannot be deleted.")

    @property
    @abstractmethod
    def counts(self) -> Counts:
        """The data, as a frequency table."""

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.counts.nobs

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The null's parameters by name, the fixed ones included."""

    @property
    @abstractmethod
    def bse(self) -> pd.Series:
        """Standard errors of `params`: 0 if fixed, and infinite if aliased or at a range's end."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`. Its diagonal holds the squares of `bse`."""

    @abstractmethod
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def llf(self) -> float:
        """The null's log-likelihood."""

    @property
    def aic(self) -> float:
        """Akaike's criterion for the null. Every parameter taken from the data counts."""
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion for the null."""
        return math.log(self._effective_nobs) * self._n_parameters - 2 * self.llf

    @property
    def m(self) -> int:
        """The highest LP order in use."""
        return len(self._coef)

    @property
    def coef(self) -> pd.Series:
        """The LP coefficients, indexed 1..m."""
        return by_order(self._coef, "coef")

    @property
    def coef_se(self) -> pd.Series:
        """Their standard errors under the null, allowing for the estimated parameters."""
        return by_order(self._coef_se, "coef_se")

    @property
    def statistic(self) -> float:
        """The default test's weighted sum of squared coefficients."""
        return self._default_test.statistic

    @property
    def pvalue(self) -> float:
        """The default test's p-value. It is 1 when the null leaves nothing to test."""
        return self._default_test.pvalue

    @property
    def testable(self) -> bool:
        """Whether the data could have rejected the null. Too few draws also make it false."""
        return is_testable(self._default_test, self._options.alpha)

    @cached_property
    def selected(self) -> tuple[int, ...]:
        """The orders in the sharpened model."""
        rule, coef = self._options.select, self._coef
        automatic = rule == "auto"
        if automatic and not self._misshapen:
            return ()
        rule = self._rule_after_rejection if automatic else rule
        chosen = select_terms(coef[None], np.array([self.m]), self._fits.nobs, rule)[0]
        if automatic and self.m and not chosen.any():
            chosen[np.abs(coef).argmax()] = True
        return tuple((np.flatnonzero(chosen) + 1).tolist())

    @property
    @abstractmethod
    def theta(self) -> pd.Series:
        """The maxent parameters of the selected terms, indexed by order."""

    @property
    @abstractmethod
    def log_partition(self) -> float:
        """The constant that normalises the maxent model."""

    @property
    def kl(self) -> float:
        """The relative entropy of the maxent model from the null."""
        return self._sharpening.kl

    def test(
        self,
        method: MethodName | Callable[..., float] = "lp",
        *,
        n_resamples: int | None = None,
        n_inner: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> TestResult:
        """Test the null. Every p-value allows for ties, estimation and selection.

        Parameters
        ----------
        method : str or callable
            ``"lp"``, ``"compressive"``, ``"kl"``, ``"pearson"``, ``"g"``, ``"freeman-tukey"``,
            ``"ks"``, ``"cvm"``, ``"ad"``, ``"dispersion"``, ``"zeros"``, ``"zelterman"`` or
            ``"valiant"``. Or your own statistic, as ``f(x)`` or ``f(x, null)``: it gets each
            sample's values and its refitted null. A plain fit's values come sorted, and a
            regression's in the order of its rows. In a regression, the tests on cells compare the
            counts of each value with their sums over the rows. A regression also has ``"trend"``,
            and ``"serial"`` and ``"cluster"`` if it was given `time` and `groups`.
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
            ``"zeros"``, and for your own statistic, where the default is ``"greater"``.

        Examples
        --------
        >>> import lpstat
        >>> lpstat.fit(lpstat.datasets.load("gambler"), null="uniform").test("pearson")
        TestResult(method='pearson', statistic=14.2, pvalue=0.01439, df=5, calibration='asymptotic')
        """
        table = table_of(self.counts)
        if callable(method):
            name, chosen = "custom", custom_method(method, table.axis, **options)
        else:
            name, chosen = method, self._method(method, **options)
        chosen, fits = self._calibrated_on(chosen, n_inner is not None)
        chosen.check(fits, table)
        plan = make_plan(n_resamples, rng, n_jobs, progress)
        inner = None if n_inner is None else check_whole("n_inner", n_inner)
        alpha = self._options.alpha
        fields = run_test(name, chosen, fits, plan, self._in_words, alpha, inner)
        return self._tested(name, fields)

    def relative_entropy(
        self,
        select: Selection = "all",
        *,
        n_resamples: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> RelativeEntropyResult:
        """Estimate the relative entropy, with a bootstrap standard error and an interval.

        `select` is ``"all"`` or a list of orders; ``res.selected`` reproduces `kl`. The interval
        takes the terms as given, so it holds its level only if the data did not choose them.
        ``test("kl")`` tests whether the relative entropy is 0. The default is 999 replicates.
        """
        method, fits = RelativeEntropy(checked_rule(select)), self._fits
        method.check(fits, table_of(self.counts))
        orders = tuple((np.flatnonzero(fits.chosen(method.rule(fits))[0]) + 1).tolist())
        law = entropy_law(orders, fits, make_plan(n_resamples, rng, n_jobs, progress))
        corrected = max(law.estimate - law.bias, 0.0)
        return RelativeEntropyResult(
            law.estimate, law.bias, law.se, corrected, orders, law.n_resamples, law.n_failed, law
        )

    def bands(
        self,
        level: float = 0.95,
        around: Around = "null",
        *,
        n_resamples: int | None = None,
        rng: Seed = None,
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
            As for `test`. The default is up to 4,999 replicates with a fixed seed.
        """
        check_choice("around= option", around, ("null", "estimate"))
        plan = make_plan(n_resamples, rng, n_jobs, progress)
        return self._bands(check_level("level", level), around, plan)

    def summary(self, explain: bool = False, *, exponentiate: bool = False) -> Summary:
        """Say whether the null fits, why not and what to use instead; then give the details.

        A rejection is condensed to about one screen. With `explain`, give every detail, and walk
        through each number, using this data's values. With `exponentiate`, show a regression's
        coefficients as rate ratios or odds ratios.
        """
        return fit_summary(self._record, self._advice, explain, exponentiate)

    @overload
    def plot(self, kind: None = None, ax: None = None) -> "Figure": ...
    @overload
    def plot(self, kind: PlotKind, ax: "Axes | None" = None, **options: Any) -> "Axes": ...
    def plot(self, kind: PlotKind | None = None, ax: "Axes | None" = None, **options: Any) -> Any:
        """Draw a Figure of four panels, or one `kind` of plot on an Axes.

        It never calls ``show()`` or changes rcParams. The manual's page on plots lists the kinds
        and their options.
        """
        painters = self._painters()
        if kind is not None:
            check_choice("plot kind", kind, painters)
            paint = painters[kind](**options)
            paint(ax := style.axes_or_new(ax))
            return ax
        if ax is not None or options:
            raise ValueError(
                f'ax= and options are for one plot. Give a kind, such as "{PANELS[0]}".'
            )
        paints = [painters[name]() for name in self._panels if name in painters]
        verdict = numbers.pvalue_clause(self.pvalue) if self.testable else "no test is possible"
        figure, axes = style.panels(len(paints) // 2, 2, f"The {self._null_title} null: {verdict}")
        for paint, panel in zip(paints, axes, strict=True):
            paint(panel)
        return figure

    def tidy(
        self,
        which: Literal["terms", "params"] = "terms",
        *,
        exponentiate: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return a row for each LP term, or for each parameter.

        Parameters
        ----------
        which : {"terms", "params"}
            Each `pvalue` is for its own row alone. Among the parameters, only the coefficients of
            formulas are tested against 0, and the others have NaN as `statistic` and `pvalue`.
        exponentiate : bool
            Turn the coefficients and their intervals into rate ratios or odds ratios. The standard
            errors stay on the scale of the link.
        alpha : float
            The parameters' intervals, `conf_low` to `conf_high`, have the level 1 - `alpha`.

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
        >>> res = lpstat.fit("visits ~ chronic", data=nmes, cov_type="HC0")
        >>> res.tidy("params", exponentiate=True)["estimate"].round(2).tolist()
        [4.09, 1.22]
        """
        check_choice("table", which, ("terms", "params"))
        if which == "params":
            limits = self.conf_int(alpha)
            return coefficient_frame(self._parameter_rows, limits, self._residual_df, exponentiate)
        if check_flag("exponentiate", exponentiate) or alpha != 0.05:
            raise ValueError('exponentiate= and alpha= are for the parameters. Use tidy("params").')
        terms, orders = self._terms, np.arange(1, self.m + 1)
        return pd.DataFrame(
            {
                "term": orders,
                "meaning": pd.array(
                    [term_name(order) or "ripple" for order in orders.tolist()], dtype=str
                ),
                "estimate": terms.coef,
                "std_error": terms.se,
                "statistic": terms.z,
                "pvalue": terms.pvalue,
                "selected": np.isin(orders, self.selected),
                "theta": self.theta.reindex(orders, fill_value=0.0).to_numpy(),
            }
        )

    def glance(self) -> pd.DataFrame:
        """Return one row that describes the whole fit."""
        return pd.DataFrame([{**self._headline(), "n_selected": len(self.selected)}])

    def to_dict(self) -> dict[str, Any]:
        """Return the results in built-in types that strict JSON accepts.

        An infinite value is the text ``"inf"``.
        """
        members = ("params", "bse", "coef", "coef_se", "selected", "theta", "log_partition")
        details = {name: getattr(self, name) for name in members}
        record = self._record
        notes = [*wording.repeats_fact(record.repeats, record.model.by_row), *record.notes]
        words = {"verdict": wording.verdict(record), "notes": notes}
        return json_ready({**self._headline(), **details, "form": self._options.form, **words})

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:.6g}" for name, value in self.params.head(4).items())
        return (
            f"<{type(self).__name__}: {self._null_title}, nobs={self.nobs}{values}; see .summary()>"
        )

    def _headline(self) -> dict[str, Any]:
        members = ("nobs", "llf", "aic", "bic", "m", "statistic", "pvalue", "testable")
        return {
            "null": self._null_name,
            **{name: getattr(self, name) for name in members},
            "calibration": self._default_test.calibration,
            "alpha": self._options.alpha,
            "rejected": self._rejected,
            "kl": self.kl,
            "effect_size": self._effect_size.w,
        }

    def _method(self, name: str, **options: object) -> Method:
        return make_method(name, table_of(self.counts).ordered, **options)

    def _calibrated_on(self, method: Method, double: bool) -> tuple[Method, Scored]:
        """Return the test as it is to be run, perhaps by a `double` bootstrap, and its data."""
        return method, self._fits

    @property
    def _effective_nobs(self) -> float:
        """`nobs`, or with sampling weights the effective sample size."""
        return self.nobs

    @property
    def _residual_df(self) -> float:
        """The degrees of freedom of the estimates' t-tests. Infinity makes them z-tests."""
        return math.inf

    @property
    @abstractmethod
    def _parameter_rows(self) -> list[ParameterRow]: ...

    def _tested(self, method: str, fields: dict[str, Any]) -> TestResult:
        return TestResult(**fields)

    @property
    def _has_test(self) -> bool:
        return self._default_test.calibration != "none"

    @property
    def _rejected(self) -> bool:
        return self.pvalue <= self._options.alpha

    @property
    def _misshapen(self) -> bool:
        """Whether the distribution itself is rejected, and not only the rows' independence."""
        return self._rejected

    @property
    def _advice(self) -> Advice | None:
        return None

    @property
    def _panels(self) -> tuple[str, ...]:
        return PANELS

    @property
    def _rule_after_rejection(self) -> str:
        return "threshold"

    def _coefficient_view(self) -> Coefficients:
        rule = str(self._options.select) if self._options.select in ("aic", "bic") else "threshold"
        root = math.sqrt(self._effective_nobs)
        selected = np.isin(np.arange(1, self.m + 1), self.selected)
        limit = float(cutoff(rule, self._effective_nobs)) * root
        return Coefficients(
            self._coef * root, self._coef_se * root, selected, limit, wording.RULE_NAMES[rule]
        )

    @abstractmethod
    def _painters(self) -> dict[str, Callable[..., Paint]]:
        """For each kind of plot, a function that takes its options and prepares the drawing."""

    @property
    @abstractmethod
    def _n_parameters(self) -> int: ...

    @property
    @abstractmethod
    def _sharpening(self) -> Sharpening: ...

    @property
    @abstractmethod
    def _record(self) -> FitRecord: ...

    @property
    @abstractmethod
    def _fits(self) -> Scored: ...

    @property
    @abstractmethod
    def _in_words(self) -> str:
        """The null hypothesis, to complete "The data follow ..."."""

    @abstractmethod
    def _bands(self, level: float, around: Around, plan: Plan) -> Bands: ...

    @property
    def _coef(self) -> Array:
        return self._fits.coef[0, : self._fits.nulls.order[0]]

    @property
    def _coef_se(self) -> Array:
        return np.sqrt(self._fits.nulls.variances[0, : self.m] / self._effective_nobs)

    @property
    def _selected_coef(self) -> Array:
        return self._coef[np.array(self.selected, dtype=np.intp) - 1]

    @property
    def _shrinkage(self) -> float:
        return shrinkage(self._selected_coef, self._effective_nobs)

    @cached_property
    def _terms(self) -> TermTests:
        return term_tests(self._fits)

    @cached_property
    def _default_test(self) -> TestResult:
        return self.test()

    @cached_property
    def _effect_size(self) -> EffectSize:
        return cohens_w(self._fits)
