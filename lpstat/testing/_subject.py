"""`Subject`: a family under test, with the parameter values to try it at."""

import math
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array, quiet
from lpstat.data.counts import Counts
from lpstat.nulls.base import Family, Params
from lpstat.nulls.cells import Cells, cells_for
from lpstat.nulls.masses import log_mass, support_range, take
from lpstat.nulls.null import Null
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.registry import as_family

_TRIALS = 3
# For a family that takes its cells from the data, such as a discretized density.
_TABLE = Counts(freq=[1] * 16)
_ELEMENTWISE = ("support", "logpmf", "log_kernel", "logsf", "logcdf", "score")
_METHODS = (
    *_ELEMENTWISE, "mean_and_variance", "start", "estimate", "remark", "name_limit",
    "remark_on_counts", "tabulate_amounts", "bind",
)  # fmt: skip


class Plain(Family):
    """A family without its optional methods, so that lpstat does all the work itself."""

    def __init__(self, family: Family) -> None:
        self._family, self.parameters, self.tabular = family, family.parameters, family.tabular

    def support(self, params: Params) -> tuple[Any, Any]:
        return self._family.support(params)

    def logpmf(self, x: Array, params: Params) -> Array:
        return self._family.logpmf(x, params)


class Trial:
    """One set of parameter values, as a batch of one, and what `logpmf` alone says of it."""

    def __init__(self, family: Family, params: Params) -> None:
        self.plain, self.params = Plain(family), params
        self.values = {name: float(value[0]) for name, value in params.items()}

    def __str__(self) -> str:
        """Word it to follow a verb, as in "is NaN at mu=2"."""
        settings = ", ".join(f"{name}={value:g}" for name, value in self.values.items())
        return f" at {settings}" if settings else ""

    @property
    def ends(self) -> tuple[float, float]:
        return support_range(self.plain, self.params)

    def log_mass(self, low: ArrayLike, high: ArrayLike) -> Array:
        low, high = np.broadcast_arrays(np.atleast_1d(low).astype(float), high)
        return log_mass(self.plain, low, high.astype(float), self.params)[0]

    @cached_property
    def cells(self) -> Cells:
        return cells_for(self.plain, self.params, limit=256, tail=1e-12)

    @cached_property
    def p(self) -> Array:
        return np.exp(self.log_mass(self.cells.low, self.cells.high))

    @cached_property
    def points(self) -> Array:
        """Possible values, from one tail to the other."""
        points = self.cells.low[(self.p > 0) & (self.cells.low < 2.0**50)]
        return np.unique(points[np.linspace(0, len(points) - 1, 24).astype(int)])


class Subject:
    def __init__(self, candidate: object, wanted: Sequence[Mapping[str, float]] | None) -> None:
        self.candidate, self._wanted = candidate, wanted
        kind = candidate if isinstance(candidate, type) else type(candidate)
        self.label = str(getattr(candidate, "name", "") or kind.__name__)

    @quiet
    def run(self, check: Callable[["Subject"], None]) -> None:
        """Run a check, and trace any error to the family's method that raised it."""
        try:
            check(self)
        except AssertionError:
            raise
        except Exception as error:
            frames = traceback.walk_tb(error.__traceback__)
            codes = {getattr(getattr(self.candidate, m, None), "__code__", m): m for m in _METHODS}
            methods = [codes[frame.f_code] for frame, _ in frames if frame.f_code in codes]
            said = f"{type(error).__name__}: {error}"
            if methods and methods[0] in _ELEMENTWISE:
                said += (
                    " (Its arguments are numpy arrays of floats: use numpy's functions, and "
                    "np.where in place of `if`.)"
                )
            raise AssertionError(f"{methods[0]}() raised {said}" if methods else said) from error

    @cached_property
    def unbound(self) -> Family:
        return as_family(self.candidate)

    @cached_property
    def family(self) -> Family:
        return self.unbound.bind(_TABLE)

    @cached_property
    def batch(self) -> dict[str, Array]:
        """Every trial's values together."""
        rows = []
        for index, given in enumerate(self._wanted or [{}] * _TRIALS):
            held = self.family.configure(**given).fixed
            parameters = enumerate(self.family.parameters)
            rows.append({p.name: held.get(p.name, _ordinary(p, index, k)) for k, p in parameters})
        rows = [row for index, row in enumerate(rows) if row not in rows[:index]]
        return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}

    @cached_property
    def trials(self) -> list[Trial]:
        count = max(map(len, self.batch.values()), default=1)
        return [Trial(self.family, take(self.batch, slice(i, i + 1))) for i in range(count)]

    def null(self, trial: Trial, *also_fixed: str) -> Null:
        """Return the null that estimates whatever can be estimated."""
        held = [p.name for p in self.family.parameters if p.integer or p.from_range]
        names = (*held, *self.family.fixed, *also_fixed)
        return Null(self.family, {name: trial.values[name] for name in names})

    def nulls(self, trial: Trial) -> Iterator[Null]:
        """Yield that null, and those that hold one more parameter fixed, if any is left."""
        free = self.null(trial).free
        if free:
            yield self.null(trial)
        if len(free) > 1:
            yield from (self.null(trial, p.name) for p in free)

    def defines(self, method: str) -> bool:
        return getattr(type(self.family), method) is not getattr(Family, method)


def _ordinary(parameter: Parameter, trial: int, position: int) -> float:
    """Return a value well inside the range, and unlike those of the neighbouring parameters."""
    lower, upper = parameter.lower, parameter.upper
    if parameter.integer or parameter.from_range:
        least = math.floor(max(lower, 0)) + (not parameter.inclusive[0])
        most = math.inf if math.isinf(upper) else math.ceil(upper) - (not parameter.inclusive[1])
        steps = (1, 0, 2) if parameter.from_range == "smallest" else (12, 7, 20)
        return min(least + steps[trial % _TRIALS], most)
    if math.isfinite(upper - lower):
        return lower + (upper - lower) * (0.3, 0.65, 0.15)[(trial + position) % _TRIALS]
    distance = (2.6, 1.4, 0.7)[(trial + position) % _TRIALS]
    if math.isfinite(lower):
        return lower + distance
    return upper - distance if math.isfinite(upper) else distance - 1
