"""Gathers what a regression's summary says about its data and its groups of rows."""

from lpstat.audience import ask
from lpstat.data.counts import table_of
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.grouping import MOST_COVARIATES
from lpstat.regression.report import group_findings
from lpstat.regression.scoring.groups import GroupTerms, find_unevenness
from lpstat.report.numbers import plural
from lpstat.report.summary import Block
from lpstat.report.wording import dropped_fact

# Cohen's medium effect.
_GROSS = 0.3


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


def findings(analysis: RegressionAnalysis, tables: list[GroupTerms], rejected: bool) -> list[Block]:
    if all(len(table.labels) == 1 for table in tables):
        return []
    count = analysis.covariates.shape[1]
    looked_at = "fitted mean" + " and by covariate" * (count > 0)
    if count > MOST_COVARIATES:
        looked_at += f" (the first {MOST_COVARIATES} of {count})"
    alpha = analysis.options.alpha
    gross = rejected and bool(abs(analysis.fits.coef[0]).max() > _GROSS)
    return group_findings(*find_unevenness(tables, alpha), alpha, rejected, gross, looked_at)


def why_untestable(analysis: RegressionAnalysis) -> str:
    order = int(analysis.fits.nulls.order[0])
    if analysis.options.m is not None and order == analysis.options.m and order > 1:
        return f"the estimates absorb every term up to {ask(m=int(order))}; ask for more terms"
    return (
        "the estimates absorb every term, as with yes-or-no outcomes whose fitted probabilities "
        "hardly vary, or vary only by group"
    )
