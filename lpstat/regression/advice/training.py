"""`Training`: the rows that a recommendation learns from, in an order of their own."""

import math
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array
from lpstat.model.building import trials_parameter
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws
from lpstat.nulls.masses import take
from lpstat.nulls.starts import Possible
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.regression.advice import exposure, outliers
from lpstat.regression.advice.blend import Member
from lpstat.regression.advice.covariates import MAIN, Covariates, MeanScale, fitted_covariates
from lpstat.regression.advice.remedies import Remedies, Tried, steps_for
from lpstat.regression.advice.shrinkage import posterior_mode
from lpstat.regression.advice.tilting import some_of
from lpstat.regression.analysis import RegressionAnalysis

# At most so many rows serve to compare the remedies, and to fit those that are chosen.
_MOST_ROWS, _MOST_REFITTED = 6000, 100_000
# After a row with wild covariates, a predictor may pass its fitted range by that range, or by this.
_LEAST_LEEWAY = 3.0


def null_means(analysis: RegressionAnalysis, null: RowLaws) -> Array:
    exact = null.exact_means()
    return analysis.fits.mean_and_variance[0][0] if exact is None else exact


class Training:
    """All rows but the outliers, sorted by count and mean, so that the user's order plays no part.

    `rows` may have another basis and another offset than the null. `restored` undoes that.
    """

    def __init__(self, analysis: RegressionAnalysis) -> None:
        self._analysis, model = analysis, analysis.model
        null = RowLaws.of(model, model.etas(analysis.top.coef))
        self._means, self.possible = null_means(analysis, null), _possible(analysis)
        order = _canonical_order(model, analysis.y, self._means)
        #: The mean is proportional to the exposure raised to this power.
        self.power = 1.0
        self.outliers = self._outliers(order)
        kept = order[~np.isin(order, [outlier.position for outlier in self.outliers])]
        rows, self.scale, self._transforms = self._learnt_on(kept)
        self.rows, self.y, self.null = rows.some(kept), analysis.y[kept], null.some(kept)
        self.means = self._means[kept]
        self.used = some_of(len(kept), model.sample_size(_MOST_ROWS))
        self.has_exposure = exposure.has_exposure(analysis, rows)
        wider = exposure.with_free_power(self.rows) if self.has_exposure else None
        if wider and (fit := self._usual_fit(wider[0], self.y)):
            self.power = exposure.power_of(fit, self.y[self.used], wider[1])
            self.rows = self.rows.with_offset(self.power * self.rows.designs[MAIN].offset)

    @property
    def is_altered(self) -> bool:
        """Whether the null's estimates are for other rows, or for another offset."""
        return bool(self.outliers or self.power != 1)

    @cached_property
    def examples(self) -> Covariates:
        return self.rows.some(some_of(len(self.y), 20))

    def refitted(self, tried: Tried) -> Array:
        """Return the shrunken coefficients of a chosen remedy, from more rows if there are any."""
        if len(self.used) == len(self.y):
            return tried.shrunk.coef
        rows = some_of(len(self.y), _MOST_REFITTED)
        model = tried.spec.on(self.rows.some(rows), tried.model.classes)
        mode = posterior_mode(model, self.y[rows], tried.shrunk.coef, tried.prior, steps_for(model))
        return (mode or tried.shrunk).coef

    def restored(self, member: Member | None) -> Member | None:
        """Turn a fit to `rows` into one that takes the null's covariates."""
        if member is None or not self.is_altered:
            return member
        model, ranges = member.spec.on(self.rows), member.ranges
        if any(outlier.far for outlier in self.outliers):  # so that their own means stay finite
            pairs = zip(model.predictors, model.etas(member.coef[None]), strict=True)
            ends = np.array([np.quantile(eta - p.offset, [0, 1]) for p, eta in pairs])
            ends += np.maximum(np.diff(ends), _LEAST_LEEWAY) * [-1, 1]
            ranges = ends if ranges is None else np.clip(ranges, ends[:, :1], ends[:, 1:])
        parts = [
            self._transforms[source] @ own if source in self._transforms else own
            for source, block in zip(member.spec.sources.values(), model.blocks, strict=True)
            for own in [member.coef[block]]
        ]
        return Member(member.spec, np.concatenate(parts), ranges, self.power)

    def _outliers(self, order: Array) -> list[outliers.Outlier]:
        y = self._analysis.y
        marks = outliers.suspects(self._learnt_on(order)[0], y, self._means)
        if not marks.any():
            return []
        others = order[~marks[order]]
        rows = self._learnt_on(others)[0]
        fit = self._usual_fit(rows.some(others), y[others])
        return [] if fit is None else outliers.confirmed(fit, rows, y, marks)

    def _learnt_on(self, kept: Array) -> tuple[Covariates, MeanScale | None, dict[str, Array]]:
        """Return the covariates of every row, on a scale that only the `kept` rows have set."""
        model, y, means = self._analysis.model, self._analysis.y, self._means
        if model.predictors[0].held:
            known = {name: np.broadcast_to(values, len(y)) for name, values in model.known.items()}
            scale = MeanScale.learnt(model, take(known, kept), means[kept], y[kept])
            return scale.covariates(model, model.known, means), scale, {}
        rows = fitted_covariates(self._analysis)
        if len(kept) == len(y):
            return rows, None, {}
        rows = rows.orthonormal_on(kept)
        return rows, None, {source: p.transform for source, p in rows.designs.items()}

    def _usual_fit(self, rows: Covariates, y: Array) -> Tried | None:
        model, anchor = self._analysis.model, np.zeros(rows.designs[MAIN].width)
        used, classes = some_of(len(y), model.sample_size(_MOST_ROWS)), model.classes
        return Remedies(rows, used, y[used], classes, anchor, self.possible).add_usual()


def _canonical_order(model: Regression, y: Array, means: Array) -> Array:
    """Sort by count, by mean, and then by a combination of the user's columns."""
    main = model.predictors[0]
    # The basis of `matrix` depends on the order of the rows, but this product does not.
    other = main.matrix.times(np.sin(np.arange(1, len(main.transform) + 1)) @ main.transform)
    keys = (np.broadcast_to(key, len(y)).astype(np.float32) for key in (other, means))
    return np.lexsort((*keys, y))


def _possible(analysis: RegressionAnalysis) -> Possible:
    """Keep the limits that were stated. Trials are no part of them, as each row has its own."""
    model = analysis.model
    family, limits = model.family, Possible(0.0, math.inf)
    if isinstance(family, Truncated):
        limits = Possible(max(family.low, 0.0), family.high)
    if model.predictors[0].held or trials_parameter(family):
        return limits
    unknown = {p.name: np.full(1, np.nan) for p in model.predictors}
    low = np.min(family.support({**model.known, **unknown})[0])
    return limits._replace(low=float(low)) if 0 < low <= analysis.y.min() else limits
