"""`Blend`: an average of fitted regressions, times a tilt that the rows share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.model.building import trials_parameter
from lpstat.model.predicting.fitted import ComponentModel
from lpstat.model.predicting.new_rows import ModelInputs
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws, averaged
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle
from lpstat.regression.advice.covariates import MAIN, SIDE, Covariates
from lpstat.regression.advice.remedies import Specification

# Neither side of a hurdle is given less of a chance.
_SELDOM = 1e-15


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

    @quiet
    def beyond(self, rows: Covariates, ends: tuple[float, float]) -> RowLaws:
        """Do as `laws`, with means that follow the offset wherever it lies outside `ends`.

        A hurdle's do not by themselves, as its positive counts are at least 1. Its zeros make up
        for that.
        """
        laws, offset = self.laws(rows), rows.designs[MAIN].offset
        nearest = np.clip(offset, ends[0], ends[1] if rows.trials is None else np.inf)
        if not isinstance(self.spec.bare, Hurdle) or np.all(nearest == offset):
            return laws
        wanted = self.laws(rows.with_offset(nearest)).means() * np.exp(offset - nearest)
        zero = 1 - (1 - laws.values[ZERO]) * np.nan_to_num(wanted / laws.means(), nan=1.0)
        zero = np.clip(zero, np.minimum(laws.values[ZERO], _SELDOM), 1 - _SELDOM)
        return RowLaws(laws.family, {**laws.values, ZERO: zero})

    def as_component(self, rows: Covariates, inputs: ModelInputs) -> ComponentModel:
        """Put it in terms of the user's columns. `rows` are the fitted ones."""
        model = self.spec.on(rows.with_offset(self.power * rows.designs[MAIN].offset))
        trials = trials_parameter(model.family)
        given = {name: name for name in model.known if name in inputs.needs}
        if self.spec.links is None:
            given = {trials: inputs.trials} if trials and inputs.trials else {}
        etas = self.bounded(model, model.etas(self.coef[None]))
        component, equations = ComponentModel.of(model, self.coef, etas, given), {}
        factors = {MAIN: self.power * self.spec.sign * inputs.exposure_sign, SIDE: 0.0}
        for place, (name, source) in enumerate(self.spec.sources.items()):
            if name in component.equations:
                equations[name] = component.equations[name]._replace(
                    design=inputs.main if source in factors else source,
                    offset_factor=factors.get(source, 1.0),
                    limits=(-np.inf, np.inf) if self.ranges is None else tuple(self.ranges[place]),
                )
        return component._replace(equations=equations)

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

    def laws(
        self, rows: Covariates, null: RowLaws, ends: tuple[float, float] = (-np.inf, np.inf)
    ) -> RowLaws:
        parts = [null if member is None else member.beyond(rows, ends) for member in self.members]
        return averaged(self.weights, parts)
