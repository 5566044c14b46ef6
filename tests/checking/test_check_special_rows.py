"""Predictions that are binary, certain, shifted, dependent or without a mean."""

import numpy as np
import pytest
from scipy import special, stats

import lpstat
from lpstat.checking.tallies import drawn_range


def binary(form, chance, rng):
    if form == "draws":
        return {"draws": rng.binomial(1, chance, (200, len(chance)))}
    return {"probabilities": np.column_stack([1 - chance, chance])}


@pytest.mark.parametrize("form", ["draws", "probabilities"])
def test_overconfident_chances_are_recalibrated_and_stay_binary(form):
    rng = np.random.default_rng(0)
    logit, new = rng.normal(size=600), np.array([-1.0, 0.0, 1.0])
    y = rng.binomial(1, special.expit(logit))
    res = lpstat.check(y, **binary(form, special.expit(2.5 * logit), rng))
    assert res.causes["cause"].tolist() == ["mean_form"]
    repaired = res.sharpen(**binary(form, special.expit(2.5 * new), rng))
    assert not repaired.sf(1).any()
    np.testing.assert_allclose(repaired.mean(), special.expit(new), atol=0.08)


def test_two_columns_are_a_bernoulli_even_if_some_rows_are_certain():
    rng = np.random.default_rng(0)
    chance = rng.integers(0, 11, 200) / 10
    y = rng.binomial(1, chance)
    res = lpstat.check(y, **binary("probabilities", chance, rng))
    assert res.llf == pytest.approx(stats.bernoulli(chance).logpmf(y).sum())


def test_sparse_counts_are_not_taken_for_yes_or_no():
    draws = np.eye(40, 60, dtype=int)
    res = lpstat.check(draws[0], draws=draws)
    assert (res.sharpen(draws=2 * draws).sf(1) > 0).all()


def test_certain_zeros_do_not_disguise_overdispersion():
    rng = np.random.default_rng(0)
    mean = np.exp(rng.normal(1, 0.5, 400)) * (rng.random(400) < 0.7)
    y, rest = rng.poisson(mean * rng.gamma(2, 0.5, 400)), mean > 0
    causes = lpstat.check(y, mean=mean).causes
    assert causes["cause"][0] == "overdispersion"
    without = lpstat.check(y[rest], mean=mean[rest]).causes
    assert causes["detail"].tolist() == without["detail"].tolist()


def test_an_outlier_is_set_against_the_mean_of_a_shifted_law():
    law = stats.poisson(np.linspace(2, 4, 100), loc=5)
    y = law.rvs(random_state=0)
    y[0] = 60
    assert "60 in row 0 (the null expects 7)" in lpstat.check(y, law).causes["detail"][0]


def test_means_in_the_wrong_order_are_called_so():
    mean = np.linspace(1, 8, 200)
    causes = lpstat.check(np.random.default_rng(0).poisson(8 / mean), mean=mean).causes
    assert "run the wrong way" in causes["detail"][0]


def test_infinite_means_have_causes_and_plots():
    rng = np.random.default_rng(3)
    res = lpstat.check(rng.poisson(3, 60) + 1, stats.zipf(np.linspace(1.9, 3, 60)))
    assert len(res.causes)
    assert res.plot("residuals").get_xlabel() == "rank of the fitted mean"


def test_the_rootogram_and_bumps_do_not_take_drawn_rows_as_independent():
    rng = np.random.default_rng(0)
    y, *draws = rng.poisson(rng.gamma(2, 1, (1000, 1)), (1000, 100))
    low, high = drawn_range(np.array(draws), np.array([-np.inf, 1, np.inf]))
    zeros = stats.binom(100, np.exp(-stats.gamma(2).ppf([0.975, 0.025]))).mean()
    np.testing.assert_allclose([low[0], high[0]], zeros, atol=6)
    res = lpstat.check(y, draws=draws)
    assert res._bars().band[1][0] == high[0]
    with pytest.raises(ValueError, match="independent"):
        res.bumps()


def test_uneven_zeros_are_not_put_down_to_covariates_that_were_not_given():
    rng = np.random.default_rng(0)
    mean = np.linspace(3, 12, 400)
    y = rng.poisson(mean) * (rng.random(400) > special.expit(4 - mean))
    assert "depends on the fitted mean" in lpstat.check(y, mean=mean).causes["detail"][0]
