import tracemalloc

import numpy as np
import pytest
from lpstat_counts import lpstat_families
from matplotlib import pyplot
from pytest import approx
from scipy import optimize, stats

import lpstat
from lpstat import Counts, fit

NAMES = [family.name for family in lpstat_families()]
NMES, QUAKES, SPARROW = map(lpstat.datasets.load, ("nmes", "earthquakes", "sparrow"))
BOYS = Counts(freq=[3, 24, 104, 286, 670, 1033, 1343, 1112, 829, 478, 181, 45, 7])
RANKS = Counts([*range(1, 9), 12, 20, 55], [120, 41, 22, 13, 9, 5, 4, 3, 2, 1, 1])
PLAIN = Counts(freq=[29, 36, 34, 30, 24, 16, 12, 8, 5, 3, 2, 1])


def held(name, size=20):
    return {"size": size} if name == "beta_binomial" else {}


def first_value(name):
    return int(name in ("zipf", "log_series"))


@pytest.mark.parametrize(
    ("counts", "name", "params", "llf"),
    [
        # R's pscl 1.5.5: hurdle(y ~ 1).
        (NMES, "hurdle_poisson", [6.8263227842, 0.155015887861], -17470.1185773),
        (NMES, "hurdle_nb", [5.93556505158, 1.08821825494, 0.155015887861], -12490.002265),
        # R's VGAM 1.1.7: betabinomial, logff, zetaff and genpoisson0.
        (BOYS, "beta_binomial", [12, 0.519218799508, 0.0149967552165], -12492.8713586),
        (RANKS, "log_series", [0.798096060428], -347.05200522),
        (RANKS, "zipf", [2.03129351407], -349.998133727),
        (NMES, "generalized_poisson", [5.77439854744, 1.79618309], -12508.06351),
        # R's glmmTMB 1.1.5: compois, whose dispersion is 1 / nu.
        (QUAKES, "com_poisson", [19.3644866411, 0.377366186164], -358.651659769),
        (SPARROW, "com_poisson", [1.09999993237, 1.91089307104], -49.2101412007),
    ],
)
def test_estimates_match_r(counts, name, params, llf):
    res = fit(counts, name, params=held(name, 12))
    assert res.params.tolist() == approx(params, rel=1e-5)
    assert res.llf == approx(llf, abs=1e-5)


@pytest.mark.parametrize(
    ("counts", "name", "error"),
    [(NMES, "hurdle_poisson", 0.0429563113), (NMES, "hurdle_nb", 0.11423561),
     (QUAKES, "com_poisson", 0.676880041), (SPARROW, "com_poisson", 0.136288393)],
)  # fmt: skip
def test_standard_errors_match_r(counts, name, error):
    assert fit(counts, name).bse["mu"] == approx(error, rel=1e-4)


@pytest.mark.parametrize("x", [QUAKES.expand(), np.random.default_rng(1).binomial(60, 0.4, 200)])
def test_generalized_poisson_matches_statsmodels(x):
    from statsmodels.discrete.discrete_model import GeneralizedPoisson

    model = GeneralizedPoisson(x, np.ones(len(x)), p=1)
    peer = model.fit([np.log(x.mean()), np.sqrt(x.var() / x.mean()) - 1], method="newton", disp=0)
    res = fit(x, "genpoisson")
    assert res.params.tolist() == approx([np.exp(peer.params[0]), peer.params[1]], rel=1e-6)
    assert (res.llf, res.bse["alpha"]) == approx((peer.llf, peer.bse[1]), rel=1e-5)


