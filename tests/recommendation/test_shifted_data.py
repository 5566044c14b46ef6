"""A recommended model depends on the data's spread, and not on their distance from 0."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpstat

rng = np.random.default_rng(0)
FLAT = rng.integers(0, 30, 300)
SHAPES = {
    "flat": FLAT,
    "Poisson": rng.poisson(4, 300),
    "long to the right": rng.negative_binomial(2, 0.2, 300),
    "long to the left": 60 - np.minimum(rng.geometric(0.15, 300), 60),
    "two groups": np.append(rng.poisson(3, 150), rng.poisson(40, 150)),
    "yes or no": rng.integers(0, 2, 300),
}


def test_years_get_the_spread_of_the_same_values_less_1990():
    model = lpstat.recommend(FLAT + 1990).model
    assert model.std() == pytest.approx(lpstat.recommend(FLAT).model.std(), rel=0.03)
    assert model.std() == pytest.approx(FLAT.std(), rel=0.03)
    low, high = np.quantile(model.rvs(100_000, rng=1), [0.0005, 0.9995])
    assert 1950 < low <= 1990
    assert 2019 <= high < 2060


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(SHAPES)), st.integers(2, 11), st.integers(1, 9))
def test_any_shape_at_any_distance(shape, digits, first):
    x = SHAPES[shape] + first * 10**digits
    model = lpstat.recommend(x).model
    assert model.std() == pytest.approx(x.std(), rel=0.2)
    assert model.mean() == pytest.approx(x.mean(), abs=0.1 * x.std())
    assert np.isfinite(model.logpmf([0, x.min() // 2, 3 * x.max()])).all()


@pytest.mark.parametrize(
    "options",
    [{"truncate": (1990, None)}, {"truncate": (0, 3000)}, {"bins": np.arange(0, 3000, 5)}],
)
def test_stated_limits_and_bins_far_from_the_data(options):
    model = lpstat.recommend(FLAT + 1990, **options).model
    assert model.std() == pytest.approx(FLAT.std(), rel=0.1)


def test_an_open_class_is_not_spread_over_thousands():
    table = {1990 + i: 10 for i in range(25)} | {"2015+": 50}
    assert lpstat.recommend(table).model.ppf(0.99) < 2100


def test_a_plain_binomial_keeps_its_reserve_near_the_data():
    x = np.random.default_rng(1).binomial(40, 0.5, 25) + 20_000
    rec = lpstat.recommend(x)
    assert (rec.family, rec.is_plain) == ("binomial", True)
    assert rec.model.std() < 2 * x.std()
    assert np.isfinite(rec.model.logpmf([0, 50_000])).all()


def test_a_code_for_missing_is_an_outlier_among_years():
    rec = lpstat.recommend(np.append(FLAT + 1990, 9999))
    assert "an outlier at 9999" in rec.description


def test_it_is_saved_as_version_1(tmp_path):
    model, path = lpstat.recommend(FLAT + 1990).model, tmp_path / "years.json"
    model.save(path)
    assert '"version": 1' in path.read_text()
    x = np.arange(6000)
    assert lpstat.load_model(path).logpmf(x) == pytest.approx(model.logpmf(x))
    assert model.pmf(x).sum() + model.sf(x[-1]) == pytest.approx(1)
