"""Estimated sizes, wider ranges under an upper limit, and constant data."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import lpstat

RANKS = np.arange(1, 81)
BY_RANK = (600 * RANKS**-0.8).astype(int)


def test_zipf_may_fall_slowly_below_an_upper_limit():
    res = lpstat.fit(RANKS, "zipf", freq=BY_RANK, truncate=(1, 80))
    assert res.params["exponent"] == approx(0.805, abs=5e-4)
    assert res.llf == approx(BY_RANK @ stats.zipfian.logpmf(RANKS, res.params["exponent"], 80))
    assert res.pvalue > 0.05


def test_the_log_series_may_pass_one_below_an_upper_limit():
    res = lpstat.fit(RANKS, "log_series", freq=BY_RANK, truncate=(1, 80))
    assert res.params["prob"] > 1
    assert res.null.mean() == approx(np.average(RANKS, weights=BY_RANK))


def test_the_beta_binomials_size_matches_enumeration():
    x = stats.betabinom.rvs(30, 2, 9, size=400, random_state=0)
    values, freq = np.unique(x, return_counts=True)

    def best(size):
        def loss(logs):
            return -freq @ stats.betabinom.logpmf(values, size, *np.exp(logs))

        return -optimize.minimize(loss, [1, 2]).fun

    res = lpstat.fit(x, "beta_binomial", params={"size": None})
    size = int(res.params["size"])
    assert x.max() < size < 1000
    assert res.llf == approx(best(size), abs=1e-6)
    assert res.llf > max(map(best, [x.max(), size - 1, size + 1, 2 * size]))


def test_the_beta_binomial_has_the_negative_binomial_as_its_limit():
    table = lpstat.compare(lpstat.datasets.load("earthquakes"), ["nb", "beta_binomial"]).table
    assert table.loc["beta_binomial", "delta_aic"] == approx(2, abs=1e-4)
    assert "negative binomial limit" in table.loc["beta_binomial", "note"]


@pytest.mark.parametrize("prob", [1e-5, 1e-9, 1e-14])
def test_rare_tails_of_the_beta_binomial_keep_their_digits(prob):
    family, x = lpstat.family("beta_binomial"), np.arange(6.0)
    params = {"size": np.array([500.0]), "prob": np.array([prob]), "rho": np.array([0.2])}
    p = stats.betabinom.pmf(np.arange(501), 500, 4 * prob, 4 * (1 - prob))
    assert np.exp(family.logsf(x, params)) == approx(
        [p[k + 1 :].sum() for k in range(6)], rel=1e-8, abs=0
    )


def test_a_constant_far_from_zero():
    res = lpstat.fit([10**6] * 20, "com_poisson")
    assert res.null.pmf(10**6) == 1
    assert "No test is possible" in res.summary().as_text()
