"""`RegressionResult`: what `diagnose` returns, and `fit` for a formula with covariates."""

from collections.abc import Mapping
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from lpstat.errors import check_choice
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.regression.prediction import Prediction, checked_request, predicted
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

        Examples
        --------
        >>> import lpstat
        >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
        >>> res = lpstat.fit("visits ~ chronic", data=nmes, null="nb")
        >>> res.predict({"chronic": [0, 4]}, values=[0, 1]).shape
        (2, 2)
        """
        if isinstance(sharpened, str):
            check_choice("sharpened= option", sharpened, ("shrunk",))
        analysis = self._analysis
        given = checked_request(data, which, values, exposure, offset, size, params)
        if data is not None:
            tilt = self._tilt_for(sharpened)
            rows = RowDistribution(analysis.model, *analysis.new_rows(data, **given), tilt)
        elif sharpened == "shrunk":
            rows = self.shrunk_model
        else:
            rows = self.model if sharpened else self.null
        return predicted(rows, which, values, analysis)

    def _tilt_for(self, sharpened: bool | Literal["shrunk"]) -> Tilt:
        if sharpened == "shrunk":
            return self._shrunk_tilt
        return self._tilt if sharpened else UNSHARPENED
