"""Exact and simulated p-values against enumeration, and the allowance for estimation."""

import itertools

import numpy as np
import pytest
from scipy import stats

import lpstat
from lpstat import classical
from lpstat.classical._pooled import Margins

ALTERNATIVES = ["two-sided", "less", "greater"]
SIMULATION = {"n_resamples": 19_999, "rng": 0}


def near(exact):
    return pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 19_999) + 1e-4)


def tail(scores, observed, alternative, weights=None):
    if alternative == "two-sided":
        scores, observed = np.abs(scores), abs(observed)
    sign = -1 if alternative == "less" else 1
    return np.average(sign * np.asarray(scores) >= sign * observed - 1e-9, weights=weights)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("count", "value"), [(9, 0.3), (2, 0.3), (6, 0.3), (3, 0.37)])
def test_one_proportion(count, value, alternative):
    k = np.arange(21)
    exact = tail(k - 20 * value, count - 20 * value, alternative, stats.binom.pmf(k, 20, value))
    arguments = (count, 20, value, alternative)
    assert classical.proportions_ztest(*arguments, exact=True).pvalue == pytest.approx(exact)
    assert classical.proportions_ztest(*arguments, **SIMULATION).pvalue == near(exact)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("nobs", [(6, 7), (30, 30)])
def test_two_proportions(nobs, alternative):
    k, mean = np.arange(8), 7 * nobs[0] / sum(nobs)
    exact = tail(k - mean, 5 - mean, alternative, stats.hypergeom.pmf(k, sum(nobs), 7, nobs[0]))
    arguments = ([5, 2], nobs, None, alternative)
    assert classical.proportions_ztest(*arguments, exact=True).pvalue == pytest.approx(exact)
    assert classical.proportions_ztest(*arguments, **SIMULATION).pvalue == near(exact)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_mcnemar_has_the_direction_of_b(alternative):
    ours = classical.mcnemar([[5, 9], [3, 7]], alternative=alternative, exact=True)
    assert ours.pvalue == pytest.approx(stats.binomtest(9, 12, alternative=alternative).pvalue)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_signed_rank_tests_against_all_permutations(alternative):
    a, b = np.array([0, 0, 0, 1, 1, 2, 2]), np.array([1, 1, 3, 2, 3, 3, 4])
    shuffles = np.array(list(itertools.permutations(stats.rankdata(b) - 4)))
    options = {"alternative": alternative, **SIMULATION}
    scores = shuffles @ stats.rankdata(a)
    exact = tail(scores, scores[0], alternative)
    assert classical.spearmanr(a, b, **options).pvalue == near(exact)
    table = stats.contingency.crosstab(a, b).count
    assert classical.trend_test(table, **options).pvalue == near(exact)
    scores = shuffles[:, :3].sum(axis=1)
    exact = tail(scores, scores[0], alternative)
    assert classical.mannwhitneyu(b[:3], b[3:], **options).pvalue == near(exact)


def test_unsigned_tests_against_all_permutations():
    values, group = np.array([0, 0, 1, 1, 2, 2, 2]), np.repeat(np.eye(3), [3, 2, 2], axis=0)
    shuffles = np.array(list(itertools.permutations(values)))
    scores = (stats.rankdata(shuffles, axis=1) @ group) ** 2 @ (1 / group.sum(axis=0))
    ours = classical.kruskal(values[:3], values[3:5], values[5:], **SIMULATION)
    assert ours.pvalue == near(tail(scores, scores[0], "greater"))
    tables = group.T @ np.eye(3)[shuffles]
    scores = (tables**2 / stats.contingency.expected_freq(tables[0])).sum(axis=(1, 2))
    ours = classical.chi2_contingency(tables[0], **SIMULATION)
    assert ours.pvalue == near(tail(scores, scores[0], "greater"))
    assert (ours.calibration, ours.n_resamples, ours.caution) == ("permutation", 19_999, None)


@pytest.mark.parametrize("scale", [1, 20])
def test_both_ways_of_drawing_tables_are_hypergeometric(scale):
    sizes, totals = scale * np.array([2, 3, 4]), scale * np.array([1, 5, 3])
    tables = Margins(sizes, totals).draw_tables(20_000, np.random.default_rng(0))
    assert (tables.sum(axis=2) == sizes).all()
    assert (tables.sum(axis=1) == totals).all()
    mean, variance = stats.hypergeom.stats(9 * scale, totals, sizes[:, None])
    assert (np.abs(tables.mean(axis=0) - mean) < 4 * np.sqrt(variance / 20_000)).all()
    assert tables.var(axis=0) == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize(("test", "power"), [(classical.chisquare, 1), (classical.gtest, 0)])
