"""`Arguments`: what the user gave a regression, kept so that a call like theirs can be written."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.data.columns import is_number
from lpstat.data.frames import LoneColumn


class Arguments(NamedTuple):
    #: Each parameter's formula follows the main one, as in "y ~ x, size ~ z". Empty if unknown.
    formula: str = ""
    #: Keywords and parameters, each with its column name or number, or None for another array.
    given: tuple[tuple[str, str | float | None], ...] = ()
    drops_missing: bool = False
    #: The column that was made of the user's counts, if they came without a table.
    lone_column: str | None = None
    #: Whether the table is a DataFrame, from which a row can be dropped by its label.
    has_labels: bool = False


def arguments_of(
    formula: str, data: object, given: Mapping[str, object], drops_missing: bool
) -> Arguments:
    """An array that is a column of `data` is recorded by that column's name."""
    written: dict[str, str | float | None] = {}
    for name, value in given.items():
        if isinstance(value, str) or is_number(value):
            written[name] = str(value) if isinstance(value, str) else np.asarray(value).item()
        elif value is not None:
            written[name] = _column_with(value, data)
    lone = next(iter(data)) if isinstance(data, LoneColumn) else None
    has_labels = isinstance(data, pd.DataFrame) and data.index.is_unique
    return Arguments(formula, tuple(written.items()), drops_missing, lone, has_labels)


def arguments_of_statsmodels(model: Any) -> Arguments:
    formula, frame = getattr(model, "formula", None), getattr(model.data, "frame", None)
    dropped = getattr(model.data, "missing_row_idx", [])
    if isinstance(frame, pd.DataFrame) and len(dropped):
        frame = frame.iloc[np.delete(np.arange(len(frame)), dropped)]
    exposure, weights = getattr(model, "exposure", None), getattr(model, "freq_weights", None)
    given = {
        "freq": None if weights is None or (weights == 1).all() else weights,
        "exposure": None if exposure is None else np.exp(exposure),
        "offset": getattr(model, "offset", None),
    }
    return arguments_of(
        formula if isinstance(formula, str) else "", frame, given, bool(len(dropped))
    )


def _column_with(values: object, data: object) -> str | None:
    if not isinstance(values, np.ndarray | pd.Series | list):
        return None
    wanted = np.asarray(values)
    columns = data.items() if isinstance(data, pd.DataFrame | dict) else ()
    for name, column in columns if wanted.dtype.kind in "iuf" else ():
        if isinstance(name, str) and isinstance(column, np.ndarray | pd.Series | list):
            own = np.asarray(column)
            comparable = own.shape == wanted.shape and own.dtype.kind in "iuf"
            if comparable and np.allclose(own, wanted, rtol=1e-12, atol=0, equal_nan=True):
                return name
    return None
