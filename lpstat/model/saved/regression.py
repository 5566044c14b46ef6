"""Version 2 of the saved format: a regression, or its recommendation.

docs/model-format.md defines it. Every later release must read it, so its meaning never changes.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from lpstat import limits
from lpstat.core.arrays import Array, quiet
from lpstat.files.source import File
from lpstat.model.formula.coding import Coder
from lpstat.model.formula.stored import coder_as_data, coder_from_data, fields_of
from lpstat.model.links import Link
from lpstat.model.predicting.fitted import ComponentModel, Equation, FittedModel
from lpstat.model.predicting.mean_intervals import CovarianceRoot
from lpstat.model.predicting.new_rows import Aliases, ModelInputs
from lpstat.model.regression import Classes
from lpstat.model.rows.averages import RowLaws
from lpstat.model.rows.tilt import Tilt
from lpstat.model.saved import families, model_file, tilts
from lpstat.model.saved.families import ChangedFamilyError, Record, finite, number, numbers, stored
from lpstat.model.saved.size import check_document, check_limit, limited_work
from lpstat.nulls.base import Params
from lpstat.nulls.parameter import LinkName, Parameter

UNSAVED_CHECK = (
    "What check finds cannot be saved as a model: the predictions come from your own model, which "
    "a file cannot hold. Pickle the checked result, and pass new predictions to its .sharpen()."
)

_KINDS = ("regression", "recommendation")
_SCALES = ("exposure", "offset")


class Contents(NamedTuple):
    model: FittedModel
    #: What was fitted, as a formula or in words. It is only shown, and so are the `params`.
    description: str
    params: pd.Series
    #: "sharpened", and for a plain regression "shrunk" too.
    tilts: Mapping[str, Tilt]
    #: A recommendation has none.
    errors: CovarianceRoot | None = None


@quiet
def write(contents: Contents, path: File) -> None:
    model, params, classes = contents.model, contents.params, contents.model.classes
    document = {
        "kind": _KINDS[model.is_recommendation],
        "description": contents.description,
        "response": {
            "name": str(model.response),
            "largest": stored(model.largest),
            "classes": classes and {"low": stored(classes.low), "high": stored(classes.high)},
        },
        "params": {"names": [*map(str, params.index)], "values": stored(params.to_numpy())},
        "formula": coder_as_data(model.inputs.coder),
        "inputs": _inputs_record(model.inputs),
        "components": [_component_record(own) for own in model.components],
        "tilts": {name: tilts.describe(tilt) for name, tilt in contents.tilts.items()},
        "covariance": contents.errors and _covariance_record(contents.errors),
    }
    model_file.write(document, 2, path, read)


def _inputs_record(inputs: ModelInputs) -> Record:
    return {
        "main": inputs.main,
        "exposure_sign": stored(inputs.exposure_sign),
        "needs": {
            name: own if own is None or isinstance(own, str) else stored(own)
            for name, own in inputs.needs.items()
        },
        "trials": inputs.trials,
        "aliases": {name: _aliases_record(own) for name, own in inputs.aliases.items()},
    }


def _aliases_record(aliases: Aliases) -> Record:
    entries = aliases.relations.tocoo()
    return {
        "names": list(aliases.names),
        "scales": stored(aliases.scales),
        "columns": entries.row.tolist(),
        "relations": entries.col.tolist(),
        "values": stored(entries.data),
    }


def _component_record(component: ComponentModel) -> Record:
    law = component.family, _typical(component)
    equations = {
        name: {
            "link": own.link.kind,
            "range": stored([own.link.lower, own.link.upper]),
            "design": own.design,
            "coefficients": stored(own.coef),
            "limits": stored(own.limits),
            "offset_factor": stored(own.offset_factor),
        }
        for name, own in component.equations.items()
    }
    return {
        "weight": stored(component.weight),
        "law": families.describe_by_name(*law),
        "check": families.check_of(*law),
        "equations": equations,
        "given": dict(component.given),
    }


def _typical(component: ComponentModel) -> Params:
    return {name: np.array([value]) for name, value in component.values.items()}


def _covariance_record(errors: CovarianceRoot) -> Record:
    root = np.vstack(list(errors.rows.values()))
    lower = [stored(row[: k + 1]) for k, row in enumerate(root)]
    return {"df": stored(errors.df), "parameters": list(errors.rows), "root": lower}


@quiet
def read(document: Record, values: int) -> Contents:
    kinds: dict[str, Any] = {"format": str, "version": int, "kind": str, "description": str}
    kinds |= dict.fromkeys(["response", "params", "formula", "inputs", "tilts"], dict)
    fields_of(document, "the model", **kinds, components=list, covariance=dict | None)
    _require(document["kind"] in _KINDS, f"{document['kind']!r:.40} is no kind of model")
    check_limit(len(document["components"]), limits.MAX_COMPONENTS, "components in a mixture")
    # A formula and a tilt have kinds too, which are no distributions.
    check_document([own["law"] for own in document["components"]])
    inputs = _inputs(document["inputs"], coder_from_data(document["formula"]))
    name, largest, classes = fields_of(
        document["response"], "the response", name=str, largest=int | float, classes=dict | None
    )
    _require(0 <= largest <= limits.MAX_COUNT, "the largest count is out of range")
    with limited_work(values):
        components = tuple(_component(own, inputs) for own in document["components"])
    _require(abs(sum(own.weight for own in components) - 1) < 1e-9, "the weights do not add to 1")
    used = {need for own in components for need in own.given.values()}
    _require(inputs.needs.keys() <= {*used, *_SCALES, inputs.trials}, "a need has no use")
    plain = document["kind"] == "regression"
    model = FittedModel(inputs, components, _classes(classes), name, largest, not plain)
    wanted = dict.fromkeys(["sharpened", "shrunk"][: 1 + plain], dict | None)
    found = map(tilts.build, fields_of(document["tilts"], "the tilts", **wanted))
    contents = Contents(
        model,
        document["description"],
        _params(document["params"]),
        dict(zip(wanted, found, strict=True)),
        _covariance(document["covariance"], *components) if plain else None,
    )
    with limited_work(values):
        _try_out(contents)
    return contents


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _texts(entries: list[Any]) -> list[str]:
    _require(all(isinstance(entry, str) for entry in entries), "a name is not text")
    return entries


def _params(record: Record) -> pd.Series:
    names, values = fields_of(record, "the params", names=list, values=list)
    return pd.Series(numbers(values), _texts(names), name="params")


def _classes(record: Record | None) -> Classes | None:
    if record is None:
        return None
    low, high = map(numbers, fields_of(record, "the classes", low=list, high=list))
    check_limit(len(low), limits.MAX_CLASSES, "classes")
    ends = np.column_stack([low, high + 1]).ravel()
    whole = (ends == np.floor(ends)).all() and 0 <= low[0] <= low[-1] < math.inf
    _require(whole and (low <= high).all() and (np.diff(ends) >= 0).all(), "the classes overlap")
    return Classes(low, high)


def _inputs(record: Record, coder: Coder) -> ModelInputs:
    kinds = {"main": str, "exposure_sign": int | float, "needs": dict, "trials": str | None}
    main, sign, needs, trials, aliases = fields_of(record, "the inputs", **kinds, aliases=dict)
    _require(main in coder.layouts, f"it has no design {main!r:.40}")
    _require(sign in (1, -1), "the exposure's sign is neither 1 nor -1")
    _require(trials is None or trials in needs, "the trials are not among the needs")
    needs = {k: v if v is None or isinstance(v, str) else number(v) for k, v in needs.items()}
    found = {k: _aliases(own, len(coder.layouts[k].labels)) for k, own in aliases.items()}
    return ModelInputs(coder, main, needs, float(sign), trials, found)


def _aliases(record: Record, width: int) -> Aliases:
    keys = dict.fromkeys(["names", "scales", "columns", "relations", "values"], list)
    names, scales, *places, values = fields_of(record, "the aliases", **keys)
    _require(len(scales) == len(names) <= width, "the aliases do not match their design")
    _require(all(type(k) is int for own in places for k in own), "a position is not whole")
    relations = csc_array((finite(values), tuple(places)), shape=(width, len(names)))
    return Aliases(_texts(names), relations, finite(scales))


def _component(record: Record, inputs: ModelInputs) -> ComponentModel:
    keys = dict.fromkeys(["law", "check", "equations", "given"], dict)
    weight, law, check, written, given = fields_of(record, "a component", weight=object, **keys)
    family, params = families.build(law)
    if not families.passes(check, family, params):
        raise ChangedFamilyError
    _require(0 < number(weight) <= 1, "a weight is out of range")
    _require(written, "a component has no equation")
    for name, need in given.items():
        _require(
            name in params.keys() - written and need in inputs.needs, f"{name:.40} is not given"
        )
    parameters = {p.name: p for p in family.parameters}
    equations = {k: _equation(own, parameters[k], inputs.coder) for k, own in written.items()}
    values = {name: float(value[0]) for name, value in params.items()}
    return ComponentModel(number(weight), family, values, equations, given)


def _equation(record: Record, parameter: Parameter, coder: Coder) -> Equation:
    keys = {"link": str, "design": str, "range": list, "coefficients": list, "limits": list}
    kind, design, ends, coef, held, factor = fields_of(
        record, "an equation", **keys, offset_factor=object
    )
    (lower, upper), (least, most) = (map(number, pair) for pair in (ends, held))
    what = f"the equation of {parameter.name}"
    link = Link(kind, lower, upper)
    _require(kind in (*get_args(LinkName), "neglog"), f"{kind!r:.40} is no link")
    inside = parameter.lower <= lower < upper <= parameter.upper and not parameter.integer
    _require(inside and np.isfinite(link.value(np.zeros(1))), f"{what} has a wrong range")
    _require(least <= most and least < math.inf and most > -math.inf, f"{what} has wrong limits")
    _require(len(coef) == len(coder.layouts[design].labels), f"{what} does not match its design")
    return Equation(link, design, finite(coef), float(finite([factor])[0]), (least, most))


def _covariance(record: Record, *components: ComponentModel) -> CovarianceRoot:
    _require(len(components) == 1, "a regression has several components")
    df, names, lower = fields_of(record, "the covariance", df=object, parameters=list, root=list)
    equations, free = components[0].equations, components[0].values.keys() - components[0].given
    sizes = [len(equations[name].coef) if name in equations else 1 for name in _texts(names)]
    named = len({*names}) == len(names) and equations.keys() <= {*names} <= free
    matched = named and names[0] in equations and sum(sizes) == len(lower)
    _require(matched and number(df) > 0, "the covariance does not match the estimates")
    width = len(lower[-1])
    shaped = all(len(row) == min(k + 1, width) for k, row in enumerate(lower))
    _require(shaped, "the covariance's root is not lower triangular")
    root: Array = np.zeros((len(lower), width))
    for row, written in zip(root, lower, strict=True):
        row[: len(written)] = finite(written)
    rows = np.split(root, np.cumsum(sizes)[:-1])
    return CovarianceRoot(dict(zip(names, rows, strict=True)), number(df))


def _try_out(contents: Contents) -> None:
    """Refuse a model that cannot give a typical row's median, within the limit on work."""
    parts = [RowLaws(own.family, _typical(own)) for own in contents.model.components]
    for tilt in contents.tilts.values():
        row = contents.model.averaged(parts, pd.RangeIndex(1), tilt)
        _require(row.pmf(row.ppf(0.5))[0] > 0, "it gives no distribution")
