"""`Formula`: parses "y ~ a + b | z", and turns a table into design matrices with patsy."""

import ast
import builtins
import importlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError, unknown_name
from lpstat.regression.inputs.columns import check_finite
from lpstat.regression.likelihood.model import Terms

_TOKEN = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[()\[\]{}|~]""")
_FUNCTIONS = {"np": np, "log": np.log, "log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt}
_QUOTING = 'Write an unusual column name as Q("my name").'


@contextmanager
def _own_errors(text: str) -> Iterator[None]:
    from patsy import PatsyError

    try:
        # A term that is not finite is reported afterwards, with its row.
        with np.errstate(all="ignore"):
            yield
    except (PatsyError, SyntaxError) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", "")
        raise DataError(f"The formula {text!r:.200} cannot be used: {reason}. {_QUOTING}") from None


def _split(text: str) -> list[str]:
    """Cut at the ~ and the | that are outside brackets and quotes, and spell `a b` as Q('a b')."""
    text = _TOKEN.sub(lambda t: f"Q({t[0][1:-1]!r})" if t[0][0] == "`" else t[0], text)
    cuts, depth = [], 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] in "~|" and not depth:
            cuts.append(token.start())
    parts = [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, None], strict=True)]
    if "".join(text[cut] for cut in cuts) not in ("~", "~|") or not all(parts):
        raise DataError(
            f'{text!r:.200} is not a formula. Write it as "y ~ a + b", or "y ~ 1" for no '
            "covariates, and check its brackets."
        )
    return parts


class Formula:
    """A parsed formula. A name is a column if the data have it; inside a call it may be a variable.

    `variables` holds the caller's own.
    """

    def __init__(self, text: str, names: Sequence[Any], variables: Mapping[str, Any]) -> None:
        self.text = text
        self._variables: dict[str, Any] = {}
        left, *self._sides = _split(text)
        if left in names:
            left = f"Q({left!r})"
        self.responses = [
            factor.code for term in self._terms(f"0 + {left}") for factor in term.factors
        ]
        self.response_columns = self._columns_in(self.responses, names, variables)
        terms = [self._terms(side) for side in self._sides]
        codes = [factor.code for side in terms for term in side for factor in term.factors]
        self.covariates = self._columns_in(codes, names, variables)
        bare = {_column_name(ast.parse(code, mode="eval").body) for code in codes}
        if self.response_column in bare - {None}:
            raise DataError(f"The response is also a covariate in {text!r:.200}. Remove it there.")
        self.intercept_only = len(terms) == 1 and len(terms[0]) == 1 and not codes

    def __getstate__(self) -> dict[str, Any]:
        modules = {k: v.__name__ for k, v in self._variables.items() if isinstance(v, ModuleType)}
        others = {k: v for k, v in self._variables.items() if k not in modules}
        return {**vars(self), "_variables": others, "_modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {k: importlib.import_module(v) for k, v in state.pop("_modules").items()}
        vars(self).update(state, _variables=state["_variables"] | modules)

    def _terms(self, side: str) -> list[Any]:
        from patsy import ModelDesc

        with _own_errors(self.text):
            return ModelDesc.from_formula(side).rhs_termlist

    def _columns_in(
        self, codes: Sequence[str], names: Sequence[Any], variables: Mapping[str, Any]
    ) -> list[str]:
        import patsy.builtins

        found = []
        for code in codes:
            with _own_errors(self.text):
                tree = ast.parse(code, mode="eval").body
            callees = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
            for node in ast.walk(tree):
                name = _column_name(node)
                if name is None:
                    continue
                free = isinstance(node, ast.Name) and node is not tree
                if name in names and node not in callees:
                    found.append(name)
                elif free and name in patsy.builtins.__all__:
                    continue
                elif (
                    free
                    and name in variables
                    and (node not in callees or callable(variables[name]))
                ):
                    self._variables[name] = variables[name]
                elif free and name in _FUNCTIONS:
                    self._variables[name] = _FUNCTIONS[name]
                elif node in callees and not hasattr(builtins, name):
                    hint = " Use offset= or exposure=." * (name == "offset")
                    raise DataError(f"The formula calls {name}(), which is not defined.{hint}")
                elif not (free and hasattr(builtins, name)):
                    known = map(str, names[:50])
                    raise DataError(f"{unknown_name('column', name, known)} {_QUOTING}")
        return list(dict.fromkeys(found))

    @property
    def response_column(self) -> str | None:
        """The column that is the response, if it is taken as it stands."""
        if len(self.responses) != 1:
            return None
        return _column_name(ast.parse(self.responses[0], mode="eval").body)

    def environment(self) -> Any:
        from patsy import EvalEnvironment

        return EvalEnvironment([self._variables])

    def response_values(self, frame: pd.DataFrame) -> list[Array]:
        import patsy.builtins

        if self.response_column is not None:
            return [np.asarray(frame[self.response_column])]
        scope = {"I": patsy.builtins.I, "Q": frame.__getitem__, **dict(frame.items())}
        try:
            with np.errstate(all="ignore"):
                values = [
                    self.environment().eval(code, inner_namespace=scope) for code in self.responses
                ]
            return [np.broadcast_to(value, len(frame)) for value in values]
        except (TypeError, ValueError, NameError, AttributeError) as error:
            raise DataError(f"The response of {self.text!r:.200} cannot be used: {error}") from None

    def designs(self, frame: pd.DataFrame) -> list[Any]:
        from patsy import NAAction, dmatrix

        with _own_errors(self.text):
            return [
                dmatrix(s, frame, self.environment(), NAAction(NA_types=[])) for s in self._sides
            ]


def _column_name(node: ast.AST) -> str | None:
    """Return the name in `x` or in `Q("x")`."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None


