"""time= and groups=: the statistic's law, the level, the reading of the columns, and the advice."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, stats
from statsmodels.tsa.stattools import acf

import lpstat
from lpstat.regression.dependence import Series, dependence_tests, explained_by
from lpstat.regression.row_result import analysis_of_rows
from lpstat.regression.scoring.fits import refitted


def panel(seed=0, n=120, groups=20, shared=0.0, latent=0.0, size=None):
    rng = np.random.default_rng(seed)
    x, site = rng.uniform(-1, 1, n), np.arange(n) * groups // n
    noise = signal.lfilter([0.6], [1, -0.8], rng.normal(size=n))
    mean = np.exp(1.5 + 0.5 * x + shared * rng.normal(size=groups)[site] + latent * noise)
    y = rng.poisson(mean * rng.gamma(size, 1 / size, n) if size else mean)
    return pd.DataFrame({"y": y, "x": x, "t": np.arange(n), "site": site})


def prepared(frame, formula="y ~ x", **structure):
    analysis = analysis_of_rows(lpstat.fit(formula, data=frame, **structure))
    return analysis, dependence_tests(analysis.fits, analysis.structure)


@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("serial", {"time": "t"}),
        ("serial", {"time": "site"}),
        ("serial", {"time": "t", "groups": "site"}),
        ("cluster", {"groups": "site"}),
    ],
)
def test_the_moments_are_those_of_the_dense_eigenvalues(name, structure):
    frame = panel(n=47, groups=6)
    analysis, tests = prepared(frame, **structure)
    same = np.equal.outer(frame.site.values, frame.site.values)
    taken, form = explained_by(analysis.fits), 1.0 * same
    if name == "serial":
        time = frame[structure["time"]].values
        gap, ties = np.abs(np.subtract.outer(time, time)), np.bincount(time)[time]
        form = np.where(gap == 0, 1 - 1 / ties, 0.5**gap * (gap <= 4)) / np.sqrt(
            np.outer(ties, ties)
        )
        if "groups" in structure:
            form, taken = form * same, np.hstack([taken, same])
    rest = linalg.null_space(taken.T, 1e-9)
    values = np.linalg.eigvalsh(rest.T @ form @ rest)
    k, centred, ratio = len(values), values - values.mean(), tests[name].ratio
    variance = 2 * (centred**2).sum() / (k * (k + 2))
    third = 8 * (centred**3).sum() / (k * (k + 2) * (k + 4))
    assert [ratio.mean, ratio.variance, ratio.third] == pytest.approx(
        [values.mean(), variance, third]
    )


@pytest.mark.parametrize("size", [None, 1.0], ids=["true", "over-dispersed"])
def test_independent_rows_are_rejected_at_the_level(size):
    frame, rng = panel(size=size), np.random.default_rng(1)
    analysis, tests = prepared(frame, time="t", groups="site")
    mean = np.tile(np.exp(1.5 + 0.5 * frame.x), (3000, 1))
    y = rng.poisson(mean * rng.gamma(size, 1 / size, mean.shape) if size else mean).astype(float)
    fits = refitted(analysis.fits.bootstrap(0, 0).design, y, analysis.top.coef)
    for test in (*tests.values(), *prepared(frame, time="t")[1].values()):
        assert 0.035 < np.mean(test.rough_pvalue(fits) <= 0.05) < 0.065


@pytest.mark.parametrize("method", ["serial", "cluster", "lp"])
def test_theory_agrees_with_simulation(method):
    res = lpstat.fit("y ~ x", data=panel(3), time="t", groups="site")
    simulated = res.test(method, n_resamples=1999, rng=0)
    assert res.test(method).calibration == "asymptotic"
    assert res.test(method).pvalue == pytest.approx(simulated.pvalue, abs=0.05)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.permutations(range(60)))
def test_the_order_of_rows_and_the_names_of_groups_do_not_matter(seed, order):
    frame = panel(seed, 60, 6, latent=0.3)
    other = frame.iloc[order].assign(site=lambda d: [f"s{-k}" for k in d.site], t=lambda d: d.t**3)
    one, two = (lpstat.fit("y ~ x", data=d, time="t", groups="site") for d in (frame, other))
    for method in ("serial", "cluster"):
        assert one.test(method).statistic == pytest.approx(two.test(method).statistic, abs=1e-5)


DAYS = pd.date_range("2020-01-01", periods=120)


@pytest.mark.parametrize(
    "time",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        list(DAYS.date),
        list(DAYS.strftime("%Y-%m-%d")),
        pd.Categorical(DAYS.strftime("%d %b"), DAYS.strftime("%d %b"), ordered=True),
        pd.Series(np.arange(120) / 7).sample(frac=1, random_state=0),
    ],
)
def test_any_kind_of_time_gives_the_same_answer(time):
    frame = panel(latent=0.3)
    expected = lpstat.fit("y ~ x", data=frame, time="t").test("serial").statistic
    assert lpstat.fit("y ~ x", data=frame, time=time).test("serial").statistic == expected


def test_diagnose_takes_names_and_values_after_dropped_rows():
    frame = panel(shared=0.4)
    frame.loc[5, "x"] = np.nan
    own = lpstat.fit("y ~ x", data=frame, groups="site", missing="drop").test("cluster")
    fitted = smf.poisson("y ~ x", frame).fit(disp=0)
    for groups in ("site", frame.site, frame.site.values, frame.site.drop(5).values):
        found = lpstat.diagnose(fitted, groups=groups).test("cluster")
        assert found.statistic == pytest.approx(own.statistic, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": ["May", "June"] * 60}, "'May', whose place in time"),
        ({"time": np.arange(50)}, "time has 50 values"),
        ({"groups": np.ones(120)}, "groups is the same in every row"),
        ({"groups": [None, "a", "b"] * 40}, "groups has a missing value in row 0"),
        ({"time": DAYS.where(DAYS.day > 1)}, "time has a missing value in row 0"),
        ({"groups": "sites"}, "sites"),
    ],
)
def test_bad_columns_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        lpstat.fit("y ~ x", data=panel(), **given)


def test_what_cannot_be_tested_says_so():
    frame = panel()
    absorbed = lpstat.fit("y ~ x + C(site)", data=frame, groups="site")
    assert absorbed.test("cluster").calibration == "none"
    singles = lpstat.fit("y ~ x", data=frame, groups="t", time="t")
    assert singles.test("cluster").calibration == singles.test("serial").calibration == "none"
    assert singles.pvalue == pytest.approx(lpstat.fit("y ~ x", data=frame).pvalue)
    with pytest.raises(ValueError, match="needs time="):
        absorbed.test("serial")
    with pytest.raises(ValueError, match="needs rows"):
        lpstat.fit(frame.y).test("cluster")


def test_a_yes_or_no_series_is_tested_for_its_order_alone():
    frame = pd.DataFrame({"y": np.arange(200) // 10 % 2, "t": np.arange(200)})
    res = lpstat.fit("y ~ 1", data=frame, null="binomial", params={"size": 1}, time="t")
    assert res.testable
    assert res.pvalue < 1e-6
    assert res.selected == ()


def test_lags_stay_within_a_group():
    analysis, _ = prepared(panel(n=12, groups=3), time="t", groups="site")
    pairs = np.argwhere(np.triu(Series.of(analysis.structure).lagged(3).toarray()))
    assert pairs.tolist() == [[0, 3], [4, 7], [8, 11]]


def test_a_result_keeps_its_times_when_pickled():
    res = lpstat.fit("y ~ x", data=panel(latent=0.4), time="t")
    assert pickle.loads(pickle.dumps(res)).pvalue == res.pvalue


@pytest.mark.parametrize("null", ["poisson", "nb"])
@pytest.mark.parametrize(
    ("truth", "structure", "cause"),
    [({"latent": 0.5}, {"time": "t"}, "serial"), ({"shared": 0.5}, {"groups": "site"}, "cluster")],
)
def test_dependence_is_named_before_the_spread_that_it_adds(truth, structure, cause, null):
    frame = panel(n=300, **truth)
    res = lpstat.fit("y ~ x", data=frame, null=null, **structure)
    assert res.pvalue < 0.001
    assert res.causes["cause"][0] == res.to_dict()["causes"][0]["cause"] == cause
    assert res.causes["share"].is_monotonic_decreasing
    assert 0 < res.causes["share"].sum() <= 1 + 1e-9
    assert "model of their dependence" in res.summary(explain=True)
    assert "Independence was assumed" not in res.summary()
    assert "Independence was assumed" in lpstat.fit("y ~ x", data=frame, null=null).summary()


def test_the_earthquakes_pass_as_negative_binomial_only_until_their_order_is_known():
    quakes = lpstat.datasets.load("earthquakes", as_frame=True)
    assert lpstat.fit("quakes ~ 1", data=quakes, null="nb").pvalue > 0.05
    res = lpstat.fit("quakes ~ 1", data=quakes, null="nb", time="year")
    assert res.causes["cause"].tolist() == ["serial"]
    assert f"at lag 1 is {acf(res.scores()[1])[1]:.2f}" in res.causes["detail"][0]
    assert res.selected == ()


def test_the_cluster_correlation_is_that_of_all_pairs_in_a_group():
    frame = panel(shared=0.5)
    res = lpstat.fit("y ~ x", data=frame, null="nb", groups="site")
    z = stats.zscore(res.scores()[1].to_numpy())
    pairs = np.equal.outer(frame.site.values, frame.site.values) & ~np.eye(len(z), dtype=bool)
    assert f"correlation of {np.outer(z, z)[pairs].mean():.2f}" in res.causes["detail"][0]


@pytest.mark.parametrize("name", ["a + b", " 1 / 0", "y ~ x", "class"])
def test_a_columns_name_is_not_evaluated(name):
    frame = panel().rename(columns={"y": name})
    assert lpstat.fit(name, data=frame, time="t").counts == lpstat.Counts(frame[name])


def test_the_seatbelts_series_is_correlated_although_its_distribution_fits():
    """Seatbelts is from R's datasets (Harvey and Durbin, 1986)."""
    frame = pd.read_csv(Path(__file__).with_name("seatbelts.csv"))
    formula = "DriversKilled ~ law + np.log(kms) + PetrolPrice + C(month)"
    res = lpstat.fit(formula, data=frame, null="nb", time=frame.index)
    assert res.pvalue < 1e-5
    assert res.causes["cause"][0] == "serial"
    assert "at lag 1 is 0.38" in res.causes["detail"][0]
    assert res.by("month")["group"].nunique() == 12


