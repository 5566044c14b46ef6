"""Reads the one form of predictions that a call gives, in the order of its rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.checking.forms import Forecasts, PredictionForm
from lpstat.checking.rows import DATA, Columns, in_one_order, numbers
from lpstat.core.arrays import Array
from lpstat.data.columns import are_counts
from lpstat.errors import DataError

RESPONSE = "y"


class Predictions(NamedTuple):
    laws: Forecasts
    index: pd.Index
    #: The place of each row in `data`, if there are any.
    order: Array | None
    y: Array | None


def only_form(**forms: object) -> str:
    given = [name for name, value in forms.items() if value is not None]
    if len(given) != 1:
        fault = f"{' and '.join(given)} were given" if given else "There are no predictions"
        raise TypeError(
            f"{fault}. Give exactly one of a distribution, draws=, probabilities= and mean=."
        )
    return given[0]


def read(form: PredictionForm, data: Columns, y: Any = None) -> Predictions:
    own = dict(form.columns) if y is None else {RESPONSE: y, **form.columns}
    index, columns = in_one_order(own | data.places)
    counts = None if y is None else _counts(columns, index)
    order = np.asarray(columns[DATA]) if DATA in columns else None
    return Predictions(form.laws(columns, index, counts), index, order, counts)


def _counts(columns: Mapping[str, Any], index: pd.Index) -> Array:
    y = numbers(columns[RESPONSE], RESPONSE, index)
    if len(y) < 2:
        raise DataError("y has one count, which cannot be checked. Pass those of many rows.")
    if not (fine := are_counts(y)).all():
        raise DataError(
            f"y is {y[fine.argmin()]:g} in row {index[fine.argmin()]}, but a count is a whole "
            "number that is not negative. Pass the observed counts, not rates or predictions."
        )
    return y
