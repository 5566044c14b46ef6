"""`Batch`: the frequency tables of many samples, held in three flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.columns import Column, are_counts, missing_entries
from lpstat.data.pieces import Piece, Reading, joined, piece_of, table_from
from lpstat.data.table import Table
from lpstat.errors import DataError


class LongTable(NamedTuple):
    """Sample `owner[i]` holds `value[i]`, `freq[i]` times. Sorted by owner, then by value."""

    owner: Array
    value: Array
    freq: Array

    def of(self, owners: Array) -> "LongTable":
        """Keep these samples, numbered 0, 1, 2, ... in the order given."""
        starts, stops = np.searchsorted(self.owner, [owners, owners + 1])
        owner = np.repeat(np.arange(len(owners)), stops - starts)
        kept = np.arange(len(owner)) + (stops - np.cumsum(stops - starts))[owner]
        return LongTable(owner, self.value[kept], self.freq[kept])

    def table(self, owner: int) -> Table:
        rows = slice(*np.searchsorted(self.owner, [owner, owner + 1]))
        return Table(self.value[rows], self.value[rows].astype(float), self.freq[rows])


def count_pairs(owner: Array, value: Array, freq: Array | None = None) -> LongTable:
    """Add up the frequencies of equal pairs. A pair listed with frequency 0 is kept."""
    width, owners = int(value.max(initial=0)) + 1, int(owner.max(initial=0)) + 1
    codes = None
    if width * owners >= 2**62:
        codes, value = np.unique(value, return_inverse=True)
        width = len(codes)
    keys = owner.astype(np.int64, copy=False) * width + value
    if width * owners <= 2 * len(keys):
        seen = np.bincount(keys)
        distinct = np.flatnonzero(seen)
        totals = (seen if freq is None else np.bincount(keys, freq))[distinct]
    elif freq is None:
        distinct, totals = np.unique(keys, return_counts=True)
    else:
        distinct, index = np.unique(keys, return_inverse=True)
        totals = np.bincount(index, freq, len(distinct))
    owner, value = np.divmod(distinct, width)
    return LongTable(owner, value if codes is None else codes[value], totals.astype(np.int64))


@dataclass(frozen=True, eq=False)
class Tally:
    """Samples being counted. Plain counts go into `rows`, and all else into `pieces`."""

    rows: LongTable
    dropped: Array
    pieces: Mapping[int, Piece] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.dropped)

    def moved(self, start: int) -> "Tally":
        return replace(self, pieces={i: piece.moved(start) for i, piece in self.pieces.items()})


def tally_of_pieces(pieces: Sequence[Piece]) -> Tally:
    nothing = np.zeros(0, dtype=np.int64)
    return Tally(
        LongTable(*[nothing] * 3), np.zeros(len(pieces), np.int64), dict(enumerate(pieces))
    )


def tally_of(
    size: int, owner: Array, column: Column, freq: Array | None, places: Array, reading: Reading
) -> Tally:
    """Count entries that belong to `size` samples, and stand at `places` in the user's input."""
    values = column.values
    gaps, dropped = missing_entries(column), np.zeros(size, dtype=np.int64)
    odd = np.ones(size, dtype=bool)
    if values.dtype.kind in "iufb" and reading.bins is None:
        fine = are_counts(values)
        if gaps is not None:
            fine = np.where(gaps, reading.drop_missing, fine)
        odd = np.bincount(owner[~fine], minlength=size) > 0
    plain = ~odd[owner]
    pieces = {}
    if odd.any():
        others = np.flatnonzero(~plain)
        others = others[np.argsort(owner[others], kind="stable")]
        cuts = np.searchsorted(owner[others], np.flatnonzero(odd)[1:])
        for index, own in zip(np.flatnonzero(odd).tolist(), np.split(others, cuts), strict=True):
            part = column._replace(values=values[own], masked=None if gaps is None else gaps[own])
            piece = piece_of(part, None if freq is None else freq[own], reading)
            pieces[index] = piece.moved(places[own]) if own.size else piece
    if gaps is not None:
        lost = plain & gaps
        dropped += np.bincount(owner[lost], None if freq is None else freq[lost], size).astype(int)
        plain &= ~gaps
    kept = slice(None) if plain.all() else plain
    counts = values[kept].astype(np.int64, copy=False) if plain.any() else owner[:0]
    rows = count_pairs(owner[kept], counts, None if freq is None else freq[kept])
    return Tally(rows, dropped, pieces)


