"""`fit_many`."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.progress import shows_progress
from lpstat.core.seeds import Seed
from lpstat.core.selection import Selection
from lpstat.core.sharpening import Form
from lpstat.data.by_column import tabulate_columns
from lpstat.data.by_group import named_columns, tabulate_groups
from lpstat.data.columns import Missing, drops_missing
from lpstat.data.containers import (
    is_dask,
    is_frame,
    is_sparse,
    is_uhi_histogram,
    refuse_wrappers,
    with_index,
)
from lpstat.data.frames import columns_of
from lpstat.data.histograms import bin_axis
from lpstat.data.pieces import Reading
from lpstat.engine.options import Support, checked_options
from lpstat.engine.resampling import Plan, make_plan
from lpstat.errors import DataError
from lpstat.many.result import ManyResult
from lpstat.many.run import BatchFitter, SharedFit
from lpstat.model.distribution import Distribution
from lpstat.nulls.adapters.template import as_template, is_listed
from lpstat.nulls.builtin.catalogue import DEFAULT_NULL
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation, split_params, truncated


@shows_progress
def fit_many(
    x: object = None,
    null: object = DEFAULT_NULL,
    *,
    by: object = None,
    data: object = None,
    freq: object = None,
    params: Mapping[str, object] | None = None,
    m: int | None = None,
    select: Selection = "auto",
    form: Form = "maxent",
    support: Support = "full",
    truncate: Truncation | None = None,
    bins: ArrayLike | None = None,
    missing: Missing = "raise",
    alpha: float = 0.05,
    causes: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    exposure: object = None,
) -> ManyResult:
    """Fit and test a null on each column, or each group, with its own parameters.

    Each row of the result is what `fit` gives for that sample alone, but for the simulation error
    of a p-value. A sample that cannot be fitted gets its reason in its row, and the rest go on.

    Parameters
    ----------
    x : matrix, frame, mapping, or column names
        A column for each sample and a row for each observation: an array, a scipy sparse matrix,
        a pandas, polars or Arrow frame, or a Dask array or frame. Or ``{name: sample}``, of any
        sizes. With `data`, one column name or a list of them; by default, all.
    null : str, Family, scipy distribution or probabilities
        As for `fit`.
    by : column name, list of names, or array_like, optional
        Fit each group of rows. An array gives each row's group by position, and a Series by its
        index.
    data : DataFrame or mapping, optional
        Where to look up names given as `x`, `by` and `freq`.
    freq : column name or array_like, optional
        With `by`, the frequency of each row.
    params, m, select, form, support, truncate, bins
        As for `fit`.
    missing : {"raise", "drop"}
        With ``"raise"``, a sample with a missing value is not fitted, and its row says so.
    alpha : float
        The level of each test, and the false-discovery rate in the summary.
    causes : bool
        Add to the table the leading cause of each misfit. `ManyResult.causes` has them all.
    n_resamples, rng, n_jobs, progress
        As for `FitResult.test`. Giving `n_resamples` simulates every p-value, each on its own.
    exposure : column name or array_like, optional
        A positive number for each row, such as a sequencing depth. Each sample is then the
        regression ``"y ~ 1"`` with this exposure, and its `mu` is the mean at an exposure of 1.
        A Series is matched by its index. A named column is not itself fitted.

    Returns
    -------
    ManyResult

    Examples
    --------
    >>> import lpstat
    >>> visits = lpstat.datasets.load("nmes", as_frame=True)
    >>> many = lpstat.fit_many("visits", "nb", by="health", data=visits)
    >>> many.table[["nobs", "mu", "size"]].round(2)
               nobs    mu  size
    health
    average    3509  5.51  1.04
    excellent   343  3.43  0.93
    poor        554  8.90  1.18
    """
    options = checked_options(m, select, form, support, alpha)
    plan = make_plan(n_resamples, rng, n_jobs, progress)
    drop_missing = drops_missing(missing)
    # The result fits a sample again on demand, so it keeps copies of what the caller may change.
    if is_listed(null):
        null, params = as_template(null), copy.copy(params)
    else:
        null = null.as_family() if isinstance(null, Distribution) else null
        now, params = split_params(null, params, truncate)
        null = resolve_family(null, now)[0]
        truncated(null, truncate)  # refuse a slip before any reading
    truncate = copy.copy(truncate)
    reading = Reading(None if bins is None else bin_axis(bins).edges, drop_missing)
    asked = SharedFit(null, params, truncate, options)
    x, data = _arranged(x, by, data, freq, exposure)
    if exposure is not None:
        fitter = _with_exposure(x, by, data, freq, exposure, reading, asked, plan)
    elif by is None:
        fitter = BatchFitter(tabulate_columns(x, reading), asked, plan)
    else:
        fitter = BatchFitter(
            tabulate_groups(named_columns(x, by, freq, data), reading), asked, plan
        )
    if not len(fitter.batch):
        raise DataError(f"The data are empty: there is no {fitter.batch.noun}. Pass at least one.")
    return ManyResult(fitter.finished(), causes)


def _with_exposure(
    x: object,
    by: object,
    data: object,
    freq: object,
    exposure: object,
    reading: Reading,
    asked: SharedFit,
    plan: Plan,
) -> BatchFitter:
    from lpstat.many.exposed import exposed_columns, exposed_groups
    from lpstat.many.exposure_run import ExposureFitter

    if reading.bins is not None or asked.options.support != "full":
        option = "bins=" if reading.bins is not None else 'support="observed"'
        raise ValueError(f"{option} is not available with an exposure. Leave one of them out.")
    if isinstance(exposure, np.ndarray) and exposure.ndim == 2 and 1 in exposure.shape:
        exposure = np.ravel(exposure)  # as the row sums of a sparse matrix come
    if by is None:
        return ExposureFitter(*exposed_columns(x, exposure, reading), asked, plan)
    return ExposureFitter(*exposed_groups(x, by, freq, data, exposure, reading), asked, plan)


def _arranged(
    x: object, by: object, data: Any, freq: object, exposure: object
) -> tuple[object, object]:
    """Check how the data were given. With no groups, return the columns in use as `x`."""
    refuse_wrappers(x, "x")
    if data is None and (x is None or isinstance(x, str)):
        raise DataError(f"x is {x!r:.60}. Pass a matrix or a frame, or column names with data=.")
    if data is not None and (is_frame(x) or hasattr(x, "shape")):
        raise DataError("data= was given, so x must be a column name or a list of them.")
    if is_uhi_histogram(x):
        raise DataError(
            "x is a histogram, but fit_many needs observations. Pass one-axis histograms as "
            "{name: histogram}, or use lpstat.separate_sources."
        )
    if by is not None:
        x = with_index(x)
        if data is None and (is_frame(x) or (isinstance(x, Mapping) and not is_sparse(x))):
            x, data = None, x
        return x, data
    if freq is not None:
        raise DataError("freq= needs by=. Or pass tables, as in {name: lpstat.Counts(freq=...)}.")
    if data is None or x is None:
        return x if data is None else data, None
    names = [*(x if isinstance(x, list) else [x]), *[exposure] * isinstance(exposure, str)]
    columns = columns_of(data, names)
    return data[list(columns)] if is_dask(data) else columns, None
