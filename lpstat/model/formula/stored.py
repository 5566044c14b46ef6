"""Turns a `Coder` into plain JSON data, and back.

Rebuilding runs no code from the data. They can name only the functions in `table.ROWWISE`, and hold
only numbers, text, dates and containers of them. They hold none of the fitted rows.
"""

import datetime
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from lpstat.errors import DataError
from lpstat.limits import MAX_COEFFICIENTS
from lpstat.model.formula import tree
from lpstat.model.formula.coding import Coder
from lpstat.model.formula.layout import MOST_COLUMNS, DesignLayout, Part
from lpstat.model.formula.table import KEYWORDS, PYTHON_ROWWISE, ROWWISE, TAKE_TABLES
from lpstat.model.formula.tree import Constant, DataColumn, FunctionCall, Node, Outside
from lpstat.model.formula.variables import Variable

#: How deeply calls and containers may be nested.
MOST_DEPTH = 40
#: Calls, columns and products in all; and the numbers, levels and names.
MOST_NODES, MOST_VALUES = 50_000, 5_000_000

_ARRAYS: dict[str, type] = {"b": bool, "i": np.int64, "f": float}


def coder_as_data(coder: Coder) -> dict[str, Any]:
    """Refuse a formula that needs more than the known functions and constants."""
    data = {
        "designs": {name: _layout_data(layout) for name, layout in coder.layouts.items()},
        "trials": None,
    }
    if coder.trials is not None and not _obstacles(coder.trials.tree):
        data["trials"] = _variable_data(coder.trials)
    try:
        _Reader().coder(data)
    except DataError as error:
        raise DataError(f"The formula cannot be saved: {error}.") from None
    return data


def coder_from_data(data: object) -> Coder:
    try:
        return _Reader().coder(data)
    except DataError as error:
        raise DataError(f"The stored formula is malformed: {error}.") from None


def _layout_data(layout: DesignLayout) -> dict[str, Any]:
    return {
        "labels": list(layout.labels),
        "variables": [_variable_data(variable) for variable in layout.variables],
        "blocks": [[_part_data(part) for part in block] for block in layout.blocks],
        "picked": None if layout.picked is None else [int(k) for k in layout.picked],
    }


def _part_data(part: Part) -> dict[str, Any]:
    contrast = None
    if part.contrast is not None:
        entries = part.contrast.tocoo()
        contrast = {
            "width": int(entries.shape[1]),
            "levels": entries.row.tolist(),
            "columns": entries.col.tolist(),
            "values": entries.data.tolist(),
        }
    return {"variable": part.variable, "contrast": contrast}


def _obstacles(node: Node) -> list[str]:
    """Say what a tree uses that is neither a column, a constant nor a known function."""
    found = []
    for inner in tree.nodes_of(node):
        if isinstance(inner, FunctionCall) and inner.function.role != "rowwise":
            found.append(f"it calls {inner.function.name}, which a saved model cannot run")
        elif isinstance(inner, Outside):
            found.append(f"it uses {inner.name}, which has a value for each fitted row")
    return list(dict.fromkeys(found))


def _variable_data(variable: Variable) -> dict[str, Any]:
    try:
        if obstacles := _obstacles(variable.tree):
            raise DataError("; ".join(obstacles))
        return {
            "label": variable.label,
            "tree": _node_data(variable.tree),
            "levels": None if variable.levels is None else _value_data(list(variable.levels)),
            "width": variable.width,
        }
    except DataError as error:
        kind = "numbers" if variable.levels is None else "text"
        raise DataError(
            f"The term {variable.label:.200} cannot be saved: {error}. Put it in the data as a "
            f"column of {kind}, and fit again with that column, which gives the same fit."
        ) from None


def _node_data(node: Node) -> dict[str, Any]:
    if isinstance(node, DataColumn):
        levels = None if node.levels is None else _value_data(list(node.levels.categories))
        ordered = node.levels is not None and bool(node.levels.ordered)
        name = _value_data(node.name)
        return {"column": name, "kind": node.kind, "levels": levels, "ordered": ordered}
    if not isinstance(node, FunctionCall):
        return {"constant": _value_data(node.value, node.name)}
    return {
        "call": node.function.name,
        "arguments": [_node_data(argument) for argument in node.arguments],
        "keywords": {name: _node_data(value) for name, value in node.keywords.items()},
    }


