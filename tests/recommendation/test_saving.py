"""The stored format. The files in models/ were written as version 1, and must never change."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpstat

MODELS = Path(__file__).parent / "models"
EXPECTED = json.loads((MODELS / "expected.json").read_text(encoding="utf-8"))
VISITS = {0: 60, 1: 25, 2: 30, 3: 22, 4: 15, 5: 24, 6: 6, 7: 4, 8: 3, 10: 14, 15: 5, 20: 4}
POSITIVE = {value: count for value, count in VISITS.items() if value}
EDGES, CONTENTS = [0, 1, 2, 4, 8, math.inf], [30, 42, 51, 20, 6]


class Halving(lpstat.Family):
    name = "halving_not_registered"

    def support(self, params):
        return 0, math.inf

    def logpmf(self, x, params):
        return -(x + 1) * math.log(2)


def null_of(*args, **kwargs):
    return lpstat.fit(*args, **kwargs).null


MAKERS = {
    "poisson": lambda: null_of(VISITS),
    "poisson_limit": lambda: null_of([2, 3, 3, 4], "nb"),
    "sharpened": lambda: lpstat.fit(VISITS, "nb").model,
    "shrunk": lambda: lpstat.fit(VISITS).shrunk_model,
    "fourier_cut": lambda: lpstat.fit(VISITS, form="fourier", support="observed").model,
    "recommended": lambda: lpstat.recommend(VISITS).model,
    "recommended_floor": lambda: lpstat.recommend({k + 3: v for k, v in VISITS.items()}).model,
    "reserve": lambda: lpstat.recommend(lpstat.datasets.load("spiegel")).model,
    "moments": lambda: lpstat.from_moments("uniform", {"low": 1, "high": 6}, mean=4.5),
    "truncated": lambda: null_of(POSITIVE, "nb", truncate=(1, 30)),
    "widened": lambda: null_of({1: 3, 2: 9, 3: 20}, "geometric", truncate=(1, 3)),
    "zinb": lambda: null_of(VISITS, "zinb"),
    "hurdle": lambda: null_of(VISITS, lpstat.Hurdle(lpstat.family("discrete_lognormal"))),
    "inflated": lambda: null_of(VISITS, lpstat.ZeroInflated(lpstat.family("geometric"))),
    "table": lambda: null_of({1: 3, 5: 9, 10: 2}, {1: 0.2, 5: 0.5, 10: 0.3}),
    "scipy": lambda: null_of(VISITS, stats.nbinom(1.5, 0.3)),
    "scipy_values": lambda: null_of(
        [0, 1, 2], stats.rv_discrete(values=([0, 1, 2], [0.2, 0.5, 0.3]))
    ),
    "rounded": lambda: null_of({0: 9, 1: 20, 2: 12, "3+": 8}, stats.norm(1.4, 1.1)),
    "bins": lambda: lpstat.fit(freq=CONTENTS, bins=EDGES, null=stats.expon).model,
    "recommended_bins": lambda: lpstat.recommend(freq=[9, 40, 8, 30, 4], bins=EDGES).model,
    "labels": lambda: lpstat.recommend({"né": 50, "<b>": 10, "c": 30}).model,
    "ordered": lambda: null_of(pd.Categorical(list("lmhh"), list("lmh"), ordered=True), "uniform"),
    "as_null": lambda: null_of(POSITIVE, lpstat.fit(VISITS, "nb").model, truncate=(1, None)),
    "own_bounded": lambda: null_of(VISITS, Halving(), truncate=(0, 2000)),
    "plugin": lambda: lpstat.fit(POSITIVE, "zipf").model,
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_model_is_the_one_that_was_saved(name, tmp_path):
    if name == "plugin" and "zipf" not in lpstat.families():
        pytest.skip("lpstat-counts is not installed")
    model = MAKERS[name]()
    model.save(tmp_path / "m.json")
    loaded = lpstat.load_model(str(tmp_path / "m.json"))
    draws = model.rvs(200, rng=1)
    np.testing.assert_array_equal(loaded.rvs(200, rng=1), draws)
    for method in ("logpmf", "cdf", "sf"):
        mine, theirs = (getattr(m, method)(draws) for m in (model, loaded))
        np.testing.assert_allclose(theirs, mine, rtol=1e-11)
    assert loaded.support() == model.support()
    if draws.dtype != object:
        assert loaded.mean() == pytest.approx(model.mean(), rel=1e-10)
        assert loaded.logpmf(1999) == pytest.approx(model.logpmf(1999), rel=1e-11)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "m.json").read_bytes()


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_version_1_still_give_their_numbers(name):
    model, expected = lpstat.load_model(MODELS / f"{name}.json"), EXPECTED[name]
    np.testing.assert_allclose(model.pmf(expected["x"]), expected["pmf"], rtol=1e-8)
    np.testing.assert_allclose(model.sf(expected["x"]), expected["sf"], rtol=1e-8)
    assert model.ppf([0.1, 0.5, 0.99]).tolist() == expected["ppf"]


def test_a_file_written_from_the_manual_alone_gives_scipys_numbers(tmp_path):
    base = {"kind": "family", "name": "poisson", "params": {"mu": 2}}
    law = {"kind": "reweighted", "base": base, "edges": [0, "inf"], "log_ratio": [0]}
    document = {"format": "lpstat-model", "version": 1, "axis": {"kind": "counts"}, "law": law}
    document["check"] = {"values": [0], "log_p": [-2]}
    (tmp_path / "m.json").write_text(json.dumps(document))
    model = lpstat.load_model(tmp_path / "m.json")
    np.testing.assert_allclose(model.cdf(range(9)), stats.poisson.cdf(range(9), 2))
    assert model.var() == pytest.approx(2)


def edited(tmp_path, name, old, new):
    text = (MODELS / f"{name}.json").read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "m.json").write_text(text.replace(old, new, 1), encoding="utf-8")
    return tmp_path / "m.json"


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("poisson", '"version": 1', '"version": 3', "newer.*Upgrade"),
        ("poisson", '"version": 1', '"version": "1"', "damaged"),
        ("poisson", "lpstat-model", "other", "not an lpstat model"),
        ("poisson", '"poisson"', '"borel_tanner"', "'borel_tanner'.*Install the plugin"),
        ("poisson", '"mu": ', '"mu": -', "damaged: mu=.*out of range"),
        ("poisson", '"mu": ', '"mu": 1', "damaged.*checksum"),
        ("poisson", '"log_ratio"', '"ratio"', "damaged: it lacks 'log_ratio'"),
        ("poisson", '"log_ratio": [0.0', '"log_ratio": [NaN', "damaged"),
        ("poisson", '"poisson"', '"this"', "not installed"),
        ("scipy", '"nbinom"', '"this"', "no such distribution"),
        ("scipy", '"nbinom"', '"test"', "no such distribution"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, name, old, new, message):
    with pytest.raises(lpstat.DataError, match=message):
        lpstat.load_model(edited(tmp_path, name, old, new))
    assert "this" not in sys.modules


def test_a_family_whose_meaning_changed_is_noticed(tmp_path):
    document = json.loads((MODELS / "poisson.json").read_text())
    del document["sha256"]
    document["law"]["base"]["params"]["mu"] *= 1.01
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(lpstat.DataError, match="no longer gives the probabilities"):
        lpstat.load_model(tmp_path / "m.json")


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(EXPECTED)), st.floats(0, 0.999), st.integers(-1, 255))
def test_any_damage_is_refused_or_harmless(tmp_path_factory, name, where, byte):
    data = (MODELS / f"{name}.json").read_bytes()
    at, path = int(where * len(data)), tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_bytes(data[:at] + (bytes([byte]) + data[at + 1 :] if byte >= 0 else b""))
    try:
        model = lpstat.load_model(path)
    except lpstat.DataError:
        return
    np.testing.assert_allclose(model.pmf(EXPECTED[name]["x"]), EXPECTED[name]["pmf"], rtol=1e-8)


def test_what_cannot_be_stored_is_refused_before_a_file_is_touched(tmp_path):
    with pytest.raises(ValueError, match=r"cannot be saved.*lpstat\.register"):
        null_of(VISITS, Halving()).save(tmp_path / "m.json")
    days = pd.Categorical(pd.to_datetime(["2020-01-01", "2020-01-02"]))
    with pytest.raises(ValueError, match=r"category.*cannot be saved"):
        null_of(days, "uniform").save(tmp_path / "m.json")
    assert not (tmp_path / "m.json").exists()
