"""A factor with few rows for each of many levels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lpstat
from lpstat import LPStatWarning
from lpstat.regression.description import crowding


def panel(levels, mean, size=None, rows=10):
    rng = np.random.default_rng(0)
    codes, x = np.arange(rows * levels) % levels, rng.normal(size=rows * levels)
    mu = mean * np.exp(0.3 * x + rng.normal(0, 0.5, levels)[codes])
    y = rng.poisson(mu) if size is None else rng.negative_binomial(size, size / (size + mu))
    return pd.DataFrame({"y": y, "x": x, "id": pd.Categorical(codes)})


def replicates(res, count):
    return res._analysis.fits.bootstrap(0, 0).draw(count, np.random.default_rng(1))[0]


def test_levels_of_zeros_are_named_and_the_rest_is_the_conditional_fit():
    from statsmodels.discrete.conditional_models import ConditionalPoisson

    data = panel(120, 0.4)
    data.loc[0, "y"] = 1  # so that the baseline is finite
    with pytest.warns(LPStatWarning, match="No finite estimate"):
        res = lpstat.fit("y ~ x + id", data=data)
    totals = data.groupby("id", observed=True)["y"].sum()
    empty = totals.index[totals == 0]
    assert len(empty) > 1
    assert res.bse.index[np.isinf(res.bse)].tolist() == [f"id[T.{level}]" for level in empty]
    rest = data[~data["id"].isin(empty)]
    theirs = ConditionalPoisson(rest["y"], rest[["x"]], groups=rest["id"].astype(int)).fit()
    assert (res.params["x"], res.bse["x"]) == approx((*theirs.params, *theirs.bse), rel=1e-3)


def test_a_poisson_replicate_shares_out_each_total_as_a_multinomial_does():
    data = panel(100, 1, rows=4)
    with pytest.warns(LPStatWarning, match="No finite estimate"):
        res = lpstat.fit("y ~ id", data=data)
    drawn = replicates(res, 60).y.reshape(60, 4, 100)
    totals = data["y"].to_numpy().reshape(4, 100).sum(axis=0)
    assert (drawn.sum(axis=1) == totals).mean() > 0.9
    for value in range(4):
        expected = stats.binom.pmf(value, totals, 0.25).mean()
        assert (drawn == value).mean() == approx(expected, abs=0.01)


def test_replicates_have_the_bias_that_the_data_have():
    res = lpstat.fit("y ~ x + id", data=panel(500, 5, size=2), null="nb")
    fits, size = res._analysis.fits, res._analysis.model.predictors[1].link.value
    assert res.params["size"] > 2 + 3 * res.bse["size"]
    corrected = size(fits.crowded_sampler.coef[0, -1])
    assert corrected == approx(2, abs=2 * res.bse["size"])
    assert f"size is about {corrected:.1f}" in crowding(res._analysis)[0]
    theirs = size(replicates(res, 8).top.coef[:, -1]).mean()
    assert theirs == approx(res.params["size"], abs=2 * res.bse["size"])


def test_a_true_model_has_ordinary_z_scores():
    res = lpstat.fit("y ~ x + id", data=panel(300, 5))
    terms = res.tidy().set_index("term")
    assert terms["estimate"][2] < -2.5 * terms["std_error"][2]
    assert terms["statistic"].abs().max() < 2.5


def test_too_many_levels_are_refused_with_little_memory_and_the_remedies_work():
    data = panel(15_000, 2, rows=2)
    lpstat.fit("y ~ x", data=data)  # the imports are not counted
    tracemalloc.start()
    with pytest.raises(lpstat.DataError, match="15000 coefficients, beyond the limit of 5000"):
        lpstat.fit("y ~ id", data=data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    merged = data.assign(id=pd.Categorical(data["id"].cat.codes // 100))
    means = merged.groupby("id", observed=True)["y"].transform("mean")
    assert lpstat.fit("y ~ id", data=merged).llf == approx(
        stats.poisson.logpmf(data.y, means).sum()
    )
