import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lpstat
from lpstat import fit

NMES = lpstat.datasets.load("nmes")


def test_pointwise_bands_of_a_die_are_binomial_quantiles():
    table = (
        fit(freq=[90, 110, 100, 95, 105, 100], null="uniform")
        .bands(n_resamples=19_999, rng=0)
        .table
    )
    low, high = stats.binom.ppf([0.025, 0.975], 600, 1 / 6) / 100
    assert_allclose(table["density"], [0.9, 1.1, 1, 0.95, 1.05, 1])
    assert_allclose(table["pointwise_low"], low, atol=0.011)
    assert_allclose(table["pointwise_high"], high, atol=0.011)
    assert_allclose(
        table["simultaneous_high"], stats.binom.ppf(1 - 0.025 / 6, 600, 1 / 6) / 100, atol=0.011
    )


@pytest.mark.parametrize("around", ["null", "estimate"])
def test_simultaneous_bands_cover(around):
    rng, null = np.random.default_rng(0), np.array([0.3, 0.25, 0.2, 0.15, 0.1])
    truth = null if around == "null" else null[::-1]
    covered = []
    for freq in rng.multinomial(80, truth, 600):
        table = fit(freq=freq, null=null).bands(around=around, n_resamples=399, rng=rng).table
        target = table["density"] if around == "null" else truth / null
        covered.append(
            ((table["simultaneous_low"] <= target) & (target <= table["simultaneous_high"])).all()
        )
    assert 0.94 <= np.mean(covered) <= 0.995


def test_nmes_leaves_its_null_band():
    bands = fit(NMES, "nb").bands(n_resamples=399, rng=0)
    row = bands.table.set_index("label").loc["1"]
    assert row["density"] < row["simultaneous_low"] < row["pointwise_low"] < 1
    assert bands.plot().get_title() == "Comparison density"


def test_too_few_replicates_for_the_level():
    with pytest.raises(ValueError, match="too few"):
        fit(NMES).bands(0.99, n_resamples=50)


def test_the_entropy_of_the_selected_terms_is_kl():
    res = fit(NMES, "nb")
    entropy = res.relative_entropy(res.selected, n_resamples=199, rng=0)
    low, high = entropy.conf_int()
    assert entropy.estimate == approx(res.kl)
    assert 0 < low < entropy.corrected < entropy.estimate < high
    assert res.test("kl", n_resamples=199, rng=0).pvalue == 1 / 200


def test_the_entropys_error_matches_the_delta_method():
    freq = np.array([400, 250, 200, 150])
    shares, entropy = freq / 1000, fit(freq=freq, null="uniform").relative_entropy()
    logs = np.log(4 * shares)
    assert entropy.estimate == approx(shares @ logs)
    assert entropy.se == approx(np.sqrt((shares @ logs**2 - (shares @ logs) ** 2) / 1000), rel=0.08)
    assert entropy.bias == approx(3 / 2000, rel=0.3)


@pytest.mark.parametrize("tilt", [0, 0.15, 0.5])
def test_the_entropys_interval_covers(tilt):
    rng, truth = np.random.default_rng(0), np.exp(tilt * np.arange(6))
    truth /= truth.sum()
    kl, covered = stats.entropy(truth, np.ones(6)), []
    for freq in rng.multinomial(150, truth, 200):
        res = fit(freq=freq, null=[1 / 6] * 6)
        low, high = res.relative_entropy(n_resamples=99, rng=rng).conf_int()
        covered.append(low <= kl + 1e-12 and kl <= high)
    assert np.mean(covered) >= 0.92
