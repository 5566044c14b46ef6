"""Saved regressions. The files in models/ were written as version 2, and must never change."""

import copy
import io
import json
import math
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_examples import DATA, MAKERS, NEW, made, predictions, rows
from scipy import optimize, stats

import lpstat
from lpstat import DataError
from lpstat.model.formula.table import ROWWISE

MODELS = Path(__file__).parent / "models"
EXPECTED = json.loads((MODELS / "expected.json").read_text(encoding="utf-8"))


def text_of(model):
    model.save(file := io.BytesIO())
    return file.getvalue()


def loaded(content):
    text = content if isinstance(content, bytes) else json.dumps(content).encode()
    return lpstat.load_model(io.BytesIO(text))


def document(name):
    """Return a fixture without its checksum, as someone who edits it would leave it."""
    found = json.loads((MODELS / f"{name}.json").read_text(encoding="utf-8"))
    del found["sha256"]
    return found


@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_model_predicts_as_the_original(name):
    original = made(name)
    model = pickle.loads(pickle.dumps(loaded(text := text_of(original))))
    assert text_of(model) == text
    pd.testing.assert_series_equal(model.params, original.params)
    # The fitted rows never pass through the user's columns, so they are a check of another kind.
    own = original.predict(values=[0, 2, 5]).iloc[:5]
    pd.testing.assert_frame_equal(model.predict(DATA[:5], values=[0, 2, 5]), own, atol=1e-10)
    pd.testing.assert_frame_equal(model.predict(NEW), original.predict(NEW), check_exact=True)
    if not name.startswith("recommended"):
        for options in ({"interval": 0.9}, {"sharpened": "shrunk"}, {"sharpened": False}):
            which = "mean" if "interval" in options else "var"
            own = np.asarray(original.predict(None, which, **options))[:5]
            np.testing.assert_allclose(model.predict(DATA[:5], which, **options), own, rtol=1e-7)


@pytest.mark.parametrize("name", EXPECTED["predictions"])
def test_files_of_version_2_still_give_their_numbers(name):
    found = predictions(lpstat.load_model(MODELS / f"{name}.json"), name, EXPECTED["rows"])
    for key, expected in EXPECTED["predictions"][name].items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-6, atol=1e-12, err_msg=key)


def test_every_function_of_version_2_is_still_known():
    assert set(EXPECTED["functions"]) <= set(ROWWISE)


def test_the_manual_is_enough_to_read_a_file():
    """An average of regressions times a tilt, by docs/model-format.md and scipy alone."""
    file, x, design = document("recommended"), np.arange(600), np.array([1, 1, 0, -0.5])
    p = np.zeros(len(x))
    for component in file["components"]:
        v = dict(component["law"]["params"])
        for name, equation in component["equations"].items():
            assert equation["link"] == "log"
            v[name] = np.exp(design @ equation["coefficients"])
        if component["law"]["name"] == "discrete_weibull":
            own = -np.diff(stats.weibull_min.sf(np.arange(601), v["shape"], scale=v["scale"]))
        else:
            own = stats.nbinom.pmf(x, v["size"], v["size"] / (v["size"] + v["mu"]))
            own = v.get("zero", 0) * (x == 0) + (1 - v.get("zero", 0)) * own
        p += component["weight"] * own
    powers = np.polynomial.legendre.legvander(2 * (p.cumsum() - p / 2) - 1, 8)
    triangle = np.linalg.qr(powers * np.sqrt(p)[:, None], mode="r")
    basis = powers @ np.linalg.inv(triangle) * np.sign(triangle.diagonal())
    series = np.zeros(len(x))
    for term in file["tilts"]["sharpened"]["terms"]:
        if term["kind"] == "multiples":
            series += term["weight"] * ((x % term["step"] == 0) & (x > 0) & (x <= term["last"]))
        elif (p @ basis[:, : term["order"] + 1] ** 4).max() <= term["max_kurtosis"]:
            series += term["weight"] * basis[:, term["order"]]
    excess = x - p @ x
    held = np.minimum(excess, 10 * p @ np.abs(excess) + 2)
    slope = optimize.brentq(lambda s: (p * np.exp(series + s * held)) @ excess, -1, 1, xtol=1e-14)
    sharpened = p * np.exp(series + slope * held)
    found = loaded(file).predict({"x": [-0.5], "g": ["02"]}, values=range(40)).iloc[0]
    np.testing.assert_allclose(found, sharpened[:40] / sharpened.sum(), rtol=1e-6)


