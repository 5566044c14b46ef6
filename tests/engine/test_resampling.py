import tracemalloc

import joblib
import numpy as np
from pytest import approx
from scipy import stats

import lpstat
from lpstat import fit

POLONIUM, SPARROW = lpstat.datasets.load("polonium"), lpstat.datasets.load("sparrow")


def test_a_seed_gives_the_same_digits_for_any_workers():
    res = fit(POLONIUM)
    alone = res.test(n_resamples=12_000, rng=5)
    assert res.test(n_resamples=12_000, rng=np.random.default_rng(5), n_jobs=2) == alone
    with joblib.parallel_config("threading", n_jobs=3):
        assert res.test(n_resamples=12_000, rng=5) == alone
    assert res.test(n_resamples=12_000, rng=6).pvalue != alone.pvalue


def test_only_a_requested_simulation_is_random():
    assert len({fit(SPARROW).pvalue for _ in range(3)}) == 1
    assert fit(SPARROW).test().calibration == "bootstrap"
    assert len({fit(POLONIUM).test("ks", n_resamples=999).pvalue for _ in range(8)}) > 1


def test_memory_does_not_grow_with_the_replicates():
    res, peaks = fit(POLONIUM), []
    for total in (10_000, 150_000):
        tracemalloc.start()
        res.test(n_resamples=total, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_degenerate_replicates_are_counted():
    test = fit([0] * 18 + [1, 2]).test(n_resamples=9999, rng=0)
    assert test.n_degenerate / 9999 == approx(np.exp(-3), abs=0.01)
    assert "left nothing to test" in test.summary()


def test_replicates_that_cannot_be_fitted_do_not_hide_a_misfit():
    class Fragile(type(lpstat.family("poisson"))):
        def logpmf(self, x, params):
            return np.where(params["mu"] > 5.1, np.nan, super().logpmf(x, params))

    test = fit([0] * 20 + [10] * 20, Fragile).test(n_resamples=999, rng=0)
    assert test.n_failed / 999 == approx(stats.poisson.sf(204, 200), abs=0.05)
    assert test.pvalue == 1 / (1000 - test.n_failed)
    assert "could not be fitted" in test.summary()


def test_a_progress_bar_shows_only_when_wanted(capsys):
    res = fit(POLONIUM)
    res.test(n_resamples=11_000)
    assert capsys.readouterr().err == ""
    res.test(n_resamples=11_000, progress=True)
    assert "11000/11000" in capsys.readouterr().err


def test_a_long_run_shows_a_bar_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("lpstat.core.progress._DELAY", 0)
    fit(POLONIUM).test(n_resamples=11_000)
    assert "/11000" in capsys.readouterr().err


def test_the_double_bootstrap_agrees_with_the_exact_conditional_test():
    # Given their sum, Poisson counts are multinomial, whatever the mean.
    x = np.array([0, 0, 0, 1, 1, 1, 2, 2, 4, 5, 0, 3])
    squares = (np.random.default_rng(0).multinomial(19, [1 / 12] * 12, 100_000) ** 2).sum(axis=1)
    beyond, tied = np.mean(squares > x @ x), np.mean(squares == x @ x)
    options = {"alternative": "greater", "n_resamples": 1999, "n_inner": 499, "rng": 0}
    test = fit(x).test("dispersion", **options)
    assert test.calibration == "double bootstrap"
    assert beyond - 0.012 < test.pvalue < beyond + tied + 0.012


def test_a_small_alpha_gets_enough_replicates():
    res = fit([1] * 40, alpha=1e-4)
    assert res.test().n_resamples == 99_999
    assert res.selected
