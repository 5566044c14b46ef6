import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

import lpstat
from lpstat import LPStatWarning, fit

NMES = lpstat.datasets.load("nmes")
INFLATED = lpstat.Counts(freq=[70, 12, 15, 17, 14, 12, 9, 6, 5, 3, 2, 1, 1])
X = np.arange(200)


def null(name, **params):
    return fit([params.get("low", 0)], name, params=params).null


@pytest.mark.parametrize(
    ("name", "params", "peer"),
    [
        ("poisson", {"mu": 3.3}, stats.poisson(3.3)),
        ("nb", {"mu": 6, "size": 2}, stats.nbinom(2, 0.25)),
        ("nb", {"mu": 6, "size": np.inf}, stats.poisson(6)),
        ("binomial", {"size": 90, "prob": 0.3}, stats.binom(90, 0.3)),
        ("geometric", {"prob": 0.2}, stats.geom(0.2, loc=-1)),
        ("uniform", {"low": 3, "high": 11}, stats.randint(3, 12)),
        ("zip", {"mu": 4, "zero": 0}, stats.poisson(4)),
    ],
)
def test_the_null_behaves_like_scipys(name, params, peer):
    own, levels = null(name, **params), [1e-9, 0.3, 0.51, 0.999999]
    x = np.append(X[:80], [-1, 2.5, np.inf, -np.inf])
    for method in ("cdf", "sf"):
        assert_allclose(getattr(own, method)(x), getattr(peer, method)(x), rtol=1e-9)
    assert_allclose(own.logpmf(x[:-2]), peer.logpmf(x[:-2]), rtol=1e-11)
    for method in ("mean", "var", "std", "median"):
        assert getattr(own, method)() == approx(getattr(peer, method)(), rel=1e-10)
    assert own.entropy() == approx(stats.entropy(peer.pmf(X)), rel=1e-9)
    assert own.ppf(levels).tolist() == peer.ppf(levels).tolist()
    assert own.isf(levels).tolist() == peer.isf(levels).tolist()
    assert own.support() == peer.support()
    assert own.interval(0.9) == peer.interval(0.9)
    assert [own.logcdf(5), own.logsf(5)] == approx([peer.logcdf(5), peer.logsf(5)])


@pytest.mark.parametrize(
    ("x", "mu", "size"),
    [(10**9 + 40_000, 1e9, 1e13), (3, 2.5, 1e12), (10**12, 5e9, 0.01), (1, 1e12, 0.5), (0, 9, 1e9)],
)
def test_log_probabilities_keep_their_digits_at_extremes(x, mu, size):
    with mpmath.workdps(60):
        k, m, r = map(mpmath.mpf, (x, mu, size))
        factorial = mpmath.loggamma(k + 1)
        poisson = k * mpmath.log(m) - m - factorial
        rising = mpmath.loggamma(k + r) - mpmath.loggamma(r)
        nb = rising - factorial + r * mpmath.log(r / (r + m)) + k * mpmath.log(m / (r + m))
    assert null("nb", mu=mu, size=size).logpmf(x) == approx(float(nb), rel=1e-11)
    assert null("poisson", mu=mu).logpmf(x) == approx(float(poisson), rel=1e-11)


@pytest.mark.parametrize(
    ("counts", "name", "params", "llf"),
    [
        # From R 4.2: pscl::zeroinfl and MASS::glm.nb.
        (NMES, "zip", [6.8263227167, 0.154098219341], -17470.1185773),
        (INFLATED, "zinb", [4.077108651721, 5.549672582296, 0.390492094134], -329.759267733066),
        (NMES, "nb", [5.77439854744, 0.99493082599], -12492.8293731),
    ],
)
def test_estimates_match_r(counts, name, params, llf):
    res = fit(counts, name)
    assert res.params.tolist() == approx(params, rel=1e-5)
    assert res.llf == approx(llf, abs=1e-6)
    assert (res.aic, res.bic) == approx(len(params) * np.array([2, np.log(res.nobs)]) - 2 * llf)


def test_standard_errors_match_statsmodels():
    from statsmodels.discrete.discrete_model import NegativeBinomial

    peer = NegativeBinomial(NMES.expand(), np.ones(NMES.nobs)).fit(method="newton", disp=0)
    res = fit(NMES, "nb")
    mu, size = res.params
    assert res.bse.tolist() == approx([mu * peer.bse[0], size**2 * peer.bse[1]], rel=1e-5)
    assert res.conf_int().loc["mu"].tolist() == approx(
        mu + np.array([-1, 1]) * 1.959964 * res.bse["mu"]
    )


def test_the_poisson_limit_gets_a_profile_interval():
    x = [2, 3, 3, 3, 4]
    low, high = fit(x, "nb").conf_int().loc["size"]
    drop = stats.poisson.logpmf(x, 3).sum() - stats.nbinom.logpmf(x, low, low / (low + 3)).sum()
    assert (2 * drop, high) == (approx(stats.chi2.ppf(0.95, 1)), np.inf)


def zinb_logpmf(x, mu, size, zero):
    return np.log((1 - zero) * stats.nbinom.pmf(x, size, size / (size + mu)) + zero * (x == 0))