def _checked(design: Any, rows: pd.Index) -> Terms:
    terms = Terms(np.asarray(design), design.design_info.column_names)
    check_finite(terms.matrix, [f"The term {label}" for label in terms.labels], rows)
    return terms


class FormulaCoder:
    """Codes new rows as the fitted ones were coded."""

    def __init__(self, formula: Formula, frame: pd.DataFrame) -> None:
        self._formula, self._frame = formula, frame
        self.columns: Sequence[str] = formula.covariates

    def __getstate__(self) -> dict[str, Any]:
        # patsy's designs cannot be pickled, so they are learnt again from the frame.
        return {name: value for name, value in vars(self).items() if name != "_learnt"}

    def fitted(self) -> list[Terms]:
        designs = self._formula.designs(self._frame)
        self._learnt = [design.design_info for design in designs]
        return [_checked(design, self._frame.index) for design in designs]

    @cached_property
    def _learnt(self) -> list[Any]:
        return [design.design_info for design in self._formula.designs(self._frame)]

    def __call__(self, frame: pd.DataFrame) -> list[Array]:
        from patsy import NAAction, build_design_matrices

        frame = frame.copy()
        for name, fitted in self._frame.items():
            if isinstance(fitted.dtype, pd.CategoricalDtype):
                frame[name] = _same_levels(frame[name], fitted.cat.categories)
        with _own_errors(self._formula.text):
            designs = build_design_matrices(self._learnt, frame, NAAction(NA_types=[]))
        return [_checked(design, frame.index).matrix for design in designs]


def _same_levels(values: pd.Series, levels: pd.Index) -> pd.Categorical:
    codes = levels.get_indexer(values.astype(object))
    for row in np.flatnonzero(codes < 0)[:1]:
        raise DataError(
            f"{values.name} is {values.iloc[row]!r} in row {values.index[row]}, which the fit "
            f"never saw. Use one of {levels[:20].tolist()}."
        )
    return pd.Categorical.from_codes(codes, levels)
