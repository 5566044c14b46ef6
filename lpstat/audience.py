"""How a sentence names an option or a next step, for whoever will read it.

A Python user is told ``missing="drop"``, and a shell user ``--missing drop``. The choice is made
as the sentence is built, so finished text, which may quote the user's own, is never rewritten.
Build such a sentence where it is used: a constant or a cached one would keep its first wording.
"""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Literal, NamedTuple

#: The value of an option that is only named, as in ``bins=``.
UNSET = object()


class Audience(NamedTuple):
    """Where the text is read, and how options are written there."""

    medium: Literal["python", "shell", "page"]
    spell: Callable[[Mapping[str, object]], str]
    #: Outside Python: writes the lines that ask for a whole fit of the same data.
    spell_fit: Callable[[Mapping[str, object]], list[str]] | None = None


def _literal(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is UNSET else "..." if value is ... else repr(value)


def _as_arguments(options: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={_literal(value)}" for name, value in options.items())


PYTHON = Audience("python", _as_arguments)
_audience = ContextVar("lpstat_audience", default=PYTHON)


@contextlib.contextmanager
def addressing(audience: Audience) -> Iterator[None]:
    """Word the sentences that this thread or task builds for `audience`."""
    token = _audience.set(audience)
    try:
        yield
    finally:
        _audience.reset(token)


def ask(*names: str, **options: object) -> str:
    """Write how to ask for these options, which go by their names in Python.

    Examples
    --------
    >>> print(ask("bins"), ask(null="nb", params={"size": ...}, truncate=(1, None)))
    bins= null="nb", params={"size": ...}, truncate=(1, None)
    """
    return _audience.get().spell(dict.fromkeys(names, UNSET) | options)


def echo(name: str, value: object) -> str:
    """Write an option as the user gave it."""
    return worded(f"{name}={value!r}", shell=ask(**{name: value}))


def worded(python: str, *, shell: str = "", page: str | None = None) -> str:
    """Choose among wordings. By default only Python is told, and a page says what a shell does."""
    wordings = {"python": python, "shell": shell, "page": shell if page is None else page}
    return wordings[_audience.get().medium]


def is_for_page() -> bool:
    return _audience.get().medium == "page"


def ask_plot(kind: str) -> str:
    """Write how to ask for one kind of plot."""
    return worded(f'plot("{kind}")', shell=ask(kind=kind))


def ask_fit(python: list[str], **options: object) -> list[str]:
    """Write the lines that fit the same data with these options. Its `null` is a family's name."""
    spell_fit = _audience.get().spell_fit
    return python if spell_fit is None else spell_fit(options)


def together(*options: str) -> str:
    """Join written options so that they can be pasted as they stand. Empty ones are left out."""
    return worded(", ", shell=" ").join(filter(None, options))
