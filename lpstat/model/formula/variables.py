"""`Expression`, a variable as the user wrote it, and `Variable`, what it learnt from the rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError, warn
from lpstat.limits import MAX_EXPANDED_ROWS
from lpstat.model.formula import contrasts, tree
from lpstat.model.formula.factors import Marked, as_marked, categorical
from lpstat.model.formula.table import COMPARISONS, FOR_GAPS, ROWWISE
from lpstat.model.formula.tree import DataColumn, FunctionCall, Node
from lpstat.model.formula.values import (
    fitted_positions,
    gaps_in,
    is_factor,
    is_logical,
    listed,
    numbers,
)
from lpstat.model.inputs.columns import (
    check_finite,
    complete_rows,
    in_use,
    levels_in_use,
    refuse_log_of_zero,
)

_TRUTHS = (False, True)
_FILL_IN = "Fill it in, or remove the row."
#: R makes a number of what these give, even from logicals.
_COUNTING = {"*", "abs", "pmax", "pmin"}


@contextmanager
def term_errors(label: str) -> Iterator[None]:
    """Whatever a function raises, say which term called it."""
    try:
        # A term that is not finite is reported afterwards, with its row.
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        reason = str(error) or type(error).__name__
        if isinstance(error, KeyError):
            reason = f"there is no entry {reason}"
        raise DataError(f"The term {label:.200} cannot be used: {reason.rstrip('.')}.") from None


@dataclass(frozen=True, eq=False)
class Variable:
    label: str
    tree: Node
    #: Those of a factor. Any other variable is `width` columns of numbers.
    levels: Sequence[Any] | None = None
    width: int = 1

    def refuse_gaps(self, frame: pd.DataFrame) -> None:
        """Keep a missing value from a function that would not know it for one."""
        if not all(function.takes_gaps for function in tree.functions_of(self.tree)):
            complete_rows([frame[tree.columns_of(self.tree)]], _FILL_IN)

    def values(self, frame: pd.DataFrame) -> Array:
        with term_errors(self.label):
            value = tree.computed(self.tree, frame)
            value = np.full(len(frame), value) if isinstance(value, int | float) else value
            value = _by_row(getattr(as_marked(value), "data", value), frame.index)
        return self.coded(value, frame)

    def coded(self, value: Any, frame: pd.DataFrame) -> Array:
        """Return a factor's codes, or else the numbers, shape (rows, width)."""
        if (gaps := _missing(value)).any():
            own = frame.loc[gaps, tree.columns_of(self.tree)]
            complete_rows([own], _FILL_IN)
            if self.levels is not None or is_logical(value):
                raise DataError(
                    f"The term {self.label:.200} is undefined in row {own.index[0]}. Correct the "
                    "value or the term, or remove the row."
                )
        if self.levels is not None:
            return fitted_positions(value, self.levels, f"{self.label:.200}", frame.index)
        with term_errors(self.label):
            found = numbers(value).reshape(len(frame), -1)
            if found.shape[1] != self.width:
                raise DataError(f"it gives {found.shape[1]} columns, and gave {self.width}")
        what = f"The term {self.label:.200}"
        if self.label.startswith("offset("):
            refuse_log_of_zero(found[:, 0], what, frame.index)
        check_finite(found, [what] * self.width, frame.index)
        return found


class Learnt(NamedTuple):
    """A variable, its values on the fitted rows, and what decides its columns."""

    variable: Variable
    values: Array
    contrast: Any = contrasts.Treatment()
    #: Whether it is a logical that R takes for the numbers 0 and 1.
    counts: bool = False

    def as_numbers(self) -> "Learnt":
        return Learnt(replace(self.variable, levels=None), self.values[:, None].astype(float))


