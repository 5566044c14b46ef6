"""Fits a formula with covariates, an exposure or an offset."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lpstat.audience import ask, echo
from lpstat.core.arrays import Array
from lpstat.data.columns import Missing, drops_missing, is_number, whole_numbers
from lpstat.data.counts import Counts
from lpstat.engine.options import Options
from lpstat.errors import DataError
from lpstat.limits import MAX_COUNT
from lpstat.model import building, starting
from lpstat.model.formula.formula import Formula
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
from lpstat.nulls.base import Family
from lpstat.nulls.settle import Truncation
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.arguments import arguments_of
from lpstat.regression.family import by_row_in, checked_family, settled_family
from lpstat.regression.result import RegressionResult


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
    if isinstance(extras.get("weights"), bool):
        raise DataError(
            f"{echo('weights', extras['weights'])} gives no weights. Name their column, or leave "
            "it out."
        )
    has = {name: extras.get(name) is not None for name in Structure._fields}
    cov_type = settled_type(options.cov_type, options.maxlags, weighted, has)
    family = checked_family(null, params, formula, extras["exposure"] is not None)
    names = list(dict.fromkeys([*formula.response_columns, *formula.covariates]))
    frame, given = frame_of(data, names, extras | by_row, formula.response_column, formula.bare)
    freq, kept, dropped = _complete(formula, frame, given, drop_missing)
    weights, weightless = checked_weights(given["weights"], kept, freq) if weighted else None, 0
    if weights is not None:
        weightless = int(freq[kept & (weights == 0)].sum())
        kept &= weights > 0
    sampled = sampled_units(given, freq, cov_type) if weighted else 0
    unexposed = _unexposed(formula, frame, given, freq, kept, family)
    kept &= ~unexposed
    y, counts, classes, known = _response(formula, frame, family, freq, kept)
    # As in R, a term is evaluated before the rows with a missing value are left out.
    main = building.main_parameter(family).name
    designs, offsets, coder = formula.learnt(frame, main, freq, kept)
    frame, given, positions = in_use(frame, kept), given[kept], np.flatnonzero(kept)
    source, copies = with_rows_to_spare(freq[kept], max(len(d.labels) for d in designs.values()))
    known |= {name: building.known_values(family, name, given[name], positions) for name in by_row}
    family = settled_family(family, counts, known, truncate)
    if len(source) > len(y):
        y, offsets = y[source], {name: values[source] for name, values in offsets.items()}
        designs = {name: one._replace(matrix=one.matrix[source]) for name, one in designs.items()}
        known = {name: values[source] for name, values in known.items()}
    model = building.build(family, y, designs, by_row=known, classes=classes)
    row_weights = copies if weights is None else likelihood_weights(weights[kept][source], copies)
    model = replace(model, weights=None if row_weights is None else row_weights * 1.0)
    building.check_response(model, y, frame.index[source])
    sign = (
        starting.direction(model, y, starting.plain_estimates(model, y))
        if "exposure" in given
        else 1.0
    )
    offsets[main] = offsets.get(main, 0.0) + total_offset(given, sign)[source]
    model = _with_offsets(model, offsets)
    needs = _needs(model, extras | by_row, known)
    named = [
        f"{k} {v}" if isinstance(v, str) else f"an {k}" for k, v in needs.items() if k in extras
    ]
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


def _complete(
    formula: Formula, frame: pd.DataFrame, given: pd.DataFrame, drop_missing: bool
) -> tuple[Array, Array, int]:
    """Return each row's frequency, mark the rows to use, and count what missing values cost."""
    remedy = None if drop_missing else f"Pass {ask(missing='drop')} to leave such rows out."
    freq = np.ones(len(frame), dtype=np.int64)
    if "freq" in given:
        freq = whole_numbers(given["freq"].fillna(1).to_numpy(), "freq")
    if (total := freq.sum(dtype=float)) > MAX_COUNT:
        raise DataError(
            f"The frequencies add up to {total:.3g}, beyond the limit of {MAX_COUNT}. Check them."
        )
    complete = formula.complete(frame, freq, remedy) & complete_rows([given], remedy)
    kept, dropped = complete & (freq > 0), int(freq[~complete].sum())
    if not kept.any():
        cause = "every row has a missing value" if dropped else "there are no observations"
        raise DataError(f"The data are empty: {cause}. Pass at least one complete row.")
    return freq, kept, dropped


def _needs(
    model: Regression, arguments: Mapping[str, object], by_row: Mapping[str, Array]
) -> dict[str, object]:
    """List what new rows must be given, each with its column or number if that is known."""
    needs = {
        name: value if isinstance(value, str) or is_number(value) else None
        for name, value in arguments.items()
        if value is not None and name not in ("freq", "weights", *Structure._fields)
    }
    trials = building.trials_parameter(model.family)
    for name, values in model.known.items():
        if needs.get(name) is None and (name in by_row or name == trials):
            needs[name] = None if np.ptp(values) else values[0]
    return needs


def _with_offsets(model: Regression, offsets: Mapping[str, Array]) -> Regression:
    predictors = (replace(p, offset=offsets.get(p.name, 0.0)) for p in model.predictors)
    return replace(model, predictors=tuple(predictors))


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
