"""Looks up columns by name, in a DataFrame of any library or in a mapping."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any, TypeVar

from lpstat.data.containers import (
    column_names,
    is_dask_array,
    is_lazy_frame,
    is_uhi_histogram,
    with_index,
)
from lpstat.errors import DataError, unknown_name

_Name = TypeVar("_Name", bound=Hashable)


class LoneColumn(dict[str, object]):
    """A table that lpstat made around counts that came without one."""


def name_of(x: object) -> str | None:
    """Return a column's own name. A Dask array's `name` is only the key of its graph."""
    name = None if is_dask_array(x) else getattr(x, "name", None)
    if is_uhi_histogram(x):
        name = getattr(x.axes[0], "label", None) or name
    return name if isinstance(name, str) and name else None


def check_columns(data: object, names: Sequence[Hashable]) -> None:
    known = column_names(data)
    if unknown := [name for name in names if name not in known]:
        raise DataError(unknown_name("column", unknown[0], map(str, known[:50])))


def columns_of(data: Any, names: Sequence[_Name]) -> dict[_Name, Any]:
    """Return columns. A name is only ever compared, never evaluated."""
    check_columns(data, names)
    if is_lazy_frame(data):  # once, since a query need not give its rows in the same order twice
        places = [column_names(data).index(name) for name in dict.fromkeys(names)]
        data = data.select(sys.modules["polars"].nth(places)).collect()
    return {name: data[name] for name in names}


def column_of(data: object, name: Hashable) -> Any:
    return columns_of(data, [name])[name]


def collected(data: object) -> Any:
    """Run a polars query, and restate an xarray in pandas. Anything else is returned as it is."""
    return data.collect() if is_lazy_frame(data) else with_index(data)
