"""`Null`: a family together with the decision of what is fixed and what is estimated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.covariance import orthonormal_scores
from lpstat.nulls.base import Family, Params
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import batch_size, columns, log_mass, log_pmf
from lpstat.nulls.parameter import Parameter, from_line, to_line, whole_range, whole_step

_SCORE_STEP = 1e-5
# Standard errors of an estimate in whole numbers. Below the first it is all but always right, as
# if given. Above the second, rounding leaves under 1 / 1200 of a term's variance unabsorbed.
_AS_GIVEN, _AS_REAL = 1 / 6, 10.0
# A score with a smaller share of its variance to itself repeats the others, as at a limit.
_REDUNDANT = 1e-9


@dataclass(frozen=True, eq=False)
class Null:
    """A null hypothesis, before any estimate."""

    family: Family
    fixed: Mapping[str, float]
    #: Those of `fixed` that are an extreme of the data, so that a replicate takes its own.
    from_data: tuple[Parameter, ...] = ()
    #: The sample size, which decides how much an estimate in whole numbers can absorb.
    nobs: float = math.inf

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters that are estimated by maximum likelihood."""
        return tuple(p for p in self.family.parameters if p.name not in self.fixed)

    @cached_property
    def whole(self) -> tuple[Parameter, ...]:
        """Those of `free` that are whole numbers."""
        return tuple(p for p in self.free if p.integer)

    @property
    def is_simple(self) -> bool:
        """Whether nothing depends on the data."""
        return not self.free and not self.from_data

    def fixed_params(self, batch: int = 1) -> dict[str, Array]:
        return {name: np.full(batch, value, dtype=float) for name, value in self.fixed.items()}

    def interior(self, params: Params) -> Array:
        """Mark the estimates, shape (batch, free), that are not at an end of their range."""
        marks = [(p.lower < params[p.name]) & (params[p.name] < p.upper) for p in self.free]
        return np.array(marks, dtype=bool).reshape(len(marks), batch_size(params)).T

    def scores(self, cells: Cells, params: Params, grouped: bool) -> Array:
        """Differentiate each cell's log probability: shape (batch, free, cells), in any scale.

        An estimate at the end of its range absorbs nothing, so its score is zero. Nor does a
        whole number with a standard error below 1, which seldom moves.
        """
        scores = self._smooth_scores(cells, params, grouped)
        for index, score, error in self._whole_scores(cells, params, grouped, scores):
            scores[:, index] = np.where(((error > 1) & (error < np.inf))[:, None], score, 0.0)
        return scores

    def is_coarse(self, cells: Cells, params: Params, grouped: bool) -> Array:
        """Mark the rows where a whole number acts neither as given nor as a real estimate."""
        coarse = np.zeros(batch_size(params), dtype=bool)
        smooth = self._smooth_scores(cells, params, grouped)
        for _, _, error in self._whole_scores(cells, params, grouped, smooth):
            coarse |= (error > _AS_GIVEN) & (error < _AS_REAL)
        return coarse

    @quiet
    def _whole_scores(
        self, cells: Cells, params: Params, grouped: bool, smooth: Array
    ) -> list[tuple[int, Array, Array]]:
        """Return each whole parameter's place, score net of `smooth`, and standard error."""
        if not self.whole:
            return []
        logs = self._rough_log_mass(cells, params, grouped)
        p = np.nan_to_num(np.exp(logs), posinf=0.0)
        p /= p.sum(axis=1, keepdims=True)
        others, found = orthonormal_scores(p, smooth), []
        for parameter in self.whole:
            value = params[parameter.name]
            # Step the way that keeps every value possible, if either does.
            score, lost = np.zeros_like(p), np.full(len(p), np.inf)
            for side in (1,) if parameter.from_range == "largest" else (1, -1):
                moved = np.clip(value + side * whole_step(value), *whole_range(parameter))
                there = {**params, parameter.name: moved}
                change = self._rough_log_mass(cells, there, grouped) - logs
                missing = np.where(moved == value, 1.0, (p * ~np.isfinite(change)).sum(axis=1))
                change = np.where(np.isfinite(change), change, 0.0) / whole_step(value)[:, None]
                score = np.where((missing < lost)[:, None], change, score)
                lost = np.minimum(missing, lost)
            score -= (p * score).sum(axis=1, keepdims=True)
            total = (p * score**2).sum(axis=1)
            score -= np.einsum("bj,bjk->bk", np.einsum("bjk,bk->bj", others, p * score), others)
            own = (p * score**2).sum(axis=1)
            error = np.where(own > _REDUNDANT * total, (self.nobs * own) ** -0.5, np.inf)
            found.append((self.free.index(parameter), score, error))
        return found

    def _rough_log_mass(self, cells: Cells, params: Params, grouped: bool) -> Array:
        """Let one value stand for each wide cell, as `_exact_scores` does, to spare the sums."""
        if grouped:
            return log_mass(self.family, cells.low, cells.high, params)
        widths = np.where(np.isinf(cells.high), 1.0, cells.high - cells.low + 1)
        return log_pmf(self.family, cells.points, params) + np.log(widths)

    @quiet
    def _smooth_scores(self, cells: Cells, params: Params, grouped: bool) -> Array:
        scores = np.zeros((batch_size(params), len(self.free), len(cells)))
        if not self.free:
            return scores
        exact = None if grouped else self._exact_scores(cells, params)
        for index, parameter in enumerate(self.free):
            if parameter.integer:
                continue
            if exact is None:
                position = to_line(parameter, params[parameter.name])
                step = _SCORE_STEP * np.maximum(1.0, np.abs(position) / 100)
                up, down = (
                    self._rough_log_mass(cells, {**params, parameter.name: moved}, grouped)
                    for moved in (from_line(parameter, position + s) for s in (step, -step))
                )
                scores[:, index] = up - down
            else:
                scores[:, index] = exact[parameter.name]
        scores[~self.interior(params)] = 0.0
        return scores

    def _exact_scores(self, cells: Cells, params: Params) -> Params | None:
        shaped = columns(params)
        x = np.clip(cells.points[None], *self.family.support(shaped))
        return self.family.score(x, shaped)
