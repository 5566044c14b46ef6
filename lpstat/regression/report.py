"""What a regression adds to a report: the LP terms by fitted mean and by covariate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lpstat.regression.scoring.groups import Unevenness
from lpstat.report import numbers
from lpstat.report.fit_summary import term_name
from lpstat.report.summary import Block, Lines

if TYPE_CHECKING:
    pass

_MOST_FINDINGS = 3
_MEANINGS = {
    1: "the mean may need another form there",
    2: "the dispersion is not the same throughout",
    3: "the shape is not the same throughout",
    4: "the shape is not the same throughout",
}


def group_findings(
    found: Sequence[Unevenness],
    pvalue: float,
    alpha: float,
    rejected: bool,
    gross: bool,
    looked_at: str,
) -> list[Block]:
    """`pvalue` is the least of all the groups', after paying for their number.

    With `gross`, the misfit over all rows is large enough to make groups differ by itself.
    """
    lead = f"By {looked_at}"
    if pvalue > alpha:
        return [f"{lead}, no group of rows stands out (.by() lists them)."]
    paid = f"{numbers.pvalue_clause(pvalue)}, allowing for the number of groups"
    if not found:
        if rejected:
            return [
                f"{lead}, the misfit is much the same in all groups of rows (.by() lists them)."
            ]
        return [f"{lead}, however, some group of rows does not fit ({paid}). See .by()."]
    lines = [
        f"- The {term_name(f.order)} term runs from {f.lowest[1]:+.2g} where {f.variable} is "
        f"{f.lowest[0]}, to {f.highest[1]:+.2g} where it is {f.highest[0]}"
        + ("." if gross else f": {_MEANINGS[f.order]}.")
        for f in found[: 1 if gross else _MOST_FINDINGS]
    ]
    head = "Where it fails" if rejected else "However, it fails in some groups of rows"
    tail = 'Sharpening treats all rows alike, so it will not mend this. See .plot("by").'
    if gross:
        tail = 'So large a misfit can cause this by itself. Mend it first, then see .plot("by").'
    return [Lines([f"{head} ({paid}):", *lines, tail])]
