"""The chance that background alone takes any filter of a scan to a given level."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lpstat.bumps.saddlepoint import tilt
from lpstat.bumps.scan import Scan
from lpstat.core.arrays import Array, log_sum_exp
from lpstat.engine.resampling import Plan, chunk_size, run_chunks
from lpstat.engine.staging import LATER_STAGE, Hits, run_stages, stages

DEFAULT_RESAMPLES = 3999

# Fewer tilted tables could miss the filters that matter, and so understate the chance.
_FEWEST_TILTED = 999
# Tilted tables take over when the filters' chances add up to less than this, or hits are few.
_RARE = 0.03
_FEW_HITS = 5
# Beyond 7 sigma a bound serves as well as an estimate.
_BOUND_BELOW = math.log(1e-12)


class Chance(NamedTuple):
    """A global p-value, as its log, and how it was found."""

    log_p: float
    calibration: str
    n_resamples: int = 0


def global_chance(scan: Scan, best: int, level: float, plan: Plan, alpha: float) -> Chance:
    """Find the p-value of `level`, which filter `best` reached.

    The simulation stops early if the p-value is clearly above `alpha`.
    """
    if level <= 0:
        return Chance(0.0, "bound")
    background, thresholds = scan.background, scan.scale.thresholds(level)
    own = np.array([best])
    bound = tilt(background.p, scan.weights(own), background.nobs, thresholds[own]).log_bound[0]
    if bound + math.log(len(scan)) < _BOUND_BELOW:
        return Chance(float(bound) + math.log(len(scan)), "bound")
    total = plan.n_resamples or DEFAULT_RESAMPLES
    if len(scan) * ndtr(-level) > _RARE:
        draw = partial(_draw_hits, scan, thresholds, plan)
        hits = run_stages(draw, 1, stages(total, alpha), "greater")
        if hits.at_least[0] >= _FEW_HITS:
            return Chance(math.log(hits.pvalue("greater")[0]), "bootstrap", int(hits.drawn[0]))
    total = max(total, _FEWEST_TILTED)
    return Chance(log_union(scan, thresholds, total, plan), "importance sampling", total)


def _draw_hits(
    scan: Scan, thresholds: Array, plan: Plan, pending: Array, count: int, stage: int
) -> list[Hits]:
    work = partial(plain_hits, scan, thresholds)
    hits = sum(run_chunks(work, count, chunk_size(len(scan)), plan, stage))
    return [Hits(*np.array([[hits], [count - hits], [0], [0], [count]]))]


def plain_hits(scan: Scan, thresholds: Array, size: int, rng: np.random.Generator) -> int:
    """Draw tables from the background, and count those in which some filter passes."""
    freq = rng.multinomial(int(scan.background.nobs), scan.background.p, size)
    return int((scan.statistics(freq) >= thresholds[:, None]).any(axis=0).sum())


def log_union(scan: Scan, thresholds: Array, total: int, plan: Plan) -> float:
    """Estimate the log chance that some filter passes, by importance sampling.

    Each table is tilted towards one filter, taken at random. If that filter passes, the table
    counts with its likelihood ratio, divided by the number of filters that pass. The estimate is
    unbiased, and its relative error hardly grows as the event gets rarer.
    """
    work = partial(_tilted_hits, scan, thresholds)
    parts = list(run_chunks(work, total, chunk_size(len(scan)), plan, LATER_STAGE))
    return min(float(log_sum_exp(np.array(parts))) + math.log(len(scan) / total), 0.0)


def _tilted_hits(scan: Scan, thresholds: Array, size: int, rng: np.random.Generator) -> float:
    background = scan.background
    # Evenly spaced from a random start, so that every resolution has its share of each chunk.
    rows = ((rng.random() + np.arange(size)) * len(scan) / size).astype(np.intp)
    distinct, index = np.unique(rows, return_inverse=True)
    tilted = tilt(background.p, scan.weights(distinct), background.nobs, thresholds[distinct])
    statistics = scan.statistics(rng.multinomial(int(background.nobs), tilted.p[index]))
    passed = statistics >= thresholds[:, None]
    own = (rows, np.arange(size))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = tilted.log_mgf[index] - tilted.slope[index] * statistics[own]
        return float(log_sum_exp(np.where(passed[own], log_ratio - np.log(passed.sum(0)), -np.inf)))
