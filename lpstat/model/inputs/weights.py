"""Reads sampling weights, and chooses the covariance that goes with a call's arguments."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lpstat.audience import ask, echo
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.inputs.columns import check_finite
from lpstat.model.inputs.structure import Structure
from lpstat.model.sandwich import CovType, Sandwich

NEEDED_FOR = {"cluster": "groups", "HAC": "time"}


def checked_weights(column: pd.Series, kept: Array, freq: Array) -> Array:
    """Return the weights of the `kept` rows, with 0 for the others."""
    weights = np.where(kept, column.to_numpy(), 0.0)
    check_finite(weights[:, None], ["weights"], column.index)
    if (weights < 0).any():
        row = (weights < 0).argmax()
        raise DataError(
            f"weights is {weights[row]:g} in row {column.index[row]}, but a sampling weight cannot "
            "be negative. Correct it, or give the row a weight of 0."
        )
    if not weights.any():
        raise DataError(
            f"Every one of the weights is 0, so no row counts. Check them, or leave "
            f"{ask('weights')} out."
        )
    # Below this share the other rows are lost in the rounding of a fit.
    if (weights / weights.max()) @ freq < 1 + 1e-6 and freq[kept].sum() > 1:
        row = weights.argmax()
        raise DataError(
            f"weights is {weights[row]:g} in row {column.index[row]}, which leaves the other rows "
            "no weight to speak of. Check the weights."
        )
    return weights


def likelihood_weights(weights: Array, freq: Array | None) -> Array:
    """Scale sampling weights so that they add up to Kish's effective sample size.

    A likelihood with these weights then holds about as much evidence as the sample does.
    """
    each = weights / weights.max()
    total = each if freq is None else each * freq
    return total * total.sum() / (total @ each)


def with_rows_to_spare(freq: Array, columns: int) -> tuple[Array, Array | None]:
    """Return the rows to store, and their frequencies unless all are 1.

    A design needs more rows than `columns`. If it has too few, each frequency is shared by two.
    """
    rows = np.flatnonzero(freq)
    if len(rows) <= columns:
        halves = np.column_stack([freq - freq // 2, freq // 2]).ravel()
        rows, own = np.flatnonzero(halves) // 2, halves[halves > 0]
    else:
        own = freq[rows]
    return rows, own if (own > 1).any() else None


def sampled_units(given: pd.DataFrame, freq: Array, cov_type: CovType) -> int:
    """Count a survey's clusters, or else its observations, whether or not the fit uses them."""
    return max(int(given["groups"].nunique() if cov_type == "cluster" else freq.sum()), 2)


def settled_type(
    cov_type: CovType | None, maxlags: int | None, weighted: bool, has: dict[str, bool]
) -> CovType:
    """Fill in the default, and refuse a type that the other arguments contradict.

    `has` says whether `groups` and `time` were given.
    """
    if cov_type is None:
        by_design: CovType = "cluster" if has["groups"] else "HAC" if has["time"] else "HC0"
        cov_type = by_design if weighted else "nonrobust"
    if cov_type in NEEDED_FOR and not has[NEEDED_FOR[cov_type]]:
        what = "cluster" if cov_type == "cluster" else "place in time"
        raise ValueError(
            f"{echo('cov_type', cov_type)} needs each row's {what}. "
            f"Pass {ask(NEEDED_FOR[cov_type])} too."
        )
    if maxlags is not None and cov_type != "HAC":
        raise ValueError(
            f"{ask('maxlags')} is for {ask(cov_type='HAC')}. Add that, or leave it out."
        )
    if weighted and cov_type == "nonrobust":
        raise ValueError(
            f"Sampling weights need a sandwich covariance. Leave {ask('cov_type')} out; if they "
            f"count repeated rows, pass them as {ask('freq')}."
        )
    if weighted and cov_type not in NEEDED_FOR and any(has.values()):
        raise ValueError(
            f"With sampling weights, {ask('groups')} and {ask('time')} choose the covariance, and "
            f"independence is not tested. Leave {ask('cov_type')} out."
        )
    return cov_type


def sandwich_for(
    cov_type: CovType, structure: Structure, freq: Array | None, maxlags: int | None = None
) -> Sandwich | None:
    time, groups = structure
    if cov_type == "nonrobust":
        return None
    if cov_type == "cluster":
        assert groups is not None
        return replace(Sandwich.of_clusters(groups.codes, groups.name), freq=freq)
    if cov_type == "HAC":
        assert time is not None
        along = time.name + (f" within {groups.name}" if groups else "")
        found = Sandwich.of_times(time.codes, groups and groups.codes, maxlags, along)
        return replace(found, freq=freq)
    return Sandwich(cov_type, freq=freq)
