"""Frequencies as weights, sampling weights, and the test under a sandwich covariance."""

import pickle

import numpy as np
import pandas as pd
import pytest
import robust_size
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lpstat
from lpstat.core.arrays import weighted_quantile

quick = settings(max_examples=6, deadline=None, derandomize=True)


def sample(seed, n=120):
    rng = np.random.default_rng(seed)
    x = rng.integers(-2, 3, n) / 2
    columns = {"x": x, "y": rng.poisson(np.exp(1 + 0.4 * x)), "g": rng.integers(0, 30, n)}
    return pd.DataFrame(columns | {"f": rng.integers(0, 5, n), "w": rng.uniform(1, 5, n)})


def survey(seed, size=None, n=1500):
    setting = robust_size.Setting("poisson", n, "in proportion to 1 + y")
    return robust_size.drawn(setting, np.random.default_rng(seed), size)


@quick
@given(st.integers(0, 1000))
def test_a_weighted_quantile_is_that_of_repeated_values(seed):
    data = sample(seed, 9).query("f > 0")
    q, values = np.linspace(0, 1, 7), data.w.to_numpy()
    found = weighted_quantile(values, q, data.f.to_numpy())
    assert_allclose(found, np.quantile(values.repeat(data.f), q))


@quick
@given(
    st.integers(0, 1000),
    st.sampled_from([{}, {"cov_type": "HC1"}, {"cov_type": "cluster", "groups": "g"}]),
)
def test_frequencies_are_repeated_rows(seed, options):
    data = sample(seed)
    table = lpstat.fit("y ~ x", data=data, freq="f", **options)
    repeated = lpstat.fit("y ~ x", data=data.loc[data.index.repeat(data.f)], **options)
    assert (table.nobs, table.counts) == (repeated.nobs, repeated.counts)
    for member in ("params", "bse", "llf", "bic", "coef", "coef_se", "pvalue", "theta"):
        assert_allclose(
            getattr(table, member), getattr(repeated, member), 1e-5, 1e-7, err_msg=member
        )
    for view in (
        lambda r: r.by("x").pvalue,
        lambda r: r.augment().expected,
        lambda r: r.anova().aic,
    ):
        assert_allclose(view(table), view(repeated), rtol=1e-5)
    for method in ("zeros", "dispersion", "trend"):
        one, other = (res.test(method, n_resamples=19, rng=0) for res in (table, repeated))
        assert_allclose([one.statistic, one.pvalue], [other.statistic, other.pvalue], rtol=1e-4)


def population(total, size=None, mean=2.0):
    """The frequencies of a sample of `total` from each of three regressions' rows."""
    rng, y, parts = np.random.default_rng(3), np.arange(80), []
    for x in (-1.0, 0.0, 1.0):
        mu = mean * np.exp(0.4 * x)
        p = (
            stats.poisson.pmf(y, mu)
            if size is None
            else stats.nbinom.pmf(y, size, size / (size + mu))
        )
        freq = rng.multinomial(total, p[::-1] / p.sum())[::-1]
        parts.append(pd.DataFrame({"x": x, "y": y, "f": freq}))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("total", [10**7, 10**12])
def test_frequencies_have_no_limit(total):
    data = population(total)
    res = lpstat.fit("y ~ x", data=data, freq="f")
    used = data.query("f > 0")
    theirs = smf.glm("y ~ x", used, family=sm.families.Poisson(), freq_weights=used.f).fit()
    assert res.nobs == 3 * total
    assert_allclose(res.params, theirs.params, rtol=1e-9)
    assert_allclose(res.bse, theirs.bse, rtol=1e-5)
    assert res.pvalue > 0.01
    assert lpstat.diagnose(theirs).pvalue == pytest.approx(res.pvalue, rel=1e-3)
    assert "Yes" in str(res.summary())
    with pytest.raises(lpstat.DataError, match="a row for each observation"):
        res.residuals()


def test_a_huge_table_is_simulated_as_a_table():
    res = lpstat.fit("y ~ x", data=population(10**9), freq="f")
    drawn = res.test("dispersion", n_resamples=99, rng=0)
    # Pearson's sum of a Poisson regression has a variance of 2 for each count, and next to no more.
    z = (drawn.null_distribution - res.nobs) / np.sqrt(2 * res.nobs)
    assert stats.kstest(z, "norm").pvalue > 0.01
    assert res.test("trend", n_resamples=19, rng=0).n_failed == 0


def test_rare_events_in_a_huge_table_are_tested():
    res = lpstat.fit("y ~ x", data=population(10**8, size=2e-7, mean=5e-7), freq="f")
    assert res.pvalue < 0.01


def test_a_table_may_have_as_few_rows_as_coefficients():
    data = {"hits": [3, 6], "misses": [7, 4], "x": [0, 1], "f": [10**8, 10**8]}
    res = lpstat.fit("cbind(hits, misses) ~ x", "binomial", data=data, freq="f")
    assert res.params["x"] == pytest.approx(np.log(6 / 4 * 7 / 3))


