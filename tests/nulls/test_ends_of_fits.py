"""Fits whose support was estimated, or that reproduce their data."""

import numpy as np
import pytest

import lpstat


@pytest.mark.parametrize("null", ["binomial", "beta_binomial", "zero_inflated_binomial"])
def test_an_estimated_size_ends_the_support(null):
    x = np.random.default_rng(3).binomial(12, 0.5, 150)
    res = lpstat.fit(x, null, params={"size": None})
    for law in (res.null, res.model):
        assert law.support() == (0, res.params["size"])
        assert law.ppf(1) == law.isf(0) == res.params["size"]


@pytest.mark.parametrize("null", ["discrete_lognormal", "discrete_weibull", "discrete_burr"])
@pytest.mark.parametrize("table", [{4: 30, 5: 30}, {9: 100, 10: 90}, {2: 3000, 3: 900}])
def test_a_limit_that_reproduces_the_data_is_not_rejected(null, table):
    res = lpstat.fit(table, null)
    assert res.null.pmf(list(table)).sum() == pytest.approx(1, abs=1e-4)
    assert res.pvalue == res.test("ks").pvalue == 1
    assert not res.selected
