"""Coordinates that a library made up are not labels, and R's failures are not draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import lpstat
from lpstat import classical

rng = np.random.default_rng(0)
N = 120
ROWS = pd.DataFrame(
    {"x": rng.normal(size=N), "t": rng.uniform(1, 9, N), "w": rng.integers(1, 5, N)}
)
ROWS["mu"] = ROWS["t"] * np.exp(ROWS["x"])
ROWS["y"] = rng.poisson(ROWS["mu"])
ROWS = ROWS.sort_values("x")
DRAWS = rng.poisson(ROWS["mu"], (2, 30, N))


def made_up(values, name, first=0):
    dims = ("chain", "draw", name)[-np.ndim(values) :]
    return xr.DataArray(np.asarray(values), {name: first + np.arange(N)}, dims)


@pytest.mark.parametrize(
    "name, first", [("y_dim_0", 0), ("y_dim_2", 0), ("__obs__", 0), ("y_dim_0", 1)]
)
def test_draws_with_default_coordinates(name, first):
    wanted, draws = lpstat.check(ROWS["y"], draws=DRAWS), made_up(DRAWS, name, first)
    assert wanted.pvalue > 0.05
    stacked = draws.stack(sample=("chain", "draw"))
    for given in (
        draws,
        stacked,
        stacked.T.to_pandas(),
        stacked.T.drop_vars(["sample", "chain", "draw"]).rename(sample="s"),
    ):
        res = lpstat.check(ROWS["y"], draws=given)
        assert res.pvalue == wanted.pvalue
        assert res.null.index.equals(ROWS.index)


def test_coordinates_that_the_user_gave_are_still_labels():
    draws = xr.DataArray(DRAWS, {"y_dim_0": ROWS.index}, ("chain", "draw", "y_dim_0"))
    assert lpstat.check(ROWS["y"].sort_index(), draws=draws).coef.to_numpy() == pytest.approx(
        lpstat.check(ROWS["y"], draws=DRAWS).coef.to_numpy()
    )


@pytest.mark.parametrize("name", ["dim_0", "index"])
def test_what_xarray_took_from_an_unnamed_index_gets_its_warning(name):
    with pytest.warns(lpstat.LPStatWarning, match="labelled 0, 1, 2"):
        lpstat.check(ROWS["y"], draws=made_up(DRAWS, name))


CALLS = {
    "mean": lambda f: lpstat.check(ROWS["y"], mean=f(ROWS["mu"])).coef,
    "y": lambda f: lpstat.check(f(ROWS["y"]), mean="mu", data=ROWS).coef,
    "distribution": lambda f: lpstat.check(ROWS["y"], stats.poisson(f(ROWS["mu"]))).coef,
    "time": lambda f: lpstat.check("y", mean="mu", data=ROWS, time=f(ROWS["t"])).pvalue,
    "freq": lambda f: lpstat.fit(ROWS["y"], freq=f(ROWS["w"])).params,
    "exposure": lambda f: lpstat.fit("y ~ x", data=ROWS, exposure=f(ROWS["t"])).params,
    "by": lambda f: lpstat.fit("y ~ x", data=ROWS).by(f(ROWS["t"]))["statistic"],
    "many": lambda f: lpstat.fit_many(ROWS[["y"]], exposure=f(ROWS["t"])).params,
    "pmf": lambda f: lpstat.fit("y ~ x", data=ROWS).null.logpmf(f(ROWS["y"])),
    "paired": lambda f: classical.spearmanr(ROWS["y"], f(ROWS["w"])).statistic,
}


@pytest.mark.parametrize("call", CALLS)
def test_every_column_with_default_coordinates_goes_by_position(call):
    wanted = np.asarray(CALLS[call](np.asarray))
    for kind in (lambda v: made_up(v, "a_dim_0"), lambda v: made_up(v, "a_dim_0").to_series()):
        assert np.asarray(CALLS[call](kind)) == pytest.approx(wanted)


def test_an_axis_with_no_coordinates_beside_one_that_has_them():
    values = np.arange(400)
    p = stats.poisson(ROWS["mu"].to_numpy()[:, None]).pmf(values)
    table = xr.DataArray(p, {"count": values}, ("row", "count"))
    assert lpstat.check(ROWS["y"], probabilities=table).llf == pytest.approx(
        stats.poisson(ROWS["mu"]).logpmf(ROWS["y"]).sum()
    )


def test_scipys_new_classes_go_by_position_as_the_manual_says():
    if not hasattr(stats, "Binomial"):
        pytest.skip("This scipy has no Binomial.")
    p = 1 / (1 + np.exp(-ROWS["x"]))
    y = pd.Series(np.random.default_rng(1).binomial(20, p), ROWS.index)
    wanted, shuffled = stats.binom(20, p).logpmf(y).sum(), p.sort_index()
    assert lpstat.check(y, stats.Binomial(n=20, p=shuffled.loc[y.index])).llf == pytest.approx(
        wanted
    )
    with pytest.warns(lpstat.LPStatWarning, match="labelled 0, 1, 2"):
        assert lpstat.check(y, stats.binom(20, shuffled)).llf == pytest.approx(wanted)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("most", [1, 200])
def test_successes_and_failures_are_noticed(axis, most):
    generator = np.random.default_rng(2)
    trials = generator.integers(1, most + 1, N)
    y, *successes = generator.binomial(trials, 0.2, (41, N))
    both = np.stack([successes, trials - successes], axis).reshape(-1, N)
    with pytest.warns(lpstat.LPStatWarning, match="successes and failures"):
        res = lpstat.check(y, draws=both)
    assert res.pvalue == lpstat.check(y, draws=successes).pvalue
    assert "40 draws" in res.summary()


def test_draws_that_are_nearly_all_zero_are_not_taken_for_pairs():
    draws = np.random.default_rng(3).poisson(0.001, (40, N))
    assert "40 draws" in lpstat.check(np.arange(N) // 119, draws=draws).summary()
