"""Gives the columns of a Parquet file as the DataFrame that was saved had them."""

import json
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd


class ParquetTable:
    """An index that has a name, or several levels, comes first, as after ``reset_index``."""

    def __init__(self, file: IO[bytes]) -> None:
        try:
            from pyarrow.parquet import ParquetFile
        except ImportError:
            raise ImportError(
                "Reading Parquet needs pyarrow, lpstat's [parquet] extra. Run `pip install "
                "pyarrow`, or save the table as CSV."
            ) from None
        self._file = ParquetFile(file)
        schema = self._file.schema_arrow
        saved = schema.pandas_metadata or {}
        self._notes = {note.get("field_name"): note for note in saved.get("columns", [])}
        indexes = saved.get("index_columns", [])
        # Each is a field's name; or a range, which pandas stores without its numbers.
        self._fields: list[Any] = []
        self.names: list[str] = []
        for level, index in enumerate(indexes):
            stored = isinstance(index, dict) or index in schema.names
            name = (index if isinstance(index, dict) else self._notes.get(index, {})).get("name")
            if stored and (name is not None or indexes[1:]):
                self._fields.append(index)
                self.names.append(f"level_{level}" if name is None else str(name))
        self._fields += (others := [name for name in schema.names if name not in indexes])
        self.names += others
        # pyarrow restores pandas' own types from these notes, but must leave the index a column.
        self._metadata = saved and {
            "pandas": json.dumps(saved | {"index_columns": [], "column_indexes": []})
        }

    def batches(self, places: Sequence[int], height: int) -> Iterator[list[pd.Series]]:
        fields = [self._fields[place] for place in places]
        stored = list(dict.fromkeys(field for field in fields if isinstance(field, str)))
        done = 0
        for batch in self._file.iter_batches(height, columns=stored or None):
            rows = np.arange(done, done := done + batch.num_rows)
            yield [
                self._column(batch, field)
                if isinstance(field, str)
                else pd.Series(field["start"] + field["step"] * rows)
                for field in fields
            ]

    def _column(self, batch: Any, name: str) -> pd.Series:
        from pyarrow import types

        alone = batch.select([name]).replace_schema_metadata(self._metadata or None)
        values = alone.to_pandas(integer_object_nulls=True).iloc[:, 0]
        if values.dtype == object and types.is_integer(alone.schema[0].type):
            return values.astype("Int64" if values.max() < 2**63 else "UInt64")
        return values

    def restored(self, place: int, values: pd.Series) -> pd.Series:
        """Give a whole column the categories that pyarrow forgets."""
        if not isinstance(name := self._fields[place], str):
            return values
        note, is_category = self._notes.get(name, {}), values.dtype == "category"
        if note.get("pandas_type") == "categorical" and not is_category:
            # Unless they are text, only the values are stored, so the levels are put in order.
            levels = pd.Index(values.dropna().to_numpy()).unique().sort_values()
            return values.astype(pd.CategoricalDtype(levels, note["metadata"]["ordered"]))
        marks = self._file.schema_arrow.field(name).metadata or {}
        if is_category and any(mark.startswith(b"_PL_CATEGORICAL") for mark in marks):
            return values.astype(object)  # polars' categories are in no order that is meant
        return values

    def counts(self, place: int, values: pd.Series) -> pd.Series:
        return values
