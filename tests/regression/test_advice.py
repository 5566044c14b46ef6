"""`recommend` for regressions: the model, its call, and its predictions."""

import ast
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import lpstat
from lpstat.errors import collected_warnings
from lpstat.model.rows.distribution import RowDistribution, parts_of
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.recommendation.call import Call
from lpstat.regression.advice.result import repaired
from lpstat.regression.row_result import analysis_of_rows
from lpstat.search import stepwise
from lpstat.search.advice.shrinkage import posterior_mode, wide_prior

# From R's datasets (Tippett, 1950) and from lme4 (Elston and others, 2001).
WARPBREAKS = pd.read_csv(Path(__file__).with_name("warpbreaks.csv"))
TICKS = pd.read_csv(Path(__file__).with_name("grouseticks.csv"))


def simulated(nobs, seed):
    rng = np.random.default_rng(seed)
    x, t, k = rng.normal(size=nobs), rng.uniform(1, 4, nobs), rng.integers(5, 30, nobs)
    mu = t * np.exp(1 + 0.5 * x)
    spread = rng.negative_binomial(2, 2 / (2 + mu))
    hits = rng.binomial(k, rng.beta(2 * np.exp(x / 2), 3))
    columns = {
        "poisson": rng.poisson(mu),
        "nb": spread,
        "inflated": spread * (rng.random(nobs) > expit(-1 - 1.5 * x)),
        "heaped": np.where(rng.random(nobs) < 0.5, 5 * np.round(spread / 5), spread),
        "capped": np.minimum(rng.poisson(mu), 10),
    }
    return pd.DataFrame({"x": x, "t": t, "k": k, "hits": hits, "misses": k - hits, **columns})


DATA, NEW = simulated(300, 1), simulated(400, 2)


@pytest.fixture(scope="module")
def heaped():
    return lpstat.recommend("heaped ~ x", data=DATA, exposure="t")


def run(call, data, **variables):
    return eval(call, {"lpstat": lpstat, "data": data, **variables})


def test_warpbreaks_is_told_to_use_the_negative_binomial():
    data = WARPBREAKS
    rec = lpstat.fit("breaks ~ wool * tension", data=data).recommend()
    assert rec.call == 'lpstat.fit("breaks ~ wool * tension", data=data, null="nb")'
    assert rec.is_plain
    assert rec.terms.empty
    peer = smf.negativebinomial("breaks ~ wool * tension", data).fit(
        disp=0, method="newton", maxiter=100
    )
    assert rec.model.logpmf(data["breaks"]).sum() == pytest.approx(peer.llf, abs=1e-5)
    assert_allclose(rec.params, run(rec.call, data).params, rtol=1e-5)


def test_zeros_that_differ_by_group_get_a_formula_and_not_plain_inflation():
    # The design of glmmTMB's Salamanders, and counts drawn from that model's estimates for them.
    rng, species, mined = np.random.default_rng(0), np.arange(644) % 7, np.arange(644) < 308
    design = np.column_stack([np.ones(644), np.eye(7)[species, 1:], mined])
    mu = np.exp(design @ [1.46, -0.69, -0.46, -0.93, -0.04, -0.61, -1.24, -1.06])
    zero = expit(design @ [-2.21, -0.92, -0.11, 1.79, 0.32, 0.71, 2.3, 2.68])
    count = rng.negative_binomial(1.59, 1.59 / (1.59 + mu)) * (rng.random(644) > zero)
    data = pd.DataFrame({"count": count, "spp": species.astype(str), "mined": mined})
    rec = lpstat.fit("count ~ spp + mined", "nb", data=data).recommend()
    gains = rec.table["plain_gain"]
    assert gains["zinb + zero formula"] > max(gains["zinb"], gains["nb"])
    with collected_warnings():  # a species may have no extra zeros
        truth = lpstat.fit("count ~ spp + mined | spp + mined", "zinb", data=data)
        assert run(rec.call, data).aic < truth.aic + 2


