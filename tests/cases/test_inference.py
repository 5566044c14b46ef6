"""P-values and effect sizes that once looked right and were not."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import lpstat

GUESSED = pytest.mark.filterwarnings("ignore:size of the")


@GUESSED
@pytest.mark.parametrize("null", ["binomial", "uniform"])
@pytest.mark.parametrize("scale", [1e-4, 0.02])
def test_a_range_from_the_data_does_not_excuse_a_hopeless_fit(null, scale):
    x = np.random.default_rng(0).geometric(scale, 200)
    assert lpstat.fit(x, null).pvalue < 0.002


def test_a_term_that_some_replicates_lack_keeps_its_p_value():
    table = lpstat.fit([1, 2, 3, 4, 5], freq=[6, 11, 24, 38, 21]).tidy().set_index("term")
    assert table.loc[9, "pvalue"] == pytest.approx(0.92, abs=0.02)


def test_a_named_term_is_in_every_replicate():
    res = lpstat.fit([1, 2, 3, 4, 5], freq=[6, 11, 24, 38, 21])
    assert res.test("compressive", select=[9], n_resamples=1999, rng=0).pvalue == pytest.approx(
        0.92, abs=0.02
    )


@pytest.mark.parametrize("select", ["auto", [1], "all"])
def test_the_effect_size_is_that_of_the_whole_misfit(select):
    amounts = np.append(10 ** np.random.default_rng(0).uniform(1, 2, 20_000), [49.5] * 900)
    freq = np.bincount(amounts.astype(int), minlength=100)[10:]
    p = np.log10(1 + 1 / np.arange(10, 100))
    textbook = np.sqrt((stats.chisquare(freq, p * freq.sum()).statistic - 89) / freq.sum())
    res = lpstat.fit(np.arange(10, 100), "benford2", freq=freq, select=select)
    assert res.to_dict()["effect_size"] == pytest.approx(textbook, abs=0.005)
    assert "medium: Cohen's w is 0.4" in res.summary()


def test_the_effect_size_of_a_short_table_is_the_textbooks():
    res = lpstat.fit(lpstat.datasets.load("gambler"), "uniform")
    assert res.glance()["effect_size"][0] == pytest.approx(np.sqrt((14.2 - 5) / 60))


def test_noise_in_a_long_table_is_no_effect():
    assert lpstat.fit(np.random.default_rng(0).poisson(1e6, 5000)).to_dict()["effect_size"] < 0.07


def test_the_directed_tests_report_in_their_own_terms():
    x = lpstat.datasets.load("polonium").expand()
    for res in (lpstat.fit(x), lpstat.fit("y ~ 1", data={"y": x}, offset=0.0)):
        spread, zeros = (res.test(name, n_resamples=9, rng=0) for name in ("dispersion", "zeros"))
        assert spread.ratio == pytest.approx(x.var(ddof=1) / x.mean())
        assert (spread.observed, spread.expected) == pytest.approx((x.var(ddof=1), x.mean()))
        assert (zeros.observed, zeros.expected) == pytest.approx((57, 2608 * np.exp(-x.mean())))
        assert "ratio 0.9547" in spread.summary() and "57 seen, 54.3 expected" in zeros.summary()
        assert zeros.to_dict()["observed"] == 57


def test_a_custom_statistic_is_calibrated_like_any_other():
    x = np.random.default_rng(0).poisson(3, 50)
    res = lpstat.fit(x, params={"mu": 2.6})
    test = res.test(np.sum, n_resamples=3999, rng=0)
    assert test.statistic == x.sum()
    assert test.pvalue == pytest.approx(stats.poisson.sf(x.sum() - 1, 130), abs=0.02)
    assert test.pvalue == (1 + (test.null_distribution >= x.sum()).sum()) / 4000
    assert res.test(max, alternative="less", n_resamples=9).null_distribution.shape == (9,)
    assert lpstat.fit([1, 2, 10**6], "geometric").test(max, n_resamples=9).statistic == 10**6
    with pytest.raises(ValueError, match="Return one number"):
        res.test(np.sort)


def test_a_custom_statistic_may_use_the_refitted_null():
    x = np.random.default_rng(0).poisson(3, 50)
    for res in (lpstat.fit(x), lpstat.fit("y ~ 1", data={"y": x}, offset=0.0)):
        ours = res.test(
            lambda y, null: ((y - null.mean()) ** 2 / null.var()).sum(), n_resamples=49, rng=1
        )
        assert ours.statistic == pytest.approx(res.test("dispersion", n_resamples=1).statistic)
        assert ours.null_distribution.mean() == pytest.approx(49, abs=5)
    assert lpstat.fit(x).test().null_distribution is None


@pytest.fixture
def frame():
    r = np.random.default_rng(0)
    x, g = r.normal(size=400), np.arange(400) % 2
    return pd.DataFrame({"x": x, "g": g, "y": r.poisson(np.exp(1 + 0.3 * x + 0.5 * g))})


def test_rows_keep_their_numbers_when_statsmodels_drops_some(frame):
    frame.loc[3, "x"] = np.nan
    arrays = frame.y.to_numpy(), sm.add_constant(frame.x.to_numpy())
    res = lpstat.diagnose(sm.Poisson(*arrays, missing="drop").fit(disp=0))
    expected = lpstat.fit("y ~ x", data=frame, missing="drop").by(frame.g)["estimate"]
    assert res.null.index.equals(frame.dropna().index)
    for g in (frame.g, frame.g[::-1], frame.g.to_numpy(), frame.dropna().g.to_numpy()):
        assert_allclose(res.by(g)["estimate"], expected, atol=1e-7)
    with pytest.raises(lpstat.DataError, match="index"):
        res.by(frame.g.set_axis(frame.g))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda res: pickle.loads(pickle.dumps(res))])
def test_a_regression_is_unchanged_by_later_changes_to_its_data(frame, duplicate):
    formula, new = "y ~ center(x) + standardize(x):g + C(g) + np.abs(x)", frame.head().copy()
    results = [
        lpstat.diagnose(smf.poisson(formula, frame).fit(disp=0)),
        lpstat.fit(formula, data=frame),
    ]
    before = [(res.predict(new, "mean"), res.pvalue) for res in results]
    frame["x"] += 5
    del frame["g"]
    for res, (means, pvalue) in zip(map(duplicate, results), before, strict=True):
        assert res.predict(new, "mean").equals(means)
        assert res.pvalue == pvalue


def test_regressions_in_threads_leave_the_warning_filters_alone(frame):
    fitted = smf.poisson("y ~ x", frame).fit(disp=0)
    lpstat.fit("y ~ x", data=frame), lpstat.diagnose(fitted)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda _: (lpstat.fit("y ~ x", "nb", data=frame), lpstat.diagnose(fitted)),
                range(12),
            )
        )
    assert warnings.filters == filters
