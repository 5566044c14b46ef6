"""`RegressionAnalysis`: one response, its fitted regression, and the names of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lpstat.audience import worded
from lpstat.core.arrays import Array
from lpstat.data.counts import Counts
from lpstat.data.table import merge_rows
from lpstat.engine.options import Options, check_rank
from lpstat.errors import DataError, warn
from lpstat.limits import MAX_SCORES
from lpstat.model.building import known_values, trials_parameter
from lpstat.model.formula.coding import Coder, offset_key
from lpstat.model.inputs.columns import complete_rows, frame_of, total_offset
from lpstat.model.inputs.structure import Structure
from lpstat.model.newton import Maximum
from lpstat.model.parameters import cautions, check_maximum, warn_if_inestimable
from lpstat.model.regression import Regression
from lpstat.nulls.base import Params
from lpstat.regression.advice.arguments import Arguments
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign


@dataclass(frozen=True, eq=False)
class RegressionAnalysis:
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
    #: For each exposure, offset or parameter that new rows need: its column or number, if known.
    needs: dict[str, object]
    #: Marks the user's rows that are in use.
    kept: Array
    dropped: int = 0
    notes: Sequence[str] = ()
    #: Observations that were left out because their exposure and their count are both 0.
    unexposed: int = 0
    #: -1 if a larger predictor means smaller counts, so that more exposure must lower it.
    exposure_sign: float = 1.0
    #: The formula's own variables, row for row, if `covariates` are the columns of its design.
    variables: pd.DataFrame = field(default_factory=pd.DataFrame)
    structure: Structure = field(default_factory=Structure)
    #: How the user asked for it, from which a call for another family is written.
    arguments: Arguments = field(default_factory=Arguments)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "fits"}

    @cached_property
    def fits(self) -> RowFits:
        design = RowDesign(self.model, self.options.m, self.options.select)
        fits = RowFits(design, self.y[None], self.top)
        if not fits.nulls.usable[0]:
            raise ValueError(
                f"The probabilities of the {self.model.title} null do not add up to 1 in every "
                "row, or have peaks too far apart to find. Check its logpmf and "
                f"support{worded(' with lpstat.testing.check_family')}."
            )
        return fits

    @cached_property
    def counts(self) -> Counts:
        x, freq = np.unique(self.y, return_counts=True)
        high = x if self.model.classes is None else self.model.classes.upper_end(x)
        table = merge_rows(x, high, freq)._replace(listed=None, dropped=self.dropped)
        return Counts(table, name=self.response)

    @property
    def title(self) -> str:
        """What is tested, as in "the <title> model"."""
        return f"{self.model.title} regression"

    @property
    def order(self) -> int:
        return int(self.fits.nulls.order[0])

    @property
    def rows(self) -> pd.Index:
        """The user's name for the row of each count."""
        return self.covariates.index[self.source]

    def checked(self) -> "RegressionAnalysis":
        """Raise or warn about the estimates, and settle `m` as a plain fit does."""
        check_maximum(self.model, self.y, self.top, self.rows)
        for caution in cautions(self.model, self.y, self.top):
            warn(caution)
        analysis, listed = self, self.options.highest_listed
        if max(self.options.m or 0, listed) * len(self.y) > MAX_SCORES:
            raise ValueError(
                f"So many orders on {len(self.y)} rows are beyond the limit of {MAX_SCORES} for "
                "their product. Lower m or select."
            )
        if self.options.m is None and listed and listed > self.fits.nulls.order[0]:
            analysis = replace(self, options=self.options._replace(m=listed))
        if analysis.options.m is not None:
            check_rank(analysis.options, int(analysis.fits.nulls.order[0]))
        return analysis

    def fitted_rows(self) -> tuple[list[Array], dict[str, Array], pd.Index]:
        """Return the predictors and known values of the user's rows, each once, and their index."""
        first = np.flatnonzero(np.diff(self.source, prepend=-1))

        def once(values: Array) -> Array:
            return np.broadcast_to(values, (1, len(self.y)))[0, first]

        known = {name: once(values) for name, values in self.model.known.items()}
        return [once(eta) for eta in self.model.etas(self.top.coef)], known, self.rows[first]

    def new_rows(
        self, data: object, **given: object
    ) -> tuple[list[Array], dict[str, Array], pd.Index]:
        """Do the same for new rows."""
        for name, value in given.items():
            if value is not None and name not in self.needs:
                raise ValueError(f"The model was fitted with no {name}, so leave {name}= out.")
        wanted = {
            k: default if given.get(k) is None else given[k] for k, default in self.needs.items()
        }
        trials = trials_parameter(self.model.family)
        if trials and given.get(trials) is None and (own := self.coder.trials_in(data)) is not None:
            wanted[trials] = own
        if lacking := [name for name, value in wanted.items() if value is None]:
            name = lacking[0]
            how = (
                f"{name}="
                if name in ("exposure", "offset", "size")
                else f'params={{"{name}": ...}}'
            )
            raise ValueError(
                f"The model was fitted with {name} values, so new rows need theirs. Pass {how}, "
                "as a number, an array or a column name."
            )
        frame, extras = frame_of(data, self.coder.columns, wanted)
        if not len(frame):
            raise DataError("There are no rows to predict. Pass at least one.")
        complete_rows([extras], "Fill it in, or remove the row.")
        matrices, etas = self.coder(frame), []
        warn_if_inestimable(self.model, matrices, frame.index)
        for predictor, block in zip(self.model.predictors, self.model.blocks, strict=True):
            matrix = np.ones((len(frame), 1)) if predictor.constant else matrices[predictor.name]
            etas.append(matrix @ (predictor.transform @ self.top.coef[0, block]))
            if offset_key(predictor.name) in matrices:
                etas[-1] += matrices[offset_key(predictor.name)].sum(axis=1)
        etas[0] = etas[0] + total_offset(extras, self.exposure_sign)
        known = {
            name: known_values(self.model.family, name, extras[name])
            if name in extras
            else np.full(len(frame), values[0])
            for name, values in self.model.known.items()
        }
        self._check_defined(self.model.values(etas, known), frame.index)
        return etas, known, frame.index

    def _check_defined(self, values: Params, rows: pd.Index) -> None:
        with np.errstate(all="ignore"):
            lowest = np.broadcast_to(self.model.family.support(values)[0], len(rows)).astype(float)
            undefined = np.isnan(self.model.ungrouped.log_probability(lowest, values))
        if undefined.any():
            raise DataError(
                f"The {self.model.title} null has no distribution for row "
                f"{rows[undefined.argmax()]}, which lies too far from the fitted rows. Check its "
                "values, or use another null."
            )
