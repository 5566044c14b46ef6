"""Recognises rows of totals, which would pass for one more observation."""

import re

from lpstat.files.blocks import Block
from lpstat.files.columns import ColumnPart
from lpstat.files.text import clean

_WORDS = "total|sum|subtotal|sub-total|grand total|gesamt|insgesamt|totaal|razem|toplam"
_LABEL = re.compile(
    rf"(?:{_WORDS}|totals|totale|totalt|summe|summa|suma|somme|soma|итого|всего|合计|总计|合計|합계)"
    r"\s*[:.=]?\s*(?:\(.*\)|[\d,. ]+)?",
    re.IGNORECASE,
)
# A source or a footnote may follow the totals.
_LAST_ROWS = 3
# Among smaller counts, the last too often equals the sum of the others by chance.
_LEAST_SUM, _LEAST_TERMS = 10, 3


def labelled_totals(block: Block, first_column: int, final: bool) -> dict[int, str]:
    """Find rows that begin with a word such as "Total", or that end the file and hold one."""
    places = block.find(first_column, lambda cell: _LABEL.fullmatch(clean(cell)))
    found = {place: clean(block.cells[place, first_column]) for place in places}
    for row in range(len(block.rows))[-_LAST_ROWS:] if final else ():
        # Further along a row, "total" may well be a value.
        label = next(filter(None, map(clean, block.cells[row])), "")
        cells = map(clean, block.cells[row]) if row == len(block.rows) - 1 else [label]
        found.update((row, cell) for cell in cells if _LABEL.fullmatch(cell))
    return found


class RunningSum:
    """Tells whether a column's last number is the sum of those above it."""

    def __init__(self) -> None:
        self._sum, self._terms, self.last = 0.0, 0, 0.0

    def add(self, part: ColumnPart) -> None:
        counted = part.numbers[(part.numbers > 0) & (part.numbers < 2.0**63)]
        self._sum += float(counted.sum())
        self._terms += len(counted)
        self.last = float(part.numbers[-1])

    def ends_in_total(self, unlabelled: bool) -> bool:
        """An `unlabelled` frequency is suspect already, so it needs no more than to match."""
        large = self.last >= _LEAST_SUM and self._terms > _LEAST_TERMS
        return self._sum == 2 * self.last > 0 and (large or unlabelled)