def test_goodness_of_fit_against_all_tables(test, power):
    p = np.array([0.2, 0.3, 0.5])
    tables = np.array([(i, j, 8 - i - j) for i in range(9) for j in range(9 - i)])
    scores = stats.power_divergence(tables, 8 * p, axis=1, lambda_=power).statistic
    ours = test([4, 0, 4], p, **SIMULATION)
    weights = stats.multinomial.pmf(tables, 8, p)
    assert ours.pvalue == near(tail(scores, ours.statistic, "greater", weights))


def test_simulated_neyman_approaches_its_limit():
    u = np.random.default_rng(1).beta(1.2, 1.2, 100)
    ours = classical.neyman_smooth(u, stats.uniform(), 2, **SIMULATION)
    assert ours.pvalue == near(ours.pvalue_nominal)


@pytest.mark.parametrize(
    ("test", "name"), [(classical.chisquare, "pearson"), (classical.gtest, "g")]
)
@pytest.mark.parametrize("min_expected", [0, 5])
def test_estimated_parameters_are_allowed_for(test, name, min_expected):
    fitted = lpstat.fit(freq=[44, 74, 48, 24, 8, 2])
    theirs = fitted.test(name, min_expected=min_expected)
    for arguments in ([fitted], [[44, 74, 48, 24, 8, 2], "poisson"]):
        ours = test(*arguments, min_expected=min_expected)
        assert tuple(ours) == pytest.approx((theirs.statistic, theirs.pvalue), rel=1e-9)
        assert (ours.df, ours.n_estimated) == (theirs.df, 1)
        assert ours.pvalue_nominal == pytest.approx(theirs.pvalue_nominal)


def test_neyman_keeps_its_level_after_estimation_and_the_table_does_not():
    samples = np.random.default_rng(2).poisson(4, (400, 200))
    results = [classical.neyman_smooth(x, "poisson", 2) for x in samples]
    assert stats.kstest([r.pvalue for r in results], "uniform").pvalue > 0.001
    assert stats.kstest([r.pvalue_nominal for r in results], "uniform").pvalue < 1e-9


def test_workers_change_no_digit():
    from joblib import parallel_config

    x, y = np.random.default_rng(3).normal(size=(2, 200))
    alone = classical.spearmanr(x, y, n_resamples=1999, rng=5)
    with parallel_config(backend="threading"):
        assert classical.spearmanr(x, y, n_resamples=1999, rng=5, n_jobs=2).pvalue == alone.pvalue


def test_a_caution_states_the_true_level():
    level = 2 * stats.binom.sf(14, 21, 0.5)
    assert f"{100 * level:.3g}%" in classical.proportions_ztest(14, 21, 0.5).caution


def test_cautions_mark_only_poor_approximations():
    x, y = np.random.default_rng(4).normal(size=(2, 100))
    cases = [
        (classical.proportions_ztest, (1, 50, 0.01), (510, 1000, 0.5)),
        (classical.proportions_ztest, ([1, 4], [6, 6]), ([900, 1000], [2000, 2000])),
        (classical.chisquare, ([3, 0, 1, 2],), ([4, 6, 17, 16, 8, 9],)),
        (classical.gtest, ([3, 0, 1, 2],), ([90, 100, 110, 120],)),
        (classical.neyman_smooth, (x[:8], stats.norm()), (x, stats.norm())),
        (classical.neyman_smooth, (x.round(), stats.norm()), (x, stats.norm())),
        (classical.chi2_contingency, ([[3, 1, 2], [1, 4, 2]],), ([[30, 20, 10], [15, 25, 20]],)),
        (classical.mannwhitneyu, (x[:4], y), (x, y)),
        (classical.kruskal, (x > 1.5, y > 1.5), (x, y)),
        (classical.spearmanr, (x > 1.5, y > 1.5), (x, y)),
        (classical.trend_test, ([[50, 0], [50, 1], [50, 2]],), ([[90, 60], [80, 70], [70, 80]],)),
    ]
    for test, poor, good in cases:
        assert "Caution:" in test(*poor).summary()
        assert test(*good).caution is None
