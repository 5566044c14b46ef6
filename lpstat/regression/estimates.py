"""`RowEstimates`: a regression's parameters, their covariance, intervals and tests."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import check_choice, check_level, warn
from lpstat.model import parameters
from lpstat.model.covariance import coefficient_covariance
from lpstat.model.inputs.weights import sandwich_for
from lpstat.model.parameters import Estimate
from lpstat.model.regression import Regression
from lpstat.model.sandwich import CovType, Sandwich
from lpstat.model.uncertainty import critical_value
from lpstat.regression.answering import RowAnswers
from lpstat.report import coefficients
from lpstat.report.coefficients import ParameterRow
from lpstat.report.numbers import plural

# With fewer clusters, a sandwich is well known to be too small.
_FEW_CLUSTERS = 30


class RowEstimates(RowAnswers):
    """The part of a `RowResult` that is about the estimates."""

    @property
    def params(self) -> pd.Series:
        return pd.Series({e.name: e.value for e in self._estimates}, dtype=float, name="params")

    @property
    def bse(self) -> pd.Series:
        return pd.Series({e.name: e.se for e in self._estimates}, dtype=float, name="bse")

    def cov_params(self) -> pd.DataFrame:
        matrix = parameters.covariance_of(self._estimates, *self._fitted, self._covariance)
        return coefficients.covariance_frame(matrix, self.bse)

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "profile"] = "wald"
    ) -> pd.DataFrame:
        """Return confidence intervals for `params`, in the columns `lower` and `upper`.

        The ``"wald"`` interval of `size` is symmetric in its logarithm, and a parameter with no
        finite standard error gets its whole range. ``"profile"`` inverts the likelihood ratio,
        and so takes no account of `cov_type`.
        """
        check_choice("interval method", method, ("wald", "profile"))
        z, analysis = critical_value(check_level("alpha", alpha), self._residual_df), self._analysis
        if method == "profile" and analysis.sandwich is not None:
            warn(coefficients.PROFILE_IS_NOT_ROBUST)
        limits = [
            entry.wald_interval(z)
            if method == "wald"
            else parameters.profile_interval(analysis.model, analysis.y, analysis.top, entry, z)
            for entry in self._estimates
        ]
        return pd.DataFrame(limits, self.params.index, ["lower", "upper"], dtype=float)

    @property
    def _fitted(self) -> tuple[Regression, Array]:
        return self._analysis.model, self._analysis.top.coef[0]

    @cached_property
    def _covariance(self) -> Array:
        given = self._analysis.given_covariance
        return given[0] if given else self._covariance_by(self._analysis.sandwich)

    def _covariance_by(self, sandwich: Sandwich | None) -> Array:
        analysis = self._analysis
        return coefficient_covariance(analysis.model, analysis.y, analysis.top, sandwich)

    @cached_property
    def _estimates(self) -> list[Estimate]:
        analysis = self._analysis
        fitted = analysis.model, analysis.y, analysis.top
        listed = parameters.estimates(*fitted, self._covariance)
        if analysis.sandwich is None:
            return listed
        plain = parameters.covariance_of(listed, *self._fitted, self._covariance_by(None))
        least = coefficients.VANISHED * abs(plain.diagonal()) ** 0.5
        lost = [e.name for e, floor in zip(listed, least, strict=True) if e.se < floor]
        if lost:
            warn(
                f"There is no robust standard error for {parameters.first_few(lost)}: the fit "
                "leaves no variation between the clusters or rows behind it, as when each cluster "
                "has a coefficient of its own. Intervals for their means are too narrow as well. "
                "Use finer clusters, or errors that are not robust."
            )
        return [e._replace(se=math.inf, status="unknown") if e.name in lost else e for e in listed]

    @property
    def _residual_df(self) -> float:
        if given := self._analysis.given_covariance:
            return given[2]
        sandwich, model = self._analysis.sandwich, self._analysis.model
        return sandwich.degrees_of_freedom(model.nobs, model.width) if sandwich else math.inf

    @property
    def _parameter_rows(self) -> list[ParameterRow]:
        return _rows_of(self._estimates)

    def _shown_parameters(self) -> tuple[list[ParameterRow], list[str]]:
        """Return the summary's table, and what it must say about the standard errors."""
        analysis, own = self._analysis, self._parameter_rows
        if (sandwich := analysis.sandwich) is not None:
            given = analysis.given_covariance
            kind = f"statsmodels' own ({given[1]})" if given else _described(sandwich)
            return own, [f"The standard errors are {kind}.", *_cautions(sandwich)]
        if not self._rejected or analysis.model.predictors[0].held:
            return own, []
        found = {dependence.name for dependence in self._alikeness}
        cov_type: CovType = "cluster" if "cluster" in found else "HAC" if found else "HC0"
        sandwich = sandwich_for(cov_type, analysis.structure, analysis.freq)
        assert sandwich is not None
        covariance = self._covariance_by(sandwich)
        robust = _rows_of(
            parameters.estimates(analysis.model, analysis.y, analysis.top, covariance)
        )
        rows, note = coefficients.after_rejection(own, robust, cov_type, _described(sandwich))
        return rows, [note, *_cautions(sandwich)]


def _rows_of(estimates: Sequence[Estimate]) -> list[ParameterRow]:
    return [ParameterRow(e.name, e.value, e.se, e.status, e.link) for e in estimates]


def _described(sandwich: Sandwich) -> str:
    if sandwich.kind == "cluster":
        return f"robust, and clustered by {sandwich.along}"
    if sandwich.kind == "HAC":
        return f"robust, by Newey-West with {plural(sandwich.lags, 'lag')} along {sandwich.along}"
    return "robust, and allow for the weights" if sandwich.sampled else "robust"


def _cautions(sandwich: Sandwich) -> list[str]:
    if sandwich.kind != "cluster" or (count := sandwich.units.shape[0]) >= _FEW_CLUSTERS:
        return []
    return [f"With only {count} clusters, they may well be too small."]
