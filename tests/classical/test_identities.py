"""Each test, computed through the LP basis, against scipy or statsmodels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.stats import contingency_tables, descriptivestats, proportion

from lpstat import classical

alternatives = st.sampled_from(["two-sided", "less", "greater"])
values = st.one_of(st.integers(-3, 3), st.floats(-1e6, 1e6))
samples = st.lists(values, min_size=1, max_size=40)
STATSMODELS = {"two-sided": "two-sided", "less": "smaller", "greater": "larger"}


def agree(ours, theirs):
    assert tuple(ours) == pytest.approx(tuple(theirs), rel=1e-9, abs=1e-11)


@st.composite
def trials(draw):
    nobs = draw(st.integers(1, 5000))
    return draw(st.integers(0, nobs)), nobs


@st.composite
def tables(draw):
    rows, columns = draw(st.integers(2, 5)), draw(st.integers(2, 8))
    cells = st.lists(st.integers(0, 60), min_size=rows * columns, max_size=rows * columns)
    table = np.reshape(draw(cells), (rows, columns))
    assume(table.any(axis=0).all() and table.any(axis=1).all())
    return table


@st.composite
def observed_and_expected(draw):
    cells = st.tuples(st.one_of(st.just(0), st.integers(0, 500)), st.floats(-40, 0))
    observed, logs = np.array(draw(st.lists(cells, min_size=2, max_size=30))).T
    assume(observed.any())
    return observed, observed.sum() * special.softmax(logs * draw(st.sampled_from([0.05, 1, 5])))


@given(trials(), st.floats(0.001, 0.999), alternatives)
def test_one_proportion(sample, value, alternative):
    agree(
        classical.proportions_ztest(*sample, value, alternative),
        proportion.proportions_ztest(*sample, value, STATSMODELS[alternative], prop_var=value),
    )


@given(trials(), trials(), alternatives)
def test_two_proportions(first, second, alternative):
    count, nobs = np.array([first, second]).T
    assume(0 < count.sum() < nobs.sum())
    agree(
        classical.proportions_ztest(count, nobs, alternative=alternative),
        proportion.proportions_ztest(count, nobs, alternative=STATSMODELS[alternative]),
    )


@given(samples, st.integers(-2, 2))
def test_sign_test(x, mu0):
    above, below = np.greater(x, mu0).sum(), np.less(x, mu0).sum()
    assume(above + below)
    textbook = proportion.proportions_ztest(above, above + below, 0.5, prop_var=0.5)
    agree(classical.sign_test(x, mu0), textbook)
    agree(classical.sign_test(x, [mu0] * len(x)), textbook)
    exact = classical.sign_test(x, mu0, exact=True).pvalue
    assert exact == pytest.approx(descriptivestats.sign_test(x, mu0)[1], rel=1e-9)


@given(st.lists(st.integers(0, 300), min_size=4, max_size=4))
def test_mcnemar(cells):
    assume(cells[1] + cells[2])
    table = np.reshape(cells, (2, 2))
    theirs = contingency_tables.mcnemar(table, exact=False, correction=False)
    agree(classical.mcnemar(table), (theirs.statistic, theirs.pvalue))
    exact = contingency_tables.mcnemar(table, exact=True).pvalue
    assert classical.mcnemar(table, exact=True).pvalue == pytest.approx(exact, rel=1e-9)


@given(observed_and_expected())
def test_pearson_and_its_components(case):
    ours = classical.chisquare(*case)
    agree(ours, stats.chisquare(*case))
    assert ours.components.sum() == pytest.approx(ours.statistic, rel=1e-12)


@given(observed_and_expected())
def test_g(case):
    theirs = stats.power_divergence(*case, lambda_="log-likelihood")
    ours = classical.gtest(*case)
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-9, abs=1e-11)
    if theirs.statistic > 1e-6:  # below that, scipy's own rounding shows in the p-value
        agree(ours, theirs)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=50), st.integers(1, 6))
def test_neyman_is_legendre_for_a_continuous_null(u, m):
    orders = np.arange(1, m + 1)
    coef = np.sqrt(2 * orders + 1) * special.eval_sh_legendre(orders, np.c_[u]).mean(axis=0)
    ours = classical.neyman_smooth(u, stats.uniform(), m)
    assert ours.coef.to_numpy() == pytest.approx(coef, abs=1e-8)
    assert ours.statistic == pytest.approx(len(u) * coef @ coef, rel=1e-8, abs=1e-8)


def test_neyman_on_finer_cells_approaches_legendre_quadratically():
    errors = []
    for cells in (100, 1000, 10_000):
        x = np.array([0, 1, 1, 2, 2, 2, 3, 7, 9]) * (cells // 10)
        orders = np.arange(1, 5)
        means = special.eval_sh_legendre(orders, np.c_[(x + 0.5) / cells]).mean(axis=0)
        ours = classical.neyman_smooth(x, "uniform", params={"low": 0, "high": cells - 1})
        errors.append(abs(ours.statistic - len(x) * (2 * orders + 1) @ means**2))
    assert (np.diff(np.log10(errors)) < -1.8).all()
    assert errors[-1] < 1e-6


def test_neyman_with_every_term_is_pearson():
    freq, p = [4, 6, 17, 16, 8, 9], np.array([1, 2, 3, 3, 2, 1]) / 12
    agree(classical.neyman_smooth(freq=freq, null=p, m=5), stats.chisquare(freq, 60 * p))


@given(tables())
def test_homogeneity(table):
    ours, theirs = classical.chi2_contingency(table), stats.chi2_contingency(table, False)
    agree(ours, theirs[:2])
    assert ours.df == theirs.dof
    assert ours.components.sum() == pytest.approx(ours.statistic)


@given(samples, samples, alternatives)
def test_mann_whitney(x, y, alternative):
    assume(len({*x, *y}) > 1)
    theirs = stats.mannwhitneyu(x, y, False, alternative, method="asymptotic")
    agree(classical.mannwhitneyu(x, y, alternative=alternative), theirs)


@given(st.lists(samples, min_size=2, max_size=5))
def test_kruskal(groups):
    assume(len({value for group in groups for value in group}) > 1)
    ours, theirs = classical.kruskal(*groups), stats.kruskal(*groups)
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-9, abs=1e-11)
    if theirs.statistic > 1e-6:
        agree(ours, theirs)


@given(tables())
def test_trend(table):
    rows, columns = (np.cumsum(t) - t / 2 for t in (table.sum(axis=1), table.sum(axis=0)))
    theirs = contingency_tables.Table(table, False).test_ordinal_association(rows, columns)
    agree(classical.trend_test(table), (theirs.zscore, theirs.pvalue))


@given(st.lists(st.tuples(values, values), min_size=3, max_size=40), alternatives)
def test_spearman(pairs, alternative):
    a, b = np.array(pairs, dtype=float).T
    assume(np.ptp(a) and np.ptp(b))
    theirs = stats.spearmanr(a, b, alternative=alternative)
    ours = classical.spearmanr(a, b, alternative=alternative)
    assert ours.statistic == pytest.approx(theirs.statistic, abs=1e-12)
    if abs(theirs.statistic) < 1 - 1e-6:  # at 1, the p-value is the root of a rounding error
        agree(ours, theirs)


@given(tables())
def test_a_table_stands_for_its_observations(table):
    row, column = np.divmod(np.repeat(np.arange(table.size), table.ravel()), table.shape[1])
    assume(len(row) > 2)
    groups = [column[row == i] for i in range(len(table))]
    agree(classical.kruskal(table=table), classical.kruskal(*groups))
    agree(classical.spearmanr(table=table), classical.spearmanr(row, column))
    if table[:2].any(axis=0).sum() > 1:
        agree(classical.mannwhitneyu(table=table[:2]), classical.mannwhitneyu(*groups[:2]))


def test_ordered_categories_rank_in_their_own_order():
    scale = ["poor", "fair", "good", "unused"]
    x, y = [0, 0, 1, 2, 1], [2, 2, 1, 2, 0]
    a, b = (pd.Categorical.from_codes(codes, scale, ordered=True) for codes in (x, y))
    agree(classical.mannwhitneyu(a, pd.Series(b)), classical.mannwhitneyu(x, y))
    agree(classical.spearmanr(a, y), stats.spearmanr(x, y))
    agree(classical.sign_test(b, "fair"), classical.sign_test(y, 1))
    agree(classical.sign_test(a, b), classical.sign_test(x, y))


def test_ddof_and_labelled_cells():
    agree(classical.chisquare([9, 20, 31, 12], ddof=1), stats.chisquare([9, 20, 31, 12], ddof=1))
    ours = classical.gtest({"b": 30, "a": 12}, {"a": 0.25, "b": 0.7, "c": 0.05})
    agree(ours, stats.power_divergence([12, 30, 0], [10.5, 29.4, 2.1], lambda_=0))
