"""`fit`, the main entry point."""

from collections.abc import Mapping, Sequence
from typing import Any

from lpstat.data.counts import Counts
from lpstat.data.frames import column_of
from lpstat.errors import DataError
from lpstat.families.builtin import DEFAULT_NULL
from lpstat.families.resolve import Truncation
from lpstat.models.fit_result import FitResult
from lpstat.models.options import checked_options
from lpstat.models.plain import fit_counts


def fit(
    x: Any = None,
    null: Any = DEFAULT_NULL,
    *,
    freq: Any = None,
    params: Mapping[str, Any] | None = None,
    m: int | None = None,
    select: str | Sequence[int] = "auto",
    form: str = "maxent",
    support: str = "full",
    truncate: Truncation | None = None,
    bins: Any = None,
    data: Any = None,
    missing: str = "raise",
    alpha: float = 0.05,
) -> FitResult:
    r"""Fit a null to counts, test it, and sharpen it if it fails.

    The sharpened model is :math:`p(x) = p_0(x)\,d(F_0(x))`, where the comparison density
    :math:`d` is a short series in the null's own orthonormal LP polynomials.

    Parameters
    ----------
    x : array_like, mapping, Counts, histogram or str
        One count per observation; or ``{value: frequency}``, with classes such as ``"4+"``
        allowed; or a histogram; or, with `data`, a column name.
    null : str, Family, scipy distribution or probabilities
        A name from `families`. A frozen scipy distribution is fixed, and one that is not frozen
        is estimated. Probabilities are a vector aligned with the table, or
        ``{value: probability}``.
    freq : array_like, optional
        Frequencies of the values in `x`. With no `x`, the values are 0, 1, 2, ...
    params : mapping, optional
        Parameters to hold fixed. The rest are estimated by maximum likelihood.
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
        Where to look up names given as `x` and `freq`.
    missing : {"raise", "drop"}
    alpha : float
        The level of the verdict and of ``select="auto"``.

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
    options = checked_options(m, select, form, support, alpha)
    name = x if isinstance(x, str) else None
    if data is not None:
        if name is None:
            raise DataError("data= was given, so x must be a column name or a formula.")
        x, freq = column_of(data, name), column_of(data, freq) if isinstance(freq, str) else freq
    elif name is not None:
        raise DataError(
            f"x is the text {name!r:.60}. For a column name or a formula, pass data= too; for a "
            "file, use lpstat.read_counts."
        )
    counts = Counts(x, freq, bins=bins, missing=missing, name=name)
    return fit_counts(counts, null, params, truncate, options)
