import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import sparse

from lpstat import DataError, fit, fit_many
from lpstat.many.pooled import PooledRows, pooled

RNG = np.random.default_rng(0)
DEPTH = RNG.lognormal(0, 0.6, 400)
GENES = pd.DataFrame(
    {f"g{i}": RNG.negative_binomial(3, 3 / (3 + mu * DEPTH)) for i, mu in enumerate((3, 5, 9))}
)
CELLS = GENES.assign(depth=DEPTH, site=np.arange(400) % 2).set_axis(np.arange(400) + 1000)


@pytest.fixture(scope="module")
def table():
    return fit_many(GENES, "nb", exposure=DEPTH).table


def single(y, null, exposure=DEPTH, **options):
    return fit("y ~ 1", null, data={"y": y}, exposure=exposure, **options)


@pytest.mark.parametrize(
    ("null", "options"),
    [
        ("poisson", {"m": 3}),
        ("nb", {}),
        ("nb", {"params": {"size": 3}}),
        ("geometric", {}),
        ("zip", {"m": 4}),
    ],
)
def test_each_row_is_that_columns_regression(null, options):
    many = fit_many(GENES[["g1"]], null, exposure=DEPTH, **options)
    alone, row = single(GENES["g1"], null, **options), many.table.loc["g1"]
    expected = [alone.llf, alone.aic, alone.test().statistic, alone.pvalue, *alone.coef]
    found = [*row[["llf", "aic", "statistic", "pvalue"]], *many.coef.loc["g1"]]
    assert found == approx(expected, rel=1e-5, abs=1e-8)
    for name in alone.params.index[1:]:
        assert row[name] == approx(alone.params[name], rel=1e-5)
    assert many["g1"].params.equals(alone.params)


def test_asking_for_replicates_gives_each_column_its_own():
    many = fit_many(GENES[["g1"]], "nb", exposure=DEPTH, n_resamples=19, rng=0)
    assert many.pvalue["g1"] == single(GENES["g1"], "nb").test(n_resamples=19, rng=0).pvalue
    batched = fit_many(GENES[["g1"]], "nb", exposure=DEPTH)
    assert_frame_equal(many.params, batched.params)


def test_estimates_agree_with_statsmodels(table):
    rates = fit_many(GENES, exposure=DEPTH).params["mu"]
    assert rates.tolist() == approx((GENES.sum() / DEPTH.sum()).tolist())
    for name, y in GENES.items():
        peer = sm.NegativeBinomial(y.to_numpy(), np.ones(400), exposure=DEPTH).fit(
            disp=0, gtol=1e-7
        )
        expected = [np.exp(peer.params[0]), 1 / peer.params[1], peer.llf]
        assert table.loc[name, ["mu", "size", "llf"]].tolist() == approx(expected, rel=1e-5)
    assert list(table) == list(fit_many(GENES, "nb").table)


def test_every_form_of_input_gives_the_same_table(table):
    import dask.array as da
    import dask.dataframe as dd
    import polars as pl

    x, named = GENES.to_numpy(), CELLS.drop(columns="site")
    for data, exposure in [
        (x, DEPTH.tolist()),
        (sparse.coo_matrix(x), pd.Series(DEPTH)),
        (da.from_array(x, (150, 2)), da.from_array(DEPTH, 90)),
        (sparse.csr_matrix(x), sparse.csr_matrix(DEPTH[:, None]).sum(axis=1)),
        (named, "depth"),
        (CELLS[list(GENES)], CELLS["depth"][::-1]),
        (dict(CELLS[list(GENES)].items()), CELLS["depth"][::-1]),
        (pl.DataFrame(named.to_dict("list")), "depth"),
        (dd.from_pandas(named, 2), "depth"),
    ]:
        found = fit_many(data, "nb", exposure=exposure).table
        assert_frame_equal(found.set_axis(table.index), table, obj=str(type(data)))
    assert_frame_equal(fit_many(list(GENES), "nb", data=CELLS, exposure="depth").table, table)


def test_groups_take_their_own_rows_and_frequencies():
    data = CELLS[["g1", "g2", "depth", "site"]].assign(n=np.arange(400) % 3)
    many = fit_many(data, "nb", by="site", freq="n", exposure="depth")
    assert list(many) == [(0, "g1"), (0, "g2"), (1, "g1"), (1, "g2")]
    alone = fit("g2 ~ 1", "nb", data=data[data["site"] == 1], freq="n", exposure="depth")
    row = many.table.loc[1, "g2"]
    assert [*row[["nobs", "llf", "pvalue"]]] == approx([alone.nobs, alone.llf, alone.pvalue], 1e-5)
    assert many[1, "g2"].params.equals(alone.params)
    loose = fit_many(
        data["g2"], "nb", by=data["site"], freq=data["n"], exposure=data["depth"][::-1]
    )
    assert loose.table["llf"][1] == approx(alone.llf)


def test_missing_counts_and_exposures_are_dropped_only_on_request():
    data = CELLS[["g1", "g2", "depth"]].astype(float)
    data.iloc[:3, 0] = np.nan
    assert "missing value" in fit_many(data, exposure="depth").table["reason"]["g1"]
    data.iloc[2:7, 2] = np.nan
    with pytest.raises(DataError, match="exposure is missing in row 1002"):
        fit_many(data, exposure="depth")
    many = fit_many(data, exposure="depth", missing="drop")
    assert many.table[["nobs", "dropped"]].to_numpy().tolist() == [[393, 7], [395, 5]]
    assert many.params["mu"]["g1"] == approx(data["g1"][7:].sum() / DEPTH[7:].sum())
    assert many["g1"].nobs == 393


