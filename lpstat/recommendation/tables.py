"""A recommendation's DataFrames."""

import math

import numpy as np
import pandas as pd

from lpstat.core.terms import Indicator, LPTerm, Multiples, Term
from lpstat.data.axis import Axis, LabelAxis
from lpstat.data.counts import Counts, table_of
from lpstat.nulls.distribution import Distribution
from lpstat.recommendation.grid import quantile
from lpstat.recommendation.search import Search
from lpstat.report.numbers import number, percent

_LEVELS = {"90%": 0.9, "99%": 0.99, "99.9%": 0.999}
# A smaller share of the model is not worth a reader's attention.
_NOTABLE_SHARE = 0.05


def candidates(found: Search) -> pd.DataFrame:
    leading = np.arange(len(found.starts)) == found.leader
    frame = pd.DataFrame(
        {
            "weight": 1.0 * leading if found.is_plain else found.average.weights,
            "gain": found.sharpened_gains,
            "plain_gain": found.plain_gains,
            "n_params": [start.n_params for start in found.starts],
        },
        pd.Index([start.name for start in found.starts], name="family"),
    )
    return frame.sort_values(["weight", "gain"], ascending=False, kind="stable")


def coefficients(found: Search) -> dict[Term, float]:
    """Return the leading start's named terms, and the LP terms that exceed their uncertainty."""
    if found.is_plain:
        return {}
    fit, weights = found.sharpened, found.average.scale_weights[found.leader]
    deviation = fit.deviation[found.leader]
    theta = weights @ (fit.tilts.mode[found.leader] * deviation)
    variance = weights @ (np.einsum("sjj->sj", fit.tilts.covariance[found.leader]) * deviation**2)
    orders = len(theta) - len(fit.named)
    clear = [j for j in range(orders) if theta[j] ** 2 > variance[j]]
    named = dict(zip(fit.named, theta[orders:].tolist(), strict=True))
    return named | {LPTerm(j + 1): float(theta[j]) for j in clear}


def terms(found: Search, counts: Counts) -> pd.DataFrame:
    axis, rows = table_of(counts).axis, []
    for term, theta in coefficients(found).items():
        name = term.name
        if isinstance(term, Indicator) and type(axis) is not Axis:
            name = f"[x = {axis.label(term.first, term.last)}]"
        rows.append((name, meaning(term, axis), theta, math.nan, _detail(term, theta, axis)))
    if not found.is_plain:
        others, share = 1 - found.average.weights[found.leader], found.average.observed_share
        if others >= _NOTABLE_SHARE:
            detail = f"the other starts have {percent(others)} of the weight"
            rows.append(("other starts", "average", math.nan, others, detail))
        if share >= _NOTABLE_SHARE or not rows:
            detail = f"the observed frequencies make up {percent(share)} of the model"
            rows.append(("frequencies", "roughness", math.nan, share, detail))
    frame = pd.DataFrame(rows, columns=["term", "meaning", "theta", "weight", "detail"])
    return frame.astype({"theta": float, "weight": float})


def meaning(term: Term, axis: Axis) -> str:
    if isinstance(term, Indicator) and type(axis) is not Axis:
        return "spike"
    return term.meaning or "ripple"


def _detail(term: Term, theta: float, axis: Axis) -> str:
    if isinstance(term, Multiples):
        subject = f"multiples of {term.step} are"
    elif not isinstance(term, Indicator):
        return "a smooth change of shape"
    elif term.first == term.last:
        subject = f"{axis.label(term.first, term.last)} is"
    else:
        side = f"below {term.last + 1:.0f}" if term.first < 0 else f"above {term.first - 1:.0f}"
        subject = f"values {side} are"
    return f"{subject} {number(math.exp(min(theta, 700)), 2)} times as likely"


def side_by_side(model: Distribution, counts: Counts) -> pd.DataFrame:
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
        "model": [model.mean(), *model.ppf(q)],
    }
    return pd.DataFrame(columns, ["mean", *levels], dtype=float)
