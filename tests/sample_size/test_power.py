import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lpstat

LOADED = np.array([0.22, 0.14, 0.16, 0.16, 0.16, 0.16])


def noncentral_power(nobs):
    return stats.ncx2.sf(stats.chi2.isf(0.05, 5), 5, nobs * 6 * ((LOADED - 1 / 6) ** 2).sum())


def test_pearsons_power_and_sample_size_match_the_noncentral_chi_square():
    curves = lpstat.power("uniform", LOADED, [200, 600], methods="pearson", n_resamples=8000, rng=0)
    assert curves.table["pearson"].tolist() == approx(
        noncentral_power(np.array([200, 600])), abs=0.03
    )
    assert noncentral_power(curves.sample_size(0.9)) == approx(0.9, abs=0.025)


def test_power_is_what_fit_achieves():
    truth = stats.nbinom(8, 8 / 11)
    rejected = [lpstat.fit(x).pvalue <= 0.05 for x in truth.rvs((600, 100), random_state=0)]
    assert lpstat.power("poisson", truth, 100).table.loc[100, "lp"] == approx(
        np.mean(rejected), abs=0.06
    )


def test_under_the_null_power_is_the_level():
    methods = {"lp": {}, "ad": {}, "dispersion": {"alternative": "less"}}
    table = lpstat.power(
        "poisson", stats.poisson(3), 80, methods=methods, n_resamples=5000, rng=0
    ).table
    assert table.loc[80].tolist() == approx([0.05] * 3, abs=0.012)


def test_an_impossible_value_is_a_rejection():
    table = lpstat.power([0.5, 0.5], [0.495, 0.495, 0.01], 100).table
    assert table.loc[100, "lp"] == approx(1 - 0.99**100 * 0.96, abs=0.01)


def test_without_sizes_the_curve_spans_its_rise():
    curves = lpstat.power(
        "poisson",
        lpstat.family("zip", mu=3, zero=0.1),
        methods=["lp", "ks"],
        n_resamples=300,
        rng=0,
    )
    assert curves.table["lp"].iloc[0] < 0.4 and curves.table["lp"].iloc[-1] > 0.9
    assert [line.get_label() for line in curves.plot().lines][:2] == ["lp", "ks"]
    assert "zero-inflated Poisson, mu = 3 and zero = 0.1" in curves.summary()


def test_refusals():
    with pytest.raises(ValueError, match="alternative must be fully specified"):
        lpstat.power("poisson", "nb", 50)
    with pytest.raises(ValueError, match="cannot tell"):
        lpstat.power([0.5, 0.5], [0.5, 0.5], 50, n_resamples=100).sample_size()


def test_named_categories_are_matched_by_label_and_tested_as_fit_would():
    truth = dict(zip("abcdef", LOADED, strict=True))
    for null in ("uniform", dict.fromkeys("fedcba", 1 / 6)):
        table = lpstat.power(null, truth, 400, n_resamples=8000, rng=0).table
        assert table.loc[400, "lp"] == approx(noncentral_power(400), abs=0.03)
    reversed_ = pd.Series(truth)[::-1]
    model = lpstat.fit(dict(zip("abcdef", [11, 7, 8, 8, 8, 8], strict=True)), null=truth).null
    for same in (reversed_, model):
        assert lpstat.power(same, truth, 2000).table.loc[2000, "lp"] == approx(0.05, abs=0.02)
    assert lpstat.power({"a": 1, "b": 1}, {"a": 1, "b": 1, "c": 1}, 50).table.loc[50, "lp"] > 0.999


def test_ordered_categories_keep_their_order():
    grades = pd.CategoricalIndex([*"fedcba"], [*"fedcba"], ordered=True)
    null = pd.Series(1 / 6, grades).iloc[[2, 0, 1, 5, 4, 3]]
    named = lpstat.power(null, dict(zip(grades, LOADED, strict=True)), 200, methods=["lp", "ks"])
    numbered = lpstat.power([1 / 6] * 6, LOADED, 200, methods=["lp", "ks"])
    assert named.table.equals(numbered.table)


@pytest.mark.parametrize(
    ("null", "options", "message"),
    [
        ("poisson", {}, "alternative names the categories .'a', 'b'., and the null names none"),
        ([0.5, 0.5], {}, "the null names none"),
        ("uniform", {"methods": "ks"}, "depends on the order"),
        ("uniform", {"truncate": (1, None)}, "is for counts"),
    ],
)
def test_what_categories_do_not_allow(null, options, message):
    with pytest.raises(ValueError, match=message):
        lpstat.power(null, {"a": 0.4, "b": 0.6}, 50, **options)


def test_a_tail_that_passes_the_largest_count():
    null, truth = stats.zipf(1.7), stats.zipf(1.5)
    samples = truth.rvs((200, 50), random_state=0)
    rejected = [lpstat.fit(x, null=null).test("ks", n_resamples=199, rng=0).pvalue for x in samples]
    found = lpstat.power(null, truth, 50, methods="ks").table.loc[50, "ks"]
    assert found == approx(np.mean(np.array(rejected) <= 0.05), abs=0.1)


def test_estimates_with_no_limit_are_not_reported_as_one():
    with pytest.warns(lpstat.LPStatWarning, match="never settle"):
        curves = lpstat.power("geometric", stats.zipf(1.5), 20, n_resamples=50)
    assert "in the long run" not in curves.summary()
    assert (
        "in the long run" in lpstat.power("geometric", stats.zipf(3), 20, n_resamples=50).summary()
    )
