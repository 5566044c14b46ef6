"""Gives the columns of a Stata file, with the meaning that their value labels give them."""

from collections.abc import Iterator, Sequence
from typing import IO

import pandas as pd

from lpstat.audience import ask
from lpstat.data.classes import parse_class
from lpstat.errors import warn
from lpstat.files.missing import Codes, coded_gaps
from lpstat.files.numerals import is_class

_NOTHING = ("none", "never", "zero", "no")


class StataTable:
    """Whatever `gaps` names, by its code or by its label, is missing."""

    def __init__(self, file: IO[bytes], gaps: Codes | None) -> None:
        # pandas would refuse two codes with one label, and lose the codes of the rest.
        with pd.read_stata(file, convert_categoricals=False, iterator=True) as reader:
            self._frame = reader.read()
            sets = reader.value_labels()
            self._labels = [sets.get(name, {}) for name in reader._lbllist]
        self.names, self._gaps = list(self._frame), gaps

    def batches(self, places: Sequence[int], height: int) -> Iterator[list[pd.Series]]:
        columns = [self._column(place) for place in places]
        for top in range(0, len(self._frame), height):
            yield [column.iloc[top : top + height] for column in columns]

    def _column(self, place: int) -> pd.Series:
        """Use the labels if every value has one; else the numbers, but for classes such as 5+."""
        codes, labels = self._frame.iloc[:, place], self._labels[place]
        if codes.dtype.kind not in "iuf":
            return codes.mask(codes == "")  # Stata has no other mark for missing text
        if not labels:
            return codes
        gaps = coded_gaps(codes, self._gaps) | coded_gaps(codes.map(labels), self._gaps)
        codes = codes.mask(gaps)
        seen = sorted(codes.dropna().unique().tolist())
        if not all(code in labels for code in seen):
            labels = {code: text for code, text in labels.items() if _is_range(text)}
        if not any(code in labels for code in seen):
            return codes
        levels = {code: labels.get(code, int(code) if code % 1 == 0 else code) for code in seen}
        order = pd.Index(list(dict.fromkeys(levels.values())))
        places = codes.map(dict(zip(levels, order.get_indexer(list(levels.values())), strict=True)))
        return pd.Series(pd.Categorical.from_codes(places.fillna(-1).astype(int), order, True))

    def restored(self, place: int, values: pd.Series) -> pd.Series:
        """Warn of a labelled code that stays among the numbers, since it often marks a gap."""
        seen = set(values.dropna().unique()) if self._labels[place] else set()
        for code, label in self._labels[place].items():
            if code and code in seen and not is_class(label):
                warn(
                    f"In column {self.names[place]!r}, {code:g} is labelled {label!r:.40}, but is "
                    f"read as a number. If it marks a gap, pass {ask(na_values=float(code))}."
                )
        return values.cat.remove_unused_categories() if values.dtype == "category" else values

    def counts(self, place: int, values: pd.Series) -> pd.Series:
        """Beside labels such as "1" and "2 or more", the one label that is a word may mean 0."""
        levels = list(values.cat.categories) if values.dtype == "category" else []
        words = [level for level in levels if parse_class(level) is None]
        if len(words) != 1 or len(levels) < 2:
            return values
        ends = {code: parse_class(text) for code, text in self._labels[place].items()}
        codes_count = all(end[0] <= code <= end[1] for code, end in ends.items() if end)
        coded_zero = codes_count and self._labels[place].get(0) == words[0]
        if not coded_zero and words[0].strip().lower() not in _NOTHING:
            return values
        return values.astype(object).replace(words[0], "0")


def _is_range(label: str) -> bool:
    ends = parse_class(label)
    return ends is not None and ends[0] < ends[1]
