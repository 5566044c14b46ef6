"""What the smooth changes of shape share: when they are tried, and how a tail is shown."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import mass_above
from lpstat.nulls import remedies
from lpstat.search.constants import (
    BELL,
    BELL_SHARE,
    BEYOND_DOUBT,
    CLEAR,
    OPEN_BELOW,
    SEVERAL,
    SHAPE_PENALTY,
    TAIL_ALLOWANCE,
    TAIL_SHARE,
)
from lpstat.search.departure import Departure
from lpstat.search.departures.spread import OtherFamily, Spread
from lpstat.search.evidence import Contrast, Evidence, Finding, excess
from lpstat.search.fits import BAND_EDGES, Fit
from lpstat.search.leftover import clearest_stretch
from lpstat.search.plan import ModelPlan
from lpstat.search.problem import Problem


@dataclass(frozen=True)
class SmoothChange(Departure):
    """A model has one smooth change of shape at most. What it misses is left as "shape"."""

    group = "shape"

    def follows(self, other: Departure, fit: Fit) -> bool:
        # A shape could imitate a change of spread, a mended mean, a limit or a tall spike.
        plan = other.apply(ModelPlan())
        return (
            isinstance(other, Spread)
            or bool(plan.added("mean"))
            or plan.is_limited
            or (bool(plan.odd) and other.is_evident(fit))
        )

    def penalty(self, problem: Problem) -> float:
        return problem.parameter_penalty + SHAPE_PENALTY

    def needs(self, other: Departure) -> bool:
        return isinstance(other, Spread)

    def families(self, fault: remedies.Fault, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        """Offer as remedies the families that have such a shape."""
        problem = fit.problem
        if problem.takes_other_families and problem.trials is None:
            yield from ((OtherFamily(own),) for own in remedies.for_shape(fault, problem.alike))


class TailCut(NamedTuple):
    #: The value at which the tail begins, or if the rows differ, the band.
    start: float
    observed: float
    expected: float
    z: float


def may_reshape(fit: Fit) -> bool:
    """Whether there are enough ordered values for a shape to mean anything."""
    return fit.problem.ordered and len(fit.tally[0]) > 3 + len(fit.plan.odd)


def has_lower_tail(fit: Fit) -> bool:
    """Whether the least possible value is rare, so that the distribution tapers towards it."""
    least = max(fit.problem.possible.low, fit.plan.low)
    if fit.problem.counted and least == 0 and (fit.plan.zeros or fit.problem.layers.zeros):
        return fit.counted_zeros < OPEN_BELOW * fit.nobs
    return fit.expected(least, least) < OPEN_BELOW * fit.nobs


def is_bell_shaped(fit: Fit) -> bool:
    """Whether the values lie well away from 0, on either side of their mean."""
    problem = fit.problem
    if not problem.takes_other_families or problem.trials is not None:
        return True
    plain = fit.unwarped
    mean, variance = plain.counting.mean_and_variance(plain.counting_values) or plain.moments
    return bool(
        np.average(np.broadcast_to(variance < (BELL * mean) ** 2, fit.y.shape), weights=fit.weights)
        > BELL_SHARE
    )


def clearest_tail(fit: Fit, upper: bool, side: int) -> TailCut:
    """Find the upper or the lower tail that is most clearly too full (`side` 1) or too empty."""
    if fit.problem.alike:
        starts, observed, expected = fit.tails[upper]
    else:
        observed, expected = (
            mass_above(own)[1:] if upper else np.cumsum(own)[:-1] for own in fit.bands
        )
        starts = np.arange(1.0, len(observed) + 1)
    inner = np.minimum(observed, expected) > TAIL_SHARE * fit.nobs
    z, crowded = (
        np.where(inner, -np.inf, np.nan_to_num(side * excess(observed, expected + more)))
        for more in (0.0, TAIL_ALLOWANCE * (side > 0))
    )
    best = int((crowded if crowded.max() > CLEAR else z).argmax())
    return TailCut(*(float(own[best]) for own in (starts, observed, expected, z)))


def tail_finding(evidence: Evidence, side: int, both: bool = False) -> Finding:
    """Say that the upper tail, and perhaps the lower, is too long (`side` 1) or too short."""
    name, length = ("heavy_tail", "long") if side > 0 else ("light_tail", "short")
    upper, where = _tail_contrast(evidence, True, side)
    sentence, phrase = f"The tail is too {length}: {where}, {{}}.", f"{length} tail"
    if side > 0 and upper.observed == 1:
        sentence += " That rests on one value, so check it."
    lower, place = _tail_contrast(evidence, False, side if both else -side)
    if not both and evidence.is_alone and -side * excess(*lower[:2]) > BEYOND_DOUBT:
        too = "few" if side > 0 else "many"
        sentence += f" There are also too {too} {place}: {lower.brief}."
    elif not both and evidence.problem.alike and evidence.without.plan.family is None:
        # The same change moves the body, which may be where most of the misfit lies.
        body, middle = clearest_stretch(evidence, 1)
        bar = max(BEYOND_DOUBT, 1.5 * side * excess(*upper[:2]))
        if body.observed > max(upper.observed, SEVERAL) and excess(*body[:2]) > bar:
            sentence = (
                f"There are too many {middle}: {{}}. And the tail is too {length}: {where}, "
                f"{upper.brief}."
            )
            return body.finding(name, sentence, phrase)
    if both and lower.is_shown:
        if not upper.is_shown:
            return lower.finding(name, f"The lower tail is too {length}: {place}, {{}}.", phrase)
        sentence = f"Both tails are too {length}: {where}, {{}}; {place}, {lower.text}."
    return upper.finding(name, sentence, phrase)


def skew_finding(evidence: Evidence, side: int) -> Finding:
    """Say that the values lean to the right (`side` 1) or to the left."""
    lower, place = _tail_contrast(evidence, False, -side)
    upper, where = _tail_contrast(evidence, True, side)
    way = "right" if side > 0 else "left"
    low, high = ("few", "many")[::side]
    sentence = (
        f"The values are more skewed to the {way} than the null. There are too {low} {place} ({{}})"
    )
    if upper.is_shown:
        sentence += f", and too {high} {where} ({upper.brief})"
    return lower.finding("skewness", f"{sentence}.", "skewed")


def _tail_contrast(evidence: Evidence, upper: bool, side: int) -> tuple[Contrast, str]:
    """Return the count in that tail, and where it lies in words."""
    cut = clearest_tail(evidence.without, upper, side)
    if evidence.problem.alike:
        ends = (cut.start, evidence.problem.possible.high) if upper else (0.0, cut.start)
        return evidence.count(*ends, side), f"at {evidence.where(*ends)}"
    band = int(cut.start)
    seen, due = (own[band:].sum() if upper else own[:band].sum() for own in evidence.null.bands)
    contrast = evidence.counts(seen, due, math.nan, side)
    if evidence.without.plan.family is not None:
        allowed = f"{cut.observed * evidence.scale:.0f} seen {evidence.allowing}"
        contrast = contrast._replace(text=f"{contrast.text}, and still {allowed}")
    share = 100 * (1 - BAND_EDGES[band] if upper else BAND_EDGES[band])
    return (
        contrast,
        f"in the {'top' if upper else 'bottom'} {share:.2g}% of each row's own distribution",
    )
