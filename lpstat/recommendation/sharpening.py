"""Sharpens every start with shrunken LP terms, and with the named terms that the data ask for."""

import math
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.basis import lp_basis
from lpstat.core.terms import Indicator, Multiples, Term, evaluated
from lpstat.data.axis import Axis
from lpstat.data.table import Table
from lpstat.nulls.special import deviance
from lpstat.recommendation.grid import STEPS, Grid
from lpstat.recommendation.tilts import Tilts, fit_tilts

# The study of recommendations in the manual says how each constant was chosen.
ORDERS = 14
#: The prior deviations of the first LP term. Order j gets that, divided by j^_DECAY.
SCALES = np.array([0.0, 0.1, 0.3, 1.0])
_DECAY = 0.75
_BOUND = 2.0
# Prior deviations of a named term: rounding multiplies by a few, and an end empties a range.
_DEVIATIONS = {"heaping": 1.5, "zeros": 2.0, "spike": 3.0, "floor": 4.0, "ceiling": 4.0}
# A named term must raise the evidence by this: prior odds of 1 to 12.
_TERM_COST = 2.5
_MOST_NAMED = 8
_SPIKES_TRIED = 3
# Starts whose evidence is this far behind take no part in the search for named terms.
_HOPELESS = 50.0


class Sharpened(NamedTuple):
    tilts: Tilts
    #: Shape (starts, scales, terms): the LP terms in order, and then `named`.
    deviation: Array
    named: tuple[Term, ...]
    #: Shape (starts, scales), less the cost of the starts' parameters and of the named terms.
    evidence: Array


@quiet
def sharpen_all(log_p: Array, costs: Array, grid: Grid, table: Table) -> Sharpened:
    """Add named terms one at a time, as long as each raises the evidence by more than it costs."""
    cells, orders = grid.cells, min(ORDERS, len(grid.cells) - 1) * table.ordered
    terms = lp_basis(np.exp(log_p), orders)[0]
    order = np.arange(1, orders + 1)
    # An order that lives on a few rare cells is huge there. Its prior is narrowed to match.
    excess = np.abs(terms).max(axis=2) / (_BOUND * np.sqrt(2 * order + 1))
    deviation = SCALES[:, None] / (order**_DECAY * np.maximum(excess, 1))[:, None]
    tilts = fit_tilts(log_p, terms, deviation, grid.freq, np.zeros(deviation.shape))
    best = Sharpened(tilts, deviation, (), tilts.evidence - costs[:, None])
    spent = 0.0
    while len(best.named) < _MOST_NAMED and (offers := _offers(best, grid, table)):
        for term, cost in _most_promising(offers, best, grid):
            values = np.broadcast_to(term.on(cells.low, cells.high, terms), log_p.shape)
            wider = np.concatenate([terms, values[:, None]], axis=1)
            deviation = _appended(best.deviation, _DEVIATIONS[term.meaning])
            tilts = fit_tilts(log_p, wider, deviation, grid.freq, _appended(best.tilts.mode, 0.0))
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


def _offers(fit: Sharpened, grid: Grid, table: Table) -> dict[Term, float]:
    """List the named terms that could be added, each with its cost."""
    cells, seen = grid.cells, grid.seen
    single = seen[~cells.wide[seen]]
    leader = np.unravel_index(fit.evidence.argmax(), fit.evidence.shape)
    surprise = deviance(grid.freq[single], grid.nobs * np.exp(fit.tilts.log_p[leader][single]))
    spikes = single[np.argsort(-surprise * (grid.freq[single] > 1), kind="stable")[:_SPIKES_TRIED]]
    # A spike could have been anywhere, and pays for the choice of its place.
    anywhere = _TERM_COST + math.log(len(seen))
    offers: dict[Term, float] = {
        Indicator(v, v): anywhere for v in cells.low[spikes[grid.freq[spikes] > 1]].tolist()
    }
    if type(table.axis) is Axis:
        first, last = float(cells.low[seen[0]]), float(cells.high[seen[-1]])
        usual = [Indicator(-math.inf, first - 1), Indicator(last + 1, math.inf)]
        usual += [
            Indicator(v, v) for v in sorted({0.0, 1.0, first, last}) if v in cells.low[single]
        ]
        steps = [Multiples(step) for step in STEPS if 2 * step <= cells.low[seen[-1]]]
        offers |= dict.fromkeys([*usual, *steps * (not table.grouped)], _TERM_COST)
    return {term: cost for term, cost in offers.items() if term not in fit.named}


def _most_promising(
    offers: dict[Term, float], fit: Sharpened, grid: Grid
) -> list[tuple[Term, float]]:
    """Guess each term's evidence without a fit, and return the best two that may pay."""
    live = fit.evidence > fit.evidence.max() - _HOPELESS - grid.nobs / 20
    cells, nobs, p = grid.cells, grid.nobs, np.exp(fit.tilts.log_p[live])
    values = evaluated(list(offers), cells.low, cells.high, np.empty((0, len(cells))))
    prior = np.array([_DEVIATIONS[term.meaning] for term in offers])
    observed, expected = values @ grid.freq, np.clip(nobs * p @ values.T, 1e-300, nobs)
    variance = expected * (1 - expected / nobs)
    # The terms that are already in absorb a part of the new one, and will give it back.
    shared = nobs * (fit.tilts.centred[live] * p[:, None]) @ values.T
    own = variance - (shared * (fit.tilts.covariance[live] @ shared)).sum(axis=1)
    misfit = deviance(observed, expected) + deviance(nobs - observed, nobs - expected)
    own = np.maximum(own, 0.0)
    rise = misfit * (variance + prior**-2) / (own + prior**-2) - np.log1p(own * prior**2) / 2
    before = fit.evidence[live] - log_sum_exp(fit.evidence[live])
    hope = log_sum_exp(before + np.nan_to_num(rise, posinf=0.0).T) - np.array([*offers.values()])
    ranked = list(offers.items())
    return [ranked[i] for i in np.argsort(-hope, kind="stable")[:2] if hope[i] > -0.5]
