"""Too much or too little spread."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from lpstat.data.axis import LabelAxis
from lpstat.nulls import remedies
from lpstat.nulls.adapters.by_row import ByRow
from lpstat.nulls.base import Family
from lpstat.nulls.wrappers.warped import SPREAD
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.report.numbers import expected_count, number
from lpstat.search.constants import FREED_BONUS, PROMISING, SAME_VARIANCE, UNNAMED_PENALTY, VAGUE
from lpstat.search.departure import GROSS, Departure
from lpstat.search.evidence import Evidence, Finding, excess
from lpstat.search.fits import BAND_SCORES, Fit
from lpstat.search.leftover import odd_shape, smooth_scores
from lpstat.search.plan import ModelPlan, dispersion_of, family_key
from lpstat.search.problem import Problem
from lpstat.search.subsets import spread_by_mean


@dataclass(frozen=True)
class Spread(Departure):
    stage, group = GROSS, "spread"

    def follows(self, other: Departure, fit: Fit) -> bool:
        # A wrong mean is credited with the spread that it adds. So are zeros, if most are extra.
        plan = other.apply(ModelPlan())
        mostly_extra = plan.zeros and fit.seen(0, 0) > 2 * fit.counted_zeros
        return bool(plan.added("mean") or (mostly_extra and not _has_piles_at_both_ends(fit)))

    def finding(self, evidence: Evidence) -> Finding:
        ratio = self._ratio(evidence)
        if 1 / SAME_VARIANCE < ratio < SAME_VARIANCE:
            return odd_shape(evidence)
        return spread_finding(evidence, wider=ratio > 1)

    def _ratio(self, evidence: Evidence) -> float:
        """Return the factor by which it changes the variance of the family for the counts."""
        best, without = evidence.best.unwarped, evidence.without.unwarped
        return math.exp(_log_dispersion(best) - _log_dispersion(without))


def _log_dispersion(fit: Fit) -> float:
    mean, variance = fit.counting.mean_and_variance(fit.counting_values) or fit.moments
    trials = fit.problem.trials
    steady = mean if trials is None else mean * (1 - mean / trials)
    logs = np.broadcast_to(
        np.log(variance / steady if fit.problem.takes_other_families else variance), fit.y.shape
    )
    return float(np.nan_to_num(logs, posinf=50.0) @ fit.weights / fit.nobs)


@dataclass(frozen=True)
class OtherFamily(Spread):
    """Another family for the counts, laid on the null's design."""

    rivals = ("zeros",)

    family: Family = field(compare=False, repr=False)
    key: Hashable = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", family_key(self.family))

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        counting = problem.layers.counting
        if not problem.takes_other_families or isinstance(counting, ByRow) or len(fit.tally[0]) < 2:
            return
        has_own, z = dispersion_of(problem, fit.plan) is not None, spread_score(fit)
        varied = not problem.alike and bool(np.ptp(fit.line) > 0.1)
        if has_own and remedies.is_mixed(counting):
            # Only the way in which the variance follows the mean is left to change.
            families = (
                remedies.wider(problem.trials is not None, varied)
                if varied and fit.has_spread
                else []
            )
        elif z > PROMISING or not remedies.is_steady(counting):
            families = [] if has_own else remedies.wider(problem.trials is not None, varied)
        else:
            families = []
        if problem.alike and problem.fits_mean and problem.trials is None and z < -PROMISING:
            values, freq = fit.tally
            # If the largest value is the commoner of the last two, that is a ceiling's doing.
            if problem.model.classes is None and freq[-1] < freq[-2]:
                families += remedies.narrower(values, freq)
        if problem.trials is not None:
            families *= int(problem.trials.max() > 1)
        elif problem.possible.high < problem.layers.high:
            families = []
        yield from (cls(own) for own in families if own.name != counting.name or not has_own)

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(family=self.family)

    def penalty(self, problem: Problem) -> float:
        return problem.parameter_penalty + VAGUE * self._reshapes_variance(problem)

    def finding(self, evidence: Evidence) -> Finding:
        if self._reshapes_variance(evidence.problem):
            return spread_by_mean(evidence)
        if remedies.is_steady(evidence.problem.layers.counting):
            return spread_finding(evidence, wider=remedies.is_mixed(self.family))
        return super().finding(evidence)

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        yield from ((own,) for own in Freed.propose(fit.of_null))
        yield (self,)

    def _reshapes_variance(self, problem: Problem) -> bool:
        own = dispersion_of(problem, ModelPlan()) is not None
        return own and remedies.is_mixed(problem.layers.counting) and remedies.is_mixed(self.family)


