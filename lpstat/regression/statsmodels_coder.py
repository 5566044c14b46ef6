"""Codes new rows as statsmodels coded those of a fitted model.

Its formula is translated into our own trees, which can be stored, and the translation is used if it
gives the model's own design. Otherwise new rows go to the library that read the formula.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lpstat.core.arrays import Array
from lpstat.data.containers import column_names
from lpstat.errors import DataError
from lpstat.model.design import DesignMatrix, FormulaTerm
from lpstat.model.formula.coding import Coder, trials_of
from lpstat.model.formula.compiler import Compiler
from lpstat.model.formula.layout import DesignLayout, Part
from lpstat.model.formula.table import ROWWISE, Function
from lpstat.model.formula.tree import Constant, DataColumn, FunctionCall, columns_of
from lpstat.model.formula.values import fitted_positions, is_factor
from lpstat.model.formula.variables import Expression, Variable
from lpstat.model.inputs.columns import plain_column, with_factors


def learnt_by(model: Any) -> Any:
    """Return what patsy or formulaic learnt of the model's formula, if it has one."""
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)


def with_terms(design: DesignMatrix, model: Any = None) -> DesignMatrix:
    """Group the columns by the terms of the model's formula. Any other is a term of its own."""
    learnt: Any = None if model is None else learnt_by(model)
    written: dict[str, Sequence[str]] = {}
    if hasattr(learnt, "term_slices") and hasattr(learnt, "factor_infos"):  # patsy
        for term, place in learnt.term_slices.items():
            written |= dict.fromkeys(
                learnt.column_names[place], tuple(f.name() for f in term.factors)
            )
    for part in getattr(learnt, "structure", ()):  # formulaic
        names = [f.expr for f in part.term.factors if f.eval_method.value != "literal"]
        written |= dict.fromkeys(part.columns, names)
    found: dict[str, tuple[list[int], frozenset[str]]] = {}
    for k, label in enumerate(design.labels):
        own = written.get(label, [label] if np.ptp(design.matrix[:, k]) else [])
        found.setdefault(":".join(own) or label, ([], frozenset(own)))[0].append(k)
    return design._replace(terms={label: FormulaTerm(*term) for label, term in found.items()})


def varying_columns(designs: dict[str, DesignMatrix]) -> dict[str, Array]:
    pairs = (zip(design.labels, design.matrix.T, strict=True) for design in designs.values())
    return {name: values for pair in pairs for name, values in pair if np.ptp(values)}


class _Factor(NamedTuple):
    """One variable of the formula, as its library knows it."""

    code: str
    levels: Sequence[Any] | None
    #: The caller's variables, which only patsy keeps.
    variables: Mapping[str, Any]


#: For each product of variables: their code, and a factor's contrasts.
_Blocks = list[list[tuple[str, Any]]]


def _of_patsy(learnt: Any) -> tuple[dict[str, _Factor], _Blocks]:
    factors = {
        factor.name(): _Factor(
            getattr(factor, "code", ""),
            info.categories,
            info.state["eval_env"].namespace if "eval_env" in info.state else {},
        )
        for factor, info in learnt.factor_infos.items()
    }
    return factors, [
        [(f.name(), getattr(part.contrast_matrices.get(f), "matrix", None)) for f in part.factors]
        for parts in learnt.term_codings.values()
        for part in parts
    ]


def _of_formulaic(learnt: Any) -> tuple[dict[str, _Factor], _Blocks]:
    factors, blocks = {}, list[list[tuple[str, Any]]]()
    for part in (part for row in learnt.structure for part in row.scoped_terms):
        blocks.append([])
        for scoped in part.factors:
            name = scoped.factor.expr
            state = learnt.encoder_state.get(name, (None, {}))[1]
            code = re.sub("`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", name)
            code = f"Q({name!r})" if scoped.factor.factor.eval_method.value == "lookup" else code
            # Its scale divides as R's does.
            code = re.sub(r"\bscale\(([^(),]*)\)", r"scale(\1, scale=True)", code)
            factors[name] = _Factor(code, state.get("categories"), {})
            coding = state.get("contrasts")
            blocks[-1].append((name, coding and coding.get_coding_matrix(scoped.reduced)))
    return factors, blocks


