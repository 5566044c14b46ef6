"""`fit`, the main entry point."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, overload

from numpy.typing import ArrayLike

from lpstat.audience import ask
from lpstat.core.selection import Selection
from lpstat.core.sharpening import Form
from lpstat.data.columns import Missing
from lpstat.engine.options import Support, checked_options
from lpstat.model.sandwich import CovType
from lpstat.nulls.builtin.catalogue import DEFAULT_NULL
from lpstat.nulls.settle import Truncation
from lpstat.onesample.fitting import counts_from, fit_counts
from lpstat.onesample.result import FitResult
from lpstat.routing import (
    as_formula,
    callers_variables,
    differs_by_row,
    formula_in,
    is_formula,
    response_of,
)

if TYPE_CHECKING:
    from lpstat.regression import RegressionResult


@overload
def fit(
    x: object = ...,
    null: object = ...,
    *,
    freq: object = ...,
    params: Mapping[str, object] | None = ...,
    m: int | None = ...,
    select: Selection = ...,
    form: Form = ...,
    support: Support = ...,
    truncate: Truncation | None = ...,
    bins: ArrayLike | None = ...,
    missing: Missing = ...,
    alpha: float = ...,
    cov_type: CovType | None = ...,
) -> FitResult: ...
@overload
def fit(
    x: object = ...,
    null: object = ...,
    *,
    freq: object = ...,
    params: Mapping[str, object] | None = ...,
    m: int | None = ...,
    select: Selection = ...,
    form: Form = ...,
    support: Support = ...,
    truncate: Truncation | None = ...,
    bins: ArrayLike | None = ...,
    data: object = ...,
    exposure: ArrayLike | None = ...,
    offset: ArrayLike | None = ...,
    missing: Missing = ...,
    alpha: float = ...,
    time: object = ...,
    groups: object = ...,
    weights: object = ...,
    cov_type: CovType | None = ...,
    maxlags: int | None = ...,
) -> "FitResult | RegressionResult": ...
def fit(
    x: object = None,
    null: object = DEFAULT_NULL,
    *,
    freq: object = None,
    params: Mapping[str, object] | None = None,
    m: int | None = None,
    select: Selection = "auto",
    form: Form = "maxent",
    support: Support = "full",
    truncate: Truncation | None = None,
    bins: ArrayLike | None = None,
    data: object = None,
    exposure: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    missing: Missing = "raise",
    alpha: float = 0.05,
    time: object = None,
    groups: object = None,
    weights: object = None,
    cov_type: CovType | None = None,
    maxlags: int | None = None,
) -> "FitResult | RegressionResult":
    r"""Fit a null to counts, test it, and sharpen it if it fails.

    The sharpened model is :math:`p(x) = p_0(x)\,d(F_0(x))`, where the comparison density
    :math:`d` is a short series in the null's own orthonormal LP polynomials.

    Parameters
    ----------
    x : array_like, mapping, Counts, histogram or str
        One count per observation; or ``{value: frequency}``, with classes such as ``"4+"``
        allowed; or a histogram; or, with `data`, a column name or a formula. ``"y ~ 1"`` is the
        plain fit, and ``"y ~ a + b"`` a regression. A formula is evaluated as Python, so never
        build one from untrusted text; a column name is only ever looked up.
    null : str, Family, scipy distribution or probabilities
        A name from `families`. A frozen scipy distribution is fixed, and one that is not frozen
        is estimated. Probabilities are a vector aligned with the table, or
        ``{value: probability}``.
    freq : array_like, optional
        Frequencies of the values in `x`. With no `x`, the values are 0, 1, 2, ...
    params : mapping, optional
        Parameters to hold fixed. The rest are estimated by maximum likelihood. In a
        regression, a parameter may be a column name, or have a formula such as ``"~ x"``.
    m : int, optional
        The highest LP order. By default up to 10, as far as the sample size supports.
    select : {"auto", "threshold", "aic", "bic", "all"} or list of int
        Which terms enter the model. ``"threshold"`` keeps those beyond 2/sqrt(n). ``"auto"``
        keeps the null unless the test rejects it, and then does the same, keeping at least one.
    form : {"maxent", "fourier"}
        Whether log d or d is the series.
    support : {"full", "observed"}
        ``"observed"`` renormalises the null on the range of the data, as the paper does.
    truncate : (low, high), optional
        Values outside this inclusive range could not be observed. Either end may be ``None``.
    bins : array_like, optional
        Bin edges, for measurements in `x` or bin contents in `freq`, under a continuous null.
    data : DataFrame or mapping, optional
        Where to look up names given as `x`, `freq`, `exposure` and `offset`.
    exposure, offset : str, number or array_like, optional
        For a regression: `offset` and the log of `exposure` are added to the linear predictor.
    missing : {"raise", "drop"}
        Whether a missing value is an error, or is left out and counted in the summary.
    alpha : float
        The level of the verdict and of ``select="auto"``.
    time, groups : str or array_like, optional
        Each observation's time and its group, such as a site or a person. The test then
        looks for serial correlation, and for rows that are alike within a group.
    weights : str or array_like, optional
        Sampling weights, as in a survey. Only their ratios matter. They imply a sandwich
        covariance, which is clustered by `groups` if those are given.
    cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC"}, optional
        The covariance of the estimates. ``"cluster"`` allows for dependence within `groups`, and
        ``"HAC"`` for dependence along `time`; the test is then of the distribution alone.
    maxlags : int, optional
        The lags of ``"HAC"``. By default 4 (n / 100)^(2/9), rounded down, for n times.

    Returns
    -------
    FitResult or RegressionResult
        The latter with covariates, `exposure`, `offset`, `time`, `groups` or `weights`.

    Raises
    ------
    DataError
        If the data are not counts, or are impossible under the null.

    References
    ----------
    Mukhopadhyay, D. Density Sharpening: Principles and Applications to Discrete Data Analysis.

    Examples
    --------
    >>> import lpstat
    >>> res = lpstat.fit(lpstat.datasets.load("nmes"), null="nb")
    >>> res.selected
    (2, 3, 4, 10)
    """
    options = checked_options(m, select, form, support, alpha, cov_type, maxlags)
    name = x if isinstance(x, str) else None
    extras = {
        "exposure": exposure,
        "offset": offset,
        "time": time,
        "groups": groups,
        "weights": weights,
    }
    given = [argument for argument, value in extras.items() if value is not None]
    if time is not None or groups is not None or weights is not None:
        name, data = as_formula(x, freq, data)
    elif cov_type is not None or maxlags is not None:
        from lpstat.model.inputs.weights import settled_type

        settled_type(options.cov_type, maxlags, False, {"time": False, "groups": False})
    # A plain fit is spared the copy of its caller's variables.
    parsed = formula_in(name, data, callers_variables(), params) if is_formula(name, data) else None
    if parsed is not None:
        from lpstat.regression.fitting import fit_formula

        if given or differs_by_row(parsed, params):
            _refuse_in_regression(bins, support)
            return fit_formula(
                parsed, data, null, params, truncate, options, missing, freq=freq, **extras
            )
        x, freq, data = response_of(parsed, freq, data)
    elif given:
        raise ValueError(f'With {given[0]}= you need a formula, as in fit("y ~ 1", data=...).')
    return fit_counts(counts_from(x, freq, bins, data, missing), null, params, truncate, options)


def _refuse_in_regression(bins: ArrayLike | None, support: Support) -> None:
    if bins is not None or support != "full":
        option = ask("bins") if bins is not None else ask(support="observed")
        raise ValueError(
            f"{option} is not available with covariates, an exposure, an offset, weights, times or "
            "groups. Leave it out, or fit each group of rows on its own."
        )
