import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

from lpstat import DataError, LPStatWarning, fit, separate_sources
from lpstat.datasets.sources import simulate_sources

COUNTS, KINDS = simulate_sources(60, 40, 300, share=0.3, rng=0)
QUICK = {"n_resamples": 999, "rng": 0}


@pytest.fixture(scope="module")
def res():
    return separate_sources(COUNTS, **QUICK)


@pytest.mark.parametrize(
    ("null", "options"),
    [
        ("uniform", {}),
        (np.arange(1, 41) / 820, {}),
        (stats.binom(39, 0.5), {}),
        ("poisson", {"params": {"mu": 15}, "truncate": (0, 39)}),
        (stats.expon(scale=3), {"bins": np.linspace(0, 4, 41)}),
    ],
)
def test_the_transform_holds_each_sources_coefficients(null, options):
    transform = separate_sources(COUNTS, null, 6, **options, **QUICK).transform
    for row in (0, 59):
        alone = fit(freq=COUNTS[row], null=null, m=6, **options)
        assert transform[row] == approx(alone.coef.to_numpy(), abs=1e-10)


def test_equal_sizes_give_the_papers_decomposition(res):
    left, values, _ = np.linalg.svd(res.transform)
    assert res.singular_values == approx(values)
    assert np.abs(res.coordinates) == approx(np.abs(left[:, :2] * values[:2]))
    assert res.coordinates == approx(res.transform @ res.directions[:, :2])
    assert res.discovery_index == approx(((left[:, :2] * values[:2]) ** 2).sum(axis=1))
    assert res.qvalue == approx(multipletests(res.pvalue, method="fdr_bh")[1])


def test_with_all_terms_the_statistic_is_pearsons():
    dice = COUNTS[:, :6]
    expected = stats.chisquare(dice, axis=1).statistic
    assert separate_sources(dice, **QUICK).statistic == approx(expected)


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.coo_array,
        pd.DataFrame,
        lambda x: pd.DataFrame(x).astype("Int64"),
        lambda x: pd.DataFrame(x).astype(pd.SparseDtype(int, 0)),
        lambda x: pl.from_numpy(x, orient="row"),
        lambda x: x.astype(np.uint8),
        np.ndarray.tolist,
    ],
)
def test_every_form_of_matrix_gives_the_same(res, form):
    pd.testing.assert_frame_equal(separate_sources(form(COUNTS), **QUICK).table, res.table)


def test_a_frames_labels_are_the_values_and_the_names():
    frame = pd.DataFrame([[5, 9, 2], [1, 1, 8]], ["left", "right"], [3, 1, 2])
    null = {1: 0.5, 2: 0.3, 3: 0.2}
    res = separate_sources(frame, null, **QUICK)
    assert res.table.index.tolist() == ["left", "right"]
    assert res.transform[0] == approx(fit({3: 5, 1: 9, 2: 2}, null).coef.to_numpy())
    assert separate_sources(frame, [0.2, 0.5, 0.3], **QUICK).transform == approx(res.transform)


