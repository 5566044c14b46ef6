"""Quantile residuals, and what the plots of rows draw."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf
from trends import drawn

import lpstat

KINDS = ("residuals", "qq", "worm", "pit", "scores", "autocorrelation")


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def test_each_residual_lies_within_its_step(rows):
    res = lpstat.fit("z ~ x", data=rows.set_axis(rows.index + 7), null="nb")
    size = res.params["size"]
    law = stats.nbinom(size, size / (size + res.null.mean()))
    residuals = res.residuals()
    share = (stats.norm.cdf(residuals) - law.cdf(rows.z - 1)) / law.pmf(rows.z)
    assert share.min() > 0
    assert share.max() < 1
    assert stats.kstest(share, "uniform").pvalue > 0.01
    assert residuals.index[0] == 7
    assert residuals.equals(res.residuals())
    assert not residuals.equals(res.residuals(rng=1))


def test_a_wild_row_has_a_finite_residual(rows):
    rows.loc[3, "y"] = 400
    res = lpstat.fit("y ~ x", data=rows, exposure="t")
    log_p = stats.poisson.logpmf(400, res.null.mean()[3])
    assert stats.norm.logsf(res.residuals()[3]) == pytest.approx(log_p, abs=1)
    assert "beyond 8" in res.plot("worm").get_legend_handles_labels()[1]


def test_frequencies_and_classes_get_a_residual_for_each_count(rows):
    rows["y"] = [str(y) if y < 8 else "8+" for y in rows.y]
    res = lpstat.fit("y ~ x", data=rows, exposure="t", freq=2)
    open_class = np.repeat(rows.y == "8+", 2).values
    least = np.repeat(stats.poisson.cdf(7, res.null.mean()), 2)
    assert (stats.norm.cdf(res.residuals()) > least).tolist() == open_class.tolist()


def test_the_pit_is_czados(rows):
    res = lpstat.fit("y ~ x", data=rows, exposure="t")
    law, edges = stats.poisson(res.null.mean()), np.linspace(0, 1, 6)[:, None]
    cdf = np.clip((edges - law.cdf(rows.y - 1)) / law.pmf(rows.y), 0, 1).mean(axis=1)
    bars = res.plot("pit", bins=5).containers[0]
    assert [bar.get_height() for bar in bars] == pytest.approx(5 * np.diff(cdf))


def test_the_autocorrelations_are_statsmodels():
    quakes = lpstat.datasets.load("earthquakes", as_frame=True)
    res = lpstat.fit(
        "quakes ~ 1", data=quakes.sample(frac=1, random_state=0), null="nb", time="year"
    )
    drawn_values = res.plot("autocorrelation", lags=6).lines[0].get_ydata()
    assert drawn_values == pytest.approx(acf(res.scores()[1].sort_index(), nlags=6)[1:])


def test_the_smooth_follows_a_missing_curve_and_leads_the_figure():
    frame = drawn("a curve", 3000, np.random.default_rng(0))
    frame["noise"] = np.random.default_rng(1).normal(size=3000)
    res = lpstat.fit("y ~ noise + x + z", data=frame)
    ax = res.plot().axes[-1]
    assert ax.get_xlabel() == "x"
    at, smooth = ax.lines[0].get_data()
    assert np.corrcoef(smooth, at**2)[0, 1] > 0.9


def test_the_band_covers_a_true_null_in_19_places_of_20():
    from lpstat.regression.residuals import smooth_of
    from lpstat.regression.row_result import analysis_of_rows

    z = []
    for seed in range(60):
        frame = drawn("poisson", 150, np.random.default_rng(seed))
        fits = analysis_of_rows(lpstat.fit("y ~ x + z", data=frame)).fits
        smooth = smooth_of(fits, frame.x.values, 1)
        z.append(smooth.mean / smooth.se)
    assert 0.92 < np.mean(np.abs(np.concatenate(z)) < 1.96) < 0.98


@pytest.mark.parametrize("kind", KINDS)
def test_names_stay_text(kind, rows):
    frame = rows.rename(columns={"x": "$a^$", "g": "$b_$"}).assign(**{"$t^$": range(300)})
    res = lpstat.fit("y ~ `$a^$`", data=frame, exposure="t", time="$t^$", groups="$b_$")
    options = {"variable": pd.Series(["$^$", "b"] * 150)} if kind in KINDS[::4] else {}
    ax = res.plot(kind, **options)
    ax.figure.canvas.draw()
    assert not ax.title.get_parse_math()


def test_bad_options_are_named(rows):
    res = lpstat.fit("y ~ x", data=rows)
    with pytest.raises(ValueError, match="needs time="):
        res.plot("autocorrelation")
    with pytest.raises(ValueError, match="order=40"):
        res.plot("scores", order=40)
    with pytest.raises(ValueError, match="lags=300"):
        lpstat.fit("y ~ x", data=rows, time=rows.index).plot("autocorrelation", lags=300)