def test_the_saved_intervals_are_statsmodels():
    """Years and their powers would leave no digits in x'Cx."""
    data = DATA.assign(year=2000 + 5 * DATA["x"])
    model = loaded(text_of(lpstat.fit("y ~ year + I(year**2) + I(year**3)", data=data)))
    peer = smf.glm("y ~ x + I(x**2) + I(x**3)", data, family=sm.families.Poisson()).fit(tol=1e-12)
    expected = peer.get_prediction(data[:6]).summary_frame().drop(columns="mean_se")
    np.testing.assert_allclose(model.predict(data[:6], "mean", interval=0.95), expected, rtol=1e-6)


def test_new_rows_give_their_own_exposure_trials_and_parameters():
    model, new = loaded(document("exposure")), NEW.drop(columns="t")
    means = model.predict(new, "mean", exposure=2)
    np.testing.assert_allclose(means * NEW["t"] / 2, model.predict(NEW, "mean"))
    assert loaded(document("trials")).predict(NEW, "distribution", size=3).support()[1][0] == 3
    wide = loaded(document("given")).predict(NEW, "var", params={"size": 0.5}, sharpened=False)
    mean = loaded(document("given")).predict(NEW, "mean")
    np.testing.assert_allclose(wide, mean + 2 * mean**2)
    with pytest.warns(lpstat.LPStatWarning, match=r"rows a, b, c, d is not estimable.*\(twice\)"):
        loaded(document("aliased")).predict(NEW.assign(twice=7.0), "mean")


def test_a_recommendations_params_are_those_of_its_call_on_all_rows(monkeypatch):
    monkeypatch.setattr("lpstat.search.stepwise.SEARCHED_ROWS", (150,))
    rec = lpstat.recommend("heaped ~ x", data=DATA, nulls=["nb"])
    assert not rec.is_plain
    size = lpstat.fit("heaped ~ x", "nb", data=DATA).params["size"]
    assert rec.params["size"] == pytest.approx(size, rel=1e-6)
    saved = json.loads(text_of(rec))["components"][0]["law"]["params"]["size"]
    assert saved == pytest.approx(size, rel=0.01)  # its slope is shrunk


def test_a_row_whose_counts_no_float_can_hold_is_named():
    with pytest.warns(lpstat.LPStatWarning, match="Row b lies so far"):
        loaded(document("exposure")).predict(NEW.assign(x=[0, 1e9, 0, 0]), "mean")


def leaves(item, path=()):
    """Yield the path to every value, and the value. A long list shows only its ends."""
    yield path, item
    keys = {0, len(item) - 1} if isinstance(item, list) and item else ()
    for key in item if isinstance(item, dict) else sorted(keys):
        yield from leaves(item[key], (*path, key))


def test_the_file_holds_no_rows():
    sizes = []
    for n in (200, 4000):
        data = rows(n, 2).assign(name=lambda d: [f"person {k}" for k in d.index])
        data = data.assign(day=pd.date_range("2020-01-01", periods=n).astype(str)).set_index("name")
        options = {"exposure": "t", "params": {"size": "spread"}, "select": [2], "groups": "site"}
        formula = "y ~ x + g + as.Date(day)"
        text = text_of(lpstat.fit(formula, "nb", data=data, cov_type="cluster", **options))
        numbers = []
        json.loads(text, parse_float=lambda word, found=numbers: found.append(float(word)))
        assert not np.isin(numbers, data[["x", "t", "spread"]]).any()
        assert b"person" not in text
        assert b"2020-" not in text
        sizes.append(len(text))
    assert sizes[1] < 1.1 * sizes[0] < 5000


def test_a_large_factor_is_saved():
    data = rows(900, 3).assign(kind=np.arange(900) % 150).query("y > 0")
    res = lpstat.fit("y ~ x + C(kind)", data=data, select=[2])
    found = loaded(text_of(res)).predict(data[:9], "mean", interval=0.95)
    pd.testing.assert_frame_equal(found, res.predict(None, "mean", interval=0.95)[:9], rtol=1e-8)


class Unlisted(lpstat.Family):
    name = "saved_regression_family"
    parameters = (lpstat.Parameter("mu", lower=0),)

    def support(self, params):
        return 0, math.inf

    def logpmf(self, x, params):
        return stats.nbinom.logpmf(x, 2, 2 / (2 + params["mu"]))


def test_a_family_of_ones_own_goes_by_its_name(monkeypatch):
    res = lpstat.fit("y ~ x", lpstat.Hurdle(Unlisted()), data=DATA[:80], select=[2])
    with pytest.raises(ValueError, match=r"cannot be saved.*lpstat\.register"):
        text_of(res)
    with monkeypatch.context() as patch:
        patch.setitem(lpstat.nulls.registry.registry().families, Unlisted.name, Unlisted())
        text = text_of(res)
        pd.testing.assert_frame_equal(loaded(text).predict(NEW), res.predict(NEW))
        patch.setattr(Unlisted, "logpmf", lambda _, x, v: stats.poisson.logpmf(x, v["mu"]))
        with pytest.raises(DataError, match="the family that it names has changed"):
            loaded(text)
    with pytest.raises(DataError, match="needs the family 'saved_regression_family'"):
        loaded(text)


