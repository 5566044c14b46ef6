import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import stats

import lpstat
from lpstat import fit, fit_many
from lpstat.engine.resampling import make_plan
from lpstat.many.shared_laws import Company, NullMixture, Simulator, _weighed, simulate_shared

RNG = np.random.default_rng(0)
MEANS = np.geomspace(0.02, 0.4, 600)
SPARSE = RNG.negative_binomial(1, 1 / (1 + MEANS), (1000, 600))


@pytest.fixture(scope="module")
def table():
    return fit_many(SPARSE, "nb").table


class Coins(Simulator, NullMixture):
    """Scores the heads in 60 throws, so that the binomial tail is the exact p-value."""

    sizes = np.array([60])

    def mixture(self, estimates):
        self.p = np.column_stack([1 - estimates, estimates])[:, None]
        return self

    def score(self, freq, source):
        return freq[:, 0, 1]


def test_weighted_replicates_give_each_nulls_exact_tail():
    chance = np.linspace(0.1, 0.9, 1000)
    heads = stats.binom.isf(0.06, 60, chance)
    company = Company(Coins(), np.arange(1000), chance[:, None], heads)
    unknown, once = np.full(1000, np.nan), np.ones(1000, dtype=int)
    pvalue, drawn = simulate_shared([company], unknown, once, 0.01, make_plan())
    exact = stats.binom.sf(heads - 1, 60, chance)
    assert (np.abs(pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / drawn)).all()
    assert pvalue.mean() == approx(exact.mean(), rel=0.1)


def test_replicates_of_a_distant_null_count_for_nothing():
    mixture = Coins().mixture(np.array([[0.03], [0.97]]))
    draws, heads = np.array([0, 1000]), np.array([4.0, 60.0])
    hits, drawn = _weighed(mixture, np.arange(2), draws, heads, np.random.default_rng(0))
    assert drawn == approx([0, 1000])
    assert hits[1] / 1000 == approx(0.97**60, abs=0.04)


def test_a_shared_pvalue_is_the_columns_own_but_for_simulation_error(table):
    simulated = table[table["n_resamples"] > 0].sort_values("pvalue")
    assert len(simulated) > 500
    for column, row in simulated.iloc[[0, 5, 15, 30, 100, 250, 400]].iterrows():
        alone = fit(SPARSE[:, column], "nb").test(n_resamples=1999, rng=column)
        assert row["statistic"] == approx(alone.statistic, rel=1e-6)
        error = np.sqrt(row["pvalue"] * (1 - row["pvalue"]) * (1 / row["n_resamples"] + 1 / 1999))
        assert row["pvalue"] == approx(alone.pvalue, abs=4 * error)


def test_the_level_holds(table):
    assert (table["pvalue"][150:] <= 0.05).mean() == approx(0.05, abs=0.03)
    assert (table["n_resamples"][table["pvalue"] <= 0.05].replace(0, 599) >= 599).all()


def test_neither_order_nor_workers_change_a_digit(table):
    import joblib

    order = np.random.default_rng(1).permutation(600)
    with joblib.parallel_config("threading", n_jobs=2):
        shuffled = fit_many(SPARSE[:, order], "nb").table.set_axis(order).sort_index()
    assert_frame_equal(shuffled, table, check_exact=True, check_index_type=False)


def test_equal_tables_get_equal_rows():
    table = fit_many(np.hstack([SPARSE[:, :30], SPARSE[::-1, :30]]), "nb").table
    assert_frame_equal(table[30:].reset_index(drop=True), table[:30], check_exact=True)


def test_one_bad_column_among_many_is_discovered():
    x = SPARSE[:, :300].copy()
    x[:25, 0] = 4
    table = fit_many(x, "nb").table
    assert table["n_resamples"][0] > 300 / 0.05
    assert table.index[table["qvalue"] <= 0.05].tolist() == [0]


def test_samples_that_only_look_promising_hold_no_discovery_back():
    chance = np.full((1000, 1), 0.5)
    # Twenty far beyond any replicate, and ten whose p-value of 0.0005 is just too large.
    heads = np.repeat([60.0, 43.0, 30.0], [20, 10, 970])
    company = Company(Coins(), np.arange(1000), chance, heads)
    unknown, once = np.full(1000, np.nan), np.ones(1000, dtype=int)
    for seed in range(5):
        pvalue, _ = simulate_shared([company], unknown, once, 0.01, make_plan(rng=seed))
        assert (stats.false_discovery_control(pvalue)[:20] <= 0.01).all()


def test_samples_whose_replicates_a_family_refuses_get_single_fits():
    class Picky(type(lpstat.family("poisson"))):
        def estimate(self, x, freq, fixed):
            if len(freq) > 40:
                raise ValueError("Too many at once.")
            return super().estimate(x, freq, fixed)

    table = fit_many(SPARSE[:200, 100:400:10], Picky).table
    assert (table["pvalue"].notna() | (table["reason"] == "Too many at once.")).all()
    assert (table["reason"] != "").any()
