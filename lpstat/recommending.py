"""`recommend`, the entry point for what to use."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpstat.data.axis import BinAxis, LabelAxis
from lpstat.data.classes import parse_class
from lpstat.data.columns import Missing
from lpstat.data.counts import Counts, table_of
from lpstat.data.frames import column_names
from lpstat.engine.options import Options
from lpstat.nulls.builtin import DEFAULT_CELL_NULL, DEFAULT_NULL
from lpstat.nulls.settle import Truncation
from lpstat.onesample.fitting import counts_from, fit_counts
from lpstat.onesample.result import analysis_of
from lpstat.recommendation.candidates import Nulls
from lpstat.recommendation.result import Recommendation, recommend_for


def recommend(
    x: Any = None,
    null: Any = None,
    *,
    nulls: Nulls | None = None,
    freq: Any = None,
    params: Mapping[str, Any] | None = None,
    truncate: Truncation | None = None,
    bins: Any = None,
    data: Any = None,
    missing: Missing = "raise",
) -> Recommendation:
    """Find a model that predicts new data well, and a plain family if one is enough.

    Several families with different tails are fitted. Each is sharpened by shrunken LP terms and
    by named terms, such as heaping or a ceiling, and they are then averaged.

    Parameters
    ----------
    x, freq, params, truncate, bins, data, missing
        As for `fit`. A formula may have no covariates.
    null : optional
        As for `fit`. It is one of the starts, gains are measured from it, and limits that it
        states, such as a die's faces, are kept. Without one, gains are measured from the Poisson,
        or for bins and categories from a flat null.
    nulls : list or mapping, optional
        Starts to use in place of the default ones: anything that `fit` takes as a null. To add
        to the default ones, put ``...`` in the list.

    Examples
    --------
    >>> import lpstat
    >>> rec = lpstat.recommend(lpstat.datasets.load("polonium"))
    >>> rec.description
    'the plain Poisson model (mu = 3.872)'
    """
    if isinstance(x, str) and data is not None and "~" in x and x not in column_names(data):
        caller = sys._getframe(1)
        x, freq, data = _response(x, freq, data, ChainMap(dict(caller.f_locals), caller.f_globals))
    counts = counts_from(x, freq, bins, data, missing)
    if null is None and params is not None:
        raise ValueError("params= belongs to a null. Give null= too.")
    fitted = fit_counts(
        counts, _yardstick(counts) if null is None else null, params, truncate, Options()
    )
    return recommend_for(analysis_of(fitted), nulls, with_null=null is not None or nulls is None)


def _response(
    text: str, freq: Any, data: Any, variables: Mapping[str, Any]
) -> tuple[Any, Any, Any]:
    """Turn a formula with no covariates into the arguments `x`, `freq` and `data`."""
    from lpstat.regression.inputs import columns, formula

    parsed = formula.Formula(text, column_names(data), variables, {})
    if len(parsed.responses) != 1 or not parsed.intercept_only:
        raise ValueError(
            f"recommend takes one sample, and {text!r} is a regression. Use lpstat.fit, or "
            "recommend for each group of rows on its own."
        )
    if parsed.response_column is not None:
        return parsed.response_column, freq, data
    frame, given = columns.frame_of(data, parsed.response_columns, {"freq": freq})
    return (
        parsed.response_values(frame)[0],
        None if freq is None else given["freq"].to_numpy(),
        None,
    )


def _yardstick(counts: Counts) -> Any:
    """Return the null that gains are measured from when the user names none."""
    axis = table_of(counts).axis
    if isinstance(axis, BinAxis):
        widths = np.diff(axis.edges)
        if np.allclose(widths, widths[0], rtol=1e-6, atol=0):
            return DEFAULT_CELL_NULL
        weights = widths if np.isfinite(widths).all() else np.ones(len(widths))
        return weights / weights.sum()
    if not isinstance(axis, LabelAxis):
        return DEFAULT_NULL
    # Counts with a stray word among them are a mistake, which the null for counts will name.
    stray = not axis.ordered and any(parse_class(label) is not None for label in axis.labels)
    return DEFAULT_NULL if stray else DEFAULT_CELL_NULL
