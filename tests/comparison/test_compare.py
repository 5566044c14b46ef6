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


def test_a_range_cut_at_a_rare_largest_value_does_not_win():
    x = [11, 16, 21, 30, 41, 44, 47, 48, 60, 73, 78, 87, 92, 93, 98]
    ranking = compare(x, ["uniform", "nb", "poisson"])
    assert list(ranking.table.index) == list(ranking.fits) == ["nb", "uniform", "poisson"]
    assert ranking.table.loc["uniform", "aic"] == approx(2 * 15 * np.log(88) + 4)
    assert ranking.table.loc["uniform", "aic"] < ranking.best.aic
    assert "uniform: It is placed behind nb" in ranking.summary().as_text()


def test_a_cut_that_would_serve_the_rival_as_well_does_not_win():
    # These are the frequencies of a Poisson with a mean of 1, cut at 2.
    ranking = compare({0: 16, 1: 16, 2: 8}, ["binomial", "poisson"])
    assert ranking.fits["binomial"].aic < ranking.fits["poisson"].aic
    assert ranking.table.index[0] == "poisson"


@pytest.mark.parametrize(
    ("x", "best"),
    [
        (dict(zip(range(1, 7), [9, 12, 8, 10, 11, 10], strict=True)), "uniform"),
        (dict(enumerate([3, 28, 90, 140, 104, 31])), "binomial"),
    ],
)
def test_a_real_ceiling_wins(x, best):
    assert compare(x, ["poisson", "nb", "binomial", "uniform"]).table.index[0] == best


def test_it_says_when_even_the_winner_is_beaten():
    rng = np.random.default_rng(0)
    x, new = (np.where(rng.random(600) < 0.5, y, y // 5 * 5) for y in rng.poisson(20, (2, 600)))
    ranking = compare(x, ["poisson", "nb"])
    assert "is beaten" in ranking.summary().as_text()
    assert "heaping" in ranking.table["failure"].iloc[0]
    realised = ranking.recommend().model.logpmf(new) - ranking.best.null.logpmf(new)
    assert ranking.to_dict()["beaten_by"]["gain"] == approx(100 * realised.mean(), rel=0.3)
    assert compare(QUAKES, ["poisson", "nb"]).to_dict()["beaten_by"] is None


def test_families_that_cannot_give_the_data_share_a_line():
    ranking = compare([0, 0, 1, 1, 2, 3, 5, 12])
    names = ranking.table.index[ranking.table["reason"].str.contains("impossible")]
    text = ranking.summary().as_text()
    assert "impossible" not in text
    assert f"{', '.join(names)}:" in " ".join(text.split())


@pytest.mark.parametrize(
    "data", [{"x": {"red": 50, "blue": 20, "green": 31}}, {"freq": [5, 9, 7], "bins": [0, 1, 2, 3]}]
)
def test_families_for_counts_share_a_line_when_the_data_are_not_counts(data):
    text = compare(**data).summary().as_text()
    assert " ".join(text.split()).count("need counts") == 1
    assert len(text.partition("Not fitted:")[2].splitlines()) < 10
    assert "Error" not in text
