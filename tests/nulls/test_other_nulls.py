"""Nulls that are not a built-in count family: scipy's, tables, continuous ones, and plugins."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, special, stats

import lpstat
from lpstat import DataError, fit

POLONIUM, NMES = lpstat.datasets.load("polonium"), lpstat.datasets.load("nmes")


class Borel(lpstat.Family):
    name = "borel"
    parameters = (lpstat.Parameter("mu", lower=0, upper=1),)

    def support(self, params):
        return 1, math.inf

    def logpmf(self, x, params):
        mu = params["mu"]
        return -mu * x + (x - 1) * np.log(mu * x) - special.gammaln(x + 1)


def test_a_minimal_family_gets_every_feature():
    x = fit([1], Borel(mu=0.6)).null.rvs(400, rng=0)
    res = fit(x, Borel)
    mu = 1 - 1 / x.mean()
    assert res.params["mu"] == approx(mu, rel=1e-7)
    assert res.bse["mu"] == approx(np.sqrt(mu * (1 - mu) / 400), rel=1e-5)
    assert res.null.var() == approx(mu / (1 - mu) ** 3, rel=1e-6)
    assert res.test(n_resamples=499, rng=0).pvalue == approx(res.pvalue, abs=0.1)
    assert pickle.loads(pickle.dumps(res.params)).equals(res.params)
    with pytest.raises(DataError, match="value 0, which is impossible"):
        fit([0, 1, 2], Borel)


def test_a_family_that_does_not_add_up_is_refused():
    class Half(Borel):
        def logpmf(self, x, params):
            return super().logpmf(x, params) - np.log(2)

    with pytest.raises(ValueError, match=r"add up to 0\.5,"):
        fit([1, 2, 3], Half).summary()


def test_scipy_distributions_are_fixed_if_frozen_and_estimated_if_not():
    pairs = [
        (fit(POLONIUM, stats.poisson(4)), fit(POLONIUM, params={"mu": 4})),
        (fit(POLONIUM, stats.poisson), fit(POLONIUM)),
        (fit(NMES, stats.nbinom), fit(NMES, "nb")),
        (
            fit(POLONIUM, stats.binom, params={"n": 40}),
            fit(POLONIUM, "binomial", params={"size": 40}),
        ),
        (fit(NMES, stats.geom, params={"loc": -1}), fit(NMES, "geometric")),
    ]
    for ours, builtin in pairs:
        assert_allclose(ours.coef, builtin.coef, atol=1e-6)
        assert_allclose(ours.coef_se, builtin.coef_se, atol=1e-6)
        assert ours.pvalue == approx(builtin.pvalue, rel=1e-3)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")
def test_new_style_scipy_distributions():
    spiegel, edges = lpstat.datasets.load("spiegel"), [-2, -1, 0, 1, 3]
    assert_allclose(
        fit(spiegel, stats.Binomial(n=5, p=0.5)).coef, fit(spiegel, stats.binom(5, 0.5)).coef
    )
    new, old = (fit(freq=[5, 9, 8, 6], bins=edges, null=d) for d in (stats.Normal(), stats.norm()))
    assert_allclose(new.coef, old.coef)


def test_a_power_law_tail():
    x = stats.zipf.rvs(1.8, size=500, random_state=0)
    res = fit(x, stats.zipf)
    best = optimize.minimize_scalar(lambda a: -stats.zipf.logpmf(x, a).sum(), (1.5, 1.8, 3))
    a = res.params["a"]
    assert a == approx(best.x, rel=1e-6)
    assert res.null.sf(1e12) == approx(special.zeta(a, 1e12 + 1) / special.zeta(a), rel=1e-7)
    assert res.null.mean() == np.inf
    assert fit(x, stats.zipf(3.5)).null.var() == approx(stats.zipf(3.5).var(), rel=1e-6)


def test_scipy_nulls_that_cannot_work_say_why():
    with pytest.raises(ValueError, match="n of the scipy binom null cannot be estimated"):
        fit([1, 2], stats.binom)
    with pytest.raises(ValueError, match="counts start at 0"):
        fit([1, 2], stats.skellam(1, 2))


def test_a_vector_follows_the_order_of_the_table():
    expected = fit({1: 10, 2: 20, 5: 30}, {5: 0.5, 1: 0.2, 2: 0.3})
    for res in (
        fit([5, 1, 2], [0.5, 0.2, 0.3], freq=[30, 10, 20]),
        fit(np.repeat([5, 1, 2], [30, 10, 20]), np.array([0.2, 0.3, 0.5])),
        fit(expected.counts, pd.Series([0.5, 0.2, 0.3], [5, 1, 2])),
        fit(expected.counts, stats.rv_discrete(values=([1, 2, 5], [0.2, 0.3, 0.5]))),
    ):
        assert_allclose(res.coef, expected.coef)


def test_a_table_may_name_far_apart_values():
    res = fit({0: 30, 10**12: 10}, {0: 0.5, 10**12: 0.5})
    assert res.test("pearson").statistic == approx(10)
    assert set(res.null.rvs(50, rng=0)) == {0, 10**12}


@pytest.mark.parametrize(
    ("null", "message"),
    [([1 / 6] * 6, "unclear"), ([0.5, -0.1, 0.6], "-0.1 at position 1"),
     ([0, 0, 0], "adds up to 0"), ([0.5, np.nan, 0.5], "missing"), ({"a": 1}, "'a'")],
)  # fmt: skip
def test_bad_tables_of_probabilities(null, message):
    with pytest.raises(DataError, match=message):
        fit([1, 2, 3], null)


@pytest.mark.parametrize(
    ("dist", "params", "edges"),
    [
        (stats.norm, {"loc": 1e6, "scale": 30}, np.linspace(1e6 - 50, 1e6 + 80, 21)),
        (stats.norm, {"loc": 0, "scale": 1e-5}, [-np.inf, -1e-5, 0, 1e-5, 2e-5, np.inf]),
        (stats.expon, {"scale": 20}, np.linspace(100, 250, 51)),
        (stats.gamma, {"a": 3, "scale": 500}, np.linspace(0, 5000, 31)),
        (stats.lognorm, {"s": 0.5, "scale": 3}, np.linspace(1, 9, 17)),
        (stats.beta, {"a": 2, "b": 5, "scale": 1}, np.linspace(0, 1, 11)),
    ],
)
def test_a_continuous_null_is_integrated_and_recovered(dist, params, edges):
    p = -np.diff(dist.sf(edges, **params))
    p /= p.sum()
    freq = np.round(p * 1e10)
    fixed = fit(freq=freq, bins=edges, null=dist(**params))
    assert_allclose(fixed.augment()["expected"] / fixed.nobs, p, rtol=1e-8)
    held = {"scale": 1} if dist is stats.beta else {}
    res = fit(freq=freq, bins=edges, null="discretized", params={"dist": dist.name, **held})
    assert res.params[list(params)].tolist() == approx(list(params.values()), rel=1e-5, abs=1e-10)
    assert res.pvalue > 0.99
    assert np.isfinite(res.bse).all()


def test_a_histograms_results_are_in_its_units():
    edges = np.linspace(100, 250, 251)
    res = fit(
        100 + stats.expon.rvs(scale=20, size=2000, random_state=0), stats.expon(100, 20), bins=edges
    )
    assert res.null.mean() == approx(stats.truncexpon(7.5, 100, 20).mean(), abs=0.01)
    assert res.null.cdf(130) == approx(stats.truncexpon(7.5, 100, 20).cdf(130))
    assert res.null.ppf(0.5) == approx(100 + 20 * np.log(2), abs=0.6)


def test_counts_under_a_continuous_null_are_rounded_measurements():
    res = fit(POLONIUM, stats.norm(4, 2))
    p = np.diff(stats.norm(4, 2).cdf(np.arange(16) - 0.5))
    assert_allclose(res.null.pmf(range(15)), p / p.sum())


def test_a_count_null_refuses_measurements():
    with pytest.raises(DataError, match="continuous"):
        fit([0.5, 1.5], bins=[0, 1, 2])


def test_a_sharpened_model_can_be_the_next_null():
    model = fit(NMES, "nb").model
    assert fit(NMES, model).llf == approx(NMES.freq @ model.logpmf(NMES.values))


@pytest.mark.parametrize("labels", [("101", "205", "307"), ("1-4", "5-9", "10+"), ("a", "b", "c")])
def test_a_null_names_categories_that_look_like_counts(labels, tmp_path):
    first, second, unseen = labels
    path = tmp_path / "wards.csv"
    path.write_text(f"ward,n\n{first},30\n{second},10\n")
    counts = lpstat.read_counts(path, column="ward", freq="n", labels=True)
    exact = lpstat.fit(counts, {second: 1, first: 3})
    assert exact.test("pearson").statistic == pytest.approx(0, abs=1e-12)
    wider = lpstat.fit(counts, {unseen: 2, second: 1, first: 5})
    expected = stats.chisquare([30, 10, 0], [25, 5, 10]).statistic
    assert wider.test("pearson").statistic == pytest.approx(expected)


def test_a_missing_key_names_no_category():
    with pytest.raises(lpstat.DataError, match=r"null has the key (None|nan)"):
        lpstat.fit(["a", "b", "a"], {"a": 1, "b": 1, None: 1})
