"""Finds the families that lead only because their range was cut at the largest value.

AIC charges such an end as one ordinary parameter. But no sample passes its own maximum, so the cut
gains likelihood on any data, and the model then gives probability 0 to the next record.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import collected_warnings
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.onesample.result import FitResult, analysis_of

# A ceiling is real if a sample from the rival would stay under it less often than this.
_CHANCE = 1e-3
# Were the largest value seen fewer times, the range would rest on one or two observations.
_SETTLED = 3


def undeserved_leads(ranked: Mapping[str, FitResult]) -> tuple[list[str], str | None]:
    """Return the families that owe their lead to the cut, and the best family with no cut."""
    leaders: list[str] = []
    for name, fit in ranked.items():
        if "largest" not in _cuts(fit):
            return [other for other in leaders if _owes_its_lead(ranked[other], fit)], name
        leaders.append(name)
    return [], None


def _cuts(fit: FitResult) -> dict[str | None, float]:
    """Return those extremes of the data, "smallest" and "largest", at which a fit's range ends."""
    analysis = analysis_of(fit)
    table, null = analysis.table, analysis.null
    if not table.ordered:
        return {}
    seen = np.flatnonzero(table.freq)
    extremes = {"smallest": float(table.low[seen[0]]), "largest": float(table.high[seen[-1]])}
    return {
        p.from_range: extremes[p.from_range]
        for p in (*null.whole, *null.from_data)
        if p.from_range and analysis.params[p.name][0] == extremes[p.from_range]
    }


def _owes_its_lead(fit: FitResult, rival: FitResult) -> bool:
    """Whether no ceiling shows, and the end is unsettled or would serve the rival as well."""
    cuts, analysis = _cuts(fit), analysis_of(rival)
    if rival.null.cdf(cuts["largest"]) ** rival.nobs < _CHANCE:
        return False
    freq = analysis.table.freq
    if freq[freq > 0][-1] < _SETTLED:
        return True
    family = Truncated(analysis.null.family, cuts.get("smallest", -math.inf), cuts["largest"])
    with collected_warnings():  # they would be about a model that the user never sees
        cut = Analysis(analysis.counts, replace(analysis.null, family=family), analysis.options)
    return rival.aic - 2 * (cut.llf - rival.llf) + 2 * len(cuts) < fit.aic + 1e-6
