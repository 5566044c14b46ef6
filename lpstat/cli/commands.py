"""The commands. Each returns the text to print and the files to write, and writes nothing."""

import io
import json
import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lpstat
from lpstat.audience import PYTHON, addressing
from lpstat.cli import inputs
from lpstat.cli.arguments import UsageError
from lpstat.cli.inputs import as_usage_error, given, refuse
from lpstat.cli.messages import one_line, page_reader
from lpstat.cli.outputs import check_targets
from lpstat.errors import check_level
from lpstat.nulls.base import title_of
from lpstat.nulls.registry import registry
from lpstat.report.page import html_page
from lpstat.report.summary import Block, Grid, Lines, Summary

Output = tuple[str, dict[Path, bytes]]

_DOTS_PER_INCH = 150


def fit(args: Namespace) -> Output:
    _check_command(args)
    if not (args.plot or args.report):
        refuse(args, ("kind",), "chooses a plot. Add --plot or --report.")
    options = _null(args) | given(args, "m", "select", "form", "support", "truncate", "alpha")
    options |= given(args, "cov_type", "maxlags")
    x, arguments = inputs.load(args)
    result = lpstat.fit(x, **arguments, **options)
    return _present(
        args,
        result,
        lambda: result.summary(explain=args.explain, exponentiate=args.exponentiate),
        lambda: result.plot() if args.kind is None else _one_plot(result, args),
    )


def _one_plot(result: Any, args: Namespace) -> Any:
    with as_usage_error():  # the kinds that exist depend on the result
        return result.plot(args.kind).figure


def recommend(args: Namespace) -> Output:
    _check_command(args)
    options = _null(args) | given(args, "nulls", "truncate")
    if args.params and args.null is None:
        raise UsageError("--param belongs to a null. Add --null.")
    x, arguments = inputs.load(args)
    result = lpstat.recommend(x, **arguments, **options)
    return _present(args, result, lambda: result.summary(args.explain), result.plot)


def predict(args: Namespace) -> Output:
    from lpstat.cli.predicting import predictions  # formulas are slow to import

    return predictions(args), {}


def compare(args: Namespace) -> Output:
    _check_command(args)
    x, arguments = inputs.load(args)
    result = lpstat.compare(x, **arguments, **given(args, "nulls", "truncate", "alpha"))
    return _present(args, result, result.summary, result.plot)


def families(args: Namespace) -> Output:
    found = registry()
    listed: dict[str, dict[str, Any]] = {
        name: {
            "title": title_of(family),
            "aliases": list(family.aliases),
            "parameters": [parameter.name for parameter in family.parameters],
            "origin": found.origins[name],
        }
        for name, family in found.families.items()
    }
    if args.json:
        return _json({"families": listed, "failures": found.failures}), {}
    rows = [
        (name, ", ".join(entry["parameters"]), entry["origin"]) for name, entry in listed.items()
    ]
    aliases = [
        f"{name} is also called {' or '.join(entry['aliases'])}."
        for name, entry in listed.items()
        if entry["aliases"]
    ]
    blocks: list[Block] = [Grid(("name", "parameters", "from"), rows, "lll"), " ".join(aliases)]
    if found.failures:
        failures = [f"- {origin}: {reason}" for origin, reason in found.failures.items()]
        blocks.append(Lines(["Plugins that failed:", *failures]))
    return Summary("Families", blocks).as_text(), {}


def datasets(args: Namespace) -> Output:
    listed = {}
    for name in lpstat.datasets.names():
        counts, description = lpstat.datasets.load(name), lpstat.datasets.describe(name)
        listed[name] = {"nobs": counts.nobs, "description": description, "source": counts.source}
    if args.json:
        return _json(listed), {}
    rows = [(name, str(entry["nobs"]), str(entry["description"])) for name, entry in listed.items()]
    sources = [f"- {name}: {entry['source']}" for name, entry in listed.items()]
    blocks: list[Block] = [Grid(("name", "n", "what"), rows, "lrl"), Lines(["Sources:", *sources])]
    return Summary("Datasets", blocks).as_text(), {}


def _check_command(args: Namespace) -> None:
    inputs.check_source(args)
    if given(args, "alpha"):
        with as_usage_error():
            check_level("alpha", args.alpha)
    for flag in ("explain", "exponentiate"):
        if getattr(args, flag, False) and args.json and not args.report:
            raise UsageError(f"--{flag} is for the summary, which --json replaces. Leave one out.")
    targets = given(args, "plot", "report", "save")
    check_targets({f"--{flag}": path for flag, path in targets.items()}, args.file)


def _null(args: Namespace) -> dict[str, Any]:
    """Return the arguments `null` and `params`, as far as the user gave them."""
    options = given(args, "null")
    if args.params:
        options["params"] = inputs.parameters(args)
    if isinstance(args.null, dict) and not args.labels and all(map(str.isdecimal, args.null)):
        options["null"] = {int(value): share for value, share in args.null.items()}
    return options


def _present(
    args: Namespace, result: Any, summary: Callable[[], Summary], plot: Callable[[], Any]
) -> Output:
    files = {}
    if given(args, "save"):
        result.save(saved := io.BytesIO())
        files[args.save] = saved.getvalue()
    formats = {path: "png" for path in [args.report] if path}
    formats |= {path: path.suffix[1:].lower() for path in [args.plot] if path}
    # A result may keep a sentence as it first built it. The page's wording is true in a shell, and
    # the shell's is true in JSON, so they are built in this order.
    with addressing(page_reader(args)):
        for_page = summary() if args.report else None
    pictures = _draw(plot, set(formats.values())) if formats else {}
    files |= {path: pictures[suffix] for path, suffix in formats.items()}
    if for_page is not None:
        files[args.report] = _page(args, for_page, pictures["png"]).encode()
    if not args.json:
        return summary().as_text(), files
    with addressing(PYTHON):
        return _json(result.to_dict()), files


def _page(args: Namespace, summary: Summary, png: bytes) -> str:
    source = "standard input" if args.file == "-" else args.dataset or Path(args.file).name
    footer = f"Made by lpstat {lpstat.__version__}."
    if args.dataset:
        footer += f" Data: {lpstat.datasets.load(args.dataset).source}."
    cautions = [one_line(message) for message in dict.fromkeys(args.warnings)]
    return html_page(source, summary, png, footer, cautions)


def _draw(plot: Callable[[], Any], formats: set[str]) -> dict[str, bytes]:
    # A notebook passes on a backend that this environment may lack, and no window is wanted.
    os.environ["MPLBACKEND"] = "agg"
    from matplotlib import pyplot

    figure, pictures = plot(), {}
    for suffix in formats:
        picture = io.BytesIO()
        figure.savefig(picture, format=suffix, dpi=_DOTS_PER_INCH)
        pictures[suffix] = picture.getvalue()
    pyplot.close(figure)
    return pictures


def _json(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False)
