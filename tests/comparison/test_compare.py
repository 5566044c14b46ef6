import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lpstat
from lpstat import compare, fit

QUAKES = lpstat.datasets.load("earthquakes")


def test_every_family_is_ranked_or_has_a_reason():
    ranking = compare(QUAKES)
    table = ranking.table
    fitted = table[table["reason"] == ""]
    assert set(table.index) == set(lpstat.families())
    assert fitted["aic"].round(6).is_monotonic_increasing
    assert list(table.index[: len(fitted)]) == list(ranking.fits)
    assert "scipy distribution" in table.loc["discretized", "reason"]
    assert "Poisson limit" in table.loc["binomial", "note"]
    assert ranking.best.aic == fitted["aic"].min()
    assert max(map(len, ranking.summary().as_text().splitlines())) <= 80
    assert json.loads(json.dumps(ranking.to_dict(), allow_nan=False))["best"] == table.index[0]


def test_rows_are_the_fits():
    table = compare(QUAKES, ["poisson", "geometric", "nb"]).table
    assert list(table.index) == ["nb", "poisson", "geometric"]
    for name, row in table.iterrows():
        res = fit(QUAKES, name)
        assert [row["aic"], row["bic"], row["pvalue"]] == [res.aic, res.bic, res.pvalue]
    assert [text.split(",")[0] for text in table["failure"]] == [
        "",
        "over-dispersed",
        "under-dispersed",
    ]


def test_nulls_of_any_kind_and_a_broken_one():
    class Broken(type(lpstat.family("poisson"))):
        def logpmf(self, x, params):
            raise RuntimeError("<oops>")

    nulls = {"twenty": stats.poisson(20), "few": lpstat.family("binomial", size=30), "bad": Broken}
    ranking = compare(QUAKES, nulls)
    assert list(ranking.fits) == ["twenty"]
    assert "impossible" in ranking.table.loc["few", "reason"]
    assert "bad: RuntimeError: &lt;oops&gt;" in ranking.summary().as_html()


def test_options_reach_every_fit():
    x = [1, 1, 2, 2, 3, 3, None]
    ranking = compare(x, ["poisson", "geometric"], truncate=(1, None), missing="drop")
    assert ranking.fits["poisson"].params["mu"] == approx(1.593624)


def test_the_plot_shows_each_leaders_own_counts():
    ax = compare(QUAKES, ["geometric", "nb"]).plot().axes[1]
    x, y = next(line for line in ax.lines if line.get_label() == "geometric").get_data()
    assert y == approx(107 * stats.geom.pmf(x + 1, 1 / (1 + QUAKES.expand().mean())))


def test_mistakes():
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        compare(QUAKES, ["poison"])
    with pytest.raises(ValueError, match="Two nulls"):
        compare(QUAKES, ["nb", "nbinom"])
    with pytest.raises(lpstat.DataError, match="No family could be fitted"):
        compare(np.array(["a", "b"]), ["poisson"])
