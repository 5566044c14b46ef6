"""The plugins in this repository must manage with what anybody else's plugin can use."""

import ast
from pathlib import Path

import pytest

import lpstat

SOURCES = sorted((Path(__file__).parents[1] / "plugins").glob("*/src/*/*.py"))
PRIVATE_MEMBERS = {name for name in vars(lpstat.Family) if name[0] == "_" and name[1] != "_"}


def private_uses(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names if alias.name.startswith("lpstat."))
            case ast.ImportFrom("lpstat", names):
                yield from (alias.name for alias in names if alias.name not in lpstat.__all__)
            case ast.ImportFrom(str(module)) if module.startswith("lpstat."):
                yield module
            case ast.Attribute(ast.Name("lpstat"), name) if name not in lpstat.__all__:
                yield name
            case ast.Attribute(attr=name) if (
                name.startswith("_") and name != "_fields"
            ):  # namedtuple's
                yield name
            case ast.Name(name) | ast.FunctionDef(name) if name in PRIVATE_MEMBERS:
                yield name


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: f"{path.parent.name}.{path.stem}")
def test_plugins_use_only_public_names(path):
    assert not list(private_uses(path.read_text("utf-8")))


@pytest.mark.parametrize(
    "source",
    ["import lpstat.core", "from lpstat.core.arrays import quiet", "from lpstat import core",
     "lpstat.core.arrays", "family._fixed", "class F: _listed = None"],
)  # fmt: skip
def test_a_private_name_would_be_noticed(source):
    assert SOURCES and list(private_uses(source))
