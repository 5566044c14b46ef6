"""`RegressionAnalysis`: one response, its fitted regression, and the names of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lpstat.audience import worded
from lpstat.core.arrays import Array
from lpstat.data.counts import Counts
from lpstat.data.repeats import row_multiple
from lpstat.data.table import merge_rows
from lpstat.engine.options import Options, check_rank
from lpstat.errors import warn
from lpstat.limits import MAX_EXPANDED_ROWS, MAX_SCORES
from lpstat.model.building import trials_parameter
from lpstat.model.formula.coding import Coder
from lpstat.model.inputs.structure import Structure
from lpstat.model.newton import Maximum
from lpstat.model.parameters import aliased_names, cautions, check_maximum
from lpstat.model.predicting.fitted import ComponentModel, FittedModel
from lpstat.model.predicting.new_rows import Aliases, ModelInputs
from lpstat.model.regression import Regression, repeated_rows
from lpstat.model.rows.strata import EXACT
from lpstat.model.sandwich import Sandwich
from lpstat.regression.arguments import Arguments
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.robust import RobustFits
from lpstat.regression.scoring.row_nulls import RowDesign

_CACHED = ("fits", "independent_fits", "expanded", "fitted_model")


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
    #: The row of `covariates` that each count belongs to. It repeats if the rows are `expanded`.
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
    #: How many observations each count stands for, if not one.
    freq: Array | None = None
    #: For robust errors. With sampling weights or dependent rows, the test uses it too.
    sandwich: Sandwich | None = None
    #: The coefficients' covariance, if another library computed it, what it calls it, and the
    #: degrees of freedom of its tests.
    given_covariance: tuple[Array, str, float] | None = None
    #: The observations that were left out because their sampling weight is 0.
    weightless: int = 0

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _CACHED}

    @cached_property
    def fits(self) -> RowFits:
        if self.sandwich is None or not self.is_robust:
            return self.independent_fits
        return self._usable(RobustFits(self._design, self.y[None], self.top, self.sandwich))

    @cached_property
    def independent_fits(self) -> RowFits:
        """The same, with the rows taken as a simple random sample, whatever the `sandwich`."""
        return self._usable(RowFits(self._design, self.y[None], self.top))

    @property
    def _design(self) -> RowDesign:
        design = RowDesign(self.model, self.options.m, self.options.select)
        # So many observations would show the small error of rows that share a stratum.
        huge = self.freq is not None and self.nobs > MAX_EXPANDED_ROWS
        return replace(design, resolution=EXACT) if huge else design

    def _usable(self, fits: RowFits) -> RowFits:
        if not fits.nulls.usable[0]:
            raise ValueError(
                f"The probabilities of the {self.model.title} null do not add up to 1 in every "
                "row, or have peaks too far apart to find. Check its logpmf and "
                f"support{worded(' with lpstat.testing.check_family')}."
            )
        return fits

    @property
    def nobs(self) -> int:
        return len(self.y) if self.freq is None else int(self.freq.sum())

    @property
    def has_sampling_weights(self) -> bool:
        return self.sandwich is not None and self.sandwich.sampled > 0

    @property
    def is_robust(self) -> bool:
        """Whether the test uses the sandwich too, and not only the standard errors."""
        return self.sandwich is not None and (
            self.sandwich.allows_dependence or self.has_sampling_weights
        )

    @property
    def tests_independence(self) -> bool:
        """Whether the default test looks for the dependence that a sandwich would allow for."""
        return self.structure.given and not (self.sandwich and self.sandwich.allows_dependence)

    @cached_property
    def expanded(self) -> "RegressionAnalysis":
        """The same analysis with a count for each observation, for what treats them one by one."""
        if self.freq is None:
            return self
        rows, weights = repeated_rows(self.freq), self.model.weights
        assert weights is not None
        own = (weights / self.freq)[rows] if self.has_sampling_weights else None
        return replace(
            self,
            model=replace(self.model.some(rows), weights=own),
            y=self.y[rows],
            source=self.source[rows],
            structure=Structure(*(p and p._replace(codes=p.codes[rows]) for p in self.structure)),
            freq=None,
            sandwich=self.sandwich and self.sandwich.repeated(rows),
        )

    @cached_property
    def counts(self) -> Counts:
        x, place = np.unique(self.y, return_inverse=True)
        freq = np.bincount(place, self.freq).astype(np.int64)
        high = x if self.model.classes is None else self.model.classes.upper_end(x)
        table = merge_rows(x, high, freq)._replace(listed=None, dropped=self.dropped)
        return Counts(table, name=self.response)

    @cached_property
    def repeats(self) -> int:
        """The number of times that every row seems to have been repeated, as a rule 1."""
        columns = [*self.model.etas(self.top.coef), *self.model.known.values()]
        rows = np.column_stack([np.broadcast_to(c, (1, len(self.y)))[0] for c in columns])
        return row_multiple(self.y, rows, self.freq)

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
        if self.freq is not None and self.tests_independence:
            repeated_rows(self.freq, "The test of independence")
            analysis = self.expanded
        if max(self.options.m or 0, listed) * len(analysis.y) > MAX_SCORES:
            raise ValueError(
                f"So many orders on {len(analysis.y)} rows are beyond the limit of {MAX_SCORES} "
                "for their product. Lower m or select."
            )
        if self.options.m is None and listed and listed > analysis.fits.nulls.order[0]:
            analysis = replace(analysis, options=self.options._replace(m=listed))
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

    @cached_property
    def fitted_model(self) -> FittedModel:
        """The null without its rows, from which new ones are predicted."""
        model, coef = self.model, self.top.coef
        aliases = {
            p.name: Aliases.of(p, aliased_names(model, p))
            for p in model.predictors
            if p.aliased.any()
        }
        trials = trials_parameter(model.family)
        inputs = ModelInputs(
            self.coder,
            model.predictors[0].name,
            self.needs,
            self.exposure_sign,
            trials if trials in self.needs else None,
            aliases,
        )
        given = {name: name for name in model.known if name in self.needs}
        null = ComponentModel.of(model, coef[0], model.etas(coef), given)
        return FittedModel(inputs, (null,), model.classes, self.response, float(self.y.max()))