@quick
@given(st.integers(0, 1000), st.floats(1e-6, 1e6), st.sampled_from([None, "g"]))
def test_only_the_ratios_of_weights_matter(seed, factor, groups):
    data = sample(seed)
    one, other = (
        lpstat.fit("y ~ x", data=data, weights=w, groups=groups) for w in (data.w, data.w * factor)
    )
    for member in ("params", "bse", "llf", "aic", "coef", "coef_se", "pvalue"):
        assert_allclose(getattr(one, member), getattr(other, member), 1e-6, 1e-9, err_msg=member)


def test_weights_and_frequencies_combine():
    data = sample(1)
    table = lpstat.fit("y ~ x", data=data, freq="f", weights="w")
    repeated = lpstat.fit("y ~ x", data=data.loc[data.index.repeat(data.f)], weights="w")
    for member in ("params", "bse", "llf", "coef", "coef_se"):
        assert_allclose(getattr(table, member), getattr(repeated, member), rtol=1e-6)
    assert_allclose(table.residuals(), repeated.residuals())


def test_weights_undo_informative_sampling():
    data = survey(0)
    res = lpstat.fit("y ~ x", data=data, weights="w")
    assert lpstat.fit("y ~ x", data=data).pvalue < 1e-3 < 0.05 < res.pvalue
    assert all(
        res.test(name).pvalue > 0.01 for name in ("zeros", "dispersion", "trend", "compressive")
    )
    assert res.by().pvalue_adjusted.min() > 0.05
    effective = data.w.sum() ** 2 / (data.w**2).sum()
    zeros = effective * data.w[data.y == 0].sum() / data.w.sum()
    assert res.augment().observed[0] == pytest.approx(zeros)
    assert res.nobs == len(data)
    assert f"effective sample size is {effective:.0f}" in " ".join(str(res.summary()).split())
    assert pickle.loads(pickle.dumps(res)).pvalue == res.pvalue
    band = res.bands().table
    assert band.density.between(band.simultaneous_low, band.simultaneous_high).all()


def test_a_weighted_test_finds_a_wrong_family():
    res = lpstat.fit("y ~ x", data=survey(0, size=4), weights="w")
    assert res.pvalue < 0.002
    assert res.test("dispersion").pvalue < 0.002
    assert res.test("kl", select=[2], n_resamples=99).pvalue == 0.01


def test_one_sample_takes_weights():
    data = sample(2)
    res = lpstat.fit(data.y, weights=data.w)
    assert np.exp(res.params["Intercept"]) == pytest.approx(np.average(data.y, weights=data.w))
    assert lpstat.fit("y", data=data, weights="w").bse.equals(res.bse)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"groups": "g", "cov_type": "cluster"}])
def test_a_sandwich_does_not_hide_a_wild_count(options):
    data = sample(4)
    data.loc[0, "y"] = 9999
    assert lpstat.fit("y ~ x", data=data, **options).pvalue < 1e-6


def test_clusters_that_are_allowed_for_are_no_misfit():
    setting = robust_size.Setting("poisson", 600, clusters=60, correlation=0.5)
    data = robust_size.drawn(setting, np.random.default_rng(0), None)
    res = lpstat.fit("y ~ x", data=data, groups="g", cov_type="cluster")
    assert lpstat.fit("y ~ x", data=data, groups="g").pvalue < 1e-6
    assert res.pvalue > 0.05
    assert "cluster" not in res.causes.cause.tolist()
    assert res.test("cluster").pvalue < 1e-6
    with pytest.warns(lpstat.LPStatWarning, match="independent"):
        res.test("pearson", n_resamples=19)


def test_the_level_holds_with_weights_and_clusters_together():
    setting = robust_size.Setting("poisson", 300, "zeros four times as rarely", 40, 0.3)
    rng = np.random.default_rng(5)
    frames = (robust_size.drawn(setting, rng, None) for _ in range(100))
    fits = (lpstat.fit("y ~ x", data=frame, **setting.options) for frame in frames)
    pvalues = [res.test(n_resamples=99, rng=rng).pvalue for res in fits]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_too_few_clusters_give_no_verdict():
    res = lpstat.fit("y ~ x", data=sample(0).eval("g = g % 3"), groups="g", cov_type="cluster")
    assert not res.testable
    assert "3 clusters" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("value", "message"),
    [(-2.0, "-2 in row 3"), (np.nan, "missing value in row 3"), (np.inf, "inf in row 3")],
)
def test_a_bad_weight_is_named(value, message):
    data = sample(0)
    data.loc[3, "w"] = value
    with pytest.raises(lpstat.DataError, match=message):
        lpstat.fit("y ~ x", data=data, weights="w")


def test_weights_of_zero():
    data = sample(0)
    with pytest.raises(lpstat.DataError, match="weights is 0"):
        lpstat.fit("y ~ x", data=data, weights=0 * data.w)
    res = lpstat.fit("y ~ x", data=data, weights=data.w * (data.index >= 20))
    assert_allclose(res.params, lpstat.fit("y ~ x", data=data[20:], weights="w").params)
    assert "20 observations with a weight of 0" in str(res.summary())


def test_what_cannot_allow_for_weights_is_refused():
    res = lpstat.fit("y ~ x", data=sample(0), weights="w")
    for call in (lambda: res.test("ks"), lambda: res.test(np.var), res.bumps):
        with pytest.raises(ValueError, match="sampling weights"):
            call()
