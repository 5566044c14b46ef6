"""`RegressionRecommendation`: what `recommend` returns for a regression."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, quiet
from lpstat.data.counts import Counts, table_of
from lpstat.files.source import File
from lpstat.model.building import trials_parameter
from lpstat.model.predicting.answers import Prediction, checked_request, predicted
from lpstat.model.predicting.fitted import ComponentModel, FittedModel
from lpstat.model.rows.averages import RowLaws, averaged
from lpstat.model.rows.distribution import RowDistribution, parts_of
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.model.saved import regression
from lpstat.model.saved.regression import UNSAVED_CHECK, Contents
from lpstat.nulls.starts import Possible
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.recommendation import plots, tables
from lpstat.recommendation.call import Call
from lpstat.recommendation.result import Recommendation
from lpstat.recommendation.wording import verdict
from lpstat.regression.advice import members, wording
from lpstat.regression.advice.call import call_for
from lpstat.regression.advice.margin import Marginal, marginal, representatives
from lpstat.regression.advice.mending import mended, mending_terms
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.description import data_facts
from lpstat.regression.sampling import weighted_counts
from lpstat.report.coefficients import ParameterRow
from lpstat.search.advice.candidates import Candidate, Estimated, Nulls
from lpstat.search.advice.choice import Choice
from lpstat.search.advice.exposure import scales
from lpstat.search.advice.grid import Partition, grid_for
from lpstat.search.advice.recommending import for_rows
from lpstat.search.stepwise import Search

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

    #: The null's, and the same with the `_added` terms in its formula.
    _null: RegressionAnalysis
    _analysis: RegressionAnalysis
    _added: list[str]

    def __init__(
        self,
        null: RegressionAnalysis,
        choice: Choice,
        analysis: RegressionAnalysis,
        added: list[str],
    ) -> None:
        vars(self).update(_null=null, _choice=choice, _analysis=analysis, _added=added)
        vars(self).update(_counts=weighted_counts(null))

    def __reduce__(self) -> tuple[Any, ...]:
        return RegressionRecommendation, (self._null, self._choice, self._analysis, self._added)

    @property
    def counts(self) -> Counts:
        return self._analysis.counts

    @property
    def nobs(self) -> int:
        return self._analysis.nobs

    @cached_property
    def model(self) -> RowDistribution:  # type: ignore[override]
        """The recommended distribution of each fitted row."""
        analysis = self._null
        null = RowDistribution(analysis.model, *analysis.fitted_rows(), UNSHARPENED)
        if self.is_null:
            return null
        rows = self._on_rows(np.flatnonzero(np.diff(analysis.source, prepend=-1)))
        return rows.distribution(null.index, self._choice.tilt, analysis.model.classes)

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
        rows = (
            self.model
            if data is None
            else self._fitted.distribution(data, given, self._choice.tilt)
        )
        response, largest = self._analysis.response, self._analysis.y.max()
        return predicted(rows, which, values, response, largest, long_tailed=True)

    def save(self, path: File) -> None:
        """Write what `predict` needs to a JSON file, as `RegressionResult.save` does."""
        if self._choice.scale is not None:
            raise ValueError(UNSAVED_CHECK)
        model = self._fitted
        # The null may have needed a parameter for each row that no member has.
        used = {need for own in model.components for need in own.given.values()}
        used |= {"exposure", "offset", model.inputs.trials or ""}
        needs = {name: own for name, own in model.inputs.needs.items() if name in used}
        model = replace(model, inputs=replace(model.inputs, needs=needs))
        parts = model, self._analysis.described, self.params, {"sharpened": self._choice.tilt}
        regression.write(Contents(*parts), path)

    def _sign(self, candidate: Candidate) -> float:
        """Return the factor with which it takes the null's offset."""
        return 1.0 if candidate.sign is None else candidate.sign * self._analysis.exposure_sign

    def _estimate(self, candidate: Candidate, found: Any) -> Estimated:
        """Rows that are alike were fitted as one sample."""
        if isinstance(found, Estimated):
            return found
        values = candidate.values if found is None else found.values
        return members.as_regression(
            candidate.family, values, self._analysis, self._sign(candidate)
        )

    @cached_property
    def _components(self) -> list[tuple[float, ComponentModel | None]]:
        """Each member with its weight. None stands for the predictions that were checked."""
        choice, analysis, found = self._choice, self._analysis, list[Any]()
        for weight, candidate, own in choice.members:
            if choice.scale is not None and candidate.shrunk is None:
                found.append((weight, None))
                continue
            estimate, factor = self._estimate(candidate, own), self._sign(candidate) * choice.power
            found.append(
                (weight, members.component_of(weight, candidate, estimate, analysis.model, factor))
            )
        return found

    def _on_rows(self, rows: Array) -> RowLaws:
        """Return the average in these of the fitted rows."""
        model = self._analysis.model.some(rows)
        if self._choice.scale is not None:
            null = RowLaws.of(model, model.etas(self._analysis.top.coef))
            return self._around(null)
        designs = {p.name: p for p in model.predictors}
        weights, parts = zip(*self._components, strict=True)
        return averaged(weights, [members.on_rows(own, designs, model.known) for own in parts])

    def _around(self, null: RowLaws) -> RowLaws:
        """Return the average around these predictions."""
        scale, (weights, parts) = self._choice.scale, zip(*self._components, strict=True)
        assert scale is not None
        design = scale.design(null)
        laid = [
            members.around(own, design, null.values, scale.ends) if own else null for own in parts
        ]
        return averaged(weights, laid)

    @cached_property
    def _fitted(self) -> FittedModel:
        if self.is_null:
            return replace(self._null.fitted_model, is_recommendation=True)
        null, needs = self._analysis.fitted_model, self._analysis.needs
        parts = tuple(
            own._replace(given={name: need for name, need in own.given.items() if need in needs})
            for _, own in self._components
            if own is not None
        )
        return replace(null, components=parts, is_recommendation=True)

    @property
    def call(self) -> str:
        """A call of `lpstat.fit` that gives the best model to report, if your table is `data`.

        Its formula has any terms that mend the mean, and its standard errors are finite if those
        of any candidate are. An array of yours that is no column of the table is written as a
        variable, such as `exposure`. It is empty if there is no formula.
        """
        return super().call

    @cached_property
    def _call(self) -> Call | None:
        if self._choice.scale:
            return None
        return call_for(self._analysis, self._report.model, self._choice.outliers)

    @cached_property
    def _report(self) -> Estimated:
        if self._choice.reports_the_null:
            return Estimated(self._null.model, self._null.top.coef[0])
        return self._estimate(self._choice.leader, self._choice.report)

    @property
    @quiet
    def _parameters(self) -> list[ParameterRow]:
        """Name the estimates as a regression's `params` does."""
        (model, coef, _), named = self._report, {}
        for predictor, block in zip(model.predictors, model.blocks, strict=True):
            values, name = predictor.transform @ coef[block], predictor.name
            if predictor.constant and values.size:
                named[f"null_{name}" if name in named else name] = predictor.link.value(values)[0]
            else:
                prefix = f"{name}_" * (predictor is not model.predictors[0])
                named |= {prefix + k: v for k, v in zip(predictor.labels, values, strict=True)}
        named |= {name: values[0] for name, values in model.known.items() if not np.ptp(values)}
        return [ParameterRow(name, float(value), math.nan) for name, value in named.items()]

    @property
    def description(self) -> str:
        return wording.description(self._choice, self._analysis, self._added, self._moved)

    @cached_property
    def _moved(self) -> Array | None:
        """How far the repair of predictions moves their means."""
        if self._choice.scale is None or self.is_null:
            return None
        picked, weights = self._pictured_rows
        kept = ~np.isin(picked, self._choice.outliers)
        before, after = self._null_rows.some(picked[kept]), self._on_rows(picked[kept])
        return wording.shifts(before.means(), after.means(), weights[kept])

    def _facts(self) -> list[str]:
        return data_facts(self._null)

    def _verdict(self) -> list[str]:
        null = "the predictions" if self._choice.scale else f"the {self._null.model.title} null"
        return verdict(self._choice, self.nobs, null)

    def _cautions(self) -> list[str]:
        families = (own.family for _, own, _ in self._choice.members)
        ignores = _has_exposure(self._null) and not all(map(scales, families))
        return wording.cautions(self._choice, self._analysis, ignores)

    def _how_to_use(self) -> str:
        saving = f"{ask('save')} writes the model to a file, for `lpstat predict`."
        how = worded(" .predict() gives those of new rows.", shell=saving, page="")
        return worded("The fitted rows' distributions are .model.") + how * (not self._choice.scale)

    @cached_property
    def _grid(self) -> Partition:
        return grid_for(table_of(self._counts), Possible(0.0, math.inf))

    @cached_property
    def _null_rows(self) -> RowLaws:
        return RowLaws.of(self._null.model, self._null.model.etas(self._null.top.coef))

    @cached_property
    def _pictured_rows(self) -> tuple[Array, Array]:
        model, means = self._null.model, self._null_rows.exact_means()
        means = self._null.fits.mean_and_variance[0][0] if means is None else means
        usual, each = np.average(means, weights=model.weights), model.weighted(np.ones(len(means)))
        relative = means / usual if 0 < usual < np.inf else np.zeros(len(means))
        return representatives(1 + relative, _PICTURED_ROWS, each)

    def _marginal(self, of_null: bool) -> Marginal:
        (picked, weights), of_null = self._pictured_rows, of_null or self.is_null
        rows = self._null_rows.some(picked) if of_null else self._on_rows(picked)
        tilt = UNSHARPENED if of_null else self._choice.tilt
        return marginal(rows, tilt, weights / weights.sum(), self._grid.fine)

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
    search: Search, null: RegressionAnalysis, nulls: Nulls | None = None
) -> RegressionRecommendation:
    """If the main predictor has no columns, the candidates are laid around the null's means."""
    has_formula = not null.model.predictors[0].held

    def found(analysis: RegressionAnalysis, terms: list[str]) -> RegressionRecommendation:
        designs = list(analysis.model.predictors) * has_formula
        added = analysis.model.width - null.model.width
        choice = for_rows(search, null.counts, nulls, designs, added, _has_exposure(null))
        return RegressionRecommendation(null, choice, analysis, terms)

    is_at_fault = has_formula and search.verdict != "kept"
    terms = mending_terms(null, search.best.plan.added("mean")) if is_at_fault else []
    wider = mended(null, terms) if terms else None
    # Terms that leave it predicting worse than the null have only followed noise.
    if wider is not None and (best := found(wider, terms)).gain > 0:
        return best
    return found(null, [])


def _has_exposure(analysis: RegressionAnalysis) -> bool:
    """Whether the means should scale with an offset. Those of bounded counts cannot."""
    model = analysis.model
    if (
        model.predictors[0].held
        or trials_parameter(model.family)
        or isinstance(model.family, Truncated)
    ):
        return False
    named = {"exposure", "offset"} & {*analysis.needs} or "offset(" in analysis.arguments.formula
    return bool(named or np.any(model.predictors[0].offset))


def repaired(found: RegressionRecommendation, null: RowDistribution) -> RowDistribution:
    """Apply what was found for given predictions to new ones."""
    if found.is_null:
        return null
    model, etas, known, _ = parts_of(null)
    rows = found._around(RowLaws.of(model, etas, known))
    return rows.distribution(null.index, found._choice.tilt, model.classes)
