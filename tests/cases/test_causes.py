"""Data on which the obvious advice misleads, and the cause that a statistician would name."""

import numpy as np
import pytest
from scipy import stats

import lpstat

# Frequency tables of columns in R packages, by way of Rdatasets.
# sampleSelection, Smoke$cigs: cigarettes a day.
CIGARETTES = {
    0: 497, 1: 7, 2: 5, 3: 5, 4: 2, 5: 7, 6: 3, 7: 2, 8: 3, 9: 2, 10: 28, 11: 2, 12: 4, 13: 2,
    14: 1, 15: 23, 16: 1, 18: 3, 19: 1, 20: 101, 25: 7, 28: 3, 30: 42, 33: 1, 35: 2, 40: 37,
    50: 6, 55: 1, 60: 8, 80: 1,
}  # fmt: skip
# Ecdat, VietNamI$illdays: days of illness.
ILL_DAYS = {
    0: 16588, 1: 478, 2: 1594, 3: 2063, 4: 1323, 5: 1148, 6: 448, 7: 1478, 8: 186, 9: 41,
    10: 815, 11: 14, 12: 88, 13: 26, 14: 117, 15: 332, 16: 25, 17: 18, 18: 24, 19: 2, 20: 295,
    21: 8, 22: 3, 23: 3, 24: 4, 25: 63, 26: 6, 27: 3, 28: 358, 29: 1, 30: 212, 60: 1,
}  # fmt: skip
# carData, GSSvocab$vocab: words right out of ten, in the General Social Survey.
VOCABULARY = {
    0: 198, 1: 512, 2: 900, 3: 1604, 4: 2798, 5: 4524, 6: 6107, 7: 4420, 8: 2952, 9: 2109,
    10: 1395,
}  # fmt: skip


def remedied(res, row, **call):
    """Fit again with the arguments in a row's remedy, as a user who pastes them would."""
    cause = res.causes.iloc[row]
    assert cause.remedy in cause.detail
    return lpstat.fit(**{"x": res.counts, **call, **eval(f"dict({cause.remedy})")})


def test_cigarettes_heap_at_fives_and_tens_and_many_do_not_smoke():
    res = lpstat.fit(CIGARETTES, "nb")
    assert list(res.causes.cause[:2]) == ["heaping", "extra_zeros"]
    assert "fives and tens" in res.causes.detail[0]
    assert (
        f"{sum(n for x, n in CIGARETTES.items() if x and x % 5 == 0)} seen" in res.causes.detail[0]
    )
    assert remedied(res, 1).aic < res.aic - 300


@pytest.mark.parametrize("part", [1, 2, 5, 20])
def test_days_of_illness_heap_at_fives_and_sevens(part):
    causes = lpstat.fit({days: round(n / part) for days, n in ILL_DAYS.items()}, "nb").causes
    assert causes.cause[0] == "heaping"
    assert "fives" in causes.detail[0]
    assert "sevens" in causes.detail[0]
    assert not {"underdispersion", "few_zeros"} & set(causes.cause)


def test_a_score_out_of_ten_has_a_ceiling():
    res = lpstat.fit(VOCABULARY, "nb")
    assert res.causes.cause[0] == "ceiling"
    assert "ceiling at 10" in res.causes.detail[0]
    assert "extra_zeros" not in set(res.causes.cause)
    assert remedied(res, 0, null="nb").aic < res.aic - 2000


def test_a_power_law_kept_from_five_up_has_a_floor():
    pytest.importorskip("lpstat_counts")
    x = stats.zipf(1.7).rvs(10_000, random_state=0)
    res = lpstat.fit(x[x >= 5], "zipf")
    assert res.causes[["cause", "remedy"]].values.tolist() == [["floor", "truncate=(5, None)"]]
    mended = remedied(res, 0, null="zipf")
    assert mended.pvalue > 0.05
    assert mended.params["exponent"] == pytest.approx(1.7, abs=0.05)


def test_a_shifted_inverse_gamma_needs_its_loc():
    x = stats.invgamma(3, loc=2, scale=4).rvs(5000, random_state=0)
    res = lpstat.fit(x, stats.invgamma, bins=np.linspace(2, 12, 41))
    assert res.causes.remedy[0] == 'params={"loc": None}'
    mended = remedied(res, 0, null=stats.invgamma)
    assert mended.pvalue > 0.05
    assert mended.params["loc"] == pytest.approx(2, abs=0.2)


def test_visits_to_a_doctor_are_overdispersed_with_a_long_tail():
    res = lpstat.fit(lpstat.datasets.load("nmes"))
    assert res.causes.cause[0] == "overdispersion"
    assert "heavy_tail" in set(res.causes.cause)
    assert f"variance is {res.counts.expand().var():.1f}" in res.causes.detail[0]
    assert remedied(res, 0).aic < res.aic - 10_000


def test_a_binomial_whose_size_was_guessed_too_small():
    x = np.random.default_rng(0).binomial(60, 0.2, 1000)
    with pytest.warns(lpstat.LPStatWarning, match="was not given"):
        res = lpstat.fit(x, "binomial")
    assert res.causes.remedy[0] == 'params={"size": None}'
    assert remedied(res, 0, null="binomial").pvalue > 0.05
