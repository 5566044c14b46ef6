"""The sentences that say why a null fails, and the code that mends it."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from lpstat.audience import ask, worded
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.table import Table
from lpstat.engine.causes.records import Cause, Moment, Remedy, Stretch
from lpstat.report.numbers import expected_count, listing, number, plural, told_apart

_LONGEST_LITERAL = 16
_PHRASES = {
    "overdispersion": "over-dispersed",
    "underdispersion": "under-dispersed",
    "extra_zeros": "too many zeros",
    "few_zeros": "too few zeros",
    "heavy_tail": "long tail",
    "mixture": "two groups",
    "shape": "wrong shape",
}
_STEP_NAMES = {2: "twos", 5: "fives", 7: "sevens", 10: "tens", 12: "dozens", 100: "hundreds"}


class CauseEntry(NamedTuple):
    """A row of the table that users see. A cause with no remedy has an empty string for it."""

    cause: str
    detail: str
    share: float
    remedy: str


def frame_of_entries(entries: Sequence[CauseEntry]) -> pd.DataFrame:
    return pd.DataFrame(list(entries), columns=list(CauseEntry._fields)).astype(
        CauseEntry.__annotations__
    )


def causes_frame(causes: Sequence[Cause], table: Table) -> pd.DataFrame:
    codes = (remedy_code(cause.remedy, table) if cause.remedy else "" for cause in causes)
    pairs = zip(causes, codes, strict=True)
    return frame_of_entries(
        [CauseEntry(c.name, detail(c, table), c.share, code) for c, code in pairs]
    )


def detail(cause: Cause, table: Table) -> str:
    """Say what was found and, if there is a remedy, what it gains."""
    text = finding(cause, table.axis)
    return (
        f"{text} {advice(cause.remedy, remedy_code(cause.remedy, table))}" if cause.remedy else text
    )


def advice(remedy: Remedy, code: str) -> str:
    """Word a remedy, given as `code` in Python or as the flags of a command."""
    gain = f"lowers the AIC by {number(remedy.aic_gain, 3)}"
    if not remedy.freed or not remedy.estimates:
        return f"Fitting with {code} {gain}."
    name = remedy.freed[0]
    estimate = number(remedy.estimates[name], 4)
    return f"If {name} is in doubt, fitting with {code} estimates it as {estimate}, and {gain}."


def remedy_code(remedy: Remedy, table: Table) -> str:
    """Write the arguments of `fit` that change."""
    arguments = remedy_arguments(remedy)
    if not (classes := remedy_classes(remedy)):
        return arguments
    relabelled = ", ".join(filter(None, [f"x={_relabelled(table, classes)}", arguments]))
    return worded(relabelled, shell=listing(filter(None, [*recodings(remedy), arguments])))


def remedy_arguments(remedy: Remedy) -> str:
    """Write all but the classes."""
    options: dict[str, object] = {"null": remedy.null} if remedy.null else {}
    if remedy.freed or remedy.formulas:
        options["params"] = dict(remedy.held) | dict.fromkeys(remedy.freed) | dict(remedy.formulas)
    elif remedy.null and remedy.held:
        options["params"] = None
    if remedy.truncate:
        options["truncate"] = remedy.truncate
    if remedy.formula is None:
        return ask(**options)
    return worded(ask(x=remedy.formula, **options), shell=ask(formula=remedy.formula, **options))


def recodings(remedy: Remedy) -> list[str]:
    return [f'each {value} written as "{label}"' for value, label in remedy_classes(remedy).items()]


def remedy_classes(remedy: Remedy) -> dict[int, str]:
    """Map each value that is to be read as a class to that class's label."""
    labels = ((remedy.at_most, f"<={remedy.at_most}"), (remedy.at_least, f"{remedy.at_least}+"))
    return {value: label for value, label in labels if value is not None}


def _relabelled(table: Table, classes: dict[int, str]) -> str:
    seen = table.freq > 0
    if seen.sum() > _LONGEST_LITERAL:
        rows = "" if seen.all() else ".loc[lambda n: n > 0]"
        return f"res.counts.to_series(){rows}.rename({classes}).to_dict()".replace("'", '"')
    pairs = zip(table.low[seen].tolist(), table.freq[seen].tolist(), strict=True)
    return str({classes.get(value, value): count for value, count in pairs}).replace("'", '"')


def phrase(cause: Cause, axis: Axis) -> str:
    """Name a cause in a few words, for a table."""
    if cause.mean and not cause.variance:
        return f"mean {'higher' if cause.mean.observed > cause.mean.expected else 'lower'}"
    if cause.name in ("floor", "ceiling") and cause.edge is not None:
        return f"{cause.name} at {axis.phrase(cause.edge, cause.edge)}"
    if cause.name == "spike":
        first = cause.stretches[0]
        return f"{'spike' if first.observed > first.expected else 'dip'} at {_where(first, axis)}"
    return _PHRASES.get(cause.name, cause.name)


