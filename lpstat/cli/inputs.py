"""Gets a command's data, from a file, standard input or a bundled dataset."""

import contextlib
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from keyword import iskeyword
from typing import Any

import pandas as pd

from lpstat import datasets
from lpstat.audience import ask
from lpstat.cli.arguments import FILE_FLAGS, UsageError
from lpstat.core.arrays import Array
from lpstat.data.counts import Counts, table_of
from lpstat.data.frames import column_of
from lpstat.errors import DataError, warn
from lpstat.files.counting import AmountCounter, count_file
from lpstat.files.frame import read_frame
from lpstat.files.options import FileOptions
from lpstat.files.source import File
from lpstat.nulls.base import Family
from lpstat.nulls.registry import registry

_FORMULA_TOKEN = re.compile(
    r"""(?P<quote>[`'"])(?P<quoted>.*?)(?P=quote)|(?P<word>[\w.]+)(?P<call>\s*[(=])?|[(){}]"""
)
_FACTOR = re.compile(r"""\bC\(\s*(?:Q\(\s*['"](.*?)['"]|`(.*?)`|([\w.]+))""")


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return the flags that the user set, so that the library's defaults are the only ones."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: Namespace, names: tuple[str, ...], reason: str) -> None:
    if found := given(args, *names):
        name, value = next(iter(found.items()))
        raise UsageError(f"{ask(**{name: False}) if value is False else ask(name)} {reason}")


@contextlib.contextmanager
def as_usage_error() -> Iterator[None]:
    """Blame the command, not the data, for what the library refuses here."""
    try:
        yield
    except DataError:
        raise
    except ValueError as error:
        raise UsageError(str(error)) from error


def check_source(args: Namespace) -> None:
    if (args.file is None) == (args.dataset is None):
        raise UsageError(
            "Give one source of data: a FILE, - for standard input, or --dataset NAME."
        )
    if args.dataset is not None:
        refuse(args, (*FILE_FLAGS, "freq", "labels"), "is for files, not --dataset. Leave it out.")
    if args.labels and given(args, "bins"):
        raise UsageError("--bins is for measurements, not --labels. Leave one out.")
    with as_usage_error():
        FileOptions(**given(args, *FILE_FLAGS))


def load_counts(args: Namespace) -> Counts:
    null = getattr(args, "null", None)
    family = registry().find(null) if isinstance(null, str) else None
    counter = None if given(args, "bins", "labels") else _amount_counter(family)
    if args.dataset is not None:
        return _load_dataset(args, counter)
    options = FileOptions(
        **given(args, "missing", "labels", *FILE_FLAGS),
        categorical=isinstance(null, list | dict) or bool(family and family.accepts_labels),
        amounts=counter is not None,
    )
    columns = given(args, "column", "freq", "bins")
    return count_file(_file(args), options, **columns, count_amounts=counter)


def _amount_counter(family: Family | None) -> AmountCounter | None:
    """Return the family's way to count raw amounts, if it has one, and pass on what it notes."""
    if family is None or type(family).tabulate_amounts is Family.tabulate_amounts:
        return None

    def count(amounts: Array, freq: Array, name: str | None) -> Counts | None:
        counts = family.tabulate_amounts(amounts, freq, name)
        if counts is not None and counts.source:
            warn(counts.source)
        return counts

    return count


def _load_dataset(args: Namespace, counter: AmountCounter | None) -> Counts:
    counts = datasets.load(args.dataset)
    if args.column is not None or given(args, "bins"):
        frame = datasets.load(args.dataset, as_frame=True)
        column = column_of(frame, args.column or counts.name)
        counts = Counts(column, source=frame.attrs["source"], **given(args, "bins"))
    if counter is None or counts.values.dtype.kind != "i" or table_of(counts).grouped:
        return counts
    return counter(counts.values, counts.freq, counts.name) or counts


def load_frame(args: Namespace) -> pd.DataFrame:
    """Read the columns that the formula mentions, under the names that it spells them with."""
    if args.dataset is not None:
        return datasets.load(args.dataset, as_frame=True)
    required, optional = _names_in(args.formula)
    required += filter(None, given(args, "freq", "exposure", "offset").values())
    return read_frame(
        _file(args),
        required,
        optional,
        categories=["".join(name) for name in _FACTOR.findall(args.formula)],
        freq=args.freq,
        **given(args, "missing", *FILE_FLAGS),
    )


def _names_in(formula: str) -> tuple[list[str], list[str]]:
    """Find the words that must be columns, and those that may be."""
    required: list[str] = []
    optional: list[str] = []
    depth = 0
    for token in _FORMULA_TOKEN.finditer(formula):
        name = token["quoted"] or token["word"]
        if name == "." and not depth:
            raise UsageError("--formula cannot use '.' for the other columns. Name each of them.")
        if name and not token["call"] and (token["quoted"] or not name[0].isdigit()):
            # Within a call, "good", True, Sum, np.pi and `or` need not be columns.
            word = token["word"] and name.isidentifier() and name.islower()
            plain = word and not iskeyword(name) and name != "pi"
            (required if plain or not depth else optional).append(name)
        depth += token[0].endswith(("(", "{")) - (token[0] in ")}")
    return required, optional


def _file(args: Namespace) -> File:
    if args.file != "-":
        return args.file
    if sys.stdin is None:
        raise UsageError("Standard input is closed. Pipe the data in, or give a FILE.")
    return getattr(sys.stdin, "buffer", sys.stdin)