@pytest.mark.parametrize(
    "fixed",
    [{}, {"mu": 3}, {"size": 2}, {"zero": 0.3}, {"mu": 3, "size": 2}, {"size": 2, "zero": 0.1}],
)
def test_any_parameter_can_be_fixed(fixed):
    res = fit(INFLATED, "zinb", params=fixed)
    free = [name for name in res.params.index if name not in fixed]

    def loss(values):
        params = dict(zip(free, values, strict=True)) | fixed
        return -INFLATED.freq @ zinb_logpmf(INFLATED.values, **params)

    best = optimize.minimize(
        loss, [{"zero": 0.3}.get(name, 3.0) for name in free], method="Nelder-Mead", tol=1e-9
    )
    assert res.params[free].tolist() == approx(best.x, rel=1e-5)
    assert res.params[list(fixed)].to_dict() == fixed
    assert not res.bse[list(fixed)].any()


@pytest.mark.parametrize("name", ["nb", "zip", "zinb"])
def test_fast_estimates_are_no_worse_than_the_generic_search(name):
    class Generic(type(lpstat.family(name))):
        estimate = lpstat.Family.estimate

    rng = np.random.default_rng(0)
    for _ in range(25):
        x = rng.negative_binomial(rng.choice([0.3, 2, 30]), rng.uniform(0.2, 0.95), 30)
        x *= rng.random(30) > rng.choice([0, 0.3])
        assert fit(x, name).llf == approx(fit(x, Generic()).llf, abs=1e-6)


def test_binomial_without_size_warns():
    with pytest.warns(LPStatWarning, match="largest value, 4") as caught:
        assert fit([1, 2, 4], "binomial").params["size"] == 4
    assert caught[0].filename == __file__


def test_uniform_takes_the_range_of_the_table_and_says_so():
    res = fit({1: 5, 2: 6, 3: 0}, "uniform")
    assert res.params.to_dict() == {"low": 1, "high": 3}
    assert "range of the table" in res.summary()


def test_params_equals_a_configured_family():
    x = [0, 1, 1, 2, 4]
    configured = fit(x, lpstat.family("binomial", size=5))
    assert configured.to_dict() == fit(x, "binomial", params={"size": 5}).to_dict()
    assert fit(x, "negative_binomial").to_dict() == fit(x, "nbinom").to_dict()


@pytest.mark.parametrize(
    ("name", "params"),
    [("poisson", {"mu": -1}), ("poisson", {"mu": "2"}), ("poisson", {"mu": np.nan}),
     ("binomial", {"size": 2.5}), ("zip", {"zero": 1}), ("nb", {"size": 0})],
)  # fmt: skip
def test_values_out_of_range_are_refused(name, params):
    with pytest.raises(ValueError, match="is not allowed"):
        fit([1, 2], name, params=params)


@pytest.mark.parametrize("mu", [2e5, 1e9])
def test_far_tails_of_a_huge_poisson_match_direct_sums(mu):
    own, sd = null("poisson", mu=mu), int(mu**0.5)
    family, params = lpstat.family("poisson"), {"mu": np.array([mu])}
    for z in (0, 2, 7, 12):
        above, below = mu + z * sd + np.arange(9 * sd), mu - z * sd - np.arange(9 * sd)
        assert family.logsf(above[:1] - 1, params) == approx(np.log(own.pmf(above).sum()), abs=1e-9)
        assert family.logcdf(below[:1], params) == approx(np.log(own.pmf(below).sum()), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "params", "mean", "sd"),
    [
        ("binomial", {"size": 1e8, "prob": 0.3}, 3e7, 4583),
        ("nb", {"mu": 1e8, "size": 1e9}, 1e8, 10488),
        ("nb", {"mu": 1e7, "size": 1e4}, 1e7, 100050),
    ],
)
def test_far_tails_of_other_huge_nulls_match_direct_sums(name, params, mean, sd):
    family, params = lpstat.family(name), {k: np.array([v]) for k, v in params.items()}
    for z in (0, 7):
        above, below = mean + z * sd + np.arange(8 * sd), mean - z * sd - np.arange(8 * sd)
        sums = [np.log(np.exp(family.logpmf(x, params)).sum()) for x in (above, below)]
        assert [
            family.logsf(above[:1] - 1, params)[0],
            family.logcdf(below[:1], params)[0],
        ] == approx(sums, abs=1e-8)


def test_an_outlier_does_not_drown_the_standard_errors():
    res = fit([0] * 40 + [3] * 59 + [10**12], "zip")
    assert res.bse.tolist() == approx([np.sqrt(res.params["mu"] / 60), np.sqrt(0.4 * 0.6 / 100)])


def test_a_likelihood_that_only_approaches_its_limit_counts_as_fitted():
    # As size falls to 0, the zero-truncated negative binomial becomes the log-series.
    x = [1] * 50 + [2] * 9 + [3, 3, 7, 30]
    res = fit(x, "nb", truncate=(1, None))
    assert res.llf == approx(fit(x, stats.logser).llf, abs=1e-3)
    assert res.test(n_resamples=49, rng=0).n_failed == 0
