"""Labels are used or the call is refused, so neither their order nor their container matters."""

from collections import Counter

import boost_histogram as bh
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal
from pytest import approx
from scipy import stats

import lpstat
from lpstat import Counts, DataError, LPStatWarning, classical, fit, fit_many, separate_sources

RNG = np.random.default_rng(0)
P = pd.Series([0.1, 0.2, 0.4, 0.3])
X = pd.Series(RNG.choice(4, 1000, p=P))
S, EDGES = pd.Series(RNG.normal(size=1000)), np.linspace(-2, 2, 8)
ROWS = pd.DataFrame({"g": RNG.normal(size=60), "w": RNG.integers(1, 4, 60), "k": range(60)})
ROWS["y"], ROWS["site"] = RNG.poisson(3 * np.exp(0.7 * ROWS["g"]) * ROWS["w"]), ROWS["w"] > 1
QUICK = {"n_resamples": 19, "rng": 0}


def as_histogram(table):
    histogram = bh.Histogram(bh.axis.IntCategory(list(table.index), growth=True))
    histogram[...] = table.to_numpy()
    return histogram


def as_dask(series):
    return dd.from_pandas(series, 1, sort=False)


def as_frame_tally(table):
    return table.set_axis(pd.MultiIndex.from_arrays([table.index]))


COLUMN_KINDS = [pd.Series, pd.Series.to_xarray, as_dask, lambda s: s.convert_dtypes()]
TABLE_KINDS = [*COLUMN_KINDS, pd.Series.to_dict, as_histogram, as_frame_tally]


def rearranged(series, kinds):
    """Draw the same labelled entries in another order and another container."""
    orders = st.permutations(range(len(series)))
    return st.builds(lambda order, kind: kind(series.iloc[order]), orders, st.sampled_from(kinds))


@pytest.fixture(scope="module")
def merged():
    left, right = ROWS[["k", "g", "w"]], ROWS[["k", "y", "site"]].sample(frac=1, random_state=0)
    right = right.reset_index(drop=True)
    return dd.from_pandas(left, 4).merge(dd.from_pandas(right, 4), on="k")


@pytest.mark.parametrize("scheduler", ["sync", "threads"])
def test_columns_of_a_merged_dask_frame_stay_together(merged, scheduler):
    mean = np.average(ROWS["y"], weights=ROWS["w"])
    slopes = fit("y ~ g", data=ROWS, exposure="w").params
    groups = fit_many("y", by="site", data=ROWS).params
    with dask.config.set(scheduler=scheduler):
        assert fit("y", data=merged, freq="w").params["mu"] == approx(mean)
        assert fit(merged["y"] + 0, freq=merged["w"]).params["mu"] == approx(mean)
        assert_series_equal(fit("y ~ g", data=merged, exposure="w").params, slopes)
        assert_series_equal(fit("y ~ g", data=merged, exposure=merged["w"]).params, slopes)
        assert_frame_equal(fit_many(merged["y"], by=merged["site"]).params, groups)
        rho = classical.spearmanr(merged["g"], merged["y"]).statistic
    assert rho == approx(stats.spearmanr(ROWS["g"], ROWS["y"]).statistic)


def test_nothing_is_matched_later_with_the_rows_of_a_merge(merged):
    with dask.config.set(scheduler="sync"):
        res, kept = fit("y ~ g", data=merged), merged.persist()
        for later in (merged["w"], merged.compute()["w"], merged.compute()["w"].to_numpy()):
            with pytest.raises(DataError, match="persist"):
                res.by(later)
        assert res.null.pmf(0).shape == (60,)
        assert_frame_equal(
            fit("y ~ g", data=kept).by(kept["w"]), fit("y ~ g", data=ROWS).by(ROWS["w"])
        )


