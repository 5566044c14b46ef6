"""`recommend`, the entry point for what to use."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpstat.audience import ask
from lpstat.data.axis import BinAxis, LabelAxis
from lpstat.data.classes import parse_class
from lpstat.data.columns import Missing
from lpstat.data.counts import Counts, table_of
from lpstat.engine.options import Options
from lpstat.errors import collected_warnings, warn
from lpstat.nulls.builtin.catalogue import DEFAULT_CELL_NULL, DEFAULT_NULL
from lpstat.nulls.settle import Truncation
from lpstat.nulls.starts import regression_yardstick
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.onesample.fitting import counts_from, fit_counts
from lpstat.onesample.result import analysis_of, search_in
from lpstat.recommendation.result import Recommendation, recommend_for
from lpstat.routing import as_formula, callers_variables, formula_in, is_regression, response_of
from lpstat.search.advice.candidates import Nulls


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
    exposure: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    weights: object = None,
) -> Recommendation:
    """Find a model that predicts new data well, and a plain family if one is enough.

    Several families with different tails are fitted and averaged. The average is tilted by
    shrunken LP terms, and by any limit, spike or heaping that is among the causes. The result also
    has the call for the best model that can be reported. For a regression, the formula is mended
    where the mean's form is at fault, formulas for the zeros and the dispersion are tried, and the
    result is a `RegressionRecommendation`.

    Parameters
    ----------
    x, freq, params, truncate, bins, data, missing, exposure, offset, weights
        As for `fit`.
    null : optional
        As for `fit`. It is a candidate, gains are measured from it, and limits that it
        states, such as a die's faces, are kept. Without one, gains are measured from the Poisson;
        for bins and categories from a flat null; and for ``cbind(...)`` from the binomial.
    nulls : list or mapping, optional
        Candidates to use in place of the default ones: anything that `fit` takes as a null. To add
        to the default ones, put ``...`` in the list.

    Examples
    --------
    >>> import lpstat
    >>> rec = lpstat.recommend(lpstat.datasets.load("polonium"))
    >>> rec.description
    'the plain Poisson model (mu = 3.872)'
    """
    extras = {"exposure": exposure, "offset": offset, "weights": weights}
    if weights is not None:
        x, data = as_formula(x, freq, data)
    formula = formula_in(x, data, callers_variables(), params)
    if null is None and params is not None:
        raise ValueError(f"{ask('params')} belongs to a null. Give {ask('null')} too.")
    if is_regression(formula, params, bins, extras):
        from lpstat.model.parameters import about_aliases
        from lpstat.regression.answering import recommend_untested
        from lpstat.regression.fitting import fit_formula
        from lpstat.regression.row_result import analysis_of_rows

        assert formula is not None
        # Warnings about a null that the user never named would only confuse.
        with collected_warnings() if null is None else nullcontext(list[str]()) as unsaid:
            if null is None:
                null = regression_yardstick(len(formula.responses) > 1, ZERO in formula.sides)
            result = fit_formula(
                formula, data, null, params, truncate, Options(), missing, freq=freq, **extras
            )
        for caution in about_aliases(analysis_of_rows(result).model):
            if caution in unsaid:  # it is about the formula, whatever the null
                warn(caution)
        return recommend_untested(result, nulls)
    if formula is not None:
        x, freq, data = response_of(formula, freq, data)
    counts = counts_from(x, freq, bins, data, missing)
    fitted = fit_counts(
        counts, _yardstick(counts) if null is None else null, params, truncate, Options()
    )
    return recommend_for(
        search_in(fitted), analysis_of(fitted), nulls, null is not None or nulls is None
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
