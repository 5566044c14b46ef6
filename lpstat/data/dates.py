"""Reads dates that are written as text. pandas parses them; the whole column chooses the format.

Left to itself, a parser reads 01/02/2024 and 25/02/2024 in different orders.
"""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.audience import worded
from lpstat.core.arrays import Array
from lpstat.data.columns import shown
from lpstat.errors import DataError

_MONTHS = "january february march april may june july august september october november december"
_SHORT_NAMES = {name[:n]: name[:3] for name in _MONTHS.split() for n in (3, 4, len(name))}
# A weekday, and the words and endings in "the 3rd of May".
_FILLER = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(the|of|at)\b"
)
_CLOCK = re.compile(r"(?:^|[\sT:])(\d\d?:\d\d.*|\d\d? ?[ap]m)$", re.IGNORECASE)
_TIME = re.compile(r"[\d:., ]+([ap]\.?m\.?)? ?(z|utc|gmt|[-+][\d:]+)?", re.IGNORECASE)
# Once a date is cut into words. Those that name their month cannot be misread.
_NAMED = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b", "%d %b %y", "%b %d %y")
_NUMBERED = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%m %Y", "%Y %m", "%d %m %y", "%m %d %y")
_YEAR_FIRST = "%y %m %d"
# Months are often meant as levels, and 1.2.10 is a version; so a day has a fuller form.
_DAY = re.compile(
    r"\d{4}\D+\d\d?\D+\d|\d\d?\D+\d\d?\D+\d{4}|\d\d?[-/]\d\d?[-/]\d\d|\d\d\.\d\d\.\d\d"
    r"|\D*\d\d?\W*[a-z]{3}\D*\d\d|\D*[a-z]{3}\W*\d\d?\D+\d\d",
    re.IGNORECASE,
)
_FEW = 20


class _Reading(NamedTuple):
    form: str
    dates: pd.DatetimeIndex


def read_dates(values: Array, what: str, form: str | None = None) -> pd.DatetimeIndex:
    """Return the moments, in UTC, of dates or of text. `form` is a format for strptime."""
    codes, distinct = pd.factorize(values)
    texts = pd.Index(distinct, dtype=object).astype(str).str.strip()
    dates = _parsed(texts, "ISO8601")
    if form is not None and dates.hasnans:
        stated = _parsed(texts, form, exact=False)  # R too ignores what follows the date
        dates = stated.where(stated.notna(), dates)
        if dates.hasnans:
            raise DataError(
                f"{what} holds {shown(texts[dates.isna().argmax()])}, which is not a date in the "
                f"form {form!r}. Correct the one or the other."
            )
    elif dates.hasnans:
        dates = _settled(texts, what).dates
    return dates.take(codes, fill_value=pd.NaT)


def day_numbers(values: Array, what: str, form: str | None = None) -> Array:
    """Return the days since 1970. Each is the day on the spot, whatever the day in UTC."""
    codes, distinct = pd.factorize(values)
    texts = pd.Index(distinct, dtype=object).astype(str).str.strip()
    local = texts.str.replace(r"(:\d\d[\d.]*) ?[-+]\d\d:?\d\d$", r"\1", regex=True)
    stated = form and form.replace("%z", "").strip()
    dates = read_dates(local.to_numpy(object), what, stated).tz_localize(None)
    return np.append(dates.to_numpy().astype("datetime64[D]").astype(float), np.nan)[codes]


