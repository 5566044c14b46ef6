"""A coder becomes plain data and is rebuilt from them. Faulty data get a `DataError`."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import log1p
from numpy.testing import assert_allclose, assert_array_equal

from lpstat import DataError
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.stored import MOST_DEPTH, coder_as_data, coder_from_data
from lpstat.model.inputs.columns import frame_of
from lpstat.regression.statsmodels_coder import coder_of as statsmodels_coder
from lpstat.regression.statsmodels_fit import read

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=90), "z": rng.uniform(1, 9, 90)}).assign(
    g=list("abc") * 30,
    k=rng.integers(4, 8, 90),
    b=rng.random(90) < 0.5,
    y=rng.poisson(1, 90).clip(0, 4),
    day=pd.Timestamp("2024-01-30") + pd.to_timedelta(rng.integers(0, 4, 90), "D"),
)
DATA = DATA.assign(band=pd.cut(DATA.z, [0, 4, 9]), date=DATA.day.dt.date.astype("category"))
OWN = {"power": 2, "rates": {"a": 1.0, "b": 4.0, "c": 2.0}, "ln": log1p, "own": DATA.x.to_numpy()}
OWN |= {"doubled": lambda x: 2 * x, "knots": np.array([3.0, 5.0])}


def coder_of(text, **others):
    formula = Formula(text, list(DATA), OWN, others)
    frame = frame_of(DATA, formula.response_columns + formula.covariates, {})[0]
    return formula.learnt(frame, "mu")[2]


def reloaded(coder):
    return coder_from_data(json.loads(json.dumps(coder_as_data(coder), allow_nan=False)))


@pytest.mark.parametrize(
    "side",
    [
        "1",
        "g * x + b + band + date + offset(log(z)) | z",
        "C(g, Treatment('b')):center(x) + C(k, Sum) + C(b, Helmert) + standardize(z)",
        "poly(x, 3) + poly(z, 2, raw=TRUE) + ns(z, knots=knots) + bs(x, df=5) + scale(k)",
        "cr(z, df=4, constraints='center') + te(cr(x, df=3), cc(k, df=3), constraints='center')",
        "cut(z, c(-Inf, median(z), Inf)) + relevel(factor(k), '6')",
        "ordered(g) + interaction(g, b)",
        "I(z^power / max(z)) + I(x - x.mean()) + ln(z) + np.sqrt(z) + np.where(b, x, np.pi)",
        "x.clip(-1, 1) + g.isin(['a']) + g.astype(object).map(rates) + b.astype(int)",
        "ifelse(g == 'a' | !b, pmax(x, 0), k %% 2) + I(k %in% 4:5) + is.na(x)",
        "as.Date(day) + C(day) + day.dt.month",
    ],
)
def test_a_rebuilt_coder_gives_the_same_columns(side):
    coder = coder_of(f"y ~ {side}", size="~ g")
    again = reloaded(coder)
    assert again.columns == coder.columns
    assert coder_as_data(again) == coder_as_data(coder)
    whole = coder(frame_of(DATA, coder.columns, {})[0])
    for name, matrix in again(frame_of(DATA[7:8], coder.columns, {})[0]).items():
        assert_allclose(matrix, whole[name][7:8], atol=1e-13)


def test_the_data_hold_no_rows():
    text = json.dumps(coder_as_data(coder_of("y ~ poly(x, 2) + ns(z, 3) + I(x - mean(own)) + g")))
    assert sum(repr(value) in text for value in [*DATA.x, *DATA.z]) == 2  # the boundary knots


def test_the_trials_are_stored():
    assert_array_equal(reloaded(coder_of("cbind(y, k - y) ~ x")).trials_in(DATA), DATA.k)


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("log(doubled(z))", "calls doubled"),
        ("x.rank()", r"calls \.rank\(\)"),
        ("z.map(doubled)", r"\.map\(\)"),
        ("np.cumsum(z)", "calls np.cumsum"),
        ("I(z * own)", "uses own, which has a value for each fitted row"),
    ],
)
def test_what_is_not_in_the_table_is_refused_by_name(side, message):
    coder = coder_of(f"y ~ {side}")
    with pytest.raises(DataError, match=f"cannot be saved.*{message}.*as a column"):
        coder_as_data(coder)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_statsmodels_coders_are_stored(engine, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    side = (
        "g * center(x) + C(k, Sum) + bs(z, df=4) + x.clip(-1, 1) + I(day.dt.month) + scale(k * z)"
    )
    by_name = sm.Poisson(DATA.y, DATA[["x", "b"]].astype(float).assign(two=2.0))
    for model in (smf.poisson(f"y ~ {side}", DATA), by_name):
        coder = reloaded(statsmodels_coder(model, read(model.fit(disp=0)).designs))
        assert_allclose(coder(frame_of(DATA[:3], coder.columns, {})[0])["mu"], model.exog[:3])


STORED = coder_as_data(coder_of("y ~ g:ns(z, 2) + cut(x, 2) + I(g == 'a' & x > 0) + poly(z, 2)"))


def with_tree(tree):
    data = copy.deepcopy(STORED)
    data["designs"]["mu"]["variables"][1]["tree"] = tree
    return data


def call(name, *arguments, **keywords):
    return {"call": name, "arguments": list(arguments), "keywords": keywords}


X = {"column": "x", "kind": "number", "levels": None, "ordered": False}


def test_only_known_functions_of_a_column_are_taken():
    deep = X
    for _ in range(MOST_DEPTH + 1):
        deep = call("exp", deep)
    for tree, message in [
        (call("print", X), "not a known function"),
        (call(".to_csv()", X), "not a known function"),
        (call("np.log", X, out=X), "keyword"),
        (call("**", {"constant": 9}, {"constant": 9}), "on no column"),
        (call("+", X, {"constant": {"pickle": ""}}), "not valid"),
        (call("+", *[X] * 60_000), "limits"),
        (deep, "nested"),
    ]:
        with pytest.raises(DataError, match=f"malformed.*{message}"):
            coder_from_data(with_tree(tree))


def places_in(data):
    keys = data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
    for key in keys:
        yield data, key
        yield from places_in(data[key])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.integers(0, len([*places_in(STORED)]) - 1),
    st.sampled_from([None, True, -1, 0, 3, 10**30, 0.5, "", "x", [], [[]], [1, 1], {}, X, ...]),
)
def test_damaged_data_get_a_data_error_or_still_code_rows(place, value):
    data = copy.deepcopy(STORED)
    holder, key = [*places_in(data)][place]
    if value is ...:
        del holder[key]
    else:
        holder[key] = value
    try:
        coder = coder_from_data(data)
        matrices = coder(frame_of(DATA[:5], coder.columns, {})[0])
    except DataError:
        return
    for name, matrix in matrices.items():
        assert matrix.shape == (5, len(coder.layouts[name].labels))
        assert np.isfinite(matrix).all()
