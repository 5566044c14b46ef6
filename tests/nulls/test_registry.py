import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import lpstat
from lpstat import LPStatWarning
from lpstat.nulls import registry
from lpstat.nulls.builtin import catalogue as builtin

BOREL = """
import math

import numpy as np
from scipy.special import gammaln

import lpstat

class Borel(lpstat.Family):
    name = "borel"
    parameters = (lpstat.Parameter("mu", lower=0, upper=1),)

    def support(self, params):       # inclusive
        return 1, math.inf

    def logpmf(self, x, params):     # params maps names to arrays that broadcast against x
        mu = params["mu"]
        return -mu * x + (x - 1) * np.log(mu * x) - gammaln(x + 1)

@lpstat.hookimpl
def lpstat_families():
    return [Borel]
"""
OTHER = BOREL.replace('"borel"', '"other"')
BROKEN = {
    "raises": ("raise RuntimeError('no licence')", "RuntimeError: no licence"),
    "syntax": ("def (", "SyntaxError"),
    "missing": ("import a_package_that_is_absent", "a_package_that_is_absent"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "unmarked": (OTHER.replace("@lpstat.hookimpl", ""), "needs an @lpstat.hookimpl"),
    "misnamed": (OTHER.replace("lpstat_families", "lpstat_family"), "wrong name or arguments"),
    "argument": (OTHER.replace("families()", "families(config)"), "wrong name or arguments"),
    "no_list": (OTHER.replace("[Borel]", "Borel"), "returns a list"),
    "hook_raises": (OTHER.replace("[Borel]", "1 / 0"), "ZeroDivisionError"),
    "no_family": (OTHER.replace("[Borel]", "[1, 2]"), "2 is not a Family"),
    "no_logpmf": (OTHER.replace("def logpmf", "def pmf"), "has no logpmf"),
    "no_tuple": (OTHER.replace("upper=1),)", "upper=1))"), "tuple of lpstat.Parameter"),
    "taken": (BOREL.replace('"borel"', '"Poisson"'), "'Poisson' is taken by lpstat"),
    "taken_alias": (
        BOREL.replace('"borel"', '"other"; aliases = ("nbinom",)'),
        "'nbinom' is taken",
    ),
    "bare_alias": (BOREL.replace('"borel"', '"other"; aliases = "ot"'), "tuple of strings"),
}


def write_distribution(folder, name, source):
    """Lay out what pip would install."""
    (folder / f"lpstat_{name}.py").write_text(source)
    info = folder / f"lpstat_{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: lpstat-{name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[lpstat]\n{name} = lpstat_{name}\n")
    return info


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Give the test a registry of its own, which sees only what the test installs."""
    fresh = registry.Registry()
    fresh.load("lpstat", lambda: builtin)
    monkeypatch.setattr(registry, "_registry", lambda: fresh)
    monkeypatch.setattr(
        metadata, "distributions", lambda: metadata.Distribution.discover(path=[str(tmp_path)])
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda name, source: write_distribution(tmp_path, name, source)
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)


def test_the_short_plugin_works_once_installed(tmp_path):
    write_distribution(tmp_path, "borel", BOREL)
    script = """
