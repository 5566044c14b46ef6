"""Sharpens every start with shrunken LP terms, and with the named terms that the data ask for."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.basis import lp_basis
from lpstat.core.kept_means import KeptMeans
from lpstat.core.newton import newton
from lpstat.core.terms import Indicator, Multiples, RoundNumbers, Term, evaluated
from lpstat.core.tilt_likelihood import NullGroup, TiltLikelihood
from lpstat.data.axis import Axis
from lpstat.data.table import Table
from lpstat.nulls.special import deviance
from lpstat.recommendation.grid import SEVERAL, STEPS, Partition, resolved_up_to

# docs/studies/recommend.md says how each constant was chosen.
ORDERS = 14
#: The prior deviations of the first LP term. Order j gets that, divided by j^DECAY.
SCALES = np.array([0.0, 0.07, 0.2, 0.6])
DECAY = 0.6
# Prior deviations of a named term: rounding multiplies by a few, and an end empties a range.
_DEVIATIONS = {"heaping": 1.5, "zeros": 1.5, "spike": 2.5, "floor": 2.5, "ceiling": 2.5}
# A named term must raise the evidence by this: prior odds of 1 to 33, as about 20 are on offer.
_TERM_COST = 3.5
# Heaping on these is far commoner than the rest, and costs less.
_USUAL_STEPS, _USUAL_COST = (2, 5, 10), 2.0
# Each named term costs a fit, so there are fewer on many cells. More spikes than this are left
# to the observed frequencies.
_MOST_NAMED, _CELLS_IN_ALL, _MOST_SPIKES = 8, 12_000, 3
# Starts whose evidence is this far behind take no part in the search for named terms.
_HOPELESS = 50.0
# Steps times cells. A fit that needs more steps belongs to a start that is far from the data.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 20_000, 8, 25
# In log-likelihood. Nothing that is decided on these fits turns on less.
_TOLERANCE = 1e-3
# Leaving out the only observation in a cell would otherwise leave it no probability at all.
_MOST_LEVERAGE = 0.95


class Tilts(NamedTuple):
    """Posterior modes. Every array leads with the axes (starts, priors)."""

    #: In units of each term's prior deviation, shape (..., terms).
    mode: Array
    #: Shape (..., cells).
    log_p: Array
    #: The posterior covariance of `mode`.
    covariance: Array
    #: The log marginal likelihood, by Laplace's method.
    evidence: Array
    #: The derivatives of `log_p` by `mode`, shape (..., terms, cells).
    scores: Array

    def left_out(self, seen: Array, removed: Array | float = 1.0) -> Array:
        """Return each seen cell's log probability after one of its observations is left out.

        A Newton step changes it by the leverage h. The form log(1 - h) is exact for a cell with a
        free term of its own. `removed` is the observation's weight.
        """
        scores = self.scores[..., seen]
        leverage = removed * (scores * (self.covariance @ scores)).sum(axis=2)
        return self.log_p[..., seen] + np.log1p(-np.clip(leverage, 0.0, _MOST_LEVERAGE))


class Sharpened(NamedTuple):
    tilts: Tilts
    #: Shape (starts, scales, terms): the LP terms in order, and then `named`.
    deviation: Array
    named: tuple[Term, ...]
    #: Shape (starts, scales), less the cost of the starts' parameters and of the named terms.
    evidence: Array


class Observed(NamedTuple):
    """The cells low..high of one null, or of each of a regression's rows: shape (nulls, cells)."""

    low: Array
    high: Array
    freq: Array
    #: If given, each null keeps its mean.
    means: KeptMeans | None = None

    def values_of(self, terms: Sequence[Term]) -> Array:
        low, high = self.low.ravel(), self.high.ravel()
        return evaluated(terms, low, high, np.empty((0, len(low))))


