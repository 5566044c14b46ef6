"""Takes a formula apart as text, so that one like it can be written in the user's own spelling."""

import keyword
import re
from collections.abc import Sequence

from lpstat.errors import DataError
from lpstat.model.formula import syntax
from lpstat.nulls.wrappers.zero_changed import ZERO


def tokens(text: str) -> syntax.Items | None:
    """Parse a part of a formula, unless it was cut inside brackets or quotes."""
    try:
        items = syntax.parsed(text)
    except DataError:
        return None
    return None if {'"', "'", "`"} & {*syntax.tokens_of(items)} else items


def _cut(text: str, sign: str) -> tuple[str, str]:
    """Cut at the last `sign` that stands outside brackets and quotes, keeping the user's text."""
    for match in reversed([*re.finditer(re.escape(sign), text)]):
        if tokens(text[match.end() :]) is not None:
            return text[: match.start()].strip(), text[match.end() :].strip()
    return text.strip(), ""


def _formulas(text: str, parameters: list[str]) -> tuple[str, dict[str, str]]:
    """Part the main formula from those of `parameters` that follow it."""
    written: dict[str, str] = {}
    while True:
        head, tail = _cut(text, "~")
        before, _, name = head.rpartition(", ")
        if name not in parameters or "~" not in before:
            return text, written
        text, written[name] = before, tail


def sides_of(text: str, parameters: list[str]) -> tuple[str, str, dict[str, str]]:
    """Return the response, the main terms, and those of each of `parameters` that has any."""
    main, written = _formulas(text, parameters)
    left, right = _cut(main, "~")
    right, after_bar = _cut(right, "|")
    return left, right, written | ({ZERO: after_bar} if after_bar else {})


def without_offsets(side: str) -> str:
    pieces, signs = syntax.cut_at(syntax.parsed(side), "+")
    kept = [piece for piece in pieces if list(piece[:1]) != ["offset"] or len(piece) == 1]
    return side if len(kept) > len(signs) else " + ".join(map(syntax.label_of, kept)) or "1"


def with_terms(side: str, terms: Sequence[str]) -> str:
    """Add terms to a formula's side. A spline or a factor takes the place of its own variable."""
    for term in terms:
        inner = re.fullmatch(r"(?:ns|C)\((.*?)(?:, \d+)?\)", term)
        alone = rf"(?:^|(?<=\+))(\s*){re.escape(inner[1]) if inner else '(?!)'}(?=\s*(\+|$))"
        side, replaced = re.subn(alone, r"\1" + term.replace("\\", r"\\"), side, count=1)
        side = side if replaced else f"{side} + {term}" if side else term
    return side


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"
