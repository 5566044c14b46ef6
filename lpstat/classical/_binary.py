"""Tests on two cells, where LP_1 is the whole expansion."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpstat.classical._inputs import (
    on_one_scale,
    read_columns,
    read_counts_matrix,
    read_table,
    with_labels,
)
from lpstat.classical._pooled import Pooled, combination
from lpstat.classical._pvalues import PValueOptions
from lpstat.classical._result import ClassicalResult, Lesson, grid, short
from lpstat.classical._two_cells import CountLaw, TwoCells, pvalue_fields
from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.data import labels
from lpstat.data.columns import Missing, as_column, dimensions, is_number, shown, whole_numbers
from lpstat.engine.staging import Tail
from lpstat.errors import DataError, check_level
from lpstat.report.numbers import number, plural


def proportions_ztest(
    count: object,
    nobs: object,
    value: float | None = None,
    alternative: Tail = "two-sided",
    *,
    exact: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test one proportion against `value`, or two proportions against each other.

    For one sample, :math:`z = \sqrt{n}\,LP_1`. For two, the pooled sample is the null, and
    :math:`z = \sqrt{N n_1/n_2}\,LP_1` of the first. The variance is always the null's: in
    statsmodels' function of this name, that takes ``prop_var=value`` for one sample.

    Parameters
    ----------
    count, nobs : int, or two ints each
        The successes and the trials.
    value : float
        The probability of success under the null. For one sample only.
    alternative : {"two-sided", "less", "greater"}
        How the (first) probability compares with `value`, or with the second.
    exact : bool
        Take the p-value from the binomial distribution; for two samples, from the hypergeometric.
        Two-sided, it is the probability of a z at least as far from 0.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a simulated p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.proportions_ztest(60, 100, 0.5).statistic, 6)
    2.0
    >>> round(classical.proportions_ztest([45, 30], [100, 100]).pvalue, 4)
    0.0285
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress, alternative)
    successes, trials = _successes_and_trials(count, nobs)
    if len(trials) == 2:
        if value is not None and not (is_number(value) and value == 0):
            raise ValueError(
                f"value={value!r}, but two proportions are tested for equality. Leave it out."
            )
        return _two_proportions(successes, trials, asked, exact)
    value = check_level("value", float(value) if isinstance(value, np.floating) else value)
    hits, n = int(successes[0]), int(trials[0])
    cells = TwoCells(n - hits, hits, value)
    relation = asked.worded("is not", "is less than", "is greater than")
    classical = (hits / n - value) / math.sqrt(value * (1 - value) / n)
    return cells.result(
        asked,
        exact,
        [f"{hits} of {plural(n, 'trial')} succeeded: a share of {short(hits / n)}"],
        ("failure", "success"),
        [f"z = (share - p0) / sqrt(p0 (1 - p0) / n) = {short(classical)}"],
        method="proportions_ztest",
        title="One-sample z test of a proportion",
        null_hypothesis=f"The probability of success is {number(value, 8)}.",
        alternative_hypothesis=f"The probability of success {relation} {number(value, 8)}.",
    )


def _successes_and_trials(count: object, nobs: object) -> tuple[Array, Array]:
    successes, trials = (
        whole_numbers(as_column(x if dimensions(x) else [x], name).values, name)
        for name, x in labels.paired({"count": count, "nobs": nobs}).items()
    )
    if len(successes) != len(trials) or len(trials) not in (1, 2):
        raise DataError(
            f"count has {plural(len(successes), 'value')} and nobs has {len(trials)}. Give one "
            "of each, or two of each; for more samples, use chi2_contingency."
        )
    for hits, n in zip(successes, trials, strict=True):
        if hits > n or not n:
            raise DataError(
                f"count is {hits} where nobs is {n}. Give the successes first, and then the "
                "number of trials, which is at least 1."
            )
    return successes, trials


def _two_proportions(
    successes: Array, trials: Array, asked: PValueOptions, exact: bool
) -> ClassicalResult:
    total, (first, second) = int(successes.sum()), trials.tolist()
    if total in (0, first + second):
        raise DataError(
            f"Every trial {'succeeded' if total else 'failed'}, so there is nothing to compare. "
            "The test needs both outcomes."
        )
    table = np.column_stack([trials - successes, successes])
    pooled = Pooled(read_table(table)._replace(row_labels=["first", "second"]))
    coef, n = pooled.means(pooled.first_order), pooled.nobs
    scale = math.sqrt(n * first / second)
    z, shares = scale * float(coef[0]), successes / trials
    law = CountLaw("hypergeom", (n, total, first), first * total / n, first * second / n, total / n)
    reference = pooled.reference(partial(combination, np.array([scale, 0.0])))
    classical = (shares[0] - shares[1]) / math.sqrt(pooled.p.prod() * (1 / first + 1 / second))
    columns = {"n": trials, "successes": successes, "share": shares, "LP_1": coef}
    lesson = Lesson(
        [f"{n} trials in 2 samples, with a pooled share of {short(total / n)}"],
        "The pooled sample is the null. It has two cells, and so one LP polynomial: T_1 is "
        f"{short(pooled.first_order[0])} for a failure and {short(pooled.first_order[1])} for a "
        "success. A sample's LP_1 is its mean of T_1.",
        grid(pd.DataFrame(columns, pooled.crossed.row_labels), "Sample"),
        [
            "z = sqrt(N n1 / n2) LP_1(first)",
            f"  = sqrt({n} * {first} / {second}) * {short(coef[0])} = {short(z)}",
        ],
        [f"z = (share1 - share2) / sqrt(p (1 - p) (1/n1 + 1/n2)) = {short(classical)}"],
    )
    relation = asked.worded("differs from", "is less than", "is greater than")
    return ClassicalResult(
        method="proportions_ztest",
        title="Two-sample z test of proportions",
        statistic=z,
        zstatistic=z,
        df=None,
        nobs=n,
        null_hypothesis="Both samples have the same probability of success.",
        alternative_hypothesis=f"The first probability {relation} the second.",
        _coef=pooled.by_sample(coef[:, None]),
        _lesson=lesson,
        **pvalue_fields(z, int(successes[0]), law, reference, asked, exact),
    )


def sign_test(
    x: object,
    mu0: Any = 0,
    alternative: Tail = "two-sided",
    *,
    exact: bool = False,
    missing: Missing = "raise",
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test whether values fall above `mu0` as often as below it.

    The statistic is :math:`z = \sqrt{n}\,LP_1` of the signs under a fair coin. Values equal to
    `mu0` have no sign; they are left out, and the summary counts them.

    Parameters
    ----------
    x : array_like
        Numbers, or an ordered Categorical.
    mu0 : number, category or array_like
        The median under the null; or a second sample, paired with `x` by their labels if both
        have them, or else by position.
    alternative : {"two-sided", "less", "greater"}
        How `x` tends to compare with `mu0`.
    exact : bool
        Take the p-value from the binomial distribution, as statsmodels does.
    missing : {"raise", "drop"}
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a simulated p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.sign_test([3, 5, 1, 6, 7, 4, 9, 8], 2, exact=True).pvalue, 4)
    0.0703
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress, alternative)
    paired = not isinstance(mu0, str) and (dimensions(mu0) > 0)
    columns, facts = read_columns({"x": x, "mu0": mu0} if paired else {"x": x}, missing, paired)
    sample, n = columns[0], len(columns[0].values)
    if not paired:
        columns.append(sample._replace(values=np.array([_position(mu0, sample.categories)])))
    values, others = np.split(on_one_scale(columns), [n])
    below, above = int((values < others).sum()), int((values > others).sum())
    centre = "its partner" if paired else shown(mu0)
    if not below + above:
        raise DataError(f"Every value of x equals {centre}, so there are no signs to count.")
    facts.insert(0, f"{plural(n, 'value')} of x: {above} above {centre}, {below} below")
    if ties := n - above - below:
        facts.append(f"Left out for having no sign: {plural(ties, 'tie')}.")
    relation = asked.worded("more likely, or less likely,", "less likely", "more likely")
    classical = (above - below) / math.sqrt(above + below)
    return TwoCells(below, above, 0.5).result(
        asked,
        exact,
        facts,
        ("below", "above"),
        [f"z = (above - below) / sqrt(above + below) = {short(classical)}"],
        method="sign_test",
        title="Sign test",
        null_hypothesis=f"A value is as likely to be above {centre} as below.",
        alternative_hypothesis=f"A value is {relation} to be above {centre} than below.",
    )


def _position(mu0: object, categories: tuple[object, ...] | None) -> Any:
    if categories is not None:
        if mu0 not in categories:
            raise DataError(f"mu0={shown(mu0)} is not a category. Use one of {categories[:20]}.")
        return categories.index(mu0)
    if not is_number(mu0) or pd.isna(mu0):
        raise DataError(f"mu0={shown(mu0)} must be a number, or a sample to pair with x.")
    return mu0


def mcnemar(
    table: object,
    *,
    alternative: Tail = "two-sided",
    exact: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test whether paired yes-or-no outcomes change as often one way as the other.

    The statistic is :math:`n\,LP_1^2` of the `n` discordant pairs under a fair coin.

    Parameters
    ----------
    table : array_like, shape (2, 2)
        Counts of pairs ``[[a, b], [c, d]]``, with the first outcome in rows and the second in
        columns, in the same order. ``pd.crosstab(before, after)`` makes one.
    alternative : {"two-sided", "less", "greater"}
        How the probability of `b` compares with that of `c`.
    exact : bool
        Take the p-value from the binomial distribution.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a simulated p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.mcnemar([[101, 121], [59, 33]]).statistic, 4)
    21.3556
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress, alternative)
    table = with_labels(table, "table")
    counts = read_counts_matrix(table, "table")
    if counts.shape != (2, 2):
        raise DataError(f"table has shape {counts.shape}. Give 2 rows and 2 columns of counts.")
    if isinstance(table, pd.DataFrame) and list(table.index) == list(table.columns)[::-1]:
        raise DataError(
            f"The rows of table are {list(table.index)}, but its columns are reversed. Put both "
            "in the same order."
        )
    b, c, n = int(counts[0, 1]), int(counts[1, 0]), int(counts.sum())
    if not b + c:
        raise DataError("No pair is discordant (b = c = 0), so there are no changes to compare.")
    relation = asked.worded("more likely, or less likely,", "less likely", "more likely")
    return TwoCells(c, b, 0.5).result(
        asked,
        exact,
        [
            f"{plural(n, 'pair')}, {b + c} of them discordant: b = {b} (top right), c = {c} "
            "(bottom left)",
            "Pairs that agree say nothing about the direction of change.",
        ],
        ("c", "b"),
        [f"chi-square = (b - c)^2 / (b + c) = {short((b - c) ** 2 / (b + c))}"],
        squared=True,
        method="mcnemar",
        title="McNemar's test",
        null_hypothesis="The two kinds of discordant pair, b and c, are equally likely.",
        alternative_hypothesis=f"A pair of kind b is {relation} than one of kind c.",
    )
