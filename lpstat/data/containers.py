"""Recognises other libraries' containers without importing them, and restates them in pandas."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError


class HistogramAxis(Protocol):
    """Its entries are labels if `traits.discrete`, and otherwise the two edges of each bin."""

    traits: Any

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def __getitem__(self, index: int) -> Any: ...


class Histogram(Protocol):
    """What lpstat uses of the Unified Histogram Interface, as in boost-histogram and uproot."""

    axes: Sequence[HistogramAxis]
    kind: str

    def values(self, flow: bool = False) -> Array: ...
    def variances(self) -> Array | None: ...


def library_of(x: object) -> str:
    return type(x).__module__.partition(".")[0]


# These libraries are optional or have no types, so what is recognised as theirs becomes `Any`.
def is_dask(x: object) -> TypeGuard[Any]:
    return library_of(x) in ("dask", "dask_expr") and hasattr(type(x), "to_delayed")


def is_dask_array(x: object) -> TypeGuard[Any]:
    return is_dask(x) and hasattr(type(x), "numblocks")


def is_sparse(x: object) -> TypeGuard[Any]:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(x)


def is_lazy_frame(x: object) -> TypeGuard[Any]:
    return library_of(x) == "polars" and hasattr(x, "collect")


def is_frame(x: object) -> TypeGuard[Any]:
    return is_lazy_frame(x) or (hasattr(x, "columns") and getattr(x, "ndim", 2) == 2)


def is_uhi_histogram(x: object) -> TypeGuard[Histogram]:
    return hasattr(x, "variances") and all(hasattr(x, name) for name in ("axes", "kind", "values"))


def is_numpy_histogram(x: object) -> bool:
    """Recognise (contents, edges), and the same with the patches that `pyplot.hist` adds."""
    return (
        isinstance(x, tuple | list)
        and len(x) in (2, 3)
        and all(np.ndim(part) == 1 for part in x[:2])
        and len(x[1]) == len(x[0]) + 1
    )


def with_index(x: Any) -> Any:
    """Restate an xarray's coordinates or a histogram's axes as those of a Series or a DataFrame.

    Anything else is returned as it is, and so is an xarray that has no coordinates.
    """
    if is_uhi_histogram(x) and len(x.axes) in (1, 2):
        axes, values, name = [_axis_labels(axis) for axis in x.axes], x.values(), None
    elif library_of(x) == "xarray" and getattr(x, "ndim", 0) in (1, 2):
        found = [_coordinates(x, dimension) for dimension in x.dims]
        if all(axis is None for axis in found):
            return x
        axes, values, name = found, x.to_numpy(), x.name
    else:
        return x
    if len(axes) == 1:
        return pd.Series(values, axes[0], name=name)
    return pd.DataFrame(values, *axes)


def _axis_labels(axis: HistogramAxis) -> pd.Index | None:
    if axis.traits.discrete:
        return pd.Index(list(axis), name=getattr(axis, "label", None) or "value")
    return pd.IntervalIndex.from_tuples(list(axis), closed="left")


def _coordinates(array: Any, dimension: object) -> pd.Index | None:
    if dimension in array.indexes:
        return array.indexes[dimension]
    along = [
        pd.Index(c.values, name=c.name) for c in array.coords.values() if c.dims == (dimension,)
    ]
    if len(along) > 1:
        return pd.MultiIndex.from_arrays(along)
    return along[0] if along else None


def dense(x: object, what: str) -> Any:
    """Return a sparse array with its zeros written out. Anything else is returned as it is."""
    if library_of(x) == "sparse":
        raise DataError(f"{what} is a pydata sparse array. Pass its .todense() or .tocsr().")
    return x.toarray() if is_sparse(x) else x


def column_names(data: Any) -> list[Hashable]:
    if is_lazy_frame(data):
        return list(data.collect_schema())
    if hasattr(type(data), "column_names"):
        return list(data.column_names)
    if hasattr(data, "columns"):
        return list(data.columns)
    if callable(getattr(data, "keys", None)) and not is_sparse(data):
        return list(data.keys())
    raise DataError(f"data= is a {type(data).__name__}. Pass a DataFrame, or a dict of columns.")