def finding(cause: Cause, axis: Axis) -> str:
    """Say what was found, in one sentence and in the data's units."""
    name = cause.name
    basis = basis_of(cause)
    if name == "heavy_tail":
        tail = cause.stretches[0]
        text = f"The tail is too long: at {_where(tail, axis)}, {tally(tail)} {basis}."
        if cause.variance and not isinstance(axis, LabelAxis):
            text += f" The variance is {contrast(cause.variance)}."
        return text
    if cause.variance:
        wide = name == "overdispersion"
        text = f"The values vary too {'much' if wide else 'little'}"
        if isinstance(axis, LabelAxis):
            return f"{text}: the {'end' if wide else 'middle'} categories are too common."
        return f"{text}: their variance is {contrast(cause.variance)} {basis}."
    if cause.mean:
        side = "higher" if cause.mean.observed > cause.mean.expected else "lower"
        return f"The values run {side}: their mean is {contrast(cause.mean)} {basis}."
    if name == "mixture":
        groups = (f"{group.weight:.0%} around {_place(group.mean, axis)}" for group in cause.groups)
        return f"The values fall into two groups: {listing(groups)}."
    first = cause.stretches[0]
    if name == "extra_zeros":
        return f"There are too many zeros: {tally(first)} from the other values."
    if name == "few_zeros":
        return f"There are {'too few' if first.observed else 'no'} zeros: {tally(first)}."
    if name == "heaping":
        text = f"The values heap at {_steps(cause.steps)}, as after rounding: {tally(first)}."
        peaks = (f"{_where(s, axis)} stands out: {tally(s)}." for s in cause.stretches[1:])
        return " ".join([text, *peaks])
    if name == "spike":
        kind = {BinAxis: "bin", LabelAxis: "category"}.get(type(axis), "value")
        spikes = (
            f"{_where(s, axis)} is too {'common' if s.observed > s.expected else 'rare'} "
            f"({tally(s)} from the rest)"
            for s in cause.stretches
        )
        return f"The {kind} {listing(spikes)}."
    if cause.edge is None:
        full, empty = (f"{_where(s, axis)} ({tally(s)})" for s in cause.stretches)
        return f"The shape differs, with too many at {full} and too few at {empty}."
    edge = axis.phrase(cause.edge, cause.edge)
    if name == "outlier":
        return _outliers(cause, edge, axis)
    if cause.piled:
        return f"The values pile up on a {name} at {edge}: {tally(first)} {basis}."
    side, due = "below" if name == "floor" else "above", expected_count(first.expected)
    values = "only outliers" if first.observed else "no values"
    return f"There is a {name} at {edge}: {values} lie {side} it, against {due} expected {basis}."


def basis_of(cause: Cause) -> str:
    return "after allowing for the other causes" if cause.adjusted else "under the null"


def mistakes(count: int) -> str:
    return "it is a mistake or a code" if count == 1 else "they are mistakes or codes"


def _where(stretch: Stretch, axis: Axis) -> str:
    return axis.phrase(stretch.low, stretch.high)


def tally(stretch: Stretch) -> str:
    return f"{stretch.observed:.0f} seen, against {expected_count(stretch.expected)} expected"


def contrast(moment: Moment) -> str:
    observed, expected = told_apart(*moment)
    return f"{observed}, against {expected}"


def _place(mean: float, axis: Axis) -> str:
    return axis.label(round(mean), round(mean)) if isinstance(axis, LabelAxis) else number(mean, 3)


def _steps(steps: Sequence[int]) -> str:
    text = f"multiples of {listing(steps)}"
    if all(step in _STEP_NAMES for step in steps):
        return f"{listing(_STEP_NAMES[step] for step in steps)} ({text})"
    return text


def _outliers(cause: Cause, edge: str, axis: Axis) -> str:
    count = round(sum(stretch.observed for stretch in cause.stretches))
    places = listing(_where(stretch, axis) for stretch in cause.stretches)
    verb = "lies" if count == 1 else "lie"
    return (
        f"{plural(count, 'value')}, at {places}, {verb} far from the others, which stop at {edge}: "
        f"check whether {mistakes(count)}."
    )


def without_other_family(cause: Cause) -> Cause:
    """Keep a remedy that the recommendation does not try. Another family would vie with it."""
    is_option = cause.name in ("mean_form", "few_zeros", "floor", "ceiling")
    return (
        cause if is_option or (cause.remedy and cause.remedy.freed) else cause._replace(remedy=None)
    )
