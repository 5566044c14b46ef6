"""How numbers and lists are written in summaries."""

import math
from collections.abc import Iterable


def number(value: float, digits: int = 5) -> str:
    """Write a value to `digits` significant digits, without an exponent where that is readable."""
    if math.isfinite(value) and 10**digits <= abs(value) + 0.5 < 1e16:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def fixed(value: float, decimals: int) -> str:
    """Write a value to `decimals` places, and never as minus zero."""
    if abs(value) >= 1e7:
        return f"{value:.3g}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def expected_count(value: float) -> str:
    if value >= 100:
        return f"{value:.0f}"
    if value >= 1:
        return f"{value:.1f}"
    return f"{value:.2f}" if value >= 0.01 else "<0.01"


def pvalue(value: float, coarse: bool = False) -> str:
    """Write a p-value for a table. A `coarse` one may be no more than a simulation's floor."""
    if coarse and value < 0.001:
        return "<0.001"
    if value >= 0.001:
        return f"{value:.3f}"
    return f"{value:.1e}" if value >= 1e-16 else "<1e-16"


def pvalue_clause(value: float, coarse: bool = False) -> str:
    """Write a p-value for a sentence: "p = 0.031" or "p < 1e-16"."""
    text = pvalue(value, coarse)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listing(items: Iterable[object]) -> str:
    """Join as in "1, 2 and 3"."""
    *rest, last = map(str, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Write two numbers with enough digits to show that they differ, and at least three."""
    digits = next((d for d in range(3, 12) if number(first, d) != number(second, d)), 12)
    return number(first, digits), number(second, digits)


def gain(value: float) -> str:
    """Write a gain in log score, which in a huge sample can be real and yet far below 0.1."""
    if not 0.1 <= abs(value) < 1e6:
        return number(value, 2)
    return fixed(value, 1 if abs(value) < 1000 else 0)
