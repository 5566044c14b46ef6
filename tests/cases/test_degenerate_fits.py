"""Errors, intervals and means where a fit has next to nothing to go on."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import lpstat


@pytest.fixture(scope="module")
def data():
    r, n = np.random.default_rng(3), 240
    x, g = r.normal(size=n), r.choice(list("abc"), n)
    y = r.negative_binomial(3, 3 / (3 + np.exp(1 + x / 2))) * (r.random(n) > 0.25)
    return pd.DataFrame({"x": x, "g": g, "y": y, "separated": y * (g != "c")})


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("copies", [1, 10**6])
def test_a_separated_group_leaves_the_others_their_intervals(data, cov_type, copies):
    with pytest.warns(lpstat.LPStatWarning, match="No finite estimate"):
        res = lpstat.fit(
            "separated ~ x + g", data=data.assign(f=copies), freq="f", cov_type=cov_type
        )
    kept = data.g != "c"
    peer = smf.poisson("separated ~ x + g", data[kept]).fit(disp=0, cov_type=cov_type)
    assert_allclose(res.bse[peer.bse.index] * copies**0.5, peer.bse, 1e-2 if copies > 1 else 1e-6)
    if copies > 1:
        return
    limits = peer.get_prediction(data[kept], which="linear").conf_int()
    for rows in (None, data):
        found = res.predict(rows, "mean", interval=0.95)[["conf_low", "conf_high"]]
        assert_allclose(found[kept], np.exp(limits), 1e-6)
        assert (found[~kept] == [0, np.inf]).all(axis=None)
    if cov_type == "HC0":
        assert res.anova().set_index("term")["method"].to_dict() == {"g": "none", "x": "Wald"}


def test_a_hurdle_that_no_row_of_a_group_passes_has_no_tight_interval(data):
    with pytest.warns(lpstat.LPStatWarning, match="No finite estimate"):
        res = lpstat.fit("separated ~ x | g", "hurdle_poisson", data=data, cov_type="HC0")
    others = lpstat.fit("y ~ x | g", "hurdle_poisson", data=data[data.g != "c"], cov_type="HC0")
    new = pd.DataFrame({"x": 0.0, "g": list("abc")})
    found = res.predict(new, "mean", interval=0.95)
    assert_allclose(found[:2], others.predict(new[:2], "mean", interval=0.95), 1e-5)
    assert found.iloc[2, 1:].tolist() == [0, np.inf]


def test_a_coefficient_for_each_cluster_has_no_clustered_error(data):
    res = lpstat.fit("y ~ g", data=data, cov_type="cluster", groups="g")
    with pytest.warns(lpstat.LPStatWarning, match="no robust standard error for Intercept"):
        table = res.tidy("params")
    assert (table["pvalue"] == 1).all()
    assert np.isinf(table["std_error"]).all()
    assert res.anova()["method"].tolist() == ["none"]


def test_two_rows_do_not_set_the_power_of_the_exposure():
    r = np.random.default_rng(0)
    y, t = r.negative_binomial(0.7, 0.2, 300), np.ones(300)
    y[:2], t[:2] = 4, 0.5
    rec = lpstat.recommend("y ~ 1", data={"y": y, "t": t}, exposure="t")
    means = rec.predict({"t": [0.01, 1]}, "mean")
    assert means[1] == pytest.approx(100 * means[0])


@pytest.mark.parametrize("power", [-0.05, 0.05])
def test_no_exposure_gives_no_counts_under_any_power(power):
    r = np.random.default_rng(0)
    t = r.lognormal(size=300)
    rec = lpstat.recommend("y ~ 1", data={"y": r.poisson(5 * t**power), "t": t}, exposure="t")
    assert "exposure^" in rec.description
    assert_allclose(rec.predict({"t": [0, 1]}, "mean"), [0, 5], 0.1, 1e-50)


def test_a_repair_with_a_hurdle_keeps_its_correction_beyond_the_checked_means():
    r = np.random.default_rng(0)
    mu = r.uniform(0.5, 3, 300)
    y = (1 + r.poisson(mu / 4)) * (r.random(300) < 0.6)
    res = lpstat.check(y, stats.poisson(mu))
    assert "hurdle" in res.recommend().description
    means = mu.min() * np.array([1, 0.1, 1e-6])
    repaired, values = res.sharpen(stats.poisson(means)), np.arange(100)[:, None]
    ratios = (repaired.pmf(values) * values).sum(axis=0) / means
    assert_allclose(ratios, ratios[0], 0.2)


def test_few_clusters_keep_the_t_tests_that_statsmodels_was_asked_for(data):
    groups = {"groups": np.arange(len(data)) % 6}
    peer = smf.poisson("y ~ x", data).fit(disp=0, cov_type="cluster", cov_kwds=groups, use_t=True)
    table = lpstat.diagnose(peer).tidy("params")
    assert_allclose(table["pvalue"], peer.pvalues, 1e-6)
    assert_allclose(table[["conf_low", "conf_high"]], peer.conf_int(), 1e-6)


@pytest.mark.parametrize("shift", [2000, 10**6])
@pytest.mark.parametrize("n", [50, 300])
def test_counts_far_from_zero_keep_their_spread_in_a_regression(n, shift):
    r = np.random.default_rng(0)
    x, noise = r.normal(size=n), r.poisson(9, n)
    rec = lpstat.recommend("y ~ x", data={"x": x, "y": shift + np.round(2 * x) + noise})
    found = rec.predict({"x": [0]}, "distribution")
    assert_allclose(found.mean() - shift, noise.mean(), atol=0.5)
    assert_allclose(found.std(), noise.std(), 0.2)
