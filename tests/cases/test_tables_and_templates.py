"""A table, a histogram or a template is read as what it is, or refused by name."""

from collections import Counter

import boost_histogram as bh
import hist
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy import optimize, sparse, stats

import lpstat
from lpstat import Counts, DataError, LPStatWarning, classical, fit, fit_many

RNG = np.random.default_rng(0)
Y = RNG.poisson(3, 3000)
FRAME = pd.DataFrame({"y": Y, "household": RNG.integers(0, 900, 3000)})
S, LARGE = RNG.normal(size=1000), RNG.normal(size=10**5)
UNEQUAL = np.array([-3, -1, -0.5, 0, 0.2, 1, 3])
WITH_TOTALS = pd.crosstab(Y % 2, Y % 3, margins=True)
NEW_STYLE = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")


def filled(axis, values=Y):
    return bh.Histogram(axis).fill(values)


@pytest.mark.parametrize(
    "table",
    [
        lpstat.datasets.load("polonium").to_series(),
        FRAME.groupby("y").size(),
        FRAME.groupby("y")["household"].count(),
        FRAME.assign(y=Y + 40).groupby("y").size(),
        FRAME["y"].value_counts().reindex(range(20), fill_value=0),
        FRAME["y"].value_counts().reindex(range(90)).fillna(0),
        pd.Series(Y).value_counts().reindex(range(20), fill_value=0),
        pd.Series(Y % 6 + 1).value_counts().reindex(range(1, 8), fill_value=0),
        pd.Series(Counter(Y)),
        FRAME[["y"]].value_counts(),
        FRAME["y"].value_counts().to_xarray(),
        FRAME.assign(colour=np.array([*"rgb"])[Y % 3]).groupby("colour").size(),
        Counts({0: 10, 1: 26, 2: 0, "3+": 5}).to_series(),
    ],
)
def test_a_table_passed_as_observations_gets_a_warning(table):
    with pytest.warns(LPStatWarning, match="pass it as freq="):
        Counts(table)
    with pytest.warns(LPStatWarning, match="table="):
        classical.mannwhitneyu(table, Y)
    assert Counts(freq=table).nobs == table.sum()


@pytest.mark.parametrize(
    "observations",
    [
        FRAME.groupby("household").size(),
        FRAME.groupby("household")["y"].sum(),
        pd.Series(Y[:12], name="count"),
        pd.Series(Y, name="count")[Y != 4],
        pd.Series(np.sort(Y)[::-1]),
        pd.Series(Y[:20], pd.Index(range(1990, 2010), name="year")),
        pd.Series(Y[:20], pd.date_range("2020", periods=20), name="count"),
        pd.Series(Y[:20], pd.Index([*"abcdefghijklmnopqrst"], name="site"), name="nests"),
    ],
)
def test_counts_for_each_unit_get_none(observations, recwarn):
    assert Counts(observations).nobs == len(observations)
    assert not recwarn


@pytest.mark.parametrize(
    "template",
    [
        np.histogram(LARGE, UNEQUAL, density=True),
        np.histogram(LARGE, UNEQUAL, density=True)[0].astype(np.float32),
        hist.Hist(hist.axis.Variable(UNEQUAL)).fill(LARGE).density(),
        hist.Hist(hist.axis.Variable(UNEQUAL)).fill(LARGE) * 0.01,
        stats.rv_histogram(np.histogram(LARGE, UNEQUAL), density=False),
        stats.rv_histogram(np.histogram(LARGE, UNEQUAL, density=True), density=True),
        Counts(LARGE, bins=UNEQUAL),
    ],
)
def test_every_form_of_a_template_gives_the_same_masses(template):
    masses, res = np.histogram(LARGE, UNEQUAL)[0], fit(S, template, bins=UNEQUAL)
    assert res.augment()["expected"].to_numpy() == approx(res.nobs * masses / masses.sum(), 1e-6)
    assert res.aic == approx(-2 * res.llf)


def test_heights_read_off_a_density_get_a_warning():
    with pytest.warns(LPStatWarning, match="multiply it by the bins' widths"):
        fit(S, stats.norm.pdf((UNEQUAL[1:] + UNEQUAL[:-1]) / 2), bins=UNEQUAL)


