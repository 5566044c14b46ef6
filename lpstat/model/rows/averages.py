"""A family with its parameters in each row, and weighted averages of such."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.regression import Classes, Regression
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.reach import reach_of
from lpstat.model.rows.strata import EXACT, Resolution
from lpstat.model.rows.tabulation import Tabulation, cell_edges
from lpstat.model.rows.tilt import Tilt, with_cuts
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.masses import columns, take
from lpstat.nulls.wrappers.mixture import Component, Mixture, component_name

# Enough for a mean to about 0.1%, even under a long tail.
_MEAN_CELLS, _MEAN_DEPTH = 24, 22.0
# As many cells for a row however few rows there are, since each is costly in an average.
_RESOLUTION = EXACT._replace(budget=0)

IDENTITY = Link("identity", -np.inf, np.inf)


class RowLaws(NamedTuple):
    """A family, with each of its parameters for every row."""

    family: Family
    values: Params

    @classmethod
    def of(cls, model: Regression, etas: Sequence[Array], known: Params | None = None) -> "RowLaws":
        values = {name: np.ravel(value) for name, value in model.values(etas, known).items()}
        nobs = max(map(np.size, etas))
        return cls(model.family, {name: np.broadcast_to(v, nobs) for name, v in values.items()})

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def some(self, rows: Array | slice) -> "RowLaws":
        return RowLaws(self.family, take(self.values, rows))

    def regression(self, classes: Classes | None = None) -> Regression:
        """Return a regression whose one predictor is the first of `values`, as it stands."""
        first = Predictor(next(iter(self.values)), IDENTITY)
        return Regression(self.family, (first,), {}, 1.0, classes)

    @quiet
    def tabulated(
        self,
        cells: int,
        depth: float,
        order: int = 1,
        cuts: Array | None = None,
        classes: Classes | None = None,
    ) -> Tabulation:
        """Lay every row on at most this many cells of its own, split further at `cuts`."""
        reach = reach_of(self.family, self.values, depth)
        edges = cell_edges(reach, int(min(cells, (reach.high - reach.low).max() + 1)))
        if cuts is not None and (np.diff(edges) > 1).any():
            edges = with_cuts(edges, cuts)
        rows = slice(0, len(self))
        return Tabulation(self.regression(classes), rows, columns(self.values), edges, order)

    @quiet
    def exact_means(self) -> Array | None:
        moments = self.family.mean_and_variance(self.values)
        return None if moments is None else np.broadcast_to(moments[0], len(self))

    def means(self, block: int = 2**12) -> Array:
        if (exact := self.exact_means()) is not None:
            return exact
        parts = (self.some(slice(first, first + block)) for first in range(0, len(self), block))
        tables = (part.tabulated(_MEAN_CELLS, _MEAN_DEPTH) for part in parts)
        return np.concatenate([table.mean_and_variance()[0] for table in tables])

    def distribution(
        self,
        index: pd.Index,
        tilt: Tilt,
        classes: Classes | None,
        resolution: Resolution = _RESOLUTION,
    ) -> RowDistribution:
        model, first = self.regression(classes), next(iter(self.values.values()))
        return RowDistribution(model, [first], self.values, index, tilt, resolution)


def averaged(weights: Sequence[float], parts: Sequence[RowLaws]) -> RowLaws:
    if len(parts) == 1:
        return parts[0]
    family = Mixture([Component(w, p.family, {}) for w, p in zip(weights, parts, strict=True)])
    family.name, family.title = parts[0].family.name, f"averaged {title_of(parts[0].family)}"
    values = {component_name(k, n): v for k, p in enumerate(parts) for n, v in p.values.items()}
    return RowLaws(family, values)
