"""Finds the header among a file's first rows, and where the data begin."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from lpstat.audience import ask, echo
from lpstat.errors import DataError, warn
from lpstat.files.missing import is_missing, missing_marks
from lpstat.files.numerals import bare_amount, is_rising, is_value
from lpstat.files.options import FileOptions
from lpstat.files.text import GAP, clean, code_page_of

_UNITS = re.compile(r"\(\D*\)|\[\D*\]|:?[-=_]{2,}:?")
_MISTYPED = re.compile(r"\b\d|^#|^-?inf(inity)?$", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d")


def column_kinds(rows: list[list[str]]) -> tuple[list[int], list[int]]:
    """Sort columns into numeric and textual. One that holds only "NA" counts as numeric."""
    lead: dict[int, float] = {}
    fields = Counter(entry for row in rows for entry in enumerate(row) if entry[1])
    for (column, field), times in fields.items():
        lead[column] = lead.get(column, 0) + times * _vote(field)
    return sorted(c for c in lead if lead[c] >= 0), sorted(c for c in lead if lead[c] < 0)


def _vote(field: str) -> float:
    if not is_missing(field):
        return 1 if is_value(field) else -1
    # "None" is a label where there is no number at all, so it only breaks a tie.
    return 0 if missing_marks(None, "labels").covers(field) else -1e-6


def _filled(row: list[str]) -> list[str]:
    return [field for field in row if field]


class HeaderSearch:
    """The first rows that are not empty, by their index in the file."""

    def __init__(self, raw: list[list[str]], ragged: bool, options: FileOptions) -> None:
        self._raw, self._options = raw, options
        self._declared = missing_marks(options.na_values)
        cleaned = (list(map(self._clean, row)) for row in raw[: options.last_row])
        self.rows = {i: row for i, row in enumerate(cleaned) if any(row)}
        if not self.rows:
            raise DataError("The file has only empty fields. Check that it was saved in full.")
        later = list(self.rows.values())[len(self.rows) // 2 :]
        self._numeric, textual = column_kinds(later)
        self._columns = len(self._numeric) + len(textual)
        widths = [len(row) for row in later if any(map(is_value, row))]
        self._width = 0 if ragged else min(widths, default=0)
        self._first_data = next((i for i in self.rows if self._has_values(i)), None)

    def _clean(self, field: str) -> str:
        field = bare_amount(clean(field)) if self._options.amounts else clean(field)
        is_code = self._declared.covers(field) and not is_missing(field) and not is_value(field)
        return GAP if is_code else field

    def _numeric_fields(self, index: int) -> list[str]:
        row = self.rows[index]
        return [row[column] for column in self._numeric if column < len(row) and row[column]]

    def _has_values(self, index: int) -> bool:
        fields = self._numeric_fields(index)
        return any(map(is_value, fields)) or (bool(fields) and all(map(is_missing, fields)))

    def _is_detail(self, index: int) -> bool:
        """Whether a row could be a note above the table, such as "Rows, 120"."""
        fields = _filled(self.rows[index])
        return len(fields) == 2 and not is_value(fields[0]) and not is_missing(fields[0])

    def _is_units(self, index: int) -> bool:
        # In a single column, a dash is more likely a missing value than "no unit".
        return all(
            _UNITS.fullmatch(field) or (field == "-" and self._columns > 1)
            for field in _filled(self.rows[index])
        )

    def header(self, wanted: Sequence[str | int]) -> int | None:
        stated = self._options.header
        if stated is False:
            return None
        if stated is not None and stated is not True:
            if stated - 1 not in self.rows:
                raise DataError(f"{echo('header', stated)} names an empty row. Rows count from 1.")
            return stated - 1
        limit = (self._options.first_row or len(self._raw) + 1) - 1
        candidates = [i for i in self.rows if i < limit]
        found = self._named(candidates, wanted)
        if found is None and self._first_data is not None:
            found = self._above_values(candidates)
            if self._first_data < limit and self._names_groups(self._first_data, found):
                return self._first_data
        if found is not None or not candidates:
            return found
        first = candidates[0] if self._first_data is None else self._first_data
        if stated:
            return first
        if self._first_data is None:
            self._refuse_unless_repeated(first)
        elif first < limit and not self._options.first_row:
            self._refuse_numbers_as_names(first)
        return None

    def _named(self, candidates: list[int], wanted: Sequence[str | int]) -> int | None:
        """Find the row that holds the names that the user asked for."""
        # A small number is a column's place, but "2020" is a name.
        widest = max(map(len, self._raw))
        names = [
            name
            for name in wanted
            if isinstance(name, str) and not (name.isdecimal() and int(name) <= widest)
        ]
        found = None
        for i in candidates if names else ():
            if all(any(code_page_of(field, name) for field in self._raw[i]) for name in names):
                # A title may be the same word, but it does not span the table.
                if len(_filled(self.rows[i])) >= self._columns:
                    return i
                found = i if found is None or not self._has_values(i) else found
            if self._has_values(i) and not self._is_detail(i):
                break
        return found

    def _above_values(self, candidates: list[int]) -> int | None:
        """Take the fullest row of text above the values, and of equals the lowest."""
        # Here a row of data looks just like a note, unless that is a title such as "Survey, 2020".
        labelled_pairs = self._columns == 2 and len(self._numeric) == 1
        sizes: dict[int, int] = {}
        for i in candidates:
            fields = self._numeric_fields(i)
            if self._has_values(i):
                dated = not sizes and _YEAR.match(fields[0])
                passed_header = max(sizes.values(), default=0) > 2
                if passed_header or not self._is_detail(i) or (labelled_pairs and not dated):
                    break
            elif fields and len(self.rows[i]) >= self._width:
                sizes[i] = len(_filled(self.rows[i])) * (not self._is_units(i))
        best = max(sizes, key=lambda i: (sizes[i], i), default=None)
        if best is None or self._options.first_row:
            return best
        # An empty row sets a title apart.
        above = itertools.takewhile(self.rows.__contains__, range(best - 1, -1, -1))
        rival = next((i for i in above if sizes.get(i) == sizes[best]), None)
        return best if rival is None else self._choose(rival, best)

    def _choose(self, upper: int, lower: int) -> int:
        """Tell a title and a header from a header and a mistyped first value."""
        title, names = (" ".join(_filled(self.rows[i])) for i in (upper, lower))
        titled = self._columns == 1 and len(title.split()) > len(names.split())
        if any(map(_MISTYPED.search, self._numeric_fields(lower))) and not (
            titled and _YEAR.search(names)
        ):
            return upper
        if not titled:
            warn(
                f"Row {lower + 1} ({names!r:.40}) is taken as the header, and row {upper + 1} "
                f"({title!r:.40}) as a title. Pass {ask(header=lower + 1)} to confirm it."
            )
        return lower

    def _refuse_unless_repeated(self, first: int) -> None:
        """With no numbers in the file, only a row that comes again is surely not a header."""
        rows = list(self.rows.values())
        if len(rows) == 1:
            raise DataError(
                f"The file has no data, only {', '.join(rows[0])!r:.80}. Add the counts."
            )
        if rows[0] not in rows[1:]:
            raise DataError(
                f"The file has no column of numbers, and row {first + 1} "
                f"({', '.join(rows[0])!r:.40}) could be a header or a category. For categories, "
                f"pass {ask(header=first + 1)} or {ask(header=False)}; otherwise check "
                f"{ask('delimiter')}."
            )

    def _names_groups(self, index: int, above: int | None) -> bool:
        """Whether a row is a header that ends in numbers, as a cross-table's does: x,1,2,All."""
        row = self.rows[index]
        if above is not None and (above > index or all(self.rows[above][1:])):
            return False
        named = any(
            not is_value(field) and not is_missing(field) for field in self._numeric_fields(index)
        )
        groups = list(itertools.dropwhile(lambda field: not is_value(field), row))
        if len(groups) > 2 and not is_value(groups[-1]):
            groups.pop()  # the margin
        # pandas heads an unnamed column "0".
        unnamed = groups == ["0"] and row[-1] == "0" and above is None
        return (
            named and not is_value(row[0]) and (unnamed or (len(groups) > 1 and is_rising(groups)))
        )

    def _refuse_numbers_as_names(self, first: int) -> None:
        """Catch a header of years, or of the numbers that pandas gives to unnamed columns."""
        fields = self._numeric_fields(first)
        others = [field for i in self.rows if i > first for field in self._numeric_fields(i)]
        years = all(map(_YEAR.fullmatch, fields)) and not any(len(field) == 4 for field in others)
        places = fields == [str(place) for place in range(len(fields))]
        # A frequency table that runs across begins 0, 1, 2 too, and gets advice of its own.
        across = len(fields) > 2 and len(self.rows) - list(self.rows).index(first) == 2
        unnamed = places and (len(fields) > 2 or self._columns > len(_filled(self.rows[first])))
        cornered = not self.rows[first][0] and len(fields) > 1 and is_rising(fields)
        cornered &= 0 in self._numeric
        sized = fields == ["0"] and "0" not in others and self._heads_sorted_labels(first)
        if others and (years or sized or ((unnamed or cornered) and not across)):
            raise DataError(
                f"Row {first + 1} ({', '.join(fields)!r:.40}) could be a header or data. Pass "
                f"{ask(header=first + 1)} or {ask(header=False)}."
            )

    def _heads_sorted_labels(self, first: int) -> bool:
        """pandas' groupby sorts its labels. Their name stands out of order, or is a long word."""
        name, *labels = (self.rows[i][0] for i in self.rows if i >= first)
        in_order = 0 not in self._numeric and bool(labels) and labels == sorted(labels)
        return in_order and (name > labels[0] or len(name) > 3)

    def start(self, header: int | None) -> int:
        """Return the index of the first row of data."""
        if self._options.first_row:
            return self._options.first_row - 1
        if header is None:
            return 0 if self._options.header is False else self._first_data or 0
        names, below = self.rows[header], self.rows.get(header + 1, [])
        # Under columns of several levels, pandas gives the index's name a row of its own.
        names_index = (
            header > 0
            and bool(below)
            and not any(
                field and (name or is_value(field))
                for name, field in zip(names, below, strict=False)
            )
        )
        return header + 1 + (names_index or (bool(below) and self._is_units(header + 1)))
