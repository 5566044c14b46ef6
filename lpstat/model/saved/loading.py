"""`load_model`, and the regression that it returns."""

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from lpstat.audience import ask
from lpstat.files.source import File
from lpstat.model.distribution import Distribution, median_code
from lpstat.model.predicting.answers import (
    Prediction,
    checked_interval,
    checked_request,
    predicted,
    tilt_name,
)
from lpstat.model.predicting.mean_intervals import intervals_of_new_rows
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.model.saved import model_file, one_sample, regression
from lpstat.model.saved.families import Record
from lpstat.model.saved.regression import Contents
from lpstat.model.saved.size import limited_work
from lpstat.nulls.base import title_of


class SavedRegression:
    """A regression or its recommendation, as `load_model` opens it. It can be pickled."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def params(self) -> pd.Series:
        """The `params` of the result or the recommendation that was saved."""
        return self._contents.params.copy()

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
        """Predict new rows, with the arguments of `RegressionResult.predict`.

        A recommendation has no `interval`, and no other choice of `sharpened`.
        """
        if data is None:
            raise ValueError("A saved model holds no rows. Pass those to predict as data=.")
        model, _, _, tilts, errors = self._contents
        given = checked_request(data, which, values, exposure, offset, size, params)
        tilt = tilt_name(sharpened)
        if errors is None and (interval is not None or tilt != "sharpened"):
            option = ask(sharpened=sharpened) if interval is None else ask("interval")
            raise ValueError(
                f"{option} is for a saved fit, and this is a recommendation. Leave it out, or save "
                "the fit as well."
            )
        if errors is not None and interval is not None:
            level = checked_interval(interval, which)
            return intervals_of_new_rows(model, data, given, errors, level)
        rows = model.distribution(data, given, tilts[tilt] if tilt else UNSHARPENED)
        return predicted(rows, which, values, model.response, model.largest, errors is None)

    def save(self, path: File) -> None:
        """Write it to a file again."""
        regression.write(self._contents, path)

    def __repr__(self) -> str:
        model = self._contents.model
        own = "recommendation" if model.is_recommendation else "regression"
        title = title_of(model.components[0].family)
        title = f"averaged {title}" if len(model.components) > 1 else title
        return f"<saved {title} {own}: {self._contents.description}>"


def contents_of(saved: SavedRegression) -> Contents:
    return saved._contents


def load_model(path: File) -> Any:
    """Open a model that `save` wrote. No code in the file is run.

    Returns
    -------
    Distribution or saved regression
        A model of one sample is a `Distribution`. A regression, or its recommendation, is an
        object with the original's `params`, its `predict` for new rows, and `save`.

    Raises
    ------
    DataError
        If the file is damaged, is beyond the limits on size and work, has a newer format, or needs
        a plugin that is not installed.

    Examples
    --------
    >>> import pathlib, tempfile, lpstat
    >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     lpstat.fit("visits ~ chronic", "nb", data=nmes).save(path)
    ...     model = lpstat.load_model(path)
    >>> model.predict({"chronic": [0, 4]}, "mean").round(1).tolist()
    [3.9, 9.6]
    """
    return model_file.read(path, _model)


def _model(document: Record, values: int) -> Distribution | SavedRegression:
    if document["version"] > 1:
        return SavedRegression(regression.read(document, values))
    law = one_sample.read(document, values)
    # A model that could not give its median, within the limit on work, is refused at loading.
    with limited_work(values):
        model = Distribution(law.base, law.values, law.cells, law.log_ratio, law.axis)
        median_code(model)
    return model
