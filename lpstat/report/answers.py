"""The three answers that open a summary: does it fit, why not, and what to use instead."""

import math
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from lpstat.audience import ask, worded
from lpstat.engine.effect import EffectSize
from lpstat.engine.outcome import cannot_reject
from lpstat.report import numbers, wording
from lpstat.report.coefficients import coefficient_grid
from lpstat.report.numbers import number
from lpstat.report.records import Advice, FitRecord, Reason
from lpstat.report.summary import Block, Grid, Lines, Verdict

#: A summary spells out this many.
MOST_CAUSES = 3
_COHEN = ((0.05, "tiny"), (0.3, "small"), (0.5, "medium"), (math.inf, "large"))


def does_it_fit(record: FitRecord, advice: Advice | None, brief: bool) -> list[Block]:
    verdict, test = wording.verdict(record, kept=advice is None), record.test
    if record.untestable:
        return [Verdict([f"Does it fit? These data cannot say. {verdict}"])]
    how = wording.calibration_clause(test, brief)
    evidence = f"{test.title}: {numbers.pvalue_clause(test.pvalue)} ({how})"
    if record.refutation:
        return [Verdict([f"Does it fit? No. {verdict}"])]
    if wording.undecided(record):
        answer = [f"Does it fit? The test cannot tell. {verdict}"]
    elif test.pvalue <= record.alpha:
        answer = [f"Does it fit? No. {verdict} {_size(record, brief)}"]
    elif advice is None:
        answer = ["Does it fit? Yes, as far as these data show.", verdict]
    elif advice.causes and record.model.by_row:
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
    assumed = not record.dependence_allowed
    if brief:
        evidence = " ".join([f"{evidence}.", *notes, *["Independence was assumed."] * assumed])
        return [Verdict([*answer, evidence, *record.parts])]
    independence = [_independence(record.model.by_row)] * assumed
    return [Verdict([*answer, evidence, *notes, *record.parts, *independence])]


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


def _size(record: FitRecord, brief: bool) -> str:
    effect, diagnosis = record.effect_size, record.diagnosis
    if diagnosis is None:
        return "The rows are not independent, though their distribution passes."
    w, formula = effect.w, "" if brief else f" Here {effect_formula(effect)}"
    size = next(word for limit, word in _COHEN if w < limit)
    # The test found what w did not, so w is no reason to call the misfit small.
    unseen = effect.statistic < effect.df + math.sqrt(2 * effect.df)
    if size in ("tiny", "small") and (diagnosis.outlying or unseen):
        return f"Cohen's w is {number(w, 3)}, but it understates a misfit in a few values.{formula}"
    scale = "" if brief else " (0.1 is small, 0.3 medium, 0.5 large)"
    text = f"The misfit is {size}: Cohen's w is {number(w, 3)}{scale}.{formula}"
    # A small mean over rows, or a small smooth part, can hide a misfit that matters.
    hidden = diagnosis.outlying or diagnosis.spiky or record.model.by_row
    if w < 0.05 and not (hidden or wording.shortfall(record)):
        text += f" With {record.nobs} observations even a tiny misfit shows; it may not matter."
    return text


def why_not(record: FitRecord, advice: Advice | None, brief: bool) -> list[Block]:
    if advice is None or not (advice.causes or record.diagnosis):
        return []
    if not advice.causes:
        return ["Why not? No one cause stands out. The LP terms below show the misfit."]
    causes = _by_share(advice)
    shown = causes[:MOST_CAUSES] if brief else causes
    if len(causes) == 1:
        return [f"Why not? {causes[0].detail}"]
    lines = [
        f"- {reason.detail} [{_share(reason.share)}{' of the misfit' * (reason is causes[0])}]"
        for reason in shown
    ]
    if more := len(causes) - len(shown):
        lines.append(f"- And {more} more: see {worded('.causes', shell=ask(explain=True))}.")
    return [Lines(["Why not?", *lines])]


