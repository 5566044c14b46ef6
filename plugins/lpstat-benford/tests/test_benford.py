import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lpstat_benford import leading_digits, mean_absolute_deviation, second_digits
from pytest import approx
from scipy import stats

import lpstat
from lpstat.cli import main
from lpstat.testing import family_checks

POWERS = [2**k for k in range(1, 1001)]


@pytest.mark.parametrize("check", family_checks("benford", "benford2", "benford_second"))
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


def test_second_digit_probabilities():
    two = lpstat.fit([10], "benford2").null.pmf(np.arange(10, 100)).reshape(9, 10)
    second = lpstat.fit([0], "second_digit").null.pmf(range(10))
    assert second == approx(two.sum(axis=0))
    assert second[[0, 1, 9]] == approx([0.11968, 0.11389, 0.08500], abs=1e-5)
    assert lpstat.fit(second_digits(POWERS), "benford_second").pvalue > 0.5
    assert lpstat.fit(second_digits(POWERS + [4950] * 80), "benford_second").pvalue < 0.001


@pytest.mark.parametrize(
    ("name", "cells", "limits"),
    [
        ("benford", range(1, 10), (0.006, 0.012, 0.015)),
        ("benford_second", range(10), (0.008, 0.010, 0.012)),
        ("benford2", range(10, 100), (0.0012, 0.0018, 0.0022)),
    ],
)
def test_each_band_of_the_mean_absolute_deviation(name, cells, limits):
    law = lpstat.fit(cells, name).null.pmf(cells)
    bands = ["close", "acceptable", "marginally", "nonconformity"]
    for place, limit in enumerate(limits):
        for side, mad in enumerate([0.99 * limit, 1.01 * limit]):
            # Moving a share from the first half of the cells to the last digit.
            shares, half = law.copy(), len(law) // 2
            shares[:half] -= mad * len(law) / 2 * law[:half] / law[:half].sum()
            shares[-1] += mad * len(law) / 2
            found = mean_absolute_deviation(lpstat.Counts(cells, np.round(shares * 1e8)), name)
            assert (found.mad, found.limits) == (approx(mad, rel=1e-4), limits)
            assert found.band.split()[0] == bands[place + side]


def test_unseen_digits_count_and_chance_is_stated():
    assert mean_absolute_deviation([1, 1]).mad == approx(2 * (1 - np.log10(2)) / 9)
    law = np.diff(np.log10(np.arange(1, 11)))
    draws = np.random.default_rng(0).multinomial(60, law, 20_000)
    found = mean_absolute_deviation(dict(enumerate(draws[0], 1)))
    assert found.expected == approx(np.abs(draws / 60 - law).mean(), rel=0.01)
    summary = " ".join(str(lpstat.fit(range(1, 10), "benford", freq=draws[0]).summary()).split())
    assert f"(MAD) is {found.mad:.3g}: {found.band}" in summary and "chance alone" in summary


def test_no_deviation_where_the_bands_do_not_apply():
    assert "MAD" not in lpstat.fit({1: 30, 2: 18, "3+": 52}, "benford").summary()
    assert "MAD" not in lpstat.fit([2, 3, 5], "benford", truncate=(2, None)).summary()
    for digits, words in [([1, 1250], "'1250' cannot be"), ([], "no digits")]:
        with pytest.raises(lpstat.DataError, match=words):
            mean_absolute_deviation(digits)
    with pytest.raises(ValueError, match="null='poisson'"):
        mean_absolute_deviation([1], "poisson")


@pytest.fixture
def command(tmp_path, capsys):
    def run(text, *flags):
        (path := tmp_path / "ledger.csv").write_text(text, "utf-8")
        assert main(["fit", str(path), *flags]) == 0
        return capsys.readouterr()

    return run


AMOUNTS = [*np.round(10 ** np.random.default_rng(0).uniform(-1, 5, 300), 2), -1234.5, -29, 0]
STYLES = {
    "plain": lambda amount: f"{amount}",
    "thousands": lambda amount: f"{amount:,.2f}",
    "accounts": lambda amount: f"${amount:,.2f}" if amount >= 0 else f"(${-amount:,.2f})",
    "quoted": lambda amount: f'"${amount:,.2f}"',
    "european": lambda amount: f"{amount:,.2f} €".translate(str.maketrans(",.", ".,")),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    ("name", "digits"),
    [
        ("benford", leading_digits(AMOUNTS[:-1])),
        ("benford2", leading_digits(AMOUNTS[:-1], 2)),
        ("second_digit", second_digits(AMOUNTS[:-1])),
    ],
)
def test_raw_amounts_on_the_command_line(command, style, name, digits):
    out, err = command("\n".join(["paid", *map(STYLES[style], AMOUNTS)]), "--null", name, "--json")
    result = json.loads(out)
    assert (result["nobs"], result["llf"]) == (302, approx(lpstat.fit(digits, name).llf))
    assert "left out: 1." in err and "by their size: 2." in err


def test_the_summary_says_what_became_of_the_amounts(command):
    out, _ = command("paid,times\n0,4\n-7,2\n12.5,30\n", "--null", "benford2", "--freq", "times")
    for words in ("32 observations of the first two digits of paid", "left out: 4", "of 0: 2"):
        assert words in " ".join(out.split())


def test_digits_are_read_as_digits(command):
    out, err = command("d\n0\n7\n3\n0\n", "--null", "second_digit")
    assert "4 observations of d, values 0 to 7" in out and not err
    out, err = command("d,n\n1,30\n2,18\n3+,52\n", "--null", "benford", "--freq", "n")
    assert "100 observations of d" in out and not err


def test_computed_amounts_have_the_digits_of_exact_arithmetic():
    cents, quantity = np.meshgrid(np.arange(1, 200), np.arange(1, 13))
    exact = [int(f"{total}0"[:2]) for total in (cents * quantity).ravel()]
    assert leading_digits((cents / 100 * quantity).ravel(), digits=2).tolist() == exact
