"""Reads the columns of a regression, cleaned as `read_counts` cleans its own."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.files.choice import check_filled_down, check_not_values_of_table
from lpstat.files.columns import ColumnPart, ColumnReader, warn_of_near_twins
from lpstat.files.first_rows import FirstRows
from lpstat.files.missing import is_missing
from lpstat.files.numerals import is_quantity, is_value, readings
from lpstat.files.options import FileOptions
from lpstat.files.reader import TableReader, open_table
from lpstat.files.source import File
from lpstat.files.typed import TypedReader, as_numbers, stacked
from lpstat.limits import MAX_COUNT


def read_frame(
    path: File,
    required: Sequence[str],
    optional: Sequence[str] = (),
    categories: Collection[str] = (),
    freq: str | Literal[False] | None = None,
    labels: Collection[str] = (),
    scales: Collection[str] = (),
    has_counts: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Read columns under the names given, so that no name in the frame comes from the file.

    The first of `required` holds the counts, if it `has_counts`. An `optional` name is read if a
    column has it. Any of `categories` may mix numbers with text, `labels` stay text, and `scales`,
    such as times, are never levels. With ``missing="drop"`` the gaps stay in the frame, for the fit
    to drop and count. Rows are indexed by their number in the file.
    """
    options = FileOptions(**settings)
    with open_table(path, options, required, optional) as reader:
        names = list(dict.fromkeys([*required, *filter(reader.matches, optional)]))
        if not names:
            raise ValueError("The formula names no column of the file. Write it as y ~ a + b.")
        taken = [reader.find(name) for name in names]
        summed = names.index(freq) if freq else 0
        if freq:
            check_filled_down(FirstRows(reader.layout), taken, taken[summed])
        elif freq is None:
            check_not_values_of_table(FirstRows(reader.layout), taken[0], taken)
        if isinstance(reader, TypedReader):
            places = dict(zip(names, taken, strict=True))
            return _typed_frame(reader, places, freq or None, categories, scales, has_counts)
        response = names[0] if has_counts else None
        columns = [
            reader.column(reader.find(name), "labels")
            if name in labels
            else _column(reader, name, name == response, name in categories, has_counts)
            for name in names
        ]
        if freq:
            columns[summed] = reader.column(taken[summed], "freq")
        blocks = []
        for block in reader.read(columns, summed, keyed=bool(freq)):
            for column, fields in zip(columns, block, strict=True):
                if options.missing == "raise":
                    column.refuse_gaps(fields)
            blocks.append(block)
    joined = map(_join, zip(*blocks, strict=True), columns)
    rows = pd.Index(np.concatenate([block[0].rows for block in blocks]), name="row")
    return pd.DataFrame(dict(zip(names, joined, strict=True)), index=rows)


def _typed_frame(
    reader: TypedReader,
    places: Mapping[str, int],
    freq: str | None,
    categories: Collection[str],
    scales: Collection[str],
    has_counts: bool,
) -> pd.DataFrame:
    response, *_ = taken = list(places.values())
    weights = places[freq] if freq else None
    whole = stacked(list(reader.read(taken, weights, response if weights is None else weights)))
    columns = {}
    for name, place in places.items():
        values = reader.table.restored(place, whole[place])
        if name in scales or name == freq:
            values = as_numbers(values)
        elif place == response and has_counts:
            values = reader.table.counts(place, values)
        elif values.dtype.kind == "M":  # a formula warns of these, as of dates in any other file
            values = values.astype(object)
        elif values.dtype == "category" and reader.kind == "Stata":
            values = values.cat.as_unordered()  # as in Stata, the lowest code is the baseline
            classes = [level for level in values.cat.categories if isinstance(level, str)]
            if len(classes) < len(values.cat.categories) and name not in categories:
                raise DataError(
                    f"Column {name!r} has the class {classes[0]!r:.40} among its numbers. Remove "
                    f"that label{_offer_factor(name)}."
                )
        columns[name] = values
    return pd.DataFrame(columns)


def _offer_factor(name: str) -> str:
    return f"; or, for categories, write C({name if name.isidentifier() else f'`{name}`'})"


def _column(
    reader: TableReader, name: str, is_response: bool, is_factor: bool, to_fit: bool
) -> ColumnReader:
    """A covariate is a factor only if it is plainly one, or if the formula says so."""
    index, layout = reader.find(name), reader.layout
    fields = [row[index] for row in layout.sample if not is_missing(row[index])]
    quantities = 2 * sum(is_quantity(field) or is_value(field) for field in fields) > len(fields)
    classes = bool(fields) and not any(map(readings, fields)) and index in layout.numeric
    if index in layout.textual and (is_factor or not quantities):
        return reader.column(index, "labels")
    if is_response:
        return reader.column(index, "counts")
    column = reader.column(index, "measurements", _offer_factor(name) * to_fit)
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
