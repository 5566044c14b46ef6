"""Reads the values of flags. Nothing here is evaluated as code."""

from argparse import ArgumentTypeError
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from lpstat.limits import MAX_CELLS

PICTURE_FORMATS = (".png", ".pdf", ".svg")


def _number(text: str) -> float:
    try:
        return float(Fraction(text.strip()) if "/" in text else text)
    except (ValueError, ArithmeticError):
        raise ArgumentTypeError(f"{text!r} is not a number, such as 0.25 or 1/4") from None


def parameter(text: str) -> tuple[str, Any]:
    """Read ``size=5``, ``dist=expon``, or ``loc=None`` to have a parameter estimated."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as size=5")
    try:
        return name, _number(value)
    except ArgumentTypeError:
        return name, None if value.lower() == "none" else value


def null(text: str) -> Any:
    """Read a family's name, ``0.5,0.3,0.2`` or ``red=1/2,blue=1/2``."""
    if "," not in text:
        return text
    entries = [entry.rpartition("=") for entry in text.split(",")]
    shares = [_number(share) for _, _, share in entries]
    labels = [label.strip() for label, _, _ in entries]
    if not any(labels):
        return shares
    if not all(labels) or len(set(labels)) < len(labels):
        raise ArgumentTypeError("give each probability its own value, as in red=0.5,blue=0.5")
    counted = all(label.isdecimal() for label in labels)
    return dict(zip(map(int, labels) if counted else labels, shares, strict=True))


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def selection(text: str) -> str | list[int]:
    """Read a rule's name, or orders such as ``2,3``."""
    return [int(order) for order in names(text)] if all(map(str.isdecimal, names(text))) else text


def span(text: str) -> tuple[int | None, int | None]:
    """Read ``1:20``, ``1:`` or ``:20``."""
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2 or not "".join(ends).isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a range of whole numbers: write 1:20, 1: or :20")
    low, high = (int(end) if end else None for end in ends)
    return low, high


def edges(text: str) -> Any:
    """Read the edges ``0,1,2,5``, or ``0:10:20`` for 20 equal bins from 0 to 10."""
    if ":" not in text:
        return [_number(edge) for edge in text.split(",")]
    *ends, count = text.split(":")
    limits = [_number(end) for end in ends]
    if len(limits) != 2 or not np.isfinite(limits).all() or not count.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not LOW:HIGH:NUMBER, such as 0:10:20")
    if not 0 < int(count) <= MAX_CELLS:
        raise ArgumentTypeError(f"the number of bins must be from 1 to {MAX_CELLS}")
    return np.linspace(limits[0], limits[1], int(count) + 1)


def picture(text: str) -> Path:
    if Path(text).suffix.lower() not in PICTURE_FORMATS:
        raise ArgumentTypeError(f"{text!r} must end in one of {', '.join(PICTURE_FORMATS)}")
    return Path(text)
