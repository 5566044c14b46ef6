"""Standard errors and confidence intervals for the parameters of one fitted null."""

import dataclasses
import math

import numpy as np
from scipy.special import ndtri

from lpstat.core.arrays import Array, quiet
from lpstat.core.solvers import BatchFunction, derivatives, falling_root
from lpstat.nulls.base import Params
from lpstat.nulls.estimation import Samples, estimate, log_likelihood, objective
from lpstat.nulls.masses import columns
from lpstat.nulls.null import Null
from lpstat.nulls.parameter import Parameter, from_line, line_limit, to_line

_SCORE_STEPS = np.array([-1e-4, 1e-4])


@quiet
def standard_errors(null: Null, sample: Samples, params: Params) -> dict[str, float]:
    """Invert the observed information.

    A fixed parameter gets 0. One that the data cannot pin down gets infinity, and so does one
    at an end of its range, where no standard error applies.
    """
    errors = dict.fromkeys(null.fixed, 0.0) | {p.name: math.inf for p in null.free}
    free = tuple(p for p, inside in zip(null.free, null.interior(params)[0], strict=True) if inside)
    if free:
        point = np.column_stack([to_line(p, params[p.name]) for p in free])
        unit = np.array([[1e15 if math.isinf(line_limit(p)) else 1.0 for p in free]])
        found = _hessian_from_scores(null, sample, params, free, unit)
        hessian, used = found or _hessian_from_values(
            objective(null, sample, params, free), point, unit
        )
        values, vectors = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
        flat = values < 1e-9
        variance = (vectors[:, ~flat] ** 2 / values[~flat]).sum(axis=1) / sample.freq.sum()
        variance[(vectors[:, flat] ** 2).sum(axis=1) > 1e-4] = np.inf
        for index, parameter in enumerate(free):
            stretch = _stretch(parameter, float(params[parameter.name][0]))
            errors[parameter.name] = float(np.sqrt(variance[index]) * used[0, index] * stretch)
    return {p.name: errors[p.name] for p in null.family.parameters}


def _hessian_from_values(function: BatchFunction, point: Array, unit: Array) -> tuple[Array, Array]:
    """Return the mean log-likelihood's Hessian on the line, and the scale that it is in."""
    rows, scale = np.zeros(1, dtype=np.intp), np.ones_like(point)
    value = function(point, rows)
    for _ in range(5):
        used, hessian = scale, derivatives(function, point, rows, value, scale)[1][0]
        curvature = np.abs(np.diag(hessian))
        growth = np.where(np.isfinite(curvature), np.minimum(curvature**-0.5, 1e3), 0.03)
        scale = np.minimum(used * growth, unit)
    return hessian, used


def _hessian_from_scores(
    null: Null, sample: Samples, params: Params, free: tuple[Parameter, ...], unit: Array
) -> tuple[Array, Array] | None:
    """Do the same from the family's score, which an outlier's huge likelihood does not drown."""
    if sample.high is not None or null.family.score(sample.x, columns(params)) is None:
        return None
    stretch = np.array([_stretch(p, float(params[p.name][0])) for p in free])
    rows = []
    for parameter in free:
        moved = from_line(parameter, to_line(parameter, params[parameter.name]) + _SCORE_STEPS)
        scores = null.family.score(sample.x, columns({**params, parameter.name: moved})) or {}
        means = [np.broadcast_to(scores[p.name], (2, sample.x.size)) @ sample.freq[0] for p in free]
        rows.append(np.diff(means)[:, 0] / np.diff(_SCORE_STEPS) / sample.freq.sum() * stretch)
    # An entry appears twice, once from each score; rounding only ever inflates it.
    hessian = np.where(np.abs(rows) < np.abs(np.transpose(rows)), rows, np.transpose(rows))
    scale = np.minimum(np.abs(np.diag(hessian)) ** -0.5, unit)
    return hessian * scale * scale.T, scale


def _stretch(parameter: Parameter, value: float) -> float:
    """Return the derivative of the value by its position on the line."""
    gaps = [abs(value - end) for end in (parameter.lower, parameter.upper) if math.isfinite(end)]
    return math.prod(gaps) / (sum(gaps) if len(gaps) == 2 else 1.0)


def wald_interval(
    parameter: Parameter, value: float, error: float, alpha: float
) -> tuple[float, float]:
    reach = -ndtri(alpha / 2) * error
    return max(value - reach, parameter.lower), min(value + reach, parameter.upper)


@quiet
def profile_interval(
    null: Null, sample: Samples, params: Params, parameter: Parameter, alpha: float
) -> tuple[float, float]:
    """Return the values that a likelihood-ratio test at level `alpha` does not reject."""
    floor = log_likelihood(null, sample, params)[0] - ndtri(alpha / 2) ** 2 / 2
    limit = min(line_limit(parameter), 1e15)
    centre = float(np.clip(to_line(parameter, params[parameter.name])[0], -limit, limit))

    def margin(position: float) -> float:
        held = {**null.fixed, parameter.name: float(from_line(parameter, np.array(position)))}
        narrower = dataclasses.replace(null, fixed=held)
        return (
            log_likelihood(narrower, sample, estimate(narrower, sample, params).params)[0] - floor
        )

    def end(sign: int, beyond: float) -> float:
        def outward(points: Array, rows: Array) -> Array:
            return np.array([max(margin(sign * points[0]), -1e6)])

        root = falling_root(outward, np.array([sign * centre]), sign * centre, limit)[0]
        return beyond if root >= limit else float(from_line(parameter, sign * root))

    return end(-1, parameter.lower), end(1, parameter.upper)