def test_a_column_that_cannot_be_fitted_harms_no_other(table):
    odd = GENES.assign(none=0, nil=0, minus=-1, text="a")
    many = fit_many(odd, "nb", exposure=DEPTH)
    assert many.pvalue[:3].tolist() == table["pvalue"].tolist()
    for name in odd.columns[3:]:
        with pytest.raises(DataError) as error:
            many[name]
        assert many.table["reason"][name] == str(error.value)


def test_causes_allow_for_the_exposure():
    rng = np.random.default_rng(2)
    y = rng.poisson(6 * DEPTH)
    genes = {"fine": y, "zeros": y * (rng.random(400) > 0.2), "wide": GENES["g2"].to_numpy()}
    many = fit_many(genes, exposure=DEPTH, causes=True)
    assert many.table["cause"].tolist() == ["", "extra_zeros", "overdispersion"]


def test_a_name_is_never_evaluated():
    many = fit_many({"1 / 0": GENES["g1"], "exposure": GENES["g2"]}, exposure=DEPTH)
    for name in many:
        assert np.exp(many[name].params["Intercept"]) == approx(many.params["mu"][name])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": np.append(DEPTH[1:], 0)}, "exposure is 0 in row 399"),
        ({"exposure": np.log(DEPTH)}, "if this is a logarithm"),
        ({"exposure": np.append(np.inf, DEPTH[1:])}, "exposure is inf in row 0"),
        ({"exposure": DEPTH[:3]}, "exposure has 3 values, but the data have 400 rows"),
        ({"exposure": np.ones((400, 3))}, "one-dimensional"),
        ({"exposure": CELLS["depth"]}, "index of exposure lacks 0"),
        ({"exposure": "dept"}, "Unknown column 'dept'"),
        ({"x": GENES.to_numpy(), "exposure": "depth"}, "matrix without names"),
        ({"x": GENES.to_numpy().T}, "pass x.T"),
        ({"x": {"a": {0: 3, 1: 4}}}, "frequency table"),
        ({"x": {"a": [1, 2], "b": [1, 2, 3]}}, "2 to 3 values"),
        ({"bins": [0, 1, 2]}, "bins= is not available"),
        ({"null": "binomial"}, "has no exposure"),
        ({"null": [0.5, 0.5]}, "must be a family"),
    ],
)
def test_a_slip_is_raised(options, message):
    with pytest.raises(ValueError, match=message):
        fit_many(**{"x": GENES, "exposure": DEPTH} | options)


@pytest.fixture(scope="module")
def screen():
    rng = np.random.default_rng(1)
    x = rng.poisson(np.geomspace(0.03, 30, 120) * DEPTH[:, None])
    x[::4, -1] = 0
    matrix = sparse.csc_array(x)
    many = fit_many(matrix, exposure=DEPTH)
    matrix.data[:] = 7  # the result has its own copy
    return x, many


def test_depth_explains_what_would_be_flagged_without_it(screen):
    x, many = screen
    assert many.qvalue[many.qvalue <= 0.05].index.tolist() == [119]
    assert (many.pvalue[:-1] <= 0.05).sum() <= 12
    assert (fit_many(x[:, 60:]).qvalue <= 0.05).mean() > 0.9
    assert "regression on the exposure" in many.summary()


def test_pooled_rows_give_nearly_the_single_fit(screen):
    x, many = screen
    for column in (0, 30, 70, 100):
        alone, row = pickle.loads(pickle.dumps(many))[column], many.table.loc[column]
        assert row["mu"] == approx(x[:, column].sum() / DEPTH.sum(), rel=1e-6)
        assert row["llf"] == approx(alone.llf, rel=1e-6)
        assert row["pvalue"] == approx(alone.pvalue, abs=0.12 if row["n_resamples"] else 0.02)


def test_neither_order_nor_workers_change_a_digit(screen):
    import joblib

    x = screen[0][:, :100:4]
    with joblib.parallel_config("threading", n_jobs=2):
        backwards = fit_many(x[:, ::-1], exposure=DEPTH).table[::-1].reset_index(drop=True)
    assert_frame_equal(backwards, fit_many(x, exposure=DEPTH).table, check_exact=True)


def test_a_sparse_matrix_is_never_made_dense():
    x = sparse.csr_array((20_000, 300))
    tracemalloc.start()
    many = fit_many(x, exposure=np.resize(DEPTH, 20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert many.table["reason"].str.startswith("Every count is 0").all()
    assert peak < 12e6  # a quarter of the dense matrix


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(-0.5, 0.5), st.integers(0, 2), st.integers(1, 9)), min_size=1))
def test_pooling_keeps_three_moments_of_each_counts_offsets(listed):
    offset, y, freq = np.array(sorted(listed), dtype=float).T
    rows = pooled(PooledRows(y, offset, freq))
    for value in set(y):
        for power in range(4):
            kept = rows.freq @ (rows.offset**power * (rows.y == value))
            assert kept == approx(freq @ (offset**power * (y == value)), abs=1e-6)
