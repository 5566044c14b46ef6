"""Reads a table whose columns have types, so that it gives what its DataFrame gives.

No value is parsed. The first rows are also written as text, but only to choose the columns.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, Protocol

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype, union_categoricals

from lpstat.audience import ask
from lpstat.errors import DataError, warn
from lpstat.files.blocks import Block
from lpstat.files.delimiters import Dialect
from lpstat.files.finder import ColumnFinder
from lpstat.files.header import column_kinds
from lpstat.files.layout import Layout
from lpstat.files.missing import coded_gaps, is_missing
from lpstat.files.numerals import readings
from lpstat.files.options import FileOptions
from lpstat.files.parquet import ParquetTable
from lpstat.files.stata import StataTable
from lpstat.files.text import GAP, clean, fold
from lpstat.files.totals import LABEL_COLUMNS, says_total

# In a wider table, only the columns that were named are worth the time to look at.
_NARROW = 10
_SAMPLE_FIELDS, _FEWEST_ROWS, _MOST_ROWS = 2**13, 40, 2000
_BATCH_ROWS = 2**18
# As in a spreadsheet, the names are row 1.
_FIRST_ROW = 2


class TypedTable(Protocol):
    """What a typed format offers. Columns go by their place among `names`."""

    names: list[str]

    def batches(self, places: Sequence[int], height: int) -> Iterator[list[pd.Series]]:
        """Yield these columns, up to `height` rows at a time."""

    def restored(self, place: int, values: pd.Series) -> pd.Series:
        """Finish a column, or its distinct values, once the last batch is in."""

    def counts(self, place: int, values: pd.Series) -> pd.Series:
        """Adjust a finished column that is to be read as counts."""


class TypedReader(ColumnFinder):
    """The columns `wanted` are needed, and those `optional` may be."""

    def __init__(
        self,
        kind: str,
        file: IO[bytes],
        options: FileOptions,
        wanted: Sequence[str | int],
        optional: Sequence[str],
    ) -> None:
        self.kind = kind
        with self._blaming_the_file():
            stata = kind == "Stata"
            table = StataTable(file, options.na_values) if stata else ParquetTable(file)
            self.table: TypedTable = _Transposed(table) if options.transpose else table
            head = _head(self.table, options, _needed(self.table.names, wanted, optional))
        super().__init__(options, _layout(head, self.table.names, options))
        left = self.layout.used[:LABEL_COLUMNS]
        self._label_columns = [place for place in left if head[place].dtype.kind == "O"]

    @contextlib.contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, MemoryError, Warning, DataError):
            raise
        except Exception as error:  # a damaged file fails in many ways
            raise DataError(
                f"The file is not readable as {self.kind} ({error!s:.80}). Get a whole copy, or "
                "save it as CSV."
            ) from None

    def read(self, places: Sequence[int], freq: int | None, summed: int) -> Iterator[pd.DataFrame]:
        """Yield batches, whose columns are called by their places and rows by their numbers.

        The user's codes for a missing value do not apply to `freq`. Totals sum `summed`.
        """
        options, layout, labels = self.options, self.layout, self._label_columns
        taken = list(dict.fromkeys([*places, *labels * (options.totals != "keep")]))
        last = None
        with self._blaming_the_file():
            batches = _in_rows(self.table, taken, options, _BATCH_ROWS)
            if options.totals == "drop" and (parts := list(batches)):
                batches = iter([self._without_totals(stacked(parts), places[0], freq, summed)])
            for last in batches:
                batch = last[list(dict.fromkeys(places))].copy(deep=False)
                for place, values in batch.items():
                    self._refuse_nested(place, values)
                    if place != freq:
                        batch[place] = _without_codes(values, options)
                yield batch
        if last is None or last.empty:
            raise DataError(
                f"The file has no data from row {layout.skipped + 1} on. Check the file, or "
                f"{ask('rows')}."
            )
        ends = [clean(str(last[place].iloc[-1])) for place in labels if options.totals == "raise"]
        if label := next(filter(says_total, ends), ""):
            warn(
                f"Row {last.index[-1]} says {label!r:.40}, but is read as data. Pass "
                f"{ask(totals='drop')} to leave it out, or {ask(totals='keep')} to confirm that."
            )

    def _refuse_nested(self, place: int, values: pd.Series) -> None:
        row = values.first_valid_index() if values.dtype == object else None
        if row is not None and isinstance(values[row], np.ndarray | list | dict):
            raise DataError(
                f"Column {self.layout.quoted(place)} has a list or a record in row {row}. Choose "
                "a column with one value in each row."
            )

    def _without_totals(
        self, frame: pd.DataFrame, first: int, freq: int | None, summed: int
    ) -> pd.DataFrame:
        """Find the rows of totals as in any other file."""
        width = max(frame.columns) + 1
        fields = np.full((len(frame), width), "", dtype=object)
        for place, values in frame.items():
            fields[:, place] = _as_text(values)
        columns = [self.column(place, "measurements") for place in (first, summed)]
        for column in columns:
            column.takes = "anything"
        totals = self.totals_filter(columns[0], columns[1], keyed=freq is not None)
        block = Block(fields.ravel().tolist(), width, frame.index.to_numpy())
        block = totals.without_labelled(block, True)
        rows = block.rows
        if len(rows) and totals.ends_in_sum([column.read(block) for column in columns], 1, True):
            rows = rows[:-1]
        frame = frame.loc[rows]
        for place, values in frame.select_dtypes("category").items():
            unused = values.cat.categories.difference(values.dropna().unique(), sort=False)
            frame[place] = values.cat.remove_categories([x for x in unused if says_total(str(x))])
        return frame


def stacked(batches: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join batches, each of which may know only some of a column's categories."""
    whole = pd.concat(batches)
    for place, first in batches[0].select_dtypes("category").items():
        parts = [batch[place] for batch in batches if len(batch[place].cat.categories)] or [first]
        levels = union_categoricals([part[:0] for part in parts], ignore_order=True).categories
        whole[place] = pd.Categorical(whole[place].astype(object), levels, first.cat.ordered)
    return whole


