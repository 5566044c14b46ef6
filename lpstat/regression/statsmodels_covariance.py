"""Reads the robust covariance of a statsmodels fit, and which rows it takes to be dependent."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.sparse import vstack

from lpstat.core.arrays import Array
from lpstat.model.sandwich import Sandwich
from lpstat.regression.statsmodels_fit import StatsmodelsFit


def given_covariance(results: Any, reading: StatsmodelsFit) -> Array | None:
    """Return statsmodels' own matrix, for our coefficients. Returns None if it has none."""
    try:
        with np.errstate(all="ignore"):
            theirs = np.asarray(results.cov_params(), dtype=float)
    except ValueError:  # it could not invert its Hessian
        return None
    jacobian = np.roll(block_diag(*reading.slopes), reading.rolled, axis=1)
    sound = theirs.shape[1:] == jacobian.shape[1:] and np.isfinite(theirs).all()
    return jacobian @ theirs @ jacobian.T if sound and theirs.diagonal().min() >= 0 else None


def df_of(results: Any) -> float:
    """Return the degrees of freedom of its tests, which are infinite unless it has `use_t`."""
    df = getattr(results, "df_resid_inference", results.df_resid)
    return float(df) if getattr(results, "use_t", False) and df >= 1 else np.inf


def sandwich_of(results: Any, reading: StatsmodelsFit) -> Sandwich | None:
    kind = str(getattr(results, "cov_type", "nonrobust")).lower()
    if kind.startswith("hc"):
        return Sandwich("HC1" if kind == "hc1" else "HC0", freq=reading.freq)
    if not kind.startswith(("cluster", "hac")):
        return None
    options = results.cov_kwds

    def codes(values: Any, sort: bool = False) -> Array:
        values = np.asarray(values)
        own = values if len(values) == len(reading.y) else values[reading.source]
        return np.asarray(pd.factorize(own, sort=sort)[0])

    if kind.startswith("cluster"):
        groups = options["groups"]
        name = getattr(groups, "name", None)
        ways = np.asarray(groups).reshape(len(groups), -1).T
        each = [Sandwich.of_clusters(codes(way), str(name or "groups")) for way in ways]
        # The sum of two one-way covariances exceeds the two-way one, so the test errs upward.
        return replace(
            each[0], units=vstack([way.units for way in each]).tocsr(), freq=reading.freq
        )
    time, groups = np.unique(reading.source, return_inverse=True)[1], None
    if kind == "hac-groupsum":
        time = codes(options["time"], sort=True)
    elif kind == "hac-panel" and options["groups"] is not None:
        groups = codes(options["groups"])
    elif kind == "hac-panel":
        groups = np.cumsum(np.diff(codes(options["time"], sort=True), prepend=0) < 0)
    longest = time.max() + 1 if groups is None else np.bincount(groups).max()
    lags = None if options["maxlags"] is None else min(int(options["maxlags"]), int(longest) - 1)
    along = "time" if kind == "hac-groupsum" else "the rows' order"
    return replace(Sandwich.of_times(time, groups, lags, along), freq=reading.freq)
