"""A large batch and a batch of one take their own routes, and must reach the same answers."""

import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lpstat
from lpstat.core import arrays
from lpstat.core.basis import default_order, fourth_moments, lp_basis
from lpstat.core.chisquare import two_moment_chi2_sf
from lpstat.core.covariance import orthonormal_scores
from lpstat.core.multinomial import multinomial_tables
from lpstat.core.solvers import falling_root
from lpstat.engine.frequencies import Tables
from lpstat.engine.methods.lp_test import LPTest
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial, size_score


def agreement(observed, expected):
    """Return Pearson's p-value, with the rare outcomes pooled."""
    rare = expected < 10
    observed, expected = (np.append(v[~rare], v[rare].sum()) for v in (observed, expected))
    return stats.chisquare(observed, expected).pvalue


def test_whole_tables_have_the_multinomial_law():
    # Two common cells, two rare ones and an impossible one stand beside the likeliest.
    nobs, p, size = 9, np.array([0.06, 0.3, 0.0, 0.4, 0.2, 0.04]), 300_000
    drawn = multinomial_tables(nobs, p, size, np.random.default_rng(0)).astype(int)
    tables = np.array(
        [
            np.bincount(cells, minlength=len(p))
            for cells in itertools.combinations_with_replacement(np.flatnonzero(p), nobs)
        ]
    )
    digits = 10 ** np.arange(len(p))
    observed = np.bincount(drawn @ digits, minlength=10**6)[tables @ digits]
    assert observed.sum() == size
    assert agreement(observed, size * stats.multinomial.pmf(tables, nobs, p)) > 0.001


@pytest.mark.parametrize("nobs", [1000, 20_000])
def test_large_tables_have_binomial_cells_and_sums(nobs):
    p, size = stats.poisson.pmf(np.arange(20), 3.9), 60_000
    p /= p.sum()
    drawn = multinomial_tables(nobs, p, size, np.random.default_rng(0)).astype(int)
    assert (drawn.sum(axis=1) == nobs).all()
    for cells in ([0], [3], [4], [13], [1, 2, 4], range(10, 20)):
        observed = np.bincount(drawn[:, cells].sum(axis=1), minlength=nobs + 1)
        chances = stats.binom.pmf(np.arange(nobs + 1), nobs, p[cells].sum())
        assert agreement(observed, size * chances) > 0.001


@pytest.mark.parametrize("batch", [3, 200])
def test_a_basis_does_not_depend_on_its_batch(batch):
    p = stats.poisson.pmf(np.arange(16), np.linspace(1, 5, batch)[:, None])
    p[1, 4:] = 0
    p /= p.sum(axis=1, keepdims=True)
    basis, rank = lp_basis(p, 6)
    for row in (0, 1, batch - 1):
        alone, own_rank = lp_basis(p[[row]], 6)
        assert rank[row] == own_rank[0] == (3 if row == 1 else 6)
        assert_allclose(basis[row], alone[0], rtol=1e-9, atol=1e-9)


def test_a_root_does_not_depend_on_its_batch():
    roots = np.array([-3.0, 0.2, 7.0, 50.0, -50.0])

    def solve(own):
        return falling_root(lambda x, rows: np.arctan(own[rows] - x), np.zeros(len(own)), -9, 9)

    assert_allclose(solve(roots), roots.clip(-9, 9), atol=1e-12)
    assert_array_equal(solve(roots), [solve(root[None])[0] for root in roots])
    assert solve(roots[:0]).size == 0


def test_tables_that_share_nulls_keep_their_own_totals():
    rng = np.random.default_rng(0)
    freq, functions = rng.poisson(3.0, (3000, 40)).astype(float), rng.normal(size=(30, 5, 40))
    index = rng.choice([0, 2, 3, 11, 28], len(freq), p=[0.001, 0.5, 0.3, 0.1, 0.099])
    expected = np.einsum("bjk,bk->bj", functions[index], freq)
    assert_allclose(Tables(freq).totals(functions, index), expected, atol=1e-10)


def test_a_replicates_score_is_that_of_its_own_fit():
    source = lpstat.fit(lpstat.datasets.load("polonium"))._analysis.fits.bootstrap(0, 256)
    fits, _ = source.draw(3000, np.random.default_rng(0))
    method = LPTest()
    scores, checks = method.score(fits), method.checks(fits, precise=False)
    for row in [2999, *checks.scaled.argmin(axis=0)]:
        own = lpstat.fit(freq=np.trim_zeros(fits.tables.freq[row], "b"))._analysis.fits
        assert scores[row] == pytest.approx(method.score(own)[0], rel=1e-6)
    # The spike check is left out only where it could not have led.
    skipped = checks.pvalues[:, 2] == 1
    assert skipped.any()
    spikes = method.checks(fits).scaled[skipped, 2]
    assert (spikes > checks.scaled[skipped].min(axis=1)).all()


