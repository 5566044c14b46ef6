"""Results, summaries and refusals."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lpstat
from lpstat import DataError, classical

X, Y = [1, 2, 2, 3, 5, 9], [2, 4, 5, 5, 7, 8]
TABLE = [[30, 20, 10], [15, 25, 20]]
CALLS = {
    "one proportion": lambda: classical.proportions_ztest(14, 21, 0.4),
    "two proportions": lambda: classical.proportions_ztest([45, 30], [100, 90]),
    "sign": lambda: classical.sign_test(X, Y),
    "mcnemar": lambda: classical.mcnemar([[10, 12], [5, 3]]),
    "pearson": lambda: classical.chisquare([4, 6, 17, 16, 8, 9]),
    "g": lambda: classical.gtest([4, 0, 17, 16, 8, 9]),
    "neyman": lambda: classical.neyman_smooth(np.sqrt(X), stats.expon(0, 3)),
    "homogeneity": lambda: classical.chi2_contingency(TABLE),
    "mann-whitney": lambda: classical.mannwhitneyu(X, Y),
    "kruskal": lambda: classical.kruskal(X, Y, [0, 2]),
    "trend": lambda: classical.trend_test(TABLE),
    "spearman": lambda: classical.spearmanr(X, Y),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_summary_reaches_the_statistic_both_ways(name):
    result = CALLS[name]()
    text = result.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert result.null_hypothesis in result.summary()
    assert result.alternative_hypothesis in result.summary()
    for heading in ("From the LP coefficients:", "By the classical formula:"):
        block = text.split(heading)[1].split("\n\n")[0]
        assert f"{result.statistic:.6g}" in re.findall(r"=\s+(\S+)$", block, re.MULTILINE)


@pytest.mark.parametrize("name", CALLS)
def test_results_are_immutable_and_portable(name):
    result = CALLS[name]()
    coef = result.coef
    coef.iloc[0] = 99.0
    assert not result.coef.equals(coef)
    with pytest.raises(AttributeError):
        result.pvalue = 0
    copy = json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict(), allow_nan=False))
    assert copy == result.to_dict()
    assert (copy["statistic"], copy["pvalue"]) == tuple(result)


def test_the_coefficients_are_those_of_fit():
    gambler = lpstat.datasets.load("gambler")
    paper = [0.146385, -0.360803, 0.045644, 0.285461, -0.038576]
    for test in (classical.chisquare, classical.gtest):
        assert test(gambler).coef.tolist() == pytest.approx(paper, abs=1e-6)


def test_labels_stay_text():
    table = pd.DataFrame(TABLE, ["<b>x</b>", "50% & up"], ["$a$", "b", "<i>"])
    summary = classical.trend_test(table).summary()
    assert "<b>" not in summary.as_html()
    assert "<i>" not in summary.as_html()
    assert r"50\% \& up" in summary.as_latex()
    assert list(classical.chi2_contingency(table).coef.index) == list(table.index)


def test_whatever_is_left_out_is_counted():
    dropped = classical.spearmanr([*X, np.nan, 4], [*Y, 1, None], missing="drop")
    assert dropped.statistic == classical.spearmanr(X, Y).statistic
    assert "Dropped: 2 observations" in dropped.summary()
    assert "1 tie" in classical.sign_test(X, 3).summary()
    padded = classical.chi2_contingency(np.pad(TABLE, 1))
    assert "2 rows and 2 columns." in padded.summary()
    assert padded.df == 2


LABELS = pd.Series(list("abcabc"))
FITTED = lpstat.fit(X)
REFUSALS = [
    (lambda: classical.proportions_ztest(30, 20, 0.5), "count is 30"),
    (lambda: classical.proportions_ztest(0.3, 20, 0.5), "not a whole number"),
    (lambda: classical.proportions_ztest(3, 20), "value=None"),
    (lambda: classical.proportions_ztest(3, 20, 1e-40), "too small"),
    (lambda: classical.proportions_ztest([1, 2, 3], [5, 5, 5]), "chi2_contingency"),
    (lambda: classical.proportions_ztest([1, 2], [5, 5], 0.1), "equality"),
    (lambda: classical.proportions_ztest([0, 0], [5, 5]), "Every trial failed"),
    (lambda: classical.proportions_ztest(3, 20, 0.5, "larger"), "Unknown alternative"),
    (lambda: classical.sign_test([2, 2], 2), "no signs"),
    (lambda: classical.sign_test(X, np.nan), "must be a number"),
    (lambda: classical.sign_test(X, [1, 2]), "6 and 2 values"),
    (lambda: classical.sign_test(X, exact=True, n_resamples=99), "needs no simulation"),
    (lambda: classical.mcnemar(TABLE), r"shape \(2, 3\)"),
    (lambda: classical.mcnemar([[4, 0], [0, 4]]), "discordant"),
    (lambda: classical.mcnemar(pd.DataFrame([[1, 2], [3, 4]], [0, 1], [1, 0])), "same order"),
    (lambda: classical.chisquare([6, 3, 1], [0.5, 0.5, 0]), "impossible"),
    (lambda: classical.chisquare([]), "empty"),
    (lambda: classical.chisquare([5]), "no degree of freedom"),
    (lambda: classical.chisquare(X, ddof=1, n_resamples=99), "repeat the estimation"),
    (lambda: classical.chisquare(X, "poisson", ddof=1), "Leave ddof out"),
    (lambda: classical.chisquare(FITTED, X), "Leave f_exp out"),
    (lambda: classical.neyman_smooth(X), "Name the null"),
    (lambda: classical.neyman_smooth(X, stats.norm), "frozen"),
    (lambda: classical.neyman_smooth(X, stats.uniform()), "value 2.0, which is impossible"),
    (lambda: classical.neyman_smooth(X, stats.norm(0, -1)), "not valid"),
    (lambda: classical.neyman_smooth(LABELS, "uniform"), "have none"),
    (lambda: classical.neyman_smooth(freq=[3, 4], null=[0.5, 0.5], m=2), "only 1 LP term"),
    (lambda: classical.chi2_contingency([1, 2, 3]), "table of counts"),
    (lambda: classical.chi2_contingency([[1, 2], [3]]), "equal length"),
    (lambda: classical.chi2_contingency([[1, 2], [3, -4]]), "Row 1 of observed has -4"),
    (lambda: classical.chi2_contingency([[1, 2], [3, None]]), "missing value"),
    (lambda: classical.chi2_contingency([[1, 2], [0, 0]]), "1 row and 2 columns"),
    (lambda: classical.chi2_contingency(pd.crosstab(LABELS, LABELS, margins=True)), "totals"),
    (lambda: classical.mannwhitneyu(X, [1, np.nan]), "y has a missing value.*position 1"),
    (lambda: classical.chi2_contingency(pd.DataFrame(TABLE, ["a", "a"])), "two rows named 'a'"),
    (lambda: classical.mannwhitneyu(X, []), "y has no values"),
    (lambda: classical.mannwhitneyu(X), "y is None"),
    (lambda: classical.mannwhitneyu(X, LABELS), "'a' at position 0"),
    (lambda: classical.mannwhitneyu(X, pd.Categorical(Y)), "no order"),
    (lambda: classical.mannwhitneyu(X, pd.Categorical(Y, ordered=True)), "different scales"),
    (lambda: classical.mannwhitneyu(X, Y, table=TABLE), "one or the other"),
    (lambda: classical.mannwhitneyu(X, Y, rng=1), "none was asked for"),
    (lambda: classical.mannwhitneyu(X, Y, n_resamples=0), "n_resamples=0"),
    (lambda: classical.kruskal([X, Y]), r"kruskal\(\*groups\)"),
    (lambda: classical.kruskal([1, 1], [1]), "same value"),
    (lambda: classical.spearmanr([1, 1, 1], [1, 2, 3]), "Every value of a"),
    (lambda: classical.spearmanr([1, 2], [1, 2]), "3 or more pairs"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[words for _, words in REFUSALS])
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_data_raise_data_error():
    with pytest.raises(DataError, match="not a whole number"):
        classical.trend_test([[0.2, 0.8], [0.5, 0.5]])
