"""Maximum likelihood for a batch of samples, by the family's own route or a generic one."""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet, weighted_sum
from lpstat.core.differences import maximise_by_differences
from lpstat.core.solvers import BatchFunction
from lpstat.core.whole_search import TIE, whole_peak
from lpstat.limits import MAX_COUNT
from lpstat.nulls.base import Params
from lpstat.nulls.masses import columns, log_mass, log_pmf, spend_on, take
from lpstat.nulls.null import Null
from lpstat.nulls.parameter import (
    Parameter,
    closed_ends,
    from_line,
    line_limit,
    to_line,
    whole_range,
)

# A whole number this many times the largest count stands for infinity. A binomial is then within
# 1e-5 of its limit, and a family that subtracts log-gamma functions still has digits left.
_FAR, _FARTHEST = 1e5, 1e15
_RUNG = 100.0
# What such a family's log probabilities may be off by, one rung further out.
_ROUNDING = 1e-5
# A gain in log-likelihood that moves no statistic of a replicate by a hundredth of its spread.
_SLACK = 5e-5
# A search on more values than the first starts where one on the second many has ended.
_MANY_VALUES, _POOLED_VALUES = 2000, 600
# About how often a root finder evaluates a score.
_ROOT_PASSES = 10


class Samples(NamedTuple):
    """A batch of frequency tables.

    `freq` has shape (batch, cells). `x` has the same shape, or one row that all share. For
    grouped data, `x` has one row, of lower ends, and `high` has the upper ends, shape (cells,).
    """

    x: Array
    freq: Array
    high: Array | None = None
    #: They are replicates, whose searches need not follow a ridge to its end.
    rough: bool = False

    def rows(self, rows: Array) -> "Samples":
        return self._replace(x=self.x if len(self.x) == 1 else self.x[rows], freq=self.freq[rows])

    def extreme(self, side: int) -> Array:
        """Return each sample's largest `x` for a `side` of 1, and its smallest for -1."""
        return side * np.where(self.freq > 0, side * self.x, -np.inf).max(axis=1)


class Estimates(NamedTuple):
    """Every parameter, the fixed ones included, as arrays of shape (batch,)."""

    params: dict[str, Array]
    converged: Array


def log_probabilities(null: Null, samples: Samples, params: Params) -> Array:
    """Return the log probability of each value or class in the samples' tables."""
    if samples.high is None:
        return log_pmf(null.family, samples.x, params)
    return log_mass(null.family, samples.x[0], samples.high, params, trusting=True)


@quiet
def log_likelihood(null: Null, samples: Samples, params: Params) -> Array:
    """Return each sample's log-likelihood; minus infinity where it is not defined."""
    total = weighted_sum(samples.freq, log_probabilities(null, samples, params))
    return np.where(total < np.inf, total, -np.inf)


@quiet
def estimate(null: Null, samples: Samples, start: Params | None = None) -> Estimates:
    """Estimate the free parameters. `start` may offer one set of values to begin every search."""
    fixed = null.fixed_params(len(samples.freq))
    for parameter in null.from_data:
        fixed[parameter.name] = samples.extreme(1 if parameter.from_range == "largest" else -1)
    return _estimate(null, samples, fixed, start)


@quiet
def profile(
    null: Null, samples: Samples, held: Params, start: Params | None = None
) -> tuple[Estimates, Array]:
    """Hold parameters at a value for each row, and return the best fits and their likelihoods.

    One sample serves for any number of rows.
    """
    rows = max(len(samples.freq), *map(len, held.values()))
    if len(samples.freq) < rows:
        samples = samples.rows(np.zeros(rows, dtype=np.intp))
    fixed = null.fixed_params(rows) | {name: np.resize(v, rows) for name, v in held.items()}
    narrower = dataclasses.replace(null, fixed={**null.fixed, **dict.fromkeys(held, math.nan)})
    found = _estimate(narrower, samples, fixed, start)
    heights = log_likelihood(null, samples, found.params)
    if null.whole:  # a shift must not put probability on negative counts
        first = np.broadcast_to(null.family.support(columns(found.params))[0], (rows, 1))
        heights = np.where(first[:, 0] < 0, -np.inf, heights)
    return found, heights


def far_value(samples: Samples) -> Array:
    """Return the whole number from which on an estimate stands for infinity, for each sample."""
    return np.minimum(10 ** np.ceil(np.log10(_FAR * np.maximum(samples.extreme(1), 1))), _FARTHEST)


