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
from lpstat.cli.stored_text import as_used
from lpstat.core.arrays import Array
from lpstat.data.counts import Counts, table_of
from lpstat.data.frames import column_of
from lpstat.errors import DataError, warn
from lpstat.files.counting import AmountCounter, count_file
from lpstat.files.frame import read_frame
from lpstat.files.options import FileOptions
from lpstat.files.source import File
from lpstat.model.formula.table import ROWWISE
from lpstat.nulls.base import Family
from lpstat.nulls.registry import registry

_FORMULA_TOKEN = re.compile(
    r"""(?P<quote>[`'"])(?P<quoted>.*?)(?P=quote)|%\w*%|"""
    r"(?P<word>[\w.]+)(?P<call>\s*(?:\(|=(?!=)))?|[(){}]"
)
_FACTOR = re.compile(r"""\b(?:C|factor|ordered)\(\s*(?:Q\(\s*['"](.*?)['"]|`(.*?)`|([\w.]+))""")
# These name a column with a value for each row, so the counts cannot be tabulated.
_BY_ROW = ("exposure", "offset", "weights", "time", "groups")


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
    if given(args, "labels") and given(args, "bins"):
        raise UsageError("--bins is for measurements, not --labels. Leave one out.")
    with as_usage_error():
        FileOptions(**given(args, *FILE_FLAGS))


def parameters(args: Namespace) -> dict[str, Any]:
    """Return what was given with --param."""
    found = dict(args.params or ())
    if len(found) < len(args.params or ()):
        raise UsageError("--param gives one parameter twice. Give each once.")
    return found


def load(args: Namespace) -> tuple[Counts | str, dict[str, Any]]:
    """Return the counts; or a formula, and the arguments that go with it."""
    by_row = given(args, *_BY_ROW)
    formula = getattr(args, "formula", None)
    if formula is not None:
        refuse(args, ("column", "labels"), "has no meaning with --formula. Leave it out.")
        if "~" not in formula:
            raise UsageError(f'--formula {formula!r} has no ~. Write it as in "y ~ a + b".')
    elif by_row:
        formula = _formula_of_column(args, ask(next(iter(by_row))))
    else:
        return _load_counts(args), {}
    data = _load_frame(args, formula)
    return formula, by_row | given(args, "bins", "missing") | {
        "data": data,
        "freq": args.freq or None,
    }


def _formula_of_column(args: Namespace, flag: str) -> str:
    refuse(args, ("labels",), f"has no meaning with {flag}. Leave it out.")
    column = args.column or (args.dataset and datasets.load(args.dataset).name)
    if not column:
        raise UsageError(f"{flag} needs --column or --formula, to say which are the counts.")
    if "`" in column:
        raise UsageError(f"With {flag}, give --column {column!r} by its number, or rename it.")
    # Between backticks a name is looked up, never evaluated.
    return f"{column} ~ 1" if column.isidentifier() and column.islower() else f"`{column}` ~ 1"


def _load_counts(args: Namespace) -> Counts:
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
    return count_file(file_of(args), options, **columns, count_amounts=counter)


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


def _load_frame(args: Namespace, formula: str) -> pd.DataFrame:
    """Read the columns that the command mentions, under the names that it spells them with."""
    if args.dataset is not None:
        return datasets.load(args.dataset, as_frame=True)
    # A parameter may have a formula of its own, or a column with a value for each row.
    settings = [v for name, v in getattr(args, "params", None) or () if name != "dist"]
    texts = [value for value in settings if isinstance(value, str)]
    formulas = " ".join([formula, *(text for text in texts if text.startswith("~"))])
    required, optional = _names_in(formulas)
    columns = [text for text in texts if not text.startswith("~")]
    required += columns
    required += filter(None, given(args, "freq", "exposure", "offset", "weights", "time").values())
    groups = [*given(args, "groups").values()]
    frame = read_frame(
        file_of(args),
        [*required, *groups],
        optional,
        categories=["".join(name) for name in _FACTOR.findall(formulas)] + groups,
        labels=[name for name in groups if name not in (*required, *optional)],
        scales=[*given(args, "exposure", "offset", "weights", "time").values(), *columns],
        freq=args.freq,
        **given(args, "missing", *FILE_FLAGS),
    )
    others = {k: v for k, v in getattr(args, "params", None) or () if str(v).startswith("~")}
    return as_used(frame, formula, others)


def _names_in(formula: str) -> tuple[list[str], list[str]]:
    """Find the words that must be columns, and those that may be."""
    required: list[str] = []
    optional: list[str] = []
    depth = 0
    for token in _FORMULA_TOKEN.finditer(formula):
        name = token["quoted"] or token["word"]
        if name == "." and not depth:
            raise UsageError("--formula cannot use '.' for the other columns. Name each of them.")
        if owner := _owner(token):
            optional += [owner, name]
        elif name and not token["call"] and (token["quoted"] or not name[0].isdigit()):
            # Within a call, "good", True, Sum, np.pi and `or` need not be columns.
            word = token["word"] and name.isidentifier() and name.islower()
            plain = word and not iskeyword(name) and name != "pi"
            (required if plain or not depth else optional).append(name)
        depth += token[0].endswith(("(", "{")) - (token[0] in ")}")
    return required, optional


def _owner(token: re.Match[str]) -> str | None:
    """Return the column in a word such as day.dt.month or x.clip."""
    word = (token["word"] or "") + "()" * (token["call"] or "").endswith("(")
    owners = (word.removesuffix(end) for end in ROWWISE if end[0] == "." and word.endswith(end))
    return next((owner for owner in owners if owner != "np"), None)


def file_of(args: Namespace) -> File:
    if args.file != "-":
        return args.file
    if sys.stdin is None:
        raise UsageError("Standard input is closed. Pipe the data in, or give a FILE.")
    return getattr(sys.stdin, "buffer", sys.stdin)
