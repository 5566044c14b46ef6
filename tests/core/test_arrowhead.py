"""Packed matrices with a diagonal block, against numpy's dense routines."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lpstat.core.arrowhead import PackedInverse, first_of, holding, solve_packed, unpacked
from lpstat.model.split_matrix import SplitMatrix


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(0, 3), st.integers(1, 3))
def test_solving_and_inverting_equal_the_dense_results(seed, levels, columns, batch):
    rng, size = np.random.default_rng(seed), levels + columns
    codes, values = np.arange(40) % levels, rng.normal(size=40)
    matrix = SplitMatrix(rng.normal(size=(40, columns)), levels, codes, values)
    x = matrix.toarray()
    whole = np.einsum("ni,bn,nj->bij", x, rng.random((batch, 40)), x)
    packed = np.concatenate([np.einsum("bkk->bk", whole)[..., None], whole[..., levels:]], axis=2)
    assert_allclose(unpacked(packed), whole)
    assert_allclose(unpacked(first_of(packed, levels)), whole[:, :levels, :levels])
    vector, inverse = rng.normal(size=(batch, size)), np.linalg.inv(whole)
    assert_allclose(solve_packed(packed, vector), (inverse @ vector[..., None])[..., 0])
    ours = PackedInverse.of(packed, np.ones((batch, size), bool))
    assert_allclose(ours.toarray(), inverse, atol=1e-12)
    assert_allclose(matrix.leverages(ours), np.einsum("ni,bij,nj->bn", x, inverse, x))
    if columns:
        held = np.tile(np.arange(size) == size - 1, (batch, 1))
        rest = np.linalg.inv(whole[:, :-1, :-1])
        assert_allclose(PackedInverse.of(packed, ~held).toarray()[:, :-1, :-1], rest, atol=1e-12)
        step = solve_packed(holding(packed, held), vector)[:, :-1]
        assert_allclose(step, (rest @ vector[:, :-1, None])[..., 0])


def test_a_level_with_no_information_is_held_and_a_negative_one_still_climbs():
    packed = np.array([[[0.0, 0.0], [-2.0, 1.0], [4.0, 1.0], [0.0, 3.0]]])
    gradient = np.array([[0.0, 1.0, -1.0, 0.5]])
    with np.errstate(all="ignore"):
        step = solve_packed(packed, gradient)
    assert step[0, 0] == 0
    assert (step * gradient).sum() > 0
