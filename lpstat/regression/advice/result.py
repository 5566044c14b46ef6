"""`RegressionRecommendation`: what `recommend` returns for a regression."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.data.counts import Counts, table_of
from lpstat.files.source import File
from lpstat.model.predicting.answers import Prediction, checked_request, predicted
from lpstat.model.predicting.fitted import FittedModel
from lpstat.model.rows.averages import RowLaws
from lpstat.model.rows.distribution import RowDistribution, parts_of
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.model.saved import regression
from lpstat.model.saved.regression import UNSAVED_CHECK, Contents
from lpstat.nulls.starts import Possible, name_of
from lpstat.recommendation import plots, tables
from lpstat.recommendation.candidates import Nulls
from lpstat.recommendation.grid import Partition, grid_for
from lpstat.recommendation.result import Recommendation
from lpstat.regression.advice import wording
from lpstat.regression.advice.blend import Blend
from lpstat.regression.advice.call import Call, call_for
from lpstat.regression.advice.covariates import Covariates, fitted_covariates
from lpstat.regression.advice.margin import Marginal, marginal, representatives
from lpstat.regression.advice.search import Choice, Entry, choose
from lpstat.regression.advice.training import null_means
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.sampling import weighted_counts
from lpstat.report.summary import Block, Summary

# Rows that stand for all in `side_by_side` and the plots.
_PICTURED_ROWS = 600


class RegressionRecommendation(Recommendation):
    """A `Recommendation` with a distribution for each row. Made by `recommend` for a regression.

    Examples
    --------
    >>> import lpstat
    >>> data = lpstat.datasets.load("nmes", as_frame=True)[::20]
    >>> rec = lpstat.recommend("visits ~ chronic", data=data, nulls=["nb"])
    >>> print(rec.call)
    lpstat.fit("visits ~ chronic", data=data, null="nb")
    >>> rec.predict({"chronic": [0, 4]}, values=[0, 1, 2]).shape
    (2, 3)
    """

    _analysis: RegressionAnalysis
    _choice: Choice

    def __init__(self, analysis: RegressionAnalysis, choice: Choice) -> None:
        vars(self).update(_analysis=analysis, _choice=choice, _counts=weighted_counts(analysis))

    def __reduce__(self) -> tuple[Any, ...]:
        return RegressionRecommendation, (self._analysis, self._choice)

    @property
    def counts(self) -> Counts:
        return self._analysis.counts

    @property
    def nobs(self) -> int:
        return self._analysis.nobs

    @cached_property
    def model(self) -> RowDistribution:  # type: ignore[override]
        """The recommended distribution of each fitted row."""
        analysis, blend = self._analysis, self._choice.blend
        null = RowDistribution(analysis.model, *analysis.fitted_rows(), UNSHARPENED)
        if blend is None or self._choice.scale is not None:
            return repaired(self, null)
        rows = self._covariates(np.flatnonzero(np.diff(analysis.source, prepend=-1)))
        return _laid_on(self._choice, rows, null)

    def predict(
        self,
        data: object = None,
        which: Prediction = "prob",
        *,
        values: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        size: ArrayLike | None = None,
        params: Mapping[str, object] | None = None,
    ) -> pd.DataFrame | pd.Series | RowDistribution:
        """Predict from `model`, for new rows or the fitted ones, as `RegressionResult.predict`.

        Where a long tail would make the table of probabilities huge, the default `values` end
        sooner. Each row then adds up to within 0.001 of 1.
        """
        given = checked_request(data, which, values, exposure, offset, size, params)
        if data is not None and self._choice.scale is not None:
            raise ValueError(
                "These predictions have no formula, so data= cannot give new ones. Pass your "
                "model's predictions for the new rows to .sharpen() of the checked result."
            )
        rows = self.model if data is None else self._fitted.distribution(data, given, self._tilt)
        response, largest = self._analysis.response, self._analysis.y.max()
        return predicted(rows, which, values, response, largest, long_tailed=True)

    def save(self, path: File) -> None:
        """Write what `predict` needs to a JSON file, as `RegressionResult.save` does."""
        if self._choice.scale is not None:
            raise ValueError(UNSAVED_CHECK)
        parts = self._fitted, self._analysis.described, self.params, {"sharpened": self._tilt}
        regression.write(Contents(*parts), path)

    @property
    def _tilt(self) -> Tilt:
        return UNSHARPENED if self._choice.blend is None else self._choice.blend.tilt

    @cached_property
    def _fitted(self) -> FittedModel:
        null, blend = self._analysis.fitted_model, self._choice.blend or Blend((None,), (1.0,))
        rows, parts = fitted_covariates(self._analysis), []
        for member, weight in zip(blend.members, blend.weights, strict=True):
            own = null.components[0] if member is None else member.as_component(rows, null.inputs)
            parts.append(own._replace(weight=weight))
        return replace(null, components=tuple(parts), is_recommendation=True)

    @property
    def call(self) -> str:
        """A call of `lpstat.fit` that gives the leading family, if your table is named `data`.

        An array of yours that is no column of it is written as a variable, such as `exposure`.
        It is empty if there is no formula, or if `fit` has no name for the family.
        """
        return "" if self._call is None else str(self._call)

    @property
    def _call(self) -> Call | None:
        member = self._leader.member
        return (
            None if member is None or self._choice.scale else call_for(self._analysis, member.spec)
        )

    @property
    def _leader(self) -> Entry:
        return self._choice.entries[self._choice.leader]

    @property
    def family(self) -> str:
        """The name of the leading family."""
        member = self._leader.member
        return self.null if member is None else name_of(member.spec.family)

    @property
    def params(self) -> pd.Series:
        """The leading family's coefficients and other parameters, as they are in `model`."""
        analysis, member = self._analysis, self._leader.member
        if member is None or self.is_null:
            return wording.parameters(analysis.model, analysis.top.coef[0])
        return wording.parameters(
            member.spec.on(self._covariates(np.arange(len(analysis.y)))), member.coef
        )

    @property
    def terms(self) -> pd.DataFrame:
        """What was added to the leading family, in the same columns as for one sample."""
        return wording.terms(self._choice)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each candidate, the leading one first.

        The columns are `weight`, `gain` (once shrunk), `plain_gain` and `n_params`.
        """
        return wording.candidates(self._choice)

    @property
    def null(self) -> str:
        return name_of(self._analysis.model.family)

    @property
    def gain(self) -> float:
        return self._choice.gain_of(self._choice.score)

    @property
    def is_plain(self) -> bool:
        return self._choice.is_plain

    @property
    def is_null(self) -> bool:
        return self._choice.blend is None

    @property
    def description(self) -> str:
        return wording.description(self._choice, self._analysis)

    def summary(self, explain: bool = False) -> Summary:
        return wording.summary(
            self._choice, self._analysis, self._call, self._side_by_side, explain
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"call": self.call}

    @cached_property
    def _grid(self) -> Partition:
        return grid_for(table_of(self._counts), Possible(0.0, math.inf))

    def _covariates(self, rows: Array) -> Covariates:
        model, scale = self._analysis.model, self._choice.scale
        if scale is None:
            return fitted_covariates(self._analysis).some(rows)
        laws = RowLaws.of(model, model.etas(self._analysis.top.coef)).some(rows)
        return scale.covariates(model, laws.values, laws.means())

    def _marginal(self, of_null: bool) -> Marginal:
        analysis, choice = self._analysis, self._choice
        model, blend = analysis.model, None if of_null else choice.blend
        laws = RowLaws.of(model, model.etas(analysis.top.coef))
        means = null_means(analysis, laws)
        usual, each = np.average(means, weights=model.weights), model.weighted(np.ones(len(means)))
        relative = means / usual if 0 < usual < np.inf else np.zeros(len(means))
        picked, weights = representatives(1 + relative, _PICTURED_ROWS, each)
        laws = laws.some(picked)
        if blend is not None:
            laws = blend.laws(self._covariates(picked), laws)
        tilt = UNSHARPENED if blend is None else blend.tilt
        return marginal(laws, tilt, weights / weights.sum(), self._grid.fine)

    @cached_property
    def _own_marginal(self) -> Marginal:
        return self._marginal(of_null=False)

    @cached_property
    def _side_by_side(self) -> pd.DataFrame:
        return tables.side_by_side(self._mean, self._own_marginal.ppf, self._counts)

    def _mean(self) -> float:
        """Average the means of `model` over the counts."""
        source = self._analysis.source
        own = self.model.mean()[np.cumsum(np.diff(source, prepend=source[0]) > 0)]
        return float(np.average(own, weights=self._analysis.model.weights))

    @cached_property
    def _pictured(self) -> plots.Pictured:
        own, null = self._own_marginal, self._marginal(of_null=True)

        def at_least(x: Array) -> tuple[Array, Array]:
            return own.at_least(x), null.at_least(x)

        name = f"{self._analysis.model.title} null" * (not self.is_null)
        return plots.Pictured(self._grid, at_least, name, "The recommended model, over all rows")


def recommend_rows(
    analysis: RegressionAnalysis, nulls: Nulls | None = None
) -> RegressionRecommendation:
    """If the main predictor has no columns, the remedies are laid around the null's means."""
    return RegressionRecommendation(analysis, choose(analysis, nulls))


def repaired(found: RegressionRecommendation, null: RowDistribution) -> RowDistribution:
    """Apply what was found for given predictions to new ones, whose family may be another."""
    choice = found._choice
    if choice.blend is None:
        return null
    assert choice.scale is not None
    model, etas, known, _ = parts_of(null)
    laws = RowLaws.of(model, etas, known)
    return _laid_on(choice, choice.scale.covariates(model, laws.values, laws.means()), null)


def _laid_on(choice: Choice, rows: Covariates, null: RowDistribution) -> RowDistribution:
    assert choice.blend is not None
    model, etas, known, _ = parts_of(null)
    ends = (-np.inf, np.inf) if choice.scale is None else choice.scale.ends
    laws = choice.blend.laws(rows, RowLaws.of(model, etas, known), ends)
    return laws.distribution(null.index, choice.blend.tilt, model.classes)


def call_block(found: RegressionRecommendation) -> list[Block]:
    """Show the call in a summary, so that it can be copied, unless it is the one just made."""
    return [] if found._call is None or not found._choice.leader else wording.shown(found._call)
