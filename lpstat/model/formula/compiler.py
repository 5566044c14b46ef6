"""Turns the text of one variable, such as log(x), into a tree, and settles what each name means.

A column is only ever looked up by its name, so that no header is evaluated.
"""

import ast
import builtins
import keyword
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NoReturn

import pandas as pd

from lpstat.audience import worded
from lpstat.errors import DataError, unknown_name
from lpstat.model.formula import syntax, table
from lpstat.model.formula.syntax import Items
from lpstat.model.formula.table import CONSTANTS, R_FUNCTIONS, RESERVED, ROWWISE, Function
from lpstat.model.formula.tree import Constant, DataColumn, FunctionCall, Node, columns_of
from lpstat.model.formula.variables import Expression, term_errors

QUOTING = 'Write an unusual column name as Q("my name").'
# How mgcv, gamlss, aov, survival, INLA and brms write a random effect with no bar.
_RANDOM_CALLS = {"random", "re", "ranef", "Error", "frailty", "gr", "mm"}
_RANDOM_KINDS = {"re", "fs", "iid"}
_SMOOTH = "lpstat has no penalised smooths. For a spline with fixed knots, use ns(x, df=4)."
_HINTS = {
    "offset": "Write it as a term of its own: y ~ x + offset(log(t)).",
    "cbind": "It belongs on the left, as cbind(successes, failures).",
    **dict.fromkeys(("s", "lo", "pb", "rcs"), _SMOOTH),
}
#: For each operator, its function in a formula of ours, and in one that is plain Python.
_OPERATORS: dict[type, tuple[str, str]] = {
    ast.Add: ("+", "operator.add"),
    ast.Sub: ("-", "operator.sub"),
    ast.Mult: ("*", "*"),
    ast.Div: ("/", "operator.truediv"),
    ast.Pow: ("**", "**"),
    ast.Mod: ("%%", "%%"),
    ast.FloorDiv: ("%/%", "%/%"),
    ast.USub: ("negative", "operator.neg"),
    ast.UAdd: ("+", "I"),
    ast.Not: ("!", "!"),
    ast.And: ("&", "&"),
    ast.Or: ("|", "|"),
    ast.Invert: ("operator.invert", "operator.invert"),
    ast.BitAnd: ("&", "operator.and_"),
    ast.BitOr: ("|", "operator.or_"),
    ast.BitXor: ("xor", "operator.xor"),
    ast.Eq: ("==", "operator.eq"),
    ast.NotEq: ("!=", "operator.ne"),
    ast.Lt: ("<", "operator.lt"),
    ast.LtE: ("<=", "operator.le"),
    ast.Gt: (">", "operator.gt"),
    ast.GtE: (">=", "operator.ge"),
}
_CONTAINERS: dict[type, type] = {ast.List: list, ast.Tuple: tuple, ast.Set: set}
#: What `syntax.as_python` calls for those of R's operators that Python lacks.
_REWRITTEN = {
    "_among": ROWWISE["%in%"],
    "_power": ROWWISE["^"],
    "_quotient": ROWWISE["%/%"],
    "_range": R_FUNCTIONS["seq"],
    "_remainder": ROWWISE["%%"],
}
#: Their columns may hold values that the fit never saw, of any kind.
_TAKE_ANY = {*table.FACTOR_MAKERS, "as.Date", "is.na", "relevel"}