@dataclass(frozen=True)
class Stretched(Spread):
    """The normal scores get a spread of their own, which works for any null."""

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if not problem.ordered or fit.has_spread or len(fit.tally[0]) < 2:
            return
        z = spread_score(fit)
        # Too much spread is left to a named family, such as the NB, wherever one can be used.
        named = problem.takes_other_families and not isinstance(problem.layers.counting, ByRow)
        named &= problem.trials is not None or problem.possible.high == problem.layers.high
        if z < -PROMISING or (z > PROMISING and not named):
            yield cls()

    def apply(self, plan: ModelPlan) -> ModelPlan:
        return plan._replace(stretched=True)

    def follows(self, other: Departure, fit: Fit) -> bool:
        return super().follows(other, fit) or other.is_evident(fit.of_null)

    def penalty(self, problem: Problem) -> float:
        return problem.parameter_penalty + UNNAMED_PENALTY

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        if fit.problem.takes_other_families and fit.problem.trials is None:
            yield from ((OtherFamily(own),) for own in remedies.for_shape("narrow", False))

    def _ratio(self, evidence: Evidence) -> float:
        return float(np.exp(2 * np.log(evidence.best.values[SPREAD.name]).mean()))


@dataclass(frozen=True)
class Freed(Spread):
    """A parameter that was held or guessed is estimated. A stated number of trials is believed."""

    name: str
    #: The estimate of a whole number, which Newton's method cannot find.
    whole: float | None = None

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if not problem.fits_mean or problem.written.held is None:
            return
        for p in problem.layers.counting.parameters:
            if p.name == ZERO or np.size(problem.model.known.get(p.name, ())) != 1:
                continue
            if not p.integer:
                yield cls(p.name)
            elif p.name in problem.guessed and not problem.possible.tabular:
                estimate = remedies.whole_estimate(problem.model.family, p.name, *fit.tally)
                yield from [] if estimate is None else [cls(p.name, estimate)]

    def apply(self, plan: ModelPlan) -> ModelPlan:
        if self.whole is not None:
            return plan._replace(whole=((self.name, self.whole),))
        return plan._replace(freed=(self.name,))

    def penalty(self, problem: Problem) -> float:
        return problem.parameter_penalty - FREED_BONUS

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        yield (self,)


def spread_score(fit: Fit) -> float:
    """Return the excess of spread in standard errors: by Pearson's residuals, or else by ranks."""
    moments = fit.model.family.mean_and_variance(fit.values)
    if moments is None or fit.model.classes is not None:
        observed, expected = fit.bands
        if excess(observed[-1], expected[-1]) > 2 * PROMISING:  # ranks hardly see a far tail
            return max(smooth_scores(fit)[1], 2 * PROMISING)
        return float(smooth_scores(fit)[1])
    mean, variance = moments
    residuals = np.nan_to_num(
        ((fit.y - mean) ** 2 - (fit.y - mean) * (fit.problem.trials is None)) / variance - 1
    )
    weights = fit.weights * (variance > 0) * np.minimum(variance, 1)
    return float(
        weights @ residuals / np.sqrt(2 * weights @ np.minimum(variance + 0 * residuals, 1))
    )


