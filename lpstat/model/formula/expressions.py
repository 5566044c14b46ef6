"""Compiles one variable of a formula, such as log(x), and settles what each name in it means.

The code refers to a column by its position, so that no header is ever evaluated.
"""

import ast
import builtins
import keyword
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any, NoReturn

import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment, EvalFactor, PatsyError

from lpstat.audience import ask, worded
from lpstat.data.containers import with_index
from lpstat.errors import DataError, unknown_name
from lpstat.model.formula import functions, syntax
from lpstat.model.formula.coding import QUOTING
from lpstat.model.formula.syntax import Items

# How mgcv, gamlss, aov, survival, INLA and brms write a random effect with no bar.
_RANDOM_CALLS = {"random", "re", "ranef", "Error", "frailty", "gr", "mm"}
_RANDOM_KINDS = {"re", "fs", "iid"}
_PATSYS = {*patsy.builtins.__all__}
_HINTS = {
    "offset": "Write it as a term of its own: y ~ x + offset(log(t)).",
    "cbind": "It belongs on the left, as cbind(successes, failures).",
    **dict.fromkeys(("s", "lo", "pb", "rcs"), "For a smooth term, use ns(x, df=4)."),
}


class Expression(EvalFactor):
    """patsy's "factor", under the name that the user wrote."""

    def __init__(
        self,
        code: str,
        label: str,
        columns: dict[int, Any],
        factors: set[Any],
        outside: Mapping[str, pd.Index] | None = None,
    ) -> None:
        super().__init__(code)
        #: `factors` are the columns whose values it takes as levels.
        self.label, self.columns, self.factors = label, columns, factors
        #: The index of each of the caller's own variables that has one.
        self._outside, self._has_run = outside or {}, False

    def __getstate__(self) -> dict[str, Any]:
        return dict(self.__dict__)

    def name(self) -> str:
        return self.label

    @property
    def column(self) -> Any:
        """The column that it is, if it is one as it stands."""
        return next((name for k, name in self.columns.items() if self.code == _column(k)), None)

    def memorize_chunk(self, state: dict[str, Any], which_pass: int, data: pd.DataFrame) -> None:
        with self._scope(data) as scope:
            super().memorize_chunk(state, which_pass, scope)

    def eval(self, memorize_state: dict[str, Any], data: pd.DataFrame) -> Any:
        with self._scope(data) as scope:
            return super().eval(memorize_state, scope)

    def values(self, frame: pd.DataFrame, environment: EvalEnvironment) -> Any:
        """Learn from `frame`, and evaluate on it."""
        state: dict[str, Any] = {}
        for which_pass in range(self.memorize_passes_needed(state, environment)):
            self.memorize_chunk(state, which_pass, frame)
            self.memorize_finish(state, which_pass)
        return self.eval(state, frame)

    def _check_outside(self, rows: pd.Index) -> None:
        """A variable with an entry for each fitted row must list the rows as the data do."""
        if not self._has_run:  # any other is a look-up table, or a list of knots or levels
            self._outside = {k: own for k, own in self._outside.items() if len(own) == len(rows)}
            self._has_run = True
        for name, own in self._outside.items():
            if not own.equals(rows):
                raise DataError(
                    f"{self.label:.200} uses {name}, which is not a column of the data and has "
                    "another index, or the same in another order. Put it in the data, as in "
                    f"data.assign({name}=...)."
                )

    @contextmanager
    def _scope(self, frame: pd.DataFrame) -> Iterator[dict[str, Any]]:
        self._check_outside(frame.index)
        try:
            yield {"_rows": len(frame)} | {_column(k): frame[v] for k, v in self.columns.items()}
        except PatsyError as error:
            reason = str(error.__cause__ or error.message).rstrip(".")
            raise DataError(f"The term {self.label:.200} cannot be used: {reason}.") from None


def _column(position: int) -> str:
    return f"_column{position}"


