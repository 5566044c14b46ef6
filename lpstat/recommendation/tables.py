"""A recommendation's DataFrames."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.terms import Indicator, Multiples, RoundNumbers, Term
from lpstat.data.axis import Axis, LabelAxis
from lpstat.data.counts import Counts, table_of
from lpstat.report.numbers import listing, number, percent, plural
from lpstat.search.advice.choice import Choice
from lpstat.search.advice.grid import quantile
from lpstat.search.advice.sample import Tabulated

_LEVELS = {"90%": 0.9, "99%": 0.99, "99.9%": 0.999}
# A smaller share of the model is not worth a reader's attention.
_NOTABLE_SHARE = 0.05


def candidates(choice: Choice) -> pd.DataFrame:
    columns = {
        "weight": choice.weights,
        "gain": choice.gains,
        "plain_gain": choice.plain_gains,
        "n_params": [own.n_params for own in choice.candidates],
    }
    labels = pd.Index([own.label for own in choice.candidates], name="family")
    others = np.arange(len(labels)) != choice.reported
    order = np.lexsort((-choice.plain_gains, -choice.weights.round(2), others))
    return pd.DataFrame(columns, labels).iloc[order]


def terms(choice: Choice, axis: Axis) -> pd.DataFrame:
    rows = [
        (
            _name(term, axis),
            meaning(term, choice, axis),
            theta,
            math.nan,
            detail_of(term, theta, axis),
        )
        for term, theta in choice.terms.items()
    ]
    rows += [] if choice.is_plain else _parts(choice, axis)
    frame = pd.DataFrame(rows, columns=["term", "meaning", "theta", "weight", "detail"])
    return frame.astype({"theta": float, "weight": float})


def _name(term: Term, axis: Axis) -> str:
    if isinstance(term, Indicator) and term.first == term.last and type(axis) is not Axis:
        return f"[x = {axis.label(term.first, term.last)}]"
    return term.name


def _parts(choice: Choice, axis: Axis) -> list[tuple[str, str, float, float, str]]:
    """List what is averaged in."""
    weights, sample, rows = choice.weights, choice.sample, []
    order = np.argsort(-weights, kind="stable")
    notable = [k for k in order if weights[k] >= min(_NOTABLE_SHARE, weights.max())]
    named = [f"{choice.candidates[k].label} ({percent(round(weights[k], 2))})" for k in notable]
    named += ["others"] * bool(weights[notable].sum() < 0.995)
    detail = (
        f"the average is of {listing(named)}"
        if named[1:]
        else f"the family is {choice.candidates[order[0]].label}"
    )
    rows.append(("other starts", "average", math.nan, 1 - weights[choice.reported], detail))
    if any(candidate.shrunk for _, candidate, _ in choice.members):
        detail = "the coefficients are shrunk, so that noise is not copied"
        rows.append(("shrinkage", "shrinkage", math.nan, math.nan, detail))
    if sample is not None and sample.outliers.any():
        share = sample.outliers.sum() / (sample.outliers.sum() + sample.grid.nobs)
        detail = (
            f"{outliers(sample, axis)}, far from the rest, set apart with {percent(share)} of the "
            "probability: check for a mistake, or a code for a missing value"
        )
        rows.append(("outliers", "outlier", math.nan, share, detail))
    if sample is not None and (share := sample.observed_share) >= _NOTABLE_SHARE:
        detail = (
            f"the observed frequencies, smoothed as far as that helps, make up {percent(share)}"
        )
        rows.append(("frequencies", "roughness", math.nan, share, detail))
    return rows


def outliers(sample: Tabulated, axis: Axis) -> str:
    places = sample.grid.cells.low[sample.outliers > 0]
    values, count = [axis.label(v, v) for v in places], round(sample.outliers.sum())
    return f"{plural(count, 'outlier') if count > 1 else 'an outlier'} at {listing(values)}"


def meaning(term: Term, choice: Choice, axis: Axis) -> str:
    if term in choice.piles:
        return choice.piles[term]
    if term.meaning == "zeros" and type(axis) is not Axis:
        return "spike"
    return term.meaning or "ripple"


def detail_of(term: Term, theta: float, axis: Axis) -> str:
    if isinstance(term, Multiples) and term.growing:
        at = term.step * np.array([2, 8])
        near, far = (number(factor, 2) for factor in np.exp(theta * term.strength(at)))
        return (
            f"the pull of multiples of {term.step} changes with the value: a factor of {near} at "
            f"{at[0]}, and of {far} at {at[1]}"
        )
    if isinstance(term, Multiples):
        subject = f"multiples of {term.step} are"
    elif isinstance(term, RoundNumbers):
        subject = f"round numbers ({term.name[5:-1]}) are"
    elif not isinstance(term, Indicator):
        return "a smooth change of shape"
    elif term.first == term.last:
        subject = f"{axis.label(term.first, term.last)} is"
    else:
        side, end = ("below", term.last + 1) if term.first < 0 else ("above", term.first - 1)
        subject = f"values {side} {axis.label(end, end)} are"
    return f"{subject} {number(math.exp(min(theta, 700)), 2)} times as likely as in the average"


def side_by_side(
    model_mean: Callable[[], float], ppf: Callable[[Array], Array], counts: Counts
) -> pd.DataFrame:
    table = table_of(counts)
    if isinstance(table.axis, LabelAxis):
        return pd.DataFrame(columns=["data", "model"], dtype=float)
    # A percentile means little until the data have a value or so beyond it.
    levels = {name: q for name, q in _LEVELS.items() if q < 0.999 or counts.nobs >= 2000}
    q = np.array([*levels.values()])
    values = np.where(table.high > table.low, np.nan, counts.values.astype(float))
    seen = table.freq > 0
    mean = values[seen] @ (table.freq[seen] / counts.nobs)
    columns = {
        "data": [mean, *quantile(values, table.freq, q)],
        "model": [model_mean(), *ppf(q)],
    }
    return pd.DataFrame(columns, ["mean", *levels], dtype=float)
