"""`Blend`: an average of fitted regressions, times a tilt that the rows share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.model.design import Predictor
from lpstat.model.regression import Classes, Regression
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.reach import reach_of
from lpstat.model.rows.strata import EXACT
from lpstat.model.rows.tabulation import Tabulation, cell_edges
from lpstat.model.rows.tilt import UNSHARPENED, Tilt, with_cuts
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.masses import columns, take
from lpstat.nulls.wrappers.mixture import Component, Mixture, component_name
from lpstat.regression.advice.covariates import IDENTITY, MAIN, Covariates
from lpstat.regression.advice.remedies import Specification

# Enough for a mean to about 0.1%, even under a long tail.
_MEAN_CELLS, _MEAN_DEPTH = 24, 22.0
# As many cells for a row however few rows there are, since each is costly in an average.
_RESOLUTION = EXACT._replace(budget=0)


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
        """Return a regression in which every value is known, and the predictor plays no part."""
        return Regression(self.family, (Predictor("", IDENTITY),), {}, 1.0, classes)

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

    def distribution(self, index: pd.Index, tilt: Tilt, classes: Classes | None) -> RowDistribution:
        model, unused = self.regression(classes), [np.zeros(len(self))]
        return RowDistribution(model, unused, self.values, index, tilt, _RESOLUTION)


def averaged(weights: Sequence[float], parts: Sequence[RowLaws]) -> RowLaws:
    if len(parts) == 1:
        return parts[0]
    family = Mixture([Component(w, p.family, {}) for w, p in zip(weights, parts, strict=True)])
    family.name, family.title = parts[0].family.name, f"averaged {title_of(parts[0].family)}"
    values = {component_name(k, n): v for k, p in enumerate(parts) for n, v in p.values.items()}
    return RowLaws(family, values)


class Member(NamedTuple):
    """A fitted regression that can predict any rows."""

    spec: Specification
    coef: Array
    #: The least and greatest value of each predictor less its offset; None leaves them free.
    ranges: Array | None = None
    #: Multiplies the main offset: the mean grows as the exposure to this power.
    power: float = 1.0

    def laws(self, rows: Covariates) -> RowLaws:
        model = self.spec.on(rows.with_offset(self.power * rows.designs[MAIN].offset))
        return RowLaws.of(model, self.bounded(model, model.etas(self.coef[None])))

    def bounded(self, model: Regression, etas: Sequence[Array]) -> list[Array]:
        if self.ranges is None:
            return list(etas)
        parts = zip(model.predictors, etas, self.ranges, strict=True)
        return [np.clip(eta - p.offset, *ends) + p.offset for p, eta, ends in parts]


class Blend(NamedTuple):
    #: None stands for a null that was given row by row, and is not fitted here.
    members: tuple[Member | None, ...]
    weights: tuple[float, ...]
    tilt: Tilt = UNSHARPENED

    def laws(self, rows: Covariates, null: RowLaws) -> RowLaws:
        parts = [null if member is None else member.laws(rows) for member in self.members]
        return averaged(self.weights, parts)
