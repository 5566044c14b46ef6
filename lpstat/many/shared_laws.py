"""Bootstrap p-values for many samples of one size, from replicates that they share.

A replicate's score does not depend on the null that it was drawn from. So replicates are drawn
from a mixture of the samples' fitted nulls, and each sample weighs them by its own null's chance
of them over the mixture's. That estimates the very p-value of its own bootstrap.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, distinct_rows, positions_of, quotient
from lpstat.engine.false_discovery import qvalues
from lpstat.engine.resampling import Plan, run_jobs
from lpstat.engine.staging import affordable
from lpstat.limits import MAX_COUNT

#: What a family may raise for one sample, rather than because it is broken.
FAMILY_ERRORS = (ValueError, ArithmeticError)
#: A null that spans more values than this shares no replicates.
MOST_CELLS = 256

# Replicates for a p-value up to 0.05, unless the false-discovery step needs a finer one. The error
# is common to similar samples. So within these bounds there are three replicates for each of those,
# which keeps its variance to a third of that of their share of rejections.
_REPLICATES, _FOR_EACH = (599, 2999), 3
# A larger p-value gets as many as give the same number of hits (Besag and Clifford, 1991).
_FULL_UP_TO, _FEWEST = 0.05, 99
# Rounds of drawing, of which three are usual; and doublings for the false-discovery step, which may
# do this many times the work that is allowed to a single fit.
_ROUNDS, _DOUBLINGS, _LONGEST = 8, 14, 60
# Weights that add up to fewer effective replicates than this are too uneven to use.
_USABLE = 50
# A null's weights add up to the share of its law that the replicates reach, which should be all.
_COVERED = 0.25
# A sample with a p-value below this goes on weighing what is drawn for others.
_WATCHED = 0.15
# Samples in one mixture, frequencies in memory at once, and weights in the processor's cache.
_COMPANY, _ENTRIES, _CACHED = 1024, 2**18, 2**16
_MOST_AT_ONCE = 8192
# The scores of equal tables, found on different cells, agree to this share.
_TIE = 1e-3


class NullMixture(ABC):
    """Some fitted nulls, each of which draws a table for every stratum of the rows."""

    #: Cell probabilities, shape (nulls, strata, cells), and the observations in each stratum.
    p: Array
    sizes: Array
    #: The work of one replicate, as in `Replicates.cost`, where that limits their number.
    cost: float = 1.0

    @abstractmethod
    def score(self, freq: Array, source: Array) -> Array:
        """Refit and score tables that were drawn from the nulls `source`; NaN where that fails."""


class Simulator(ABC):
    """Whatever samples must have in common to share replicates."""

    @abstractmethod
    def mixture(self, estimates: Array) -> NullMixture:
        """Return the nulls at these estimates, a row for each."""


class Company(NamedTuple):
    """Samples that await p-values, in an order that the user's order has no say in."""

    simulator: Simulator
    samples: Array
    estimates: Array
    score: Array

    def of(self, rows: Array) -> "Company":
        return Company(self.simulator, self.samples[rows], self.estimates[rows], self.score[rows])


