import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import optimize, special, stats

import lpstat
from lpstat.core.terms import lp_terms
from lpstat.search.advice.tilting import fit_tilt


def rng(seed=0):
    return np.random.default_rng(seed)


def heaped(n, seed=0):
    """Extra zeros, and half of the rest rounded to fives."""
    source = rng(seed)
    x = source.negative_binomial(3, 0.15, n)
    return np.where(source.random(n) < 0.5, 5 * np.round(x / 5), x) * (source.random(n) < 0.6)


@pytest.fixture(scope="module")
def rec():
    return lpstat.recommend(heaped(800))


def test_the_model_is_a_distribution_whose_parts_agree(rec):
    model, x = rec.model, np.arange(400_000)
    p = model.pmf(x)
    assert (p > 0).all()
    assert p.sum() == pytest.approx(1, abs=1e-10)
    np.testing.assert_allclose(model.cdf(x[:600]), np.cumsum(p)[:600], rtol=1e-10)
    np.testing.assert_allclose(model.sf(x[:600]), np.cumsum(p[::-1])[::-1][1:601], rtol=1e-6)
    np.testing.assert_array_equal(model.ppf(model.cdf(x[:300])), x[:300])
    assert model.mean() == pytest.approx(p @ x, rel=1e-6)
    assert model.var() == pytest.approx(p @ (x - p @ x) ** 2, rel=1e-3)
    assert model.support() == (0, np.inf)
    assert lpstat.fit(model.rvs(3000, rng=1), model).pvalue > 0.01


def test_a_model_with_far_heaps_has_exact_tails_as_a_null():
    model = lpstat.recommend(rng().lognormal(7, 0.7, 300) // 100 * 100).model
    family, x = model.as_family(), np.array([0.0, 99, 100, 1234, 2000, 1e6])
    np.testing.assert_allclose(np.exp(family.logsf(x, {})), model.sf(x), rtol=1e-9)
    np.testing.assert_allclose(np.exp(family.logcdf(x, {})), model.cdf(x), rtol=1e-9)
    assert lpstat.fit(model.rvs(200, rng=0), model).pvalue > 0.01


def test_the_model_serves_in_a_study_of_power(rec):
    assert lpstat.power("nb", rec.model, 400, rng=0, n_resamples=100).table["lp"].iloc[0] > 0.8


def test_heaping_and_zeros_are_named_and_the_gain_holds_on_new_data(rec):
    assert "multiples of 5" in rec.description
    assert "zero" in rec.description
    assert "heaping" in set(rec.terms["meaning"])
    assert rec.family == "zinb"
    new, null = heaped(40_000, seed=1), lpstat.fit(heaped(800), "nb")
    realised = 100 * (rec.model.logpmf(new) - null.null.logpmf(new)).mean()
    assert null.recommend().gain == pytest.approx(realised, abs=7)  # three standard errors
    assert realised > 20


def test_the_gain_is_not_optimistic_on_average():
    truth = 0.7 * stats.poisson.pmf(np.arange(60), 2) + 0.3 * stats.poisson.pmf(np.arange(60), 8)
    errors = []
    for seed in range(30):
        res = lpstat.fit(rng(seed).choice(60, 100, p=truth), "nb")
        ratio = res.recommend().model.logpmf(np.arange(60)) - res.null.logpmf(np.arange(60))
        errors.append(res.recommend().gain - 100 * truth @ ratio)
    assert np.mean(errors) < 2 * stats.sem(errors) + 0.5


def test_doctor_visits_get_a_long_tail_and_no_false_bump():
    visits = lpstat.datasets.load("nmes")
    rec = lpstat.fit(visits, "poisson").recommend()
    assert rec.side_by_side.loc["99%", "data"] == 31
    assert abs(rec.model.ppf(0.99) - 31) <= 2
    assert rec.model.mean() == pytest.approx(visits.expand().mean(), rel=0.02)
    assert (np.diff(rec.model.pmf(np.arange(5, 20))) < 0).all()


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("poisson", stats.poisson(4)),
        ("nb", stats.nbinom(2, 0.3)),
        ("binomial", stats.binom(5, 0.5)),
    ],
)
def test_a_true_family_is_usually_returned_plain(family, truth):
    found = [lpstat.recommend(truth.rvs(300, random_state=seed)) for seed in range(15)]
    assert sum(r.is_plain and r.family == family and r.terms.empty for r in found) >= 12