def as_numbers(values: pd.Series) -> pd.Series:
    """Convert numbers that were stored as text, for a use in which text has no meaning."""
    if values.dtype.kind == "O" and not (values.dtype == "category" and values.cat.ordered):
        with contextlib.suppress(ValueError, TypeError):
            return pd.to_numeric(values.astype(object))
        read = {}
        for value in values.dropna().astype(str).unique():
            read[value] = np.nan if is_missing(clean(value)) else readings(clean(value)).get(".")
            if read[value] is None:
                return values
        return values.astype(object).map(str, na_action="ignore").map(read).astype(float)
    return values


def without_marks(values: pd.Series) -> pd.Series:
    """Take text such as "NA" for a gap, in a column of counts that were stored as text."""
    return values.mask(
        values.isin([x for x in values.dropna().unique() if is_missing(clean(str(x)))])
    )


def _without_codes(values: pd.Series, options: FileOptions) -> pd.Series:
    if options.na_values is None:
        return values
    if values.dtype == "category":
        levels = values.cat.categories
        return values.cat.remove_categories(
            levels[coded_gaps(pd.Series(levels), options.na_values)]
        )
    gaps = coded_gaps(values, options.na_values)
    return (values.convert_dtypes() if gaps.any() else values).mask(gaps)


def _in_rows(
    table: TypedTable, places: Sequence[int], options: FileOptions, height: int
) -> Iterator[pd.DataFrame]:
    top = _FIRST_ROW
    for columns in table.batches(places, height):
        rows = pd.RangeIndex(top, top := top + len(columns[0]), name="row")
        named = {place: x.set_axis(rows) for place, x in zip(places, columns, strict=True)}
        batch = pd.DataFrame(named, copy=False).loc[options.first_row : options.last_row]
        if len(batch):
            yield batch
        if options.last_row and top > options.last_row:
            return


def _needed(names: list[str], wanted: Sequence[str | int], optional: Sequence[str]) -> list[int]:
    folded = [fold(clean(name)) for name in names]
    asked = {fold(clean(str(name))) for name in wanted}
    if len(names) <= _NARROW or not asked or not asked <= set(folded):
        return list(range(len(names)))
    asked |= {fold(clean(name)) for name in optional}
    return [place for place, name in enumerate(folded) if name in asked]


def _head(table: TypedTable, options: FileOptions, used: list[int]) -> pd.DataFrame:
    if not used:
        raise DataError("The file has no columns. Check that it was saved in full.")
    height = int(np.clip(_SAMPLE_FIELDS // len(used), _FEWEST_ROWS, _MOST_ROWS))
    parts = list(itertools.islice(_in_rows(table, used, options, height), 2))
    return stacked(parts).iloc[:height] if parts else pd.DataFrame(columns=used)


def _layout(head: pd.DataFrame, names: list[str], options: FileOptions) -> Layout:
    used = list(head.columns)
    fields = np.full((len(head), len(names)), "", dtype=object)
    for place, values in head.items():
        fields[:, place] = [clean(text[:100]) or GAP for text in _as_text(values)]
    sample = fields.tolist()
    numeric = {place for place in used if is_numeric_dtype(head[place])}
    numeric |= set(column_kinds(sample)[0])
    textual = [place for place in used if place not in numeric]
    skipped, width = max(options.first_row or 0, _FIRST_ROW) - 1, len(names)
    kinds = used, sorted(numeric), textual
    return Layout(Dialect(","), names, skipped, width, *kinds, sample, list(head.index))


def _as_text(values: pd.Series) -> list[str]:
    return [GAP if gap else str(x) for x, gap in zip(values.tolist(), values.isna(), strict=True)]


class _Transposed:
    """A table turned on its side, in memory. Its first column gives the names."""

    def __init__(self, table: TypedTable) -> None:
        places = range(len(table.names))
        batches = list(_in_rows(table, places, FileOptions(), _BATCH_ROWS))
        frame = stacked(batches) if batches else pd.DataFrame(columns=places)
        self.names = [table.names[0], *_as_text(frame.pop(0))]
        rows = (pd.Series(row).infer_objects() for row in frame.to_numpy(object))
        self._columns = [pd.Series(table.names[1:], dtype=object), *rows]

    def batches(self, places: Sequence[int], height: int) -> Iterator[list[pd.Series]]:
        yield [self._columns[place] for place in places]

    def restored(self, place: int, values: pd.Series) -> pd.Series:
        return values

    def counts(self, place: int, values: pd.Series) -> pd.Series:
        return values
