"""Pearson's chi-square by Parseval's identity, and the G-test as the saturated maxent model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc, xlogy

from lpstat.classical._expansion import (
    basis_of,
    components_of,
    parseval,
    remainder_note,
    saturate,
)
from lpstat.classical._fitted import fit_facts, fitted_pvalue, given_fit
from lpstat.classical._pvalues import PValueOptions
from lpstat.classical._result import ClassicalResult, Lesson, order_grid, short
from lpstat.core.seeds import Seed
from lpstat.data.containers import is_uhi_histogram
from lpstat.data.counts import Counts
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.methods.divergences import compare_cells
from lpstat.errors import DataError, check_whole
from lpstat.fitting import fit
from lpstat.onesample.description import null_in_words
from lpstat.onesample.result import FitResult, analysis_of
from lpstat.report.numbers import expected_count, plural
from lpstat.results.sharpened import by_order

# Dividing by a smaller probability could overflow.
_RAREST = 1e-280


class _Cells:
    """The observed shares and the null's probabilities that a cell-by-cell test compares."""

    def __init__(
        self,
        name: str,
        f_obs: object,
        f_exp: object,
        params: Mapping[str, object] | None,
        min_expected: float,
        ddof: int,
    ) -> None:
        fitted = _fit_table(f_obs, f_exp, params)
        self.null_hypothesis = f"The data follow {null_in_words(analysis_of(fitted))}."
        if f_exp is None and fitted is not f_obs:
            self.null_hypothesis = f"The {len(fitted.counts)} listed cells are equally likely."
        self.name, self.fitted, self.min_expected = name, fitted, min_expected
        analysis = analysis_of(fitted)
        fits, self.nobs = analysis.fits, fitted.nobs
        self.method = make_method(name, analysis.table.ordered, min_expected=min_expected)
        if (fits.design.cells.wide & (fits.nulls.p[0] * self.nobs > 1e-6)).any() and (
            fits.design.classes is None
        ):
            raise DataError(
                "The null spreads over too many values to list its cells. Group the data, or "
                f'use lpstat.fit(...).test("{name}").'
            )
        comparison = compare_cells(fits, min_expected)
        observed, expected = comparison.observed[0], comparison.expected[0]
        if min_expected == 0:  # cells beyond the largest value seen are already in the last
            rare = (observed > 0) & (expected < _RAREST * self.nobs)
            if rare.any():
                ends = fits.design.cells.low[rare.argmax()], fits.design.cells.high[rare.argmax()]
                raise DataError(
                    f"The data hold {analysis.table.axis.label(*ends)}, whose probability under "
                    f"the null is below {_RAREST:g}. Correct it, or pool it with min_expected=5."
                )
        self.observed, self.expected = observed[expected > 0], expected[expected > 0]
        self.shares, self.p = self.observed / self.nobs, self.expected / self.expected.sum()
        self.ddof = check_whole("ddof", ddof, 0)
        if ddof and not fits.design.is_simple:
            raise ValueError(f"ddof={ddof}, but lpstat counts what it estimates. Leave ddof out.")
        estimated = int(fits.nulls.n_estimated[0]) + self.ddof
        self.possible = int(comparison.cells[0])
        self.df = self.possible - 1 - estimated
        if self.df < 1:
            raise DataError(
                f"With {plural(self.possible, 'cell')} and "
                f"{plural(estimated, 'estimated parameter')}, no degree of freedom is left. Give "
                f"more cells{', or lower min_expected' * bool(min_expected)}."
            )
        self.basis = basis_of(self.p)
        self.coef, higher = parseval(self.shares, self.p, self.basis)
        self.higher = float(higher)

    def facts(self) -> list[str]:
        facts = fit_facts(self.fitted)
        if self.min_expected:
            facts.append(
                f"Neighbours are pooled into {len(self.p)} cells that each expect "
                f"{self.min_expected:g} or more."
            )
        elif not analysis_of(self.fitted).null.family.tabular:
            facts.append("The last cell holds the largest value seen and all above it.")
        if self.possible > len(self.p):
            facts.append(
                f"Empty stretches of negligible probability are merged, but df counts all "
                f"{self.possible} values. min_expected=5 gives a more useful test."
            )
        return facts

    def fields(self, statistic: float, asked: PValueOptions) -> dict[str, Any]:
        """Return the fields that both tests fill alike."""
        analysis, textbook = analysis_of(self.fitted), float(chdtrc(self.df, statistic))
        doubt = ""
        if analysis.fits.design.is_simple and np.isnan(self.method.asymptotic(analysis.fits)[0]):
            doubt = (
                f"The smallest expected count is {expected_count(self.expected.min())}, with "
                f"{plural(self.df, 'degree')} of freedom"
            )
        if not self.ddof:
            options = {"method": self.name, "min_expected": self.min_expected}
            found = fitted_pvalue(self.fitted, asked, textbook, doubt, **options)
        elif asked.n_resamples is not None:
            raise ValueError(
                "A simulation must repeat the estimation, which ddof does not describe. Give "
                'the family in place of expected counts, as in f_exp="poisson".'
            )
        else:
            remedy = 'Give the family, as in f_exp="poisson", for a valid one.'
            doubt = doubt or "ddof is exact only for estimates made from these cells' counts"
            found = asked.textbook(textbook, doubt, remedy) | {"n_estimated": self.ddof}
        return {
            "statistic": statistic,
            "df": self.df,
            "nobs": self.nobs,
            "null_hypothesis": self.null_hypothesis,
            "alternative_hypothesis": "At least one cell has another probability.",
            "_coef": by_order(self.coef, "coef"),
            **found,
        }


