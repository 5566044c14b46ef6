"""What a remedy may know of each row: the regression's designs, or else only the null's mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import logit

from lpstat.core.arrays import Array
from lpstat.model.building import trials_parameter
from lpstat.model.design import DesignMatrix, Predictor
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import IDENTITY
from lpstat.model.split_matrix import SplitMatrix
from lpstat.nulls.base import Params
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.sampling import Sample

#: Where a parameter's design comes from: the main formula, the same without its offset, or
#: nowhere. Any other source is the name of one of the null's parameters that has a formula.
MAIN, SIDE, CONSTANT = "(main)", "(side)", "(constant)"


class Covariates(NamedTuple):
    #: By source. Only their designs and offsets matter.
    designs: Mapping[str, Predictor]
    #: The null's parameters that are not estimated: one number, or one for each row.
    known: Params
    trials: Array | None
    weights: Array | None = None

    @property
    def nobs(self) -> int:
        return len(self.designs[MAIN].matrix)

    @property
    def zeros(self) -> str:
        """The source for a formula for the zeros: the user's own, if there is one."""
        return ZERO if ZERO in self.designs else SIDE

    def level(self, source: str) -> Array:
        """Return the coefficients that raise every row's predictor by 1, or come nearest to it."""
        return self.designs[source].matrix.means()

    def some(self, rows: Array) -> "Covariates":
        def own(values: Array) -> Array:
            return values[rows] if np.ndim(values) and len(values) == self.nobs else values

        designs = {source: p.take(rows) for source, p in self.designs.items()}
        known = {name: own(values) for name, values in self.known.items()}
        trials, weights = (v if v is None else own(v) for v in (self.trials, self.weights))
        return Covariates(designs, known, trials, weights)

    def sampled(self, sample: Sample) -> "Covariates":
        return self.some(sample.rows)._replace(weights=sample.weights)

    def with_offset(self, offset: Array | float) -> "Covariates":
        main = replace(self.designs[MAIN], offset=offset)
        return self._replace(designs={**self.designs, MAIN: main})

    def orthonormal_on(self, kept: Array) -> "Covariates":
        """Change the bases to suit the `kept` rows. Each `transform` leads back to the old one."""

        def changed(design: Predictor) -> Predictor:
            matrix = design.matrix
            whole = matrix.dense
            if matrix.levels:
                places = np.arange(len(matrix)), matrix.codes
                levels = csr_array((matrix.values, places), (len(matrix), matrix.levels))
                levels.eliminate_zeros()
                whole = hstack([levels, csr_array(whole)], format="csr")
            own = Predictor.linear(design.name, design.link, DesignMatrix(whole[kept], ()))
            return replace(own, matrix=own.coded(whole), offset=design.offset)

        designs = {s: p if p.constant else changed(p) for s, p in self.designs.items() if s != SIDE}
        return self._replace(designs=designs | {SIDE: replace(designs[MAIN], offset=0.0)})


def sources_of(model: Regression) -> dict[str, str]:
    """Name the source of each of the null's own estimated parameters."""
    main, *others = model.predictors

    def source(p: Predictor) -> str:
        alike = p.labels == main.labels and p.matrix.equals(main.matrix)
        return CONSTANT if p.constant else SIDE if alike and not np.any(p.offset) else p.name

    return {main.name: MAIN} | {p.name: source(p) for p in others}


def _gathered(model: Regression, designs: Mapping[str, Predictor], known: Params) -> Covariates:
    shared = {SIDE: replace(designs[MAIN], offset=0.0), CONSTANT: Predictor("", IDENTITY)}
    return Covariates(
        shared | dict(designs), known, known.get(trials_parameter(model.family) or "")
    )


def fitted_covariates(analysis: RegressionAnalysis) -> Covariates:
    """Return those of each count. The main offset is turned so that it raises the counts."""
    predictors, sources = analysis.model.predictors, sources_of(analysis.model)
    designs = {p.name: p for p in predictors if sources[p.name] == p.name}
    designs[MAIN] = replace(predictors[0], offset=predictors[0].offset * analysis.exposure_sign)
    return _gathered(analysis.model, designs, analysis.model.known)


class MeanScale(NamedTuple):
    """Turns predicted means into a design: an intercept and a slope, which can recalibrate them."""

    #: A mean of 0 would leave no count a chance, so none is taken as less than this.
    least: float
    #: What stands for an infinite mean.
    most: float
    centre: float = 0.0
    #: 0 if the means do not vary, so that there is no slope.
    spread: float = 0.0
    #: The checked means' range. A slope says nothing beyond it, so the correction stops growing.
    ends: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def learnt(cls, model: Regression, known: Params, means: Array, y: Array) -> "MeanScale":
        # A prediction of exactly 0 is treated as the counts in such rows turned out.
        impossible = means <= 0
        least = (y[impossible].sum() + 0.5) / (impossible.sum() + 1)
        most = means[np.isfinite(means)].max(initial=y.max() + 1)
        scale = cls(float(means[~impossible].min(initial=least)), float(most))
        line = np.asarray(scale.covariates(model, known, means).designs[MAIN].offset)
        spread, ends = float(line.std() * (line.std() > 1e-6)), (line.min(), line.max())
        return cls(scale.least, scale.most, float(line.mean()), spread, ends)

    def covariates(self, model: Regression, known: Params, means: Array) -> Covariates:
        trials = known.get(trials_parameter(model.family) or "")
        means = np.where(means > 0, np.where(means < np.inf, means, self.most), self.least)
        if trials is None:
            line = np.log(means)
        else:
            line = logit(np.clip(means / np.maximum(trials, 1), 1e-9, 1 - 1e-9))
        width = 2 if self.spread else 1
        along = (np.clip(line, *self.ends) - self.centre) / (self.spread or 1)
        matrix = SplitMatrix(np.column_stack([np.ones(len(line)), along])[:, :width])
        coordinates = np.array([[1, self.centre], [0, self.spread]])[:width, :width]
        labels = ("Intercept", "log_mean" if trials is None else "log_odds")[:width]
        main = Predictor(
            "", IDENTITY, labels, matrix, np.linalg.inv(coordinates), line, coordinates
        )
        return _gathered(model, {MAIN: main}, known)
