"""Describes what the installed lpstat offers to programs: names, arguments, flags and columns."""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json

import numpy as np

import lpstat
from lpstat.cli import main
from lpstat.cli.arguments import build_parser

MODULES = ("lpstat", "lpstat.classical", "lpstat.datasets", "lpstat.testing")
MODULES += ("lpstat_benford", "lpstat_counts")
# The reference says that results are not made by hand, so their constructors are not public.
CONSTRUCTED = ("Counts", "Family", "Parameter")
OPERATORS = ("__add__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_")


def arguments(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = {name for name in [*dir(kind), *fields] if name[0] != "_" or name in OPERATORS}
    for name in sorted(names):
        member = inspect.getattr_static(kind, name, None)
        yield name, arguments(member) if inspect.isfunction(member) else None


def signatures():
    """Map each public name to its arguments, or to None if it is not called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        own = [name for name in vars(module) if name.startswith("Benford")]
        for name in getattr(module, "__all__", own):
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            called = inspect.isfunction(value) or name in CONSTRUCTED
            found[path] = arguments(value) if called else None
            if inspect.isclass(value) and not issubclass(value, Exception):
                found |= {f"{path}.{member}": entry for member, entry in members(value)}
    return found


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "takes_value": action.nargs != 0,
            "choices": [*(action.choices or ())],
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def families():
    return {
        name: {"aliases": [*family.aliases], "parameters": [p.name for p in family.parameters]}
        for name, family in lpstat.families().items()
    }


def printed_json(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main([*words, "--json"])
    return json.loads(output.getvalue())


def labels():
    """Map each table and export to its columns or keys."""
    quakes, nmes = lpstat.datasets.load("earthquakes"), lpstat.datasets.load("nmes", as_frame=True)
    plain = lpstat.fit(quakes, "poisson")
    rows = lpstat.fit("visits ~ chronic + health | school", "zinb", data=nmes.head(500))
    ranking = lpstat.compare(quakes, ["poisson", "nb"])
    many = lpstat.fit_many("visits", "nb", by="health", data=nmes)
    bumps = plain.bumps(n_resamples=99, rng=0)
    sources = lpstat.separate_sources(np.arange(1, 25).reshape(4, 6), n_resamples=99, rng=0)
    advice = plain.recommend()
    row_advice = lpstat.recommend("visits ~ chronic", data=nmes.head(150))
    checked = lpstat.check(nmes["visits"].head(300), mean=4.0 + nmes["chronic"].head(300))
    found = {
        "Bumps.curve": bumps.curve,
        "Bumps.table": bumps.table,
        "Bumps.to_dict": bumps.to_dict(),
        "Comparison.table": ranking.table,
        "Comparison.to_dict": ranking.to_dict(),
        "Comparison.to_dict.families": ranking.to_dict()["families"]["nb"],
        "CheckResult.to_dict": checked.to_dict(),
        "FitResult.causes": plain.causes,
        "ManyResult.table": many.table,
        "Recommendation.table": advice.table,
        "Recommendation.to_dict": advice.to_dict(),
        "RegressionRecommendation.table": row_advice.table,
        "RegressionRecommendation.to_dict": row_advice.to_dict(),
        "RegressionResult.causes": rows.causes,
        "RegressionResult.by": rows.by(),
        "RegressionResult.params": rows.params.to_dict(),
        "SourcesResult.table": sources.table,
        "TestResult.to_dict": plain.test().to_dict(),
        "lpstat compare --json": printed_json("compare", "--dataset=sparrow", "--nulls=poisson"),
        "lpstat fit --json": printed_json("fit", "--dataset=polonium"),
    }
    for result in (plain, rows):
        kind = type(result).__name__
        for method in ("augment", "conf_int", "glance", "tidy", "to_dict"):
            found[f"{kind}.{method}"] = getattr(result, method)()
        found[f"{kind}.bands"] = result.bands(n_resamples=39, rng=0).table
    return {name: list(table) for name, table in sorted(found.items())}
