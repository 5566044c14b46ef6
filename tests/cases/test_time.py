"""Small data take bounded work, whatever their values. Work is counted here, and never timed."""

import io
import math
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.special import logsumexp

import lpstat
from lpstat import compare, fit
from lpstat.core import progress
from lpstat.core.summation import log_parabola_sums, log_range_sums
from lpstat.core.work import counted_work
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.staging import affordable
from lpstat.engine.tables.fits import fit_tables
from lpstat.onesample.result import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore::lpstat.LPStatWarning")

OUTLIER = [0, 1, 2, 3, 10**6]
EXTREME = [0, 1, 2, 2**53 - 1]
GROUPED = {0: 20, 1: 12, 2: 6, "3-9": 5, "10+": 4}
LOG_SERIES = {1: 900, 2: 130, 3: 40, 4: 20, 5: 9, 6: 6, 8: 3, 11: 2, 17: 1}
ZIPF = np.random.default_rng(0).zipf(1.7, 1500)
SHIFTED = stats.invgamma.rvs(4, loc=2, scale=3, size=400, random_state=0)
# About three seconds' worth of each.
EVALUATIONS, CALLS = 6e7, 4e4


@pytest.mark.parametrize(
    ("x", "null", "options"),
    [
        (OUTLIER, "uniform", {}),
        (EXTREME, "zip", {}),
        (EXTREME, "nb", {}),
        (GROUPED, "zinb", {}),
        (LOG_SERIES, stats.nbinom, {"truncate": (1, None)}),
        (ZIPF[(ZIPF >= 5) & (ZIPF < 1600)], "beta_binomial", {"truncate": (5, None)}),
        (SHIFTED, stats.invgamma, {"bins": np.linspace(2, 9, 36), "params": {"loc": None}}),
    ],
)
def test_a_summary_takes_bounded_work(x, null, options):
    with counted_work() as work:
        res = fit(x, null, **options)
        res.summary()
    assert 0 < work.evaluations < EVALUATIONS
    assert work.calls < CALLS
    assert len(analysis_of(res).fits.nulls.cells) < 20_000


def test_the_count_is_of_real_evaluations():
    class Counting(lpstat.Family):
        name, parameters, seen = "counting", (lpstat.Parameter("mean", lower=0),), 0

        def support(self, params):
            return 0, math.inf

        def logpmf(self, x, params):
            logs = -x * np.log1p(1 / params["mean"]) - np.log1p(params["mean"])
            Counting.seen += logs.size
            return logs

    with counted_work() as work:
        test = fit(OUTLIER, Counting()).test()
    assert test.pvalue < 0.01
    assert Counting.seen <= work.evaluations < min(3 * Counting.seen, EVALUATIONS)


def test_dear_replicates_are_fewer_unless_asked_for():
    res = fit(OUTLIER, "com_poisson")
    first = res.test()
    assert 199 <= first.n_resamples < 2999
    again = fit(OUTLIER, "com_poisson").test()
    assert (again.pvalue, again.n_resamples) == (first.pvalue, first.n_resamples)
    assert fit(OUTLIER, "uniform").test(n_resamples=12_000, rng=0).n_resamples == 12_000


@pytest.mark.parametrize(("null", "drawn"), [("poisson", 9999), ("zip", 2999)])
def test_ordinary_fits_keep_all_their_replicates(null, drawn):
    assert fit([60, 70, 85, 100, 120, 150, 170], null).test().n_resamples == drawn


@pytest.mark.parametrize(
    ("x", "null", "truncate"),
    [
        (GROUPED, "zinb", None),
        (LOG_SERIES, "nb", (1, None)),
        (np.random.default_rng(0).geometric(1e-4, 12), "generalized_poisson", None),
    ],
)
def test_short_cuts_leave_each_replicates_score_as_it_is(x, null, truncate):
    source = analysis_of(fit(x, null, truncate=truncate)).fits.bootstrap(0, 256)
    quick, _ = source.draw(40, np.random.default_rng(0))
    exact = fit_tables(source.design, quick.tables, source.nulls.params)
    assert quick.design.rough
    assert not (exact.design.rough or quick.failed.any())
    # A score is minus the log of a p-value, so this is 1% of that p-value.
    assert LPTest().score(quick) == approx(LPTest().score(exact), abs=0.01)


