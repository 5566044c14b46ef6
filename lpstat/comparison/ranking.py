"""`compare`: fit many families to one sample, and rank them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from lpstat.audience import worded
from lpstat.comparison import regressions, report
from lpstat.comparison.ranges import undeserved_leads
from lpstat.core.progress import ShowsProgress, progress_bar, shows_progress
from lpstat.data.columns import Missing
from lpstat.data.counts import Counts
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.options import checked_options
from lpstat.engine.outcome import Outcome, is_testable, run_test
from lpstat.engine.resampling import make_plan
from lpstat.engine.scored import Scored
from lpstat.errors import DataError, WrongTypeError, collected_warnings
from lpstat.nulls.base import whole_parameters
from lpstat.nulls.registry import families
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation
from lpstat.nulls.starts import with_candidates
from lpstat.nulls.twins import plain_twin
from lpstat.onesample import views
from lpstat.onesample.description import data_facts
from lpstat.onesample.fitting import check_not_empty, counts_from, fit_counts
from lpstat.onesample.result import FitResult, analysis_of, tallies_of
from lpstat.recommendation.result import Recommendation
from lpstat.regression.result import RegressionResult
from lpstat.regression.row_result import analysis_of_rows
from lpstat.regression.scoring.fits import RowFits
from lpstat.report import style
from lpstat.report.numbers import listing
from lpstat.report.summary import Summary
from lpstat.results.exports import json_ready
from lpstat.routing import (
    callers_variables,
    formula_in,
    is_regression,
    refuse_bins,
    response_of,
)
from lpstat.search.causes import in_few_words
from lpstat.search.problem import table_problem
from lpstat.search.stepwise import search_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fit: TypeAlias = FitResult | RegressionResult
_Fit = TypeVar("_Fit", FitResult, RegressionResult)

_FIGURES = ("aic", "delta_aic", "bic", "llf", "n_params", "pvalue")
_LEADERS = 3
# The part of a test's usual work that each family gets, from the best down.
_LEADING_SHARES, _TRAILING_SHARE = (1.0, 0.5, 0.5), 0.125
# Less of the search for causes would seldom get past the first.
_LEAST_EFFORT = 0.25


class Comparison(ShowsProgress):
    """Families ranked by AIC. Made by `compare`."""

    def __init__(
        self,
        fits: Mapping[str, Fit],
        table: pd.DataFrame,
        alpha: float,
        mismatches: Mapping[str, str] | None = None,
    ) -> None:
        self._fits, self._table, self._alpha = dict(fits), table, alpha
        self._mismatches = dict(mismatches or {})

    @property
    def table(self) -> pd.DataFrame:
        """A row for each family, best first.

        The columns are `aic`, `delta_aic`, `bic`, `llf`, `n_params`, `pvalue`, `testable`,
        `failure` (how a rejected family fails), `note` and `reason`. A family that could not be
        fitted comes last, with its `reason` and no figures.
        """
        return self._table.copy()

    @property
    def best(self) -> Fit:
        """The fit with the lowest AIC, unless it owes that to a cut at the largest value."""
        return self._fits[self._table.index[0]]

    @property
    def fits(self) -> Mapping[str, Fit]:
        """Each successful fit by name, best first."""
        return MappingProxyType(self._fits)

    def recommend(self) -> Recommendation:
        """Return what to predict with: see `lpstat.recommend`. Its gain is over `best`."""
        return self.best.recommend()

    def summary(self) -> Summary:
        """Report the ranking, what to make of it, and whether even the winner is beaten."""
        best = self.best
        plain = isinstance(best, FitResult)
        facts = (
            data_facts(analysis_of(best))
            if isinstance(best, FitResult)
            else regressions.facts(self._fits)
        )
        verdict = report.verdict(
            self._table, self._alpha, self.recommend(), plain, _converged(best)
        )
        return report.comparison_summary(self._table, facts, verdict, self._mismatches)

    def plot(self) -> "Figure":
        """Draw the ranking, and the data with the three leading families."""
        figure, (left, right) = style.panels(1, 2, "Comparison of count families")
        report.draw_ranking(left, self._table.loc[list(self._fits)], self._alpha)
        if isinstance(best := self.best, FitResult):
            bars = views.bars_for(analysis_of(best), tallies_of(best), sharpened=False)
        else:
            bars = regressions.bars_for(best)
        expected = {
            name: views.expected_in(bars, analysis_of(fit))
            if isinstance(fit, FitResult)
            else regressions.expected_in(bars, fit)
            for name, fit in list(self._fits.items())[:_LEADERS]
        }
        report.draw_leaders(right, bars, expected)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """Return the table, the parameters and what beats the winner, as strict JSON accepts."""
        rows = self._table.to_dict("index")
        for name, fit in self._fits.items():
            rows[name]["params"] = fit.params
        found = self.recommend()
        beaten = {"description": found.description, "gain": found.gain}
        ranking = {"nobs": self.best.nobs, "best": self._table.index[0], "families": rows}
        return json_ready(ranking | {"beaten_by": beaten if report.is_beaten(found) else None})

    def __repr__(self) -> str:
        return self.summary().as_text()


def compare(
    x: Any = None,
    nulls: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    freq: Any = None,
    truncate: Truncation | None = None,
    bins: Any = None,
    data: Any = None,
    missing: Missing = "raise",
    alpha: float = 0.05,
    exposure: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Comparison:
    """Fit several families, rank them by AIC, and say how each fails.

    Parameters
    ----------
    x, freq, truncate, bins, data, missing, alpha, exposure, offset
        As for `fit`. With a formula, the families are compared as regressions. With a list of
        formulas for one response, each family is fitted with each.
    nulls : list or mapping, optional
        Anything that `fit` takes as a null, or a mapping of names to such. By default, every
        registered family, those of plugins included, and the beta-binomial and the hurdle negative
        binomial, which `recommend` tries too. A whole-number parameter that is not given, such as
        a binomial's `size`, is estimated, and counts in the AIC.

    Examples
    --------
    >>> import lpstat
    >>> ranking = lpstat.compare(lpstat.datasets.load("earthquakes"), ["poisson", "nb"])
    >>> ranking.table["failure"].to_dict()
    {'nb': '', 'poisson': 'over-dispersed'}
    """
    options, variables = checked_options(alpha=alpha), callers_variables()
    extras = {"exposure": exposure, "offset": offset}
    texts = x if isinstance(x, list | tuple) and data is not None else [x]
    formulas = [formula_in(text, data, variables) for text in texts]
    formula = formulas[0] if len(formulas) == 1 else None
    if (len(formulas) > 1 and any(formulas)) or is_regression(formula, None, bins, extras):
        refuse_bins(bins)
        setting = regressions.Setting(data, variables, truncate, options, missing, freq, extras)
        entrants = regressions.entrants(
            texts, formulas, _named(nulls, None), setting, nulls is None
        )
        return _compared(entrants, regressions.in_order, nulls, alpha)
    if formula is not None:
        x, freq, data = response_of(formula, freq, data)
    counts = counts_from(x, freq, bins, data, missing)
    check_not_empty(counts)

    def fitted(null: Any) -> FitResult:
        if nulls is None and (twin := plain_twin(resolve_family(null, None, counts)[0])):
            raise ValueError(f"Skipped: without covariates it is the same as {twin}.")
        return fit_counts(counts, null, _unknown_sizes(null, counts), truncate, options)

    named = {name: partial(fitted, null) for name, null in _named(nulls, counts).items()}
    return _compared(named, _ranked, nulls, options.alpha)


def _converged(fit: Fit) -> bool:
    if isinstance(fit, FitResult):
        return analysis_of(fit).converged
    return bool(analysis_of_rows(fit).top.converged[0])


@shows_progress
def _compared(
    entrants: Mapping[str, Callable[[], _Fit]],
    ranked: Callable[[Mapping[str, _Fit], dict[str, dict[str, Any]]], dict[str, _Fit]],
    nulls: object,
    alpha: float,
) -> Comparison:
    """Fit each entrant, and then test them in order, with less work for those behind."""
    rows: dict[str, dict[str, Any]] = {name: {} for name in entrants}
    fits = {}
    with progress_bar(2 * len(entrants), "steps") as advance:
        for name, fitted in entrants.items():
            with _recorded(rows[name]):
                fits[name] = fitted()
            advance(1 if name in fits else 2)
        fits, shares = ranked(fits, rows), iter(_LEADING_SHARES)
        for name, fit in fits.items():
            with _recorded(rows[name]) as notes:
                rows[name] |= _row(fit, next(shares, _TRAILING_SHARE), alpha)
                notes += _limit_note(fit) if isinstance(fit, FitResult) else []
            advance(1)
    unasked = rows if nulls is None else {}  # a family that was named keeps its reason in full
    mismatches = {name: row["mismatch"] for name, row in unasked.items() if row.get("mismatch")}
    fits = {name: fit for name, fit in fits.items() if "reason" not in rows[name]}
    failed = {name: {"reason": row["reason"]} for name, row in rows.items() if name not in fits}
    rows = {name: rows[name] for name in fits} | failed
    if not fits:
        reasons = " ".join(f"{name}: {row['reason']}" for name, row in list(rows.items())[:3])
        raise DataError(f"No family could be fitted. {reasons}")
    blank = dict.fromkeys(_FIGURES, math.nan) | {
        "testable": False,
        "failure": "",
        "note": "",
        "reason": "",
    }
    table = pd.DataFrame(
        [blank | row for row in rows.values()], pd.Index(list(rows), name="family")
    )
    table["delta_aic"] = (table["aic"] - table["aic"].iloc[0]).clip(lower=0)
    return Comparison(fits, table, alpha, mismatches)


@contextmanager
def _recorded(row: dict[str, Any]) -> Iterator[list[str]]:
    """Add a family's warnings to its note, and make its error its reason."""
    with collected_warnings() as notes:
        try:
            yield notes
        except Exception as error:  # one family's fault, a plugin's included, stops no other
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            row["reason"] = f"{kind}{error}" or "It failed without a message."
            row["mismatch"] = isinstance(error, DataError) and error.mismatch
    row["note"] = " ".join(dict.fromkeys(filter(None, [row.get("note"), *notes])))


