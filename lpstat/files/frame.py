"""Reads the columns of a regression, cleaned as `read_counts` cleans its own."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.files.columns import ColumnPart, ColumnReader, warn_of_near_twins
from lpstat.files.options import FileOptions
from lpstat.files.reader import DROP_MISSING, TableReader
from lpstat.files.source import open_source
from lpstat.limits import MAX_COUNT


def read_frame(
    path: Any,
    required: Sequence[str],
    optional: Sequence[str] = (),
    categories: Collection[str] = (),
    **settings: Any,
) -> pd.DataFrame:
    """Read columns under the names given, so that no name in the frame comes from the file.

    The first of `required` holds the counts. An `optional` name is read if a column has it. Any
    of `categories` may mix numbers with text. With ``missing="drop"`` the gaps stay in the frame,
    for the fit to drop and count. Rows are indexed by their number in the file.
    """
    options = FileOptions(**settings)
    with open_source(path, options, required) as source:
        reader = TableReader(source, options, required)
        names = list(dict.fromkeys([*required, *filter(reader.matches, optional)]))
        if not names:
            raise ValueError("The formula names no column of the file. Write it as y ~ a + b.")
        places = [reader.find(name) for name in names]
        columns = []
        for name, index in zip(names, places, strict=True):
            labels = index in reader.layout.textual
            column = reader.column(
                index, labels, name != names[0], f"; or, for categories, write C({name})"
            )
            column.takes_text = name in categories
            columns.append(column)
        blocks = []
        for block in reader.read(columns, summed=0):
            for column, cells in zip(columns, block, strict=True):
                if options.missing == "raise":
                    column.refuse_gaps(cells, DROP_MISSING)
            blocks.append(block)
    joined = map(_join, zip(*blocks, strict=True), columns)
    rows = pd.Index(np.concatenate([block[0].rows for block in blocks]), name="row")
    return pd.DataFrame(dict(zip(names, joined, strict=True)), index=rows)


def _join(parts: Sequence[ColumnPart], column: ColumnReader) -> Array:
    values = np.concatenate([part.values for part in parts])
    if values.dtype == object:
        labels = {value: _as_text(value) for value in pd.unique(values) if value == value}
        warn_of_near_twins(labels.values(), column.title)
        return np.fromiter(map(labels.get, values), object, len(values))
    whole = (np.abs(values) <= MAX_COUNT) & (values == np.floor(values))
    return values.astype(np.int64) if whole.all() else values


def _as_text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.16g}"
