"""Why a model fails, when each row has its own null."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import lpstat
from lpstat.regression.problem import search_rows
from lpstat.search import stepwise
from lpstat.search.causes import causes_frame, causes_of

pytestmark = pytest.mark.filterwarnings("ignore::lpstat.LPStatWarning")

N = 400
_rng = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {"x": _rng.uniform(-1.5, 1.5, N), "z": _rng.integers(2, size=N), "k": _rng.integers(8, 30, N)},
    index=[f"r{i}" for i in range(N)],
)
X, Z, K = (ROWS[name].to_numpy() for name in ROWS)
MU = np.exp(1.4 + 0.5 * X + 0.4 * Z)


def real(name):
    """epil is from MASS (Thall and Vail, 1990), and salamanders from glmmTMB (Price and others)."""
    return pd.read_csv(Path(__file__).parents[1] / "regression" / f"{name}.csv")


def nb(mean, size):
    return stats.nbinom(size, size / (size + mean))


def sometimes(rng, share, odd, usual):
    return np.where(rng.random(N) < share, odd, usual)


def checked(call):
    """Fit, and see that the shares are sound and each remedy runs and gains what it says."""
    res = lpstat.fit(**call)
    causes = res.causes
    assert list(causes) == ["cause", "detail", "share", "remedy", "observed", "expected"]
    assert causes["share"].is_monotonic_decreasing
    assert (causes["share"] > 0).all()
    assert causes["share"].sum() <= 1 + 1e-9
    for row in causes[causes["remedy"] != ""].itertuples():
        mended = lpstat.fit(**call | eval(f"dict({row.remedy})"))
        said = float(re.search(r"the AIC by ([\d.]*\d)", row.detail)[1])
        assert res.aic - mended.aic == pytest.approx(said, rel=0.01)
    return causes


def planted(plant, formula="y ~ x + z", **call):
    y = plant(np.random.default_rng(1))
    return checked({"x": formula, "data": ROWS.assign(y=y), **call})


def heaped(rng):
    y = rng.poisson(4 * MU)
    return sometimes(rng, 0.4, 5 * np.round(y / 5), y)


def classes(y):
    return np.where(y >= 9, "9+", y.astype(str))


NB, TRIALS = {"null": "nb"}, {"null": "binomial", "params": {"size": "k"}}
PLANTED = [
    ("overdispersion", lambda r: nb(MU, 2).rvs(N, r), {}, 'null="nb"'),
    ("overdispersion", lambda r: nb(MU, MU / 3).rvs(N, r), {}, 'null="nb1"'),
    ("overdispersion", lambda r: nb(MU, 1).rvs(N, r), NB | {"params": {"size": 9}}, "None"),
    ("overdispersion", lambda r: classes(nb(MU, 2).rvs(N, r)), {}, 'null="nb"'),
    ("overdispersion", lambda r: r.binomial(K, r.beta(3 * expit(X), 3 * expit(-X))), TRIALS, "rat"),
    ("underdispersion", lambda r: r.binomial(1 + 2 * MU.astype(int), 0.5), {}, "too little"),
    ("extra_zeros", lambda r: sometimes(r, 0.2, 0, r.poisson(MU)), {}, 'null="zip"'),
    ("extra_zeros", lambda r: sometimes(r, 0.2, 0, r.binomial(K, expit(X))), TRIALS, "inflated"),
    ("extra_zeros", lambda r: sometimes(r, 0.5 * Z, 0, nb(MU, 5).rvs(N, r)), NB, "| x + z"),
    (
        "few_zeros",
        lambda r: stats.poisson.isf(r.random(N) * -np.expm1(-MU / 3), MU / 3),
        {},
        "truncate=(1, None)",
    ),
    ("floor", lambda r: np.maximum(r.poisson(2 * MU), 6), {}, '"<=6"'),
    ("ceiling", lambda r: np.minimum(r.poisson(MU), 7), {}, '"7+"'),
    (
        "ceiling",
        lambda r: stats.poisson.ppf(r.random(N) * stats.poisson.cdf(6, MU), MU),
        {},
        "truncate=(None, 6)",
    ),
    ("heaping", heaped, {}, "multiples of 5"),
    ("spike", lambda r: sometimes(r, 0.15, 6, r.poisson(MU)), {}, "6 is too common"),
    ("outlier", lambda r: np.where(np.arange(N) == 17, 60, r.poisson(MU)), {}, "60 in row r17"),
    ("heavy_tail", lambda r: r.poisson(MU * r.lognormal(0, 1.2, N)), NB, "in the top"),
    ("mixture", lambda r: r.poisson(MU * r.choice([1, 5], N)), NB, "two groups"),
    ("mean_form", lambda r: r.poisson(MU * np.exp(-0.7 * X**2)), {}, "x + z + I(x^2)"),
    ("mean_form", lambda r: r.poisson(MU * np.exp(0.6 * X * Z)), {}, "of x depends on z"),
    ("mean_form", lambda r: r.poisson(31 + 20 * X + 30 * Z), {}, "wrong link"),
    ("varying_dispersion", lambda r: nb(MU, 0.7 + 20 * Z).rvs(N, r), NB, '{"size": "~ z"}'),
]


@pytest.mark.parametrize(("name", "plant", "call", "words"), PLANTED, ids=[p[0] for p in PLANTED])
def test_a_planted_cause_comes_first(name, plant, call, words):
    first = planted(plant, **call).iloc[0]
    assert first.cause == name
    assert words in first.detail


def test_a_wrong_link_is_mended_by_terms_that_a_formula_can_write():
    mean = 31 + 20 * X + 30 * Z
    res = lpstat.fit("y ~ x + z", data=ROWS.assign(y=np.random.default_rng(1).poisson(mean)))
    assert "wrong link" in res.causes["detail"][0]
    null, mended = (
        np.abs(model.mean() / mean - 1).mean() for model in (res.null, res.recommend().model)
    )
    assert mended < null / 2
    assert "x:z" in res.recommend().call


def test_an_omitted_curve_is_not_called_overdispersion():
    causes = planted(lambda r: r.poisson(5 * MU * np.exp(-0.8 * X**2)))
    assert causes["cause"].tolist() == ["mean_form"]


def test_overdispersion_is_not_called_a_trend():
    assert planted(lambda r: nb(5 * MU, 2).rvs(N, r))["cause"].tolist() == ["overdispersion"]


def test_extra_zeros_are_not_put_down_to_rounding():
    causes = planted(lambda r: sometimes(r, 0.5, 0, heaped(r)))
    assert set(causes["cause"][:2]) == {"extra_zeros", "heaping"}


def test_a_remedy_keeps_the_rest_of_the_call():
    def plant(rng):
        return sometimes(rng, 0.4 * Z, 0, rng.poisson(K * MU * np.exp(-0.5 * X**2) / 10))

    causes = planted(plant, "y ~ x + z + offset(log(k)) | z", null="zip")
    assert causes["remedy"][0] == 'x="y ~ x + z + offset(log(k)) + I(x^2) | z"'


def test_a_model_that_passes_has_a_cause_exactly_when_it_has_a_trend():
    rng, seen = np.random.default_rng(2), set()
    for bend in np.repeat([0.0, 0.2], 3):
        res = lpstat.fit("y ~ x + z", data=ROWS.assign(y=rng.poisson(MU * np.exp(bend * X**2))))
        if res.pvalue > 0.05:
            seen.add(trend := res.test("trend").pvalue <= 0.05)
            assert bool(len(res.causes)) == trend
            assert set(res.causes["cause"]) <= {"mean_form", "varying_dispersion"}
    assert seen == {True, False}


def test_a_plain_series_has_the_causes_of_the_plain_fit():
    rng = np.random.default_rng(3)
    y = sometimes(rng, 0.2, 0, rng.poisson(5, N))
    series = lpstat.fit("y ~ 1", data={"y": y, "day": np.arange(N)}, time="day")
    pd.testing.assert_frame_equal(series.causes, lpstat.fit(y).causes)


def test_a_statsmodels_fit_has_the_causes_of_ours():
    data = ROWS.assign(y=nb(MU, 2).rvs(N, 4))
    theirs = lpstat.diagnose(smf.poisson("y ~ x + z", data).fit(disp=0)).causes
    pd.testing.assert_frame_equal(theirs, lpstat.fit("y ~ x + z", data=data).causes, atol=1e-3)


@pytest.mark.parametrize("form", ["distribution", "draws"])
@pytest.mark.parametrize(
    ("truth", "name", "words"),
    [
        (nb(0.7 * MU, 4), "mean_form", "run too high"),
        (nb(MU**1.6 / 3, 4), "mean_form", "too flat"),
        (nb(MU, 1), "overdispersion", "Pearson's ratio"),
    ],
)
def test_predictions(form, truth, name, words):
    rng, predicted = np.random.default_rng(5), nb(MU, 4)
    y = truth.rvs(N, rng)
    if form == "draws":
        res = lpstat.check(y, draws=predicted.rvs((200, N), rng))
    else:
        res = lpstat.check(y, predicted)
    first = res.causes.iloc[0]
    assert (first.cause, first.remedy) == (name, "")
    assert words in first.detail


@pytest.mark.parametrize(
    "predicted",
    [{"distribution": stats.geom(1 / (1 + MU), loc=-1)}, {"mean": MU, "null": "hurdle_poisson"}],
)
def test_predictions_of_any_family(predicted):
    rng = np.random.default_rng(7)
    y = sometimes(rng, 0.3, 0, sometimes(rng, 0.3, 6, nb(MU, 3).rvs(N, rng)))
    assert "spike" in lpstat.check(y, **predicted).causes["cause"].tolist()


def test_many_rows_are_sampled_but_a_wild_one_is_kept(monkeypatch):
    monkeypatch.setattr(stepwise, "SEARCHED_ROWS", (100, 200))
    y = np.random.default_rng(6).poisson(MU)
    y[17] = 200
    res = lpstat.fit("y ~ x + z", data=ROWS.assign(y=y))
    assert "200 in row r17" in res.causes["detail"][0]
    assert len(res._search.problem.y) < 120


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([0, 0, 1, 2, 5, 10, 40, 999]), min_size=8, max_size=30).filter(
        lambda y: len(set(y)) > 2
    ),
    st.sampled_from(["poisson", "nb"]),
)
def test_any_small_rejected_fit_has_a_cause_in_plain_figures(y, null):
    res = lpstat.fit("y ~ x", null, data={"y": y, "x": X[: len(y)]})
    causes = causes_frame(causes_of(search_rows(res._analysis, "rejected")))
    assert len(causes)
    assert causes["share"].sum() <= 1 + 1e-9
    assert not causes["detail"].str.contains(r"\b(?:nan|inf)\b").any()


def test_warpbreaks_needs_a_negative_binomial():
    causes = checked({"x": "breaks ~ wool*tension", "data": real("warpbreaks")})
    assert causes[["cause", "remedy"]].to_numpy().tolist() == [["overdispersion", 'null="nb"']]


def test_epil_is_overdispersed_and_has_no_mistaken_rows():
    causes = checked({"x": "y ~ lbase*trt + lage + V4", "data": real("epil")})
    assert causes["cause"].tolist() == ["overdispersion"]
    assert "Pearson's ratio is 4.4" in causes["detail"][0]


def test_salamanders_are_told_pearsons_ratio():
    data, formula = real("salamanders"), "count ~ spp + mined"
    glm = smf.glm(formula, data, family=sm.families.Poisson()).fit()
    first = checked({"x": formula, "data": data}).set_index("cause").loc["overdispersion"]
    assert [first.observed, first.expected] == pytest.approx([glm.pearson_chi2 / glm.df_resid, 1])
    assert f"Pearson's ratio is {first.observed:.2g}" in first.detail


def test_salamanders_zeros_need_a_formula():
    first = checked({"x": "count ~ spp + mined", "data": real("salamanders"), **NB}).iloc[0]
    assert first.cause == "extra_zeros"
    assert first.remedy == 'x="count ~ spp + mined | spp + mined", null="zinb"'
    assert f"by {1693.3 - 1674.1:.1f}" in first.detail  # R's glmmTMB


def test_grouseticks_are_given_a_term_that_can_be_added():
    causes = checked({"x": "TICKS ~ C(YEAR) + HEIGHT", "data": real("grouseticks"), **NB})
    assert causes["detail"][0].startswith("The effect of HEIGHT depends on YEAR")
    assert causes["remedy"][0] == 'x="TICKS ~ C(YEAR) + HEIGHT + C(YEAR):HEIGHT"'
    assert not causes["detail"].str.contains("follows YEAR").any()


@pytest.mark.parametrize(
    ("level", "power", "words"), [(3.0, 0.7, "too spread out"), (0.3, 1.35, "too flat")]
)
def test_a_wrong_level_does_not_turn_the_slope_of_predictions(level, power, words):
    rng = np.random.default_rng(0)
    predicted = np.exp(rng.normal(0.5, 0.6, 2000))
    y = rng.poisson(level * predicted**power)
    assert words in lpstat.check(y, mean=predicted).causes["detail"][0]


def test_a_wrong_level_does_not_turn_the_slope_of_chances():
    rng = np.random.default_rng(0)
    odds = rng.normal(-3, 0.7, 2000)
    y = rng.binomial(20, expit(0.5 + 0.7 * odds))
    assert "too spread out" in lpstat.check(y, stats.binom(20, expit(odds))).causes["detail"][0]


def test_separated_rows_are_no_evidence_of_a_changing_spread():
    rng, g = np.random.default_rng(0), np.arange(600) % 3
    y = np.select([g == 1, g == 2], [rng.poisson(5, 600), nb(5, 3).rvs(600, rng)])
    causes = lpstat.fit("y ~ C(g)", "nb", data={"y": y, "g": g}).causes.set_index("cause")
    detail = causes["detail"]["varying_dispersion"]
    assert "where g is 1" in detail
    assert "where it is 2" in detail