@pytest.mark.parametrize("form", ["maxent", "fourier"])
def test_the_sharpened_model_keeps_the_ticks(form):
    data = TICKS
    res = lpstat.fit("TICKS ~ C(YEAR) + center(HEIGHT)", data=data, form=form)
    assert res.predict(which="mean").sum() == pytest.approx(2567, rel=1e-4)
    assert res.shrunk_model.mean().sum() == pytest.approx(2567, rel=1e-4)
    values = np.arange(400)
    table = res.predict(data[::20], values=values)
    assert_allclose(table.sum(axis=1), 1, atol=1e-6)
    assert_allclose(table @ values, res.model.mean()[::20], rtol=1e-5)


def test_a_recommendations_tilt_keeps_the_means_of_its_families(heaped):
    rows, values = heaped.predict(NEW[:5], "distribution"), np.arange(3000)
    untilted = RowDistribution(*parts_of(rows)[:3], rows.index, UNSHARPENED)
    p, before = rows.pmf(values[:, None]), untilted.pmf(values[:, None])
    assert (p[5] > 1.5 * before[5]).all()
    assert_allclose(values @ p, values @ before, rtol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "nb"])
def test_a_true_null_is_mostly_kept(family):
    samples = (simulated(100, seed) for seed in range(6))
    fits = [lpstat.fit(f"{family} ~ x", family, data=data, exposure="t") for data in samples]
    kept = [res for res in fits if res.recommend().is_null]
    assert len(kept) >= 4
    res, rec = kept[0], kept[0].recommend()
    assert (rec.is_plain, rec.gain, rec.family) == (True, 0, family)
    assert_allclose(rec.predict(NEW, "mean"), res.predict(NEW, "mean", sharpened=False))
    assert_allclose(rec.params, res.params)


def test_heaping_is_found_and_predicts_new_rows_as_promised(heaped):
    assert "multiples of 5" in heaped.description
    assert not heaped.is_plain
    own = heaped.predict(NEW, "distribution").logpmf(NEW["heaped"])
    plain = run(heaped.call, DATA).predict(NEW, "distribution", sharpened=False)
    assert 100 * np.mean(own - plain.logpmf(NEW["heaped"])) > 15
    null = lpstat.fit("heaped ~ x", data=DATA, exposure="t").predict(NEW, "mean", sharpened=False)
    gains = 100 * (own - stats.poisson.logpmf(NEW["heaped"], null))
    assert heaped.gain == pytest.approx(gains.mean(), abs=4 * stats.sem(gains))


def test_the_model_is_a_distribution_with_the_total_of_the_counts(heaped):
    rows, values = heaped.predict(NEW[:5], "distribution"), np.arange(3000)[:, None]
    p = rows.pmf(values)
    assert_allclose(p.sum(axis=0), 1, atol=1e-5)
    assert_allclose(rows.cdf(values[:40]), np.cumsum(p[:40], axis=0), atol=1e-5)
    assert_allclose(rows.mean(), (p * values).sum(axis=0), rtol=1e-4)
    assert np.isfinite(rows.logpmf(10**6)).all()
    assert_allclose(heaped.predict(NEW[:5]).sum(axis=1), 1, atol=1e-3)
    assert heaped.model.mean().sum() == pytest.approx(DATA["heaped"].sum(), rel=0.01)
    assert_allclose(heaped.predict(DATA[:1], "mean"), heaped.model.mean()[:1])
    beside = heaped.side_by_side["model"]
    assert beside["mean"] == pytest.approx(heaped.model.mean().mean())
    below, at = heaped.model.cdf([[beside["90%"] - 1], [beside["90%"]]]).mean(axis=1)
    assert below < 0.9 <= at


def test_it_reports_draws_and_survives_pickling(heaped):
    text = str(heaped.summary(explain=True))
    assert heaped.call in text
    assert "In the recommended model: - " in " ".join(text.split())
    assert json.loads(json.dumps(heaped.to_dict(), allow_nan=False))["call"] == heaped.call
    assert heaped.table["weight"].sum() == pytest.approx(1)
    assert len(heaped.plot().axes) == 2
    copy = pickle.loads(pickle.dumps(heaped))
    assert_allclose(copy.predict(NEW[:3], "var"), heaped.predict(NEW[:3], "var"))
    assert isinstance(copy, lpstat.Recommendation)