@quiet
def fit_tilts(log_p: Array, terms: Array, deviation: Array, data: Observed, guess: Array) -> Tilts:
    """Find the posterior mode of each start's tilt under each normal prior, from `guess`.

    The shapes are (starts, cells) for `log_p`, (starts, terms, cells) for `terms`, and
    (starts, priors, terms) for the terms' prior `deviation`, which may be 0. The cells of a
    regression's rows lie end to end.
    """
    (starts, priors, size), shape, means = deviation.shape, data.freq.shape, data.means
    seen, start = np.flatnonzero(data.freq), np.repeat(np.arange(starts), priors)
    freq, at_seen, flat = data.freq.ravel()[seen], terms[..., seen], (starts * priors, size)
    group = NullGroup(
        data.freq.sum(axis=1),
        log_p.reshape(starts, *shape),
        terms.reshape(starts, size, *shape),
        means,
        0.0 if means is None else (data.freq * means.term).sum(axis=1),
    )
    totals, scale = (at_seen @ freq)[start], deviation.reshape(flat)
    posterior = TiltLikelihood([group], totals, scale, np.ones(flat), start, at_seen)
    # A log-likelihood of 1e15 observations has no digits below 1.
    posterior.noise = tolerance = _TOLERANCE + 1e-13 * freq.sum()
    steps = min(_MOST_STEPS, max(_WORK // log_p.shape[1], _FEWEST_STEPS))
    peak = newton(posterior, guess.reshape(flat), tolerance, steps, last_step=False)
    if (stuck := np.flatnonzero(peak.promise > tolerance)).size:  # they last saw a failed step
        posterior.value(peak.point[stuck], stuck)
    logs, information = posterior.log_p[0].reshape(len(start), -1), peak.information
    information[~np.isfinite(peak.value)] = np.eye(size)
    evidence = logs[:, seen] @ freq - (peak.point**2).sum(axis=1) / 2
    evidence -= np.linalg.slogdet(information)[1] / 2
    scores = posterior.scores().reshape(*flat, log_p.shape[1])
    found = peak.point, logs, np.linalg.inv(information), evidence, scores
    return Tilts(*(part.reshape(starts, priors, *part.shape[1:]) for part in found))


@quiet
def sharpen_all(log_p: Array, costs: Array, grid: Partition, table: Table) -> Sharpened:
    cells, orders = grid.cells, min(ORDERS, len(grid.cells) - 1) * table.ordered
    terms = lp_basis(np.exp(log_p), orders)[0]
    order = np.arange(1, orders + 1)
    # An order that lives on a few rare cells is huge there. Its prior is narrowed, so that it can
    # do no more than Legendre's polynomial, which it would be under a continuous start.
    excess = np.abs(terms).max(axis=2) / np.sqrt(2 * order + 1)
    deviation = SCALES[:, None] / (order**DECAY * np.maximum(excess, 1))[:, None]

    def offers(named: tuple[Term, ...], log_p: Array) -> dict[Term, float]:
        return offers_on(grid, named, grid.nobs * np.exp(log_p), type(table.axis) is Axis)

    observed = Observed(cells.low[None], cells.high[None], grid.freq[None])
    most = min(_MOST_NAMED, max(_CELLS_IN_ALL // len(cells), 2))
    return with_named_terms(log_p, terms, deviation, costs, observed, offers, most)


@quiet
def with_named_terms(
    log_p: Array,
    terms: Array,
    deviation: Array,
    costs: Array,
    observed: Observed,
    offers: Callable[[tuple[Term, ...], Array], dict[Term, float]],
    most: int,
) -> Sharpened:
    """Add named terms one at a time, as long as each raises the evidence by more than it costs.

    `offers` is given those that are in, and the log probabilities of the best fit so far.
    """
    spent = 0.0
    tilts = fit_tilts(log_p, terms, deviation, observed, np.zeros(deviation.shape))
    best = Sharpened(tilts, deviation, (), tilts.evidence - costs[:, None])
    while len(best.named) < most:
        leader = np.unravel_index(best.evidence.argmax(), best.evidence.shape)
        offered = offers(best.named, best.tilts.log_p[leader])
        for term, cost in _most_promising(offered, best, observed) if offered else ():
            values = np.broadcast_to(observed.values_of([term]), log_p.shape)
            wider = np.concatenate([terms, values[:, None]], axis=1)
            deviation = _appended(best.deviation, _DEVIATIONS[term.meaning])
            tilts = fit_tilts(log_p, wider, deviation, observed, _appended(best.tilts.mode, 0.0))
            evidence = tilts.evidence - costs[:, None] - spent - cost
            if log_sum_exp(evidence.ravel()) > log_sum_exp(best.evidence.ravel()):
                best = Sharpened(tilts, deviation, (*best.named, term), evidence)
                terms, spent = wider, spent + cost
                break
        else:
            break
    return best


def _appended(values: Array, last: float) -> Array:
    return np.concatenate([values, np.full((*values.shape[:2], 1), last)], axis=2)


def offers_on(
    grid: Partition, named: tuple[Term, ...], expected: Array, counted: bool
) -> dict[Term, float]:
    """List the terms that could join `named`, each with its cost. Labels are not `counted`."""
    cells, seen = grid.cells, grid.seen
    single = seen[~cells.wide[seen]]
    surprise = deviance(grid.freq[single], expected[single])
    room = max(_MOST_SPIKES - sum(term.meaning == "spike" for term in named), 0)
    spikes = single[np.argsort(-surprise * (grid.freq[single] > 1), kind="stable")[:room]]
    # A spike could have been anywhere, and is charged for the choice of its place.
    anywhere = _TERM_COST + math.log(len(seen))
    offers: dict[Term, float] = {
        Indicator(v, v): anywhere for v in cells.low[spikes[grid.freq[spikes] > 1]].tolist()
    }
    if counted:
        first, last = float(cells.low[seen[0]]), float(cells.high[seen[-1]])
        usual: list[Term] = [Indicator(-math.inf, first - 1), Indicator(last + 1, math.inf)]
        repeated = cells.low[single[grid.freq[single] > 1]]
        usual += [Indicator(v, v) for v in sorted({1.0, first, last}) if v in repeated]
        usual += [Indicator(0.0, 0.0)] * bool(cells.high[0] == 0)
        offers |= dict.fromkeys(usual, _TERM_COST)
        heaps = _heaps(grid)
        marks = evaluated([*heaps], cells.low, cells.high, np.empty((0, len(cells))))
        several = np.count_nonzero(marks[:, single], axis=1) >= SEVERAL
        offers |= itertools.compress(heaps.items(), several & (marks @ (grid.freq - expected) > 0))
    return {term: cost for term, cost in offers.items() if term not in named}


def _heaps(grid: Partition) -> dict[Term, float]:
    costs: dict[Term, float] = {RoundNumbers(halves): _USUAL_COST for halves in (False, True)}
    for step in (step for step in STEPS if SEVERAL * step <= grid.cells.low[grid.seen[-1]]):
        last, usual = resolved_up_to(grid, step), step in _USUAL_STEPS
        for growing in (False, True)[: 1 + usual]:
            costs[Multiples(step, growing, last)] = _USUAL_COST if usual else _TERM_COST
    return costs


def _most_promising(
    offers: dict[Term, float], fit: Sharpened, data: Observed
) -> list[tuple[Term, float]]:
    """Guess each term's evidence without a fit, and return the best two that may be worth it."""
    sizes, nobs = data.freq.sum(axis=1), data.freq.sum()
    live = fit.evidence > fit.evidence.max() - _HOPELESS - nobs / 20
    p, values = np.exp(fit.tilts.log_p[live]), data.values_of(list(offers))
    chances = np.einsum(
        "lnk,tnk->ltn", p.reshape(-1, *data.freq.shape), values.reshape(-1, *data.freq.shape)
    )
    prior = np.array([_DEVIATIONS[term.meaning] for term in offers])
    observed, expected = values @ data.freq.ravel(), np.clip(chances @ sizes, 1e-300, nobs)
    variance = np.maximum(chances * (1 - chances), 0.0) @ sizes
    # The terms that are already in absorb a part of the new one, and will give it back.
    counts = p * np.repeat(sizes, data.freq.shape[1])
    shared = (fit.tilts.scores[live] * counts[:, None]) @ values.T
    own = variance - (shared * (fit.tilts.covariance[live] @ shared)).sum(axis=1)
    misfit = deviance(observed, expected) + deviance(nobs - observed, nobs - expected)
    own = np.maximum(own, 0.0)
    rise = misfit * (variance + prior**-2) / (own + prior**-2) - np.log1p(own * prior**2) / 2
    before = fit.evidence[live] - log_sum_exp(fit.evidence[live])
    hope = log_sum_exp(before + np.nan_to_num(rise, posinf=0.0).T) - np.array([*offers.values()])
    ranked = list(offers.items())
    return [ranked[i] for i in np.argsort(-hope, kind="stable")[:2] if hope[i] > -0.5]
