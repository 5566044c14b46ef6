"""`Counts`, the frequency table that every analysis starts from."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array, read_only
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.coerce import refuse_extras, tabulate
from lpstat.data.columns import Missing, drops_missing
from lpstat.data.containers import is_uhi_histogram
from lpstat.data.frames import name_of
from lpstat.data.table import Table, merge_rows
from lpstat.errors import DataError


class Counts:
    """An immutable frequency table. Tables add with ``+``.

    Parameters
    ----------
    x : array_like, mapping or histogram, optional
        Observations, or the values that `freq` belongs to, or ``{value: frequency}``. Values
        may be classes such as ``"4+"`` and ``"5-9"``, or category labels.
    freq : array_like, optional
        Frequencies. With no `x`, the values are their labels (an index, keys, coordinates or a
        histogram's axis), or else 0, 1, 2, ... If both have labels, rows are matched by them.
    bins : array_like, optional
        Bin edges, for measurements in `x` or bin contents in `freq`.
    missing : {"raise", "drop"}
        What to do with missing observations.
    name, source : str, optional
        What was counted, and where the data come from.

    Examples
    --------
    >>> from lpstat import Counts
    >>> Counts([0, 2, 2]) + Counts(freq=[4, 1])
    Counts({0: 5, 1: 1, 2: 2})
    """

    __slots__ = ("_name", "_source", "_table")

    def __init__(
        self,
        x: object = None,
        freq: object = None,
        *,
        bins: ArrayLike | None = None,
        missing: Missing = "raise",
        name: str | None = None,
        source: str | None = None,
    ) -> None:
        drop_missing = drops_missing(missing)
        if x is None and isinstance(freq, Counts):
            x, freq = freq, None
        if isinstance(x, Counts):
            refuse_extras("a frequency table", freq=freq, bins=bins)
            table, name, source = x._table, name or x.name, source or x.source
        else:
            table = x if isinstance(x, Table) else tabulate(x, freq, bins, drop_missing)
            name = (
                name_of(freq if x is None and is_uhi_histogram(freq) else x)
                if name is None
                else name
            )
        for array in table.rows:
            read_only(array)
        self._table: Table = table
        self._name: str | None = name
        self._source: str | None = source

    @property
    def values(self) -> Array:
        """The value of each row: a class's lower end, a bin's centre, or a label."""
        return self._table.axis.decode(read_only(self._table.low))

    @property
    def freq(self) -> Array:
        """The frequency of each row. Rows that the user listed with frequency 0 are kept."""
        return read_only(self._table.freq)  # again, since pickling makes an array writable

    @property
    def labels(self) -> list[str]:
        """Each row's name, such as ``"3"`` or ``"4+"``."""
        table = self._table
        return [table.axis.label(*ends) for ends in zip(table.low, table.high, strict=True)]

    @property
    def bins(self) -> Array | None:
        """The edges, if this is a histogram."""
        axis = self._table.axis
        return axis.edges.copy() if isinstance(axis, BinAxis) else None

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return int(self._table.freq.sum())

    @property
    def dropped(self) -> int:
        """The number of missing observations that were left out."""
        return self._table.dropped

    @property
    def outside(self) -> tuple[int, int]:
        """The numbers of observations below and above a histogram's bins."""
        return self._table.outside

    @property
    def name(self) -> str | None:
        """What was counted."""
        return self._name

    @property
    def source(self) -> str | None:
        """Where the data come from."""
        return self._source

    def to_series(self) -> pd.Series:
        """Return the frequencies, indexed by value, or by label if there are classes."""
        index = pd.Index(self.labels if self._table.grouped else self.values, name=self.name)
        return pd.Series(self.freq, index=index, name="count", copy=True)

    def expand(self) -> Array:
        """Return one value for each observation, in ascending order."""
        table = self._table
        if isinstance(table.axis, BinAxis) or table.grouped:
            raise DataError("The table is grouped, so its observations are unknown. Use .freq.")
        return np.repeat(self.values, self.freq)

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        tables = (self._table, other._table)
        axis = _common_axis(self._table.axis, other._table.axis)
        if isinstance(axis, LabelAxis):
            low = high = np.concatenate([axis.encode(part.values) for part in (self, other)])
        else:
            low, high = (np.concatenate([table.rows[i] for table in tables]) for i in (0, 1))
        if self._table.recorded != other._table.recorded:
            raise DataError(
                "The tables could record different ranges of values, so their sum follows no one "
                "null. Fill both on the same axis."
            )
        below, above = np.add(self.outside, other.outside).tolist()
        total = merge_rows(low, high, np.concatenate([self.freq, other.freq]))._replace(
            axis=axis,
            listed=None,
            dropped=self.dropped + other.dropped,
            outside=(below, above),
            first_text=self._table.first_text,
            recorded=self._table.recorded,
        )
        return Counts(total, name=self.name if self.name == other.name else None)

    def __radd__(self, other: int) -> "Counts":
        return self if other == 0 else NotImplemented  # so that sum() works

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts):
            return NotImplemented
        pairs = zip(self._table.rows, other._table.rows, strict=True)
        return self._table.axis == other._table.axis and all(np.array_equal(*p) for p in pairs)

    def __hash__(self) -> int:
        return hash((self._table.low.tobytes(), self.freq.tobytes()))

    def __len__(self) -> int:
        return len(self.freq)

    def __repr__(self) -> str:
        table = self._table
        plain = type(table.axis) is Axis
        rows = [
            f"{low if plain and low == high else table.axis.label(low, high)!r}: {freq}"
            for low, high, freq in zip(*(part[:12].tolist() for part in table.rows), strict=True)
        ]
        more = f", ... {len(self) - len(rows)} more" if len(self) > len(rows) else ""
        return f"Counts({{{', '.join(rows)}{more}}})"


def table_of(counts: Counts) -> Table:
    """Return the record inside `counts`, for lpstat's own use."""
    return counts._table


def _common_axis(first: Axis, second: Axis) -> Axis:
    if first == second:
        return first
    labelled = [axis for axis in (first, second) if isinstance(axis, LabelAxis)]
    if len(labelled) == 2 and not any(axis.ordered for axis in labelled):
        labels = {label for axis in labelled for label in axis.labels}
        return LabelAxis(tuple(sorted(labels, key=str)), ordered=False)
    raise DataError("The tables have different bins or categories. Build both with the same ones.")