def spread_finding(evidence: Evidence, wider: bool) -> Finding:
    null, problem = evidence.null, evidence.problem
    name, much = ("overdispersion", "much") if wider else ("underdispersion", "little")
    phrase = "over-dispersed" if wider else "under-dispersed"
    has_variance = problem.counted and problem.model.classes is None
    if not (has_variance and np.isfinite(null.moments[1]).all()):
        return _by_ranks(evidence, wider)._replace(name=name, phrase=phrase)
    if problem.alike:
        mean = null.y @ null.weights / null.nobs
        variance = float((null.y - mean) ** 2 @ null.weights / null.nobs)
        contrast = evidence.figures(variance, float(null.moments[1][0]), 1 if wider else -1)
        sentence, best = f"The values vary too {much}: their variance is {{}}.", evidence.best
        if best.plan.apart:
            centre = best.y @ best.weights / best.nobs
            rest = number((best.y - centre) ** 2 @ best.weights / best.nobs, 3)
            sentence += (
                f" Without the outliers it is {rest}, and their mean is {number(centre, 3)}."
            )
            if not contrast.is_shown:
                sentence = (
                    f"Without the outliers, the values vary too {much}: their variance is {rest}, "
                    f"and their mean {number(centre, 3)}. With them the variance is {{}}."
                )
            contrast = contrast._replace(is_shown=True)
        elif wider and _has_piles_at_both_ends(null):
            sentence += _piles(evidence)
        return contrast.finding(name, sentence, phrase)
    ratio, other = pearson_ratio(null), pearson_ratio(evidence.without.unwarped)
    digits = 2 + (0.8 < ratio < 1.3) + sum(abs(ratio - 1) < 5 / 10**k for k in range(3, 8))
    text = f"Pearson's ratio is {number(ratio, digits)}, against 1 expected under the null"
    # A ratio that only grows from a large one comes from a few rows that the other fit misses.
    is_wild = other > ratio > 2
    if not (evidence.is_alone or is_wild or 0.5 < np.log(ratio) / np.log(other) < 2):
        text += f", and {number(other, digits)} {evidence.allowing}"
    sentence = f"The counts vary too {much} about their fitted means: {text}."
    return Finding(name, sentence, ratio, 1.0, phrase, (ratio > 1) == wider)


def pearson_ratio(fit: Fit) -> float:
    mean, variance = fit.moments
    varies = np.broadcast_to((variance > 0) & (variance < np.inf), fit.y.shape)
    squares = np.where(varies, (fit.y - mean) ** 2 / variance, 0.0)
    estimated = fit.model.predictors[0].width if fit.model.predictors else 0
    return float(squares @ fit.weights / max(fit.weights @ varies - estimated, 1.0))


def _has_piles_at_both_ends(fit: Fit) -> bool:
    """On a bounded scale, enough spread makes the ends commoner than their neighbours."""
    trials = fit.problem.trials
    if trials is None or not fit.problem.alike or trials[0] < 3:
        return False
    counts = [fit.seen(x, x) for x in (0, 1, trials[0] - 1, trials[0])]
    return counts[0] > counts[1] and counts[3] > counts[2]


def _piles(evidence: Evidence) -> str:
    null, top = evidence.null, evidence.null.y.max()
    seen = " and ".join(f"{null.seen(end, end):.0f}" for end in (0, top))
    due = " and ".join(expected_count(null.expected(end, end)) for end in (0, top))
    return f" They pile up at both ends, 0 and {top:.0f}: {seen} seen, against {due}."


def _by_ranks(evidence: Evidence, wider: bool) -> Finding:
    """Show the spread by the outer values, where the data or the null have no variance."""
    null, problem, side = evidence.null, evidence.problem, 1 if wider else -1
    lead = f"The values vary too {'much' if wider else 'little'}"
    if not problem.alike:
        observed, expected = null.bands
        outer = np.abs(np.append(BAND_SCORES, np.inf) + np.append(-np.inf, BAND_SCORES)) > 2.5
        contrast = evidence.counts(observed[outer].sum(), expected[outer].sum(), math.nan, side)
        return contrast.finding(
            "", f"{lead}: in the top and bottom 10% of each row's own null, {{}}."
        )
    values = null.tally[0]
    ends = values if problem.model.classes is None else problem.model.classes.upper_end(values)
    below = null.expected_beyond(ends, False) / null.nobs
    low = ends[np.abs(below[: max(len(values) // 2, 1)] - 0.15).argmin()]
    high = max(ends[np.abs(below - 0.85).argmin()], low) + 1
    high = min(high, values[-1])
    seen, due = (count(0, low) + count(high, math.inf) for count in (null.seen, null.expected))
    places = f"{evidence.where(0, low)} and {evidence.where(high, problem.possible.high)}"
    kind = "the end categories, " * isinstance(problem.axis, LabelAxis)
    return evidence.counts(seen, due, math.nan, side).finding(
        "", f"{lead}: at {kind}{places}, {{}}."
    )
