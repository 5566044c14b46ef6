"""Counts work, so that it can be bounded with no clock, and results stay reproducible.

The unit is one evaluation of a one-parameter `logpmf` at one value.
"""

import math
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
    #: The evaluations and the calls beyond which `spend` stops the work.
    most: tuple[float, float] = (math.inf, math.inf)


class TooMuchWorkError(Exception):
    """The work has passed the most that its block allows."""


_counting: ContextVar[Work | None] = ContextVar("work", default=None)


def spend(evaluations: float, calls: float = 1.0) -> None:
    if (work := _counting.get()) is not None:
        work.evaluations += evaluations
        work.calls += calls
        if work.evaluations > work.most[0] or work.calls > work.most[1]:
            raise TooMuchWorkError


@contextmanager
def counted_work(most: tuple[float, float] = (math.inf, math.inf)) -> Iterator[Work]:
    """Count what this thread spends within the block."""
    token = _counting.set(work := Work(most=most))
    try:
        yield work
    finally:
        _counting.reset(token)
        spend(work.evaluations, work.calls)
