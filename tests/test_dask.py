"""Dask input and joblib's Dask backend, on a real cluster of two worker processes."""

import math
import os
import subprocess
import sys
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import sparse, stats

import lpstat
from lpstat import Counts, DataError, fit, fit_many, separate_sources
from lpstat.data.counts import table_of
from lpstat.datasets import simulate_sources

distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

RNG = np.random.default_rng(0)
X = RNG.negative_binomial(3, 0.4, 3000)
MATRIX = RNG.poisson(np.linspace(2, 30, 150), (300, 150))
FRAME = pd.DataFrame(
    {"x": X, "w": RNG.integers(0, 3, 3000), "g": np.sort(RNG.choice([*"abc"], 3000))}
)
SOURCES, _ = simulate_sources(80, 50, 400, rng=0)
QUICK = {"n_resamples": 999, "rng": 0}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def plugin():
    """Make a plugin family that no worker can import, so that it must travel."""

    class Shifted(lpstat.Family):
        name = "shifted_geometric"
        parameters = (lpstat.Parameter("q", lower=0, upper=1),)

        def support(self, params):
            return 1, math.inf

        def logpmf(self, x, params):
            return np.log1p(-params["q"]) + (x - 1) * np.log(params["q"])

    return Shifted


def contents(x, *args, **options):
    try:
        counts = Counts(x, *args, **options)
    except DataError as error:
        return str(error)
    return counts, counts.name, counts.dropped, counts.outside, table_of(counts).first_text


def test_fit_equals_the_local_fit(client):
    frame = dd.from_pandas(FRAME, npartitions=11)
    assert fit(da.from_array(X, 250), "nb").to_dict() == fit(X, "nb").to_dict()
    assert str(fit(da.from_array(X, 250)).summary()) == str(fit(X).summary())
    assert str(fit("x", data=frame).summary()) == str(fit("x", data=FRAME).summary())
    assert fit("x", freq="w", data=frame).counts == fit("x", freq="w", data=FRAME).counts
    assert Counts(da.from_array(X, 700), da.from_array(FRAME["w"].to_numpy(), 1100)) == Counts(
        X, FRAME["w"]
    )
    assert Counts(frame[frame["g"] == "b"]["x"].values) == Counts(X[FRAME["g"] == "b"])


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1, 2, 3, 4, 5, -6, -7], {}),
        ([1, 2, 3, 4, 5, 6.5], {}),
        ([1, 2, 3, 4, np.nan, 6], {}),
        ([np.nan, np.nan, 3, 4, np.nan, 10**12], {"missing": "drop"}),
        ([0.5, 9, 1.5, -3, np.nan, 1.2], {"bins": [0, 1, 2], "missing": "drop"}),
        (["1", "2", "4+", "1", "2", "2"], {}),
        (["1", "2", "3", "4", "oops at position 0", "2"], {}),
        (["red", "blue", "red", "red", None, "green"], {"missing": "drop"}),
        (pd.Categorical([*"bbaacc"], [*"cbad"], ordered=True), {}),
        (pd.array([1, 2, None, 4, 5, 6], "Int64"), {}),
    ],
)
def test_chunks_give_the_same_table_or_the_same_error(client, values, options):
    series = pd.Series(values, name="seen")
    assert contents(dd.from_pandas(series, chunksize=2), **options) == contents(series, **options)


def test_a_vector_null_follows_the_order_of_a_listed_table(client):
    x, freq, null = np.array([2, 0, 1]), np.array([50, 30, 20]), [0.5, 0.3, 0.2]
    assert fit(da.from_array(x, 1), null, freq=da.from_array(freq, 2)).statistic == approx(0)


def test_shapes_that_make_no_sense_are_refused(client):
    with pytest.raises(DataError, match="one-dimensional"):
        fit(da.from_array(MATRIX))
    with pytest.raises(DataError, match="Pass one column"):
        fit(dd.from_pandas(FRAME, 2))
    with pytest.raises(DataError, match="3000 values but freq has 2"):
        fit(da.from_array(X), freq=[1, 2])
    with pytest.raises(DataError, match="cannot be matched"):
        fit(dd.from_pandas(FRAME, 2)["x"], freq=dd.from_pandas(FRAME, 3)["w"])


def test_fit_many_equals_the_local_one(client):
    x = MATRIX.astype(float)
    x[250, 3], x[120, 140] = -1, np.nan
    expected = fit_many(x).table
    assert "position 250" in expected["reason"][3]
    assert_frame_equal(fit_many(da.from_array(x, (30, 80))).table, expected)
    assert_frame_equal(fit_many(dd.from_pandas(pd.DataFrame(x), 3)).table, expected)
    chunks = da.from_array(x, (100, 80)).map_blocks(sparse.csr_matrix)
    assert_frame_equal(fit_many(chunks).table, expected)


