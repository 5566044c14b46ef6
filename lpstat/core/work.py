"""Counts work, so that it can be bounded with no clock, and results stay reproducible.

The unit is one evaluation of a one-parameter `logpmf` at one value.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Work:
    #: What grows with the size of a batch.
    evaluations: float = 0.0
    #: Vectorised calls, whose overhead a whole batch shares.
    calls: float = 0.0


_counting: ContextVar[Work | None] = ContextVar("work", default=None)


def spend(evaluations: float, calls: float = 1.0) -> None:
    if (work := _counting.get()) is not None:
        work.evaluations += evaluations
        work.calls += calls


@contextmanager
def counted_work() -> Iterator[Work]:
    """Count what this thread spends within the block."""
    token = _counting.set(work := Work())
    try:
        yield work
    finally:
        _counting.reset(token)
        spend(work.evaluations, work.calls)