def test_a_sparse_matrix_is_never_dense():
    rng = np.random.default_rng(0)
    entries = (np.arange(200_000) // 10, rng.integers(0, 50_000, 200_000))
    x = sparse.coo_array((np.ones(200_000, int), entries), shape=(20_000, 50_000))
    tracemalloc.start()
    res = separate_sources(x, **QUICK)
    assert tracemalloc.get_traced_memory()[1] < 80e6  # dense, it would take 8 GB
    tracemalloc.stop()
    assert (res.nobs == 10).all()


@pytest.mark.parametrize(
    ("p", "n"), [([0.25] * 4, 1), ([0.25] * 4, 25), ([0.7, 0.25, 0.049, 0.001], 30)]
)
def test_pvalues_agree_with_exact_enumeration_far_into_the_tail(p, n):
    tables = np.array([(*t, n - sum(t)) for t in itertools.product(range(n + 1), repeat=3)])
    tables = tables[tables[:, 3] >= 0]
    pearson = ((tables - n * np.array(p)) ** 2 / (n * np.array(p))).sum(axis=1)
    exact = (pearson >= pearson[:, None] - 1e-7) @ stats.multinomial.pmf(tables, n, p)
    ratio = separate_sources(tables, p).pvalue / exact
    assert ratio[exact > 0.01] == approx(1, abs=0.1)
    assert ratio[exact > 1e-7] == approx(1, abs=0.3)
    assert ratio[exact > 1e-16].min() > 0.5  # smaller ones are documented as rough


def test_sizes_between_the_simulated_ones_keep_their_level():
    sizes = np.arange(1, 1500, 3)
    n, heads = np.repeat(sizes, 6), np.tile(np.arange(6), len(sizes))
    heads = np.minimum(np.ceil(n / 2 + (0.5 + heads * 0.4) * np.sqrt(n)), n)
    exact = np.minimum(2 * stats.binom.sf(heads - 1, n, 0.5), 1)
    ratio = separate_sources(np.column_stack([heads, n - heads])).pvalue / exact
    assert ratio.min() > 0.7
    assert np.median(ratio) == approx(1, abs=0.15)


def test_small_sources_do_not_look_like_discoveries():
    n = np.resize([2, 10, 50, 5000], 8000)
    n[-40:] = 5000
    counts, kinds = simulate_sources(8000, 200, n, planted=20, rng=1)
    res = separate_sources(counts, n_resamples=20_000, rng=0)
    null = kinds == "null"
    assert not null[res.discovery_index.argsort()[-40:]].any()
    assert (res.qvalue[~null] < 0.05).all()
    assert (res.qvalue[null] < 0.05).sum() <= 6
    for size in (2, 10, 50, 5000):
        own = null & (n == size)
        assert (res.pvalue[own] <= 0.05).mean() == approx(0.05, abs=0.016)
        assert res.discovery_index[own].mean() == approx(res.discovery_index[null].mean(), rel=0.2)


def test_huge_sources_use_the_chi_square():
    counts = np.random.default_rng(0).multinomial(10**7, [1 / 6] * 6, 5)
    assert separate_sources(counts).pvalue == approx(stats.chisquare(counts, axis=1).pvalue)


def test_the_same_call_gives_the_same_digits_for_any_workers():
    import joblib

    counts = COUNTS[:, :3]
    alone = separate_sources(counts).pvalue
    with joblib.parallel_config("threading", n_jobs=2):
        assert (separate_sources(counts).pvalue == alone).all()


@settings(max_examples=15)
@given(arrays(int, (4, 5), elements=st.integers(0, 9)).filter(np.any), st.permutations(range(4)))
def test_the_order_of_the_sources_does_not_matter(counts, order):
    first, second = (separate_sources(x, **QUICK) for x in (counts, counts[order]))
    assert second.pvalue == approx(first.pvalue[order])
    assert second.singular_values == approx(first.singular_values, abs=1e-9)
    assert ((first.pvalue > 0) & (first.pvalue <= first.qvalue) & (first.qvalue <= 1)).all()


def test_an_empty_source_is_counted_and_not_tested(res):
    more = separate_sources(np.vstack([COUNTS, np.zeros(40)]), **QUICK)
    assert more.table.iloc[-1].tolist() == approx([0, 0, 0, 0, 0, 1, 1])
    assert more.qvalue[:-1] == approx(res.qvalue)
    assert "Empty sources, not tested: 1" in more.summary()


def test_free_parameters_come_from_the_pooled_sources():
    counts = np.random.default_rng(0).multinomial(200, stats.poisson.pmf(range(20), 3), 30)
    res = separate_sources(counts, "poisson", 4, **QUICK)
    assert res.params["mu"] == approx(counts.sum(axis=0) @ np.arange(20) / 6000)
    assert "Estimated from all sources pooled: mu" in res.summary()
    counts[0] = np.roll(counts[0], 3)
    with pytest.warns(LPStatWarning, match="pulled the estimates"):
        separate_sources(counts, "poisson", 4, **QUICK)


def test_a_null_that_reaches_beyond_the_columns_warns():
    with pytest.warns(LPStatWarning, match="pass truncate="):
        separate_sources(COUNTS, stats.poisson(35), **QUICK)


def test_one_term_and_one_source():
    res = separate_sources([[30, 10]], **QUICK)
    assert res.coordinates.tolist() == [[approx(0.5), 0]]
    assert len(res.plot("directions").lines) == 2
    with pytest.warns(LPStatWarning, match="m=3 is beyond"):
        separate_sources([[30, 10]], m=3, **QUICK)


@pytest.mark.parametrize(
    ("counts", "null", "message"),
    [
        ([[1, 2], [3, -4]], "uniform", "-4 in row 1, column 1"),
        (sparse.csr_array([[0, 0], [0, 0.5]]), "uniform", "0.5 in row 1, column 1"),
        (pd.DataFrame({"id": ["a"], "x": [1]}), "uniform", "'a' in row 0, column 'id'"),
        (np.ma.masked_equal([[1, 2]], 2), "uniform", "nan in row 0, column 1"),
        ([1, 2, 3], "uniform", "1-dimensional"),
        ([[0, 0]], "uniform", "empty"),
        (np.zeros((0, 3)), "uniform", "empty"),
        ([[3], [4]], "uniform", "only one cell"),
        ([[1, 2, 3]], [0.5, 0.5], "2 entries"),
        ([[1, 2, 3]], [0.5, 0.5, 0], "value 2, which is impossible"),
    ],
)
def test_bad_input_is_named(counts, null, message):
    with pytest.raises(DataError, match=message):
        separate_sources(counts, null)


def test_the_result_is_immutable_and_picklable(res):
    assert pickle.loads(pickle.dumps(res)).table.equals(res.table)
    with pytest.raises(ValueError, match="read-only"):
        res.pvalue[0] = 0
    with pytest.raises(AttributeError):
        res.pvalue = None


def test_the_summary_and_the_plots(res):
    assert f"{(res.qvalue <= 0.05).sum()} depart from the null" in res.summary()
    assert max(map(len, res.summary().as_text().splitlines())) <= 80
    ax = res.plot(groups=np.where(KINDS == "null", "_$x$", KINDS))
    drawn = np.vstack([points.get_offsets() for points in ax.collections])
    assert np.asarray(drawn) == approx(res.coordinates)
    label = ax.get_legend().get_texts()[0]
    assert (label.get_text(), label.get_parse_math()) == ("_$x$ (54)", False)
    with pytest.raises(ValueError, match="a label for each of 60"):
        res.plot(groups=["a"])
