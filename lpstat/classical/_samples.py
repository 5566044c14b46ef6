"""Tests that compare several samples, with the pooled sample as the null of each."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from lpstat.classical._expansion import basis_of, components_of, parseval, remainder_note
from lpstat.classical._inputs import read_samples, read_table, table_instead
from lpstat.classical._pooled import Margins, Pooled, combination, mid_ranks
from lpstat.classical._pvalues import PValueOptions, Reference
from lpstat.classical._result import ClassicalResult, Lesson, grid, short
from lpstat.core.arrays import Array
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.core.seeds import Seed
from lpstat.data.columns import Missing
from lpstat.engine.staging import Tail
from lpstat.errors import DataError
from lpstat.report.numbers import expected_count
from lpstat.report.summary import Grid

_SHOWN_ORDERS = 3
_MID_RANKS = (
    "The pooled sample is the null. Its first LP polynomial, T_1, is the mid-rank scaled to mean 0 "
    "and variance 1, so ties need no correction. A sample's LP_1 is its mean of T_1."
)


def chi2_contingency(
    observed: object,
    *,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test whether the rows of a table share one distribution over its columns.

    Pearson's statistic for homogeneity, or independence, is :math:`\sum_g n_g \sum_j LP_j(g)^2`.
    It equals scipy's with ``correction=False``. `components` splits it by order, which has a
    meaning if the columns are ordered.

    Parameters
    ----------
    observed : array_like or DataFrame, shape (samples, categories)
        Counts. Empty rows and columns are left out, and the summary says so.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a permutation p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> res = classical.chi2_contingency([[30, 20, 10], [15, 25, 20]])
    >>> round(res.statistic, 4), res.df
    (8.8889, 2)
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress)
    crossed = read_table(observed, "observed")
    pooled = Pooled(crossed)
    sizes, p, n = pooled.sizes, pooled.p, pooled.nobs
    table = np.zeros((len(sizes), len(p)))
    table[crossed.row, crossed.column] = crossed.freq
    basis = basis_of(p)
    coef, higher = parseval(table / sizes[:, None], p, basis)
    by_row = sizes * ((coef**2).sum(axis=1) + higher)
    statistic, df = float(by_row.sum()), (len(sizes) - 1) * (len(p) - 1)
    expected = np.outer(sizes, p)
    shown = {f"LP_{j}": column for j, column in enumerate(coef.T[:_SHOWN_ORDERS], 1)}
    components = components_of(sizes @ coef**2, float(sizes @ higher), len(p) - 1)
    lesson = Lesson(
        [f"{n} observations in {len(sizes)} rows and {len(p)} columns", *crossed.facts],
        "The pooled sample is the null, and a row's LP_j is its mean of that null's T_j. The "
        "coefficients depend on the order of the columns, but the sum of all their squares does "
        "not.",
        grid(
            pd.DataFrame({"n": sizes, **shown, "n sum LP_j^2": by_row}, crossed.row_labels), "Row"
        ),
        [
            "chi-square = sum over rows of n sum_j LP_j^2",
            f"           = {_sum_of(by_row)} = {short(statistic)}",
        ],
        [f"chi-square = sum (O - E)^2 / E = {short(((table - expected) ** 2 / expected).sum())}"],
        remainder_note(len(basis), len(p)),
    )
    draw = partial(_permuted_chi2, pooled.margins, basis[:DEFAULT_ORDER])
    reference = Reference(draw, max(pooled.margins.slots, table.size), "permutation")
    return ClassicalResult(
        method="chi2_contingency",
        title="Chi-square test of homogeneity",
        statistic=statistic,
        df=df,
        nobs=n,
        null_hypothesis="Every row has the same distribution over the columns.",
        alternative_hypothesis="At least two rows have different distributions.",
        _coef=pooled.by_sample(coef),
        _components=components,
        _lesson=lesson,
        **asked.calibrate(statistic, chdtrc(df, statistic), _sparse(expected, df), reference),
    )


def _permuted_chi2(margins: Margins, basis: Array, size: int, rng: np.random.Generator) -> Array:
    shares = margins.draw_tables(size, rng) / margins.sizes[:, None]
    coef, higher = parseval(shares, margins.totals / margins.nobs, basis)
    return ((coef**2).sum(axis=2) + higher) @ margins.sizes


def _sparse(expected: Array, df: int) -> str:
    """Apply Cochran's rule, and ask more of a 2 by 2 table, whose lattice is coarse."""
    smallest, thin = expected.min(), np.count_nonzero(expected < 5 - 1e-9)
    if smallest < (30 if df == 1 else 1):
        return f"The smallest expected count is {expected_count(smallest)}"
    if thin > 0.2 * expected.size:
        return f"{thin} of the {expected.size} cells expect fewer than 5 observations"
    return ""