import io, json, pickle, sys, warnings
import lpstat
warnings.simplefilter("error", RuntimeWarning)
warnings.simplefilter("error", lpstat.LPStatWarning)
assert "lpstat_borel" not in sys.modules
table = {1: 120, 2: 36, 3: 17, 4: 9, 5: 6, 6: 4, 8: 3, 11: 2, 19: 1}
res = lpstat.fit(table, null="borel")
res.plot().savefig(io.BytesIO(), dpi=20)
lpstat.testing.check_family("borel")
print(json.dumps({
    "mu": pickle.loads(pickle.dumps(res)).params["mu"],
    "se": res.bse["mu"],
    "summary": str(res.summary()),
    "pvalues": [res.pvalue, res.test(n_resamples=999, rng=1).pvalue],
    "truncated": lpstat.fit({2: 3, 3: 1}, "borel", truncate=(2, 3)).params["mu"],
    "classes": lpstat.fit({1: 3, "2+": 1}, "borel").params["mu"],
}))
"""
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    env = {**os.environ, "PYTHONPATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, n, total = json.loads(done.stdout), 198, 398
    mu, t = 1 - n / total, found["truncated"]
    assert (found["mu"], found["se"]) == approx((mu, mu / np.sqrt(total - n)), rel=1e-6)
    assert "No clear evidence against the borel model" in found["summary"]
    assert found["pvalues"][0] == approx(found["pvalues"][1], abs=0.05)
    assert 1.5 * t * np.exp(-t) == approx(1 / 3, rel=1e-6)  # P(3) / P(2)
    assert found["classes"] == approx(-np.log(3 / 4), rel=1e-6)


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_plugin_costs_one_warning_that_names_it(install, fault):
    source, reason = BROKEN[fault]
    install("a_broken", source)
    install("borel", BOREL)
    with pytest.warns(LPStatWarning) as caught:
        for _ in range(2):
            assert lpstat.fit([1, 1, 4], "borel").params["mu"] == approx(0.5)
            assert lpstat.fit([1, 1, 4], "poisson").params["mu"] == 2
    (warning,) = caught
    assert "lpstat-a_broken" in str(warning.message) and reason in str(warning.message)
    assert warning.filename == __file__
    found = registry.registry()
    assert list(found.families)[len(builtin.lpstat_families()) :] == ["borel"]
    assert found.origins["borel"] == "lpstat-borel (borel = lpstat_borel)"
    assert list(found.failures) == ["lpstat-a_broken (a_broken = lpstat_a_broken)"]


def test_a_warning_that_is_an_error_loses_no_plugin_and_no_other_warning(install):
    install("a", "1 / 0")
    install("b", "1 / 0")
    install("borel", BOREL)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in "ab":
            with pytest.raises(LPStatWarning, match=f"lpstat-{name} "):
                lpstat.families()
        assert "borel" in lpstat.families()


def test_a_plugins_sound_families_survive_its_bad_ones(install):
    install("borel", BOREL.replace("[Borel]", "[None, Borel, Borel]"))
    with pytest.warns(LPStatWarning, match="None is not a Family.*'borel' is taken") as caught:
        assert "borel" in lpstat.families()
    assert len(caught) == 1


@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_use_a_built_in_family_while_it_is_imported(install, imported_first):
    install(
        "borel", BOREL.replace("class Borel", 'POISSON = lpstat.family("poisson")\nclass Borel')
    )
    if imported_first:
        __import__("lpstat_borel")
    assert "borel" in lpstat.families()


def test_an_interrupted_load_is_taken_up_again(install):
    install("borel", BOREL.replace("return [Borel]", "return next(ANSWERS)()") + (
        "def stop(): raise KeyboardInterrupt\nANSWERS = iter([stop, lambda: [Borel]])"
    ))  # fmt: skip
    with pytest.raises(KeyboardInterrupt):
        lpstat.families()
    assert "borel" in lpstat.families()


def test_threads_wait_for_a_slow_plugin(install):
    install("borel", "import time; time.sleep(0.05)" + BOREL)
    with ThreadPoolExecutor(3) as pool:
        assert [f.name for f in pool.map(lpstat.family, ["borel"] * 3)] == ["borel"] * 3


def test_damaged_metadata_leaves_the_built_ins_working(install):
    (install("borel", BOREL) / "entry_points.txt").write_text("[lpstat]\nno equals sign\n")
    with pytest.warns(LPStatWarning, match="entry_points.txt is damaged"):
        assert lpstat.fit([1, 3]).params["mu"] == 2


def run_cell(source):
    cell = {"__name__": "__main__"}
    exec(source.replace("class Borel", "@lpstat.register\nclass Borel"), cell)
    return cell["Borel"]


def test_a_notebook_cell_can_be_edited_and_run_again(install):
    first = run_cell(BOREL.replace('"borel"', '"borel"; aliases = ("queue",)'))
    assert type(lpstat.family("queue")) is first
    second = run_cell(BOREL.replace('"mu"', '"load"'))
    assert type(lpstat.family("borel")) is second
    assert lpstat.fit([1, 1, 4], "borel").params["load"] == approx(0.5)
    assert registry.registry().origins["borel"] == "lpstat.register"
    with pytest.raises(ValueError, match="Unknown family 'queue'"):
        lpstat.family("queue")


def test_a_renamed_family_keeps_its_alias(install):
    for name in ("first", "second"):
        run_cell(BOREL.replace('"borel"', f'"{name}"; aliases = ("queue",)'))
    assert lpstat.family("queue").name == "second"
    assert "first" not in lpstat.families()


def test_a_configured_instance_can_be_registered(install):
    family = run_cell(BOREL)(mu=0.25)
    assert lpstat.register(family) is family
    assert lpstat.fit([1, 1, 4], "borel").params["mu"] == 0.25


@pytest.mark.parametrize(
    ("names", "holder"),
    [('"NB"', "lpstat."), ('"borel"', "lpstat-borel"), ('"other"; aliases = ("zip",)', "lpstat.")],
)
def test_register_refuses_a_taken_name_and_changes_nothing(install, names, holder):
    install("borel", BOREL)
    run_cell(OTHER)
    before = dict(lpstat.families())
    with pytest.raises(ValueError, match=f"is taken by {holder}"):
        run_cell(BOREL.replace('"borel"', names))
    assert lpstat.families() == before


def test_register_refuses_what_is_not_a_family(install):
    with pytest.raises(TypeError, match="Derive it from"):
        lpstat.register(dict)


def test_the_manuals_notebook_example_runs(install):
    page = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text("utf-8")
    cell = {"lpstat": lpstat, "np": np}
    exec(page.partition("## From a notebook")[2].split("```")[1].removeprefix("python"), cell)
    assert cell["res"].null.pmf(7) == approx(1 / 6)


@pytest.mark.parametrize("plugin", registry.COMPANIONS)
def test_a_missing_companion_is_named(install, plugin):
    module = pytest.importorskip(plugin.replace("-", "_"))
    offered = {registry.as_family(family).name for family in module.lpstat_families()}
    missing = {name for name in offered if registry.registry().find(name) is None}
    assert missing == set(registry.COMPANIONS[plugin])
    for name in missing:
        with pytest.raises(ValueError, match=f"pip install ./plugins/{plugin}"):
            lpstat.fit([1, 2, 3], name)
