"""Properties that hold for any data and any null."""

import warnings

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lpstat
from lpstat.core.basis import lp_basis

frequencies = st.lists(st.integers(0, 40), min_size=4, max_size=12).filter(
    lambda freq: np.count_nonzero(freq) >= 3
)
names = st.sampled_from(["poisson", "nb", "geometric", "zip", "zinb"])
weights = st.lists(st.floats(-25, 0), min_size=2, max_size=60).map(np.exp)
X = np.arange(3000)


@given(weights)
def test_the_basis_is_orthonormal_for_any_table(weights):
    p = weights / weights.sum()
    basis, rank = lp_basis(p[None], 20)
    terms = np.vstack([np.ones(len(p)), basis[0, : rank[0]]])
    assert_allclose((terms * p) @ terms.T, np.eye(len(terms)), atol=1e-10)


@given(st.floats(0.01, 60), st.floats(0.7, 50))
def test_the_basis_is_orthonormal_under_scipys_probabilities(mu, size):
    cases = [
        ("poisson", {"mu": mu}, stats.poisson(mu)),
        ("nb", {"mu": mu / 2, "size": size}, stats.nbinom(size, size / (size + mu / 2))),
    ]
    for name, params, peer in cases:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*numerical rank")
            res = lpstat.fit([0, 1], name, params=params, m=20)
        terms = np.column_stack([np.ones(len(X)), res.basis(X)])
        assert_allclose((terms.T * peer.pmf(X)) @ terms, np.eye(res.m + 1), atol=1e-10)


@given(st.lists(st.tuples(st.integers(1, 50), st.floats(0.05, 1)), min_size=2, max_size=15))
def test_parseval_gives_pearson(cells):
    freq, weights = np.array(cells).T
    res = lpstat.fit(freq=freq, null=weights, m=len(freq) - 1)
    pearson = stats.chisquare(freq, freq.sum() * weights / weights.sum()).statistic
    assert_allclose(res.nobs * (res.coef**2).sum(), pearson, rtol=1e-9, atol=1e-9)


@given(frequencies, names, st.sampled_from(["maxent", "fourier"]), st.booleans())
def test_the_model_has_total_mass_one(freq, name, form, cut):
    support = "observed" if cut else "full"
    model = lpstat.fit(freq=freq, null=name, form=form, select="all", support=support).model
    p = model.pmf(X)
    assert p.min() >= 0
    assert_allclose(p.sum() + model.sf(X[-1]), 1, atol=1e-9)
    assert_allclose(model.cdf(X[:20]), np.cumsum(p[:20]), atol=1e-9)


@given(frequencies, names, st.sampled_from(["all", "aic"]))
def test_maxent_matches_the_selected_moments(freq, name, select):
    res = lpstat.fit(freq=freq, null=name, select=select)
    assume(res.null.sf(X[-1]) < 1e-14)
    moments, rows = res.model.pmf(X) @ res.basis(X), np.array(res.selected, dtype=int) - 1
    assert_allclose(moments[rows], res.coef.to_numpy()[rows], atol=1e-7)
    assert_allclose(res.kl, stats.entropy(res.model.pmf(X[:400]), res.null.pmf(X[:400])), atol=1e-6)


@given(frequencies, names, st.randoms())
def test_a_table_equals_its_expanded_data(freq, name, random):
    x = np.repeat(np.arange(len(freq)), freq).tolist()
    random.shuffle(x)
    assert lpstat.fit(x, name).to_dict() == lpstat.fit(freq=freq, null=name).to_dict()