def merged(tallies: Sequence[Tally], owners: Sequence[Array], size: int) -> Tally:
    """Add up tallies, where sample i of each is sample `owners[i]` of the result."""
    dropped = np.zeros(size, dtype=np.int64)
    parts: dict[int, list[Piece]] = {}
    for tally, new in zip(tallies, owners, strict=True):
        dropped[new] += tally.dropped
        for index, piece in tally.pieces.items():
            parts.setdefault(int(new[index]), []).append(piece)
    moved = [
        t.rows._replace(owner=new[t.rows.owner]) for t, new in zip(tallies, owners, strict=True)
    ]
    rows = LongTable(*map(np.concatenate, zip(*moved, strict=True)))
    step = np.diff(rows.owner)
    if not ((step > 0) | ((step == 0) & (np.diff(rows.value) > 0))).all():
        rows = count_pairs(*rows)
    return Tally(rows, dropped, {index: joined(pieces) for index, pieces in parts.items()})


def stacked(tallies: Sequence[Tally]) -> Tally:
    """Put tallies of different samples one after another."""
    ends = np.cumsum([len(tally) for tally in tallies])
    return merged(tallies, np.split(np.arange(ends[-1]), ends[:-1]), ends[-1])


@dataclass(frozen=True, eq=False)
class Batch:
    """Named samples. Each is in just one of `rows`, `tables` and `faults`, or is empty."""

    names: pd.Index
    rows: LongTable
    dropped: Array
    #: Samples that are more than plain counts: classes, categories or bins.
    tables: Mapping[int, Table]
    faults: Mapping[int, str]
    #: What a sample is to the user: "column" or "group".
    noun: str = "column"
    #: Rows that were left out because their group is missing.
    unassigned: int = 0

    def __len__(self) -> int:
        return len(self.names)

    def table(self, index: int) -> Table:
        if index in self.faults:
            raise DataError(self.faults[index])
        if index in self.tables:
            return self.tables[index]
        return self.rows.table(index)._replace(dropped=int(self.dropped[index]))


def finished(tally: Tally, names: pd.Index, reading: Reading) -> Batch:
    """Decide what each sample's pieces mean, now that all of them are in."""
    found: dict[int, Table | str] = {}
    for index, piece in tally.pieces.items():
        plain = tally.rows.table(index)
        if len(plain.low) or tally.dropped[index]:
            rest = Piece(Column(plain.low), plain.freq, 0 * plain.low, 0, int(tally.dropped[index]))
            piece = joined([piece, rest])
        try:
            found[index] = table_from(piece, reading.bins)
        except DataError as error:
            found[index] = str(error)
    return batch_of(names, found, tally)


def batch_of(names: pd.Index, found: Mapping[int, Table | str], rest: Tally) -> Batch:
    """Gather samples that are tables or faults already, and take the others from `rest`."""
    rows, dropped = rest.rows, rest.dropped.copy()
    tables, faults = {}, {}
    kept = ~np.isin(rows.owner, list(found))
    parts = [LongTable(*(part[kept] for part in rows))]
    for index, table in found.items():
        if isinstance(table, str):
            faults[index] = table
            continue
        dropped[index] = table.dropped
        in_order = table.listed is None or np.array_equal(table.listed, range(len(table.low)))
        partial = table.grouped or any(table.outside) or table.recorded
        if type(table.axis) is Axis and in_order and not partial:
            parts.append(LongTable(np.full(len(table.low), index), table.low, table.freq))
        else:
            tables[index] = table
    if len(parts) > 1:
        rows = count_pairs(*map(np.concatenate, zip(*parts, strict=True)))
    return Batch(
        names.copy(deep=True), rows if len(parts) > 1 else parts[0], dropped, tables, faults
    )
