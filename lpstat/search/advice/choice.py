"""`Choice`: what is recommended, and the rule that prefers a plain family to the average."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.terms import Indicator, Term
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.nulls.masses import support_range
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.search.advice import weighing
from lpstat.search.advice.candidates import Candidate, Candidates, has_spread
from lpstat.search.advice.sample import Tabulated, log_masses
from lpstat.search.advice.sample_fits import UNNAMED
from lpstat.search.advice.training import MeanScale
from lpstat.search.constants import (
    MARGIN,
    MOST_KURTOSIS,
    NEAR_TRIALS,
    PLAIN_ROWS,
    RANK_PENALTY,
    UNEXPLAINED_PART,
)

# So many candidates are fitted in the search for one with finite standard errors.
_MOST_REPORTS = 12


@dataclass(frozen=True)
class Choice:
    """All that was found. Gains are in log score over the null, for 100 new observations."""

    null: Candidate
    candidates: tuple[Candidate, ...]
    weights: Array
    #: Of each candidate as it is in the average, and as `fit` would give it.
    gains: Array
    plain_gains: Array
    gain: float
    #: The position of the best candidate that can be reported, and its estimates.
    reported: int
    report: Any
    is_plain: bool
    is_null: bool
    #: The weights of the causes' terms, and of the LP terms that exceed their uncertainty.
    terms: dict[Term, float]
    #: The terms of the limits that a plain family has of itself.
    limits: tuple[Term, ...] = ()
    #: The floor and the ceiling among the causes.
    bounds: tuple[float, float] = (0.0, math.inf)
    #: Whether they are the ends of a short scale, as of a rating.
    is_scale: bool = False
    #: The terms of heaping that the causes name, and those that are a pile on a limit.
    heaps: tuple[Term, ...] = ()
    piles: dict[Term, str] = field(default_factory=dict)
    #: The terms of the values that are too rare. In a blend, a term's own sign does not tell.
    dips: frozenset[Term] = frozenset()
    #: Whether the model to report is the null as it was fitted.
    reports_the_null: bool = False
    #: Whether the null had to go because its estimates are not finite.
    null_is_degenerate: bool = False
    #: For one sample.
    sample: Tabulated | None = None
    #: For rows: each member's weight, candidate and coefficients, and the tilt of their average.
    members: tuple[tuple[float, Candidate, Any], ...] = ()
    tilt: Tilt = field(default=UNSHARPENED)
    #: The caller's rows that were set apart, and how many observations were compared on.
    outliers: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    used: int | None = None
    #: How the null's means become a design, if there is no formula.
    scale: MeanScale | None = None
    #: The means grow as the exposure to this power.
    power: float = 1.0

    @property
    def leader(self) -> Candidate:
        return self.candidates[self.reported]

    @property
    def loss(self) -> float:
        """By how much the model that can be reported falls short of the recommended one."""
        return 0.0 if self.is_plain else max(self.gain - self.plain_gains[self.reported], 0.0)


def decided(
    found: Candidates,
    penalties: Array,
    weights: Array,
    score: float,
    terms: dict[Term, float],
    table: Tabulated | None = None,
) -> Choice:
    """Find the model to report, and return it alone if the average is not clearly better."""
    candidates, training, nobs = found.found, found.training, found.problem.nobs
    plain = np.array([found.score(own.plain_log_p) for own in candidates])
    shrunk = np.array([found.score(own.log_p) for own in candidates])
    baseline = found.score(found.null.plain_log_p)
    if has_null := found.has_null and not found.is_altered:
        baseline = plain[0]
    # The call fits free coefficients and the model has shrunken ones, so both count.
    merits = np.maximum(plain, (plain + shrunk) / 2)
    ranked = np.argsort(-np.round(merits - penalties, 4), kind="stable").tolist()
    reports = _Reports(found)
    best = reports.first([k for k in ranked if candidates[k].rank < 2])
    if has_null and best is not None and plain[best] <= baseline + 1e-6:
        best = 0
    is_plain = best is not None and _is_enough(found, best, score - merits[best], table)
    # Nothing replaces the null that is not expected to predict better.
    if (
        not is_plain
        and has_null
        and score <= baseline
        and not training.terms
        and not found.is_degenerate
    ):
        is_plain, best = True, 0
    if not is_plain:
        named = [k for k in ranked if candidates[k].rank < UNNAMED] or ranked
        doubt = np.clip(UNEXPLAINED_PART * (score - baseline), 0.0, nobs / 100)
        # The plain families have fallen short, so being familiar now counts for less.
        merits = merits + RANK_PENALTY / 2 * np.array([own.rank for own in candidates])
        merits = merits - penalties - doubt * _strays(found)
        trails_null = (plain < baseline - 1e-6) & (not found.is_degenerate)
        stray_trials = {k: _has_stray_trials(found, candidates[k]) for k in named}
        named.sort(key=lambda k: (trails_null[k], stray_trials[k], -merits[k].round(4)))
        best = reports.first(named)
        best = named[0] if best is None else best
    assert best is not None
    gains, plain_gains = (100 * (own - baseline) / nobs for own in (shrunk, plain))
    return Choice(
        found.null,
        tuple(candidates),
        np.eye(len(candidates))[best] if is_plain else weights,
        gains,
        plain_gains,
        float(plain_gains[best] if is_plain else 100 * (score - baseline) / nobs),
        best,
        reports.of(best),
        is_plain,
        is_plain and has_null and not best,
        {} if is_plain else terms,
        training.terms * is_plain,
        (training.plan.low, training.plan.high),
        training.is_scale,
        tuple(term for term in training.terms if term.meaning == "heaping"),
        training.piles,
        training.dips,
        has_null and not best,
        not is_plain and score <= baseline and found.is_degenerate,
        outliers=training.searched.rows[training.apart],
    )


class _Reports:
    """Fits candidates by maximum likelihood, each at most once."""

    def __init__(self, found: Candidates) -> None:
        self._found, self._reports = found, dict[int, Any]()

    def first(self, ranked: Sequence[int]) -> int | None:
        """Return the first whose standard errors are finite."""
        for k in ranked:
            if k not in self._reports and len(self._reports) < _MOST_REPORTS:
                self._reports[k] = self._found.reported(self._found.found[k], strict=True)
            if self._reports.get(k) is not None:
                return k
        return None

    def of(self, k: int) -> Any:
        return self._reports.get(k) or self._found.reported(self._found.found[k], strict=False)


def _has_stray_trials(found: Candidates, own: Candidate) -> bool:
    """Whether it has a dispersion, and yet guesses at more trials than any count shows."""
    if own.option is None or not has_spread(own.option.family):
        return False
    high = support_range(own.family, own.values)[1]
    return bool(
        own.is_limited and found.problem.trials is None and found.problem.y.max() < high < math.inf
    )


def _strays(found: Candidates) -> Array:
    """Say of each whether it ignores a floor or the zeros, or has a needless zero part."""
    plan = found.training.plan
    too_few = plan.zeros == "hurdle" or any(odd.value == 0 for odd in plan.odd)
    kinds = {"hurdle", "inflated"} if plan.zeros == "inflated" else {"hurdle"} if too_few else set()
    if ZERO in found.null.values:
        kinds = {"hurdle", "inflated"}
    return np.array(
        [
            bool(own.option and own.option.zeros not in {None, *kinds})
            or bool(plan.zeros and ZERO not in own.values)
            or bool(plan.low and support_range(own.family, own.values)[0] < plan.low)
            for own in found.found
        ]
    )


def _is_enough(found: Candidates, k: int, lead: float, table: Tabulated | None) -> bool:
    """Whether a candidate that trails the average by `lead` can stand alone."""
    own, nobs = found.found[k], found.training.whole.nobs
    is_null, names = (
        found.has_null and not k,
        [p.name for p in own.family.parameters if not p.integer],
    )
    # In a small sample, wrongly going without the average's tails costs most.
    margin = min(max(math.log(nobs / PLAIN_ROWS), 0.0), MARGIN) if table else MARGIN
    textbook = is_null or not (own.rank or len(own.formulas) > 1)
    if lead > margin * textbook or not (
        found.can_be_plain and _has_terms(own, found.training.terms)
    ):
        return False
    if is_null:
        return True
    if table is None:
        return weighing.fallback(found) in (None, k) or len(names) == 1
    if own.is_limited and own.option and found.problem.trials is None:
        high, mean = support_range(own.family, own.values)[1], found.score(found.problem.y) / nobs
        if mean < NEAR_TRIALS * high < found.training.plan.high * NEAR_TRIALS:
            return False
    if (ZERO in names or own.n_params > 2) and nobs < 2 * PLAIN_ROWS:
        return False
    p, x = np.exp(log_masses(own, table.grid.cells)), table.grid.cells.middle
    squares = (x - p @ x) ** 2
    return not p @ squares**2 / (p @ squares) ** 2 - 3 > MOST_KURTOSIS * table.grid.nobs


def _has_terms(candidate: Candidate, terms: Sequence[Term]) -> bool:
    """Whether the causes' terms are only limits at which the family ends, and piles on those."""
    low, high = support_range(candidate.family, candidate.values) if terms else (0, math.inf)
    ends = [(-math.inf, low - 1), (high + 1, math.inf), (high, high), *[(0, 0)] * (low == 1)]
    ends += [(low, low)] * (low > 0)
    return all(isinstance(term, Indicator) and (term.first, term.last) in ends for term in terms)