def _value_data(value: Any, name: str = "") -> Any:
    """What JSON lacks becomes an object whose one key says what it is."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim:
        kind = value.dtype.kind.replace("u", "i")
        return {"array": [kind, list(value.shape), _value_data(value.ravel().tolist())]}
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else {"float": str(value)}
        case list() | range() | set() | frozenset() | pd.Index():
            return [_value_data(entry, name) for entry in value]
        case tuple():
            return {"tuple": _value_data(list(value), name)}
        case Mapping() | pd.Series():
            keys, values = ([pair[k] for pair in value.items()] for k in (0, 1))
            kind = "series" if isinstance(value, pd.Series) else "mapping"
            return {kind: _value_data([keys, values], name)}
        case datetime.datetime():
            return {"time": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
        case pd.Interval():
            return {"interval": _value_data([value.left, value.right, value.closed])}
    what = name or getattr(value, "__name__", f"{value!r:.60}")
    raise DataError(f"it uses {what}, a {type(value).__name__}, which a saved model cannot hold")


@contextmanager
def _checking(what: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (ValueError, TypeError, OverflowError, NotImplementedError):
        raise DataError(f"{what} is not valid") from None


def fields_of(data: Any, what: str, **kinds: Any) -> list[Any]:
    """Return the values of an object that must have just these keys, with values of these types."""
    if not isinstance(data, dict) or data.keys() != kinds.keys():
        raise DataError(f"{what} must be an object with the keys {', '.join(kinds)}")
    for key, kind in kinds.items():
        if not isinstance(data[key], kind) or (kind is int and isinstance(data[key], bool)):
            raise DataError(f"{key} of {what} has the wrong type, {type(data[key]).__name__}")
    return [data[key] for key in kinds]


class _Reader:
    def __init__(self) -> None:
        self._nodes = self._values = 0

    def _count(self, nodes: int = 0, values: int = 0, depth: int = 0) -> None:
        self._nodes, self._values = self._nodes + nodes, self._values + values
        if depth > MOST_DEPTH:
            raise DataError(f"it is nested more deeply than the limit of {MOST_DEPTH}")
        if self._nodes > MOST_NODES or self._values > MOST_VALUES:
            raise DataError(
                f"it is beyond the limits of {MOST_NODES} terms and calls, and {MOST_VALUES} values"
            )

    def coder(self, data: Any) -> Coder:
        designs, trials = fields_of(data, "a formula", designs=dict, trials=dict | None)
        if not all(isinstance(name, str) for name in designs):
            raise DataError("the name of a design must be text")
        layouts = {name: self._layout(layout) for name, layout in designs.items()}
        counted = None if trials is None else self._variable(trials)
        if counted is not None and (counted.levels is not None or counted.width != 1):
            raise DataError("the trials must be one column of numbers")
        return Coder(layouts, counted)

    def _layout(self, data: Any) -> DesignLayout:
        kinds = {"labels": list, "variables": list, "blocks": list, "picked": list | None}
        labels, written, blocks, picked = fields_of(data, "a design", **kinds)
        self._count(nodes=1 + len(blocks), values=len(labels))
        if not all(isinstance(label, str) for label in labels):
            raise DataError("the label of a column must be text")
        if not all(isinstance(block, list) for block in blocks):
            raise DataError("a block must be a list")
        variables = [self._variable(variable) for variable in written]
        parts = [[self._part(part, variables) for part in block] for block in blocks]
        layout = DesignLayout(variables, parts, labels, picked)
        # A part with no columns would hide the size of the products before it.
        widths = [layout.width_of([p for p in block if layout.width_of([p])]) for block in parts]
        if sum(widths) > MOST_COLUMNS:
            raise DataError(f"a design is beyond the limit of {MOST_COLUMNS} columns")
        width = sum(map(layout.width_of, parts))
        if picked is not None:
            width = len(self._positions(picked, width, "a picked column"))
        if width != len(labels):
            raise DataError(f"a design has {width} columns, and {len(labels)} labels")
        return layout

    def _positions(self, data: list[Any], count: int, what: str) -> list[int]:
        self._count(values=len(data))
        if not all(type(k) is int and 0 <= k < count for k in data):
            raise DataError(f"{what} must be a whole number from 0 to {count - 1}")
        return data

    def _part(self, data: Any, variables: list[Variable]) -> Part:
        self._count(nodes=1)
        position, contrast = fields_of(data, "a part", variable=int, contrast=dict | None)
        levels = variables[self._positions([position], len(variables), "a variable")[0]].levels
        if (levels is None) != (contrast is None):
            raise DataError("a factor must have contrasts, and any other variable none")
        if levels is None:
            return Part(position)
        kinds = {"width": int, "levels": list, "columns": list, "values": list}
        width, rows, columns, values = fields_of(contrast, "a contrast", **kinds)
        if not 0 <= width <= MOST_COLUMNS:
            raise DataError(f"a contrast has {width} columns")
        rows = self._positions(rows, len(levels), "a contrast's level")
        columns = self._positions(columns, width, "a contrast's column")
        self._count(values=len(levels))
        with _checking("a contrast"):
            if not all(type(v) in (int, float) and math.isfinite(v) for v in values):
                raise ValueError
            entries = np.array(values, float), (np.array(rows, int), np.array(columns, int))
            return Part(position, sparse.csr_array(entries, shape=(len(levels), width)))

    def _variable(self, data: Any) -> Variable:
        kinds = {"label": str, "tree": dict, "levels": list | None, "width": int}
        label, node, levels, width = fields_of(data, "a variable", **kinds)
        if not 0 <= width <= MOST_COLUMNS:
            raise DataError(f"{label:.200} has {width} columns")
        return Variable(label, self._node(node, 0), self._levels(levels), width)

    def _levels(self, data: list[Any] | None) -> list[Any] | None:
        levels = self._value(data, 0)
        with _checking("a list of levels"):
            if levels is not None and (not levels or len(set(levels)) < len(levels)):
                raise ValueError
        return levels

    def _node(self, data: Any, depth: int) -> Node:
        self._count(nodes=1, depth=depth)
        if isinstance(data, dict) and "constant" in data:
            return Constant(self._value(fields_of(data, "a constant", constant=object)[0], depth))
        if isinstance(data, dict) and "column" in data:
            return self._column(data)
        name, given, named = fields_of(data, "a call", call=str, arguments=list, keywords=dict)
        if name not in ROWWISE:
            raise DataError(f"it calls {name!r:.100}, which is not a known function")
        function = ROWWISE[name]
        is_ours = name not in PYTHON_ROWWISE
        if not all(isinstance(k, str) and (is_ours or k in KEYWORDS) for k in named):
            raise DataError(f"it gives {name} a keyword that is not allowed")
        arguments = tuple(self._node(argument, depth + 1) for argument in given)
        call = FunctionCall(
            function, arguments, {k: self._node(v, depth + 1) for k, v in named.items()}
        )
        # Learning leaves no such call, and in Python's integers 9**9**9 would never end.
        if all(isinstance(child, Constant) for child in call.children):
            raise DataError(f"it calls {name} on no column")
        # An array that met a column would multiply the size of the result by its own.
        constants = [child.value for child in call.children if isinstance(child, Constant)]
        if name not in TAKE_TABLES and any(map(pd.api.types.is_list_like, constants)):
            raise DataError(f"it gives {name} a list, where only a single value is allowed")
        return call

    def _column(self, data: Any) -> DataColumn:
        kinds = {"column": object, "kind": str, "levels": list | None, "ordered": bool}
        name, kind, levels, ordered = fields_of(data, "a column", **kinds)
        if kind not in get_args(tree.Kind) or (kind == "factor") != (levels is not None):
            raise DataError(f"a column has the kind {kind!r:.100}, or levels that do not suit it")
        with _checking("a column"):
            hash(name := self._value(name, 0))
            dtype = None if levels is None else pd.CategoricalDtype(self._levels(levels), ordered)
        return DataColumn(name, kind, dtype)

    def _value(self, data: Any, depth: int) -> Any:
        self._count(values=1, depth=depth)
        if isinstance(data, list):
            return [self._value(entry, depth + 1) for entry in data]
        if type(data) is int and abs(data) >= 2**63:
            raise DataError("a whole number has more than 63 bits")
        if data is None or isinstance(data, bool | int | float | str):
            return data
        if not isinstance(data, dict) or len(data) != 1:
            raise DataError(f"a {type(data).__name__} is not a value")
        [(kind, written)] = data.items()
        with _checking(f"a value of the kind {kind!r:.100}"):
            return _typed(kind, self._value(written, depth + 1))


def _typed(kind: str, data: Any) -> Any:
    match kind, data:
        case "float", "inf" | "-inf" | "nan":
            return float(data)
        case "tuple", list():
            return tuple(data)
        case "mapping", [list(keys), list(values)]:
            return dict(zip(keys, values, strict=True))
        case "series", [list(keys), list(values)]:
            return pd.Series(values, keys)
        case "array", [str(letter), list(shape), list(values)] if letter in _ARRAYS:
            is_narrow = len(shape) == 1 or (len(shape) in (2, 3) and shape[-1] <= MAX_COEFFICIENTS)
            if is_narrow and all(type(n) is int and 0 <= n <= len(values) for n in shape):
                return np.array(values, _ARRAYS[letter]).reshape(shape)
        case "time", str():
            return pd.Timestamp(datetime.datetime.fromisoformat(data))
        case "date", str():
            return datetime.date.fromisoformat(data)
        case "interval", [left, right, str(closed)]:
            return pd.Interval(left, right, closed)
    raise ValueError
