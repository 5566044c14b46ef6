import numpy as np
from pytest import approx

import lpstat
from lpstat.datasets import simulate_cards


def test_the_mean_number_of_fixed_points_follows_the_theory():
    # Each shuffle shrinks the excess over 1 by the factor 1 - 2/52.
    x = simulate_cards(100, 20_000, rng=0).expand()
    assert x.mean() == approx(1 + 51 * (1 - 2 / 52) ** 100, abs=4 * x.std() / np.sqrt(len(x)))


def test_after_150_shuffles_the_first_term_is_near_the_papers():
    res = lpstat.fit(simulate_cards(150, 40_000, rng=0), params={"mu": 1})
    assert res.coef[1] == approx(0.13, abs=0.02)
