import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from lpstat.core.basis import lp_basis
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.core.selection import select_terms
from lpstat.core.sharpening import fourier_density, solve_maxent
from lpstat.core.summation import log_range_sums


@pytest.mark.parametrize("df", [1, 2, 7, 200])
def test_equal_weights_give_the_chi_square_far_into_the_tail(df):
    levels = np.array([0.9999, 0.5, 0.05, 1e-8, 1e-200])
    found = weighted_chi2_sf(3 * stats.chi2.isf(levels, df), np.full((5, df), 3.0))
    assert_allclose(found, levels, rtol=1e-7)


@pytest.mark.parametrize("q", [0.1, 1.0, 9.0])
def test_unequal_weights_match_a_convolution(q):
    def integrand(z):
        return 2 * stats.norm.pdf(z) * stats.chi2.sf(q - 0.3 * z * z, 1)

    expected = integrate.quad(integrand, 0, 12, points=[np.sqrt(q / 0.3)], epsabs=1e-12)[0]
    assert_allclose(weighted_chi2_sf(np.array([q]), np.array([[1, 0.3, 0]])), expected, rtol=1e-7)


def test_sums_a_power_law_to_infinity():
    low, high = np.array([1.0, 1e12, 7]), np.array([np.inf, np.inf, 1e9])
    sums = np.exp(log_range_sums(lambda x: -1.2 * np.log(x)[None], low, high))[0]
    assert_allclose(sums, special.zeta(1.2, low) - [0, 0, special.zeta(1.2, 1e9 + 1)], rtol=1e-9)


def test_finds_a_narrow_peak_far_from_the_start():
    def log_term(x):
        return stats.norm.logpdf(x, 3.3e9, 500)[None]

    assert abs(log_range_sums(log_term, np.zeros(1), np.full(1, np.inf))) < 1e-8


@pytest.mark.parametrize("rule", ["aic", "bic"])
def test_information_criteria_equal_the_papers_search(rule):
    coef, nobs = np.random.default_rng(0).normal(0, 0.2, (50, 8)), 100
    chosen = select_terms(coef, np.full(50, 8), np.full(50, nobs), rule)
    penalty = {"aic": 2, "bic": np.log(nobs)}[rule] / nobs
    for row, marks in zip(coef, chosen, strict=True):
        ranked = np.argsort(-np.abs(row))
        best = np.append(0, np.cumsum(row[ranked] ** 2 - penalty)).argmax()
        assert set(np.flatnonzero(marks)) == set(ranked[:best])


def test_gajeks_correction_is_the_nearest_density():
    p = stats.binom.pmf(np.arange(7), 6, 0.4)[None]
    basis, coef = lp_basis(p, 2)[0], np.array([[0.9, -0.6]])
    raw = 1 + coef[0] @ basis[0]
    nearest = optimize.minimize(
        lambda d: p[0] @ (d - raw) ** 2,
        np.ones(7),
        jac=lambda d: 2 * p[0] * (d - raw),
        bounds=[(0, None)] * 7,
        constraints={"type": "eq", "fun": lambda d: p[0] @ d - 1},
        tol=1e-15,
    )
    assert raw.min() < 0
    assert_allclose(fourier_density(p, basis, coef)[0][0], nearest.x, atol=1e-5)


def test_maxent_flags_only_the_rows_on_the_boundary():
    p = np.full((1, 5), 0.2)
    basis = lp_basis(p, 2)[0]
    shares = np.array([[0.1, 0.2, 0.4, 0.2, 0.1], [0, 0.5, 0.5, 0, 0], [0, 0.5, 0, 0.5, 0]])
    found = solve_maxent(p, basis, shares @ basis[0].T, np.ones((3, 2), dtype=bool))
    assert found.boundary.tolist() == [False, True, False]
    assert_allclose(found.kl[1], np.log(2.5), atol=1e-8)
