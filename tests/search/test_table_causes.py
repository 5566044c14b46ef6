"""`causes` names what was planted, under any null, and its remedies run."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpstat
from lpstat.search.causes import causes_of
from lpstat.search.problem import table_problem
from lpstat.search.stepwise import Search

X = np.arange(400)
POISSON, NB = stats.poisson(6).pmf(X), stats.nbinom(3, 0.2).pmf(X)
BINS = np.linspace(-5, 5, 41)


def table(p, n=3000):
    """Return the frequencies that `p` expects, so that no test depends on a seed."""
    freq = np.diff(np.round(n * np.cumsum(p) / np.sum(p)), prepend=0).astype(int)
    return {x: f for x, f in enumerate(freq.tolist()) if f}


def rounded(p, step, share):
    return (1 - share) * p + share * np.bincount((X + step // 2) // step * step, p)[: len(X)]


def binned(cdf, n=5000):
    return {"freq": np.round(n * np.diff(cdf)).astype(int), "bins": BINS}


def censored(p, top):
    return np.bincount(np.minimum(X, top), p)


PLANTED = [
    ("overdispersion", "variance is", {"x": table(NB)}),
    ("overdispersion", "", {"x": table(NB), "null": stats.poisson(12)}),
    ("overdispersion", "", {"x": table(NB), "null": stats.poisson}),
    ("overdispersion", "zinb", {"x": table(NB + 0.3 * (X == 0)), "null": "zip"}),
    ("overdispersion", '"size": None', {"x": table(NB), "null": "nb", "params": {"size": 20}}),
    (
        "overdispersion",
        "",
        {"x": table(stats.betabinom(12, 2, 3).pmf(X)), "null": "binomial", "params": {"size": 12}},
    ),
    ("underdispersion", "", {"x": table(stats.binom(10, 0.7).pmf(X))}),
    ("underdispersion", "", {"x": table(stats.binom(20, 0.4).pmf(X)), "null": "nb"}),
    ("extra_zeros", "zip", {"x": table(POISSON + 0.2 * (X == 0))}),
    ("extra_zeros", "zinb", {"x": table(NB + 0.2 * (X == 0)), "null": "nb"}),
    ("few_zeros", "truncate=(1, None)", {"x": table(stats.poisson(2).pmf(X) * (X > 0))}),
    ("floor", "truncate=(8, None)", {"x": table(NB * (X >= 8)), "null": "nb"}),
    ("floor", '"<=4"', {"x": table(np.bincount(np.maximum(X, 4), POISSON))}),
    ("floor", "truncate=(4, 9)", {"x": table(POISSON * (X > 3) * (X < 10)), "truncate": (0, 9)}),
    ("ceiling", "truncate=(None, 7)", {"x": table(POISSON * (X <= 7))}),
    ("ceiling", '"8+"', {"x": table(censored(POISSON, 8))}),
    ("ceiling", '"25+"', {"x": table(censored(NB, 25)), "null": "nb"}),
    ("heaping", "multiples of 5)", {"x": table(rounded(NB, 5, 0.3)), "null": "nb"}),
    ("heaping", "multiples of 7)", {"x": table(rounded(NB, 7, 0.3)), "null": "nb"}),
    (
        "heaping",
        "multiples of 10)",
        {"x": table(rounded(stats.nbinom(9, 0.05).pmf(X), 10, 0.3)), "null": "nb"},
    ),
    ("spike", "9 is too common", {"x": table(POISSON + 0.05 * (X == 9))}),
    ("spike", "13 is too rare", {"x": table(NB * np.where(X == 13, 0.1, 1)), "null": "nb"}),
    ("spike", "6 is too common", {"x": range(1, 7), "freq": [50] * 5 + [110], "null": "uniform"}),
    ("spike", "category c", {"x": {"a": 50, "b": 52, "c": 110, "d": 47}, "null": "uniform"}),
    ("spike", "3 is too common", {"x": {0: 37, 1: 149, 2: 224, 3: 400, 4: 168, "5+": 185}}),
    ("outlier", "at 999", {"x": table(POISSON) | {999: 40}}),
    ("outlier", "at 1000000000000000", {"x": table(POISSON) | {10**15: 1}, "null": "nb"}),
    ("heavy_tail", "", {"x": table(np.diff(stats.lomax(2.5, scale=8).cdf(X))), "null": "nb"}),
    ("heavy_tail", "", binned(stats.t(3).cdf(BINS)) | {"null": stats.norm}),
    ("mixture", "around 6.08 (11 or less)", {"x": table(POISSON + stats.poisson(18).pmf(X))}),
    (
        "mixture",
        "two groups",
        binned(stats.norm(-1.5).cdf(BINS) + stats.norm(2, 0.7).cdf(BINS)) | {"null": stats.norm},
    ),
    ("shape", "mean is 6, against 5", {"x": table(POISSON), "params": {"mu": 5}}),
]


@pytest.mark.parametrize(("cause", "words", "call"), PLANTED, ids=[row[0] for row in PLANTED])
def test_a_planted_cause_is_the_only_one_and_its_remedy_fits(cause, words, call):
    res = lpstat.fit(**call)
    assert list(res.causes.cause) == [cause]
    first = res.causes.iloc[0]
    assert words in first.detail
    assert 0.9 < first.share <= 1
    if first.remedy:
        mended = lpstat.fit(**call | eval(f"dict({first.remedy})"))
        assert mended.pvalue > 0.05
        stated = float(re.search(r"AIC by ([\d.]+\d)", first.detail)[1])
        assert stated == pytest.approx(res.aic - mended.aic, rel=0.005)


def test_a_null_that_is_kept_has_no_causes():
    causes = lpstat.fit(table(POISSON)).causes
    assert causes.empty
    assert list(causes) == ["cause", "detail", "share", "remedy", "observed", "expected"]


def test_remedies_build_on_each_other():
    res = lpstat.fit(table(NB + 0.6 * (X == 0)))
    assert list(res.causes.cause) == ["extra_zeros", "overdispersion"]
    assert list(res.causes.remedy) == ['null="zip"', 'null="zinb"']


def test_an_outlier_hides_no_other_cause():
    causes = lpstat.fit(table(POISSON + 0.2 * (X == 0)) | {9999: 2}).causes
    assert list(causes.cause) == ["outlier", "extra_zeros"]


@pytest.mark.parametrize("n", [10**3, 10**6, 10**12])
def test_the_cause_does_not_depend_on_the_sample_size(n):
    assert list(lpstat.fit(table(NB + 0.2 * (X == 0), n), "nb").causes.cause) == ["extra_zeros"]


@pytest.mark.parametrize(("p", "null"), [(NB, "nb"), (POISSON + (X == 0), "zip")])
def test_a_departure_gains_what_the_family_that_has_it_gains(p, null):
    res = lpstat.fit(table(p))
    search = Search(table_problem(res._analysis))
    assert len(search.best.departures) == 1
    assert search.null.llf == pytest.approx(res.llf)
    assert search.best.llf == pytest.approx(lpstat.fit(table(p), null).llf, abs=0.1)


def test_the_result_keeps_its_own_causes():
    res = lpstat.fit(table(NB))
    spoiled = res.causes
    spoiled["share"] = 0.0
    pd.testing.assert_frame_equal(res.causes, pickle.loads(pickle.dumps(res)).causes)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.dictionaries(
        st.integers(0, 12) | st.sampled_from([99, 999]),
        st.integers(1, 50),
        min_size=1,
        max_size=10,
    ),
    st.sampled_from(["poisson", "nb", "zip", "geometric"]),
)
def test_any_table_gets_ordered_shares_and_finite_sentences(freq, null):
    try:
        res = lpstat.fit(freq, null)
    except (ValueError, lpstat.LPStatWarning):
        return
    causes = causes_of(Search(table_problem(res._analysis), "rejected"))
    shares = [cause.share for cause in causes]
    assert shares == sorted(shares, reverse=True)
    assert min(shares) >= 0
    assert sum(shares) <= 1 + 1e-9
    assert len({cause.name for cause in causes}) == len(causes)
    for cause in causes:
        assert not re.search(r"\b(nan|inf)\b", cause.detail)


@pytest.mark.parametrize("null", ["poisson", "nb", "geometric"])
def test_an_end_is_never_named_without_the_outlier_beyond_it(null):
    causes = lpstat.fit(np.append(np.arange(100) % 7, 999), null).causes
    assert causes["cause"][0] == "outlier"
    assert not causes["detail"].str.contains("no values lie").any()


def test_a_tail_that_has_dragged_the_null_along_is_still_a_long_tail():
    x = np.floor(np.exp(stats.norm.ppf((np.arange(400) + 0.5) / 400, 4.5, 2))).astype(int)
    x[-1] *= 8
    assert lpstat.fit(x, "nb").causes["cause"][0] == "heavy_tail"


@pytest.mark.parametrize("last", [30, 300])
def test_an_overfull_open_class_is_a_long_tail(last):
    causes = lpstat.fit({0: 229, 1: 211, 2: 93, 3: 35, 4: 7, "5+": last}).causes
    assert causes["detail"][0].startswith(f"The tail is too long: at 5 or more, {last} seen")
    assert "variance" not in causes["detail"][0]


def test_a_wrong_mean_is_not_called_a_wrong_variance():
    falling = table(np.append(0.0, 1 / np.arange(1, 25)), n=500)
    first = lpstat.fit(falling, "uniform", params={"low": 1, "high": 24}).causes.iloc[0]
    assert first["cause"] == "shape"
    assert "run lower" in first["detail"]
    wide = lpstat.fit(table(stats.nbinom(3, 0.3).pmf(X)), stats.poisson(6)).causes.iloc[0]
    assert wide["cause"] == "overdispersion"