def _ranked(fits: Mapping[str, FitResult], rows: dict[str, dict[str, Any]]) -> dict[str, FitResult]:
    """Sort by AIC, but put a family behind the one that it leads only by a cut range."""
    order = sorted(fits, key=lambda name: _rank(fits[name]))
    undeserved, rival = undeserved_leads({name: fits[name] for name in order})
    for name in reversed(undeserved):
        order.remove(name)
        order.insert(order.index(str(rival)) + 1, name)
        note = (
            f"It is placed behind {rival}: its lower AIC comes from ending at the largest value "
            "seen, where the data show no ceiling."
        )
        rows[name]["note"] = f"{rows[name]['note']} {note}".strip()
    return {name: fits[name] for name in order}


def _rank(fit: FitResult) -> tuple[float, int]:
    # Rounding lets a nested family that merely ties come after the simpler one.
    return round(fit.aic, 6), analysis_of(fit).n_parameters


def _named(nulls: Any, counts: Counts | None) -> Mapping[str, Any]:
    if nulls is None:
        return with_candidates(families())
    if isinstance(nulls, str):
        nulls = [nulls]
    if not isinstance(nulls, Collection) or getattr(nulls, "ndim", 1) == 0:
        raise WrongTypeError(f'nulls={nulls!r:.60} must be a list, such as ["poisson", "nb"].')
    if not len(nulls):
        raise ValueError("nulls is empty. Name some families, or leave it out to try them all.")
    labelled = nulls.items() if isinstance(nulls, Mapping) else ((None, null) for null in nulls)
    named: dict[str, Any] = {}
    for label, null in labelled:
        # A mistyped name is the caller's slip, not a family's failure, so it is raised here.
        family = resolve_family(null, None, counts)[0]
        name = getattr(getattr(null, "dist", null), "name", None) if label is None else str(label)
        name = name or family.name
        if name in named:
            remedy = worded("Pass a mapping of names to nulls.", shell="Name each once.")
            raise ValueError(f"Two nulls are called {name!r}. {remedy}")
        named[name] = null
    return named


