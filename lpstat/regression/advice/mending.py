"""Adds to a regression's formula the terms that its causes ask for."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.design import DesignMatrix, Predictor
from lpstat.model.formula import syntax
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.layout import DesignLayout, Part
from lpstat.model.formula.written import quoted, sides_of, with_terms
from lpstat.model.split_matrix import Matrix
from lpstat.regression.advice.call import terms_of
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.search.plan import AddedColumns


def mending_terms(analysis: RegressionAnalysis, added: Sequence[AddedColumns]) -> list[str]:
    """Write the columns that mend the mean as terms, none of which is aliased with another.

    A spline or a factor spans its own variable. Where that must stay, as it is part of a product,
    the curve is a broken line instead.
    """
    main, right, terms = analysis.model.predictors[0], _right_side(analysis), []
    nearest = {own.place: own for columns in added for own in columns.stand_ins}
    added = list((nearest | {own.place: own for own in added}).values())
    products = [term.variables for term in main.terms.values() if len(term.variables) > 1]
    products += [frozenset(map(quoted, own.variables)) for own in added if len(own.variables) > 1]
    for own in (own for own in added if own.text):
        name = quoted(own.variables[0])
        stays = any(name in product for product in products) or with_terms(
            right, [own.text]
        ).startswith(f"{right} +")
        if own.form in ("spline", "factor") and name in main.labels and stays:
            x = _frame(analysis)[own.variables[0]].to_numpy(float)
            knots = x if own.form == "factor" else np.quantile(x, [0.25, 0.5, 0.75], method="lower")
            terms += [f"pmax({name}, {knot})" for knot in dict.fromkeys(_inner(knots, x))]
        else:
            terms.append(own.text)
    return terms


def _inner(knots: Array, x: Array) -> list[str]:
    """Round the knots to a hundredth of the range, and keep those inside it."""
    knots = np.unique(knots).round(2 - int(np.log10(np.ptp(x)) // 1))
    return [f"{knot:.15g}" for knot in knots if x.min() < knot < x.max()]


def _frame(analysis: RegressionAnalysis) -> pd.DataFrame:
    return analysis.variables if analysis.variables.shape[1] else analysis.covariates


def _right_side(analysis: RegressionAnalysis) -> str:
    (main, *others), formula = analysis.model.predictors, analysis.arguments.formula
    return sides_of(formula, [p.name for p in others])[1] if formula else terms_of(main)


def mended(analysis: RegressionAnalysis, terms: Sequence[str]) -> RegressionAnalysis | None:
    """Return the analysis with a wider main design, whose estimates give the same means as before.

    Returns None if the terms cannot be made of the columns that were kept.
    """
    model, coder = analysis.model, analysis.coder
    main, *others = model.predictors
    try:
        layout, design = _learnt(analysis, terms)
    except DataError:
        return None
    # A spline or a factor takes the place of its own variable, as it does in the call.
    replaced = [name for name in main.labels if any(with_terms(name, [t]) == t for t in terms)]
    old = [k for k, name in enumerate(main.labels) if name not in replaced]
    asked = {frozenset(_variables(term)) for term in terms}
    new = [k for term in design.terms.values() if term.variables in asked for k in term.columns]
    labels = [*(main.labels[k] for k in old), *(design.labels[k] for k in new)]
    columns = main.matrix.combined(main.coordinates[:, old]), design.matrix[analysis.source][:, new]
    try:
        wider = Predictor.linear(
            main.name, main.link, DesignMatrix(_beside(*columns), labels), main.offset
        )
    except DataError:  # too few rows
        return None
    coef = analysis.top.coef[0]
    line = wider.matrix.least_squares(main.matrix.times(coef[: main.width]))
    layouts = {
        **coder.layouts,
        main.name: _joined(coder.layouts[main.name], old, layout, new, labels),
    }
    right = _right_side(analysis)
    formula = analysis.arguments.formula or f"{quoted(analysis.response)} ~ {right}"
    described = analysis.described if analysis.arguments.formula else formula
    formula, described = (
        _with_side(text, right, with_terms(right, terms)) for text in (formula, described)
    )
    return replace(
        analysis,
        model=replace(model, predictors=(wider, *others)),
        top=analysis.top._replace(coef=np.append(line, coef[main.width :])[None]),
        coder=replace(coder, layouts=layouts),
        arguments=analysis.arguments._replace(formula=formula),
        described=described,
    )


def _learnt(
    analysis: RegressionAnalysis, terms: Sequence[str]
) -> tuple[DesignLayout, DesignMatrix]:
    """Code the terms. A product comes after its variables, so that factors get contrasts."""
    frame = _frame(analysis)
    text = "0 ~ " + " + ".join(" * ".join(_variables(term)) for term in terms)
    each = np.ones(len(analysis.y)) if analysis.freq is None else analysis.freq
    freq = np.bincount(analysis.source, each, len(frame)).astype(np.int64)
    designs, _, coder = Formula(text, list(frame), {}, {}).learnt(frame, "main", freq)
    return coder.layouts["main"], designs["main"]


def _variables(term: str) -> list[str]:
    return [syntax.label_of(part) for part in syntax.cut_at(syntax.parsed(term), ":")[0]]


def _beside(left: Matrix, right: Matrix) -> Matrix:
    if sparse.issparse(left) or sparse.issparse(right):
        return sparse.hstack([sparse.csc_array(left), sparse.csc_array(right)], format="csc")
    return np.hstack([left, right])


def _joined(
    first: DesignLayout, old: list[int], second: DesignLayout, new: list[int], labels: list[str]
) -> DesignLayout:
    """Return the layout of the `old` columns of one, and the `new` ones of the other."""
    shift, width = len(first.variables), sum(map(first.width_of, first.blocks))
    blocks = [[Part(k + shift, contrast) for k, contrast in block] for block in second.blocks]
    picked = [
        *(k if first.picked is None else first.picked[k] for k in old),
        *(width + k for k in new),
    ]
    return DesignLayout(
        [*first.variables, *second.variables], [*first.blocks, *blocks], labels, picked
    )


def _with_side(text: str, old: str, new: str) -> str:
    start = re.search(rf"~\s*{re.escape(old)}", text).start()  # type: ignore[union-attr]
    return text[:start] + text[start:].replace(old, new, 1)
