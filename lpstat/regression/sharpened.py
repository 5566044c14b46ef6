"""Fits a regression's sharpened model, in which every row keeps the null's mean."""

from collections.abc import Iterator

import numpy as np

from lpstat.core.arrays import Array, evenly_spread
from lpstat.core.sharpening import Maxent, solve_shared
from lpstat.core.tilt_likelihood import NullGroup
from lpstat.model.rows.strata import EXACT, FINE, Strata
from lpstat.model.rows.tilt import Tilt, kept_means
from lpstat.nulls.masses import take
from lpstat.regression.analysis import RegressionAnalysis


def sharpened(
    analysis: RegressionAnalysis, orders: tuple[int, ...], coef: Array, shrinkage: float = 1.0
) -> tuple[Tilt, Maxent]:
    """Return the model with the terms of these `orders`, whose LP coefficients are `coef`.

    Theta maximises the likelihood of a mixture: the counts with the weight `shrinkage`, and the
    nulls with the rest. The relative entropy is the least that the coefficients allow, with the
    means left free, since that is what the test and the interval for it measure.
    """
    nulls, form = analysis.fits.nulls, analysis.options.form
    chosen = np.isin(np.arange(1, analysis.order + 1), orders)[None]
    means = np.zeros(chosen.shape)
    means[chosen] = shrinkage * coef
    free = nulls.maxent(means, chosen, np.zeros(1, dtype=np.intp))
    tilt = nulls.tilt(orders)
    if not orders:
        return tilt._replace(form=form), free._replace(theta=np.zeros(0))
    groups, totals = zip(*_groups(analysis, tilt, shrinkage), strict=True)
    found = solve_shared(groups, np.sum(totals, axis=0)[None], np.ones((1, len(orders)), bool))
    weights = found.theta[0] if form == "maxent" else shrinkage * coef
    maxent = found._replace(theta=found.theta[0], kl=free.kl)
    return tilt._replace(form=form, weights=weights), maxent


def _groups(
    analysis: RegressionAnalysis, tilt: Tilt, shrinkage: float
) -> Iterator[tuple[NullGroup, Array]]:
    """Yield groups of strata, each with its rows' share of the means of the terms."""
    strata, y, shares = _rows_to_fit(analysis, len(tilt.terms))
    for table in strata.tabulations():
        rows, stratum = strata.members(table)
        cell, share, count = table.locate(stratum, y[rows]), shares[rows], len(table.p)
        flat = np.bincount(stratum * table.p.shape[1] + cell, share, table.p.size)
        seen = shrinkage * flat.reshape(table.p.shape)
        group, means = tilt.group(table, np.bincount(stratum, share, count)), kept_means(table)
        group = group._replace(means=means, observed=(seen * means.term).sum(axis=1))
        yield group, np.einsum("tnk,nk->t", group.terms[0], seen)


def _rows_to_fit(analysis: RegressionAnalysis, terms: int) -> tuple[Strata, Array, Array]:
    """Return strata, and the count and the share of each of their rows.

    If the strata have too many cells, some rows stand for all, whatever order they came in.
    """
    nulls, y = analysis.fits.nulls, analysis.y
    strata, weights = nulls.strata, analysis.model.weighted(np.ones(len(y)))
    cells = nulls.solver_cells * 5 // max(terms, 10)
    if strata.cells.sum() <= cells:
        return strata, y, weights / weights.sum()
    order = np.lexsort((strata.index, y))
    count = max(int(cells / min(strata.cells.mean(), FINE.cells)), 1)
    picked, shares = evenly_spread(weights[order], count)
    rows, own = order[picked], strata.index[order[picked]]
    etas, known = [eta[own] for eta in strata.etas], take(strata.known, own)
    fewer = Strata(analysis.model, etas, known, strata.m, EXACT._replace(budget=cells))
    return fewer, y[rows], shares / shares.sum()
