"""Families that stand in for a regression's null while its misfit is explained.

Each has the mean of events, or the chance of success, as its main parameter, so that all can be
laid around the same fitted means. They are fitted many times, so each has its scores.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, logit, xlogy

from lpstat.core.arrays import Array, log_sum_exp, weighted_sum
from lpstat.core.work import spend
from lpstat.nulls.base import Family, Params
from lpstat.nulls.builtin.beta_binomial import BetaBinomial
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import SIZE, NegativeBinomial
from lpstat.nulls.builtin.poisson import MEAN, Poisson
from lpstat.nulls.masses import guarded_logpmf
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.wrappers.mixture import Component, Mixture
from lpstat.nulls.wrappers.truncated import Truncated

OtherLaw = Literal["wider", "proportional", "narrower", "tail", "two_wide_groups"]
Body = Literal["steady"] | OtherLaw

TRIALS, CHANCE = Binomial.parameters
_NB = NegativeBinomial()
#: Values from which to start a search, by the parameter's name.
GUESSES = {
    SIZE.name: (0.5, 4.0, 30.0),
    "alpha": (0.3, 3.0, 30.0),
    "rho": (0.01, 0.13),
    "precision": (1.05, 2.0),
    "heaviness": (0.05, 0.25),
    "gap": (0.6, 1.5),
    "upper": (0.25, 0.5, 0.75),
}
# The sum that normalises `DoubleExponential` reaches this many deviations and values each way,
# with at most this many terms. Below the least precision its tails would reach further.
_DEVIATIONS, _VALUES, _TERMS, _LEAST_PRECISION = 5.5, 4, 32, 0.5
# Rows whose values all lie within this many are summed over the same ones.
_SHARED_TERMS = 80
# A variance this much above that of a steady rate is matched by a mixed law.
_WIDER = 0.1
# A truncation is summed value by value over at most this many. Where the values below a floor
# leave less than this chance, their sum has lost its digits, and this many above it are summed.
_LISTED, _LITTLE_LEFT, _ABOVE = 100, 1e-4, 30


def stand_in(body: Body, trials: bool, low: float = 0.0, high: float = math.inf) -> Family:
    """Return a law of events, or with `trials`, of successes. Only a narrower one takes ends."""
    steady = Binomial() if trials else Poisson()
    match body:
        case "wider":
            return BetaBinomial() if trials else _NB
        case "proportional":
            return NegativeBinomial1()
        case "narrower":
            return DoubleExponential(steady, low, high)
        case "tail":
            return BetaNegativeBinomial()
        case "two_wide_groups":
            return TwoGroups(steady if trials else _NB)
    return steady


def matching(mean: Array, variance: Array, trials: Array | None) -> tuple[Body, float]:
    """Return the stand-in whose variance is most like these, and the spread that it then has."""
    steady = mean * (1 if trials is None else 1 - mean / np.maximum(trials, 1))
    usable = (steady > 0) & np.isfinite(variance)
    mean, excess = mean[usable], variance[usable] / steady[usable] - 1
    typical = float(excess.mean()) if usable.any() else 0.0
    if typical < _WIDER:
        return "narrower", 1 / (1 + max(typical, -0.99))
    if trials is not None:
        return "wider", typical / max(float(trials.mean()) - 1, typical + 0.5)
    size = float(mean.sum() / excess.sum())
    if np.sum((excess - mean / size) ** 2) <= np.sum((excess - typical) ** 2):
        return "wider", size
    return "proportional", typical


def body_of(family: Family) -> Body | None:
    """Name the stand-in that a family is, if it is one."""
    bodies: tuple[Body, ...] = ("steady", "wider", "proportional")
    if type(family) is Binomial:
        return "steady"
    return next((b for b in bodies if type(stand_in(b, False)) is type(family)), None)


class BetaNegativeBinomial(Family):
    """A negative binomial whose tail falls as the power 1 / heaviness; with none, it is plain.

    `mu` is about the mean while the tail is light, and stays finite when the mean does not.
    """

    name = "beta_negative_binomial"
    parameters = (MEAN, replace(SIZE, inclusive=(False, False)), Parameter("heaviness", 1e-4, 1))

    def support(self, params: Params) -> tuple[float, float]:
        return 0, math.inf

    def logpmf(self, x: Array, params: Params) -> Array:
        size, power, scale = self._shapes(params)
        ways = -betaln(size, x + 1) - np.log(size + x)
        return ways + betaln(power + size, scale + x) - betaln(power, scale)

    def score(self, x: Array, params: Params) -> Params:
        size, power, scale = self._shapes(params)
        total, own, plain = map(digamma, (power + size + scale + x, power + size, power + scale))
        by_scale = scale * (digamma(scale + x) - total - digamma(scale) + plain)
        return {
            MEAN.name: by_scale / params[MEAN.name],
            SIZE.name: digamma(size + x) - digamma(size) + own - total - by_scale / size,
            "heaviness": -power * (power * (own - total - digamma(power) + plain) + by_scale),
        }

    def _shapes(self, params: Params) -> tuple[Array, Array, Array]:
        size, power = params[SIZE.name], 1 / params["heaviness"]
        return size, power, params[MEAN.name] * power / size


class DoubleExponential(Family):
    """Efron's double Poisson or binomial: the variance is about that of `steady` over `precision`.

    Its constant is summed, over the values from `low` to `high`.
    """

    name = "double_exponential"

    def __init__(self, steady: Family, low: float, high: float) -> None:
        self._steady, self._ends, self._trials = steady, (low, high), TRIALS in steady.parameters
        self.parameters = (*steady.parameters, Parameter("precision", lower=_LEAST_PRECISION))

    def support(self, params: Params) -> tuple[float, Array]:
        return self._ends[0], np.minimum(self._steady.support(params)[1], self._ends[1])

    def logpmf(self, x: Array, params: Params) -> Array:
        return self._kernel(x, params)[0] - log_sum_exp(self._terms(params)[1])

    def score(self, x: Array, params: Params) -> Params:
        nodes, logs, deviances = self._terms(params)
        p = np.exp(logs - log_sum_exp(logs)[..., None])
        main, variance = self._steady.parameters[-1].name, self._moments(params)[1]
        slope = params["precision"] / variance * (params[TRIALS.name] if self._trials else 1)
        return {
            main: slope * (x - (p * nodes).sum(axis=-1)),
            "precision": (p * deviances).sum(axis=-1) - self._kernel(x, params)[1],
        }

    def _moments(self, params: Params) -> tuple[Array, Array]:
        moments = self._steady.mean_and_variance(params)
        assert moments is not None
        return moments

    def _kernel(self, x: Array, params: Params) -> tuple[Array, Array]:
        """Return the log probability up to a constant, and half the deviance."""
        mean = self._moments(params)[0]
        sides = [(x, mean)]
        if self._trials:
            sides.append((np.maximum(params[TRIALS.name] - x, 0), params[TRIALS.name] - mean))
        saturated = deviance = np.zeros(1)
        for count, due in sides:
            own = xlogy(count, count) - count
            saturated = saturated + own - gammaln(count + 1)
            deviance = deviance + own - count * np.log(np.maximum(due, 1e-300)) + due
        return saturated - params["precision"] * deviance, deviance

    def _terms(self, params: Params) -> tuple[Array, Array, Array]:
        """Return the values to sum over, on a new last axis, with their logs and deviances."""
        params = {name: np.asarray(values)[..., None] for name, values in params.items()}
        (mean, variance), (first, last) = self._moments(params), self.support(params)
        centre = np.clip(np.round(mean), first, last)
        reach = np.ceil(_DEVIATIONS * np.sqrt(variance / params["precision"])) + _VALUES
        low, high = np.maximum(centre - reach, first), np.minimum(centre + reach, last)
        if high.max() - low.min() < _SHARED_TERMS:  # the slow part is then the same for all rows
            low, high = low.min(keepdims=True), high.max(keepdims=True)
            count = int(high.item() - low.item() + 1)
        else:
            count = int(np.nan_to_num(high - low + 1, nan=1).max().clip(1, _TERMS))
        step = np.maximum((high - low + 1) / count, 1.0)
        nodes = low + (step - 1) / 2 + step * np.arange(count)
        logs, deviances = self._kernel(nodes, params)
        spend(logs.size)
        return nodes, np.where(nodes <= last, logs + np.log(step), -np.inf), deviances


class TwoGroups(Mixture):
    """A share `upper` of the rows lies `gap` above the rest, on the scale of a log or a logit."""

    name = "two_groups"

    def __init__(self, group: Family) -> None:
        super().__init__(())
        self._group, self._trials, self.tabular = group, TRIALS in group.parameters, False
        self._main = (CHANCE if self._trials else MEAN).name
        self.parameters = (*group.parameters, Parameter("gap", lower=0), Parameter("upper", 0, 1))

    def parts(self, params: Params) -> list[Component]:
        upper, main, own = params["upper"], params[self._main], own_of(self._group, params)
        parts = []
        for weight, shift in ((1 - upper, -upper), (upper, 1 - upper)):
            move = shift * params["gap"]
            moved = expit(logit(main) + move) if self._trials else main * np.exp(move)
            parts.append(Component(weight, self._group, {**own, self._main: moved}))
        return parts

    def support(self, params: Params) -> tuple[float, Array]:
        return self._group.support(params)

    def score(self, x: Array, params: Params) -> Params:
        lower, higher = self.weighted_logs(x, params)
        upper, own, main = params["upper"], expit(higher - lower), self._main
        sides = [(self._group.score(x, part) or {}, part) for *_, part in self.parts(params)]
        (low, _), (high, _) = sides
        down, up = (scores[main] * self._slope(part[main]) for scores, part in sides)
        level = (1 - own) * down + own * up
        return {name: (1 - own) * low[name] + own * high[name] for name in low} | {
            main: level / self._slope(params[main]),
            "gap": own * up - upper * level,
            "upper": (own - upper) / (upper * (1 - upper)) - params["gap"] * level,
        }

    def _slope(self, main: Array) -> Array:
        return main * (1 - main) if self._trials else main


def cut(base: Family, low: float, high: float) -> Family:
    """Truncate a family, in the way that is quickest to fit."""
    if low == 0 and math.isinf(high):
        return base
    short = (low if math.isinf(high) else high - low) <= _LISTED
    return ShortlyTruncated(base, low, high) if short else Truncated(base, low, high)


class ShortlyTruncated(Truncated):
    """It keeps few values, or cuts off few. A sum over those then gives its scores too."""

    def score(self, x: Array, params: Params) -> Params | None:
        scores = self.base.score(x, params)
        if scores is None:
            return None
        sums = self._sums(params, list(scores))
        return {
            name: own - moved / sums[0]
            for (name, own), moved in zip(scores.items(), sums[1:], strict=True)
        }

    def _log_kept(self, params: Params) -> Array:
        kept = self._sums(params, [])[0]
        return np.where(kept > 0, np.log(kept), np.nan)

    def _sums(self, params: Params, names: list[str]) -> list[Array]:
        """Return the chance of the range, and its derivative by each of `names`."""
        if math.isfinite(self.high):
            return self._over(np.arange(self.low, self.high + 1.0), params, names)
        gone, *slopes = self._over(np.arange(0.0, self.low), params, names)
        sums = [1 - gone, *(-slope for slope in slopes)]
        if not (little := sums[0] < _LITTLE_LEFT).any():
            return sums
        above = self._over(self.low + np.arange(float(_ABOVE)), params, names)
        return [np.where(little, *pair) for pair in zip(above, sums, strict=True)]

    def _over(self, x: Array, params: Params, names: list[str]) -> list[Array]:
        params = {name: np.asarray(values)[..., None] for name, values in params.items()}
        p = np.exp(guarded_logpmf(self.base, x, params))
        scores = (names and self.base.score(x, params)) or {}
        return [p.sum(axis=-1), *(weighted_sum(p, scores[name]) for name in names)]


def own_of(family: Family, params: Params) -> Params:
    """Leave out the parameters of its wrappers, which a family need not ignore."""
    return {p.name: params[p.name] for p in family.parameters}


def odd_name(value: float, added: bool) -> str:
    """Name the parameter of an `OddValue`."""
    return f"{'extra' if added else 'weight'} at {value:.0f}"


class OddValue(Family):
    """`base`, with the odds of one value raised by a constant, or else multiplied by one."""

    name = "odd_value"

    def __init__(self, base: Family, value: float, added: bool) -> None:
        self.base, self._value, self._added = base, np.array([float(value)]), added
        self._own = odd_name(value, added)
        self.parameters = (*base.parameters, Parameter(self._own, lower=0))

    def support(self, params: Params) -> tuple[Array, Array]:
        low, high = self.base.support(own_of(self.base, params))
        return np.minimum(low, self._value[0]) if self._added else low, high

    def logpmf(self, x: Array, params: Params) -> Array:
        plain, odd = self._chances(params)
        logs = np.where(
            x == self._value, np.log(odd), guarded_logpmf(self.base, x, own_of(self.base, params))
        )
        return logs - np.log1p(odd - plain)

    def logsf(self, x: Array, params: Params) -> Array | None:
        tail, (plain, odd) = self.base.logsf(x, own_of(self.base, params)), self._chances(params)
        if tail is None:
            return None
        moved = np.where(x < self._value, np.log(np.exp(tail) + odd - plain), tail)
        return moved - np.log1p(odd - plain)

    def score(self, x: Array, params: Params) -> Params | None:
        inner = own_of(self.base, params)
        ends = self.base.support(inner)
        scores, there = (self.base.score(np.clip(at, *ends), inner) for at in (x, self._value))
        if scores is None or there is None:
            return None
        (plain, odd), hit, own = self._chances(params), x == self._value, params[self._own]
        total = 1 + odd - plain
        # How the odd value's odds, and the total, move with the log of its chance under `base`.
        kept, drag = (plain / odd, 0.0) if self._added else (1.0, (odd - plain) / total)
        found = {k: s * np.where(hit, kept, 1.0) - drag * there[k] for k, s in scores.items()}
        by_own = hit / odd - 1 / total if self._added else hit / own - plain / total
        return found | {self._own: by_own}

    def _chances(self, params: Params) -> tuple[Array, Array]:
        """Return the value's chance under `base`, and what takes its place before normalising."""
        plain, own = (
            np.exp(guarded_logpmf(self.base, self._value, own_of(self.base, params))),
            params[self._own],
        )
        if self._added:
            return plain, plain + own * (self._value <= self.support(params)[1])
        return plain, plain * own
