"""`check`: the diagnosis and the repair of predictions from any model."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lpstat.checking import forms
from lpstat.checking.analysis import CheckAnalysis, refuted_rows, regression_of
from lpstat.checking.reading import RESPONSE, only_form, read
from lpstat.checking.result import CheckResult
from lpstat.checking.rows import Columns, beside, covariates_in, length_of
from lpstat.core.progress import shows_progress
from lpstat.core.selection import Selection
from lpstat.core.sharpening import Form
from lpstat.data.columns import is_number
from lpstat.data.frames import name_of
from lpstat.engine.options import checked_options
from lpstat.errors import warn
from lpstat.model.formula.coding import Coder
from lpstat.model.inputs.columns import structure_on_rows
from lpstat.model.starting import fitted
from lpstat.nulls.builtin.catalogue import DEFAULT_NULL
from lpstat.report.numbers import listing
from lpstat.report.wording import too_few

_MOST_NAMED = 5


@shows_progress
def check(
    y: ArrayLike | str,
    distribution: object = None,
    *,
    draws: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    mean: ArrayLike | str | None = None,
    null: object = None,
    params: Mapping[str, object] | None = None,
    data: object = None,
    time: object = None,
    groups: object = None,
    m: int | None = None,
    select: Selection = "auto",
    form: Form = "maxent",
    alpha: float = 0.05,
) -> CheckResult:
    """Test the predictions of any count model, show how they fail, and repair them.

    Give the predictions in one of four forms. The p-value assumes that they were made without
    these counts, so use held-out rows. Whatever has labels is matched by them.

    Parameters
    ----------
    y : array_like or str
        The observed counts, or their column in `data`.
    distribution : scipy distribution, RowDistribution or Distribution, optional
        One for each row, such as ``stats.nbinom(size, p)`` with arrays, or one for all.
    draws : array_like, optional
        Simulated counts, of shape (draws, rows) or (chains, draws, rows); or an xarray with
        `chain` and `draw` dimensions in any order. The rows may be dependent.
    probabilities : array_like, optional
        Of shape (rows, values), for the values 0, 1, 2, ..., or for a DataFrame's column labels.
    mean : array_like or str, optional
        Each row's expected count.
    null : str or Family, optional
        With `mean`, the family around it, by default the Poisson. Its other parameters are
        estimated, and the p-value allows for that.
    params : mapping, optional
        With `mean`, parameters to hold: each a number, a value for each row or a column's name.
    data : DataFrame or mapping, optional
        Covariates for `CheckResult.by` and the test for trends. Dates, text that names the rows,
        and columns with missing values are passed over.
    time, groups, m, select, form, alpha
        As for `fit`.

    Raises
    ------
    DataError
        For a wrong shape or value, or a count outside its row's range, such as one above the
        trials. A count within it that has probability 0 is a rejection, with a p-value of 0.

    Warns
    -----
    LPStatWarning
        If there are too few draws ever to reject at `alpha`. The result is then not `testable`.

    Examples
    --------
    >>> import lpstat
    >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
    >>> train, test = nmes[::2], nmes[1::2]
    >>> predicted = test["health"].map(train.groupby("health")["visits"].mean())
    >>> lpstat.check(test["visits"], mean=predicted).pvalue < 0.001
    True
    """
    options = checked_options(m, select, form, "full", alpha)
    argument = only_form(
        distribution=distribution, draws=draws, probabilities=probabilities, mean=mean
    )
    if mean is None and (null is not None or params is not None):
        raise TypeError(f"null= and params= go with mean=. With {argument}=, leave them out.")
    table, null = Columns(data), DEFAULT_NULL if null is None else null
    counts, rows = length_of(table.looked_up(y, RESPONSE), RESPONSE)
    given: forms.PredictionForm
    if mean is not None:
        given = forms.Means(mean, null, params, table)
    elif draws is not None:
        given = forms.Draws(draws, rows)
    elif probabilities is not None:
        given = forms.Probabilities(probabilities, rows)
    else:
        given = forms.Distributions(distribution)
    laws, index, order, observed = read(given, table, counts)
    assert observed is not None
    model = regression_of(laws, rows, 1 / (10 + float(observed.mean())))
    top = fitted(model, observed)
    refuted = refuted_rows(laws, model, top.coef, observed, index)
    response = y if isinstance(y, str) else name_of(y) or RESPONSE
    columns, every, source = table.in_order(order, index), np.ones(rows, bool), np.arange(rows)
    structure = structure_on_rows(
        index,
        every,
        source,
        None if data is None else columns,
        time=beside(time, index),
        groups=beside(groups, index),
    )
    covariates, gappy = covariates_in(columns, index, observed, mean)
    notes = []
    if gappy:
        named = listing(gappy[:_MOST_NAMED] + ["others"] * (len(gappy) > _MOST_NAMED))
        notes.append(f"Rows were not compared by {named}, for missing or infinite values.")
    if laws.pooled is not None and len(laws.pooled) * options.alpha < 1 - 1e-9:
        few = too_few(len(laws.pooled) - 1, "rank", options.alpha)
        warn(f"{few}. Pass at least {math.ceil(1 / options.alpha) - 1}.")
    analysis = CheckAnalysis(
        model,
        observed,
        top,
        options,
        response,
        laws.described,
        covariates,
        source,
        Coder({}),
        {},
        every,
        notes=notes,
        structure=structure,
        argument=argument,
        refuted=refuted,
        pooled=laws.pooled,
        null=null,
        params={
            name: value if value is None or isinstance(value, str) or is_number(value) else ...
            for name, value in ({} if params is None else params).items()
        },
    )
    return CheckResult(analysis.checked())
