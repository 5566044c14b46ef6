"""One sample's average on a grid: tilted, mixed with the frequencies, and given its outliers."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.core.terms import Term
from lpstat.data.counts import table_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_mass
from lpstat.nulls.starts import Possible, Start, safety_net
from lpstat.search.advice.candidates import Candidate
from lpstat.search.advice.frequencies import with_frequencies
from lpstat.search.advice.grid import Partition, grid_for, quantile
from lpstat.search.advice.sample_fits import SampleCandidates
from lpstat.search.advice.tails import log_safety_net
from lpstat.search.advice.tilting import tilt_of_sample
from lpstat.search.constants import OUTLIER_DISCOUNT, SAFETY_NET

# So many round numbers get a cell of their own.
_MOST_HEAPS = 1000
# A member with less weight is not worth its time, unless it guards the tail.
_LEAST_WEIGHT = 0.01


class Tabulated(NamedTuple):
    #: It leaves out the `outliers`, which are frequencies on its cells.
    grid: Partition
    outliers: Array
    log_p: Array
    #: Of the candidates, and of the families that give every possible value a chance.
    weights: Array
    nets: list[tuple[float, Start]]
    terms: dict[Term, float]
    #: The share of the observed frequencies.
    observed_share: float
    #: The leave-one-out log-likelihood without the outliers, and what they add to it.
    score: float
    outlier_score: float


def log_masses(own: Candidate | Start, cells: Cells) -> Array:
    values = own.params if isinstance(own, Start) else own.values
    return log_mass(own.family, cells.low, cells.high, values)[0]


def tabulated(found: SampleCandidates, weights: Array) -> Tabulated:
    problem, possible, searched = found.problem, found.possible, found.training.searched
    terms = found.training.named(_MOST_HEAPS)
    grid = grid_for(table_of(found.counts), possible, [*terms])
    cells, apart = grid.cells, found.training.apart
    outliers = np.bincount(cells.locate(searched.y[apart]), searched.weights[apart], len(cells))
    grid = grid._replace(freq=np.bincount(cells.locate(problem.y), problem.weights, len(cells)))
    whole = grid.span
    if len(apart):
        span = grid.span._replace(smallest=problem.y[0], largest=cells.high[grid.seen[-1]])
        grid = grid._replace(span=span if np.isfinite(span.largest) else grid.span)
    weights, log_p = _averaged(found.found, weights, grid)
    within = _within_cells(found, weights, log_p, cells)
    log_net, nets = _safety_net(possible, grid)
    tilt = tilt_of_sample(log_p, grid, terms, problem.ordered)
    net = SAFETY_NET / (grid.nobs + 1)
    smooth, left_out = (
        np.logaddexp(np.log1p(-net) + own, np.log(net) + rest)
        for own, rest in ((tilt.log_p, log_net), (tilt.left_out, log_net[grid.seen]))
    )
    mixed = with_frequencies(smooth, left_out, grid, problem.counted and not possible.tabular)
    causes = len(found.training.terms)
    # Akaike's correction for the parameters, and as much for choosing each named term.
    score = mixed.score + within - weights @ [own.n_params for own in found.found] - causes
    log_p, rest = _with_outliers(mixed.log_p, grid, outliers)
    grid = grid._replace(span=whole)
    return Tabulated(
        grid, outliers, log_p, weights, nets, tilt.clear(causes), mixed.share, score, rest
    )


def _averaged(candidates: list[Candidate], weights: Array, grid: Partition) -> tuple[Array, Array]:
    """Let each plain family keep a little weight, which protects a plausible tail.

    That weight is divided by the number of values that the family expects far from the data, as a
    Poisson does of years. So is all its weight, if those lie below the data.
    """
    weights = weights * (weights >= min(_LEAST_WEIGHT, weights.max()))
    logs = np.full((len(weights), len(grid.cells)), -np.inf)
    for k, own in enumerate(candidates):
        guards = not own.is_limited and not (own.option and own.option.zeros)
        if weights[k] or guards:
            masses = log_masses(own, grid.cells)
            if not abs(total := log_sum_exp(masses)) < 1e-3:
                weights[k] = 0.0
                continue
            logs[k] = masses - total
            above, below = (
                max(grid.nobs * np.exp(logs[k]) @ (distance >= grid.span.reach), 1)
                for distance in grid.span.sides(grid.cells)
            )
            weights[k] = weights[k] / below + 1 / max(grid.nobs, 100) / max(above, below)
    weights /= weights.sum()
    return weights, log_sum_exp(logs.T + np.log(weights))


def _within_cells(found: SampleCandidates, weights: Array, log_p: Array, cells: Cells) -> float:
    """Return the log-likelihood of the values' places in the cells that hold more than one value.

    The candidates are scored on values, so a score on cells alone would overstate the gain.
    """
    problem, place = found.problem, cells.locate(found.problem.y)
    wide = (cells.high > cells.low)[place] & ~problem.is_class(problem.y)
    logs = np.array([own.log_p[wide] + own.n_params / problem.nobs for own in found.found])
    own = log_sum_exp(logs.T + np.log(weights)) - log_p[place[wide]]
    return float(problem.weights[wide] @ np.minimum(own, 0.0))


def _safety_net(possible: Possible, grid: Partition) -> tuple[Array, list[tuple[float, Start]]]:
    """Give every cell a chance. Also returns weighted families for the shape within the cells."""
    smallest, median = grid.span.smallest, float(quantile(grid.cells.low, grid.freq, 0.5))
    whole = safety_net(possible, median)
    if possible.tabular and (possible.listed is not None or not grid.span.is_far(grid.cells).any()):
        return log_masses(whole, grid.cells), [(1.0, whole)]
    logs = log_safety_net(grid.cells, smallest, median - smallest + 1)
    if possible.tabular or not smallest:
        return logs, [(1.0, whole)]
    # The net that starts at 0 is needed only for the values below the data.
    return logs, [(1.0, safety_net(possible, median, smallest)), (0.1, whole)]


def _with_outliers(log_p: Array, body: Partition, apart: Array) -> tuple[Array, float]:
    """Give the outliers their share. Also returns what that adds to the leave-one-out score."""
    if not apart.any():
        return log_p, 0.0
    cells, far, nobs = body.cells, apart > 0, body.nobs + apart.sum()
    above, below = cells.low > body.span.largest, cells.high < body.span.smallest
    beyond = (above * (far & above).any() | below * (far & below).any() | far) & np.isfinite(
        cells.high
    )
    distance = np.maximum(*body.span.sides(cells)) + 1
    spread = np.where(beyond, np.log1p((cells.high - cells.low + 1) / distance), 0.0)
    # Other outliers would be as far out, but no further than the data reach with these.
    spread *= distance <= 2 * distance[far].max()
    spread *= OUTLIER_DISCOUNT / spread.sum()
    usual = body.nobs * np.exp(log_p)
    counts = usual + far.sum() * spread + far * (apart - OUTLIER_DISCOUNT)
    others = (
        usual + (far.sum() - (apart == 1)) * spread + np.maximum(apart - 1 - OUTLIER_DISCOUNT, 0)
    )
    score = apart[far] @ np.log(others[far] / nobs) + body.nobs * np.log(body.nobs / nobs)
    return np.log(counts / nobs), float(score)
