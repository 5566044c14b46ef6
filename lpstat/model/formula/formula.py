"""`Formula`: parses "y ~ a + b | z", and turns a table into design matrices with patsy."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy import INTERCEPT, ModelDesc, NAAction, Term, dmatrix

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model import design
from lpstat.model.design import DesignMatrix
from lpstat.model.formula import syntax
from lpstat.model.formula.coding import FormulaCoder, checked_design, formula_errors, offset_key
from lpstat.model.formula.expressions import Compiler, Expression
from lpstat.model.formula.syntax import Bracket, Items
from lpstat.model.inputs.columns import complete_rows, in_use, with_factors
from lpstat.model.regression import repeated_rows
from lpstat.nulls.wrappers.zero_changed import ZERO

#: Stands for the parameter that the main formula sets.
MAIN = ""
#: The operators between terms, and how patsy spells them.
_OPERATORS = {sign: sign for sign in ("+", "-", "*", "/", ":", "**")} | {"^": "**", "%in%": ":"}
_BARS = ("|", "||")


class Side(NamedTuple):
    """What is written after a ~."""

    terms: list[Term]
    offsets: list[Term]


def _split(text: str, names: Sequence[Any] = ()) -> list[Items]:
    """Cut at the ~ and the | that are outside brackets and quotes."""
    head, tilde, tail = text.partition("~")
    if head.strip() in names:  # a column may stand on the left as it is, whatever signs it holds
        items: Items = [*syntax.quoted(head.strip()), *syntax.parsed(tilde + tail)]
    else:
        items = syntax.parsed(text)
    parts, signs = syntax.cut_at(items, ("~", *_BARS))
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
    parts, signs = syntax.cut_at(left, _OPERATORS)
    pair = signs == ["+"] and all(part and not syntax.is_number(part[0]) for part in parts)
    return parts if pair else [left]


def _columns_of(expressions: Iterable[Expression]) -> list[Any]:
    return list(dict.fromkeys(name for e in expressions for name in e.columns.values()))


def _sum_of(terms: Sequence[str]) -> str:
    """Add by halves: patsy recurses once for each + in a row."""
    half = len(terms) // 2
    return f"({_sum_of(terms[:half])} + {_sum_of(terms[half:])})" if half else f"({terms[0]})"


class _SideReader:
    """Leaves the algebra of terms to patsy, which is shown a placeholder for each variable."""

    def __init__(self, compiler: Compiler, others: Sequence[Any]) -> None:
        self._compiler, self._others = compiler, others
        self._variables: dict[Expression, str] = {}
        self._offsets: list[Expression] = []

    def read(self, items: Items) -> Side:
        described = ModelDesc.from_formula(self._for_patsy(items))
        meant = {placeholder: variable for variable, placeholder in self._variables.items()}
        terms = [Term([meant[f.code] for f in term.factors]) for term in described.rhs_termlist]
        offsets = [Term([offset]) for offset in dict.fromkeys(self._offsets)]
        rest = [term for term in terms if term not in offsets]
        for offset in self._offsets:
            if Term([offset]) not in terms or any(offset in term.factors for term in rest):
                raise DataError(
                    f"{offset.label:.200} cannot be crossed with a term or taken away. Add it on "
                    "its own, as in y ~ x + offset(-log(t))."
                )
        return Side(rest, offsets)

    def _for_patsy(self, items: Items) -> str:
        if any(bar in items for bar in _BARS):
            written = syntax.label_of([Bracket("(", items)])
            raise DataError(f'{syntax.no_random_effects(written)} For "or", write I(a | b).')
        pieces, signs = syntax.cut_at(items, _OPERATORS)
        texts = [self._piece(piece) for piece in pieces]
        for sign, text in zip(signs, texts[1:], strict=True):
            if sign == "%in%" and text.startswith("("):
                raise DataError("%in% between terms takes one term on its right, as in a %in% b:c.")
        pairs = zip(["", *(_OPERATORS[sign] for sign in signs)], texts, strict=True)
        return " ".join(f"{sign} {text}" for sign, text in pairs)

    def _piece(self, items: Items) -> str:
        match items:
            case []:
                return ""
            case ["."]:
                columns = map(self._compiler.of_column, self._others)
                return _sum_of([self._placeholder(column) for column in columns] or ["1"])
            case [Bracket("(", inner)]:
                return f"({self._for_patsy(inner)})"
            case [str(number)] if syntax.is_number(number):
                return number.removesuffix("L")
        if len(inside := _arguments(items, "offset")) != 1:
            return self._placeholder(self._compiler.compiled(items))
        self._offsets.append(offset := self._compiler.compiled(inside[0], as_numbers=True))
        offset.label = syntax.label_of(items)
        return self._placeholder(offset)

    def _placeholder(self, variable: Expression) -> str:
        return self._variables.setdefault(variable, f"v{len(self._variables)}")


class Formula:
    """A parsed formula about the columns `names`.

    `variables` holds the caller's own, and `others` the formulas of further parameters.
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
        self._environment = compiler.environment
        left, *sides = _split(text, names)
        written = dict(zip((MAIN, ZERO), sides, strict=False))
        for name, side in others.items():
            _, items, *after_bar = _split(f"y {side}")
            if after_bar:
                raise DataError(syntax.no_random_effects(repr(side)))
            if name in written:
                raise DataError(f"{name} has two formulas. Give one, after | or in params.")
            written[name] = items
        with formula_errors(self.text):
            self._responses = [compiler.compiled(part) for part in _responses(left)]
            self.response_columns = _columns_of(self._responses)
            rest = [name for name in names if name not in self.response_columns]
            self.sides = {k: _SideReader(compiler, rest).read(v) for k, v in written.items()}
        terms = [term for side in self.sides.values() for term in side.terms + side.offsets]
        used = [variable for term in terms for variable in term.factors]
        self.responses = [response.label for response in self._responses]
        self.covariates = _columns_of(used)
        #: The covariates whose values some term takes as levels, as C(month) does.
        self.factors = [name for name in self.covariates if any(name in v.factors for v in used)]
        #: The covariates that some term takes as they stand, outside any function.
        self.bare = {variable.column for variable in used if variable.column is not None}
        if self.response_column in self.bare:
            raise DataError(f"The response is also a covariate in {text!r:.200}. Remove it there.")
        self.intercept_only = len(self.sides) == 1 and terms == [INTERCEPT]

    @property
    def response_column(self) -> str | None:
        """The column that is the response, if it is taken as it stands."""
        return self._responses[0].column if len(self._responses) == 1 else None

    def complete(self, frame: pd.DataFrame, freq: Array, remedy: str | None) -> Array:
        """Mark the rows in which no term is missing. Given a `remedy`, refuse any other."""
        return complete_rows([frame], remedy)

    def covariates_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the covariates by which the rows of `frame` can be grouped."""
        return with_factors(frame[self.covariates], self.factors)

    def response_values(
        self, frame: pd.DataFrame, freq: Array | None = None, kept: Array | None = None
    ) -> list[Array]:
        frame = frame if kept is None else in_use(frame, kept)
        with formula_errors(self.text):
            found = [response.values(frame, self._environment) for response in self._responses]
        for label, values in zip(self.responses, found, strict=True):
            if isinstance(values, pd.Categorical) or np.shape(values) != (len(frame),):
                raise DataError(
                    f"The response {label:.200} cannot be used: it must give a count for each "
                    'row. For a yes or no, write as in I(answer == "yes").'
                )
        return [np.asarray(values) for values in found]

    def learnt(
        self, frame: pd.DataFrame, main: str, freq: Array | None = None, kept: Array | None = None
    ) -> tuple[dict[str, DesignMatrix], dict[str, Array], FormulaCoder]:
        """Return each parameter's design, any offset of it, and what codes new rows alike.

        The designs have one row for each that is `kept`. A term such as scale(x) learns from the
        rows as if each were repeated `freq` times.
        """
        kept = np.ones(len(frame), dtype=bool) if kept is None else kept
        source = repeated_rows(np.ones(kept.sum(), dtype=int) if freq is None else freq[kept])
        first = np.flatnonzero(np.diff(source, prepend=-1))
        frame = in_use(frame[self.covariates], kept).iloc[source]
        sides = {name or main: side for name, side in self.sides.items()}
        parts = {name: side.terms for name, side in sides.items()}
        parts |= {offset_key(name): side.offsets for name, side in sides.items() if side.offsets}
        with formula_errors(self.text):
            found = {
                key: dmatrix(ModelDesc([], terms), frame, self._environment, NAAction(NA_types=[]))
                for key, terms in parts.items()
            }
        infos = {key: matrix.design_info for key, matrix in found.items()}
        designs = {
            k: checked_design(v[first], infos[k].column_names, frame.index[first])._replace(
                terms={
                    term.name(): design.Term(
                        range(place.start, place.stop), frozenset(f.name() for f in term.factors)
                    )
                    for term, place in infos[k].term_slices.items()
                }
            )
            for k, v in found.items()
        }
        offsets = {
            name: designs.pop(offset_key(name)).matrix.sum(axis=1)
            for name, side in sides.items()
            if side.offsets
        }
        levels = {name: frame[name].cat.categories for name in frame.select_dtypes("category")}
        return designs, offsets, FormulaCoder(self.text, infos, self.covariates, levels)
