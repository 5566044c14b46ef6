import pickle

import boost_histogram as bh
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpstat
from lpstat import Counts, DataError

VALUES = [3, 0, 1, 1, 3, 3]
EXPECTED = Counts({0: 1, 1: 2, 3: 3})


@pytest.mark.parametrize(
    "x",
    [
        tuple(VALUES),
        np.array(VALUES, dtype=np.float32),
        np.array(VALUES, dtype=np.uint64),
        np.array(VALUES, dtype=">i4"),
        np.array(VALUES, dtype=object),
        np.repeat(VALUES, 2)[::2],
        pd.Series(VALUES, index=list("abcdef")),
        pd.Series(VALUES, dtype="UInt8"),
        pd.Series(VALUES, dtype="Float64"),
        pd.Series(VALUES, dtype="int64[pyarrow]"),
        pd.Series(VALUES, dtype="category"),
        pd.Index(VALUES),
        pl.Series(VALUES),
        pa.array(VALUES),
        pa.chunked_array([VALUES[:2], VALUES[2:]]),
        {"0": 1, "3": 3, 1.0: 2},
    ],
)
def test_every_kind_of_column_gives_the_same_table(x):
    assert Counts(x) == EXPECTED


@pytest.mark.parametrize(
    "x",
    [
        pl.Series([*VALUES, None]),
        pa.array([*VALUES, None]),
        pd.Series([*VALUES, None], dtype="int32[pyarrow]"),
        pd.Series([*VALUES, None], dtype="category"),
    ],
)
def test_nulls_of_other_libraries_are_missing(x):
    with pytest.raises(DataError, match="position 6"):
        Counts(x)
    counts = Counts(x, missing="drop")
    assert (counts, counts.dropped) == (EXPECTED, 1)


def test_booleans_are_zero_and_one():
    flags = [True, False, True]
    for x in (flags, pd.Series(flags, dtype="boolean"), pl.Series(flags), pa.array(flags)):
        assert Counts(x) == Counts(freq=[1, 2])


@given(st.lists(st.integers(0, 10**12) | st.integers(0, 5), min_size=2), st.data())
def test_tables_add_like_their_samples(x, data):
    cut = data.draw(st.integers(0, len(x)))
    assert sum([Counts(x[:cut]), Counts(x[cut:])]) == Counts(x)
    assert Counts(x).expand().tolist() == sorted(x)


def test_long_input_is_counted_and_located_across_chunks():
    x = np.random.default_rng(0).poisson(3, 200_000).astype(float)
    x[[5, 150_000]] = 1e12, 70_000
    values, freq = np.unique(x, return_counts=True)
    assert Counts(x) == Counts(values, freq)
    x[[7, 140_001]] = np.nan, 0.5
    with pytest.raises(DataError, match="position 140001"):
        Counts(x, missing="drop")


def test_the_callers_data_is_neither_changed_nor_shared():
    x, freq = np.array([2, 0, 1]), np.array([3, 4, 5])
    res = lpstat.fit(x, freq=freq)
    assert (x.tolist(), freq.tolist()) == ([2, 0, 1], [3, 4, 5])
    x[0] = freq[0] = 99
    assert res.counts == Counts(freq=[4, 5, 3])
    with pytest.raises(ValueError, match="read-only"):
        res.counts.freq[0] = 1


@pytest.mark.parametrize(
    ("text", "label"),
    [("4+", "4+"), (">=4", "4+"), ("> 3", "4+"), ("4 or more", "4+"), ("5 - 9", "5-9"),
     ("5\u20139", "5-9"), ("5 to 9", "5-9"), ("<3", "0-2"), ("<=2", "0-2")],
)  # fmt: skip
def test_spellings_of_classes(text, label):
    assert Counts({text: 1}).labels == [label]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"0-5": 1, "5-9": 1}, "'0-5' and '5-9' overlap"),
        ({4: 1, "4+": 1}, "overlap"),
        ({"4+": 1, 7: 1}, "overlap"),
        ({"9-5": 1}, "lower end first"),
        ({0: 1, "4++": 1}, "'4\\+\\+' at position 1"),
        ({0: -1}, "freq has -1"),
        ({0: None}, "freq has a missing value"),
        ({0: "many"}, "'many'"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(DataError, match=message):
        Counts(table)


def test_too_many_classes_are_refused():
    with pytest.raises(DataError, match="limit is 10000"):
        Counts({f"{2 * i}-{2 * i + 1}": 1 for i in range(10_001)})


def test_an_ordered_categorical_keeps_its_order_and_its_empty_levels():
    levels = ["low", "mid", "high"]
    for x in (
        pd.Categorical(["high", "low", "low"], levels, ordered=True),
        pl.Series(["high", "low", "low"], dtype=pl.Enum(levels)),
    ):
        assert Counts(x).to_series().to_dict() == {"low": 2, "mid": 0, "high": 1}
        assert Counts(x).labels == levels


def test_every_kind_of_histogram_gives_the_same_table():
    x, edges = np.random.default_rng(0).normal(size=500), np.linspace(-2, 2, 9)
    contents, _ = np.histogram(x, edges)
    uhi = bh.Histogram(bh.axis.Regular(8, -2, 2)).fill(x)
    outside = ((x < -2).sum(), (x > 2).sum())
    assert Counts(np.histogram(x, edges)) == Counts(freq=contents, bins=edges)
    for counts in (Counts(x, bins=edges), Counts(uhi)):
        assert (counts, counts.outside) == (Counts(freq=contents, bins=edges), outside)
        assert (
            "outside the bins"
            in lpstat.fit(counts, "discretized", params={"dist": "norm"}).summary()
        )


def test_an_integer_axis_gives_plain_counts():
    assert Counts(bh.Histogram(bh.axis.Integer(0, 4)).fill(VALUES)) == Counts(freq=[1, 2, 0, 3])


@pytest.mark.parametrize(
    ("storage", "weights"), [(bh.storage.Weight(), [2, 3]), (bh.storage.Double(), [2, 3.5])]
)
def test_weighted_fills_are_refused(storage, weights):
    histogram = bh.Histogram(bh.axis.Regular(2, 0, 1), storage=storage)
    with pytest.raises(DataError, match="weights"):
        Counts(histogram.fill([0.2, 0.7], weight=weights))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1.5], "bins": 10}, "must be the edges"),
        ({"x": [1.5], "bins": [0, 2, 1]}, "increasing"),
        ({"freq": [1, 2], "bins": [0, 1]}, "Give 3 edges"),
        ({"x": [1, 2], "freq": [1]}, "2 values but freq has 1"),
        ({"x": {0: 1}, "freq": [1]}, "freq= has no meaning"),
        ({}, "no data"),
    ],
)
def test_arguments_that_do_not_go_together(arguments, message):
    with pytest.raises(DataError, match=message):
        Counts(**arguments)


@pytest.mark.parametrize("name", lpstat.datasets.names())
def test_datasets_carry_their_credit(name):
    counts, frame = lpstat.datasets.load(name), lpstat.datasets.load(name, as_frame=True)
    assert counts.source and frame.attrs["source"] == counts.source
    assert sorted(frame[counts.name]) == counts.expand().tolist()
    assert pickle.loads(pickle.dumps(counts)) == counts