def test_a_null_that_is_enough_is_returned_as_it_is():
    res = lpstat.fit(lpstat.datasets.load("earthquakes"), "nb")
    rec = res.recommend()
    assert (rec.is_null, rec.gain, rec.family) == (True, 0, "nb")
    assert rec is res.recommend()
    pd.testing.assert_series_equal(rec.params, res.params)
    np.testing.assert_array_equal(rec.model.pmf(range(99)), res.null.pmf(range(99)))


def test_a_size_that_is_given_is_a_limit_and_an_estimated_one_is_not():
    boys = lpstat.datasets.load("spiegel")
    assert lpstat.recommend(boys, "binomial", params={"size": 5}).model.support() == (0, 5)
    rec = lpstat.recommend(boys)
    assert (rec.is_plain, rec.family, rec.params["size"]) == (True, "binomial", 5)
    assert rec.model.sf(5) == pytest.approx(0.1 / 321)
    assert np.isfinite(rec.model.logpmf([6, 50, 1e12])).all()


def test_a_loaded_die_keeps_its_faces_and_a_table_its_gaps():
    die = lpstat.recommend({1: 40, 2: 45, 3: 38, 4: 41, 5: 44, 6: 120}, "uniform")
    assert die.model.pmf(range(1, 7)).sum() == pytest.approx(1)
    assert die.model.pmf(6) == pytest.approx(120 / 328, abs=0.02)
    coins = lpstat.recommend({1: 30, 5: 10, 10: 3}, {1: 0.3, 5: 0.3, 10: 0.2, 20: 0.2}).model
    assert np.flatnonzero(coins.pmf(range(30))).tolist() == [1, 5, 10, 20]


def test_truncation_classes_bins_and_categories():
    x = heaped(500)
    cut = lpstat.recommend(x[(x > 0) & (x <= 30)], truncate=(1, 30)).model
    assert cut.support() == (1, 30)
    assert cut.pmf(range(1, 31)).sum() == pytest.approx(1)
    grouped = lpstat.recommend({0: 300, 1: 40, 2: 90, "3-5": 120, "6+": 50})
    np.testing.assert_allclose(grouped.model.sf([0, 2, 5]), [0.5, 170 / 600, 50 / 600], atol=0.015)
    assert grouped.model.pmf(6) > grouped.model.pmf(30) > 0
    assert np.isnan(grouped.side_by_side.loc["mean", "data"])
    binned = lpstat.recommend(rng().gamma(3, 2, 2000), bins=np.linspace(0, 40, 41))
    assert (binned.family, binned.is_plain) == ("gamma", True)
    assert binned.model.mean() == pytest.approx(6, abs=0.25)
    named = lpstat.recommend({"a": 500, "b": 100, "c": 300, "d": 0}).model
    np.testing.assert_allclose(named.pmf(list("abcd")), [5 / 9, 1 / 9, 3 / 9, 0], atol=0.01)
    assert named.pmf("d") > 0


def test_every_form_of_the_data_gives_the_same_answer(rec):
    x = heaped(800)
    values, freq = np.unique(x, return_counts=True)
    frame = pd.DataFrame({"y": np.append(x[::-1], np.nan)})
    forms = [
        lpstat.recommend(values, freq=freq),
        lpstat.recommend("y", data=frame, missing="drop"),
        lpstat.recommend("y ~ 1", data=frame, missing="drop"),
        lpstat.fit(x).recommend(),
        pickle.loads(pickle.dumps(rec)),
    ]
    assert all(form.to_dict() == rec.to_dict() for form in forms)
    dask_array = pytest.importorskip("dask.array")
    assert lpstat.recommend(dask_array.from_array(x, chunks=300)).to_dict() == rec.to_dict()


@pytest.mark.parametrize("far", [[999] * 6, [10**15]])
def test_far_values_do_not_bend_the_rest(far):
    rec = lpstat.recommend([*rng().poisson(3, 300), *far])
    assert f"at {far[0]}" in rec.description
    np.testing.assert_allclose(rec.model.pmf(range(9)), stats.poisson.pmf(range(9), 3), atol=0.03)
    assert 0.4 < rec.model.mean() / rec.side_by_side.loc["mean", "data"] < 1.1


