"""Writes the call of `lpstat.fit` that gives a family with its formulas, on the user's data."""

import json
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lpstat.model.building import trials_parameter
from lpstat.model.design import Predictor
from lpstat.model.formula import syntax
from lpstat.model.formula.written import quoted, sides_of, tokens, without_offsets
from lpstat.model.inputs.weights import NEEDED_FOR
from lpstat.model.links import Link
from lpstat.nulls.starts import as_code
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.advice.covariates import SIDE
from lpstat.regression.advice.remedies import Specification
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.report.summary import packed

_KEYWORDS = ("freq", "weights", "exposure", "offset", "time", "groups")


class Code(str):
    """Python that is written as it is, where any other text is quoted."""


class Call(NamedTuple):
    formula: str
    #: The other arguments, but for the data.
    options: dict[str, object]
    #: Arrays that are no column of the data, which the call takes from variables of these names.
    variables: list[str]
    #: The name of the null, which `options` may have as code.
    family: str
    #: The table, as code.
    data: str = "data"

    def __str__(self) -> str:
        options = (f"{name}={_written(value)}" for name, value in self.options.items())
        return f"lpstat.fit({_written(self.formula)}, data={self.data}, {', '.join(options)})"

    def lines(self, width: int) -> list[str]:
        """Break it where Python allows, so that it can be copied from a narrow page."""
        if len(whole := str(self)) <= width:
            return [whole]
        room = width - 4
        pieces = ["lpstat.fit(", *_in_pieces(self.formula, room), f"data={self.data},"]
        for name, value in self.options.items():
            if len(text := f"{name}={_written(value)},") <= room:
                pieces.append(text)
            elif isinstance(value, Mapping):
                pairs = ([f"{_written(k)}:", *_in_pieces(v, room)] for k, v in value.items())
                pieces += [f"{name}={{", *(piece for pair in pairs for piece in pair), "},"]
            else:
                pieces += [f"{name}=", *_in_pieces(value, room)]
        pieces[-1] = pieces[-1].removesuffix(",") + ")"
        return packed(pieces, width, "    ")


def _written(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_written(k)}: {_written(v)}" for k, v in value.items()) + "}"
    if isinstance(value, str):
        return value if isinstance(value, Code) else json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return f'float("{value}")' if math.isinf(value) else repr(value).removesuffix(".0")
    return repr(value)


def _in_pieces(value: object, width: int) -> list[str]:
    """Write a value and its comma. Long text becomes several strings, which Python joins."""
    if type(value) is not str:
        return [f"{_written(value)},"]
    pieces = [""]
    for word in re.findall(r"\S{1,30}\s?|\s", value):
        pieces += [""] * (len(_written(pieces[-1] + word)) >= width)
        pieces[-1] += word
    return [*map(_written, pieces[:-1]), f"{_written(pieces[-1])},"]


def is_writable(spec: Specification) -> bool:
    """Whether `fit` can be asked for this family with these links."""
    usual = {p.name: Link.for_formula(p) for p in spec.family.parameters}
    links = all(link == usual[name] for name, link in (spec.links or {}).items())
    return links and as_code(spec.bare) is not None


def call_for(analysis: RegressionAnalysis, spec: Specification) -> Call | None:
    """Keep the user's formula, exposure and the rest. Returns None if `spec` cannot be written."""
    if not is_writable(spec):
        return None
    model, given = analysis.model, dict(analysis.arguments.given)
    own = {p.name: p for p in model.predictors if not p.constant}
    if analysis.arguments.formula:
        left, right, written = sides_of(analysis.arguments.formula, [*own][1:])
    else:  # statsmodels was given arrays
        left, right, written = quoted(analysis.response), _terms_of(model.predictors[0]), {}

    def side(source: str) -> str:
        if source == SIDE:
            return without_offsets(right)
        return written.get(source) or _terms_of(own[source])

    def value(name: str, source: str) -> object:
        return Code(name) if given.get(source) is None else given[source]

    sides = {name: side(spec.sources[name]) for name in spec.formulas}
    formula = f"{left} ~ {right}" + (f" | {sides.pop(ZERO)}" if ZERO in sides else "")
    trials, own_trials = trials_parameter(spec.family), trials_parameter(model.family)
    params: dict[str, object] = {
        p.name: spec.family.fixed.get(p.name)
        for p in spec.family.parameters
        if spec.family.fixed.get(p.name) != p.default
    }
    if spec.links is not None:
        params |= {name: value(name, name) for name in model.known if name in given}
    if trials and own_trials and not _has_failures(left):
        size = model.known[own_trials]
        varies = own_trials in given or np.ptp(size)
        params[trials] = value(trials, own_trials) if varies else float(size[0])
    params |= {name: f"~ {text}" for name, text in sides.items()}
    null = as_code(spec.bare) or ""
    options: dict[str, object] = {"null": json.loads(null) if null[0] == '"' else Code(null)}
    options |= {"params": params} if params else {}
    options |= {name: value(name, name) for name in _KEYWORDS if name in given}
    options |= _covariance(analysis, options)
    if isinstance(family := spec.family, Truncated):
        high = None if math.isinf(family.high) else int(family.high)
        options["truncate"] = (int(max(family.low, 0)), high)
    options |= {"missing": "drop"} if analysis.arguments.drops_missing else {}
    arguments = [*params.values(), *[*options.values()][1:]]
    variables = [str(text) for text in arguments if isinstance(text, Code)]
    data = "data"
    if (column := analysis.arguments.lone_column) is not None:
        data, variables = _written({column: Code("counts")}), ["counts", *variables]
    return Call(formula, options, variables, spec.bare.name, data)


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


def _terms_of(predictor: Predictor) -> str:
    columns, ones = predictor.coordinates, predictor.matrix.means()
    centred = columns - np.outer(ones, ones @ columns)
    varies = np.linalg.norm(centred, axis=0) > 1e-9 * np.linalg.norm(columns, axis=0)
    terms = [quoted(label) for label, kept in zip(predictor.labels, varies, strict=True) if kept]
    return " + ".join(["0"] * bool((varies | predictor.aliased).all()) + terms) or "1"
