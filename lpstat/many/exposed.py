"""Keeps the rows of every sample beside their exposures, which a frequency table would lose."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lpstat.core.arrays import Array
from lpstat.data.batch import Batch
from lpstat.data.by_column import as_matrix, tabulate_columns
from lpstat.data.by_group import named_columns, rows_by_group, tabulate_groups
from lpstat.data.chunks import chunk_grid, computed, later
from lpstat.data.columns import as_array, as_column, whole_numbers
from lpstat.data.containers import (
    column_names,
    is_dask,
    is_dask_array,
    is_sparse,
    is_uhi_histogram,
)
from lpstat.data.counts import Counts
from lpstat.data.frames import columns_of
from lpstat.data.labels import paired
from lpstat.data.pieces import Reading
from lpstat.errors import DataError
from lpstat.model.inputs.columns import frame_of, plain_column, refuse_unexposed_counts

# Names an array of exposures among the columns, and so in a message about its labels.
_GIVEN = "exposure="


@dataclass(frozen=True, eq=False)
class Exposed:
    """Sample i is column i % width, in the rows of group i // width."""

    #: The numeric columns, with NaN for what is missing, and any others by their place.
    numbers: Any
    others: Mapping[int, pd.Categorical]
    #: NaN in a row that is left out.
    exposure: Array
    labels: pd.Index
    #: Each group's rows, in ascending order of exposure. With no groups, the one entry has all.
    groups: Sequence[Array]
    freq: Array | None = None

    def rows(self, index: int) -> Array:
        return self.groups[index // self.numbers.shape[1]]

    def is_numeric(self, index: int) -> bool:
        return index % self.numbers.shape[1] not in self.others

    def values(self, index: int, rows: Array) -> Any:
        """Return one sample's column in these rows."""
        column, numbers = index % self.numbers.shape[1], self.numbers
        if column in self.others:
            return self.others[column][rows]
        stored = slice(*numbers.indptr[column : column + 2])
        places, values = numbers.indices[stored], numbers.data[stored]
        if len(self.groups) == 1 or not len(places):
            whole = np.zeros(numbers.shape[0])
            whole[places] = values
            return whole[rows]
        nearest = np.minimum(np.searchsorted(places, rows.astype(places.dtype)), len(places) - 1)
        return np.where(places[nearest] == rows, values[nearest], 0.0)

    def unexposed(self, index: int) -> float:
        """Count one sample's observations that have no exposure, and refuse any above 0."""
        rows = self.rows(index)
        rows = rows[self.exposure[rows] == 0]
        if not len(rows):
            return 0.0
        y, freq = self.values(index, rows), 1 if self.freq is None else self.freq[rows]
        refuse_unexposed_counts(y * (freq > 0), self.labels[rows])
        return float((freq * ~np.isnan(y)).sum())

    def frame(self, index: int, response: str) -> pd.DataFrame:
        """Return one sample as a user would give it to `fit`."""
        rows = np.sort(self.rows(index))
        columns = {response: self.values(index, rows), "exposure": self.exposure[rows]}
        return pd.DataFrame(
            columns | ({} if self.freq is None else {"freq": self.freq[rows]}), self.labels[rows]
        )


def exposed_columns(x: Any, exposure: Any, reading: Reading) -> tuple[Batch, Exposed]:
    """Read a matrix, a frame or a mapping of columns. One that `exposure` names is not counted."""
    if isinstance(x, Mapping) and not is_sparse(x):
        _refuse_tables(list(x.values()))
    else:
        _refuse_tables(x if isinstance(x, list | tuple) else [])
        x = as_matrix(x, "x", "Pass a column for each sample, or by= for groups.")
    if is_sparse(x) or is_dask_array(x) or isinstance(x, np.ndarray):
        if isinstance(exposure, str):
            raise DataError(
                f"exposure={exposure!r} is a column name, but x is a matrix without names. Pass a "
                "value for each row."
            )
        x = _gathered(x) if is_dask(x) else x
        if not is_dask(exposure) and as_array(exposure).shape == x.shape[1:] != x.shape[:1]:
            raise DataError(
                f"exposure has a value for each of the {x.shape[1]} columns, but needs one for "
                f"each of the {x.shape[0]} rows. If the samples are in rows, pass x.T."
            )
        given = _exposures({"x": np.zeros(x.shape[0])}, exposure, reading)
        _check_length(given, x.shape[0])
        batch = tabulate_columns(x, reading)
        stored = _own_copy(x) if is_sparse(x) else _stored(list(x.T))
    elif isinstance(x, pd.DataFrame):
        given = _exposures(x, exposure, reading)
        x = x.drop(columns=exposure) if isinstance(exposure, str) else x
        batch, stored = tabulate_columns(x, reading), _stored([column for _, column in x.items()])
    else:
        columns, given = _beside({name: x[name] for name in column_names(x)}, exposure, reading)
        if isinstance(exposure, str):
            del columns[exposure]
        batch, stored = tabulate_columns(columns, reading), _stored(list(columns.values()))
    values = given.to_numpy()
    return batch, Exposed(*stored, values, given.index, [np.argsort(values, kind="stable")])


def exposed_groups(
    x: object, by: object, freq: object, data: object, exposure: object, reading: Reading
) -> tuple[Batch, Exposed]:
    """Read long data, with the arguments of `tabulate_groups`."""
    if isinstance(exposure, str) and data is None:
        raise DataError(f"exposure={exposure!r} is a column name, so pass the frame as data=.")
    named = named_columns(x, by, freq, data, [exposure] if isinstance(exposure, str) else [])
    columns, given = _beside(columns_of(named.data, named.needed), exposure, reading, named.by)
    named = named._replace(data=columns)
    batch = tabulate_groups(named, reading)
    values, weights = given.to_numpy(), None
    if named.freq is not None:
        weights = whole_numbers(np.asarray(plain_column(columns[named.freq], "freq")), "freq")
    groups = [
        rows[np.argsort(values[rows], kind="stable")]
        for rows in rows_by_group([columns[name] for name in named.by])
    ]
    stored = _stored([columns[name] for name in named.counted])
    return batch, Exposed(*stored, values, given.index, groups, weights)


def _refuse_tables(samples: Sequence[object]) -> None:
    if any(isinstance(sample, Counts | Mapping) or is_uhi_histogram(sample) for sample in samples):
        raise DataError(
            "exposure= needs a count for each row, but a sample is a frequency table. Pass the "
            "rows; or pass long data, with by= and freq=."
        )


def _beside(
    columns: Mapping[Hashable, object],
    exposure: object,
    reading: Reading,
    spare_rows: Sequence[Hashable] = (),
) -> tuple[dict[Hashable, Any], pd.Series]:
    """Bring loose columns and their exposure into memory, and into one order."""
    found = paired({**columns, _GIVEN: exposure}, spare_rows=[*spare_rows, _GIVEN])
    exposure = found.pop(_GIVEN)
    lengths = {len(as_column(x, f"The column {name!r}").values) for name, x in found.items()}
    if len(lengths) > 1:
        raise DataError(
            f"The columns have {min(lengths)} to {max(lengths)} values, so one exposure= cannot "
            "serve them all. Put unequal samples in one long column, and their groups in by=."
        )
    given = _exposures(found, exposure, reading)
    _check_length(given, max(lengths, default=len(given)))
    return found, given


def _check_length(exposure: pd.Series, rows: int) -> None:
    if len(exposure) != rows:
        raise DataError(
            f"exposure has {len(exposure)} values, for {rows} rows. Give one for each row."
        )


def _exposures(data: object, exposure: object, reading: Reading) -> pd.Series:
    """Return a checked exposure for each row of `data`, matched by labels if both have them."""
    given = frame_of(data, [], {"exposure": exposure})[1]["exposure"]
    values = given.to_numpy()
    faults = {
        'Fill it in, or pass missing="drop".': np.isnan(values) & (not reading.drop_missing),
        "Remove the row; if this is a logarithm, pass its exponential.": values < 0,
        "Correct it, or remove the row.": np.isinf(values),
    }
    for remedy, bad in faults.items():
        if bad.any():
            value = values[bad.argmax()]
            raise DataError(
                f"exposure is {'missing' if np.isnan(value) else f'{value:g}'} in row "
                f"{given.index[bad.argmax()]}, but must be a finite number, 0 or more. {remedy}"
            )
    if not (values > 0).any() and (values == 0).any():
        raise DataError("exposure is 0 in every row. Pass at least one row with an exposure.")
    return given


def _gathered(x: Any) -> Any:
    """Bring a Dask array's non-zero entries into memory, a chunk at a time."""
    chunks = computed([[later(_non_zero, chunk) for chunk in band] for band in chunk_grid(x)])
    return sparse.vstack([sparse.hstack(band) for band in chunks], format="csc")


def _non_zero(chunk: Any) -> Any:
    if not is_sparse(chunk) and chunk.dtype.kind not in "iufb":
        raise DataError(f"x is a Dask array of {chunk.dtype}. With exposure=, pass numbers.")
    return sparse.csc_array(
        chunk if is_sparse(chunk) else np.ma.filled(chunk.astype(float), np.nan)
    )


def _own_copy(x: Any) -> tuple[Any, dict[int, pd.Categorical]]:
    numbers = x.tocsc(copy=True)
    numbers.sum_duplicates()
    return numbers, {}


def _stored(columns: Sequence[object]) -> tuple[Any, dict[int, pd.Categorical]]:
    """Return the non-zero entries of the numeric columns, and the others as they are."""
    places, entries, others, length = [np.zeros(0, np.intp)], [np.zeros(0)], {}, 0
    for index, column in enumerate(columns):
        try:
            values = plain_column(column, "x", may_mix=True)
        except DataError:  # the batch has this fault too, and reports it
            values = pd.Categorical(as_column(column, "x").values)
        length = len(values)
        if isinstance(values, pd.Categorical):
            others[index], values = values, np.zeros(0)
        places.append(np.flatnonzero(values))
        entries.append(values[places[-1]].astype(float))
    parts = np.concatenate(entries), np.concatenate(places), np.cumsum(list(map(len, places)))
    return sparse.csc_array(parts, shape=(length, len(columns))), others
