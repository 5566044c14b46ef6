"""One variable of a formula, such as log(x), as a tree of calls; and how it learns and is computed.

Learning rewrites the tree. A summary such as mean(x) becomes a constant, and scale(x) becomes a
call that is given its centre. So a new row is coded by itself, and only the tree need be stored.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.containers import with_index
from lpstat.errors import DataError
from lpstat.model.formula import summaries
from lpstat.model.formula.factors import as_marked
from lpstat.model.formula.table import PYTHON_SUMMARIES, ROWWISE, TAKE_TABLES, Function
from lpstat.model.formula.values import (
    entry,
    fitted_positions,
    gaps_in,
    is_factor,
    is_logical,
    logical,
    numbers,
)

#: What a column held in the fit. "any" is for one whose values are only matched to levels.
Kind = Literal["any", "integer", "number", "logical", "factor", "text", "date"]
_WORDS = {"logical": "booleans", "factor": "text or categories", "date": "dates"}


@dataclass(frozen=True, eq=False)
class DataColumn:
    name: Any
    #: None until it has been learnt.
    kind: Kind | None = None
    levels: pd.CategoricalDtype | None = None

    def learnt(self, frame: pd.DataFrame) -> "DataColumn":
        column = frame[self.name]
        kind = self.kind or _kind_of(column)
        return DataColumn(self.name, kind, column.dtype if kind == "factor" else None)

    def values(self, frame: pd.DataFrame) -> Any:
        """Return the column as the kind that it was in the fit, or refuse it."""
        column, what = frame[self.name], str(self.name)
        found, gaps = _kind_of(column), gaps_in(column)
        if self.kind == "logical" or (self.kind == "any" and found == "logical"):
            truth = fitted_positions(column, [False, True], what, frame.index) == 1
            return logical(pd.Series(truth, frame.index), gaps)
        if self.levels is not None and column.dtype is not self.levels:
            codes = fitted_positions(column, self.levels.categories, what, frame.index)
            return pd.Series(pd.Categorical.from_codes(codes, dtype=self.levels), frame.index)
        if self.kind in ("any", "factor"):
            return column
        if self.kind == "text" and found in ("text", "factor"):
            return column.astype(object)
        if self.kind == found == "date":
            return column.astype(column.cat.categories.dtype) if is_factor(column) else column
        if self.kind in ("integer", "number") and found in ("integer", "number"):
            is_whole = self.kind == "integer" and (
                found == "integer" or ((column % 1 == 0) & (column.abs() < 2**53)).all()
            )
            return column.astype(np.int64 if is_whole else float)
        held = _WORDS.get(found, "text" if found == "text" else "numbers")
        wanted = {"text": "text", "date": "dates"}.get(str(self.kind), "numbers")
        raise DataError(
            f"the column {self.name!r} holds {held}, such as {entry(column, gaps.argmin())!r:.60}, "
            f"but the model was fitted with {wanted} there. Convert it to {wanted}."
        )


def _kind_of(column: pd.Series) -> Kind:
    values = column.cat.categories if is_factor(column) else column
    letter = values.dtype.kind
    if letter in "mM":
        return "date"
    if is_logical(values) or (letter == "O" and pd.api.types.infer_dtype(values) == "boolean"):
        return "factor" if is_factor(column) and values.tolist() == [True, False] else "logical"
    if is_factor(column):
        return "factor"
    return "integer" if letter in "iu" else "number" if letter == "f" else "text"


@dataclass(frozen=True, eq=False)
class Constant:
    value: Any
    #: That of the caller's variable from which it came, if any.
    name: str = ""


@dataclass(frozen=True, eq=False)
class Outside:
    """A variable of the caller's own that has an entry for each fitted row."""

    value: Any
    name: str

    def values(self, rows: pd.Index) -> Any:
        labelled = with_index(self.value)
        has_index = isinstance(labelled, pd.Series | pd.DataFrame)
        if len(self.value) != len(rows) or (has_index and not labelled.index.equals(rows)):
            raise DataError(
                f"it uses {self.name}, which is not a column of the data, and has other rows, or "
                f"the same in another order. Put it in the data, as in data.assign({self.name}=...)"
            )
        return self.value


