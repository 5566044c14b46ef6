"""Estimates that are whole numbers, at a limit, beyond their usual range, or of awkward data."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import lpstat
from lpstat import LPStatWarning, compare, fit
from lpstat.core.whole_search import whole_peak
from lpstat.nulls.estimation import Samples, estimate
from lpstat.nulls.null import Null

X = stats.binom.rvs(20, 0.2, size=300, random_state=1)
QUAKES = lpstat.datasets.load("earthquakes")
FREE = {"size": None}
LONG_TAIL = {1: 900, 2: 130, 3: 40, 4: 20, 5: 9, 6: 6, 8: 3, 11: 2, 17: 1}
RANKS = np.arange(1, 81)
BY_RANK = (600 * RANKS**-0.8).astype(int)


def notes(res):
    return " ".join(res.to_dict()["notes"])


def binomial_profile(x, sizes):
    return np.array([stats.binom.logpmf(x, k, np.mean(x) / k).sum() for k in sizes])


def best_over_prob(log_likelihood, sizes):
    """List every size, and let scipy find its best probability."""
    options = {"bounds": (1e-3, 0.999), "options": {"xatol": 1e-9}}
    found = {
        k: -optimize.minimize_scalar(lambda p, k=k: -log_likelihood(k, p), **options).fun
        for k in sizes
    }
    return max(found.items(), key=lambda item: item[1])


def test_the_size_is_estimated_and_counted():
    res = fit(X, "binomial", params=FREE)
    assert res.params.tolist() == approx([24, X.mean() / 24])
    assert res.llf == approx(-605.93, abs=0.005)
    assert res.aic == approx(4 - 2 * res.llf)
    assert res.pvalue > 0.05
    assert pickle.loads(pickle.dumps(res)).pvalue == res.pvalue
    assert fit(X, stats.binom, params={"n": None}).params["n"] == 24
    many = lpstat.fit_many({"x": X}, "binomial", params=FREE)
    assert many.table.loc["x", "pvalue"] == res.pvalue


def test_compare_estimates_a_size_that_is_not_given():
    ranking = compare(X, {"free": "binomial", "given": lpstat.family("binomial", size=20)})
    assert ranking.fits["free"].params["size"] == 24
    assert ranking.table["n_params"].to_dict() == {"free": 2, "given": 1}


@pytest.mark.parametrize(("size", "prob", "nobs"), [(5, 0.7, 20), (20, 0.2, 300), (400, 0.6, 50)])
def test_a_batch_of_sizes_matches_enumeration(size, prob, nobs):
    samples = np.random.default_rng(0).binomial(size, prob, (40, nobs))
    null = Null(lpstat.family("binomial", size=None), {})
    found = estimate(null, Samples(samples.astype(float), np.ones(samples.shape))).params["size"]
    for x, estimated in zip(samples, found, strict=True):
        if x.var() >= x.mean():  # Olkin, Petkau and Zidek's condition for no finite maximum
            assert estimated >= 1e5 * x.max()
        else:
            sizes = np.unique(np.r_[x.max() : x.max() + 30, estimated - 1 : estimated + 2])
            sizes = sizes[sizes >= x.max()]
            assert binomial_profile(x, [estimated])[0] >= binomial_profile(x, sizes).max() - 1e-7


@given(st.integers(-1000, 10**7), st.sampled_from([0.5, 1.0, 2.0]), st.floats(0.01, 100))
def test_any_single_peak_is_found(peak, power, skew):
    def height(points, rows):
        return -(np.abs(points - peak) ** power) * np.where(points > peak, skew, 1.0)

    tried = np.array([[-1000.0, 3, 50, 10**7]])
    assert whole_peak(height, tried, height(tried, None)) == [peak]


def test_the_size_with_truncation():
    x = X[(X >= 2) & (X <= 8)]

    def log_likelihood(k, p):
        kept = np.diff(stats.binom.cdf([1, 8], k, p))[0]
        return stats.binom.logpmf(x, k, p).sum() - len(x) * np.log(kept)

    res = fit(x, "binomial", params=FREE, truncate=(2, 8))
    assert (res.params["size"], res.llf) == approx(best_over_prob(log_likelihood, range(8, 40)))


def test_the_size_with_classes():
    freq = [30, 60, 85, 70, 55]

    def log_likelihood(k, p):
        return freq @ np.log(np.diff(stats.binom.cdf([-1, 1, 2, 3, 4, k], k, p)))

    table = dict(zip(["0-1", "2", "3", "4", "5+"], freq, strict=True))
    res = fit(table, "binomial", params=FREE)
    assert (res.params["size"], res.llf) == approx(best_over_prob(log_likelihood, range(5, 40)))


def test_other_whole_numbers():
    x = stats.poisson.rvs(3, loc=7, size=200, random_state=1)
    shifts = range(x.min() + 1)
    best = max(shifts, key=lambda k: stats.poisson.logpmf(x, x.mean() - k, k).sum())
    assert fit(x, stats.poisson, params={"loc": None}).params["loc"] == best
    ends = fit([3, 9, 4, 16], stats.randint, params={"low": None, "high": None}).params
    assert ends[["low", "high"]].tolist() == [3, 17]
    with pytest.raises(ValueError, match="At most 2"):
        fit(X, stats.hypergeom, params=dict.fromkeys("MnN"))


def test_errors_allow_for_the_size():
    res = fit(X, "binomial", params=FREE)
    (k, p), n = res.params, len(X)
    by_size = (special.polygamma(1, k - X + 1) - special.polygamma(1, k + 1)).sum()
    information = [[by_size, n / (1 - p)], [n / (1 - p), n * k / (p * (1 - p))]]
    assert res.bse.tolist() == approx(np.sqrt(np.diag(np.linalg.inv(information))), rel=0.02)
    sizes = np.arange(9, 2000)
    kept = sizes[binomial_profile(X, sizes) >= res.llf - stats.chi2.ppf(0.95, 1) / 2]
    assert res.conf_int(method="profile").loc["size"].tolist() == [kept[0], kept[-1]]


def test_a_size_beyond_doubt_acts_as_given():
    x = np.random.default_rng(0).binomial(4, 0.7, 5000)
    free, given = (fit(x, "binomial", params={"size": size}) for size in (None, 4))
    assert free.bse["prob"] == approx(given.bse["prob"])
    assert free.bse["size"] == math.inf
    assert free.conf_int().loc["size"].tolist() == [4, 4]
    assert free.null.sf(4) == 0


def test_the_poisson_limit_of_the_size():
    res = fit(QUAKES, "binomial", params=FREE)
    assert res.llf == approx(fit(QUAKES, "poisson").llf, abs=1e-4)
    assert np.isinf(res.bse).all()
    assert res.conf_int().loc["size", "upper"] == math.inf
    assert "Poisson limit" in notes(res)


def test_a_vast_support_does_not_spoil_the_variance():
    res = fit(QUAKES, "binomial", params={"size": 10**9})
    x, test = QUAKES.expand(), res.test("dispersion", n_resamples=99)
    assert test.statistic == approx(len(x) * x.var() / x.mean())
    assert test.pvalue < 0.05


def test_a_huge_size_is_not_always_a_limit():
    res = fit(X, "binomial", params={"size": None, "prob": 1e-9})
    assert res.params["size"] == approx(X.mean() * 1e9, rel=1e-3)
    assert res.bse["size"] == approx(math.sqrt(X.mean() / len(X)) * 1e9, rel=0.01)


@pytest.mark.parametrize(("size", "prob", "nobs"), [(20, 0.2, 300), (6, 0.6, 100)])
def test_the_level_holds_with_an_estimated_size(size, prob, nobs):
    rng, runs = np.random.default_rng(0), 150
    fits = (fit(x, "binomial", params=FREE) for x in rng.binomial(size, prob, (runs, nobs)))
    tests = [res.test(n_resamples=39, rng=rng) for res in fits]
    assert not any(test.n_failed for test in tests)
    for alpha in (0.05, 0.3):
        low, high = stats.binom.interval(0.999, runs, alpha)
        assert low <= sum(test.pvalue <= alpha for test in tests) <= high


def test_theory_is_not_trusted_for_a_size_known_to_within_a_few():
    x = np.random.default_rng(0).binomial(10, 0.5, 2000)
    assert fit(x, "binomial", params=FREE).test().calibration == "bootstrap"
    assert fit(x, "binomial", params={"size": 10}).test().calibration == "asymptotic"


def test_a_wrong_guess_is_named_as_the_cause():
    with pytest.warns(LPStatWarning, match="largest value"):
        guessed, right, hopeless = (
            fit(x, "binomial") for x in (X, lpstat.datasets.load("spiegel"), 2 * X)
        )
    assert guessed.params["size"] == 9
    assert 'cause of the rejection. With params={"size": None}' in notes(guessed)
    assert hopeless.pvalue < 0.05
    assert "cause" not in notes(right) + notes(hopeless)


def test_the_log_series_limit():
    res = fit(LONG_TAIL, "nb", truncate=(1, None))
    assert res.llf == approx(-830.096, abs=5e-4)
    assert res.conf_int()["lower"].tolist() == [0, 0]
    assert res.to_dict()["bse"] == {"mu": "inf", "size": "inf"}
    assert "log-series limit" in notes(res)
    assert res.summary().as_text().count("at its limit") == 2


class Coin(lpstat.Family):
    name = "coin"
    parameters = (lpstat.Parameter("log_odds"),)

    def support(self, params):
        return 0, 1

    def logpmf(self, x, params):
        return x * params["log_odds"] - np.logaddexp(0, params["log_odds"])


BINS = {"bins": np.linspace(0, 5, 11)}
RNG = np.random.default_rng(0)
CLASSES = {"1": 900, "2": 130, "3-4": 60, "5-30": 21}
INF = math.inf


@pytest.mark.parametrize(
    ("data", "null", "options", "limits"),
    [
        (CLASSES, "nb", {"truncate": (1, 30)}, {"mu": 0, "size": 0}),
        (LONG_TAIL, "nb", {"truncate": (1, 20)}, {"mu": 0, "size": 0}),
        (LONG_TAIL, stats.nbinom, {"truncate": (1, None)}, {"n": 0}),
        (RANKS, "nb", {"truncate": (1, 80), "freq": BY_RANK}, {"mu": INF}),
        ([5] * 9, "poisson", {"truncate": (0, 5)}, {"mu": INF}),
        ([3] * 9, "poisson", {"truncate": (3, None)}, {"mu": 0}),
        (X, stats.nbinom, {}, {"n": INF, "p": 1}),
        ([4, 5, 5, 6] * 9, stats.betabinom, {"params": {"n": 10}}, {"a": INF, "b": INF}),
        ([1] * 9, stats.zipf, {}, {"a": INF}),
        ([0] * 20, Coin, {}, {"log_odds": -INF}),
        (RNG.triangular(0, 2.5, 5, 300), stats.t, BINS, {"df": INF}),
        (RNG.gamma(2, 0.5, 900), stats.lomax, BINS, {"c": INF, "scale": INF}),
        (5 * RNG.beta(2, 1, 300), stats.expon, BINS, {"scale": INF}),
        ([0, 1], Coin, {}, {}),
        ([1, 1, 2, 9], "nb", {}, {}),
        (RNG.normal(0, 1e6, 30), stats.norm, {"bins": np.linspace(-5e6, 5e6, 11)}, {}),
    ],
)
def test_only_an_estimate_at_a_limit_loses_its_standard_error(data, null, options, limits):
    res = fit(data, null, **options)
    assert set(res.bse.index[np.isinf(res.bse)]) == set(limits)
    for name, end in limits.items():
        assert end in res.conf_int().loc[name].tolist()


def test_a_parameter_off_the_ridge_has_the_error_of_the_limit():
    limit = fit(LONG_TAIL, stats.logser)
    assert fit(LONG_TAIL, stats.nbinom, truncate=(1, None)).bse["p"] == approx(
        limit.bse["p"], rel=1e-3
    )


@pytest.mark.parametrize("freq", [BY_RANK, BY_RANK[::-1]], ids=["falling", "rising"])
@pytest.mark.parametrize(
    ("null", "name", "weights"),
    [
        (stats.zipf, "a", lambda a: RANKS**-a),
        (stats.logser, "p", lambda p: p**RANKS / RANKS),
        (stats.geom, "p", lambda p: (1 - p) ** RANKS),
        ("geometric", "prob", lambda p: (1 - p) ** RANKS),
    ],
)
def test_an_upper_limit_widens_the_range(null, name, weights, freq):
    def loss(value):
        return -freq @ np.log(weights(value) / weights(value).sum())

    bounds = {"a": (-3, 3), "p": (0.5, 1.5) if null is stats.logser else (-0.5, 0.5)}
    best = optimize.minimize_scalar(
        loss, bounds=bounds.get(name, (-0.5, 0.5)), options={"xatol": 1e-9}
    )
    res = fit(RANKS, null, freq=freq, truncate=(1, 80))
    assert (res.params[name], res.llf) == approx((best.x, -best.fun), rel=1e-6)
    held = fit(RANKS, null, freq=freq, truncate=(1, 80), params={name: best.x})
    assert held.llf == approx(res.llf)


def test_the_wider_range_needs_the_upper_limit():
    with pytest.raises(ValueError, match=r"a=0\.8 is not allowed"):
        fit(RANKS, stats.zipf, truncate=(1, None), params={"a": 0.8})


@pytest.mark.parametrize("name", ["poisson", "nb", "zip", "zinb", "geometric", "uniform"])
@pytest.mark.parametrize("x", [[2**53 - 1], [0], [7] * 20], ids=["huge", "zero", "constant"])
def test_awkward_data_give_a_summary(name, x):
    res = fit(x, name)
    assert math.isfinite(res.llf)
    assert "nan" not in res.summary().as_text()
