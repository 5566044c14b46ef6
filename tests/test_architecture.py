"""The rules of docs/architecture.md."""

import ast
import functools
import re
from pathlib import Path

import lpstat
from lpstat.nulls import builtin

PACKAGE = Path(lpstat.__file__).parent
LAYERS = ["errors", "limits", "core", "data", "datasets", "files", "nulls", "engine", "report"]
LAYERS += ["results", "bumps", "regression", "onesample", "fitting", "comparison", "many"]
LAYERS += ["sources", "sample_size", "classical", "testing", "cli", "__main__"]
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def layer(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


@functools.cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imported(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    wrong = [
        (str(path), name)
        for path in SOURCES
        for name in imported(path)
        if name.startswith("lpstat.")
        and name.split(".")[1] in LAYERS[LAYERS.index(layer(path)) + 1 :]
    ]
    assert not wrong


def test_the_core_needs_no_pandas():
    names = {name for path in SOURCES if layer(path) == "core" for name in imported(path)}
    assert not any(name.startswith("pandas") for name in names)


def test_nothing_outside_nulls_knows_a_family():
    kinds = builtin.lpstat_families()
    names, modules = {kind.name for kind in kinds}, tuple(kind.__module__ for kind in kinds)
    for path in (path for path in SOURCES if layer(path) != "nulls"):
        if path.name == "statsmodels_fit.py":  # it maps statsmodels' models onto ours
            continue
        assert not names & {n.value for n in nodes(path) if isinstance(n, ast.Constant)}, path
        assert not any(name.startswith(modules) for name in imported(path)), path


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in lpstat.__all__:
        assert getattr(lpstat, name).__doc__
        assert re.search(rf"lpstat\.{name}\b", reference)
