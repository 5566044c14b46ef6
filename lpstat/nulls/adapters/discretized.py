"""A continuous distribution, integrated over bins and conditional on their range."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, log_difference
from lpstat.data.columns import are_counts
from lpstat.data.counts import Counts, table_of
from lpstat.errors import DataError, unknown_name
from lpstat.nulls.adapters.scipy_copy import ScipyHolder
from lpstat.nulls.adapters.scipy_discrete import frozen_values, shape_parameters
from lpstat.nulls.base import Family, Params
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.special import sample_mean


class Discretized(Family):
    """Any continuous scipy distribution `dist`, in its own parameters.

    Without bins, each count x stands for x - 1/2 to x + 1/2, over the range of the table. A
    distribution that starts at 0 keeps ``loc=0`` unless told otherwise, because above its start
    the bins can seldom tell `loc` from the other parameters.
    """

    name = "discretized"
    tabular = True

    #: How many observations a null that is a histogram rests on.
    sample_size: float | None = None

    _held = ScipyHolder(None)
    #: Where the distribution starts, before `loc` and `scale`; minus infinity if it has neither.
    _start = -math.inf
    _bins: Array | None = None
    _range = (0.0, math.inf)

    def __init__(self, **fixed: Any) -> None:
        self.__dict__.update(self.configure(**fixed).__dict__)

    @property
    def _dist(self) -> Any:
        return self._held.dist

    def configure(self, **fixed: Any) -> Self:
        if "dist" not in fixed:
            if fixed and self._dist is None:
                raise ValueError(_needs_dist())
            return super().configure(**fixed)
        chosen = copy.copy(self)
        chosen._fixed = None
        held = chosen._adopt(fixed.pop("dist"))
        return chosen.configure(**{**held, **fixed})

    def _adopt(self, dist: Any) -> dict[str, Any]:
        """Take on a distribution's parameters. Returns those that it holds fixed."""
        from scipy import stats

        held = {}
        if isinstance(dist, str):
            known = [n for n in dir(stats) if isinstance(getattr(stats, n), stats.rv_continuous)]
            if dist not in known:
                refusal = unknown_name("continuous distribution", dist, known)
                source = worded("scipy.stats", shell="SciPy, such as norm or gamma")
                raise ValueError(refusal.partition("Choose")[0] + f"Use a name from {source}.")
            dist = getattr(stats, dist)
        elif isinstance(getattr(dist, "dist", None), stats.rv_continuous):
            dist, held = dist.dist, frozen_values(dist, {"loc": 0.0, "scale": 1.0})
        if isinstance(dist, stats.rv_continuous):
            loc = Parameter("loc", default=0.0 if math.isfinite(dist.a) else None)
            shapes = shape_parameters(dist)
            self.parameters = (*shapes, loc, Parameter("scale", lower=0))
            self.title, self._start = f"discretized {dist.name}", dist.a
        elif hasattr(dist, "logccdf"):
            self.parameters, self.title, self._start = (), f"discretized {dist}", -math.inf
        else:
            raise ValueError(f"dist={dist!r} is not a continuous distribution. {_needs_dist()}")
        if isinstance(dist, stats.rv_histogram):
            # It is in the data's units already, and it shares the caller's array of edges.
            dist, held = copy.deepcopy(dist), held or {"loc": 0.0, "scale": 1.0}
            contents = np.asarray(getattr(dist, "_histogram", [np.nan])[0])
            self.sample_size = float(contents.sum()) if are_counts(contents).all() else None
            self.title = "discretized rv_histogram"
        self._held = ScipyHolder(dist)
        return held

    def bind(self, counts: Counts) -> Family:
        if self._dist is None:
            raise ValueError(_needs_dist())
        table = table_of(counts)
        bound = copy.copy(self)
        bound._bins, bound._range = counts.bins, (float(table.low[0]), float(table.high[-1]))
        if bound._bins is not None and "loc" not in (self._fixed or {}):
            first = table.low[table.freq > 0][0]
            if bound._bins[first + 1] <= self._earliest_start():
                remedy = worded(
                    'its "loc" in params, or {"loc": None}',
                    shell=f"{ask(params={'loc': ...})}, or {ask(params={'loc': None})}",
                )
                raise DataError(
                    f"The data start near {table.axis.decode(first):g}, below the start of "
                    f"{self._dist.name}. Give {remedy} to estimate it."
                )
        return bound

    def _earliest_start(self) -> float:
        """Return how low the support can begin when `loc` is 0."""
        if "scale" in self.fixed:
            return self._start * self.fixed["scale"]
        return 0.0 if self._start >= 0 else -math.inf

    def support(self, params: Params) -> tuple[float, float]:
        return self._range

    def logpmf(self, x: Array, params: Params) -> Array:
        return self._log_share(x, x + 1, params)

    def logsf(self, x: Array, params: Params) -> Array:
        return self._log_share(x + 1, np.array(self._range[1] + 1), params)

    def logcdf(self, x: Array, params: Params) -> Array:
        return self._log_share(np.array(self._range[0]), x + 1, params)

    def start(self, x: Array, freq: Array, fixed: Params) -> Params:
        """Match the mean and the spread, for shapes of middling size."""
        left, right = self._edge(x), self._edge(x + 1)
        left = np.where(np.isinf(left), right, left)
        centres = (left + np.where(np.isinf(right), left, right)) / 2
        mean = sample_mean(centres, freq)
        variance = sample_mean((centres - mean[:, None]) ** 2, freq)
        widths = np.where(np.isinf(right), 0.0, right - left)
        spread = np.sqrt(variance + sample_mean(widths**2, freq) / 12)
        shapes = {
            p.name: fixed.get(p.name, np.full(len(mean), _middling(p)))
            for p in self.parameters[:-2]
        }
        lower, median, upper = (self._dist.ppf(q, **shapes) for q in (0.16, 0.5, 0.84))
        scale = fixed.get("scale", 2 * spread / (upper - lower))
        loc = mean - scale * median
        if math.isfinite(self._dist.a):
            if "loc" in fixed:
                scale = fixed.get("scale", np.abs(mean - fixed["loc"]) / median)
                if self._dist.a > 0 and "scale" not in fixed:  # it must begin below the data
                    lowest = np.where(freq > 0, centres, np.inf).min(axis=-1)
                    scale = np.minimum(scale, (lowest - fixed["loc"]) / self._dist.a)
            loc = np.minimum(loc, left.min() - scale * (self._dist.a + 0.01))
        if math.isfinite(self._dist.b):
            scale = np.maximum(scale, 1.01 * (right.max() - fixed.get("loc", loc)) / self._dist.b)
        return {**shapes, "loc": loc, "scale": scale}

    def remark(self, params: Mapping[str, float]) -> str:
        first, last = self._edge(np.array([self._range[0], self._range[1] + 1]))
        cells = "bins" if self._bins is not None else "cells x - 1/2 to x + 1/2"
        text = f"The null is integrated over the {cells}, and conditional on {first:g} to {last:g}."
        with np.errstate(all="ignore"):
            share = np.diff(self._dist.cdf(np.array([first, last]), **params))[0]
        if share < 0.5:
            text += (
                f" That range holds {100 * share:.2g}% of the distribution: only its tail, or a "
                "slice, is on trial."
            )
        if self._start > 0 and "scale" not in self.fixed:
            start = params["loc"] + params["scale"] * self._start
            if start < self._edge(np.array(self._range[0] + 1)):
                text += " If it starts below that range, the data say little about its scale."
        return text

    def _edge(self, code: Array) -> Array:
        if self._bins is None:
            return code - 0.5
        return self._bins[np.clip(code, 0, len(self._bins) - 1).astype(np.intp)]

    def _log_share(self, start: Array, stop: Array, params: Params) -> Array:
        first, last = np.array(self._range[0]), np.array(self._range[1] + 1)
        return self._log_integral(start, stop, params) - self._log_integral(first, last, params)

    def _log_integral(self, start: Array, stop: Array, params: Params) -> Array:
        """Integrate between two codes' edges, from whichever tail is nearer."""
        left, right = self._edge(start), self._edge(stop)
        logsf = getattr(self._dist, "logsf", None) or self._dist.logccdf
        above = logsf(left, **params)
        from_above = log_difference(above, logsf(right, **params))
        precise = from_above > above - 8
        if precise.all():
            return from_above
        below = self._dist.logcdf(right, **params)
        from_below = log_difference(below, self._dist.logcdf(left, **params))
        return np.where(precise | (above < below), from_above, from_below)


def _needs_dist() -> str:
    kind = worded("scipy", shell="continuous")
    return (
        f"The discretized null needs a {kind} distribution, as in {ask(params={'dist': 'norm'})}."
    )


def _middling(parameter: Parameter) -> float:
    lower, upper = parameter.lower, parameter.upper
    if math.isfinite(upper):
        return (lower + upper) / 2 if math.isfinite(lower) else upper - 1
    return lower + 1.5 if math.isfinite(lower) else 0.1
