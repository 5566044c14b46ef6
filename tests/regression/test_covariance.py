"""Coefficient tables, robust errors, tests of terms and intervals, against R and statsmodels."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import lpstat

HERE = Path(__file__).parent
R = {k: np.array(v) for k, v in json.loads((HERE / "robust_answers.json").read_text()).items()}
EPIL = pd.read_csv(HERE / "epil.csv").assign(
    subject=np.repeat(np.arange(1, 60), 4), period=np.tile([1, 2, 3, 4], 59)
)
EPIL["w"] = 1 + EPIL.y % 5 + EPIL.subject / 10
EPIL["w0"] = EPIL.w * (EPIL.subject % 7 != 0)
EPIL["any"] = (EPIL.y > 4).astype(int)
BELTS = pd.read_csv(HERE / "seatbelts.csv").assign(t=np.arange(192))
BREAKS = pd.read_csv(HERE / "warpbreaks.csv")
FORMULA = "y ~ lbase + lage + V4"
FIGURES = ["estimate", "std_error", "statistic", "pvalue"]
CLUSTERED = {"groups": "subject", "cov_type": "cluster"}


def text_of(result, **options):
    return " ".join(str(result.summary(**options)).split())


def test_the_table_and_the_covariance_are_those_of_glm():
    res = lpstat.fit(FORMULA, data=EPIL)
    table = res.tidy("params")
    assert list(table) == ["term", *FIGURES, "conf_low", "conf_high"]
    assert table.term.tolist() == ["Intercept", "lbase", "lage", "V4"]
    assert_allclose(table[FIGURES[:3]], R["table"][:, :3], rtol=1e-5)
    assert_allclose(table.pvalue[2:], R["table"][2:, 3], rtol=1e-4)
    assert_allclose(res.cov_params(), R["vcov"], rtol=1e-5, atol=1e-10)
    assert res.cov_params().index.equals(res.params.index)
    assert res.tidy().equals(res.tidy("terms"))


def test_ratios_exponentiate_the_coefficients_alone():
    res = lpstat.fit(FORMULA, "nb", data=EPIL)
    plain, ratios = res.tidy("params", alpha=0.1), res.tidy("params", exponentiate=True, alpha=0.1)
    changed = ["estimate", "conf_low", "conf_high"]
    assert_allclose(ratios.loc[:3, changed], np.exp(plain.loc[:3, changed]))
    assert ratios.iloc[4].equals(plain.iloc[4])
    assert ratios.drop(columns=changed).equals(plain.drop(columns=changed))
    assert_allclose(plain.conf_high[1], plain.estimate[1] + 1.6448536 * plain.std_error[1])
    assert "rate ratio" in text_of(res, exponentiate=True)
    binary = lpstat.fit("any ~ lbase", "binomial", data=EPIL, params={"size": 1})
    assert "odds ratio" in text_of(binary, exponentiate=True)
    probit = lpstat.diagnose(smf.probit("any ~ lbase", EPIL).fit(disp=0))
    with pytest.raises(ValueError, match="probit"):
        probit.tidy("params", exponentiate=True)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("HC0", {"cov_type": "HC0"}),
        ("HC1", {"cov_type": "hc1"}),
        ("cluster", CLUSTERED),
        ("panel", {"groups": "subject", "time": "period", "cov_type": "HAC", "maxlags": 1}),
    ],
)
def test_errors_are_those_of_sandwich(name, options):
    res = lpstat.fit(FORMULA, data=EPIL.sample(frac=1, random_state=0), **options)
    assert_allclose(res.bse, R[name], rtol=1e-5)
    assert_allclose(np.diag(res.cov_params()), res.bse**2)


@pytest.mark.parametrize(("name", "maxlags"), [("HAC", None), ("HAC12", 12)])
def test_newey_west_errors_follow_the_times(name, maxlags):
    options = {"time": "t", "cov_type": "HAC", "maxlags": maxlags}
    res = lpstat.fit("DriversKilled ~ law + PetrolPrice", data=BELTS[::-1], **options)
    assert_allclose(res.bse, R[name], rtol=1e-5)


def test_clustered_errors_of_an_nb_are_those_of_statsmodels():
    cluster = {"cov_type": "cluster", "cov_kwds": {"groups": EPIL.subject}}
    theirs = smf.negativebinomial(FORMULA, EPIL).fit(maxiter=200, gtol=1e-9, disp=0, **cluster)
    res = lpstat.fit(FORMULA, "nb", data=EPIL, **CLUSTERED)
    assert_allclose(res.bse, theirs.bse * [1, 1, 1, 1, res.params["size"] ** 2], rtol=1e-4)
    assert_allclose(res.tidy("params").pvalue[2:4], theirs.pvalues[2:4], rtol=1e-3)


def test_a_family_with_no_score_gets_the_same_sandwich():
    class Bare(lpstat.Family):
        name, parameters = "bare", (lpstat.Parameter("mu", lower=0),)

        def support(self, params):
            return 0, np.inf

        def logpmf(self, x, params):
            return stats.poisson.logpmf(x, params["mu"])

    res = lpstat.fit(FORMULA, Bare(), data=EPIL, **CLUSTERED)
    assert_allclose(res.bse, R["cluster"], rtol=1e-4)
    new = {"lbase": [-1, 0, 2], "lage": [0, 0.3, -0.2], "V4": [0, 1, 0]}
    found = lpstat.fit(FORMULA, Bare(), data=EPIL).predict(new, "mean", interval=0.9)
    assert_allclose(found, R["interval"], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("survey", FORMULA, {"weights": "w"}),
        ("survey_cluster", FORMULA, {"weights": "w", **CLUSTERED}),
        ("survey_cluster", FORMULA, {"weights": EPIL.w * 1e250, "groups": "subject"}),
        ("survey_zeros", FORMULA, {"weights": "w0", **CLUSTERED}),
        (
            "survey_binary",
            "any ~ lbase + V4",
            {"weights": "w", "null": "binomial", "params": {"size": 1}, **CLUSTERED},
        ),
    ],
)
def test_weighted_fits_are_those_of_svyglm(name, formula, options):
    table = lpstat.fit(formula, data=EPIL, **options).tidy("params")[: len(R[name])]
    assert_allclose(table[FIGURES[:3]], R[name][:, :3], rtol=1e-5)
    assert_allclose(table.pvalue, R[name][:, 3], rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "formula", "terms"),
    [
        ("drop_additive", "breaks ~ wool + tension", ["wool", "tension"]),
        ("drop_crossed", "breaks ~ wool * tension", ["wool:tension"]),
    ],
)
def test_anova_is_drop1(name, formula, terms):
    table = lpstat.fit(formula, data=BREAKS).anova()
    assert table.term.tolist() == terms
    assert_allclose(table[["df", "aic", "statistic", "pvalue"]], R[name], rtol=1e-5, atol=1e-12)
    theirs = lpstat.diagnose(smf.poisson(formula, BREAKS).fit(disp=0)).anova()
    assert_allclose(theirs.statistic, table.statistic)


def test_anova_counts_the_rank_of_a_term():
    gap = BREAKS.query("not (wool == 'A' and tension == 'M')")
    with pytest.warns(lpstat.LPStatWarning):
        res = lpstat.fit("breaks ~ wool * tension", data=gap)
    assert_allclose(res.anova()[["df", "aic", "statistic", "pvalue"]], R["drop_empty_cell"], 1e-5)


def test_anova_with_a_sandwich_is_walds_test():
    res = lpstat.fit("y ~ lbase + C(period)", data=EPIL, weights="w", **CLUSTERED)
    row = res.anova().set_index("term").loc["C(period)"]
    assert row["method"] == "Wald"
    assert_allclose([row.df, row.statistic, row.pvalue], R["survey_term"], rtol=1e-5)


def test_anova_tests_every_formula_and_a_factor_of_many_levels(rows):
    table = lpstat.fit("z ~ x | t", "zinb", data=rows).anova().set_index("term")
    whole, part = (lpstat.fit(f, "zinb", data=rows).llf for f in ("z ~ x | t", "z ~ x"))
    assert table.index.tolist() == ["x", "zero_t"]
    assert table.statistic["zero_t"] == pytest.approx(2 * (whole - part), abs=1e-5)
    data = EPIL.query("subject != 58")
    fits = [
        lpstat.fit(f"y ~ {side}", data=data) for side in ("C(subject) + V4", "V4", "C(subject)")
    ]
    table = fits[0].anova()
    assert table.df.tolist() == [57, 1]
    assert_allclose(table.statistic, [2 * (fits[0].llf - fit.llf) for fit in fits[1:]], rtol=1e-7)


def test_a_term_with_more_columns_than_clusters_has_no_test():
    data = EPIL.assign(half=EPIL.subject % 3)
    row = lpstat.fit("y ~ C(period)", data=data, groups="half", cov_type="cluster").anova().iloc[0]
    assert (row["method"], row.pvalue) == ("none", 1.0)


def test_intervals_for_means_are_those_of_glm():
    res = lpstat.fit(FORMULA, data=EPIL)
    new = pd.DataFrame({"lbase": [-1, 0, 2], "lage": [0, 0.3, -0.2], "V4": [0, 1, 0]}, list("abc"))
    found = res.predict(new, "mean", interval=0.9)
    assert list(found) == ["mean", "conf_low", "conf_high"]
    assert found.index.equals(new.index)
    assert_allclose(found, R["interval"], rtol=1e-5)
    assert_allclose(
        res.predict(None, "mean", interval=0.9), res.predict(EPIL, "mean", interval=0.9)
    )
    with pytest.raises(ValueError, match="interval="):
        res.predict(new, interval=0.9)
    with pytest.raises(ValueError, match="between 0 and 1"):
        res.predict(new, "mean", interval=95)


def test_the_interval_of_an_inflated_mean_allows_for_both_parts(rows):
    res = lpstat.fit("z ~ x", "zinb", data=rows, exposure="t", cov_type="HC0")
    found = res.predict({"x": [1.0], "t": [3.0]}, "mean", interval=0.95).iloc[0]
    b = res.params
    mean = 3 * (1 - b["zero"]) * np.exp(b["Intercept"] + b["x"])
    slopes = pd.Series({"Intercept": 1, "x": 1, "size": 0, "zero": -1 / (1 - b["zero"])})
    reach = 1.959964 * np.sqrt(slopes @ res.cov_params() @ slopes)
    assert_allclose(found, mean * np.exp([0, -reach, reach]), rtol=1e-5)


def test_a_rejected_null_shows_robust_errors_and_keeps_bse():
    res = lpstat.fit(FORMULA, data=EPIL)
    text = text_of(res)
    assert f"{R['HC0'][1]:.3g}" in text
    assert 'cov_type="HC0"' in text
    assert_allclose(res.bse, R["table"][:, 1], rtol=1e-5)
    grouped = text_of(lpstat.fit(FORMULA, "nb", data=EPIL, groups="subject"))
    assert f"{lpstat.fit(FORMULA, 'nb', data=EPIL, **CLUSTERED).bse['lbase']:.3g}" in grouped
    assert 'cov_type="cluster"' in grouped


def test_a_null_that_fits_shows_its_own_errors(rows):
    res = lpstat.fit("y ~ x", data=rows, exposure="t")
    assert "robust" not in text_of(res)
    assert f"{res.bse['x']:.3g}" in text_of(res)


def test_one_sample_has_a_covariance_and_robust_errors(nmes):
    y = nmes.visits
    robust = lpstat.fit(y, cov_type="HC0")
    assert robust.bse["mu"] == pytest.approx(y.std(ddof=0) / len(y) ** 0.5, rel=1e-6)
    assert lpstat.fit(y, cov_type="HC1").bse["mu"] == pytest.approx(y.sem(), rel=1e-6)
    assert f"{robust.bse['mu']:.3g}" in text_of(lpstat.fit(y))
    for cov_type in ("nonrobust", "HC0"):
        table = lpstat.fit(y, "zip", cov_type=cov_type)
        by_row = lpstat.fit("visits ~ 1", "zip", data=nmes, exposure=1, cov_type=cov_type)
        slopes = np.array([table.params["mu"], 1])
        assert_allclose(table.cov_params(), by_row.cov_params() * np.outer(slopes, slopes), 1e-3)
    assert_allclose(table.tidy("params")[["conf_low", "conf_high"]], table.conf_int())
    assert pickle.loads(pickle.dumps(robust)).bse.equals(robust.bse)


def test_parameters_that_are_not_estimated_have_no_covariance(rows):
    held = lpstat.fit("z ~ x", "nb", data=rows, params={"size": 2}).cov_params()
    assert not held["size"].any()
    at_limit = lpstat.fit(np.repeat([1, 2, 3], 20), "nb").cov_params()
    assert at_limit.loc["size"].tolist() == [0, np.inf]
    with pytest.raises(ValueError, match="whole number"):
        lpstat.fit(rows.s.clip(0, 5), "binomial", params={"size": None}).cov_params()


GIVEN = [
    ("HC0", {}),
    ("cluster", {"groups": EPIL.subject}),
    ("cluster", {"groups": EPIL.subject, "use_correction": False}),
    ("cluster", {"groups": EPIL[["subject", "period"]].to_numpy()}),
    ("HAC", {"maxlags": 3}),
    ("hac-panel", {"maxlags": 1, "groups": EPIL.subject}),
]


@pytest.mark.parametrize(("cov_type", "cov_kwds"), GIVEN)
def test_diagnose_keeps_the_covariance_that_it_is_given(cov_type, cov_kwds):
    model = smf.glm("y ~ lbase + lage", EPIL, family=sm.families.Poisson())
    theirs = model.fit(cov_type=cov_type, cov_kwds=dict(cov_kwds))
    res = lpstat.diagnose(theirs)
    assert_allclose(res.cov_params(), theirs.cov_params(), rtol=1e-8)
    assert res.test().title == ("LP test" if cov_type == "HC0" else "Robust LP test")
    assert res.pvalue < 0.01


def test_diagnose_tests_clusters_as_fit_does():
    cluster = {"cov_type": "cluster", "cov_kwds": {"groups": EPIL.subject}}
    theirs = smf.negativebinomial(FORMULA, EPIL).fit(maxiter=200, gtol=1e-9, disp=0, **cluster)
    res, own = lpstat.diagnose(theirs), lpstat.fit(FORMULA, "nb", data=EPIL, **CLUSTERED)
    assert_allclose(res.bse, own.bse, rtol=1e-4)
    assert res.pvalue == pytest.approx(own.pvalue, abs=0.002)


@pytest.mark.parametrize("side", ["1", "t"])
def test_diagnose_keeps_the_covariance_of_an_inflated_model(rows, side):
    design = sm.add_constant(rows[["x"]])
    inflation = None if side == "1" else sm.add_constant(rows[["t"]])
    with warnings.catch_warnings(action="ignore"):
        model = sm.ZeroInflatedNegativeBinomialP(rows.z, design, inflation)
        theirs = model.fit(maxiter=500, gtol=1e-9, disp=0, cov_type="HC0")
    formula = "z ~ x" + " | t" * (side == "t")
    own = lpstat.fit(formula, "zinb", data=rows, cov_type="HC0")
    assert_allclose(lpstat.diagnose(theirs).cov_params(), own.cov_params(), rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC9"}, "Unknown cov_type"),
        ({"cov_type": "cluster"}, "groups="),
        ({"cov_type": "HAC"}, "time="),
        ({"maxlags": 2}, "HAC"),
        ({"cov_type": "HAC", "time": "period", "maxlags": 4}, "longest series"),
        ({"cov_type": "nonrobust", "weights": "w"}, "freq="),
        ({"cov_type": "HC0", "weights": "w", "groups": "subject"}, "Leave cov_type"),
    ],
)
def test_a_covariance_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lpstat.fit(FORMULA, data=EPIL, **options)
    with pytest.raises(ValueError, match=message):
        lpstat.fit("y", data=EPIL, **options)
