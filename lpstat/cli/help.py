"""What ``--help`` says after the flags: the choices, and examples."""

import textwrap
from collections.abc import Iterable
from typing import get_args

from lpstat import datasets
from lpstat.errors import collected_warnings
from lpstat.nulls.registry import registry
from lpstat.results.base import PlotKind

_WIDTH = 79

#: Those with a bundled dataset run as they stand.
EXAMPLES = {
    "fit": [
        "--dataset polonium --null poisson",
        "--dataset earthquakes --report earthquakes.html",
        "--dataset spiegel --null binomial --param size=5 --explain",
        '--dataset nmes --formula "hospital ~ health" --null nb',
        "--dataset earthquakes --null nb --time year",
        '--dataset nmes --formula "hospital ~ health" --cov-type HC0 --exponentiate',
        'visits.csv --formula "visits ~ age" --null nb --save model.json',
        "visits.csv --column visits --null nb --plot visits.png",
        "table.csv --column nests --freq plots",
    ],
    "recommend": [
        "--dataset nmes --report nmes.html",
        "--dataset earthquakes --nulls nb,discrete_lognormal",
        '--dataset earthquakes --formula "quakes ~ ns(year, 4)"',
        "visits.csv --column visits --save model.json",
    ],
    "predict": [
        "model.json visits.csv",
        "model.json visits.csv --interval 0.95 --keep name",
        "model.json visits.csv --values 0:3 --quantiles 0.05,0.95",
    ],
    "compare": [
        "--dataset earthquakes --nulls poisson,nb,geometric",
        "--dataset sparrow --nulls poisson,binomial --report sparrow.html",
        '--dataset earthquakes --formula "quakes ~ year" --nulls poisson,nb',
        "visits.csv --column visits --json",
    ],
    "families": ["", "--json"],
    "datasets": ["", "--json"],
}


def epilog(command: str | None) -> str:
    """Return the end of a command's help, or of the program's."""
    if command is None:
        first = _examples((name, lines[0]) for name, lines in EXAMPLES.items())
        return f"{first}\n\n`lpstat fit --help` shows a command's flags, and more examples."
    sections = []
    if command not in ("families", "datasets"):
        with collected_warnings():  # `lpstat families` tells of a plugin that failed
            sections += [_choices("families", registry().families)] * (command != "predict")
        sections.append(_choices("datasets", datasets.names()))
    if command == "fit":
        sections.append(_choices("kinds of plot (not all suit every fit)", get_args(PlotKind)))
    return "\n\n".join([*sections, _examples((command, line) for line in EXAMPLES[command])])


def _choices(heading: str, names: Iterable[str]) -> str:
    listed = textwrap.fill(", ".join(names), _WIDTH, initial_indent="  ", subsequent_indent="  ")
    return f"{heading}:\n{listed}"


def _examples(calls: Iterable[tuple[str, str]]) -> str:
    return "\n".join(["examples:", *(f"  lpstat {name} {line}".rstrip() for name, line in calls)])
