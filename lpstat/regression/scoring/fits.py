"""`RowFits`: each row's LP scores in its own null, and simulating more such samples."""

import copy
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, chance_of_any, mass_above, quiet, quotient
from lpstat.core.positive import inverse_of
from lpstat.data.axis import Axis
from lpstat.engine.frequencies import Tables
from lpstat.engine.quadratic import NormalReplicates, is_crowded, stretch
from lpstat.engine.resampling import Plan, chunk_size, make_plan
from lpstat.engine.scored import Directed, Replicates, Scored
from lpstat.model.newton import Maximum, maximise, on_samples
from lpstat.model.regression import repeated_rows
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.strata import COARSE, Strata, draw_rows
from lpstat.model.rows.tabulation import Tabulation
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.regression.scoring.crowded import CrowdedSampler
from lpstat.regression.scoring.moments import DISPERSION, VALUE, ZEROS, Moments
from lpstat.regression.scoring.row_nulls import RowDesign, RowNulls, most_repeated

# Beyond this tail probability, a row's own law takes over from its stratum's table.
_FAR_OUT = 1e-5
# Refits stop when twice the gain in log-likelihood that is left is below this.
_REFITTED = 1e-7
#: Cells on which the relative entropy of each of many draws is found.
RESAMPLED_CELLS = 2**12


