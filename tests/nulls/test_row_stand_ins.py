"""The laws that stand in for a regression's null are laws, and their scores are their slopes."""

import math

import numpy as np
import pytest
from lpstat.nulls.row_stand_ins import OddValue, cut, matching, odd_name, stand_in
from scipy import stats

import lpstat
from lpstat.nulls.masses import guarded_logpmf

NB = lpstat.family("nb")
MEANS = {"mu": np.array([[0.4], [3.0], [25.0]])}
WIDE = MEANS | {"size": np.array([[2.5]])}
CHANCES = {"size": np.array([[4.0], [12.0], [60.0]]), "prob": np.array([[0.2], [0.5], [0.7]])}
GROUPS = {"gap": 1.2, "upper": 0.3}
LAWS = {
    "beta-binomial": (stand_in("wider", True), CHANCES | {"rho": 1 / 6}),
    "tail": (stand_in("tail", False), WIDE | {"heaviness": 0.1}),
    "narrow": (stand_in("narrower", False), MEANS | {"precision": 2.0}),
    "narrow, cut": (stand_in("narrower", False, 1, 30), MEANS | {"precision": 1.5}),
    "narrow, trials": (stand_in("narrower", True), CHANCES | {"precision": 2.0}),
    "groups": (stand_in("two_wide_groups", False), WIDE | GROUPS),
    "groups, trials": (stand_in("two_wide_groups", True), CHANCES | GROUPS),
    "spike": (OddValue(NB, 3, True), WIDE | {odd_name(3, True): 0.2}),
    "dip": (OddValue(NB, 3, False), WIDE | {odd_name(3, False): 0.2}),
    "floor": (cut(NB, 8, math.inf), WIDE),
    "ceiling": (cut(NB, 0, 8), WIDE),
}
X = np.arange(3000.0)


def law(name):
    family, params = LAWS[name]
    return family, {key: np.atleast_2d(value) for key, value in params.items()}


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", LAWS)
def test_the_probabilities_add_up_to_one_and_have_the_moments_claimed(name):
    family, params = law(name)
    p = np.exp(guarded_logpmf(family, X, params))
    assert p.sum(axis=1) == pytest.approx(1, abs=1e-5)
    if moments := family.mean_and_variance(params):
        assert moments[0][:, 0] == pytest.approx(p @ X)
        assert moments[1][:, 0] == pytest.approx(p @ X**2 - (p @ X) ** 2)


@pytest.mark.parametrize("name", LAWS)
def test_the_scores_are_the_slopes(name):
    family, params = law(name)
    x = np.clip(np.array([0.0, 3.0, 4.0, 9.0]), *family.support(params))
    for key, score in family.score(x, params).items():
        up, down = (family.logpmf(x, params | {key: params[key] + h}) for h in (1e-6, -1e-6))
        assert score == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4)


def test_they_agree_with_scipy():
    x, (mu, size) = np.arange(9.0), WIDE.values()
    family, params = law("beta-binomial")
    beta = stats.betabinom(params["size"], 5 * params["prob"], 5 * (1 - params["prob"]))
    assert guarded_logpmf(family, x, params) == pytest.approx(beta.logpmf(x))
    plain = stats.nbinom(size, size / (size + mu))
    assert cut(NB, 0, 8).logpmf(x, WIDE) == pytest.approx(plain.logpmf(x) - plain.logcdf(8))
    floored = cut(NB, 8, math.inf).logpmf(x + 8, WIDE)
    assert floored == pytest.approx(plain.logpmf(x + 8) - plain.logsf(7), abs=1e-6)
    steady = stand_in("narrower", False).logpmf(x, MEANS | {"precision": np.ones((1, 1))})
    assert steady == pytest.approx(stats.poisson.logpmf(x, mu), abs=1e-5)


def test_a_large_mean_is_normalised_by_a_few_terms():
    params, x = {"mu": np.array([[1e4]]), "precision": np.array([[3.0]])}, np.arange(9e3, 11e3)
    assert np.exp(stand_in("narrower", False).logpmf(x, params)).sum() == pytest.approx(1, abs=1e-6)


def test_the_matching_stand_in_has_the_variance():
    mean = np.linspace(1, 9, 20)
    assert matching(mean, mean + mean**2 / 4, None) == ("wider", pytest.approx(4))
    assert matching(mean, 3 * mean, None) == ("proportional", pytest.approx(2))
    assert matching(mean, mean / 2, None) == ("narrower", pytest.approx(2))
