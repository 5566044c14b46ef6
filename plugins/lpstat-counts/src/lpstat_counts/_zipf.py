"""The Zipf, or zeta, family."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy, zeta, zetac

import lpstat
from lpstat_counts._shared import Array, Params, average, peak

_STEP = 1e-4


class Zipf(lpstat.Family):
    """P(x) = x^-exponent / zeta(exponent) on 1, 2, 3, ...

    Examples
    --------
    >>> res = lpstat.fit({1: 60, 2: 15, 3: 7, 4: 4, 9: 2, 150: 1}, null="zipf")
    >>> print(res.params.round(2).to_dict())
    {'exponent': 2.3}
    """

    name = "zipf"
    aliases = ("zeta", "power_law")
    title = "Zipf"
    parameters = (
        lpstat.Parameter("exponent", lower=1, inclusive=(False, True), aliases=("a", "s", "alpha")),
    )
    bounded_parameters = (dataclasses.replace(parameters[0], lower=-math.inf),)

    def support(self, params: Params) -> tuple[float, float]:
        return 1, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        return self.log_kernel(x, params) - _log_zeta(params["exponent"])

    def log_kernel(self, x: Array, params: Params) -> Array:
        return np.where(x > 1, -xlogy(params["exponent"], x), 0.0)

    def logsf(self, x: Array, params: Params) -> Array:
        exponent = params["exponent"]
        tail = zeta(exponent, x + 1)
        return np.where(tail > 1e-290, np.log(tail) - _log_zeta(exponent), np.nan)

    def score(self, x: Array, params: Params) -> Params:
        return {"exponent": _mean_log(params["exponent"]) - np.log(x)}

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params:
        target = average(np.log(np.maximum(x, 1)), freq)

        def slope(log_excess: Array, rows: Array) -> Array:
            return np.log(_mean_log(1 + np.exp(log_excess)) / target[rows])

        log_excess = peak(slope, np.full(len(target), -5.0), np.full(len(target), 4.2))
        return {"exponent": np.where(target > 0, 1 + np.exp(log_excess), np.inf)}

    def remark(self, params: Mapping[str, float]) -> str | None:
        exponent = params["exponent"]
        if math.isinf(exponent):
            return "An infinite exponent puts all the probability on 1."
        if exponent < 1.001:
            return "The exponent is at its lower limit of 1: this family cannot fall more slowly."
        if exponent <= 3:
            moment = "mean" if exponent <= 2 else "variance"
            return f"With this exponent, a Zipf tail that goes on for ever has no finite {moment}."
        return None


def _log_zeta(exponent: Array) -> Array:
    return np.log1p(zetac(exponent))


def _mean_log(exponent: Array) -> Array:
    """Return E[log X] = -zeta' / zeta. scipy has no zeta', so take five-point differences."""
    step = _STEP * np.minimum(exponent - 1, 10)
    near, far = (_log_zeta(exponent - k * step) - _log_zeta(exponent + k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)
