"""Each statistic against its textbook formula, and each p-value against exact enumeration."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lpstat
from lpstat import fit
from lpstat.engine.frequencies import Tables
from lpstat.engine.methods.catalogue import METHODS, make_method
from lpstat.engine.tables.fits import fit_tables

POLONIUM, NMES = lpstat.datasets.load("polonium"), lpstat.datasets.load("nmes")
P = np.array([0.4, 0.3, 0.2, 0.1])


def textbook(method, freq, p=P):
    nobs = freq.sum()
    expected, gap = nobs * p, (np.cumsum(freq) / nobs - np.cumsum(p))[:-1]
    cdf, weight = np.cumsum(p)[:-1], (p[:-1] + p[1:]) / 2
    seen = freq > 0
    return {
        "pearson": lambda: ((freq - expected) ** 2 / expected).sum(),
        "g": lambda: 2 * freq[seen] @ np.log(freq[seen] / expected[seen]),
        "freeman-tukey": lambda: 4 * ((np.sqrt(freq) - np.sqrt(expected)) ** 2).sum(),
        "ks": lambda: np.abs(gap).max(),
        "cvm": lambda: nobs * gap**2 @ weight,
        "ad": lambda: nobs * gap**2 @ (weight / cdf / (1 - cdf)),
        "zelterman": lambda: (((freq - expected) ** 2 - freq) / expected).sum(),
        "valiant": lambda: (((freq - expected) ** 2 - freq) / p ** (2 / 3)).sum(),
    }[method]()


@pytest.mark.parametrize(
    "method", ["pearson", "g", "freeman-tukey", "ks", "cvm", "ad", "zelterman", "valiant"]
)
def test_statistic_and_pvalue_match_exact_enumeration(method):
    freq = np.array([2, 1, 4, 3])
    tables = [np.array(t) for t in itertools.product(range(11), repeat=4) if sum(t) == 10]
    observed = textbook(method, freq)
    extreme = [t for t in tables if textbook(method, t) >= observed - 1e-9]
    exact = stats.multinomial.pmf(extreme, 10, P).sum()
    options = {"min_expected": 0} if method in ("pearson", "g", "freeman-tukey") else {}
    test = fit(freq=freq, null=P).test(method, n_resamples=99_999, rng=0, **options)
    assert test.statistic == approx(observed)
    assert test.pvalue == approx(exact, abs=4 * np.sqrt(exact / 100_000))


@pytest.mark.parametrize("null", ["poisson", "uniform"])
@pytest.mark.parametrize("method", [*METHODS, "unpooled"])
def test_sparse_tables_give_what_dense_ones_give(method, null):
    x = np.random.default_rng(0).poisson(40, 25)
    fits = fit(x, null, params={"low": 0, "high": 99} if null == "uniform" else None)._analysis.fits
    bootstrap = fits.bootstrap(0, 4096)
    sparse, design = bootstrap.sampler.draw(30, np.random.default_rng(1)), bootstrap.design
    cells = len(design.cells)
    dense = Tables(sparse.grouped(np.arange(cells)[None], np.zeros(1), cells))
    test = make_method("g", min_expected=0) if method == "unpooled" else make_method(method)
    assert sparse.cell is not None
    found, expected = (test.score(fit_tables(design, tables)) for tables in (sparse, dense))
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("support", ["full", "observed"])
@pytest.mark.parametrize("null", ["poisson", "nb", "zinb", "uniform"])
def test_a_replicate_repeats_every_step_of_a_fit(null, support):
    options = {"null": null, "support": support, "select": "aic"}
    fits = fit(lpstat.datasets.load("earthquakes"), **options)._analysis.fits
    bootstrap = fits.bootstrap(0, 4096)
    replicates, _ = bootstrap.draw(8, np.random.default_rng(0))
    values, tables = bootstrap.design.cells.points, replicates.tables
    for row in range(8):
        x = values if tables.cell is None else values[tables.cell[row]]
        alone = fit(np.repeat(x, tables.freq[row].astype(int)), **options)
        assert_allclose(replicates.coef[row, : alone.m], alone.coef, atol=1e-7)
        assert tuple(np.flatnonzero(replicates.chosen("aic")[row]) + 1) == alone.selected


def test_pooling_joins_the_tail_until_it_expects_five():
    res = fit(POLONIUM)
    freq = np.append(POLONIUM.freq[:11], POLONIUM.freq[11:].sum())
    expected = 2608 * np.append(res.null.pmf(range(11)), res.null.sf(10))
    for method, power in (("pearson", 1), ("g", 0), ("freeman-tukey", -0.5)):
        peer, test = stats.power_divergence(freq, expected, ddof=1, lambda_=power), res.test(method)
        assert [test.statistic, test.pvalue_nominal, test.df] == approx([*peer, 10])


def test_heavy_pooling_allows_for_estimates_from_the_raw_data():
    res = fit(POLONIUM)
    test = res.test("pearson", min_expected=600)
    simulated = res.test("pearson", min_expected=600, n_resamples=19_999, rng=0)
    assert (test.calibration, test.df) == ("asymptotic", 1)
    assert test.pvalue > 1.1 * test.pvalue_nominal
    assert test.pvalue == approx(simulated.pvalue, rel=0.1)


def test_dispersion_is_fishers_index():
    x = POLONIUM.expand()
    index = ((x - x.mean()) ** 2).sum() / x.mean()
    test = fit(x).test("dispersion", alternative="less")
    assert test.statistic == approx(index)
    assert test.pvalue == approx(stats.chi2.cdf(index, 2607), abs=0.008)
    assert fit(x).test("dispersion").pvalue == approx(2 * test.pvalue)


def test_zeros_is_van_den_broeks_score_test():
    nobs, mu = 2608, 10097 / 2608
    p = np.exp(-mu)
    score = (57 - nobs * p) ** 2 / (nobs * p * (1 - p) - nobs * mu * p**2)
    assert fit(POLONIUM).test("zeros").statistic ** 2 == approx(score)
    assert fit(NMES, "zip").test("zeros").calibration == "none"


@pytest.mark.parametrize("method", METHODS)
def test_every_method_holds_its_level_with_estimation_and_ties(method):
    rng = np.random.default_rng(0)
    bootstrap = fit(lpstat.datasets.load("sparrow"))._analysis.fits.bootstrap(0, 512)
    fits, copies = bootstrap.draw(3000, rng)
    plan = lpstat.engine.resampling.make_plan(199, rng)
    pvalues = lpstat.engine.calibration.calibrate(make_method(method), fits, plan).pvalue[copies]
    # Samples with one estimate share their replicates, so the error exceeds the binomial one.
    assert 0.025 < np.mean(pvalues <= 0.05) < 0.07


def test_the_default_test_sees_heaping_beyond_its_orders():
    x = 2 * np.round(np.random.default_rng(0).poisson(200, 1000) / 2)
    res = fit(x)
    assert res.pvalue < 1e-10
    assert "heap at twos" in res.summary()


def test_a_test_states_both_hypotheses():
    summary = fit(POLONIUM).test("zeros", alternative="greater").summary()
    assert "Null: The data follow the Poisson distribution, for some mu." in summary
    assert "Alternative: The data have more zeros than the null expects." in summary


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [("pearsons", {}, "Did you mean 'pearson'"), ("ks", {"min_expected": 1}, "min_expected"),
     ("g", {"min_expected": -1}, "0 or more"), ("lp", {"n_resamples": 0}, "n_resamples=0"),
     ("lp", {"rng": "a"}, "rng='a'"), ("lp", {"n_jobs": 0}, "n_jobs=0"),
     ("kl", {"select": [11]}, "larger m"), ("zeros", {"alternative": "more"}, "greater")],
)  # fmt: skip
def test_bad_options(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(POLONIUM).test(method, **options)


def test_a_value_that_should_never_occur_rejects_even_with_no_free_term():
    res = fit(freq=[10**9, 5, 1])
    assert res.pvalue < 0.001
    assert "Does it fit? No." in res.summary()
