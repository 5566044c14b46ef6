"""Converts the columns of a typed file whose type does not suit their use in a formula."""

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lpstat.errors import warn
from lpstat.files.typed import as_numbers, without_marks
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.values import is_text, short_text_of


def as_used(frame: pd.DataFrame, text: str, others: Mapping[str, str]) -> pd.DataFrame:
    """A shell has no way to convert a column, so text becomes numbers where only they will do."""
    formula, columns = Formula(text, list(frame), {}, others), dict[Any, pd.Series]()
    for name, values in frame.items():
        if name == formula.response_column:
            columns[name] = without_marks(values) if is_text(values) else values
        elif formula.needs_numbers(name):
            columns[name] = as_numbers(values) if is_text(values) else values
        elif formula.only_levels(name) and _holds_dates(values):
            columns[name] = values.map(short_text_of, na_action="ignore")  # named as in a text file
        elif name in formula.bare and is_text(values):
            _warn_of_fractions(name, as_numbers(values))
    return frame.assign(**columns)


def _holds_dates(values: pd.Series) -> bool:
    return values.dtype == object and isinstance(next(iter(values.dropna()), 0), datetime.date)


def _warn_of_fractions(name: Any, values: pd.Series) -> None:
    """Whole numbers in text are often codes, but fractions seldom are."""
    if values.dtype.kind == "f" and (values % 1 > 0).any():
        written = name if name.isidentifier() else f"`{name}`"
        warn(
            f"The column {name!r} holds numbers as text, so each gets a coefficient of its own. "
            f"For one slope, write as.numeric({written}). For the levels, write C({written})."
        )
