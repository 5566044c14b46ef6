"""A prediction that is a limit is given as that limit, and not as where the arithmetic stopped."""

import numpy as np
import pandas as pd
import pytest

import lpstat
from lpstat.errors import collected_warnings

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=80), "t": rng.uniform(1, 3, 80)})
DATA["y"] = rng.negative_binomial(2, 2 / (2 + 2 * DATA.t))
NEW = pd.DataFrame({"x": [0, 0], "t": [0, 1]})


def with_group(y, value, null, **options):
    data = {"y": [*y, *[value] * 10], "g": ["a"] * len(y) + ["b"] * 10}
    with pytest.warns(lpstat.LPStatWarning, match="No finite estimate"):
        return lpstat.fit("y ~ g", null, data=data, **options)


@pytest.mark.parametrize("null", ["poisson", "nb", "zip"])
def test_a_group_in_an_open_class_gets_the_whole_range(null):
    res = with_group([str(y) if y < 8 else "8+" for y in DATA.y], "8+", null)
    for new in ({"g": ["a", "b"]}, None):
        with collected_warnings():  # the group's mean may have run past the largest count
            found = res.predict(new, "mean", interval=0.95).to_numpy()
        assert found[-1, 1:].tolist() == [0, np.inf]
        assert 2 < found[0, 1] < found[0, 0] < found[0, 2] < 7


def test_so_does_a_group_of_successes():
    res = with_group(np.minimum(DATA.y, 9), 9, "binomial", params={"size": 9})
    assert res.predict({"g": ["b"]}, "mean", interval=0.95).iloc[0, 1:].tolist() == [0, 9]


@pytest.mark.parametrize("null", ["poisson", "nb1", "zinb", "geometric"])
def test_no_exposure_gives_no_counts(null, tmp_path):
    res = lpstat.fit("y ~ x", null, data=DATA, exposure="t")
    res.save(tmp_path / "model.json")
    for model in (res, res.recommend(), lpstat.load_model(tmp_path / "model.json")):
        rows = model.predict(NEW, "distribution")
        for found in (model.predict(NEW, "mean"), rows.var(), rows.sf(0), rows.pmf(1)):
            assert found[0] == 0 < found[1]
        assert rows.pmf(0)[0] == rows.sf(-1)[0] == 1
    found = res.predict(NEW, "mean", interval=0.95).to_numpy()
    assert found[0].tolist() == [0, 0, 0]
    assert (found[1] > 1).all()


def test_a_hurdle_without_exposure_keeps_its_own_limit():
    res = lpstat.fit("y ~ x", "hurdle_poisson", data=DATA, exposure="t")
    assert res.predict(NEW, "mean")[0] == pytest.approx((DATA.y > 0).mean(), rel=0.02)