def test_a_smooth_test_takes_rv_histogram_as_fixed():
    null = stats.rv_histogram(np.histogram(LARGE, 100))
    expected = classical.neyman_smooth(null.cdf(S), stats.uniform()).statistic
    assert classical.neyman_smooth(S, null).statistic == approx(expected)


@pytest.mark.parametrize(
    "axis", [bh.axis.IntCategory([3, 0, 2, 1], growth=True), bh.axis.Integer(1, 3)]
)
def test_a_template_on_an_axis_of_counts(axis):
    template = filled(axis, np.repeat([0, 1, 2, 3], [10000, 20000, 40000, 30000]))
    assert fit(freq=[9, 22, 41, 28], null=template).null.pmf(range(4)) == approx(
        [0.1, 0.2, 0.4, 0.3]
    )


@pytest.mark.parametrize(
    ("axis", "low", "high"),
    [
        (bh.axis.IntCategory(range(6)), 0, 5),
        (bh.axis.IntCategory([4, 2, 3, 1]), 1, 4),
        (bh.axis.Integer(0, 6, overflow=False), 0, 5),
        (bh.axis.Integer(2, 30, underflow=False), 2, np.inf),
        (bh.axis.Integer(2, 6, underflow=False, overflow=False), 2, 5),
        (bh.axis.IntCategory(range(30)), 0, np.inf),
        (bh.axis.IntCategory([], growth=True), 0, np.inf),
    ],
)
def test_a_fit_is_conditional_on_what_an_axis_could_record(axis, low, high):
    kept, histogram = Y[(low <= Y) & (high >= Y)], filled(axis)

    def excess_of_mean(mu):
        return stats.poisson(mu).expect(lb=low, ub=min(high, 99), conditional=True) - kept.mean()

    mu = approx(optimize.brentq(excess_of_mean, 1, 5), rel=1e-6)
    res = fit(histogram)
    assert (res.params["mu"], res.nobs) == (mu, len(kept))
    assert res.pvalue > 0.01
    assert fit(freq=histogram, truncate=(0, None)).params["mu"] == mu
    assert fit(Counts(histogram) + Counts(histogram)).params["mu"] == mu
    assert fit_many({"a": histogram}).params["mu"]["a"] == mu
    assert lpstat.compare(histogram, ["poisson"]).best.params["mu"] == mu


@pytest.mark.parametrize("storage", [bh.storage.Double(), bh.storage.Int64(), bh.storage.Weight()])
def test_unweighted_histograms_add(storage):
    axis = bh.axis.Integer(0, 8)
    first, second = (bh.Histogram(axis, storage=storage).fill(y) for y in (Y[:900], Y[900:]))
    assert Counts(first + second) == Counts(sum([first, second])) == Counts(filled(axis))
    with pytest.raises(DataError, match="weights"):
        Counts(bh.Histogram(axis, storage=storage).fill(Y, weight=3))


def test_sparse_arrays_are_arrays():
    matrix = Y[:400].reshape(-1, 2)
    expected = matrix.mean(axis=0)
    for kind in (sparse.dok_array, sparse.dok_matrix, sparse.lil_array):
        assert fit_many(kind(matrix)).params["mu"].to_numpy() == approx(expected)
    table = np.array([[9, 0, 4], [2, 8, 5]])
    found = classical.chi2_contingency(sparse.dok_array(table)).statistic
    assert found == approx(stats.chi2_contingency(table).statistic)


@NEW_STYLE
def test_a_sparse_vector_is_a_column():
    assert Counts(sparse.dok_array(Y)) == Counts(freq=sparse.coo_array(np.bincount(Y))) == Counts(Y)


def test_a_lazy_frame_is_a_frame():
    lazy = pl.DataFrame({"y": Y, "^y$": Y + 1}).lazy()
    assert fit("^y$", data=lazy).params["mu"] == approx(Y.mean() + 1)
    assert fit_many(lazy).params["mu"].tolist() == approx([Y.mean(), Y.mean() + 1])


@NEW_STYLE
@pytest.mark.parametrize("p", [[0.1, 0.5, 0.9], [0, 1, 0.3, 0.3, 1], np.linspace(0.1, 0.9, 40)])
def test_the_poisson_binomial(p):
    null = stats.poisson_binom(p, loc=2)
    x = null.rvs(200, random_state=0)
    assert fit(x, null).null.pmf(range(45)) == approx(null.pmf(range(45)), abs=1e-14)
    with pytest.raises(ValueError, match="poisson_binom cannot be estimated"):
        fit(x, stats.poisson_binom)


