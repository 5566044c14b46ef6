"""Writes a Stata or Parquet table as CSV, so that every format is checked in one way."""

from collections.abc import Iterator, Sequence
from typing import IO

import pandas as pd

from lpstat.audience import ask
from lpstat.errors import DataError, warn
from lpstat.files.numerals import is_class
from lpstat.files.text import GAP, fold

# In a wider table, only the columns that were named are worth the time to convert.
_NARROW = 10


def write_table(
    kind: str,
    file: IO[bytes],
    names: Sequence[str],
    optional: Sequence[str],
    codes: Sequence[float],
    out: IO[str],
) -> dict[str, pd.CategoricalDtype]:
    """Write the table, and return the categories of each column that has them.

    The columns `names` are needed, and those `optional` may be. The `codes` mark gaps.
    """
    categories: dict[str, pd.CategoricalDtype] = {}
    stata = kind == "Stata"
    frames = _stata(file, names, optional, codes) if stata else _parquet(file, names, optional)
    try:
        for part, frame in enumerate(frames):
            frame.to_csv(out, index=False, header=not part, na_rep=GAP, lineterminator="\n")
            for name, column in frame.select_dtypes("category").items():
                known = categories.get(str(name), column.dtype).categories
                levels = known.union(column.cat.categories, sort=False)
                categories[str(name)] = pd.CategoricalDtype(levels, column.cat.ordered)
    except (ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise DataError(
            f"The file is not readable as {kind} ({error!s:.80}). Get a whole copy, or save it "
            "as CSV."
        ) from None
    return categories


def _needed(columns: list[str], names: Sequence[str], optional: Sequence[str]) -> list[str]:
    asked = set(map(fold, names))
    if len(columns) <= _NARROW or not asked or not asked <= set(map(fold, columns)):
        return columns
    return [column for column in columns if fold(column) in {*asked, *map(fold, optional)}]


def _parquet(
    file: IO[bytes], names: Sequence[str], optional: Sequence[str]
) -> Iterator[pd.DataFrame]:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ImportError(
            "Reading Parquet needs pyarrow, lpstat's [parquet] extra. Run `pip install pyarrow`, "
            "or save the table as CSV."
        ) from None
    table = ParquetFile(file)
    schema = table.schema_arrow
    needed = _needed(schema.names, names, optional)
    # pandas stores an index that is a range without its numbers, which no batch can restore.
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranged = any(isinstance(index, dict) and index["name"] for index in indexes)
    for batch in [table.read(needed)] if ranged else table.iter_batches(columns=needed):
        frame = batch.to_pandas(integer_object_nulls=True)
        yield frame.reset_index() if any(frame.index.names) or indexes[1:] else frame


def _stata(
    file: IO[bytes], names: Sequence[str], optional: Sequence[str], codes: Sequence[float]
) -> Iterator[pd.DataFrame]:
    """Use a column's value labels if every value has one; else its numbers, as Stata does."""
    frame = pd.read_stata(file, convert_categoricals=False)
    frame = frame[_needed(list(frame), names, optional)].copy()
    file.seek(0)
    labelled = pd.read_stata(file, columns=list(frame), order_categoricals=False)
    for name, column in labelled.select_dtypes("category").items():
        labels = [level for level in column.cat.categories if isinstance(level, str)]
        if len(labels) == len(column.cat.categories):
            frame[name] = column
            continue
        for label in labels:
            code = frame[name][column == label].iloc[0]
            if is_class(label):
                frame[name] = frame[name].astype(object).mask(column == label, label)
            elif code and code not in codes and (not names or fold(name) in map(fold, names)):
                warn(
                    f"In column {name!r}, {code:g} is labelled {label!r:.40}, but is read as a "
                    f"number. If it marks a gap, pass {ask(na_values=float(code))}."
                )
    yield frame