def test_a_pile_on_a_ceiling_is_named():
    rec = lpstat.recommend("capped ~ x", data=DATA, exposure="t", nulls=["nb"])
    assert "a pile on a ceiling at 10" in rec.description
    # A row keeps its mean, so only those whose means are below the ceiling can respect it.
    assert 0 < rec.model.sf(10)[rec.model.mean() < 10].mean() < 0.01


@pytest.mark.parametrize(
    ("formula", "options", "rest"),
    [
        (
            "inflated ~ x",
            {"exposure": DATA["t"].to_numpy()},
            ' | x", data=data, null="zinb", exposure="t"',
        ),
        ("inflated ~ x + offset(log(t))", {}, ' | x", data=data, null="zinb"'),
        ("cbind(hits, misses) ~ x", {}, '", data=data, null=lpstat.BetaBinomial()'),
        (
            "nb ~ x",
            {"offset": np.log(DATA["t"]), "nulls": ["nb"]},
            '", data=data, null="nb", offset=offset',
        ),
    ],
)
def test_the_call_gives_the_leading_family(formula, options, rest):
    rec = lpstat.recommend(formula, data=DATA, **options)
    assert rec.call == f'lpstat.fit("{formula}{rest})'
    again = run(rec.call, DATA, offset=np.log(DATA["t"]))
    assert list(again.params.index) == list(rec.params.index)
    assert (abs(again.params - rec.params) < again.bse).all()


def test_the_call_keeps_odd_names_and_every_option():
    data = pd.DataFrame({'a "y" ~': DATA["nb"] + 1, "x | z": DATA["x"], "w's": DATA["k"] % 3})
    data.loc[:3, "x | z"] = np.nan
    formula = """Q('a "y" ~') ~ `x | z`"""
    options = {"data": data, "freq": "w's", "truncate": (1, None), "missing": "drop"}
    res = lpstat.fit(formula, "nb", params={"size": "~ `x | z`"}, **options)
    rec = res.recommend(nulls=["poisson"])
    assert run(rec.call, data).llf == pytest.approx(res.llf)
    assert not rec.model.pmf(0).any()
    assert len(rec.model) == len(res.null)


TEXT = st.lists(st.sampled_from([*"'\"\\ \n~é", "a_long_name" * 2]), max_size=40).map("".join)


@given(TEXT, TEXT)
@settings(max_examples=40, derandomize=True, deadline=None)
def test_a_call_broken_into_lines_is_the_same_call(formula, side):
    call = Call(formula, {"null": "nb", "params": {"size": side}, "exposure": side}, [], "nb")
    whole, broken = ast.parse(str(call)), ast.parse("\n".join(call.lines(78)))
    assert ast.dump(whole) == ast.dump(broken)
    assert whole.body[0].value.args[0].value == formula


def test_a_statsmodels_fit_gets_a_call():
    fitted = smf.poisson("nb ~ x", DATA, exposure=DATA["t"]).fit(disp=0)
    rec = lpstat.diagnose(fitted).recommend(nulls=["nb"])
    assert rec.call == 'lpstat.fit("nb ~ x", data=data, null="nb", exposure="t")'
    assert_allclose(rec.predict(DATA, "mean", exposure=DATA["t"]), rec.model.mean())


def test_a_group_of_zeros_keeps_a_chance_of_a_count():
    data = DATA[:60].assign(g=np.arange(60) < 10, y=lambda d: d["poisson"] * ~d["g"])
    rec = lpstat.recommend("y ~ x + g", data=data, exposure="t", nulls=["nb"])
    assert not rec.is_null
    assert (rec.model.sf(0)[:10] > 1e-4).all()


