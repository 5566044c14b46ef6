import math
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.special import gammaln
from statsmodels.discrete.discrete_model import NegativeBinomial
from statsmodels.stats.multitest import multipletests

import lpstat
from lpstat import DataError, LPStatWarning, fit, fit_many

RNG = np.random.default_rng(0)
MIXED = {
    **{f"nb {mu}": RNG.negative_binomial(3, 3 / (3 + mu), 400) for mu in (1, 2, 9, 150, 4000)},
    "short": RNG.poisson(2, 12),
    "rare": RNG.poisson(0.05, 300),
    "far": RNG.poisson(3e6, 100),
    "wild": np.append(RNG.poisson(2, 200), 40),
    "zeros": [0] * 30,
    "one": [3],
    "negative": [1, -1],
    "empty": [],
    "gap": [1, None, 2],
    "classes": {0: 10, 1: 26, 2: 35, 3: 24, "4+": 5},
}
DICE = {i: RNG.integers(i % 2, 6 + i % 3, 30 + 200 * (i % 2)) for i in range(6)}


class Borel(lpstat.Family):
    name = "borel"
    parameters = (lpstat.Parameter("mu", lower=0, upper=1),)

    def support(self, params):
        return 1, math.inf

    def logpmf(self, x, params):
        return -params["mu"] * x + (x - 1) * np.log(params["mu"] * x) - gammaln(x + 1)


def assert_rows_equal_fits(samples, null, tolerance=1e-8, test=None, **options):
    many = fit_many(samples, null, **options, **(test or {}))
    table, coef = many.table, many.coef
    for name, sample in samples.items():
        row = table.loc[name]
        try:
            alone = fit(sample, null, **options)
        except ValueError as error:
            assert row["reason"] == str(error)
            assert np.isnan([row["pvalue"], row["qvalue"], *many.params.loc[name]]).all()
            continue
        result = alone.test(**(test or {}))
        assert (row["nobs"], row["m"], row["testable"]) == (alone.nobs, alone.m, alone.testable)
        assert (row["reason"] == "") == alone.testable
        assert row["n_resamples"] == result.n_resamples
        expected = [*alone.params, alone.llf, alone.aic, result.statistic, *alone.coef]
        found = [*row[[*alone.params.index, "llf", "aic", "statistic"]], *coef.loc[name].dropna()]
        assert found == approx(expected, rel=tolerance, abs=tolerance)
        assert row["pvalue"] == approx(result.pvalue, rel=100 * tolerance, abs=0)
    return many


@pytest.mark.parametrize("null", ["poisson", "nb", "zip", stats.poisson(2)])
def test_each_row_is_that_samples_own_fit(null):
    assert_rows_equal_fits(MIXED, null)


@pytest.mark.parametrize("null", ["poisson", "nb"])
def test_an_outlier_harms_no_other_column(null):
    samples = {"before": MIXED["nb 2"], "huge": [*MIXED["nb 9"], 10**12], "after": MIXED["nb 9"]}
    assert_rows_equal_fits(samples, null, test={"n_resamples": 19, "rng": 0})


@pytest.mark.parametrize(
    ("null", "options"),
    [
        ("uniform", {}),
        ("binomial", {"params": {"size": 6}}),
        ([1 / 6] * 6, {}),
        ({0: 0.1, 1: 0.1, 2: 0.2, 3: 0.2, 4: 0.2, 5: 0.1, 6: 0.1}, {}),
        ("poisson", {"truncate": (1, None)}),
        ("poisson", {"support": "observed"}),
        ("poisson", {"m": 3}),
        ("poisson", {"select": [2, 8]}),
        (stats.norm(3, 2), {"bins": [0, 1.5, 2.5, 4.5, 6]}),
    ],
)
def test_options_mean_what_they_do_in_fit(null, options):
    assert_rows_equal_fits(DICE, null, test={"n_resamples": 199, "rng": 1}, **options)


def test_a_range_from_the_data_is_each_samples_own_and_warns_once():
    with pytest.warns(LPStatWarning, match="In column 0 and 5 more: size of the binomial") as seen:
        many = fit_many(DICE, "binomial", n_resamples=99, rng=0)
    assert len(seen) == 1
    assert many.table["size"].tolist() == [max(sample) for sample in DICE.values()]
    with pytest.warns(LPStatWarning):
        assert_rows_equal_fits(DICE, "binomial", test={"n_resamples": 99, "rng": 0})


def test_an_order_beyond_the_rank_warns_once():
    with pytest.warns(LPStatWarning, match="and 5 more: m=9 is beyond") as seen:
        fit_many(DICE, "uniform", m=9, n_resamples=9)
    assert len(seen) == 1


def test_a_plugin_family_needs_nothing_more():
    rng = np.random.default_rng(1)
    samples = {p: rng.geometric(p, 300) for p in (0.8, 0.7, 0.5)} | {0.0: [0, 1, 2]}
    many = assert_rows_equal_fits(samples, Borel, 1e-6, test={"n_resamples": 99, "rng": 0})
    assert many.table["mu"][0.5] == approx(1 - 1 / samples[0.5].mean(), rel=1e-6)


def test_a_family_that_refuses_one_sample_stops_no_other():
    class Picky(type(lpstat.family("poisson"))):
        def estimate(self, x, freq, fixed):
            if (x[freq > 0] == 40).any():
                raise ValueError("40 is too many.")
            return super().estimate(x, freq, fixed)

    table = fit_many({name: MIXED[name] for name in ("nb 1", "wild", "nb 2")}, Picky).table
    assert table["reason"].tolist() == ["", "40 is too many.", ""]