def test_a_regressions_distribution_matches_its_argument_with_the_rows():
    res, y = fit("y ~ g", data=ROWS), ROWS["y"].sample(frac=1, random_state=0)
    assert res.null.logpmf(y).sum() == approx(res.llf)
    assert res.null.cdf(y) == approx(stats.poisson.cdf(ROWS["y"], res.null.mean()))
    quantiles = stats.poisson.ppf((ROWS["y"] + 1) / 100, res.null.mean())
    assert res.null.ppf((y + 1) / 100) == approx(quantiles)


def test_rows_that_a_merge_leaves_in_no_order_are_not_paired_by_position(merged):
    with dask.config.set(scheduler="sync"):
        for x, freq in ((merged["y"].values, merged["w"].values), (ROWS["y"].values, merged["w"])):
            with pytest.raises(DataError, match="merged or shuffled"):
                fit(x, freq=freq)


@pytest.mark.parametrize(
    "call",
    [
        lambda frame: fit("y", data=frame, freq="w"),
        lambda frame: fit("y ~ g", data=frame, exposure="w", freq=frame["w"]),
        lambda frame: fit_many(frame["y"], by=frame["site"], freq=frame["w"]),
        lambda frame: classical.sign_test(frame["y"], frame["w"]),
    ],
)
def test_a_dask_frame_is_read_once(call):
    reads = []

    def read(start):
        reads.append(start)
        return ROWS[start : start + 30]

    with dask.config.set(scheduler="sync"):
        call(dd.from_map(read, [0, 30], meta=ROWS[:0]))
    assert sorted(reads) == [0, 30]


@given(rearranged(X.value_counts(), TABLE_KINDS), rearranged(P, TABLE_KINDS[:5]))
def test_a_table_and_its_null_may_come_in_any_order_and_container(table, null):
    expected = stats.chisquare(np.bincount(X), 1000 * P).statistic
    assert Counts(freq=table) == Counts(X)
    assert fit(freq=table, null=null).test("pearson").statistic == approx(expected)
    assert classical.chisquare(table, null).statistic == approx(expected)
    assert classical.neyman_smooth(freq=table, null=null).statistic == approx(expected)
    assert lpstat.compare(freq=table, nulls={"own": null}).best.llf == approx(np.log(P[X]).sum())


@settings(max_examples=10)
@given(rearranged(P.set_axis([2, 3, 5, 8]), TABLE_KINDS[:5]))
def test_a_null_keeps_its_values_with_many_samples_or_none(null):
    plain, x = {2: 0.1, 3: 0.2, 5: 0.4, 8: 0.3}, np.array([2, 3, 5, 8])[X]
    assert fit_many({"a": x}, null).pvalue["a"] == approx(fit(x, plain).pvalue)
    assert lpstat.from_moments(null, mean=5.2).pmf([2, 3, 5, 8]) == approx(P.to_numpy())
    found = lpstat.power(null, null, 30, **QUICK).table
    assert_frame_equal(found, lpstat.power(plain, plain, 30, **QUICK).table)


@settings(max_examples=12)
@given(*(rearranged(ROWS[name], COLUMN_KINDS) for name in ("y", "g", "w", "site")))
def test_columns_may_come_in_any_order_and_container(y, g, w, site):
    assert Counts(y, w) == Counts(np.repeat(ROWS["y"].to_numpy(), ROWS["w"]))
    rho = stats.spearmanr(ROWS["g"], ROWS["y"]).statistic
    assert classical.spearmanr(g, y).statistic == approx(rho)
    signs = np.sign(ROWS["y"] - ROWS["w"])
    assert classical.sign_test(y, w).statistic == approx(signs.sum() / signs.abs().sum() ** 0.5)
    sums = ROWS.assign(total=ROWS["y"] * ROWS["w"]).groupby("site")[["total", "w"]].sum()
    means = fit_many(y, by=site, freq=w, **QUICK).params["mu"]
    assert means.tolist() == approx((sums["total"] / sums["w"]).tolist())
    expected = fit("y ~ g", data=ROWS, exposure="w")
    predicted = expected.predict(which="mean")
    for res in (
        fit("y ~ g", data={"y": y, "g": g}, exposure=w),
        fit("y ~ g", data=ROWS, exposure=w),
    ):
        assert_series_equal(res.params, expected.params)
    found = expected.predict({"g": g, "w": w}, which="mean")
    assert found.sort_index().to_numpy() == approx(predicted.to_numpy())


