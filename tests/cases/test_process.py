"""No call changes the process, or depends on how the process calls it."""

import math
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats

import lpstat
from lpstat import LPStatWarning
from lpstat.errors import collected_warnings, warn
from lpstat.nulls.registry import Registry

X = [0, 1, 2, 2, 3]


class Watching(lpstat.Family):
    """A Poisson that notes the warning filters in force whenever it is called."""

    name = "watching"
    parameters = (lpstat.Parameter("mu", lower=0),)

    def __init__(self):
        super().__init__()
        self.seen = set()

    def support(self, params):
        return 0, math.inf

    def logpmf(self, x, params):
        self.seen.add((id(warnings.filters), tuple(warnings.filters)))
        return stats.poisson.logpmf(x, params["mu"])

    def bind(self, counts):
        return self


@pytest.mark.parametrize(
    "call", [lambda null: lpstat.compare(X, [null]), lambda null: lpstat.fit_many({"a": X}, null)]
)
def test_the_warning_filters_are_not_touched_even_during_a_call(call):
    call(Watching())  # a library may add filters of its own when it is first imported
    family = Watching()
    call(family)
    assert family.seen == {(id(warnings.filters), tuple(warnings.filters))}


def test_comparisons_in_threads_keep_their_own_notes():
    def note(top):
        null = lpstat.family("binomial", prob=0.5)
        with collected_warnings() as notes:
            lpstat.compare([*X, top], ["poisson"])
            lpstat.fit([*X, top], null)
        return notes

    with ThreadPoolExecutor(4) as pool:
        for top, notes in enumerate(pool.map(note, range(4, 12)), 4):
            assert len(notes) == 1
            assert f"largest value, {top}," in notes[0]


def test_collecting_does_not_silence_another_thread():
    with pytest.warns(LPStatWarning, match="elsewhere"), collected_warnings() as notes:
        thread = threading.Thread(target=warn, args=["elsewhere"])
        thread.start()
        thread.join()
        warn("here")
    assert notes == ["here"]


def test_a_caller_with_no_module_name_gets_the_warning():
    with pytest.warns(LPStatWarning, match="largest value"):
        exec("import lpstat; lpstat.fit([0,1,2,2,3], 'binomial')", {})


def test_a_plugin_with_two_hook_implementations_loads_both():
    plugin = types.ModuleType("two_hooks")
    for name in ("first", "second"):
        family = type(name, (Watching,), {"name": name})
        hook = lpstat.hookimpl(specname="lpstat_families")(lambda family=family: [family])
        setattr(plugin, name, hook)
    registry = Registry()
    registry.load("two_hooks", lambda: plugin)
    assert list(registry.families) == ["first", "second"]


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("negative binomial", "nb"),
        ("Negative-Binomial", "nb"),
        ("NegativeBinomial", "nb"),
        ("zero-inflated Poisson", "zip"),
        ("zero\N{EN DASH}inflated negative binomial", "zinb"),
        (" zero_inflated_poisson ", "zip"),
    ],
)
def test_a_family_is_found_however_its_name_is_written(written, name):
    assert lpstat.family(written).name == name


def test_a_title_never_hides_a_name():
    registry = Registry()
    registry.add(type("A", (Watching,), {"name": "a", "title": "long tail"})(), "test")
    registry.add(type("B", (Watching,), {"name": "long_tail"})(), "test")
    assert registry.find("long tail").name == "long_tail"
