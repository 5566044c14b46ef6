"""Decides whether a call is about one sample or a regression, and reads its formula."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeGuard

from lpstat.audience import ask
from lpstat.data.containers import is_uhi_histogram
from lpstat.data.counts import Counts
from lpstat.data.frames import LoneColumn, column_names, name_of
from lpstat.data.mistaken import warn_if_table
from lpstat.errors import DataError

if TYPE_CHECKING:
    from lpstat.model.formula.formula import Formula


def callers_variables() -> Mapping[str, Any]:
    """Return the variables of whoever called the function that calls this."""
    caller = sys._getframe(2)
    return ChainMap(dict(caller.f_locals), caller.f_globals)


def is_formula(x: object, data: object) -> TypeGuard[str]:
    return isinstance(x, str) and data is not None and "~" in x and x not in column_names(data)


def as_formula(x: object, freq: object, data: object) -> tuple[str | None, object]:
    """Write one sample as "y ~ 1", so that each count can have a weight, a time or a group."""
    name = x if isinstance(x, str) else None
    if data is None and name is None:
        if freq is not None or isinstance(x, Counts | Mapping) or is_uhi_histogram(x) or x is None:
            raise DataError(
                "A frequency table does not say when, in which group or with what weight each "
                f"value was seen. With {ask('time')}, {ask('groups')} or {ask('weights')}, pass "
                "one count for each observation."
            )
        warn_if_table(x)
        name = name_of(x) or "y"
        data = LoneColumn({name: x})
    if data is not None and name in column_names(data):
        name = f"{name} ~ 1" if str(name).isidentifier() else f"Q({name!r}) ~ 1"
    return name, data


def formula_in(
    x: object, data: object, variables: Mapping[str, Any], params: object = None
) -> "Formula | None":
    """Parse `x`, if it is a formula."""
    if not is_formula(x, data):
        return None
    from lpstat.model.formula.formula import Formula
    from lpstat.regression.family import by_row_in, formulas_in

    names = column_names(data)
    for name, value in by_row_in(params).items():
        if isinstance(value, str) and value not in names and {*value} & {*"~+*:("}:
            terms = value.rpartition("~")[2].strip()
            raise DataError(
                f"{ask(params={name: value})} names no column. A parameter's formula begins with "
                f"a ~, as in {ask(params={name: f'~ {terms}'})}."
            )
    return Formula(x, names, variables, formulas_in(params))


def differs_by_row(formula: "Formula", params: object) -> bool:
    """Whether the formula or the parameters give the rows different nulls."""
    from lpstat.regression.family import by_row_in

    return len(formula.responses) != 1 or bool(by_row_in(params)) or not formula.intercept_only


def is_regression(
    formula: "Formula | None", params: object, bins: object, extras: Mapping[str, object]
) -> bool:
    """Whether the rows have different nulls. Refuses options that contradict the answer."""
    given = [name for name, value in extras.items() if value is not None]
    if formula is None:
        if given:
            raise ValueError(f'With {ask(given[0])} you need a formula, such as "y ~ 1", and data.')
        return False
    if not (given or differs_by_row(formula, params)):
        return False
    refuse_bins(bins)
    return True


def refuse_bins(bins: object) -> None:
    if bins is not None:
        raise ValueError(f"{ask('bins')} is not available in a regression. Leave it out.")


def response_of(formula: "Formula", freq: Any, data: Any) -> tuple[Any, Any, Any]:
    """Turn a formula with no covariates into the arguments `x`, `freq` and `data`."""
    from lpstat.model.inputs.columns import frame_of

    if formula.response_column is not None:
        return formula.response_column, freq, data
    frame, given = frame_of(data, formula.response_columns, {"freq": freq})
    return (
        formula.response_values(frame)[0],
        None if freq is None else given["freq"].to_numpy(),
        None,
    )
