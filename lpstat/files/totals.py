"""Recognises rows of totals and averages, which would pass for more observations.

A bare "Total" is believed. "North Total", "All" or "Max" may be the name of a real row, so such a
label counts only if the row's number is what it claims to be.
"""

import math
import re
import string
from typing import NamedTuple

import numpy as np

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.errors import DataError, warn
from lpstat.files.blocks import Block
from lpstat.files.columns import ColumnPart, ColumnReader
from lpstat.files.numerals import bare_amount, readings
from lpstat.files.text import clean


def _words(text: str) -> frozenset[str]:
    return frozenset(text.casefold().split())


# As spreadsheets and statistics packages write them, in their commoner languages.
_TOTALS = _words(
    "total totals subtotal subtotals sum gesamt insgesamt gesamtergebnis gesamtsumme summe "
    "zwischensumme teilergebnis totale totali totalt totaal eindtotaal subtotaal totalsumma "
    "totalsum hovedtotal summa suma somme somma soma razem ogółem celkem součet toplam összesen "
    "végösszeg yhteensä σύνολο άθροισμα итого итог всего разом підсумок 合计 总计 小计 汇总 合計 "
    "総計 總計 小計 集計 합계 총합계 소계"
)
# These make "Total" a grand total, and leave it as certain.
_GRAND = _words(
    "grand sub sous overall general général geral generale complessivo result resultado risultato "
    "końcowa celkový genel kaikki γενικό общий загальний"
)
_CLAIMS = (
    dict.fromkeys(_TOTALS | _words("all ergebnis"), "sum")
    | dict.fromkeys(_words("average avg mean mittelwert durchschnitt moyenne promedio"), "mean")
    | dict.fromkeys(_words("media média gemiddelde среднее 平均 平均值"), "mean")
    | dict.fromkeys(_words("max maximum"), "high")
    | dict.fromkeys(_words("min minimum"), "low")
    | dict.fromkeys(_words("count n anzahl"), "count")
    | dict.fromkeys(_words("median sd std stdev stddev deviation variance var"), "other")
)
_SPACED = str.maketrans(dict.fromkeys(string.punctuation, " "))
_NOTE = re.compile(r"\s*[:.=]?\s*(\(.*\)|[\d,. ]+)?$")
#: Labels of totals are looked for in this many columns, from the left.
LABEL_COLUMNS = 3
# A source or a footnote may follow the totals.
_LAST_ROWS = 3
# Among smaller counts, the last too often equals the sum of the others by chance.
_LEAST_SUM, _LEAST_TERMS = 10, 3


def _split(label: str) -> list[str]:
    return label.casefold().translate(_SPACED).split()


def says_total(label: str) -> bool:
    """Whether a cleaned field is no more than "Total", "Grand total:" or "Sum (2024)"."""
    words = set(_split(_NOTE.sub("", label, count=1)))
    return bool(words & _TOTALS) and words <= _TOTALS | _GRAND


def is_margin(label: str) -> bool:
    """Whether a cleaned field names the margin of a table. pandas calls it "All"."""
    return label == "All" or says_total(label)


class _Running(NamedTuple):
    """What the numbers so far come to."""

    sum: float = 0.0
    size: int = 0
    low: float = math.inf
    high: float = -math.inf

    def plus(self, numbers: Array) -> "_Running":
        numbers = numbers[np.abs(numbers) < 2.0**63]
        low, high = numbers.min(initial=self.low), numbers.max(initial=self.high)
        return _Running(self.sum + float(numbers.sum()), self.size + len(numbers), low, high)


