"""A result survives pickling and copying, and does not follow later changes to its inputs."""

import copy
import pickle

import boost_histogram as bh
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import lpstat
from lpstat import fit, fit_many

RNG = np.random.default_rng(0)
EDGES = np.linspace(0.2, 2.6, 9)
S, Y = RNG.normal(1, 2, 600), RNG.binomial(4, 0.4, 200)
QUICK = {"n_resamples": 19, "rng": 0}


def normal():
    return stats.Normal(mu=1, sigma=2)


CONTINUOUS = {
    "normal": normal,
    "standard": lambda: stats.Normal(),
    "scaled": lambda: -2 * normal() + 1,
    "truncated": lambda: stats.truncate(normal(), 0, 3),
    "mixture": lambda: stats.Mixture([normal(), stats.Normal(mu=2, sigma=1)], weights=[0.3, 0.7]),
    "exp": lambda: stats.exp(normal()),
    "folded": lambda: stats.abs(normal()),
    "power": lambda: stats.Uniform(a=0, b=2) ** 2,
    "order": lambda: stats.order_statistic(normal(), r=2, n=3),
    "made": lambda: stats.make_distribution(stats.gamma)(a=2.0),
    "rv_histogram": lambda: stats.rv_histogram(([0.2, 0.5, 0.3], [0, 1, 2, 3])),
    "frozen": lambda: stats.norm(1, 2),
    "free": lambda: stats.norm,
}
DISCRETE = {
    "binomial": lambda: stats.Binomial(n=4, p=0.4),
    "made": lambda: stats.make_distribution(stats.poisson)(mu=1.6),
    "poisson_binom": lambda: stats.poisson_binom([0.2, 0.3, 0.5, 0.6]),
    "values": lambda: stats.rv_discrete(values=(range(5), [0.1, 0.35, 0.35, 0.15, 0.05])),
    "frozen": lambda: stats.nbinom(5, 0.75),
    "series": lambda: pd.Series([0.1, 0.35, 0.35, 0.15, 0.05])[::-1],
}
needs_new_style = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")


def copies(result):
    once = pickle.loads(pickle.dumps(result))
    return once, copy.deepcopy(result), pickle.loads(pickle.dumps(once))


@needs_new_style
@pytest.mark.parametrize(
    ("x", "bins", "null"),
    [pytest.param(S, EDGES, null, id=name) for name, null in CONTINUOUS.items()]
    + [pytest.param(Y, None, null, id=f"discrete {name}") for name, null in DISCRETE.items()],
)
def test_a_fit_with_any_null(x, bins, null):
    res = fit(x, null(), bins=bins)
    before = copies(res)  # before anything is cached
    expected = res.augment()["expected"], res.test("pearson").statistic
    for other in (*before, *copies(res)):
        assert other.augment()["expected"].equals(expected[0])
        assert other.test("pearson").statistic == expected[1]


@needs_new_style
def test_every_other_result():
    null = stats.exp(normal())
    res = fit(S, null, bins=EDGES)
    for model in copies(res.model):
        assert model.cdf(1.5) == res.model.cdf(1.5)
    found = res.bumps(**QUICK)
    for other in copies(found):
        assert_frame_equal(other.curve, found.curve)
        assert str(other.summary()) == str(found.summary())
    ranking = lpstat.compare(S, {"a": normal(), "b": null}, bins=EDGES)
    for other in copies(ranking):
        assert other.best.augment().equals(ranking.best.augment())
    many = fit_many(S.reshape(-1, 2), normal(), bins=EDGES)
    for other in copies(many):
        assert other[1].llf == many.table["llf"][1]
    sources = lpstat.separate_sources(RNG.poisson(9, (5, 8)), null, bins=EDGES, **QUICK)
    for other in copies(sources):
        assert str(other.summary()) == str(sources.summary())
    curves = lpstat.power(DISCRETE["made"](), DISCRETE["binomial"](), 20, **QUICK)
    assert len({other.sample_size(0.5) for other in (*copies(curves), curves)}) == 1


@needs_new_style
def test_workers_get_the_same_null():
    res = fit(S, normal(), bins=EDGES)
    options = {"n_resamples": 30_000, "rng": 0}
    assert res.test(n_jobs=2, **options) == res.test(**options)
    x, null = RNG.poisson(1.6, (200, 130)), DISCRETE["made"]()
    assert_frame_equal(fit_many(x, null, n_jobs=2).table, fit_many(x, null).table)


def test_inputs_may_change_afterwards():
    x, null, edges = Y.reshape(-1, 2).copy(), np.array([2.0, 7, 7, 3, 1]), np.arange(4.0)
    frame, params, truncate = pd.DataFrame(x, columns=["a", "b"]), {"mu": 1.6}, [0, 9]
    keyed, template = dict(enumerate(null)), bh.Histogram(bh.axis.Variable(EDGES)).fill(S) * 0.37

    def results():
        return [
            fit(x[:, 0], null),
            fit(S, stats.rv_histogram(([0.2, 0.5, 0.3], edges)), bins=EDGES),
            fit(S, template, bins=EDGES),
            fit_many(x, null),
            fit_many(frame, keyed),
            fit_many(frame, params=params, truncate=truncate),
            fit_many({"s": S}, template, bins=EDGES),
            lpstat.separate_sources(frame, **QUICK),
        ]

    def seen(result):
        parts = [result[name] for name in result] if isinstance(result, lpstat.ManyResult) else []
        return [str(part.summary()) for part in (result, *parts)], repr(getattr(result, "table", 0))

    expected, kept = [seen(result) for result in results()], results()
    x += 1
    null[0], keyed[0], params["mu"], truncate[1], edges[1], template[0] = 9, 9, 3, 5, 0.5, 99
    frame.index.name = frame.columns.name = "renamed"
    assert [seen(result) for result in kept] == expected


def test_a_table_stays_read_only():
    for counts in copies(lpstat.Counts(Y)):
        with pytest.raises(ValueError, match="read-only"):
            counts.freq[0] = 1