def are_days(labels: pd.Index) -> bool:
    """Whether distinct labels are dates, or text that mostly reads as dates."""
    few = labels[:: len(labels) // _FEW + 1]
    if all(isinstance(label, datetime.date) for label in few) or few.dtype == "period[D]":
        return len(few) > 0
    texts = pd.Index([x for x in few if isinstance(x, str) and _DAY.match(x.strip())], dtype=object)
    if 2 * len(texts) <= len(few):
        return False
    read = [_parsed(texts, "ISO8601"), *(reading.dates for reading in _readings(texts))]
    return 2 * int(np.any([dates.notna() for dates in read], axis=0).sum()) > len(few)


def formats_of(labels: pd.Index) -> list[str]:
    """Return the formats that fit dates such as 01/02/2024, in which the order is in doubt."""
    parts = re.match(r"\d\d?(\D+)\d\d?(\D+)(\d{4}|\d\d)\b", str(labels[0]).strip())
    if parts is None or re.search(r"[^-/. ]", parts[1] + parts[2]):
        return []
    year = "Y" if len(parts[3]) == 4 else "y"
    forms = [f"%{a}{parts[1]}%{b}{parts[2]}%{year}" for a, b in ("dm", "md")]
    gaps = [_parsed(labels.astype(str), form, exact=False).isna().sum() for form in forms]
    return [form for form, unread in zip(forms, gaps, strict=True) if unread == min(gaps)]


def _parsed(texts: Any, form: str, exact: bool = True) -> pd.DatetimeIndex:
    texts = texts.where(~texts.isin(["now", "today"]))  # pandas reads these in any format
    if form == "ISO8601":
        return pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    options = {} if exact else {"exact": False}
    return pd.to_datetime(texts, format=form, errors="coerce", utc=True, **options).as_unit("us")


def _readings(texts: pd.Index) -> list[_Reading]:
    """Read the texts in each format that fits any of them, with NaT for those it does not fit."""
    clocks = [_CLOCK.search(text) for text in texts]
    days = [t[: clock.start()] if clock else t for t, clock in zip(texts, clocks, strict=True)]
    day, days = pd.factorize(np.array(days, dtype=object))
    words = pd.Index([_words(text) for text in days], dtype=object)
    time, times = pd.factorize(np.array([c[1] if c else "00:00" for c in clocks], dtype=object))
    known = [_TIME.fullmatch(text) for text in times]
    moments = _parsed(pd.Index([m and f"2000-01-01 {m[0]}" for m in known], dtype=object), "mixed")
    since_midnight = (moments - pd.Timestamp("2000-01-01", tz="UTC"))[time]
    named = _parsed(words, _NAMED[0])
    for form in _NAMED[1:]:
        named = named.where(named.notna(), _parsed(words, form))
    found = {form: _parsed(words, form) for form in (*_NUMBERED, _YEAR_FIRST)}
    # A month's name settles its own date, whatever the order of the others.
    found = {form: dates.where(dates.notna(), named) for form, dates in found.items()}
    return [_Reading(form, dates[day] + since_midnight) for form, dates in found.items()]


def _words(text: str) -> str:
    words = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.lower()))
    return " ".join(_SHORT_NAMES.get(word, word) for word in words)


def _settled(texts: pd.Index, what: str) -> _Reading:
    """Return the one reading that fits every text, or say why there is none."""
    readings = _readings(texts)
    whole = [reading for reading in readings if not reading.dates.hasnans]
    if not whole:
        raise _unread(texts, readings, what)
    first, *others = whole
    for other in others:
        differ = other.dates != first.dates
        # The year seldom leads in 24/03/25, so that reading counts only if it is the closer knit.
        unlikely = other.form == _YEAR_FIRST and _span(other.dates) >= _span(first.dates)
        if differ.any() and not unlikely:
            at = differ.argmax()
            meant = " or ".join(f"{d.day} {d:%B %Y}" for d in (first.dates[at], other.dates[at]))
            ways = (re.sub(r"[-/. ]+", "{}", reading.form) for reading in (first, other))
            marks = re.findall(r"\D+", texts[at])[:2]
            formats = " or ".join(f'"{way.format(*marks, "", "")}"' for way in ways)
            convert = f", or convert the column with pd.to_datetime and the format {formats}"
            raise DataError(
                f"{what} holds {shown(texts[at])}, which could be {meant}, and no other date "
                f"settles the order. Write the dates in the form 2024-01-31{worded(convert)}."
            )
    _check_century(texts, first.dates, what)
    return first


def _span(dates: pd.DatetimeIndex) -> pd.Timedelta:
    return dates.max() - dates.min()


def _check_century(texts: pd.Index, dates: pd.DatetimeIndex, what: str) -> None:
    """strptime takes 68 for 2068 and 69 for 1969, which would cut a series in two."""
    years = np.unique(dates.year)
    short = not re.search(r"(?<![\d.+-])\d{4}|[-.]\d{4}\b", texts[dates.argmax()])
    if short and np.diff(years).max(initial=0) > 100 - (years[-1] - years[0]):
        raise DataError(
            f"{what} holds {shown(texts[dates.argmin()])} and {shown(texts[dates.argmax()])}, "
            "whose centuries are not clear. Write the years with four digits."
        )


def _unread(texts: pd.Index, readings: list[_Reading], what: str) -> DataError:
    read = np.array([reading.dates.notna() for reading in readings])
    if (unread := ~read.any(axis=0)).any():
        return DataError(
            f"{what} holds {shown(texts[unread.argmax()])}, whose place in time is not clear. "
            f"Give numbers, or dates in the form 2024-01-31{worded(', or an ordered Categorical')}."
        )
    usual = read[read.sum(axis=1).argmax()]
    odd = usual.argmin()
    clash = (usual & ~read[read[:, odd].argmax()]).argmax()
    return DataError(
        f"{what} holds both {shown(texts[clash])} and {shown(texts[odd])}, which put the day, the "
        "month and the year in different orders. Write all the dates in the form 2024-01-31."
    )
