"""`Formula`: parses "y ~ a + b | z", and turns a table into design matrices with patsy."""

import ast
import builtins
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError, unknown_name
from lpstat.nulls.zero_changed import ZERO
from lpstat.regression.inputs.coding import QUOTING, FormulaCoder, checked_design, formula_errors
from lpstat.regression.likelihood.model import DesignMatrix

_TOKEN = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[()\[\]{}|~]""")
_FUNCTIONS = {"np": np, "log": np.log, "log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt}
#: Stands for the parameter that the main formula sets.
MAIN = ""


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
        self._variables: dict[str, Any] = {}
        left, *sides = _split(text)
        self.sides = dict(zip((MAIN, ZERO), sides, strict=False))
        for name, side in others.items():
            parts = _split(f"y {side}")[1:]
            if name in self.sides or len(parts) > 1:
                raise DataError(f"{name} has two formulas. Give one, after | or in params.")
            self.sides[name] = parts[0]
        if left in names:
            left = f"Q({left!r})"
        self.responses = [
            factor.code for term in self._terms(f"0 + {left}") for factor in term.factors
        ]
        self.response_columns = self._columns_in(self.responses, names, variables)
        terms = [self._terms(side) for side in self.sides.values()]
        codes = [factor.code for side in terms for term in side for factor in term.factors]
        self.covariates = self._columns_in(codes, names, variables)
        bare = {_column_name(ast.parse(code, mode="eval").body) for code in codes}
        if self.response_column in bare - {None}:
            raise DataError(f"The response is also a covariate in {text!r:.200}. Remove it there.")
        self.intercept_only = len(terms) == 1 and len(terms[0]) == 1 and not codes

    def _terms(self, side: str) -> list[Any]:
        from patsy import ModelDesc

        with formula_errors(self.text):
            return ModelDesc.from_formula(side).rhs_termlist

    def _columns_in(
        self, codes: Sequence[str], names: Sequence[Any], variables: Mapping[str, Any]
    ) -> list[str]:
        import patsy.builtins

        found = []
        for code in codes:
            with formula_errors(self.text):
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
                    raise DataError(f"{unknown_name('column', name, known)} {QUOTING}")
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

    def learnt(
        self, frame: pd.DataFrame, main: str
    ) -> tuple[dict[str, DesignMatrix], FormulaCoder]:
        """Return each parameter's design, and what codes new rows alike."""
        from patsy import NAAction, dmatrix

        with formula_errors(self.text):
            found = {
                name or main: dmatrix(side, frame, self.environment(), NAAction(NA_types=[]))
                for name, side in self.sides.items()
            }
        infos = {name: matrix.design_info for name, matrix in found.items()}
        designs = {
            k: checked_design(v, infos[k].column_names, frame.index) for k, v in found.items()
        }
        levels = {name: frame[name].cat.categories for name in frame.select_dtypes("category")}
        return designs, FormulaCoder(self.text, infos, self.covariates, levels)


def _column_name(node: ast.AST) -> str | None:
    """Return the name in `x` or in `Q("x")`."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None
