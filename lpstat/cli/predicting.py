"""`lpstat predict`: a saved model's predictions for the rows of a file, as CSV."""

import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.cli import inputs, new_rows
from lpstat.cli.arguments import FILE_FLAGS, UsageError
from lpstat.cli.inputs import as_usage_error, given, refuse
from lpstat.core.arrays import Array
from lpstat.data.axis import BinAxis, LabelAxis
from lpstat.errors import check_level
from lpstat.model.distribution import Distribution, axis_of
from lpstat.model.saved.loading import SavedRegression, contents_of, load_model

# Unasked, one sample's probabilities are listed until the first tail is left, or else the second.
_TAILS, _MOST_LISTED = (1e-9, 1e-3), 10_000
# A spreadsheet runs a cell that starts with one of these signs as a formula.
_FORMULA = re.compile(r"(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$)\s*[-=+@]|[\t\r]")
_QUOTED = re.compile(r'[",;\t\r\n]')


def predictions(args: Namespace) -> str:
    _check_command(args)
    model = load_model(args.model)
    if isinstance(model, SavedRegression):
        frame, table = _of_regression(model, args)
    else:
        frame, table = _of_one_sample(model, args)
    if frame is None:
        return _as_csv(table.items())
    for name in args.keep or ():
        if name == "row" or name in table:
            raise UsageError(
                f"The output has its own column {name!r}. Rename the one in FILE, or leave it out "
                "of --keep."
            )
    kept = [(name, frame[name]) for name in args.keep or ()]
    return _as_csv([("row", frame.index), *kept, *table.items()])


def _check_command(args: Namespace) -> None:
    if args.model is None:
        raise UsageError("Give a MODEL and a FILE of rows. See `lpstat predict --help`.")
    if args.model == "-":
        raise UsageError("The MODEL must be a file. Only the rows can come from standard input.")
    if args.file is not None or args.dataset is not None:
        inputs.check_source(args)
    if args.values is not None and args.which not in (None, "prob"):
        raise UsageError(f"--values is for --which prob, not {args.which}. Leave one out.")
    if args.interval is not None:
        with as_usage_error():
            check_level("interval", args.interval)
        if _which(args) != "mean":
            raise UsageError(
                "--interval is for means. For the range of a new count, use --quantiles 0.05,0.95."
            )


def _which(args: Namespace) -> Any:
    return args.which or ("mean" if args.values is None else "prob")


def _of_regression(saved: SavedRegression, args: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    if args.file is None and args.dataset is None:
        raise UsageError("A regression predicts rows. Give a FILE, or - for standard input.")
    model_inputs = contents_of(saved).model.inputs
    settings: dict[str, Any] = given(args, "exposure", "offset") | inputs.parameters(args)
    frame, kept = new_rows.load(args, model_inputs, settings)
    options: dict[str, Any] = {"params": settings} | given(args, "sharpened")
    found: Any = saved.predict(frame, _which(args), **given(args, "values", "interval"), **options)
    table = dict(pd.DataFrame(found).items())
    if _which(args) == "prob":
        table = {f"p_{value}": chances for value, chances in table.items()}
    if args.quantiles:
        rows: Any = saved.predict(frame, "distribution", **options)
        table |= _quantiles(rows.ppf(np.array(args.quantiles)[:, None]), args)
    return kept, table


def _quantiles(found: Array, args: Namespace) -> dict[str, Any]:
    return {f"q_{level:.15g}": own for level, own in zip(args.quantiles, found, strict=True)}


def _of_one_sample(
    model: Distribution, args: Namespace
) -> tuple[pd.DataFrame | None, dict[str, Any]]:
    """Every row has the same distribution. With no rows, it is given once."""
    by_row = ("exposure", "offset", "params", "interval", "sharpened")
    refuse(args, by_row, "is for a regression, and this is a model of one sample. Leave it out.")
    axis, frame = axis_of(model), None
    if isinstance(axis, LabelAxis):
        reason = "needs counts, and this is a model of categories. Leave it out."
        refuse(args, ("values", "quantiles", *["which"] * (args.which != "prob")), reason)
    if args.file is None and args.dataset is None:
        refuse(args, ("keep", *FILE_FLAGS), "is for a FILE of rows. Give one, or leave it out.")
    else:
        frame = new_rows.load(args, None, {})[1]
    if isinstance(axis, LabelAxis) or _which(args) == "prob":
        table = _probabilities(model, args.values)
    else:
        table = {_which(args): getattr(model, _which(args))()}
    if args.quantiles:
        table |= _quantiles(model.ppf(args.quantiles), args)
    count = 1 if frame is None else len(frame)
    return frame, {name: np.full(count, value) for name, value in table.items()}


def _probabilities(model: Distribution, values: list[int] | None) -> dict[str, Any]:
    axis = axis_of(model)
    if values is None and isinstance(axis, LabelAxis | BinAxis):
        codes = np.arange(len(axis.labels if isinstance(axis, LabelAxis) else axis.centres))
        names = [f"p_{axis.label(code, code)}" for code in codes.tolist()]
        return dict(zip(names, model.pmf(axis.decode(codes)), strict=True))
    if values is None:
        first = model.support()[0]
        ends = [end for end in model.isf(_TAILS) if end - first < _MOST_LISTED]
        if not ends:
            raise UsageError(f"The model has too many values to list. Choose some {ask('values')}.")
        values = list(range(int(first), int(ends[0]) + 1))
    return dict(zip((f"p_{value}" for value in values), model.pmf(values), strict=True))


def _as_csv(columns: Iterable[tuple[str, Any]]) -> str:
    names, values = zip(*columns, strict=True)
    rows = zip(*(map(_cell, pd.Series(own).tolist()) for own in values), strict=True)
    return "\n".join(map(",".join, [map(_cell, names), *rows]))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    text = "" if pd.isna(value) else str(value)
    text = f"'{text}" if _FORMULA.match(text) else text
    # Where the list separator is a semicolon or a tab, that would begin a new cell too.
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text
