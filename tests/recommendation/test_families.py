"""The families that a recommendation starts from."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lpstat

CASES = {
    "discrete_lognormal": (
        {"scale": 4.0, "sigma": 0.8},
        lambda scale, sigma: stats.lognorm(sigma, scale=scale),
        lambda y, scale, sigma: mpmath.ncdf(-mpmath.log(y / scale) / sigma),
    ),
    "discrete_weibull": (
        {"scale": 6.0, "shape": 0.7},
        lambda scale, shape: stats.weibull_min(shape, scale=scale),
        lambda y, scale, shape: mpmath.exp(-((y / scale) ** shape)),
    ),
    "discrete_burr": (
        {"scale": 5.0, "shape": 2.0, "k": 0.8},
        lambda scale, shape, k: stats.burr12(shape, k, scale=scale * k ** (1 / shape)),
        lambda y, scale, shape, k: (1 + (y / scale) ** shape / k) ** -k,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_probabilities_are_scipys_on_unit_steps(name):
    params, continuous, _ = CASES[name]
    model, x = lpstat.fit([1, 2], name, params=params).null, np.arange(60)
    np.testing.assert_allclose(model.sf(x), continuous(**params).sf(x + 1), rtol=1e-11)
    np.testing.assert_allclose(model.pmf(x), -np.diff(continuous(**params).sf(range(61))), 1e-9)


@pytest.mark.parametrize("scale", [3.0, 1e5, 1e12])
@pytest.mark.parametrize("name", CASES)
def test_far_values_keep_their_digits(name, scale):
    params, _, above = CASES[name]
    params = {**params, "scale": scale}
    x = np.unique(np.floor(np.array([0.01, 0.3, 1, 4, 1000]) * scale + 1))
    with mpmath.workdps(80):
        exact = [
            float(mpmath.log(above(y, **params) - above(y + 1, **params)))
            for y in map(mpmath.mpf, x)
        ]
    logs = lpstat.family(name).logpmf(x, {key: np.array(v) for key, v in params.items()})
    np.testing.assert_allclose(logs, exact, rtol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_estimates_match_a_general_optimiser_and_a_formula_recovers_the_slope(name):
    params, continuous, _ = CASES[name]
    rng = np.random.default_rng(3)
    amounts = continuous(**params).rvs(600, random_state=rng)
    x = np.floor(amounts)

    def loss(logs):
        law = continuous(*np.exp(logs))
        return -np.log(law.sf(x) - law.sf(x + 1)).sum()

    start = np.log([*params.values()])
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6})
    np.testing.assert_allclose(lpstat.fit(x, name).params, np.exp(best.x), rtol=1e-4)
    group = np.arange(600) % 2
    data = pd.DataFrame({"y": np.floor(amounts * np.exp(0.7 * group)), "g": group})
    res = lpstat.fit("y ~ g", name, data=data)
    assert abs(res.params["g"] - 0.7) < 3 * res.bse["g"] < 0.5


def test_the_weibull_can_be_underdispersed_and_the_burr_can_lack_a_variance():
    narrow = lpstat.fit([5, 6], "discrete_weibull", params={"scale": 6, "shape": 8}).null
    assert narrow.var() < narrow.mean() / 4
    heavy = lpstat.fit([5, 6], "discrete_burr", params=CASES["discrete_burr"][0]).null
    assert np.isfinite(heavy.mean())
    assert np.isinf(heavy.var())
