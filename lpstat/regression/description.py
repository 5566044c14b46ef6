"""Gathers what a regression's summary says about its data."""

from lpstat.audience import ask
from lpstat.data.counts import table_of
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.report.numbers import plural
from lpstat.report.wording import dropped_fact


def data_facts(analysis: RegressionAnalysis) -> list[str]:
    table = table_of(analysis.counts)
    low, high = (table.axis.label(table.low[row], table.high[row]) for row in (0, -1))
    values = f"values {low} to {high}" if low != high else f"all equal to {low}"
    facts = [f"{plural(len(analysis.y), 'observation')} of {analysis.response}, {values}"]
    return [
        *facts,
        f"Model: {analysis.described}",
        *[dropped_fact(analysis.dropped)] * bool(analysis.dropped),
    ]


def why_untestable(analysis: RegressionAnalysis) -> str:
    order = int(analysis.fits.nulls.order[0])
    if analysis.options.m is not None and order == analysis.options.m and order > 1:
        return f"the estimates absorb every term up to {ask(m=int(order))}; ask for more terms"
    return (
        "the estimates absorb every term, as with yes-or-no outcomes whose fitted probabilities "
        "hardly vary, or vary only by group"
    )