def _by_share(advice: Advice) -> list[Reason]:
    return sorted(advice.causes, key=lambda reason: -reason.share)


def _share(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def what_instead(record: FitRecord, advice: Advice | None, brief: bool, where: str) -> list[Block]:
    """Answer the causes in the order of their shares. `where` says how to get the model."""
    if advice is None:
        return []
    shown = _by_share(advice)[: MOST_CAUSES if brief else None]
    # Each cause has a step of its own, or else is answered by the recommended model.
    steps = dict.fromkeys([*(_own_step(reason.cause, record, advice) for reason in shown), None])
    blocks: list[Block] = []
    use = "Use"
    for step in steps:
        if step is not None:
            blocks.append(step.text)
            use = step.use
        elif not advice.is_null or len(steps) == 1:
            blocks += _recommended(advice, use, where)
    blocks = _joined(blocks)
    if blocks:
        blocks[0] = f"What instead? {blocks[0]}"
    if advice.description and not advice.is_null:
        blocks += _parameters(advice, brief)
        blocks += [] if brief or advice.beside is None else side_by_side(advice.beside)
    return blocks


class _Step(NamedTuple):
    text: str
    #: How to bring in the recommended model after it.
    use: str = "Use"


def _own_step(cause: str, record: FitRecord, advice: Advice) -> _Step | None:
    """Say what to do about a cause that the recommended model cannot settle."""
    if cause in ("serial", "cluster"):
        how = f"; to test one from another library, give its simulations to check({ask('draws')})"
        return _Step(
            "These rows need a model of their dependence, which lpstat does not fit"
            f"{worded(how) * record.has_formula}. A wider family only hides it. Do not rely on the "
            "p-values of the LP terms here.",
            "To predict one row on its own, use",
        )
    if cause == "outlier":
        text = "If an outlier named above is a mistake or a code, correct or remove it."
        rest = "For the other rows, use" if record.model.by_row else "For the data as they are, use"
        return _Step(text, rest)
    if cause == "mean_form" and not record.has_formula:
        text = "The mean is best mended in the model that made the predictions."
        return _Step(text, "To repair them as they are, use")
    if cause == "mean_form" and (advice.is_null or not advice.description):
        return _Step("Change the formula so that the mean follows the trend above.")
    return None


def _recommended(advice: Advice, use: str, where: str) -> list[Block]:
    if not advice.description:
        return []
    if advice.is_null:
        tried = worded(
            " .recommend() shows what was tried.",
            shell=" `lpstat recommend` shows what was tried.",
            page="",
        )
        kept = "To predict new data, keep the null: nothing that was tried does clearly better."
        return [kept + tried]
    text = (
        f"{use} {advice.description}. This is the recommended model{where}. Its estimated gain in "
        f"log score over the null is {numbers.gain(advice.gain)} per 100 new observations."
    )
    if advice.reports_null:
        return [f"{text} No single family does clearly better than the null."]
    return [f"{text} {advice.call_lead}", *advice.call] if advice.call else [text]


def _joined(blocks: list[Block]) -> list[Block]:
    """Run neighbouring sentences together into one paragraph."""
    joined: list[Block] = []
    for block in blocks:
        if joined and isinstance(block, str) and isinstance(joined[-1], str):
            joined[-1] += f" {block}"
        else:
            joined.append(block)
    return joined


def _parameters(advice: Advice, brief: bool) -> list[Block]:
    if not advice.parameters:
        return []
    title = "Recommended model" if advice.is_plain else "Model to report"
    return [replace(coefficient_grid(advice.parameters, title=title), html_only=brief)]


def side_by_side(beside: pd.DataFrame) -> list[Block]:
    """Show the mean and the upper percentiles of the data and of a model, if they have any."""
    rows = [
        [side, *("unknown" if math.isnan(value) else number(value, 4) for value in beside[side])]
        for side in beside
    ]
    header = ["Recommendation", *beside.index]
    return [Grid(header, rows, "l" + "r" * len(beside))] if len(beside) else []
