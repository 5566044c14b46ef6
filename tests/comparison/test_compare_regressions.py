"""`compare` with formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import lpstat

rng = np.random.default_rng(5)
DATA = pd.DataFrame({"x": rng.normal(size=400), "t": rng.uniform(1, 4, 400)})
DATA["y"] = rng.negative_binomial(3, 3 / (3 + DATA["t"] * np.exp(1 + DATA["x"] / 2)))
DATA["z"] = DATA["y"] * (rng.random(400) > expit(-1 - 2 * DATA["x"]))
DATA["hits"] = rng.binomial(20, rng.beta(3, 3, 400))


def test_families_are_ranked_as_statsmodels_would():
    nulls = ["poisson", "nb", "uniform", "binomial"]
    ranking = lpstat.compare("y ~ x", nulls, data=DATA, exposure="t")
    table = ranking.table
    assert list(table.index) == ["nb", "poisson", "uniform", "binomial"]
    for name, peer in (("poisson", smf.poisson), ("nb", smf.negativebinomial)):
        aic = peer("y ~ x", DATA, exposure=DATA["t"]).fit(disp=0).aic
        assert table.loc[name, "aic"] == pytest.approx(aic, abs=1e-3)
    assert table.loc["poisson", "failure"].startswith("over-dispersed")
    assert table.loc["nb", "pvalue"] == ranking.best.pvalue > 0.05
    assert table["reason"][2:].str.startswith("Not applicable").all()
    assert "Model: y ~ x, with exposure t" in str(ranking.summary())
    assert json.loads(json.dumps(ranking.to_dict(), allow_nan=False))["best"] == "nb"
    assert len(ranking.plot().axes) == 2


def test_each_family_is_fitted_once_with_each_formula():
    ranking = lpstat.compare(["z ~ x", "z ~ x | x"], ["nb", "zinb"], data=DATA, exposure="t")
    assert ranking.table["n_params"].to_dict() == {"zinb: x | x": 5, "zinb: x": 4, "nb: x": 3}
    assert ranking.table.index[0] == "zinb: x | x"


def test_a_family_with_no_extra_zeros_says_that_it_left_their_terms_out():
    table = lpstat.compare("z ~ x | x", ["poisson", "zip"], data=DATA).table
    assert table.loc["poisson", "aic"] == pytest.approx(lpstat.fit("z ~ x", data=DATA).aic)
    assert "left out" in table.loc["poisson", "note"]


def test_successes_get_the_families_with_trials():
    table = lpstat.compare("cbind(hits, 20 - hits) ~ x", data=DATA).table
    assert list(table.index[table["reason"] == ""]) == ["beta_binomial", "binomial"]


def test_no_covariates_is_one_sample():
    assert isinstance(lpstat.compare("y ~ 1", ["nb"], data=DATA).best, lpstat.FitResult)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (["y ~ x", "z ~ x"], {}, "different responses"),
        (["y ~ x", "y"], {}, "is not a formula"),
        (["y ~ x", "y ~ gaps"], {"missing": "drop"}, "keep different rows"),
        ("y", {"exposure": "t"}, "you need a formula"),
        ("y ~ gaps", {}, "missing value in row"),
    ],
)
def test_what_cannot_be_compared_is_refused(x, options, message):
    data = DATA.assign(gaps=DATA["x"].mask(DATA["t"] > 3.9))
    with pytest.raises(ValueError, match=message):
        lpstat.compare(x, ["poisson"], data=data, **options)


def test_extra_zeros_are_not_also_called_under_dispersion():
    data = DATA.assign(z=DATA["y"] * (np.arange(400) % 3 > 0))
    table = lpstat.compare("z ~ x", ["nb", "zip", "zinb"], data=data, exposure="t").table
    assert table.loc["nb", "failure"] == "too many zeros"
    assert table.loc["zip", "failure"] == "over-dispersed"


def test_long_names_stay_within_the_plot():
    terms = "x + log(t) + I(x^2) + x:log(t) + I(x^3)"
    figure = lpstat.compare([f"z ~ {terms} | {terms}", "z ~ x"], ["zinb", "zip"], data=DATA).plot()
    figure.canvas.draw()
    ax = figure.axes[1]
    legend, frame = ax.get_legend().get_window_extent(), ax.get_window_extent()
    assert frame.x0 <= legend.x0 < legend.x1 <= frame.x1
    assert frame.width > figure.bbox.width / 4


def test_no_one_formula_heads_a_table_of_several():
    assert "Model:" not in str(lpstat.compare(["z ~ x", "z ~ x | x"], ["zip"], data=DATA).summary())
    assert "Model: z ~ x | x" in str(lpstat.compare("z ~ x | x", ["zip"], data=DATA).summary())


def test_advice_to_use_a_family_that_is_behind_gives_its_ground():
    data = pd.read_csv(Path(__file__).parents[1] / "regression" / "warpbreaks.csv")
    ranking = lpstat.compare("breaks ~ wool * tension", ["nb", "discrete_weibull"], data=data)
    assert (ranking.table.index[0], ranking.recommend().family) == ("discrete_weibull", "nb")
    assert "Judged on observations left out in turn" in str(ranking.summary())
