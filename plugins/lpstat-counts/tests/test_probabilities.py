import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lpstat_counts import lpstat_families
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from scipy.special import gammaln, logsumexp

import lpstat
from lpstat.testing import check_family, family_checks

seeded = settings(derandomize=True, database=None, max_examples=60, deadline=None)


def logpmf(name, x, **params):
    params = {key: np.array([value], dtype=float) for key, value in params.items()}
    with np.errstate(all="ignore"):
        return lpstat.family(name).logpmf(np.asarray(x, dtype=float), params)


@pytest.mark.parametrize("check", family_checks(*(family.name for family in lpstat_families())))
def test_conformance(check):
    check()


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("generalized_poisson", {"mu": 2.2, "alpha": -0.3}),
        ("com_poisson", [{"mu": 6.3, "nu": 12}, {"mu": 300, "nu": 0.01}]),
        ("beta_binomial", {"size": 40, "prob": 0.9, "rho": 0.002}),
        ("hurdle_nb", {"mu": 0.2, "size": 0.05}),
        ("zipf", {"exponent": 1.2}),
    ],
)
def test_conformance_away_from_ordinary_values(name, params):
    assert check_family(name, params) is None


@pytest.mark.parametrize(
    ("name", "params", "peer"),
    [
        ("zipf", {"exponent": 4.5}, stats.zipf(4.5)),
        ("log_series", {"prob": 0.9}, stats.logser(0.9)),
        ("beta_binomial", {"size": 30, "prob": 0.25, "rho": 0.2}, stats.betabinom(30, 1, 3)),
        ("beta_binomial", {"size": 30, "prob": 0.25, "rho": 0}, stats.binom(30, 0.25)),
        ("com_poisson", {"mu": 4, "nu": 1}, stats.poisson(4)),
        ("com_poisson", {"mu": 4, "nu": 0}, stats.geom(0.2, loc=-1)),
        ("com_poisson", {"mu": 1e9, "nu": 0}, stats.geom(1 / (1e9 + 1), loc=-1)),
        ("com_poisson", {"mu": 1.3, "nu": np.inf}, stats.bernoulli(0.3, loc=1)),
        ("generalized_poisson", {"mu": 4, "alpha": 0}, stats.poisson(4)),
        ("hurdle_poisson", {"mu": 2, "zero": np.exp(-2)}, stats.poisson(2)),
        ("hurdle_nb", {"mu": 6, "size": 2, "zero": 1 / 16}, stats.nbinom(2, 0.25)),
    ],
)
def test_distributions_match_scipy(name, params, peer):
    own, x = lpstat.fit([1], name, params=params).null, np.arange(25)
    assert_allclose(own.pmf(x), peer.pmf(x), rtol=1e-9)
    assert_allclose(own.cdf(x), peer.cdf(x), rtol=1e-9)
    assert (own.mean(), own.var()) == approx((peer.mean(), peer.var()), rel=1e-6)


def test_zipfs_far_tail_matches_mpmath():
    own = lpstat.fit([1], "zipf", params={"exponent": 1.1}).null
    for x in (10, 10**6, 10**12):
        assert own.sf(x) == approx(float(mpmath.zeta(1.1, x + 1) / mpmath.zeta(1.1)), rel=1e-9)
    assert own.mean() == np.inf


@seeded
@given(st.floats(-3, 3.5), st.floats(-6, 2))
def test_com_poisson_has_its_form_its_mass_and_its_mean(log_mu, log_nu):
    mu, nu = 10**log_mu, 10**log_nu
    x = np.arange(int(45 * mu + 60))
    logs = logpmf("com_poisson", x, mu=mu, nu=nu)
    assert logsumexp(logs) == approx(0, abs=1e-9)
    assert np.exp(logs) @ x == approx(mu, rel=1e-9)
    log_lambda = np.diff(logs + nu * gammaln(x + 1))[: int(2 * mu + 5)]
    assert np.ptp(log_lambda) < 1e-7


@pytest.mark.parametrize(("mu", "nu"), [(1e9, 0.3), (1e9, 40), (1e7, 1e-7), (1e6 + 0.4, 3e6)])
def test_com_poisson_keeps_its_mass_for_huge_counts(mu, nu):
    own = lpstat.fit([int(mu)], "com_poisson", params={"mu": mu, "nu": nu}).null
    assert own.cdf(mu) + own.sf(mu) == approx(1, abs=1e-8)
    assert own.mean() == approx(mu, abs=1e-5 * own.std() + 1e-8 * mu)


@seeded
@given(st.floats(0.01, 40), st.floats(-0.5, 0))
def test_under_dispersed_generalized_poisson_has_mass_one(mu, alpha):
    logs = logpmf("generalized_poisson", np.arange(200), mu=mu, alpha=alpha)
    assert logsumexp(logs) == approx(0, abs=1e-12)


@pytest.mark.parametrize(("x", "mu", "alpha"), [(7, 3, 0.8), (10**12, 5e9, 4e9), (30, 33, -0.4)])
def test_generalized_poisson_matches_consuls_formula(x, mu, alpha):
    with mpmath.workdps(50):
        theta, lam = (mpmath.mpf(value) / (1 + mpmath.mpf(alpha)) for value in (mu, alpha))
        rate = theta + lam * x
        exact = mpmath.log(theta) + (x - 1) * mpmath.log(rate) - rate - mpmath.loggamma(x + 1)
    assert logpmf("generalized_poisson", x, mu=mu, alpha=alpha) == approx(float(exact), rel=1e-11)


@pytest.mark.parametrize(
    ("x", "size", "rho"), [(3, 10, 1e-13), (4 * 10**11, 10**12, 0.3), (10**12, 10**12, 0.9)]
)
def test_beta_binomial_keeps_its_digits(x, size, rho):
    with mpmath.workdps(60):
        a, b = (share * (1 / mpmath.mpf(rho) - 1) for share in (0.25, 0.75))
        exact = mpmath.binomial(size, x) * mpmath.beta(x + a, size - x + b) / mpmath.beta(a, b)
    own = logpmf("beta_binomial", x, size=size, prob=0.25, rho=rho)
    assert own == approx(float(mpmath.log(exact)), rel=1e-11)
