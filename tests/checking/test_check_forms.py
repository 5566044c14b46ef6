"""Every form of the same predictions gives the same, right numbers."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import lpstat


def by_gram_schmidt(p, y):
    """Return T1 and T2 of each count, from probabilities of shape (rows, values)."""
    u = np.cumsum(p, axis=1) - p / 2 - 0.5
    first = u / np.sqrt((p * u**2).sum(axis=1, keepdims=True))
    second = first**2 - 1 - first * (p * first**3).sum(axis=1, keepdims=True)
    second /= np.sqrt((p * second**2).sum(axis=1, keepdims=True))
    return np.column_stack([term[np.arange(len(y)), y] for term in (first, second)])


def laws(mu):
    trials = 60 + np.arange(len(mu)) % 3
    yield stats.poisson(mu)
    yield stats.poisson(mu=3)
    yield stats.nbinom(1 + mu, p=0.4)
    yield stats.binom(trials, mu / trials)
    yield stats.geom(1 / (1 + mu), loc=-1)
    yield stats.betabinom(trials, 2, 2 * trials / mu)
    yield stats.randint(0, trials)


@pytest.mark.parametrize("which", range(7))
def test_a_scipy_distribution_is_scored_as_its_own_probabilities_say(spread, which):
    law, y = list(laws(spread.mu))[which], spread.y
    res = lpstat.check(y, law)
    p = np.broadcast_to(law.pmf(np.arange(300)[:, None]).T, (len(y), 300))
    assert res.scores().to_numpy()[:, :2] == pytest.approx(by_gram_schmidt(p, y), abs=1e-7)
    assert res.llf == pytest.approx(law.logpmf(y).sum())
    assert res.null.cdf(y) == pytest.approx(law.cdf(y))
    listed = lpstat.check(y, probabilities=p)
    assert listed.coef.to_numpy() == pytest.approx(res.coef.to_numpy(), abs=1e-7)
    assert listed.null.mean() == pytest.approx(law.mean())
    assert listed.null.var() == pytest.approx(law.var())


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs a newer scipy")
def test_scipys_newer_binomial(spread):
    new = lpstat.check(spread.y, stats.Binomial(n=70, p=spread.mu / 70))
    assert new.llf == pytest.approx(stats.binom.logpmf(spread.y, 70, spread.mu / 70).sum())


def test_our_own_distributions(spread):
    train, test = spread.frame[:150], spread.frame[150:]
    fit = lpstat.fit("y ~ x", data=train)
    assert fit.selected
    for law in (
        fit.predict(test, which="distribution"),
        fit.predict(test, which="distribution", sharpened=False),
        lpstat.fit(train["y"], null="nb").null,
        lpstat.fit(train["y"]).model,
    ):
        res, y = lpstat.check(test["y"][::-1], law), test["y"].to_numpy()
        p = np.broadcast_to(law.pmf(np.arange(200)[:, None]).T, (150, 200))
        assert res.llf == pytest.approx(law.logpmf(y).sum())
        assert res.coef[:2].to_numpy() == pytest.approx(by_gram_schmidt(p, y).mean(axis=0))


def test_columns_of_probabilities_go_by_their_labels():
    table = pd.DataFrame([[0.2, 0.5, 0.3], [0.0, 0.1, 0.9], [1.0, 0.0, 0.0]], columns=[1000, 0, 4])
    null = lpstat.check([0, 4, 1000], probabilities=table).null
    assert (
        pytest.approx(np.array([[0.5, 0, 0.3, 0, 0.2], [0.1, 0, 0.9, 0, 0], [0, 0, 0, 0, 1]]))
        == null.pmf([[0], [3], [4], [5], [1000]]).T
    )
    assert null.ppf(0.85).tolist() == [1000, 4, 1000]


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_any_table_of_probabilities_is_kept_exactly(seed):
    rng = np.random.default_rng(seed)
    p = rng.random((12, rng.integers(2, 400))) ** 3
    p *= rng.random(p.shape) < rng.random()
    y = rng.integers(p.shape[1], size=12)
    p[np.arange(12), y] += 0.1
    p /= p.sum(axis=1, keepdims=True)
    res, values = lpstat.check(y, probabilities=p, select=[]), np.arange(p.shape[1])[:, None]
    assert pytest.approx(p) == res.null.pmf(values).T
    assert pytest.approx(np.cumsum(p, axis=1)) == res.null.cdf(values).T
    table = res.augment()
    assert table["expected"].to_numpy() == pytest.approx(p.sum(axis=0)[table["value"]])


def test_the_size_around_given_means_is_the_maximum_likelihood_one(spread):
    y, mu = spread.y, spread.mu
    best = optimize.minimize_scalar(
        lambda size: -stats.nbinom.logpmf(y, size, size / (size + mu)).sum(), bounds=(0.1, 50)
    )
    res = lpstat.check(y, mean=mu, null="nb")
    assert res.params.to_dict() == pytest.approx({"size": best.x}, rel=1e-4)
    assert res.llf == pytest.approx(-best.fun)
    assert res.coef_se[2] < 0.7 / np.sqrt(len(y)) < res.coef_se[1]
    low, high = res.conf_int(method="profile").loc["size"]
    ends = [lpstat.check(y, mean=mu, null="nb", params={"size": s}).llf for s in (low, high)]
    assert ends == pytest.approx([res.llf - 1.920729] * 2)


def test_the_extra_zeros_around_given_means(spread):
    y, mu = spread.y, spread.mu

    def loss(zero):
        return -np.log(zero * (y == 0) + (1 - zero) * stats.poisson.pmf(y, mu / (1 - zero))).sum()

    best = optimize.minimize_scalar(loss, bounds=(0, 0.9), options={"xatol": 1e-8})
    assert lpstat.check(y, mean=mu, null="zip").params["zero"] == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize(
    ("null", "params"),
    [
        ("zinb", None),
        ("nb1", None),
        ("geometric", None),
        ("binomial", {"size": "trials"}),
        ("zero_inflated_binomial", {"size": 80}),
        ("beta_binomial", {"size": "trials"}),
        ("hurdle_nb", {"zero": "zero"}),
        ("hurdle_poisson", None),
    ],
)
def test_the_given_number_is_the_mean(spread, null, params):
    data = spread.frame.assign(trials=70 + np.arange(300) % 5, zero=np.exp(-spread.mu / 2))
    res = lpstat.check("y", mean="mu", null=null, params=params, data=data)
    values = np.arange(400)
    assert values @ res.null.pmf(values[:, None]) == pytest.approx(spread.mu)


@pytest.mark.parametrize("null", ["poisson", "nb", "zip", "geometric"])
def test_a_mean_of_zero_allows_only_zero(spread, null):
    mu = np.where(np.arange(300) < 20, 0.0, spread.mu)
    y = spread.y * (mu > 0)
    res, rest = (lpstat.check(y[k:], mean=mu[k:], null=null) for k in (0, 20))
    assert res.llf == pytest.approx(rest.llf)
    assert res.coef[:2].to_numpy() * 300 == pytest.approx(rest.coef[:2].to_numpy() * 280, abs=1e-4)
    y[7] = 2
    assert "2 in row 7" in lpstat.check(y, mean=mu, null=null).to_dict()["verdict"]


def test_many_rows_share_strata_and_lose_little():
    rng = np.random.default_rng(2)
    mu, size = np.exp(rng.normal(1, 0.5, 60_000)), rng.uniform(2, 4, 60_000)
    law = stats.nbinom(size, size / (size + mu))
    y = law.rvs(random_state=rng)
    res = lpstat.check(y, law, m=2)
    assert not res._fits.nulls.strata.exact
    p = stats.nbinom.pmf(np.arange(200), law.args[0][:2000, None], law.args[1][:2000, None])
    gap = res.scores().to_numpy()[:2000] - by_gram_schmidt(p, y[:2000])
    assert np.abs(gap.mean(axis=0)).max() < 0.1 / np.sqrt(len(y))


def test_replicates_of_a_fixed_null_agree_with_theory(spread):
    res = lpstat.check(spread.draws[0], mean=spread.mu)
    assert res.test().calibration == "asymptotic"
    assert res.test(n_resamples=999, rng=1).pvalue == pytest.approx(res.pvalue, abs=0.05)
    zeros = functools.reduce(np.convolve, [[1 - p, p] for p in np.exp(-spread.mu)])
    test = res.test("zeros", alternative="greater", n_resamples=999, rng=1)
    assert test.pvalue == pytest.approx(zeros[int(test.observed) :].sum(), abs=0.05)


def test_a_result_is_its_own(spread):
    y, mu, draws = spread.y.copy(), spread.mu.copy(), spread.draws.copy()
    results = [lpstat.check(y, mean=mu, null="zip"), lpstat.check(y, draws=draws)]
    copies = pickle.loads(pickle.dumps(results))
    y[:], mu[:], draws[:] = 0, 1, 5
    for res, copy in zip(results, copies, strict=True):
        assert res.coef.equals(copy.coef)


def test_infinite_means_make_one_group():
    law = stats.zipf(1.8)
    table = lpstat.check(law.rvs(120, random_state=1), law).by()
    assert table["nobs"].unique().tolist() == [120]
