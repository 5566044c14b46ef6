"""The sentences that say why a null fails, and the code that mends it."""

from collections.abc import Sequence

import pandas as pd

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


def causes_frame(causes: Sequence[Cause], table: Table) -> pd.DataFrame:
    """Return the table that users see. A cause with no remedy has an empty string for it."""
    columns = {
        "cause": [cause.name for cause in causes],
        "detail": [detail(cause, table) for cause in causes],
        "share": [cause.share for cause in causes],
        "remedy": [remedy_code(cause.remedy, table) if cause.remedy else "" for cause in causes],
    }
    return pd.DataFrame(columns).astype(
        {"cause": str, "detail": str, "share": float, "remedy": str}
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
    arguments = []
    if classes := remedy_classes(remedy):
        arguments.append(f"x={_relabelled(table, classes)}")
    if remedy.null:
        arguments.append(f'null="{remedy.null}"')
    if remedy.freed:
        settings = [f'"{name}": {value:.15g}' for name, value in remedy.held]
        settings += [f'"{name}": None' for name in remedy.freed]
        arguments.append(f"params={{{', '.join(settings)}}}")
    elif remedy.null and remedy.held:
        arguments.append("params=None")
    if remedy.truncate:
        arguments.append(f"truncate={remedy.truncate}")
    return ", ".join(arguments)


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
    basis = "after allowing for the other causes" if cause.adjusted else "under the null"
    if name == "heavy_tail":
        tail = cause.stretches[0]
        text = f"The tail is too long: at {_where(tail, axis)}, {_tally(tail)} {basis}."
        if cause.variance and not isinstance(axis, LabelAxis):
            text += f" The variance is {_contrast(cause.variance)}."
        return text
    if cause.variance:
        wide = name == "overdispersion"
        text = f"The values vary too {'much' if wide else 'little'}"
        if isinstance(axis, LabelAxis):
            return f"{text}: the {'end' if wide else 'middle'} categories are too common."
        return f"{text}: their variance is {_contrast(cause.variance)} {basis}."
    if cause.mean:
        side = "higher" if cause.mean.observed > cause.mean.expected else "lower"
        return f"The values run {side}: their mean is {_contrast(cause.mean)} {basis}."
    if name == "mixture":
        groups = (f"{group.weight:.0%} around {_place(group.mean, axis)}" for group in cause.groups)
        return f"The values fall into two groups: {listing(groups)}."
    first = cause.stretches[0]
    if name == "extra_zeros":
        return f"There are too many zeros: {_tally(first)} from the other values."
    if name == "few_zeros":
        return f"There are {'too few' if first.observed else 'no'} zeros: {_tally(first)}."
    if name == "heaping":
        text = f"The values heap at {_steps(cause.steps)}, as after rounding: {_tally(first)}."
        peaks = (f"{_where(s, axis)} stands out: {_tally(s)}." for s in cause.stretches[1:])
        return " ".join([text, *peaks])
    if name == "spike":
        kind = {BinAxis: "bin", LabelAxis: "category"}.get(type(axis), "value")
        spikes = (
            f"{_where(s, axis)} is too {'common' if s.observed > s.expected else 'rare'} "
            f"({_tally(s)})"
            for s in cause.stretches
        )
        return f"The {kind} {listing(spikes)}."
    if cause.edge is None:
        full, empty = (f"{_where(s, axis)} ({_tally(s)})" for s in cause.stretches)
        return f"The shape differs, with too many at {full} and too few at {empty}."
    edge = axis.phrase(cause.edge, cause.edge)
    if name == "outlier":
        return _outliers(cause, edge, axis)
    if cause.piled:
        return f"The values pile up on a {name} at {edge}: {_tally(first)} {basis}."
    side, due = "below" if name == "floor" else "above", expected_count(first.expected)
    values = "only outliers" if first.observed else "no values"
    return f"There is a {name} at {edge}: {values} lie {side} it, against {due} expected {basis}."


def _where(stretch: Stretch, axis: Axis) -> str:
    return axis.phrase(stretch.low, stretch.high)


def _tally(stretch: Stretch) -> str:
    return f"{stretch.observed:.0f} seen, against {expected_count(stretch.expected)} expected"


def _contrast(moment: Moment) -> str:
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
    verb, check = (
        ("lies", "it is a mistake or a code")
        if count == 1
        else ("lie", "they are mistakes or codes")
    )
    return (
        f"{plural(count, 'value')}, at {places}, {verb} far from the others, which stop at {edge}: "
        f"check whether {check}."
    )
