"""The sentences that say why a model fails when each row has its own null."""

import math
from collections.abc import Sequence

import pandas as pd

from lpstat.data.axis import Axis
from lpstat.engine.causes.records import Cause, Drift, RowEvidence, Stretch, Subset
from lpstat.regression.grouping import FITTED_MEAN
from lpstat.report.causes import (
    CauseEntry,
    advice,
    basis_of,
    contrast,
    finding,
    frame_of_entries,
    mistakes,
    recodings,
    remedy_arguments,
    tally,
)
from lpstat.report.numbers import listing, number, plural

_MOST_ROWS, _MOST_DRIFTS = 3, 3
# Means that tell nothing have a slope near 0, on either side, and are only too spread out.
_BACKWARDS = -0.2


def row_causes_frame(causes: Sequence[Cause]) -> pd.DataFrame:
    """Return the table that users see."""
    return frame_of_entries([row_entry(cause) for cause in causes])


def row_entry(cause: Cause) -> CauseEntry:
    """Say what was found and, if there is a remedy, what it gains."""
    sentences, code = [row_finding(cause)], ""
    if remedy := cause.remedy:
        code = remedy_arguments(remedy)
        if recoded := recodings(remedy):  # a change to the data, and no argument
            sentences.append(advice(remedy, listing(filter(None, [*recoded, code]))))
            code = ""
        else:
            sentences.append(advice(remedy, code))
    if cause.rows and cause.rows.sampled:
        sentences.append(f"These figures are from a sample of {cause.rows.sampled} observations.")
    return CauseEntry(cause.name, " ".join(sentences), cause.share, code)


def row_finding(cause: Cause) -> str:
    rows, name = cause.rows, cause.name
    if rows is None:
        return finding(cause, Axis())
    if rows.drifts:
        sentence = _mean_drift if name == "mean_form" else _spread_drift
        shown, others = rows.drifts[:_MOST_DRIFTS], rows.drifts[_MOST_DRIFTS:]
        more = [f"So it is with {listing(_subject(d) for d in others)}."] if others else []
        return " ".join([*map(sentence, shown), *more])
    if name in ("overdispersion", "underdispersion"):
        return _spread(cause, rows.pearson)
    if name == "heavy_tail":
        tail = cause.stretches[0]
        return (
            f"The tail is too long: in the top {100 - tail.low:.2g}% of each row's own "
            f"distribution, {tally(tail)} {basis_of(cause)}."
        )
    if name == "mixture":
        low, high = cause.groups
        return (
            f"Given the covariates, the counts fall into two groups: at an average row, "
            f"{low.weight:.0%} lie around {number(low.mean, 3)} and {high.weight:.0%} around "
            f"{number(high.mean, 3)}."
        )
    if name == "outlier":
        return _outliers(rows)
    if name == "shape":
        full, empty = (f"{_percentiles(s)} ({tally(s)})" for s in cause.stretches)
        return (
            f"The shape differs: of each row's own distribution, too many counts are in {full} "
            f"and too few in {empty}."
        )
    if rows.uneven is None:
        return finding(cause, Axis())
    variables = listing(map(_named, rows.uneven or ["the covariates"]))
    if not cause.stretches:
        return f"The share of extra zeros is not the same in all rows: it depends on {variables}."
    return f"{finding(cause, Axis())} How many are extra depends on {variables}."


def _spread(cause: Cause, pearson: float | None) -> str:
    much = "much" if cause.name == "overdispersion" else "little"
    lead = f"The counts vary too {much} about their fitted means"
    if pearson is None:
        return f"{lead}."
    digits = 2 + (0.8 < pearson < 1.3) + sum(abs(pearson - 1) < 5 / 10**k for k in range(3, 8))
    ratio = f"Pearson's ratio is {number(pearson, digits)}"
    if not cause.variance:
        return f"{lead}: {ratio} {basis_of(cause)}."
    variance = f"the residual variance is {contrast(cause.variance)}"
    return f"{lead}: {variance} {basis_of(cause)}, and {ratio}."


def _percentiles(stretch: Stretch) -> str:
    low, high = round(stretch.low), round(stretch.high)
    if low == 0 or high == 100:
        return f"the {'bottom' if low == 0 else 'top'} {high - low}%"
    return f"percentiles {low} to {high}"


def _named(variable: str) -> str:
    return f"the {variable}" if variable == FITTED_MEAN else variable


def _subject(drift: Drift) -> str:
    return " and ".join(map(_named, drift.variables))


def _where(drift: Drift, subset: Subset, first: bool) -> str:
    if len(drift.variables) == 1 and not first:
        return f"where it is {subset.labels[0]}"
    names = map(_named, drift.variables)
    return "where " + " and ".join(
        f"{v} is {at}" for v, at in zip(names, subset.labels, strict=True)
    )


def _mean_drift(drift: Drift) -> str:
    if not (drift.variables or drift.subsets):
        return "The fitted means are all off in one direction."
    if not drift.variables:
        mean = drift.subsets[0].moment
        side = "low" if mean.observed > mean.expected else "high"
        return f"The fitted means run too {side}: the counts average {contrast(mean)} expected."
    if drift.slope is not None and drift.slope < _BACKWARDS:
        lead = "The fitted means run the wrong way"
    elif drift.slope is not None:
        lead = f"The fitted means are too {'flat' if drift.slope > 1 else 'spread out'}"
    elif len(drift.variables) > 1:
        lead = f"The effect of {drift.variables[0]} depends on {drift.variables[1]}"
    elif drift.variables == (FITTED_MEAN,):
        lead = "The counts bend away from the fitted means, as under a wrong link"
    else:
        lead = f"The mean follows {drift.variables[0]} in another way than the model has it"
    places = (
        f"{contrast(subset.moment)}{' expected' * (not k)}, {_where(drift, subset, not k)}"
        for k, subset in enumerate(drift.subsets)
    )
    return _shown(lead, drift, f"the counts average {'; and '.join(places)}")


def _spread_drift(drift: Drift) -> str:
    places = (
        f"{number(subset.moment.observed, 2)} {_where(drift, subset, not k)}"
        for k, subset in enumerate(drift.subsets)
    )
    lead = f"The spread changes with {_subject(drift)}"
    return _shown(lead, drift, f"Pearson's ratio is {', and '.join(places)}")


def _shown(lead: str, drift: Drift, figures: str) -> str:
    given = "after allowing for the other causes, " * drift.adjusted
    return f"{lead}: {given}{figures}." if drift.subsets else f"{lead}."


def _outliers(rows: RowEvidence) -> str:
    count = len(rows.wild)
    named = [
        f"{row.value:.0f} in row {row.label}"
        + (
            f" (expected {number(row.mean * (row.mean > 1e-50), 3)})"
            if math.isfinite(row.mean)
            else ""
        )
        for row in rows.wild[:_MOST_ROWS]
    ]
    named += [f"{count - _MOST_ROWS} more"] * (count > _MOST_ROWS)
    return (
        f"{plural(count, 'count')} {'lies' if count == 1 else 'lie'} far from what the other rows "
        f"predict: {listing(named)}. Check whether {mistakes(count)}."
    )
