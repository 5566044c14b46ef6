"""Tests on the LP comean LP[1,1], the mean product of two variables' first LP polynomials."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtr

from lpstat.classical._expansion import basis_of
from lpstat.classical._inputs import Crossed, read_pairs, read_table, table_instead
from lpstat.classical._pooled import Pooled, combination, mid_ranks
from lpstat.classical._pvalues import PValueOptions
from lpstat.classical._result import SHOWN_ROWS, ClassicalResult, Lesson, grid, short
from lpstat.core.seeds import Seed
from lpstat.data.columns import Missing
from lpstat.engine.staging import Tail
from lpstat.errors import DataError
from lpstat.report.summary import Grid
from lpstat.results.sharpened import by_order


class _Comean:
    """LP[1,1] of a two-way table whose rows and columns are both ordered."""

    def __init__(self, crossed: Crossed) -> None:
        self.pooled = pooled = Pooled(crossed)
        self.shares = pooled.sizes / pooled.nobs
        self.row_scores = basis_of(self.shares, 1)[0]
        self.row_coef = pooled.means(pooled.first_order)
        weights = self.shares * self.row_scores
        self.value = float(np.clip(self.row_coef @ weights, -1, 1))
        self.z = math.sqrt(pooled.nobs - 1) * self.value
        self.reference = pooled.reference(
            partial(combination, math.sqrt(pooled.nobs - 1) * weights)
        )

    def rank_correlation(self) -> float:
        """Return Pearson's correlation of the mid-ranks, for the summary to compare with."""
        pooled, centre = self.pooled, (self.pooled.nobs + 1) / 2
        rows, columns = mid_ranks(pooled.sizes) - centre, mid_ranks(pooled.totals) - centre
        covariance = self.shares @ (rows * pooled.means(columns))
        return float(covariance / math.sqrt((self.shares @ rows**2) * (pooled.p @ columns**2)))

    def doubt(self) -> str:
        """Judge the approximation from both sides, since either variable may be the lumpy one."""
        pooled, crossed = self.pooled, self.pooled.crossed
        if pooled.nobs < 15:
            return f"A sample of {pooled.nobs} is small"
        if self.shares.max() > pooled.p.max():
            pooled = Pooled(crossed._replace(row=crossed.column, column=crossed.row))
        size = pooled.nobs - pooled.sizes.max()
        return pooled.doubt(size, f"All but {size:.0f} of the observations tie on one variable")


def trend_test(
    table: object,
    *,
    alternative: Tail = "two-sided",
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test for a trend in a table with ordered rows and columns, with mid-ranks as the scores.

    The statistic is :math:`z = \sqrt{N-1}\,LP[1,1]`. This is the linear-by-linear test, and with
    two rows or two columns the Cochran-Armitage test. It equals statsmodels'
    ``Table.test_ordinal_association`` with mid-rank scores. R's ``prop.trend.test`` has N in
    place of N - 1.

    Parameters
    ----------
    table : array_like or DataFrame
        Counts, with the rows and the columns each in increasing order; for example, a row for
        each dose, and the columns "no" and "yes". Labels that are numbers, classes or ordered
        categories set the order themselves.
    alternative : {"two-sided", "less", "greater"}
        ``"greater"`` is that later rows tend to fall in later columns.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a permutation p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.trend_test([[40, 10], [35, 15], [25, 25]]).statistic, 4)
    3.1714
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress, alternative)
    crossed = read_table(table, ordered_rows=True)
    comean = _Comean(crossed)
    pooled, z = comean.pooled, comean.z
    n = pooled.nobs
    columns = {"n": pooled.sizes, "T_1(row)": comean.row_scores, "LP_1": comean.row_coef}
    lesson = Lesson(
        [
            f"{n} observations in {len(pooled.sizes)} rows and {len(pooled.p)} columns",
            f"Columns, from low to high: {_in_order(crossed.column_labels)}",
            *crossed.facts,
        ],
        "The pooled sample is the null, and a row's LP_1 is its mean of T_1, the standardised "
        "mid-rank of the column. The rows have a T_1 of their own. A trend makes the two rise "
        "together, which the comean LP[1,1] measures.",
        grid(pd.DataFrame(columns, crossed.row_labels), "Row"),
        [
            f"LP[1,1] = sum over rows of (n / N) T_1(row) LP_1 = {short(comean.value)}",
            f"z = sqrt(N - 1) LP[1,1] = sqrt({n - 1}) * {short(comean.value)} = {short(z)}",
        ],
        [
            "z = sqrt(N - 1) * correlation of the mid-rank scores = "
            + short(math.sqrt(n - 1) * comean.rank_correlation())
        ],
    )
    direction = asked.worded(
        "later columns, or in earlier ones", "earlier columns", "later columns"
    )
    return ClassicalResult(
        method="trend_test",
        title="Trend test with mid-rank scores",
        statistic=z,
        zstatistic=z,
        df=None,
        nobs=n,
        null_hypothesis="Every row has the same distribution over the columns.",
        alternative_hypothesis=f"Later rows tend to fall in {direction}.",
        _coef=by_order([comean.value], "coef"),
        _lesson=lesson,
        **asked.calibrate(z, asked.tail(z), comean.doubt(), comean.reference),
    )


