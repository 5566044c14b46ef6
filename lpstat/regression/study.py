"""`Study`: one response, its fitted regression, and what is needed to speak of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import whole_numbers
from lpstat.engine.options import Options, check_rank
from lpstat.errors import DataError, warn
from lpstat.limits import MAX_SCORES
from lpstat.regression.inputs.columns import complete_rows, frame_of, total_offset
from lpstat.regression.likelihood.model import Regression
from lpstat.regression.likelihood.newton import Maximum
from lpstat.regression.likelihood.parameters import cautions, check_maximum
from lpstat.regression.scoring.scores import RowFits


class Coder(Protocol):
    """Turns a frame of `columns` into a design matrix for each linear predictor."""

    columns: Sequence[str]

    def __call__(self, frame: pd.DataFrame) -> list[Array]: ...


@dataclass(frozen=True, eq=False)
class Study:
    model: Regression
    y: Array
    top: Maximum
    options: Options
    response: str
    #: What was fitted, as a formula or in words.
    described: str
    #: A row for each of the user's rows that is in use, under the user's own index.
    covariates: pd.DataFrame
    #: The row of `covariates` that each count belongs to; a frequency repeats a row.
    source: Array
    coder: Coder
    #: For each of exposure, offset and size that new rows need: its column or number, if known.
    needs: dict[str, Any]
    #: Marks the user's rows that are in use.
    kept: Array
    dropped: int = 0
    notes: Sequence[str] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "fits"}

    @cached_property
    def fits(self) -> RowFits:
        return RowFits(self.model, self.y[None], self.top, self.options.m)

    @property
    def rows(self) -> pd.Index:
        """The user's name for the row of each count."""
        return self.covariates.index[self.source]

    def checked(self) -> "Study":
        """Raise or warn about the estimates, and settle `m` as a plain fit does."""
        check_maximum(self.model, self.top)
        for caution in cautions(self.model, self.top):
            warn(caution)
        study, listed = self, self.options.highest_listed
        if max(self.options.m or 0, listed) * len(self.y) > MAX_SCORES:
            raise ValueError(
                f"So many orders on {len(self.y)} rows are beyond the limit of {MAX_SCORES} for "
                "their product. Lower m or select."
            )
        if self.options.m is None and listed and listed > self.fits.order[0]:
            study = replace(self, options=self.options._replace(m=listed))
        if study.options.m is not None:
            check_rank(study.options, int(study.fits.order[0]))
        return study

    def fitted_rows(self) -> tuple[list[Array], dict[str, Array], pd.Index]:
        """Return the predictors and known values of the user's rows, each once, and their index."""
        first = np.flatnonzero(np.diff(self.source, prepend=-1))

        def once(values: Array) -> Array:
            return np.broadcast_to(values, (1, len(self.y)))[0, first]

        known = {name: once(values) for name, values in self.model.known.items()}
        return [once(eta) for eta in self.model.etas(self.top.coef)], known, self.rows[first]

    def new_rows(self, data: Any, **given: Any) -> tuple[list[Array], dict[str, Array], pd.Index]:
        """Do the same for new rows."""
        for name, value in given.items():
            if value is not None and name not in self.needs:
                raise ValueError(f"The model was fitted with no {name}, so leave {name}= out.")
        wanted = {k: default if given[k] is None else given[k] for k, default in self.needs.items()}
        for name in [name for name, value in wanted.items() if value is None][:1]:
            raise ValueError(
                f"The model was fitted with {name} values, so new rows need theirs. Pass {name}=, "
                "as a number, an array or a column name."
            )
        frame, extras = frame_of(data, self.coder.columns, wanted)
        if not len(frame):
            raise DataError("There are no rows to predict. Pass at least one.")
        complete_rows([frame, extras], "Fill it in, or remove the row.")
        matrices, etas = iter(self.coder(frame)), []
        for predictor, block in zip(self.model.predictors, self.model.blocks, strict=True):
            matrix = next(matrices) if predictor.link else np.ones((len(frame), 1))
            etas.append(matrix @ (predictor.transform @ self.top.coef[0, block]))
        etas[0] = etas[0] + total_offset(extras)
        known = {name: np.full(len(frame), values[0]) for name, values in self.model.known.items()}
        if "size" in extras:
            known["size"] = whole_numbers(extras["size"].to_numpy(), "size").astype(float)
        return etas, known, frame.index
