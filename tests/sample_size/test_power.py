import numpy as np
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