def test_groups_may_span_chunks(client):
    local = FRAME.assign(x=FRAME["x"].where(FRAME.index != 2500, -1))
    frame = dd.from_pandas(local, npartitions=10)
    expected = fit_many("x", "nb", by="g", freq="w", data=local).table
    assert_frame_equal(fit_many("x", "nb", by="g", freq="w", data=frame).table, expected)
    assert_frame_equal(fit_many(frame["x"], "nb", by=frame["g"], freq=frame["w"]).table, expected)
    assert_frame_equal(fit_many(frame, by=["g", "w"]).table, fit_many(local, by=["g", "w"]).table)
    x, by = MATRIX[:, :2], np.arange(300) % 2
    assert_frame_equal(fit_many(da.from_array(x, 70), by=by).table, fit_many(x, by=by).table)


def test_separate_sources_equals_the_local_one(client):
    expected = separate_sources(SOURCES, **QUICK).table
    array = da.from_array(SOURCES, (30, 20))
    for chunks in (array, array.map_blocks(sparse.csr_matrix)):
        assert_frame_equal(separate_sources(chunks, **QUICK).table, expected)
    frame = dd.from_pandas(pd.DataFrame(SOURCES, np.arange(100, 180)), 3)
    assert_frame_equal(separate_sources(frame, **QUICK).table, expected.set_axis(range(100, 180)))
    array[70, 45] = -3
    with pytest.raises(DataError, match="-3 in row 70, column 45"):
        separate_sources(array)


def test_the_data_never_reach_the_client(client):
    x = da.random.default_rng(0).integers(0, 6, (400_000, 25), chunks=(50_000, 25))  # 80 MB
    tracemalloc.start()
    assert fit(x.ravel(), "uniform").nobs == 10**7
    assert fit_many(x, "uniform").table["nobs"].sum() == 10**7
    wide = da.random.default_rng(0).integers(0, 6, (2000, 5000), chunks=(250, 5000))
    assert len(separate_sources(wide, m=2, n_resamples=99).nobs) == 2000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_plugin_family_travels_to_the_workers(client):
    x = np.random.default_rng(1).geometric(0.3, (400, 70))
    res = fit(da.from_array(x[:, 0], 100), plugin())
    expected = fit(x[:, 0], plugin()).test(n_resamples=4000, rng=3), fit_many(x, plugin()).table
    with joblib.parallel_config(backend="dask"):
        assert res.test(n_resamples=4000, rng=3) == expected[0]
        assert_frame_equal(fit_many(da.from_array(x, 100), plugin()).table, expected[1])


def test_a_backend_without_generators_gives_the_same():
    class ListsOnly(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    res = fit(freq=[30, 20, 10], null="uniform")
    with joblib.parallel_config(ListsOnly(), n_jobs=2):
        found = res.test(n_resamples=100_000, rng=0)
    assert found == res.test(n_resamples=100_000, rng=0)


def fuse(path, calls):
    """Return a function that ends the worker running it, once, on about its `calls`th call."""
    parent = os.getpid()

    def burn():
        if os.getpid() != parent:
            with open(path, "ab", buffering=0) as log:
                log.write(b".")
                if log.tell() == calls:
                    os._exit(1)

    return burn


def worker_ids(client):
    client.wait_for_workers(2, timeout=60)
    return set(client.run(os.getpid).values())


def test_a_worker_lost_while_counting_changes_nothing(client, tmp_path):
    before, burn = worker_ids(client), fuse(tmp_path / "calls", 12)
    x = da.from_array(X, 100).map_blocks(lambda chunk: burn() or chunk, meta=X[:0])
    assert fit(x, "nb").to_dict() == fit(X, "nb").to_dict()
    assert len(before - worker_ids(client)) == 1


def test_a_worker_lost_while_resampling_changes_nothing(client, tmp_path):
    before, burn = worker_ids(client), fuse(tmp_path / "calls", 3)

    class Mortal(type(lpstat.family("poisson"))):
        def estimate(self, x, freq, fixed):
            burn()
            return super().estimate(x, freq, fixed)

    res = fit(stats.poisson.rvs(3, size=200, random_state=0), Mortal)
    with joblib.parallel_config(backend="dask"):
        found = res.test(n_resamples=40_000, rng=0)
    assert found == res.test(n_resamples=40_000, rng=0)
    assert len(before - worker_ids(client)) == 1


def test_other_input_does_not_import_dask():
    code = (
        "import sys, lpstat; lpstat.fit([1, 2]); lpstat.fit_many([[1], [1]], 'uniform');"
        "lpstat.separate_sources; sys.exit('dask' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", [None, "x"])
@pytest.mark.parametrize("tally", [lambda s: s.value_counts(), lambda s: s.groupby(s).size()])
def test_a_tally_passed_as_observations_gets_the_warning_that_pandas_would(name, tally):
    series = dd.from_pandas(pd.Series(X, name=name), 11)
    assert Counts(freq=tally(series)) == Counts(series.rename("count")) == Counts(X)
    if not tally(series).compute().index.is_unique:
        pytest.skip("Dask 2024.8 repeats the labels when it counts an unnamed Series")
    with pytest.warns(lpstat.LPStatWarning, match="looks like a frequency table"):
        Counts(tally(series))