@dataclass(frozen=True, eq=False)
class Expression:
    label: str
    tree: Node
    #: The columns whose values it takes as levels.
    factors: frozenset[Any] = frozenset()

    @cached_property
    def columns(self) -> list[Any]:
        return tree.columns_of(self.tree)

    @property
    def column(self) -> Any:
        """The column that it is, if it is one as it stands."""
        return self.tree.name if isinstance(self.tree, DataColumn) else None

    @property
    def may_take_text(self) -> bool:
        """Whether it makes levels or dates, calls a method, or has text to compare with."""
        return any(
            getattr(node, "kind", None) == "any"
            or (isinstance(node, tree.Constant) and isinstance(node.value, str))
            or (isinstance(node, FunctionCall) and node.function.name.startswith("."))
            for node in tree.nodes_of(self.tree)
        )

    @cached_property
    def _functions(self) -> list[Any]:
        return tree.functions_of(self.tree)

    def complete(self, frame: pd.DataFrame, freq: Array, remedy: str | None) -> Array:
        """Mark the rows in which it is not missing. Given a `remedy`, refuse any other."""
        own = frame[self.columns]
        asks = any(function.name in FOR_GAPS for function in self._functions)
        complete = complete_rows([own], None if asks else remedy)
        if not complete.all() and self._functions and (found := self._on_all(frame, freq)):
            complete[freq > 0] |= ~_missing(found[1].data)
        if not complete.all():
            complete_rows([own[~complete]], remedy)
        return complete

    def evaluated(self, frame: pd.DataFrame, freq: Array, kept: Array) -> tuple[Node, Marked]:
        """Return the tree that codes any rows, and its value on those that are `kept`."""
        if found := self._on_all(frame, freq):
            node, value = found
            if not (kept.all() or kept[freq > 0].all()):
                value = value._replace(data=tree.taken(value.data, kept[freq > 0]))
            return node, value
        # Python's functions know neither gaps nor frequencies, so they see the rows as fitted.
        rows, counts, first = np.flatnonzero(kept), freq[kept], None
        repeats = len(rows) < counts.sum(dtype=float) <= MAX_EXPANDED_ROWS
        if repeats and any(function.role == "other" for function in self._functions):
            rows, first = np.repeat(rows, counts), np.cumsum(counts) - counts
            counts = np.ones(len(rows))
        used = in_use(frame[self.columns], kept)
        used = used if first is None else used.iloc[np.repeat(np.arange(len(used)), freq[kept])]
        node, value = self._learn(frame, rows, used, counts)
        return node, value if first is None else value._replace(data=tree.taken(value.data, first))

    def _on_all(self, frame: pd.DataFrame, freq: Array) -> tuple[Node, Marked] | None:
        """Evaluate it as R does, before any row is left out, if that can be done."""
        if all(function.takes_gaps for function in self._functions):
            rows = np.flatnonzero(freq != 0)
            own = frame if len(rows) == len(frame) else frame[self.columns].iloc[rows]
            with suppress(DataError):  # the fault may lie in a row that is left out
                return self._learn(frame, rows, own, freq if own is frame else freq[rows])
        return None

    def _learn(
        self, table: pd.DataFrame, rows: Array, frame: pd.DataFrame, freq: Array
    ) -> tuple[Node, Marked]:
        is_levels = self.column is not None and is_factor(frame[self.column])
        node: Node = DataColumn(self.column, "any") if is_levels else self.tree
        with term_errors(self.label):
            node, value = tree.Learning(table, rows, frame, freq.astype(float))(node)
            found = as_marked(value)
            data = _by_row(value if found is None else found.data, frame.index)
        if found is None:
            return node, Marked(data, None, None)
        contrast = _default_contrast(node) if found.contrast is None else found.contrast
        return node, Marked(data, contrast, found.levels)

    def learnt(self, frame: pd.DataFrame, freq: Array, kept: Array) -> Learnt:
        node, value = self.evaluated(frame, freq, kept)
        rows = frame if kept.all() else frame.loc[kept, self.columns]
        if (undefined := _missing(value.data)).any():
            node, value = self._with_false(frame, freq, kept, undefined) or (node, value)
        with term_errors(self.label):
            levels = _levels_of(value)
        if levels is None:
            variable = Variable(self.label, node, None, np.size(value.data) // len(rows))
            return Learnt(variable, variable.coded(value.data, rows))
        if isinstance(node, DataColumn):
            node = DataColumn(node.name, "any")
        variable, outer = Variable(self.label, node, levels), _outermost(node)
        counts = value.contrast is None and outer is not None and outer.function.name in _COUNTING
        contrast = _default_contrast(node) if value.contrast is None else value.contrast
        return Learnt(variable, variable.coded(value.data, rows), contrast, counts)

    def _with_false(
        self, frame: pd.DataFrame, freq: Array, kept: Array, undefined: Array
    ) -> tuple[Node, Marked] | None:
        """Take a comparison with an undefined number, such as 0 / 0, to be false, and say so."""
        with suppress(DataError):
            node, value = replace(self, tree=_plain(self.tree)).evaluated(frame, freq, kept)
            if not _missing(value.data).any():
                warn(
                    f"The term {self.label:.200} compares an undefined number in {undefined.sum()} "
                    f"of the rows, first in row {frame.index[kept][undefined.argmax()]}. That is "
                    "taken to be false, where R would leave the row out."
                )
                return node, value
        return None


def _plain(node: Node) -> Node:
    if not isinstance(node, FunctionCall):
        return node
    name = f"operator.{COMPARISONS.get(node.function.name)}"
    node = replace(node, function=ROWWISE.get(name, node.function))
    return node.with_children([_plain(child) for child in node.children])


def _outermost(node: Node) -> FunctionCall | None:
    return inner if isinstance(inner := tree.bare(node), FunctionCall) else None


def _default_contrast(node: Node) -> Any:
    call = _outermost(node)
    is_ordered = call is not None and getattr(call.keywords.get("ordered"), "value", False)
    return contrasts.Ordered() if is_ordered else contrasts.Treatment()


def _by_row(value: Any, rows: pd.Index) -> Any:
    """Check that it has an entry for each row."""
    if not isinstance(value, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        value = np.asarray(value)
    if not value.ndim and len(rows) > 1:
        raise DataError(
            "it gives one number for all the rows. So do max and min, as in R; to compare row by "
            "row, write pmax or pmin"
            if value.dtype.kind in "iufb"
            else "it gives no value for each row"
        )
    value = value if value.ndim else value.reshape(1)
    if len(value) != len(rows) or value.ndim > 2:
        raise DataError(f"it gives an array of shape {value.shape}, for {len(rows)} rows")
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(rows):
        raise DataError("it gives its rows in another order, or under other labels, than the data")
    return value


def _missing(value: Any) -> Array:
    gaps = gaps_in(value)
    return np.asarray(gaps.any(axis=1)) if gaps.ndim > 1 else gaps


def _levels_of(value: Marked) -> list[Any] | None:
    """Return the levels that the rows have, or None for numbers."""
    data = value.data
    if value.levels is not None:
        levels = list(value.levels)
        if len(set(levels)) < len(levels):
            raise DataError(f"its levels {listed(levels)[:20]} are not distinct. List each once")
        return levels
    if is_logical(data) and data.ndim == 1:
        return list(_TRUTHS)
    is_text = data.ndim == 1 and (is_factor(data) or data.dtype.kind in "OUST")
    if value.contrast is None and not is_text:
        return None
    levels = levels_in_use(categorical(data))
    # A level's name is its repr, which for an entry of a plain array is that of numpy's scalar.
    is_plain = isinstance(data, np.ndarray) and data.dtype.kind in "iuf"
    return list(levels.to_numpy() if is_plain else levels)
