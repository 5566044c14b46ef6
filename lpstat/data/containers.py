"""Recognises other libraries' containers without importing them, and restates them in pandas."""

import re
import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError

#: The name of an index that only numbers rows which have no labels.
UNLABELLED = "(position)"
# What ArviZ, PyMC, NumPyro and bambi call a dimension that the user did not name.
_DEFAULT_DIMENSION = re.compile(r".+_dim_?\d+|__obs__")
# What xarray calls an index that had no name in pandas.
_UNNAMED = re.compile(r"dim_\d+|index")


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


def are_default_coordinates(index: pd.Index) -> bool:
    """Whether a library made these up by numbering the rows, so that they label nothing."""
    name = index.name
    if name == UNLABELLED:
        return index.equals(pd.RangeIndex(len(index)))
    if not isinstance(name, str) or not _DEFAULT_DIMENSION.fullmatch(name):
        return False
    numbered = index.dtype.kind in "iu" and len(index) > 0 and index[0] in (0, 1)
    return numbered and index.equals(pd.RangeIndex(index[0], index[0] + len(index)))


def with_index(x: Any) -> Any:
    """Restate an xarray's coordinates or a histogram's axes as those of a Series or a DataFrame.

    Anything else is returned as it is, and so is an xarray that has only default coordinates.
    A Series that took such coordinates from one loses them.
    """
    if isinstance(x, pd.Series) and are_default_coordinates(x.index):
        return x.to_numpy() if isinstance(x.dtype, np.dtype) else x.array
    if is_uhi_histogram(x) and len(x.axes) in (1, 2):
        axes, values, name = [_axis_labels(axis) for axis in x.axes], x.values(), None
    elif library_of(x) == "xarray" and getattr(x, "ndim", 0) in (1, 2):
        found = [_coordinates(x, dimension) for dimension in x.dims]
        if all(axis is None for axis in found):
            return x
        if found[0] is None:
            found[0] = pd.RangeIndex(len(x), name=UNLABELLED)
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
        index = array.indexes[dimension]
        if not are_default_coordinates(index):
            unnamed = _UNNAMED.fullmatch(str(dimension)) and index.nlevels == 1
            return index.rename(None) if unnamed else index
    along = [
        pd.Index(c.values, name=c.name)
        for c in array.coords.values()
        if c.dims == (dimension,) and c.name != dimension
    ]
    if len(along) > 1:
        return pd.MultiIndex.from_arrays(along)
    return along[0] if along else None


def refuse_wrappers(x: object, what: str) -> None:
    """Name the objects that hold counts, but do not say which of their parts is meant."""
    if type(x).__name__.endswith("GroupBy"):
        raise DataError(
            f'{what} is a {type(x).__name__}. Pass the frame itself: lpstat.fit_many("y", by="g", '
            "data=frame) fits each group."
        )
    if all(hasattr(x, name) for name in ("obs", "var_names", "layers")) and not is_frame(x):
        raise DataError(
            f"{what} is an {type(x).__name__}, which holds several matrices. Pass the one with the "
            'raw counts: adata.X or adata.layers["counts"], or adata.to_df() to keep the names of '
            "the genes. Columns about the cells are in adata.obs."
        )


def dense(x: object, what: str) -> Any:
    """Return a sparse array with its zeros written out. Anything else is returned as it is."""
    refuse_wrappers(x, what)
    if library_of(x) == "sparse":
        raise DataError(f"{what} is a pydata sparse array. Pass its .todense() or .tocsr().")
    return x.toarray() if is_sparse(x) else x


def column_names(data: Any) -> list[Hashable]:
    refuse_wrappers(data, "data")
    if is_lazy_frame(data):
        return list(data.collect_schema())
    if hasattr(type(data), "column_names"):
        return list(data.column_names)
    if hasattr(data, "columns"):
        return list(data.columns)
    if callable(getattr(data, "keys", None)) and not is_sparse(data):
        return list(data.keys())
    raise DataError(f"data= is a {type(data).__name__}. Pass a DataFrame, or a dict of columns.")