def _fit_table(f_obs: object, f_exp: object, params: Mapping[str, object] | None) -> FitResult:
    if isinstance(f_obs, FitResult):
        return given_fit(f_obs, f_exp=f_exp, params=params)
    counts = f_obs if isinstance(f_obs, Counts) else Counts(freq=f_obs)
    if f_exp is None and is_uhi_histogram(f_obs) and len(counts) > len(f_obs.axes[0]):
        raise DataError(
            "The histogram has entries beyond its axis, which would be one more equally likely "
            "cell. Give f_exp, or pass its values() to leave them out."
        )
    # Not "uniform", which would add the values between those listed, and estimate its range.
    equal = np.ones(len(counts)) / max(len(counts), 1)
    return fit(counts, equal if f_exp is None else f_exp, params=params)


def chisquare(
    f_obs: object,
    f_exp: object = None,
    ddof: int = 0,
    *,
    params: Mapping[str, object] | None = None,
    min_expected: float = 0,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test goodness of fit by Pearson's chi-square, and split it into LP components.

    By Parseval's identity, :math:`\chi^2 = n \sum_{j=1}^{k-1} LP_j^2`. `components` holds the
    terms, which say how the data depart from the null: in location, spread, skew and so on.

    Parameters
    ----------
    f_obs : array_like, mapping, Counts or FitResult
        The frequency of each cell. A result of `lpstat.fit` brings its own data and null.
    f_exp : array_like, or any null that `lpstat.fit` takes, optional
        Expected counts or probabilities; by default, all equal. The parameters of a family such
        as ``"poisson"`` are estimated, with the cells being 0, 1, 2, ..., and `pvalue` then
        allows for that.
    ddof : int
        Parameters that you estimated from these cells' counts yourself.
    params : mapping, optional
        Parameters of the family to hold fixed.
    min_expected : float
        Pool neighbouring cells until each expects this many. By default none is pooled.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a parametric bootstrap. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> classical.chisquare([4, 6, 17, 16, 8, 9]).components.round(2).tolist()
    [1.29, 7.81, 0.13, 4.89, 0.09]
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress)
    cells = _Cells("pearson", f_obs, f_exp, params, min_expected, ddof)
    n, coef, orders = cells.nobs, cells.coef, len(cells.p) - 1
    squares = float(coef @ coef) + cells.higher
    classical = ((cells.observed - cells.expected) ** 2 / cells.expected).sum()
    notes = remainder_note(len(coef), len(cells.p))
    if notes:
        notes[0] += f" Together they add {short(n * cells.higher)}."
    lesson = Lesson(
        cells.facts(),
        f"The null's {len(cells.p)} cells carry {plural(orders, 'LP polynomial')}, which can "
        "describe any departure from it. By Parseval's identity, the squares of their "
        "coefficients add up to the chi-square distance." + _order_remark(cells.fitted),
        order_grid({"LP_j": coef, "n LP_j^2": n * coef**2}),
        [f"chi-square = n sum LP_j^2 = {n} * {short(squares)} = {short(n * squares)}"],
        [f"chi-square = sum (O - E)^2 / E = {short(classical)}"],
        notes,
    )
    return ClassicalResult(
        method="chisquare",
        title="Pearson's chi-square test",
        _components=components_of(n * coef**2, n * cells.higher, orders),
        _lesson=lesson,
        **cells.fields(n * squares, asked),
    )


