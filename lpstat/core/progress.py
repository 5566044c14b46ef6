"""A progress bar that appears only for a long run, and only where somebody is watching.

A loop of known length opens `progress_bar`. Any other call that may be long is marked with
`shows_progress`, and the routines that all fitting passes through call `tick`.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, wraps
from inspect import isfunction
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")

# Seconds before a bar appears. One with no total says less, so it waits twice as long.
_DELAY = 1.0


class _Bar:
    """Counts steps, and draws nothing until it has run for long enough."""

    def __init__(self, total: int | None, unit: str, wanted: bool | None) -> None:
        self.total, self.unit, self.wanted = total, unit, wanted
        self.outer = _call.get()
        self.start, self.done = time.monotonic(), 0
        self.drawn: Any = None

    def advance(self, steps: int) -> None:
        self.done += steps
        if self.drawn is not None:
            self.drawn.update(steps)
        elif self.wanted is not False:
            delay = _DELAY * (1 if self.total else 2)
            if self.wanted or time.monotonic() - self.start >= delay:
                self._draw()

    def _draw(self) -> None:
        if not (self.wanted or _watched()) or (self.outer and self.outer.wanted is False):
            self.wanted = False
            return
        if _drawn and not (self.total and _drawn[0] is self.outer):
            return  # one line at a time, and a bar with a total takes that of its call
        # The text bar works in every notebook; tqdm.auto warns where ipywidgets is missing.
        from tqdm import tqdm

        if self.outer:
            self.outer.close()
        self.drawn = tqdm(
            total=self.total,
            initial=self.done,
            desc="lpstat",
            unit=f" {self.unit}",
            leave=bool(self.wanted),
            miniters=0,
            bar_format=None if self.total else "{desc}: working, {n}{unit} [{elapsed}]",
        )
        if not self.total:
            self.drawn.start_t -= time.monotonic() - self.start
            self.drawn.refresh()
        _drawn.append(self)

    def close(self) -> None:
        if self.drawn is not None:
            _drawn.remove(self)
            self.drawn.close()
            self.drawn = None


#: The outermost marked call of this thread or task, and the bar that has the screen.
_call: ContextVar[_Bar | None] = ContextVar("lpstat_call", default=None)
_drawn: list[_Bar] = []


@contextmanager
def progress_bar(
    total: int | None, unit: str, wanted: bool | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of steps just done. `wanted` forces or forbids it."""
    bar = _Bar(total, unit, wanted)

    def advance(steps: int) -> None:
        bar.advance(steps)
        tick()

    try:
        bar.advance(0)
        yield advance
    finally:
        bar.close()


def tick() -> None:
    """Count a piece of work towards the marked call that is running."""
    if (bar := _call.get()) is not None:
        bar.advance(1)
        for other in _drawn[:1]:
            other.advance(0)  # keeps its clock going


def shows_progress(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Mark a call that may be long. It stays silent if it is passed ``progress=False``."""

    @wraps(function)
    def marked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if _call.get() is not None:
            return function(*args, **kwargs)
        bar = _Bar(None, "steps", False if kwargs.get("progress") is False else None)
        token = _call.set(bar)
        try:
            return function(*args, **kwargs)
        finally:
            _call.reset(token)
            bar.close()

    return marked


class ShowsProgress:
    """Marks every public method and property of its subclasses, since results are lazy."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if name.startswith("_"):
                continue
            if isfunction(member):
                setattr(cls, name, shows_progress(member))
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(shows_progress(member.fget)))
            elif isinstance(member, cached_property):
                member.func = shows_progress(member.func)


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    stream = sys.stderr
    return type(stream).__module__.startswith("ipykernel") or bool(stream and stream.isatty())
