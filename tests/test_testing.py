import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import factorial, gammaln, pdtr, pdtrc

import lpstat
from lpstat import Parameter
from lpstat.nulls.builtin import catalogue as builtin
from lpstat.testing import check_family, family_checks
from lpstat.testing._subject import Subject

BUILT_IN = [f for f in builtin.lpstat_families() if f.name != "discretized"]
BUILT_IN += [lpstat.family("discretized", dist=dist) for dist in ("norm", "expon")]


@pytest.mark.parametrize("check", family_checks(*BUILT_IN))
def test_built_in_families_pass(check):
    check()


class Sound(lpstat.Family):
    name = "sound"
    parameters = (Parameter("mu", lower=0),)

    def support(self, params):
        return 0, math.inf

    def logpmf(self, x, params):
        return x * np.log(params["mu"]) - params["mu"] - gammaln(x + 1)


def poisson(x, mu):
    return Sound().logpmf(x, {"mu": mu})


def mean(x, freq):
    return (x * freq).sum(axis=1) / freq.sum(axis=1)


def in_place(self, x, params):
    x += 1
    return poisson(x - 1, params["mu"])


def ignoring_fixed(self, x, freq, fixed):
    return lpstat.family("nb").estimate(x, freq, {})


NB = type(lpstat.family("nb"))
TWO = (Parameter("a", lower=0), Parameter("b", lower=0))

# The check that must fail, what its message must say, and the fault.
WRONG = [
    ("declaration", "has no name", {"name": ""}),
    ("declaration", "tuple of lpstat.Parameter", {"parameters": ("mu",)}),
    ("declaration", "repeats a name", {"parameters": Sound.parameters * 2}),
    ("declaration", "Return a sentence or None", {"remark": lambda s, p: 3}),
    ("broadcasting", r"logpmf\(\) raised TypeError.*use numpy's functions",
     {"logpmf": lambda s, x, p: x * math.log(p["mu"]) - p["mu"] - gammaln(x + 1)}),
    ("broadcasting", r"support\(\) raised ValueError.*np.where",
     {"support": lambda s, p: (0, math.inf if p["mu"] > 0 else 0)}),
    ("broadcasting", "element by element",
     {"logpmf": lambda s, x, p: poisson(x, p["mu"][:1]) + 0 * p["mu"]}),
    ("broadcasting", r"support\(\) answers differently",
     {"support": lambda s, p: (0, np.floor(100 * p["mu"].max()))}),
    ("broadcasting", "broadcast shape", {"logpmf": lambda s, x, p: poisson(x, p["mu"]).ravel()}),
    ("broadcasting", "changes its arguments", {"logpmf": in_place}),
    ("support", "Return whole numbers", {"support": lambda s, p: (-1, math.inf)}),
    ("support", "Return whole numbers", {"support": lambda s, p: (0, 80.5)}),
    ("support", "includes 0 .* impossible", {"logpmf": lambda s, x, p: poisson(x - 1, p["mu"])}),
    ("support", "work in logs",
     {"logpmf": lambda s, x, p: np.log(p["mu"] ** x / factorial(x)) - p["mu"]}),
    ("support", "the parameter's range", {"parameters": (Parameter("mu"),)}),
    ("total_mass", "add up to 1.000001.*normalising constant",
     {"logpmf": lambda s, x, p: poisson(x, p["mu"]) + 1e-6}),
    ("total_mass", "add up to inf", {"logpmf": lambda s, x, p: 0 * p["mu"] - np.log1p(x) / 2}),
    ("total_mass", "The rest is at 0: widen support", {"support": lambda s, p: (1, math.inf)}),
    ("edges", r"includes 0, but logpmf\(0\) is NaN",
     {"parameters": (Parameter("mu", 0, inclusive=(True, False)),)}),
    ("pickling", "top level of a module", {"__reduce__": lambda s: (lambda: s, ())}),
    ("pickling", "not the same after", {"__reduce__": lambda s: (NB.configure, (HELD,))}),
    ("tails", r"Return log P\(X > x\)",
     {"logsf": lambda s, x, p: np.log(pdtrc(x + 1, p["mu"]))}),
    ("tails", r"Return log P\(X <= x\)", {"logcdf": lambda s, x, p: pdtr(x, p["mu"])}),
    ("tails", "has shape", {"logcdf": lambda s, x, p: np.log(pdtr(x, p["mu"])).ravel()}),
    ("score", "derivative by mu itself", {"score": lambda s, x, p: {"mu": x - p["mu"]}}),
    ("score", r"keys \['mu'\]", {"score": lambda s, x, p: x / p["mu"] - 1}),
    ("start", "outside its range", {"start": lambda s, x, f, fixed: {"mu": -mean(x, f)}}),
    ("estimate", "weighted by freq",
     {"estimate": lambda s, x, f, fixed: {"mu": mean(x, 1.0 * (f > 0))}}),
    ("estimate", "sum over axis=1",
     {"estimate": lambda s, x, f, fixed: {"mu": (x * f).sum() / f.sum()}}),
    ("estimate", "a search reaches",
     {"estimate": lambda s, x, f, fixed: {"mu": f @ x[0] / f.sum(axis=1)}}),
    ("recovery", "pin down a and b",
     {"parameters": TWO, "logpmf": lambda s, x, p: poisson(x, p["a"] * p["b"])}),
    ("recovery", "narrow the ranges",
     {"logpmf": lambda s, x, p: poisson(x, 1 + np.log(p["mu"] / 2) ** 2)}),
    ("level", "rejects .* mend or remove estimate",
     {"estimate": lambda s, x, f, fixed: {"mu": 1.05 * mean(x, f)}}),
    ("level", "The fit failed", {"estimate": lambda s, x, f, fixed: {"mu": -mean(x, f)}}),
    ("mean_and_variance", "summing logpmf gives",
     {"mean_and_variance": lambda s, p: (p["mu"], p["mu"] + 1)}),
    ("regression", "parameters of any shape",
     {"logpmf": lambda s, x, p: poisson(x, p["mu"] if p["mu"].ndim < 2 else p["mu"][:, :1])}),
]  # fmt: skip
HELD = lpstat.family("nb", mu=1, size=1)


