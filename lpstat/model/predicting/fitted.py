"""`FittedModel`: all that it takes to predict new rows, and nothing of the rows that were fitted.

It is a weighted average of families, whose parameters are functions of the user's own columns. A
plain regression has one component. A saved model is this, written down.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quiet
from lpstat.errors import DataError, warn
from lpstat.limits import MAX_COUNT
from lpstat.model.building import known_values, main_parameter
from lpstat.model.links import Link
from lpstat.model.predicting.new_rows import ModelInputs, NewRows
from lpstat.model.regression import Classes, Regression
from lpstat.model.rows.averages import RowLaws, averaged
from lpstat.model.rows.distribution import RowDistribution, with_certain_zeros
from lpstat.model.rows.strata import EXACT
from lpstat.model.rows.tilt import Tilt
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.masses import guarded_logpmf


class Equation(NamedTuple):
    """link(parameter) = X `coef`, held within `limits`, plus a multiple of the design's offset."""

    link: Link
    design: str
    #: For the user's columns. An aliased one has 0.
    coef: Array
    offset_factor: float = 1.0
    limits: tuple[float, float] = (-math.inf, math.inf)

    def eta(self, rows: NewRows) -> Array:
        line = np.clip(rows.matrices[self.design] @ self.coef, *self.limits)
        factor: Array | float = self.offset_factor
        if abs(self.offset_factor) not in (0, 1) and "exposure" in rows.given:
            # No exposure gives no counts, whatever power the other exposures have.
            factor = np.where(rows.given["exposure"] > 0, factor, 1.0)
        return np.asarray(line + factor * rows.offsets[self.design])


class ComponentModel(NamedTuple):
    weight: float
    family: Family
    #: The value of every parameter. For one that varies by row it is only a typical one.
    values: Mapping[str, float]
    #: The main one comes first.
    equations: Mapping[str, Equation]
    #: For each parameter that new rows must give: its name among the model's `needs`.
    given: Mapping[str, str]

    @classmethod
    @quiet
    def of(
        cls, model: Regression, coef: Array, etas: Sequence[Array], given: Mapping[str, str]
    ) -> Self:
        """Take a regression on its fitted rows, whose predictors there are `etas`."""
        typical = model.values([np.asarray(np.mean(eta)) for eta in etas])
        values = {
            p.name: float(np.round(middle) if p.integer else middle)
            for p in model.family.parameters
            for own in [typical[p.name]]
            for middle in [np.clip(np.mean(own), np.min(own), np.max(own))]
        }
        equations = {
            p.name: Equation(p.link, p.name, p.transform @ coef[block])
            for p, block in zip(model.predictors, model.blocks, strict=True)
            if not p.constant
        }
        return cls(1.0, model.family, values, equations, given)

    @quiet
    def on(self, rows: NewRows) -> RowLaws:
        """Return the family with its parameters in each row."""
        values = {name: np.broadcast_to(v, len(rows.index)) for name, v in self.values.items()}
        values |= {name: own.link.value(own.eta(rows)) for name, own in self.equations.items()}
        for name, need in self.given.items():
            values[name] = known_values(self.family, name, rows.given[need])
        lowest = np.broadcast_to(self.family.support(values)[0], len(rows.index)).astype(float)
        if (undefined := np.isnan(guarded_logpmf(self.family, lowest, values))).any():
            raise DataError(
                f"The {title_of(self.family)} null has no distribution for row "
                f"{rows.index[undefined.argmax()]}, which lies too far from the fitted rows. Check "
                "its values, or use another null."
            )
        main = main_parameter(self.family).name
        if main in self.equations and (far := values[main] > MAX_COUNT).any():
            warn(
                f"Row {rows.index[far.argmax()]} lies so far from the fitted rows that its counts "
                f"are beyond the limit of {MAX_COUNT}. Its predictions mean nothing: check its "
                "values."
            )
        return RowLaws(self.family, values)


@dataclass(frozen=True, eq=False)
class FittedModel:
    inputs: ModelInputs
    components: tuple[ComponentModel, ...]
    classes: Classes | None
    response: str
    #: The largest count that was seen, up to which probabilities are listed by default.
    largest: float
    #: A recommendation's tail may be very long, and its average is costly to lay out.
    is_recommendation: bool = False

    def distribution(
        self, data: object, given: Mapping[str, object], tilt: Tilt
    ) -> RowDistribution:
        rows = self.inputs.read(data, given)
        found = self.averaged([own.on(rows) for own in self.components], rows.index, tilt)
        return with_certain_zeros(found, rows.always_zero(found.mean))

    def averaged(self, parts: Sequence[RowLaws], index: pd.Index, tilt: Tilt) -> RowDistribution:
        """Return the distributions of rows in which the components are `parts`."""
        whole = averaged([own.weight for own in self.components], parts)
        if self.is_recommendation:
            return whole.distribution(index, tilt, self.classes)
        return whole.distribution(index, tilt, self.classes, EXACT)
