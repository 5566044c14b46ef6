"""A new cause is one new file, as docs/architecture.md says."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lpstat
from lpstat.search import departures
from lpstat.search.stepwise import kinds


@pytest.fixture
def new_file(tmp_path):
    """Make odd_values.py a part of the folder of departures, for one test."""
    before = kinds()
    shutil.copy(Path(__file__).with_name("odd_values.py"), tmp_path)
    departures.__path__.append(str(tmp_path))
    kinds.cache_clear()
    yield
    departures.__path__.remove(str(tmp_path))
    sys.modules.pop(f"{departures.__name__}.odd_values", None)
    vars(departures).pop("odd_values", None)
    kinds.cache_clear()
    assert kinds() == before


@pytest.mark.usefixtures("new_file")
def test_one_new_file_reaches_every_view():
    rng = np.random.default_rng(0)
    x = rng.normal(size=800)
    y = rng.poisson(np.exp(2.5 + 0.1 * x))
    kept = (y % 2 == 1) | (rng.random(800) < 0.4)
    x, y = x[kept], y[kept]

    res = lpstat.fit(y)
    first = res.causes.iloc[0]
    assert (first.cause, first.observed) == ("odd_values", np.sum(y % 2))
    chance = stats.poisson.pmf(np.arange(1, 200, 2), y.mean()).sum()
    assert first.expected == pytest.approx(len(y) * chance)
    assert "Odd values are favoured" in str(res.summary())
    assert "odd values" in str(lpstat.compare(y, ["poisson", "nb"]).summary())
    assert lpstat.fit_many({"a": y}).causes["cause"].iloc[0] == "odd_values"
    assert lpstat.fit("y ~ x", data={"y": y, "x": x}).causes["cause"][0] == "odd_values"
