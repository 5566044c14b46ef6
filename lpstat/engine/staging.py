"""How many replicates a simulation draws, when it stops early, and the p-value that it gives."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from lpstat.core.arrays import Array

Tail = Literal["two-sided", "greater", "less"]

DEFAULT_RESAMPLES = 9999
# A simulation may stop at these numbers of replicates if its p-value is above these values.
_EARLY_STOPS = ((199, 0.25), (999, 0.08))
#: The stage after the last that `stages` can give, for a simulation that follows them.
LATER_STAGE = len(_EARLY_STOPS) + 1
# The work that a simulation may do unasked, in the units of `Replicates.cost`: about a second.
_WORK = 4_000_000
_FEWEST, _COARSEST = 200, 40


class Stage(NamedTuple):
    total: int
    #: A p-value above this needs no more replicates.
    clear: float


class Hits(NamedTuple):
    """For each observed score, how many replicates were of each kind."""

    at_least: Array
    at_most: Array
    #: Those that left nothing to test, such as all zeros. Their statistic counts as it is.
    degenerate: Array
    #: Those that could not be fitted. The data could, so these are no match for them.
    failed: Array
    drawn: Array

    def pvalue(self, tail: Tail) -> Array:
        fitted = 1 + self.drawn - self.failed
        greater, less = (1 + self.at_least) / fitted, (1 + self.at_most) / fitted
        if tail == "two-sided":
            return np.minimum(2 * np.minimum(greater, less), 1.0)
        return greater if tail == "greater" else less


def affordable(
    wanted: int, cost: float, alpha: float | None = None, share: float | None = None
) -> int:
    """Cut a number of replicates to the work allowed, but leave enough to reject at `alpha`.

    Given a `share` of that work, even the fewest give way to it, down to a coarse, valid test.
    """
    work = _WORK * (share or 1.0)
    fewest = _FEWEST if share is None else int(np.clip(work / cost // 20 * 20, _COARSEST, _FEWEST))
    allowed = max(int(work / cost) // 100 * 100, fewest) - 1
    needed = 0 if alpha is None else min(math.ceil(fewest / 20 / alpha), 10**6) - 1
    return max(min(wanted, allowed), needed)


def too_coarse(pvalue: Array | float, replicates: Array | int, alpha: float) -> Array:
    """Whether so few replicates could not reject at `alpha`, and more of them might have.

    A simulation that stopped early had many replicates beyond the data, so more would not.
    """
    size = np.add(replicates, 1)
    settled = (size >= _FEWEST // 2) & (pvalue * size >= 10)
    return (size > 1) & (size * alpha < 1 - 1e-9) & ~settled


def stages(total: int, alpha: float | None) -> list[Stage]:
    """Plan `total` replicates. Given a level, stop early when the p-value is clearly above it."""
    early = () if alpha is None else _EARLY_STOPS
    stops = [Stage(n, clear) for n, clear in early if n < total and clear > 1.5 * (alpha or 0)]
    return [*stops, Stage(total, 0.0)]


def run_stages(
    draw: Callable[[Array, int, int], Iterable[Hits]], observed: int, plan: list[Stage], tail: Tail
) -> Hits:
    """Add up draw(which observed scores, how many replicates, stage) until each is decided."""
    totals = np.zeros((len(Hits._fields), observed), dtype=np.int64)
    pending, drawn = np.arange(observed), 0
    for stage, (total, clear) in enumerate(plan):
        for part in draw(pending, total - drawn, stage):
            totals[:, pending] += np.broadcast_arrays(*part)
        pending, drawn = pending[Hits(*totals[:, pending]).pvalue(tail) <= clear], total
        if not pending.size:
            break
    return Hits(*totals)


def count_beyond(observed: Array, reference: Array, tie: float = 1e-9) -> tuple[Array, Array]:
    """Count the reference scores at least, and at most, each observed one. Ties count in both."""
    reference = np.sort(reference)
    # Rounding is relative to the terms of a score, which can be larger than the score itself.
    margin = tie * np.where(np.isfinite(observed), np.abs(observed) + min(1e5 * tie, 1.0), 0.0)
    return (
        len(reference) - np.searchsorted(reference, observed - margin, side="left"),
        np.searchsorted(reference, observed + margin, side="right"),
    )


def hits_among(observed: Array, scores: Array, tie: float = 1e-9, degenerate: int = 0) -> Hits:
    """Compare each observed score with those of replicates, which are NaN where a fit failed."""
    failed = np.isnan(scores)
    counts = (degenerate, failed.sum(), len(scores))
    return Hits(*count_beyond(observed, scores[~failed], tie), *map(np.asarray, counts))
