"""Inputs of the kinds that trip up count-fitting tools."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lpstat
from lpstat import DataError, LPStatWarning, fit


def test_no_overdispersion_is_the_poisson_limit():
    res = fit([2, 3, 3, 3, 4], "nb")
    assert res.params.to_dict() == {"mu": 3, "size": np.inf}
    assert res.llf == approx(fit([2, 3, 3, 3, 4]).llf)
    assert "Poisson limit" in res.summary()


def test_fractional_size():
    assert fit([0] * 6 + [1, 2, 7, 20], "nb").params.tolist() == approx([3, 0.178164], abs=1e-6)


def test_the_tail_goes_into_the_last_cell():
    test = fit(freq=[44, 74, 48, 24, 8, 2]).test("pearson", min_expected=0)
    assert [test.statistic, test.df, test.pvalue] == approx([1.20043, 4, 0.87803], abs=1e-5)


@pytest.mark.parametrize("min_expected", [0, 5])
def test_an_empty_impossible_cell_is_left_out(min_expected):
    test = fit(freq=[6, 4, 0], null=[0.5, 0.5, 0]).test("pearson", min_expected=min_expected)
    assert [test.statistic, test.df] == approx([0.4, 1])


def test_an_impossible_observation_is_named():
    with pytest.raises(DataError, match="value 2, which is impossible"):
        fit(freq=[6, 3, 1], null=[0.5, 0.5, 0])
    with pytest.raises(DataError, match="value 1, which is impossible"):
        fit(freq=[6, 3, 1], null=[0.5, 0, 0.5])
    with pytest.raises(DataError, match="value 7, which is impossible"):
        fit([1, 2, 7], "binomial", params={"size": 5})


def test_expected_counts_are_rescaled():
    res = fit(freq=[6, 4], null=[5, 5])
    assert res.null.pmf([0, 1]) == approx([0.5, 0.5])
    assert "rescaled" in res.summary()


def test_narrow_integers_do_not_overflow():
    res = fit(freq=np.array([150000, 50000], dtype=np.int32), null="uniform")
    assert res.test("pearson").statistic == approx(50000)
    x = np.array([250, 255, 254, 255] * 100, dtype=np.uint8)
    assert fit(x).params["mu"] == 253.5
    assert fit(x, "nb").to_dict() == fit(x.tolist(), "nb").to_dict()


def test_a_table_is_not_mistaken_for_observations():
    res = fit(freq=[3062, 587, 284, 103, 33, 4, 2])
    assert (res.nobs, res.params["mu"]) == (4075, approx(0.399509, abs=1e-6))
    x = pd.Series([0, 0, 0, 1, 3, 3])
    for table in (x.value_counts(), x.value_counts().sort_index()):
        with pytest.warns(LPStatWarning, match="freq="):
            fit(table)
        assert fit(freq=table).counts == fit(x).counts


def test_an_open_last_class_is_censored():
    res = fit({0: 10, 1: 26, 2: 35, 3: 24, "4+": 5})
    assert res.params["mu"] == approx(1.904715, abs=1e-6)


def test_zero_cannot_occur():
    assert fit([1, 1, 2, 2, 3, 3], truncate=(1, None)).params["mu"] == approx(1.593624, abs=1e-6)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([1, 2, 1.18, 3], "1.18 at position 2"),
        ([1, -2], "-2 at position 1"),
        ([], "empty"),
        ([1, np.inf], "inf at position 1"),
        ([1, "two", 3], "'two' at position 1"),
        (["1", "2", "x"], "'x' at position 2"),
        (["a", "b"], "'a' at position 0"),
        ("123", "text '123'"),
        ([[1, 2], [3, 4]], r"shape \(2, 2\)"),
        ([[1, 2], [3]], r"\[1, 2\] at position 0"),
        (pd.DataFrame({"a": [1], "b": [2]}), "one column"),
        ([1, 10**30], "position 1, beyond the limit"),
        ([1, 2**53 + 1], "position 1, beyond the limit"),
        ([1j, 2], "position 0"),
        (5, "x is 5"),
        ({1, 2}, "Pass a list"),
        (pd.to_datetime(["2020-01-01"]), "position 0"),
    ],
)
def test_what_is_not_counts_is_refused(x, message):
    with pytest.raises(DataError, match=message):
        fit(x)


def test_a_whole_float_is_a_count():
    assert fit([1.0, 2.0]).counts == fit([1, 2]).counts


@pytest.mark.parametrize(
    "x",
    [
        [1, 2, np.nan, 3],
        [1, 2, None, 3],
        [1, 2, pd.NA, 3],
        pd.Series([1, 2, None, 3], dtype="Int64"),
        np.ma.masked_equal([1, 2, -9, 3], -9),
    ],
)
def test_missing_values(x):
    with pytest.raises(DataError, match=r'position 2.*missing="drop"'):
        fit(x)
    res = fit(x, missing="drop")
    assert (res.nobs, res.params["mu"]) == (3, 2)
    assert "Dropped: 1 observation" in res.summary()


def test_frequencies_act_as_the_expanded_data():
    table, expanded = fit([0, 1, 2], freq=[5, 3, 2]), fit([0] * 5 + [1] * 3 + [2] * 2)
    assert table.to_dict() == expanded.to_dict()
    assert table.test(n_resamples=199, rng=3) == expanded.test(n_resamples=199, rng=3)
    with pytest.raises(DataError, match=r"2\.5 at position 1"):
        fit([0, 1, 2], freq=[5, 2.5, 2])


@pytest.mark.parametrize(
    ("arguments", "name", "estimate"),
    [
        ({"x": [0, 0, 0]}, "mu", 0),
        ({"x": [0, 0, 0], "null": "nb"}, "mu", 0),
        ({"x": [0, 0, 0], "null": "zinb"}, "mu", 0),
        ({"x": [0, 0, 0], "null": "geometric"}, "prob", 1),
        ({"x": [4]}, "mu", 4),
        ({"x": [3, 3], "null": "uniform"}, "low", 3),
        ({"freq": [6, 4], "null": "binomial", "params": {"size": 1}}, "prob", 0.4),
        ({"x": {0: 5, "1+": 5}}, "mu", np.log(2)),
    ],
)
def test_nothing_to_test(arguments, name, estimate):
    res = fit(**arguments)
    assert res.params[name] == approx(estimate)
    assert (res.testable, res.pvalue, res.selected) == (False, 1, ())
    assert "No test is possible" in res.summary(explain=True)
    assert res.test("pearson").calibration == "none"
    assert not res.tidy().isna().any(axis=None)
    assert len(res.plot().axes) == 4


def test_one_wild_value():
    x = [*np.random.default_rng(1).poisson(2, 200), 40]
    res = fit(x, params={"mu": 2})
    assert res.pvalue < 0.001
    assert "at 40, lies far from the others" in res.summary()


def test_huge_sample_with_a_tiny_misfit():
    res = fit(freq=[503000, 497000], null="uniform")
    assert res.pvalue < 0.001
    assert "is tiny: Cohen's w is 0.00592 " in res.summary()


def test_mistyped_names_get_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        fit([1, 2], "poison")
    with pytest.raises(ValueError, match="Did you mean 'mu'"):
        fit([1, 2], params={"lambda": 2})
    with pytest.raises(ValueError, match="Did you mean 'polonium'"):
        lpstat.datasets.load("plutonium")
