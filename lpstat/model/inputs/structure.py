"""Reads `time=` and `groups=`, which say along what the rows might depend on each other."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.columns import as_column, missing_entries, refuse_collections
from lpstat.data.dates import read_dates
from lpstat.errors import DataError

# What pandas calls columns of objects that sort as times do.
_IN_ORDER = (
    "integer", "floating", "mixed-integer-float", "decimal", "empty", "period", "date", "datetime",
    "datetime64", "time", "timedelta", "timedelta64",
)  # fmt: skip


class Coded(NamedTuple):
    """A variable's distinct values, numbered from 0, with an entry for each count."""

    name: str
    codes: Array


class Structure(NamedTuple):
    time: Coded | None = None
    groups: Coded | None = None

    @property
    def given(self) -> bool:
        return self.time is not None or self.groups is not None


def _numbered(values: Any, what: str, put_in_order: Callable[[Array], Any] | None) -> Array:
    column = as_column(values, what)
    refuse_collections(column.values, what)
    gaps = missing_entries(column)
    present = np.ones(len(column.values), dtype=bool) if gaps is None else ~gaps
    present &= ~pd.isna(column.values)
    known, codes = column.values[present], np.full(len(present), np.nan)
    if column.ordered:
        codes[present] = pd.Categorical(known, column.categories).codes
    elif put_in_order is None:
        codes[present] = pd.factorize(known)[0]
    else:
        codes[present] = pd.factorize(put_in_order(known), sort=True)[0]
    return codes


def _as_times(values: Array) -> Any:
    values = values.astype(str).astype(object) if values.dtype.kind in "US" else values
    if values.dtype.kind != "O" or pd.api.types.infer_dtype(values) in _IN_ORDER:
        return values
    return read_dates(values, "time")


#: Each numbers a column's values, with NaN for a missing one.
NUMBERINGS: dict[str, Callable[[Any], Array]] = {
    "time": lambda values: _numbered(values, "time", _as_times),
    "groups": lambda values: _numbered(values, "groups", None),
}


def structure_of(
    numbered: Mapping[str, Any], source: Array, asked: Mapping[str, object]
) -> Structure:
    """Spread numbered columns over the counts. `asked` holds the arguments, for their names."""
    found = {}
    for what in (what for what in NUMBERINGS if asked.get(what) is not None):
        name = asked[what] if isinstance(asked[what], str) else getattr(asked[what], "name", None)
        values, codes = np.unique(np.asarray(numbered[what])[source], return_inverse=True)
        if len(values) < 2:
            raise DataError(
                f"{what} is the same in every row. Give a column that tells the rows apart, or "
                f"leave {ask(what)} out."
            )
        found[what] = Coded(name if isinstance(name, str) else what, codes)
    return Structure(**found)
