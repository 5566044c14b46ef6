"""Splits rows into a few named groups by a variable."""

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.report.numbers import number

#: The name under which the null's own means count as a variable.
FITTED_MEAN = "fitted mean"

_MOST_LEVELS = 20


def split(
    values: Array | pd.Categorical, groups: int, weights: Array | None = None
) -> tuple[Array, list[str]]:
    """Return each row's group and the groups' names. Equal values are never parted."""
    if isinstance(values, pd.Categorical):
        counts = np.bincount(values.codes, weights, len(values.categories))
        seen = np.flatnonzero(counts)
        most = max(groups, _MOST_LEVELS)
        named = np.sort(seen[np.argsort(-counts[seen], kind="stable")[: most - (len(seen) > most)]])
        place = np.full(len(counts), len(named))
        place[named] = np.arange(len(named))
        labels = [str(level) for level in values.categories[named]]
        return place[values.codes], labels + ["all others"] * (len(seen) > most)
    if values.dtype.kind == "b":
        return split(pd.Categorical(values), groups)
    ordered = np.sort(values)
    starts = np.append(0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)
    if len(starts) > groups:
        below, total = starts, float(len(values))
        if weights is not None:
            passed = np.append(0, np.cumsum(weights[np.argsort(values)]))
            below, total = passed[starts], passed[-1]
        marks = np.arange(1, groups) * total / groups
        after = np.clip(np.searchsorted(below, marks), 1, len(starts) - 1)
        nearer = after - ((marks - below[after - 1] < below[after] - marks) & (after > 1))
        starts = np.append(0, starts[np.unique(nearer)])
    ends = list(zip(ordered[starts], ordered[np.append(starts[1:], 0) - 1], strict=True))
    for digits in range(3, 16):
        labels = [" to ".join(dict.fromkeys(number(v, digits) for v in pair)) for pair in ends]
        if len(set(labels)) == len(labels):
            break
    return np.searchsorted(ordered[starts[1:]], values, side="right"), labels
