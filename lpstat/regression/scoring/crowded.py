"""Draws replicates for a fit that has a coefficient for every few rows.

Such estimates stay noisy however many rows there are, and bias the others: these are Neyman and
Scott's incidental parameters. Samples drawn at the estimates would have levels that differ more
than the data's, and a dispersion that is biased twice. So each level keeps its total, which for
the Poisson and the binomial makes its coefficient irrelevant, and the other coefficients are moved
until replicates give the estimates that the data gave.
"""

import zlib

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.model.rows.strata import FINE, Strata, draw_rows
from lpstat.model.split_matrix import SplitMatrix
from lpstat.regression.scoring.row_nulls import RowNulls

# For each replicate a level is drawn this many times, and a few more in all. Those nearest to its
# total are kept. They miss by about a tenth of its standard deviation, and a small total seldom.
_CANDIDATES, _SPARE = 6, 10
# A round leaves at most about half of the bias, and adds less noise than the estimates have.
_ROUNDS, _DRAWS_A_ROUND = 4, 2
_RESOLUTION = FINE._replace(budget=2**16, cells=128, depth=20.0)


class CrowdedSampler:
    """`coef` is where the draws come from. `source` repeats the rows that have a frequency."""

    @quiet
    def __init__(self, nulls: RowNulls, y: Array, source: Array) -> None:
        self._model = model = nulls.model
        self._source, self._repeated = source, model.repeated(source)
        matrix, y = self._repeated.predictors[0].matrix, y[source]
        self._levels = _levels_of(matrix) if model.classes is None else None
        self._totals = None if self._levels is None else self._levels.total(y)
        self.coef = estimates = nulls.estimates
        # An estimate at its limit counts too: the score there says how far beyond it the data are.
        inverse, etas = nulls.inverse_of_all(), self._repeated.etas(estimates)

        def gradient(samples: Array) -> Array:
            own = self._repeated.total(self._repeated.scores(samples, etas))
            return np.nan_to_num(own, posinf=0.0, neginf=0.0).mean(axis=0)

        observed, rng = gradient(y[None]), np.random.default_rng(zlib.crc32(y.tobytes()))
        self._strata = self._strata_at(estimates)
        for _ in range(_ROUNDS):
            gap = observed - gradient(self.draw(_DRAWS_A_ROUND, rng))
            step = inverse.times(gap[None, None])[0]
            step[:, : model.levels * (self._levels is not None)] = 0.0
            self.coef = np.clip(self.coef + step / max(np.linalg.norm(step), 1.0), *model.box)
            self._strata = self._strata_at(self.coef)

    def _strata_at(self, coef: Array) -> Strata:
        return Strata(self._model, self._model.etas(coef), self._model.known, 1, _RESOLUTION)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return responses, shape (count, rows)."""
        if self._levels is None:
            return draw_rows(self._strata, count, rng, self._source)
        pool = draw_rows(self._strata, _CANDIDATES * count + _SPARE, rng, self._source)
        misses = np.abs(self._levels.total(pool) - self._totals)
        # Shuffled, so that no replicate gets all the nearest.
        nearest = rng.permuted(np.argsort(misses, axis=0, kind="stable")[:count], axis=0)
        return np.take_along_axis(pool, nearest[:, self._levels.codes], axis=0)


def _levels_of(matrix: SplitMatrix) -> SplitMatrix | None:
    """Return the indicators of the sparse factor, its baseline included, if it is a factor."""
    if not matrix.levels:
        return None
    codes = np.where(matrix.values != 0, matrix.codes, matrix.levels)
    indicators = SplitMatrix(matrix.dense[:, :0], matrix.levels + 1, codes, np.ones(len(codes)))
    left = indicators.within_levels(matrix.values[:, None])[0]
    return indicators if np.abs(left).max() < 1e-9 * np.abs(matrix.values).max() else None
