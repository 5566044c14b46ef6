"""Fits and tests blocks of samples that have an exposure, and simulates their nulls."""

from dataclasses import dataclass, replace

import numpy as np

from lpstat.core.arrays import Array
from lpstat.engine.methods.lp_test import LPTest
from lpstat.many.blocks import SampleTests, record
from lpstat.many.pooled import PooledRows, padded, pooled, weighted_model
from lpstat.many.shared_laws import FAMILY_ERRORS, NullMixture, Simulator
from lpstat.model.newton import Maximum, maximise
from lpstat.model.regression import Regression
from lpstat.model.rows.strata import COARSE, EXACT, FINE
from lpstat.nulls.cells import Cells, cells_for
from lpstat.nulls.estimation import Samples, estimate
from lpstat.nulls.masses import log_mass, support_range
from lpstat.nulls.null import Null
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign

# Pooled rows in a block, and in a batch of replicates.
_BLOCK_ROWS, _REPLICATE_ROWS = 2**13, 2**16
# Beyond this many pooled rows, or this count, a sample is a block of its own, so that its nearly
# equal rows can share strata that no other sample has a say in.
_MANY_ROWS, _LARGE_COUNT = 400, 64
_IN_COMPANY, _ALONE = EXACT._replace(budget=0), FINE._replace(budget=2**15)
# A last Newton step this long has no finite end, which a single fit will explain.
_RUNNING_AWAY = 0.01
# Replicates take their exposures from classes this wide in the logarithm. Their values are exact
# up to twice `_LARGE_COUNT`, and beyond that within a tenth.
_EXPOSURE_CLASS = 0.4
_REPLICATE_EDGES = np.append(np.arange(128.0), np.round(128 * 1.1 ** np.arange(300)))
# The work of a replicate, a quarter of a millisecond, in the units of `Replicates.cost`.
_REPLICATE_COST = 1000.0
# Refits stop when twice the gain in log-likelihood that is left is below this.
_REFITTED = 1e-7


