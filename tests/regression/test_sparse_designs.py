"""A factor that stays sparse gives what its dense columns give."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import csc_array, csr_array

import lpstat
from lpstat.model import orthonormal
from lpstat.model.orthonormal import orthonormalised
from lpstat.model.split_matrix import SplitMatrix

ROWS = 30


def random_matrix(rng, levels, columns):
    dense = rng.normal(size=(ROWS, columns))
    if not levels:
        return SplitMatrix(dense)
    values = rng.normal(size=ROWS) * (rng.random(ROWS) < 0.8)
    return SplitMatrix(dense, levels, rng.integers(levels, size=ROWS), values)


shapes = st.tuples(st.integers(0, 5), st.integers(0, 3)).filter(any)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), shapes, shapes, st.integers(1, 3))
def test_every_product_equals_the_dense_one(seed, one, other, batch):
    rng = np.random.default_rng(seed)
    left, right = random_matrix(rng, *one), random_matrix(rng, *other)
    x, w = left.toarray(), rng.normal(size=(batch, ROWS))
    coef = rng.normal(size=(batch, x.shape[1]))
    pairs = [(left.times(coef), coef @ x.T), (left.times(coef[0]), x @ coef[0])]
    pairs += [(left.total(w), w @ x), (left.total(w[0]), w[0] @ x)]
    pairs += [(left.total(csr_array(w)), w @ x), (left.take(slice(3, 9)).toarray(), x[3:9])]
    pairs += [(left.residuals(w.T), w.T - x @ np.linalg.lstsq(x, w.T, rcond=None)[0])]
    for second in (left, right):
        z = second.toarray()
        middle = rng.normal(size=(batch, x.shape[1], z.shape[1]))
        pairs += [(left.gram(second, w), np.einsum("ni,bn,nj->bij", x, w, z))]
        pairs += [(left.quadratic(middle, second), np.einsum("ni,bij,nj->bn", x, middle, z))]
    for found, expected in pairs:
        assert found.shape == expected.shape
        assert_allclose(found, expected, atol=1e-10)


def design_with_a_factor(rng, rows=600, levels=60):
    codes = np.arange(rows) % levels
    indicators = (codes[:, None] == np.arange(1, levels)).astype(float)
    return codes, np.column_stack([np.ones(rows), indicators, rng.normal(size=rows)])


@pytest.mark.parametrize("kind", [np.asarray, csc_array, csr_array])
def test_badly_scaled_and_nearly_collinear_columns_become_orthonormal(kind):
    rng = np.random.default_rng(0)
    codes, x = design_with_a_factor(rng)
    noise = rng.normal(size=(4, len(x)))
    awkward = [1.7e9 + 1e3 * noise[0], 1e-12 * noise[1], codes + 1e-5 * noise[2]]
    x = np.column_stack([x, *awkward, x[:, -1] + 1e-6 * noise[3]])
    matrix, transform, coordinates = orthonormalised(kind(x))
    assert (matrix.levels, matrix.shape) == (59, x.shape)
    q = matrix.toarray()
    assert_allclose(q.T @ q / len(x), np.eye(x.shape[1]), atol=1e-7)
    assert_allclose(x @ transform, q, atol=1e-7)
    assert_allclose((q @ coordinates - x) / np.abs(x).max(axis=0), 0, atol=1e-8)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_the_later_of_collinear_columns_goes_wherever_the_factor_stands(seed):
    rng = np.random.default_rng(seed)
    x = design_with_a_factor(rng)[1]
    mixes = rng.integers(-2, 3, (x.shape[1], 4)) * (rng.random((x.shape[1], 4)) < 0.05)
    x = np.insert(x, rng.choice([0, 1, 60, 61], 4), x @ mixes, axis=1)
    gram = x.T @ x
    ranks = [np.linalg.matrix_rank(gram[:k, :k], 1e-8, True) for k in range(1, x.shape[1] + 1)]
    matrix, transform, coordinates = orthonormalised(csc_array(x))
    assert transform.any(axis=1).tolist() == (np.diff(ranks, prepend=0) == 1).tolist()
    assert_allclose(matrix.toarray() @ coordinates, x, atol=1e-9)


@pytest.mark.parametrize("null", ["poisson", "nb"])
def test_the_whole_analysis_is_that_of_the_dense_design(null, monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": pd.Categorical(np.arange(400) % 20), "x": rng.normal(size=400)})
    mean = np.exp(1 + 0.3 * data["x"] + 0.04 * data["g"].cat.codes)
    data["y"], data["t"] = rng.negative_binomial(3, 3 / (3 + mean)), np.arange(400)

    def numbers(least_work):
        monkeypatch.setattr(orthonormal, "_LEAST_WORK", least_work)
        res = lpstat.fit("y ~ g + x", data=data, null=null, time="t")
        assert res._analysis.model.predictors[0].matrix.levels == 19 * (least_work == 0)
        tables = [res.params, res.bse, res.tidy()["statistic"], res.by()["statistic"]]
        tables += [res.conf_int(method="profile")["upper"]] if null == "poisson" else []
        return np.concatenate([*tables, res.recommend().predict(data.head(9), "mean")])

    assert_allclose(numbers(0), numbers(np.inf), rtol=1e-4, atol=1e-5)


def test_a_design_beyond_the_limits_is_refused_before_it_is_laid_out():
    rows = np.arange(30_000)
    with pytest.raises(lpstat.DataError, match="15000 coefficients, beyond the limit of 5000"):
        orthonormalised(csc_array((np.ones(len(rows)), (rows, rows // 2))))
    rows = np.arange(200_000)
    places = np.tile(rows, 2), np.append(rows % 2000, 2000 + rows // 100)
    with pytest.raises(lpstat.DataError, match="2000 full columns of 200000 rows"):
        orthonormalised(csc_array((np.ones(2 * len(rows)), places)))
