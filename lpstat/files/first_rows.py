"""What a table's names and first rows suggest about each of its columns."""

import itertools
import math
import re

import numpy as np

from lpstat.audience import ask, echo, together
from lpstat.data.mistaken import has_a_distributions_shape
from lpstat.files.layout import Layout
from lpstat.files.numerals import readings
from lpstat.files.totals import is_margin

FREQUENCY = r"freq(uency|uencies)?\.?"
#: What pandas, polars, SQL and pivot tables call a column of frequencies.
TALLY = (
    rf"{FREQUENCY}|counts?|count\(.*\)|len|0|häufigkeit|frecuencia|fréquence|effectifs?"
    r"|(counta?|anzahl|nombre|cuenta|recuento|conteggio|contagem|aantal) (of|von|de|di|van|-) .+"
    r"|(antal a[fv]|antall av|liczba z|počet z|количество по полю|個数 /|计数项:|개수 :).+"
)
#: dplyr, data.table and pandas use these too; but so do many columns of observations.
MAYBE_TALLY = r"n|size|anzahl"
SHARE = r".*(%|percent|pct|prop|share|cumul|\bcum\b|\brel(ative)?\b).*"
_ROW_NUMBER = r"|id|.*[ _.]id|(?-i:\w*[a-z]I[dD])|index|row|rownames?|obs|nr?o?\.|#|unnamed: 0"
# Things that are observed once each, unlike categories.
_UNIT = (
    r"(.*[ _.])?(id|name|site|plot|quadrat|transect|trap|plate|sample|unit|subject|patient"
    r"|person|household|town|city|county|country|station|date|time|hour|day|week|month|year)s?"
)
# A table of categories seldom has more rows, and a sample seldom has fewer.
_SHORT = 30
_MOST_FACTORS = 4


class FirstRows:
    """The sampled rows, less any margins. Columns are given by their place, from 0."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rows = [row for row in layout.sample if not any(map(is_margin, row[:2]))]
        self.filled = sorted(layout.numeric + layout.textual)
        self.is_short = len(self.rows) <= _SHORT

    def fields(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def is_named(self, column: int, *patterns: str) -> bool:
        match = re.fullmatch("|".join(patterns), self.layout.name(column), re.IGNORECASE)
        return bool(self.layout.header and match)

    def is_distinct(self, *columns: int) -> bool:
        *outer, inner = map(self.fields, columns)
        repeated = [itertools.accumulate(fields, _carried_down) for fields in outer]
        return len(set(zip(*repeated, inner, strict=True))) == len(self.rows)

    def is_whole(self, column: int) -> bool:
        found = [readings(field).values() for field in self.fields(column)]
        whole = all(any(n >= 0 and n.is_integer() for n in each) for each in found if each)
        return whole and column in self.layout.numeric

    def is_serial(self, column: int) -> bool:
        fields = self.fields(column)
        steps = (float(b) - float(a) for a, b in itertools.pairwise(fields))
        return all(map(str.isdecimal, fields)) and all(step == 1 for step in steps)

    def is_written_once(self, column: int, weights: int) -> bool:
        """Whether it is a table's outer factor, whose empty fields stand for the one above."""
        fields = self.fields(column)
        inner = [other for other in self.filled if column < other < weights]
        if not (inner and fields and fields[0]) or all(fields) or self.is_distinct(*inner):
            return False
        outer = [other for other in self.filled if other < column and not self.is_row_names(other)]
        groups = [itertools.accumulate(self.fields(other), _carried_down) for other in outer]
        written = [key for key in zip(*groups, fields, strict=True) if key[-1]]
        return len(set(written)) == len(written) and self.is_distinct(*outer, column, *inner)

    def is_shares(self, column: int) -> bool:
        """Whether it holds fractions that add up to 1 or to 100, but for rounding."""
        if column not in self.layout.numeric or self.is_whole(column):
            return False
        total = sum(min(readings(field).values(), default=0) for field in self.fields(column))
        return any(math.isclose(total, whole, rel_tol=0.01) for whole in (1, 100))

    def is_shaped_as_a_table(self, column: int) -> bool:
        fields = self.fields(column)
        plain = len(fields) > 2 and all(re.fullmatch(r"\d{1,15}(\.0)?", field) for field in fields)
        return plain and has_a_distributions_shape(np.array(list(map(float, fields))))

    def is_row_names(self, column: int) -> bool:
        placed = bool(self.layout.name(column)) or column == self.filled[0]
        named = placed and self.is_named(column, _ROW_NUMBER)
        return named and len(self.rows) > 1 and self.is_distinct(column)

    def without_row_names(self, columns: list[int]) -> list[int]:
        return [column for column in columns if not self.is_row_names(column)] or columns

    def names_units(self, *columns: int) -> bool:
        """Whether any of the columns names sites, people or days, by its name or as S1, S2, ..."""
        texts = (self.fields(column) for column in columns if column in self.layout.textual)
        numbered = any(all(re.search(r"\d\W?$", field) for field in fields) for fields in texts)
        return numbered or any(self.is_named(column, _UNIT) for column in columns)

    def keys_of(self, weights: int) -> list[int]:
        """Return the columns that would hold the values, if `weights` held their frequencies.

        The likeliest to be of interest comes first: it has numbers, and many levels.
        """
        left = self.without_row_names([column for column in self.filled if column < weights])
        if is_margin(self.layout.name(weights)) and self.is_distinct(self.filled[0]):
            left = self.filled[:1]  # a cross-table's corner may have no name
        prefixes = (left[:size] for size in range(1, min(len(left), _MOST_FACTORS) + 1))
        keys = next((keys for keys in prefixes if self.is_distinct(*keys)), [])
        keys.sort(key=lambda key: (key in self.layout.textual, -len(set(self.fields(key)))))
        return keys if self.is_whole(weights) else []

    def as_table(self, key: int | None, weights: int) -> str:
        """Word the arguments that read the file as a frequency table."""
        arguments = together(
            "" if key is None else echo("column", self.layout.reference(key)),
            echo("freq", self.layout.reference(weights)),
            ask(totals="drop") * (len(self.rows) < len(self.layout.sample)),
        )
        return f"{arguments} for a frequency table"


def _carried_down(above: str, field: str) -> str:
    """A spreadsheet writes an outer factor's level only once."""
    return field or above
