import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lpstat.core.basis import lp_basis


def gram_schmidt(p, m):
    """The definition, at 400 digits: it cancels about 300 of them."""
    with mpmath.workdps(400):
        p = np.array([mpmath.mpf(value) for value in p])
        p /= p.sum()
        mid, terms = np.cumsum(p) - p / 2, []
        for power in range(m + 1):
            term = mid**power
            term = term - sum((p * term * earlier).sum() * earlier for earlier in terms)
            terms.append(term / mpmath.sqrt((p * term * term).sum()))
        return np.array(terms[1:], dtype=float)


@pytest.mark.parametrize(
    "null", [stats.poisson(1.1), stats.poisson(12), stats.binom(25, 0.95), stats.geom(0.3)]
)
def test_matches_the_definition(null):
    p = null.pmf(np.arange(130))
    p = p[p > 1e-40]
    basis, rank = lp_basis(p[None] / p.sum(), 20)
    assert rank[0] >= 12
    root = np.sqrt(p)
    assert_allclose(basis[0, : rank[0]] * root, gram_schmidt(p, rank[0]) * root, atol=1e-7)


def test_rows_of_a_batch_do_not_affect_each_other():
    p = np.array([[0.5, 0.5, 0, 0], [0.1, 0.2, 0.3, 0.4], [0, 1, 0, 0]])
    basis, rank = lp_basis(p, 5)
    assert rank.tolist() == [1, 3, 0]
    for row in range(3):
        assert_allclose(basis[row], lp_basis(p[[row]], 5)[0][0], atol=1e-14)
        assert not basis[row, rank[row] :].any()
