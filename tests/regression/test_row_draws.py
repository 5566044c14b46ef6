"""Draws from a regression's rows follow their probabilities."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lpstat


@pytest.fixture(scope="module")
def heaped():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    y = rng.negative_binomial(2, 2 / (2 + np.exp(2 + x / 2))) * (rng.random(400) > 0.2)
    data = pd.DataFrame({"x": x, "y": np.where(rng.random(400) < 0.5, 5 * np.round(y / 5), y)})
    rec = lpstat.recommend("y ~ x", data=data)
    assert "multiples of 5" in rec.description
    return rec


@pytest.mark.parametrize("x", [-4, 0, 10])
def test_draws_follow_the_probabilities(heaped, x):
    row = heaped.predict({"x": [x]}, "distribution")
    draws = row.rvs(500_000, rng=0)
    last = int(row.ppf(1 - 1e-4)[0])
    p = row.pmf(np.arange(last))
    # Neighbours are pooled where they expect few draws.
    bins = np.unique(np.minimum(p.cumsum() * len(draws) // 40, np.arange(last)), return_index=True)
    expected = np.append(np.add.reduceat(p, bins[1]), 1 - p.sum()) * len(draws)
    seen = np.histogram(draws, [*bins[1], last, np.inf])[0]
    assert stats.chisquare(seen, expected).pvalue > 0.001


def test_each_row_gets_its_own_draws(heaped):
    rows = heaped.predict({"x": np.linspace(-2, 1, 50)}, "distribution")
    levels = np.random.default_rng(1).random((3, 40, 50))
    draws = rows.rvs(levels.shape, rng=1)
    assert (rows.cdf(draws - 1) <= levels + 1e-5).all()
    assert (rows.cdf(draws) >= levels - 1e-5).all()


@pytest.mark.parametrize("largest", [2, 100])
@pytest.mark.parametrize("size", [None, (2, 3000)])
def test_few_draws_of_many_rows_are_scipys_quantiles(largest, size):
    peer = stats.nbinom(3, 3 / (3 + np.linspace(0.01, largest, 3000)))
    rows = lpstat.check(peer.rvs(random_state=0), mean=peer.mean(), null="nb", params={"size": 3})
    wanted = peer.ppf(np.random.default_rng(2).random(size or 3000))
    assert np.array_equal(rows.null.rvs(size, rng=2), wanted)