def test_many_rows_are_compared_on_a_sample(monkeypatch):
    monkeypatch.setattr(stepwise, "SEARCHED_ROWS", (200,))
    data = simulated(4000, 3)
    data["rare"] = np.arange(4000) < 4
    data.loc[:3, "heaped"] = 200
    rec = lpstat.recommend("heaped ~ x + rare", data=data, exposure="t", nulls=["nb"])
    means = rec.model.mean()
    assert means.sum() == pytest.approx(data["heaped"].sum(), rel=0.01)
    assert means[:4].mean() == pytest.approx(200, rel=0.3)
    assert "compared on 208 observations" in " ".join(str(rec.summary()).split())


def test_given_predictions_are_repaired_for_new_rows():
    def predicted(data):  # too flat, and too high
        return stats.poisson(np.sqrt(data["t"] * np.exp(1 + 0.5 * data["x"])) * 4)

    checked, fresh = (lpstat.check(data["nb"], predicted(data)) for data in (DATA, NEW))
    rec = checked.recommend()
    assert (rec.family, rec.call) == ("nb", "")
    assert_allclose(repaired(rec, checked.null).mean(), rec.model.mean())
    truth = stats.nbinom.logpmf(NEW["nb"], 2, 2 / (2 + NEW["t"] * np.exp(1 + 0.5 * NEW["x"])))
    assert np.mean(truth - repaired(rec, fresh.null).logpmf(NEW["nb"])) < 0.03
    with pytest.raises(ValueError, match="no formula"):
        rec.predict(NEW)


def test_leaving_a_row_out_agrees_with_refitting():
    data = DATA[:40]
    analysis = analysis_of_rows(lpstat.fit("poisson ~ x + t", data=data))
    model, coef = analysis.model, analysis.top.coef[0]
    prior = wide_prior(model, coef)._replace(deviations=np.array([1e3]))
    found = posterior_mode(model, analysis.y, coef, prior, 5).log_p
    refits = (smf.poisson("poisson ~ x + t", data.drop(k)).fit(disp=0) for k in range(12))
    means = [refit.predict(data[k : k + 1]).item() for k, refit in enumerate(refits)]
    assert_allclose(found[:12], stats.poisson.logpmf(data["poisson"][:12], means), atol=0.01)


@pytest.mark.parametrize("rho", [0.0, 1e-12, 0.01, 0.9])
def test_the_beta_binomial_is_scipys(rho):
    x, params = np.arange(13.0), {"size": 12.0, "prob": 0.3, "rho": rho}
    family, params = lpstat.BetaBinomial(), {k: np.array([v]) for k, v in params.items()}
    peer = stats.binom(12, 0.3)
    if rho > 1e-6:
        peer = stats.betabinom(12, 0.3 * (1 / rho - 1), 0.7 * (1 / rho - 1))
    assert_allclose(family.logpmf(x, params), peer.logpmf(x), rtol=1e-8)
    assert_allclose(np.ravel(family.mean_and_variance(params)), peer.stats())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nulls": ["binomial"]}, "size of the binomial family in nulls= cannot be estimated"),
        ({"nulls": ["uniform"]}, "has no regression"),
        ({"nulls": [lpstat.family("binomial", size=3)]}, "cannot give these data"),
        ({"nulls": "nb"}, "must be a list"),
        ({"bins": [0, 1]}, "not available in a regression"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lpstat.recommend("nb ~ x", data=DATA, **options)


def test_a_far_row_does_not_get_an_infinite_mean():
    rng = np.random.default_rng(0)
    x = np.append(rng.exponential(size=499), 25.0)
    counts = np.floor(rng.weibull(1.6 * np.exp(-0.25 * np.minimum(x, 5))) * 5 * np.exp(-0.4 * x))
    rec = lpstat.recommend("y ~ x", data={"y": counts, "x": x})
    assert rec.model.mean().sum() == pytest.approx(counts.sum(), rel=0.01)
    assert np.isfinite(rec.predict({"x": [-5, 100]}, "mean")).all()
    assert rec.gain > 10


def test_predictions_with_infinite_means_can_be_kept():
    rng = np.random.default_rng(0)
    power = rng.uniform(1.5, 2.5, 60)
    counts = rng.zipf(power)
    rec = lpstat.check(counts, stats.zipf(power)).recommend(nulls=["nb"])
    assert np.isfinite(rec.table["plain_gain"]).all()
    assert rec.is_null


@pytest.mark.parametrize("seed", range(3))
def test_few_rows_never_do_without_the_negative_binomial(seed):
    # Zero-inflated Poisson counts, for which a family with a short tail leads.
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=40)})
    data["y"] = rng.poisson(np.exp(2 + data["x"] / 4)) * (rng.random(40) > 0.3)
    rec = lpstat.recommend("y ~ x", data=data)
    assert rec.family == "zip"
    assert rec.table.loc["nb", "weight"] == pytest.approx(10 / 40)
    assert rec.table["weight"].sum() == pytest.approx(1)
    residuals = data["y"] - rec.model.mean()
    assert abs(residuals.mean()) < stats.sem(residuals)
    plain = lpstat.fit("y ~ x", "zip", data=data).predict(
        {"x": [0]}, "distribution", sharpened=False
    )
    assert rec.predict({"x": [0]}, "distribution").sf(30) > 1000 * plain.sf(30)


