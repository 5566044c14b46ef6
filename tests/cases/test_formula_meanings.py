"""Formulas that once meant something else than in R, and new rows that were coded wrongly."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import issparse

import lpstat
from lpstat import DataError, LPStatWarning
from lpstat.model.formula import layout
from lpstat.model.formula.formula import Formula
from lpstat.model.inputs.columns import frame_of

DATA = pd.read_csv(Path(__file__).parents[1] / "regression" / "random_formulas_data.csv")[:200]
DATA = DATA.assign(
    y=np.arange(1, 201) * 7 % 5,
    o=pd.Categorical(DATA.o, ["low", "mid", "high"], ordered=True),
    n=4 + DATA.k,
    code=pd.Categorical(DATA.k),
    date=pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(200), "D"),
)
FRAME = frame_of(DATA, list(DATA), {})[0]


def learnt(side, frame=FRAME, **options):
    designs, _, coder = Formula(f"y ~ {side}", list(frame), {}, {}).learnt(frame, "mu", **options)
    return designs["mu"], coder


# The rows in use and the sorted coefficients of R 4.2.2's glm.
@pytest.mark.parametrize(
    ("side", "rows", "coef"),
    [
        ("x + -1", 200, [0.04272139]),
        ("(x + z - 1)^2", 200, [-0.05731542, 0.1033125, 0.3510872]),
        ("z + (0 + x)", 200, [-0.002940752, 0.1035354]),
        ("(x - 1):g", 200, [-0.09820035, 0.080993, 0.1658997]),
        ("w + cut(x, 3)", 188, [-0.0009098232, 0.05851373, 0.1622436, 0.5743482]),
        ("pmax(x, w, na.rm=TRUE)", 200, [-0.03075322, 0.7175127]),
        ("ifelse(x > 0.5, 0, w)", 192, [0.009939415, 0.6917813]),
        ("x:abs(b)", 200, [0.003428448, 0.6931467]),
        ("scale(z, center=FALSE)", 200, [-0.1718411, 0.846818]),
        ("0 + ordered(k)", 200, [0.603535, 0.674099, 0.7801586]),
        ("as.character(k)", 200, [0.07056396, 0.1766235, 0.603535]),
        (
            "(1 + x) * g",
            200,
            [-0.1594237, -0.1331968, -0.08605253, 0.002687644, 0.02620935, 0.7893287],
        ),
        ("I(x * !b)", 200, [-0.002891907, 0.6932509]),
        ("I(o > 'low')", 200, [0.3130552, 0.4788926]),
        ("w + poly(z, 2)", 188, [-1.122138, 0.003528316, 0.0501403, 0.6805106]),
        ("0 + I((x > 0) * b)", 200, [0.7576857]),
        ("I(h %in% 'u')", 200, [0.1013628, 0.636635]),
        ("I(factor(k) == '2')", 200, [0.1456055, 0.634553]),
        ("factor(k, labels=c('p', 'p', 'q'))", 200, [-0.02582788, 0.6999269]),
        (
            "relevel(factor(g, levels=c('q', 'a', 'b', 'c')), 3)",
            200,
            [0.02667423, 0.1607124, 0.6306268],
        ),
        ("I(poly(x, 2) * z)", 200, [-0.0993012, -0.08875763, 0.6944266]),
    ],
)
def test_the_fit_is_rs(side, rows, coef):
    res = lpstat.fit(f"y ~ {side}", data=DATA, missing="drop")
    assert res.nobs == rows
    assert_allclose(np.sort(res.params), coef, rtol=2e-6, atol=1e-8)


def test_breaks_come_from_the_dropped_rows_too():
    data = DATA.assign(w=DATA.w.where(DATA.x < 2))
    res = lpstat.fit("y ~ w + cut(x, 3)", data=data, missing="drop")
    same = lpstat.fit("y ~ w + third", data=data.assign(third=pd.cut(data.x, 3)), missing="drop")
    assert_allclose(res.params, same.params)


def test_a_logical_that_r_counts_keeps_its_name_where_its_column_is_the_same():
    assert learnt("abs(b) * x")[0].labels[1::2] == ["abs(b)[T.True]", "abs(b)[T.True]:x"]
    assert learnt("x:abs(b)")[0].labels == ["Intercept", "x:abs(b)"]


def test_each_column_belongs_to_a_term():
    expected = {"Intercept": [0], "g": [1, 2], "x": [3], "g:x": [4, 5]}
    terms = learnt("g * x")[0].terms
    assert {label: list(term.columns) for label, term in terms.items()} == expected
    assert [set(term.variables) for term in terms.values()] == [set(), {"g"}, {"x"}, {"g", "x"}]


def test_a_gap_is_refused_unless_it_is_dropped_or_asked_about():
    with pytest.raises(DataError, match=r'w has a missing value.*missing="drop"'):
        lpstat.fit("y ~ ifelse(x > 0.5, 0, w)", data=DATA)
    filled = lpstat.fit("y ~ w", data=DATA.fillna({"w": 0}))
    for term in ("ifelse(is.na(w), 0, w)", "w.fillna(0)"):
        res = lpstat.fit(f"y ~ {term}", data=DATA)
        assert_allclose(res.params, filled.params)
        assert_allclose(res.predict({"w": [None]}, "mean"), filled.predict({"w": [0]}, "mean"))


@pytest.mark.parametrize("term", ["np.where(w > 0, 1, 0)", "I(w > 0)", "np.greater(w, 0)"])
def test_a_gap_is_never_taken_for_false(term):
    res = lpstat.fit(f"y ~ {term}", data=DATA, missing="drop")
    assert res.nobs == DATA.w.count()
    with pytest.raises(DataError, match="w has a missing value in row 1"):
        res.predict({"w": [1, np.nan]})


def test_a_gap_in_a_response_that_is_compared_is_dropped():
    res = lpstat.fit("I(w > 0) ~ 1", data=DATA, missing="drop")
    assert res.params["mu"] == pytest.approx((DATA.w.dropna() > 0).mean())


def test_a_fault_in_a_dropped_row_does_not_matter():
    data = DATA.assign(z=DATA.z.where(DATA.w.notna(), 0))
    res = lpstat.fit(text := "y ~ w + poly(log(z), 2)", data=data, missing="drop")
    assert_allclose(res.params, lpstat.fit(text, data=data.dropna(subset="w")).params)


def test_a_comparison_with_an_undefined_number_gets_a_warning():
    with pytest.warns(LPStatWarning, match="undefined number in .* taken to be false"):
        res = lpstat.fit("y ~ I(log(x) > 0)", data=DATA)
    assert_allclose(res.params, lpstat.fit("y ~ I(x > 1)", data=DATA).params)


LEARNERS = [
    "center(x) + standardize(z) + scale(k, center=FALSE) + poly(z, 3)",
    "ns(x, 3) + bs(z, df=5) + cr(z, df=3, constraints='center')",
    "cut(x, quantile(x, 0:3 / 3), include.lowest=TRUE) + I((z - mean(z)) / sd(z) * sum(b))",
    "I((z - z.median()) / z.std()) + I(x / np.std(x) - np.percentile(x, 30) * x.max())",
]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(LEARNERS), st.integers(0, 99))
def test_a_frequency_is_as_good_as_repeated_rows(side, seed):
    freq = np.random.default_rng(seed).integers(0, 4, 200)
    rows = np.repeat(np.arange(200), freq)
    design, long = learnt(side, freq=freq)[0], learnt(side, FRAME.iloc[rows])[0]
    assert design.labels == long.labels
    assert_allclose(np.repeat(design.matrix, freq[freq > 0], axis=0), long.matrix, atol=1e-9)


def test_huge_frequencies_are_not_expanded():
    freq = np.where(DATA.b, 3, 1) * 10**12
    z = np.repeat(DATA.z, freq // 10**12)
    side = "0 + scale(z, scale=TRUE) + I(z / np.std(z) - z.mean()) + I(z - median(z))"
    expected = [(z - z.mean()) / np.std(z), z / np.std(z) - z.mean(), z - z.median()]
    found = np.repeat(learnt(side, freq=freq)[0].matrix, freq // 10**12, axis=0)
    assert_allclose(found.T, expected, atol=1e-9)


@pytest.mark.parametrize("side", ["g * code * x", "C(g, Sum):poly(z, 2):C(k, Helmert) + 0 + b"])
def test_a_sparse_design_equals_the_dense_one(side, monkeypatch):
    dense = learnt(side)[0].matrix
    monkeypatch.setattr(layout, "_FEWEST_ENTRIES", 0)
    monkeypatch.setattr(layout, "_SPARSE_SHARE", 1)
    design, coder = learnt(side)
    assert_allclose(design.matrix.toarray(), dense)
    assert_allclose(coder(FRAME[5:8])["mu"].toarray(), dense[5:8])


def test_a_factor_of_many_levels_is_never_dense():
    frame = pd.DataFrame({"y": 1, "id": pd.Categorical(np.arange(30_000) // 2)})
    matrix = learnt("id", frame)[0].matrix
    assert issparse(matrix)
    assert (matrix.shape, matrix.nnz) == ((30_000, 15_000), 59_998)


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("x", ["1", "2"], "column 'x' holds text"),
        ("x", [True, False], "column 'x' holds booleans"),
        ("x", pd.Categorical([1, 2]), "column 'x' holds text or categories"),
        ("z", DATA.date[:2], "column 'z' holds dates"),
        ("k", [1, 3], r"C\(k\) is 3 in row 1, which the fit never saw. Use one of \[1, 2, 10\]"),
        ("b", ["yes", "no"], "b is 'yes' in row 0"),
    ],
)
def test_new_rows_of_the_wrong_kind_are_named(column, values, message):
    res = lpstat.fit("y ~ x + log(z) + C(k) + b", data=DATA)
    with pytest.raises(DataError, match=message):
        res.predict(DATA[:2].assign(**{column: values}))


def test_the_trials_of_new_rows_come_from_the_response():
    ours = lpstat.fit("cbind(y, n - y) ~ x", "binomial", data=DATA)
    theirs = smf.glm("y + I(n - y) ~ x", DATA, family=sm.families.Binomial()).fit()
    new = pd.DataFrame({"x": [0, 1], "n": [3, 50]})
    for res in (ours, lpstat.diagnose(theirs)):
        for options, trials in (({}, new.n), ({"size": 7}, 7)):
            means = res.predict(new, "mean", sharpened=False, **options)
            assert_allclose(means, trials * theirs.predict(new), rtol=1e-6)


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    return request.param


@pytest.mark.parametrize(
    ("side", "options"),
    [
        ("x + code", {}),
        ("x.clip(-1, 1) + I(date.dt.month) + I(z - z.mean())", {}),
        ("x + z + g", {"drop_cols": ["z", "g[T.b]"]}),
        ("g * center(x)", {"data": pl.from_pandas(DATA[["y", "g", "x"]])}),
    ],
)
def test_diagnose_predicts_as_statsmodels_fitted(side, options, engine):
    if "data" in options and not hasattr(statsmodels.formula, "options"):
        pytest.skip("this statsmodels takes no polars")
    theirs = smf.poisson(f"y ~ {side}", **{"data": DATA} | options).fit(disp=0)
    res = pickle.loads(pickle.dumps(lpstat.diagnose(theirs)))
    new = DATA[:6].astype({"code": int})
    assert_allclose(res.predict(new, "mean", sharpened=False), theirs.predict()[:6], rtol=1e-6)


def test_diagnose_predicts_after_the_table_has_changed(engine):
    data = DATA.copy()
    theirs = smf.poisson("y ~ center(x) + g + code", data).fit(disp=0)
    data["x"] += 1
    del data["g"]
    res = pickle.loads(pickle.dumps(lpstat.diagnose(theirs)))
    new = DATA[:6].astype({"code": int})
    assert_allclose(res.predict(new, "mean", sharpened=False), theirs.predict()[:6], rtol=1e-6)
    with pytest.raises(DataError, match="g is 'q'"):
        res.predict(new.assign(g="q"))


@pytest.mark.parametrize(
    ("side", "size", "message"),
    [
        ("max(x, 1)", "~ 1", "one number for all the rows.*pmax"),
        ("log(date)", "~ 1", "given dates. as.Date"),
        ("I(0 < x < 1)", "~ 1", "chains comparisons"),
        ("I(g in ['a'])", "~ 1", "Write g %in%"),
        ("x.map(lambda t: t)", "~ 1", "has no lambda"),
        ("I([t for t in x])", "~ 1", "has no for"),
        ("I(k %in% 1:1e12)", "~ 1", "beyond the limit"),
        ("offset(log(0 * k))", "~ 1", "pass the exposure itself"),
        ("1 * g", "~ 1", "intercept cannot be crossed"),
        ("C(g, contr.sum)", "~ 1", "write Treatment, Sum"),
        ("I(o > 'top')", "~ 1", r"not a level. Use one of \['low', 'mid', 'high'\]"),
        ("x", "~ z +", r'params={"size": "~ z \+"}.*no term beside it.$'),
        ("x", "~ (z", r'params={"size": "~ \(z"}.*brackets'),
        ("x", "~ zz", r'params={"size": "~ zz"}: Unknown column'),
        ("x", "y ~ z", r'begins with a ~, as in params={"size": "~ z"}'),
        ("x", "x + z", r'begins with a ~, as in params={"size": "~ x \+ z"}'),
    ],
)
def test_a_refusal_names_its_cause(side, size, message):
    with pytest.raises(DataError, match=message):
        lpstat.fit(f"y ~ {side}", "nb", data=DATA, params={"size": size})


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.equal(g, 'a')", DATA.g == "a"),
        ("np.not_equal(g, 'a')", DATA.g != "a"),
        ("I(k ** -1)", 1 / DATA.k),
        ("I(2 ** -k)", 0.5**DATA.k),
        ("date.dt.dayofweek", np.arange(200) % 7),
        ("I(date > as.Date('2024-01-10'))", np.arange(200) > 9),
        ("I(as.Date(date) == '2024-01-10')", np.arange(200) == 9),
        ("I(date - as.Date('2024-01-10'))", np.arange(200) - 9),
    ],
)
def test_a_term_gives_its_column(term, column):
    design, coder = learnt(term)
    assert_allclose(design.matrix[:, 1], column)
    assert_allclose(coder(FRAME[5:12])["mu"][:, 1], column[5:12])


def test_levels_from_a_list_are_named_as_pythons_numbers():
    names = lpstat.fit("y ~ C(list(k))", data=DATA).params.index
    assert list(names[1:]) == ["C(list(k))[T.2]", "C(list(k))[T.10]"]


def test_a_midnight_is_the_level_of_its_day():
    days = pd.to_datetime(["2024-01-01", "2024-01-02"] * 100)
    res = lpstat.fit("y ~ C(day)", data=DATA.assign(day=days.date))
    assert_allclose(res.predict({"day": days[:2]}, "mean"), res.predict(which="mean")[:2])
