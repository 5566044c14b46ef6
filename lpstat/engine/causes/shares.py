"""Shares out the misfit among the causes of the best explanation."""

import math
from collections.abc import Mapping

from lpstat.engine.causes.departures import OUTLIERS, SHAPE, Departure, Explanation, of_kind
from lpstat.engine.causes.records import CauseName
from lpstat.engine.causes.stepwise import Fit, Stepwise

# A tail is the cause of the spread too, if a smooth rise in spread leaves it this much to explain:
# in log-likelihood for each observation (a Lomax tail with three moments gives about 0.02), or as
# a share of what that rise explains.
_WILD_GAIN, _WILD_SHARE = 0.02, 1 / 3
# A cause is not worth naming if it explains less than this of what the first one leaves.
_SLIGHT = 0.02
# Nor is a slight one that gains less than this for each observation: a Cohen's w of 0.005.
_TRACE = 1.25e-5
# Nor is one whose own gain a needless parameter would reach once in twenty times.
_CHANCE = 2.0


def credits_of(
    parts: Mapping[CauseName, Explanation], best: Fit, search: Stepwise[Fit]
) -> tuple[dict[CauseName, float], dict[CauseName, Fit]]:
    """Return the log-likelihood to credit to each cause, and the fit that lacks it."""
    gains, without = {}, {}
    for name, part in parts.items():
        gains[name], without[name] = _weighed(part, best, search)
    both = {"heavy_tail", "overdispersion"} <= gains.keys()
    if both and tail_explains_spread(gains["heavy_tail"], gains["overdispersion"], search):
        gains["heavy_tail"] += gains.pop("overdispersion")
        without["heavy_tail"] = without["overdispersion"]
    return gains, without


def tail_explains_spread(tail: float, spread: float, search: Stepwise[Fit]) -> bool:
    """`spread` is what a smooth rise in spread gains, and `tail` what a tail gains after it."""
    bar = min(_WILD_GAIN * search.nobs, _WILD_SHARE * spread)
    return tail > bar + search.price(Departure("tail"))


def shares_of(
    gains: Mapping[CauseName, float], explained: float, nobs: float
) -> dict[CauseName, float]:
    """Scale the gains to add up to `explained`. Keep those worth naming, the largest first."""
    scale = explained / sum(gains.values())
    shares = {name: scale * gains[name] for name in sorted(gains, key=lambda name: -gains[name])}
    trace = min(scale * _TRACE * nobs, _SLIGHT)
    least = max(_SLIGHT * (1 - max(shares.values())), trace, scale * _CHANCE)
    return {
        name: share
        for rank, (name, share) in enumerate(shares.items())
        if not rank or name == "outlier" or share >= (_SLIGHT if name == "shape" else least)
    }


def lacking(part: Explanation, best: Fit, search: Stepwise[Fit]) -> Fit:
    """Leave out `part`, and whatever could stand in for it: a free shape, and its own sequels."""
    sequels = {d for d in best.explanation if search.precursors(d, best) & part}
    return search.fit(best.explanation - part - sequels - {SHAPE}, best)


def _weighed(part: Explanation, best: Fit, search: Stepwise[Fit]) -> tuple[float, Fit]:
    """The credit is the geometric mean of its gains as the first cause and as the last.

    So what two causes could both explain goes mostly to the one that the other cannot replace.
    """
    without = lacking(part, best, search)
    last = max(without.loss - search.fit(without.explanation | part, best).loss, 1e-9)
    if SHAPE in part:
        return last, without
    needed = frozenset().union(*(search.precursors(d, best) for d in part)) - part
    # Outliers would decide every other comparison.
    given = needed | frozenset(of_kind(without.explanation, *OUTLIERS))
    first = search.fit(given, best).loss - search.fit(given | part, best).loss
    return math.sqrt(max(first, last) * last), without
