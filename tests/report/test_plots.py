import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from lpstat import fit
from lpstat.datasets import load

RNG = np.random.default_rng(0)
FITS = {
    "die": lambda: fit(load("gambler"), "uniform"),
    "nmes": lambda: fit(load("nmes"), "poisson"),
    "billion": lambda: fit(RNG.poisson(1e9, 200), params={"mu": 1e9}),
    "outlier": lambda: fit(np.append(RNG.poisson(3, 99), 10**12), params={"mu": 3}),
    "histogram": lambda: fit(
        RNG.normal(size=500), stats.norm(), bins=[-np.inf, -1, 0, 0.5, 1, np.inf]
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_four_labelled_panels_hold_all_the_data(name, monkeypatch):
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    before, res = dict(mpl.rcParams), FITS[name]()
    figure = res.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 4
    assert all(ax.get_title() and ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    heights = [bar.get_height() for bar in res.plot("density").containers[0]]
    assert sum(heights) == res.nobs and len(heights) <= 64
    assert ("recommended" in figure.axes[0].get_title()) == (res.pvalue <= 0.05)
    assert dict(mpl.rcParams) == before


def test_the_tail_is_drawn_on_a_log_scale():
    ax = FITS["nmes"]().plot("tail")
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata().min() == pytest.approx(1 / 4406)


@pytest.mark.parametrize("style", ["hanging", "standing", "suspended"])
def test_rootogram_bars(style):
    res = FITS["die"]()
    bars = res.plot("rootogram", style=style).containers[0]
    seen, null = np.sqrt(res.counts.freq), np.sqrt(10)
    ends = {"hanging": (null - seen, null), "standing": (0, seen), "suspended": (0, null - seen)}[
        style
    ]
    assert_allclose([bar.get_y() for bar in bars], ends[0], atol=1e-12)
    assert_allclose([bar.get_y() + bar.get_height() for bar in bars], ends[1])


def test_one_kind_goes_on_the_given_axes():
    res, ax = FITS["die"](), pyplot.subplots()[1]
    assert res.plot("coefficients", ax=ax) is ax
    heights = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
    assert heights == pytest.approx((res.coef * np.sqrt(60)).to_dict())
    with pytest.raises(ValueError, match="Did you mean 'rootogram'"):
        res.plot("rootgram")
    with pytest.raises(ValueError, match="Give a kind"):
        res.plot(ax=ax)


def test_users_text_is_not_mathtext():
    text = r"$\notacommand{$"
    x = pd.Series(pd.Categorical([text, "b", "b", "c"], ordered=True), name=text)
    figure = fit(x, "uniform").plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == figure.axes[0].get_xticklabels()[0].get_text() == text


def test_the_users_style_is_followed():
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["navy", "gold"])}):
        assert FITS["die"]().plot("density").lines[0].get_color() == "navy"
    assert FITS["die"]().plot("density").lines[0].get_color() == "#0072B2"
