"""Zero inflation and hurdles, around any family."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from lpstat.core.arrays import Array, log_difference
from lpstat.data.counts import Counts
from lpstat.nulls.base import Family, Params, settings_of, title_of
from lpstat.nulls.masses import guarded_logpmf
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import sample_mean

#: The name of the parameter that both add, and that the terms after a formula's | set.
ZERO = "zero"
ZERO_INFLATION = Parameter(
    ZERO, lower=0, upper=1, inclusive=(True, False), aliases=("pi", "p", "psi")
)
_NOTHING = np.zeros(1)


class ZeroChanged(Family):
    """`counting`, with a probability of 0 of its own and every other probability in proportion."""

    counting: Family
    _prefix: ClassVar[str]
    _zero: ClassVar[Parameter]
    # The share of the observed zeros at which a search for `zero` starts.
    _share_of_zeros: ClassVar[float]

    def __init__(
        self, counting: Family | type[Family] | None = None, /, **fixed: float | None
    ) -> None:
        if isinstance(counting, type):
            counting = counting()
        if counting is not None:
            self._wrap(counting)
            fixed = settings_of(counting) | fixed
        super().__init__(**fixed)

    def _wrap(self, counting: Family) -> None:
        if not isinstance(counting, Family):
            raise TypeError(
                f"{counting!r} is not a Family. Pass one, as lpstat.family(name) gives."
            )
        if any(parameter.name == ZERO for parameter in counting.parameters):
            raise ValueError(
                f"The {title_of(counting)} family already has a parameter for its zeros. Wrap a "
                "family that has none."
            )
        self.counting, self.main_parameter = counting, counting.main_parameter
        self.name = f"{self._prefix}_{counting.name}".replace("-", "_")
        self.title = f"{self._prefix} {title_of(counting)}"
        self.parameters = (*counting.parameters, self._zero)

    def bind(self, counts: Counts) -> Family:
        bound = self.configure()
        bound.counting = self.counting.bind(counts)
        return bound

    def support(self, params: Params) -> tuple[float, Array]:
        return 0, self.counting.support(self._inner(params))[1]

    def logpmf(self, x: Array, params: Params) -> Array:
        log_zero, log_factor = self._logs(params)
        counted = guarded_logpmf(self.counting, x, self._inner(params))
        return np.where(x == 0, log_zero, log_factor + counted)

    def logsf(self, x: Array, params: Params) -> Array | None:
        inner = self._inner(params)
        first = self.counting.support(inner)[0]
        tail = self.counting.logsf(np.maximum(x, first), inner)
        return None if tail is None else self._logs(params)[1] + np.where(x < first, 0.0, tail)

    def mean_and_variance(self, params: Params) -> tuple[Array, Array] | None:
        moments = self.counting.mean_and_variance(self._inner(params))
        if moments is None:
            return None
        factor, (mean, variance) = np.exp(self._logs(params)[1]), moments
        return factor * mean, factor * (variance + (1 - factor) * mean * mean)

    def start(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        zeros, inner = sample_mean(x == 0, freq), self._inner(fixed)
        # Half the zeros go to the count, if it can give any: the truth lies either side of that.
        half = freq * np.where(x == 0, 0.5 * self._has_zeros(inner), 1.0) + 1e-9 * freq
        found = self.counting.start(x, half, inner) or self.counting.estimate(x, half, inner)
        return found and {**found, ZERO: np.clip(self._share_of_zeros * zeros, 0.01, 0.99)}

    def _logs(self, params: Params) -> tuple[Array, Array]:
        """Return log P(X = 0), and the log of the factor on each positive count's probability."""
        raise NotImplementedError

    def _inner(self, params: Params) -> dict[str, Array]:
        return {p.name: params[p.name] for p in self.counting.parameters if p.name in params}

    def _log_counted_zero(self, params: Params) -> Array:
        return guarded_logpmf(self.counting, _NOTHING, self._inner(params))

    def _counted_scores(self, x: Array, params: Params) -> Params | None:
        inner = self._inner(params)
        return self.counting.score(np.maximum(x, self.counting.support(inner)[0]), inner)

    def _has_zeros(self, fixed: Params) -> Array:
        blank = {p.name: np.ones(1) for p in self.counting.parameters} | dict(fixed)
        return np.asarray(self.counting.support(blank)[0] == 0).reshape(-1, 1)


