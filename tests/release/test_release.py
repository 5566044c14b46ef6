"""What a release offered goes on working. Additions pass; removals and changes do not."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import release_programs
import release_surface

import lpstat

RELEASES = sorted(Path(__file__).parent.glob("*.*.*/"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


def corrected(name, numbers):
    """Replace the numbers that a release got wrong. Each JSON file gives them by position."""
    numbers = list(numbers)
    for path in sorted(Path(__file__).parent.glob("corrections/*.json")):
        for position, right in json.loads(path.read_text()).get(name, {}).items():
            numbers[int(position)] = right
    return numbers


def positional(arguments):
    return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]


def test_names_and_arguments_are_kept(release):
    today = release_surface.signatures()
    for name, arguments in recorded(release, "signatures").items():
        assert name in today
        if arguments is None:
            continue
        before = positional(arguments)
        assert positional(today[name])[: len(before)] == before, name
        assert all(argument in today[name] for argument in arguments), name
        added = [argument for argument in today[name] if argument not in arguments]
        assert all(kind[:3] == "VAR" or default != "required" for _, kind, default in added), name


def test_flags_are_kept(release):
    today = release_surface.flags()
    for flag, form in recorded(release, "flags").items():
        assert today[flag]["takes_value"] == form["takes_value"], flag
        assert not today[flag]["choices"] or {*form["choices"]} <= {*today[flag]["choices"]}, flag


def test_families_keep_their_names_and_parameters(release):
    for name, family in recorded(release, "families").items():
        for alias in (name, *family["aliases"]):
            assert [p.name for p in lpstat.family(alias).parameters] == family["parameters"]


def test_columns_and_keys_keep_their_order():
    today = release_surface.labels()
    for release in RELEASES:
        for table, labels in recorded(release, "labels").items():
            assert [label for label in today[table] if label in labels] == labels, (release, table)


@pytest.mark.parametrize("name", sorted({n for r in RELEASES for n in recorded(r, "programs")}))
def test_programs_keep_their_numbers(name):
    today = getattr(release_programs, name)()
    for release in RELEASES:
        if expected := recorded(release, "programs").get(name):
            expected = corrected(name, expected)
            np.testing.assert_allclose(today, expected, rtol=1e-5, atol=1e-12, err_msg=release.name)


def test_pickled_counts_open_whole(release):
    stored = pickle.loads((release / "counts.pickle").read_bytes())
    for kind, fresh in release_programs.tables().items():
        assert stored[kind] == fresh
        for member in ("labels", "nobs", "dropped", "outside", "name", "source"):
            assert getattr(stored[kind], member) == getattr(fresh, member), (kind, member)
        assert (stored[kind] + fresh).nobs == 2 * fresh.nobs
    # A bare vector belongs to the rows in the order in which the user listed them.
    assert lpstat.fit(stored["listed"], [0.3, 0.6, 0.1]).null.pmf(3) == pytest.approx(0.3)