def test_plain_observations_take_times_and_groups():
    quakes = lpstat.datasets.load("earthquakes", as_frame=True)
    for option, values in (("time", quakes["year"]), ("groups", quakes["year"] // 10)):
        named = lpstat.fit("quakes ~ 1", "nb", data=quakes, **{option: values}).pvalue
        assert named < 0.001
        for x in (quakes["quakes"].tolist(), quakes["quakes"][::-1].rename("a ~ b")):
            assert lpstat.fit(x, "nb", **{option: values}).pvalue == pytest.approx(named)


@pytest.mark.parametrize("name", [None, "a ~ b"])
def test_the_call_advised_for_plain_observations_runs(name):
    counts = pd.Series(np.random.default_rng(0).negative_binomial(2, 0.3, 200), name=name)
    time = np.arange(200)
    res = lpstat.fit(counts, time=time)
    advised = eval(res.recommend().call, {"lpstat": lpstat, "counts": counts, "time": time})
    assert advised.llf == pytest.approx(lpstat.fit(counts, "nb").llf)
    assert "counts and time must hold" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    "table", [{"x": {0: 5, 1: 3}}, {"freq": [5, 3]}, {"x": lpstat.Counts([0, 1])}]
)
def test_a_frequency_table_has_no_times(table):
    with pytest.raises(lpstat.DataError, match="one count for each observation"):
        lpstat.fit(**table, time=[1, 2])
