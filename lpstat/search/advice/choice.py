"""From a search to a recommended model: try the candidates, average them, and prefer the plain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.progress import shows_progress
from lpstat.core.terms import Indicator, Term
from lpstat.data.counts import Counts
from lpstat.engine.tables.analysis import Analysis
from lpstat.model.design import Predictor
from lpstat.model.rows.averages import RowLaws, averaged
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.nulls.masses import guarded_logpmf, support_range
from lpstat.search.advice import weighing
from lpstat.search.advice.candidates import Candidate, Candidates, Nulls
from lpstat.search.advice.exposure import scales
from lpstat.search.advice.row_fits import RowCandidates
from lpstat.search.advice.sample import Tabulated, log_masses, tabulated
from lpstat.search.advice.sample_fits import UNNAMED, SampleCandidates
from lpstat.search.advice.tilting import CELLS_IN_ALL, OWN_CELLS, tilt_of_rows
from lpstat.search.advice.training import MeanScale, Training
from lpstat.search.constants import MARGIN, MOST_KURTOSIS, PLAIN_ROWS, RESERVE
from lpstat.search.problem import table_problem
from lpstat.search.stepwise import Search, search_of

# In a regression, so many round numbers get a cell of their own in every row.
_MOST_HEAPS = 64
# So many candidates are fitted in the search for one with finite standard errors.
_MOST_REPORTS = 6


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
    #: The terms of heaping that the causes name, and those that are a pile on a limit.
    heaps: tuple[Term, ...] = ()
    piles: dict[Term, str] = field(default_factory=dict)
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


@shows_progress
@quiet
def for_sample(search: Search, analysis: Analysis, nulls: Nulls | None, with_null: bool) -> Choice:
    """Recommend for a table. Without `with_null`, the null is only the yardstick."""
    if analysis.options.support == "observed":  # it limits the test, and not what is possible
        analysis = Analysis(
            analysis.counts, analysis.null, analysis.options._replace(support="full")
        )
        search = search_of(table_problem(analysis), search.verdict)
    found = SampleCandidates(Training(search), analysis.counts, proportional=False, as_rows=False)
    found.null = found.null._replace(values=analysis.params)  # free of the links' rounding
    return _sample_choice(found, nulls, with_null)


@shows_progress
@quiet
def for_rows(
    search: Search,
    counts: Counts,
    nulls: Nulls | None,
    designs: list[Predictor],
    added: int,
    proportional: bool,
) -> Choice:
    """Recommend for rows. The last three arguments are as for `RowCandidates`."""
    training = Training(search)
    if designs and training.problem.alike:
        return _alike_choice(SampleCandidates(training, counts, proportional, True), nulls)
    found = RowCandidates(training, designs, added, proportional)
    found.add_null()
    if training.problem.y.any():
        found.gather(nulls)
    penalties = _penalties(found)
    if len(penalties) > 1 and found.has_null and not _follows_exposure(found, found.found[0]):
        penalties[0] = np.inf  # it is kept if nothing beats it, but joins no average
    weights = weighing.row_weights(found, penalties)
    tilt, terms, rise = _shared_tilt(found, weights)
    logs = np.array([own.log_p for own in found.found]).T + np.log(weights)
    # Choosing a weight costs about half as much as estimating a parameter.
    score = found.score(log_sum_exp(logs)) - (np.count_nonzero(weights) - 1) / 2 + rise
    choice = _decided(found, penalties, weights, score, terms)
    sampled = training.whole is not training.problem
    if choice.is_plain and sampled and not choice.is_null:
        choice = replace(choice, report=found.reported(choice.leader, False, whole=True))
    members = [
        (
            weight,
            own,
            choice.report if choice.is_plain and own is choice.leader else found.refitted(own),
        )
        for weight, own in _members(found, choice, penalties)
    ]
    if sampled and not choice.is_plain:
        choice = replace(choice, report=found.on_more_rows(choice.leader, choice.report))
    return replace(
        choice,
        members=tuple(members),
        tilt=UNSHARPENED if choice.is_plain else tilt,
        used=round(found.problem.observations.sum()) if sampled else None,
        scale=found.scale,
        power=1.0 if choice.is_null else found.power,
    )


def _sample_choice(found: SampleCandidates, nulls: Nulls | None, with_null: bool) -> Choice:
    found.has_null = with_null and found.keep(found.null) is not None
    found.gather(nulls)
    penalties = _penalties(found)
    table = tabulated(found, weighing.stacked(found, _in_average(found, penalties)))
    choice = _decided(found, penalties, table.weights, table.score, table.terms, table)
    if table.outliers.any() and not found.as_rows:  # they are a part of its model and its gain
        searched, apart, null = found.training.searched, found.training.apart, found.null
        lost = guarded_logpmf(null.family, searched.y[apart], null.values) @ searched.weights[apart]
        rise = 100 * (table.outlier_score - lost) / searched.nobs
        share = found.problem.nobs / (found.problem.nobs + table.outliers.sum())
        gain, gains, plain = (
            share * own + rise for own in (choice.gain, choice.gains, choice.plain_gains)
        )
        choice = replace(choice, gain=gain, gains=gains, plain_gains=plain)
    return replace(choice, sample=table)


def _alike_choice(found: SampleCandidates, nulls: Nulls | None) -> Choice:
    """Rows that share one null are decided as their table is, and then given a tilt of rows."""
    choice = _sample_choice(found, nulls, with_null=True)
    members = _members(found, choice, _in_average(found, _penalties(found)))
    tilt, terms = UNSHARPENED, choice.terms
    if not choice.is_plain:
        tilt, terms, _ = _shared_tilt(found, choice.weights)
    own = tuple((w, c, choice.report if c is choice.leader else None) for w, c in members)
    return replace(choice, members=own, tilt=tilt, terms=terms, sample=None)


def _penalties(found: Candidates) -> Array:
    penalties = np.array([weighing.penalty_of(own, found.training.plan) for own in found.found])
    if (k := weighing.fallback(found)) is not None:
        penalties[k] = 0.1  # only enough to lose a tie with its own limit
    return penalties


def _in_average(found: Candidates, penalties: Array) -> Array:
    """Leave out the families whose means would not follow exposure, if there are others."""
    follows = np.array([_follows_exposure(found, own) for own in found.found])
    return np.where(follows | ~follows.any(), penalties, np.inf)


def _follows_exposure(found: Candidates, candidate: Candidate) -> bool:
    return not found.proportional or scales(candidate.family)


def _members(found: Candidates, choice: Choice, penalties: Array) -> list[tuple[float, Candidate]]:
    """List the average, or the plain family with a reserve for any values that it rules out."""
    members = [(float(w), own) for w, own in zip(choice.weights, found.found, strict=True) if w]
    is_limited = choice.is_plain and choice.leader.is_limited and not choice.is_null
    if is_limited and (k := weighing.safest(found, penalties)) is not None:
        reserve = RESERVE / (found.training.whole.nobs + 1)
        return [(1 - reserve, choice.leader), (reserve, found.found[k])]
    return sorted(members, key=lambda member: -member[0])


def _shared_tilt(found: Candidates, weights: Array) -> tuple[Tilt, dict[Term, float], float]:
    """Tilt the rows' average. Also returns its clear terms, and what it adds to the score."""
    problem, size = found.problem, len(found.problem.y)
    named = found.training.named(_MOST_HEAPS)
    cells = OWN_CELLS + len(np.unique([cut for term in named for cut in term.cuts]))
    some = problem.sampled(CELLS_IN_ALL // cells) if size * cells > CELLS_IN_ALL else problem
    rows = np.flatnonzero(np.isin(problem.rows, some.rows))
    parts = [
        RowLaws(own.family, {k: np.broadcast_to(v, size)[rows] for k, v in own.values.items()})
        for own, weight in zip(found.found, weights, strict=True)
        if weight
    ]
    average, each = averaged(weights[weights > 0].tolist(), parts), some.squares / some.weights
    tilt, fit, rise = tilt_of_rows(
        average, some.y, some.weights, each, named, problem.model.classes
    )
    causes = len(found.training.terms)
    return tilt, fit.clear(causes), rise * problem.nobs - causes


def _decided(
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
    best = reports.first([k for k in ranked if candidates[k].rank < 2], strict=True)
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
        best = reports.first(named, strict=True)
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
        tuple(term for term in training.terms if term.meaning == "heaping"),
        training.piles,
        has_null and not best,
        not is_plain and score <= baseline and found.is_degenerate,
        outliers=training.searched.rows[training.apart],
    )


class _Reports:
    """Fits candidates by maximum likelihood, each at most once."""

    def __init__(self, found: Candidates) -> None:
        self._found, self._reports = found, dict[int, Any]()

    def first(self, ranked: Sequence[int], strict: bool) -> int | None:
        """Return the first whose standard errors are finite."""
        for k in ranked:
            if k not in self._reports and len(self._reports) < 2 * _MOST_REPORTS:
                self._reports[k] = self._found.reported(self._found.found[k], strict)
            if self._reports.get(k) is not None:
                return k
        return None

    def of(self, k: int) -> Any:
        return self._reports.get(k) or self._found.reported(self._found.found[k], strict=False)


def _is_enough(found: Candidates, k: int, lead: float, table: Tabulated | None) -> bool:
    """Whether a candidate that trails the average by `lead` can stand alone."""
    own, training = found.found[k], found.training
    is_null = found.has_null and not k
    textbook = is_null or not (own.rank or len(own.formulas) > 1)
    nobs = training.whole.nobs
    # In a small sample, wrongly going without the average's tails costs most.
    margin = min(max(math.log(nobs / PLAIN_ROWS), 0.0), MARGIN) if table else MARGIN
    if table and own.n_params > 2 and nobs < 2 * PLAIN_ROWS and not is_null:
        return False
    if lead > margin * textbook or not _has_terms(own, training.terms) or not found.can_be_plain:
        return False
    simplest = sum(not p.integer for p in own.family.parameters) == 1
    if not (weighing.fallback(found) in (None, k) or simplest or is_null):
        return False
    if table is None or is_null:
        return True
    p, x = np.exp(log_masses(own, table.grid.cells)), table.grid.cells.middle
    squares = (x - p @ x) ** 2
    return not p @ squares**2 / (p @ squares) ** 2 - 3 > MOST_KURTOSIS * table.grid.nobs


def _has_terms(candidate: Candidate, terms: Sequence[Term]) -> bool:
    """Whether the causes' terms are only limits at which the family ends, and piles on those."""
    low, high = support_range(candidate.family, candidate.values) if terms else (0, math.inf)
    ends = [(-math.inf, low - 1), (high + 1, math.inf), (high, high), *[(0, 0)] * (low == 1)]
    ends += [(low, low)] * (low > 0)
    return all(isinstance(term, Indicator) and (term.first, term.last) in ends for term in terms)
