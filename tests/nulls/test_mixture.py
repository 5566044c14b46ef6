"""The one mixture, with components that are fitted and with ones that differ between rows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpstat
from lpstat.nulls.masses import log_mass, log_pmf
from lpstat.nulls.wrappers.mixture import Component, Mixture, PowerTail, component_name

NB, BINOMIAL = lpstat.family("nb"), lpstat.family("binomial")
X = np.arange(2000.0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.01, 0.99), st.floats(0.1, 30), st.floats(0.05, 0.95), st.integers(1, 40))
def test_held_values_and_values_by_row_give_the_mixture_of_scipys(weight, mu, prob, trials):
    p = weight * stats.nbinom.pmf(X, 2, 2 / (2 + mu))
    p += (1 - weight) * stats.binom.pmf(X, trials, prob)
    size, main = {"size": np.array([2.0])}, {"mu": np.array([mu])}
    successes = {"size": np.array([1.0 * trials]), "prob": np.array([prob])}
    held = Mixture([Component(weight, NB, size | main), Component(1 - weight, BINOMIAL, successes)])
    by_row = Mixture([Component(weight, NB, size), Component(1 - weight, BINOMIAL, {})])
    values = {component_name(0, "mu"): main["mu"]}
    values |= {component_name(1, name): value for name, value in successes.items()}
    assert [parameter.name for parameter in by_row.parameters] == [*values]
    rows = {name: np.append(value, 1.0) for name, value in values.items()}
    for family, params in ((held, {}), (by_row, rows)):
        assert np.exp(log_pmf(family, X, params)[0]) == pytest.approx(p, rel=1e-9, abs=1e-200)
        tail = log_mass(family, np.array([3.0]), np.array([np.inf]), params)[0, 0]
        assert np.exp(tail) == pytest.approx(p[3:].sum())
        mean, variance = family.mean_and_variance(params)
        assert (mean[0], variance[0]) == pytest.approx((p @ X, p @ X**2 - (p @ X) ** 2))


def test_a_power_tail_leaves_the_moments_to_a_sum():
    part = Component(1.0, NB, {"mu": np.array([3.0]), "size": np.array([2.0])})
    assert Mixture([part], PowerTail(10.0, 3.0)).mean_and_variance({}) is None
