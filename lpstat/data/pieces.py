"""`Piece`: part of one sample, reduced to its distinct entries. Pieces join into a `Table`.

Whether text means classes or categories depends on the whole sample, and so does the position
that an error names. A piece leaves both open until the end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.data import histograms
from lpstat.data.classes import named_rows
from lpstat.data.columns import Column, as_column, missing_entries, refuse_missing
from lpstat.data.counting import from_column, weights_for
from lpstat.data.table import Table, check_cells, merge_rows
from lpstat.errors import DataError

_NOTHING = np.zeros(0, dtype=np.int64)


class Reading(NamedTuple):
    """How the user wants entries read."""

    bins: ArrayLike | None = None
    drop_missing: bool = False


class Piece(NamedTuple):
    """Distinct entries in order of appearance, with their frequencies and first positions."""

    entries: Column = Column(_NOTHING)
    freq: Array = _NOTHING
    positions: Array = _NOTHING
    #: How many rows of input it covers.
    length: int = 0
    dropped: int = 0
    outside: tuple[int, int] = (0, 0)
    #: Why the rows cannot be counted; None if they can.
    fault: DataError | None = None

    def moved(self, places: Array | int) -> "Piece":
        """Restate positions in the whole input, given each row's place or that of the first."""
        positions = self.positions + places if isinstance(places, int) else places[self.positions]
        return self._replace(positions=positions, fault=moved_fault(self.fault, places))


def moved_fault(fault: DataError | None, places: Array | int) -> DataError | None:
    if fault is None or fault.entry is None:
        return fault
    subject, local, rest = fault.entry
    return DataError.at(subject, local + places if isinstance(places, int) else places[local], rest)


def piece_of(x: object, freq: object, reading: Reading) -> Piece:
    """Reduce one column. Bad data are recorded, not raised."""
    try:
        column = x if isinstance(x, Column) else as_column(x, "x")
        if column.values.dtype.kind in "OUST" and reading.bins is None:
            return _of_objects(column, freq, reading.drop_missing)
        table = from_column(column, freq, reading.bins, reading.drop_missing)
    except DataError as error:
        return Piece(fault=error.with_traceback(None))
    rows = slice(None) if table.listed is None else pd.unique(table.listed)
    return Piece(
        Column(table.low[rows]),
        table.freq[rows],
        np.zeros_like(table.low),
        len(column.values),
        table.dropped,
        table.outside,
    )


def _of_objects(column: Column, freq: object, drop_missing: bool) -> Piece:
    length = len(column.values)
    weights, gaps = weights_for(length, freq), missing_entries(column)
    if gaps is not None and not drop_missing:
        refuse_missing(gaps, "x")
    kept = np.arange(length) if gaps is None else np.flatnonzero(~gaps)
    entries = column._replace(values=column.values[kept].astype(object), masked=None)
    dropped = int(weights.sum() - weights[kept].sum())
    return _condensed(Piece(entries, weights[kept], kept, length, dropped))


def _condensed(piece: Piece) -> Piece:
    try:
        codes, distinct = pd.factorize(piece.entries.values)
    except TypeError:
        return piece  # an entry such as a list, which `table_from` will name
    check_cells(len(distinct))
    positions = np.zeros(len(distinct), dtype=np.int64)
    positions[codes[::-1]] = piece.positions[::-1]
    return piece._replace(
        entries=piece.entries._replace(values=distinct),
        freq=np.bincount(codes, piece.freq, len(distinct)).astype(np.int64),
        positions=positions,
    )


def joined(pieces: Sequence[Piece]) -> Piece:
    """Add up pieces whose positions already refer to the same input. The first fault wins."""
    for piece in pieces:
        if piece.fault:
            return piece
    if len(pieces) == 1:
        return pieces[0]
    columns = [piece.entries for piece in pieces]
    listings = [column.categories for column in columns if column.categories is not None]
    ordered = any(column.ordered for column in columns)
    if ordered and len(set(filter(None, listings))) > 1:
        message = "The chunks order different categories. Give all the same categories."
        return Piece(fault=DataError(message))
    categories = tuple(dict.fromkeys(c for listing in listings for c in listing))
    values = np.concatenate([column.values for column in columns])
    below, above = np.sum([piece.outside for piece in pieces], axis=0).tolist()
    whole = Piece(
        Column(values, None, categories if listings else None, ordered),
        np.concatenate([piece.freq for piece in pieces]),
        np.concatenate([piece.positions for piece in pieces]),
        sum(piece.length for piece in pieces),
        sum(piece.dropped for piece in pieces),
        (below, above),
    )
    return _condensed(whole)


def table_from(piece: Piece, bins: ArrayLike | None, weighted: bool = False) -> Table:
    """Return what tabulating the whole sample at once would have, or raise what that would."""
    if piece.fault:
        raise piece.fault
    values = piece.entries.values
    if bins is not None:
        table = histograms.from_contents(piece.freq, bins)
    elif values.dtype.kind == "O":
        table = named_rows(piece.entries, piece.freq, piece.positions)
    else:
        table = merge_rows(values, values, piece.freq)
    if bins is None and not (weighted and piece.length == len(values)):
        table = table._replace(listed=None)
    return table._replace(dropped=piece.dropped, outside=piece.outside)