@dataclass(frozen=True, eq=False)
class FunctionCall:
    function: Function
    arguments: tuple["Node", ...]
    keywords: Mapping[str, "Node"] = field(default_factory=dict)

    @property
    def children(self) -> list["Node"]:
        return [*self.arguments, *self.keywords.values()]

    def with_children(self, children: list["Node"]) -> "FunctionCall":
        given, named = self.parted(children)
        return FunctionCall(self.function, tuple(given), named)

    def run(self, values: list[Any]) -> Any:
        """As in R, a column that meets a matrix meets each of the matrix's columns."""
        if self.function.role == "rowwise" and self.function.name not in TAKE_TABLES:
            pairs = zip(self.children, values, strict=True)
            ranks = [0 if isinstance(c, Constant) else getattr(v, "ndim", 0) for c, v in pairs]
            if {1, 2} <= {*ranks}:
                ranked = zip(ranks, values, strict=True)
                values = [numbers(v).reshape(len(v), -1) if rank else v for rank, v in ranked]
        given, named = self.parted(values)
        return self.function.run(*given, **named)

    def parted(self, values: list[Any]) -> tuple[list[Any], dict[str, Any]]:
        """Part a value for each child into the arguments and the keywords."""
        count = len(self.arguments)
        return values[:count], dict(zip(self.keywords, values[count:], strict=True))


Node: TypeAlias = DataColumn | Constant | Outside | FunctionCall


def nodes_of(node: Node) -> Iterator[Node]:
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.children) if isinstance(node, FunctionCall) else ()


def bare(node: Node) -> Node:
    """Return what is inside any I(...)."""
    while isinstance(node, FunctionCall) and node.function.name == "I" and node.children:
        node = node.children[0]
    return node


def columns_of(*nodes: Node) -> list[Any]:
    every = (inner for node in nodes for inner in nodes_of(node))
    return list(dict.fromkeys(inner.name for inner in every if isinstance(inner, DataColumn)))


def functions_of(node: Node) -> list[Function]:
    """Return those that it calls on a column."""
    return [n.function for n in nodes_of(node) if isinstance(n, FunctionCall) and columns_of(n)]


def computed(node: Node, frame: pd.DataFrame) -> Any:
    """Compute a tree that has been learnt."""
    match node:
        case DataColumn():
            return node.values(frame)
        case Constant():
            return node.value
        case Outside():
            return node.values(frame.index)
    value = node.run([computed(child, frame) for child in node.children])
    shape = getattr(value, "shape", ())
    if node.function.role == "rowwise" and len(shape) > 2:
        raise DataError("it gives an array with more than two dimensions")
    return value


class Learning:
    """Learns from `frame`, which is `table` at the positions `rows`, each counted `freq` times."""

    def __init__(self, table: pd.DataFrame, rows: Array, frame: pd.DataFrame, freq: Array) -> None:
        self._all, self._rows, self._frame, self._freq = table.index, rows, frame, freq

    def __call__(self, node: Node) -> tuple[Node, Any]:
        """Return the tree that codes any rows, and its value on these."""
        if isinstance(node, DataColumn):
            return (column := node.learnt(self._frame)), column.values(self._frame)
        if not isinstance(node, FunctionCall):
            return self._constant(node.value, node.name)
        pairs = [self(child) for child in node.children]
        node = node.with_children([child for child, _ in pairs])
        function, (given, named) = node.function, node.parted([value for _, value in pairs])
        if hasattr(function.run, "__patsy_stateful_transform__"):
            transform = function.run.__patsy_stateful_transform__()
            transform.memorize_chunk(*given, **named)
            transform.memorize_finish()
            node = replace(node, function=function._replace(run=transform.transform))
        if function.role == "summary":
            return self._constant(function.run(self._freq, *given, **named))
        if function.role == "learner":
            step = function.run(self._freq, *given, **named)
            given = given if step.function == "tensor" else given[:1]
            named = step.constants
            constants = {name: Constant(value) for name, value in named.items()}
            node = FunctionCall(ROWWISE[step.function], node.arguments[: len(given)], constants)
        value = node.run([*given, *named.values()])
        if function.name == "C" and as_marked(value):  # the levels and contrasts are kept apart
            return node.arguments[0], value
        if all(isinstance(child, Constant) for child in node.children):
            names = (child.name for child in node.children if isinstance(child, Constant))
            return self._constant(value, next(filter(None, names), ""))
        kind = function.name.removesuffix("()").rpartition(".")[2]
        if kind in PYTHON_SUMMARIES and np.shape(value)[:1] != (len(self._frame),):
            if (self._freq != 1).any() and not kind.endswith(("min", "max", "ptp")):
                value = summaries.in_place_of(function.name, self._freq, *given, **named)
            return self._constant(value)
        return node, value

    def _constant(self, value: Any, name: str = "") -> tuple[Node, Any]:
        """Tell one that has an entry for each row from a look-up table, or a list of knots."""
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
        is_array = isinstance(shape, tuple) and len(shape) > 0
        if not (name and is_array and len(value) in (len(self._all), len(self._frame))):
            return Constant(value, name), value
        outside = Outside(value, name)
        if len(value) != len(self._all) or np.array_equal(self._rows, np.arange(len(value))):
            return outside, outside.values(self._frame.index)
        return outside, taken(outside.values(self._all), self._rows)


def taken(value: Any, rows: Array) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows]
    return (np.asarray(value) if isinstance(value, list | tuple) else value)[rows]