class ZeroInflated(ZeroChanged):
    """With probability `zero` a certain 0, and otherwise a draw from the family `counting`.

    The name ``"zero_inflated_"`` followed by any family's name gives the same.

    Examples
    --------
    >>> import lpstat
    >>> lpstat.ZeroInflated(lpstat.family("binomial", size=10))
    <lpstat family 'zero_inflated_binomial', size=10>
    """

    _prefix = "zero-inflated"
    _zero = ZERO_INFLATION
    _share_of_zeros = 0.5

    def _logs(self, params: Params) -> tuple[Array, Array]:
        counted = np.log1p(-params[ZERO])
        return np.logaddexp(np.log(params[ZERO]), counted + self._log_counted_zero(params)), counted

    def logcdf(self, x: Array, params: Params) -> Array | None:
        inner, zero = self._inner(params), params[ZERO]
        first = self.counting.support(inner)[0]
        head = self.counting.logcdf(np.maximum(x, first), inner)
        if head is None:
            return None
        return np.logaddexp(np.log(zero), np.log1p(-zero) + np.where(x < first, -np.inf, head))

    def score(self, x: Array, params: Params) -> Params | None:
        scores = self._counted_scores(x, params)
        if scores is None:
            return None
        zero, log_empty = params[ZERO], self._log_counted_zero(params)
        log_zero = np.logaddexp(np.log(zero), np.log1p(-zero) + log_empty)
        counted = np.where(x == 0, (1 - zero) * np.exp(log_empty - log_zero), 1.0)
        at_zero = -np.expm1(log_empty) * np.exp(-log_zero)
        own = np.where(x == 0, at_zero, -1 / (1 - zero))
        return {name: score * counted for name, score in scores.items()} | {ZERO: own}

    def remark(self, params: Mapping[str, float]) -> str | None:
        inner = {name: value for name, value in params.items() if name != ZERO}
        held = {name: value for name, value in self.fixed.items() if name != ZERO}
        remarks = [self.counting.configure(**held).remark(inner)]
        if params[ZERO] == 0 and ZERO not in self.fixed:
            remarks.append("The data have no excess of zeros, so zero is estimated as 0.")
        return " ".join(filter(None, remarks)) or None


class Hurdle(ZeroChanged):
    """0 with probability `zero`, and otherwise a draw from `counting`, given that it is not 0.

    The name ``"hurdle_"`` followed by any family's name gives the same.

    Examples
    --------
    >>> import lpstat
    >>> hurdle = lpstat.Hurdle(lpstat.family("geometric"))
    >>> print(lpstat.fit(freq=[5, 3, 1, 1], null=hurdle).params.round(3).to_dict())
    {'prob': 0.625, 'zero': 0.5}
    """

    _prefix = "hurdle"
    _zero = Parameter(ZERO, lower=0, upper=1, inclusive=(True, True), aliases=("pi", "p0", "pobs0"))
    _share_of_zeros = 1.0

    mean_and_variance = ZeroChanged.mean_and_variance

    def _gate(self, params: Params) -> tuple[Array, Array]:
        """Return the logs of the chances of a 0 and of any other value."""
        return np.log(params[ZERO]), np.log1p(-params[ZERO])

    def _gate_scores(self, x: Array, params: Params) -> Params:
        return {ZERO: np.where(x == 0, 1 / params[ZERO], -1 / (1 - params[ZERO]))}

    def _logs(self, params: Params) -> tuple[Array, Array]:
        log_zero, log_positive = self._gate(params)
        return log_zero, log_positive - log_difference(_NOTHING, self._log_counted_zero(params))

    def logpmf(self, x: Array, params: Params) -> Array:
        logs, stuck = super().logpmf(x, params), self._log_counted_zero(params) == 0
        if not stuck.any():
            return logs
        # As the count's chance of 0 rises to 1, every count that crosses the hurdle is a 1.
        return np.where(stuck & (x > 0), self._gate(params)[1] + np.log(1.0 * (x == 1)), logs)

    def score(self, x: Array, params: Params) -> Params | None:
        scores, at_zero = self._counted_scores(x, params), self._counted_scores(_NOTHING, params)
        if scores is None or at_zero is None:
            return None
        odds = 1 / np.expm1(-self._log_counted_zero(params))
        counts = (x > 0) & np.isfinite(odds)
        own = {name: np.where(counts, s + odds * at_zero[name], 0.0) for name, s in scores.items()}
        return {**own, **self._gate_scores(x, params)}

    def logsf(self, x: Array, params: Params) -> Array | None:
        tail = super().logsf(x, params)
        if tail is None:
            return None
        tail = np.where(self._log_counted_zero(params) == 0, -np.inf, tail)
        return np.where(x == 0, self._gate(params)[1], tail)


#: Each wrapper by the start of the names that call for it, written without separators.
WRAPPERS = {"zeroinflated": ZeroInflated, "hurdle": Hurdle}
