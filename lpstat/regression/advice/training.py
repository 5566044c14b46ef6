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
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.sampling import Sample, design_effects, observations

# At most so many rows serve to compare the remedies, and to fit those that are chosen.
_MOST_ROWS, _MOST_REFITTED = 6000, 100_000
# After a row with wild covariates, a predictor may pass its fitted range by that range, or by this.
_LEAST_LEEWAY = 3.0


def null_means(analysis: RegressionAnalysis, null: RowLaws) -> Array:
    exact = null.exact_means()
    return analysis.fits.mean_and_variance[0][0] if exact is None else exact


class Training:
    """All rows but the outliers, sorted by count and mean, so that the user's order plays no part.

    Rows with frequencies are repeated. `rows` may have another basis and another offset than the
    null. `restored` undoes that.
    """

    def __init__(self, analysis: RegressionAnalysis) -> None:
        null = RowLaws.of(analysis.model, analysis.model.etas(analysis.top.coef))
        self._whole, repeated = analysis, observations(analysis, _MOST_REFITTED)
        self._means, null = null_means(analysis, null)[repeated.rows], null.some(repeated.rows)
        self._analysis = analysis = repeated.of(analysis)
        self.possible, self._most_rows = _possible(analysis), analysis.model.sample_size(_MOST_ROWS)
        order = _canonical_order(analysis.model, analysis.y, self._means)
        #: The mean is proportional to the exposure raised to this power.
        self.power = 1.0
        found = self._outliers(order)
        kept = order[~np.isin(order, [outlier.position for outlier in found])]
        self.outliers = [o._replace(position=int(repeated.rows[o.position])) for o in found]
        rows, self.scale, self._transforms = self._learnt_on(kept)
        self.rows, self.y, self.null = self._only(rows, kept), analysis.y[kept], null.some(kept)
        self.means, self.used = self._means[kept], self._sample(self.rows, self._most_rows)
        self.has_exposure = exposure.has_exposure(analysis, rows)
        wider = exposure.with_free_power(self.rows) if self.has_exposure else None
        if wider and (fit := self._usual_fit(wider[0], self.y)):
            self.power = exposure.power_of(fit, self.y[self.used.rows], wider[1])
            self.rows = self.rows.with_offset(self.power * self.rows.designs[MAIN].offset)

    @property
    def is_altered(self) -> bool:
        """Whether the null's estimates are for other rows, or for another offset."""
        return bool(self.outliers or self.power != 1)

    @property
    def has_own_basis(self) -> bool:
        return self.is_altered or bool(self._transforms)

    @cached_property
    def size(self) -> float:
        """The effective size of all the rows."""
        return self._sample(self.rows, len(self.y)).size

    @cached_property
    def examples(self) -> Covariates:
        return self.rows.some(Sample(np.arange(len(self.y))).thinned(20).rows)

    def refitted(self, tried: Tried) -> Array:
        """Return the shrunken coefficients of a chosen remedy, from more rows if there are any."""
        if len(self.used.rows) == len(self.y):
            return tried.shrunk.coef
        more = self._sample(self.rows, _MOST_REFITTED)
        model, y = tried.spec.on(self.rows.sampled(more), tried.model.classes), self.y[more.rows]
        mode = posterior_mode(model, y, tried.shrunk.coef, tried.prior, steps_for(model))
        return (mode or tried.shrunk).coef

    def restored(self, member: Member | None) -> Member | None:
        """Turn a fit to `rows` into one that takes the null's covariates."""
        if member is None or not self.has_own_basis:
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
        fit = self._usual_fit(self._only(rows, others), y[others])
        return [] if fit is None else outliers.confirmed(fit, rows, y, marks)

    def _learnt_on(self, kept: Array) -> tuple[Covariates, MeanScale | None, dict[str, Array]]:
        """Return the covariates of every row, on a scale that only the `kept` rows have set."""
        model, y, means = self._analysis.model, self._analysis.y, self._means
        if model.predictors[0].held:
            known = {name: np.broadcast_to(values, len(y)) for name, values in model.known.items()}
            scale = MeanScale.learnt(model, take(known, kept), means[kept], y[kept])
            return scale.covariates(model, model.known, means), scale, {}
        rows = fitted_covariates(self._analysis)
        if len(kept) == len(y) and self._whole.freq is None:
            return rows, None, {}
        rows = rows.orthonormal_on(kept)
        return rows, None, {source: p.transform for source, p in rows.designs.items()}

    def _only(self, rows: Covariates, kept: Array) -> Covariates:
        if (weights := self._analysis.model.weights) is None:
            return rows.some(kept)
        return rows.sampled(Sample.weighted(kept, weights[kept], len(kept)))

    def _sample(self, rows: Covariates, count: int) -> Sample:
        """Pick up to `count` rows, and divide their weights by the design effect."""
        sample = Sample(np.arange(rows.nobs), rows.weights).thinned(count)
        effect = design_effects(self._whole, sample.size)[1]
        return sample if effect == 1 else Sample(sample.rows, sample.each / effect)

    def _usual_fit(self, rows: Covariates, y: Array) -> Tried | None:
        used, anchor = self._sample(rows, self._most_rows), np.zeros(rows.designs[MAIN].width)
        classes = self._analysis.model.classes
        return Remedies(rows, used, y[used.rows], classes, anchor, self.possible).add_usual()


def _canonical_order(model: Regression, y: Array, means: Array) -> Array:
    """Sort by count, by mean, and then by a combination of the user's columns."""
    main = model.predictors[0]
    # The basis of `matrix` depends on the order of the rows, but this product does not.
    other = main.matrix.times(np.sin(np.arange(1, len(main.transform) + 1)) @ main.transform)
    keys = (np.broadcast_to(key, len(y)).astype(np.float32) for key in (other, means))
    weights = [] if model.weights is None else [model.weights]
    return np.lexsort((*weights, *keys, y))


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
