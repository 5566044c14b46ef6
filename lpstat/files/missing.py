"""The marks that stand for a missing value."""

import string
from collections.abc import Iterable
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.files.numerals import readings
from lpstat.files.text import GAP, clean

#: What the user may give as `na_values`.
Codes = str | float | Iterable[str | float]

_EMPTY = frozenset({"", GAP.lower()})
_WORDS = _EMPTY | {"na", "n/a", "nan", "-nan", "nat", "null", "\\n"}
# Excel's #N/A in several languages, and SPSS's mark in a workbook.
_WORDS |= {"#n/a", "#nv", "#n/d", "#n/b", "#\u043d/\u0434", "#null!"}
# Stata's .a to .z, which SAS writes in capitals and extends with ._
_WORDS |= {f".{letter}" for letter in string.ascii_lowercase + "_"}
# A pivot table's row for the empty fields.
_WORDS |= {"(blank)", "(empty)", "(leer)", "(vide)", "(en blanco)", "(vuoto)", "(vazio)", "(leeg)"}
_WORDS |= {"(em branco)", "(puste)", "(tom)", "(пусто)", "(空白)"}
_DASHES = {".", "-", "\u2013", "\u2014"}
# Python, Weka, Minitab and numpy's masked arrays write these; but each is a fair label too.
_AMONG_NUMBERS = {"none", "?", "*", "--"}
_USUAL = {
    "numbers": _WORDS | _DASHES | _AMONG_NUMBERS,
    "labels": _WORDS | _DASHES,
    "signs": _WORDS,
}


class MissingMarks(NamedTuple):
    #: In lower case.
    texts: frozenset[str]
    #: Codes such as -99, however they are written.
    numbers: tuple[float, ...] = ()

    def covers(self, cleaned: str) -> bool:
        return cleaned.lower() in self.texts


def missing_marks(
    codes: Codes | None, among: Literal["numbers", "labels", "signs"] = "numbers"
) -> MissingMarks:
    """Add the user's `codes` to the usual marks. Among "signs", a dash is a label."""
    if codes is None:
        return MissingMarks(_USUAL[among])
    listed = _listed(codes)
    if hasattr(codes, "keys") or not all(isinstance(code, str | Real) for code in listed):
        raise ValueError(f"na_values={codes!r:.60} must be a number or a text, or a list of them.")
    texts = {clean(str(code)).lower() for code in listed} - {""}
    numbers = tuple(next(iter(found.values())) for found in map(readings, texts) if found)
    return MissingMarks(_USUAL[among] | texts if texts else _EMPTY, numbers)


def coded_gaps(values: pd.Series, codes: Codes | None) -> Array:
    """Mark what the user's `codes` name in a typed column, where no other text is missing."""
    if codes is None:
        return np.zeros(len(values), dtype=bool)
    numbers = missing_marks(codes).numbers
    if values.dtype.kind in "iuf":
        exact = values.dtype != np.float32  # 99.9 is another number in single precision
        return values.isin(np.array(numbers, float if exact else np.float32)).to_numpy(bool)
    texts = {clean(str(code)).lower() for code in _listed(codes)}
    cleaned = {value: clean(str(value)).lower() for value in values.dropna().unique()}
    named = [
        value
        for value, text in cleaned.items()
        if text in texts or (not isinstance(value, bool) and readings(text).get(".") in numbers)
    ]
    return values.isin(named).to_numpy(bool)


def _listed(codes: Codes) -> list[str | float]:
    return [codes] if isinstance(codes, str) or not isinstance(codes, Iterable) else list(codes)


def is_missing(cleaned: str) -> bool:
    """Whether a field would be missing in a column of numbers, with no codes given."""
    return cleaned.lower() in _USUAL["numbers"]
