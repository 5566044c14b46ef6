import json
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lpstat
from lpstat import DataError, LPStatWarning, fit

POLONIUM, NMES = lpstat.datasets.load("polonium"), lpstat.datasets.load("nmes")
X = np.arange(600)


def test_a_result_is_immutable_and_picklable():
    res = fit(NMES, "nb")
    with pytest.raises(AttributeError, match="immutable"):
        res.pvalue = 1
    coef = res.coef
    coef[1] = 99
    assert res.coef[1] != 99
    assert pickle.loads(pickle.dumps(res)).to_dict() == res.to_dict()
    assert pickle.loads(pickle.dumps(res.model)).pmf(3) == res.model.pmf(3)


def test_the_main_job_imports_nothing_heavy():
    code = (
        "import sys, lpstat; print(lpstat.fit(lpstat.datasets.load('polonium')).summary());"
        "slow = {'matplotlib', 'statsmodels', 'scipy.stats', 'dask', 'joblib'};"
        "slow.add('scipy.interpolate');"
        "print(slow & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert output.stdout.endswith("set()\n")


@pytest.mark.parametrize("form", ["maxent", "fourier"])
def test_the_model_is_the_null_times_the_comparison_density(form):
    res = fit(NMES, "nb", form=form)
    x, terms = X[:90], res.basis(X[:90])[:, np.array(res.selected) - 1]
    if form == "maxent":
        ratio = np.exp(terms @ res.theta - res.log_partition)
    else:
        ratio = 1 + terms @ res.coef[list(res.selected)]
    assert_allclose(res.model.pmf(x), res.null.pmf(x) * ratio)
    assert_allclose(res.comparison_density(res.null.cdf(x)), ratio)
    assert_allclose(res.comparison_density(res.null.cdf(x) - res.null.pmf(x) / 2), ratio)


def test_the_model_can_be_inverted_and_sampled():
    model = fit(NMES, "nb").model
    p = model.pmf(X)
    assert model.ppf(model.cdf(X[:100])).tolist() == X[:100].tolist()
    assert model.isf(model.sf(X[:400])).tolist() == X[:400].tolist()
    assert [model.mean(), model.var()] == approx([p @ X, p @ X**2 - (p @ X) ** 2])
    draws = model.rvs(50_000, rng=0)
    assert draws.dtype == np.int64
    expected = 50_000 * np.append(p[:30], model.sf(29))
    assert stats.chisquare(np.bincount(np.minimum(draws, 30)), expected).pvalue > 0.01
    assert model.rvs((2, 3), random_state=1).shape == (2, 3)
    with pytest.raises(ValueError, match=r"q=1\.5"):
        model.ppf(1.5)


def test_standard_errors_of_coefficients_match_simulation():
    res = fit(NMES, "nb")
    draws = res.null.rvs((600, 1000), rng=0)
    spread = np.std([fit(x, "nb").coef for x in draws], axis=0) * np.sqrt(1000 / res.nobs)
    assert_allclose(spread, res.coef_se, rtol=0.1)


def test_auto_keeps_a_term_whenever_it_rejects():
    res = fit(POLONIUM, alpha=0.2, m=2)
    assert res.pvalue < 0.2
    assert (res.coef.abs() < 2 / np.sqrt(res.nobs)).all()
    assert res.selected == (2,)


def test_orders():
    assert fit([0] * 30 + [1] * 3 + [2]).m == 2
    assert fit(NMES, "nb", m=25).m == 25
    assert fit(NMES, "nb", select=[12, 2]).selected == (2, 12)
    with pytest.warns(LPStatWarning, match="m=5 is used"):
        assert fit(lpstat.datasets.load("gambler"), "uniform", m=9).m == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 0}, "m=0"), ({"m": 2.5}, "m=2.5"), ({"m": 500}, "limit of 200"),
        ({"select": "AIC"}, "Did you mean 'aic'"), ({"select": 2}, r"select=\[2\]"),
        ({"select": [0]}, "1 or more"), ({"m": 2, "select": [3]}, "Raise m"),
        ({"select": [40]}, "supports only"), ({"form": "max"}, "maxent"),
        ({"support": "seen"}, "observed"),
        ({"alpha": 5}, "alpha=5"),
        ({"missing": "omit"}, "drop"),
        ({"truncate": 1}, "pair"), ({"truncate": (3, 1)}, "3 or more"),
        ({"params": 3}, "map names"),
        ({"null": None}, "not a null"), ({"truncate": (1, None)}, "hold 0"),
    ],
)  # fmt: skip
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fit(POLONIUM, **options)