@pytest.mark.parametrize(
    "kind", [pl.from_pandas, lambda f: pl.from_pandas(f).lazy(), pa.table, pd.DataFrame.to_xarray]
)
def test_any_frame_is_data(kind):
    frame = kind(ROWS)
    assert fit("y", data=frame, freq="w").counts == Counts(ROWS["y"], ROWS["w"])
    assert_series_equal(fit("y ~ g", data=frame).params, fit("y ~ g", data=ROWS).params)
    expected = fit_many("y", by="site", data=ROWS, **QUICK).table
    assert_frame_equal(fit_many("y", by="site", data=frame, **QUICK).table, expected)


CUTS = [
    pd.cut(S, EDGES).value_counts(),
    S.value_counts(bins=EDGES),
    pd.cut(S, EDGES, precision=1).value_counts(),
    pd.cut(S, EDGES, labels=False).value_counts(),
    pd.cut(S, EDGES, labels=[*"gfedcba"]).value_counts(),
    pd.cut(S, EDGES).dropna().astype(str).value_counts(),
    Counts(S, bins=EDGES).to_series(),
]


@given(st.sampled_from(CUTS), st.permutations(range(7)))
def test_labelled_bins_may_come_in_any_order(table, order):
    contents = np.histogram(S, EDGES)[0]
    for same in (table, table.iloc[order]):
        assert Counts(freq=same, bins=EDGES).freq.tolist() == contents.tolist()
    assert fit(S, table.iloc[order] / 7, bins=EDGES).statistic == approx(0, abs=1e-9)


@pytest.mark.parametrize("edges", [[-np.inf, -1, 0, 1, np.inf], EDGES * 1e-5, EDGES * 1e6 / 3])
def test_intervals_are_matched_at_any_scale_and_may_leave_bins_out(edges):
    s = S[S.abs() > 0.3] * edges[-2]
    table = pd.cut(s, edges, include_lowest=True).value_counts()
    assert Counts(freq=table[table > 0], bins=edges) == Counts(s, bins=edges)
    with pytest.raises(DataError, match="does not match"):
        Counts(freq=table, bins=np.multiply(edges, 1.1))


TWO_WAY = pd.DataFrame([[9, 5, 2, 1], [6, 7, 4, 3], [1, 4, 8, 9]], [10, 20, 40], [1, 2, 3, 10])


@settings(max_examples=12)
@given(
    st.permutations(range(3)),
    st.permutations(range(4)),
    st.sampled_from([pd.DataFrame, xr.DataArray, as_dask, lambda t: t.rename(columns=str)]),
)
def test_a_two_way_table_may_come_in_any_order_and_container(rows, columns, kind):
    table, plain = kind(TWO_WAY.iloc[rows, columns]), TWO_WAY.to_numpy()
    for test in (classical.trend_test, classical.spearmanr, classical.kruskal):
        assert test(table=table).statistic == approx(test(table=plain).statistic)
    parts = classical.chi2_contingency(table).components
    assert_series_equal(parts, classical.chi2_contingency(plain).components)
    null = {1: 0.3, 2: 0.3, 3: 0.2, 10: 0.2}
    found = separate_sources(table, null, **QUICK).table["statistic"].sort_index()
    expected = stats.chisquare(plain.T, np.outer([*null.values()], plain.sum(axis=1))).statistic
    assert found.to_dict() == approx(dict(zip(TWO_WAY.index, expected, strict=True)))


