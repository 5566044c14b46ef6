import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from lpstat import LPStatWarning, fit
from lpstat.datasets.hep import hep_probabilities, simulate_hep

FIXED = stats.expon(scale=20)
EDGES, P = hep_probabilities(250, 0)
both_backgrounds = pytest.mark.parametrize("null", [FIXED, stats.expon], ids=["fixed", "fitted"])


def peak(mass, width):
    return hep_probabilities(250, 1, mass, width)[1]


def hunt(expected, null, m=None, **options):
    """Search a spectrum without noise, in which any extra region is the method's own doing."""
    return fit(freq=np.round(expected), bins=EDGES, null=null, m=m).bumps(**options)


def test_a_narrow_peak_needs_the_finer_resolutions():
    spectrum = 10_000 * P + 25 * peak(200, 0.5)
    (row,) = hunt(spectrum, FIXED).table.itertuples()
    assert 198 < row.low < 200 < row.high < 202
    assert row.excess == pytest.approx(25, abs=2.5)
    assert hunt(spectrum, FIXED, widths=[]).table.empty


@both_backgrounds
@pytest.mark.parametrize("widths", [None, []])
def test_ripples_of_a_huge_peak_are_not_regions(null, widths):
    found = hunt(1e6 * P + 1e5 * peak(125, 1), null, m=20, widths=widths)
    assert np.count_nonzero(np.diff(found.curve.sigma > 5)) > 2, "the series should ripple"
    (row,) = found.table.itertuples()
    assert row.excess == pytest.approx(1e5, rel=0.01)


@both_backgrounds
@pytest.mark.parametrize("widths", [None, []])
def test_a_dip_makes_no_excess(null, widths):
    found = hunt(1e5 * P - 3000 * peak(125, 3), null, widths=widths)
    assert found.table.empty
    assert found.pvalue > 0.05
    assert "fall well short of the background at 11" in found.summary()


@both_backgrounds
def test_two_peaks_beside_a_dip(null):
    spectrum = 2e4 * P + 900 * peak(130, 2) + 500 * peak(145, 2) - 800 * peak(110, 2)
    table = hunt(spectrum, null).table
    assert table.peak.tolist() == pytest.approx([130, 145], abs=0.6)
    assert table.excess.tolist() == pytest.approx([900, 500], rel=0.08)


def test_local_pvalue_of_a_fixed_null_is_the_binomial_tail():
    events = simulate_hep(signal=0.012, mass=150, rng=0)
    row = fit(events, FIXED).bumps().table.iloc[0]
    share = (FIXED.cdf(row.high) - FIXED.cdf(row.low)) / (FIXED.cdf(250) - FIXED.cdf(100))
    test = stats.binomtest(int(row.observed), 10_000, share, alternative="greater")
    assert row.pvalue_local == pytest.approx(test.pvalue, rel=1e-6, abs=0)
    assert row.background == pytest.approx((10_000 - row.observed) * share / (1 - share))


def test_global_pvalue_of_one_cell_in_twenty():
    # Two cells can hardly both be this full, so the chances add.
    found = fit(freq=[34] + [14] * 19, null="uniform").bumps(orders=[], widths=[1])
    assert found.to_dict()["calibration"] == "importance sampling"
    assert found.pvalue == pytest.approx(20 * stats.binom.sf(33, 300, 0.05), rel=0.1)


@pytest.mark.parametrize("fitted", [False, True])
def test_level_on_background_alone(fitted):
    rng, params = np.random.default_rng(0), None if fitted else {"mu": 12}
    fits = (fit(rng.poisson(12, 300), params=params) for _ in range(150))
    pvalues = np.array([res.bumps(n_resamples=99, rng=rng).pvalue for res in fits])
    for level in (0.05, 0.25):
        assert stats.binomtest((pvalues <= level).sum(), 150, level).pvalue > 0.001


def test_heaping_and_a_wild_value_in_plain_counts():
    freq = np.round(1000 * stats.poisson.pmf(np.arange(61), 8))
    freq[[10, 60]] += 80, 1
    table = fit(freq=freq).bumps().table.sort_values("low")
    assert table[["low", "high", "peak"]].to_numpy().tolist() == [[10] * 3, [60] * 3]
    assert table.excess.tolist() == pytest.approx([80, 1], rel=0.02)