class RowFits(Scored):
    """A batch of responses `y`, shape (batch, rows), each with its fitted regression.

    With nothing to estimate, replicates share their origin's one null.
    """

    nulls: RowNulls
    null_class = RowNulls
    # Refits stop short of full precision, so equal samples may differ this much in their scores.
    tie = 1e-5
    #: If the null is given as draws, which of them each sample is, with 0 for the observed counts.
    vectors: Array

    def __init__(self, design: RowDesign, y: Array, top: Maximum) -> None:
        self.design, self.model, self.y, self.top = design, design.model, y, top
        shared = None if self.model.width else design.origin
        coef = top.coef if shared is None else shared.estimates
        shape = len(coef), y.shape[1]
        self._etas = [np.broadcast_to(eta, shape).ravel() for eta in self.model.etas(coef)]
        # The last axis of `laid` has the rows that the strata index.
        laid = y.reshape(-1, len(self._etas[0]))
        self._tails = np.empty((*laid.shape, 2))
        self._scores = np.empty((*laid.shape, design.order))
        if shared is None:
            super().__init__(self.null_class(design, coef, self._read), np.arange(len(y)))
        else:
            super().__init__(shared, np.zeros(len(y), dtype=np.intp))
            for table in shared.strata.tabulations():
                moments = Moments(*(part[table.strata] for part in shared.moments))
                self._read(shared.strata, table, moments)
        del self._etas

    def _read(self, strata: Strata, table: Tabulation, moments: Moments) -> None:
        rows, stratum = strata.members(table)
        cell = table.locate(stratum, self.y.reshape(self._tails.shape[:2])[:, rows])
        own = table.basis[stratum, :, cell]
        if not strata.exact:  # take out the mean that the stratum's scores have under the row
            pairs = zip(self._etas, strata.etas, strict=True)
            gaps = [eta[rows] - centre[table.strata][stratum] for eta, centre in pairs]
            for which, gap in enumerate([*gaps, gaps[0] ** 2 / 2]):
                own -= moments.cross[stratum, : strata.m, which] * gap[:, None]
        self._scores[:, rows] = own
        p = table.grouped_p
        cell = cell if table.leader is None else table.leader[stratum, cell]
        for side, tail in enumerate((np.cumsum(p, axis=1), mass_above(p))):
            self._tails[:, rows, side] = (tail - p / 2)[stratum, cell]

    @property
    def failed(self) -> Array:
        return ~(self.top.converged & self.nulls.usable)

    def scores(self, sample: int | slice = 0, orders: int | None = None) -> Array:
        """Return T_j of each row's own count, shape (orders, rows), or that for each sample."""
        active = self.nulls.active[0 if len(self.nulls) == 1 else sample, :orders]
        own = self._scores.reshape(*self.y.shape, -1)[sample]
        return own[..., : active.shape[-2]].swapaxes(-1, -2) * active

    def on_every_vector(self, measure: Callable[[Any], Array]) -> Array:
        """Stack the measure of a single fit, and of each draw through which its null is given."""
        source = self.bootstrap(0, 0)
        drawn = source.run(lambda own, _: measure(own), self.nulls.n_draws, make_plan())
        return np.concatenate([measure(self), *drawn])

    def drawn_sums(self, weights: Array, orders: int) -> Array | None:
        """Sum the first scores of given draws against `weights`, shape (sums, rows).

        The result has shape (draws, orders, sums). It is None unless the null is given as draws,
        whose rows may be dependent, so that `law_of` does not hold.
        """
        return None

    @cached_property
    def coef(self) -> Array:
        return self.nulls.row_sum(self.scores(slice(None))) / self.nulls.size

    def score_totals(self, orders: int) -> Array:
        """Add up the scores of each of the origin's rows: shape (samples, orders, its rows)."""
        totals, source = self.model.weighted(self.scores(slice(None), orders)), self.design.source
        if source is None:
            return totals
        return np.add.reduceat(totals, np.flatnonzero(np.diff(source, prepend=-1)), axis=2)

    @cached_property
    def tables(self) -> Tables:
        cells = self.nulls.cells
        slots = cells.locate(self.y) + len(cells) * np.arange(len(self))[:, None]
        weights = self.model.weighted(np.ones(slots.shape)).ravel()
        freq = np.bincount(slots.ravel(), weights, len(self) * len(cells))
        return Tables(freq.reshape(len(self), -1))

    @cached_property
    @quiet
    def log_tails(self) -> Array:
        """The log of each row's lower and upper mid-p tail, shape (batch, rows, 2)."""
        logs = np.log(np.maximum(self._tails, 0.0)).reshape(*self.y.shape, 2)
        sample, row, side = far = np.nonzero(logs < np.log(_FAR_OUT))
        if not sample.size:
            return logs
        values = {
            k: np.broadcast_to(v, self.y.shape)[sample, row] for k, v in self.nulls.values.items()
        }
        y, model = self.y[sample, row], self.model
        here = model.log_probability(y, values)
        start = y if model.classes is None else np.where(side, model.classes.upper_end(y), y)
        step = np.where(side, 1.0, -1.0)
        near, next_, far_off = (
            np.nan_to_num(
                model.ungrouped.log_probability(start + step * k, values),
                nan=-np.inf,
                neginf=-np.inf,
            )
            for k in (1, 2, np.maximum(start, 3))
        )
        # So far out the tail is all but a geometric series, unless it is as heavy as a power law.
        ratio = np.where(near > -np.inf, np.exp(next_ - near), 0.0)
        power = np.where(side & (far_off > -np.inf), (near - far_off) / np.log(2), np.inf)
        length = np.maximum(1 / (1 - ratio), np.where(power > 1, start / (power - 1), 0.0))
        beyond = np.where(near > -np.inf, near + np.log(length), -np.inf)
        logs[far] = np.where(ratio < 1, np.logaddexp(here - np.log(2), beyond), logs[far])
        return logs

    def reachable(self, log_tail: Array) -> Array:
        """Count the rows that could have so small a lower or upper tail; (batch, 2) like it."""
        ends = self.nulls.log_ends[self.nulls.stratum] - np.log(2)
        return np.maximum(self.nulls.row_sum((ends <= log_tail[:, None] + 1e-6).swapaxes(1, 2)), 1)

    @cached_property
    def end_chances(self) -> Array:
        least = self.log_tails.min(axis=1)
        return chance_of_any(np.exp(least), self.reachable(least))

    @cached_property
    @quiet
    def mean_and_variance(self) -> tuple[Array, Array]:
        """Each row's, shape (batch, rows)."""
        nulls = self.nulls
        own = self.model.family.mean_and_variance(nulls.values)
        if own is not None:
            return np.broadcast_to(own[0], self.y.shape), np.broadcast_to(own[1], self.y.shape)
        moments, stratum = nulls.moments, nulls.stratum
        mean, variance = moments.mean[stratum], moments.variance[stratum]
        for a, (eta, centre) in enumerate(zip(nulls.etas, nulls.strata.etas, strict=True)):
            gap = eta - centre[stratum]
            mean = mean + gap * moments.cross[:, VALUE, a][stratum]
            variance = variance * np.exp(gap * moments.cross[:, DISPERSION, a][stratum])
        return mean, variance

    @cached_property
    @quiet
    def dispersion(self) -> Directed:
        mean, variance = self.mean_and_variance
        squares, finite = (self.y - mean) ** 2, (variance > 0) & (variance < np.inf)
        ratios, total = np.where(finite, squares / variance, 1.0), self.nulls.row_sum
        pearson = total(ratios)
        df = self.nobs - self.nulls.n_estimated
        observed = (total(squares) / df, total(variance) / self.nobs, pearson / df, pearson)
        return Directed(*observed, *self._score_test(DISPERSION, ratios - 1), df)

    @cached_property
    def zeros(self) -> Directed:
        seen = self.nulls.row_sum(self.y == 0)
        with np.errstate(all="ignore"):
            chances = np.exp(self.model.ungrouped.log_probability(np.zeros(1), self.nulls.values))
        expected = self.nulls.row_sum(np.broadcast_to(chances, self.y.shape))
        z, testable, roughness = self._score_test(ZEROS, (self.y == 0) - chances)
        return Directed(seen, expected, quotient(seen, expected), z, z, testable, roughness)

    def _score_test(self, function: int, excess: Array) -> tuple[Array, Array, Array]:
        """Return z, whether it is testable, and its roughness, for the rows' total `excess`."""
        nulls, (mean, variance) = self.nulls, self._null_moments(function)
        second, fourth = (
            nulls.over_rows(t[:, function]) for t in (nulls.moments.second, nulls.moments.fourth)
        )
        z = quotient(nulls.row_sum(excess) - mean, np.sqrt(variance / stretch(nulls)))
        enough = self.nobs * variance > 50 * nulls.n_estimated * second
        roughness = np.where(enough, quotient(fourth, second * variance), np.inf)
        return z, ((variance > 0) & nulls.testable)[self.index], roughness

    def _null_moments(self, function: int) -> tuple[Array, Array]:
        """Return the mean and variance of a function's sum over the rows, given the estimates."""
        nulls, moments = self.nulls, self.nulls.moments
        second = nulls.over_rows(moments.second[:, function])
        bend = nulls.row_sum(moments.cross[:, function, -1][nulls.stratum] * nulls.leverage)
        mean, covariance = nulls.law_of(second[:, None], self._slopes(function), bend[:, None])
        return mean[:, 0], np.where(covariance[:, 0, 0] > 1e-8 * second, covariance[:, 0, 0], 0.0)

    def _slopes(self, function: int) -> Array:
        cross, stratum = self.nulls.moments.cross[:, function], self.nulls.stratum
        return self.model.total(column[stratum] for column in cross.T[:-1])[:, None]

    @cached_property
    def sample_covariance(self) -> Array:
        return self._covariance_of(self.scores())

    def _covariance_of(self, by_row: Array) -> Array:
        """Return the covariance of sqrt(n) times the means of these functions of the rows."""
        return np.atleast_2d(np.cov(by_row, bias=True, aweights=self.model.weights))

    def observations(self, sample: int, axis: Axis) -> Array:
        return self.y[sample, self._repeated].astype(np.int64)

    @property
    def _repeated(self) -> Array:
        weights = self.model.weights
        return np.arange(self.model.nobs) if weights is None else repeated_rows(weights)

    def distribution(self, sample: int, axis: Axis) -> RowDistribution:
        shape, rows = self.y.shape, self._repeated
        etas = [np.broadcast_to(eta, shape)[sample, rows] for eta in self.nulls.etas]
        known = {name: np.broadcast_to(v, shape[1])[rows] for name, v in self.model.known.items()}
        return RowDistribution(self.model, etas, known, pd.RangeIndex(len(rows)), UNSHARPENED)

    def rows(self, rows: Array) -> "RowFits":
        if len(rows) == len(self):
            return self
        design = replace(self.design, model=on_samples(self.model, rows))
        return RowFits(design, self.y[rows], Maximum(*(part[rows] for part in self.top)))

    def holding(self, order: int) -> "RowFits":
        held = copy.copy(self)
        held.design = replace(self.design, held=True)
        return held

    def bootstrap(self, null: int, limit: int) -> "RowBootstrap":
        single, model = self.rows(np.array([null])), self.model
        design = replace(self.design, origin=single.nulls)
        if model.total_weight > most_repeated(model):
            return FrequencyBootstrap(design, single.y)
        design, rows = replace(design, resolution=COARSE), self._repeated
        if model.weights is not None:
            design = replace(design, model=model.repeated(rows), source=rows)
        if is_crowded(single.nulls)[0]:
            return CrowdedBootstrap(design, single.y[:, rows], single.crowded_sampler)
        return RowBootstrap(design, single.y[:, rows])

    @cached_property
    def crowded_sampler(self) -> CrowdedSampler:
        return CrowdedSampler(self.nulls, self.y[0], self._repeated)

    @quiet
    def resampled(self) -> NormalReplicates:
        """Draw from the sandwich law: each row moves the coefficients, and the estimates too."""
        model, top, held = self.model, self.top, replace(self.design, origin=self.nulls, held=True)
        inverse = inverse_of(top.information, self.nulls.free, 1e-11, True)
        values, vectors = np.linalg.eigh(inverse[0])
        errors = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-12 * values.max(initial=0.0)]
        # A tenth of a standard error is smooth, and a whole one evens out shared strata.
        step = 0.1 if self.nulls.strata.exact else 1.0
        by_predictor = model.scores(self.y, self.nulls.etas)
        influence = self.scores()
        for error in errors.T:
            error = error / max(1.0, np.abs(error).max())  # as under separation
            moved = np.clip(top.coef + step * np.outer([1, -1], error), *model.box)
            up, down = (RowFits(held, self.y, top._replace(coef=c[None])).coef[0] for c in moved)
            shifts = [
                eta - p.offset
                for eta, p in zip(model.etas(error[None]), model.predictors, strict=True)
            ]
            along = np.nan_to_num(
                sum(s * shift for s, shift in zip(by_predictor, shifts, strict=True))
            )
            influence = influence + np.outer((up - down) / (2 * step), along) * self.nobs[0]
        coarse = copy.copy(self.nulls)
        coarse.solver_cells = RESAMPLED_CELLS
        covariance = self._covariance_of(influence)
        return NormalReplicates(coarse, 0, np.sqrt(self.nobs[0]) * self.coef[0], covariance)