def _search_whole(null: Null, samples: Samples, fixed: Params, start: Params | None) -> Estimates:
    """Maximise the profile likelihood of the first whole-number parameter."""
    parameter, nobs, batch = null.whole[0], samples.freq.sum(axis=1), len(samples.freq)

    def fit_at(points: Array, rows: Array) -> tuple[Estimates, Array]:
        held = {**take(fixed, rows), parameter.name: points}
        return profile(null, samples.rows(rows), held, start)

    def height(points: Array, rows: Array) -> Array:
        pieces = np.array_split(np.arange(len(rows)), 1 + len(rows) // max(batch + 1, 64))
        return np.concatenate([fit_at(points[i], rows[i])[1] for i in pieces]) / nobs[rows]

    ladder = _ladder(parameter, samples)
    heights, near = np.full(ladder.shape, -np.inf), np.arange(ladder.shape[1]) < ladder.shape[1] - 2
    for tried in (near, ~near) if samples.rough else (near | ~near,):
        rungs = np.nonzero(~np.isnan(ladder) & tried)
        if rungs[0].size:
            heights[rungs] = height(ladder[rungs], rungs[0])
        if tried is near:
            # The far rungs are the dearest, and a replicate that has begun to fall needs none.
            top = ladder[np.arange(batch), heights.argmax(axis=1)]
            fallen = np.isfinite(heights.max(axis=1)) & (top < np.nanmax(ladder[:, near], axis=1))
            ladder[fallen, -2:] = np.nan
    best = np.full(batch, np.nan)
    rising = np.full(batch, math.isinf(parameter.upper))
    rising &= heights[:, -1] > heights[:, :-2].max(axis=1) + TIE
    rising &= heights[:, -1] > heights[:, -2] - TIE
    while (rows := np.flatnonzero(rising)).size:
        top, rise = ladder[rows, -1], heights[rows, -1] - heights[rows, -2]
        ladder = np.column_stack([ladder, np.full(batch, np.nan)])
        heights = np.column_stack([heights, np.full(batch, -np.inf)])
        ladder[rows, -1] = further = np.minimum(top * _RUNG, _FARTHEST)
        heights[rows, -1] = height(further, rows)
        gain = heights[rows, -1] - heights[rows, -2]
        # Near a limit, each rung gains 1 / _RUNG of what the last did. A small gain of any other
        # size is rounding, so the rung before is the better one to stand for the limit.
        foreseen = (np.abs(gain * _RUNG / rise - 1) < 0.1) | (further == top)
        at_limit = foreseen | ~(np.abs(gain) > _ROUNDING)
        best[rows[at_limit]] = np.where(foreseen, further, top)[at_limit]
        rising[rows] = ~at_limit & (gain > 0)
    # A log probability's rounding grows as the root of the count.
    noise = 1e-13 * np.sqrt(samples.x.max())
    tie = max(TIE, noise, samples.rough * _SLACK / nobs.max())
    if (rest := np.flatnonzero(np.isnan(best))).size:
        best[rest] = whole_peak(
            lambda k, rows: height(k, rest[rows]), ladder[rest], heights[rest], tie
        )
    return fit_at(best, np.arange(batch))[0]


def _ladder(parameter: Parameter, samples: Samples) -> Array:
    """Return rising first tries for each sample, the last two far out; NaN for a repeat."""
    smallest, largest, far = samples.extreme(-1), samples.extreme(1), far_value(samples)
    rungs = [largest, np.ceil(1.25 * largest + 1), 4 * largest + 4]
    if parameter.from_range != "largest":
        rungs += [-4 * largest - 4, 0 * largest, np.ones_like(largest), largest + 1]
        rungs += [np.floor(smallest / 2), smallest - 1, smallest, (smallest + largest) // 2]
    ladder = np.column_stack([*np.sort(rungs, axis=0), far / _RUNG, far])
    least, greatest = whole_range(parameter)
    ladder = np.clip(np.maximum.accumulate(ladder, axis=1), least, min(greatest, MAX_COUNT))
    ladder[:, 1:][np.diff(ladder, axis=1) == 0] = np.nan
    return ladder


def _estimate(null: Null, samples: Samples, fixed: Params, start: Params | None) -> Estimates:
    if null.whole:
        return _search_whole(null, samples, fixed, start)
    converged = np.ones(len(samples.freq), dtype=bool)
    found: Params | None = {}
    if null.free:
        found = None if samples.high is not None else _own_estimates(null, samples, fixed)
    if found is None:
        found, converged = _search(null, samples, fixed, start)
    elif null.free:
        found = {p.name: np.array(found[p.name], dtype=float) for p in null.free}
        left = functools.reduce(np.logical_or, map(np.isnan, found.values())).nonzero()[0]
        if left.size:
            searched, converged[left] = _search(null, samples.rows(left), take(fixed, left), start)
            for name, column in searched.items():
                found[name][left] = column
    values = {**found, **fixed}
    params = {p.name: np.asarray(values[p.name], dtype=float) for p in null.family.parameters}
    for value in params.values():
        converged &= ~np.isnan(value)
    return Estimates(params, converged)


def _own_estimates(null: Null, samples: Samples, fixed: Params) -> Params | None:
    found = null.family.estimate(samples.x, samples.freq, fixed)
    if found is not None:
        # One estimate is mostly a formula, and a second the root of a score.
        passes = _ROOT_PASSES if len(null.free) > 1 else 1
        spend_on(null.family, passes * samples.freq.size, passes * len(samples.freq), passes)
    return found


def objective(
    null: Null, samples: Samples, fixed: Params, free: tuple[Parameter, ...]
) -> BatchFunction:
    """Return the mean log-likelihood as a function of `free`, each mapped onto the real line."""
    nobs = samples.freq.sum(axis=1)

    def mean_log_likelihood(points: Array, rows: Array) -> Array:
        params = {**take(fixed, rows), **_values(free, points)}
        return log_likelihood(null, samples.rows(rows), params) / nobs[rows]

    return mean_log_likelihood


def _values(free: tuple[Parameter, ...], points: Array) -> dict[str, Array]:
    return {p.name: from_line(p, points[:, i]) for i, p in enumerate(free)}


def _search(
    null: Null, samples: Samples, fixed: Params, start: Params | None
) -> tuple[dict[str, Array], Array]:
    free = null.free
    function = objective(null, samples, fixed, free)
    first = _first_points(null, samples, fixed, start, function)
    limits = np.array([line_limit(p) for p in free])
    # A step of 1 suits logs and logits; a parameter with no bounds has units of its own.
    magnitude = max(np.abs(values).max() for values in _values(free, first).values())
    units = np.where(np.isinf(limits), max(magnitude, 1.0), 1.0)
    nobs = samples.freq.sum(axis=1)
    slack = samples.rough * _SLACK / nobs.max()
    if samples.high is None and len(samples.x) == 1 and samples.x.shape[1] > _MANY_VALUES:
        pooled = objective(null, _pooled(samples), fixed, free)
        near = maximise_by_differences(pooled, first, units, limits, slack)[0]
        rows = np.arange(len(first))
        first = np.where((function(near, rows) > function(first, rows))[:, None], near, first)
        slack = max(slack, _SLACK / 100 / nobs.max())  # any ridge has been followed already
    points, best, converged = maximise_by_differences(function, first, units, limits, slack)
    params = _values(free, points)
    # A search only creeps towards an end of the range; step onto it where that is no worse.
    for index, parameter in enumerate(free):
        for end in closed_ends(parameter):
            rows = np.flatnonzero((points[:, index] > 0) == (end == parameter.upper))
            if rows.size:
                trial = take({**fixed, **params}, rows) | {parameter.name: np.full(len(rows), end)}
                value = log_likelihood(null, samples.rows(rows), trial) / nobs[rows]
                params[parameter.name][rows[value >= best[rows] - 1e-10]] = end
    return params, converged


def _pooled(samples: Samples) -> Samples:
    """Merge neighbouring values into some hundreds, finest at both ends."""
    x, weight = samples.x[0], samples.freq.sum(axis=0) + 1e-9
    places = (1 - np.cos(np.linspace(0, np.pi, _POOLED_VALUES))) / 2
    firsts = np.unique((places * (len(x) - 1)).astype(np.intp))
    means = np.add.reduceat(x * weight, firsts) / np.add.reduceat(weight, firsts)
    return samples._replace(x=np.round(means)[None], freq=np.add.reduceat(samples.freq, firsts, 1))


def _first_points(
    null: Null, samples: Samples, fixed: Params, start: Params | None, function: BatchFunction
) -> Array:
    """Take the better of the family's guess and the offered start, or else search a grid."""
    free, batch = null.free, len(samples.freq)
    x = samples.x
    if samples.high is not None:
        x = np.floor(np.where(np.isinf(samples.high), x, (x + samples.high) / 2))
    family = null.family
    guess = family.start(x, samples.freq, fixed)
    if guess is None and samples.high is not None:
        guess = family.estimate(x, samples.freq, fixed)
    candidates = [
        np.column_stack([_inside(p, np.broadcast_to(values[p.name], batch)) for p in free])
        for values in (guess, start)
        if values is not None
    ]
    rows = np.arange(batch)
    values = [function(points, rows) for points in candidates]
    if not values or np.isinf(np.max(values, axis=0)).any():
        mean = max(float((samples.freq * x).sum() / samples.freq.sum()), 1e-3)
        for point in itertools.product(*(_trial_positions(p, mean) for p in free)):
            candidates.append(np.tile(point, (batch, 1)))
            values.append(function(candidates[-1], rows))
    return np.array(candidates)[np.argmax(values, axis=0), rows]


def _inside(parameter: Parameter, values: Array) -> Array:
    """Map onto the line, moving a value at an end of the range to where a search can leave it."""
    position = to_line(parameter, values)
    return np.where(np.isfinite(position), position, 3.0 * np.sign(np.nan_to_num(position)))


def _trial_positions(parameter: Parameter, mean: float) -> list[float]:
    if math.isinf(line_limit(parameter)):
        return [0.0, -1.0, 1.0, mean, math.log(mean)]
    return [0.0, -2.0, 2.0, math.log(mean), -math.log(mean)]
