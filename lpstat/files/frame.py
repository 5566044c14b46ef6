"""Reads the columns of a regression, cleaned as `read_counts` cleans its own."""

from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.files.choice import check_filled_down, check_not_values_of_table
from lpstat.files.columns import ColumnPart, ColumnReader, warn_of_near_twins
from lpstat.files.first_rows import FirstRows
from lpstat.files.missing import is_missing
from lpstat.files.numerals import is_quantity, is_value, readings
from lpstat.files.options import FileOptions
from lpstat.files.reader import TableReader, open_table
from lpstat.files.source import File
from lpstat.files.text import clean
from lpstat.limits import MAX_COUNT


def read_frame(
    path: File,
    required: Sequence[str],
    optional: Sequence[str] = (),
    categories: Collection[str] = (),
    freq: str | Literal[False] | None = None,
    labels: Collection[str] = (),
    **settings: Any,
) -> pd.DataFrame:
    """Read columns under the names given, so that no name in the frame comes from the file.

    The first of `required` holds the counts. An `optional` name is read if a column has it. Any
    of `categories` may mix numbers with text, and `labels` stay text. With ``missing="drop"`` the
    gaps stay in the frame, for the fit to drop and count. Rows are indexed by their number in the
    file.
    """
    options = FileOptions(**settings)
    with open_table(path, options, required, optional) as reader:
        names = list(dict.fromkeys([*required, *filter(reader.matches, optional)]))
        if not names:
            raise ValueError("The formula names no column of the file. Write it as y ~ a + b.")
        columns = [
            reader.column(reader.find(name), "labels")
            if name in labels
            else _column(reader, name, name == names[0], name in categories)
            for name in names
        ]
        summed = names.index(freq) if freq else 0
        taken = [column.index for column in columns]
        if freq:
            columns[summed] = reader.column(reader.find(freq), "freq")
            check_filled_down(FirstRows(reader.layout), taken, taken[summed])
        elif freq is None:
            check_not_values_of_table(FirstRows(reader.layout), taken[0], taken)
        blocks = []
        for block in reader.read(columns, summed, keyed=bool(freq)):
            for column, fields in zip(columns, block, strict=True):
                if options.missing == "raise":
                    column.refuse_gaps(fields)
            blocks.append(block)
    joined = map(_join, zip(*blocks, strict=True), columns)
    rows = pd.Index(np.concatenate([block[0].rows for block in blocks]), name="row")
    frame = pd.DataFrame(dict(zip(names, joined, strict=True)), index=rows)
    for name, column in zip(names, columns, strict=True):
        declared = reader.source.categories.get(reader.layout.name(column.index))
        if declared is not None and column.style is None:  # the first level is the baseline
            levels = dict.fromkeys(clean(str(level)) for level in declared.categories)
            frame[name] = pd.Categorical(frame[name], list(levels)).remove_unused_categories()
    return frame


def _column(reader: TableReader, name: str, is_response: bool, is_factor: bool) -> ColumnReader:
    """A covariate is a factor only if it is plainly one, or if the formula says so."""
    index, layout = reader.find(name), reader.layout
    fields = [row[index] for row in layout.sample if not is_missing(row[index])]
    quantities = 2 * sum(is_quantity(field) or is_value(field) for field in fields) > len(fields)
    declared = layout.name(index) in reader.source.categories and not is_response
    classes = bool(fields) and not any(map(readings, fields)) and index in layout.numeric
    if declared or (index in layout.textual and (is_factor or not quantities)):
        return reader.column(index, "labels")
    if is_response:
        return reader.column(index, "counts")
    spelt = name if name.isidentifier() else f"`{name}`"
    column = reader.column(index, "measurements", f"; or, for categories, write C({spelt})")
    column.takes = "anything" if is_factor else "classes" if classes else "nothing"
    return column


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