def simulate_shared(
    companies: Sequence[Company], pvalue: Array, copies: Array, alpha: float, plan: Plan
) -> tuple[Array, Array]:
    """Fill in the companies' p-values, and count their effective replicates.

    `copies` says how many times each sample enters the false-discovery step.
    """
    pvalue, counts = pvalue.copy(), np.zeros((2, len(pvalue)))
    hits, drawn = counts
    parts = [
        company.of(rows)
        for company in companies
        for rows in np.array_split(
            np.lexsort(company.estimates.T[::-1]), -(-len(company.samples) // _COMPANY)
        )
    ]
    wanted = np.zeros(len(pvalue))
    for stage in range(_DOUBLINGS):
        jobs = (
            (part, copies[own], counts[:, own], wanted[own], plan.generator(stage, number))
            for number, (part, own) in enumerate((part, part.samples) for part in parts)
        )
        for part, found in zip(parts, run_jobs(_simulate, jobs, len(parts), 1, plan), strict=True):
            counts[:, part.samples] = found
        pvalue = np.where(drawn > 0, (1 + hits) / (1 + drawn), pvalue)
        wanted = _for_discovery(pvalue, hits, drawn, copies, alpha)
        parts = [
            part.of(short) for part in parts if (short := np.flatnonzero(wanted[part.samples])).size
        ]
        if not parts:
            break
    return pvalue, drawn.astype(np.int64)


def _for_discovery(pvalue: Array, hits: Array, drawn: Array, copies: Array, alpha: float) -> Array:
    """Ask for more replicates where only their number keeps a sample from being a discovery."""
    # One hit may be chance, and would hold back all the similar samples that weigh it.
    fewer = quotient(np.maximum(hits - 1, 0.0), drawn)
    hoped = np.where(drawn > 0, fewer, pvalue)
    threshold, reached = (_cut_off(p, copies, alpha) for p in (hoped, pvalue))
    if not threshold:
        return np.zeros(len(pvalue))
    enough = 3 / threshold
    held = (drawn > 0) & (drawn < enough) & (hoped <= threshold) & (pvalue > reached)
    return np.where(held, np.minimum(2 * drawn, enough), 0.0)


def _cut_off(pvalue: Array, copies: Array, alpha: float) -> float:
    """Return the p-value up to which Benjamini and Hochberg's rule rejects."""
    every = np.repeat(np.nan_to_num(pvalue, nan=1.0), copies)
    return alpha * float((qvalues(every, np.ones(len(every), dtype=bool)) <= alpha).mean())


def _simulate(
    company: Company, copies: Array, counts: Array, least: Array, rng: np.random.Generator
) -> Array:
    """Add to each sample's hits and replicates, until it has all that it is owed."""
    counts = counts.copy()
    hits, drawn = counts
    # A sample that is left with no replicates gets a single fit, which will say what is wrong.
    with contextlib.suppress(*FAMILY_ERRORS):
        mixture = company.simulator.mixture(company.estimates)
        overlap = _overlap(mixture)
        most = np.maximum(_FOR_EACH * (overlap @ copies), _REPLICATES[0])
        most = np.minimum(most, affordable(_REPLICATES[1], mixture.cost))
        least = np.minimum(least, affordable(MAX_COUNT, mixture.cost / _LONGEST))
        for _ in range(_ROUNDS):
            rate = (1 + hits) / (1 + drawn)
            owed = np.clip(most * _FULL_UP_TO / rate, _FEWEST, most)
            short = np.maximum(owed, least) - drawn
            if (short <= 0).all():
                break
            # A little too many, since another round would cost more than they do.
            asked = np.where(short > 0, np.maximum(1.2 * short, 2 * _USABLE), 0.0)
            draws, own = (
                _shared_out(overlap, asked),
                np.flatnonzero((short > 0) | (rate < _WATCHED)),
            )
            counts[:, own] += _weighed(mixture, own, draws[own], company.score[own], rng)
    return counts


def _overlap(mixture: NullMixture) -> Array:
    """Return about how much of a replicate from one null serves another: shape (nulls, nulls)."""
    roots = np.sqrt(mixture.p * mixture.sizes[:, None]).reshape(len(mixture.p), -1)
    # The square of Bhattacharyya's affinity between two laws of whole tables.
    logs = 2 * roots @ roots.T
    logs -= 2 * mixture.sizes.sum()
    return np.exp(np.maximum(logs, -100.0, out=logs), out=logs)


def _shared_out(overlap: Array, wanted: Array) -> Array:
    """Say how many replicates to draw from each null, so that each gets about those `wanted`."""
    share = quotient(wanted**2, overlap @ wanted)
    return np.diff(np.round(np.cumsum(share)), prepend=0).astype(np.intp)


def _weighed(
    mixture: NullMixture, nulls: Array, draws: Array, observed: Array, rng: np.random.Generator
) -> Array:
    """Draw from these nulls, and return each one's hits and replicates, in effective numbers."""
    log_p = np.log(np.maximum(mixture.p[nulls], 1e-300)).reshape(len(nulls), -1)
    observed = observed - _TIE * (0.01 + np.abs(np.nan_to_num(observed)))
    sources, sums = np.repeat(nulls, draws), np.zeros((3, len(nulls)))
    size = min(_ENTRIES // log_p.shape[1] + 1, _MOST_AT_ONCE)
    for source in np.array_split(sources, -(-len(sources) // size)):
        freq = rng.multinomial(mixture.sizes, mixture.p[source])
        first, index = distinct_rows(freq.reshape(len(freq), -1))
        freq, copies = freq[first].astype(float), np.bincount(index)
        scores = mixture.score(freq, source[first])
        sums += _weight_sums(log_p, draws, observed, freq.reshape(len(freq), -1), scores, copies)
    hits, total, squares = sums
    effective = quotient(total**2, squares)
    effective *= (effective >= _USABLE) & (total >= _COVERED)
    return np.stack([np.minimum(quotient(hits, total), 1.0) * effective, effective])


def _weight_sums(
    log_p: Array, draws: Array, observed: Array, freq: Array, scores: Array, copies: Array
) -> Array:
    """Add up each null's weights on its hits, on all fitted replicates, and their squares."""
    sums, counted = np.zeros((3, len(log_p))), np.where(np.isnan(scores), 0.0, copies)
    # Single precision is enough for the weights, but not for the scores, so compare their ranks.
    order = np.sort(observed)
    beaten = order.searchsorted(scores, side="right").astype(np.float32)[:, None]
    rank, draws = order.searchsorted(observed).astype(np.float32), draws.astype(np.float32)
    used = positions_of(freq.sum(axis=0))
    freq, log_p = freq[:, used], np.ascontiguousarray(log_p[:, used].T)
    step = _CACHED // len(draws) + 1
    for block in (slice(start, start + step) for start in range(0, len(freq), step)):
        logs = freq[block] @ log_p
        weights = np.empty(logs.shape, np.float32)
        np.subtract(logs, logs.max(axis=1, keepdims=True), out=weights)
        # Far smaller ones would be subnormal when squared, which is slow.
        np.exp(np.maximum(weights, -40.0, out=weights), out=weights)
        density = weights @ draws
        each = (counted[block] / density).astype(np.float32)
        sums[0] += each @ (weights * (beaten[block] > rank))
        sums[1] += each @ weights
        sums[2] += (each / density) @ np.square(weights, out=weights)
    return sums
