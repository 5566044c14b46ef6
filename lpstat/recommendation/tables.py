"""A recommendation's DataFrames."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.terms import Indicator, LPTerm, Multiples, RoundNumbers, Term
from lpstat.data.axis import Axis, LabelAxis
from lpstat.data.counts import Counts, table_of
from lpstat.nulls.base import Family
from lpstat.recommendation.grid import quantile
from lpstat.recommendation.search import Recipe
from lpstat.report.numbers import listing, number, percent, plural

_LEVELS = {"90%": 0.9, "99%": 0.99, "99.9%": 0.999}
# A smaller share of the model is not worth a reader's attention.
_NOTABLE_SHARE = 0.05


def candidates(found: Recipe) -> pd.DataFrame:
    starts = found.candidates.starts
    leading = np.arange(len(starts)) == found.leader
    weights = 1.0 * leading if found.is_plain else found.average.weights
    columns = {
        "weight": weights,
        "gain": found.sharpened_gains,
        "plain_gain": found.plain_gains,
        "n_params": [start.n_params for start in starts],
    }
    frame = pd.DataFrame(columns, pd.Index(found.candidates.labels, name="family"))
    return frame.iloc[np.lexsort((-found.sharpened_gains, -weights, ~leading))]


def family_of(found: Recipe) -> Family:
    """Return the leading family, without any shift or hurdle."""
    return found.start.family if found.start.moved is None else found.start.moved[0]


def parameters(found: Recipe) -> dict[str, float]:
    return {p.name: float(found.start.params[p.name][0]) for p in family_of(found).parameters}


def has_hurdle(found: Recipe) -> bool:
    return (
        found.start.moved is not None and bool(found.grid.freq[0]) and found.grid.cells.low[0] == 0
    )


def coefficients(found: Recipe) -> dict[Term, float]:
    """Return the leading start's named terms, and the LP terms that exceed their uncertainty."""
    if found.is_plain:
        return {}
    fit, weights = found.sharpened, found.average.scale_weights[found.leader]
    deviation = fit.deviation[found.leader]
    theta = weights @ (fit.tilts.mode[found.leader] * deviation)
    variance = weights @ (np.einsum("sjj->sj", fit.tilts.covariance[found.leader]) * deviation**2)
    orders = len(theta) - len(fit.named)
    clear = [j for j in range(orders) if theta[j] ** 2 > variance[j]]
    # Other starts may need a term that this one has little use for.
    named = {t: float(v) for t, v in zip(fit.named, theta[orders:], strict=True) if abs(v) > 0.1}
    return named | {LPTerm(j + 1): float(theta[j]) for j in clear}


def terms(found: Recipe, counts: Counts) -> pd.DataFrame:
    axis, rows = table_of(counts).axis, []
    if found.start.moved is not None:
        by = f"{found.start.moved[1]:.0f}"
        if has_hurdle(found):
            zeros = found.grid.freq[0] / found.grid.nobs
            detail = f"0 has a probability of its own, {percent(zeros)}"
            rows.append(("hurdle", "zeros", math.nan, zeros, detail))
        rows.append(("shift", "shift", math.nan, math.nan, f"the family describes x - {by}"))
    for term, theta in coefficients(found).items():
        name = term.name
        if isinstance(term, Indicator) and type(axis) is not Axis:
            name = f"[x = {axis.label(term.first, term.last)}]"
        detail = detail_of(term, theta, axis)
        if isinstance(term, Multiples) and term.last < found.grid.cells.low[found.grid.seen[-1]]:
            detail += f", as far as {term.last:.0f}"
        rows.append((name, meaning(term, axis), theta, math.nan, detail))
    if found.outliers.any():
        share = found.outliers.sum() / counts.nobs
        detail = (
            f"{outliers(found)}, far beyond the rest, set apart with {percent(share)} of the "
            "probability: check for a mistake, or a code for a missing value"
        )
        rows.append(("outliers", "outlier", math.nan, share, detail))
    if not found.is_plain:
        others, share = 1 - found.average.weights[found.leader], found.average.observed_share
        if others >= _NOTABLE_SHARE:
            detail = f"the other starts have {percent(others)} of the weight"
            rows.append(("other starts", "average", math.nan, others, detail))
        if share >= _NOTABLE_SHARE or not rows:
            detail = f"the observed frequencies make up {percent(share)} of the model"
            rows.append(("frequencies", "roughness", math.nan, share, detail))
    return terms_frame(rows)


def terms_frame(rows: list[tuple[str, str, float, float, str]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=["term", "meaning", "theta", "weight", "detail"])
    return frame.astype({"theta": float, "weight": float})


def outliers(found: Recipe) -> str:
    values = [f"{value:.0f}" for value in found.grid.cells.low[found.outliers > 0]]
    count = int(found.outliers.sum())
    return f"{plural(count, 'outlier') if count > 1 else 'an outlier'} at {listing(values)}"


def meaning(term: Term, axis: Axis) -> str:
    if isinstance(term, Indicator) and type(axis) is not Axis:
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
        side = f"below {term.last + 1:.0f}" if term.first < 0 else f"above {term.first - 1:.0f}"
        subject = f"values {side} are"
    return f"{subject} {number(math.exp(min(theta, 700)), 2)} times as likely"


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
