"""Hurdle families: a free probability of zero, and a zero-truncated count otherwise."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import digamma, exprel

import lpstat
from lpstat_counts._shared import (
    MEAN,
    NEGATIVE_BINOMIAL,
    POISSON,
    Array,
    Params,
    average,
    peak,
    rows_of,
)

_ZERO = lpstat.Hurdle(POISSON).parameters[-1]
# As size falls to 0, so does mu, and the positive counts tend to a log-series. Long tails often
# have their maximum there; this size is as good as the limit, and still leaves mu a number.
_SMALLEST_SIZE = 1e-8
_SIZE = lpstat.Parameter(
    "size", _SMALLEST_SIZE, inclusive=(True, True), aliases=NEGATIVE_BINOMIAL.parameters[1].aliases
)


class _Hurdle(lpstat.Hurdle):
    """lpstat's hurdle, with estimates that need no search."""

    def start(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        found = self.estimate(x, freq, {k: v for k, v in fixed.items() if k != "mu"})
        if found is None or "size" not in found or "size" in fixed:
            return found
        # Near either limit of size the likelihood is too flat for a search to leave it.
        size = np.clip(found["size"], 0.05, 100 * np.maximum(found["mu"], 1))
        return self.estimate(x, freq, {"size": size})

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        found = {"zero": average(x == 0, freq)}
        if "mu" in fixed:
            return found if self.counting is POISSON or "size" in fixed else None
        positive = freq * (x > 0)
        mean = np.nan_to_num(average(x, positive), nan=1.0)
        size = np.full(len(mean), np.inf)
        if self.counting is not POISSON:
            found["size"] = size = fixed["size"] if "size" in fixed else _size(x, positive, mean)
        return {**found, "mu": _mu_for(mean, size)}

    def remark(self, params: Mapping[str, float]) -> str | None:
        if params["zero"] == 1:
            return "With zero = 1 there are no positive counts, so nothing is known about them."
        if params["mu"] == 0:
            return "With mu = 0 every positive count is 1."
        if params.get("size") == math.inf:
            return "With an infinite size, this is the hurdle Poisson limit."
        if params.get("size", 1) < 100 * _SMALLEST_SIZE:
            prob = params["mu"] / (params["mu"] + params["size"])
            return (
                "size and mu are all but 0: in this limit the positive counts follow a "
                f"log-series, with prob = {prob:.6g}."
            )
        return "mu is the mean of the count before its zeros are cut off, not of the data."


class HurdlePoisson(_Hurdle):
    """0 with probability `zero`, and otherwise a Poisson of mean `mu`, given that it is positive.

    Examples
    --------
    >>> res = lpstat.fit(lpstat.datasets.load("nmes"), null="hurdle_poisson")
    >>> print(res.params.round(3).to_dict())
    {'mu': 6.826, 'zero': 0.155}
    """

    name = "hurdle_poisson"
    aliases = ("zap", "zero_altered_poisson")
    title = "hurdle Poisson"
    parameters = (MEAN, _ZERO)
    counting = POISSON


class HurdleNegativeBinomial(_Hurdle):
    """0 with probability `zero`, and otherwise a negative binomial, given that it is positive.

    Examples
    --------
    >>> res = lpstat.fit(lpstat.datasets.load("nmes"), null="hurdle_nb")
    >>> print(res.params.round(3).to_dict())
    {'mu': 5.936, 'size': 1.088, 'zero': 0.155}
    """

    name = "hurdle_nb"
    aliases = ("zanb", "hurdle_negative_binomial")
    title = "hurdle negative binomial"
    parameters = (MEAN, _SIZE, _ZERO)
    counting = NEGATIVE_BINOMIAL


def _hazard(params: Params) -> Array:
    """Return -log P(0) of the count before truncation."""
    mu, size = params["mu"], params.get("size", np.inf)
    return np.where(np.isinf(size), mu, size * np.log1p(mu / size))


def _mu_for(mean: Array, size: Array) -> Array:
    """Return the mu whose positive counts have this mean."""
    # In terms of h = -log P(0), log(mean) = log exprel(h / size) - log exprel(-h). It is close
    # to a straight line or a logarithm, so Newton's steps converge from h = 0.
    hazard = np.zeros(len(mean))
    for _ in range(100):
        gap = np.log(mean * exprel(-hazard) / exprel(hazard / size))
        step = gap / (_exprel_slope(hazard / size) / size + _exprel_slope(-hazard))
        hazard = np.maximum(hazard + step, 0.0)
        if not (np.abs(gap) > 1e-13).any():
            break
    return hazard * exprel(hazard / size)


def _exprel_slope(t: Array) -> Array:
    """Differentiate log exprel(t)."""
    return np.where(np.abs(t) < 1e-4, 0.5 + t / 12, -1 / np.expm1(-t) - 1 / t)


def _size_score(x: Array, params: Params) -> Array:
    """Differentiate by size, up to a multiple of the score of mu, whose mean is zero."""
    size, hazard = params["size"], _hazard(params)
    # With mu / size held instead of mu, no terms of order 1 / size have to cancel.
    small = digamma(x + size) - digamma(1 + size) - hazard / size * _exprel_slope(hazard)
    if (size < 100).all():
        return small
    scores: Any = HurdleNegativeBinomial().score(x, {**params, "zero": np.full(1, 0.5)})
    return np.where(size < 100, small, scores["size"])


def _size(x: Array, positive: Array, mean: Array) -> Array:
    """Maximise the likelihood of the positive counts over size, with mu at its best for each."""
    several = np.flatnonzero(mean > 1)

    def slope(log_size: Array, rows: Array) -> Array:
        rows, size = several[rows], np.exp(log_size)
        params = {"mu": _mu_for(mean[rows], size)[:, None], "size": size[:, None]}
        score = _size_score(rows_of(x, rows), params)
        return average(score, positive[rows]) * (1 + size) * (1 + size / mean[rows])

    low, high = np.full(len(several), math.log(_SMALLEST_SIZE)), np.log(1e8 * mean[several])
    found = peak(slope, low, high)
    size = np.full(len(mean), np.inf)
    size[several] = np.select(
        [found == low, found == high], [_SMALLEST_SIZE, np.inf], np.exp(found)
    )
    return size
