"""Fits a formula with covariates, an exposure or an offset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import is_number, whole_numbers
from lpstat.engine.options import Options
from lpstat.errors import DataError, check_choice
from lpstat.nulls.base import Family
from lpstat.nulls.resolve import resolve_family
from lpstat.regression.inputs.columns import complete_rows, frame_of, total_offset
from lpstat.regression.inputs.formula import Formula, FormulaCoder
from lpstat.regression.likelihood import building
from lpstat.regression.likelihood.model import repeated_rows
from lpstat.regression.result import RegressionResult
from lpstat.regression.study import Study


def sizes_by_row(params: Any) -> Any:
    """Return `size` from `params` if it is a column name or an array, and otherwise None."""
    size: Any = params.get("size") if isinstance(params, Mapping) else None
    return size if isinstance(size, str) or np.ndim(size) else None


def fit_formula(
    formula: Formula,
    data: Any,
    null: Any,
    params: Mapping[str, Any] | None,
    options: Options,
    missing: str,
    **extras: Any,
) -> RegressionResult:
    """`extras` are freq, exposure and offset."""
    check_choice("missing= option", missing, ("raise", "drop"))
    extras["size"] = sizes_by_row(params)
    family = _family(null, params, formula, extras)
    names = list(dict.fromkeys([*formula.response_columns, *formula.covariates]))
    frame, given = frame_of(data, names, extras)
    remedy = 'Pass missing="drop" to leave such rows out.' if missing == "raise" else None
    kept = complete_rows([frame, given], remedy)
    freq = np.ones(len(frame), dtype=np.int64)
    if "freq" in given:
        freq = whole_numbers(given["freq"].fillna(1).to_numpy(), "freq")
    dropped = int(freq[~kept].sum())
    kept &= freq > 0
    if not kept.any():
        cause = "every row has a missing value" if dropped else "there are no observations"
        raise DataError(f"The data are empty: {cause}. Pass at least one complete row.")
    frame, given, source = _in_use(frame, kept), given[kept], repeated_rows(freq[kept])
    y, trials = _response(formula, frame, given, family, np.flatnonzero(kept))
    covariates = frame[formula.covariates]
    # Repeated first, so that a term such as center(x) sees the frequencies.
    coder = FormulaCoder(formula, covariates.iloc[source] if "freq" in given else covariates)
    terms, *zero_terms = coder.fitted()
    offset = total_offset(given)[source]
    trials = None if trials is None else trials[source]
    model = building.build(family, terms, offset, next(iter(zero_terms), None), trials)
    y = y[source]
    building.check_response(model, y, frame.index[source])
    needs = {
        name: value if isinstance(value, str) or is_number(value) else None
        for name, value in extras.items()
        if value is not None and name != "freq"
    }
    if trials is not None and needs.get("size") is None:
        needs["size"] = None if np.ptp(trials) else trials[0]
    named = [
        f"{k} {v}" if isinstance(v, str) else f"an {k}" for k, v in needs.items() if k != "size"
    ]
    study = Study(
        model,
        y,
        building.estimate(model, y),
        options,
        formula.response_column or formula.responses[0],
        formula.text + (f", with {' and '.join(named)}" if named else ""),
        covariates,
        source,
        coder,
        needs,
        kept,
        dropped,
    )
    return RegressionResult(study.checked())


def _family(null: Any, params: Any, formula: Formula, extras: Mapping[str, Any]) -> Family:
    if not isinstance(null, str | Family | type):
        raise ValueError(
            'In a regression the null must be a family, such as null="poisson", not a fixed '
            "distribution or probabilities."
        )
    by_row = extras["size"] is not None
    held = {name: value for name, value in params.items() if name != "size"} if by_row else params
    family = resolve_family(null, held)[0]
    building.check_has_regression(family)
    sides = len(formula.responses)
    if not building.counts_trials(family):
        if by_row or sides != 1:
            raise ValueError(
                'Two responses, or a size for each row, are for null="binomial". Give one '
                "response and one size; to add two columns, write I(a + b)."
            )
    elif extras["exposure"] is not None:
        raise ValueError(
            'A binomial null has no exposure. Give the trials as params={"size": ...}, or use '
            "offset= on the scale of the log odds."
        )
    elif sides not in (1, 2) or sides - 1 + by_row + ("size" in family.fixed) > 1:
        raise ValueError(
            'Give the trials in one way: "successes + failures ~ ...", or params={"size": ...}.'
        )
    return family


def _in_use(frame: pd.DataFrame, kept: Array) -> pd.DataFrame:
    frame = frame if kept.all() else frame[kept].infer_objects()
    for name in frame.select_dtypes("category"):
        frame[name] = frame[name].cat.remove_unused_categories()
    return frame


def _response(
    formula: Formula, frame: pd.DataFrame, given: pd.DataFrame, family: Family, positions: Array
) -> tuple[Array, Array | None]:
    """Return the counts, and for a binomial the trials."""
    y, *failures = (
        whole_numbers(values, f"The response {formula.response_column or name}", positions).astype(
            float
        )
        for name, values in zip(formula.responses, formula.response_values(frame), strict=True)
    )
    if not building.counts_trials(family):
        return y, None
    if failures:
        return y, y + failures[0]
    if "size" in given:
        return y, whole_numbers(given["size"].to_numpy(), "size", positions).astype(float)
    return y, np.full(len(y), building.default_trials(family, y))
