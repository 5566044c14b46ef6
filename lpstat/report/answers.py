"""The three answers that open a summary: does it fit, why not, and what to use instead."""

import math

import pandas as pd

from lpstat.audience import ask, worded
from lpstat.engine.effect import EffectSize
from lpstat.engine.outcome import cannot_reject
from lpstat.report import numbers, wording
from lpstat.report.numbers import number
from lpstat.report.records import Advice, FitRecord
from lpstat.report.summary import Block, Grid, Lines, Verdict

#: A summary spells out this many.
MOST_CAUSES = 3
_COHEN = ((0.05, "tiny"), (0.3, "small"), (0.5, "medium"), (math.inf, "large"))


def does_it_fit(record: FitRecord, advice: Advice | None) -> list[Block]:
    verdict, test = wording.verdict(record, kept=advice is None), record.test
    if record.untestable:
        return [Verdict([f"Does it fit? These data cannot say. {verdict}"])]
    evidence = (
        f"{test.title}: {numbers.pvalue_clause(test.pvalue)} ({wording.calibration_clause(test)})"
    )
    if record.refutation:
        return [Verdict([f"Does it fit? No. {verdict}"])]
    if wording.undecided(record):
        answer = [f"Does it fit? The test cannot tell. {verdict}"]
    elif test.pvalue <= record.alpha:
        answer = [f"Does it fit? No. {verdict} {_size(record)}"]
    elif advice is None:
        answer = ["Does it fit? Yes, as far as these data show.", verdict]
    elif advice.causes:
        answer = [
            "Does it fit? Not quite: it passes the overall test, but fails a narrower one.",
            verdict,
        ]
    else:
        answer = [
            "Does it fit? In its overall shape, but another model predicts clearly better.",
            verdict,
        ]
    notes = [] if cannot_reject(test, record.alpha) else wording.simulation_notes(test)
    lines = [*answer, evidence, *notes, *record.parts]
    if not record.dependence_allowed:
        lines.append(_independence(record.model.by_row))
    return [Verdict(lines)]


def _independence(by_row: bool) -> str:
    how = f"{ask('time')} and {ask('groups')}" if by_row else "the options time and groups"
    return "Independence was assumed" + worded(
        f"; {how} test it.", shell=f"; {how} test it.", page="."
    )


def effect_formula(effect: EffectSize) -> str:
    source = "Pearson's test" if effect.pooled else "the LP terms"
    figures = f"X2 = {number(effect.statistic, 4)} and df = {number(effect.df, 3)} from {source}"
    clause = "" if effect.w else ", or 0 if X2 is below df"
    return f"w = sqrt((X2 - df) / n){clause}, with {figures}."


def _size(record: FitRecord) -> str:
    effect, diagnosis = record.effect_size, record.diagnosis
    if diagnosis is None:
        return "The rows are not independent, though their distribution passes."
    w, formula = effect.w, f"Here {effect_formula(effect)}"
    size = next(word for limit, word in _COHEN if w < limit)
    # The test found what w did not, so w is no reason to call the misfit small.
    unseen = effect.statistic < effect.df + math.sqrt(2 * effect.df)
    if size in ("tiny", "small") and (diagnosis.outlying or unseen):
        return (
            f"Cohen's w is {number(w, 3)}, but it measures the bulk of the data, and "
            f"understates a misfit in a few values. {formula}"
        )
    text = (
        f"The misfit is {size}: Cohen's w is {number(w, 3)} (0.1 is small, 0.3 medium, 0.5 large). "
        f"{formula}"
    )
    # A small mean over rows, or a small smooth part, can hide a misfit that matters.
    if w < 0.05 and not (wording.shortfall(record) or diagnosis.spiky or record.model.by_row):
        text += f" With {record.nobs} observations even a tiny misfit shows; it may not matter."
    return text


def why_not(record: FitRecord, advice: Advice | None) -> list[Block]:
    if advice is None or not (advice.causes or record.diagnosis):
        return []
    if not advice.causes:
        return ["Why not? No one cause stands out. The terms and the counts below show the misfit."]
    several = len(advice.causes) > 1
    reasons = [f"- {text}{_share(share) * several}" for text, share in advice.causes]
    if (more := len(reasons) - MOST_CAUSES) > 0:
        reasons[MOST_CAUSES:] = [f"- And {more} more{worded(': see .causes')}."]
    return [Lines(["Why not?", *reasons])]


def _share(share: float) -> str:
    return f" [{f'{share:.0%}' if share >= 0.01 else 'under 1%'} of the misfit]"


def what_instead(record: FitRecord, advice: Advice | None) -> list[Block]:
    if advice is None or not (advice.description or advice.cautions):
        return []
    if not advice.description:
        return instead(advice, "")
    if advice.is_null:
        tried = worded(
            " .recommend() shows what was tried.",
            shell=" `lpstat recommend` shows what was tried.",
            page="",
        )
        kept = "To predict new data, keep the null: nothing that was tried does clearly better."
        return instead(advice, kept + tried)
    where = worded(": .recommend().model", shell=" (see `lpstat recommend`)", page="")
    text = (
        f"{use(advice)}{where}. Its estimated gain in log score over the null is "
        f"{numbers.gain(advice.gain)} per 100 new observations."
    )
    if advice.call:
        text += " To fit it:" if advice.is_plain else " To fit its leading family:"
    return [*instead(advice, text), *advice.call, *side_by_side(advice.beside)]


def instead(advice: Advice, text: str) -> list[Block]:
    """Give each caution a paragraph of its own, and then `text`."""
    first, *rest = filter(None, [*advice.cautions, text])
    return [f"What instead? {first}", *rest]


def use(advice: Advice) -> str:
    return f"{'Until then, use' if advice.cautions else 'Use'} {advice.description}"


def side_by_side(beside: pd.DataFrame) -> list[Block]:
    """Show the mean and the upper percentiles of the data and of a model, if they have any."""
    rows = [
        [side, *("unknown" if math.isnan(value) else number(value, 4) for value in beside[side])]
        for side in beside
    ]
    return [Grid(["", *beside.index], rows, "l" + "r" * len(beside))] if len(beside) else []
