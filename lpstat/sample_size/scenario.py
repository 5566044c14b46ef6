"""The power of tests against an alternative, by simulation, with every test at its true level."""

import dataclasses
from collections.abc import Mapping
from functools import partial

import numpy as np

from lpstat.core.arrays import Array, mass_above
from lpstat.engine.methods.method import Method
from lpstat.engine.resampling import Plan
from lpstat.engine.staging import Tail, hits_among
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Bootstrap, Fits
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.errors import DataError
from lpstat.nulls.base import Params
from lpstat.nulls.cells import cells_for
from lpstat.nulls.estimation import Samples, estimate
from lpstat.nulls.masses import log_mass, log_pmf, support_range
from lpstat.nulls.null import Null

DEFAULT_RESAMPLES = 2000

# The null is simulated this many times more, so that critical values add little noise.
_NULL_FACTOR = 4
# An estimate has no limit if so little of the tail moves it by this share.
_FAR_TAIL, _UNSETTLED = 1e-7, 0.1


class Scenario:
    """A null, and a fully specified alternative that samples really come from."""

    def __init__(self, design: Design, alternative: Null, methods: Mapping[str, Method]) -> None:
        self.design, self.methods = design, methods
        self._family, self._values = alternative.family, alternative.fixed_params()
        self._limit = max(method.cell_limit for method in methods.values())
        self._cells = cells_for(self._family, self._values, self._limit, tail=1e-12)
        self.nearest = self._estimates(self._mass(self._cells.low, self._cells.high))

    def _mass(self, low: Array, high: Array) -> Array:
        return np.exp(log_mass(self._family, low, high, self._values))[0]

    def _estimates(self, masses: Array) -> Params:
        """Return the parameters that an endless sample with these shares of the cells gives."""
        null, x, p = self.design.null, self._cells.points[None], masses[None]
        first, last = support_range(null.family, estimate(null, Samples(x, p)).params)
        p = p * ((x >= first) & (x <= last))
        if not p.any():
            raise DataError(
                "The null allows none of the alternative's values. Check both supports."
            )
        return estimate(null, Samples(x, p)).params

    def settles(self) -> bool:
        """Whether `nearest` is a limit: with no finite mean, it may hang on where the tail ends."""
        null, cells = self.design.null, self._cells
        x, p = cells.points, self._mass(cells.low, cells.high)
        body = p * (mass_above(p) > _FAR_TAIL)
        if not null.free or x @ body >= (1 - _UNSETTLED) * (x @ p):
            return True
        without = self._estimates(body)
        return all(np.allclose(without[k], v, _UNSETTLED, 0) for k, v in self.nearest.items())

    def sources(self, nobs: int) -> tuple[Bootstrap, Bootstrap, float]:
        """Return samplers of the null and of the alternative, and P(a value is possible)."""
        design = self.design.for_simulation(self.nearest, nobs, self._limit)
        cells = design.cells.split_at(self._cells.edges)
        nulls = FittedNulls(
            dataclasses.replace(design, cells=cells), self.nearest, np.array([float(nobs)])
        )
        possible = np.isfinite(log_pmf(design.null.family, cells.points, self.nearest)[0])
        p = self._mass(cells.low, cells.high) * possible
        return Bootstrap(nulls), Bootstrap(nulls, p), min(float(p.sum()), 1.0)

    def power(self, nobs: int, alpha: float, plan: Plan) -> Array:
        """Return each method's chance of rejecting a sample of `nobs`."""
        total = plan.n_resamples or DEFAULT_RESAMPLES
        null, alternative, possible = self.sources(nobs)
        reference = self._scores(
            null, max(_NULL_FACTOR * total, int(20 / alpha)) - 1, plan.branch(nobs, 0)
        )
        scores = self._scores(alternative, total, plan.branch(nobs, 1))
        rejected = [
            _share_rejected(own, other, method.tail, alpha)
            for method, own, other in zip(self.methods.values(), scores, reference, strict=True)
        ]
        # One value that the null rules out refutes it, whatever the test.
        spared = possible**nobs if possible < 1 - 1e-12 else 1.0
        return 1 - spared * (1 - np.array(rejected))

    def _scores(self, source: Bootstrap, total: int, plan: Plan) -> Array:
        methods = tuple(self.methods.values())
        dense = any(method.dense for method in methods)
        return np.hstack(list(source.run(partial(_all_scores, methods), total, plan, dense=dense)))


def _share_rejected(scores: Array, reference: Array, tail: Tail, alpha: float) -> float:
    # A sample with nothing to test is never extreme.
    tame = -np.inf if tail == "greater" else np.inf if tail == "less" else 0.0
    pvalues = hits_among(scores, np.where(np.isnan(reference), tame, reference)).pvalue(tail)
    return float(np.mean((pvalues <= alpha) & ~np.isnan(scores)))


def _all_scores(methods: tuple[Method, ...], fits: Fits, copies: Array) -> Array:
    """Score each replicate by each method; NaN where it cannot be tested."""
    scores = [np.where(m.testable(fits) & ~fits.failed, m.score(fits), np.nan) for m in methods]
    return np.array(scores)[:, copies]
