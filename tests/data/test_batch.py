"""Every kind of input to `fit_many` gives the tables that `Counts` gives one by one."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from lpstat import Counts, DataError, fit, fit_many
from lpstat.data.by_column import tabulate_columns
from lpstat.data.by_group import named_columns, tabulate_groups
from lpstat.data.pieces import Reading

ENTRIES = st.sampled_from([0, 0, 0, 1, 2, 3, 70_000, 2.0**53 - 1, np.nan, -1, 0.5, np.inf])
MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=ENTRIES)
FORMS = [np.asarray, pd.DataFrame, sparse.csr_array, sparse.coo_matrix, pl.from_numpy]
FRAME = pd.DataFrame(
    {
        "site": list("babab") * 20,
        "year": [2020] * 50 + [2021] * 50,
        "birds": np.random.default_rng(0).poisson(4, 100),
        "bats": np.random.default_rng(1).poisson(9, 100),
    }
)


def outcome(make, *args, **options):
    try:
        counts = Counts(make(*args, **options))
    except DataError as error:
        return str(error)
    return counts, counts.dropped


@given(MATRICES, st.booleans(), st.sampled_from(FORMS))
def test_columns(x, drop, form):
    matrix = pl.from_numpy(x, orient="row") if form is pl.from_numpy else form(x)
    batch = tabulate_columns(matrix, Reading(None, drop))
    for i, column in enumerate(x.T):
        assert outcome(batch.table, i) == outcome(Counts, column, missing=("raise", "drop")[drop])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5), st.integers(0, 2)), min_size=1))
def test_groups_with_frequencies(rows):
    group, x, freq = np.array(rows).T
    batch = tabulate_groups(named_columns(x, group, freq, None), Reading())
    assert batch.names.tolist() == sorted(set(group))
    for i, name in enumerate(batch.names):
        assert Counts(batch.table(i)) == Counts(x[group == name], freq[group == name])


def test_a_frame_of_mixed_kinds():
    frame = pd.DataFrame(
        {
            "uint8": np.array([255, 255, 0], np.uint8),
            "nullable": pd.array([1, None, 2], "Int64"),
            "flag": [True, False, True],
            "classes": ["1", "4+", "1"],
            "colour": pd.Categorical(["red", "blue", "red"], ["red", "green", "blue"], True),
            "slip": [1, "two", 3],
            "date": pd.date_range("2020", periods=3),
            "int64": [7, 8, 7],
        }
    )
    batch = tabulate_columns(frame, Reading(None, True))
    for i, name in enumerate(frame):
        assert outcome(batch.table, i) == outcome(Counts, frame[name], missing="drop")


def test_long_masked_and_arrow_columns():
    x = np.ma.masked_equal(np.random.default_rng(0).poisson(3, (20_000, 2)), 1)
    for matrix in (x, x[:50], pa.table({"a": x[:, 0], "b": x[:, 1]})):
        batch = tabulate_columns(matrix, Reading(None, True))
        assert outcome(batch.table, 1) == outcome(Counts, x[: len(matrix), 1], missing="drop")


def test_a_sparse_matrix_is_never_dense_and_never_changed():
    # Row 5 is stored twice, which scipy reads as the sum.
    x = sparse.csc_array(([1, 1, 4], [5, 5, 7], [0, 2] + [3] * 999), shape=(10**9, 1000))
    tracemalloc.start()
    batch = tabulate_columns(x, Reading())
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()
    assert Counts(batch.table(0)) == Counts({0: 10**9 - 1, 2: 1})
    assert x.data.tolist() == [1, 1, 4]


@pytest.mark.parametrize("frame", [FRAME, pl.from_pandas(FRAME), dict(FRAME)], ids=type)
def test_the_ways_to_name_groups(frame):
    expected = FRAME.groupby("site")["birds"].mean().rename("mu")
    for many in (
        fit_many("birds", by="site", data=frame),
        fit_many(frame["birds"], by=frame["site"]),
        fit_many("birds", by=FRAME["site"], data=frame),
    ):
        assert many.table["mu"].to_dict() == pytest.approx(expected.to_dict())
        assert many.table.index.name == "site"
    many = fit_many(frame, by=["site", "year"])
    assert many.table.index.names == ["site", "year", "column"]
    part = FRAME.query("site == 'b' and year == 2021")["bats"]
    assert many["b", 2021, "bats"].counts == Counts(part)
    assert many.pvalue["b", 2021, "bats"] == pytest.approx(fit(part).pvalue)
    assert list(fit_many(["bats", "birds"], data=frame)) == ["bats", "birds"]


def test_each_column_of_a_matrix_by_group():
    x = FRAME[["birds", "bats"]].to_numpy()
    many = fit_many(x, by=FRAME["site"].tolist(), n_resamples=9)
    assert list(many) == [("a", 0), ("a", 1), ("b", 0), ("b", 1)]
    assert many["b", 1].counts == Counts(x[FRAME["site"] == "b", 1])
    split = fit_many("birds", by=FRAME["birds"] > 3, data=FRAME, n_resamples=9)
    assert split[True].counts == Counts(FRAME.query("birds > 3")["birds"])


def test_ordered_groups_keep_their_order():
    by = pd.Categorical(["low", "high", "low"], ["low", "middle", "high"], ordered=True)
    assert tabulate_groups(named_columns([1, 2, 3], by, None, None), Reading()).names.tolist() == [
        "low",
        "high",
    ]


def test_a_fault_names_its_row_in_the_whole_input():
    table = fit_many([1, 2, 3, -4], by=list("abab"), n_resamples=19).table
    assert table["reason"]["a"] == ""
    assert "-4 at position 3" in table["reason"]["b"]


def test_rows_without_a_group_are_refused_or_counted():
    x, by = [1, 2, None, 4, 5], ["a", None, "a", "a", "a"]
    with pytest.raises(DataError, match=r"by has a missing value .* position 1"):
        fit_many(x, by=by)
    many = fit_many(x, by=by, missing="drop", n_resamples=9)
    assert many.table.loc["a", ["nobs", "dropped"]].tolist() == [3, 1]
    assert "Missing values left out: 1 Observations with no group left out: 1" in many.summary()


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 2, 3], {}, "1-dimensional"),
        ([[1, 2], [3]], {}, "differ in length"),
        (np.zeros((3, 0)), {}, "no column"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "Two columns are named 'a'"),
        ("birds", {}, "data="),
        ("birds", {"data": FRAME, "by": "sit"}, "Did you mean 'site'"),
        ("birds", {"data": FRAME, "by": [FRAME["site"]]}, "name columns"),
        (sparse.eye(2), {"by": [1, 2]}, "cannot split a sparse"),
        ([1, 2], {"by": "site"}, "pass the frame as data="),
        ([1, 2], {"by": ["a"]}, "one group for each value"),
        ([], {"by": []}, "no group"),
    ],
)
def test_input_that_has_no_samples_is_refused(x, options, message):
    with pytest.raises(DataError, match=message):
        fit_many(x, **options)