@settings(derandomize=True, max_examples=200)
@given(st.floats(1e-3, 1e12), st.floats(1e-3, 0.5), st.none() | st.floats(0.01, 1))
def test_enough_replicates_are_left_to_reject(cost, alpha, share):
    drawn = affordable(9999, cost, alpha, share)
    assert 1 / (1 + drawn) <= alpha / 2 * (1 + 1e-12)
    assert drawn >= affordable(9999, 2 * cost, alpha, share)


def test_compare_bounds_its_work_and_says_what_it_skips():
    with counted_work() as work:
        ranking = compare(OUTLIER)
    table = ranking.table
    assert work.evaluations < 3 * EVALUATIONS
    assert set(table.index) == set(lpstat.families())
    assert "same as nb" in table.loc["nb1", "reason"]
    assert table["pvalue"].iloc[0] == ranking.best.pvalue
    assert (table.loc[["poisson", "uniform", "binomial"], "pvalue"] < 0.05).all()
    named = compare([0, 1, 1, 4, 9], ["nb", "nb1"]).table
    assert named.loc["nb1", "aic"] == approx(named.loc["nb", "aic"])


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.floats(0.05, 200), st.floats(2, 6), st.floats(-3, 1), st.integers(2, 3000))
def test_three_points_give_a_sum_or_say_that_they_cannot(size, digits, place, width):
    law = stats.nbinom(size, size / (size + 10**digits))
    low = np.floor(10 ** np.array([digits + place]))
    exact = logsumexp(law.logpmf(low + np.arange(width)))
    for rough, error in ((False, 1e-8), (True, 1e-3)):
        found = log_parabola_sums(lambda x: law.logpmf(x)[None], low, low + width - 1, rough)
        assert np.isnan(found[0, 0]) or found[0, 0] == approx(exact, abs=error)


def test_an_endless_sum_stops_early_but_finds_a_far_group():
    def tail(log_term):
        with counted_work() as work:
            found = log_range_sums(lambda x: log_term(x)[None], np.array([5.0]), np.array([np.inf]))
        return np.exp(found[0, 0]), work.evaluations

    near, far = stats.poisson(3), stats.poisson(20_000)
    total, evaluations = tail(near.logpmf)
    assert total == approx(near.sf(4), rel=1e-12)
    assert evaluations < 200
    both = tail(lambda x: np.logaddexp(near.logpmf(x), far.logpmf(x)))[0]
    assert both == approx(near.sf(4) + 1, rel=1e-8)


@pytest.mark.parametrize("prob", [0.02, 0.5, 0.9])
def test_a_huge_binomials_tails_are_scipys(prob):
    if stats.binom.sf(5 * 10**11, 10**12 + 1, 0.5) != approx(0.5, abs=1e-9):
        pytest.skip("this scipy misses a tail that is a half by symmetry")
    law, params = stats.binom(10**12, prob), {"size": np.array(1e12), "prob": np.array(prob)}
    x = np.floor(law.mean() + law.std() * np.array([-20, -6, -2, 0, 0.5, 4.9, 8, 25]))
    family = lpstat.family("binomial")
    assert family.logsf(x, params) == approx(np.log(law.sf(x)), abs=1e-7)
    assert family.logcdf(x, params) == approx(np.log(law.cdf(x)), abs=1e-7)


def test_a_search_on_many_values_ends_at_their_own_peak():
    x = np.floor(np.random.default_rng(0).lognormal(14, 1, 5000))
    found = fit(x, "discrete_lognormal").params
    logs = np.log(x + 0.5)
    assert [np.log(found["scale"]), found["sigma"]] == approx([logs.mean(), logs.std()], abs=1e-6)


def test_generalized_poisson_converges_on_all_ones():
    assert analysis_of(fit([1] * 30, "generalized_poisson")).converged


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize(
    "call",
    [
        lambda: compare([0, 1, 1, 3], ["poisson", "geometric"]),
        lambda: fit(GROUPED, "poisson").conf_int(method="profile"),
        lambda: fit([60, 85, 100, 170], "poisson").pvalue,
        lambda: fit([60, 85, 100, 170], "poisson").tidy(),
    ],
)
def test_a_long_run_shows_progress_on_a_terminal_only(call, terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setattr(progress, "_DELAY", 0)
    call()
    assert ("lpstat" in stream.getvalue()) if terminal else not stream.getvalue()
