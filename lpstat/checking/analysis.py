"""`CheckAnalysis`: a regression whose main predictor is given, and has nothing to estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lpstat.checking.forms import Forecasts
from lpstat.checking.ranking import RankedFits
from lpstat.checking.rows import where
from lpstat.core.arrays import Array, quiet
from lpstat.errors import DataError
from lpstat.limits import MAX_COUNT
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.regression import Regression
from lpstat.nulls.adapters.by_row import ByRow
from lpstat.nulls.masses import guarded_logpmf
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.scoring.fits import RowFits


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckAnalysis(RegressionAnalysis):
    """With draws, `model` is their smoothed law, and `fits.model` pools them with `y`."""

    #: The argument that held the predictions.
    argument: str
    #: Marks the rows whose count was given probability 0.
    refuted: Array
    #: With draws: the observed counts, and then those.
    pooled: Array | None = None
    #: With means: the `null` and the `params`, of which an array is only marked by `...`.
    null: object = None
    params: Mapping[str, object] = field(default_factory=dict)

    @cached_property
    def independent_fits(self) -> RowFits:
        if self.pooled is None:
            return super().independent_fits
        return RankedFits.observed(self.pooled, self.options)

    @property
    def title(self) -> str:
        return self.model.title


def regression_of(laws: Forecasts, rows: int, unit: float) -> Regression:
    """Hold what is given. Each parameter that is left is one estimated number."""
    by_name = {parameter.name: parameter for parameter in laws.family.parameters}
    predictors, known = list[Predictor](), {}
    for name, values in laws.values.items():
        if not predictors or (len(values) > 1 and not by_name[name].integer):
            predictors.append(Predictor.given(by_name[name], np.broadcast_to(values, rows)))
        else:
            known[name] = values
    free = (parameter for name, parameter in by_name.items() if name not in laws.values)
    predictors += [Predictor(p.name, Link.for_constant(p)) for p in free]
    return Regression(laws.family, tuple(predictors), known, unit)


@quiet
def refuted_rows(
    laws: Forecasts, model: Regression, coef: Array, y: Array, index: pd.Index
) -> Array:
    """Mark the counts that were given probability 0, and refuse any outside its row's range.

    `model` has a mean of 0 a little above it, so the rest of the analysis can go on.
    """
    values = model.values([eta[0] for eta in model.etas(coef)])
    low, high = laws.family.support(values | laws.values)
    refuted = np.isneginf(guarded_logpmf(laws.family, y, values | laws.values)) | laws.refuted
    if "mean" in laws.values:
        refuted = refuted | (laws.values["mean"] == 0) & (y > 0)
    refuted = np.broadcast_to(refuted, y.shape)
    outside = refuted & (np.isneginf(model.log_probability(y, values)) | (y < low) | (y > high))
    if outside.any():
        raise DataError(
            f"The count {y[outside][0]:.0f}{where(outside, index)} is impossible: it is not among "
            "the values that its prediction covers, which refutes the model with no test. Correct "
            "the count, or to see the rest, leave the row out."
        )
    check_defined(model, coef, index)
    return refuted


@quiet
def check_defined(model: Regression, coef: Array, index: pd.Index) -> None:
    values = model.values([eta[0] for eta in model.etas(coef)])
    lowest = np.asarray(model.family.support(values)[0], dtype=float)
    moments = None if isinstance(model.family, ByRow) else model.family.mean_and_variance(values)
    if moments and (huge := np.broadcast_to(moments[0] > MAX_COUNT, len(index))).any():
        raise DataError(
            f"The predicted mean{where(huge, index)} is beyond the limit of {MAX_COUNT}. Check the "
            "model, or count in larger units."
        )
    undefined = np.broadcast_to(np.isnan(model.log_probability(lowest, values)), len(index))
    if undefined.any():
        raise DataError(
            f"No {model.title} distribution matches the prediction{where(undefined, index)}. "
            "Check it and the other parameters, or use another null."
        )
