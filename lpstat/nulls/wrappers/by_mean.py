"""Any family, set by its mean in place of its main parameter."""

import itertools
from collections.abc import Mapping

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.nulls.base import Family, Params, settings_of, title_of
from lpstat.nulls.masses import log_pmf
from lpstat.nulls.parameter import Parameter, from_line, line_limit, to_line, whole_range
from lpstat.nulls.wrappers.zero_changed import ZERO, ZeroInflated

MEAN = Parameter("mean", lower=0, inclusive=(True, False))

_MOST_STEPS, _SOLVED, _LONGEST_STEP = 60, 1e-13, 10.0
# The parameters at which a family is tried are small, so these values hold all its probability.
_TRIED_VALUES = np.arange(3000.0)
_TRIED_WHOLE = 7.0


@quiet
def mean_is_multiple(family: Family, main: Parameter, factor: str | None = None) -> bool:
    """Whether the mean is always `main`, times the parameter `factor` if one is named."""

    def tried(parameter: Parameter) -> Array:
        if parameter.name in family.fixed and parameter.name not in (main.name, factor):
            return np.array([float(family.fixed[parameter.name])])
        if parameter.integer:
            return np.clip(np.array([_TRIED_WHOLE]), *whole_range(parameter))
        return from_line(parameter, np.array([-0.4, 0.6]))

    points = np.array(list(itertools.product(*map(tried, family.parameters))))
    values = {p.name: column for p, column in zip(family.parameters, points.T, strict=True)}
    moments = family.mean_and_variance(values)
    mean = moments[0] if moments else np.exp(log_pmf(family, _TRIED_VALUES, values)) @ _TRIED_VALUES
    wanted = values[main.name] * (1.0 if factor is None else values[factor])
    return bool(np.allclose(mean, wanted, rtol=1e-6, atol=0))


class ByMean(Family):
    """`base`, which must know its mean. Where no `main` gives that mean, probabilities are NaN."""

    main_parameter = MEAN.name
    _last_solved: tuple[list[Array], dict[str, Array]] = ([], {})

    def __init__(self, base: Family, main: Parameter) -> None:
        self.base, self.main, self.tabular = base, main, base.tabular
        self.name, self.title, self._fixed = base.name, title_of(base), settings_of(base)
        self.parameters = (MEAN, *(p for p in base.parameters if p.name != main.name))
        # The usual case needs no search: the mean is `main`, less the share of certain zeros.
        self._thinned = isinstance(base, ZeroInflated) and mean_is_multiple(base.counting, main)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_last_solved"}

    def support(self, params: Params) -> tuple[Array, Array]:
        return self.base.support(self.solved(params))

    def logpmf(self, x: Array, params: Params) -> Array:
        return self.base.logpmf(x, self.solved(params))

    def mean_and_variance(self, params: Params) -> tuple[Array, Array] | None:
        return self.base.mean_and_variance(self.solved(params))

    def score(self, x: Array, params: Params) -> Params | None:
        scores = self.base.score(x, own := self.solved(params)) if self._thinned else None
        if scores is None:
            return None
        by_mean = scores[self.main.name] / (1 - params[ZERO])
        return {**scores, MEAN.name: by_mean, ZERO: scores[ZERO] + by_mean * own[self.main.name]}

    def remark(self, params: Mapping[str, float]) -> str | None:
        solved = self.solved({name: np.array([value]) for name, value in params.items()})
        return self.base.remark({name: float(value[0]) for name, value in solved.items()})

    @quiet
    def solved(self, params: Params) -> dict[str, Array]:
        """Return the parameters of `base`."""
        others = {name: value for name, value in params.items() if name != MEAN.name}
        if self._thinned:
            return {**others, self.main.name: params[MEAN.name] / (1 - params[ZERO])}
        # The support and the probabilities are asked for in turn, at the same parameters.
        asked, (known, found) = [params[p.name] for p in self.parameters], self._last_solved
        if not known or not all(map(np.array_equal, asked, known)):
            found = {**others, self.main.name: self._main_for(params[MEAN.name], others)}
            self._last_solved = [np.array(value) for value in asked], found
        return found

    @quiet
    def _main_for(self, mean: Array, others: Params) -> Array:
        """Take secant steps on the log of the mean, which is often a line in the position."""
        main, limit = self.main, line_limit(self.main)
        ends = (-np.inf, np.inf) if np.isinf(main.upper) else (-limit, limit)

        def excess(position: Array) -> Array:
            moments = self.base.mean_and_variance({**others, main.name: from_line(main, position)})
            assert moments is not None
            return np.log(moments[0] / mean)

        position = to_line(main, mean) if np.isinf(main.upper) else np.zeros(mean.shape)
        position = np.nan_to_num(position)
        before, step = excess(position), np.full(1, 0.1)
        for _ in range(_MOST_STEPS):
            position = np.clip(position + step, *ends)
            now = excess(position)
            step = np.nan_to_num(now * step / (before - now), posinf=0.0, neginf=0.0)
            step = np.clip(step * (np.abs(now) > _SOLVED), -_LONGEST_STEP, _LONGEST_STEP)
            if not step.any():
                break
            before = now
        # A mean of all but 0 is matched as nearly as the end of the range allows.
        found = (np.abs(now) < 1e-8) | (np.abs(np.expm1(now)) * mean < 1e-10)
        return np.where(found, from_line(main, position), np.nan)