def _sum_of(terms: Array) -> str:
    return " + ".join(map(short, terms[:3])) + " + ..." * (len(terms) > 3)


def mannwhitneyu(
    x: object = None,
    y: object = None,
    *,
    alternative: Tail = "two-sided",
    table: object = None,
    missing: Missing = "raise",
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test whether one sample tends to have larger values than another (Wilcoxon-Mann-Whitney).

    With the pooled sample as the null, :math:`z = \sqrt{(N-1)\,n_1/n_2}\,LP_1` of `x`. The
    statistic is the U of `x`, a linear function of the same coefficient. The results equal
    scipy's with ``method="asymptotic", use_continuity=False``.

    Parameters
    ----------
    x, y : array_like
        Numbers or ordered Categoricals. Ties are allowed.
    alternative : {"two-sided", "less", "greater"}
        How `x` tends to compare with `y`.
    table : array_like, shape (2, categories), optional
        In place of `x` and `y`: their counts in ordered categories.
    missing : {"raise", "drop"}
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a permutation p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> res = classical.mannwhitneyu([1, 2, 2, 3, 5], [2, 4, 5, 5, 7, 8])
    >>> res.statistic, round(res.zstatistic, 4)
    (5.0, -1.8599)
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress, alternative)
    if table is None:
        pooled = Pooled(read_samples({"x": x, "y": y}, missing))
    else:
        pooled = Pooled(table_instead(table, (x, y), missing))
        if len(pooled.sizes) != 2:
            raise DataError(f"table has {len(pooled.sizes)} rows. Give two, or use kruskal.")
    (first, second), n, p = pooled.margins.sizes.tolist(), pooled.nobs, pooled.p
    coef, ranks = pooled.means(pooled.first_order), pooled.means(mid_ranks(pooled.totals))
    scale = math.sqrt((n - 1) * first / second)
    z = scale * float(coef[0])
    # 1 - sum p^3, in a form that stays accurate when one value holds nearly everything.
    spread = n * math.sqrt(p @ ((n - pooled.totals) / n * (1 + p)) / 12)
    u = _in_halves(first * second / 2 + first * spread * coef[0], first * second)
    classical = _in_halves(first * (ranks[0] - (first + 1) / 2), first * second)
    lesson = Lesson(
        _pooled_facts(pooled),
        _MID_RANKS,
        _rank_grid(pooled, ranks, coef),
        [
            "z = sqrt((N - 1) n1 / n2) LP_1(first sample)",
            f"  = sqrt({n - 1} * {first} / {second}) * {short(coef[0])} = {short(z)}",
            "U = n1 n2 / 2 + n1 sd(mid-ranks) LP_1",
            f"  = {first * second / 2:.15g} + {first} * {short(spread)} * {short(coef[0])} = "
            f"{short(u)}",
        ],
        [f"U = rank sum - n1 (n1 + 1) / 2 = {short(classical)}"],
    )
    names = pooled.crossed.row_labels
    one, other = names if table is None else (f"row {name}" for name in names)
    relation = asked.worded("larger, or smaller,", "smaller", "larger")
    reference = pooled.reference(partial(combination, np.array([scale, 0.0])))
    return ClassicalResult(
        method="mannwhitneyu",
        title="Wilcoxon-Mann-Whitney test",
        statistic=u,
        zstatistic=z,
        df=None,
        nobs=n,
        null_hypothesis="Both samples come from the same distribution.",
        alternative_hypothesis=f"Values of {one} tend to be {relation} than values of {other}.",
        _coef=pooled.by_sample(coef[:, None]),
        _lesson=lesson,
        **asked.calibrate(z, asked.tail(z), _rank_doubt(pooled), reference),
    )


