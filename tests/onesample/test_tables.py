"""Grouped classes, truncation and categories, from the estimate through to the plot."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

import lpstat
from lpstat import DataError, fit

GROUPED = {0: 31, 1: 40, "2-4": 75, "5-9": 41, ">=10": 13}


def class_probabilities(mu, size):
    return np.diff([0, *stats.nbinom.cdf([0, 1, 4, 9], size, size / (size + mu)), 1])


def test_grouped_classes_use_the_grouped_likelihood():
    freq = np.array(list(GROUPED.values()))
    best = optimize.minimize(
        lambda v: -freq @ np.log(class_probabilities(*v)), [3, 2], method="Nelder-Mead", tol=1e-10
    )
    res = fit(GROUPED, "nb")
    assert res.params.tolist() == approx(best.x, rel=1e-6)
    assert res.llf == approx(-best.fun)
    test = res.test("pearson")
    peer = stats.chisquare(freq, 200 * class_probabilities(*best.x), ddof=2)
    assert [test.statistic, test.pvalue_nominal, test.df] == approx([*peer, 2], rel=1e-4)
    assert test.pvalue == approx(peer.pvalue, abs=0.02)
    assert res.augment()["label"].tolist() == ["0", "1", "2-4", "5-9", "10+"]
    assert [t.get_text() for t in res.plot("density").get_xticklabels()][-2:] == ["5-9", "10+"]


def test_within_a_class_the_model_keeps_the_nulls_shape():
    res, x = fit(GROUPED, "poisson"), np.arange(100)
    p = res.model.pmf(x)
    assert np.ptp(p[5:10] / res.null.pmf(x[5:10])) < 1e-12
    assert_allclose(res.model.cdf(x), np.cumsum(p))
    assert res.model.mean() == approx(p @ x)
    assert res.model.ppf(res.model.cdf(x[:15])).tolist() == x[:15].tolist()


def test_what_lies_beyond_closed_classes_is_one_empty_class():
    closed = fit({"0-2": 30, "3-5": 50, "6-8": 20})
    assert closed.to_dict() == fit({"0-2": 30, "3-5": 50, "6-8": 20, "9+": 0}).to_dict()


def test_truncated_negative_binomial_matches_r():
    # From R 4.2: the count part of pscl::hurdle(dist = "negbin").
    visits = lpstat.datasets.load("nmes").expand()
    res = fit(visits[visits > 0], "nb", truncate=(1, None))
    assert res.params.tolist() == approx([5.93556505158, 1.08821825494], rel=1e-5)
    assert res.null.pmf(0) == 0
    assert "conditional" in res.summary()


def test_truncation_on_both_sides_with_an_open_class():
    res = fit({2: 20, 3: 30, 4: 22, "5+": 25}, truncate=(2, 7))

    def probabilities(mu):
        p = stats.poisson.pmf(range(2, 8), mu)
        return np.append(p[:3], p[3:].sum()) / p.sum()

    best = optimize.minimize_scalar(
        lambda mu: -np.log(probabilities(mu)) @ [20, 30, 22, 25], (2, 3, 5)
    )
    assert res.params["mu"] == approx(best.x, rel=1e-6)
    assert res.null.support() == (2, 7)
    assert res.test(n_resamples=499, rng=0).n_failed == 0


@pytest.mark.parametrize("kind", ["classes", "truncated"])
def test_the_level_holds(kind):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(300):
        x = rng.poisson(3, 150)
        if kind == "classes":
            res = fit(
                dict(
                    zip(
                        [0, 1, "2-3", 4, "5+"], np.histogram(x, [0, 1, 2, 4, 5, 99])[0], strict=True
                    )
                )
            )
        else:
            res = fit(x[x > 1], truncate=(2, None))
        pvalues.append(res.pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_unordered_labels_give_one_answer_in_any_order():
    table, null = {"red": 30, "green": 12, "blue": 18}, {"red": 0.4, "green": 0.4, "blue": 0.2}
    peer = stats.chisquare([30, 12, 18], [24, 24, 12])
    for order in itertools.permutations(table):
        res = fit({name: table[name] for name in order}, [null[name] for name in order])
        assert res.statistic == approx(peer.statistic)
        assert res.pvalue == fit(table, null).pvalue
        assert res.model.pmf("red") == approx(0.5)
    assert set(res.model.rvs(100, rng=0)) == set(table)


def test_a_category_that_only_the_null_names_counts_as_empty():
    res = fit(["a", "b", "a", "a"], {"a": 0.25, "b": 0.25, "c": 0.5})
    assert res.statistic == approx(stats.chisquare([3, 1, 0], [1, 1, 2]).statistic)
    with pytest.raises(DataError, match="value b, which is impossible"):
        fit(["a", "b"], {"a": 0.5, "c": 0.5})


def test_ordered_categories_are_analysed_by_rank():
    levels = ["poor", "fair", "good", "great"]
    x = pd.Categorical.from_codes(np.repeat(range(4), [5, 10, 20, 25]), levels, ordered=True)
    assert_allclose(fit(x, "uniform").coef, fit(x.codes, "uniform").coef)
    assert "poor to fair" in fit(x, "uniform").summary()


def test_options_that_cannot_be_honoured_are_refused():
    labels = ["a", "b", "b", "c"]
    for options in ({"m": 1}, {"select": "aic"}, {"support": "observed"}, {"truncate": (1, None)}):
        with pytest.raises(ValueError, match=r"order|for counts"):
            fit(labels, "uniform", **options)
    res = fit(labels, "uniform")
    for call in (lambda: res.test("ks"), lambda: res.test("pearson", min_expected=5), res.bands):
        with pytest.raises(ValueError, match="order"):
            call()
    with pytest.raises(ValueError, match="exact counts"):
        fit(GROUPED).test("dispersion")
    with pytest.raises(ValueError, match="allows 0"):
        fit([1, 2, 3], truncate=(1, None)).test("zeros")
    with pytest.raises(ValueError, match="high"):
        fit(GROUPED, "uniform")
