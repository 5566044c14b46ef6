"""Draws: the observed vector is one more of them, and its rank is exact."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpstat


def dependent(rng, vectors, rows=40):
    """Counts that share an intercept in groups of ten."""
    return rng.poisson(np.exp(1 + np.repeat(rng.normal(0, 0.7, (vectors, rows // 10)), 10, axis=1)))


def test_scores_are_standardised_mid_ranks_among_the_pooled_values(spread):
    ranks = stats.zscore(stats.rankdata(np.vstack([spread.y, spread.draws]), axis=0))
    res = lpstat.check(spread.y, draws=spread.draws)
    assert res.scores()[1].to_numpy() == pytest.approx(ranks[0], abs=1e-6)
    assert res.coef_se[1] == pytest.approx(ranks[1:].mean(axis=1).std(ddof=1))
    by = res.by(spread.x > 0).query("term == 1")
    errors = [ranks[1:, own].mean(axis=1).std(ddof=1) for own in (spread.x <= 0, spread.x > 0)]
    assert by["std_error"].to_numpy() == pytest.approx(errors, rel=1e-5)


@pytest.mark.parametrize("scale", [1, 10**9])
def test_each_vector_in_turn_takes_another_rank(scale):
    """So whichever is the observed one, its rank is uniform: the test is exact."""
    rng = np.random.default_rng(3)
    vectors = dependent(rng, 12) * scale + rng.integers(scale, size=(12, 40))
    data = {"x": rng.random(40), "t": np.arange(40), "g": np.arange(40) // 10}
    options = {"data": data, "time": "t", "groups": "g", "alpha": 0.2}
    results = [
        lpstat.check(vectors[k], draws=np.delete(vectors, k, axis=0), **options) for k in range(12)
    ]
    for method in ("lp", "trend", "serial", "cluster", "ad", "kl"):
        ranks = [np.ceil(res.test(method).pvalue * 12 - 1e-9) for res in results]
        assert sorted(ranks) == list(range(1, 13)), method
    least = [res.by("x")["pvalue_adjusted"].min() * 12 for res in results]
    assert sorted(least) == pytest.approx(range(1, 13))


def test_dependence_in_the_draws_does_not_drown_other_faults():
    rng = np.random.default_rng(10)
    sites, x = np.arange(600) // 60, rng.uniform(-1, 1, 600)
    rates = np.exp(1 + rng.normal(0, 0.8, (200, 10))[:, sites])
    options = {"draws": rng.poisson(rates[1:]), "data": {"x": x, "s": sites}, "groups": sites}
    assert lpstat.check(rng.poisson(rates[0]) // 2 * 2, **options).pvalue < 0.02
    sloped = lpstat.check(rng.poisson(rates[0] * np.exp(0.6 * x)), **options)
    assert sloped.test("trend").pvalue < 0.02


def test_each_draw_is_a_replicate_once(spread):
    res = lpstat.check(spread.y, draws=spread.draws)
    test = res.test(lambda y: y @ spread.x)
    assert (test.calibration, test.n_resamples) == ("rank", 60)
    assert test.null_distribution == pytest.approx(spread.draws @ spread.x)
    assert res.test("zeros").expected == pytest.approx((spread.draws == 0).sum() / 60)
    with pytest.raises(ValueError, match="pass more draws"):
        res.test(n_resamples=999)


def test_a_step_of_the_rank_is_divided_evenly():
    rng = np.random.default_rng(4)
    pvalues = np.array(
        [
            lpstat.check(v[0], draws=v[1:], alpha=0.3).test(lambda y: y @ np.sqrt(range(6))).pvalue
            for v in rng.poisson(9, (80, 4, 6))
        ]
    )
    assert pvalues.min() == 0.25
    assert stats.kstest(pvalues[pvalues > 0.25], "uniform", (0.25, 0.75)).pvalue > 0.01


def test_too_few_draws_are_pointed_out(spread):
    with pytest.warns(lpstat.LPStatWarning, match="nothing can be rejected.*at least 19"):
        res = lpstat.check(spread.y, draws=spread.draws[:18])
    assert res.pvalue == 1 / 19
    assert "nothing can be rejected" in " ".join(str(res.summary()).split())
    assert lpstat.check(spread.y, draws=spread.draws[:19]).pvalue == 0.05


def test_one_count_far_beyond_its_draws_is_found(spread):
    y = spread.draws[0].copy()
    y[17] = 90
    res = lpstat.check(y, draws=spread.draws[1:])
    assert res.pvalue == 1 / 60
    assert "90 in row 17" in " ".join(str(res.summary()).split())


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.01, 3, 60]), st.sampled_from([0.3, 1e3]))
def test_smoothed_draws_are_a_distribution_with_no_gaps(seed, mean, size):
    vectors = np.random.default_rng(seed).negative_binomial(size, size / (size + mean), (30, 8))
    null = lpstat.check(vectors[0], draws=vectors[1:]).null
    logs = null.logpmf(np.arange(20_000)[:, None])
    assert np.isfinite(logs).all()
    sums = np.arange(20_000.0) ** np.arange(3)[:, None] @ np.exp(logs)
    wanted = [np.ones(8), null.mean(), null.var() + null.mean() ** 2]
    assert sums == pytest.approx(np.array(wanted))


def test_smoothed_draws_keep_their_shape_and_never_see_the_counts():
    rng = np.random.default_rng(5)
    vectors = rng.poisson(np.where(rng.random((2001, 10)) < 0.5, 3, 300))
    first, second = (lpstat.check(y, draws=vectors[1:]).null for y in (vectors[0], vectors[1]))
    assert first.pmf(3).tolist() == second.pmf(3).tolist()
    assert first.mean() == pytest.approx(np.arange(20_000) @ first.pmf(np.arange(20_000)[:, None]))
    for cut in (0, 20, 200, 300):
        assert first.cdf(cut) == pytest.approx((vectors[1:] <= cut).mean(axis=0), abs=0.04)


def test_containers_of_draws(spread):
    xr = pytest.importorskip("xarray")
    y, draws = spread.frame["y"], spread.draws
    cube = xr.DataArray(draws.reshape(2, 30, -1), {"obs": y.index}, ("chain", "draw", "obs"))
    wanted = lpstat.check(y, draws=draws).coef
    for same in (
        draws.tolist(),
        draws.astype(np.float32),
        draws.reshape(2, 30, -1),
        pd.DataFrame(draws, columns=y.index).sort_index(axis=1),
        [pd.Series(draw, y.index).sort_index() for draw in draws],
        cube.transpose("draw", "obs", "chain").sortby("obs"),
        cube.stack(sample=("chain", "draw")),
    ):
        pd.testing.assert_series_equal(lpstat.check(y, draws=same).coef, wanted)
    with pytest.raises(lpstat.DataError, match="one variable"):
        lpstat.check(y, draws=cube.to_dataset(name="y"))


def test_square_draws():
    rng = np.random.default_rng(6)
    vectors = rng.poisson(np.exp(rng.normal(1, 1, 80)), (81, 80))
    assert "first axis" in " ".join(
        str(lpstat.check(vectors[0], draws=vectors[1:]).summary()).split()
    )
    with pytest.raises(lpstat.DataError, match="transposed"):
        lpstat.check(vectors[0], draws=vectors[1:].T)
