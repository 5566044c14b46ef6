"""Gets a command's data, from a file, standard input or a bundled dataset."""

import re
import sys
from argparse import Namespace
from keyword import iskeyword
from typing import Any

import pandas as pd

from lpstat import datasets
from lpstat.cli.arguments import FILE_FLAGS, UsageError
from lpstat.data.counts import Counts
from lpstat.data.frames import column_of
from lpstat.files import read_counts
from lpstat.files.frame import read_frame

_FORMULA_TOKEN = re.compile(
    r"""(?P<quote>[`'"])(?P<quoted>.*?)(?P=quote)|(?P<word>[\w.]+)(?P<call>\s*[(=])?|[(){}]"""
)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return the flags that the user set, so that the library's defaults are the only ones."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name, value in given(args, *names).items():
        raise UsageError(f"--{'no-' * (value is False)}{name} {reason}")


def check_source(args: Namespace) -> None:
    if (args.file is None) == (args.dataset is None):
        raise UsageError(
            "Give one source of data: a FILE, - for standard input, or --dataset NAME."
        )
    if args.dataset is not None:
        refuse(args, (*FILE_FLAGS, "freq", "labels"), "is for files, not --dataset. Leave it out.")


def load_counts(args: Namespace) -> Counts:
    if args.dataset is None:
        options = given(args, "column", "freq", "bins", "missing", "labels", *FILE_FLAGS)
        return read_counts(_file(args), **options)
    if args.column is None and not given(args, "bins"):
        return datasets.load(args.dataset)
    frame = datasets.load(args.dataset, as_frame=True)
    column = column_of(frame, args.column or datasets.load(args.dataset).name)
    return Counts(column, source=frame.attrs["source"], **given(args, "bins"))


def load_frame(args: Namespace) -> pd.DataFrame:
    """Read the columns that the formula mentions, under the names that it spells them with."""
    if args.dataset is not None:
        return datasets.load(args.dataset, as_frame=True)
    required, optional = _names_in(args.formula)
    required += given(args, "freq", "exposure", "offset").values()
    return read_frame(
        _file(args),
        required,
        optional,
        categories=re.findall(r"\bC\(\s*(\w+)", args.formula),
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
            plain = token["word"] and name.isidentifier() and name.islower() and not iskeyword(name)
            (required if plain or not depth else optional).append(name)
        depth += token[0].endswith(("(", "{")) - (token[0] in ")}")
    return required, optional


def _file(args: Namespace) -> Any:
    if args.file != "-":
        return args.file
    if sys.stdin is None:
        raise UsageError("Standard input is closed. Pipe the data in, or give a FILE.")
    return getattr(sys.stdin, "buffer", sys.stdin)