@pytest.mark.parametrize(("name", "message", "fault"), WRONG, ids=[row[0] for row in WRONG])
def test_a_wrong_family_is_told_what_to_mend(name, message, fault, monkeypatch):
    wrong = type("Wrong", (Sound,), {"__module__": __name__, **fault})
    monkeypatch.setitem(globals(), "Wrong", wrong)
    (check,) = [check for check in family_checks(wrong) if check.name == name]
    with pytest.raises(AssertionError, match=f"^{name}: .*{message}"):
        check()
    # A wrong estimator is caught before its effect on the level is.
    with pytest.raises(AssertionError, match=f"\n- {'estimate' if name == 'level' else name}: "):
        check_family(wrong)


def test_every_check_has_a_wrong_family():
    assert {check.name for check in family_checks(Sound)} == {row[0] for row in WRONG}


def test_the_family_that_the_wrong_ones_start_from_passes():
    assert check_family(Sound) is None


def test_an_estimator_must_respect_what_is_fixed():
    with pytest.raises(AssertionError, match="with mu fixed"):
        check_family(type("Wrong", (NB,), {"estimate": ignoring_fixed}))


def test_the_authors_own_values_are_tried():
    class WrongWhenLarge(Sound):
        def logpmf(self, x, params):
            return poisson(x, params["mu"]) - (params["mu"] > 50)

    with pytest.raises(AssertionError, match=r"add up to 0\.367879441 at mu=60,"):
        check_family(WrongWhenLarge, [{"mu": 2}, {"mu": 60}])


@pytest.mark.parametrize(
    ("name", "params"),
    [("nb", {"mu": 1e6}), ("nb", {"size": np.inf}), ("poisson", {"mu": 0.002}),
     ("binomial", {"size": 1}), ("zip", {"zero": 0})],
)  # fmt: skip
def test_sound_families_pass_at_awkward_values(name, params):
    assert check_family(name, params) is None


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        check_family("poison")
    with pytest.raises(ValueError, match="must be like"):
        check_family("poisson", [2])
    with pytest.raises(ValueError, match="No family"):
        family_checks()
    with pytest.raises(AssertionError, match=r"mu=-1 is not allowed"):
        check_family("poisson", {"mu": -1})
    with pytest.raises(AssertionError, match="needs a scipy distribution"):
        check_family("discretized")


def test_it_does_not_need_pytest():
    script = """
import sys, lpstat
class Halved(type(lpstat.family("geometric"))):
    def logpmf(self, x, params):
        return super().logpmf(x, params) - 0.7
try:
    lpstat.testing.check_family(Halved)
except AssertionError:
    print("pytest" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize("name", ["hurdle_geometric", "zero_inflated_binomial"])
def test_a_wrapped_family_conforms(name):
    assert check_family(name) is None


def test_a_subclass_with_other_probabilities_inherits_no_moments():
    shifted = type("Shifted", (NB,), {"logpmf": lambda s, x, p: NB.logpmf(s, x - 1, p)})
    assert shifted().mean_and_variance({"mu": 1.0, "size": 1.0}) is None


HOOKS = [name for name, value in vars(lpstat.Family).items() if callable(value)]
HOOKS = [name for name in HOOKS if not name.startswith("_") and name != "configure"]


@pytest.mark.parametrize("hook", HOOKS)
def test_an_error_is_traced_to_the_method_that_raised_it(hook):
    broken = type("Broken", (Sound,), {hook: lambda self: 1 / 0})()
    with pytest.raises(AssertionError, match=rf"^{hook}\(\) raised ZeroDivisionError"):
        Subject(broken, None).run(lambda subject: getattr(subject.candidate, hook)())


def test_the_manual_lists_every_method_that_a_family_may_define():
    page = (Path(__file__).parents[1] / "docs" / "plugins.md").read_text(encoding="utf-8")
    assert [hook for hook in HOOKS if f"{hook}(" not in page] == []
