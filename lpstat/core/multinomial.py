"""Draws thousands of multinomial tables at once, exactly, from tabulated Poisson laws.

Independent Poisson counts, given their total, are multinomial. So every cell but the likeliest
draws a Poisson count, the likeliest takes what is left, and the table is kept with a chance
proportional to the Poisson probability of that rest. Each cell's law is the same in all tables, so
a draw is a look-up, where numpy sets up a new binomial for each cell of each table.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from lpstat.core.arrays import Array

# A uniform number has this many bits, of which the first few nearly always settle the count.
_BITS, _FIRST_BITS = 53, 13
# A Poisson law is listed this many standard deviations to each side, and some values more, which
# leaves out less than those bits can resolve.
_REACH, _MORE_VALUES = 9, 30
# So many tries at a time stay in the processor's cache.
_TRIES = 2**12


def multinomial_tables(nobs: int, p: Array, size: int, rng: np.random.Generator) -> Array:
    """Return frequencies, shape (size, cells). About sqrt(max(p)) of the tries are kept."""
    likeliest, expected = p.argmax(), nobs * p
    others = np.flatnonzero(np.arange(len(p)) != likeliest)
    common, rare = others[expected[others] >= 1], others[expected[others] < 1]
    laws = _PoissonLaws(np.append(expected[common], expected[rare].sum()))
    values, chances = (row[0] for row in _listed(expected[[likeliest]]))
    chances = np.pad(chances / chances.max(), 1)
    freq, pooled, done = np.empty((size, len(p))), np.empty(size, dtype=np.intp), 0
    while done < size:
        tries = laws.draw(min(int((size - done) / np.sqrt(p[likeliest])) + 100, _TRIES), rng)
        rest = nobs - tries.sum(axis=0, dtype=np.int32)
        chance = chances.take(rest - values[0] + 1, mode="clip")
        kept = np.flatnonzero(rng.random(len(chance)) < chance)[: size - done]
        rows, counts = slice(done, done + len(kept)), tries.take(kept, axis=1)
        by_cell = np.zeros((len(p), len(kept)), dtype=counts.dtype)
        by_cell[common], by_cell[likeliest] = counts[:-1], rest[kept]
        freq[rows] = by_cell.T
        pooled[rows], done = counts[-1], rows.stop
    # The rare cells drew one count between them, whose observations are now placed one by one.
    if (tables := np.repeat(np.arange(size), pooled)).size:
        cells = rng.choice(rare, len(tables), p=p[rare] / p[rare].sum())
        np.add.at(freq.reshape(-1), tables * len(p) + cells, 1.0)
    return freq


def _listed(means: Array) -> tuple[Array, Array]:
    """Return the values that each Poisson law can take, and their probabilities."""
    first = np.maximum(means - _REACH * np.sqrt(means), 0).astype(np.int32)
    width = int(2 * _REACH * np.sqrt(means.max())) + _MORE_VALUES
    values = first[:, None] + np.arange(width, dtype=np.int32)
    return values, np.exp(xlogy(values, means[:, None]) - means[:, None] - gammaln(values + 1.0))


class _PoissonLaws:
    """Inverts several Poisson distribution functions, laid end to end on the whole numbers."""

    def __init__(self, means: Array) -> None:
        values, p = _listed(means)
        below = p.cumsum(axis=1)
        self._laws = np.arange(len(means), dtype=np.int64)[:, None]
        steps = (below / below[:, -1:] * 2.0**_BITS).astype(np.int64) + (self._laws << _BITS)
        self._values, self._steps = values.ravel(), steps.ravel()
        # The count that each setting of the first bits gives, or -1 if a step lies within it.
        coarse = self._steps >> (_BITS - _FIRST_BITS)
        self._guide = np.repeat(self._values, np.diff(coarse, prepend=0))
        self._guide[coarse[coarse < len(self._guide)]] = -1

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return counts, shape (laws, size)."""
        words = rng.integers(2**64, size=(len(self._laws), -(-size // 4)), dtype=np.uint64)
        first_bits = words.astype("<u8", copy=False).view("<u2")[:, :size] >> (16 - _FIRST_BITS)
        coarse = first_bits.astype(np.int64)
        coarse += self._laws << _FIRST_BITS
        counts = self._guide.take(coarse)
        unsettled, rest = np.flatnonzero(counts < 0), _BITS - _FIRST_BITS
        fine = (coarse.take(unsettled) << rest) + rng.integers(2**rest, size=len(unsettled))
        counts.put(unsettled, self._values[self._steps.searchsorted(fine, side="right")])
        return counts