def _unknown_sizes(null: Any, counts: Counts) -> dict[str, None]:
    """Ask for an estimate of each whole number not given: a guess would handicap its family."""
    family = resolve_family(null, None, counts)[0]
    return {p.name: None for p in whole_parameters(family) if p.name not in family.fixed}


def _limit_note(fit: FitResult) -> list[str]:
    analysis = analysis_of(fit)
    limits = analysis.uncertainty.limits
    if name := analysis.null.family.name_limit(limits):
        return [f"Its best fit is the {name} limit."]
    if limits:
        return [f"Its best fit is at a limit of {listing(limits)}."]
    return [f"{p.name} is estimated as {fit.params[p.name]:.0f}." for p in analysis.null.whole]


def _row(fit: Fit, share: float, alpha: float) -> dict[str, Any]:
    if isinstance(fit, FitResult):
        analysis = analysis_of(fit)
        fits: Scored = analysis.fits
        ordered, count = analysis.table.ordered, analysis.n_parameters
    else:
        fits, ordered = regressions.scored(fit, share), True
        count = analysis_of_rows(fit).model.width
    if share == 1:
        pvalue, testable = fit.pvalue, fit.testable
    else:
        method, plan = make_method("lp", ordered), replace(make_plan(), share=share)
        test = Outcome(**run_test("lp", method, fits, plan, "", alpha))
        pvalue, testable = test.pvalue, is_testable(test, alpha)
    failure = ""
    if pvalue <= alpha and isinstance(fit, FitResult):
        effort = max(share, _LEAST_EFFORT)
        failure = in_few_words(search_of(table_problem(analysis), "rejected", effort))
    elif pvalue <= alpha and isinstance(fit, RegressionResult):
        assert isinstance(fits, RowFits)
        failure = regressions.causes_of(fit) if share == 1 else regressions.symptoms_of(fits)
    figures = {name: getattr(fit, name) for name in ("aic", "bic", "llf")}
    found = {"pvalue": pvalue, "testable": testable, "failure": failure}
    return {**figures, "n_params": count, **found}