def _in_halves(u: float, pairs: float) -> float:
    """U counts pairs, and ties as halves, so anything finer is rounding error."""
    return min(max(round(2 * u) / 2, 0.0), float(pairs))


def kruskal(
    *samples: object,
    table: object = None,
    missing: Missing = "raise",
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test whether some of several samples tend to have larger values (Kruskal-Wallis).

    With the pooled sample as the null, :math:`H = (1 - 1/N) \sum_g n_g LP_1(g)^2`. That is the
    tie-corrected statistic. `components` splits it by sample.

    Parameters
    ----------
    *samples : array_like
        Two or more samples of numbers or ordered Categoricals. Ties are allowed.
    table : array_like, shape (samples, categories), optional
        In place of the samples: their counts in ordered categories.
    missing : {"raise", "drop"}
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a permutation p-value. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> round(classical.kruskal([1, 1, 1], [2, 2, 2], [2, 2]).statistic, 6)
    7.0
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress)
    if table is not None:
        pooled = Pooled(table_instead(table, samples, missing))
    elif len(samples) < 2:
        raise DataError(
            f"kruskal needs two or more samples, but got {len(samples)}. Pass each as its own "
            "argument, as in kruskal(*groups), or pass counts as table=."
        )
    else:
        named = {f"sample {position}": sample for position, sample in enumerate(samples, 1)}
        pooled = Pooled(read_samples(named, missing))
    sizes, n, df = pooled.sizes, pooled.nobs, len(pooled.sizes) - 1
    coef, ranks = pooled.means(pooled.first_order), pooled.means(mid_ranks(pooled.totals))
    weights = sizes * (n - 1) / n
    statistic = float(_weighted_squares(weights, coef))
    uncorrected = 12 * float(sizes @ (ranks - (n + 1) / 2) ** 2) / (n * (n + 1))
    correction = float(pooled.totals @ ((n - pooled.totals) * (n + pooled.totals))) / (n**3 - n)
    lesson = Lesson(
        _pooled_facts(pooled),
        _MID_RANKS,
        _rank_grid(pooled, ranks, coef),
        [
            "H = (N - 1) / N * sum over samples of n LP_1^2",
            f"  = {n - 1} / {n} * ({_sum_of(sizes * coef**2)}) = {short(statistic)}",
        ],
        [
            "H = 12 sum n (mean rank - (N + 1) / 2)^2 / (N (N + 1)) / tie correction",
            f"  = {short(uncorrected)} / {short(correction)} = {short(uncorrected / correction)}",
        ],
    )
    labelled = pooled.by_sample(coef[:, None])
    reference = pooled.reference(partial(_weighted_squares, weights))
    return ClassicalResult(
        method="kruskal",
        title="Kruskal-Wallis test",
        statistic=statistic,
        df=df,
        nobs=n,
        null_hypothesis="All the samples come from the same distribution.",
        alternative_hypothesis="Values tend to be larger in some samples than in others.",
        _coef=labelled,
        _components=pd.Series(weights * coef**2, labelled.index, name="component"),
        _lesson=lesson,
        **asked.calibrate(statistic, chdtrc(df, statistic), _rank_doubt(pooled), reference),
    )


def _weighted_squares(weights: Array, coef: Array) -> Array:
    return coef**2 @ weights


def _pooled_facts(pooled: Pooled) -> list[str]:
    counts = f"{pooled.nobs} observations in {len(pooled.sizes)} samples"
    return [f"{counts}, with {len(pooled.p)} distinct values", *pooled.crossed.facts]


def _rank_grid(pooled: Pooled, ranks: Array, coef: Array) -> Grid:
    columns = {"n": pooled.sizes, "mean rank": ranks, "LP_1": coef}
    return grid(pd.DataFrame(columns, pooled.crossed.row_labels), "Sample")


def _rank_doubt(pooled: Pooled) -> str:
    smallest = pooled.sizes.min()
    return pooled.doubt(smallest, f"A sample of {smallest:.0f} is small")
