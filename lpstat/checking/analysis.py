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
    #: With draws: the observed counts, and then those.
    pooled: Array | None = None
    #: With means: the `null` and the `params`, of which an array is only marked by `...`.
    null: object = None
    params: Mapping[str, object] = field(default_factory=dict)

    @cached_property
    def fits(self) -> RowFits:
        if self.pooled is None:
            return super().fits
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
def check_possible(
    laws: Forecasts, model: Regression, coef: Array, y: Array, index: pd.Index
) -> None:
    """Use the values as they were given: a link keeps a mean of 0 a little above it."""
    values = model.values([eta[0] for eta in model.etas(coef)]) | laws.values
    logs = np.broadcast_to(guarded_logpmf(laws.family, y, values), y.shape)
    mean = laws.values.get("mean")
    impossible = (logs == -np.inf) if mean is None else (logs == -np.inf) | (mean == 0) & (y > 0)
    if impossible.any():
        raise DataError(
            f"The count {y[impossible][0]:.0f}{where(impossible, index)} is impossible: its "
            "prediction gives it probability 0, which refutes the model with no test. Correct the "
            "count, or to see the rest, give it a small probability, as by a floor under the means."
        )
    check_defined(model, coef, index)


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
