"""Fisher's log-series family."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from scipy.special import exprel, xlogy

import lpstat
from lpstat_counts._shared import Array, Params, average, peak

# -log(1 - prob) for the largest prob that floating point can tell from 1.
_LARGEST_NORMALISER = 36.0


class LogSeries(lpstat.Family):
    """P(x) = prob^x / (-x log(1 - prob)) on 1, 2, 3, ...

    Examples
    --------
    >>> res = lpstat.fit({1: 60, 2: 15, 3: 7, 4: 4, 9: 2}, null="log_series")
    >>> print(res.params.round(2).to_dict())
    {'prob': 0.6}
    """

    name = "log_series"
    aliases = ("logser", "logarithmic")
    title = "log-series"
    parameters = (
        lpstat.Parameter("prob", 0, 1, inclusive=(True, False), aliases=("p", "theta", "shape")),
    )
    bounded_parameters = (dataclasses.replace(parameters[0], upper=math.inf),)

    def support(self, params: Params) -> tuple[float, float]:
        return 1, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        prob = params["prob"]
        # exprel(log(1 - prob)) is P(1), and stays finite at prob = 0.
        return np.log(exprel(np.log1p(-prob)) / x) + xlogy(x - 1, prob)

    def log_kernel(self, x: Array, params: Params) -> Array:
        return xlogy(x - 1, params["prob"]) - np.log(x)

    def score(self, x: Array, params: Params) -> Params:
        prob = params["prob"]
        return {"prob": (x - exprel(-np.log1p(-prob))) / prob}

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        mean = average(x, freq)

        def slope(log_normaliser: Array, rows: Array) -> Array:
            return np.log(mean[rows] / exprel(np.exp(log_normaliser)))

        ends = (np.full(len(mean), end) for end in (-36.0, math.log(_LARGEST_NORMALISER)))
        return {"prob": np.where(mean > 1, -np.expm1(-np.exp(peak(slope, *ends))), 0.0)}

    def remark(self, params: Mapping[str, float]) -> str | None:
        prob = params["prob"]
        if prob == 0:
            return "A prob of 0 puts all the probability on 1."
        return f"prob falls short of 1 by {1 - prob:.3g}." if prob > 0.999 else None
