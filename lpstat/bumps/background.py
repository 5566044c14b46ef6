"""The null as a background: on cells that suit a search, and refitted without some of them."""

import dataclasses
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.covariance import orthonormal_scores
from lpstat.engine.frequencies import Tables
from lpstat.engine.tables.fits import Fits, fit_tables
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.nulls.cells import Cells

# A cell that is possible must keep some probability. This can only understate a significance.
_LEAST_PROBABILITY = 1e-150
# A refit has settled when a step moves no expected count by this many standard errors.
_SETTLED = 0.005
_MOST_STEPS = 200


def has_merged_cells(fits: Fits) -> bool:
    """Whether lpstat joined values that are likely enough to matter."""
    design = fits.design
    likely = fits.nulls.p[0] * fits.nobs[0] > 1e-6
    return design.classes is None and bool((design.cells.wide & likely).any())


def on_at_most(fits: Fits, limit: int) -> Fits:
    """Move a single fit onto at most `limit` cells, none of which the data singled out."""
    design = fits.design
    if len(design.cells) <= limit and not has_merged_cells(fits):
        return fits
    if not design.null.family.tabular:
        design = design.for_simulation(fits.params, fits.nobs[0], limit)
    if len(design.cells) > limit:
        edges, step = design.cells.edges, -(-len(design.cells) // limit)
        cells = Cells(np.append(edges[:-1:step], edges[-1]))
        design = dataclasses.replace(design, cells=cells, by_cell=True)
    cell = design.cells.locate(fits.design.cells.points)[None]
    return fits.under(design, Tables(fits.tables.grouped(cell, fits.index, len(design.cells))))


class Background:
    """A null that is conditional on the `kept` cells, and estimated from them alone."""

    def __init__(self, nulls: FittedNulls, freq: Array, kept: Array) -> None:
        self.nulls, self.freq, self.kept = nulls, freq, kept
        self.nobs = float(freq[kept].sum())
        shape = np.maximum(nulls.p[0], _LEAST_PROBABILITY) * np.isfinite(nulls.log_p[0])
        share = max(shape[kept].sum(), _LEAST_PROBABILITY)
        #: Probabilities within the kept cells, and 0 elsewhere.
        self.p = shape * kept / share
        #: Expected counts in every cell, kept or not.
        self.expected = self.nobs * shape / share

    @classmethod
    def of(cls, fits: Fits) -> "Background":
        freq = fits.tables.freq[0]
        return cls(fits.nulls, freq, np.ones(len(freq), dtype=bool))

    @cached_property
    def directions(self) -> Array:
        """Orthonormal functions of the kept cells that span the scores."""
        return orthonormal_scores(self.p[None], self.nulls.directions)[0]

    def residuals(self, freq: Array) -> Array:
        """Return counts less expected counts, after a linearised refit to each table."""
        residuals = (freq - self.expected) * self.kept
        if len(self.directions):
            residuals -= (residuals @ self.directions.T) @ (self.directions * self.p)
        return residuals

    def free_part(self, weights: Array) -> Array:
        """Take from each row of weights what the total and the estimates absorb."""
        weights = weights - (weights @ self.p)[:, None]
        return weights - (weights @ (self.directions * self.p).T) @ self.directions

    def can_keep(self, kept: Array) -> bool:
        """Whether these cells hold enough to estimate a background."""
        return int(np.count_nonzero(self.freq[kept])) > len(self.directions)

    def on(self, kept: Array) -> "Background":
        """Refit on the `kept` cells, by filling the others with what is expected there (EM)."""
        current, design = Background(self.nulls, self.freq, kept), self.nulls.design
        if not design.null.free or not self.can_keep(kept):
            return current
        for _ in range(_MOST_STEPS):
            filled = np.where(kept, self.freq, current.expected)
            fits = fit_tables(design, Tables(filled[None]), current.nulls.params)
            if fits.failed[0]:
                break
            last, current = current, Background(fits.nulls, self.freq, kept)
            change = np.sqrt(current.expected) - np.sqrt(last.expected)
            if 2 * np.linalg.norm(change) < _SETTLED:
                break
        return current

    def variance_in(self, cells: slice) -> float:
        """Return the variance of the count that this fit expects in cells that it left out."""
        expected = self.expected[cells]
        if not expected.sum():
            return 0.0
        scores = self.nulls.directions[0]
        scores = scores - (scores @ self.p)[:, None]
        lever = scores[:, cells] @ expected
        information = (scores * self.p) @ scores.T
        from_shape = lever @ np.linalg.pinv(information) @ lever if len(lever) else 0.0
        return float((expected.sum() ** 2 + from_shape) / self.nobs)
