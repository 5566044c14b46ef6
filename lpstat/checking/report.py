"""The summary of a check."""

from lpstat.checking.analysis import CheckAnalysis
from lpstat.errors import check_flag
from lpstat.report import numbers
from lpstat.report.explanations import explanations
from lpstat.report.fit_summary import fit_sections, laid_out
from lpstat.report.records import Advice, FitRecord
from lpstat.report.summary import Summary

_MOST_NAMED = 10
ALL_CERTAIN = "Every prediction is certain of its count, and some are wrong."
AS_DEPENDENT = "The rows may depend on each other, as far as they do in the draws."
_HELD_OUT = (
    "The p-values assume that the predictions were made without these counts. On the rows that it "
    "was trained on, a flexible model can look wrong, or too good."
)
_GAIN = (
    "> A model's log score is the sum of the log probabilities that it gives to new observations. "
    "The recommended model is chosen among the predictions themselves and several families around "
    "their means, each scored by leaving every observation out in turn."
)
_RANK = (
    "> Here the null is known through its draws. The counts were pooled with them, all were scored "
    "alike, and the p-value is the rank of the counts among them. The standard errors are the "
    "draws' too, so both allow for any dependence that the draws have."
)


def why_untestable(record: FitRecord) -> str:
    if record.test.n_estimated:
        return "the estimated parameters leave the counts nothing to disagree with"
    return "every prediction is certain of its count, and right"


def refutation(analysis: CheckAnalysis) -> str:
    """Name the rows whose counts were predicted to be impossible, if there are any."""
    rows, counts = analysis.rows[analysis.refuted], analysis.y[analysis.refuted]
    if not len(rows):
        return ""
    named = [f"{y:.0f} in row {row}" for row, y in zip(rows[:_MOST_NAMED], counts, strict=False)]
    named += [f"{len(rows) - len(named)} more"] * (len(rows) > len(named))
    return (
        f"{numbers.plural(len(rows), 'count')} had a predicted probability of 0: "
        f"{numbers.listing(named)}. The details below give such a count a tiny probability."
    )


def check_summary(
    record: FitRecord, advice: Advice | None, by_terms: bool, explain: bool, exponentiate: bool
) -> Summary:
    """With `by_terms`, the model is the selected LP terms, and otherwise the recommended one."""
    lessons = explanations(record, advice) if check_flag("explain", explain) else {}
    where = " (.recommend().model)" if by_terms else " (.model; .sharpen() for new predictions)"
    sections = fit_sections(record, advice, explain, exponentiate, where)
    sections["test"].append(_HELD_OUT)
    lessons["instead"] = [_GAIN] * bool(explain and advice and advice.description)
    if explain and record.test.calibration == "rank":
        lessons["test"].append(_RANK)
    if not by_terms:
        del sections["model"]
    return laid_out("Check of the predictions", sections, lessons)