def _compiled(name: str, factor: _Factor, names: Sequence[Any]) -> Expression:
    parsed = ast.parse(factor.code.strip(), mode="eval").body
    if isinstance(parsed, ast.Call) and ast.unparse(parsed.func) == "C" and parsed.args:
        parsed.args, parsed.keywords = parsed.args[:1], []  # the library has settled the rest
    return Compiler(names, factor.variables).of_python(parsed, name)


def _columns_in(text: str, names: Sequence[Any]) -> list[Any]:
    """Find the columns that `text` mentions, without reading it."""
    return [n for n in names if re.search(rf"(?<![\w.]){re.escape(str(n))}(?![\w(])", text)]


def _table_of(model: Any) -> pd.DataFrame:
    """Return the columns that the formula mentions, in all the rows that statsmodels was given."""
    data = model.data.frame
    columns = {name: data[name] for name in _columns_in(model.formula, column_names(data))}
    return pd.DataFrame(
        {k: v.to_pandas() if hasattr(v, "to_pandas") else v for k, v in columns.items()}
    )


def _fitted_rows(model: Any, table: pd.DataFrame) -> pd.DataFrame:
    if table.index.is_unique and model.data.row_labels is not None:
        return table.loc[model.data.row_labels]
    return table.iloc[np.delete(np.arange(len(table)), getattr(model.data, "missing_row_idx", []))]


def _gives_design(layout: DesignLayout, model: Any, table: pd.DataFrame) -> bool:
    """It may not, if the user's table has changed since the fit."""
    try:
        ours = layout.on(_fitted_rows(model, table) if layout.variables else table.iloc[:1])
    except (LookupError, ValueError):
        return False
    theirs = np.asarray(model.data.exog, dtype=float).reshape(len(model.data.endog), -1)
    ours = ours.toarray() if sparse.issparse(ours) else ours
    if layout.variables and ours.shape != theirs.shape:
        return False
    return bool((np.abs(ours - theirs) <= 1e-9 * np.abs(theirs).max(axis=0)).all())


def coder_of(model: Any, designs: dict[str, DesignMatrix]) -> Coder:
    """Code new rows by the model's formula, or else take its columns by name."""
    main, layout, trials = next(iter(designs.values())), None, None
    if isinstance(getattr(model, "formula", None), str):
        layout, trials = _by_formula(model, main.labels), _trials(model)
    layouts = {
        name: layout if layout and design is main else _by_name(design)
        for name, design in designs.items()
    }
    return Coder(layouts, trials)


def variables_of(model: Any, coder: Coder, index: pd.Index, places: Array) -> pd.DataFrame:
    """Return the formula's variables on the rows in use, if they still give the design."""
    found, layout = pd.DataFrame(index=index), next(iter(coder.layouts.values()))
    if not isinstance(getattr(model, "formula", None), str):
        return found
    if not _gives_design(layout, model, table := _table_of(model)):
        return found
    table = table[columns_of(*(variable.tree for variable in layout.variables))]
    by_label = table.index.is_unique
    for name, column in table.items():
        with suppress(DataError):  # dates, say, by which no rows are grouped
            found[name] = plain_column(column.loc[index] if by_label else column.iloc[places], name)
    found = found.dropna(axis="columns")
    levelled = r"""\bC\(\s*(?:Q\(["'])?{}(?:["']\))?\s*[,)]"""
    factors = [n for n in found if re.search(levelled.format(re.escape(str(n))), model.formula)]
    return with_factors(found, factors)


def _by_name(design: DesignMatrix) -> DesignLayout:
    """A column that never varies is not asked for."""
    variables = [
        Variable(label, FunctionCall(ROWWISE["as.numeric"], (DataColumn(label, "any"),)))
        if np.ptp(values)
        else Variable(label, Constant(float(values[0])))
        for label, values in zip(design.labels, design.matrix.T, strict=True)
    ]
    return DesignLayout(variables, [[Part(k)] for k in range(len(variables))], design.labels)


