"""Looks up columns by name, in a DataFrame of any library or in a mapping."""

from typing import Any

from lpstat.data.histograms import is_uhi_histogram
from lpstat.errors import DataError, unknown_name


def is_dask(x: Any) -> bool:
    """Recognise a Dask array, frame or Series, without importing Dask."""
    return type(x).__module__.partition(".")[0] in ("dask", "dask_expr") and hasattr(
        type(x), "to_delayed"
    )


def name_of(x: Any) -> str | None:
    """Return a column's own name. A Dask array's `name` is only the key of its graph."""
    name = None if is_dask(x) and hasattr(x, "numblocks") else getattr(x, "name", None)
    if is_uhi_histogram(x):
        name = getattr(x.axes[0], "label", None) or name
    return name if isinstance(name, str) and name else None


def is_frame(x: Any) -> bool:
    return hasattr(x, "columns") and getattr(x, "ndim", 2) == 2


def column_names(data: Any) -> list[Any]:
    if hasattr(type(data), "column_names"):
        return list(data.column_names)
    if hasattr(data, "columns"):
        return list(data.columns)
    if hasattr(data, "keys"):
        return list(data.keys())
    raise DataError(f"data= is a {type(data).__name__}. Pass a DataFrame, or a dict of columns.")


def column_of(data: Any, name: Any) -> Any:
    """Return a column. The name is only ever compared, never evaluated."""
    names = column_names(data)
    if name not in names:
        raise DataError(unknown_name("column", name, map(str, names[:50])))
    return data[name]
