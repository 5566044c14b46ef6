"""Designs that lack full rank, against R's glm. aliased.R wrote the data and the answers."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

import lpstat
from lpstat import LPStatWarning

HERE = Path(__file__).parent
DATA = pd.read_csv(HERE / "aliased_data.csv")
R = json.loads((HERE / "aliased_answers.json").read_text())


def fit(formula, **options):
    with pytest.warns(LPStatWarning, match="aliased"):
        return lpstat.fit(formula, data=DATA, **options)


def by_statsmodels(formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = smf.glm(formula, DATA, family=sm.families.Poisson()).fit()
    with pytest.warns(LPStatWarning, match="aliased"):
        return lpstat.diagnose(theirs)


def as_in_r(name):
    return re.sub(r"\[(?:T\.)?(\w+)\]", r"\1", name).replace("Intercept", "(Intercept)")


@pytest.mark.parametrize("route", [fit, by_statsmodels])
@pytest.mark.parametrize("answer", R["poisson"], ids=lambda answer: answer["formula"])
def test_the_same_coefficients_are_aliased_as_in_glm(answer, route):
    res = route(answer["formula"])
    params, bse = (part.rename(as_in_r)[answer["names"]] for part in (res.params, res.bse))
    assert params.tolist() == approx([value or 0 for value in answer["coef"]], abs=1e-7)
    assert bse.tolist() == approx([value or np.inf for value in answer["se"]], rel=1e-4)
    assert res.aic == approx(answer["aic"])
    assert res.nobs - np.isfinite(res.bse).sum() == answer["df"]


def test_a_negative_binomial_counts_the_rank():
    res = fit("y ~ a * c", null="nb")
    assert (res.aic, res.params["size"]) == approx((R["nb"]["aic"], R["nb"]["size"]), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "without", "name"),
    [
        ({"formula": "y ~ x + twice"}, {"formula": "y ~ x"}, "twice"),
        (
            {"formula": "y ~ x | x + twice", "null": "hurdle_poisson"},
            {"formula": "y ~ x | x", "null": "hurdle_poisson"},
            "zero_twice",
        ),
        (
            {"formula": "y ~ x", "null": "nb", "params": {"size": "~ one + z"}},
            {"formula": "y ~ x", "null": "nb", "params": {"size": "~ z"}},
            "size_one",
        ),
    ],
)
def test_an_aliased_column_changes_nothing(options, without, name):
    res, plain = fit(**options), lpstat.fit(without.pop("formula"), data=DATA, **without)
    assert res.params.drop(name).to_numpy() == approx(plain.params.to_numpy(), abs=1e-5)
    assert (res.aic, res.bic, res.pvalue) == approx((plain.aic, plain.bic, plain.pvalue), rel=1e-4)
    assert res.conf_int().loc[name].tolist() == [-np.inf, np.inf]


def test_profile_intervals_skip_the_aliased():
    found = fit("y ~ x + twice + z").conf_int(method="profile")
    plain = lpstat.fit("y ~ x + z", data=DATA).conf_int(method="profile")
    assert found.drop("twice").to_numpy() == approx(plain.to_numpy())
    assert found.loc["twice"].tolist() == [-np.inf, np.inf]


def test_the_summary_names_the_aliased_coefficient():
    text = " ".join(str(fit("y ~ a * b").summary()).split())
    assert "a[T.C]:b[T.y] is aliased" in text
    assert "nan" not in text


@pytest.mark.parametrize("route", [fit, by_statsmodels])
def test_a_row_in_an_empty_cell_is_named(route):
    res = route("y ~ a * c")
    seen = DATA.groupby(["a", "c"])["y"].mean()
    means = res.predict(seen.index.to_frame(index=False), "mean", sharpened=False)
    assert means.to_numpy() == approx(seen.to_numpy())
    new = pd.DataFrame({"a": [*"ABC"], "c": [*"xxy"]}, ["seen", "first", "second"])
    with pytest.warns(LPStatWarning, match="rows first, second is not estimable"):
        res.predict(new, "mean")


def test_a_new_row_must_keep_the_relation_among_the_columns():
    res = fit("y ~ sum + x + z + none")
    new = {"x": [0.1, 0.1, 0.1], "z": [0.7] * 3, "sum": [3.8, 3.801, 3.8], "none": [0, 0, 1e-9]}
    with pytest.warns(LPStatWarning, match="rows 1, 2 is not estimable"):
        res.predict(new, "mean")


def test_a_recommendation_names_such_a_row_too():
    with pytest.warns(LPStatWarning, match="aliased"):
        advice = lpstat.recommend("y ~ a * b", data=DATA)
    with pytest.warns(LPStatWarning, match="row 0 is not estimable"):
        advice.predict({"a": ["C"], "b": ["y"]}, "mean")


def test_more_columns_than_rows_are_fitted_if_the_rank_is_less():
    few = DATA.head(4)
    with pytest.warns(LPStatWarning, match="3 coefficients"):
        res = lpstat.fit("y ~ x + twice + one + none", data=few)
    assert res.llf == approx(lpstat.fit("y ~ x", data=few).llf)


def test_a_design_of_zeros_is_refused():
    with pytest.raises(lpstat.DataError, match="none is 0 in every row"):
        lpstat.fit("y ~ 0 + none", data=DATA)
