"""The Conway-Maxwell-Poisson family, by its mean.

P(x) is proportional to lambda^x / x!^nu. Here that is written Poisson(x; mu)^nu exp(tilt x),
whose logarithm stays small however large the counts are, and the tilt is solved for the mean.
"""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import lpstat
from lpstat_counts._quadrature import summation_rules
from lpstat_counts._shared import MEAN, POISSON, Array, Params, average, largest, peak

# Beyond nu = this * (mu + 2), all but two values have probabilities below 1e-200.
_STEEPEST = 1e3


class ComPoisson(lpstat.Family):
    """Mean `mu` and dispersion `nu`: 0 is the geometric, 1 the Poisson, and more is narrower.

    P(x) is proportional to lambda^x / x!^nu, with the lambda that gives the mean `mu`. Unlike
    lambda, the mean is all but independent of `nu`, and stays finite at both of its limits.

    Examples
    --------
    >>> res = lpstat.fit(lpstat.datasets.load("earthquakes"), null="com_poisson")
    >>> print(res.params.round(3).to_dict())
    {'mu': 19.364, 'nu': 0.377}
    """

    name = "com_poisson"
    aliases = ("cmp", "compois", "conway_maxwell_poisson")
    title = "COM-Poisson"
    parameters = (MEAN, lpstat.Parameter("nu", 0, inclusive=(True, True), aliases=("dispersion",)))
    normalising_terms = 350

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        mu, nu = params["mu"], params["nu"]
        law = _law(mu, nu)
        logs = _capped(mu, nu) * _log_poisson(x, mu) + law.tilt * (x - mu) - law.log_total
        two_values = np.isinf(nu) | (mu == 0)
        if not two_values.any():
            return logs
        return np.where(two_values, np.log(np.maximum(1 - np.abs(x - mu), 0.0)), logs)

    def score(self, x: Array, params: Params) -> Params:
        mu = params["mu"]
        law = _law(mu, params["nu"])
        by_mu = np.where(law.variance > 0, (x - mu) / law.variance, 0.0)
        by_nu = _log_poisson(x, mu) - law.mean_log - law.covariance * by_mu
        return {"mu": by_mu, "nu": np.where(mu > 0, by_nu, 0.0)}

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        mean = average(x, freq)
        variance = average((x - fixed.get("mu", mean)[:, None]) ** 2, freq)
        return {"mu": mean, "nu": (mean + 0.01) / (variance + 0.01)}

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        if "mu" in fixed:
            return None
        mu = average(x, freq)
        if "nu" in fixed:
            return {"mu": mu}
        # Two neighbouring values are matched exactly in the limit.
        spread = np.flatnonzero(largest(x, freq) + largest(-x, freq) > 1)
        mean, target = mu[spread], average(_log_poisson(x, mu[:, None]), freq)[spread]
        narrowest = (mean % 1) * _log_poisson(np.ceil(mean), mean)

        def slope(position: Array, rows: Array) -> Array:
            expected = _solve(mean[rows], np.expm1(position) / (mean[rows] + 1)).mean_log
            gaps = (
                np.maximum(narrowest[rows] - value, 1e-300) for value in (expected, target[rows])
            )
            return np.subtract(*map(np.log, gaps))

        nu = np.full(len(mu), np.inf)
        highest = np.log1p(100 * (mean + 2) * (mean + 1))
        nu[spread] = np.expm1(peak(slope, np.zeros(len(mean)), highest)) / (mean + 1)
        return {"mu": mu, "nu": nu}

    def remark(self, params: Mapping[str, float]) -> str | None:
        mu, nu = params["mu"], params["nu"]
        if nu == 0:
            return "With nu = 0 this is the geometric limit: the family can spread no further."
        if math.isinf(nu) or mu == 0:
            return "In this limit only the whole numbers next to mu are possible."
        with np.errstate(all="ignore"):
            tilt = float(_law(np.array(mu), np.array(nu)).tilt)
        log_rate = tilt + float(_capped(np.array(mu), np.array(nu))) * math.log(mu)
        rate = f"{math.exp(log_rate):.5g}" if log_rate < 700 else f"exp({log_rate:.6g})"
        return f"P(x) is proportional to lambda^x / x!^nu, with lambda = {rate}."