def test_draws_take_scipys_name_for_the_seed():
    model = lpstat.recommend("nb ~ x", data=DATA[:50], nulls=["nb"]).model
    assert np.array_equal(model.rvs(random_state=3), model.rvs(rng=3))
    with pytest.raises(ValueError, match="only rng"):
        model.rvs(rng=1, random_state=1)


def test_a_response_of_zeros_and_ones_is_pointed_to_logistic_regression():
    data = DATA[:120].assign(y=(DATA["nb"] > 4).astype(int))
    assert lpstat.recommend("y ~ x", data=data).call.endswith('"binomial", params={"size": 1})')
    words = " ".join(str(lpstat.recommend("y ~ x", data=data, exposure="t").summary()).split())
    assert 'logistic regression: null="binomial", params={"size": 1}' in words
    logistic = lpstat.fit("y ~ x", data=data, null="binomial", params={"size": 1})
    assert "logistic" not in str(logistic.recommend().summary())


def test_the_leader_for_salamanders_is_no_worse_than_nb_and_zinb():
    data = pd.read_csv(Path(__file__).with_name("salamanders.csv"))
    formula = "count ~ spp + mined"
    leader = run(lpstat.recommend(formula, data=data).call, data)
    assert leader.aic < smf.negativebinomial(formula, data).fit(disp=0, maxiter=200).aic
    assert leader.aic < lpstat.fit(formula, "zinb", data=data).aic


def test_a_summary_does_not_advise_the_call_that_made_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = rng.negative_binomial(4, 4 / (4 + np.exp(2.5 + x / 3)))
    rounded = (rng.random(500) < 0.3) & (y > 2)  # no zeros are made
    data = pd.DataFrame({"x": x, "y": np.where(rounded, 5 * np.round(y / 5), y)})
    res = lpstat.fit("y ~ x", "nb", data=data)
    call = res.recommend().call
    assert call == 'lpstat.fit("y ~ x", data=data, null="nb")'
    assert "What instead? Use an a" in str(res.summary())
    assert call not in str(res.summary())
    assert call in str(lpstat.fit("y ~ x", data=data).summary())


def test_a_gain_below_zero_is_explained_wherever_it_is_advised():
    g = np.arange(90) % 3
    data = {"g": g, "y": np.random.default_rng(0).poisson(3 * g)}
    with collected_warnings():  # one group has only zeros
        res = lpstat.fit("y ~ C(g)", data=data, alpha=0.9)
        summaries = res.summary(), lpstat.compare("y ~ C(g)", ["poisson"], data=data).summary()
    assert res.recommend().gain < 0
    for summary in summaries:
        assert "all but rule" in " ".join(str(summary).split())


def test_a_wide_design_is_recommended_for_as_its_fit_is():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 66))).add_prefix("x")
    data["y"] = rng.negative_binomial(1, 1 / (1 + np.exp(1 + data["x0"] / 2)))
    alone = lpstat.recommend("y ~ .", data=data)
    assert alone.gain == lpstat.fit("y ~ .", data=data).recommend().gain > 10
