"""Where the basis runs out of rank, the solver meets the boundary, or the data are huge."""

import re
import tracemalloc

import mpmath
import numpy as np
import pytest
from scipy import stats

from lpstat import DataError, classical
from lpstat.classical import _expansion
from lpstat.classical._result import short

NULLS = {
    "poisson tail": stats.poisson.pmf(np.arange(30), 1.1),
    "both tails": stats.binom.pmf(np.arange(101), 100, 0.5),
    "geometric": 0.5 ** np.arange(300),
    "uneven": np.random.default_rng(0).dirichlet(np.full(200, 0.1)),
    "hundreds": np.ones(600),
    "thousands": 1 / np.arange(1.0, 20_001),
}


@pytest.mark.parametrize("stray", [0, 1])
@pytest.mark.parametrize("name", NULLS)
def test_the_sums_are_complete(name, stray):
    p = NULLS[name] / NULLS[name].sum()
    observed = np.random.default_rng(1).multinomial(5000, p)
    observed[np.argsort(p)[:3]] += stray
    expected = observed.sum() * p
    pearson, g = classical.chisquare(observed, p), classical.gtest(observed, p)
    assert pearson.statistic == pytest.approx(stats.chisquare(observed, expected)[0], rel=1e-9)
    theirs = stats.power_divergence(observed, expected, lambda_=0)[0]
    assert g.statistic == pytest.approx(theirs, rel=1e-9)
    assert pearson.df == g.df == len(p) - 1
    assert pearson.components.sum() == pytest.approx(pearson.statistic)
    partial = len(pearson.coef) < pearson.df
    assert ("higher" in pearson.components) == partial
    assert ("not listed one by one" in pearson.summary()) == partial


@pytest.mark.parametrize("seed", range(6))
def test_counts_in_very_rare_cells_cost_no_digits(seed):
    p = np.random.default_rng(seed).dirichlet(np.full(200, 0.1))
    observed = np.random.default_rng(1).multinomial(5000, p)
    observed[np.argsort(p)[:3]] += 1
    with mpmath.workdps(40):
        pairs = [
            (int(o), observed.sum().item() * mpmath.mpf(q))
            for o, q in zip(observed, p, strict=True)
        ]
        g = 2 * sum(o * mpmath.log(o / e) for o, e in pairs if o)
        pearson = sum((o - e) ** 2 / e for o, e in pairs)
    assert classical.gtest(observed, p).statistic == pytest.approx(float(g), rel=1e-12)
    assert classical.chisquare(observed, p).statistic == pytest.approx(float(pearson), rel=1e-12)


@pytest.mark.parametrize("observed", [[4, 6, 17, 16, 8, 9], [15, 5, 0, 0, 1, 0]])
def test_the_maxent_solver_and_the_transform_find_one_theta(observed, monkeypatch):
    shares, p = np.array(observed) / sum(observed), np.arange(1, 7) / 21
    found, solve = [], _expansion._by_newton
    monkeypatch.setattr(_expansion, "_by_newton", lambda *args: found.append(solve(*args)))
    assert _expansion.saturate(shares, p).theta == pytest.approx(found[0], abs=1e-9)


def test_one_occupied_cell():
    result = classical.gtest([0, 10, 0])
    assert result.statistic == pytest.approx(20 * np.log(3))
    assert "-log P" in result.summary()


def test_g_keeps_its_digits_on_a_trillion_observations():
    observed = np.random.default_rng(2).multinomial(10**12, [1 / 8] * 8).tolist()
    with mpmath.workdps(50):
        exact = 2 * sum(o * mpmath.log(mpmath.mpf(8 * o) / 10**12) for o in observed)
    assert classical.gtest(observed).statistic == pytest.approx(float(exact), rel=1e-9)


@pytest.mark.parametrize("test", [classical.chisquare, classical.gtest])
def test_a_probability_that_underflows_is_refused(test):
    counts = {0: 30, 1: 40, 2: 20, 3: 10, 900: 1}
    with pytest.raises(DataError, match=r"900.*min_expected"):
        test(counts, stats.poisson(1))
    assert test(counts, stats.poisson(1), min_expected=5).df == 3


def test_homogeneity_over_thousands_of_columns():
    table = np.random.default_rng(3).poisson(4, (3, 3000)) + 1
    ours = classical.chi2_contingency(table)
    assert tuple(ours) == pytest.approx(stats.chi2_contingency(table)[:2], rel=1e-9)
    assert "higher" in ours.components


def test_rank_tests_take_linear_memory():
    x, y = np.random.default_rng(4).normal(size=(2, 100_000))
    tracemalloc.start()
    ours = classical.mannwhitneyu(x, y), classical.spearmanr(x, y), classical.kruskal(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * (x.nbytes + y.nbytes)
    u, pvalue = stats.mannwhitneyu(x, y, False)
    # scipy's H subtracts 3 (N + 1) and so loses digits here. For two samples, U gives it exactly.
    h = 12 * (u - 5 * 10**9) ** 2 / (10**10 * 200_001)
    theirs = (u, pvalue), stats.spearmanr(x, y), (h, pvalue)
    for one, other in zip(ours, theirs, strict=True):
        assert tuple(one) == pytest.approx(tuple(other), rel=1e-9)


def test_large_and_narrow_integers_make_no_false_ties():
    big = np.array([2**60 + 1, 2**60 + 3])
    assert classical.mannwhitneyu(big, [float(2**60)]).statistic == 2
    assert classical.mannwhitneyu([10**30 + 1], [10**30, -np.inf]).statistic == 2
    assert classical.sign_test(np.uint8([1, 2]), np.uint8([200, 3])).statistic < 0
    table = np.int32([[2_000_000_000, 1_000_000_000], [1_000_000_000, 1_000_000_000]])
    theirs = stats.chi2_contingency(table.astype(float), False).statistic
    assert classical.chi2_contingency(table).statistic == pytest.approx(theirs)


@pytest.mark.parametrize("size", [500, 2250, 40_000])
def test_a_half_integer_u_is_shown_exactly_each_time(size):
    rng, halves = np.random.default_rng(0), 0
    for _ in range(12):
        x, y = rng.poisson(3, (2, size))
        u = stats.mannwhitneyu(x, y).statistic
        text = str(classical.mannwhitneyu(x, y).summary())
        assert re.findall(r"(?:= |Statistic )([\d.]+)[\n:]", text)[-3:] == [f"{u:.15g}"] * 3
        halves += u % 1 > 0
    assert halves


@pytest.mark.parametrize("value", [0.1953125, 12.34375, 123456.5, 2**33 + 0.5])
def test_rounding_error_does_not_decide_a_last_digit(value):
    assert short(value * (1 - 1e-15)) == short(value) == short(value * (1 + 1e-15))
    assert float(short(value)) == pytest.approx(value, rel=5e-6)
