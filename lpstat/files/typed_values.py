"""Hands a typed column to `counting`, a batch at a time, and then lets `Counts` interpret it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpstat.audience import ask, echo, together
from lpstat.data.classes import parse_class
from lpstat.data.counts import Counts
from lpstat.errors import DataError, warn
from lpstat.files.columns import ColumnPart, ColumnReader
from lpstat.files.missing import is_missing
from lpstat.files.numerals import NumberStyle
from lpstat.files.typed import TypedReader, as_numbers, stacked

_COUNTABLE = ("integer", "floating", "mixed-integer-float", "string", "categorical")


def numbers_of(values: pd.Series, column: ColumnReader) -> ColumnPart:
    """Read a column in which only numbers make sense."""
    values = as_numbers(values.astype(object) if values.dtype == "category" else values)
    part = _part(values)
    if values.dtype.kind not in "iufb":
        unread = pd.to_numeric(values.astype(str), errors="coerce").isna().to_numpy()
        texts = part._replace(values=values.map(str).to_numpy(object))
        column.refuse(texts, unread & ~part.gaps, "which is not a number. Correct it.")
    return part


def _part(values: pd.Series) -> ColumnPart:
    gaps, rows = values.isna().to_numpy(), values.index.to_numpy()
    if values.dtype.kind in "iufb":
        numbers = values.to_numpy(float, na_value=np.nan)
        return ColumnPart(numbers, numbers, gaps, rows)
    return ColumnPart(np.full(len(rows), np.nan), values.to_numpy(object), gaps, rows)


class TypedValues:
    """The column of values. Its type, and no guess, says whether it holds numbers."""

    def __init__(self, reader: TypedReader, column: ColumnReader) -> None:
        self._reader, self._column = reader, column
        self._measured = column.takes == "nothing"
        column.style = None if reader.options.labels else NumberStyle(".", None, None)
        #: Each batch's distinct values, unless they are plain numbers, in the rows of their debut.
        self._distinct: list[pd.DataFrame] = []
        #: The categories that the column declares, once it is finished.
        self.levels: pd.CategoricalDtype | None = None

    def read(self, frequencies: list[ColumnReader]) -> Iterator[list[ColumnPart]]:
        places = [column.index for column in (self._column, *frequencies)]
        freq = places[1] if frequencies else None
        for batch in self._reader.read(places, freq, places[-1]):
            weights = [numbers_of(batch[column.index], column) for column in frequencies]
            yield [self._values(batch[places[0]]), *weights]

    def _values(self, values: pd.Series) -> ColumnPart:
        if values.dtype == object and values.isna().all():  # its type cannot be told
            return _part(values.astype(float))
        kind = pd.api.types.infer_dtype(values)
        if self._measured or (kind in ("decimal", "boolean") and self._column.style):
            return numbers_of(values, self._column)
        if self._column.style and kind not in _COUNTABLE:
            warn(
                f"Column {self._column.title} holds {kind} values, not counts, so each is read as "
                f"a category. Pass {ask(labels=True)} to confirm that, or choose another column."
            )
            self._column.style = None
        labelled = self._column.style is None
        if labelled or values.dtype.kind not in "iufb":
            distinct = values.dropna().drop_duplicates().to_frame(0)
            self._distinct = [stacked([*self._distinct, distinct]).drop_duplicates()]
        return _part(values.astype(object) if labelled else values)

    def finished(self, table: pd.Series | Counts, dropped: int) -> tuple[pd.Series | Counts, int]:
        """Take the frequencies by value. Numbers and `labels=` are left for the caller to count."""
        source, place = self._reader.table, self._column.index
        if isinstance(table, Counts):
            return table, dropped
        if not self._distinct:
            source.restored(place, table.index.to_series())
            return table, dropped
        values = source.restored(place, self._distinct[0][0])
        times = table.to_numpy()[table.index.get_indexer(values.astype(object))]
        if self._column.style is None:
            self.levels = values.dtype if values.dtype == "category" else None
            return pd.Series(times, pd.Index(list(map(str, values)), dtype=object)), dropped
        values = source.counts(place, values)
        words = np.array([parse_class(value) is None for value in values], dtype=bool)
        if values.dtype != "category" and words.any():
            marks = words & [isinstance(x, str) and is_missing(x.strip()) for x in values]
            if 2 * words.sum() > len(words) and all(isinstance(x, str) for x in values):
                return Counts(values.array, times), dropped
            if self._reader.options.missing != "drop" or (marks != words).any():
                raise self._stray(values[words & ~marks if (marks != words).any() else words])
            values, times, dropped = values[~marks], times[~marks], dropped + times[marks].sum()
        if not words.any():
            lowest = np.array([(parse_class(x) or [np.nan])[0] for x in values], dtype=float)
            part = _part(values)._replace(numbers=lowest)
            self._column.check_counts(part, f"Correct it, or pass {ask(labels=True)}.")
        return Counts(values.array, times), int(dropped)

    def _stray(self, strays: pd.Series) -> DataError:
        text = str(strays.iloc[0])
        gap = together(echo("na_values", text), ask(missing="drop"))
        return DataError(
            f"Column {self._column.title} has {text!r:.60} in row {strays.index[0]}, which is not "
            f"a count. Correct it; or pass {gap} if it marks a gap; or, for categories, pass "
            f"{ask(labels=True)}."
        )
