"""Codes new rows as statsmodels coded those of a fitted model."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import as_floats
from lpstat.errors import DataError
from lpstat.model.design import DesignMatrix, Term
from lpstat.model.formula.coding import FormulaCoder, checked_design
from lpstat.model.inputs.columns import plain_column, with_factors


def learnt_by(model: Any) -> Any:
    """Return what patsy or formulaic learnt of the model's formula, if it has one."""
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)


def with_terms(design: DesignMatrix, model: Any = None) -> DesignMatrix:
    """Group the columns by the terms of the model's formula. Any other is a term of its own."""
    learnt, written = None if model is None else learnt_by(model), {}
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
        names = written.get(label, [label] if np.ptp(design.matrix[:, k]) else [])
        found.setdefault(":".join(names) or label, ([], frozenset(names)))[0].append(k)
    return design._replace(terms={label: Term(*term) for label, term in found.items()})


def varying_columns(designs: dict[str, DesignMatrix]) -> dict[str, Array]:
    pairs = (zip(design.labels, design.matrix.T, strict=True) for design in designs.values())
    return {name: values for pair in pairs for name, values in pair if np.ptp(values)}


class StatsmodelsCoder:
    """Codes new rows by the model's formula, or else takes its columns by name."""

    def __init__(self, model: Any, designs: dict[str, DesignMatrix]) -> None:
        formula, main = getattr(model, "formula", None), next(iter(designs.values()))
        self._by_formula, names = None, []
        if isinstance(formula, str):
            right = formula.partition("~")[2]
            names = [
                name
                for name in model.data.frame
                if re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", right)
            ]
            learnt = learnt_by(model)
            shared = {name: learnt for name, design in designs.items() if design is main}
            self._by_formula = FormulaCoder(formula, shared, names, {})
            designs = {name: design for name, design in designs.items() if name not in shared}
        # Each column's name, or its value if it has only one.
        self._by_name = {
            key: [n if np.ptp(v) else float(v[0]) for n, v in zip(labels, matrix.T, strict=True)]
            for key, (matrix, labels, _) in designs.items()
        }
        self.columns: Sequence[str] = list(dict.fromkeys([*varying_columns(designs), *names]))

    def variables(self, model: Any, index: pd.Index, places: Array, design: Array) -> pd.DataFrame:
        """Return the formula's variables on the rows in use, if they still give `design`."""
        found = pd.DataFrame(index=index)
        if self._by_formula is None:
            return found
        try:
            frame = pd.DataFrame(
                {name: model.data.frame[name] for name in self._by_formula.columns}
            )
            frame = frame.loc[index] if frame.index.is_unique else frame.iloc[places]
            coded = next(iter(self._by_formula(frame).values()))
        except (LookupError, ValueError):  # the user's frame has changed since the fit
            return found
        if coded.shape != design.shape or not np.allclose(coded, design):
            return found
        for name, column in frame.items():
            with suppress(DataError):  # dates, say, by which no rows are grouped
                found[name] = plain_column(column, name)
        found = found.dropna(axis="columns")
        levelled = r"""\bC\(\s*(?:Q\(["'])?{}(?:["']\))?\s*[,)]"""
        factors = [n for n in found if re.search(levelled.format(re.escape(str(n))), model.formula)]
        return with_factors(found, factors)

    def __call__(self, frame: pd.DataFrame) -> dict[str, Array]:
        matrices = {} if self._by_formula is None else self._by_formula(frame)
        for key, part in self._by_name.items():
            columns = [
                as_floats(np.asarray(frame[c]), c) if isinstance(c, str) else np.full(len(frame), c)
                for c in part
            ]
            matrices[key] = checked_design(
                np.column_stack(columns), [*map(str, part)], frame.index
            ).matrix
        return matrices