def test_generalized_poisson_is_estimated_with_its_rescaling():
    freq, x = np.array([30, 50, 22, 1]), np.arange(12)

    def loss(values):
        theta, lam = values
        rate = np.maximum(theta + lam * x, 1e-300)
        terms = theta / rate * stats.poisson.pmf(x, rate) * (theta + lam * x > 0)
        return -freq @ np.log(terms[:4] / terms.sum())

    best = optimize.minimize(loss, [1.1, -0.2], method="Nelder-Mead", tol=1e-10)
    res = fit(freq=freq, null="generalized_poisson")
    assert res.params.tolist() == approx(best.x / (1 - best.x[1]), rel=1e-6)
    assert "no value above 3 is possible" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("name", "table", "params", "phrase"),
    [
        ("com_poisson", {0: 20, 1: 3, 2: 1, 15: 1}, [0.8, 0], "geometric limit"),
        ("com_poisson", {3: 15, 4: 5}, [3.25, np.inf], "next to mu"),
        ("com_poisson", {0: 9}, [0, np.inf], "next to mu"),
        ("generalized_poisson", {0: 9}, [0, 0], "at its limit"),
        ("generalized_poisson", {39: 5, 40: 9, 41: 5}, [40, -0.5], "can go no lower"),
        ("beta_binomial", {9: 5, 10: 9, 11: 5}, [20, 0.5, 0], "binomial limit"),
        ("beta_binomial", {0: 15, 20: 5}, [20, 0.25, 1], "all succeed or all fail"),
        ("log_series", {1: 9}, [0], "all the probability on 1"),
        ("zipf", {1: 9}, [np.inf], "all the probability on 1"),
        ("hurdle_poisson", {0: 15, 1: 5}, [0, 0.75], "every positive count is 1"),
        ("hurdle_poisson", {0: 9}, [0, 1], "no positive counts"),
        ("hurdle_nb", {39: 5, 40: 9, 41: 5}, [40, np.inf, 0], "hurdle Poisson limit"),
    ],
)
def test_estimates_at_the_edge_are_explained(name, table, params, phrase):
    res = fit(table, name, params=held(name))
    assert res.params.tolist() == approx(params)
    assert phrase in " ".join(str(res.summary()).split())


def test_hurdle_nb_reaches_its_log_series_limit():
    res, limit = fit(RANKS, "hurdle_nb"), fit(RANKS, "log_series")
    assert res.llf == approx(limit.llf, abs=1e-5)
    assert f"prob = {limit.params['prob']:.6g}" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("name", NAMES)
def test_fast_estimates_are_no_worse_than_the_generic_search(name):
    class Generic(type(lpstat.family(name))):
        def estimate(self, x, freq, fixed):
            return None

        start = estimate

    rng = np.random.default_rng(0)
    for _ in range(6):
        x = rng.negative_binomial(*[(0.4, 0.1), (2, 0.4)][rng.integers(2)], 25)
        x = (x if rng.random() < 0.6 else rng.binomial(9, 0.5, 25)) + first_value(name)
        own, searched = (fit(x, null, params=held(name, 99)).llf for null in (name, Generic()))
        assert own >= searched - 1e-6


@pytest.mark.parametrize("name", NAMES)
def test_summary_plot_and_bootstrap(name):
    res = fit(PLAIN.expand() + first_value(name), name, params=held(name))
    assert f"{lpstat.family(name).title} null" in res.summary()
    figure = res.plot()
    assert len(figure.axes) >= 4
    pyplot.close(figure)
    simulated = res.test(n_resamples=499, rng=1)
    assert simulated.n_failed == 0
    assert simulated.pvalue == approx(res.pvalue, abs=0.08)


@pytest.mark.parametrize("name", NAMES)
def test_truncation_and_classes_maximise_their_likelihood(name):
    table = {2: 64, 3: 40, "4-5": 40, 6: 9, "7+": 14}
    fixed = held(name) | ({"zero": 0.5} if name.startswith("hurdle") else {})
    res = fit(table, name, params=fixed, truncate=(2, None))

    def llf(params):
        logs = fit([2], name, params=params).null.logpmf(np.arange(7))
        tails = 1 - np.cumsum(np.exp(logs))[[1, 2, 3, 5, 6]]
        return list(table.values()) @ np.log(-np.diff(tails, append=0) / tails[0])

    best = res.params.to_dict()
    assert res.llf == approx(llf(best), abs=1e-7)
    for key in best.keys() - fixed.keys():
        assert all(llf(best | {key: best[key] * k}) <= res.llf + 1e-7 for k in (0.999, 1.001))
    assert res.test(n_resamples=49, rng=1).n_failed <= 1


@pytest.mark.parametrize("name", NAMES)
def test_an_outlier_of_a_million_million_needs_little_memory(name):
    x = np.append(PLAIN.expand() + 1, 10**12)
    tracemalloc.start()
    try:
        res = fit(x, name, params=held(name, 2 * 10**12))
        test = res.test(n_resamples=19, rng=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150e6
    assert (test.pvalue, test.n_failed) == (0.05, 0)
