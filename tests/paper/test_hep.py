"""The paper's collider example, with the values that follow from its stated parameters."""

import numpy as np
import pytest
from scipy import stats

from lpstat import fit
from lpstat.datasets.hep import hep_probabilities, simulate_hep

BACKGROUND = stats.expon(scale=20)
EDGES = np.linspace(100, 250, 251)


def population():
    parts = (np.diff(dist.cdf(EDGES)) for dist in (BACKGROUND, stats.norm(125, 2)))
    return sum(share * p / p.sum() for share, p in zip((0.9, 0.1), parts, strict=True))


def test_the_simulation_draws_from_the_stated_mixture():
    assert hep_probabilities(250, 0.1)[1] == pytest.approx(population(), rel=1e-9)
    events = simulate_hep(10**7, rng=0)
    assert events.bins == pytest.approx(EDGES)
    assert stats.chisquare(events.freq, 10**7 * population()).pvalue > 0.001
    assert simulate_hep(rng=3) == simulate_hep(rng=3) != simulate_hep(rng=4)


def test_coefficients_in_the_population():
    res = fit(freq=np.round(1e12 * population()), bins=EDGES, null=BACKGROUND, m=10)
    expected = [0.0736, -0.0502, -0.1152, -0.0465, 0.0730, 0.1048]
    assert res.coef.to_numpy()[:6] == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("null", [BACKGROUND, stats.expon], ids=["fixed", "fitted"])
@pytest.mark.parametrize("seed", range(4))
def test_one_region_beyond_five_sigma_holds_the_peak(null, seed):
    table = fit(simulate_hep(rng=seed), null, m=10).bumps().table
    (row,) = table[table.sigma > 5].itertuples()
    assert 115 < row.low < 125 < row.high < 135
    assert row.peak == pytest.approx(125, abs=1.5)
    assert row.excess == pytest.approx(1000, rel=0.25)
    assert row.pvalue_local < row.pvalue_global < stats.norm.sf(5)


def test_the_series_passes_five_sigma_from_about_119_to_133():
    res = fit(freq=np.round(10_000 * population()), bins=EDGES, null=BACKGROUND, m=10)
    beyond = res.bumps().curve.query("sigma > 5")
    assert (np.diff(beyond.index) == 1).all()
    assert (beyond.low.min(), beyond.high.max()) == pytest.approx((119, 133), abs=1)


def test_the_papers_bootstrap_stops_short_of_five_sigma():
    res = fit(simulate_hep(rng=0), BACKGROUND, m=10)
    curve = res.bumps(widths=[], pointwise="bootstrap", n_resamples=9999, rng=0).curve
    assert curve.pvalue.min() == pytest.approx(1e-4)
    assert curve.sigma.max() == pytest.approx(3.719, abs=1e-3)


@pytest.mark.parametrize(
    "bad", [{"n": 0}, {"k": 2.5}, {"signal": 2}, {"mass": 50}, {"width": 0}, {"scale": "20"}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}="):
        simulate_hep(**bad)
