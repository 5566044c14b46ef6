"""The beta-binomial family: the remedy for over-dispersed numbers of successes."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import betaln, digamma, gammaln

from lpstat.core.arrays import Array, every, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.builtin.beta_shapes import beta_shapes
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import moderate, sample_mean

_BINOMIAL, _NEGATIVE_BINOMIAL = Binomial(), NegativeBinomial()
# Tails are found by subtraction for this many values, while they keep this share of the whole.
_HEAD, _KEPT = 64, 1e-4


class BetaBinomial(Family):
    """Successes in `size` trials, each with probability `prob`, any two with correlation `rho`.

    The beta's shapes are a = prob (1 - rho) / rho and b = (1 - prob) (1 - rho) / rho.

    `recommend` offers it for a regression with trials. It is passed as an object, since the name
    ``"beta_binomial"`` belongs to the lpstat-counts plugin, which registers this family.

    Examples
    --------
    >>> import lpstat
    >>> res = lpstat.fit(freq=[30, 22, 18, 14, 10, 6], null=lpstat.BetaBinomial(size=5))
    >>> print(res.params.round(2).to_dict())
    {'size': 5.0, 'prob': 0.34, 'rho': 0.29}
    """

    name = "beta_binomial"
    title = "beta-binomial"
    parameters = (
        *Binomial.parameters,
        Parameter("rho", 0, 1, inclusive=(True, True), aliases=("correlation", "icc")),
    )

    def support(self, params: Params) -> tuple[float, Array]:
        return 0, params["size"]

    @quiet
    def logpmf(self, x: Array, params: Params) -> Array:
        size, prob, rho = params["size"], params["prob"], params["rho"]
        a, b = prob * (1 / rho - 1), (1 - prob) * (1 / rho - 1)
        if moderate(size + a + b) and every(a * b * size > 0):  # quicker, and loses few digits
            ways = gammaln(size + 1) - gammaln(x + 1) - gammaln(size - x + 1)
            constant = gammaln(a + b + size) + betaln(a, b)
            return ways + gammaln(a + x) + gammaln(b + (size - x)) - constant
        successes, failures, both = _negative_binomials(params)
        log = _NEGATIVE_BINOMIAL.logpmf
        logs = log(x, successes) + log(size - x, failures) - log(size, both)
        all_or_none = (rho == 1) | (prob == 0) | (prob == 1) | (size == 0)
        if not all_or_none.any():
            return logs
        return np.where(all_or_none, np.log((x == 0) * (1 - prob) + (x == size) * prob), logs)

    @quiet
    def logsf(self, x: Array, params: Params) -> Array | None:
        """Give the first few tails where nearly all the probability is on 0.

        A truncated fit to a long tail ends up there, and one minus the head has no digits left.
        """
        crossing = _rare_crossing(params)
        if np.isnan(crossing).all():
            return None
        left = crossing
        tails = np.where(x == 0, left, np.nan)
        for value in range(1, int(np.max(x, where=x < _HEAD, initial=0)) + 1):
            left = left - np.exp(self.logpmf(np.minimum(value, params["size"]), params))
            tails = np.where(x == value, left, tails)
        return np.log(np.where(tails > _KEPT * crossing, tails, np.nan))

    @quiet
    def score(self, x: Array, params: Params) -> Params:
        size, prob, rho = params["size"], params["prob"], params["rho"]
        parts = zip((x, size - x, size), _negative_binomials(params), strict=True)
        first, second, both = (_NEGATIVE_BINOMIAL.score(count, part) for count, part in parts)
        by_shapes = np.where(rho > 0, (1 / rho - 1) * (first["size"] - second["size"]), 0.0)
        by_precision = prob * first["size"] + (1 - prob) * second["size"] - both["size"]
        return {
            "prob": size * (first["mu"] - second["mu"]) + by_shapes,
            "rho": -by_precision / rho**2,
        }

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        mean, variance = _BINOMIAL.mean_and_variance(params)
        return mean, variance * (1 + (params["size"] - 1) * params["rho"])

    @quiet
    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        size = fixed["size"]
        prob = fixed.get("prob", np.minimum(sample_mean(x, freq) / np.maximum(size, 1), 1.0))
        ratio = sample_mean((x - (size * prob)[:, None]) ** 2, freq) / (size * prob * (1 - prob))
        rho = np.nan_to_num((ratio - 1) / (size - 1))
        return {"prob": prob, "rho": np.clip(rho, 0.01 / (size + 1), 0.9)}

    @quiet
    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        if fixed.keys() != {"size"}:
            return None
        size, mean = fixed["size"], sample_mean(x, freq)
        prob = np.minimum(mean / np.maximum(size, 1), 1.0)
        variance = sample_mean((x - mean[:, None]) ** 2, freq)
        binomial = variance <= mean * (1 - prob) * (1 + 1e-12)
        all_or_none = sample_mean((x > 0) & (x < size[:, None]), freq) == 0
        rough = 1 / self.start(x, freq, fixed)["rho"] - 1
        precision = np.where(binomial | all_or_none, np.nan, rough)
        a, b = beta_shapes(x, freq, size, prob * precision, (1 - prob) * precision)
        return {
            "prob": np.where(binomial | all_or_none, prob, a / (a + b)),
            "rho": np.select([binomial, all_or_none], [0.0, 1.0], 1 / (1 + a + b)),
        }

    def name_limit(self, ends: Mapping[str, float]) -> str | None:
        if ends.get("size") != math.inf:
            return None
        # A rho that does not fall with prob is 0 already, or is held fixed.
        return "negative binomial" if "rho" in ends else None if "rho" in self.fixed else "Poisson"

    def remark(self, params: Mapping[str, float]) -> str | None:
        prob, rho = params["prob"], params["rho"]
        if rho == 0:
            return "With rho = 0 there is no over-dispersion: this is the binomial limit."
        if rho == 1:
            return "With rho = 1 the trials all succeed or all fail."
        a, b = (share * (1 / rho - 1) for share in (prob, 1 - prob))
        return f"The chance of success follows a beta distribution with a = {a:.4g}, b = {b:.4g}."


def _rare_crossing(params: Params) -> Array:
    """Return P(X > 0) where it is small, with all its digits; NaN elsewhere."""
    size, prob, precision = params["size"], params["prob"], 1 / params["rho"] - 1
    a, b = prob * precision, (1 - prob) * precision
    # -log P(0) is the integral of digamma(z + size) - digamma(z) from b to a + b. Gauss's rule
    # with two points has an error of about (a / b)^4 / 180.
    points = (b + a * (1 + side / math.sqrt(3)) / 2 for side in (-1, 1))
    hazard = a / 2 * sum(digamma(z + size) - digamma(z) for z in points)
    precise = (prob < 0.01) & (b < 1e5 * size) & (hazard < 100 * _KEPT)
    return np.where(precise, -np.expm1(-hazard), np.nan)


def _negative_binomials(params: Params) -> list[Params]:
    """Return two negative binomials and their sum. Given the sum, the first is beta-binomial."""
    size, prob, precision = params["size"], params["prob"], 1 / params["rho"] - 1
    return [{"mu": size * share, "size": precision * share} for share in (prob, 1 - prob, 1)]