@NEW_STYLE
def test_new_style_parameters_are_not_taken_for_a_start():
    edges = np.linspace(-2, 0, 9)
    res = fit(freq=[9, 8, 12, 10, 7, 11, 13, 10], bins=edges, null=-2 * stats.Uniform(a=0, b=1))
    assert res.augment()["expected"].tolist() == approx([10] * 8)
    with pytest.raises(ValueError, match="one number"):
        fit(S, stats.Normal(mu=[0, 1], sigma=1), bins=edges)


def test_a_free_scale_moves_the_start():
    edges = np.linspace(0.1, 1, 19)
    freq = np.round(1e8 * np.diff(stats.pareto.cdf(edges, 2, scale=0.12)))
    res = fit(freq=freq, bins=edges, null=stats.pareto)
    assert res.params[["b", "scale"]].tolist() == approx([2, 0.12], rel=1e-5)
    freq = np.round(1e4 * np.diff(stats.pareto.cdf(edges, 2, scale=0.1)))
    res = fit(freq=freq, bins=edges, null=stats.pareto)
    assert res.params["b"] == approx(2, abs=res.bse["b"])
    assert "little about its scale" in " ".join(str(res.summary()).split())
    with pytest.raises(DataError, match="below the start of pareto"):
        fit(freq=freq, bins=edges, null=stats.pareto, params={"scale": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(pl.DataFrame({"y": Y}).lazy()), "LazyFrame"),
        (lambda: fit(pl.Series("y", Y).value_counts()), "freq="),
        (lambda: fit(np.unique(Y, return_counts=True)), "freq="),
        (lambda: fit(sparse.dok_array(Y[:, None])), "shape"),
        (lambda: fit(filled(bh.axis.IntCategory([0, 1, 2, 5]))), "no place for 3"),
        (lambda: classical.trend_test(WITH_TOTALS.iloc[::-1, ::-1]), "'All' of table are totals"),
        (lambda: lpstat.separate_sources(WITH_TOTALS), "are totals"),
        (lambda: fit("y", data=FRAME.groupby("household")), "DataFrameGroupBy"),
        (lambda: fit_many(filled(bh.axis.Integer(0, 9))), "histogram"),
        (lambda: classical.mannwhitneyu(filled(bh.axis.Integer(0, 9)), Y), "histogram"),
        (lambda: classical.chisquare(filled(bh.axis.Integer(0, 6))), "beyond its axis"),
        (lambda: Counts(filled(bh.axis.IntCategory(range(6)))) + Counts(Y), "different ranges"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()


SMALL = np.histogram(LARGE[:1000], UNEQUAL)
SAME_SIZE = [
    SMALL,
    SMALL[0],
    Counts(SMALL),
    filled(bh.axis.Variable(UNEQUAL), LARGE[:1000]),
    bh.Histogram(bh.axis.Variable(UNEQUAL), storage=bh.storage.Weight()).fill(
        LARGE[:1000], weight=70.5
    ),
    stats.rv_histogram(SMALL, density=False),
]


@pytest.mark.parametrize("template", SAME_SIZE)
def test_a_template_as_small_as_the_data_gets_a_warning(template):
    with pytest.warns(LPStatWarning, match=f"sample of {SMALL[0].sum()}, .* 1.41 times"):
        res = fit(S, template, bins=UNEQUAL)
    with pytest.warns(LPStatWarning, match="too small"):
        found = res.bumps()
    assert "template is taken as exact" in res.summary()
    assert "template is taken as exact" in found.summary()


@pytest.mark.parametrize(
    "template",
    [np.histogram(LARGE, UNEQUAL), np.diff(stats.norm.cdf(UNEQUAL)), [20, 5, 5, 2, 8, 20]],
)
def test_an_ample_or_exact_template_is_only_noted(template, recwarn):
    res = fit(S, template, bins=UNEQUAL)
    assert "template is taken as exact" in res.summary()
    assert "template is taken as exact" in res.bumps().summary()
    assert not recwarn
