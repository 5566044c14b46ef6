"""The rules of docs/architecture.md."""

import ast
import functools
import graphlib
import inspect
import pkgutil
import re
from collections import Counter
from pathlib import Path

import lpstat
from lpstat.nulls.builtin import catalogue as builtin

PACKAGE = Path(lpstat.__file__).parent
LAYERS = ["audience", "errors", "limits", "core", "data", "datasets", "files", "nulls", "model"]
LAYERS += ["engine"]
LAYERS += [
    "report",
    "search",
    "results",
    "recommendation",
    "bumps",
    "regression",
    "checking",
    "onesample",
]
LAYERS += ["routing", "fitting", "recommending", "comparison", "many"]
LAYERS += ["sources", "sample_size", "classical", "testing", "cli", "__main__"]
OTHER_LIBRARIES = {"_replace", "_fields", "_asdict", "_getframe", "_shape_info", "_lbllist"}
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
        # One maps statsmodels' models onto ours, and the other maps the saved format's kinds.
        if module(path) in ("lpstat.regression.statsmodels_fit", "lpstat.model.saved.families"):
            continue
        assert not names & {n.value for n in nodes(path) if isinstance(n, ast.Constant)}, path
        assert not any(name.startswith(modules) for name in imported(path)), path


def test_every_public_name_exists_and_is_described():
    assert all(getattr(lpstat, name).__doc__ for name in lpstat.__all__)


def module(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def test_no_imports_go_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    known = {module(path) for path in SOURCES}

    def source(name):
        return name if name in known else name.rpartition(".")[0]

    graph = {
        module(path): {*map(source, imported(path))} & known - {module(path)} for path in SOURCES
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(known)


def test_no_class_name_has_two_meanings():
    names = [n.name for path in SOURCES for n in nodes(path) if isinstance(n, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_no_package_is_hidden_by_a_function():
    assert not [name for name in LAYERS if inspect.isfunction(getattr(lpstat, name, None))]


def test_no_module_reads_anothers_private_attribute():
    wrong = []
    for path in SOURCES:
        attributes = [n for n in nodes(path) if isinstance(n, ast.Attribute)]
        mine = [n for n in attributes if getattr(n.value, "id", "") in ("self", "cls")]
        own = {n.attr for n in mine} | {n.id for n in nodes(path) if isinstance(n, ast.Name)}
        own |= {n.name for n in nodes(path) if isinstance(n, ast.FunctionDef)}
        wrong += [
            f"{module(path)}: {n.attr}"
            for n in attributes
            if re.fullmatch(r"_[a-z]\w*", n.attr)
            and n.attr not in own | OTHER_LIBRARIES
            and not ast.unparse(n.value).startswith("super()")
        ]
    assert not wrong


def writes_a_file(call):
    """Whether a call opens a file for writing, or hands a path to a library that would."""
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    given = [*call.args, *(word.value for word in call.keywords if word.arg in PLACES)]
    if name in ("open", "fdopen", "FileIO", "ZipFile", "GzipFile"):
        modes = [n.value for n in given if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        writing = any(re.fullmatch(r"[rbt]*[wax+][bt+]*", mode) for mode in modes)
        return writing or (bool(re.search("O_(WR|RDWR)", ast.unparse(call))) and not is_null(call))
    if ast.unparse(call.func) == "self.model.save":  # lpstat's own
        return False
    if isinstance(call.func, ast.Attribute) and re.fullmatch(WRITERS, name):
        return bool(given) and ast.unparse(given[0]) not in IN_MEMORY
    return bool(re.fullmatch(MOVERS, ast.unparse(call.func)))


def is_null(call):
    return ast.unparse(call.args[0]) == "os.devnull"


PLACES = ("mode", "path", "path_or_buf", "buf", "fname", "file")
WRITERS = r"write_(text|bytes|csv|parquet)|savefig|savez?|savetxt|tofile"
WRITERS += r"|to_(csv|json|html|latex|excel|parquet|pickle|stata|feather)"
MOVERS = r"os\.(replace|rename|truncate)|shutil\.(copy\w*|move)"
IN_MEMORY = ("picture", "(saved := io.BytesIO())")


def test_one_routine_writes_every_file():
    for line in ('open(p, "w")', 'p.open(mode="ab")', "p.write_text(t)", "f.to_csv(path)"):
        assert writes_a_file(ast.parse(line).body[0].value)
    writers = {
        module(path)
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Call) and writes_a_file(node)
    }
    assert writers == {"lpstat.files.writing"}


def test_the_studies_import_only_what_exists():
    studies = (PACKAGE.parent / "tests" / "benchmarks").glob("*.py")
    names = {name for path in studies for name in imported(path) if name.startswith("lpstat.")}
    assert names
    for name in names:
        assert pkgutil.resolve_name(name) is not None