def test_what_cannot_be_saved_says_so(tmp_path):
    def bent(x):
        return np.sin(x)

    (path := tmp_path / "model.json").write_text("kept")
    with pytest.raises(DataError, match=r"bent\(x\) cannot be saved: it calls bent"):
        lpstat.fit("y ~ bent(x)", "nb", data=DATA).save(path)
    checked = lpstat.check(DATA["y"][:60], stats.poisson(DATA["t"][:60]))
    for found in (checked, checked.recommend(["nb"])):
        with pytest.raises(ValueError, match=r"cannot be saved.*\.sharpen\(\)"):
            found.save(path)
    assert path.read_text() == "kept"


def test_what_a_saved_model_cannot_predict_says_so():
    with pytest.raises(ValueError, match="holds no rows"):
        loaded(document("exposure")).predict()
    for options in ({"interval": 0.9}, {"sharpened": False}):
        with pytest.raises(ValueError, match="this is a recommendation"):
            loaded(document("recommended")).predict(NEW, "mean", **options)


def test_one_sample_is_still_saved_as_version_1():
    res = lpstat.fit(DATA["y"], "nb")
    for found in (res, res.recommend(["nb"])):
        assert text_of(found) == text_of(found.model)
        assert json.loads(text_of(found))["version"] == 1


@pytest.mark.parametrize("name", ["exposure", "generalized", "bases"])
def test_a_tool_may_rewrite_the_file(name):
    """jq and JavaScript write 1.0 as 1, and may sort the keys."""
    text = (MODELS / f"{name}.json").read_bytes()
    whole = json.loads(text, parse_float=lambda v: int(f) if (f := float(v)).is_integer() else f)
    model = loaded(json.dumps(whole, indent=2, sort_keys=True).encode("utf-16"))
    pd.testing.assert_frame_equal(model.predict(NEW), loaded(text).predict(NEW))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 7))
def test_a_flipped_bit_is_noticed(place, bit):
    text = bytearray(good := (MODELS / "aliased.json").read_bytes())
    text[place % len(text)] ^= 1 << bit
    try:
        model = loaded(bytes(text))
    except DataError:
        return
    assert text_of(model) == text_of(loaded(good))  # a last digit that a float does not hold


GONE = object()
WRONG = [GONE, None, True, "x", "inf", -1, 0, 0.5, 1e300, 10**400, [], [[]], {}]


def mutated(good, path, value):
    *parents, last = path
    place = file = copy.deepcopy(good)
    for key in parents:
        place = place[key]
    if value is GONE:
        del place[last]
    else:
        place[last] = value
    return file


def refuses_or_predicts(file):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpstat.LPStatWarning)
        try:
            model = loaded(file)
            chances = model.predict(NEW, values=[0, 5]).to_numpy()
            limits = file["covariance"] and model.predict(NEW, "mean", interval=0.9).to_numpy()
        except DataError:
            return True
        except ValueError as error:  # another default for what new rows must give
            return bool(re.search(r"new rows need theirs|\bsize\b", str(error)))
    return ((chances >= 0) & (chances <= 1 + 1e-9)).all() and not np.any(limits != limits)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(["aliased", "classes", "trials", "recommended", "given"]), st.data())
def test_an_edited_field_is_refused_or_still_a_model(name, data):
    good = document(name)
    path = data.draw(st.sampled_from([path for path, _ in leaves(good) if path]))
    assert refuses_or_predicts(mutated(good, path, data.draw(st.sampled_from(WRONG))))


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        (["components"], lambda old: old * 400, "1,200 components"),
        (["tilts", "sharpened", "terms"], lambda old: old * 100, "900 terms in a tilt"),
        (["tilts", "sharpened", "terms", 0, "order"], lambda _: 10**6, "order of an LP term"),
        (["tilts", "sharpened", "terms", 8, "last"], lambda _: 1e15, "multiples in a term"),
    ],
)
def test_an_oversized_model_is_refused(path, change, message):
    good = document("recommended")
    old = dict(leaves(good))[tuple(path)]
    with pytest.raises(DataError, match=f"{message}.*the limit is"):
        loaded(mutated(good, path, change(old)))


def test_a_formulas_columns_are_not_counted_as_distributions(monkeypatch):
    monkeypatch.setattr("lpstat.limits.MAX_DISTRIBUTIONS", 1)
    assert "size" in loaded(document("bases")).params
