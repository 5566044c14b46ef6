"""Estimates at an end of their range, and the ends of fitted distributions."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lpstat


class BareNB(lpstat.Family):
    name = "bare_nb"
    parameters = (lpstat.Parameter("m", lower=0), lpstat.Parameter("k", lower=0))

    def support(self, params):
        return 0, math.inf

    def logpmf(self, x, params):
        return stats.nbinom.logpmf(x, params["k"], params["k"] / (params["k"] + params["m"]))


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(5)
    x, second = rng.normal(size=300), np.arange(300) % 2 == 1
    narrow = rng.binomial(6, stats.logistic.cdf(0.3 * x))
    wide = rng.negative_binomial(2, 2 / (2 + np.exp(1 + 0.4 * x)))
    mixed = np.where(second, narrow, wide)
    return pd.DataFrame({"x": x, "g": second, "narrow": narrow, "wide": wide, "mixed": mixed})


@pytest.mark.parametrize(
    ("response", "params", "runaway"),
    [
        ("narrow", None, ["k"]),
        ("narrow", {"k": "~ g"}, ["k_Intercept", "k_g[T.True]"]),
        ("mixed", {"k": "~ g"}, ["k_g[T.True]"]),
    ],
)
def test_a_family_with_no_score_gets_no_error_at_its_limit(rows, response, params, runaway):
    with pytest.warns(lpstat.LPStatWarning, match="No finite estimate"):
        res = lpstat.fit(f"{response} ~ x", data=rows, null=BareNB, params=params)
    assert list(res.bse.index[np.isinf(res.bse)]) == runaway


def test_an_ordinary_peak_keeps_its_errors(rows):
    bare, own = (lpstat.fit("wide ~ x", data=rows, null=null) for null in (BareNB, "nb"))
    assert_allclose(bare.bse, own.bse, rtol=1e-3)


def test_an_impossible_value_is_named(rows):
    row = rows.wide.eq(0).idxmax()
    with pytest.raises(lpstat.DataError, match=f"value 0 in row {row}, .* range is 1 to"):
        lpstat.fit("wide ~ x", data=rows, null=lpstat.family("zipf"))


@pytest.mark.parametrize("wrapper", [lpstat.Hurdle, lpstat.ZeroInflated])
def test_a_wrapper_takes_a_class(rows, wrapper):
    bare, own = (lpstat.fit(rows.wide, wrapper(null)) for null in (BareNB, lpstat.family("nb")))
    assert bare.llf == pytest.approx(own.llf, abs=1e-5)


def test_the_rows_have_the_methods_of_scipy(rows):
    null = lpstat.fit("wide ~ x", data=rows).null
    peer, levels = stats.poisson(null.mean()), [[1e-9], [0.3]]
    assert_array_equal(null.isf(levels), peer.isf(levels))
    assert_array_equal(null.isf([[0], [1]])[:, 0], [np.inf, 0])
    assert_array_equal(null.interval(0.9), peer.interval(0.9))
    assert_allclose(null.logsf(6), peer.logsf(6))
    assert_allclose(null.logcdf(1), peer.logcdf(1))


def test_a_curved_ridge_is_followed():
    y = np.repeat([4, 5], [32, 28])
    with pytest.warns(lpstat.LPStatWarning, match="No finite estimate exists for sigma"):
        res = lpstat.fit("y ~ 1", data={"y": y}, offset=0.0, null="discrete_lognormal")
    assert res.bse["sigma"] == math.inf


@pytest.mark.filterwarnings("ignore:No finite estimate:lpstat.LPStatWarning")
@pytest.mark.parametrize("null", ["discrete_lognormal", "discrete_weibull", "discrete_burr"])
@pytest.mark.parametrize("low", [0, 3])
@pytest.mark.parametrize(("formula", "exposure"), [("y ~ 1", "t"), ("y ~ x", None)])
def test_a_null_that_shrinks_onto_two_values_has_no_test(null, low, formula, exposure):
    data = pd.DataFrame({"y": [low] * 30 + [low + 1] * 20, "t": 1.0, "x": np.arange(50) % 2})
    res = lpstat.fit(formula, null, data=data, exposure=exposure)
    assert_allclose(res.llf, 30 * math.log(0.6) + 20 * math.log(0.4), atol=1e-3)
    assert (res.testable, res.pvalue, res.selected) == (False, 1.0, ())
    assert not lpstat.fit(data["y"], null).testable
    assert "shrunk onto the values seen" in " ".join(str(res.summary()).split())


def test_two_values_still_test_a_null_that_cannot_shrink_onto_them():
    data = pd.DataFrame({"y": [3] * 30 + [4] * 20, "x": np.arange(50) % 2})
    assert lpstat.fit("y ~ x", "nb", data=data).pvalue < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_a_family_does_not_hide_a_runaway_estimate(seed):
    rng = np.random.default_rng(seed)
    x, second = rng.normal(size=300), np.arange(300) % 2 == 1
    narrow = rng.binomial(6, stats.logistic.cdf(0.3 * x))
    wide = rng.negative_binomial(2, 2 / (2 + np.exp(1 + 0.4 * x)))
    data = {"x": x, "g": second, "y": np.where(second, narrow, wide)}
    with pytest.warns(lpstat.LPStatWarning, match=r"No finite estimate exists for k_g\["):
        lpstat.fit("y ~ x", data=data, null=BareNB, params={"k": "~ g"})


@pytest.mark.parametrize("seed", range(3))
def test_a_size_on_the_way_to_the_log_series_gets_no_error(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=300), stats.zipf.rvs(2.6, size=300, random_state=rng)
    with pytest.warns(lpstat.LPStatWarning, match="No finite estimate exists for .*size"):
        res = lpstat.fit("y ~ x", "nb", data={"x": x, "y": y}, truncate=(1, None), m=2)
    assert np.isinf(res.bse["size"])
