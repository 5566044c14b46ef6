"""`Formula`: parses "y ~ a + b | z", and turns a table into design matrices."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.design import DesignMatrix
from lpstat.model.formula import syntax
from lpstat.model.formula.coding import Coder, offset_key, trials_of
from lpstat.model.formula.compiler import Compiler
from lpstat.model.formula.layout import laid_out
from lpstat.model.formula.syntax import Bracket, Items
from lpstat.model.formula.table import ROWWISE
from lpstat.model.formula.terms import OPERATORS, TermReader
from lpstat.model.formula.tree import FunctionCall, columns_of
from lpstat.model.formula.values import counted, is_factor, is_text
from lpstat.model.formula.variables import Expression
from lpstat.model.inputs.columns import with_factors
from lpstat.nulls.wrappers.zero_changed import ZERO

#: Stands for the parameter that the main formula sets.
MAIN = ""


class Side(NamedTuple):
    """What is written after a ~. Each term is given as its variables; the intercept has none."""

    terms: list[tuple[Expression, ...]]
    offsets: list[tuple[Expression, ...]]


def _split(text: str, names: Sequence[Any] = ()) -> list[Items]:
    """Cut at the ~ and the | that are outside brackets and quotes."""
    head, tilde, tail = text.partition("~")
    if head.strip() in names:  # a column may stand on the left as it is, whatever signs it holds
        items: Items = [*syntax.quoted(head.strip()), *syntax.parsed(tilde + tail, head)]
    else:
        items = syntax.parsed(text)
    parts, signs = syntax.cut_at(items, ("~", *syntax.BARS))
    # A + 1 that adds nothing to the terms before it can only be meant for the bar.
    intercept = signs == ["~", "|"] and len(parts[1]) > 2 and parts[1][-2:] == ["+", "1"]
    if intercept or "||" in signs or signs.count("|") > 1 or re.search(r",\s*random\s*=", text):
        raise DataError(syntax.no_random_effects(f"A part of {text!r}"))
    if signs not in (["~"], ["~", "|"]) or not all(parts):
        syntax.refuse_malformed(text)
    return parts


def _arguments(items: Items, function: str) -> list[Items]:
    """Return the arguments, if `items` are one call of this function."""
    if len(items) == 2 and items[0] == function and isinstance(items[1], Bracket):
        return syntax.cut_at(items[1].items, ",")[0]
    return []


def _responses(left: Items) -> list[Items]:
    """The left is arithmetic, as in R, except that "a + b" is short for cbind(a, b)."""
    if bound := _arguments(left, "cbind"):
        return [part[2:] if part[1:2] == ["="] else part for part in bound]
    parts, signs = syntax.cut_at(left, OPERATORS)
    pair = signs == ["+"] and all(part and not syntax.is_number(part[0]) for part in parts)
    return parts if pair else [left]


def _side(items: Items, compiler: Compiler, others: Sequence[Any]) -> Side:
    """`others` are the columns for which a dot stands."""
    offsets: dict[Expression, Expression] = {}

    def variables(piece: Items) -> list[Expression]:
        if list(piece) == ["."]:
            return [compiler.of_column(name) for name in others]
        if len(inside := _arguments(piece, "offset")) != 1:
            return [compiler.compiled(piece)]
        offset = compiler.compiled(inside[0], syntax.label_of(piece))
        offsets[offset] = replace(offset, tree=FunctionCall(ROWWISE["as.numeric"], (offset.tree,)))
        return [offset]

    terms = TermReader(variables).read(items)
    rest = [term for term in terms if len(term) != 1 or term[0] not in offsets]
    for offset in offsets:
        if (offset,) not in terms or any(offset in term for term in rest):
            raise DataError(
                f"{offset.label:.200} cannot be crossed with a term or taken away. Add it on its "
                "own, as in y ~ x + offset(-log(t))."
            )
    return Side(rest, [(offset,) for offset in offsets.values()])


@contextmanager
def _syntax_errors(text: str, compiler: Compiler) -> Iterator[None]:
    try:
        yield
    except (SyntaxError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", "it is nested too deeply").rstrip(".?")
        reason = re.sub(r"^invalid syntax.*", "a sign or a name is out of place", reason)
        raise DataError(
            f"The formula {text!r:.200} cannot be used: {reason}.{compiler.hint(text)}"
        ) from None


def _parameters_side(name: str, text: str, compiler: Compiler, others: Sequence[Any]) -> Side:
    """Read a formula in params=, and blame it for its own faults."""
    try:
        with _syntax_errors(text, compiler):
            parts, signs = syntax.cut_at(syntax.parsed(text), ("~", *syntax.BARS))
            if {*signs} & {*syntax.BARS}:
                raise DataError(syntax.no_random_effects(repr(text)))
            if signs != ["~"] or not parts[1]:
                syntax.refuse_malformed(text)
            if not (side := _side(parts[1], compiler, others)).terms:
                raise DataError("The formula has no terms, not even an intercept. Add one.")
            return side
    except DataError as error:
        reason = str(error).replace('"y ~ ', '"~ ')
        raise DataError(f"In {ask(params={name: text})}: {reason}") from None


def _rows(frame: pd.DataFrame, freq: Array | None, kept: Array | None) -> tuple[Array, Array]:
    freq = np.ones(len(frame), dtype=np.int64) if freq is None else freq
    return freq, freq > 0 if kept is None else kept


class Formula:
    """A parsed formula about the columns `names`.

    `variables` holds the caller's own, and `others` the formulas of further parameters. The methods
    are given all rows, and each row's frequency. As in R, a term is evaluated on all of them, and
    only then are those left out that are not `kept`.
    """

    def __init__(
        self,
        text: str,
        names: Sequence[Any],
        variables: Mapping[str, Any],
        others: Mapping[str, str],
    ) -> None:
        self.text = ", ".join([text, *(f"{name} {side.strip()}" for name, side in others.items())])
        compiler = Compiler(names, variables)
        with _syntax_errors(text, compiler):
            left, *sides = _split(text, names)
            self._responses = [compiler.compiled(part) for part in _responses(left)]
            self.response_columns = _columns_of(self._responses)
            rest = [name for name in names if name not in self.response_columns]
            written = zip((MAIN, ZERO), sides, strict=False)
            self.sides = {name: _side(items, compiler, rest) for name, items in written}
        for name, side in others.items():
            if name in self.sides:
                raise DataError(f"{name} has two formulas. Give one, after | or in params.")
            self.sides[name] = _parameters_side(name, side, compiler, rest)
        terms = [term for side in self.sides.values() for term in side.terms + side.offsets]
        self._used = used = list(dict.fromkeys(variable for term in terms for variable in term))
        self.responses = [response.label for response in self._responses]
        self.covariates = _columns_of(used)
        #: The covariates whose values some term takes as levels, as C(month) does.
        self.factors = list(dict.fromkeys(name for variable in used for name in variable.factors))
        #: The covariates that some term takes as they stand, outside any function.
        self.bare = {variable.column for variable in used if variable.column is not None}
        if self.response_column in self.bare:
            raise DataError(
                f"The response is also a covariate in {self.text!r:.200}. Remove it there."
            )
        self.intercept_only = len(self.sides) == 1 and terms == [()]

    @property
    def response_column(self) -> str | None:
        """The column that is the response, if it is taken as it stands."""
        return self._responses[0].column if len(self._responses) == 1 else None

    def _users(self, name: Any) -> list[Expression]:
        return [
            variable for variable in (*self._responses, *self._used) if name in variable.columns
        ]

    def needs_numbers(self, name: Any) -> bool:
        """Whether some term computes with a column, and none gives text a meaning of its own."""
        users = [v for v in self._users(name) if v.column is None or v in self._responses]
        return bool(users) and not any(variable.may_take_text for variable in users)

    def only_levels(self, name: Any) -> bool:
        """Whether a column is used, and only for its levels."""
        users = self._users(name)
        return bool(users) and all(v.column is not None or name in v.factors for v in users)

    def complete(self, frame: pd.DataFrame, freq: Array, remedy: str | None) -> Array:
        """Mark the rows in which no term is missing. Given a `remedy`, refuse any other."""
        complete = np.ones(len(frame), dtype=bool)
        with_gaps = {name for name, column in frame.items() if column.hasnans}
        for variable in (*self._responses, *self._used):
            if with_gaps.intersection(variable.columns):
                complete &= variable.complete(frame, freq, remedy)
        return complete

    def covariates_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the covariates by which the rows of `frame` can be grouped: those with no gaps."""
        names = [name for name in self.covariates if not frame[name].hasnans]
        return with_factors(frame[names], [name for name in self.factors if name in names])

    def response_values(
        self, frame: pd.DataFrame, freq: Array | None = None, kept: Array | None = None
    ) -> list[Array]:
        found = []
        for response in self._responses:
            values, contrast, _ = response.evaluated(frame, *_rows(frame, freq, kept))[1]
            plain = response.column is not None
            if values.ndim > 1 or contrast is not None or (is_factor(values) and not plain):
                raise DataError(
                    f"The response {response.label:.200} cannot be used: it must give a count for "
                    'each row. For a yes or no, write as in I(answer == "yes").'
                )
            as_it_is = is_factor(values) or is_text(values)
            found.append(np.asarray(values if as_it_is else counted(values)))
        return found

    def learnt(
        self, frame: pd.DataFrame, main: str, freq: Array | None = None, kept: Array | None = None
    ) -> tuple[dict[str, DesignMatrix], dict[str, Array], Coder]:
        """Return each parameter's design, any offset of it, and what codes new rows alike.

        The designs have one row for each that is `kept`, and may be sparse.
        """
        freq, kept = _rows(frame, freq, kept)
        learnt = {variable: variable.learnt(frame, freq, kept) for variable in self._used}
        sides = {name or main: side for name, side in self.sides.items()}
        parts = {name: side.terms for name, side in sides.items()}
        parts |= {offset_key(name): side.offsets for name, side in sides.items() if side.offsets}
        layouts, designs, rows = {}, {}, frame.index[kept]
        for key, terms in parts.items():
            own = {v: k for k, v in enumerate(dict.fromkeys(v for term in terms for v in term))}
            numbered = [tuple(own[variable] for variable in term) for term in terms]
            layouts[key], designs[key] = laid_out(numbered, [learnt[v] for v in own], rows)
        offsets = {
            name: designs.pop(offset_key(name)).matrix.sum(axis=1)
            for name, side in sides.items()
            if side.offsets
        }
        return designs, offsets, Coder(layouts, trials_of(self._responses, frame, freq, kept))


def _columns_of(expressions: Iterable[Expression]) -> list[Any]:
    return columns_of(*(expression.tree for expression in expressions))