def refitted(design: RowDesign, y: Array, start: Array) -> RowFits:
    return RowFits(design, y, maximise(design.model, y, start, _REFITTED))


class RowBootstrap(Replicates[RowFits]):
    """Keeps the covariates, draws a new response, and repeats every step of the analysis."""

    nulls: RowNulls

    def __init__(self, design: RowDesign, y: Array) -> None:
        assert design.origin is not None
        self.design, self.nulls, self._stream = design, design.origin, zlib.crc32(y.tobytes())

    def draw(self, size: int, rng: np.random.Generator) -> tuple[RowFits, Array]:
        y = draw_rows(self.nulls.strata, size, rng, self.design.source)
        return refitted(self.design, y, self.nulls.estimates), np.arange(size)

    def chunk(self, dense: bool) -> int:
        model = self.design.model
        slots = model.nobs * (model.dense_width // 16 + 1)
        return chunk_size(max(slots, model.width * model.dense_width, len(self.nulls.cells) // 2))

    def stream(self, plan: Plan) -> Plan:
        return plan.branch(self._stream)


class CrowdedBootstrap(RowBootstrap):
    """For a fit with a coefficient for every few rows, whose estimates are no place to draw at."""

    def __init__(self, design: RowDesign, y: Array, sampler: CrowdedSampler) -> None:
        super().__init__(design, y)
        self._sampler = sampler

    def draw(self, size: int, rng: np.random.Generator) -> tuple[RowFits, Array]:
        y = self._sampler.draw(size, rng)
        return refitted(self.design, y, self.nulls.estimates), np.arange(size)


class FrequencyBootstrap(RowBootstrap):
    """Draws each row's frequency of every value, at a cost that does not grow with their total."""

    def draw(self, size: int, rng: np.random.Generator) -> tuple[RowFits, Array]:
        model, strata, parts = self.design.model, self.nulls.strata, []
        assert model.weights is not None
        for table in strata.tabulations():
            rows, stratum = strata.members(table)
            points, p = (np.hstack(list(part))[stratum] for part in (table.points, table.mass))
            p = np.maximum(p, 0.0)
            # numpy gives what rounding leaves to the last value, so that must be a common one.
            order = np.argsort(p, axis=1)
            points, p = (np.take_along_axis(part, order, axis=1) for part in (points, p))
            freq = rng.multinomial(model.weights[rows].astype(np.int64), p / p.sum(axis=1)[:, None])
            seen = np.nonzero(freq)
            parts.append(np.array([rows[seen[0]], points[seen], freq[seen]]))
        entries = np.hstack(parts)
        source, y, freq = entries[:, np.argsort(entries[0], kind="stable")]
        source, y = source.astype(np.intp), y if model.classes is None else model.classes.grouped(y)
        design = replace(
            self.design, model=replace(model.some(source), weights=freq), source=source
        )
        return refitted(design, y[None], self.nulls.estimates), np.zeros(1, dtype=np.intp)

    def chunk(self, dense: bool) -> int:
        return 1
