"""Gathers what a regression's summary says about its data and its misfit."""

import math
from collections.abc import Sequence

from lpstat.audience import ask
from lpstat.data.axis import Axis
from lpstat.data.counts import table_of
from lpstat.engine.diagnosis import Diagnosis, find_regions
from lpstat.engine.quadratic import is_crowded
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.scoring.fits import CrowdedBootstrap
from lpstat.regression.scoring.margins import Margin
from lpstat.regression.scoring.robust import FEWEST_UNITS, LEAST_EFFECTIVE_SIZE, RobustNulls
from lpstat.report.numbers import number, plural
from lpstat.report.wording import dropped_fact, repeats_fact, unexposed_fact
from lpstat.search.causes import Cause


def data_facts(analysis: RegressionAnalysis) -> list[str]:
    table = table_of(analysis.counts)
    low, high = (table.axis.label(table.low[row], table.high[row]) for row in (0, -1))
    values = f"values {low} to {high}" if low != high else f"all equal to {low}"
    facts = [f"{plural(analysis.nobs, 'observation')} of {analysis.response}, {values}"]
    return [
        *facts,
        f"Model: {analysis.described}",
        *_weight_facts(analysis),
        *[dropped_fact(analysis.dropped)] * bool(analysis.dropped),
        *[unexposed_fact(analysis.unexposed)] * bool(analysis.unexposed),
        *repeats_fact(analysis.repeats, by_row=True),
    ]


def _weight_facts(analysis: RegressionAnalysis) -> list[str]:
    if not analysis.has_sampling_weights:
        return []
    name = dict(analysis.arguments.given).get("weights")
    facts = [
        f"With {f'the weights {name}' if isinstance(name, str) else 'sampling weights'}, the "
        f"effective sample size is {analysis.model.total_weight:.0f}. The counts below are "
        "weighted, and add up to that."
    ]
    if analysis.weightless:
        facts.append(f"Left out: {plural(analysis.weightless, 'observation')} with a weight of 0")
    return facts


def crowding(analysis: RegressionAnalysis) -> list[str]:
    """Say what a coefficient for every few rows does to the estimates and the tests."""
    fits, model = analysis.fits, analysis.model
    if not is_crowded(fits.nulls)[0]:
        return []
    text = (
        f"With only {number(model.total_weight / model.width, 2)} observations for each "
        "coefficient, the fit follows them closely and hides some of their spread. That biases "
        "the estimates and the LP coefficients, and a lesser cause may be spurious."
    )
    if not isinstance(fits.bootstrap(0, 0), CrowdedBootstrap):
        return [f"{text} The tests allow for most of the bias, but may reject too often."]
    values = model.values(model.etas(fits.crowded_sampler.coef))
    corrected = {p.name: float(values[p.name][0, 0]) for p in model.predictors if p.constant}
    shown = [f"{k} is about {number(v, 2)}" for k, v in corrected.items() if math.isfinite(v)]
    without = f" Without it, {' and '.join(shown)}." * bool(shown)
    return [f"{text} The tests and their z allow for the bias.{without}"]


def why_untestable(analysis: RegressionAnalysis) -> str:
    nulls, sandwich = analysis.fits.nulls, analysis.sandwich
    if isinstance(nulls, RobustNulls) and sandwich and not nulls.has_enough_units:
        if nulls.terms.drawn >= FEWEST_UNITS:
            return (
                f"the effective sample size is {nulls.size:.2g}, and a robust test needs at least "
                f"{LEAST_EFFECTIVE_SIZE}"
            )
        unit = {"cluster": "cluster", "HAC": "independent block"}.get(sandwich.kind, "observation")
        few = plural(nulls.terms.drawn, unit)
        return f"the data hold {few}, and a robust test needs at least {FEWEST_UNITS}"
    if analysis.fits.nulls.saturated[0]:
        return "the fitted null has shrunk onto the values seen"
    order = int(analysis.fits.nulls.order[0])
    if analysis.options.m is not None and order == analysis.options.m and order > 1:
        return f"the estimates absorb every term up to {ask(m=int(order))}; ask for more terms"
    return (
        "the estimates absorb every term, as with yes-or-no outcomes whose fitted probabilities "
        "hardly vary, or vary only by group"
    )


def diagnosis(margin: Margin, causes: Sequence[Cause]) -> Diagnosis:
    """Find the stretches of values that depart most, beyond what outliers account for."""
    names = {cause.name for cause in causes}
    wild = sum(cause.outliers for cause in causes)
    regions = find_regions(margin.tallies, margin.cells, Axis(), least=0 if wild else 2)
    regions = [r for r in regions if max(r.observed, r.expected) > 2 * wild]
    leading = bool(causes) and causes[0].name == "outlier"
    return Diagnosis(regions, outlying=leading, spiky=bool(names & {"spike", "heaping"}))
