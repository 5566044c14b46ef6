"""Reads the text of a formula, and rewrites R's operators as Python."""

import keyword
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, NoReturn

from lpstat.audience import ask, worded
from lpstat.errors import DataError

_STRING = r"""[rRbBuUfF]?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_NUMBER = r"0[xXbBoO]\w+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?"
_NAME = r"(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(
    rf"#.*|(?:splines|stats|base)::|(`[^`]*`|{_STRING}|{_NUMBER}|{_NAME}"
    r"|%(?:in|/)?%|\*\*|//|<<|>>|&&|\|\||[<>=!]=|\S)"
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
# Python's words bind as R's signs do: more loosely than a comparison.
_LOGICAL = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_SPECIAL = {"%%": "_remainder", "%/%": "_quotient", "%in%": "_among"}
_SPACED = {*"+-*/%&^|<>", "==", "!=", "<=", ">=", "<<", ">>", "**", "//"}
#: What ends the reach of a !.
_LOOSER_THAN_NOT = {"and", "or", ",", "if", "else", "for"}
BARS = ("|", "||")


class Bracket(NamedTuple):
    opener: str
    items: "Sequence[str | Bracket]"


Items = Sequence[str | Bracket]


class Operand(str):
    """Python code that no neighbouring operator can break into."""


def no_random_effects(written: str) -> str:
    """Say why `written` is refused, and what to do about grouped rows."""
    check = worded(" To test a mixed model, give its simulations to lpstat.check(draws=).")
    return (
        f"{written:.200} is a random effect, and lpstat fits fixed effects only. To test whether "
        f"the rows of a group g are alike, use {ask(groups='g')}. To give each group its own "
        f"level, add C(g) to the formula.{check}"
    )


def refuse_malformed(text: str) -> NoReturn:
    raise DataError(
        f'{text!r:.200} is not a formula. Write it as "y ~ a + b", or "y ~ 1" for no '
        "covariates, and check its brackets."
    )


def parsed(text: str, before: str = "") -> Items:
    """Return the tokens, nested by their brackets. `a b` becomes Q('a b').

    An error quotes the text with what stood `before` it.
    """
    openers: list[str] = []
    levels: list[list[str | Bracket]] = [[]]
    for token in filter(None, _TOKEN.findall(text)):
        if token in _CLOSERS:
            openers.append(token)
            levels.append([])
        elif token in _CLOSERS.values():
            if not openers or _CLOSERS[openers[-1]] != token:
                refuse_malformed(before + text)
            inner = levels.pop()
            levels[-1].append(Bracket(openers.pop(), inner))
        elif token[0] == "`" and len(token) > 1:
            levels[-1] += quoted(token[1:-1])
        else:
            levels[-1].append(token)
    if openers:
        refuse_malformed(before + text)
    return levels[0]


def quoted(name: object) -> Items:
    return ["Q", Bracket("(", [repr(name)])]


def is_name(item: object) -> bool:
    return isinstance(item, str) and re.fullmatch(_NAME, item) is not None and not is_number(item)


def is_number(item: object) -> bool:
    return isinstance(item, str) and re.fullmatch(_NUMBER, item) is not None


def cut_at(items: Items, signs: Collection[str]) -> tuple[list[Items], list[str]]:
    """Return the pieces between those `signs` that no bracket holds, and the signs."""
    cuts = {k: item for k, item in enumerate(items) if isinstance(item, str) and item in signs}
    ends = zip([-1, *cuts], [*cuts, None], strict=True)
    return [items[after + 1 : before] for after, before in ends], list(cuts.values())


def tokens_of(items: Items) -> Iterator[str]:
    for item in items:
        if isinstance(item, Bracket):
            yield from (item.opener, *tokens_of(item.items), _CLOSERS[item.opener])
        else:
            yield item


def label_of(items: Items) -> str:
    """Space the tokens as patsy does, so that a coefficient has the name that statsmodels gives."""
    text, last, wants_space, openers = "", "", False, []
    for token in tokens_of(items):
        if token in _CLOSERS:
            openers.append(token)
        elif token in _CLOSERS.values():
            openers.pop()
        is_sign = token in ("+", "-") and not (last == ")" or _is_value(last))
        is_star = token in ("*", "**") and last in ("(", ",")
        spaced = (token in _SPACED and not (is_sign or is_star)) or (token == "=" and not openers)
        before = spaced or token in ("!", "~") or (_is_value(token) and _is_value(last))
        text += " " * (wants_space or before) + (f" {token} " if token in _SPECIAL else token)
        wants_space = spaced or token == "," or (token == ":" and openers[-1:] != ["["])
        last = token
    return text


def _is_value(token: str) -> bool:
    return re.fullmatch(f"{_STRING}|{_NUMBER}|{_NAME}", token) is not None


def as_python(items: Items, spell: Callable[[str, bool], str], opener: str = "(") -> str:
    """Rewrite an expression. `spell` is given each name, and whether it is called."""
    parts: list[str] = []
    for item, following in zip(items, [*items[1:], None], strict=False):
        after_operand = bool(parts) and isinstance(parts[-1], Operand)
        if isinstance(item, Bracket):
            inner = as_python(item.items, spell, item.opener)
            head = parts.pop() if after_operand else ""
            parts.append(Operand(head + item.opener + inner + _CLOSERS[item.opener]))
        elif not is_name(item):
            value = Operand(item.removesuffix("L"))
            parts.append(value if _is_value(item) else _LOGICAL.get(item, item))
        elif after_operand:  # a method, or one of Python's words
            parts.append(Operand(parts.pop() + item) if item[0] == "." else item)
        elif following == "=":
            parts.append(item.replace(".", "_") + "_" * keyword.iskeyword(item))
        elif item == "not" or (item == "in" and parts[-1:] == ["not"]):
            parts.append(item)
        else:
            called = isinstance(following, Bracket) and following.opener == "("
            parts.append(Operand(spell(item, called)))
    for k in reversed(range(1, len(parts) - 1)):
        # Python has no x * not b. R's ! takes all that follows it, up to an & or a |.
        if parts[k] == "not" and parts[k - 1] != "is" and not _is_operand(parts, k - 1):
            ends = (j for j in range(k, len(parts)) if parts[j] in _LOOSER_THAN_NOT)
            end = next(ends, len(parts))
            parts[k:end] = [Operand(f"({_bound(parts[k:end], opener)})")]
    return _bound(parts, opener)


def _bound(parts: list[str], opener: str) -> str:
    _bind_powers_and_signs(parts)
    if opener == "(":  # in other brackets a colon is Python's
        _bind(parts, {":": "_range"})
    _bind(parts, _SPECIAL)
    return " ".join(parts)


def _is_operand(parts: list[str], k: int) -> bool:
    return 0 <= k < len(parts) and isinstance(parts[k], Operand)


def _bind_powers_and_signs(parts: list[str]) -> None:
    for k in reversed(range(len(parts) - 1)):
        if not _is_operand(parts, k + 1):
            continue
        if not _is_operand(parts, k - 1):
            if parts[k] in ("+", "-"):
                parts[k : k + 2] = [Operand(parts[k] + parts[k + 1])]
        elif parts[k] in ("^", "**"):
            form = "_power({}, {})" if parts[k] == "^" else "{} ** {}"
            parts[k - 1 : k + 2] = [Operand(form.format(parts[k - 1], parts[k + 1]))]


def _bind(parts: list[str], functions: dict[str, str]) -> None:
    k = 1
    while k < len(parts):
        if parts[k] in functions and _is_operand(parts, k - 1) and _is_operand(parts, k + 1):
            call = f"{functions[parts[k]]}({parts[k - 1]}, {parts[k + 1]})"
            parts[k - 1 : k + 2] = [Operand(call)]
        else:
            k += 1
