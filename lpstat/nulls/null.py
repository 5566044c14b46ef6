"""`Null`: a family together with the decision of what is fixed and what is estimated."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.nulls.base import Family, Params
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import batch_size, columns, log_mass
from lpstat.nulls.parameter import Parameter, from_line, to_line

_SCORE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Null:
    """A null hypothesis, before any estimate."""

    family: Family
    fixed: Mapping[str, float]
    #: Those of `fixed` that are an extreme of the data, so that a replicate takes its own.
    from_data: tuple[Parameter, ...] = ()

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters that are estimated by maximum likelihood."""
        return tuple(p for p in self.family.parameters if p.name not in self.fixed)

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

    @quiet
    def scores(self, cells: Cells, params: Params, grouped: bool) -> Array:
        """Differentiate each cell's log probability: shape (batch, free, cells), in any scale.

        An estimate at the end of its range absorbs nothing, so its score is zero.
        """
        scores = np.zeros((batch_size(params), len(self.free), len(cells)))
        if not self.free:
            return scores
        exact = None if grouped else self._exact_scores(cells, params)
        for index, parameter in enumerate(self.free):
            if exact is None:
                position = to_line(parameter, params[parameter.name])
                step = _SCORE_STEP * np.maximum(1.0, np.abs(position) / 100)
                up, down = (
                    log_mass(self.family, cells.low, cells.high, {**params, parameter.name: moved})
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
