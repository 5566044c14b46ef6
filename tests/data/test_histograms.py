import boost_histogram as bh
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from lpstat import Counts, DataError, LPStatWarning, fit

X = 100 + np.random.default_rng(0).exponential(20, 2000)
EDGES = np.linspace(100, 200, 21)
CONTENTS = np.histogram(X, EDGES)[0]


def test_what_pyplot_returns_is_a_histogram():
    expected = Counts(freq=CONTENTS, bins=EDGES)
    assert Counts(Figure().subplots().hist(X, EDGES)) == Counts([CONTENTS, EDGES]) == expected


@pytest.mark.parametrize("storage", ["Double", "Int64", "Weight", "Unlimited"])
@pytest.mark.parametrize(
    "axis",
    [
        bh.axis.Regular(12, 105, 200, transform=bh.axis.transform.log),
        bh.axis.Variable([105, 110, 130, 135, 190], underflow=False),
        bh.axis.Variable([105, 110, 130, 135, 190], overflow=False),
    ],
)
def test_boost_axes_and_storages(axis, storage):
    counts = Counts(bh.Histogram(axis, storage=getattr(bh.storage, storage)()).fill(X))
    assert counts.bins == pytest.approx(axis.edges)
    assert counts.freq.tolist() == np.histogram(X, axis.edges)[0].tolist()
    below, above = np.sum(axis.edges[0] > X), np.sum(axis.edges[-1] <= X)
    assert counts.outside == (below * axis.traits.underflow, above * axis.traits.overflow)


def test_the_flow_of_an_integer_axis_stays_in_the_fit():
    x = np.random.default_rng(0).poisson(4, 2000)
    res = fit(bh.Histogram(bh.axis.Integer(2, 6)).fill(x))
    assert res.counts.labels == ["0-1", "2", "3", "4", "5", "6+"]
    assert res.nobs == 2000
    assert res.params["mu"] == pytest.approx(x.mean(), abs=0.05)
    assert Counts(bh.Histogram(bh.axis.Integer(0, 3)).fill([-1, 0, 1])).outside == (1, 0)
    assert Counts(bh.Histogram(bh.axis.IntCategory([1, 2])).fill([1, 2, 7])).outside == (0, 1)


def test_contents_passed_as_measurements_get_a_warning():
    with pytest.warns(LPStatWarning, match="pass it as freq="):
        Counts(CONTENTS, bins=EDGES - 100)


@pytest.mark.parametrize(
    "histogram",
    [
        np.histogram(X, EDGES, density=True),
        np.histogram(X, EDGES, weights=X),
        bh.Histogram(bh.axis.Variable(EDGES)).fill(X) * 2,
    ],
)
def test_weighted_and_scaled_contents_are_refused(histogram):
    with pytest.raises(DataError, match="weights"):
        fit(histogram, stats.expon)


def test_a_template_may_be_a_weighted_histogram():
    simulated = 100 + np.random.default_rng(1).exponential(20, 10**5)
    template = np.histogram(simulated, EDGES)
    weighted = bh.Histogram(bh.axis.Regular(20, 100, 200)).fill(simulated, weight=0.02)
    pearson = stats.chisquare(CONTENTS, template[0] / template[0].sum() * CONTENTS.sum())
    for null in (template[0], template, weighted):
        test = fit((CONTENTS, EDGES), null).test("pearson", min_expected=0)
        assert test.statistic == pytest.approx(pearson.statistic)
    with pytest.raises(DataError, match="same edges"):
        fit((CONTENTS, EDGES + 1), template)
