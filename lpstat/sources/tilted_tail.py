"""The null tail of n sum LP_j^2 for a fixed null, at any n and far beyond 1 / replicates.

The chi-square is much too small in the far tail unless n is huge. So tables are drawn from a
mixture of exponential tilts of the null, and weighted back. Counting the observed table's own
weight with theirs, as in the usual (1 + hits) / (1 + replicates), keeps the p-value from being too
small where the tilts are badly placed.
"""

from functools import partial

import numpy as np
from scipy.special import chdtrc

from lpstat.core.arrays import Array, log_sum_exp, mass_above
from lpstat.engine.resampling import Plan, run_jobs

_GROUPS_PER_TERM = 10
_FEWEST_GROUPS = 64
_MOST_DIRECTIONS = 1024
# How far the tilts lie from the null, in standard errors beyond the statistic's typical root.
_REACHES = np.array([-0.5, 0.5, 1.5, 2.5, 4.0])
_UNTILTED_SHARE = 0.3
_STRENGTHS = 10.0 ** np.arange(-9, 2.01, 0.25)
# Replicates for all sizes together, and the least and most for one size.
_REPLICATES = (400_000, 8000, 80_000)
# Sizes that are simulated exactly, times their cost in tilts and cells.
_EXACT_BUDGET = 40_000
_GRID_RATIO = 1.3
_LARGE = 10**5
_BLOCK = 256


class Scores:
    """A null's LP scores, averaged within few enough groups of cells to simulate quickly."""

    def __init__(self, p: Array, basis: Array) -> None:
        self.group = _groups(p, max(_FEWEST_GROUPS, _GROUPS_PER_TERM * len(basis)))
        self.p = np.bincount(self.group, p)
        #: Shape (groups, terms).
        self.values = np.column_stack([np.bincount(self.group, p * t) / self.p for t in basis])
        # Whitening keeps the large-sample law a chi-square, and changes nothing without groups.
        spread, axes = np.linalg.eigh(self.values.T @ (self.p[:, None] * self.values))
        kept = spread > 1e-9
        self.values = self.values @ axes[:, kept] / np.sqrt(spread[kept])

    @property
    def terms(self) -> int:
        return self.values.shape[1]


def _groups(p: Array, most: int) -> Array:
    """Number the groups, which are finest in the tails, where LP polynomials are steep."""
    possible = p > 1e-300
    scale = np.cumsum(possible)
    if scale[-1] > most:
        below, above = (np.maximum(t - p / 2, 1e-18) for t in (np.cumsum(p), mass_above(p)))
        angle, odds = np.arctan(np.sqrt(below / above)), np.log(below / above)
        stretched = sum(w * (s - s[0]) / np.ptp(s) for w, s in ((0.7, angle), (0.3, odds)))
        scale = np.floor(stretched * (most - 1e-9))
    return np.maximum(np.searchsorted(np.unique(scale[possible]), scale, side="right") - 1, 0)