def test_rows_that_are_tallies_are_matched_by_value():
    a, b = X[:40], X[40:100] + 1
    expected = stats.mannwhitneyu(a, b).statistic
    histogram = bh.Histogram(bh.axis.Integer(0, 2), bh.axis.IntCategory([4, 0, 3, 1, 2]))
    histogram.fill([0] * 40 + [1] * 60, [*a, *b])
    wide = pl.DataFrame({str(v): [(a == v).sum(), (b == v).sum()] for v in (4, 0, 3, 1, 2)})
    for table in ([a.value_counts(), b.value_counts()], [Counter(a), Counter(b)], histogram, wide):
        assert classical.mannwhitneyu(table=table).statistic == expected
        found = separate_sources(table, [0.2] * 5, **QUICK).statistic[0]
        assert found == approx(stats.chisquare(np.bincount(a, minlength=5)).statistic)


def test_sources_in_labelled_bins_and_their_groups():
    table = pd.crosstab(S.index % 2, pd.cut(S, EDGES)).set_axis(["even", "odd"])
    found = separate_sources(table.iloc[:, ::-1], stats.norm(), bins=EDGES, **QUICK)
    expected = separate_sources(table.to_numpy(), stats.norm(), bins=EDGES, **QUICK)
    assert found.transform == approx(expected.transform)
    marked = found.plot(groups=pd.Series({"odd": "b", "even": "a"}))
    assert [text.get_text() for text in marked.get_legend().texts] == ["a (1)", "b (1)"]
    assert marked.collections[0].get_offsets()[0].tolist() == found.coordinates[0].tolist()


def test_proportions_are_paired_by_label():
    res = classical.proportions_ztest(pd.Series({"a": 45, "b": 30}), pd.Series({"b": 200, "a": 90}))
    assert res.statistic == classical.proportions_ztest([45, 30], [90, 200]).statistic


def test_an_axis_or_coordinates_give_the_values():
    y = RNG.poisson(3, 500)
    histogram = bh.Histogram(bh.axis.Integer(1, 20)).fill(y)
    for res in (fit(histogram), fit(freq=histogram), fit(range(1, 20), freq=histogram)):
        assert res.params["mu"] == approx(y.mean())
    for coords in ({"i": [2, 3, 4]}, {"k": ("i", [2, 3, 4])}):
        assert Counts(freq=xr.DataArray([4, 5, 6], coords, "i")) == Counts({2: 4, 3: 5, 4: 6})
    assert Counts(freq=xr.DataArray([4, 5, 6])) == Counts(freq=[4, 5, 6])
    assert list(fit_many(xr.DataArray(ROWS[["y", "w"]]), **QUICK)) == ["y", "w"]


@pytest.mark.parametrize("labels", [["c", "a", "b"], ["2+", "0", "1"]])
def test_an_axis_of_text_is_read_as_its_labels_are(labels):
    x = np.repeat(labels, [3, 5, 4]).tolist()
    histogram = bh.Histogram(bh.axis.StrCategory(labels)).fill(x)
    assert Counts(histogram) == Counts(x)
    assert fit(histogram, dict(zip(labels[::-1], [4, 5, 3], strict=True))).statistic == approx(0)


def test_power_takes_histograms_cell_by_cell():
    truth = np.histogram(S, EDGES)
    expected = lpstat.power("uniform", truth[0], 20, **QUICK).table
    for null in ("uniform", (np.ones(7), EDGES)):
        assert_frame_equal(lpstat.power(null, truth, 20, **QUICK).table, expected)
    with pytest.raises(ValueError, match="the other has no bins"):
        lpstat.power("poisson", truth, 20)


def test_groups_may_label_more_rows_than_are_counted():
    found = fit_many(ROWS[["y", "w"]][:20], by=ROWS["site"][::-1], **QUICK).params["mu"]
    assert found.tolist() == approx(ROWS[:20].groupby("site")[["y", "w"]].mean().values.ravel())


