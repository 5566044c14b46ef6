"""Writes the call of `lpstat.fit` that gives a family with its formulas, on the user's data."""

from collections.abc import Mapping

import numpy as np

from lpstat.core.arrays import Array
from lpstat.model.building import trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.formula import syntax
from lpstat.model.formula.written import quoted, sides_of, tokens, without_offsets
from lpstat.model.inputs.weights import NEEDED_FOR
from lpstat.model.links import Link
from lpstat.model.regression import Regression
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.recommendation.call import Call, Code, family_options, written_as
from lpstat.regression.advice.members import source_of
from lpstat.regression.analysis import RegressionAnalysis

_KEYWORDS = ("freq", "weights", "exposure", "offset", "time", "groups")


def call_for(analysis: RegressionAnalysis, model: Regression, outliers: Array) -> Call | None:
    """Keep the user's formula, exposure and the rest. Returns None if `model` cannot be written."""
    null, given, family = analysis.model, dict(analysis.arguments.given), model.family
    usual = {p.name: Link.for_formula(p) for p in family.parameters}
    formulas = [p for p in model.predictors if not p.constant]
    if any(p.link != usual[p.name] for p in formulas):
        return None
    own = {p.name: p for p in null.predictors if not p.constant}
    if analysis.arguments.formula:
        left, right, written = sides_of(analysis.arguments.formula, [*own][1:])
    else:  # statsmodels was given arrays
        left, right, written = quoted(analysis.response), terms_of(null.predictors[0]), {}

    def side(predictor: Predictor) -> str:
        if (source := source_of(predictor, model, null)) is null.predictors[0]:
            return without_offsets(right)
        return written.get(source.name) or terms_of(source)

    def value(name: str, source: str) -> object:
        return Code(name) if given.get(source) is None else given[source]

    sides = {p.name: side(p) for p in formulas if p is not model.predictors[0]}
    formula = f"{left} ~ {right}" + (f" | {sides.pop(ZERO)}" if ZERO in sides else "")
    trials, own_trials = trials_parameter(family), trials_parameter(null.family) or ""
    params: dict[str, object] = {}
    if family is null.family:
        params |= {name: value(name, name) for name in null.known if name in given}
    if trials and own_trials in null.known and not _has_failures(left):
        size = null.known[own_trials]
        varies = own_trials in given or np.ptp(size)
        params[trials] = value(trials, own_trials) if varies else float(size[0])
    options = family_options(family, params | {name: f"~ {text}" for name, text in sides.items()})
    if trials and _has_failures(left) and isinstance(held := options.get("params"), dict):
        held.pop(trials, None)
        options = options if held else {k: v for k, v in options.items() if k != "params"}
    options |= {name: value(name, name) for name in _KEYWORDS if name in given}
    if trials:  # it takes no exposure, and was tried only because all rows have the same
        options.pop("exposure", None)
    options |= _covariance(analysis, options)
    options |= {"missing": "drop"} if analysis.arguments.drops_missing else {}
    arguments = [*params.values(), *options.values()]
    variables = [str(text) for text in arguments if isinstance(text, Code) and text.isidentifier()]
    data = "data"
    if (column := analysis.arguments.lone_column) is not None:
        data, variables = written_as({column: Code("counts")}), ["counts", *variables]
    labels = analysis.rows[np.sort(outliers)].tolist()
    can_drop = analysis.arguments.has_labels and not variables
    can_drop &= bool(np.delete(analysis.y, outliers).any())  # zeros alone cannot be fitted
    if labels and can_drop and all(type(label) in (int, str) for label in labels):
        data += f".drop(index=[{', '.join(map(written_as, labels))}])"
    return Call(formula, options, variables, family.name, data, len(labels))


def _covariance(analysis: RegressionAnalysis, written: Mapping[str, object]) -> dict[str, object]:
    """Return the arguments that choose the same covariance, beside those that are `written`."""
    sandwich, (cov_type, maxlags) = (
        analysis.sandwich,
        (analysis.options.cov_type, analysis.options.maxlags),
    )
    needed: dict[str, object] = {}
    if sandwich and cov_type is None and not analysis.has_sampling_weights:  # it is statsmodels'
        cov_type, maxlags = sandwich.kind, sandwich.lags if sandwich.kind == "HAC" else None
        if (name := NEEDED_FOR.get(cov_type)) and name not in written:
            needed[name] = Code(name)
    chosen = {"cov_type": cov_type, "maxlags": maxlags}
    return needed | {name: value for name, value in chosen.items() if value is not None}


def _has_failures(left: str) -> bool:
    items = tokens(left) or []
    return list(items[:1]) == ["cbind"] or syntax.cut_at(items, "+-*/")[1] == ["+"]


def terms_of(predictor: Predictor) -> str:
    columns, ones = predictor.coordinates, predictor.matrix.means()
    centred = columns - np.outer(ones, ones @ columns)
    varies = np.linalg.norm(centred, axis=0) > 1e-9 * np.linalg.norm(columns, axis=0)
    terms = [quoted(label) for label, kept in zip(predictor.labels, varies, strict=True) if kept]
    return " + ".join(["0"] * bool((varies | predictor.aliased).all()) + terms) or "1"
