"""`Pooled`: a two-way table, with the pooled sample as the null of every row."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from lpstat.classical._expansion import basis_of
from lpstat.classical._inputs import Crossed
from lpstat.classical._pvalues import Reference
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.report.numbers import expected_count

# numpy's hypergeometric sampler stops here.
_LARGEST_URN = 10**9 - 1
_LARGEST_SHUFFLE = 5 * 10**7
# A table is drawn cell by cell, in a Python loop.
_LOOPED_CELLS = 2500


class Margins:
    """The totals of a two-way table, which permuting the observations leaves as they are."""

    def __init__(self, sizes: Array, totals: Array) -> None:
        self.sizes, self.totals = sizes.astype(np.int64), totals.astype(np.int64)
        self.nobs, self.cells = int(self.sizes.sum()), len(sizes) * len(totals)
        self._by_cell = self.cells <= min(_LOOPED_CELLS, self.nobs / 4)
        self.slots = self.cells if self._by_cell else self.nobs

    def draw_tables(self, size: int, rng: np.random.Generator) -> Array:
        """Return random tables with these margins, shape (size, rows, columns)."""
        rows, columns = len(self.sizes), len(self.totals)
        if not self._by_cell:
            cell = self._shuffled(np.arange(columns), size, rng)
            cell += np.repeat(np.arange(rows) * columns, self.sizes)
            cell += np.arange(size)[:, None] * self.cells
            return np.bincount(cell.ravel(), minlength=size * self.cells).reshape(-1, rows, columns)
        self._check_size(_LARGEST_URN)
        tables = np.empty((size, rows, columns), dtype=np.int64)
        urn = np.tile(self.totals, (size, 1))
        for row in range(rows - 1):
            wanted, later = np.full(size, self.sizes[row]), urn.sum(axis=1)
            for column in range(columns):
                later -= urn[:, column]
                tables[:, row, column] = drawn = rng.hypergeometric(urn[:, column], later, wanted)
                wanted -= drawn
            urn -= tables[:, row]
        tables[:, -1] = urn
        return tables

    def draw_means(self, scores: Array, size: int, rng: np.random.Generator) -> Array:
        """Return each row's mean of the columns' `scores` in random tables, shape (size, rows)."""
        if self._by_cell:
            return self.draw_tables(size, rng) @ scores / self.sizes
        starts = np.cumsum(self.sizes) - self.sizes
        return np.add.reduceat(self._shuffled(scores, size, rng), starts, axis=1) / self.sizes

    def _shuffled(self, by_column: Array, size: int, rng: np.random.Generator) -> Array:
        self._check_size(_LARGEST_SHUFFLE)
        values = np.tile(np.repeat(by_column, self.totals), (size, 1))
        return rng.permuted(values, axis=1, out=values)

    def _check_size(self, limit: int) -> None:
        if self.nobs > limit:
            raise ValueError(
                f"{self.nobs} observations are too many to permute in this table; the limit is "
                f"{limit}. Leave n_resamples out."
            )


class Pooled:
    """Samples as rows, and their ordered values as columns."""

    def __init__(self, crossed: Crossed) -> None:
        self.crossed = crossed
        self.sizes = np.bincount(crossed.row, crossed.freq)
        self.totals = np.bincount(crossed.column, crossed.freq)
        self.margins = Margins(self.sizes, self.totals)
        self.nobs = self.margins.nobs
        if len(self.totals) < 2:
            raise DataError(
                f"All {self.nobs} observations have the same value, so there is nothing to "
                "compare. The test needs two or more distinct values."
            )
        self.p = self.totals / self.nobs

    @cached_property
    def first_order(self) -> Array:
        """T_1 of the pooled sample, by column: the standardised mid-rank."""
        return basis_of(self.p, 1)[0]

    def means(self, scores: Array) -> Array:
        """Return each row's mean of the columns' `scores`."""
        crossed = self.crossed
        return np.bincount(crossed.row, crossed.freq * scores[crossed.column]) / self.sizes

    def reference(self, statistic: Callable[[Array], Array]) -> Reference:
        """Return the permutation distribution of a function of the rows' LP_1."""
        draw = partial(_permuted, self.margins, self.first_order, statistic)
        return Reference(draw, self.margins.slots, "permutation")

    def by_sample(self, coef: Array) -> pd.DataFrame:
        """Label LP coefficients, shape (rows, orders)."""
        samples = pd.Index(self.crossed.row_labels, name="sample", tupleize_cols=False)
        return pd.DataFrame(coef, samples, pd.RangeIndex(1, coef.shape[1] + 1, name="order"))

    def doubt(self, size: float, if_small: str) -> str:
        """Say why a normal law suits T_1 summed over `size` observations poorly, if it does."""
        if size < 10:
            return if_small
        # Ties put the sum on a coarse lattice. The limits come from the study of the level.
        varied = size * (1 - self.p.max())
        if varied < (30 if self.p @ self.p > 0.4 else 7):
            return f"There are many ties, with an effective sample size of {expected_count(varied)}"
        return ""


def _permuted(
    margins: Margins,
    scores: Array,
    statistic: Callable[[Array], Array],
    size: int,
    rng: np.random.Generator,
) -> Array:
    return statistic(margins.draw_means(scores, size, rng))


def combination(weights: Array, coef: Array) -> Array:
    return coef @ weights


def mid_ranks(totals: Array) -> Array:
    return np.cumsum(totals) - (totals - 1) / 2
