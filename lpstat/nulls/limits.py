"""Finds estimates that only stand in for an end of their range, which no search can reach.

A likelihood may rise all the way to an open end, or along a ridge on which several parameters
go to their ends together. Its curvature at the point where the search stopped means nothing.
"""

import math
from collections.abc import Mapping

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.base import Params
from lpstat.nulls.estimation import Samples, far_value, log_likelihood, profile
from lpstat.nulls.null import Null
from lpstat.nulls.parameter import Parameter, from_line, line_limit, stretch, to_line

# A probe moves this far along the line: a factor of 7 in a positive parameter.
STRIDE = 2.0
# A log-likelihood that falls by less than this, and this for each observation, has not fallen.
# The second is the precision of a search.
LEVEL, _LEVEL_EACH = 1e-4, 1e-10
# Beyond this place on the line, a parameter is within 5e-5 of an end, or above 2e4.
REMOTE = 10.0
# Another parameter that moves this far during a probe is on the same ridge. Once the leader is
# remote, those with a finite limit move by about exp(STRIDE - REMOTE), so less will do.
_CARRIED, _CARRIED_REMOTE = STRIDE / 10, 0.01
# Probes cost a fit each, so they go only to an estimate with at least this standard error on the
# line, or this for one observation. Rounding alone can give a flat likelihood the second.
VAGUE, _VAGUE_EACH = 0.5, 100.0
# Moving one estimate by its standard error costs half its variance inflation factor. A cost
# outside these bounds shows that the peak is no parabola, or is a ridge.
_USUAL_COST = (0.1, 500.0)


class Limits:
    """Probes the likelihood around a fit. `errors` are the standard errors by its curvature."""

    def __init__(
        self, null: Null, sample: Samples, params: Params, errors: Mapping[str, float]
    ) -> None:
        self._null, self._sample, self._params, self._errors = null, sample, params, errors
        self._nobs = float(sample.freq.sum())
        self._height = log_likelihood(null, sample, params)[0]
        inside = null.interior(params)[0]
        self._cornered = not inside.all()
        self._smooth = [p for p, ok in zip(null.free, inside, strict=True) if ok and not p.integer]
        #: The end that each runaway estimate tends to; NaN for one that the data leave open.
        #: The first leads any ridge.
        self.ends: dict[str, float] = {}
        #: How much higher than at the estimates any probe found the log-likelihood.
        self.shortfall = 0.0
        for parameter in null.whole:
            self._probe_whole(parameter)
        for parameter in self._smooth:
            if parameter.name not in self.ends and self._is_suspect(parameter):
                self._probe(parameter)

    def _probe_whole(self, parameter: Parameter) -> None:
        value = self._params[parameter.name][0]
        if value < far_value(self._sample)[0] or math.isfinite(parameter.upper):
            return
        probes = np.round(value * np.exp([-STRIDE, STRIDE]))
        found, heights = profile(self._null, self._sample, {parameter.name: probes})
        # A size can also be huge because a tiny probability is held fixed.
        if not heights[1] < self._height - 0.1 - LEVEL * self._nobs:
            self.ends[parameter.name] = math.inf
            self._add_carried(found.params, 0, backward=True, least=_CARRIED)

    def _is_suspect(self, parameter: Parameter) -> bool:
        value, error = float(self._params[parameter.name][0]), self._errors[parameter.name]
        unit = max(abs(value), 1.0) if _endless(parameter) else stretch(parameter, value)
        if not error / unit < min(VAGUE, _VAGUE_EACH / math.sqrt(self._nobs)):
            return True
        # The curvature cannot show a ridge that another estimate has followed to a closed end.
        if self._cornered and _is_remote(parameter, value):
            return True
        step = error if _endless(parameter) else error / unit
        moved = from_line(parameter, to_line(parameter, np.array(value)) + np.array([-step, step]))
        both = {name: np.repeat(values, 2) for name, values in self._params.items()}
        heights = log_likelihood(self._null, self._sample, {**both, parameter.name: moved})
        return not _USUAL_COST[0] < self._height - heights.max() < _USUAL_COST[1]

    def _profile(self, parameter: Parameter, positions: Array) -> tuple[Params, Array]:
        """Return the best fits at these places on the line, and their gains in log-likelihood."""
        limit = line_limit(parameter)
        held = {p.name: self._params[p.name] for p in self._null.whole}
        held[parameter.name] = from_line(parameter, np.clip(positions, -limit, limit))
        found, heights = profile(self._null, self._sample, held, self._params)
        return found.params, heights - self._height

    def _probe(self, parameter: Parameter) -> None:
        name, level = parameter.name, LEVEL + _LEVEL_EACH * self._nobs
        value, error = float(self._params[name][0]), self._errors[name]
        position, stride = float(to_line(parameter, np.array(value))), STRIDE
        if _endless(parameter):  # it has units of its own
            stride = max(STRIDE * abs(value), 1.0, error / 2 if math.isfinite(error) else 0.0)
        found, gains = self._profile(parameter, np.array([position - stride, position + stride, 0]))
        flat, remote = gains >= -level, _is_remote(parameter, value)
        if not flat[:2].any():
            return
        self.ends[name] = math.nan
        self.shortfall = max(self.shortfall, float(gains.max()))
        onward = int(position > 0 if flat[:2].all() or remote else flat[1])
        if not flat[onward] or (flat[1 - onward] and flat[2]):
            return  # a plateau, with no end better than the rest
        if gains[onward] > level:  # the search stopped short, and perhaps of an ordinary peak
            further = np.array([position + 2 * stride * (2 * onward - 1)])
            if -np.inf < self._profile(parameter, further)[1][0] < gains[onward] - level:
                return
        self.ends[name] = parameter.upper if onward else parameter.lower
        # The way back is surer than the way on, where a family's digits may give out.
        backward = bool(remote or flat[1 - onward])
        least = _CARRIED_REMOTE if remote else _CARRIED
        self._add_carried(found, 1 - onward if backward else onward, backward, least)

    def _add_carried(self, probed: Params, row: int, backward: bool, least: float) -> None:
        """Record the ends that parameters move towards during a step along a ridge."""
        for p in self._smooth:
            places = to_line(p, np.array([self._params[p.name][0], probed[p.name][row]]))
            move = np.diff(np.arcsinh(places) if _endless(p) else places)[0]
            if least < abs(move) < math.inf:
                self.ends.setdefault(p.name, p.upper if (move > 0) != backward else p.lower)


def _endless(parameter: Parameter) -> bool:
    return math.isinf(line_limit(parameter))


def _is_remote(parameter: Parameter, value: float) -> bool:
    return not _endless(parameter) and abs(float(to_line(parameter, np.array(value)))) > REMOTE
