"""The search's first view: why the null fails. The causes are the departures of the best fit."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import pandas as pd

from lpstat.core.arrays import quiet
from lpstat.search.constants import LEFTOVER_PARAMETERS, LEFTOVER_SHARE, SLIGHT
from lpstat.search.departure import Departure, Explanation, in_order
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.fitting import null_fit
from lpstat.search.leftover import odd_shape, unexplained
from lpstat.search.remedies import Claim, Remedy, remedies_for
from lpstat.search.stepwise import Search

#: Which remedies to fit. A summary fits only the changes that the user must decide on ("own"),
#: because the recommended model makes the others.
Remedies = Literal["all", "own", "none"]


class Cause(NamedTuple):
    name: str
    #: What was found, in whole sentences.
    finding: str
    #: Of the misfit, from 0 to 1.
    share: float
    #: The first figure in `finding`, and what the null expects of it.
    observed: float
    expected: float
    #: A few words, for a table.
    phrase: str = ""
    remedy: Remedy | None = None
    #: How many rows are set apart by it.
    outliers: int = 0

    @property
    def detail(self) -> str:
        return f"{self.finding} {self.remedy.sentence}" if self.remedy else self.finding


def causes_frame(causes: Sequence[Cause]) -> pd.DataFrame:
    """Return the table that users see."""
    types = {
        "cause": str,
        "detail": str,
        "share": float,
        "remedy": str,
        "observed": float,
        "expected": float,
    }
    rows = [
        (c.name, c.detail, c.share, c.remedy.code if c.remedy else "", c.observed, c.expected)
        for c in causes
    ]
    return pd.DataFrame(rows, columns=list(types)).astype(types)


@quiet
def causes_of(search: Search, remedies: Remedies = "all") -> tuple[Cause, ...]:
    """Explain the misfit, the most important cause first."""
    search = search.branch()
    best, problem = search.best, search.problem
    null = search.null if problem.whole is None else null_fit(problem.whole)
    credits = {departure: _credit(departure, search) for departure in in_order(best.departures)}
    for departure in list(credits):
        for other in [own for own in credits if departure.absorbs(own, best)]:
            credits[departure] += credits.pop(other)
    explained = max(_net_llf(best, search) - search.null.llf, 1e-9)
    scale = explained / max(sum(credits.values()), 1e-300)
    # Uneven heaps would pass for a wrong shape.
    left = unexplained(best) if search.verdict != "trend" and not best.plan.heaping else 0.0
    misfit = explained + left
    parts: dict[str, list[tuple[float, Departure | None, Finding]]] = {}
    for departure in sorted(credits, key=lambda own: -credits[own]):
        finding = departure.finding(Evidence(null, best, _lacking(departure, search)))
        parts.setdefault(finding.name, []).append((credits[departure] * scale, departure, finding))
    # Like any other cause, the leftover shape pays a penalty for its parameters.
    free = left - LEFTOVER_PARAMETERS * problem.parameter_penalty * problem.inflation[1]
    if "shape" not in parts and (
        free > LEFTOVER_SHARE * misfit or not (parts or search.verdict == "trend")
    ):
        parts["shape"] = [(free if parts else misfit, None, odd_shape(Evidence(null, best, best)))]
    for own in parts.values():  # the broader finding leads
        own.sort(key=lambda part: part[1].stage if part[1] else 0)
    ranked = sorted(parts.values(), key=lambda own: -sum(gain for gain, *_ in own))
    # Outliers or a wrong spread can dwarf all else, so a share is judged without them.
    gross = sum(
        gain for own in ranked for gain, d, _ in own if d and d.group in ("spread", "outliers")
    )
    ranked[1:] = [own for own in ranked[1:] if _is_notable(own, SLIGHT * (misfit - gross))]
    if shown := [
        own for own in ranked if any(f.is_shown or (d and d.is_specific) for _, d, f in own)
    ]:
        unseen = [part for own in ranked if own not in shown for part in own]
        hidden = sum(gain for gain, *_ in unseen)
        ranked = shown
        if hidden > LEFTOVER_SHARE * misfit and "shape" not in parts and problem.alike:
            without = search.fit(best.departures - {own for _, own, _ in unseen})
            ranked.append([(hidden, None, odd_shape(Evidence(null, best, without)))])
            ranked.sort(key=lambda own: -sum(gain for gain, *_ in own))
    claims = [
        Claim(tuple(d for _, d, _ in own if d), sum(gain for gain, *_ in own)) for own in ranked
    ]
    plan, found = best.plan, list[Remedy | None]([None] * len(claims))
    if remedies == "all":
        found = remedies_for(claims, search)
    elif remedies == "own" and (plan.freed or plan.whole or any(odd.gathers for odd in plan.odd)):
        found = [r if r and r.is_own_choice else None for r in remedies_for(claims, search)]
    return tuple(
        Cause(
            first.name,
            " ".join([first.sentence, *(later.sequel or later.sentence for *_, later in own[1:])]),
            claim.gain / misfit,
            first.observed,
            first.expected,
            first.phrase,
            remedy,
            round(problem.observations[list(best.plan.apart)].sum()) * (first.name == "outlier"),
        )
        for own, claim, remedy in zip(ranked, claims, found, strict=True)
        for first in [own[0][2]]
    )


def in_few_words(search: Search) -> str:
    """Name the first two causes, for a table."""
    return ", ".join(cause.phrase for cause in causes_of(search, "none")[:2])


def _is_notable(parts: list[tuple[float, Departure | None, Finding]], least: float) -> bool:
    return (
        # These are in the recommended model, which must follow from the causes.
        any((own and own.is_specific) or found.name == "mean_form" for _, own, found in parts)
        or sum(gain for gain, *_ in parts) > least
    )


def _net_llf(fit: Fit, search: Search) -> float:
    """Return the log-likelihood, less the departures' penalties for choosing their places.

    Outliers are not in the likelihood, so their penalty stands in for their log probability.
    """
    each = search.problem.parameter_penalty
    chosen = (own for own in in_order(fit.departures) if own.is_specific)
    return fit.llf - sum(max(own.penalty(search.problem) - each, 0.0) for own in chosen)


def _lacking(departure: Departure, search: Search) -> Fit:
    """Fit without a departure, and without those that follow it, which could imitate it."""
    best = search.best
    later = {other for other in best.departures if other.follows(departure, best)}
    return search.fit(best.departures - {departure} - later)


def _credit(departure: Departure, search: Search) -> float:
    """Average its gains as the first cause and as the last, geometrically if the last is less.

    So what two causes could both explain goes mostly to the one that the other cannot replace.
    What they explain only together is shared evenly.
    """
    best = search.best

    def gain(given: Explanation) -> float:
        fits = search.fit(given | {departure}), search.fit(given)
        after, before = (_net_llf(fit, search) for fit in fits)
        return max(after - before, 1e-9) if math.isfinite(after - before) else 1e-9

    rest = _lacking(departure, search).departures
    # Outliers would decide every other comparison.
    first = frozenset(
        d for d in rest if departure.follows(d, best) or d.apply(search.null.plan).apart
    )
    alone, last = gain(first), gain(rest)
    return math.sqrt(alone * last) if last < alone else (alone + last) / 2
