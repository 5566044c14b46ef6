"""Fits a formula with covariates, an exposure or an offset."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array
from lpstat.data.columns import Missing, drops_missing, is_number, whole_numbers
from lpstat.data.counts import Counts, table_of
from lpstat.engine.options import Options
from lpstat.errors import DataError, check_mapping, warn
from lpstat.limits import MAX_COUNT
from lpstat.model import building, starting
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.syntax import no_random_effects
from lpstat.model.inputs.columns import (
    complete_rows,
    frame_of,
    in_use,
    total_offset,
    unexposed_rows,
)
from lpstat.model.inputs.response import grouped_response
from lpstat.model.inputs.structure import Structure, structure_of
from lpstat.model.inputs.weights import (
    checked_weights,
    likelihood_weights,
    sampled_units,
    sandwich_for,
    settled_type,
    with_rows_to_spare,
)
from lpstat.model.regression import Classes, Regression
from lpstat.nulls.adapters.template import is_listed
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.builtin.catalogue import DEFAULT_NULL
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation, truncated
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.advice.arguments import arguments_of
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.result import RegressionResult


def formulas_in(params: object) -> dict[str, str]:
    """Return the entries of `params` that are formulas, such as "~ x"."""
    items = params.items() if isinstance(params, Mapping) else ()
    return {k: v for k, v in items if isinstance(v, str) and v.lstrip().startswith("~")}


def by_row_in(params: object) -> dict[str, object]:
    """Return those that give a value for each row, as a column name or an array."""
    items = params.items() if isinstance(params, Mapping) else ()
    given = {k: v for k, v in items if (isinstance(v, str) and k != "dist") or np.ndim(v)}
    return {name: value for name, value in given.items() if name not in formulas_in(params)}


def fit_formula(
    formula: Formula,
    data: object,
    null: object,
    params: Mapping[str, object] | None,
    truncate: Truncation | None,
    options: Options,
    missing: Missing,
    **extras: object,
) -> RegressionResult:
    """`extras` are freq, weights, exposure, offset, time and groups."""
    drop_missing = drops_missing(missing)
    by_row, weighted = by_row_in(params), extras.get("weights") is not None
    has = {name: extras.get(name) is not None for name in Structure._fields}
    cov_type = settled_type(options.cov_type, options.maxlags, weighted, has)
    family = _family(null, params, formula, extras["exposure"] is not None)
    names = list(dict.fromkeys([*formula.response_columns, *formula.covariates]))
    frame, given = frame_of(data, names, extras | by_row, formula.response_column, formula.bare)
    remedy = None if drop_missing else f"Pass {ask(missing='drop')} to leave such rows out."
    freq = np.ones(len(frame), dtype=np.int64)
    if "freq" in given:
        freq = whole_numbers(given["freq"].fillna(1).to_numpy(), "freq")
    kept = formula.complete(frame, freq, remedy) & complete_rows([given], remedy)
    dropped = int(freq[~kept].sum())
    kept &= freq > 0
    if freq.sum(dtype=float) > MAX_COUNT:
        raise DataError(
            f"The frequencies add up to more than the limit of {MAX_COUNT}. Check them."
        )
    if not kept.any():
        cause = "every row has a missing value" if dropped else "there are no observations"
        raise DataError(f"The data are empty: {cause}. Pass at least one complete row.")
    sampled, weightless = 0, 0
    if weighted:
        weights = checked_weights(given["weights"], kept)
        sampled, weightless = (
            sampled_units(given, freq, cov_type),
            int(freq[kept & (weights == 0)].sum()),
        )
        kept &= weights > 0
    unexposed = _unexposed(formula, frame, given, freq, kept, family)
    kept &= ~unexposed
    y, counts, classes, known = _response(formula, frame, family, freq, kept)
    # As in R, a term is evaluated before the rows with a missing value are left out.
    main = building.main_parameter(family).name
    designs, offsets, coder = formula.learnt(frame, main, freq, kept)
    frame, given, positions = in_use(frame, kept), given[kept], np.flatnonzero(kept)
    source, copies = with_rows_to_spare(freq[kept], max(len(d.labels) for d in designs.values()))
    known |= {name: building.known_values(family, name, given[name], positions) for name in by_row}
    family = _settled(family, counts, known, truncate)
    if len(source) > len(y):
        y, offsets = y[source], {name: values[source] for name, values in offsets.items()}
        designs = {name: one._replace(matrix=one.matrix[source]) for name, one in designs.items()}
        known = {name: values[source] for name, values in known.items()}
    model = building.build(family, y, designs, by_row=known, classes=classes)
    row_weights = likelihood_weights(weights[kept][source], copies) if weighted else copies
    model = replace(model, weights=None if row_weights is None else row_weights * 1.0)
    building.check_response(model, y, frame.index[source])
    sign = (
        starting.direction(model, y, starting.plain_estimates(model, y))
        if "exposure" in given
        else 1.0
    )
    offsets[main] = offsets.get(main, 0.0) + total_offset(given, sign)[source]
    model = _with_offsets(model, offsets)
    needs = {
        name: value if isinstance(value, str) or is_number(value) else None
        for name, value in (extras | by_row).items()
        if value is not None and name not in ("freq", "weights", *Structure._fields)
    }
    named = [
        f"{k} {v}" if isinstance(v, str) else f"an {k}" for k, v in needs.items() if k in extras
    ]
    trials = building.trials_parameter(family)
    for name, values in model.known.items():
        if needs.get(name) is None and (name in known or name == trials):
            needs[name] = None if np.ptp(values) else values[0]
    structure = structure_of(given, source, extras)
    sandwich = sandwich_for(cov_type, structure, copies, options.maxlags)
    analysis = RegressionAnalysis(
        model,
        y,
        starting.fitted(model, y),
        options,
        formula.response_column or formula.responses[0],
        formula.text + (f", with {' and '.join(named)}" if named else ""),
        formula.covariates_in(frame),
        source,
        coder,
        needs,
        kept,
        dropped,
        unexposed=int(freq[unexposed].sum()),
        exposure_sign=sign,
        structure=structure,
        freq=copies,
        sandwich=sandwich and replace(sandwich, sampled=sampled),
        weightless=weightless,
        arguments=arguments_of(formula.text, data, extras | by_row, drop_missing),
    )
    return RegressionResult(analysis.checked())


def _with_offsets(model: Regression, offsets: Mapping[str, Array]) -> Regression:
    predictors = (replace(p, offset=offsets.get(p.name, 0.0)) for p in model.predictors)
    return replace(model, predictors=tuple(predictors))


def _family(
    null: object, params: Mapping[str, object] | None, formula: Formula, has_exposure: bool
) -> Family:
    if is_listed(null):
        raise ValueError(
            f"In a regression the null must be a family, such as {ask(null=DEFAULT_NULL)}, not a "
            "fixed distribution or probabilities."
        )
    by_row, formulas = by_row_in(params), formulas_in(params)
    check_mapping("params", params)
    held = params and {k: v for k, v in params.items() if k not in by_row | formulas}
    family = resolve_family(null, held if isinstance(params, Mapping) else params)[0]
    family.configure(**dict.fromkeys(by_row | formulas))  # refuses an unknown name
    main, title = building.main_parameter(family).name, title_of(family)
    if main in family.fixed.keys() | by_row.keys() | formulas.keys():
        where = worded("params, and pass a family, not a frozen distribution", shell=ask("params"))
        raise ValueError(
            f"In a regression the formula sets {main}, so it cannot be held fixed or given "
            f"another. Leave it out of {where}; {ask('offset')} holds a part of the linear "
            "predictor fixed."
        )
    free = (
        {p.name for p in family.parameters if not p.integer} - family.fixed.keys() - by_row.keys()
    )
    if ZERO in formula.sides and ZERO not in free:
        raise DataError(
            "Terms after | model the extra zeros, which this null does not estimate. Leave them "
            f'out, or use a null such as "zero_inflated_{family.name}" with zero left free. '
            + no_random_effects("In a mixed model, 1 | g")
        )
    if whole := [p.name for p in family.parameters if p.integer and p.name in formulas]:
        raise ValueError(
            f"{whole[0]} of the {title} null is a whole number, so it cannot have a formula. Give "
            "a number or a column name."
        )
    trials, sides = building.trials_parameter(family), len(formula.responses)
    if trials is None:
        if sides != 1:
            raise ValueError(
                "Two responses are for a null with trials, such as the binomial. Give one "
                "response; to add two columns, write I(a + b)."
            )
    elif has_exposure:
        raise ValueError(
            f"A {title} null has no exposure. Give the trials as {ask(params={trials: ...})}, or "
            f"use {ask('offset')} on the scale of the log odds."
        )
    elif sides not in (1, 2) or sides - 1 + (trials in by_row) + (trials in family.fixed) > 1:
        raise ValueError(
            'Give the trials in one way: "cbind(successes, failures) ~ ...", or '
            f"{ask(params={trials: ...})}."
        )
    return family


def _unexposed(
    formula: Formula,
    frame: pd.DataFrame,
    given: pd.DataFrame,
    freq: Array,
    kept: Array,
    family: Family,
) -> Array:
    """Mark the rows in use that have no exposure, and so no count."""
    marked = np.zeros(len(frame), dtype=bool)
    if "exposure" in given and (given["exposure"][kept] == 0).any():
        y = _response(formula, frame, family, freq, kept)[0]
        marked[kept] = unexposed_rows(given["exposure"][kept], y)
    return marked


def _response(
    formula: Formula, frame: pd.DataFrame, family: Family, freq: Array, kept: Array
) -> tuple[Array, Counts, Classes | None, dict[str, Array]]:
    """Return the counts, their table and classes, and the trials if failures are given too."""
    column = formula.response_column
    if column is not None and isinstance(frame[column].dtype, pd.CategoricalDtype):
        return *grouped_response(in_use(frame[[column]], kept)[column]), {}
    positions, found = np.flatnonzero(kept), formula.response_values(frame, freq, kept)
    y, *failures = (
        whole_numbers(values, f"The response {column or name}", positions).astype(float)
        for name, values in zip(formula.responses, found, strict=True)
    )
    trials = {building.trials_parameter(family) or "": y + failures[0]} if failures else {}
    return y, Counts(np.unique(y)), None, trials


def _settled(
    family: Family, counts: Counts, known: Mapping[str, Array], truncate: Truncation | None
) -> Family:
    """Adapt the family to the counts, and read any whole parameter that is left off their range."""
    table = table_of(counts)
    for parameter in family.parameters:
        name = parameter.name
        if name in family.fixed or name in known or not (parameter.integer or parameter.from_range):
            continue
        value = max(table.high[-1], 1) if parameter.from_range == "largest" else table.low[0]
        if parameter.from_range is None or math.isinf(value):
            raise ValueError(
                f"{name} of the {title_of(family)} null cannot be estimated in a regression. Give "
                f"it, as in {ask(params={name: 10})}."
            )
        if value > 1:
            warn(
                f"{name} of the {title_of(family)} null was not given, so the "
                f"{parameter.from_range} value, {value:.0f}, is used. If you know it, pass "
                f"{ask(params={name: ...})}, as a number or a column name, or write "
                '"cbind(successes, failures) ~ ...".'
            )
        family = family.configure(**{name: value})
    # A family that names its link keeps it, and so the range that goes with it.
    widen = building.main_parameter(family).link is None
    return truncated(family.bind(counts), truncate, table, widen)
