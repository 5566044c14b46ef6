"""A regression summed over its rows: counts by value, the mean density, and the diagnosis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.engine.diagnosis import Contrast, Diagnosis, Outlier, Tallies, find_regions
from lpstat.nulls.cells import Cells
from lpstat.regression.scoring.methods import RowLP, expected_as_far, make_row_method
from lpstat.regression.scoring.nodes import Sheet
from lpstat.regression.scoring.scores import RowFits
from lpstat.regression.scoring.sharpening import Tilt

_EVERY_VALUE_UP_TO = 4000
_DENSITY_STEPS = 100
_MOST_OUTLIERS = 5
_NOTABLE = 2.5


class Margin(NamedTuple):
    cells: Cells
    tallies: Tallies
    #: The share of the probability that sharpening moves, and its constant: means over the rows.
    moved: float
    constant: float


def _value_cells(y: Array, reach: float) -> Cells:
    """Give each value a cell, or each round stretch of the body, and widen them in the tails."""
    low, high = 0.0, y.max() + 30
    if high > _EVERY_VALUE_UP_TO:
        low, high = np.quantile(y, [0.002, 0.998], method="nearest")
    step = 10 ** np.ceil(np.log10(max((high - low) / _EVERY_VALUE_UP_TO, 1.0)))
    body = np.arange(low // step, high // step + 2) * step
    away = np.round(step * np.geomspace(1, max(reach, y.max(), 2 * step) / step, 200))
    near_zero = np.arange(min(step, 100.0) + 1)
    edges = np.concatenate([near_zero, body[0] - away, body, body[-1] + away, [np.inf]])
    return Cells(np.unique(edges[edges >= 0]))


def _spread(sheet: Sheet, mass: Array, cells: Cells) -> Array:
    """Add up the mass of the nodes' own cells in the common ones."""
    if not sheet.wide:
        return np.bincount(cells.locate(sheet.low.ravel()), mass.ravel(), len(cells))
    total = np.zeros(len(cells))
    total[0] = mass[:, 0].sum()
    below = np.cumsum(np.pad(mass[:, 1:], ((0, 0), (1, 0))), axis=1)
    ends = cells.locate(sheet.edges[:, [0, -1]])
    for edges, sums, (first, last) in zip(sheet.edges, below, ends, strict=True):
        total[first : last + 1] += np.diff(np.interp(cells.edges[first : last + 2], edges, sums))
    return total


@quiet
def margin_of(fits: RowFits, tilt: Tilt) -> Margin:
    nodes, y = fits.nodes, fits.y[0]
    cells = _value_cells(y, nodes.reach.high.max())
    expected, sharpened, moved, constant = np.zeros(len(cells)), np.zeros(len(cells)), 0.0, 0.0
    for sheet in nodes.sheets():
        counts, (log_ratio, constants) = nodes.counts[sheet.nodes], tilt.log_ratio(sheet)
        model = np.exp(np.log(sheet.p) + log_ratio)
        expected += _spread(sheet, sheet.p * counts[:, None], cells)
        if tilt.orders:
            sharpened += _spread(sheet, model * counts[:, None], cells)
            moved += counts @ np.abs(model - sheet.p).sum(axis=1) / 2
            constant += counts @ constants
    observed = np.bincount(cells.locate(y), minlength=len(cells)).astype(float)
    tallies = Tallies(observed, expected, sharpened if tilt.orders else expected)
    return Margin(cells, tallies, moved / fits.nobs, constant / fits.nobs)


def mean_steps(fits: RowFits, tilt: Tilt) -> tuple[Array, Array, Array]:
    """Average the rows' step functions of u: returns the edges, each term, and the model's d."""
    nodes, weights = fits.nodes.thinned(2**17)
    every = Tilt("fourier", tuple(range(1, fits.coef.shape[1] + 1)), fits.coef[0], fits.limits[0])
    u = np.linspace(0, 1, _DENSITY_STEPS + 1)
    integrals = np.zeros((len(every.orders) + 1, len(u)))
    for sheet in nodes.sheets():
        p = sheet.p[:, None]
        masses = np.concatenate([p, every.terms(sheet) * p, tilt.probabilities(sheet)[:, None]], 1)
        sums = np.cumsum(np.pad(masses, ((0, 0), (0, 0), (1, 0))), axis=2)
        for weight, (position, *curves) in zip(weights[sheet.nodes], sums, strict=True):
            integrals += weight * np.array([np.interp(u, position, curve) for curve in curves])
    heights = np.diff(integrals) * _DENSITY_STEPS
    return u, heights[:-1], heights[-1]


def find_wild_rows(fits: RowFits, rarity: float, rows: Sequence[Any]) -> list[Outlier]:
    """Name the rows that fewer than `rarity` of all samples should match."""
    logs, upper = (part[0] for part in fits.log_tails)
    worst = np.argsort(logs)[: _MOST_OUTLIERS + 1]
    chances = np.array([expected_as_far(fits, logs[[row]])[0] for row in worst])
    count = int((chances < rarity).sum())
    # Many such rows are a misfit of the whole tail, unless one dwarfs the rest and drags the fit.
    if count > max(1, min(_MOST_OUTLIERS, 0.03 * fits.nobs)):
        count = int(logs[worst[0]] < 3 * logs[worst[1]])
    return [
        Outlier(f"{fits.y[0, row]:.0f} in row {rows[row]}", bool(upper[row]), float(chance))
        for row, chance in zip(worst[:count], chances, strict=False)
    ]


@quiet
def diagnose_rows(fits: RowFits, margin: Margin, alpha: float, rows: Sequence[Any]) -> Diagnosis:
    extremes_lead = RowLP(None).checks(fits).scaled[0].argmin() == 1
    outliers = find_wild_rows(fits, alpha / 10 if extremes_lead else 1e-6, rows)
    regions = find_regions(margin.tallies, margin.cells, Axis(), least=0 if outliers else 2)
    if outliers:  # they explain the verdict, and are no stretch of values
        regions = [r for r in regions if max(r.observed, r.expected) > 2 * len(outliers)]
        if len(regions) < 2:
            return Diagnosis(regions, outliers, [], spiky=False)
    mean, variance = fits.model.law.moments(fits.values)
    spread = Contrast("variance", float(np.mean((fits.y - mean) ** 2)), float(variance.mean()))
    zeros = Contrast("zeros", margin.tallies.observed[0], margin.tallies.expected[0])
    contrasts = [
        contrast
        for contrast, name in ((spread, "dispersion"), (zeros, "zeros"))
        if make_row_method(name).score(fits)[0] * np.sign(contrast.observed - contrast.expected)
        > _NOTABLE
    ]
    return Diagnosis(regions, outliers, contrasts if fits.order[0] > 1 else [], spiky=False)
