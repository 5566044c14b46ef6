"""A family conditioned on a range outside which nothing could be observed."""

import math
from collections.abc import Hashable, Mapping

import numpy as np

from lpstat.core.arrays import Array, distinct_rows
from lpstat.nulls.base import Family, Params, listed_values, settings_of, title_of
from lpstat.nulls.masses import log_mass
from lpstat.nulls.wrappers.kernels import Kernel, wider_parameters
from lpstat.nulls.wrappers.zero_changed import ZeroInflated


class Truncated(Family):
    """`base`, given low <= X <= high.

    With `widen` and a finite `high`, parameters get the wider ranges that `base` then allows.
    """

    _last_kept: tuple[Hashable, Array] = (None, np.zeros(0))

    def __init__(self, base: Family, low: float, high: float, widen: bool = False) -> None:
        self.base, self.low, self.high = base, low, high
        self.main_parameter = base.main_parameter
        self.name, self.title = base.name, f"truncated {title_of(base)}"
        self._weights = Kernel(base) if widen and high < np.inf and wider_parameters(base) else base
        self.parameters, self.tabular = self._weights.parameters, base.tabular
        self._fixed, self._listed = settings_of(base), listed_values(base)

    def support(self, params: Params) -> tuple[Array, Array]:
        low, high = self._weights.support(params)
        return np.maximum(low, self.low), np.minimum(high, self.high)

    def logpmf(self, x: Array, params: Params) -> Array:
        return self._weights.logpmf(x, params) - self._log_kept(params)

    def logsf(self, x: Array, params: Params) -> Array | None:
        # With an upper limit this would be a difference of tails; summing is safer.
        tail = self.base.logsf(x, params) if np.isinf(self.high) else None
        return None if tail is None else tail - self._log_kept(params)

    def logcdf(self, x: Array, params: Params) -> Array | None:
        tail = self._weights.logcdf(x, params) if self.low == 0 else None
        return None if tail is None else tail - self._log_kept(params)

    def start(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        return self.base.start(x, freq, fixed) or self.base.estimate(x, freq, fixed)

    def remark(self, params: Mapping[str, float]) -> str | None:
        if self.low > 0 and isinstance(self.base, ZeroInflated):
            return "Zeros could not be observed, so the data say nothing about their inflation."
        if self._weights is self.base:
            return self.base.remark(params)
        beyond = [p.name for p in self.base.parameters if not p.lower <= params[p.name] <= p.upper]
        if not beyond:
            return None
        return (
            f"Only the upper limit allows this {' and '.join(beyond)}: without one, the "
            "probabilities could not add up to 1."
        )

    def name_limit(self, ends: Mapping[str, float]) -> str | None:
        shape = {"nb": "size", "zinb": "size", "nbinom": "n"}.get(self.name, "")
        if self.low > 0 and ends.get(shape) == 0:
            return "log-series"
        return self.base.name_limit(ends)

    def _log_kept(self, params: Params) -> Array:
        # A sum asks again and again at the same parameters, and may repeat them for each value.
        arrays = np.array(np.broadcast_arrays(*params.values()), dtype=float)
        key, (known, kept) = (*params, arrays.shape, arrays.tobytes()), self._last_kept
        if key != known:
            shape = arrays.shape[1:]
            flat = arrays.reshape(len(params), math.prod(shape))
            first, index = distinct_rows(flat.T)
            distinct = dict(zip(params, flat[:, first], strict=True))
            ends = np.array([self.low]), np.array([self.high])
            kept = log_mass(self._weights, *ends, distinct, trusting=self._weights is self.base)
            # Where the range has no probability at all there is no conditional distribution.
            kept = np.where(np.isinf(kept), np.nan, kept)[index].reshape(shape)
            self._last_kept = key, kept
        return kept
