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
