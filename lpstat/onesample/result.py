"""`FitResult`: what `fit` returns for a single sample."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from lpstat.audience import ask, ask_plot, worded
from lpstat.bumps.searchable import Searchable
from lpstat.core.arrays import Array, quiet
from lpstat.core.basis import lp_basis
from lpstat.core.terms import lp_terms
from lpstat.data.axis import LabelAxis
from lpstat.data.counts import Counts
from lpstat.data.repeats import common_multiple
from lpstat.engine.bands import Around
from lpstat.engine.diagnosis import Tallies
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Scored
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError, check_choice, check_level, warn
from lpstat.files.source import File
from lpstat.model import uncertainty
from lpstat.model.distribution import Distribution, checked_probabilities
from lpstat.nulls.base import title_of
from lpstat.onesample import description, views
from lpstat.recommendation.result import Recommendation, advice_of, recommend_for
from lpstat.report import coefficients
from lpstat.report.coefficients import ParameterRow
from lpstat.report.records import Advice, FitRecord, Reason, Sharpening
from lpstat.report.style import Paint
from lpstat.results.base import PANELS
from lpstat.results.exports import json_ready
from lpstat.results.inference import Bands
from lpstat.results.sharpened import (
    SharpenedDistribution,
    Solution,
    saturated,
    sharpen,
)
from lpstat.results.views import value_table
from lpstat.search.advice.candidates import Nulls
from lpstat.search.causes import Cause, causes_frame, causes_of
from lpstat.search.constants import OVERLOOKED
from lpstat.search.problem import table_problem
from lpstat.search.stepwise import Search, search_of


class FitResult(Searchable):
    """A fitted null, its test and its sharpened model. Made by `fit`.

    It is immutable and picklable, and computes nothing expensive until asked.
    """

    _analysis: Analysis

    def __init__(self, analysis: Analysis) -> None:
        family = analysis.null.family
        if analysis.options.cov_type in ("HC0", "HC1"):
            _refuse_whole(analysis, "robust errors")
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
        return self._analysis.counts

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

    def cov_params(self) -> pd.DataFrame:
        _refuse_whole(self._analysis, "covariance matrix")
        own = self._sandwich if self._is_robust else self._analysis.uncertainty.covariance
        return coefficients.covariance_frame(own, self.bse)

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "profile"] = "wald"
    ) -> pd.DataFrame:
        """Return confidence intervals for `params`, in the columns `lower` and `upper`.

        ``"wald"`` intervals are cut at the parameter's range. ``"profile"`` intervals invert the
        likelihood ratio; a parameter with no finite standard error always gets one of these, as
        do all when a whole number is estimated.
        """
        check_level("alpha", alpha)
        check_choice("interval method", method, ("wald", "profile"))
        analysis, params = self._analysis, self.params
        if method == "profile" and self._is_robust:
            warn(coefficients.PROFILE_IS_NOT_ROBUST)
        limits = {name: (value, value) for name, value in params.items()}
        for parameter in analysis.null.free:
            name, error = parameter.name, self._errors[parameter.name]
            if method == "wald" and np.isfinite(error) and not analysis.null.whole:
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
        return self._analysis.fits.distribution(0, self._analysis.table.axis)

    @cached_property
    def model(self) -> SharpenedDistribution:
        """The sharpened model DS(p0, m). With no term selected, it equals the null."""
        analysis = self._analysis
        return SharpenedDistribution(analysis.fits.nulls, self._solution, analysis.table.axis)

    @cached_property
    def shrunk_model(self) -> SharpenedDistribution:
        """`model` with its k coefficients multiplied by max(0, 1 - 4 k / (n sum LP_j^2)).

        Selected terms are too large on average, so with under about 200 observations this model
        predicts better than `model`. For unordered categories the two are equal.
        """
        analysis = self._analysis
        if not analysis.table.ordered:
            return self.model
        nulls = analysis.fits.nulls
        coef = self._shrinkage * self._selected_coef
        solution = sharpen(nulls, lp_terms(self.selected), coef, self._options.form)
        return SharpenedDistribution(nulls, solution, analysis.table.axis)

    def save(self, path: File) -> None:
        """Write `model` to a JSON file, as its own `save` does. `load_model` opens it."""
        self.model.save(path)

    def recommend(self, nulls: Nulls | None = None) -> Recommendation:
        """Return what to use instead: see `lpstat.recommend`. This null is among the candidates."""
        return (
            self._recommendation
            if nulls is None
            else recommend_for(self._search, self._analysis, nulls)
        )

    @cached_property
    def _recommendation(self) -> Recommendation:
        return recommend_for(self._search, self._analysis)

    @property
    def causes(self) -> pd.DataFrame:
        """Why the null fails, the most important cause first.

        It is empty unless the null is rejected, or another model predicts far better.

        The columns are `cause`; `detail`, a sentence; `share`, of the misfit; `remedy`, arguments
        of `fit` that were tried and mend it, or an empty string; and `observed` and `expected`,
        the sentence's first figure and what the fitted null expects of it.
        """
        return causes_frame(self._causes)

    @cached_property
    def _causes(self) -> tuple[Cause, ...]:
        return causes_of(self._search) if self._has_causes else ()

    @property
    def _has_causes(self) -> bool:
        return self._rejected or (self._may_overlook and self._search.verdict == "rejected")

    @cached_property
    def _search(self) -> Search:
        search = search_of(table_problem(self._analysis), "rejected" if self._rejected else "kept")
        # The test looks at the overall shape, and can miss even gross heaping.
        if search.verdict == "kept" and self._may_overlook and search.margin > OVERLOOKED:
            search.verdict = "rejected"
        return search

    def to_dict(self) -> dict[str, Any]:
        """Return the results, `causes` included, in built-in types that strict JSON accepts.

        An infinite value is the text ``"inf"``.
        """
        return super().to_dict() | {"causes": json_ready(self.causes.to_dict("records"))}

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

    @property
    def _fits(self) -> Scored:
        return self._analysis.fits

    @property
    def _as_one_sample(self) -> Analysis:
        return self._analysis

    @property
    def _in_words(self) -> str:
        return description.null_in_words(self._analysis)

    def _bands(self, level: float, around: Around, plan: Plan) -> Bands:
        if not self._analysis.table.ordered:
            raise ValueError(
                "A comparison density needs an order, and these categories have none. Use "
                f"{ask_plot('rootogram')}{worded(', or pass an ordered Categorical')}."
            )
        sharpened = self._tallies.sharpened if self.selected else None
        return views.bands_of(self._analysis, sharpened, level, around, plan)

    @property
    def _errors(self) -> Mapping[str, float]:
        return self._robust_errors if self._is_robust else self._analysis.uncertainty.errors

    @property
    def _is_robust(self) -> bool:
        return self._options.cov_type in ("HC0", "HC1")

    @cached_property
    def _sandwich(self) -> Array:
        analysis = self._analysis
        fitted = analysis.null, analysis.sample, analysis.params
        matrix = uncertainty.sandwich_covariance(*fitted, analysis.uncertainty.covariance)
        left = max(self.nobs - len(analysis.null.free), 1)
        return matrix * (self.nobs / left if self._options.cov_type == "HC1" else 1.0)

    @property
    def _robust_errors(self) -> dict[str, float]:
        pairs = zip(
            self._analysis.uncertainty.errors.items(), self._sandwich.diagonal(), strict=True
        )
        return {name: math.sqrt(new) if old < math.inf else old for (name, old), new in pairs}

    @property
    def _parameter_rows(self) -> list[ParameterRow]:
        return description.parameter_rows(self._analysis, self._errors)

    def _shown_parameters(self) -> tuple[list[ParameterRow], list[str]]:
        """Return the summary's table, and what it must say about the standard errors."""
        own = self._parameter_rows
        if self._is_robust:
            return own, ["The standard errors are robust."]
        if not self._rejected or self._analysis.null.whole or all(row.status for row in own):
            return own, []
        robust = description.parameter_rows(self._analysis, self._robust_errors)
        rows, note = coefficients.after_rejection(own, robust, "HC0", "robust")
        return rows, [note]

    @property
    def _n_parameters(self) -> int:
        return self._analysis.n_parameters

    @property
    def _rule_after_rejection(self) -> str:
        return "threshold" if self._analysis.table.ordered else "all"

    @cached_property
    def _solution(self) -> Solution:
        fits = self._analysis.fits
        solution = sharpen(
            fits.nulls, lp_terms(self.selected), self._selected_coef, self._options.form
        )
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
        analysis, (shown, about_errors) = self._analysis, self._shown_parameters()
        return FitRecord(
            null=self._null_title,
            facts=description.data_facts(analysis),
            nobs=self.nobs,
            parameters=shown,
            llf=self.llf,
            aic=self.aic,
            notes=[*about_errors, *description.null_notes(analysis, self._rejected)],
            terms=self._terms,
            select=self._options.select,
            test=self._default_test,
            alpha=self._options.alpha,
            model=self._sharpening,
            effect_size=self._effect_size,
            diagnosis=description.diagnose(analysis, self._tallies) if self._rejected else None,
            untestable="" if self._has_test else description.why_untestable(analysis),
            converged=analysis.converged,
            least_pvalue=description.least_pvalue(analysis),
            ordered=analysis.table.ordered,
            repeats=common_multiple(analysis.table.freq),
        )

    def _painters(self) -> dict[str, Callable[..., Paint]]:
        kinds = views.painters(
            self._analysis, self._tallies, bool(self.selected), self._coefficient_view, self.bands
        )

        def recommended() -> Paint:
            return partial(self._recommendation.plot, "density")

        def tail() -> Paint:
            return partial(self._recommendation.plot, "tail")

        labelled = isinstance(self._analysis.table.axis, LabelAxis)
        return kinds | {"recommended": recommended} | ({} if labelled else {"tail": tail})

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("recommended", *PANELS[1:]) if self._needs_advice else PANELS

    @property
    def _may_overlook(self) -> bool:
        """No model gains much more than the frequencies themselves do, beyond chance."""
        freq = self.counts.freq[self.counts.freq > 0]
        most = freq @ np.log(freq / self.nobs) - self.llf - len(freq) / 2
        return bool(self.testable and most >= OVERLOOKED / 2)

    @property
    def _needs_advice(self) -> bool:
        if self._has_causes or not self._may_overlook:
            return self._has_causes
        return self._recommendation.gain * self.nobs / 100 > OVERLOOKED

    @property
    def _advice(self) -> Advice | None:
        if not self._needs_advice:
            return None
        found = causes_of(self._search, "own") if self._has_causes else ()
        causes = [Reason(cause.name, cause.detail, cause.share) for cause in found]
        return advice_of(self._recommendation, causes)


def _refuse_whole(analysis: Analysis, what: str) -> None:
    for name in (parameter.name for parameter in analysis.null.whole):
        raise ValueError(
            f"{name} is a whole number that is estimated, which allows no {what}. Give it, as "
            f"in {ask(params={name: ...})}."
        )


def analysis_of(result: FitResult) -> Analysis:
    """Return the table and the fitted null inside `result`, for lpstat's own use."""
    return result._analysis


def search_in(result: FitResult) -> Search:
    """Return the search for the causes of `result`, for lpstat's own use."""
    return result._search


def tallies_of(result: FitResult) -> Tallies:
    """Return what `result` saw and expects in each cell, for lpstat's own use."""
    return result._tallies
