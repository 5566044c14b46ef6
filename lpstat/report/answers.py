"""The three answers that open a summary: does it fit, why not, and what to use instead."""

import math

import pandas as pd

from lpstat.report import numbers, wording
from lpstat.report.numbers import number
from lpstat.report.records import Advice, FitRecord
from lpstat.report.summary import Block, Grid, Lines

_MOST_CAUSES = 3
_COHEN = ((0.05, "tiny"), (0.3, "small"), (0.5, "medium"), (math.inf, "large"))


def does_it_fit(record: FitRecord, advice: Advice | None) -> list[Block]:
    verdict, test = wording.verdict(record, kept=advice is None), record.test
    if record.untestable:
        return [f"Does it fit? These data cannot say. {verdict}"]
    evidence = (
        f"{test.title}: {numbers.pvalue_clause(test.pvalue)} ({wording.calibration_clause(test)})"
    )
    if test.pvalue > record.alpha and advice is not None:
        answer = [
            "Does it fit? In its overall shape, but another model predicts clearly better.",
            verdict,
        ]
    elif test.pvalue > record.alpha:
        answer = ["Does it fit? Yes, as far as these data show.", verdict]
    else:
        answer = [f"Does it fit? No. {verdict} {_size(record)}"]
    return [Lines([*answer, evidence, *wording.simulation_notes(test)])]


def _size(record: FitRecord) -> str:
    w, diagnosis = record.effect_size, record.diagnosis
    size = next(word for limit, word in _COHEN if w < limit)
    text = (
        f"The misfit is {size}: Cohen's w is {number(w, 3)} (0.1 is small, 0.3 medium, 0.5 large)."
    )
    # A small mean over rows, or a small smooth part, can hide a misfit that matters.
    if (
        diagnosis
        and w < 0.05
        and not (wording.shortfall(record) or diagnosis.spiky or record.model.by_row)
    ):
        text += f" With {record.nobs} observations even a tiny misfit shows; it may not matter."
    return text


def why_not(record: FitRecord, advice: Advice | None) -> list[Block]:
    if record.diagnosis is None:
        return []
    if advice is None:
        reasons = wording.findings(record.diagnosis)
    else:
        several = len(advice.causes) > 1
        reasons = [f"- {text}{_share(share) * several}" for text, share in advice.causes]
        if len(reasons) > _MOST_CAUSES:
            reasons[_MOST_CAUSES:] = [f"- And {len(reasons) - _MOST_CAUSES} more: see .causes."]
    if not reasons:
        return ["Why not? No one cause stands out. The terms and the counts below show the misfit."]
    return [Lines(["Why not?", *reasons])]


def _share(share: float) -> str:
    return f" [{f'{share:.0%}' if share >= 0.01 else 'under 1%'} of the misfit]"


def what_instead(record: FitRecord, advice: Advice | None) -> list[Block]:
    if advice is None:
        return []
    if advice.is_null:
        return [
            "What instead? To predict new data, keep the null: nothing that was tried does "
            "clearly better. .recommend() shows what was tried."
        ]
    text = (
        f"What instead? Use {advice.description}: .recommend().model. Its estimated gain in log "
        f"score over the null is {numbers.gain(advice.gain)} per 100 new observations."
    )
    return [text, *side_by_side(advice.beside)]


def side_by_side(beside: pd.DataFrame) -> list[Block]:
    """Show the mean and the upper percentiles of the data and of a model, if they have any."""
    rows = [
        [side, *("unknown" if math.isnan(value) else number(value, 4) for value in beside[side])]
        for side in beside
    ]
    return [Grid(["", *beside.index], rows, "l" + "r" * len(beside))] if len(beside) else []
