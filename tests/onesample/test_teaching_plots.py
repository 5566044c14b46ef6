import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lpstat import fit
from lpstat.datasets import load

KINDS = ["density", "coefficients", "rootogram", "basis", "poissonness", "ord", "qq", "pit"]


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_labelled_axes(kind):
    ax = fit(load("nmes"), "nb").plot(kind)
    assert ax.get_title() and ax.get_xlabel() and ax.get_ylabel() and ax.get_legend()


@pytest.mark.parametrize(
    ("name", "null", "params", "expected"),
    [
        # From R's vcd::distplot.
        ("sparrow", "poisson", None, [-1.4916549, -0.5978370, -1.2039728, -1.2039728, -0.5108256]),
        (
            "sparrow",
            "nb",
            {"size": 2},
            [-1.4916549, -1.2909842, -2.9957323, -4.3820266, -5.2983174],
        ),
        (
            "spiegel",
            "binomial",
            {"size": 5},
            [-2.8779492, -3.3524072, -3.3704257, -3.5935693, -3.6888795],
        ),
    ],
)
def test_metameters_match_r(name, null, params, expected):
    ax = fit(load(name), null, params=params).plot("poissonness")
    assert_allclose(line(ax, "data").get_ydata()[:5], expected, atol=1e-7)
    assert_allclose(np.diff(line(ax, "null").get_ydata(), 2), 0, atol=1e-12)


def test_poloniums_line_misses_only_the_interval_at_eight():
    ax = fit(load("polonium")).plot("poissonness")
    low, high = np.array(ax.containers[0].lines[2][0].get_segments())[:, :, 1].T
    x, y = line(ax, "null").get_data()
    assert x[(y < low) | (y > high)].tolist() == [8]


def test_the_ord_line_matches_r():
    x, y = line(fit(load("sparrow")).plot("ord"), "weighted").get_data()
    assert_allclose(y, 3.301812204 - 1.028159637 * x)  # vcd::Ord_plot


def test_quantiles_are_the_sorted_data_against_scipys():
    x = np.sort(load("earthquakes").expand())
    points = fit(x).plot("qq").collections[-1].get_offsets()
    expected = stats.poisson.ppf((np.arange(107) + 0.5) / 107, x.mean())
    assert set(map(tuple, points.tolist())) == set(zip(expected, x, strict=True))


def test_the_pit_histogram_is_the_mean_of_the_randomised_one():
    x, rng = np.repeat(load("sparrow").expand(), 20_000), np.random.default_rng(0)
    u = stats.poisson.cdf(x, 1.1) - rng.random(len(x)) * stats.poisson.pmf(x, 1.1)
    heights = [bar.get_height() for bar in fit(load("sparrow")).plot("pit", bins=8).containers[0]]
    assert_allclose(heights, np.histogram(u, 8, (0, 1), density=True)[0], atol=0.01)


def test_the_basis_plot_shows_the_basis():
    res = fit(load("gambler"), "uniform")
    steps = res.plot("basis", orders=[2]).patches[0].get_data()
    assert_allclose(steps.values, res.basis(range(1, 7))[:, 1])


@pytest.mark.parametrize(
    ("x", "null", "kind", "message"),
    [
        ([1, 2, 2, 5], "uniform", "poissonness", "no Poissonness plot"),
        ([1, 4, 9], "poisson", "ord", "too sparse"),
        ({0: 5, 1: 9, "2+": 4}, "poisson", "qq", "exact counts"),
    ],
)
def test_plots_without_meaning_are_refused(x, null, kind, message):
    with pytest.raises(ValueError, match=message):
        fit(x, null).plot(kind)
