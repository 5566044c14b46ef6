"""Runs a simulation in seeded chunks, so that memory is bounded and workers change no digit."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from lpstat.core.progress import progress_bar
from lpstat.core.seeds import Seed, generator_of
from lpstat.errors import check_whole

_T = TypeVar("_T")

#: Seeds every simulation that the user did not ask for, so that a call always prints the same.
DEFAULT_SEED = 1910

#: Numbers in one chunk's table of frequencies. The basis is about ten times that.
CHUNK_ENTRIES = 2**17
_WAVE = 8
# More would take years.
_MOST_RESAMPLES = 10**12


@dataclass(frozen=True)
class Plan:
    """The user's wishes for a simulation."""

    n_resamples: int | None
    seed: tuple[int, ...]
    n_jobs: int | None = None
    progress: bool | None = False
    #: The part of the usual work that it may do unasked.
    share: float = 1.0

    def generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def branch(self, *stream: int) -> "Plan":
        """Return the same plan with an independent seed."""
        seed = tuple(self.generator(2**31, *stream).integers(2**32, size=4).tolist())
        return replace(self, seed=seed)


def make_plan(
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """Check the four arguments that everything which simulates takes.

    `rng` follows Scientific Python's SPEC 7, except that with neither `rng` nor `n_resamples`
    the seed is `DEFAULT_SEED`.
    """
    if n_resamples is not None:
        n_resamples = check_whole("n_resamples", n_resamples)
        if n_resamples > _MOST_RESAMPLES:
            raise ValueError(f"n_resamples={n_resamples} is beyond the limit of {_MOST_RESAMPLES}.")
    elif rng is None:
        rng = DEFAULT_SEED
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all cores.")
    if getattr(progress, "ndim", 0) or progress not in (None, True, False):
        raise ValueError(f"progress={progress!r} must be True, False, or None for automatic.")
    generator = generator_of(rng)
    return Plan(n_resamples, tuple(generator.integers(2**32, size=4).tolist()), n_jobs, progress)


def chunk_size(slots: int) -> int:
    """Return how many replicates of this many numbers each make one chunk."""
    return max(1, min(CHUNK_ENTRIES // max(slots, 1), 5000))


def run_chunks(
    work: Callable[[int, np.random.Generator], _T],
    total: int,
    size: int,
    plan: Plan,
    stage: int = 0,
) -> Iterator[_T]:
    """Yield work(count, generator) for chunks that add up to `total`, in a fixed order."""
    starts = range(0, total, size)
    jobs = ((min(size, total - start), plan.generator(stage, start)) for start in starts)
    return run_jobs(work, jobs, total, size, plan)


def run_jobs(
    work: Callable[..., _T], jobs: Iterator[Sequence[object]], total: int, size: int, plan: Plan
) -> Iterator[_T]:
    """Yield work(*job) for each job, in order. A job is `size` of the `total` steps."""
    results: Iterator[_T]
    # A joblib context that the user set up implies that joblib is already imported.
    if total <= size or plan.n_jobs == 1 or (plan.n_jobs is None and "joblib" not in sys.modules):
        results = (work(*job) for job in jobs)
    else:
        results = _in_parallel(work, jobs, plan.n_jobs)
    with progress_bar(total, "samples", total > size and plan.progress) as advance:
        for done, result in enumerate(results):
            advance(min(size, total - done * size))
            yield result


def _in_parallel(
    work: Callable[..., _T], jobs: Iterator[Sequence[object]], n_jobs: int | None
) -> Iterator[_T]:
    from joblib import Parallel, delayed, effective_n_jobs

    # joblib's Dask backend would park a large argument on one worker, and lose it with that worker.
    calls = (delayed(partial(work, *job))() for job in jobs)
    try:
        streaming = Parallel(n_jobs, return_as="generator")
    except ValueError:  # this backend returns only lists, so keep them short
        with Parallel(n_jobs) as parallel:
            while wave := list(islice(calls, _WAVE * effective_n_jobs(n_jobs))):
                yield from parallel(wave)
    else:
        yield from streaming(calls)
