"""Fits the tilt that a regression's rows share: shrunken LP terms, and the named ones it needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.terms import LPTerm, RoundNumbers, Term, lp_terms
from lpstat.model.regression import Classes
from lpstat.model.rows.averages import RowLaws
from lpstat.model.rows.tilt import UNSHARPENED, Tilt, kept_means
from lpstat.nulls.cells import Cells
from lpstat.nulls.starts import Possible
from lpstat.recommendation.grid import SEVERAL, Partition
from lpstat.recommendation.sharpening import DECAY, Observed, offers_on, with_named_terms
from lpstat.regression.sampling import Sample, left_out_weights

# docs/studies/recommend-regressions.md says how the constants were chosen.
_ORDERS, _SCALES = 8, np.array([0.0, 0.08, 0.25])
# A row goes without an LP term whose kurtosis there is higher: it would live on rare values.
_MOST_KURTOSIS = 30.0
_MOST_NAMED = 5
# Each row's own cells and how deep into the tails they go, and the cells of all rows together.
_OWN_CELLS, _DEPTH, _CELLS_IN_ALL = 28, 12.0, 200_000
# Values that get a cell in every row: a run from the smallest, and the commonest beyond it.
_RUN, _COMMONEST = 64, 6
# In log evidence. A tilt that earns less would only slow predictions down.
_WORTH_HAVING = 1.0


class Tilted(NamedTuple):
    tilt: Tilt
    #: The terms whose weights exceed their uncertainty, with those weights.
    clear: dict[Term, float]
    #: By how much a new row's log probability should rise.
    gain: float


@quiet
def shared_tilt(
    laws: RowLaws, y: Array, row_weights: Array | None, possible: Possible, classes: Classes | None
) -> Tilted:
    """`laws` should be those that each row would have had if it were left out."""
    grid = _margin(y, possible)
    cuts = grid.cells.edges[np.isfinite(grid.cells.edges)]
    used = Sample(np.arange(len(y)), row_weights).thinned(_CELLS_IN_ALL // (_OWN_CELLS + len(cuts)))
    laws, y = laws.some(used.rows), y[used.rows]
    grid = grid._replace(freq=np.bincount(grid.cells.locate(y), used.each, len(grid.cells)))
    table = laws.tabulated(_OWN_CELLS, _DEPTH, _ORDERS, cuts, classes)
    cell = table.locate(np.arange(len(y)), y)
    inside = (table.low[np.arange(len(y)), cell] <= y) & (y <= table.high[np.arange(len(y)), cell])
    freq = np.zeros(table.p.shape)
    # A count beyond its row's cells is an outlier, which no term describes.
    freq[np.arange(len(y)), cell] = inside & (table.p[np.arange(len(y)), cell] > 0)
    removed = np.broadcast_to(left_out_weights(used.weights), len(y))[freq.any(axis=1)]
    freq *= used.each[:, None]
    smooth = Tilt(
        "maxent",
        lp_terms(range(1, _ORDERS + 1)),
        np.zeros(_ORDERS),
        np.full(_ORDERS, _MOST_KURTOSIS),
    )
    terms = smooth.terms_on(table).swapaxes(0, 1).reshape(1, _ORDERS, -1)
    deviation = (_SCALES[:, None] / np.arange(1, _ORDERS + 1) ** DECAY)[None]
    place, cell_weights = grid.cells.locate(table.low.ravel()), used.each.repeat(table.p.shape[1])

    def offers(named: tuple[Term, ...], log_p: Array) -> dict[Term, float]:
        if classes is not None:
            return {}
        expected = np.bincount(place, np.exp(log_p) * cell_weights, len(grid.cells))
        last = grid.cells.low[~grid.cells.wide].max()
        found = {
            replace(term, last=min(term.last, last)) if term.meaning == "heaping" else term: cost  # type: ignore[type-var,attr-defined]
            for term, cost in offers_on(grid, named, expected, True).items()
        }
        return {
            term: cost for term, cost in found.items() if term not in named and _is_shown(term, y)
        }

    log_p = np.log(table.p).reshape(1, -1)
    observed = Observed(table.low, table.high, freq, kept_means(table))
    fit = with_named_terms(log_p, terms, deviation, np.zeros(1), observed, offers, _MOST_NAMED)
    seen, weights = np.flatnonzero(freq), softmax(fit.evidence[0])
    before = log_p[0, seen] @ freq.flat[seen]
    if log_sum_exp(fit.evidence[0]) - np.log(len(_SCALES)) < before + _WORTH_HAVING:
        return Tilted(UNSHARPENED, {}, 0.0)
    theta = weights @ (fit.tilts.mode[0] * fit.deviation[0])
    variance = weights @ (np.einsum("sjj->sj", fit.tilts.covariance[0]) * fit.deviation[0] ** 2)
    limits = np.append(smooth.limits, np.full(len(fit.named), np.inf))
    tilt = Tilt("maxent", (*smooth.terms, *fit.named), theta, limits)
    clear = {
        term: float(weight)
        for term, weight, noise in zip(tilt.terms, theta, variance, strict=True)
        if weight**2 > noise or not isinstance(term, LPTerm)
    }
    after = weights @ fit.tilts.left_out(seen, removed)[0] @ freq.flat[seen] - len(fit.named)
    return Tilted(tilt, clear, float(after - before) / used.size)


def _is_shown(term: Term, y: Array) -> bool:
    """The rows' means set how far the counts go, so an end is believed only if several reach it."""
    ends = {"floor": y.min(), "ceiling": y.max()}
    return term.meaning not in ends or bool(np.count_nonzero(y == ends[term.meaning]) >= SEVERAL)


def _margin(y: Array, possible: Possible) -> Partition:
    """Give a cell of its own to each value that a named term may single out."""
    values, freq = np.unique(y, return_counts=True)
    # With many rows, cells for a thin tail would only leave room for fewer of them.
    crowded = len(y) * (_OWN_CELLS + _RUN) > _CELLS_IN_ALL
    last = np.quantile(y, 0.98, method="higher") if crowded else values[-1]
    run = np.arange(values[0], min(last, values[0] + _RUN) + 1)
    common = np.argsort(-freq, kind="stable")[:_COMMONEST]
    rounded = RoundNumbers(True, 2 * values[-1]).values
    own = [np.zeros(1), values[[0, -1]], values[common[freq[common] > 2]]]
    own += [run] * bool(np.mean(y <= run[-1]) > 0.25)
    # Without heaping, about one large count in ten is round, and far fewer beyond 100.
    large = y[y > run[-1]]
    own += [rounded] * bool(np.isin(large, rounded).sum() > 2 + np.sum(5 / large))
    singles = np.concatenate(own)
    cells = Cells(np.array([possible.low, possible.high + 1])).split_at(singles, singles + 1)
    return Partition(cells, np.zeros(len(cells)), cells)
