"""`RegressionResult`: what `diagnose` returns, and `fit` for a formula with covariates."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.files.source import File
from lpstat.model.anova import TermTest, term_tests_of
from lpstat.model.predicting.answers import (
    Prediction,
    checked_interval,
    checked_request,
    predicted,
    tilt_name,
)
from lpstat.model.predicting.mean_intervals import (
    CovarianceRoot,
    intervals_of_fitted_rows,
    intervals_of_new_rows,
)
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.model.saved import regression
from lpstat.model.saved.regression import Contents
from lpstat.model.uncertainty import critical_value
from lpstat.regression.row_result import RowResult


class RegressionResult(RowResult):
    """A fitted count regression, its test and its sharpened model.

    Each row is scored in the LP basis of its own fitted null, and `coef` holds the means of those
    scores. `params` has the regression's coefficients, and then the family's other parameters.
    It is immutable and picklable, and computes nothing expensive until asked.

    Examples
    --------
    >>> import lpstat
    >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
    >>> res = lpstat.fit("visits ~ chronic + school", data=nmes, null="nb")
    >>> list(res.params.index)
    ['Intercept', 'chronic', 'school', 'size']
    """

    def predict(
        self,
        data: object = None,
        which: Prediction = "prob",
        *,
        values: ArrayLike | None = None,
        sharpened: bool | Literal["shrunk"] = True,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        size: ArrayLike | None = None,
        params: Mapping[str, object] | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame | pd.Series | RowDistribution:
        """Predict from the sharpened model, for new rows or for the fitted ones.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The covariates of new rows.
        which : {"prob", "mean", "var", "distribution"}
            ``"prob"`` gives a DataFrame with a column for each of `values`, and
            ``"distribution"`` a `RowDistribution`. The others give a Series.
        values : array_like, optional
            By default from 0 to the largest count seen, or further if the rows' probabilities
            need it to add up to within 1e-9 of 1.
        sharpened : bool or "shrunk"
            False predicts from the null, and ``"shrunk"`` from `shrunk_model`.
        exposure, offset, size : str, number or array_like, optional
            Those of the new rows; `size` is a binomial's trials. If the fit had one as a column
            name or a number, that is the default.
        params : mapping, optional
            The same, for any other parameter that the fit was given row by row.
        interval : float, optional
            With ``"mean"``, the level of a confidence interval for it, such as 0.95. The result is
            then a DataFrame with the columns `mean`, `conf_low` and `conf_high`.

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
        >>> res = lpstat.fit("visits ~ chronic", data=nmes, null="nb")
        >>> res.predict({"chronic": [0, 4]}, values=[0, 1]).shape
        (2, 2)
        """
        analysis, tilt = self._analysis, tilt_name(sharpened)
        given = checked_request(data, which, values, exposure, offset, size, params)
        if interval is not None:
            level = checked_interval(interval, which)
            if data is None:
                return self._intervals_of_fitted_rows(level)
            return intervals_of_new_rows(analysis.fitted_model, data, given, self._errors, level)
        if data is not None:
            rows = analysis.fitted_model.distribution(data, given, self._tilt_for(tilt))
        elif tilt == "shrunk":
            rows = self.shrunk_model
        else:
            rows = self.model if tilt else self.null
        return predicted(rows, which, values, analysis.response, analysis.y.max())

    def save(self, path: File) -> None:
        """Write what `predict` needs to a JSON file, which holds none of the fitted rows.

        `load_model` opens it in any later release. `path` may also be an open file.

        Raises
        ------
        ValueError
            If the formula calls a function of your own, or the family is your own and is not
            registered. A file holds no code.
        """
        analysis = self._analysis
        tilts = {"sharpened": self._tilt, "shrunk": self._shrunk_tilt}
        parts = analysis.fitted_model, analysis.described, self.params, tilts, self._errors
        regression.write(Contents(*parts), path)

    def anova(self) -> pd.DataFrame:
        """Test each term of the formulas, given all the others, as R's ``drop1`` does.

        A term that is part of an interaction is not tested.

        Returns
        -------
        DataFrame
            A row for each `term`, with its `df`, the `aic` of the model without it, and the
            chi-square `statistic` and its `pvalue`. The `method` is ``"likelihood ratio"``, or
            ``"Wald"`` if the covariance is a sandwich, or ``"none"`` if no test is possible.

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
        >>> lpstat.fit("visits ~ health + chronic", "nb", data=nmes).anova()["df"].tolist()
        [2, 1]
        """
        analysis = self._analysis
        robust = None if analysis.sandwich is None else self._covariance
        tests = term_tests_of(analysis.model, analysis.y, analysis.top, robust, self._residual_df)
        return pd.DataFrame(tests, columns=TermTest._fields)

    @cached_property
    def _errors(self) -> CovarianceRoot:
        return CovarianceRoot.of(*self._fitted, self._covariance, self._residual_df)

    def _intervals_of_fitted_rows(self, level: float) -> pd.DataFrame:
        analysis, (model, coef) = self._analysis, self._fitted
        first = np.flatnonzero(np.diff(analysis.source, prepend=-1))
        z = critical_value(1 - level, self._residual_df)
        index = analysis.rows[first]
        return intervals_of_fitted_rows(model.some(first), coef, self._covariance, z, index)

    def _tilt_for(self, name: str | None) -> Tilt:
        if name == "shrunk":
            return self._shrunk_tilt
        return self._tilt if name else UNSHARPENED
