"""A formula means what it means in R, or is refused. r_formulas.R writes R's answers."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lpstat
from lpstat import DataError
from lpstat.model.formula.formula import Formula

HERE = Path(__file__).parent
DATA = pd.read_csv(HERE / "r_formulas_data.csv")
OLD, NEW = DATA[:150], DATA[150:]
ANSWERS = pd.read_csv(HERE / "r_formulas_answers.csv", dtype=str, keep_default_na=False)


def numbers(text):
    return np.array(text.split(), dtype=float)


def design(side, frame=OLD):
    return Formula(f"y ~ {side}", list(frame), {}, {}).learnt(frame, "mu")[0]["mu"]


@pytest.mark.parametrize("r", [*ANSWERS.itertuples()], ids=list(ANSWERS.formula))
def test_it_agrees_with_r(r):
    res = lpstat.fit(r.formula, r.null, data=OLD[r.columns.split() or list(OLD)])
    assert res.llf == pytest.approx(float(r.llf), rel=1e-8)
    if r.coef:
        estimates = res.params.drop("size", errors="ignore")
        assert_allclose(np.sort(estimates), numbers(r.coef), rtol=1e-5, atol=1e-6)
    # R predicts a binomial's probability, which is the mean of one trial.
    one_trial = {"size": 1} if r.null == "binomial" else {}
    options = {"which": "mean", "sharpened": False, **one_trial}
    assert_allclose(res.predict(OLD[:4], **options), numbers(r.fitted), rtol=1e-5)
    copy = pickle.loads(pickle.dumps(res))
    assert_allclose(copy.predict(NEW, **options), numbers(r.new), rtol=1e-5)
    assert_allclose(copy.predict(NEW[:1], **options), numbers(r.new)[:1], rtol=1e-5)


@pytest.mark.parametrize(
    "side",
    [
        "bs(z,df=4)+bs(x,knots=[-.5,0.5],degree=2,lower_bound=-4,upper_bound=4)",
        "0+bs(z,5,None,3,True)",
        "scale(z)+scale(x,ddof=1)+scale(k,False)+standardize(month)+center(income)",
        "C(g,Treatment('b'))*np.log(z)+C(month,Sum)+C(exp,levels=[3,2,1,0,-1,-2,-3])",
        "I((x>0)&(z<5))+I(~wet|(k%2==1))+I((x>0)*wet)+I(k//3)+I(-x**2)+I(1e-3*z**-1)",
        """Q("body.mass")+x.clip(-1,1).abs()+g.isin(["a"])+g.map({"a":1,"b":2,"c":5}).values[:]""",
        "(x+z+g)**2-x:g+g/k",
        "np.where(x>0,z,-1)+I(z-z.mean())+I(k/max(k))+round(x)+np.maximum.reduce([x,z])",
        "cr(z,df=3)+te(cr(x,df=3),cc(month,df=3))+(x>1)",
        "cr(z,df=4,constraints='center')+te(cr(x,df=3),cc(k,df=4),constraints='center')",
        "0+C(g,Helmert)+x:C(g,Diff)+z:C(g,Sum('a'))+k:C(g,Poly([1,2,9]))+C(month,Poly)",
        "C(g,Diff)+C(k%3,Helmert)+C(wet,Treatment(True))+C(np.digitize(x,[0,1]),[[1],[2],[4]])",
        "g:wet:C(k%2)+x:g:wet+z+np.column_stack([x,z]):g+I(x if True else z)",
    ],
)
def test_patsys_formulas_keep_their_names_and_numbers(side):
    theirs, ours = patsy.dmatrix(side, OLD), design(side)
    assert ours.labels == theirs.design_info.column_names
    assert_allclose(ours.matrix, theirs, atol=1e-9)


def test_names_of_the_new_terms():
    labels = design(
        "body.mass + poly(x,2,raw=TRUE) + factor(wet) + I(k%%2) + cut(z,c(0,5,9))"
    ).labels
    assert labels[1:] == [
        "factor(wet)[T.True]",
        "cut(z, c(0, 5, 9))[T.(5,9]]",
        "body.mass",
        "poly(x, 2, raw=TRUE)[0]",
        "poly(x, 2, raw=TRUE)[1]",
        "I(k %% 2)",
    ]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(
        [
            "I((z - mean(z)) / sd(z))",
            "I(z / max(z)) + I(x - np.median(x)) + I(k - k.mean())",
            "cut(z, quantile(z, 0:3 / 3), include.lowest=TRUE) + cut(x, 3)",
            "ns(z, knots=quantile(z, c(0.3, 0.6))) + poly(scale(x), 2)",
            "relevel(factor(month), '7') + interaction(g, wet) + ordered(exp)",
        ]
    ),
    st.lists(st.integers(0, 149), min_size=1, max_size=4),
)
def test_a_row_is_coded_alike_in_any_company(side, picked):
    designs, _, coder = Formula(f"y ~ {side}", list(OLD), {}, {}).learnt(OLD, "mu")
    assert_allclose(coder(OLD.iloc[picked])["mu"], designs["mu"].matrix[picked], atol=1e-12)


def test_offsets_add_up_and_may_be_in_any_parameters_formula():
    inside = lpstat.fit("y ~ x + offset(z / 9)", "nb", data=OLD, exposure="k", freq="month")
    outside = lpstat.fit("y ~ x", "nb", data=OLD, offset=np.log(OLD.k) + OLD.z / 9, freq="month")
    assert_allclose(inside.params, outside.params, rtol=1e-6)
    plain, moved = (
        lpstat.fit("y ~ x", "nb", data=OLD, params={"size": side})
        for side in ("~ x", "~ x + offset(2 * x - 1)")
    )
    assert_allclose(plain.params - moved.params, [0, 0, -1, 2], atol=1e-5)
    assert_allclose(*(r.predict(NEW, "var", sharpened=False) for r in (plain, moved)), rtol=1e-5)


def test_a_header_is_never_evaluated(capsys):
    headers = ["print('ran')", "') + print('ran') + Q('", "a`b", "lambda", "np.pi", "_rows", "C", 7]
    values = np.random.default_rng(0).normal(size=(150, len(headers)))
    data = pd.DataFrame(values, columns=headers).assign(y=OLD.y)
    res = lpstat.fit("y ~ .", data=data)
    tame = data.set_axis([*"abcdefgh", "y"], axis=1)
    assert_allclose(res.params, lpstat.fit("y ~ .", data=tame).params)
    assert_allclose(res.predict(data, "mean", sharpened=False), res.null.mean())
    assert not capsys.readouterr().out


def test_a_dot_may_stand_for_many_columns_or_for_none():
    names = [f"x{k}" for k in range(1200)]
    assert Formula("y ~ . - x5", [*names, "y"], {}, {}).covariates == names[:5] + names[6:]
    assert Formula("y ~ .", ["y"], {}, {}).intercept_only


def test_the_callers_names_and_rs_live_together():
    c, T = 2, 3  # noqa: F841

    def ns(x):
        return x**3

    res = lpstat.fit("y ~ I(z^c / T) + I(month %in% c(1, 2)) + ns(x)", data=OLD)
    same = lpstat.fit("y ~ I(z * z / 3) + I(month < 3) + I(x**3)", data=OLD)
    assert_allclose(res.params, same.params)


@pytest.mark.parametrize("null", ["poisson", "zip"])
@pytest.mark.parametrize(
    "side",
    [
        "x + (1|month)",
        "(1 | g) + x",
        "(x || g)",
        "x + (0 + x | g / class)",
        "x * (z + (1 | g:class))",
        "x + 1|month",
        "x || g",
        "x + 1|g + 1|class",
        "x | z + (1|g)",
        "x + I(1 | month)",
        'x + s(g, bs="re")',
        "x + s(x, g, bs='fs')",
        "x + f(g, model='iid')",
        "x + random(g)",
        "x + Error(g)",
        "x + ar1(month + 0 | g)",
        "x, random = ~1|g",
    ],
)
def test_random_effects_are_refused(side, null):
    with pytest.raises(DataError, match=r'fixed effects only.*groups="g".*C\(g\).*check\(draws'):
        lpstat.fit(f"y ~ {side}", null, data=OLD)


def test_a_bar_outside_brackets_is_only_for_the_zeros():
    with pytest.raises(DataError, match="fixed effects only"):
        lpstat.fit("y ~ 1|g", data=OLD)
    for params in ({"size": "~ 1|g"}, {"size": "~ (1|g)"}, {"random": "~ 1|g"}):
        with pytest.raises(DataError, match="fixed effects only"):
            lpstat.fit("y ~ x", "nb", data=OLD, params=params)
    assert "zero_g[T.b]" in lpstat.fit("y ~ 1|g", "zip", data=OLD).params


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ . - xx", "Unknown column 'xx'"),
        ("y ~ body.mas", "Did you mean 'body.mass'"),
        ("y ~ x:offset(z)", "cannot be crossed"),
        ("y ~ x - offset(z)", "taken away"),
        ("y ~ I(offset(z))", "term of its own"),
        ("y ~ offset(log(exp))", r"offset\(log\(exp\)\) is .* not finite"),
        ("y ~ offset(g)", "needs numbers"),
        ("y ~ as.numeric(g)", r"as.numeric\(g\).*needs numbers"),
        ("y ~ as.numeric(factor(month))", "needs numbers"),
        ("y ~ poly(x, z, degree=2)", "one variable"),
        ("y ~ poly(exp, 7)", "7 distinct values"),
        ("y ~ poly(log(x), 2)", "holds -inf"),
        ("y ~ ns(pmax(x, 0), 4)", "reach the boundary"),
        ("y ~ bs(z, df=2)", "df"),
        ("y ~ ns(z, knots=20)", "must lie from"),
        ("y ~ relevel(month, 3)", "needs a factor"),
        ("y ~ relevel(g, 'q')", "not a level"),
        ("y ~ factor(g, levels=c('a', 'b'))", "'c' is not among"),
        ("y ~ cut(month, c(1, 6, 12))", "include.lowest"),
        ("y ~ I(x %*% z)", "cannot be used"),
        ("y ~ s(x)", r"use ns\("),
        ("y ~ lag(x)", r"lag\(\)"),
        ("y ~ d$x", "Name the column alone"),
        ("y ~ I(z - z[1])", "counts from 1"),
        ("y ~ (x", "brackets"),
        ("y ~ I(x, ')", "cannot be used"),
        ("y / k ~ x", "not a whole number"),
        ("factor(wet) ~ x", "a count for each row"),
        ("cbind(hits, k) ~ x", "Two responses"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=message):
        lpstat.fit(formula, data=OLD)


def test_a_level_that_the_fit_never_saw_is_refused():
    with pytest.raises(DataError, match=r"factor\(month\).*13 is not among"):
        lpstat.fit("y ~ factor(month)", data=OLD).predict({"month": [13]})


@pytest.mark.parametrize("term", ["C(month)", "x:factor(month)", "relevel(as.factor(month), 3)"])
def test_by_keeps_a_factors_levels(term):
    data = OLD.astype({"month": float})
    res = lpstat.fit(f"y ~ {term} + k", data=data)
    table = res.by("month")
    assert table.group.unique().tolist() == [str(month) for month in range(1, 13)]
    assert table.equals(res.by(OLD.month.astype("category")))
    assert res.by("k").group.nunique() == 5
