"""Recognises rows of totals, which would pass for one more observation."""

import re

import numpy as np

from lpstat.files.cells import Cells
from lpstat.files.fields import Block, cell_text
from lpstat.files.text import clean

_WORDS = "total|sum|subtotal|sub-total|grand total|gesamt|insgesamt|totaal|razem|toplam"
_LABEL = re.compile(
    rf"(?:{_WORDS}|totals|totale|totalt|summe|summa|suma|somme|soma|итого|всего|合计|总计|合計|합계)"
    r"\s*[:.=]?\s*(?:\(.*\)|[\d,. ]+)?",
    re.IGNORECASE,
)
_PREFIXES = np.array(
    [int.from_bytes(word[:3].encode(), "little") for word in (*_WORDS.split("|"), "som")], "<u8"
)
# A source or a footnote may follow the totals.
_LAST_ROWS = 3
# Among smaller counts, the last too often equals the sum of the others by chance.
_LEAST_SUM, _LEAST_TERMS = 10, 3


def labelled_totals(block: Block, first_column: int, final: bool) -> dict[int, str]:
    """Find rows that begin with a word such as "Total", or that end the file and hold one."""
    found = {}
    lead = block.leading_bytes()
    rows = np.arange(len(block)) if first_column else np.flatnonzero((lead > 57) | (lead == 34))
    rows = rows[np.isin(block.prefixes(first_column, rows), _PREFIXES)]
    if len(rows):
        codes, entries = block.distinct(first_column, rows)
        for code, entry in enumerate(entries):
            if _LABEL.fullmatch(label := clean(cell_text(entry))):
                found.update(dict.fromkeys(rows[codes == code].tolist(), label))
    for row in range(len(block))[-_LAST_ROWS:] if final else ():
        # Further along a row, "total" may well be a value.
        label = next(filter(None, map(clean, block.cells(row))), "")
        cells = map(clean, block.cells(row)) if row == len(block) - 1 else [label]
        found.update((row, cell) for cell in cells if _LABEL.fullmatch(cell))
    return found


class RunningSum:
    """Tells whether a column's last number is the sum of those above it."""

    def __init__(self) -> None:
        self._sum, self._terms, self.last = 0.0, 0, 0.0

    def add(self, cells: Cells) -> None:
        counted = (cells.numbers > 0) & (cells.numbers < 2.0**63)
        self._sum += float(cells.numbers[counted] @ cells.times[counted])
        self._terms += int(cells.times[counted].sum())
        self.last = float(cells.numbers[cells.codes[-1]])

    def ends_in_total(self, unlabelled: bool) -> bool:
        """An `unlabelled` frequency is suspect already, so it needs no more than to match."""
        large = self.last >= _LEAST_SUM and self._terms > _LEAST_TERMS
        return self._sum == 2 * self.last > 0 and (large or unlabelled)
