"""What a regression's result finds, predicts and draws."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lpstat
from lpstat import DataError


def test_a_true_model_is_kept(rows):
    res = lpstat.fit("y ~ x", data=rows, exposure="t")
    assert res.selected == ()
    assert "kept as is" in res.summary() and "Independence was assumed" in res.summary()
    assert_allclose(res.model.pmf(rows.y), stats.poisson.pmf(rows.y, res.null.mean()))
    assert pickle.loads(pickle.dumps(res)).to_dict() == res.to_dict()
    with pytest.raises(AttributeError, match="immutable"):
        res.pvalue = 1


def test_the_summary_of_a_misfit(nmes):
    res = lpstat.fit("visits ~ health + chronic", data=nmes, null="nb")
    summary = res.summary(explain=True)
    for text in ("health[T.poor]", "is rejected", "Why not?", "What instead?", "- c)"):
        assert text in summary
    assert max(map(len, summary.as_text().splitlines())) <= 80
    low, high = res.conf_int().loc["chronic"]
    assert (high - low) / 2 == pytest.approx(1.959964 * res.bse["chronic"])


@pytest.mark.parametrize(("value", "null"), [(40, "poisson"), (60, "nb"), (10**7, "poisson")])
def test_one_wild_value_is_named_with_its_row(rows, value, null):
    rows.index = [f"r{i}" for i in rows.index]
    rows.loc["r17", "y"] = value
    res = lpstat.fit("y ~ x", data=rows, null=null, exposure="t", m=4)
    assert res.pvalue < 0.001
    assert f"{value} in row r17" in res.summary()


def test_a_wild_low_value(rows):
    rows["y"] = np.random.default_rng(3).poisson(200 * np.exp(0.3 * rows.x))
    rows.loc[5, "y"] = 90
    assert "90 in row 5" in lpstat.fit("y ~ x", data=rows).summary()


def test_groups_find_a_missed_curve_and_uneven_spread():
    rng, n = np.random.default_rng(4), 1500
    x, g = rng.normal(size=n), rng.choice(["calm", "wild"], n)
    curved = rng.poisson(np.exp(1.5 + 0.2 * x - 0.1 * x**2))
    summary = lpstat.fit("y ~ x", data={"x": x, "y": curved}).summary()
    assert "The effect of x has another shape" in summary
    y = rng.poisson(np.exp(1.5 + 0.2 * x) * np.where(g == "wild", rng.gamma(4, 1 / 4, n), 1))
    res = lpstat.fit("y ~ x + g", data={"x": x, "g": g, "y": y}, null="nb")
    assert "The spread changes with g" in res.summary()
    table = res.by()
    assert (table.groupby(["variable", "term"])["nobs"].sum() == n).all()
    assert_allclose(table["pvalue_adjusted"], np.minimum(table["pvalue"] * len(table), 1))
    with pytest.raises(ValueError, match="Unknown variable"):
        res.by("w")


@pytest.mark.parametrize("form", ["maxent", "fourier"])
def test_predictions_are_distributions(rows, form):
    res = lpstat.fit("z ~ x + g", data=rows, exposure="t", form=form)
    new = rows.iloc[[7, 2, 30]]
    table, model = res.predict(new), res.predict(new, "distribution")
    x = table.columns.to_numpy()
    assert res.selected and table.index.equals(new.index)
    assert_allclose(table.sum(axis=1), 1, atol=1e-9)
    assert_allclose(table, res.predict(values=x).loc[new.index], atol=1e-12)
    assert_allclose(res.predict(new, "mean"), table @ x, atol=1e-7)
    assert_allclose(res.predict(new, "var"), table @ x**2 - (table @ x) ** 2, atol=1e-6)
    assert_allclose(model.cdf(x[:, None]).T, table.cumsum(axis=1), atol=1e-12)
    assert_allclose(model.sf(2.5), 1 - model.cdf(2))
    assert_allclose(model.entropy(), stats.entropy(table, axis=1), atol=1e-7)
    assert_allclose(model.ppf(0.8), (table.cumsum(axis=1) < 0.8).sum(axis=1))
    draws = model.rvs((4000, 3), rng=1)
    assert (np.abs(draws.mean(axis=0) - model.mean()) < 4 * model.std() / 4000**0.5).all()
    assert not model.pmf([[-1], [0.5]]).any() and not model.cdf(-1).any()
    doubled = res.predict(new, "mean", sharpened=False, exposure=2 * new.t)
    assert_allclose(doubled, 2 * res.null.mean()[[7, 2, 30]])


def test_a_wide_null_matches_scipy(rows):
    rows["y"] = np.random.default_rng(5).poisson(1e5 * np.exp(rows.x) * (rows.t - 1) ** 2)
    res = lpstat.fit("y ~ x", data=rows.head(40), null="nb")
    size, null = res.params["size"], res.null
    theirs = stats.nbinom(size, size / (size + null.mean()))
    assert_allclose(null.cdf(rows.y[:40]), theirs.cdf(rows.y[:40]), atol=1e-7)
    assert_allclose(null.ppf(0.9), theirs.ppf(0.9), atol=1)


def test_predict_refusals(rows):
    res = lpstat.fit("y ~ x + g", data=rows, offset=np.log(rows.t))
    new = {"x": [0.0], "g": ["a"]}
    for data, options, message in [
        (new, {}, "Pass offset="),
        (new, {"offset": 0, "exposure": 1}, "no exposure"),
        ({"x": [0.0]}, {"offset": 0}, "column 'g', which the new rows lack"),
        (new | {"g": ["q"]}, {"offset": 0}, "never saw"),
        (new | {"x": [np.nan]}, {"offset": 0}, "missing value"),
        (new | {"x": [40.0]}, {"offset": 0}, "limit"),
        (None, {"offset": 0}, "Pass data="),
    ]:
        with pytest.raises(ValueError, match=message):
            res.predict(data, **options)
    with pytest.raises(DataError, match="negative"):
        res.predict(values=[-1])


def test_other_methods(rows):
    res = lpstat.fit("z ~ x", data=rows)
    mu, zeros = res.null.mean(), rows.z == 0
    assert res.test("dispersion").statistic == pytest.approx(((rows.z - mu) ** 2 / mu).sum())
    design = np.column_stack([np.ones(len(mu)), rows.x])
    p0 = np.exp(-mu)
    slope = design.T @ (p0 * mu)
    variance = p0 @ (1 - p0) - slope @ np.linalg.solve((design.T * mu) @ design, slope)
    assert res.test("zeros").statistic == pytest.approx(
        (zeros - p0).sum() / variance**0.5, rel=0.01
    )
    assert res.test("zeros", alternative="less", n_resamples=19, rng=1).pvalue == 1
    compressive = res.test("compressive", select=[2])
    assert compressive.statistic == pytest.approx(300 * res.coef[2] ** 2)
    assert compressive.pvalue < 1e-10
    with pytest.raises(ValueError, match="beyond m"):
        res.test("compressive", select=[30])


def test_simulation_is_seeded_and_agrees_with_theory(rows):
    res = lpstat.fit("y ~ x", data=rows.head(100), exposure="t")
    simulated = res.test(n_resamples=1999, rng=1)
    assert (res.test().calibration, simulated.calibration) == ("asymptotic", "bootstrap")
    assert simulated.pvalue == pytest.approx(res.pvalue, abs=0.04)
    first, again = (lpstat.fit("y ~ x", data=rows.head(12), exposure="t").test() for _ in range(2))
    assert first.calibration == "bootstrap" and first == again


def test_plots(rows):
    res = lpstat.fit("z ~ x + g", data=rows)
    assert len(res.plot().axes) == 4
    ax = res.plot("by", variable="g")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    assert_allclose(ax.lines[0].get_ydata(), res.by("g").query("term == 1")["estimate"])
    table = res.bands().table
    assert table["density"].mean() == pytest.approx(1)
    assert (table["simultaneous_high"] >= table["pointwise_high"]).all()
