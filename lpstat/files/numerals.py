"""Reads numbers in the ways that different countries write them."""

import functools
import itertools
import re

from lpstat.audience import ask
from lpstat.data.classes import parse_class
from lpstat.errors import DataError

_OTHER = {".": ",", ",": "."}
_VARIANTS = str.maketrans({"\u2212": "-", "\u2019": "'", "\uff0e": ".", "\uff0c": ","})
# What Python reads alike, and nobody would read otherwise: not 1.234.
_PLAIN = re.compile(r"-?\d+(\.(?!\d{3}$)\d+(?:e[-+]?\d+)?)?")
_TRUTH = {"true": 1.0, "false": 0.0}
_CURRENCY = re.compile(r" ?((US|R|A|C)?[$€£¥₹₽₩₺₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|kr\.?|zł|Kč) ?")
_UNIT = re.compile(r" ?(%|°[CF]?|[kmµ]?g|[kcm]?m|m?l|lbs?|h|hrs?|min|s|yrs?|years?|days?)$", re.I)
_MONTH = (
    r"(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
    r"|ene|abr|ago|dic|f[eé]v|avr|jui|aoû|déc)[^\W\d]*\.?"
)
_DATE = re.compile(
    rf"\d\d?[-. /]+{_MONTH}([-. /]+\d+)?|{_MONTH}[-. /]+\d+|\d\d?月\d\d?日"
    r"|(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.](\d\d|\d{4}))( 0?0:00(:00)?)?",
    re.IGNORECASE,
)
DATES_FOR_CLASSES = (
    "A spreadsheet has probably turned classes such as 1-4 into dates. Format the column as text "
    "and type them again, or write them as '1 to 4'."
)


def _pattern(decimal: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way, as in 1,23,456.
    grouped = rf"(?!0)(?:\d{{1,3}}(?P<a>[{_OTHER[decimal]} '])\d{{3}}(?:(?P=a)\d{{3}})*" + (
        r"|\d{1,2}(?:,\d\d)+,\d{3})" if decimal == "." else ")"
    )
    return re.compile(
        rf"[-+]?(?:{grouped}(?:[{decimal}]\d*)?"
        rf"|(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?)"
    )


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER}


@functools.lru_cache(maxsize=2**16)
def readings(text: str) -> dict[str, float]:
    """Return the value of a cleaned field under each decimal mark that makes it a number."""
    if text.lower() in _TRUTH:
        return dict.fromkeys(_OTHER, _TRUTH[text.lower()])
    text = text.translate(_VARIANTS)
    return {
        decimal: float(re.sub(f"[{_OTHER[decimal]} ']", "", text).replace(",", "."))
        for decimal, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def is_value(text: str) -> bool:
    """Whether a cleaned field is a number, or a class such as "4+"."""
    return bool(readings(text)) or is_class(text)


def is_class(text: str) -> bool:
    ends = parse_class(text)
    return ends is not None and ends[0] <= ends[1]  # "2024-01" is a month


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def is_rising(fields: list[str], strictly: bool = True) -> bool:
    """Whether cleaned fields are counts or classes, in ascending order."""
    classes = list(map(parse_class, fields))
    starts = [ends[0] for ends in classes if ends and ends[0] >= 0 and ends[0].is_integer()]
    steps = itertools.pairwise(starts)
    return len(starts) == len(fields) > 0 and all(a < b if strictly else a <= b for a, b in steps)


def bare_amount(text: str) -> str:
    """Write $1,200, (75.50) or 75.50- as a plain number. Other text is returned as it is."""
    bare = _CURRENCY.sub("", text)
    if match := re.fullmatch(r"\((.+)\)|(.*\d)-", bare):
        bare = f"-{match[1] or match[2]}"
    return bare if readings(bare) or bare == "-" else text


def signed(text: str) -> str | None:
    """Write an accountant's negative number, (0.26) or 0.26-, with a minus sign; else None."""
    bare = bare_amount(text)
    return bare if bare != text and readings(bare) and not _CURRENCY.search(text) else None


def is_quantity(text: str) -> bool:
    """Whether a cleaned field is a number with a currency or a unit, such as $5 or 12%."""
    return not readings(text) and bool(readings(bare_amount(_UNIT.sub("", text))))


class NumberStyle:
    """One column's decimal mark: stated by the user, or else shown by the column's own numbers."""

    def __init__(self, decimal: str | None, thousands: str | None, usual: str | None) -> None:
        self.stated = decimal or _OTHER.get(thousands or "")
        self._usual = usual
        self._shown: set[str] = set()
        self._doubt: tuple[str, str] | None = None

    def read_plain(self, field: str) -> float | None:
        """Return the number at once if the raw field is written in the commonest way."""
        match = _PLAIN.fullmatch(field)
        if match is None or (match[1] and self.stated == ","):
            return None
        if match[1]:
            self._shown.add(".")
        return float(field)

    def read(self, text: str) -> float | None:
        """Return the number; None if there is none, or if it has two readings."""
        found = readings(text)
        if self.stated:
            return found.get(self.stated)
        if len(found) == 1:
            self._shown.update(found)
        values = set(found.values())
        return values.pop() if len(values) == 1 else None

    def is_doubtful(self, text: str) -> bool:
        return not self.stated and len(set(readings(text).values())) == 2

    def doubt(self, text: str, place: str) -> None:
        """Note a number with two readings, which `settle` must then decide."""
        self._doubt = self._doubt or (text, place)

    def settle(self) -> str | None:
        """Return the mark for doubtful numbers. Refuses unless all that was seen agrees on it."""
        if self._doubt is None:
            return None
        if not self._shown and self._usual:
            self._shown.add(self._usual)
        if len(self._shown) == 1:
            return next(iter(self._shown))
        text, place = self._doubt
        mark = "," if "," in text.translate(_VARIANTS) else "."
        found = readings(text)
        raise DataError(
            f"{text!r} in {place} could mean {found[_OTHER[mark]]:g} or {found[mark]:g}. Pass "
            f"{ask(thousands=mark)} for the first, or {ask(decimal=mark)} for the second."
        )
