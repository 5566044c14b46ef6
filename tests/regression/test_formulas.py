"""Formulas in `fit`: estimates against R, the kinds of input, and the refusals."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpstat
from lpstat import DataError, LPStatWarning
from lpstat.model import newton

FULL = "visits ~ hospital + health + chronic + gender + school + insurance"
ZERO = " | chronic + insurance"


# From R's glm, MASS::glm.nb and pscl::zeroinfl.
@pytest.mark.parametrize(
    ("formula", "null", "llf", "params"),
    [
        (FULL, "poisson", -17971.612811, {"chronic": 0.14663928}),
        (FULL, "nb", -12170.553598, {"chronic": 0.17491552, "size": 1.20660354}),
        (FULL, "zip", -16301.912034, {"chronic": 0.10348605, "zero": 0.14925523}),
        (FULL, "zinb", -12168.318179, {"zero": 0.01714897, "size": 1.28379911}),
        (FULL + ZERO, "zip", -16162.354356, {"zero_chronic": -0.56076538}),
        (FULL + ZERO, "zinb", -12102.465802, {"chronic": 0.13172053, "zero_chronic": -1.3022295}),
        (
            "chronic + I(8 - chronic) ~ school + gender",
            "binomial",
            -7238.3866839,
            {"school": -0.01891096},
        ),
    ],
)
def test_estimates_match_r(nmes, formula, null, llf, params):
    res = lpstat.fit(formula, data=nmes, null=null)
    assert res.llf == pytest.approx(llf, abs=1e-5)
    assert res.params[list(params)].to_dict() == pytest.approx(params, abs=2e-6)


def test_errors_and_exposure_match_r(nmes):
    assert lpstat.fit(FULL, data=nmes).bse["chronic"] == pytest.approx(4.5796975e-3, rel=1e-5)
    res = lpstat.fit(FULL + ZERO, data=nmes, null="zip")
    assert res.bse["zero_chronic"] == pytest.approx(4.3642114e-2, rel=1e-4)
    for given in ({"exposure": nmes.school + 1}, {"offset": np.log(nmes.school.to_numpy() + 1)}):
        res = lpstat.fit("visits ~ chronic", data=nmes, null="nb", **given)
        assert (res.llf, res.params["size"]) == pytest.approx((-12685.960751, 0.94047569))


@pytest.mark.parametrize("options", [{}, {"truncate": (0, 100)}, {"freq": "chronic"}])
def test_no_covariates_is_the_plain_fit(nmes, options):
    res, plain = (lpstat.fit(x, data=nmes, null="nb", **options) for x in ("visits ~ 1", "visits"))
    assert type(res) is lpstat.FitResult
    assert res.to_dict() == plain.to_dict()
    assert str(res.summary()) == str(plain.summary())


@pytest.mark.parametrize("null", ["poisson", "nb", "zip", "zinb"])
def test_constant_offset_agrees_with_the_plain_kernel(rows, null):
    options = {"data": rows, "null": null, "select": [2, 3]}
    res, plain = lpstat.fit("z ~ 1", offset=1.0, **options), lpstat.fit("z", **options)
    for name in ("llf", "aic", "coef", "coef_se", "statistic", "kl"):
        assert_allclose(getattr(res, name), getattr(plain, name), atol=1e-6, err_msg=name)
    columns = ["observed", "expected"]  # only a regression's sharpened model keeps the mean
    assert_allclose(res.augment()[columns], plain.augment()[columns], atol=1e-5)
    assert list(res.glance()) == list(plain.glance())
    assert res.test().calibration == plain.test().calibration == "asymptotic"
    assert np.log(res.pvalue) == pytest.approx(np.log(plain.pvalue), rel=1e-4)


def test_a_column_name_is_never_evaluated(capsys):
    for name in ("print('ran')", "y ~ print('ran')"):
        assert lpstat.fit(name, data={name: [1, 2, 3], "y": [0, 0, 0]}).params["mu"] == 2
    with pytest.raises(DataError, match="Unknown column"):
        lpstat.fit("print('ran')", data={"y": [1]})
    assert not capsys.readouterr().out


def test_tables_and_names_of_every_kind(rows):
    polars = pytest.importorskip("polars")
    rows["f"] = rows.b > 0
    expected = lpstat.fit("y ~ x + g + f", data=rows).coef
    for data in (
        polars.from_pandas(rows),
        rows.to_dict("list"),
        rows.convert_dtypes(),
        rows.convert_dtypes(dtype_backend="pyarrow"),
        rows.astype({"g": pd.CategoricalDtype(list("zcba")), "y": "uint8"}),
    ):
        assert_allclose(lpstat.fit("y ~ x + g + f", data=data).coef, expected, atol=1e-8)
    odd = rows.rename(columns={"y": "n ~ y", "x": "a|<b>"})
    res = lpstat.fit('Q("n ~ y") ~ `a|<b>` + g + f', data=odd)
    assert_allclose(res.coef, expected, atol=1e-8)
    assert "<b>" not in res.summary().as_html()


def test_a_term_may_use_the_callers_names(rows):
    power = 2  # noqa: F841
    res = lpstat.fit("y ~ np.power(x, power) + center(t)", data=rows.assign(size=1))
    copy = pickle.loads(pickle.dumps(res))
    assert_allclose(copy.predict(rows.head(), "mean"), res.predict(which="mean").head())


def test_a_covariate_may_share_a_parameters_name(rows):
    res = lpstat.fit("z ~ size", data=rows.assign(size=rows.x), null="nb")
    assert list(res.params.index) == ["Intercept", "size", "null_size"]


def test_frequencies_equal_repeated_rows(rows):
    rows["w"] = rows.k % 3
    res = lpstat.fit("z ~ center(x)", data=rows, null="nb", freq="w")
    long = lpstat.fit("z ~ center(x)", data=rows.loc[rows.index.repeat(rows.w)], null="nb")
    for name in ("params", "bse", "llf", "coef", "pvalue"):
        assert_allclose(getattr(res, name), getattr(long, name), rtol=1e-8, err_msg=name)
    assert res.predict(which="mean").index.equals(rows.index[rows.w > 0])


def test_missing_rows_are_refused_or_counted(rows):
    rows.loc[3, "x"], rows.loc[4, "g"], rows.loc[5, "t"] = np.nan, None, np.nan
    with pytest.raises(DataError, match=r'x has a missing value in row 3.*missing="drop"'):
        lpstat.fit("y ~ x + g", data=rows)
    res = lpstat.fit("y ~ x + g", data=rows, exposure="t", missing="drop")
    assert res.llf == lpstat.fit("y ~ x + g", data=rows.dropna(), exposure="t").llf
    assert "Dropped: 3 observations" in res.summary()
    assert res.by(rows.k.to_numpy()).equals(res.by(rows.k.rename(None)))


def test_limits_of_the_range(rows):
    res, poisson = (
        lpstat.fit("s ~ x + log(k)", data=rows, null=null) for null in ("nb", "poisson")
    )
    assert res.params["size"] == np.inf
    assert res.llf == pytest.approx(poisson.llf, abs=1e-8)
    assert "the Poisson limit" in res.summary()
    assert json.loads(json.dumps(res.to_dict(), allow_nan=False))["params"]["size"] == "inf"
    res = lpstat.fit("I(y + 1) ~ x", data=rows, null="zip")
    assert res.params["zero"] == 0
    assert "no excess of zeros" in res.summary()


def test_binomial_trials(rows):
    by_column = lpstat.fit("s ~ x", data=rows, null="binomial", params={"size": "k"})
    assert lpstat.fit("s + I(k - s) ~ x", data=rows, null="binomial").llf == by_column.llf
    with pytest.warns(LPStatWarning, match="largest value"):
        lpstat.fit("s ~ x", data=rows, null="binomial")
    saturated = lpstat.fit("b ~ g", data=rows, null="binomial")
    assert (saturated.m, saturated.testable, saturated.pvalue) == (1, False, 1)
    assert "No test is possible" in saturated.summary()


def test_a_fit_that_does_not_converge_says_so(rows, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 0)
    with pytest.warns(LPStatWarning, match="did not converge"):
        res = lpstat.fit("z ~ x", data=rows, null="nb")
    assert "did not converge" in res.summary()


def test_separated_rows_are_named_and_score_nothing(rows):
    rows["y"] *= rows.g != "c"
    with pytest.warns(LPStatWarning, match=r"No finite estimate exists for g\[T.c\]:"):
        res = lpstat.fit("y ~ x + g", data=rows, m=3)
    rest = lpstat.fit("y ~ x + g", data=rows[rows.g != "c"], m=3)
    assert res.bse["g[T.c]"] == np.inf
    assert_allclose(res.tidy()["statistic"], rest.tidy()["statistic"], atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(x > 0) ~ x", {"null": "binomial"}, "perfect separation"),
        ("I(0 * y) ~ x", {}, "Every count is 0"),
        ("y ~ xx", {}, "Did you mean 'x'"),
        ("y ~ x +", {}, "cannot be used"),
        ("y ~ x ~ t", {}, "not a formula"),
        ("y ~ 0", {}, "no terms"),
        ("y ~ log(x)", {}, "nan in row 1"),
        ("t ~ x", {}, "not a whole number"),
        ("y + z ~ x", {}, "Two responses"),
        ("y ~ x | g", {}, "extra zeros"),
        ("y ~ x", {"exposure": "b"}, "must be above 0"),
        ("y ~ x", {"offset": [1, 2]}, "2 values"),
        ("y ~ x", {"offset": pd.Series(np.zeros(300), range(1, 301))}, "index"),
        ("y ~ x", {"freq": "t"}, "not a whole number"),
        ("y ~ x", {"freq": 10**15}, "limit"),
        ("y ~ x", {"truncate": (1, 99)}, "cannot be observed"),
        ("y ~ x", {"bins": [0, 1, 99]}, "bins="),
        ("y ~ x", {"support": "observed"}, "observed"),
        ("y ~ x", {"params": {"mu": 2}}, "cannot be held fixed"),
        ("y ~ x", {"null": "uniform"}, "no regression"),
        ("y ~ x", {"null": [0.5, 0.5]}, "must be a family"),
        ("y ~ x", {"missing": "skip"}, "missing="),
        ("s ~ x", {"null": "binomial", "params": {"size": 2}}, "impossible in 2 trials"),
        ("b ~ x", {"null": "binomial", "exposure": "t"}, "no exposure"),
        ("y", {"exposure": "t"}, "need a formula"),
    ],
)
def test_refusals(rows, formula, options, message):
    with pytest.raises(ValueError, match=message):
        lpstat.fit(formula, data=rows, **options)


def test_the_response_cannot_be_its_own_covariate():
    with pytest.raises(lpstat.DataError, match="also a covariate"):
        lpstat.fit("y ~ a + y", data={"y": [1, 2, 0, 3], "a": [0, 1, 2, 3]})