def test_columns_by_name():
    frame = pd.DataFrame({"a b": [0, 1, 2], "n": [5, 3, 2]})
    assert fit("a b", data=frame, freq="n").counts == lpstat.Counts(freq=[5, 3, 2])
    with pytest.raises(DataError, match="Did you mean 'a b'"):
        fit("ab", data=frame)


def test_exports_have_the_same_columns_every_time():
    results = [fit(NMES, "nb"), fit([0, 0]), fit([2, 3, 3], "nb"), fit(["a", "b", "a"], "uniform")]
    for method in ("tidy", "glance", "augment"):
        frames = [getattr(res, method)() for res in results]
        assert len({tuple(frame.columns) for frame in frames}) == 1
        assert not any(frame.isna().any(axis=None) for frame in frames)
    for res in results:
        assert json.loads(json.dumps(res.to_dict(), allow_nan=False))["nobs"] == res.nobs


def test_augment():
    table = fit(POLONIUM).augment()
    expected = 2608 * stats.poisson.pmf(range(15), 10097 / 2608)
    assert table["observed"].tolist() == POLONIUM.freq.tolist()
    assert_allclose(table["expected"], expected)
    assert_allclose(table["residual"], (POLONIUM.freq - expected) / np.sqrt(expected))


RNG = np.random.default_rng(0)
NEAR_A_BILLION, WITH_OUTLIER = RNG.poisson(1e9, 500), np.append(RNG.poisson(3, 500), 10**12)


@pytest.mark.parametrize("null", ["poisson", "nb", "geometric", "zinb", "uniform"])
@pytest.mark.parametrize("x", [NEAR_A_BILLION, WITH_OUTLIER], ids=["billion", "outlier"])
def test_huge_values_need_little_memory(x, null):
    tracemalloc.start()
    res = fit(x, null)
    text = res.summary().as_text()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 170e6
    assert "nan" not in text
    assert (res.pvalue > 0.05) == (x is NEAR_A_BILLION and null in ("poisson", "nb", "zinb"))


def test_merged_cells_barely_change_the_coefficients():
    x = stats.geom.rvs(1e-9, size=300, random_state=0)
    res = fit(x, "geometric")
    u = stats.geom.cdf(x, res.params["prob"])
    legendre = [
        np.sqrt(2 * j + 1) * np.polynomial.Legendre.basis(j)(2 * u - 1).mean() for j in range(1, 11)
    ]
    assert_allclose(res.coef, legendre, atol=1e-5)
    assert res.null.mean() == approx(x.mean(), rel=1e-7)
    assert res.null.ppf(0.3) == stats.geom.ppf(0.3, res.params["prob"]) - 1


@pytest.mark.parametrize("form", ["maxent", "fourier"])
@pytest.mark.parametrize("moments", [{"mean": 3.6}, {"mean": 2.8, "variance": 2}, {"mean": 1.2}])
def test_from_moments_has_those_moments(form, moments):
    model = lpstat.from_moments("poisson", {"mu": 3}, form=form, **moments)
    assert model.pmf(X).sum() == approx(1)
    assert model.mean() == approx(moments["mean"])
    p = model.pmf(X)
    summed = p @ (X - p @ X) ** 2
    assert [p @ X, model.var()] == approx([moments["mean"], summed])
    if "variance" in moments:
        assert summed == approx(moments["variance"])


def test_from_moments_refuses_what_cannot_be():
    with pytest.raises(DataError, match=r"mean=7.*1 to 6"):
        lpstat.from_moments("uniform", {"low": 1, "high": 6}, mean=7)
    with pytest.raises(ValueError, match="fully specified"):
        lpstat.from_moments("poisson", mean=2)


def test_the_shrunk_model_has_the_shrunk_moments():
    res, faces = fit(lpstat.datasets.load("gambler"), "uniform"), range(1, 7)
    moments = res.shrunk_model.pmf(faces) @ res.basis(faces)
    coef = res.coef[[2, 4]].to_numpy()
    assert_allclose(moments[[1, 3]], coef * (1 - 8 / (60 * coef @ coef)))