def test_no_heaping_is_seen_in_values_too_spread_out_to_repeat():
    rec = lpstat.recommend(rng().integers(0, 10**9, 3000))
    assert "heaping" not in set(rec.terms["meaning"])
    assert len(rec._choice.sample.grid.cells) < 6000


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.dictionaries(
        st.integers(0, 12) | st.integers(0, 10**15),
        st.integers(1, 30) | st.integers(1, 10**12),
        min_size=1,
        max_size=6,
    )
)
def test_any_table_gets_a_sound_model(table):
    rec = lpstat.recommend(table)
    model, values = rec.model, np.array(sorted(table), dtype=float)
    assert np.isfinite(model.logpmf([0, *values, 2 * values[-1] + 50])).all()
    np.testing.assert_allclose(model.cdf(values) + model.sf(values), 1, atol=1e-6)
    assert np.isfinite(model.mean())
    assert 0 <= rec.gain < np.inf or not rec.is_plain
    assert rec.terms.empty == rec.is_plain
    assert rec.table["weight"].sum() == pytest.approx(1)
    assert "nan" not in rec.summary().as_text()


def test_nulls_replace_the_starts_or_join_them(rec):
    x = heaped(800)
    assert set(lpstat.recommend(x, nulls=["zinb", "geometric"]).table.index) == {
        "zinb",
        "geometric",
    }
    assert set(lpstat.recommend(x, nulls=[..., "zip"]).table.index) == {*rec.table.index, "zip"}
    assert set(lpstat.fit(x).recommend({"mine": "nb"}).table.index) == {"poisson", "mine"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, 2, 3], "exposure": [1, 1, 2]}, "you need a formula"),
        ({"x": [1, 2], "nulls": "nb"}, "must be a list"),
        ({"x": [1, 2], "nulls": ["nbb"]}, "Did you mean"),
        ({"x": [1, 9], "nulls": [stats.binom(3, 0.5)]}, "cannot give these data"),
        ({"x": [1, 2], "params": {"mu": 1}}, "Give null="),
        ({"x": [1, 2, "n/a"]}, "n/a"),
        ({"x": []}, "empty"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        lpstat.recommend(**arguments)


def test_it_is_immutable_and_reports_itself(rec):
    with pytest.raises(AttributeError, match="immutable"):
        rec.gain = 1
    assert json.loads(json.dumps(rec.to_dict(), allow_nan=False))["family"] == rec.family
    assert rec.description in rec.summary()
    assert "log score of a model" in rec.summary(explain=True)
    assert [ax.get_yscale() for ax in rec.plot().axes] == ["linear", "log"]
    labelled = lpstat.recommend({"<b>$x^": 90, "b": 10, "c": 12, "d": 9})
    assert "<b>" not in labelled.summary().as_html()
    labelled.plot().canvas.draw()
    pyplot.close("all")


def test_a_tilt_is_the_posterior_mode_with_the_right_evidence_and_leverage():
    log_p, freq = np.log([[0.4, 0.3, 0.2, 0.1]]), np.array([10.0, 30, 25, 35])
    values, deviation = np.array([[[0.0, 1, 2, 3]]]), np.full((1, 1), 0.8)

    def height(z):
        return freq @ special.log_softmax(log_p[0] + 0.8 * z * values[0, 0]) - z * z / 2

    def fitted(freq):
        return fit_tilt(log_p, freq[None], lp_terms([1]), values, deviation)

    fit, line = fitted(freq), np.linspace(-1, 3, 801)
    mode = optimize.minimize_scalar(lambda z: -height(z)).x
    assert fit.theta.item() == pytest.approx(0.8 * mode, 0.01)
    exact = special.logsumexp([*map(height, line)]) + np.log(0.005 / np.sqrt(2 * np.pi))
    assert fit.evidence == pytest.approx(exact - height(0), abs=0.01)
    assert fit.left_out[0] == pytest.approx(fitted(freq - [1, 0, 0, 0]).log_p[0], abs=0.005)