@pytest.mark.parametrize("mu", [0.02, 3.5])
def test_the_score_of_small_counts_keeps_its_digits_up_to_the_poisson_limit(mu):
    x, sizes = np.array([0.0, 1, 2, 7, 40]), np.array([1e-6, 0.3, 19.0, 21.0, 4e3, 1e12, np.inf])
    found = size_score(x[None], np.full((len(sizes), 1), mu), sizes[:, None])
    with mpmath.workdps(60):
        for row, size in zip(found, map(mpmath.mpf, sizes[:-1]), strict=False):
            shared = mpmath.digamma(size) + mpmath.log1p(mu / size) - mu / (size + mu)
            exact = [mpmath.digamma(k + size) - k / (size + mu) - shared for k in x.tolist()]
            assert_allclose(row, np.array(exact, dtype=float), rtol=1e-11)
    assert_array_equal(found[-1], 0)


@pytest.mark.parametrize("mu", [1e-9, 0.02, 3.5, 900.0])
def test_a_batchs_small_counts_keep_their_digits_up_to_the_poisson_limit(mu):
    x, sizes = np.array([0.0, 1, 2, 7, 64]), np.append(np.geomspace(1e-12, 1e18, 99), np.inf)
    many = NegativeBinomial().logpmf(x[None], {"mu": np.full((100, 1), mu), "size": sizes[:, None]})
    with mpmath.workdps(60):
        for row, size in zip(many, map(mpmath.mpf, sizes[:-1]), strict=False):
            chances = [
                mpmath.binomial(k + size - 1, k) * (mu / (mu + size)) ** k / (1 + mu / size) ** size
                for k in x.tolist()
            ]
            assert_allclose(row, [float(mpmath.log(chance)) for chance in chances], rtol=1e-12)
    assert_allclose(many[-1], stats.poisson.logpmf(x, mu), rtol=1e-12)


def test_a_batch_with_a_mean_of_zero_has_only_zeros():
    params = {"mu": np.zeros((100, 1)), "size": np.append(np.ones(99), np.inf)[:, None]}
    assert (
        NegativeBinomial().logpmf(np.array([[0.0, 1, 3]]), params) == [0, -np.inf, -np.inf]
    ).all()


@pytest.mark.parametrize("nobs", [5, 1000])
def test_a_basis_that_stops_early_has_every_order_in_use(nobs):
    p = stats.poisson.pmf(np.arange(14), np.linspace(0.02, 0.9, 100)[:, None])
    p, nobs = p / p.sum(axis=1, keepdims=True), np.full(100, nobs)
    (whole, rank), (short, own_rank) = lp_basis(p, 10), lp_basis(p, 10, nobs, 2)
    assert short.shape[1] < 10
    assert_array_equal(short, whole[:, : short.shape[1]])
    assert_array_equal(
        default_order(fourth_moments(p, short), own_rank, nobs, 2),
        default_order(fourth_moments(p, whole), rank, nobs, 2),
    )


def test_two_scores_span_what_they_would_among_three():
    rng = np.random.default_rng(0)
    p, scores = rng.dirichlet(np.ones(9), 5), rng.normal(size=(5, 3, 9))
    scores[:, 2], scores[1, 0], scores[2, 1], scores[3, 1] = 0, 0, 0, 4 - 3 * scores[3, 0]
    two, three = orthonormal_scores(p, scores[:, :2]), orthonormal_scores(p, scores)
    assert two.any(axis=2).sum(axis=1).tolist() == [2, 1, 1, 1, 2]
    assert_allclose(two.swapaxes(1, 2) @ two, three.swapaxes(1, 2) @ three, atol=1e-10)


@pytest.mark.parametrize("collide", [False, True])
def test_rows_are_told_apart_even_if_their_hashes_collide(collide, monkeypatch):
    if collide:
        monkeypatch.setattr(arrays, "_odd_numbers", lambda count: np.ones(count, dtype=np.uint64))
    rows = np.random.default_rng(0).poisson(0.7, (500, 4)).astype(float)
    first, index = arrays.distinct_rows(rows)
    assert_array_equal(rows[first][index], rows)
    assert len(first) == len(np.unique(rows, axis=0))


def test_the_rough_tail_is_exact_for_a_plain_chi_square():
    q, df = np.geomspace(1e-6, 900, 200), np.tile([0.4, 1.0, 2.5, 30.0], 50)
    assert_allclose(two_moment_chi2_sf(q, df, 2 * df), stats.chi2.sf(q, df), rtol=1e-11)
