"""From a search to a recommended model: try candidates, average them, and tilt the average."""

from dataclasses import replace

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.progress import shows_progress
from lpstat.core.terms import Term
from lpstat.data.counts import Counts
from lpstat.engine.tables.analysis import Analysis
from lpstat.model.design import Predictor
from lpstat.model.rows.averages import RowLaws, averaged
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.nulls.masses import guarded_logpmf
from lpstat.search.advice import weighing
from lpstat.search.advice.candidates import Candidate, Candidates, Nulls
from lpstat.search.advice.choice import Choice, decided
from lpstat.search.advice.exposure import scales
from lpstat.search.advice.row_fits import RowCandidates
from lpstat.search.advice.sample import tabulated
from lpstat.search.advice.sample_fits import SampleCandidates
from lpstat.search.advice.tilting import CELLS_IN_ALL, OWN_CELLS, tilt_of_rows
from lpstat.search.advice.training import Training
from lpstat.search.constants import RESERVE
from lpstat.search.stepwise import Search, search_of

# In a regression, so many round numbers get a cell of their own in every row.
_MOST_HEAPS = 64


@shows_progress
@quiet
def for_sample(search: Search, analysis: Analysis, nulls: Nulls | None, with_null: bool) -> Choice:
    """Recommend for a table. Without `with_null`, the null is only the yardstick."""
    if search.problem.uncut:  # support="observed" limits the test, and not what is possible
        search = search_of(search.problem.uncut, search.verdict)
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
    choice = decided(found, penalties, weights, score, terms)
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
    choice = decided(found, penalties, table.weights, table.score, table.terms, table)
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