class _Law(NamedTuple):
    """What a distribution's probabilities and scores need. "log" stands for `_log_poisson`."""

    tilt: Array
    log_total: Array
    variance: Array
    mean_log: Array
    covariance: Array


def _capped(mu: Array, nu: Array) -> Array:
    return np.minimum(nu, _STEEPEST * (mu + 2))


def _log_poisson(x: Array, mu: Array) -> Array:
    """Return the Poisson's log probability, less that of its mode. `x` need not be whole."""
    return POISSON.logpmf(x, {"mu": mu}) - POISSON.logpmf(np.floor(mu), {"mu": mu})


def _law(mu: Array, nu: Array) -> _Law:
    """Solve once for parameters that lpstat asks about many times over."""
    both = np.array(np.broadcast_arrays(mu, nu), dtype=float)
    return _Law(*(part.reshape(both.shape[1:]) for part in _remembered(both.tobytes())))


@functools.lru_cache(maxsize=4)
def _remembered(key: bytes) -> _Law:
    return _solve(*np.frombuffer(key).reshape(2, -1))


def _solve(mu: Array, nu: Array) -> _Law:
    nu = _capped(mu, nu)
    # The variance is about mu * dispersion, and the tail is longest near the geometric.
    geometric = 1 / (1 + nu * (mu + 1))
    dispersion = (mu + 1) * geometric
    reach = 10 * np.sqrt(mu * dispersion) + 3
    low, high = np.maximum(np.floor(mu - reach), 0), mu + reach + dispersion * (12 + 24 * geometric)
    parts = np.full((len(_Law._fields), len(mu)), np.nan)
    valid = np.flatnonzero((mu > 0) & np.isfinite(high))
    for block, x, weights in summation_rules(low[valid], high[valid]):
        rows = valid[block]
        parts[:, rows] = _solve_on(x, weights, mu[rows, None], nu[rows, None])
    return _Law(*parts)


def _solve_on(x: Array, weights: Array, mu: Array, nu: Array) -> _Law:
    """Tilt each row until the pulls from above and from below `mu` balance."""
    offset, logs = x - mu, _log_poisson(x, mu)
    untilted = nu * logs
    pulls = [weights * np.maximum(side * offset, 0) for side in (1, -1)]
    sides = [np.where(pull != 0, untilted, -np.inf) for pull in pulls]
    # Exact for the geometric and the Poisson; a narrow law starts level at the values next to mu.
    tilt = (nu - 1) * np.log1p(np.where(nu > 1, 1 - mu % 1, 1) / mu)
    # The log of the pulls' ratio is nearly linear in the tilt, even for a very narrow law.
    for _ in range(60):
        lean = tilt * offset
        (above, right), (below, left) = (
            _log_sum_and_mean(side + lean, pull, offset)
            for side, pull in zip(sides, pulls, strict=True)
        )
        tilt = tilt - (above - below) / (right - left)
        if not (np.abs(above - below) > 1e-7).any():
            break
    exponent = untilted + tilt * offset
    log_total, mean_log = _log_sum_and_mean(exponent, weights, logs)
    moment = weights * np.exp(exponent - log_total) * offset
    variance, covariance = ((moment * other).sum(axis=1) for other in (offset, logs))
    return _Law(tilt[:, 0], log_total[:, 0], variance, mean_log[:, 0], covariance)


def _log_sum_and_mean(exponent: Array, weights: Array, values: Array) -> tuple[Array, Array]:
    """Return the log of the sum of weights * exp(exponent), and the mean of `values` under it."""
    top = exponent.max(axis=1, keepdims=True)
    terms = weights * np.exp(exponent - top)
    total = terms.sum(axis=1, keepdims=True)
    return top + np.log(total), np.einsum("bk,bk->b", terms, values)[:, None] / total
