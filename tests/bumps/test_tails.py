"""The far tails of the bump hunt, against exact sums and brute force."""

import itertools

import numpy as np
import pytest
from scipy import stats

from lpstat import fit
from lpstat.bumps.background import Background
from lpstat.bumps.look_elsewhere import log_union
from lpstat.bumps.regions import local_sigma
from lpstat.bumps.saddlepoint import tail_sigma
from lpstat.bumps.scan import Scan, windows
from lpstat.datasets.hep import simulate_hep
from lpstat.engine.resampling import make_plan


def background_of(res):
    return Background.of(res._analysis.fits)


@pytest.mark.parametrize(
    ("nobs", "share", "count"),
    [(1000, 0.05, 60), (1000, 0.05, 90), (1000, 0.05, 400), (10**4, 1e-7, 1), (30, 0.5, 30)],
)
def test_saddlepoint_of_a_count_is_the_binomial_tail(nobs, share, count):
    p, weights = np.array([share, 1 - share]), np.array([[1 - share, -share]])
    sigma = tail_sigma(p, weights, nobs, np.array([count - nobs * share]), lattice=True)
    assert sigma[0] == pytest.approx(
        stats.norm.isf(stats.binom.sf(count - 1, nobs, share)), abs=0.03
    )


def test_saddlepoint_of_a_sum_down_to_1e_minus_12():
    steps, nobs = np.arange(40), 200
    p = stats.geom.pmf(steps + 1, 0.15) / stats.geom.cdf(40, 0.15)
    exact = np.ones(1)
    for _ in range(nobs):
        exact = np.convolve(exact, p)
    tail = np.cumsum(exact[::-1])[::-1]
    totals = np.searchsorted(-tail, [-1e-2, -1e-5, -1e-12])
    weights = np.tile(steps - p @ steps, (3, 1))
    sigma = tail_sigma(p, weights, nobs, totals - 0.5 - nobs * (p @ steps))
    assert stats.norm.sf(sigma) == pytest.approx(tail[totals], rel=0.01, abs=0)


@pytest.mark.parametrize("level", [3.0, 4.5, 6.0])
def test_importance_sampling_matches_the_sum_over_every_table(level):
    p, nobs = np.array([0.4, 0.3, 0.2, 0.1]), 40
    scan = Scan(background_of(fit(freq=nobs * p, null=p)), [windows(4, 1), windows(4, 2)], [2])
    heads = [t for t in itertools.product(range(nobs + 1), repeat=3) if sum(t) <= nobs]
    tables = np.array([(*head, nobs - sum(head)) for head in heads])
    thresholds = scan.scale.thresholds(level)
    passed = (scan.statistics(tables) >= thresholds[:, None]).any(axis=0)
    exact = stats.multinomial.pmf(tables[passed], nobs, p).sum()
    estimate = np.exp(log_union(scan, thresholds, 20_000, make_plan()))
    assert estimate == pytest.approx(exact, rel=0.06, abs=0)


@pytest.mark.parametrize("null", [stats.expon(scale=20), stats.expon], ids=["fixed", "fitted"])
def test_saddlepoint_curve_agrees_with_the_papers_bootstrap(null):
    res = fit(simulate_hep(1000, 30, signal=0.03, rng=0), null)
    smooth = res.bumps().curve
    simulated = res.bumps(pointwise="bootstrap", n_resamples=4999, rng=0).curve
    error = np.sqrt(smooth.pvalue * (1 - smooth.pvalue) / 5000)
    assert (
        np.abs(smooth.pvalue - simulated.pvalue) < 4 * error + 0.05 * smooth.pvalue + 4e-4
    ).all()


def test_local_pvalue_after_estimation_is_near_the_exact_conditional_one():
    # Given their sum, Poisson counts are a multinomial, whatever their mean.
    freq = np.array([43, 24, 18, 10, 4, 1])
    nobs, total = freq.sum(), freq @ np.arange(6)
    draws = np.random.default_rng(0).multinomial(total, np.full(nobs, 1 / nobs), 100_000)
    exact = np.mean((draws == 0).sum(axis=1) >= freq[0])
    sigma = local_sigma(background_of(fit(freq=freq)), slice(0, 1))
    assert stats.norm.isf(exact) - 0.35 < sigma < stats.norm.isf(exact) + 0.05


def test_refit_outside_a_region_is_the_conditional_estimate():
    x = np.random.default_rng(0).poisson(1.5, 500)
    whole = background_of(fit(x))
    rest = whole.on(np.arange(len(whole.p)) > 0)
    truncated = fit(x[x > 0], truncate=(1, None))
    assert rest.nulls.params["mu"][0] == pytest.approx(truncated.params["mu"], abs=1e-3)
