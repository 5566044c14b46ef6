"""The exception and the warning that lpstat raises, and help with wording them."""

import contextlib
import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from numbers import Real
from typing import Any, TypeGuard

from lpstat.audience import echo

_PACKAGE = os.path.dirname(__file__) + os.sep
# Their wrappers stand between lpstat's own frames: `cached_property`, and numpy's for `quiet`.
_DECORATING_MODULES = ("functools", "numpy._core._ufunc_config")
_collector: ContextVar[list[str] | None] = ContextVar("lpstat_warnings", default=None)


class DataError(ValueError):
    """The data cannot be analysed as given. The message names the value and the remedy."""

    #: If one entry is at fault: the words before its position, the position, and the words after.
    entry: tuple[str, int, str] | None = None
    #: If the data are sound but do not suit the null: why, in words that name no null.
    mismatch: str = ""

    def as_mismatch(self, reason: str) -> "DataError":
        """Mark this as a reason that a list of nulls can give once for all that share it."""
        self.mismatch = reason
        return self

    @classmethod
    def at(cls, subject: str, position: int, rest: str) -> "DataError":
        """Word a fault so that its position can be restated, when it was found in a chunk."""
        error = cls(f"{subject} at position {position}{rest}")
        error.entry = subject, int(position), rest
        return error


class WrongTypeError(DataError, TypeError):
    """An argument is the wrong kind of thing altogether."""


class LPStatWarning(UserWarning):
    """The analysis went ahead, but on an assumption that deserves a look."""


def warn(message: str) -> None:
    """Issue an `LPStatWarning` that points at the caller's own line, unless it is collected."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") in _DECORATING_MODULES
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LPStatWarning, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` in this thread or task, instead of issuing them.

    The standard library's way to do so swaps the filters of the whole process, and threads that
    overlap in it leave them swapped for good.
    """
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the refusal of a mistyped name, with the nearest known one."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.65)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return f"Unknown {kind} {name!r}.{guess} {choices}"


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise ValueError(unknown_name(kind, value, names))


def check_level(name: str, value: object) -> float:
    """Return a significance level or a probability that lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{echo(name, value)} must be a number strictly between 0 and 1.")
    return float(value)


def check_whole(name: str, value: object, least: int = 1) -> int:
    """Return an option that must be a whole number of at least `least`."""
    message = f"must be a whole number, {least} or more."
    if getattr(value, "ndim", 0) or getattr(getattr(value, "dtype", None), "kind", "i") not in "iu":
        raise WrongTypeError(f"{name}={value!r:.60} {message}")
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{echo(name, value)} {message}")
    return int(value.__index__())


def check_flag(name: str, value: Any) -> bool:
    """Return the truth of an option that is either on or off."""
    if isinstance(value, str) and value:
        warn(f"{name}={value!r:.60} is text, which is taken as True. Pass True or False.")
    try:
        return bool(value)
    except (TypeError, ValueError):
        raise WrongTypeError(f"{name}={value!r:.60} must be True or False.") from None


def is_listing(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether an argument has entries to loop over, and is not one text or one number."""
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not scalar


def check_mapping(name: str, value: object, example: str = '{"size": 2}') -> None:
    """Refuse an option that must map names to values, unless it is left out or empty."""
    empty = value is None or (isinstance(value, list | tuple) and not value)
    if not (empty or hasattr(value, "items")):
        raise WrongTypeError(f"{name}={value!r:.60} must map names to values, as in {example}.")
    if not empty and hasattr(value, "ndim"):
        raise WrongTypeError(f"{name} is a {type(value).__name__}. Pass dict({name}).")