class _Tilts:
    """Directions in which to tilt, and each one's divergence from the null by strength."""

    def __init__(self, scores: Scores, rng: np.random.Generator) -> None:
        self.scores, values = scores, scores.values
        count = min(_MOST_DIRECTIONS, 6 * 2**scores.terms)
        # Small samples reach the tail by piling up in one cell, so add the way to each cell.
        towards = np.repeat(values, 2, axis=0)
        directions = np.vstack([rng.standard_normal((count, scores.terms)), towards])
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        self.directions = directions / np.maximum(lengths, 1e-300)
        self.reaches = np.sqrt(scores.terms) + np.resize(_REACHES, len(directions))
        self._along = self.directions @ values.T
        divergences = []
        for strength in _STRENGTHS:
            q, log_total = self._tilted(np.full(len(directions), strength))
            divergences.append(strength * (q * self._along).sum(axis=1) - log_total)
        self._roots = np.sqrt(2 * np.maximum(np.maximum.accumulate(divergences), 0.0))

    def _tilted(self, strength: Array) -> tuple[Array, Array]:
        logs = np.log(self.scores.p) + strength[:, None] * self._along
        log_total = log_sum_exp(logs)
        return np.exp(logs - log_total[:, None]), log_total

    def for_size(self, nobs: int) -> tuple[Array, Array, Array]:
        """Return each tilt's parameters, its cell probabilities and its log normaliser."""
        # A tiny sample cannot get that far in every direction; stay short of a single cell.
        wanted = np.minimum(self.reaches / np.sqrt(nobs), 0.9 * self._roots[-1])
        upper = np.clip((self._roots < wanted).sum(axis=0), 1, len(_STRENGTHS) - 1)
        low, high = (self._roots[i, np.arange(len(upper))] for i in (upper - 1, upper))
        share = np.clip((wanted - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
        strength = (1 - share) * _STRENGTHS[upper - 1] + share * _STRENGTHS[upper]
        return strength[:, None] * self.directions, *self._tilted(strength)


def _tail(tilts: _Tilts, total: int, rng: np.random.Generator, nobs: int, observed: Array) -> Array:
    """Return the p-values of `observed`, rows of sqrt(n) LP, among samples of size `nobs`."""
    scores = tilts.scores
    theta, q, log_totals = tilts.for_size(nobs)
    each = max(round(total * (1 - _UNTILTED_SHARE) / len(theta)), 1)
    untilted = max(total - each * len(theta), round(total * _UNTILTED_SHARE))
    sums = [_draw(scores.p[None], untilted, nobs, scores.values, rng)]
    sums += [_draw(q, each, nobs, scores.values, rng)]
    points = np.vstack(sums) / np.sqrt(nobs)
    weigh = partial(_weights, theta * np.sqrt(nobs), nobs * log_totals, untilted, each)
    statistics = (points**2).sum(axis=1)
    order = np.argsort(statistics)
    weights = weigh(points)[order]
    beyond = np.append(mass_above(weights), 0.0)
    cutoffs = (observed**2).sum(axis=1) * (1 - 1e-9) - 1e-12
    return np.minimum(beyond[np.searchsorted(statistics[order], cutoffs)] + weigh(observed), 1.0)


def _draw(q: Array, each: int, nobs: int, values: Array, rng: np.random.Generator) -> Array:
    """Sum the scores of `nobs` observations, `each` times for every row of probabilities."""
    if nobs > q.shape[1]:
        rows = np.repeat(np.arange(len(q)), each)
        blocks = np.split(rows, range(8 * _BLOCK, len(rows), 8 * _BLOCK))
        return np.vstack([rng.multinomial(nobs, q[block]) @ values for block in blocks])
    sums = []
    for row in q:
        cumulative = np.cumsum(row)[:-1]
        for start in range(0, each, 8 * _BLOCK):
            uniform = rng.random((nobs, min(8 * _BLOCK, each - start)))
            sums.append(values[np.searchsorted(cumulative, uniform, side="right")].sum(axis=0))
    return np.vstack(sums)


def _weights(theta: Array, offsets: Array, untilted: int, each: int, points: Array) -> Array:
    """Return the null's probability over that of all the draws together."""
    totals = np.empty(len(points))
    for start in range(0, len(points), _BLOCK):
        ratios = points[start : start + _BLOCK] @ theta.T
        ratios -= offsets
        # Single precision is ample, and much faster. The cap can only raise a weight.
        small = np.clip(ratios, -60.0, 75.0, out=ratios).astype(np.float32)
        totals[start : start + _BLOCK] = np.exp(small, out=small).sum(axis=1)
    return 1 / (untilted + each * totals)


def tail_pvalues(scores: Scores, sums: Array, nobs: Array, plan: Plan) -> Array:
    """Return a p-value for each sample, from its size and its sums of `scores.values`."""
    observed = sums / np.sqrt(nobs)[:, None]
    pvalue = chdtrc(scores.terms, (observed**2).sum(axis=1))
    sixth = scores.p @ (scores.values**2).sum(axis=1) ** 3
    pending = np.flatnonzero((nobs < max(_LARGE, 10 * sixth)) | (plan.n_resamples is not None))
    if not pending.size:
        return pvalue
    nobs, observed = nobs[pending], observed[pending]
    tilts = _Tilts(scores, plan.generator(0))
    sizes = _sizes(
        nobs, max(_EXACT_BUDGET // (len(tilts.directions) + 4 * len(scores.p) + 150), 24)
    )
    lower, upper = np.searchsorted(sizes, nobs, "right") - 1, np.searchsorted(sizes, nobs)
    between = lower < upper
    # Neighbouring sizes have other lattices of values, so give way by part of a step.
    lengths = np.maximum(np.linalg.norm(observed, axis=1), 1e-300)
    margin = between * _lattice_step(scores) / np.sqrt(nobs)
    observed = observed * np.maximum(1 - margin / lengths, 0.0)[:, None]
    users = [np.flatnonzero((lower == i) | (upper == i)) for i in range(len(sizes))]
    total = plan.n_resamples or int(np.clip(_REPLICATES[0] // len(sizes), *_REPLICATES[1:]))
    jobs = (
        (plan.generator(1, size), size, observed[rows])
        for size, rows in zip(sizes.tolist(), users, strict=True)
    )
    low, high = np.empty((2, len(nobs)))
    tails = run_jobs(partial(_tail, tilts, total), jobs, total * len(sizes), total, plan)
    for index, (rows, tail) in enumerate(zip(users, tails, strict=True)):
        low[rows[lower[rows] == index]] = tail[lower[rows] == index]
        high[rows[upper[rows] == index]] = tail[upper[rows] == index]
    # Take the larger. Where one rare cell makes the tail, its chance also grows with the size.
    pvalue[pending] = np.minimum(high + np.maximum(low - high, 0.0) * nobs / sizes[lower], 1.0)
    return pvalue


def _sizes(nobs: Array, exact: int) -> Array:
    """Choose the sizes to simulate: the smallest ones, then enough to bracket the rest closely."""
    distinct = np.unique(nobs)
    chosen = distinct[:exact].tolist()
    while chosen[-1] < distinct[-1]:
        within = np.searchsorted(distinct, chosen[-1] * _GRID_RATIO, side="right") - 1
        chosen.append(distinct[within + (distinct[within] == chosen[-1])])
    return np.array(chosen, dtype=np.int64)


def _lattice_step(scores: Scores) -> float:
    """Return half the least move of one observation, which matters less with more terms."""
    distances = np.linalg.norm(scores.values - scores.values[scores.p.argmax()], axis=1)
    return float(np.partition(distances, 1)[1]) / (2 * scores.terms)