def _order_remark(fitted: FitResult) -> str:
    if analysis_of(fitted).table.ordered:
        return ""
    return " These categories have no order, so only the total has a meaning."


def gtest(
    f_obs: object,
    f_exp: object = None,
    ddof: int = 0,
    *,
    params: Mapping[str, object] | None = None,
    min_expected: float = 0,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test goodness of fit by the likelihood ratio, G.

    The maxent model with all k - 1 terms reproduces the observed shares, and
    :math:`G = 2n\,(\sum_j \theta_j LP_j - \Psi)` is 2n times its relative entropy. It equals
    scipy's ``power_divergence`` with ``lambda_="log-likelihood"``.

    Parameters
    ----------
    f_obs, f_exp, ddof, params, min_expected, n_resamples, rng, n_jobs, progress
        As for `chisquare`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.gtest([4, 6, 17, 16, 8, 9]).statistic, 4)
    14.1545
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress)
    cells = _Cells("g", f_obs, f_exp, params, min_expected, ddof)
    n, model = cells.nobs, saturate(cells.shares, cells.p)
    occupied = int(np.count_nonzero(cells.observed))
    idea = (
        "With every LP term, the maxent model p0 exp(sum theta_j T_j - Psi) reproduces the "
        "observed shares. G is 2n times its relative entropy from the null."
    )
    formula = "sum theta_j LP_j - Psi"
    values = f"{short(model.theta @ model.coef + model.remainder)} - {short(model.log_partition)}"
    if occupied < len(cells.p):
        idea += (
            f" No finite theta leaves a cell empty, as {len(cells.p) - occupied} of the "
            f"{len(cells.p)} are here. So the terms below are those of the null given an occupied "
            "cell, which has probability P, and -log P accounts for the rest."
        )
        formula, values = f"{formula} - log P", f"{values} + {short(-model.log_occupied)}"
    classical = 2 * xlogy(cells.observed, cells.observed / cells.expected).sum()
    columns = {"LP_j": model.coef, "theta_j": model.theta, "product": model.coef * model.theta}
    lesson = Lesson(
        cells.facts(),
        idea + _order_remark(cells.fitted),
        order_grid(columns) if len(model.coef) else "",
        [f"G = 2n ({formula})", f"  = {2 * n} * ({values}) = {short(2 * n * model.kl)}"],
        [f"G = 2 sum O log(O / E) = {short(classical)}"],
        remainder_note(len(model.coef), occupied),
    )
    return ClassicalResult(
        method="gtest",
        title="G-test (likelihood ratio)",
        _lesson=lesson,
        **cells.fields(2 * n * model.kl, asked),
    )