def _in_order(labels: Sequence[object]) -> str:
    return ", ".join(map(str, labels[:SHOWN_ROWS])) + ", ..." * (len(labels) > SHOWN_ROWS)


def spearmanr(
    a: object = None,
    b: object = None,
    *,
    alternative: Tail = "two-sided",
    table: object = None,
    missing: Missing = "raise",
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Compute Spearman's rank correlation, and test whether two variables are independent.

    The statistic is the LP comean :math:`LP[1,1] = E[T_1(a)\,T_1(b)]`, with or without ties. As
    in scipy, the p-value comes from Student's t with N - 2 degrees of freedom.

    Parameters
    ----------
    a, b : array_like
        Numbers or ordered Categoricals, paired by their labels if both have them, or else by
        position.
    alternative : {"two-sided", "less", "greater"}
        How the correlation compares with 0.
    table : array_like, optional
        In place of `a` and `b`: counts of pairs, with `a` in ordered rows and `b` in columns.
    missing : {"raise", "drop"}
        ``"drop"`` leaves out every pair with a missing value.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a permutation p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.spearmanr([1, 2, 3, 4, 5], [5, 6, 7, 8, 7]).statistic, 6)
    0.820783
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress, alternative)
    if table is None:
        crossed = read_pairs({"a": a, "b": b}, missing)
    else:
        crossed = table_instead(table, (a, b), missing, ordered_rows=True)
    if crossed.freq.sum() < 3:
        raise DataError(f"A correlation needs 3 or more pairs, not {crossed.freq.sum():.0f}.")
    for name, codes in (("a", crossed.row), ("b", crossed.column)):
        if not codes.any():
            raise DataError(
                f"Every value of {name} is the same, so it has no correlation. Pass two "
                "variables that vary."
            )
    comean = _Comean(crossed)
    pooled, rho, df = comean.pooled, comean.value, comean.pooled.nobs - 2
    t = rho * math.sqrt(df / (1 - rho**2)) if abs(rho) < 1 - 1e-14 else math.copysign(math.inf, rho)
    rows = [
        [name, str(len(scores)), short(scores[0]), short(scores[-1])]
        for name, scores in (("a", comean.row_scores), ("b", pooled.first_order))
    ]
    lesson = Lesson(
        [f"{pooled.nobs} pairs", *crossed.facts],
        "Each variable's own sample is its null, and its first LP polynomial, T_1, is the mid-rank "
        "scaled to mean 0 and variance 1. The mean product of the two is the comean LP[1,1].",
        Grid(["Variable", "distinct values", "lowest T_1", "highest T_1"], rows, "lrrr"),
        [
            f"rho = LP[1,1] = mean of T_1(a) T_1(b) = {short(rho)}",
            f"t = rho sqrt((N - 2) / (1 - rho^2)) = {short(t)}",
        ],
        [f"rho = correlation of the mid-ranks = {short(comean.rank_correlation())}"],
    )
    direction = asked.worded("rise, or to fall,", "fall", "rise")
    textbook = asked.tail(t, partial(stdtr, df))
    return ClassicalResult(
        method="spearmanr",
        title="Spearman's rank correlation",
        statistic=rho,
        zstatistic=comean.z,
        df=df,
        nobs=pooled.nobs,
        null_hypothesis="a and b are independent.",
        alternative_hypothesis=f"b tends to {direction} as a rises.",
        _coef=by_order([rho], "coef"),
        _lesson=lesson,
        **asked.calibrate(comean.z, textbook, comean.doubt(), comean.reference),
    )
