"""Takes a formula apart, keeping the text as the user wrote it."""

import re

from lpstat.errors import DataError
from lpstat.regression.inputs import syntax


def _tokens(text: str) -> syntax.Items | None:
    """Parse a part of a formula, unless it was cut inside brackets or quotes."""
    try:
        items = syntax.parsed(text)
    except DataError:
        return None
    return None if {'"', "'", "`"} & {*syntax.tokens_of(items)} else items


def _cut(text: str, sign: str) -> tuple[str, str]:
    """Cut at the last `sign` that stands outside brackets and quotes, keeping the user's text."""
    for match in reversed([*re.finditer(re.escape(sign), text)]):
        if _tokens(text[match.end() :]) is not None:
            return text[: match.start()].strip(), text[match.end() :].strip()
    return text.strip(), ""


def formulas_of(text: str, parameters: list[str]) -> tuple[str, dict[str, str]]:
    """Part the main formula from those of `parameters` that follow it."""
    written: dict[str, str] = {}
    while True:
        head, tail = _cut(text, "~")
        before, _, name = head.rpartition(", ")
        if name not in parameters or "~" not in before:
            return text, written
        text, written[name] = before, tail


def sides_of(formula: str) -> tuple[str, str, str]:
    """Return the response, the main terms, and those after any bar."""
    left, right = _cut(formula, "~")
    return left, *_cut(right, "|")


def without_offsets(side: str) -> str:
    pieces, signs = syntax.cut_at(syntax.parsed(side), "+")
    kept = [piece for piece in pieces if list(piece[:1]) != ["offset"] or len(piece) == 1]
    return side if len(kept) > len(signs) else " + ".join(map(syntax.label_of, kept)) or "1"


def has_failures(left: str) -> bool:
    items = _tokens(left) or []
    return list(items[:1]) == ["cbind"] or syntax.cut_at(items, "+-*/")[1] == ["+"]
