from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lpstat_benford import leading_digits
from pytest import approx
from scipy import stats

import lpstat
from lpstat.testing import family_checks

POWERS = [2**k for k in range(1, 1001)]


@pytest.mark.parametrize("check", family_checks("benford", "benford2"))
def test_conformance(check):
    check()


def test_probabilities():
    one, two = lpstat.fit([1], "benford").null, lpstat.fit([10], "benford2").null
    assert one.pmf([1, 2, 9]) == approx([0.30103, 0.176091, 0.045757], abs=1e-6)
    assert two.pmf(np.arange(10, 100)).reshape(9, 10).sum(axis=1) == approx(one.pmf(range(1, 10)))


def test_pearsons_test_matches_scipy():
    freq = [290, 180, 112, 109, 86, 60, 62, 55, 46]
    peer = stats.chisquare(freq, 1000 * np.diff(np.log10(np.arange(1, 11))))
    own = lpstat.fit(range(1, 10), "first_digit", freq=freq).test("pearson")
    assert (own.statistic, own.pvalue) == approx(tuple(peer))


@pytest.mark.parametrize(("digits", "name"), [(1, "benford"), (2, "benford2")])
def test_powers_of_two_pass_and_invoices_under_a_limit_do_not(digits, name):
    assert lpstat.fit(leading_digits(POWERS, digits), name).pvalue > 0.5
    res = lpstat.fit(leading_digits(POWERS + [4950.0] * 80, digits), name)
    table = res.augment()
    assert res.pvalue < 0.001
    assert table.value[table.residual.idxmax()] == (4, 49)[digits - 1]
    assert "is rejected" in res.summary() and len(res.plot().axes) >= 4


def test_truncation_classes_and_the_bootstrap():
    res = lpstat.fit({2: 40, 3: 25, "4-6": 55, "7+": 30}, "benford", truncate=(2, None))
    assert res.llf == approx(
        [40, 25, 55, 30] @ np.log(np.diff(np.log([2, 3, 4, 7, 10])) / np.log(5))
    )
    assert res.test(n_resamples=1999, rng=1).pvalue == approx(res.pvalue, abs=0.05)


def test_amounts_passed_in_place_of_digits_are_refused():
    with pytest.raises(lpstat.DataError, match="1250"):
        lpstat.fit([3, 1250], "benford")


def test_digits_are_exact_where_arithmetic_is_not():
    amounts = [0.29, 1e23, 999999999999999.9, 10**30 - 1, 5e-324, -0.0071, Decimal("0.0500"), "012"]
    assert leading_digits(amounts, 2).tolist() == [29, 10, 99, 99, 50, 71, 50, 12]
    assert leading_digits(pd.Series([0.7, 9.9], dtype="float32"), 2).tolist() == [70, 99]


@settings(derandomize=True, database=None, max_examples=50, deadline=None)
@given(st.integers(10, 10**15 - 1), st.integers(-200, 200))
def test_digits_do_not_depend_on_the_decimal_point(whole, power):
    assert leading_digits([float(f"{whole}e{power}")], 2)[0] == int(str(whole)[:2])


@pytest.mark.parametrize("amount", [0, -0.0, np.nan, np.inf, None, pd.NA, "$5", "1,200", True, [1]])
def test_an_amount_with_no_leading_digit_is_named(amount):
    with pytest.raises(lpstat.DataError, match="at position 1 has no leading digit"):
        leading_digits([12, amount])


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="must be 1 or 2"):
        leading_digits([12], digits=3)
    for amounts in ("123", 123, {12: 3}):
        with pytest.raises(lpstat.DataError, match="is not a list"):
            leading_digits(amounts)