def fit_exposed(design: RowDesign, few: bool, samples: list[PooledRows]) -> SampleTests:
    """Fit samples of one size, which come in ascending order of their totals.

    If they are `few`, there is time to do so at the full precision of a single fit.
    """
    tests = SampleTests.blank(len(samples), len(design.model.family.parameters), design.order)
    samples = [pooled(rows, 1e-9) if few else pooled(rows) for rows in samples]
    widths = np.array([len(rows.y) for rows in samples])
    alone = (widths > _MANY_ROWS) | [rows.y.max() > _LARGE_COUNT for rows in samples] | few
    together = np.flatnonzero(~alone)
    cuts = np.flatnonzero(np.diff(np.cumsum(widths[together]) // _BLOCK_ROWS)) + 1
    for block in (*np.split(together, cuts), *np.flatnonzero(alone)[:, None]):
        if not block.size:
            continue
        joined = PooledRows(*map(np.concatenate, zip(*(samples[i] for i in block), strict=True)))
        rows = padded(np.repeat(np.arange(len(block)), widths[block]), joined)
        resolution = FINE if few else _ALONE if alone[block[0]] else _IN_COMPANY
        try:
            _test(replace(design, resolution=resolution), rows, block, tests)
        except FAMILY_ERRORS:  # left to single fits, which will say why
            tests.done[block] = False
    return tests


def _test(design: RowDesign, rows: PooledRows, block: Array, tests: SampleTests) -> None:
    model = replace(design.model, unit=1 / (10 + float(np.average(rows.y, weights=rows.freq))))
    top = _fitted(model, rows)
    sound = top.converged & (top.llf < -1e-6) & (np.abs(top.drift).max(axis=1) < _RUNNING_AWAY)
    if not sound.any():
        return
    top, rows, block = Maximum(*(part[sound] for part in top)), rows.of(sound), block[sound]
    fits = RowFits(replace(design, model=weighted_model(model, rows)), rows.y, top)
    values = model.values(list(top.coef.T))
    for index, parameter in enumerate(model.family.parameters):
        tests.params[block, index] = values[parameter.name]
    tests.llf[block] = top.llf
    tests.span[block] = fits.nulls.strata.reach.high[fits.nulls.stratum].max(axis=1)
    waiting = record(fits, block, tests)
    # A support that moves with the exposure puts steps in the likelihood, which pooling would blur.
    ends = [np.broadcast_to(end, rows.y.shape) for end in model.family.support(fits.nulls.values)]
    steady = np.all([end == end[:, :1] for end in ends], axis=(0, 2))
    tests.done[block] &= steady & ~fits.failed & (~waiting | _bears_rounding(fits, rows))


def _bears_rounding(fits: RowFits, rows: PooledRows) -> Array:
    """Mark the samples whose large counts are few and spread out: replicates may round those."""
    mean, variance = fits.mean_and_variance
    spread = ((mean <= _LARGE_COUNT) | (variance > (0.4 * mean) ** 2)).all(axis=1)
    return spread & ((rows.freq * (rows.y > _LARGE_COUNT)).sum(axis=1) < _LARGE_COUNT)


def _fitted(model: Regression, rows: PooledRows) -> Maximum:
    """Search from the fit with no exposure, and again off the limits where `fit` would."""
    null = Null(model.family, {name: float(values[0]) for name, values in model.known.items()})
    plain = estimate(null, Samples(rows.y, rows.freq)).params
    start = np.column_stack([p.link.eta(plain[p.name]) for p in model.predictors])
    start = np.clip(np.nan_to_num(start, posinf=4.0, neginf=-4.0), *model.box)
    start[:, 0] -= np.log(np.average(np.exp(rows.offset), axis=1, weights=rows.freq))
    best = maximise(weighted_model(model, rows), rows.y, start)
    mixture = model.width > 2 or any(p.name == ZERO for p in model.predictors)
    doubtful = np.flatnonzero(mixture | model.at_limit(best.coef).any(axis=1) | ~best.converged)
    boxed = np.isfinite(model.box[0])
    inside = np.where(boxed, (start + np.minimum(model.box[1], 1.0) / 2) / 3, start)
    other = maximise(weighted_model(model, rows.of(doubtful)), rows.y[doubtful], inside[doubtful])
    better = other.llf > best.llf[doubtful] + np.where(best.converged[doubtful], 1e-6, -1e-6)
    for whole, part in zip(best, other, strict=True):
        whole[doubtful[better]] = part[better]
    return best


@dataclass(frozen=True, eq=False)
class ExposureSimulator(Simulator):
    """Draws samples that have `sizes` rows at each of these offsets."""

    design: RowDesign
    offsets: Array
    sizes: Array

    @classmethod
    def like(cls, design: RowDesign, rows: PooledRows) -> "ExposureSimulator":
        classes = np.unique(np.floor(rows.offset / _EXPOSURE_CLASS), return_inverse=True)[1]
        sizes = np.bincount(classes, rows.freq)
        offsets = np.log(np.bincount(classes, rows.freq * np.exp(rows.offset)) / sizes)
        return cls(replace(design, resolution=COARSE), offsets, sizes.astype(np.int64))

    def mixture(self, estimates: Array) -> NullMixture:
        return _ExposureMixture(self, estimates)


class _ExposureMixture(NullMixture):
    def __init__(self, simulator: ExposureSimulator, estimates: Array) -> None:
        self.design, self.offsets, self.sizes = simulator.design, simulator.offsets, simulator.sizes
        model, family = self.design.model, self.design.model.family
        place = {p.name: index for index, p in enumerate(family.parameters)}
        etas = [p.link.eta(estimates[:, place[p.name]]) for p in model.predictors]
        self.coef = np.column_stack(etas)
        strata = [model.values([etas[0] + offset, *etas[1:]]) for offset in self.offsets]
        strata = [{k: np.resize(v, len(estimates)) for k, v in own.items()} for own in strata]
        ends = strata[0], strata[-1]
        far = max(cells_for(family, own, 256, 1e-6 / self.sizes.sum()).edges[-2] for own in ends)
        first, last = support_range(family, ends[1])
        cells = Cells(np.array([first, last + 1])).split_at(
            _REPLICATE_EDGES[far >= _REPLICATE_EDGES]
        )
        p = np.exp(np.stack([log_mass(family, cells.low, cells.high, own) for own in strata], 1))
        self.p, self.values = p / p.sum(axis=2, keepdims=True), cells.points
        self.cost = _REPLICATE_COST * (1 if model.has_short_cuts else 8)

    def score(self, freq: Array, source: Array) -> Array:
        owner, stratum, cell = filled = np.nonzero(freq)
        rows = padded(owner, PooledRows(self.values[cell], self.offsets[stratum], freq[filled]))
        batches = np.array_split(np.arange(len(freq)), -(-rows.y.size // _REPLICATE_ROWS))
        return np.concatenate([self._scored(rows.of(own), source[own]) for own in batches])

    def _scored(self, rows: PooledRows, source: Array) -> Array:
        model = weighted_model(self.design.model, rows)
        top = maximise(model, rows.y, self.coef[source], _REFITTED)
        fits = RowFits(replace(self.design, model=model), rows.y, top)
        return np.where(fits.failed, np.nan, LPTest().score(fits))