class Compiler:
    """A name is a column if the data have it. Inside a call it may be one of `variables`."""

    def __init__(self, names: Sequence[Any], variables: Mapping[str, Any]) -> None:
        self._names, self._variables = dict.fromkeys(names), variables
        self._expressions: dict[str, Expression] = {}
        self._functions = dict(_REWRITTEN)
        self._is_python, self._label = False, ""
        self._tokens: list[str] = []
        self._factors: set[Any] = set()

    def of_column(self, name: Any) -> Expression:
        label = name if syntax.is_name(name) and name != "." else f"Q({name!r})"
        return self._expressions.setdefault(f"Q({name!r})", Expression(label, DataColumn(name)))

    def compiled(self, items: Items, label: str = "") -> Expression:
        """Return the same object for the same variable, however it is spelt."""
        self._label, self._tokens = label or syntax.label_of(items), list(syntax.tokens_of(items))
        if "$" in self._tokens:
            raise DataError(
                f"{self._label:.200} has a $. Name the column alone{worded(', and pass data=')}."
            )
        code = syntax.as_python(items, self._spelled)
        parsed = ast.parse(code, mode="eval").body
        if isinstance(parsed, ast.Name) and not label:
            self._column(parsed.id)
        self._factors = set()
        node = self._node(parsed)
        key = f"Q({node.name!r})" if isinstance(node, DataColumn) else code
        found = Expression(self._label, node, frozenset(self._factors))
        return self._expressions.setdefault(f"offset {key}" if label else key, found)

    def of_python(self, parsed: ast.expr, label: str) -> Expression:
        """Compile a variable of a formula that statsmodels has read, in which all is Python."""
        self._is_python, self._label, self._factors = True, label, set()
        return Expression(label, self._node(parsed), frozenset(self._factors))

    def hint(self, text: str) -> str:
        """Say how to quote a name, if `text` may be an attempt at an unusual one."""
        odd = (str(name) for name in self._names if not syntax.is_name(name))
        return f" {QUOTING}" if any(text in name or name in text for name in odd) else ""

    def _spelled(self, name: str, called: bool) -> str:
        """Return Python for a name, which in R may hold dots or be one of Python's words."""
        if called and (function := self._function(name)) is not None:
            self._functions[own := f"_call_{name.replace('.', '_')}"] = function
            return own
        if called and name == "Q":
            return name
        pieces = name.split(".")
        for count in range(len(pieces) - called, 0, -1):
            if (head := ".".join(pieces[:count])) in self._names:
                return ".".join([f"Q({head!r})", *pieces[count:]])
        head = pieces[0]
        known = head in self._variables or head in RESERVED or head in CONSTANTS
        if head == "contr" and not known:
            raise DataError(
                f"{self._label:.200} cannot be used. In place of {name}, write Treatment, Sum, "
                "Helmert or Poly."
            )
        if not known and (word := {"lambda", "for"}.intersection(self._tokens) - {*self._names}):
            remedy = worded("Define a function and call it, or put", shell="Put")
            raise DataError(
                f"{self._label:.200} cannot be used: a formula has no {word.pop()}. {remedy} the "
                "values in a column."
            )
        if called and not (known and len(pieces) > 1):
            self._refuse_call(name)
        if not (known or name in R_FUNCTIONS or hasattr(builtins, head)):
            self._column(name)
        return name

    def _function(self, name: str) -> Function | None:
        """patsy's come before the caller's own, those before R's, and R's before Python's."""
        own = self._variables.get(name)
        if name in RESERVED and not (self._is_python and _is_users(own)):
            return RESERVED[name]
        if callable(own) and name != "Q":
            return table.known(own) or Function(name, own)
        if name in R_FUNCTIONS or keyword.iskeyword(name) or not hasattr(builtins, name):
            return R_FUNCTIONS.get(name)
        return Function(name, getattr(builtins, name))

    def _refuse_call(self, name: str) -> NoReturn:
        strings = {token[1:-1] for token in self._tokens if token[0] in "'\""}
        if name in _RANDOM_CALLS or strings & _RANDOM_KINDS or {*syntax.BARS} & {*self._tokens}:
            raise DataError(syntax.no_random_effects(self._label))
        otherwise = worded("Define it in Python, or put", shell="Put") + " its values in a column."
        hint = _HINTS.get(name, otherwise)
        raise DataError(f"The formula calls {name}(), which is not defined here. {hint}")

    def _column(self, name: Any) -> DataColumn:
        if name not in self._names:
            known = [str(column) for column in list(self._names)[:50]]
            raise DataError(unknown_name("column", name, known) + self.hint(str(name)))
        return DataColumn(name)

    def _node(self, node: ast.expr | None) -> Node:
        match node:
            case None:
                return Constant(None)
            case ast.Constant(value):
                return Constant(value)
            case ast.Name(name):
                return self._named(name)
            case ast.Call(ast.Name("Q"), given):
                if len(given) != 1 or not isinstance(given[0], ast.Constant):
                    raise DataError(f"{self._label:.200} cannot be used. {QUOTING}")
                return self._column(given[0].value)
            case ast.Call(_, given) if not any(isinstance(x, ast.Starred) for x in given):
                return self._call(node)
            case ast.Attribute(ast.Attribute(owner, part), name) if f".{part}.{name}" in ROWWISE:
                return self._applied(ROWWISE[f".{part}.{name}"], owner)
            case ast.Attribute(owner, name):
                other = Function(f".{name}", operator.attrgetter(name))
                return self._applied(ROWWISE.get(f".{name}", other), owner)
            case ast.Subscript(owner, place):
                return self._subscript(self._node(owner), place)
            case ast.Slice(lower, upper, step):
                return self._applied(Function("a slice", slice), lower, upper, step)
            case ast.List(entries) | ast.Tuple(entries) | ast.Set(entries) if not any(
                isinstance(entry, ast.Starred) for entry in entries
            ):
                gather = partial(_gathered, _CONTAINERS[type(node)])
                return self._applied(Function("a list", gather), *entries)
            case ast.Dict(keys, values) if None not in keys:
                return self._applied(Function("a dictionary", _paired), *keys, *values)
            case ast.BoolOp(sign, values):
                if isinstance(sign, ast.Or) and isinstance(values[0], ast.Constant):
                    raise DataError(syntax.no_random_effects(self._label))
                function = self._operator(sign)
                return reduce(lambda a, b: FunctionCall(function, (a, b)), map(self._node, values))
            case ast.BinOp(_, ast.Add() as sign):
                return self._applied(self._operator(sign), *_summands(node))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                return self._applied(self._operator(sign), left, right)
            case ast.UnaryOp(sign, operand):
                return self._applied(self._operator(sign), operand)
            case ast.Compare(left, [ast.In() | ast.NotIn()]) if columns_of(self._node(left)):
                raise SyntaxError("Python's in does not work row by row. Write g %in% c('a', 'b')")
            case ast.Compare(_, [_, _, *_]) if not self._is_python:
                raise SyntaxError("it chains comparisons. Write a < x < b as a < x & x < b")
        return self._as_python(node)

    def _operator(self, sign: ast.AST) -> Function:
        return ROWWISE[_OPERATORS[type(sign)][self._is_python]]

    def _applied(self, function: Function, *given: ast.expr | None) -> FunctionCall:
        return FunctionCall(function, tuple(map(self._node, given)))

    def _named(self, name: str) -> Node:
        if self._is_python and name in self._names:
            return DataColumn(name)
        if name in RESERVED:
            return Constant(RESERVED[name].run)
        if name in self._variables:
            return Constant(self._variables[name], name)
        if name in CONSTANTS:
            return Constant(CONSTANTS[name])
        if hasattr(builtins, name):
            return Constant(getattr(builtins, name))
        function = self._function(name)
        return self._column(name) if function is None else Constant(function.run)

    def _subscript(self, owner: Node, place: ast.expr) -> FunctionCall:
        if isinstance(owner, DataColumn) and isinstance(place, ast.Constant):
            raise DataError(
                f"{self._label:.200} picks one row, which R counts from 1 and pandas finds by its "
                "label. Write the number itself."
            )
        return FunctionCall(Function("[]", operator.getitem), (owner, self._node(place)))

    def _call(self, node: ast.Call) -> FunctionCall:
        given = [self._node(argument) for argument in node.args]
        named = {k.arg: self._node(k.value) for k in node.keywords if k.arg}
        for packed in (self._node(k.value) for k in node.keywords if not k.arg):
            if not isinstance(options := getattr(packed, "value", None), Mapping):
                return self._as_python(node)
            named |= {name: Constant(value) for name, value in options.items()}
        function, given = self._callee(node.func, given)
        is_ours = function.role == "learner" or function is RESERVED["C"]
        if is_ours and not given:
            first = next((name for name in ("x", "data") if name in named), None)
            if first is None:
                raise DataError(f"{self._label:.200} cannot be used: it names no variable.")
            given = [named.pop(first)]
        function, given = self._in_context(function, given, named, node)
        if function.takes_gaps and function.name in _TAKE_ANY:
            count = len(given) if function.name == "interaction" else 1
            own = {k: x.name for k, x in enumerate(given[:count]) if isinstance(x, DataColumn)}
            given = [DataColumn(own[k], "any") if k in own else x for k, x in enumerate(given)]
            self._factors |= {*own.values()} if function.name in table.FACTOR_MAKERS else set()
        return FunctionCall(function, tuple(given), named)

    def _callee(self, callee: ast.expr, given: list[Node]) -> tuple[Function, list[Node]]:
        """Return the function, and its arguments. A method's first is its owner."""
        if isinstance(callee, ast.Name):
            function = self._functions.get(callee.id) or self._function(callee.id)
            return function or self._refuse_call(callee.id), given
        if not isinstance(callee, ast.Attribute):
            return Function(ast.unparse(callee), operator.call), [self._node(callee), *given]
        name, owner = callee.attr, callee.value
        if (holder := self._namespace(owner)) is not None:
            with term_errors(self._label):
                run = getattr(holder, name)
            return table.known(run) or Function(ast.unparse(callee), run), given
        if isinstance(owner, ast.Attribute) and f".{owner.attr}.{name}()" in ROWWISE:
            return ROWWISE[f".{owner.attr}.{name}()"], [self._node(owner.value), *given]
        first = self._node(owner)
        known = ROWWISE.get(f".{name}()") if columns_of(first) else None
        return known or table.method(name), [first, *given]

    def _namespace(self, node: ast.expr) -> Any:
        """Return the module or function that a dotted name stands for, such as np.maximum."""
        found = None
        if isinstance(node, ast.Name):
            found = getattr(self._named(node.id), "value", None)
        elif isinstance(node, ast.Attribute):
            found = getattr(self._namespace(node.value), node.attr, None)
        return found if callable(found) or isinstance(found, type(ast)) else None

    def _in_context(
        self, function: Function, given: list[Node], named: Mapping[str, Node], node: ast.Call
    ) -> tuple[Function, list[Node]]:
        """Settle those calls whose meaning depends on how their arguments are written."""
        name, inner = function.name, given[0] if given else None
        if function is RESERVED["scale"] and _is_rs_scale(node):
            return table.R_SCALE, given
        is_text = isinstance(inner, FunctionCall) and inner.function is R_FUNCTIONS["as.character"]
        if name in ("as.numeric", "as.double") and isinstance(inner, FunctionCall) and is_text:
            return ROWWISE["as written"], list(inner.arguments)
        of_list = bool(node.args) and type(node.args[0]) in _CONTAINERS
        if function.role == "summary" and of_list and hasattr(builtins, name):
            return Function(name, getattr(builtins, name)), given  # sum([a, b]) adds row by row
        if function.role != "rowwise" or name not in table.PYTHON_ROWWISE:
            return function, given
        last = getattr(given[-1], "value", None) if given else None
        if name == ".astype()" and len(given) == 2 and not named:
            kinds = {n: n for n in (*table.TYPES, "category")} | {
                kind: n for n, kind in table.TYPES.items()
            }
            if isinstance(last, str | type) and last in kinds:
                return function, [given[0], Constant(kinds[last])]
        is_table = isinstance(last, Mapping | pd.Series) or (
            bool(node.args) and isinstance(node.args[0], ast.Dict)
        )
        is_plain = {".astype()": False, ".map()": is_table, ".to_numpy()": len(given) == 1}
        if is_plain.get(name, True) and named.keys() <= table.KEYWORDS:
            return function, given
        return table.in_general(function), given

    def _as_python(self, node: ast.expr) -> FunctionCall:
        """Leave to Python any rarer construction, such as a conditional or a comprehension."""
        inner = list(ast.walk(node))
        quoted = [n for n in inner if isinstance(n, ast.Call) and ast.unparse(n.func) == "Q"]
        bound = {n.id for n in inner if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names = {n.id for n in inner if isinstance(n, ast.Name)} - bound - {"Q"}
        given = {ast.unparse(n): self._node(n) for n in quoted} | {
            name: Constant(self._functions[name].run)
            if name in self._functions
            else self._named(name)
            for name in sorted(names)
        }
        run = partial(_evaluated, ast.unparse(node), list(given))
        return FunctionCall(Function(self._label, run), tuple(given.values()))


def _evaluated(code: str, names: Sequence[str], *values: Any) -> Any:
    scope = dict(zip(names, values, strict=True))
    return eval(code, scope | {"Q": lambda name: scope[f"Q({name!r})"]})


def _gathered(kind: Callable[[Any], Any], *entries: Any) -> Any:
    return kind(entries)


def _paired(*entries: Any) -> dict[Any, Any]:
    half = len(entries) // 2
    return dict(zip(entries[:half], entries[half:], strict=True))


def _summands(node: ast.expr) -> list[ast.expr]:
    """Flatten a + b + c, so that a long sum is no deep tree."""
    found = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        found.append(node.right)
        node = node.left
    return [node, *reversed(found)]


def _is_users(function: object) -> bool:
    return callable(function) and not getattr(function, "__module__", "").startswith("patsy")


def _is_rs_scale(node: ast.Call) -> bool:
    """patsy and R both have scale. It is R's if an argument is written as only R would."""
    named = {k.arg: k.value for k in node.keywords}
    if named.keys() & {"rescale", "ddof"} or len(node.args) > 3:
        return False
    options = [*node.args[1:], *(value for name, value in named.items() if name != "x")]
    is_python = (isinstance(v, ast.Constant) and isinstance(v.value, bool) for v in options)
    return "scale" in named or not all(is_python)