def _by_formula(model: Any, labels: Sequence[str]) -> DesignLayout:
    learnt, table = learnt_by(model), _table_of(model)
    is_patsy, names = hasattr(learnt, "factor_infos"), [*map(str, learnt.column_names)]
    # drop_cols= may have taken out single columns.
    picked = [names.index(label) for label in labels] if {*labels} < {*names} else None
    factors, blocks = (_of_patsy if is_patsy else _of_formulaic)(learnt)
    with suppress(DataError, SyntaxError):
        places = {name: k for k, name in enumerate(factors)}
        parts = [
            [
                Part(places[n], c if c is None else sparse.csr_array(c, dtype=float))
                for n, c in block
            ]
            for block in blocks
        ]
        variables = [_translated(name, factor, table) for name, factor in factors.items()]
        if _gives_design(layout := DesignLayout(variables, parts, labels, picked), model, table):
            return layout
    # The user may have deleted a column since the fit.
    lost = [f.code for f in factors.values() if f.code.isidentifier() and f.code not in f.variables]
    lost += [name for name, f in factors.items() if f.code == f"Q({name!r})"]
    code = " ".join(factor.code for factor in factors.values())
    used = _columns_in(code, list(dict.fromkeys([*table, *lost])))
    dates = table.select_dtypes(["datetime", "datetimetz"])
    columns = [DataColumn(name, "date" if name in dates else "any") for name in used]
    levels = {name: f.levels for name, f in factors.items() if f.levels is not None}
    run = partial(_by_library, learnt, used, levels)
    call = FunctionCall(Function("patsy" if is_patsy else "formulaic", run), tuple(columns))
    whole = Variable(model.formula.partition("~")[2].strip(), call, None, len(names))
    return DesignLayout([whole], [[Part(0)]], labels, picked)


def _translated(name: str, factor: _Factor, table: pd.DataFrame) -> Variable:
    every = np.ones(len(table), dtype=np.int64)
    node, value = _compiled(name, factor, list(table)).evaluated(table, every, every > 0)
    if factor.levels is None:
        return Variable(name, node, None, np.size(value.data) // len(table))
    if isinstance(node, DataColumn) and node.kind != "date":
        node = DataColumn(node.name, "any")
    return Variable(name, node, list(factor.levels))


def _trials(model: Any) -> Variable | None:
    """Find k in a response such as hits + I(k - hits)."""
    with suppress(SyntaxError, DataError):
        left = ast.parse(model.formula.partition("~")[0].strip(), mode="eval").body
        if isinstance(left, ast.BinOp) and isinstance(left.op, ast.Add):
            compiler = Compiler(list(table := _table_of(model).dropna()), {})
            sides = [compiler.of_python(side, "the response") for side in (left.left, left.right)]
            every = np.ones(len(table), dtype=np.int64)
            return trials_of(sides, table, every, every > 0)
    return None


def _by_library(
    learnt: Any, names: Sequence[Any], levels: Mapping[str, Sequence[Any]], *columns: Any
) -> Array:
    plain = (x.astype(object).infer_objects() if is_factor(x) else x for x in columns)
    frame = pd.DataFrame(dict(zip(names, plain, strict=True)))
    for name in levels.keys() & {*frame}:
        codes = fitted_positions(frame[name], levels[name], name, frame.index)
        frame[name] = pd.Categorical.from_codes(codes, list(levels[name]))
    if hasattr(learnt, "factor_infos"):
        from patsy import NAAction, PatsyError, build_design_matrices

        try:
            return np.asarray(build_design_matrices([learnt], frame, NAAction(NA_types=[]))[0])
        except PatsyError as error:
            raise DataError(str(error.__cause__ or error.message).rstrip(".")) from None
    from formulaic import model_matrix
    from formulaic.errors import FactorEvaluationError

    try:
        # It would only warn, and code a level that it never saw as the baseline.
        for name in levels.keys() - {*frame}:
            spec = model_matrix(f"0 + {name}", frame, context={}).model_spec
            if unseen := {*spec.encoder_state[name][1]["categories"]} - {*levels[name]}:
                raise DataError(f"{name} is {unseen.pop()!r}, which the fit never saw")
        return np.asarray(learnt.get_model_matrix(frame, na_action="ignore"))
    except FactorEvaluationError as error:
        raise DataError(
            f"{str(error.__cause__).rstrip('.')}. A model that formulaic has read does not keep "
            "your own functions and variables. Put the term's values in a column, and fit again"
        ) from None
