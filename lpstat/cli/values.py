"""Reads the values of flags. Nothing here is evaluated as code."""

import itertools
import re
from argparse import ArgumentTypeError
from fractions import Fraction
from pathlib import Path
from typing import get_args

import numpy as np

from lpstat.core.selection import checked_rule
from lpstat.limits import MAX_CELLS, MAX_COUNT
from lpstat.model.sandwich import CovType

PICTURE_FORMATS = (".png", ".pdf", ".svg")


def _number(text: str) -> float:
    try:
        return float(Fraction(text.strip()) if "/" in text else text)
    except (ValueError, ArithmeticError):
        raise ArgumentTypeError(f"{text!r} is not a number, such as 0.25 or 1/4") from None


def parameter(text: str) -> tuple[str, float | str | None]:
    """Read ``size=5``, ``dist=expon``, or ``loc=None`` to have a parameter estimated."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as size=5")
    try:
        return name, _number(value)
    except ArgumentTypeError:
        return name, None if value.lower() == "none" else value


def null(text: str) -> str | list[float] | dict[str, float]:
    """Read a family's name, ``0.5,0.3,0.2`` or ``red=1/2,blue=1/2``."""
    if "," not in text:
        return text
    entries = [entry.rpartition("=") for entry in text.split(",")]
    shares = [_number(share) for _, _, share in entries]
    if not all(0 <= share < np.inf for share in shares) or not any(shares):
        raise ArgumentTypeError(
            f"{text!r} must be probabilities or ratios: none negative, not all 0"
        )
    labels = [label.strip() for label, _, _ in entries]
    if not any(labels):
        return shares
    if not all(labels) or len(set(labels)) < len(labels):
        raise ArgumentTypeError("give each probability its own value, as in red=0.5,blue=0.5")
    return dict(zip(labels, shares, strict=True))


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def codes(text: str) -> list[str]:
    """Read ``-99,-98``. A comma before a space belongs to the code, as in ``no, refused``."""
    return re.split(r",(?! \D)", text)


def order(text: str) -> int:
    if not text.strip().isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} must be a whole number, 1 or more")
    return int(text)


def lags(text: str) -> int:
    if not text.strip().isdecimal():
        raise ArgumentTypeError(f"{text!r} must be a whole number, 0 or more")
    return int(text)


def cov_type(text: str) -> str:
    known = {name.lower(): name for name in get_args(CovType)}
    if text.lower() not in known:
        raise ArgumentTypeError(f"{text!r} must be one of {', '.join(known.values())}")
    return str(known[text.lower()])


def number_or_column(text: str) -> float | str:
    try:
        return _number(text)
    except ArgumentTypeError:
        return text


def levels(text: str) -> list[float]:
    """Read probabilities such as ``0.05,0.95``."""
    found = [_number(level) for level in text.split(",")]
    if not all(0 < level < 1 for level in found):
        raise ArgumentTypeError(f"{text!r} must lie between 0 and 1, as in 0.05,0.95")
    return found


def counts(text: str) -> list[int]:
    """Read ``0,1,2``, ``0:10``, or both as in ``0:5,10``."""
    found: list[int] = []
    for part in names(text):
        low, high = span(part) if ":" in part else (int(part) if part.isdecimal() else None,) * 2
        if low is None or high is None or high > MAX_COUNT:
            raise ArgumentTypeError(f"{text!r} is not a list of counts, such as 0,1,2 or 0:10")
        if len(found) + high - low >= MAX_CELLS:
            raise ArgumentTypeError(f"{text!r} has more values than the limit of {MAX_CELLS}")
        found += range(low, high + 1)
    return list(dict.fromkeys(found))


def selection(text: str) -> str | list[int]:
    """Read a rule's name, or orders such as ``2,3``."""
    rule = list(map(int, names(text))) if all(map(str.isdecimal, names(text))) else text
    try:
        checked_rule(rule)
    except ValueError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None
    return rule


def span(text: str) -> tuple[int | None, int | None]:
    """Read ``1:20``, ``1:`` or ``:20``."""
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2 or not "".join(ends).isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a range of whole numbers: write 1:20, 1: or :20")
    low, high = (int(end) if end else None for end in ends)
    if low is not None and high is not None and low > high:
        raise ArgumentTypeError(f"{text!r} runs backward: write {high}:{low}")
    return low, high


def edges(text: str) -> list[float]:
    """Read the edges ``0,1,2,5``, or ``0:10:20`` for 20 equal bins from 0 to 10."""
    found = _edges(text)
    if len(found) < 2 or not all(a < b for a, b in itertools.pairwise(found)):
        raise ArgumentTypeError(f"{text!r} must give two or more edges, in ascending order")
    return found


def _edges(text: str) -> list[float]:
    if ":" not in text:
        return [_number(edge) for edge in text.split(",")]
    *ends, count = text.split(":")
    limits = [_number(end) for end in ends]
    if len(limits) != 2 or not np.isfinite(limits).all() or not count.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not LOW:HIGH:NUMBER, such as 0:10:20")
    if not 0 < int(count) <= MAX_CELLS:
        raise ArgumentTypeError(f"the number of bins must be from 1 to {MAX_CELLS}")
    return np.linspace(limits[0], limits[1], int(count) + 1).tolist()


def picture(text: str) -> Path:
    if Path(text).suffix.lower() not in PICTURE_FORMATS:
        raise ArgumentTypeError(f"{text!r} must end in one of {', '.join(PICTURE_FORMATS)}")
    return Path(text)