def test_ordered_categories_keep_their_names_and_others_are_refused():
    x = ["a", "b", "$c_$", "d", "e"] * 20 + ["$c_$"] * 60
    found = fit(pd.Categorical(x, x[:5], ordered=True), "uniform").bumps()
    assert found.table[["low", "high", "excess"]].to_numpy().tolist() == [["$c_$", "$c_$", 60]]
    found.plot().figure.canvas.draw()
    with pytest.raises(ValueError, match="no order"):
        fit(x, "uniform").bumps()


def test_a_wrong_shape_is_called_one():
    assert "wrong shape" in hunt(1e6 * P, stats.expon(scale=15)).summary()


def test_without_a_discovery_the_strongest_excess_is_still_told():
    res = fit(simulate_hep(k=30, signal=0, rng=1), FIXED)
    found = res.bumps()
    assert found.table.empty
    assert list(found.table) == list(found.strongest.index)
    assert max(found.strongest.pvalue_local, 0.05) < found.strongest.pvalue_global == found.pvalue
    assert "No excess is significant at the 5% level" in found.summary()
    assert res.bumps(alpha=(1 + found.pvalue) / 2).table.peak[0] == found.strongest.peak


@pytest.mark.parametrize("x", [[0, 0, 0], [3]])
def test_nothing_to_search(x):
    found = fit(x).bumps()
    assert (found.pvalue, found.strongest, len(found.table)) == (1, None, 0)
    assert "No search is possible" in found.summary()


def test_summary_plots_and_exports():
    found = fit(simulate_hep(rng=1), stats.expon).bumps()
    text, row = found.summary().as_text(), found.table.iloc[0]
    assert max(map(len, text.splitlines())) <= 80
    places = [text.index(phase) for phase in ("1. Test", "2. Explore", "3. Infer", "4. Sharpen")]
    assert places == sorted(places)
    assert f"{row.low:g} to {row.high:g}" in text
    for kind in ("significance", "spectrum"):
        ax = found.plot(kind)
        (span,) = (patch for patch in ax.patches if patch.get_label() == "discovery region")
        ends = span.get_window_extent().transformed(ax.transData.inverted()).intervalx
        assert ends == pytest.approx([row.low, row.high])
        assert ax.get_xlabel() == "mass (GeV)"
    assert json.loads(json.dumps(found.to_dict()))["regions"][0]["excess"] == row.excess
    assert pickle.loads(pickle.dumps(found)).table.equals(found.table)


def test_results_depend_on_the_seed_and_not_on_the_workers():
    from joblib import parallel_config

    res = fit(simulate_hep(signal=0.007, mass=150, rng=2), FIXED)
    first = res.bumps(n_resamples=999, rng=0).pvalue
    with parallel_config(backend="threading"):
        assert res.bumps(n_resamples=999, rng=0, n_jobs=2).pvalue == first
    assert res.bumps(n_resamples=999, rng=1).pvalue != first


def test_very_many_cells_are_merged_with_a_warning():
    events = simulate_hep(3000, 40_000, signal=0.01, width=0.001, rng=0)
    with pytest.warns(LPStatWarning, match="merges the 40000 cells into 13334"):
        table = fit(events, FIXED).bumps(widths=[1, 3]).table
    assert table.peak[0] == pytest.approx(125, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orders": 10}, "must be a list"),
        ({"orders": [500]}, "limit here is 200"),
        ({"widths": [1.5]}, "whole number"),
        ({"widths": [], "orders": []}, "nothing to scan"),
        ({"pointwise": "bootstap"}, "Did you mean 'bootstrap'"),
        ({"alpha": 5}, "alpha=5"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fit([1, 2, 3, 3]).bumps(**options)


def test_a_support_cut_at_the_data_is_refused():
    with pytest.raises(ValueError, match="Fit again without it"):
        fit([1, 2, 3, 3], support="observed").bumps()


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([0, 0, 1, 2, 5, 30, 1000]), min_size=2, max_size=14).filter(any),
    st.sampled_from(["uniform", "poisson", "geometric"]),
)
def test_any_table_gives_coherent_regions(freq, null):
    found = fit(freq=freq, null=null).bumps(n_resamples=99, rng=0)
    table = found.table
    assert 0 <= found.pvalue <= 1
    assert table.empty == (found.pvalue > 0.05)
    assert table.notna().all().all()
    assert ((table.low <= table.peak) & (table.peak <= table.high) & (table.excess > 0)).all()
    assert (table.pvalue_local <= table.pvalue_global).all()
    assert table.pvalue_global.is_monotonic_increasing
    ordered = table.sort_values("low")
    assert (ordered.low.to_numpy()[1:] > ordered.high.to_numpy()[:-1]).all()
    assert found.curve.pvalue.between(0, 1).all()