class Compiler(ast.NodeTransformer):
    """A name is a column if the data have it. Inside a call it may be one of `variables`."""

    def __init__(self, names: Sequence[Any], variables: Mapping[str, Any]) -> None:
        self._places = {name: k for k, name in enumerate(names)}
        self._variables = variables
        self._namespace: dict[str, Any] = dict(functions.OPERATORS)
        #: Where the compiled code finds all but the columns.
        self.environment = EvalEnvironment([self._namespace])

    def of_column(self, name: Any) -> Expression:
        plain = syntax.is_name(name) and name != "."
        label = name if plain else f"Q({name!r})"
        return Expression(_column(self._places[name]), label, {self._places[name]: name}, set())

    def compiled(self, items: Items, as_numbers: bool = False) -> Expression:
        self._label = syntax.label_of(items)
        self._tokens = list(syntax.tokens_of(items))
        self._columns: dict[int, Any] = {}
        self._factors: set[Any] = set()
        self._outside: dict[str, pd.Index] = {}
        if "$" in self._tokens:
            raise DataError(
                f"{self._label:.200} has a $. Name the column alone{worded(', and pass data=')}."
            )
        tree = ast.parse(syntax.as_python(items, self._spelled), mode="eval").body
        if isinstance(tree, ast.Name) and not as_numbers:
            self._place(tree.id)
        tree = self.visit(tree)
        code = ast.unparse(_call("_numbers", tree) if as_numbers else tree)
        return Expression(code, self._label, self._columns, self._factors, self._outside)

    def _spelled(self, name: str, called: bool) -> str:
        """Return Python for a name, which in R may hold dots or be one of Python's words."""
        if called:
            function = self._function(name)
            if function is not None:
                return function
        pieces = name.split(".")
        for count in range(len(pieces) - called, 0, -1):
            if (head := ".".join(pieces[:count])) in self._places:
                return ".".join([f"Q({head!r})", *pieces[count:]])
        head = pieces[0]
        known = head in self._variables or head in _PATSYS or head in functions.CONSTANTS
        if called and not (known and len(pieces) > 1):
            self._refuse_call(name)
        if not (known or name in functions.FUNCTIONS or hasattr(builtins, head)):
            self._place(name)
        return name

    def _function(self, name: str) -> str | None:
        """patsy's come before the caller's own, and those before R's."""
        if name not in _PATSYS and callable(self._variables.get(name)):
            self._namespace[name] = self._variables[name]
        elif name in functions.FUNCTIONS:
            self._namespace[own := f"_r_{name.replace('.', '_')}"] = functions.FUNCTIONS[name]
            return own
        elif name not in _PATSYS and (keyword.iskeyword(name) or not hasattr(builtins, name)):
            return None
        return name

    def _refuse_call(self, name: str) -> NoReturn:
        strings = {token[1:-1] for token in self._tokens if token[0] in "'\""}
        if name in _RANDOM_CALLS or strings & _RANDOM_KINDS or {"|", "||"} & {*self._tokens}:
            raise DataError(syntax.no_random_effects(self._label))
        gaps = f"Rows with a missing value are refused, or left out by {ask(missing='drop')}."
        otherwise = worded("Define it in Python, or put", shell="Put") + " its values in a column."
        hint = gaps if name == "is.na" else _HINTS.get(name, otherwise)
        raise DataError(f"The formula calls {name}(), which is not defined here. {hint}")

    def _place(self, name: Any) -> int:
        if name not in self._places:
            known = [str(column) for column in list(self._places)[:50]]
            raise DataError(f"{unknown_name('column', name, known)} {QUOTING}")
        return self._places[name]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = node.id
        if name not in _PATSYS:
            for source in (self._variables, functions.CONSTANTS, functions.FUNCTIONS):
                if name in source:
                    self._namespace[name] = source[name]
                    if isinstance(labelled := with_index(source[name]), pd.Series | pd.DataFrame):
                        self._outside[name] = labelled.index
                    break
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = getattr(node.func, "id", "")
        if name == "Q":
            if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
                raise DataError(f"{self._label:.200} cannot be used. {QUOTING}")
            self._columns[place := self._place(node.args[0].value)] = node.args[0].value
            return ast.Name(_column(place))
        node.func = node.func if name else self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        function = self._namespace.get(name)
        makes_factor = any(function is known for known in functions.FACTORS.values())
        if makes_factor or name == "C":
            given = {getattr(argument, "id", None) for argument in node.args}
            self._factors |= {v for k, v in self._columns.items() if _column(k) in given}
        if any(function is known for known in functions.LEARNERS.values()):
            node = ast.Call(ast.Name("_basis"), [node.func, *node.args], node.keywords)
        if makes_factor or name == "_r_cut":
            return _call("_levels", node)
        if (name.removeprefix("_r_") or getattr(node.func, "attr", "")) in functions.SUMMARIES:
            return _call("_summary", node, ast.Name("_rows"))
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        either = isinstance(node.op, ast.Or)
        if either and isinstance(node.values[0], ast.Constant):
            raise DataError(syntax.no_random_effects(self._label))
        name, values = "_or" if either else "_and", map(self.visit, node.values)
        return reduce(lambda left, right: _call(name, left, right), values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return _call("_not", operand)
        signed = isinstance(node.op, ast.USub)
        return ast.UnaryOp(node.op, _call("_counted", operand) if signed else operand)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        of_column = getattr(node.value, "id", "") in {_column(k) for k in self._columns}
        if of_column and isinstance(node.slice, ast.Constant):
            raise DataError(
                f"{self._label:.200} picks one row, which R counts from 1 and pandas finds by its "
                "label. Write the number itself."
            )
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as sign], [ast.Constant() as constant]):
                equal = _call("_equal", left, constant)
                return equal if isinstance(sign, ast.Eq) else _call("_not", equal)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Div):
            right = _call("_counted", right)
        return ast.BinOp(left, node.op, right)


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])