def test_a_parameter_cannot_hide_a_column():
    class Renamed(Borel):
        parameters = (lpstat.Parameter("m", lower=0, upper=1),)

        def logpmf(self, x, params):
            return super().logpmf(x, {"mu": params["m"]})

    many = fit_many([[1], [1], [2], [4]], Renamed, n_resamples=9)
    assert many.table["param_m"][0] == many.params["m"][0] == approx(0.5)


@settings(max_examples=8)
@given(st.lists(st.lists(st.integers(0, 30), max_size=25), min_size=1, max_size=4))
def test_any_samples_get_their_own_fits(samples):
    assert_rows_equal_fits(dict(enumerate(samples)), "nb", test={"n_resamples": 19, "rng": 0})


@pytest.fixture(scope="module")
def screen():
    rng = np.random.default_rng(2)
    mu = rng.uniform(3, 20, 2000)
    x = rng.negative_binomial(4, 4 / (4 + mu), (300, 2000))
    x[:60, :40] = 0
    x[:, 40], x[0, 41] = 0, -1
    return x, fit_many(x, "nb")


def test_estimates_agree_with_statsmodels(screen):
    x, many = screen
    for column in (0, 100, 1999):
        peer = NegativeBinomial(x[:, column], np.ones(300)).fit(disp=0, gtol=1e-7)
        expected = [np.exp(peer.params[0]), 1 / peer.params[1]]
        assert many.params.loc[column].tolist() == approx(expected, rel=1e-4)


def test_qvalues_are_benjamini_hochberg_over_the_testable_rows(screen):
    table = screen[1].table
    tested = table[table["testable"]]
    assert len(tested) == 1998
    assert tested["qvalue"].tolist() == approx(multipletests(tested["pvalue"], method="fdr_bh")[1])
    assert table["qvalue"][40] == table["pvalue"][40] == 1
    assert (table["qvalue"][:40] < 0.05).sum() >= 35
    assert (table["qvalue"][42:] < 0.05).sum() <= 6
    assert (table["pvalue"][42:] < 0.05).mean() == approx(0.05, abs=0.015)


def test_workers_change_no_digit(screen):
    import joblib

    with joblib.parallel_config("threading", n_jobs=2):
        pd.testing.assert_frame_equal(fit_many(screen[0], "nb").table, screen[1].table, rtol=0)


def test_the_result_gives_each_full_fit(screen):
    x, many = screen
    assert many[7].counts == lpstat.Counts(x[:, 7])
    assert many[7].pvalue == approx(many.pvalue[7], rel=1e-6)
    assert (len(many), list(many)[:2], 7 in many, -1 in many) == (2000, [0, 1], True, False)
    with pytest.raises(DataError, match="-1 at position 0"):
        many[41]
    with pytest.raises(KeyError, match="Did you mean 'short'"):
        fit_many({"short": [1]})["shrt"]


def test_the_result_is_immutable_and_picklable(screen):
    many = screen[1]
    table = many.table
    del table["mu"]
    assert pickle.loads(pickle.dumps(many)).table.equals(many.table)
    assert "mu" in many.table
    with pytest.raises(AttributeError):
        many.table = None


def test_the_summary_and_the_plot(screen):
    many = screen[1]
    summary = many.summary()
    assert f"Of 1998 columns tested, {(many.qvalue <= 0.05).sum()} depart" in summary
    assert "1 column could not be fitted: - 41: x has -1" in summary
    assert "1 column could not be tested: - 40:" in summary
    assert max(map(len, summary.as_text().splitlines())) <= 80
    assert sum(len(points.get_offsets()) for points in many.plot().collections) == 1998


def test_names_stay_text():
    summary = fit_many({"<b>&": MIXED["nb 2"], "$_": [-1]}).summary()
    assert "&lt;b&gt;&amp;" in summary.as_html()
    assert r"\$\_" in summary.as_latex()


def test_a_simulation_too_short_for_the_screen_is_pointed_out():
    samples = {"bad": MIXED["nb 9"], **{i: RNG.poisson(3, 50) for i in range(9)}}
    assert "n_resamples=200" in fit_many(samples, n_resamples=19, rng=0).summary()


def test_memory_does_not_follow_the_cells_of_all_columns():
    x = np.random.default_rng(3).poisson(np.geomspace(5, 20_000, 400), (100, 400))
    tracemalloc.start()
    fit_many(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # one basis on common cells would take 700 MB


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": "poison"}, "Did you mean 'poisson'"),
        ({"params": {"lambda": 2}}, "Did you mean 'mu'"),
        ({"truncate": 1}, "must be a pair"),
        ({"missing": "skip"}, "missing="),
        ({"freq": [1, 2]}, "freq= needs by="),
        ({"bins": 3}, "must be the edges"),
    ],
)
def test_a_slip_in_the_call_is_raised_and_not_put_in_rows(options, message):
    with pytest.raises(ValueError, match=message):
        fit_many([[1, 2], [3, 4]], **options)


def test_causes_on_request():
    rng = np.random.default_rng(0)
    counts = rng.poisson(5, 400)
    samples = {
        "fine": counts,
        "zeros": counts * (rng.random(400) > 0.3),
        "wide": rng.geometric(0.2, 400) - 1,
    }
    many = lpstat.fit_many(samples, causes=True)
    assert many.table["cause"].tolist() == ["", "extra_zeros", "overdispersion"]
    assert many.causes.loc[["zeros"]].reset_index(drop=True).equals(many["zeros"].causes)
    assert "cause" not in lpstat.fit_many(samples).table
    assert lpstat.fit_many({"fine": counts}).causes.empty