def test_an_arrow_dictionary_keeps_its_order():
    arrow = pa.DictionaryArray.from_arrays([2, 0, 2], ["low", "mid", "high"], ordered=True)
    x = pd.Series(pd.arrays.ArrowExtensionArray(arrow))
    expected = Counts(pd.Categorical(["high", "low", "high"], ["low", "mid", "high"], ordered=True))
    assert Counts(x) == Counts(arrow) == Counts(freq=x.value_counts()) == expected


def test_the_index_of_freq_may_name_the_values_in_x():
    table = X.rename("x").value_counts()
    for x in (table.index, pd.Series(table.index), [0, 1, 2, 3], pd.Series([3, 2, 1, 0])):
        assert Counts(x, table) == Counts(X)


def test_columns_of_one_frame_go_row_by_row():
    frame = pd.DataFrame({"face": [5, 1, 2], "n": [30, 10, 20], "p": [3, 1, 2]})
    for rows in (frame, frame.sort_values("face"), frame.assign(face=[*"cab"])):
        res = fit("face", rows["p"][::-1], freq="n", data=rows)
        assert res.statistic == approx(0, abs=1e-9)


def test_labels_with_nothing_in_common_go_by_position_with_a_warning():
    before, after = ROWS["y"][:30], ROWS["y"][30:]
    with pytest.warns(LPStatWarning, match="paired by position"):
        res = classical.sign_test(before, after)
    assert res.statistic == classical.sign_test(before.to_numpy(), after.to_numpy()).statistic
    with pytest.warns(LPStatWarning, match="by position"):
        assert fit(X + 1, P).statistic == approx(fit(X, P).statistic)
    with pytest.warns(LPStatWarning, match="order of the table: 2, 0, 1"):
        assert fit({2: 50, 0: 30, 1: 20}, [5, 3, 2]).statistic == approx(0)


Y, W = ROWS["y"], ROWS["w"]
TANGLED = pd.DataFrame({"x": [2, 0, 1], "n": [5, 3, 2], "p": [0.5, 0.3, 0.2]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(Y[:40], freq=W[10:50]), "index of freq lacks 0"),
        (lambda: fit(Y[:40], freq=W), "has 40, which x lacks"),
        (lambda: classical.sign_test(Y[:30][::-1], Y[30:]), "lacks 29"),
        (lambda: classical.spearmanr(Y.set_axis(W), W.set_axis(W[::-1])), "more than one row"),
        (lambda: fit_many(Y.values, by=ROWS["site"], freq=W[::-1]), "different orders"),
        (lambda: fit("y ~ g", data=ROWS, exposure=W.set_axis(range(60, 120))), "lacks 0"),
        (lambda: fit(freq=X.value_counts(), null=list(P)), "order that the data chose"),
        (lambda: fit(Counter([2, 0, 1]), [1, 2, 3]), "order that the data chose"),
        (lambda: fit([0, 1, 2, 3], freq=X.value_counts()), "two readings"),
        (lambda: fit("x", TANGLED["p"], freq="n", data=TANGLED), "two readings"),
        (lambda: fit(freq=ROWS[["y", "w"]].value_counts()), "2 variables"),
        (lambda: fit(freq=CUTS[0], null=stats.norm), "edges as bins="),
        (lambda: Counts(freq=TANGLED["n"][::-1], bins=[0, 1, 2, 3]), "reordered"),
        (lambda: Counts(freq=pd.cut(S, EDGES).value_counts(dropna=False), bins=EDGES), "no bin"),
        (lambda: Counts(freq=np.histogram(S, EDGES), bins=2 * EDGES), "same edges"),
        (lambda: fit({"0-4": 5, "5-9": 5}, {"0-2": 0.3, "3-9": 0.7}), "same classes"),
        (lambda: lpstat.from_moments(np.histogram(S, EDGES), mean=1), "bins are not counts"),
        (lambda: lpstat.from_moments(fit(S, stats.norm, bins=EDGES).null, mean=1), "not counts"),
        (lambda: lpstat.power(np.histogram(S, EDGES), np.histogram(S, 7), 9), "same edges"),
    ],
)
def test_labels_that_cannot_be_used_are_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
