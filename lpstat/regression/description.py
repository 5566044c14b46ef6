"""Gathers what a regression's summary says about its data and its groups of rows."""

from lpstat.regression.grouping import MOST_COVARIATES
from lpstat.regression.report import group_findings
from lpstat.regression.scoring.groups import GroupTerms, find_unevenness
from lpstat.regression.study import Study
from lpstat.report.numbers import plural
from lpstat.report.summary import Block
from lpstat.report.wording import dropped_fact

# Cohen's medium effect.
_GROSS = 0.3


def data_facts(study: Study) -> list[str]:
    low, high = study.y.min(), study.y.max()
    values = f"values {low:.0f} to {high:.0f}" if low < high else f"all equal to {low:.0f}"
    facts = [f"{plural(len(study.y), 'observation')} of {study.response}, {values}"]
    return [
        *facts,
        f"Model: {study.described}",
        *[dropped_fact(study.dropped)] * bool(study.dropped),
    ]


def findings(study: Study, tables: list[GroupTerms], rejected: bool) -> list[Block]:
    if all(len(table.labels) == 1 for table in tables):
        return []
    count = study.covariates.shape[1]
    looked_at = "fitted mean" + " and by covariate" * (count > 0)
    if count > MOST_COVARIATES:
        looked_at += f" (the first {MOST_COVARIATES} of {count})"
    alpha = study.options.alpha
    gross = rejected and bool(abs(study.fits.coef[0]).max() > _GROSS)
    return group_findings(*find_unevenness(tables, alpha), alpha, rejected, gross, looked_at)


def why_untestable(study: Study) -> str:
    order = int(study.fits.order[0])
    if study.options.m is not None and order == study.options.m and order > 1:
        return f"the estimates absorb every term up to m={order}; ask for more terms"
    return (
        "the estimates absorb every term, as with yes-or-no outcomes whose fitted probabilities "
        "hardly vary, or vary only by group"
    )
