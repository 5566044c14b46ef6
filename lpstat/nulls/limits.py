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
_STRIDE = 2.0
# A log-likelihood that falls by less than this, and this for each observation, has not fallen.
# The second is the precision of a search.
_LEVEL, _LEVEL_EACH = 1e-4, 1e-10
# On a ridge, a parameter that moves by a tenth of the stride is carried along.
_CARRIED = _STRIDE / 10
# Beyond this place on the line, a parameter is within 5e-5 of an end, or above 2e4.
_REMOTE = 10.0
# Probes cost a fit each, so they go only to an estimate with at least this standard error on the
# line, or this for one observation. Rounding alone can give a flat likelihood the second.
_VAGUE, _VAGUE_EACH = 0.5, 100.0


def open_limits(
    null: Null, sample: Samples, params: Params, errors: Mapping[str, float]
) -> dict[str, float]:
    """Return the end that each runaway estimate tends to; NaN for one that the data leave open.

    `errors` are the standard errors by the curvature. The first entry leads any ridge.
    """
    inside = [p for p, ok in zip(null.free, null.interior(params)[0], strict=True) if ok]
    smooth = [p for p in inside if not p.integer]
    nobs = float(sample.freq.sum())
    ends: dict[str, float] = {}
    height = log_likelihood(null, sample, params)[0]
    for parameter in null.whole:
        value = params[parameter.name][0]
        if value >= far_value(sample)[0] and math.isinf(parameter.upper):
            probes = np.round(value * np.exp([-_STRIDE, _STRIDE]))
            found, heights = profile(null, sample, {parameter.name: probes})
            # A size can also be huge because a tiny probability is held fixed.
            if not heights[1] < height - 0.1 - _LEVEL * nobs:
                ends |= {parameter.name: math.inf} | _carried(smooth, found.params, params)
    floor = height - _LEVEL - _LEVEL_EACH * nobs
    held = {p.name: params[p.name] for p in null.whole}
    for parameter in smooth:
        value, error = float(params[parameter.name][0]), errors[parameter.name]
        unit = max(abs(value), 1.0) if _endless(parameter) else stretch(parameter, value)
        vague = not error / unit < min(_VAGUE, _VAGUE_EACH / math.sqrt(nobs))
        # The curvature cannot show a ridge that another estimate has followed to a closed end.
        cornered = len(inside) < len(null.free) and _is_remote(parameter, value)
        if parameter.name not in ends and (vague or cornered):
            probes = _probes(parameter, value, error)
            found, heights = profile(null, sample, {**held, parameter.name: probes}, params)
            ends = ends | _verdict(parameter, smooth, params, found.params, heights >= floor) | ends
    return ends


def _endless(parameter: Parameter) -> bool:
    return math.isinf(line_limit(parameter))


def _is_remote(parameter: Parameter, value: float) -> bool:
    return not _endless(parameter) and abs(float(to_line(parameter, np.array(value)))) > _REMOTE


def _probes(parameter: Parameter, value: float, error: float) -> Array:
    """Return a value below the estimate, one above it, and the middle of the line."""
    position, limit = float(to_line(parameter, np.array(value))), line_limit(parameter)
    stride = _STRIDE
    if _endless(parameter):  # it has units of its own
        stride = max(_STRIDE * abs(value), 1.0, error / 2 if math.isfinite(error) else 0.0)
    positions = np.clip([position - stride, position + stride, 0.0], -limit, limit)
    return from_line(parameter, positions)


def _verdict(
    parameter: Parameter, smooth: list[Parameter], params: Params, probed: Params, level: Array
) -> dict[str, float]:
    """Read the three probes: `level` marks those at which the likelihood has not fallen."""
    name, (below, above, middle) = parameter.name, level
    if not below and not above:
        return {}
    value = float(params[name][0])
    upward = bool(above)
    if (below and above) or _is_remote(parameter, value):
        if middle:
            return {name: math.nan}
        upward = value > probed[name][2]
    # The way back is surer than the way on, where a family's digits may give out.
    row = int(not upward) if level[int(not upward)] else int(upward)
    other = {key: values[row : row + 1] for key, values in probed.items()}
    moved = _carried(smooth, *((params, other) if row == upward else (other, params)))
    return {name: math.nan} | moved | {name: parameter.upper if upward else parameter.lower}


def _carried(parameters: list[Parameter], before: Params, after: Params) -> dict[str, float]:
    """Return the ends that parameters move towards during a step along a ridge."""
    ends = {}
    for parameter in parameters:
        places = [to_line(parameter, point[parameter.name])[0] for point in (before, after)]
        move = np.diff(np.arcsinh(places) if _endless(parameter) else places)[0]
        if _CARRIED < abs(move) < math.inf:
            ends[parameter.name] = parameter.upper if move > 0 else parameter.lower
    return ends
