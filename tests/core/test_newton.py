"""The one Newton routine, and the linear algebra of its step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from lpstat.core.differences import maximise_by_differences
from lpstat.core.newton import Objective, newton
from lpstat.core.positive import inverse_of, solve_positive


class Concave(Objective):
    """b . x - sum exp(A x), with its own A and b for each problem."""

    def __init__(self, seed, batch, size, bounds=None):
        rng = np.random.default_rng(seed)
        self.a, self.bounds = rng.normal(size=(batch, 3 * size, size)), bounds
        self.b = np.einsum("bn,bnk->bk", rng.gamma(2, size=(batch, 3 * size)), self.a)

    def terms(self, points, rows):
        return np.exp(np.einsum("bnk,bk->bn", self.a[rows], points))

    def value(self, points, rows):
        return (self.b[rows] * points).sum(axis=1) - self.terms(points, rows).sum(axis=1)

    def derivatives(self, points, rows, values):
        a, terms = self.a[rows], self.terms(points, rows)
        gradient = self.b[rows] - np.einsum("bn,bnk->bk", terms, a)
        return gradient, np.einsum("bn,bnj,bnk->bjk", terms, a, a)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 5), st.booleans())
def test_the_peak_is_that_of_scipy(seed, batch, size, bounded):
    low, high = (np.full(size, end if bounded else end * np.inf) for end in (-0.1, 0.3))
    objective = Concave(seed, batch, size, (low, high))
    peak = newton(objective, np.ones((batch, size)), 1e-13, 80)
    for row in range(batch):
        found = optimize.minimize(
            lambda x, row=row: -objective.value(x[None], [row])[0],
            np.zeros(size),
            bounds=list(zip(low, high, strict=True)),
            tol=1e-14,
        )
        assert peak.value[row] >= -found.fun - 1e-10
        assert peak.point[row] == pytest.approx(found.x, abs=1e-4)
        assert ((peak.point[row] == low) == (found.x == low)).all()


@pytest.mark.parametrize("steps", [0, 1, 50])
def test_without_the_last_step_the_derivatives_are_those_of_the_point(steps):
    objective, rows = Concave(0, 6, 3), np.arange(6)
    peak = newton(objective, np.ones((6, 3)), np.geomspace(1e-9, 1, 6), steps, last_step=False)
    gradient, information = objective.derivatives(peak.point, rows, peak.value)
    assert peak.gradient == pytest.approx(gradient)
    assert peak.information == pytest.approx(information)
    assert peak.value == pytest.approx(objective.value(peak.point, rows))


def test_a_start_with_no_value_is_left_alone():
    peak = newton(Concave(0, 2, 2), np.array([[np.nan, 0.0], [0.0, 0.0]]), 1e-12, 50)
    assert peak.promise[0] == np.inf
    assert peak.promise[1] < 1e-12


def test_differences_climb_a_curved_ridge_from_where_it_is_not_concave():
    def rosenbrock(points, rows):
        return -optimize.rosen(points.T)

    start = np.array([[-1.2, 1.0], [0.0, 3.0], [2.0, -2.0]])
    points, _, converged = maximise_by_differences(rosenbrock, start, np.ones(2), np.full(2, 9.0))
    assert converged.all()
    assert points == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize(("batch", "size"), [(1, 3), (5, 1), (5, 4), (3, 40)])
def test_negative_eigenvalues_are_turned_over(batch, size):
    rng = np.random.default_rng(0)
    roots, vector = rng.normal(size=(batch, size, 2 * size)), rng.normal(size=(batch, size))
    unit = 10.0 ** rng.integers(-8, 8, size=size)
    positive = roots @ roots.swapaxes(1, 2)
    matrix = positive * unit * unit[:, None]
    matrix[1::2] *= -1
    expected = np.linalg.inv(positive) / unit / unit[:, None]
    assert inverse_of(matrix) == pytest.approx(expected, rel=1e-8, abs=0)
    solution = np.einsum("bjk,bk->bj", expected, vector)
    assert solve_positive(matrix, vector) == pytest.approx(solution, rel=1e-8, abs=0)


@pytest.mark.parametrize("size", [4, 40])
def test_held_coefficients_and_flat_directions_are_left_out(size):
    roots = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix, free = roots @ roots.T, np.arange(size) > 0
    inverse = inverse_of(matrix[None], free)[0]
    assert inverse[1:, 1:] == pytest.approx(np.linalg.inv(matrix[1:, 1:]))
    assert not inverse[0].any()
    roots[0] = roots[1]
    flat = np.corrcoef(roots)
    assert inverse_of(flat[None], True, 1e-11, drop=True)[0] == pytest.approx(np.linalg.pinv(flat))
