"""Adds up frequencies block by block, in memory that follows the distinct values."""

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.counts import Counts
from lpstat.data.table import Table, check_cells

# Smaller observations are counted in an array that they index.
_DIRECT_LIMIT = 2**22
# Other entries wait until there are this many, because each merge passes over the whole table.
_MERGE_AFTER = 2**22


class Tally:
    """Frequencies by value, in the order first met if `in_order`. Text k has the key -1 - k."""

    def __init__(self, in_order: bool) -> None:
        self.texts: dict[str, int] = {}
        self._in_order = in_order
        self._direct = np.zeros(0, dtype=np.int64)
        self._singles: list[Array] = []
        self._parts: list[tuple[Array, Array]] = []
        self._waiting = 0

    def add(self, keys: Array, texts: dict[int, str], times: Array, kept: Array) -> None:
        for entry, label in texts.items():
            keys[entry] = self.texts.setdefault(label, -1 - len(self.texts))
        if not kept.all():
            keys, times = keys[kept], times[kept]
        if self._in_order or texts:
            self._parts.append((keys, times))
        elif (top := keys.max(initial=0)) < _DIRECT_LIMIT:
            if top >= len(self._direct):
                self._direct = np.pad(self._direct, (0, top + 1 - len(self._direct)))
            np.add.at(self._direct, keys, times)
            return
        elif times.max() == 1:
            self._singles.append(keys)
        else:
            self._parts.append((keys, times))
        self._waiting += len(keys)
        if self._waiting > _MERGE_AFTER:
            self._merge()

    def _merge(self) -> None:
        if self._singles:
            # Sorting is several times quicker than hashing when most keys differ.
            self._parts.append(np.unique(np.concatenate(self._singles), return_counts=True))
            self._singles.clear()
        keys, times = (np.concatenate(arrays) for arrays in zip(*self._parts, strict=True))
        self._parts.clear()
        if self._in_order:
            codes, keys = pd.factorize(keys)
            times = np.bincount(codes, times, len(keys))
        else:
            order = keys.argsort(kind="stable")
            keys, times = keys[order], times[order]
            starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
            keys, times = keys[starts], np.add.reduceat(times, starts)
        check_cells(len(keys))
        self._parts, self._waiting = [(keys, times)], 0

    def counts(self, labels: bool) -> Counts:
        seen = np.flatnonzero(self._direct)
        self._parts.append((seen, self._direct[seen]))
        self._merge()
        keys, times = self._parts[0]
        if not self.texts:
            # Observations are sorted and distinct by now, so they need no second pass.
            return Counts(keys, times) if self._in_order else Counts(Table(keys, 1.0 * keys, times))
        values = keys.astype(object)
        values[keys < 0] = np.array(list(self.texts), dtype=object)[-1 - keys[keys < 0]]
        return Counts(pd.Categorical(values) if labels else values, times)