class TotalsFilter:
    """Refuses or drops the rows that summarise the `summed` column, in one pass.

    Labels are looked for in the columns `labelled`. In those that are `trusted`, a bare "Total"
    needs no arithmetic. A frequency table is `keyed`.
    """

    def __init__(
        self, drop: bool, summed: ColumnReader, labelled: set[int], trusted: set[int], keyed: bool
    ) -> None:
        self._drop, self._summed, self._keyed = drop, summed, keyed
        self._labelled, self._trusted = sorted(labelled | trusted), trusted
        self._running, self._positive = _Running(), 0
        # Where a group may have begun: at the top, and after each subtotal.
        self._starts = [self._running]
        self._names: set[str] = set()
        self._doubt = ""

    def without_labelled(self, block: Block, final: bool) -> Block:
        suspects = self._suspects(block, final)
        if not suspects:
            return block
        numbers = np.full(len(block.rows), np.nan)
        others = np.delete(np.arange(len(numbers)), list(suspects))
        numbers[others] = self._summed.read(block.without(list(suspects))).numbers
        foot = others.max(initial=-1) + 1 if final else len(numbers)
        running, done = self._running, 0
        found: list[int] = []
        for place, (label, sure) in sorted(suspects.items()):
            running, done = running.plus(numbers[done:place]), place
            stated = readings(bare_amount(clean(block.row(place)[self._summed.index]))).values()
            numbers[place] = next(iter(stated), np.nan)
            follows = place > foot and found[-1:] == [place - 1]
            if (
                sure
                or follows
                or any(self._holds(label, n, running, place >= foot) for n in stated)
            ):
                self._refuse(block.rows[place], f"it says {label!r:.40}")
                if sure and place >= foot:
                    self._refuse_hidden_subtotals(block.rows[place], numbers[place], running)
                found.append(place)
                self._starts, done = [self._starts[0], *self._starts[1:][-50:], running], place + 1
            elif label not in self._names and stated:
                self._names.add(label)
                self._note_doubt(label, block.rows[place], place >= foot or not running.size)
        return block.without(found)

    def _suspects(self, block: Block, final: bool) -> dict[int, tuple[str, bool]]:
        """Find the rows whose label holds a telling word, and whether that alone settles it."""
        found: dict[int, tuple[str, bool]] = {}
        for column in self._labelled:
            fields = block.column(column) if block.whole_numbers(column) is None else []
            distinct = set(fields)
            if _CLAIMS.keys().isdisjoint(_split(self._summed.decode(" ".join(distinct)))):
                continue
            labels = {field: self._summed.decode(field) for field in distinct}
            verdicts = {
                field: (label, column in self._trusted and says_total(label))
                for field, label in labels.items()
                if not _CLAIMS.keys().isdisjoint(_split(label))
            }
            for place, field in enumerate(fields):
                if field in verdicts and (place not in found or verdicts[field][1]):
                    found[place] = verdicts[field]
        for place in range(len(block.rows))[-_LAST_ROWS:] if final else ():
            filled = list(filter(None, map(self._summed.decode, block.row(place))))
            # Further along a row, "total" may well be a value.
            telling = filled if place == len(block.rows) - 1 else filled[:1]
            if label := next(filter(says_total, telling), ""):
                found[place] = label, True
        return found

    def _holds(self, label: str, number: float, now: _Running, at_foot: bool) -> bool:
        """Whether the `number` beside a label is the summary that the label names."""
        words = _split(label)
        claims = {_CLAIMS.get(word) for word in words}
        groups = [(now.sum - s.sum, now.size - s.size) for s in self._starts if now.size > s.size]
        if label in self._names or not groups:
            return False
        if "sum" in claims:
            # A spreadsheet writes "North Total" even under a group of one row.
            least = 1 if words[-1] in _TOTALS or len(self._starts) > 1 else 2
            return any(math.isclose(number, total) for total, size in groups if size >= least)
        subtitle = len(words) > 1 and _CLAIMS.get(words[-1]) == "mean" and not self._keyed
        if "mean" in claims and (at_foot or subtitle):
            shown_within = 0.5 if number.is_integer() else 0.05
            return any(abs(number - total / size) <= shown_within for total, size in groups)
        expected = {"high": now.high, "low": now.low, "count": now.size, "other": number}
        told = at_foot and now.size >= _LEAST_TERMS
        return told and any(number == expected.get(claim or "") for claim in claims)

    def _note_doubt(self, label: str, row: int, at_end: bool) -> None:
        words = _split(label)
        averaged = at_end and not self._keyed and [_CLAIMS.get(word) for word in words] == ["mean"]
        # A bare "total" that was not trusted stands further along the row, as a value would.
        totalled = len(words) > 1 and not _TOTALS.isdisjoint(words if at_end else words[-1:])
        if averaged or totalled:
            self._doubt = self._doubt or (
                f"Row {row} says {label!r:.40}, but its number does not follow from the rows "
                f"above, so it is read as data. Pass {ask(totals='keep')} to confirm that, or "
                "remove it."
            )

    def _refuse_hidden_subtotals(self, row: int, total: float, running: _Running) -> None:
        times = running.sum / total if total > 0 and len(self._starts) == 1 else 0
        if times in (2, 3, 4) and running.size > 2 * times:
            raise DataError(
                f"The rows add up to {times:g} times the total in row {row}, so some of them are "
                "subtotals. Save the table without its subtotals."
            )

    def ends_in_sum(self, parts: list[ColumnPart], summed: int, final: bool) -> bool:
        """Take in a block's data. Tells whether it ends the file with a total that has no label."""
        numbers = parts[summed].numbers
        self._running = self._running.plus(numbers)
        self._positive += int((numbers > 0).sum())
        if final and self._doubt:
            warn(self._doubt)
        # In a table, a frequency with no value beside it is suspect already.
        large = numbers[-1] >= _LEAST_SUM and self._positive > _LEAST_TERMS
        suspect = parts[0].gaps[-1] if self._keyed else large
        # Amounts with cents do not add exactly.
        matches = numbers[-1] > 0 and math.isclose(
            self._running.sum / 2, numbers[-1], rel_tol=1e-12
        )
        if not (final and suspect and matches and len(self._starts) == 1):
            return False
        self._refuse(parts[0].rows[-1], f"{numbers[-1]:.15g} is the sum of the rows above")
        return True

    def _refuse(self, row: int, reason: str) -> None:
        if not self._drop:
            raise DataError(
                f"Row {row} looks like a totals row: {reason}. Pass {ask(totals='drop')} to leave "
                f"it out, or {ask(totals='keep')} if it is data."
            )
