"""Looks up columns by name, in a DataFrame of any library or in a mapping."""

from typing import Any

from lpstat.errors import DataError, unknown_name


def column_names(data: Any) -> list[Any]:
    if hasattr(data, "column_names"):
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
