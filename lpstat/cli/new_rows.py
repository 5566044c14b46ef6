"""Reads the rows to predict, with each column as the saved model knows it."""

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lpstat import datasets
from lpstat.audience import ask
from lpstat.cli import inputs
from lpstat.cli.arguments import FILE_FLAGS
from lpstat.cli.inputs import given
from lpstat.data.dates import read_dates
from lpstat.data.frames import columns_of
from lpstat.errors import DataError, warn
from lpstat.files.frame import read_frame
from lpstat.model.formula import tree
from lpstat.model.formula.table import FOR_GAPS
from lpstat.model.formula.tree import Constant, DataColumn, FunctionCall
from lpstat.model.formula.variables import Variable
from lpstat.model.inputs.columns import complete_rows
from lpstat.model.predicting.new_rows import ModelInputs
from lpstat.report.numbers import plural

_TRUTHS = {"true": 1.0, "false": 0.0}


def load(
    args: Namespace, model: ModelInputs | None, settings: Mapping[str, object]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns that the model reads, and those to `--keep` as the file has them."""
    layouts = model.coder.layouts.values() if model else ()
    variables = [variable for layout in layouts for variable in layout.variables]
    nodes = [node for variable in variables for node in tree.nodes_of(variable.tree)]
    kinds = {node.name: node.kind for node in nodes if isinstance(node, DataColumn)}
    levels = dict(pair for variable in variables for pair in _levels(variable))
    needs = {**(model.needs if model else {}), **settings}
    trials = []
    if model and model.coder.trials and model.trials not in settings:
        trials = tree.columns_of(model.coder.trials.tree)
    numeric = [value for value in needs.values() if isinstance(value, str)]
    used, keep = list(dict.fromkeys([*kinds, *numeric])), args.keep or []
    # Levels are read as they are written, since 01 and 1 may be two of them. Fractions need
    # the file's decimal mark.
    texts = [name for name, own in levels.items() if not _has_fractions(own)]
    texts += [name for name, kind in kinds.items() if kind in ("text", "date")]
    texts = [name for name in texts if name not in numeric]
    texts += [name for name in keep if name not in (*used, *trials)]
    if numbered := [
        name for name in used if str(name).isdecimal() and name not in settings.values()
    ]:
        warn(
            f"The model knows a column only as {numbered[0]}. Unless that is its name, it must be "
            "in the same place as in the file that was fitted."
        )
    scales = [name for name, kind in kinds.items() if kind in ("integer", "number")]
    scales = [*numeric, *(name for name in [*scales, *trials] if name not in texts)]
    frame = _read(args, [*used, *keep], trials, texts, scales)
    strict_names = {
        *tree.columns_of(*(v.tree for v in variables if not _fills_gaps(v))),
        *numeric,
        *trials,
    }
    frame = _complete(frame, [name for name in frame if name in strict_names], args)
    kept, frame = frame[list(dict.fromkeys(keep))], frame.copy()
    for name in kinds:
        if name in levels:
            frame[name] = _as_levels(frame[name], levels[name])
        elif kinds[name] == "date" and frame[name].dtype.kind != "M":
            frame[name] = read_dates(frame[name].to_numpy(object), f"The column {name!r}")
    return frame, kept


def _read(
    args: Namespace, names: list[Any], optional: list[Any], texts: list[Any], numeric: list[str]
) -> pd.DataFrame:
    if args.dataset is not None:
        frame = datasets.load(args.dataset, as_frame=True)
        columns_of(frame, names)  # refuses an unknown one
        return frame.set_axis(frame.index + 1)
    spelt = {str(name): name for name in [*names, *optional]}
    # With no column in use, the first supplies the rows.
    required = [*map(str, names)] or ["1"]
    frame = read_frame(
        inputs.file_of(args),
        required,
        [*map(str, optional)],
        categories=[*map(str, texts)],
        labels=[*map(str, texts)] + ["1"] * (not names),
        scales=numeric,
        freq=False,
        has_counts=False,
        missing="drop",
        **given(args, *FILE_FLAGS),
    )
    return frame.rename(columns=spelt)


def _fills_gaps(variable: Variable) -> bool:
    return any(function.name in FOR_GAPS for function in tree.functions_of(variable.tree))


def _has_fractions(levels: Sequence[Any]) -> bool:
    return any(isinstance(level, float) and not level.is_integer() for level in levels)


def _complete(frame: pd.DataFrame, names: list[Any], args: Namespace) -> pd.DataFrame:
    remedy = f"Pass {ask(missing='drop')} to leave such rows out."
    complete = complete_rows([frame[names]], None if args.missing == "drop" else remedy)
    if not complete.any():
        raise DataError("Every row has a missing value. Pass at least one complete row.")
    if not complete.all():
        warn(f"Left out {plural(int((~complete).sum()), 'row')} with a missing value.")
    return frame[complete].infer_objects()


def _levels(variable: Variable) -> Iterator[tuple[Any, Sequence[Any]]]:
    """Yield each column whose values are matched to levels, with those levels."""
    for node in tree.nodes_of(variable.tree):
        if isinstance(node, DataColumn) and node.kind == "logical":
            yield node.name, [False, True]
        elif isinstance(node, DataColumn) and node.levels is not None:
            yield node.name, list(node.levels.categories)
        elif isinstance(node, DataColumn) and node is variable.tree:
            if variable.levels is not None and node.kind == "any":
                yield node.name, variable.levels
        elif isinstance(node, FunctionCall) and node.function.name == "interaction":
            yield from _crossed_levels(node, variable.levels or ())
        elif isinstance(node, FunctionCall) and isinstance(own := node.children[0], DataColumn):
            levels = node.keywords.get("levels")
            if isinstance(levels, Constant) and own.kind == "any":
                yield own.name, levels.value


def _crossed_levels(call: FunctionCall, crossed: Sequence[Any]) -> Iterator[tuple[Any, list[str]]]:
    """Take the levels of an interaction apart, unless its separator is within them too."""
    separator = str(getattr(call.keywords.get("sep"), "value", "")) or "."
    parts = [str(level).split(separator) for level in crossed]
    if {*map(len, parts)} == {len(call.arguments)}:
        for own, levels in zip(call.arguments, zip(*parts, strict=True), strict=True):
            if isinstance(own, DataColumn) and own.kind == "any":
                yield own.name, list(dict.fromkeys(levels))


def _as_levels(column: pd.Series, levels: Sequence[Any]) -> pd.Series:
    """Take a level as it is written, or else the only one that is the same number.

    A spreadsheet turns the code 01 into 1, and the reverse is as common.
    """
    written, numbers = {str(level): level for level in levels}, dict[float | None, list[Any]]()
    for level in levels:
        numbers.setdefault(_number(level), []).append(level)
    numbers.pop(None, None)

    def level_of(value: Any) -> Any:
        alike = numbers.get(_number(value), [])
        return written.get(str(value), alike[0] if len(alike) == 1 else value)

    codes, distinct = pd.factorize(column.astype(object))
    found = np.fromiter([*map(level_of, distinct), np.nan], object)[codes]
    return pd.Series(pd.Categorical(found, pd.Index(found, object).dropna().unique()), column.index)


def _number(value: Any) -> float | None:
    with suppress(ValueError, TypeError):
        text = str(value).strip().lower()
        return _TRUTHS[text] if text in _TRUTHS else float(text)
    return None
